//! Locks that travel with their object, as a page's or a buffer's do.
//!
//! Whoever has the object may release them, so a function need not be balanced. But a failing exit that has neither
//! returned, stored nor submitted the object drops its last name, and nobody is left to.

use super::Interpreter;
use super::state::State;
use crate::analysis::domain::lock_doubt::{LockDoubt, LockDoubts};
use crate::analysis::domain::qualifiers::Tracked;
use crate::analysis::domain::term::{Kind, Origin, Point, Term};
use crate::analysis::domain::values::Values;
use crate::analysis::summary::{Anomaly, AnomalyKind};
use crate::ir::FuncId;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Given {
    /// To code that may keep it.
    Submitted,
    Stored,
}

impl Interpreter<'_> {
    /// A semaphore may be a signal, so it counts only if it came locked with its object.
    fn travels(&self, tracked: &Tracked) -> bool {
        let Some(kind) = tracked.hold().map(|hold| self.env.kind(hold.kind)) else { return false };
        let Kind::Made(origin) = tracked.subject.root().kind() else { return false };
        let came_locked = matches!(origin, Origin::Result(at) | Origin::Inner(at, _) if *at == tracked.trail.point);
        kind.excludes && kind.sleeps && !kind.owned && (came_locked || !kind.paired)
    }

    pub(super) fn give(&self, state: &mut State, pointer: &Term, how: Given) {
        for tracked in &state.qualifiers.0 {
            let entry: (Point, Given) = (tracked.trail.point, how);
            if tracked.subject.root() == pointer.root() && self.travels(tracked) && !state.given.contains(&entry) {
                state.given.push(entry);
            }
        }
    }

    /// Notes the arguments that a callee may keep. `None` is a callee behind a pointer.
    pub(super) fn submit(&mut self, state: &mut State, callee: Option<FuncId>, args: &[Term]) {
        for (index, arg) in (0..).zip(args) {
            let root = arg.root().kind();
            if matches!(root, Kind::Param(_) | Kind::Made(_)) && callee.is_none_or(|it| self.may_keep(it, index)) {
                match root {
                    Kind::Param(own) => self.summary.submits.insert(*own),
                    _ => self.give(state, arg, Given::Submitted),
                }
            }
        }
    }

    fn may_keep(&self, callee: FuncId, index: u32) -> bool {
        if let Some(model) = self.env.model_of(callee) {
            let accesses = [&model.reads, &model.writes, &model.reads_atomically, &model.writes_atomically];
            let locks = !(model.acquires.is_empty() && model.releases.is_empty());
            return !(locks || model.logs || model.pure || accesses.iter().any(|paths| !paths.is_empty()));
        }
        // A header's helpers set flags and drop references.
        if self.env.program.function(callee).in_header && self.env.body(callee).is_some() {
            return false;
        }
        let Some(summary) = (self.callees)(callee).filter(|_| self.env.body(callee).is_some()) else { return true };
        summary.submits.contains(index) || summary.outcomes.iter().any(|outcome| outcome.escaped.contains(index))
    }

    /// Reports the travelling locks that an exit leaves behind, and takes them out of the summary.
    pub(super) fn abandon(&mut self, state: &mut State, result: &Term) {
        let (values, ty) = (state.facts.values(result), self.env.signature(self.function).0);
        let fails = match ty.is_some_and(|ty| self.env.is_pointer(ty)) {
            true => !values.overlaps(&Values::valid_pointer()),
            false => self.env.conventions().error_codes && values.overlaps(&Values::negative()) && !values.contains(0),
        };
        if !fails {
            return;
        }
        for tracked in std::mem::take(&mut state.qualifiers.0) {
            let is_given = |how: Given| state.given.contains(&(tracked.trail.point, how));
            let is_kept = |(address, value): &(Term, Term)| {
                matches!(address.root().kind(), Kind::Param(_)) && value.root() == tracked.subject.root()
            };
            if !self.travels(&tracked) || is_given(Given::Stored) || state.stored.iter().any(is_kept) {
                state.qualifiers.0.push(tracked);
                continue;
            }
            let mut doubts = LockDoubts::from(LockDoubt::Travels);
            doubts.insert_if(is_given(Given::Submitted), LockDoubt::LentObject);
            doubts.insert_if(state.doubtful, LockDoubt::UnlikelyPath);
            doubts.insert_if(state.skipped_release, LockDoubt::SkippedRelease);
            doubts.insert_if(tracked.unsure, LockDoubt::GuessedHold);
            if is_given(Given::Submitted) {
                state.qualifiers.0.push(tracked.clone());
            }
            self.found.anomalies.push(Anomaly {
                kind: AnomalyKind::Abandoned,
                tracked,
                other: None,
                loc: self.loc,
                route: state.route.clone(),
                guard: state.facts.filtered(Term::is_of_params),
                fails: !ty.is_some_and(|ty| self.env.is_pointer(ty)),
                doubts,
            });
        }
    }
}
