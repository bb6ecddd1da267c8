//! What the calls of a program's own locking functions say about their callers.

use super::Interpreter;
use super::calls::Call;
use super::state::State;
use crate::analysis::domain::qualifiers::Qualifier;
use crate::analysis::domain::term::Term;
use crate::analysis::summary::{EventKind, Outcome, Summary};
use smallvec::SmallVec;

impl Interpreter<'_> {
    /// A caller that ignores a wrapper's result takes a rare failure to lock for a success, as with the lock itself.
    pub(super) fn expected_outcomes<'s>(&self, summary: &'s Summary, call: &Call) -> SmallVec<[&'s Outcome; 2]> {
        // The way in which it reports the failure may change the state of a stream.
        let is_failure = |it: &Outcome| it.doubtful && it.changes.0.iter().all(|tracked| tracked.kind().is_none());
        let is_success = |it: &Outcome| !it.doubtful && it.changes.held().next().is_some();
        let outcomes = &summary.outcomes;
        let succeeds = call.result.is_none()
            && !self.env.is_kernel()
            && outcomes.iter().any(is_success)
            && outcomes.iter().all(|outcome| is_success(outcome) || is_failure(outcome));
        outcomes.iter().filter(|outcome| !succeeds || is_success(outcome)).collect()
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
