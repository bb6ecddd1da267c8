//! Which functions could make a fault of a change, and which of them to take first.
//!
//! Each rule needs a witness: a caller with a lock, the other side of a race, the other order of two locks. The first
//! witness of every need comes before the second of any.

use super::graph::{Graph, Id};
use super::outline::Action;
use super::outline::names::{NAMELESS, Name};
use super::reach::{self, Distance, Reach, Touch, Visit, for_rank};
use rustc_hash::{FxHashMap, FxHashSet};
use std::collections::BTreeMap;

/// Of one need.
const MAX_WITNESSES: usize = 15;
/// How many functions a search for callers looks at.
const MAX_CALLERS: usize = 2000;
/// For so many of the locks around a change, all ways to take them are looked for.
const MAX_OUTER_LOCKS: usize = 12;
/// A race on a location that no lock guards anywhere is seldom reported.
const UNGUARDED: Distance = 4;

/// Functions that are of use only together.
#[derive(Default)]
pub struct Wish {
    pub distance: Distance,
    /// Those that others of the wish call.
    pub called: Vec<Id>,
    /// Those that need their way from an entry.
    pub rooted: Vec<Id>,
    /// The tables and registrars that it takes.
    pub holders: Vec<Id>,
}

impl Wish {
    fn at(distance: Distance) -> Wish {
        Wish { distance, ..Wish::default() }
    }

    /// With the steps from the start of a search to one of its visits.
    fn along(mut self, visits: &[Visit], place: usize) -> Wish {
        for visit in std::iter::successors(Some(&visits[place]), |visit| Some(&visits[visit.from?])) {
            if visit.needs_way { &mut self.rooted } else { &mut self.called }.push(visit.function);
            self.holders.extend(visit.holder);
        }
        self
    }

    fn rooting(mut self, function: Id) -> Wish {
        self.rooted.push(function);
        self
    }
}

/// An effect of a function anywhere in the module.
struct User<'o> {
    function: Id,
    action: Action,
    held: &'o [Name],
}

struct Wisher<'w, 'o> {
    graph: &'w Graph<'o>,
    reach: Reach<'o>,
    /// The locks that the changed code may run under, each with the distance of the first sign of that.
    outer: BTreeMap<Name, Distance>,
    /// By each location and lock that the change touches or runs under.
    users: FxHashMap<Name, Vec<User<'o>>>,
    wishes: Vec<Wish>,
}

/// The nearest first.
pub fn wishes(graph: &Graph, changed: &[Id]) -> Vec<Wish> {
    let (outer, users, wishes) = Default::default();
    let mut wisher = Wisher { graph, reach: Reach::below(graph, changed), outer, users, wishes };
    for touch in &wisher.reach.touches {
        let node = &graph.nodes[wisher.reach.visits[touch.visit].function];
        for lock in touch.held.iter().chain(&node.wrapped).filter(|_| node.is_changed()) {
            wisher.outer.entry(*lock).or_insert(touch.distance);
        }
    }
    for &function in changed {
        wisher.contexts(function);
    }
    wisher.find_users();
    wisher.deadlocks();
    wisher.races();
    wisher.callees();
    wisher.other_takers();
    wisher.wishes.sort_by_key(|wish| wish.distance);
    wisher.wishes
}

/// Counts how many witnesses each need has had.
#[derive(Default)]
struct Ranks(FxHashMap<(Name, Name), usize>);

impl Ranks {
    /// Absent once the need has enough.
    fn next(&mut self, need: (Name, Name)) -> Option<Distance> {
        let count = self.0.entry(need).or_default();
        *count += 1;
        (*count <= MAX_WITNESSES).then(|| for_rank(*count - 1))
    }
}

