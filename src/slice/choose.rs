//! Spends a budget on the functions that bear most on a change.

use super::cut::Slice;
use super::graph::{Graph, Id, UnitOutlines};
use super::outline::names::{self, Member};
use super::wishes::{Wish, wishes};
use rustc_hash::FxHashSet;
use std::collections::{BTreeMap, BTreeSet};

/// A slice of more than this share of a module saves too little to be worth what it may miss.
const MAX_SHARE: f64 = 0.6;

pub struct Choice {
    pub slice: Slice,
    /// The places of the units that it lies in.
    pub units: BTreeSet<usize>,
    pub functions: usize,
    pub functions_in_module: usize,
    /// The change takes code out of a critical section.
    pub drops_lock: bool,
    /// The locations that code outside the slice may access without a lock.
    unguarded_elsewhere: FxHashSet<Member>,
}

impl Choice {
    /// Whether a guard that the slice keeps may be broken outside it. `member` is the last name of its location.
    pub fn may_hide_breach_of(&self, member: &str) -> bool {
        self.unguarded_elsewhere.contains(&names::member_named(member))
    }
}

/// How much of what a definition needs is in the slice. Each includes those before it.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Need {
    Nothing,
    /// Only for the addresses that it stores.
    Holder,
    /// With its wrappers.
    Called,
    /// With its way from an entry.
    Rooted,
}

struct Selection<'s, 'o> {
    graph: &'s Graph<'o>,
    overheads: Vec<u64>,
    met: Vec<Need>,
    units: BTreeSet<usize>,
    spent: u64,
}

/// Absent if the whole module is to be analysed. `allowance` is for one changed function, in statements and events.
pub fn choose(units: &[UnitOutlines], allowance: u64) -> Option<Choice> {
    let graph = Graph::new(units);
    let size = |id: Id| u64::from(graph.nodes[id].latest().size);
    let changed: Vec<Id> = (0..graph.nodes.len()).filter(|&id| graph.nodes[id].is_changed()).collect();
    let overhead = |unit: &UnitOutlines| unit.now.or(unit.before).map_or(0, |outline| outline.overhead.into());
    let overheads: Vec<u64> = units.iter().map(overhead).collect();
    let whole = (0..graph.nodes.len()).map(size).sum::<u64>() + overheads.iter().sum::<u64>();

    // Whoever edits a large file is used to waiting for it.
    let changed_units: BTreeSet<usize> = changed.iter().map(|&id| graph.nodes[id].unit).collect();
    let in_changed_units = (0..graph.nodes.len()).filter(|&id| changed_units.contains(&graph.nodes[id].unit));
    let budget = allowance * (changed.len() as u64 + 1) / 2 + in_changed_units.map(size).sum::<u64>() / 2;
    let is_most = |cost: u64| cost as f64 > whole as f64 * MAX_SHARE;
    if is_most(budget) {
        return None;
    }

    let met = vec![Need::Nothing; graph.nodes.len()];
    let mut selection = Selection { graph: &graph, overheads, met, units: BTreeSet::new(), spent: 0 };
    selection.grant(&Wish { rooted: changed.clone(), ..Wish::default() }, u64::MAX);
    // However deep the changed code lies, something is left for what it meets.
    let budget = budget.max(selection.spent + budget / 2);
    for wish in wishes(&graph, &changed) {
        selection.grant(&wish, budget);
    }
    selection.add_receivers();
    tracing::debug!(changed = changed.len(), budget, spent = selection.spent, whole, "sliced");
    (!is_most(selection.spent)).then(|| selection.finish())
}

