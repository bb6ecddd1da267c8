//! One additive model of `weights.toml`, which `eval/fit-weights` writes.

use crate::report::Confidence;
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Written {
    bias: f64,
    medium: f64,
    high: f64,
    doubts: BTreeMap<String, f64>,
    signs: BTreeMap<String, f64>,
}

pub struct Table {
    bias: f64,
    /// The least chance of each band, the highest first.
    bands: [(f64, Confidence); 2],
    /// Log-odds, by the number of the reason.
    pub doubts: Vec<f64>,
    pub signs: Vec<f64>,
}

impl Table {
    pub fn shipped(table: &str, doubts: &[impl Serialize], signs: &[impl Serialize]) -> Table {
        let mut file: BTreeMap<String, Written> =
            toml::from_str(include_str!("weights.toml")).expect("the shipped weights are tested");
        let written = file.remove(table).expect("the shipped weights are tested");
        Table {
            bias: written.bias,
            bands: [(written.high, Confidence::High), (written.medium, Confidence::Medium)],
            doubts: in_order(doubts, written.doubts),
            signs: in_order(signs, written.signs),
        }
    }

    pub fn log_odds(&self, doubts: impl Iterator<Item = usize>, signs: impl Iterator<Item = usize>) -> f64 {
        self.bias + doubts.map(|it| self.doubts[it]).sum::<f64>() + signs.map(|it| self.signs[it]).sum::<f64>()
    }

    pub fn band(&self, chance: f64) -> Confidence {
        self.bands.iter().find(|(least, _)| chance >= *least).map_or(Confidence::Low, |(_, band)| *band)
    }
}

fn in_order(reasons: &[impl Serialize], mut weights: BTreeMap<String, f64>) -> Vec<f64> {
    let ordered = reasons.iter().map(|reason| weights.remove(&name(reason)).unwrap_or(0.0)).collect();
    debug_assert!(weights.is_empty(), "weights of unknown reasons: {weights:?}");
    ordered
}

/// Rounded, so that reports are the same on every machine.
pub fn chance(log_odds: f64) -> f64 {
    (1000.0 / (1.0 + (-log_odds).exp())).round() / 1000.0
}

/// A reason's name in reports and in the weights.
pub fn name(reason: impl Serialize) -> String {
    serde_json::to_value(reason).ok().and_then(|name| Some(name.as_str()?.to_owned())).unwrap_or_default()
}
