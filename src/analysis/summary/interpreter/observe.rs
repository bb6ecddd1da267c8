//! Records what branches find out, for the analyses of order that run over the control-flow graph afterwards.

use super::Interpreter;
use super::state::State;
use crate::analysis::domain::facts::Facts;
use crate::analysis::domain::term::Term;
use crate::analysis::domain::values::Values;
use crate::analysis::summary::Observation;
use crate::ir::BlockId;

impl Interpreter<'_> {
    /// A bundle has taken the arm on which `condition` is among `values`.
    pub(super) fn observe(&mut self, from: BlockId, to: BlockId, state: &State, condition: &Term, values: &Values) {
        if !self.env.has_threads {
            return;
        }
        let mut learnt = Facts::default();
        learnt.assume(condition, values, 0);
        let (term, values) = match learnt.iter().next() {
            Some(fact) if fact.term.source().is_some_and(|address| self.is_private(state, address)) => {
                (Term::unknown(), Values::all())
            }
            // What the path knew of memory before may be stale.
            Some(fact) if fact.term.reads_memory() => (fact.term.clone(), fact.values.clone()),
            Some(fact) => (fact.term.clone(), state.facts.values(&fact.term)),
            None => (Term::unknown(), Values::all()),
        };
        let is_mixed = |known: &Observation| known.term != term;
        match self.found.observations.iter_mut().find(|known| known.to == Some(to)) {
            Some(known) if is_mixed(known) => known.values = Values::all(),
            Some(known) => known.values = known.values.union(&values),
            None => self.found.observations.push(Observation { from, to: Some(to), term, values }),
        }
    }

    pub(super) fn observe_result(&mut self, from: BlockId, state: &State, result: &Term) {
        if !self.env.has_threads {
            return;
        }
        let values = state.facts.values(result);
        match self.found.observations.first_mut() {
            Some(known) => {
                known.values = known.values.union(&values);
                if known.term != *result {
                    known.term = Term::unknown();
                }
            }
            None => self.found.observations.push(Observation { from, to: None, term: result.clone(), values }),
        }
    }
}