impl<'o> Wisher<'_, 'o> {
    /// The callers of a changed function: one for each lock that it may run under and each context, and then more.
    fn contexts(&mut self, function: Id) {
        let graph = self.graph;
        let visits = reach::above(graph, [function], MAX_CALLERS);
        let mut ranks = Ranks::default();
        for (place, visit) in visits.iter().enumerate() {
            let wish = |rank: Distance| Wish::at(rank + visit.distance / 2).along(&visits, place);
            let node = &graph.nodes[visit.function];
            for (holder, hook) in node.hooks.iter().filter(|(_, hook)| graph.is_entry(hook)) {
                let Some(rank) = ranks.next((hook.context, hook.is_lifecycle.into())) else { continue };
                let mut wish = wish(rank);
                wish.holders.push(*holder);
                for lock in &hook.held {
                    self.outer.entry(*lock).or_insert(wish.distance + 1);
                }
                self.wishes.push(wish);
            }
            for (call, holder) in graph.calls_of(visit.function) {
                let locks = call.held.iter().chain(&graph.nodes[call.caller].wrapped);
                // Its direct callers also tell whether it is meant to return with a lock.
                let needs = locks.copied().chain((place == 0).then_some(NAMELESS));
                for need in needs {
                    let Some(rank) = ranks.next((need, need)) else { continue };
                    let mut wish = wish(rank + 2 * Distance::from(holder.is_some())).rooting(call.caller);
                    wish.holders.extend(holder);
                    self.outer.entry(need).or_insert(wish.distance + 1);
                    self.wishes.push(wish);
                }
            }
        }
    }

    fn find_users(&mut self) {
        self.outer.remove(&NAMELESS);
        let touched = self.reach.touches.iter().map(|touch| touch.effect);
        let touched = touched.filter(|effect| effect.action.is_access() || effect.action == Action::Acquire);
        for subject in touched.map(|effect| effect.subject).chain(self.outer.keys().copied()) {
            self.users.entry(subject).or_default();
        }
        for (function, node) in self.graph.nodes.iter().enumerate() {
            for (effect, held) in node.effects().filter(|(effect, _)| !effect.action.is_call()) {
                if let Some(users) = self.users.get_mut(&effect.subject) {
                    users.push(User { function, action: effect.action, held });
                }
            }
        }
    }

    fn takers(&self, lock: Name) -> impl Iterator<Item = &User<'o>> {
        self.users[&lock].iter().filter(|user| user.action == Action::Acquire)
    }

    /// The nearest touch of each subject.
    fn first_touches(&self, action: Action) -> Vec<&Touch<'o>> {
        let mut seen = FxHashSet::default();
        let touches = self.reach.touches.iter().filter(|touch| touch.effect.action == action);
        touches.filter(|touch| touch.effect.subject != NAMELESS && seen.insert(touch.effect.subject)).collect()
    }

    fn wish_for(&self, touch: &Touch, further: Distance) -> Wish {
        Wish::at(touch.distance + further).along(&self.reach.visits, touch.visit)
    }

    /// The changed code may take a lock that it runs under, or one under which other code takes that.
    fn deadlocks(&mut self) {
        let inner: FxHashMap<Name, &Touch> =
            self.first_touches(Action::Acquire).into_iter().map(|touch| (touch.effect.subject, touch)).collect();
        let mut outer: Vec<(Distance, Name)> = self.outer.iter().map(|(lock, distance)| (*distance, *lock)).collect();
        outer.retain(|(_, lock)| self.takers(*lock).next().is_some());
        outer.sort_unstable();
        let (mut wishes, mut ranks) = (Vec::new(), Ranks::default());
        for &(distance, lock) in outer.iter().take(MAX_OUTER_LOCKS) {
            let takers =
                Vec::from_iter(self.takers(lock).map(|user| user.function).collect::<std::collections::BTreeSet<_>>());
            let visits = reach::above(self.graph, takers, MAX_CALLERS);
            let places = reach::places(&visits);
            let calls = self.reach.touches.iter().filter(|touch| touch.effect.action.is_call());
            for touch in calls.filter(|touch| self.reach.visits[touch.visit].from.is_none()) {
                for (callee, holder) in self.graph.targets(touch.effect) {
                    let Some(&place) = places.get(&callee) else { continue };
                    let Some(rank) = ranks.next((lock, lock)) else { continue };
                    let mut wish = self.wish_for(touch, rank + distance / 2).along(&visits, place);
                    wish.holders.extend(holder);
                    if self.graph.nodes[self.reach.visits[touch.visit].function].is_one_sided(touch.effect) {
                        wish.rooted.push(callee);
                    }
                    wishes.push(wish);
                }
            }
            for (place, visit) in visits.iter().enumerate() {
                for (other, mut wish) in self.holders_around(lock, &visits, place) {
                    let Some(touch) = inner.get(&other).filter(|_| other != lock) else { continue };
                    let Some(rank) = ranks.next((other, lock)) else { continue };
                    wish.distance = rank + (touch.distance + distance + visit.distance) / 2;
                    wishes.push(wish.along(&visits, place).along(&self.reach.visits, touch.visit));
                }
            }
        }
        self.wishes.extend(wishes);
    }

    /// The locks that may be held on the last step to a visit that leads to `lock`, each with what shows that.
    fn holders_around(&self, lock: Name, visits: &[Visit], place: usize) -> Vec<(Name, Wish)> {
        let (graph, function) = (self.graph, visits[place].function);
        let node = &graph.nodes[function];
        let mut found = Vec::new();
        let takes = node.effects().filter(|(effect, _)| effect.action == Action::Acquire && effect.subject == lock);
        for held in takes.flat_map(|(_, held)| held.iter().chain(&node.wrapped)) {
            found.push((*held, Wish::default().rooting(function)));
        }
        for (call, holder) in graph.calls_of(function) {
            for held in call.held.iter().chain(&graph.nodes[call.caller].wrapped) {
                found.push((*held, Wish { holders: Vec::from_iter(holder), ..Wish::default() }.rooting(call.caller)));
            }
        }
        for (holder, hook) in &node.hooks {
            found.extend(hook.held.iter().map(|held| (*held, Wish { holders: vec![*holder], ..Wish::default() })));
        }
        found
    }

    /// The other sides of each touched location: first those that hold a lock of the changed code's.
    fn races(&mut self) {
        let mut wishes = Vec::new();
        for action in [Action::Write, Action::Read] {
            for touch in self.first_touches(action) {
                let conflicts = |user: &&User| {
                    user.action == Action::Write || (user.action == Action::Read && action == Action::Write)
                };
                let mut partners = Vec::new();
                for user in self.users[&touch.effect.subject].iter().filter(conflicts) {
                    let node = &self.graph.nodes[user.function];
                    let locks = || user.held.iter().chain(&node.wrapped).chain(&node.way.lock);
                    let lacks_own = !locks().any(|lock| self.outer.contains_key(lock));
                    let is_unguarded = locks().next().is_none();
                    let is_read = user.action == Action::Read;
                    partners.push((
                        node.way.is_of_lifecycle(),
                        lacks_own,
                        is_unguarded,
                        is_read,
                        node.way.length,
                        user.function,
                    ));
                }
                partners.sort_unstable();
                let is_guarded =
                    partners.iter().any(|&(is_of_lifecycle, _, is_unguarded, ..)| !is_unguarded && !is_of_lifecycle);
                let mut seen = FxHashSet::default();
                let functions = partners.into_iter().map(|(.., function)| function).filter(|it| seen.insert(*it));
                for (rank, function) in functions.take(MAX_WITNESSES).enumerate() {
                    let further = for_rank(rank) + if is_guarded { 0 } else { UNGUARDED };
                    wishes.push(self.wish_for(touch, further).rooting(function));
                }
            }
        }
        self.wishes.extend(wishes);
    }

    /// All that the change calls, and sooner what sleeps. The other callers of a callee tell what it ran under.
    fn callees(&mut self) {
        let mut wishes = Vec::new();
        let sleeps = self.reach.touches.iter().filter(|touch| touch.effect.action == Action::Sleep);
        for (rank, touch) in sleeps.take(MAX_WITNESSES).enumerate() {
            wishes.push(Wish { distance: touch.distance / 2 + for_rank(rank), ..self.wish_for(touch, 0) });
        }
        for (place, visit) in self.reach.visits.iter().enumerate() {
            wishes.push(Wish::at(visit.distance + 1).along(&self.reach.visits, place));
            let callers = self.graph.nodes[visit.function].callers.iter().take(MAX_WITNESSES).enumerate();
            for (rank, call) in callers.filter(|_| visit.distance <= 1) {
                let wish = Wish::at(visit.distance + 3 + for_rank(rank)).along(&self.reach.visits, place);
                wishes.push(wish.rooting(call.caller));
            }
        }
        self.wishes.extend(wishes);
    }

    /// Those that take a lock which the change takes: one in each context, and then more.
    fn other_takers(&mut self) {
        let (mut wishes, mut ranks) = (Vec::new(), Ranks::default());
        for touch in self.first_touches(Action::Acquire) {
            let way = |user: &User| self.graph.nodes[user.function].way;
            let mut takers: Vec<&User> = self.takers(touch.effect.subject).collect();
            takers.sort_by_key(|user| way(user).length);
            for user in takers {
                let Some(rank) = ranks.next((touch.effect.subject, way(user).context)) else { continue };
                wishes.push(self.wish_for(touch, 1 + rank).rooting(user.function));
            }
        }
        self.wishes.extend(wishes);
    }
}
