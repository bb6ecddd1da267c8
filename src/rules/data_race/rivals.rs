//! In the kernel: whether there is reason to think that two accesses run at once.
//!
//! Any two entry points may, but drivers keep many apart without a lock: by a state, or by handing an object on.

use crate::analysis::race::guards::{Exposure, Variant};
use crate::model::Phase;
use crate::scope::Scope;

/// The guarded side is at most this many calls from its entry point.
const MAX_CALLS: usize = 3;

pub fn are_rivals(scope: &Scope, open: &Variant, guarded: &Variant) -> bool {
    let contexts = &scope.analysis.contexts;
    let (mine, theirs) = (scope.tracer.entry(open.at.context), scope.tracer.entry(guarded.at.context));
    let is_one_table = mine.is_serial() && theirs.is_serial() && mine.object.is_some() && mine.object == theirs.object;
    let outward = |variant: &Variant| std::iter::successors(Some(variant.at), |at| contexts.get(at.context).caller);
    let has_stopped_handlers = |variant: &Variant| {
        outward(variant).any(|at| {
            contexts.get(at.context).view(scope.tracer.event(at)).is_some_and(|view| view.progress.deactivated)
        })
    };
    guarded.exposure <= Exposure::Exported
        && theirs.phase == Phase::Running
        && contexts.get(guarded.at.context).guesses == 0
        && !is_one_table
        && !(mine.is_triggered() && theirs.is_triggered())
        && outward(guarded).nth(MAX_CALLS + 1).is_none()
        && !(mine.is_triggered() && has_stopped_handlers(guarded))
        && !(theirs.is_triggered() && has_stopped_handlers(open))
}
