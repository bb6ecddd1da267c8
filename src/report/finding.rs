//! The one type that every rule gives and every format shows.

use clap::ValueEnum;
use serde::{Deserialize, Serialize};
use std::fmt;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize, ValueEnum)]
#[serde(rename_all = "kebab-case")]
pub enum Rule {
    DataRace,
    DoubleLock,
    BadUnlock,
    LockLeak,
    LockOrder,
    SleepInAtomic,
    IrqUnsafe,
    WaitDeadlock,
    RestrictViolation,
    UndeclaredEffect,
    PackEscape,
    Typestate,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize, ValueEnum)]
#[serde(rename_all = "kebab-case")]
pub enum Confidence {
    /// Everything that cannot be proved safe
    Low,
    /// Good evidence that rests on a stated assumption
    Medium,
    /// A concrete path on one named object
    High,
}

impl Confidence {
    /// The chance of a finding of which nothing else is known.
    pub fn typical_chance(self) -> f64 {
        match self {
            Confidence::Low => 0.1,
            Confidence::Medium => 0.6,
            Confidence::High => 0.9,
        }
    }
}

impl fmt::Display for Rule {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write_name(self, f)
    }
}

impl fmt::Display for Confidence {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write_name(self, f)
    }
}

fn write_name(value: &impl ValueEnum, f: &mut fmt::Formatter) -> fmt::Result {
    f.pad(value.to_possible_value().ok_or(fmt::Error)?.get_name())
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Finding {
    pub rule: Rule,
    pub confidence: Confidence,
    /// That it is a real fault, from 0 to 1.
    #[serde(default = "chance_not_stored")]
    pub chance: f64,
    /// The names of the features behind the chance.
    #[serde(default)]
    pub reasons: Vec<String>,
    pub module: String,
    /// The lock, or the raced variable or field.
    pub subject: String,
    pub message: String,
    pub fingerprint: String,
    pub location: Site,
    /// Every other place that takes part. For a race, the first is the other side.
    pub related: Vec<Site>,
    pub traces: Vec<Trace>,
    /// Evidence and assumptions, a sentence each.
    #[serde(default)]
    pub notes: Vec<String>,
    /// For a deadlock: the locks of the cycle, each taken while the one before it is held.
    #[serde(default)]
    pub cycle: Vec<String>,
    /// Its confidence was raised, since it breaks the locking of an earlier revision.
    #[serde(default)]
    pub regression: bool,
}

fn chance_not_stored() -> f64 {
    f64::NAN
}

impl Finding {
    /// Completes a finding that the first release stored.
    pub fn migrate(&mut self) {
        if self.chance.is_nan() {
            self.chance = self.confidence.typical_chance();
        }
    }

    /// The places that take part.
    pub fn sites(&self) -> impl Iterator<Item = &Site> {
        std::iter::once(&self.location).chain(&self.related)
    }

    /// Its sites, and the steps of its traces.
    pub fn places(&self) -> impl Iterator<Item = &Site> {
        self.sites().chain(self.traces.iter().flat_map(|trace| &trace.steps))
    }

    /// The sites at which this finding may be reported. A race or a cycle has no one place: an
    /// edit elsewhere can make another of its sites the `location`.
    pub fn anchors(&self) -> impl Iterator<Item = &Site> {
        let any_site = matches!(self.rule, Rule::DataRace | Rule::LockOrder);
        self.sites().take(if any_site { usize::MAX } else { 1 })
    }
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Site {
    pub file: String,
    pub line: u32,
    pub column: u32,
    pub function: String,
    pub message: String,
    /// The locks held here.
    #[serde(default)]
    pub locks: Vec<String>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Trace {
    pub title: String,
    pub steps: Vec<Site>,
}

/// A row of the table of which lock guards which location.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Guard {
    pub location: String,
    pub lock: Option<String>,
    /// How many of the `accesses` hold the lock.
    pub guarded: u32,
    pub accesses: u32,
}
