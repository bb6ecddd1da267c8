//! Follows locks that a program builds from atomics.

use super::Interpreter;
use super::calls::States;
use super::state::State;
use crate::analysis::domain::qualifiers::{Hold, Qualifier};
use crate::analysis::domain::term::{Origin, Term};
use crate::analysis::domain::values::Values;
use crate::analysis::env::Env;
use crate::analysis::summary::{EventKind, Outcome};
use crate::ir::{AccessMode, Expr, Lval};

impl Interpreter<'_> {
    /// A swap that finds zero and leaves something else takes the lock, and a store of zero gives it back.
    pub(super) fn assign_lock(&mut self, mut state: State, target: &Lval, value: &Expr) -> States {
        let lock = self.address(&mut state, target);
        let stored = self.value(&mut state, value);
        let stored = state.facts.values(&stored);
        let mut states = States::new();
        if target.mode == AccessMode::Swap && !stored.contains(0) {
            let mut won = state.clone();
            let can_win = won.facts.assume(&lock.clone().load(), &Values::one(0), 0);
            let can_lose = state.facts.assume(&lock.clone().load(), &Values::nonzero(), 0);
            // What the swap has found is no longer a matter of memory, which other threads change.
            let taken = Term::made(Origin::Inner(self.point, 0));
            for (side, found) in [(&mut won, Term::int(0)), (&mut state, taken.clone())] {
                side.locals.iter_mut().for_each(|(_, value)| *value = value.replace(&lock.clone().load(), &found));
            }
            state.facts.assume(&taken, &Values::nonzero(), 0);
            if can_win {
                self.assign(&mut won, target, value);
                let hold = Hold { tried: true, ..Hold::exclusive(Env::ATOMIC) };
                self.change(&mut won, self.track(&lock, Qualifier::Held { hold, depth: 1 }, None));
                states.push(forgetting(won, &lock));
            }
            if !can_lose {
                return states;
            }
        } else {
            let is_held = state.qualifiers.held().any(|(held, _)| held.subject.spelling() == lock.spelling());
            // A plain store of zero by a thread that has not taken it is its initialisation.
            if is_held || (target.mode.is_atomic() && !self.is_private(&state, &lock)) {
                if !is_held {
                    self.emit(&state, EventKind::Release { lock: lock.clone(), kind: Env::ATOMIC });
                }
                self.change(&mut state, self.track(&lock, Qualifier::Released(Env::ATOMIC), None));
            }
        }
        self.assign(&mut state, target, value);
        states.push(forgetting(state, &lock));
        states
    }
}

/// Whether a function gets such a lock does not depend on what its caller has seen in memory.
pub(super) fn forget_lock_words(exits: &mut [Outcome]) {
    if exits.iter().flat_map(|exit| &exit.changes.0).any(|change| change.kind() == Some(Env::ATOMIC)) {
        exits.iter_mut().for_each(|exit| exit.guard.retain(|fact| !fact.term.reads_memory()));
    }
}

/// Other threads change a lock's word at any time.
fn forgetting(mut state: State, lock: &Term) -> State {
    state.facts.forget_within(&lock.clone().load());
    state
}
