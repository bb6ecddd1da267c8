//! Decides when two calls share a context, which bounds the work per function.

use super::{ContextId, Input};
use crate::analysis::domain::qualifiers::Tracked;
use crate::analysis::domain::term::{Kind, hash_of};
use crate::analysis::env::Env;
use crate::analysis::summary::Progress;
use rustc_hash::{FxHashMap, FxHashSet};

/// In an open program, a function gets this many contexts freely, and more only for something new.
const FREE_CONTEXTS: usize = 4;
/// Beyond this many, entries that run alike are not told apart, nor are doubtful paths followed.
const CROWDED: usize = 12;
const MAX_CONTEXTS: usize = 400;

/// The contexts of one function.
#[derive(Default)]
pub struct Budget {
    pub by_key: FxHashMap<u64, ContextId>,
    /// By setting: a context, and the locks that all of that setting's contexts hold.
    settings: FxHashMap<u64, (ContextId, Vec<u64>)>,
    /// Each lock together with constant arguments that it has been held with.
    held: FxHashSet<u64>,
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

impl Budget {
    /// A context that can stand in for `input`, because `input` shows no rule anything new: no lock
    /// that was not held before, none missing that always was, and no other kind of entry.
    /// `alike` is equal for entries of one context and phase.
    pub fn stand_in(&mut self, env: &Env, input: &Input, alike: u64, next: ContextId) -> Option<ContextId> {
        let steering =
            |arg: &&crate::analysis::domain::term::Term| matches!(arg.kind(), Kind::Int(_) | Kind::Function(_));
        let constants = input.args.iter().filter(steering).fold(0, |hash, arg| hash_of((hash, arg)));
        let lock = |tracked: &Tracked| hash_of((env.class(&tracked.subject), tracked.hold().map(|hold| hold.shared)));
        let locks: Vec<u64> = input.qualifiers.0.iter().map(lock).collect();
        let unshared = input.stages != Default::default();
        let is_crowded = self.by_key.len() >= CROWDED;
        let (runner, progress) = if is_crowded {
            (alike, Progress { pinned: false, signalled: false, ..input.progress })
        } else {
            (input.thread.into(), input.progress)
        };
        let setting = hash_of((runner, constants, unshared, progress, input.doubtful));
        if is_crowded && input.doubtful {
            return self.by_key.values().min().copied();
        }
        if self.by_key.len() >= MAX_CONTEXTS {
            return self.settings.get(&setting).map(|(id, _)| *id).or(self.by_key.values().min().copied());
        }
        let (first, always) = self.settings.entry(setting).or_insert((next, locks.clone()));
        let before = always.len();
        always.retain(|lock| locks.contains(lock));
        let mut is_new = *first == next || always.len() < before || self.by_key.len() < FREE_CONTEXTS;
        locks.iter().for_each(|lock| is_new |= self.held.insert(hash_of((lock, constants, input.doubtful))));
        (!is_new).then_some(*first)
    }

    pub fn is_spent(&self) -> bool {
        self.by_key.len() >= MAX_CONTEXTS
    }
}