impl Selection<'_, '_> {
    /// Takes all that the wish needs, or nothing if that is over the budget.
    fn grant(&mut self, wish: &Wish, budget: u64) {
        let needs = [(&wish.called, Need::Called), (&wish.holders, Need::Holder), (&wish.rooted, Need::Rooted)];
        let mut pending: Vec<(Id, Need)> =
            needs.into_iter().flat_map(|(ids, need)| ids.iter().map(move |&id| (id, need))).collect();
        let (mut added, mut units, mut spent) = (BTreeMap::new(), BTreeSet::new(), self.spent);
        while let Some((id, need)) = pending.pop() {
            let (node, met) = (&self.graph.nodes[id], added.get(&id).copied().unwrap_or(self.met[id]));
            // A registrar that runs beside other code must be given the locks of its callers.
            let need = if need == Need::Holder && !node.way.is_of_lifecycle() { Need::Rooted } else { need };
            if need <= met {
                continue;
            }
            added.insert(id, need);
            if met == Need::Nothing {
                spent += u64::from(node.latest().size);
            }
            if !self.units.contains(&node.unit) && units.insert(node.unit) {
                spent += self.overheads[node.unit];
            }
            if spent > budget {
                return;
            }
            if need >= Need::Called && met < Need::Called {
                let is_essential =
                    |id: &Id| self.graph.nodes[*id].is_wrapper || self.graph.nodes[*id].latest().gives_object;
                pending.extend(self.graph.callees(id).filter(is_essential).map(|callee| (callee, Need::Called)));
            }
            if need == Need::Rooted {
                pending.extend(node.way.caller.map(|caller| (caller, Need::Rooted)));
                pending.extend(node.way.holder.map(|holder| (holder, Need::Holder)));
            }
        }
        added.into_iter().for_each(|(id, need)| self.met[id] = need);
        self.units.extend(units);
        self.spent = spent;
    }

    fn has(&self, id: Id) -> bool {
        self.met[id] != Need::Nothing
    }

    fn kept(&self) -> impl Iterator<Item = Id> {
        (0..self.met.len()).filter(|&id| self.has(id))
    }

    /// A callback that is handed to a function without a body would count as called by the kernel, with no lock.
    fn add_receivers(&mut self) {
        let hooks = self.kept().flat_map(|id| &self.graph.nodes[id].hooks).filter(|(holder, _)| self.has(*holder));
        let called = hooks.filter_map(|(_, hook)| self.graph.id(hook.receiver?)).collect();
        self.grant(&Wish { called, ..Wish::default() }, u64::MAX);
    }

    fn finish(self) -> Choice {
        let (graph, mut slice) = (self.graph, Slice::default());
        let name = |id: Id| graph.nodes[id].latest().name;
        for id in self.kept() {
            slice.kept.insert(name(id));
            if self.met[id] == Need::Holder {
                slice.setting_up.insert(name(id));
            }
            slice.left_out.extend(graph.callees(id).filter(|&callee| !self.has(callee)).map(name));
            for slot in graph.nodes[id].versions().flat_map(|it| &it.hooks).filter_map(|hook| hook.slot) {
                let Some(users) = graph.slots.get(&slot).filter(|users| !users.callers.is_empty()) else { continue };
                slice.unseen_targets.entry(slot).or_insert_with(|| {
                    let mut unseen: BTreeSet<Id> = users.targets.iter().map(|(target, _)| *target).collect();
                    for (target, _) in users.targets.iter().filter(|(_, holder)| self.has(*holder)) {
                        unseen.remove(target);
                    }
                    unseen.len()
                });
            }
        }
        let mut unguarded_elsewhere = FxHashSet::default();
        for (id, node) in graph.nodes.iter().enumerate() {
            if !self.has(id) && !node.way.is_of_lifecycle() && node.way.lock.is_none() && node.wrapped.is_empty() {
                let open = node.effects().filter(|(effect, held)| effect.action.is_access() && held.is_empty());
                unguarded_elsewhere.extend(open.map(|(effect, _)| names::member_of(effect.subject)));
            }
        }
        let is_function = |id: &Id| graph.nodes[*id].now.is_some_and(|it| it.size > 0);
        Choice {
            slice,
            functions: self.kept().filter(is_function).count(),
            functions_in_module: (0..graph.nodes.len()).filter(is_function).count(),
            drops_lock: graph.nodes.iter().any(|node| node.is_changed() && node.drops_lock()),
            units: self.units,
            unguarded_elsewhere,
        }
    }
}
