//! Decides when two calls share a context, which bounds the work per function.

use super::callgraph::CallGraph;
use super::distances::{Distances, UNREACHABLE};
use super::entries::Entry;
use super::passed_locks::PassedLocks;
use super::{At, ContextId, Contexts, Input, ThreadId};
use crate::analysis::domain::qualifiers::Tracked;
use crate::analysis::domain::term::{Kind, Term, hash_of};
use crate::analysis::env::Env;
use crate::analysis::summary::{Progress, Stages, Summary};
use crate::ir::FuncId;
use crate::model::Context;
use rustc_hash::{FxHashMap, FxHashSet};
use smallvec::SmallVec;
use std::collections::BTreeSet;
use std::ops::RangeInclusive;

/// A function's share of contexts is this, divided by the number of functions, within the bounds below.
const CONTEXTS_PER_PROGRAM: usize = 1200;
const SHARE: RangeInclusive<usize> = 2..=24;
/// In a closed program a function gets a context for each call site up to its share, and as many more for shapes of
/// arguments. Then each thread gets one share for constants, and up to this many for sets of locks.
const SHARES_BY_LOCKS: usize = 8;
/// A closed program is crowded once its contexts have so many times the events of its functions, and so many more.
const CROWDED_FACTOR: usize = 8;
const CROWDED_EVENTS: usize = 20_000;
/// Once they have so many events, whatever its size, it is full.
const FULL_EVENTS: usize = 800_000;

/// How much of a closed program's budget of events is spent.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Load {
    Light,
    /// Calls on unlikely paths forget their locks.
    Crowded,
    /// Each thread gets one share for sets of global locks, and all share one instance of a function's pointers.
    Full,
}

/// A budget that has cost precision.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Limit {
    /// The function was reached in more ways than it has contexts.
    Merged(FuncId),
    Crowded,
    Full,
    /// Callbacks that may run at any time were taken for one thread.
    SharedThread,
}

/// The contexts of a function in an open program.
struct Allowance {
    /// So many are made freely, and more only for something new.
    free: usize,
    /// From so many on, entries that run alike are not told apart, nor are doubtful paths followed.
    crowded: usize,
    /// For so many calls below its holder, a lock is followed into every callee.
    near: usize,
}

const SMALL_MODULE: Allowance = Allowance { free: 4, crowded: 12, near: 4 };
const LARGE_MODULE: Allowance = Allowance { free: 2, crowded: 4, near: 2 };
/// In functions.
const LARGE: usize = 2000;
const MAX_OPEN_CONTEXTS: usize = 400;

/// What tells the contexts of a function apart, from the finest to the coarsest.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Detail {
    Site,
    Arguments,
    /// Global locks, and the constants that steer it.
    Constants,
    GlobalLocks,
    /// Who else can reach its arguments, and what its callers have waited for.
    Sharing,
    Thread,
}

pub struct Budgets<'b> {
    env: &'b Env<'b>,
    graph: &'b CallGraph,
    summaries: &'b [Summary],
    share: usize,
    /// In all contexts, and how many of them make the program crowded.
    events: usize,
    room: usize,
    by_function: Vec<Budget>,
    by_thread: FxHashMap<(FuncId, ThreadId), usize>,
    passed: PassedLocks,
    distances: Option<Distances>,
    /// By lock and obstacle: how close to the obstacle the lock has been followed.
    closest: FxHashMap<Lock, Vec<u8>>,
    allowance: Allowance,
    pub limits: BTreeSet<Limit>,
}

/// A lock's class and whether it is shared, or a qualifier of another kind.
type Lock = u64;
type Locks = SmallVec<[Lock; 4]>;

/// The contexts of one function.
#[derive(Default)]
struct Budget {
    by_key: FxHashMap<u64, ContextId>,
    first: Option<ContextId>,
    /// By setting: a context, and the locks that all of that setting's contexts hold.
    settings: FxHashMap<u64, (ContextId, Locks)>,
    /// The constant arguments that it has had, alone and with each lock.
    seen: FxHashSet<(u64, Option<Lock>)>,
}

/// A way in which a function of an open program is reached.
pub struct Arrival<'a> {
    pub function: FuncId,
    pub input: &'a Input,
    pub entry: &'a Entry<'a>,
    /// Its thread, unless that is one of the outside callers'.
    pub forked: Option<ThreadId>,
    pub caller: Option<At>,
    pub contexts: &'a Contexts,
}

