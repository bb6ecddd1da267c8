//! Tries to make a formula true by changing one unknown at a time (Niemetz, Preiner and Biere's propagation-based local
//! search).
//!
//! Most paths can run, and values that show so are found here in a hundredth of the time that Z3 needs to start. A
//! failed trial shows nothing: only Z3 refutes.

use super::formula::{Arithmetic, Formula, Id, Node};
use crate::analysis::domain::term::hash_of;
use std::collections::BTreeSet;

/// A trial gives up after visiting this many nodes for each that the goal has, or this many in all.
const VISITS_PER_NODE: usize = 60;
const MAX_VISITS: usize = 300_000;

struct Trial<'f> {
    formula: &'f Formula,
    /// By id. A truth value is 0 or 1.
    values: Vec<i64>,
    /// By id: the parts of the goal that are made of it.
    users: Vec<Vec<Id>>,
    visits: usize,
}

/// The value of each test on a path that makes `goal` true, if one is found.
pub fn satisfy(formula: &Formula, goal: Id, tests: &[Id]) -> Option<Vec<bool>> {
    let parts = formula.parts(&[goal]);
    let count = tests.iter().fold(goal, |last, test| last.max(*test)).index() + 1;
    let mut trial = Trial { formula, values: vec![0; count], users: vec![Vec::new(); count], visits: 0 };
    for &part in &parts {
        formula.node(part).operands().for_each(|operand| trial.users[operand.index()].push(part));
        trial.update(part);
    }
    while trial.value(goal) == 0 {
        if trial.visits > MAX_VISITS.min(VISITS_PER_NODE * parts.len()) {
            return None;
        }
        trial.steer(goal);
    }
    for part in formula.parts(tests) {
        trial.update(part);
    }
    Some(tests.iter().map(|test| trial.value(*test) != 0).collect())
}

impl Trial<'_> {
    fn value(&self, id: Id) -> i64 {
        self.values[id.index()]
    }

    /// Works a node out from its operands. True if it has changed.
    fn update(&mut self, id: Id) -> bool {
        let value = match self.formula.node(id) {
            Node::Free(_) | Node::Choice(_) => return false,
            Node::Truth(truth) => truth.into(),
            Node::Int(value) => value,
            Node::Arithmetic(op, a, b) => op.compute(self.value(a), self.value(b)),
            Node::Narrow(a, width) => width.wrap(self.value(a)),
            Node::Equal(a, b) => (self.value(a) == self.value(b)).into(),
            Node::Less(a, b) => (self.value(a) < self.value(b)).into(),
            Node::UnsignedLess(a, b) => ((self.value(a) as u64) < self.value(b) as u64).into(),
            Node::Not(a) => 1 - self.value(a),
            Node::And(a, b) => self.value(a) & self.value(b),
            Node::If(test, then, otherwise) => self.value(if self.value(test) != 0 { then } else { otherwise }),
        };
        std::mem::replace(&mut self.values[id.index()], value) != value
    }

    /// Goes down from the goal to one unknown that is to blame, and changes that.
    fn steer(&mut self, goal: Id) {
        let (mut id, mut wanted) = (goal, 1);
        while let Some(next) = self.blame(id, wanted) {
            (id, wanted) = next;
        }
        if !matches!(self.formula.node(id), Node::Free(_) | Node::Choice(_)) {
            return;
        }
        self.values[id.index()] = wanted;
        let mut stale: BTreeSet<Id> = self.users[id.index()].iter().copied().collect();
        while let Some(user) = stale.pop_first() {
            self.visits += 1;
            if self.update(user) {
                stale.extend(&self.users[user.index()]);
            }
        }
    }

    /// An operand, and the value that it needs for the node to have the wanted one.
    fn blame(&mut self, id: Id, wanted: i64) -> Option<(Id, i64)> {
        self.visits += 1;
        // Varies the choices, and is the same in every run.
        let dice = hash_of(self.visits);
        let pick = |a: Id, b: Id| {
            let takes_first = self.formula.as_int(b).is_some() || (self.formula.as_int(a).is_none() && dice & 1 == 0);
            if takes_first { (a, b) } else { (b, a) }
        };
        let margin = [0, 0, 1, (dice >> 8) as i64 % 256][(dice >> 1) as usize % 4];
        Some(match self.formula.node(id) {
            Node::Truth(_) | Node::Int(_) | Node::Free(_) | Node::Choice(_) => return None,
            Node::Not(a) => (a, 1 - wanted),
            Node::Narrow(a, _) => (a, wanted),
            Node::And(a, b) => {
                let (first, second) = pick(a, b);
                (if self.value(first) == wanted { second } else { first }, wanted)
            }
            Node::Equal(a, b) => {
                let (changed, kept) = pick(a, b);
                let other = match (wanted, dice & 8) {
                    (1, _) => self.value(kept),
                    (_, 0) => self.value(kept).wrapping_add(1 + margin),
                    // Also differs under any mask.
                    _ => !self.value(kept),
                };
                (changed, other)
            }
            Node::Less(a, b) | Node::UnsignedLess(a, b) => {
                let (changed, kept) = pick(a, b);
                let gap = if wanted == 1 { 1 + margin } else { -margin };
                (changed, self.value(kept).wrapping_add(if changed == a { -gap } else { gap }))
            }
            Node::If(test, then, otherwise) => {
                let (taken, other) = if self.value(test) != 0 { (then, otherwise) } else { (otherwise, then) };
                let turns = self.formula.as_int(taken).is_some() || dice & 3 == 0;
                if turns || (self.value(other) == wanted && dice & 4 == 0) {
                    (test, 1 - self.value(test))
                } else {
                    (taken, wanted)
                }
            }
            Node::Arithmetic(op, a, b) => {
                let (changed, kept) = pick(a, b);
                (changed, inverse(op, wanted, self.value(changed), self.value(kept), changed == a))
            }
        })
    }
}

