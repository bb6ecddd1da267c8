//! Counts the locks of the watched class that a path holds. Where an operation may or may not be on one of them, the
//! solver chooses.

use super::{Encoder, State, assume};
use crate::analysis::domain::qualifiers::Tracked;
use crate::analysis::domain::term::Term;
use crate::analysis::env::{Class, Env, KindId};
use crate::analysis::summary::Summary;
use crate::ir::FuncId;
use crate::model::{FunctionModel, LockUse, Root};
use crate::refute::formula::{FALSE, Id, TRUE, Width, ZERO};

/// More nested locks of one class than this are not told apart.
const MAX_COUNT: i64 = 3;

impl Encoder<'_> {
    pub(super) fn class_of(&self, function: FuncId, lock: &LockUse, args: &[Id]) -> Option<Class> {
        let Some(path) = &lock.lock else { return self.env.class(&Term::named(&lock.kind)) };
        let params = self.env.signature(function).1;
        self.env.class(&self.env.resolve(path, |root| match *root {
            Root::Argument(index) => Some((self.name_of(args.get(index)?), params.get(index).copied())),
            _ => None,
        }))
    }

    fn name_of(&self, pointer: &Id) -> Term {
        self.names.get(pointer).cloned().unwrap_or_else(Term::unknown)
    }

    pub(super) fn is_watched_kind(&self, kind: KindId) -> bool {
        self.question.goal.lock().is_some_and(|watched| watched.kind == kind || watched.kind == Env::SOME_LOCK)
    }

    /// Whether an operation is on a watched lock. A pointer to a lock may lead to one of any class.
    fn is_watched(&mut self, kind: KindId, class: Option<Class>, is_pointer: bool) -> Id {
        let Some(watched) = self.question.goal.lock().filter(|_| self.is_watched_kind(kind)) else { return FALSE };
        let answer = match (class, watched.class) {
            (Some(class), Some(wanted)) if class == wanted => TRUE,
            (Some(_), Some(_)) if !is_pointer && !watched.is_pointer => FALSE,
            _ => self.formula.choice(),
        };
        self.has_counted |= answer != FALSE;
        answer
    }

    fn changed(&mut self, count: Id, happens: Id, by: i64) -> Id {
        if happens == FALSE {
            return count;
        }
        // A table of cases, and no sum, so that tests of the count fold to the conditions that decide it.
        let mut changed = self.formula.int(if by > 0 { MAX_COUNT } else { MAX_COUNT - 1 });
        for before in (0..MAX_COUNT).rev() {
            let (from, to) = (self.formula.int(before), self.formula.int((before + by).max(0)));
            let is_it = self.formula.equal(count, from);
            changed = self.formula.choose(is_it, to, changed);
        }
        self.formula.choose(happens, changed, count)
    }

    pub(super) fn count_modelled(
        &mut self,
        state: &mut State,
        function: FuncId,
        model: &FunctionModel,
        args: &[Id],
        succeeds: Id,
    ) {
        let releases = model.releases.iter().map(|lock| (lock, -1));
        for (lock, by) in releases.chain(model.acquires.iter().map(|lock| (lock, 1))) {
            // A wait takes its lock back whatever its result.
            let is_retaken = || model.releases.iter().any(|it| (&it.lock, &it.kind) == (&lock.lock, &lock.kind));
            let is_conditional = if by > 0 { !is_retaken() } else { model.conditional_release };
            let is_pointer = lock.lock.as_ref().is_some_and(|path| match path.root {
                Root::Argument(index) => args.get(index).is_some_and(|arg| self.name_of(arg).source().is_some()),
                _ => false,
            });
            let is_watched =
                self.is_watched(self.env.kind_id(&lock.kind), self.class_of(function, lock, args), is_pointer);
            let happens = self.formula.and(is_watched, if is_conditional { succeeds } else { TRUE });
            state.count = match lock.wholly {
                true => self.formula.choose(happens, ZERO, state.count),
                false => self.changed(state.count, happens, by),
            };
        }
    }

    /// A callee that is not followed ends in one of the ways that fit its result.
    pub(super) fn count_outcomes(&mut self, state: &mut State, summary: &Summary, args: &[Id], result: Id) {
        if !self.changes_watched(summary) {
            return;
        }
        let names: Vec<Term> = args.iter().map(|arg| self.name_of(arg)).collect();
        let (before, mut fits_any) = (state.count, FALSE);
        for (index, outcome) in summary.outcomes.iter().enumerate() {
            let mut count = before;
            for change in &outcome.changes.0 {
                let Some(kind) = change.kind() else { continue };
                let lock = change.subject.bind(&names);
                let mut happens = self.is_watched(kind, self.env.class(&lock), lock.source().is_some());
                if change.unsure {
                    let choice = self.formula.choice();
                    happens = self.formula.and(happens, choice);
                }
                count = self.changed(count, happens, if change.is_release() { -1 } else { 1 });
            }
            let is_chosen = if index == 0 { TRUE } else { self.formula.choice() };
            let (fits, is_passed) = (self.is_among(result, &outcome.returns), self.formula.not(is_chosen));
            let (fits, fits_earlier) = (self.formula.and(is_chosen, fits), self.formula.and(is_passed, fits_any));
            fits_any = self.formula.or(fits, fits_earlier);
            state.count = self.formula.choose(is_chosen, count, state.count);
        }
        assume(state, fits_any);
    }

    pub(super) fn changes_watched(&self, summary: &Summary) -> bool {
        let is_watched = |change: &Tracked| change.kind().is_some_and(|kind| self.is_watched_kind(kind));
        summary.outcomes.iter().flat_map(|outcome| &outcome.changes.0).any(is_watched)
    }

    /// Whether a call of a function can change the count.
    pub(super) fn may_count(&self, function: FuncId) -> bool {
        let Some(model) = self.env.model_of(function) else {
            return self.changes_watched(self.knowledge.analysis.summary(function));
        };
        model.acquires.iter().chain(&model.releases).any(|lock| self.is_watched_kind(self.env.kind_id(&lock.kind)))
    }

    /// A function that may be called, through a pointer.
    pub(super) fn count_perhaps(&mut self, state: &mut State, function: FuncId) {
        if self.may_count(function) {
            self.count_anything(state);
        }
    }

    pub(super) fn count_anything(&mut self, state: &mut State) {
        let count = self.formula.free();
        state.count = self.formula.narrow(count, Width { bits: 2, signed: false });
    }
}
