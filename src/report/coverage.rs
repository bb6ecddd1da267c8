//! What a run understood of the code, and what it could not follow.

use super::summary::count;
use super::{Report, Site};
use serde::{Deserialize, Serialize};
use std::collections::{BTreeMap, BTreeSet};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Coverage {
    pub threads: usize,
    pub entries: usize,
    pub locks: usize,
    /// Findings below the run's confidence.
    pub hidden: usize,
    /// Calls of functions that have neither a body nor a model.
    pub unknown_calls: usize,
    pub gaps: Vec<Gap>,
}

/// A reason to doubt a clean result.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Gap {
    pub kind: GapKind,
    pub message: String,
    pub site: Option<Site>,
    /// Rows for corrlock.toml that would close it, if the guess is right.
    pub model: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum GapKind {
    NoConcurrency,
    ThreadWithoutBody,
    UnknownThreadApi,
    UnknownLockApi,
}

impl Coverage {
    /// Over the modules of a run, with each gap once. That one of them has no threads matters only if none has.
    pub(super) fn sum(modules: &[&Coverage]) -> Coverage {
        let is_sequential = |module: &&Coverage| module.gaps.iter().any(|gap| gap.kind == GapKind::NoConcurrency);
        let all_sequential = modules.iter().all(is_sequential);
        let mut seen = BTreeSet::new();
        let mut total = Coverage::default();
        for module in modules {
            total.threads += module.threads;
            total.entries += module.entries;
            total.locks += module.locks;
            total.hidden += module.hidden;
            total.unknown_calls += module.unknown_calls;
            let gaps = module.gaps.iter().filter(|gap| all_sequential || gap.kind != GapKind::NoConcurrency);
            total.gaps.extend(gaps.filter(|gap| seen.insert(&gap.message)).cloned());
        }
        total
    }

    /// One line, such as "saw 2 threads, 1 entry point and 1 lock".
    pub fn summary(&self) -> String {
        let (threads, entries) = (count(self.threads, "thread"), count(self.entries, "entry point"));
        let mut parts = vec![format!("saw {threads}, {entries} and {}", count(self.locks, "lock"))];
        if self.unknown_calls > 0 {
            parts.push(format!("could not follow {} into unknown code", count(self.unknown_calls, "call")));
        }
        if self.hidden > 0 {
            parts.push(format!("`--confidence low` shows about {}", count(self.hidden, "more finding")));
        }
        parts.join("; ")
    }
}

impl Report {
    /// The modules' limits, with one sentence for all that differ only in what they name.
    pub(super) fn limits_by_kind(&self) -> Vec<String> {
        let mut kinds: BTreeMap<String, (String, usize)> = BTreeMap::new();
        for module in &self.modules {
            for limit in &module.limits {
                let kind = limit.split('`').step_by(2).flat_map(str::chars).filter(|c| !c.is_ascii_digit()).collect();
                kinds.entry(kind).or_insert_with(|| (format!("{}: {limit}", module.name), 0)).1 += 1;
            }
        }
        let sentence = |(first, all): (String, usize)| match all - 1 {
            0 => first,
            more => format!("{first} (and so in {}, which the JSON and HTML reports list)", count(more, "more place")),
        };
        kinds.into_values().map(sentence).collect()
    }
}
