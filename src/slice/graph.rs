//! The outlines of a module in both revisions, as one call graph with a way from an entry to each function.

use super::outline::names::Name;
use super::outline::{Action, Definition, Effect, Hook, Outline};
use rustc_hash::FxHashMap;
use std::cmp::Reverse;
use std::collections::BinaryHeap;

/// An index into [`Graph::nodes`].
pub type Id = usize;

/// What a step adds to the length of a way, besides the size of its caller.
const CALL: u64 = 20;
const CALL_THROUGH_SLOT: u64 = 500;
/// A lock on the way may hide a race that another way shows.
const LOCK_HELD: u64 = 400;
/// A way from set-up or tear-down code shows few races, so any other is shorter.
const LIFECYCLE: u64 = 1 << 24;
/// A way that only one revision has would leave the function without a caller in the other.
const ONE_SIDED: u64 = 1 << 32;

/// A wrapper of wrappers is small. A larger function that leaves locks unpaired hands them to an object.
const MAX_WRAPPER_SIZE: u32 = 100;
const WRAPPER_DEPTH: usize = 2;

/// One unit. Either is absent if that revision lacks the unit or could not read it.
#[derive(Default)]
pub struct UnitOutlines<'o> {
    pub before: Option<&'o Outline>,
    pub now: Option<&'o Outline>,
}

pub struct Node<'o> {
    pub unit: usize,
    pub before: Option<&'o Definition>,
    pub now: Option<&'o Definition>,
    /// Its callers cannot be analysed without it: it takes or releases locks for them.
    pub is_wrapper: bool,
    /// The locks that it takes for its callers.
    pub keeps: Vec<Name>,
    /// The locks that wrappers take for it, which its own locksets may lack.
    pub wrapped: Vec<Name>,
    pub callers: Vec<Call<'o>>,
    /// The definitions that store its address or hand it on.
    pub hooks: Vec<(Id, &'o Hook)>,
    pub way: Way,
}

/// A direct call, or the handing on of a callback to another function of the module.
#[derive(Clone, Copy)]
pub struct Call<'o> {
    pub caller: Id,
    pub held: &'o [Name],
}

/// The last step of the shortest way from an entry.
#[derive(Clone, Copy, Default)]
pub struct Way {
    pub length: u64,
    pub caller: Option<Id>,
    /// Where the function's address is stored, if it is called through that.
    pub holder: Option<Id>,
    /// The entry's.
    pub context: Name,
    /// The innermost that is held on the way.
    pub lock: Option<Name>,
}

#[derive(Default)]
pub struct SlotUsers<'o> {
    /// Each with the definition that stores it there.
    pub targets: Vec<(Id, Id)>,
    pub callers: Vec<Call<'o>>,
}

pub struct Graph<'o> {
    pub nodes: Vec<Node<'o>>,
    pub slots: FxHashMap<Name, SlotUsers<'o>>,
    ids: FxHashMap<Name, Id>,
}

impl<'o> Node<'o> {
    pub fn is_changed(&self) -> bool {
        self.before.map(|it| it.digest) != self.now.map(|it| it.digest)
    }

    pub fn latest(&self) -> &'o Definition {
        self.now.or(self.before).expect("a node is of some revision")
    }

    /// Both, if they differ.
    pub fn versions(&self) -> impl Iterator<Item = &'o Definition> + use<'o> {
        let earlier = if self.is_changed() { self.before } else { None };
        self.now.into_iter().chain(earlier)
    }

    /// Each with the locks that the function itself holds there.
    pub fn effects(&self) -> impl Iterator<Item = (&'o Effect, &'o [Name])> + use<'o> {
        self.versions().flat_map(|it| it.effects.iter().map(|effect| (effect, it.held_at(effect))))
    }

    /// Whether it now takes a lock, sleeps or calls where it did not, or under a lock that it did not hold there.
    pub fn may_block_anew(&self) -> bool {
        let (Some(before), Some(now)) = (self.before, self.now) else { return true };
        let was_there = |effect: &Effect| {
            let mut alike =
                before.effects.iter().filter(|it| (it.action, it.subject) == (effect.action, effect.subject));
            alike.any(|old| now.held_at(effect).iter().all(|lock| before.held_at(old).contains(lock)))
        };
        !now.effects.iter().filter(|effect| !effect.action.is_access()).all(was_there)
    }

    /// Whether it now accesses or calls something without a lock that it held there.
    pub fn drops_lock(&self) -> bool {
        let (Some(before), Some(now)) = (self.before, self.now) else { return false };
        let lines_under = |version: &Definition, effect: &Effect, lock: &Name, is_held: bool| -> u32 {
            let alike = version.effects.iter().filter(|it| (it.action, it.subject) == (effect.action, effect.subject));
            alike.filter(|it| version.held_at(it).contains(lock) == is_held).map(|it| it.lines).sum()
        };
        before.effects.iter().any(|effect| {
            before.held_at(effect).iter().any(|lock| {
                lines_under(now, effect, lock, true) < lines_under(before, effect, lock, true)
                    && lines_under(now, effect, lock, false) > lines_under(before, effect, lock, false)
            })
        })
    }

    /// Whether just one revision of it has such an effect.
    pub fn is_one_sided(&self, effect: &Effect) -> bool {
        let is_alike = |other: &Effect| (other.action, other.subject) == (effect.action, effect.subject);
        let has_it = |version: Option<&Definition>| version.is_some_and(|it| it.effects.iter().any(is_alike));
        self.is_changed() && has_it(self.before) != has_it(self.now)
    }
}

