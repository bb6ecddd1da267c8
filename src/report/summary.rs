//! Everything that one run has to say. Serialised, it is the JSON format.

use super::{Baseline, Confidence, Finding, Guard, Rule, Suppressions};
use clap::ValueEnum;
use serde::{Deserialize, Serialize};
use std::collections::HashSet;

/// The version of the JSON format. Fields may be added without changing it.
pub const REPORT_VERSION: u32 = 1;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Report {
    pub version: u32,
    pub findings: Vec<Finding>,
    pub units: Units,
    pub scope: Scope,
    pub modules: Vec<ModuleSummary>,
    pub suppressed: Vec<Suppressed>,
    pub unused_suppressions: Vec<UnusedSuppression>,
    pub baseline: Option<Comparison>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Units {
    pub analysed: usize,
    pub failed: Vec<Failure>,
    /// Entries that are not C: assembler and C++.
    pub skipped: usize,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Failure {
    pub file: String,
    pub reason: String,
}

/// What the run looked for. It says nothing about findings outside this.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Scope {
    pub confidence: Confidence,
    pub rules: Vec<Rule>,
}

impl Scope {
    pub(super) fn covers(&self, finding: &Finding) -> bool {
        finding.confidence >= self.confidence && self.rules.contains(&finding.rule)
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct ModuleSummary {
    pub name: String,
    /// The units that were analysed, by absolute path.
    pub files: Vec<String>,
    /// False if a unit or the analysis failed: then a finding that is gone is not known to be fixed.
    pub complete: bool,
    /// Where a budget lowered precision, a sentence each.
    pub limits: Vec<String>,
    pub guards: Vec<Guard>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Suppressed {
    pub reason: String,
    /// By a comment, and not by corrlock.toml.
    pub in_source: bool,
    pub finding: Finding,
}

/// A suppression that silenced nothing.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct UnusedSuppression {
    pub file: String,
    pub line: u32,
    pub message: String,
}

/// How the findings differ from those of an earlier run.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Comparison {
    /// Fingerprints of the report's findings that the baseline lacks.
    pub new: Vec<String>,
    pub unchanged: usize,
    pub fixed: Vec<Finding>,
    /// Findings of the baseline whose module failed, or that this run did not look for.
    pub not_checked: usize,
}

impl Report {
    /// An empty `rules` means all of them.
    pub fn new(confidence: Confidence, rules: &[Rule]) -> Self {
        let all = Rule::value_variants().iter().copied();
        Report {
            version: REPORT_VERSION,
            findings: Vec::new(),
            units: Units::default(),
            scope: Scope { confidence, rules: all.filter(|rule| rules.is_empty() || rules.contains(rule)).collect() },
            modules: Vec::new(),
            suppressed: Vec::new(),
            unused_suppressions: Vec::new(),
            baseline: None,
        }
    }

    /// Adds a module in any order, and counts its files as analysed. Its findings have their
    /// fingerprints; those outside the scope are dropped.
    pub fn add_module(&mut self, module: ModuleSummary, findings: Vec<Finding>) {
        self.units.analysed += module.files.len();
        self.findings.extend(findings.into_iter().filter(|finding| self.scope.covers(finding)));
        self.modules.push(module);
    }

    /// Puts everything in a fixed order, silences what is suppressed, and compares with the baseline.
    pub fn finish(&mut self, suppressions: &Suppressions, baseline: Option<&Baseline>) {
        fn order(finding: &Finding) -> impl Ord + '_ {
            let at = &finding.location;
            (&finding.module, &at.file, at.line, at.column, finding.rule, &finding.subject, &finding.fingerprint)
        }
        self.findings.sort_by(|a, b| order(a).cmp(&order(b)));
        self.modules.sort_by(|a, b| (&a.name, &a.files).cmp(&(&b.name, &b.files)));
        self.units.failed.sort();
        suppressions.apply(self);
        self.baseline = baseline.map(|baseline| baseline.compare(self));
    }

    /// The findings that need attention: with a baseline, only the new ones.
    pub(super) fn new_findings(&self) -> impl Iterator<Item = &Finding> {
        let is_new = self.novelty();
        self.findings.iter().filter(move |finding| is_new(finding) != Some(false))
    }

    /// Tells whether a finding is new, if there is a baseline.
    pub(super) fn novelty(&self) -> impl Fn(&Finding) -> Option<bool> {
        let new: Option<HashSet<&String>> = self.baseline.as_ref().map(|comparison| comparison.new.iter().collect());
        move |finding| new.as_ref().map(|new| new.contains(&finding.fingerprint))
    }

    /// Whether something was analysed, and nothing failed.
    pub(super) fn is_complete(&self) -> bool {
        self.units.analysed > 0 && self.units.failed.is_empty() && self.modules.iter().all(|module| module.complete)
    }

    /// 2 if nothing was analysed or something failed, else 1 if there are (new) findings, else 0.
    pub fn exit_status(&self) -> u8 {
        if self.is_complete() { u8::from(self.new_findings().next().is_some()) } else { 2 }
    }

    /// One line, such as "2 findings in 4 units; 1 unit could not be analysed".
    pub fn summary(&self) -> String {
        let mut parts = vec![match (self.units.analysed, self.findings.len()) {
            (0, _) => "nothing was analysed".to_owned(),
            (units, 0) => format!("no findings in {}", count(units, "unit")),
            (units, findings) => format!("{} in {}", count(findings, "finding"), count(units, "unit")),
        }];
        if let Some(Comparison { new, unchanged, fixed, not_checked }) = &self.baseline {
            parts.push(format!("{} new, {} fixed, {unchanged} unchanged", new.len(), fixed.len()));
            if *not_checked > 0 {
                parts.push(format!("{not_checked} of the baseline not checked"));
            }
        }
        if !self.suppressed.is_empty() {
            parts.push(format!("{} suppressed", self.suppressed.len()));
        }
        if !self.units.failed.is_empty() {
            parts.push(format!("{} could not be analysed", count(self.units.failed.len(), "unit")));
        }
        if self.units.skipped > 0 {
            parts.push(format!("{} skipped (not C)", count(self.units.skipped, "unit")));
        }
        parts.join("; ")
    }
}

pub(super) fn count(number: usize, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}
