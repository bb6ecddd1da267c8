//! Which functions could make a fault of a change, and which of them to take first.
//!
//! Each rule needs a witness: a caller with a lock, the other side of a race, the other order of two locks. The first
//! witness of every need comes before the second of any.

use super::graph::{Graph, Id};
use super::outline::names::{NAMELESS, Name};
use super::outline::{Action, Effect};
use super::reach::{self, Distance, Reach, Touch, Visit, for_rank};
use rustc_hash::{FxHashMap, FxHashSet};
use std::collections::{BTreeMap, BTreeSet};

/// Of one need.
const MAX_WITNESSES: usize = 15;
/// How many functions a search for callers looks at.
const MAX_CALLERS: usize = 2000;
/// For so many of the locks around a change, all ways to take them are looked for.
const MAX_OUTER_LOCKS: usize = 12;
/// A race on a location that no lock guards anywhere is seldom reported.
const UNGUARDED: Distance = 4;
/// A change that blocks nowhere anew can deadlock only by a path that it opens.
const NOT_BLOCKING: Distance = 5;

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

/// The other side of a race. The least tells most.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Partner {
    is_of_lifecycle: bool,
    /// It holds a lock that the changed side still holds.
    is_excluded: bool,
    /// Of the nearest of the locks around the change that it holds.
    lock_distance: Distance,
    is_unguarded: bool,
    only_reads: bool,
    way_length: u64,
    function: Id,
}

struct Wisher<'w, 'o> {
    graph: &'w Graph<'o>,
    reach: Reach<'o>,
    /// The locks that the changed code may run under, each with the distance of the first sign of that.
    outer: BTreeMap<Name, Distance>,
    /// By each location and lock that the change touches or runs under.
    users: FxHashMap<Name, Vec<User<'o>>>,
    wishes: Vec<Wish>,
    /// For ways to the changed functions from entries of each kind.
    entries: Vec<Wish>,
}

/// The nearest first.
pub fn wishes(graph: &Graph, changed: &[Id]) -> Vec<Wish> {
    let (outer, users, wishes, entries) = Default::default();
    let mut wisher = Wisher { graph, reach: Reach::below(graph, changed), outer, users, wishes, entries };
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
    wisher.other_takers();
    wisher.sleeps();
    // What a wrapper of another unit does to the locksets is not in the outline.
    let may_block =
        |id: &Id| graph.nodes[*id].may_block_anew() || reach::calls_other_wrappers(graph, &graph.nodes[*id]);
    let mut for_deadlocks = std::mem::take(&mut wisher.wishes);
    if !changed.iter().any(may_block) {
        for_deadlocks.iter_mut().for_each(|wish| wish.distance += NOT_BLOCKING);
    }
    // They also tell what runs beside the changed code.
    wisher.wishes = std::mem::take(&mut wisher.entries);
    wisher.races();
    wisher.callers(changed);
    wisher.callees();
    wisher.wishes.extend(for_deadlocks);
    wisher.wishes.sort_by_key(|wish| wish.distance);
    wisher.wishes
}

/// What a witness is to show.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Shows {
    CallerWith { lock: Name },
    Entry { context: Name, is_lifecycle: bool },
    TakenAgain { lock: Name },
    Order { first: Name, then: Name },
    Taker { lock: Name, context: Name },
}

/// Counts how many witnesses each need has had.
#[derive(Default)]
struct Ranks(FxHashMap<Shows, usize>);