impl Way {
    pub fn is_of_lifecycle(&self) -> bool {
        self.length % ONE_SIDED >= LIFECYCLE
    }
}

impl<'o> Graph<'o> {
    pub fn new(units: &[UnitOutlines<'o>]) -> Graph<'o> {
        let mut graph = Graph { nodes: Vec::new(), slots: FxHashMap::default(), ids: FxHashMap::default() };
        // Of a function that has moved to another unit, both revisions are one node, and both units are read anyway.
        for (unit, outlines) in units.iter().enumerate() {
            for definition in outlines.now.iter().flat_map(|outline| &outline.definitions) {
                graph.node_named(definition.name, unit).now.get_or_insert(definition);
            }
            for definition in outlines.before.iter().flat_map(|outline| &outline.definitions) {
                graph.node_named(definition.name, unit).before.get_or_insert(definition);
            }
        }
        graph.link();
        graph.find_wrappers();
        graph.find_ways();
        graph
    }

    pub fn id(&self, name: Name) -> Option<Id> {
        self.ids.get(&name).copied()
    }

    pub fn callees(&self, id: Id) -> impl Iterator<Item = Id> {
        let calls = self.nodes[id].effects().filter(|(effect, _)| effect.action == Action::Call);
        calls.filter_map(|(effect, _)| self.id(effect.subject))
    }

    /// The functions that a call may be of, each with the holder of its address.
    pub fn targets(&self, call: &Effect) -> impl Iterator<Item = (Id, Option<Id>)> {
        let direct = if call.action == Action::Call { self.id(call.subject) } else { None };
        let slot = if call.action == Action::CallThroughSlot { self.slots.get(&call.subject) } else { None };
        let stored = slot.into_iter().flat_map(|slot| &slot.targets).map(|&(target, holder)| (target, Some(holder)));
        direct.map(|callee| (callee, None)).into_iter().chain(stored)
    }

    /// The calls that may be of a function, each with the holder of its address.
    pub fn calls_of(&self, id: Id) -> impl Iterator<Item = (Call<'o>, Option<Id>)> {
        let node = &self.nodes[id];
        let slots = node.hooks.iter().filter_map(|(holder, hook)| Some((*holder, self.slots.get(&hook.slot?)?)));
        let guessed = slots.flat_map(|(holder, slot)| slot.callers.iter().map(move |call| (*call, Some(holder))));
        node.callers.iter().map(|call| (*call, None)).chain(guessed)
    }

    /// Whether the kernel calls the function by this hook.
    pub fn is_entry(&self, hook: &Hook) -> bool {
        let is_called_here = hook.slot.is_some_and(|slot| !self.slots[&slot].callers.is_empty());
        hook.is_modelled || !(is_called_here || hook.receiver.is_some_and(|receiver| self.id(receiver).is_some()))
    }

    fn node_named(&mut self, name: Name, unit: usize) -> &mut Node<'o> {
        let id = *self.ids.entry(name).or_insert(self.nodes.len());
        if id == self.nodes.len() {
            let (keeps, wrapped, callers, hooks, way) = Default::default();
            let (before, now, is_wrapper) = (None, None, false);
            self.nodes.push(Node { unit, before, now, is_wrapper, keeps, wrapped, callers, hooks, way });
        }
        &mut self.nodes[id]
    }

    fn link(&mut self) {
        for id in 0..self.nodes.len() {
            for (effect, held) in self.nodes[id].effects().filter(|(effect, _)| effect.action.is_call()) {
                let call = Call { caller: id, held };
                if effect.action == Action::CallThroughSlot {
                    self.slots.entry(effect.subject).or_default().callers.push(call);
                } else if let Some(callee) = self.id(effect.subject) {
                    self.nodes[callee].callers.push(call);
                }
            }
            for hook in self.nodes[id].versions().flat_map(|it| &it.hooks) {
                let Some(function) = self.id(hook.function) else { continue };
                self.nodes[function].hooks.push((id, hook));
                if let Some(slot) = hook.slot {
                    self.slots.entry(slot).or_default().targets.push((function, id));
                } else if !self.is_entry(hook) {
                    self.nodes[function].callers.push(Call { caller: id, held: &[] });
                }
            }
        }
    }

    /// A unit's own summaries do not show what the wrappers of other units do.
    fn find_wrappers(&mut self) {
        let mut releases: Vec<Vec<Name>> = Vec::new();
        for node in &mut self.nodes {
            node.keeps = node.versions().flat_map(|it| it.keeps.iter().copied()).collect();
            releases.push(node.versions().flat_map(|it| it.releases.iter().copied()).collect());
        }
        let is_wrapper = |keeps: &[Name], releases: &[Name]| !keeps.is_empty() || !releases.is_empty();
        let mut found: Vec<Id> =
            (0..self.nodes.len()).filter(|&id| is_wrapper(&self.nodes[id].keeps, &releases[id])).collect();
        let mut released_for: FxHashMap<Id, Vec<Name>> = FxHashMap::default();
        for depth in 0..=WRAPPER_DEPTH {
            let mut callers = Vec::new();
            for wrapper in found {
                self.nodes[wrapper].is_wrapper = true;
                let (unit, keeps) = (self.nodes[wrapper].unit, self.nodes[wrapper].keeps.clone());
                for Call { caller, .. } in self.nodes[wrapper].callers.clone() {
                    if depth > 0 || self.nodes[caller].unit != unit {
                        self.nodes[caller].wrapped.extend(&keeps);
                        released_for.entry(caller).or_default().extend(&releases[wrapper]);
                        callers.push(caller);
                    }
                }
            }
            callers.sort_unstable();
            callers.dedup();
            found = Vec::new();
            for id in callers {
                let (node, released) = (&mut self.nodes[id], &released_for[&id]);
                node.wrapped.sort_unstable();
                node.wrapped.dedup();
                if node.is_wrapper || node.latest().size > MAX_WRAPPER_SIZE {
                    continue;
                }
                node.keeps = node.wrapped.iter().copied().filter(|lock| !released.contains(lock)).collect();
                releases[id] = released.iter().copied().filter(|lock| !node.wrapped.contains(lock)).collect();
                if is_wrapper(&node.keeps, &releases[id]) {
                    found.push(id);
                }
            }
        }
    }

    /// The way into a function that starts at itself, if it is an entry.
    fn way_in(&self, node: &Node) -> Way {
        let is_alone = |hook: &Hook| hook.is_lifecycle || node.latest().is_lifecycle;
        let hooks = node.hooks.iter().filter(|(_, hook)| self.is_entry(hook));
        let ways = hooks.map(|&(holder, hook)| {
            let is_in_both = |version: Option<&Definition>| version.is_some_and(|it| it.hooks.contains(hook));
            let Node { before, now, .. } = self.nodes[holder];
            let is_one_sided = self.nodes[holder].is_changed() && is_in_both(before) != is_in_both(now);
            let length = u64::from(is_alone(hook)) * LIFECYCLE + u64::from(is_one_sided) * ONE_SIDED;
            Way { length, holder: Some(holder), context: hook.context, ..Way::default() }
        });
        let is_unused = node.callers.is_empty() && node.hooks.is_empty();
        let length = if is_unused { u64::from(node.latest().is_lifecycle) * LIFECYCLE } else { u64::MAX };
        ways.min_by_key(|way| way.length).unwrap_or(Way { length, ..Way::default() })
    }

    fn find_ways(&mut self) {
        let mut ways: Vec<Way> = self.nodes.iter().map(|node| self.way_in(node)).collect();
        let entries = ways.iter().enumerate().filter(|(_, way)| way.length < u64::MAX);
        let mut pending: BinaryHeap<_> = entries.map(|(id, way)| Reverse((way.length, id))).collect();
        while let Some(Reverse((length, id))) = pending.pop() {
            let (node, way) = (&self.nodes[id], ways[id]);
            if length > way.length {
                continue;
            }
            let mut step = |callee: Id, holder: Option<Id>, added: u64, held: &[Name]| {
                let locks = (held.len() + node.wrapped.len()) as u64;
                let length = length + u64::from(node.latest().size) + added + locks * LOCK_HELD;
                if length < ways[callee].length {
                    let lock = held.last().or(node.wrapped.first()).copied().or(way.lock);
                    ways[callee] = Way { length, caller: Some(id), holder, context: way.context, lock };
                    pending.push(Reverse((length, callee)));
                }
            };
            for (effect, held) in node.effects().filter(|(effect, _)| effect.action.is_call()) {
                let added = if effect.action == Action::Call { CALL } else { CALL_THROUGH_SLOT };
                let added = added + u64::from(node.is_one_sided(effect)) * ONE_SIDED;
                self.targets(effect).for_each(|(callee, holder)| step(callee, holder, added, held));
            }
            for hook in node.versions().flat_map(|it| &it.hooks).filter(|hook| hook.slot.is_none()) {
                if let Some(callback) = self.id(hook.function).filter(|_| !self.is_entry(hook)) {
                    step(callback, None, CALL_THROUGH_SLOT, &[]);
                }
            }
        }
        self.nodes.iter_mut().zip(ways).for_each(|(node, way)| node.way = way);
    }
}
