//! Turns features into a chance, with the weights that `eval/fit-weights` writes.

use super::signs::{Sign, Signs};
use crate::analysis::domain::doubt::{Doubt, Doubts};
use crate::report::Confidence;
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use std::sync::LazyLock;

/// What is known of one pair of accesses.
#[derive(Clone, Copy, Debug, Default)]
pub struct Features {
    pub doubts: Doubts,
    pub signs: Signs,
}

#[derive(Deserialize)]
struct File {
    threads: Table,
    entries: Table,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Table {
    bias: f64,
    /// The least chances of the bands.
    medium: f64,
    high: f64,
    doubts: BTreeMap<Doubt, f64>,
    signs: BTreeMap<Sign, f64>,
}

/// A table, indexed by feature.
struct Weights {
    bias: f64,
    bands: [(f64, Confidence); 2],
    doubts: Vec<f64>,
    signs: Vec<f64>,
}

impl From<Table> for Weights {
    fn from(table: Table) -> Weights {
        Weights {
            bias: table.bias,
            bands: [(table.high, Confidence::High), (table.medium, Confidence::Medium)],
            doubts: Doubt::ALL.iter().map(|doubt| table.doubts.get(doubt).copied().unwrap_or(0.0)).collect(),
            signs: Sign::ALL.iter().map(|sign| table.signs.get(sign).copied().unwrap_or(0.0)).collect(),
        }
    }
}

/// For threads that the code itself starts, and for entries that are assumed to run at once.
static WEIGHTS: LazyLock<[Weights; 2]> = LazyLock::new(|| {
    let file: File = toml::from_str(include_str!("weights.toml")).expect("the shipped weights are tested");
    [file.threads.into(), file.entries.into()]
});

impl Features {
    fn weights(self) -> &'static Weights {
        &WEIGHTS[usize::from(self.doubts.contains(Doubt::OutsideCallers))]
    }

    pub fn log_odds(self) -> f64 {
        let weights = self.weights();
        let doubts: f64 = self.doubts.iter().map(|doubt| weights.doubts[doubt as usize]).sum();
        weights.bias + doubts + self.signs.iter().map(|sign| weights.signs[sign as usize]).sum::<f64>()
    }

    /// Rounded, so that reports are the same on every machine.
    pub fn chance(self) -> f64 {
        (1000.0 / (1.0 + (-self.log_odds()).exp())).round() / 1000.0
    }

    pub fn confidence(self) -> Confidence {
        let chance = self.chance();
        self.weights().bands.iter().find(|(least, _)| chance >= *least).map_or(Confidence::Low, |(_, band)| *band)
    }

    pub fn names(self) -> Vec<String> {
        self.doubts.iter().map(name).chain(self.signs.iter().map(name)).collect()
    }

    /// Every doubt, and each sign that counts, with the side that it counts for.
    pub fn sentences(self) -> Vec<String> {
        let mut sentences: Vec<String> = self.doubts.iter().map(|doubt| doubt.sentence().to_owned()).collect();
        for (lead, side) in [("more likely, since", 1.0), ("less likely, since", -1.0)] {
            let counting = self.signs.iter().filter(|sign| self.weights().signs[*sign as usize] * side > 0.0);
            let reasons: Vec<&str> = counting.map(Sign::sentence).collect();
            if !reasons.is_empty() {
                sentences.push(format!("{lead} {}", reasons.join("; ")));
            }
        }
        sentences
    }
}

pub(super) fn name(feature: impl Serialize) -> String {
    serde_json::to_value(feature).ok().and_then(|name| Some(name.as_str()?.to_owned())).unwrap_or_default()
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
