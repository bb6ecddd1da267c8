//! What the way in which a thread is created says about its several runs, where nothing is proved.

use super::code::Code;
use crate::analysis::context::{At, ContextId, ThreadId};
use crate::analysis::domain::term::{Kind, Origin, Term};
use crate::analysis::summary::EventKind;
use crate::model::Runs;
use fixedbitset::FixedBitSet;
use rustc_hash::{FxHashMap, FxHashSet};

#[derive(Default)]
pub struct Repetition {
    /// Threads whose argument seems to be another object for each run.
    with_own_argument: FixedBitSet,
    /// By thread that seems to run once at a time: what it shares with the other creations of that thread.
    sole: FxHashMap<ThreadId, u64>,
}

/// A creation, seen from outside the wrappers that only pass it on.
struct Creation {
    at: At,
    argument: Option<Term>,
    handle: Option<Term>,
}

impl Repetition {
    pub fn new(code: Code) -> Repetition {
        let mut joined = FxHashSet::default();
        for (at, event, _) in code.events() {
            if let EventKind::Join { handle } = &event.kind {
                joined.extend(code.contexts.get(at.context).bind(handle).source().map(Term::spelling));
            }
        }
        let mut callers = vec![0; code.contexts.all.len()];
        for context in &code.contexts.all {
            let calls = context
                .calls
                .iter()
                .map(|edge| (edge.callee, &code.summaries[context.function.index()].events[edge.event as usize]));
            let distinct: FxHashSet<_> = calls.map(|(callee, event)| (callee, event.point)).collect();
            distinct.into_iter().for_each(|(callee, _)| callers[callee as usize] += 1);
        }
        let mut found = Repetition::default();
        for (id, thread) in (0..).zip(&code.contexts.threads) {
            let Some(creation) = thread.forks.first().and_then(|fork| Creation::new(code, *fork)) else { continue };
            if creation.has_own_argument(code) {
                found.with_own_argument.grow_and_insert(id as usize);
            }
            let is_in_loop = is_in_loop(code, creation.at);
            let variable = creation.handle.as_ref().filter(|it| it.is_closed() && !has_index(it)).map(Term::spelling);
            // Whoever keeps one handle and joins it expects one thread.
            if let Some(variable) = variable.filter(|it| joined.contains(it) && !is_in_loop) {
                found.sole.insert(id, variable);
            } else if creation.argument.as_ref().is_none_or(Term::is_closed) && is_reached_once(code, id, &callers) {
                found.sole.insert(id, id.into());
            }
        }
        found
    }

    pub fn has_own_argument(&self, thread: ThreadId) -> bool {
        self.with_own_argument.contains(thread as usize)
    }

    /// Whether the two are one thread that the code seems to have one run of at a time.
    pub fn are_one_run(&self, first: ThreadId, second: ThreadId) -> bool {
        self.sole.get(&first).is_some_and(|own| self.sole.get(&second) == Some(own))
    }
}

impl Creation {
    fn new(code: Code, fork: At) -> Option<Creation> {
        let EventKind::Fork { function, args, handle } = &code.event(fork).kind else { return None };
        let mut creation = Creation { at: fork, argument: args.first().cloned(), handle: handle.clone() };
        let mut routine = function.clone();
        while routine.has_param()
            && !is_in_loop(code, creation.at)
            && let Some(call) = code.contexts.get(creation.at.context).caller
            && let EventKind::Call { args, .. } = &code.event(call).kind
        {
            routine = routine.bind(args);
            let bind = |term: Term| term.bind(args);
            creation = Creation { at: call, argument: creation.argument.map(bind), handle: creation.handle.map(bind) };
        }
        Some(creation)
    }

    /// The argument is made in the same round, or the thread's one handle is kept in it.
    fn has_own_argument(&self, code: Code) -> bool {
        let Some(argument) = &self.argument else { return false };
        let flow = code.flow(self.at.context);
        let round = flow.loops_around(code.event(self.at).point).next();
        if let Kind::Made(Origin::Heap(point) | Origin::Result(point)) = argument.root().kind() {
            return round.is_none_or(|(_, it)| it.blocks[flow.block_at(*point).index()]);
        }
        let Some(handle) = &self.handle else { return false };
        let mut members = handle.ancestors().take_while(|step| matches!(step.kind(), Kind::Field(..)));
        let holds_handle = members.any(|member| member.parent().map(Term::spelling) == Some(argument.spelling()));
        let varies = argument.any(&mut |part| matches!(part.kind(), Kind::Made(Origin::Merge(..))));
        holds_handle && (round.is_none() || varies)
    }
}

fn is_in_loop(code: Code, at: At) -> bool {
    code.flow(at.context).loops_around(code.event(at).point).next().is_some()
}

fn has_index(address: &Term) -> bool {
    address.any(&mut |part| matches!(part.kind(), Kind::Index(..)))
}

/// Whether a thread starts once for each call that comes from outside the code.
fn is_reached_once(code: Code, thread: ThreadId, callers: &[usize]) -> bool {
    let mut thread = &code.contexts.threads[thread as usize];
    while let Some(&fork) = thread.forks.first().filter(|_| !thread.assumed && thread.runs == Runs::Alongside) {
        let is_one_way = |id: ContextId| callers[id as usize] <= 1;
        let path = code.contexts.path_to(fork);
        if !is_one_way(thread.root) || path.iter().any(|at| is_in_loop(code, *at) || !is_one_way(at.context)) {
            return false;
        }
        thread = &code.contexts.threads[code.thread(fork.context) as usize];
    }
    true
}
