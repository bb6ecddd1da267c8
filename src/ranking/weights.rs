//! The chance of a data race.

use super::signs::{Sign, Signs};
use super::table::{self, Table, name};
use crate::analysis::domain::doubt::{Doubt, Doubts};
use crate::report::Confidence;
use std::sync::LazyLock;

const SIGNS_TOLD: usize = 4;

/// What is known of one pair of accesses.
#[derive(Clone, Copy, Debug, Default)]
pub struct Features {
    pub doubts: Doubts,
    pub signs: Signs,
}

/// For threads that the code itself starts, and for entries that are assumed to run at once.
static WEIGHTS: LazyLock<[Table; 2]> =
    LazyLock::new(|| ["threads", "entries"].map(|table| Table::shipped(table, Doubt::ALL, Sign::ALL)));

impl Features {
    fn weights(self) -> &'static Table {
        &WEIGHTS[usize::from(self.doubts.contains(Doubt::OutsideCallers))]
    }

    pub fn log_odds(self) -> f64 {
        self.weights().log_odds(self.doubts.iter().map(|it| it as usize), self.signs.iter().map(|it| it as usize))
    }

    pub fn chance(self) -> f64 {
        table::chance(self.log_odds())
    }

    pub fn confidence(self) -> Confidence {
        self.weights().band(self.chance())
    }

    pub fn names(self) -> Vec<String> {
        self.doubts.iter().map(name).chain(self.signs.iter().map(name)).collect()
    }

    /// Every doubt, and the weightiest signs for and against.
    pub fn sentences(self) -> Vec<String> {
        let mut sentences: Vec<String> = self.doubts.iter().map(|doubt| doubt.sentence().to_owned()).collect();
        for (lead, side) in [("more likely, since", 1.0), ("less likely, since", -1.0)] {
            let weight = |sign: &Sign| self.weights().signs[*sign as usize] * side;
            let mut counting: Vec<Sign> = self.signs.iter().filter(|sign| weight(sign) > 0.0).collect();
            counting.sort_by(|a, b| weight(b).total_cmp(&weight(a)));
            let reasons: Vec<&str> = counting.into_iter().take(SIGNS_TOLD).map(Sign::sentence).collect();
            if !reasons.is_empty() {
                sentences.push(format!("{lead} {}", reasons.join("; ")));
            }
        }
        sentences
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_doubt_makes_a_race_likelier() {
        for weights in WEIGHTS.iter() {
            assert!(weights.doubts.iter().all(|weight| *weight <= 0.0));
        }
    }
}