pub fn key(input: &Input) -> u64 {
    let locks =
        input.qualifiers.0.iter().map(|t| hash_of((&t.subject, t.qualifier, t.unsure))).fold(0, u64::wrapping_add);
    hash_of((
        input.thread,
        &input.args,
        locks,
        input.stages,
        input.own,
        input.progress,
        input.doubtful,
        input.incomplete,
    ))
}

impl<'b> Budgets<'b> {
    pub fn new(env: &'b Env<'b>, graph: &'b CallGraph, summaries: &'b [Summary]) -> Budgets<'b> {
        let defined = env.program.functions.iter().filter(|function| function.body.is_some()).count();
        Budgets {
            env,
            graph,
            summaries,
            share: (CONTEXTS_PER_PROGRAM / defined.max(1)).clamp(*SHARE.start(), *SHARE.end()),
            events: 0,
            room: CROWDED_EVENTS + CROWDED_FACTOR * summaries.iter().map(|it| it.events.len()).sum::<usize>(),
            by_function: summaries.iter().map(|_| Budget::default()).collect(),
            by_thread: FxHashMap::default(),
            passed: PassedLocks::new(env, graph, summaries),
            distances: None,
            closest: FxHashMap::default(),
            allowance: if defined > LARGE { LARGE_MODULE } else { SMALL_MODULE },
            limits: BTreeSet::new(),
        }
    }

    pub fn share(&self) -> usize {
        self.share
    }

    pub fn find(&self, function: FuncId, key: u64) -> Option<ContextId> {
        self.by_function[function.index()].by_key.get(&key).copied()
    }

    pub fn add(&mut self, function: FuncId, key: u64, thread: ThreadId, context: ContextId) {
        let budget = &mut self.by_function[function.index()];
        budget.by_key.insert(key, context);
        budget.first.get_or_insert(context);
        self.events += self.summaries[function.index()].events.len();
        if budget.by_key.len() > 2 * self.share {
            *self.by_thread.entry((function, thread)).or_default() += 1;
        }
    }

    pub fn is_reached(&self, function: FuncId) -> bool {
        self.by_function[function.index()].first.is_some()
    }

    fn load(&self) -> Load {
        match self.events {
            _ if self.env.is_open() => Load::Light,
            FULL_EVENTS.. => Load::Full,
            events if events >= self.room => Load::Crowded,
            _ => Load::Light,
        }
    }

    /// Whether a callee's new context takes the pointers of an earlier one with like arguments. An open program's
    /// objects go by type, so there the locks and the entry change nothing about pointers.
    pub fn shares_instance(&mut self, is_called: bool) -> bool {
        let is_forced = is_called && self.load() == Load::Full;
        self.limits.extend(is_forced.then_some(Limit::Full));
        is_forced || self.env.is_open()
    }

    /// Only the shape of the arguments can tie a lock that is not global to what the function accesses.
    pub fn detail(&self, function: FuncId, thread: ThreadId, holds_inner_lock: bool, is_unlikely: bool) -> Detail {
        if self.env.is_open() {
            return Detail::Arguments;
        }
        let shares = self.by_function[function.index()].by_key.len() / self.share;
        let of_thread = self.by_thread.get(&(function, thread)).map_or(0, |count| count / self.share);
        match self.load() {
            _ if shares == 0 => Detail::Site,
            Load::Full if of_thread == 0 && !is_unlikely => Detail::GlobalLocks,
            Load::Full => Detail::Thread,
            _ if shares == 1 => Detail::Arguments,
            // Locks seem to leak on such paths, and would come in every combination.
            Load::Crowded if is_unlikely => Detail::Sharing,
            _ if holds_inner_lock && of_thread < SHARES_BY_LOCKS / 2 => Detail::Arguments,
            _ if of_thread == 0 => Detail::Constants,
            _ if of_thread < SHARES_BY_LOCKS => Detail::GlobalLocks,
            _ => Detail::Sharing,
        }
    }

    /// Names the budget for which a call has forgotten all of its locks.
    pub fn blame_lost_locks(&mut self, function: FuncId, is_unlikely: bool) {
        self.limits.insert(match self.load() {
            Load::Full => Limit::Full,
            Load::Crowded if is_unlikely => Limit::Crowded,
            _ => Limit::Merged(function),
        });
    }

    /// In an open program: a context that can stand in for an arrival, because that shows no rule anything new. It has
    /// no lock that was not held before, misses none that always was, and comes from no other kind of entry.
    pub fn stand_in(&mut self, arrival: &Arrival, next: ContextId) -> Option<ContextId> {
        let context = self.like_context(arrival, next).filter(|_| arrival.caller.is_some())?;
        let is_spent = self.by_function[arrival.function.index()].by_key.len() >= MAX_OPEN_CONTEXTS;
        self.limits.extend(is_spent.then_some(Limit::Merged(arrival.function)));
        Some(context)
    }

    fn like_context(&mut self, arrival: &Arrival, next: ContextId) -> Option<ContextId> {
        let (env, input, entry) = (self.env, arrival.input, arrival.entry);
        let count = self.by_function[arrival.function.index()].by_key.len();
        let is_crowded = count >= self.allowance.crowded;
        if is_crowded && input.doubtful {
            return self.by_function[arrival.function.index()].first;
        }
        let steers = |arg: &&Term| matches!(arg.kind(), Kind::Int(_) | Kind::Function(_));
        let constants = input.args.iter().filter(steers).fold(0, |hash, arg| hash_of((hash, arg)));
        // The class of the lock that a wrapper is given steers it too.
        let passed = self.passed.of(arrival.function);
        let constants = passed.iter().fold(constants, |hash, lock| hash_of((hash, env.class(&lock.bind(&input.args)))));
        let is_wrapper = !passed.is_empty();
        let lock = |tracked: &Tracked| hash_of((env.class(&tracked.subject), tracked.hold().map(|hold| hold.shared)));
        let locks: Locks = input.qualifiers.0.iter().map(lock).collect();
        // In a crowd, entries that run alike are one. Constants then count apart, except where they may forbid a sleep.
        let setting = |is_shared: bool| {
            if !is_crowded {
                return hash_of((input.thread, constants, is_shared, input.progress, input.doubtful));
            }
            let runner = (entry.context(), entry.phase, entry.model.is_some(), arrival.forked);
            let progress = Progress { pinned: false, signalled: false, ..input.progress };
            hash_of((runner, (entry.context() >= Context::Atomic).then_some(constants), is_shared, progress))
        };
        let budget = &mut self.by_function[arrival.function.index()];
        // Shared arguments show all that private ones do.
        let is_covered = |(_, always): &(ContextId, Locks)| always.iter().all(|lock| locks.contains(lock));
        let is_shared = input.stages == Stages::default()
            || (is_crowded && budget.settings.get(&setting(true)).is_some_and(is_covered));
        if count >= MAX_OPEN_CONTEXTS {
            return budget.settings.get(&setting(is_shared)).map(|(id, _)| *id).or(budget.first);
        }
        let (first, always) = budget.settings.entry(setting(is_shared)).or_insert_with(|| (next, locks.clone()));
        let (first, before) = (*first, always.len());
        always.retain(|lock| locks.contains(lock));
        let mut is_new = first == next || always.len() < before || count < self.allowance.free;
        if input.doubtful {
            return (!is_new).then_some(first);
        }
        is_new |= budget.seen.insert((constants, None));
        for (tracked, lock) in input.qualifiers.0.iter().zip(locks) {
            let may_be_held_long = tracked.hold().is_some_and(|hold| !env.kind(hold.kind).atomic);
            let holder = tracked.trail.function;
            let is_near =
                |at| arrival.contexts.functions_above(at).take(self.allowance.near).any(|above| above == holder);
            if !may_be_held_long || is_wrapper || arrival.caller.is_none_or(is_near) {
                is_new |= self.by_function[arrival.function.index()].seen.insert((constants, Some(lock)));
            } else {
                is_new |= self.comes_closer(lock, arrival.function);
            }
        }
        (!is_new).then_some(first)
    }

    /// Far from its holder, a lock is followed along one shortest path to each thing that it may be held across.
    fn comes_closer(&mut self, lock: Lock, function: FuncId) -> bool {
        let distances =
            self.distances.get_or_insert_with(|| Distances::new(self.env, self.graph, self.summaries, &self.passed));
        let from_here = distances.from(function);
        let closest = self.closest.entry(lock).or_insert_with(|| vec![UNREACHABLE; from_here.len()]);
        let mut is_closer = false;
        for (known, distance) in closest.iter_mut().zip(from_here) {
            is_closer |= distance < known;
            *known = (*known).min(*distance);
        }
        is_closer
    }
}
