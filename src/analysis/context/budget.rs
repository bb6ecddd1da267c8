//! Decides when two calls share a context, which bounds the work per function.

use super::callgraph::CallGraph;
use super::distances::{Distances, UNREACHABLE};
use super::entries::Entry;
use super::{At, ContextId, Contexts, Input, ThreadId};
use crate::analysis::domain::qualifiers::Tracked;
use crate::analysis::domain::term::{Kind, Term, hash_of};
use crate::analysis::env::Env;
use crate::analysis::summary::{Progress, Stages, Summary};
use crate::ir::FuncId;
use crate::model::Context;
use rustc_hash::{FxHashMap, FxHashSet};
use smallvec::SmallVec;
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
/// Once they have so many events, whatever its size, it is full. Each thread then gets one share for sets of global
/// locks, and all threads share one instance of a function's pointers.
const FULL_EVENTS: usize = 800_000;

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
    Nothing,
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
    distances: Option<Distances>,
    /// By lock and obstacle: how close to the obstacle the lock has been followed.
    closest: FxHashMap<Lock, Vec<u8>>,
    allowance: Allowance,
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
            distances: None,
            closest: FxHashMap::default(),
            allowance: if defined > LARGE { LARGE_MODULE } else { SMALL_MODULE },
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

    pub fn is_crowded(&self) -> bool {
        self.events >= self.room
    }

    pub fn is_full(&self) -> bool {
        !self.env.is_open() && self.events >= FULL_EVENTS
    }

    pub fn is_spent(&self, function: FuncId) -> bool {
        self.by_function[function.index()].by_key.len() >= MAX_OPEN_CONTEXTS
    }

    /// Only the shape of the arguments can tie a lock that is not global to what the function accesses.
    pub fn detail(&self, function: FuncId, thread: ThreadId, holds_inner_lock: bool, is_unlikely: bool) -> Detail {
        if self.env.is_open() {
            return Detail::Arguments;
        }
        match self.by_function[function.index()].by_key.len() / self.share {
            0 => return Detail::Site,
            1 if !self.is_full() => return Detail::Arguments,
            // Locks seem to leak on such paths, and would come in every combination.
            _ if is_unlikely && (self.is_crowded() || self.is_full()) => return Detail::Nothing,
            _ => {}
        }
        match self.by_thread.get(&(function, thread)).map_or(0, |count| count / self.share) {
            0 if self.is_full() => Detail::GlobalLocks,
            _ if self.is_full() => Detail::Nothing,
            shares if holds_inner_lock && shares < SHARES_BY_LOCKS / 2 => Detail::Arguments,
            0 => Detail::Constants,
            1..SHARES_BY_LOCKS => Detail::GlobalLocks,
            _ => Detail::Nothing,
        }
    }

    /// In an open program: a context that can stand in for an arrival, because that shows no rule anything new. It has
    /// no lock that was not held before, misses none that always was, and comes from no other kind of entry.
    pub fn stand_in(&mut self, arrival: &Arrival, next: ContextId) -> Option<ContextId> {
        let (env, input, entry) = (self.env, arrival.input, arrival.entry);
        let count = self.by_function[arrival.function.index()].by_key.len();
        let is_crowded = count >= self.allowance.crowded;
        if is_crowded && input.doubtful {
            return self.by_function[arrival.function.index()].first;
        }
        let steers = |arg: &&Term| matches!(arg.kind(), Kind::Int(_) | Kind::Function(_));
        let constants = input.args.iter().filter(steers).fold(0, |hash, arg| hash_of((hash, arg)));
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
            if !may_be_held_long || arrival.caller.is_none_or(is_near) {
                is_new |= self.by_function[arrival.function.index()].seen.insert((constants, Some(lock)));
            } else {
                is_new |= self.comes_closer(lock, arrival.function);
            }
        }
        (!is_new).then_some(first)
    }

    /// Far from its holder, a lock is followed along one shortest path to each thing that it may be held across.
    fn comes_closer(&mut self, lock: Lock, function: FuncId) -> bool {
        let distances = self.distances.get_or_insert_with(|| Distances::new(self.env, self.graph, self.summaries));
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