/// A value for one operand that brings the result to `wanted`, or near it.
fn inverse(op: Arithmetic, wanted: i64, own: i64, other: i64, is_left: bool) -> i64 {
    match op {
        Arithmetic::Add => wanted.wrapping_sub(other),
        Arithmetic::Sub if is_left => wanted.wrapping_add(other),
        Arithmetic::Sub => other.wrapping_sub(wanted),
        Arithmetic::Mul => wanted.checked_div(other).unwrap_or(1),
        Arithmetic::And if own & other == wanted & other => own | wanted,
        Arithmetic::And => (own & !other) | (wanted & other),
        Arithmetic::Or => wanted,
        Arithmetic::Xor => wanted ^ other,
        _ if !is_left => wanted.trailing_zeros().into(),
        Arithmetic::ShiftLeft => Arithmetic::ShiftRight.compute(wanted, other),
        Arithmetic::ShiftRight | Arithmetic::UnsignedShiftRight => Arithmetic::ShiftLeft.compute(wanted, other),
    }
}

#[cfg(test)]
mod tests {
    use super::super::formula::{Width, ZERO};
    use super::super::z3::{Answer, solve};
    use super::*;
    use proptest::prelude::*;

    #[test]
    fn finds_the_only_way_through_a_chain_of_tests() {
        let mut formula = Formula::new();
        let (x, y, mask) = (formula.free(), formula.free(), formula.int(8));
        let (is_small, flag) = (formula.within(x, 100, 102), formula.arithmetic(Arithmetic::And, y, mask));
        let (is_set, next) = (formula.is_nonzero(flag), formula.offset(x, 1));
        let chosen = formula.choose(is_set, next, ZERO);
        let is_last = formula.within(chosen, 103, 103);
        let goal = formula.and(is_small, is_last);
        let is_first = formula.within(x, 100, 100);
        assert_eq!(satisfy(&formula, goal, &[is_set, is_first]), Some(vec![true, false]));
    }

    proptest! {
        #![proptest_config(ProptestConfig { cases: 64, ..crate::analysis::testing::seeded() })]

        #[test]
        fn satisfies_nothing_that_the_solver_refutes(
            tests in prop::collection::vec((0usize..2, 0usize..4, -4i64..12, -4i64..12, any::<bool>()), 1..5),
        ) {
            let mut formula = Formula::new();
            let unknowns = [formula.free(), formula.free()];
            let mut all = Vec::new();
            for (unknown, op, operand, bound, signed) in tests {
                let op = [Arithmetic::Add, Arithmetic::And, Arithmetic::Or, Arithmetic::ShiftRight][op];
                let (operand, bound) = (formula.int(operand), formula.int(bound));
                let word = formula.arithmetic(op, unknowns[unknown], operand);
                let word = formula.narrow(word, Width { bits: 4, signed });
                all.push(if signed { formula.less(word, bound, true) } else { formula.equal(word, bound) });
            }
            let goal = formula.all(&all);
            prop_assert!(satisfy(&formula, goal, &[]).is_none() || solve(&formula, goal, &[]) != Answer::Unsatisfiable);
        }
    }
}
