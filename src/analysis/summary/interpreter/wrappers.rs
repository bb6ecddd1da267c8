//! What the calls of a program's own locking functions say about their callers.

use super::Interpreter;
use super::calls::Call;
use super::state::State;
use crate::analysis::domain::qualifiers::Qualifier;
use crate::analysis::domain::term::Term;
use crate::analysis::summary::{EventKind, Outcome, Summary};

impl Interpreter<'_> {
    /// A caller that ignores a wrapper's result takes a rare failure to lock for a success, as with the lock itself.
    pub(super) fn expected_outcomes<'s>(&self, summary: &'s Summary, call: &Call) -> &'s [Outcome] {
        let is_failure = |outcome: &Outcome| outcome.doubtful && outcome.changes.0.is_empty();
        let is_success = |outcome: &Outcome| !outcome.doubtful && outcome.changes.held().next().is_some();
        let outcomes = summary.outcomes.as_slice();
        if call.result.is_none()
            && !self.env.is_kernel()
            && let Some(success) = outcomes.iter().position(is_success)
            && outcomes.iter().enumerate().all(|(index, outcome)| index == success || is_failure(outcome))
        {
            return &outcomes[success..=success];
        }
        outcomes
    }

    /// A function whose callee takes a global lock is not called with that lock, just as if it took it itself.
    pub(super) fn note_sections(&mut self, state: &State, callee: &Summary) {
        if !self.tracks || self.env.is_kernel() || callee.pairings.is_empty() || callee.changes_qualifiers() {
            return;
        }
        for event in &callee.events {
            let EventKind::Acquire { lock, hold } = &event.kind else { continue };
            let (kind, before) = (self.env.kind(hold.kind), &callee.snapshots[event.snapshot as usize]);
            let excludes_caller = kind.owned && !(kind.recursive || hold.tried || hold.shared);
            let is_unconditional = before.guard.is_empty() && before.changes.0.is_empty();
            let is_untouched = state.qualifiers.0.iter().all(|tracked| tracked.subject != *lock);
            if lock.is_variable() && lock.is_closed() && excludes_caller && is_unconditional && is_untouched {
                let taken = self.track(lock, Qualifier::Held { hold: *hold, depth: 1 }, None);
                self.found.acquisitions.push((taken, state.facts.filtered(Term::is_of_params)));
            }
        }
    }
}
