//! The signs of a race that only programs and libraries have.

use super::habits::LockHabits;
use super::signs::{Sign, Signs};
use crate::analysis::Analysis;
use crate::analysis::context::{At, ContextId};
use crate::analysis::domain::term::Kind;
use crate::analysis::env::Class;
use crate::analysis::race::accesses::Access;
use crate::analysis::summary::Outcome;
use crate::ir::FuncId;
use crate::model::Runs;
use rustc_hash::{FxHashMap, FxHashSet};

/// `guard` is the class of lock that the location has elsewhere.
pub fn signs(analysis: &Analysis, habits: &LockHabits, access: &Access, other: &Access, guard: Option<Class>) -> Signs {
    let mut signs = Signs::NONE;
    if analysis.env.is_kernel() {
        return signs;
    }
    let omitted = guard.filter(|class| access.kind.lockset.position(*class).is_none());
    signs.insert_if(
        omitted.is_some_and(|class| is_skipped_by_setting(analysis, habits, access, class)),
        Sign::OptionalLock,
    );
    if !analysis.env.is_open() {
        return signs;
    }
    let is_call = |side: &Access| !analysis.is_forked(side.kind.moment.task);
    let is_own_thread = |side: &Access| {
        let thread = &analysis.contexts.threads[side.kind.moment.task as usize];
        !is_call(side) && !thread.assumed && thread.runs == Runs::Alongside
    };
    let is_against_thread = (is_call(access) && is_own_thread(other)) || (is_call(other) && is_own_thread(access));
    signs.insert_if(is_against_thread, Sign::AgainstOwnThread);
    // A buffer, a seed or a flag that one function keeps for itself. Set-up code has no handle, and is called first.
    let is_hidden = |side: &Access| names_global(analysis, side) && has_handle(analysis, side);
    let is_own_state = access.function == other.function && is_hidden(access) && is_hidden(other);
    signs.insert_if(is_own_state, Sign::SharedByAllHandles);
    signs
}

fn names_global(analysis: &Analysis, access: &Access) -> bool {
    access.address(analysis).is_some_and(|address| matches!(address.root().kind(), Kind::Global(_)))
}

/// Whether the call from outside that leads to an access is about an object.
fn has_handle(analysis: &Analysis, access: &Access) -> bool {
    let env = &analysis.env;
    let entry = &analysis.entries[analysis.contexts.get(access.at.context).entry as usize];
    let first = env.signature(entry.function).1.first();
    first.and_then(|ty| env.pointee(*ty)).is_some_and(|ty| env.record_of(ty).is_some())
}

/// By class: the wrappers that take the lock or not, by what they read in memory.
pub fn optional_takers(analysis: &Analysis) -> FxHashMap<Class, FxHashSet<FuncId>> {
    let mut takers: FxHashMap<Class, FxHashSet<FuncId>> = FxHashMap::default();
    for (function, summary) in analysis.env.program.function_ids().zip(&analysis.summaries) {
        for with in &summary.outcomes {
            let is_alternative = |without: &Outcome| {
                without.changes.0.is_empty()
                    && without.returns.overlaps(&with.returns)
                    && with.guard.contradictions(&without.guard).any(|fact| fact.term.reads_memory())
            };
            let taken =
                with.changes.held().filter(|(_, hold)| !hold.tried && summary.outcomes.iter().any(is_alternative));
            for class in taken.filter_map(|(lock, _)| analysis.classes.of(&analysis.env, &lock.subject)) {
                takers.entry(class).or_default().insert(function);
            }
        }
    }
    takers
}

/// Whether a function on the way has called such a wrapper.
fn is_skipped_by_setting(analysis: &Analysis, habits: &LockHabits, access: &Access, class: Class) -> bool {
    let Some(wrappers) = habits.optional_takers.get(&class) else { return false };
    let is_optional = |callee: ContextId| wrappers.contains(&analysis.contexts.get(callee).function);
    analysis.contexts.path_to(access.at).into_iter().any(|step| {
        let point = analysis.contexts.event(&analysis.summaries, step).point;
        analysis.contexts.get(step.context).calls.iter().any(|edge| {
            let call = analysis.contexts.event(&analysis.summaries, At { event: edge.event, ..step });
            !edge.spawns && call.point < point && is_optional(edge.callee)
        })
    })
}
