//! The one type that every rule gives and every format shows.

use clap::ValueEnum;
use serde::{Deserialize, Serialize};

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

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Finding {
    pub rule: Rule,
    pub confidence: Confidence,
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