impl Ranks {
    /// Absent once the need has enough.
    fn next(&mut self, need: Shows) -> Option<Distance> {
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
                let need = Shows::Entry { context: hook.context, is_lifecycle: hook.is_lifecycle };
                let Some(rank) = ranks.next(need) else { continue };
                let mut wish = wish(rank);
                wish.holders.push(*holder);
                for lock in &hook.held {
                    self.outer.entry(*lock).or_insert(wish.distance + 1);
                }
                self.entries.push(wish);
            }
            for (call, holder) in graph.calls_of(visit.function) {
                let locks = call.held.iter().chain(&graph.nodes[call.caller].wrapped);
                for &lock in locks {
                    let Some(rank) = ranks.next(Shows::CallerWith { lock }) else { continue };
                    let mut wish = wish(rank + 2 * Distance::from(holder.is_some())).rooting(call.caller);
                    wish.holders.extend(holder);
                    self.outer.entry(lock).or_insert(wish.distance + 1);
                    self.wishes.push(wish);
                }
            }
        }
    }

    /// They tell whether a function is meant to return with a lock, and one may reach an access with fewer locks.
    fn callers(&mut self, changed: &[Id]) {
        for &function in changed {
            for (rank, (call, holder)) in self.graph.calls_of(function).take(MAX_WITNESSES).enumerate() {
                let wish = Wish { holders: Vec::from_iter(holder), ..Wish::at(1 + for_rank(rank)) };
                self.wishes.push(wish.rooting(call.caller));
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
            let takers: BTreeSet<Id> = self.takers(lock).map(|user| user.function).collect();
            let visits = reach::above(self.graph, takers, MAX_CALLERS);
            let places: FxHashMap<Id, usize> = visits.iter().map(|visit| visit.function).zip(0..).collect();
            let calls = self.reach.touches.iter().filter(|touch| touch.effect.action.is_call());
            for touch in calls.filter(|touch| self.reach.visits[touch.visit].from.is_none()) {
                for (callee, holder) in self.graph.targets(touch.effect) {
                    let Some(&place) = places.get(&callee) else { continue };
                    let Some(rank) = ranks.next(Shows::TakenAgain { lock }) else { continue };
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
                    let Some(rank) = ranks.next(Shows::Order { first: other, then: lock }) else { continue };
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

    /// The other sides of each touched location.
    fn races(&mut self) {
        let mut wishes = Vec::new();
        for touch in [Action::Write, Action::Read].into_iter().flat_map(|action| self.first_touches(action)) {
            let conflicts = |user: &&User| {
                user.action == Action::Write || (user.action == Action::Read && touch.effect.action == Action::Write)
            };
            let users = self.users[&touch.effect.subject].iter().filter(conflicts);
            let still_held = self.still_held(touch);
            let mut partners: Vec<Partner> = users.map(|user| self.partner(user, &still_held)).collect();
            partners.sort_unstable();
            let is_guarded = partners.iter().any(|it| !it.is_unguarded && !it.is_of_lifecycle);
            let mut seen = FxHashSet::default();
            partners.retain(|partner| seen.insert(partner.function));
            for (rank, partner) in partners.iter().take(MAX_WITNESSES).enumerate() {
                let further = for_rank(rank) + if is_guarded { 0 } else { UNGUARDED };
                wishes.push(self.wish_for(touch, further).rooting(partner.function));
            }
        }
        self.wishes.extend(wishes);
    }

    /// The locks that the new revision of a touch's function holds wherever it has that effect.
    fn still_held(&self, touch: &Touch) -> Vec<Name> {
        let Some(now) = self.graph.nodes[self.reach.visits[touch.visit].function].now else { return Vec::new() };
        let is_alike = |it: &&Effect| (it.action, it.subject) == (touch.effect.action, touch.effect.subject);
        let is_kept = |lock: &Name| now.effects.iter().filter(is_alike).all(|it| now.held_at(it).contains(lock));
        touch.held.iter().copied().filter(is_kept).collect()
    }

    fn partner(&self, user: &User, still_held: &[Name]) -> Partner {
        let node = &self.graph.nodes[user.function];
        let locks = || user.held.iter().chain(&node.wrapped).chain(&node.way.lock);
        Partner {
            is_of_lifecycle: node.way.is_of_lifecycle(),
            is_excluded: locks().any(|lock| still_held.contains(lock)),
            lock_distance: locks().filter_map(|lock| self.outer.get(lock).copied()).min().unwrap_or(Distance::MAX),
            is_unguarded: locks().next().is_none(),
            only_reads: user.action == Action::Read,
            way_length: node.way.length,
            function: user.function,
        }
    }

    fn sleeps(&mut self) {
        let sleeps = self.reach.touches.iter().filter(|touch| touch.effect.action == Action::Sleep);
        for (rank, touch) in sleeps.take(MAX_WITNESSES).enumerate() {
            let wish = Wish { distance: touch.distance / 2 + for_rank(rank), ..self.wish_for(touch, 0) };
            self.wishes.push(wish);
        }
    }

    /// All that the change calls. The other callers of a callee tell what it ran under.
    fn callees(&mut self) {
        let mut wishes = Vec::new();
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
                let need = Shows::Taker { lock: touch.effect.subject, context: way(user).context };
                let Some(rank) = ranks.next(need) else { continue };
                wishes.push(self.wish_for(touch, 1 + rank).rooting(user.function));
            }
        }
        self.wishes.extend(wishes);
    }
}
