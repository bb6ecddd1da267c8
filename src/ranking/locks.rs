//! The chance of a finding that is no data race, by the table `locks` of the weights.

use super::table::{self, Table, name};
use crate::analysis::domain::lock_doubt::{LockDoubt, LockDoubts, LockSign, LockSigns};
use crate::refute::Verdict;
use crate::report::{Confidence, Finding, Rule, Site};
use std::cmp::Reverse;
use std::ops::BitOr;
use std::sync::LazyLock;

/// The solver may choose any state of memory for each branch on a path, and the code may never bring that state about.
const SOME_BRANCHES: usize = 3;
const MANY_BRANCHES: usize = 2 * SOME_BRANCHES;
const A_MAZE: usize = 2 * MANY_BRANCHES;

/// What is known of one candidate.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct LockFeatures {
    pub doubts: LockDoubts,
    pub signs: LockSigns,
}

static WEIGHTS: LazyLock<Table> = LazyLock::new(|| Table::shipped("locks", LockDoubt::ALL, LockSign::ALL));

impl LockFeatures {
    pub fn doubt_if(&mut self, condition: bool, doubt: LockDoubt) {
        self.doubts.insert_if(condition, doubt);
    }

    pub fn sign_if(&mut self, condition: bool, sign: LockSign) {
        self.signs.insert_if(condition, sign);
    }

    fn log_odds(self) -> f64 {
        WEIGHTS.log_odds(self.doubts.iter().map(|it| it as usize), self.signs.iter().map(|it| it as usize))
    }

    /// A key that sorts the likeliest first.
    pub fn rank(self) -> Reverse<i64> {
        Reverse((self.log_odds() * 1000.0).round() as i64)
    }

    pub fn chance(self) -> f64 {
        table::chance(self.log_odds())
    }

    pub fn confidence(self) -> Confidence {
        WEIGHTS.band(self.chance())
    }

    /// Starts a finding that has this chance, and says why.
    pub fn finding(self, rule: Rule, subject: String, message: String, location: Site) -> Finding {
        let mut finding = crate::trace::finding(rule, self.confidence(), subject, message, location);
        finding.chance = self.chance();
        finding.reasons = self.doubts.iter().map(name).chain(self.signs.iter().map(name)).collect();
        finding.notes = self.doubts.iter().map(|doubt| doubt.sentence().to_owned()).collect();
        let signs: Vec<&str> = self.signs.iter().map(LockSign::sentence).collect();
        if !signs.is_empty() {
            finding.notes.push(format!("more likely, since {}", signs.join("; ")));
        }
        finding
    }
}

impl From<LockDoubts> for LockFeatures {
    fn from(doubts: LockDoubts) -> LockFeatures {
        LockFeatures { doubts, signs: LockSigns::NONE }
    }
}

impl From<LockDoubt> for LockFeatures {
    fn from(doubt: LockDoubt) -> LockFeatures {
        LockDoubts::from(doubt).into()
    }
}

impl From<LockSign> for LockFeatures {
    fn from(sign: LockSign) -> LockFeatures {
        LockFeatures { doubts: LockDoubts::NONE, signs: sign.into() }
    }
}

impl From<Verdict> for LockFeatures {
    fn from(verdict: Verdict) -> LockFeatures {
        match verdict {
            Verdict::Impossible | Verdict::Unlikely => LockDoubt::Refuted.into(),
            Verdict::Unchecked => LockDoubt::Unchecked.into(),
            Verdict::Undecided => LockDoubt::Undecided.into(),
            Verdict::Runs { branches: ..SOME_BRANCHES } => LockFeatures::default(),
            Verdict::Runs { branches: ..MANY_BRANCHES } => LockDoubt::SomeBranches.into(),
            Verdict::Runs { branches: ..A_MAZE } => LockDoubt::ManyBranches.into(),
            Verdict::Runs { .. } => LockDoubt::Maze.into(),
        }
    }
}

impl<T: Into<LockFeatures>> BitOr<T> for LockFeatures {
    type Output = LockFeatures;

    fn bitor(self, other: T) -> LockFeatures {
        let other = other.into();
        LockFeatures { doubts: self.doubts | other.doubts, signs: self.signs | other.signs }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The solver is asked only about what would be shown, which rests on this.
    #[test]
    fn no_doubt_raises_a_chance_and_no_sign_lowers_one() {
        assert!(WEIGHTS.doubts.iter().all(|weight| *weight <= 0.0));
        assert!(WEIGHTS.signs.iter().all(|weight| *weight >= 0.0));
    }

    #[test]
    fn a_refuted_path_is_low_whatever_speaks_for_it() {
        let refuted = LockSign::ALL.iter().fold(LockFeatures::from(Verdict::Unlikely), |all, sign| all | *sign);
        assert_eq!(refuted.confidence(), Confidence::Low);
    }
}
