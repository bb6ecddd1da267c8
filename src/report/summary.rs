//! Everything that one run has to say. Serialised, it is the JSON format.

use super::{Baseline, Confidence, Coverage, Finding, Guard, Rule, Suppressions, printable};
use clap::ValueEnum;
use serde::{Deserialize, Serialize};
use std::collections::{BTreeMap, HashSet};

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
    /// The revision of `--since`. The findings are then only the new ones.
    pub since: Option<String>,
    pub coverage: Coverage,
    /// About the input, the models and the options, a sentence each.
    pub warnings: Vec<String>,
    /// How many findings `--top` left out.
    pub omitted: usize,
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

impl Failure {
    /// The place and the message of a parse error, whose reason starts with `FILE:LINE:COLUMN: `.
    pub(super) fn parse_error(&self) -> Option<(&str, u32, u32, &str)> {
        self.reason.match_indices(": ").filter(|_| self.reason.starts_with('/')).find_map(|(at, _)| {
            let (rest, column) = self.reason[..at].rsplit_once(':')?;
            let (file, line) = rest.rsplit_once(':')?;
            Some((file, line.parse().ok()?, column.parse().ok()?, &self.reason[at + 2..]))
        })
    }
}

/// What the run looked for. It says nothing about findings outside this.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Scope {
    pub confidence: Confidence,
    pub rules: Vec<Rule>,
}

impl Scope {
    pub(super) fn silences_nothing(&self) -> String {
        format!("this suppression silences nothing at confidence {}", self.confidence)
    }

    pub fn covers(&self, finding: &Finding) -> bool {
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
    /// The files that were reported on. Empty if all were.
    #[serde(default)]
    pub selected: Vec<String>,
    /// Names that some of its files had as a module, each with those files.
    #[serde(default)]
    pub former_names: BTreeMap<String, Vec<String>>,
    /// Absent if it was not analysed.
    #[serde(default)]
    pub coverage: Option<Coverage>,
}

impl ModuleSummary {
    pub(super) fn names(&self) -> impl Iterator<Item = &str> {
        [&self.name].into_iter().chain(self.former_names.keys()).map(String::as_str)
    }

    /// What goes with this module among those of another revision. A program's name may change with its neighbours.
    pub fn counterpart_in<'a, T>(&self, others: &'a [(&ModuleSummary, T)]) -> Option<&'a T> {
        let likeness = |other: &ModuleSummary| {
            (other.name == self.name, other.files.iter().filter(|it| self.files.contains(it)).count())
        };
        let (other, found) = others.iter().max_by_key(|(other, _)| likeness(other))?;
        (likeness(other) > (false, 0)).then_some(found)
    }

    /// The names that the module of this finding has had.
    pub(super) fn names_for(&self, finding: &Finding) -> Vec<&str> {
        let applies = |files: &Vec<String>| finding.places().any(|site| files.contains(&site.file));
        let former = self.former_names.iter().filter(|(_, files)| applies(files)).map(|(name, _)| name);
        [&self.name].into_iter().chain(former).map(String::as_str).collect()
    }

    /// Whether a finding lies in the selection, or in a header that is used from there.
    pub fn selects(&self, finding: &Finding) -> bool {
        let is_selected = |site: &super::Site| self.selected.contains(&site.file);
        let is_in_header = !finding.location.file.ends_with(".c");
        self.selected.is_empty()
            || finding.sites().any(is_selected)
            || (is_in_header && finding.places().any(is_selected))
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Suppressed {
    pub reason: String,
    /// By a comment, and not by corrlock.toml.
    pub in_source: bool,
    /// There is a baseline, and it lacks the finding.
    #[serde(default)]
    pub is_new: bool,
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
            since: None,
            coverage: Coverage::default(),
            warnings: Vec::new(),
            omitted: 0,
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
        self.coverage = Coverage::sum(&self.modules.iter().filter_map(|it| it.coverage.as_ref()).collect::<Vec<_>>());
        suppressions.apply(self);
        self.baseline = baseline.map(|baseline| baseline.compare(self));
    }

    /// Keeps the most likely findings, the likeliest first. With a baseline, new ones come before all others.
    pub fn keep_top(&mut self, number: usize) {
        let is_new = self.novelty();
        let mut ranked: Vec<(Option<bool>, &Finding)> = self.findings.iter().map(|it| (is_new(it), it)).collect();
        ranked.sort_by(|(a_new, a), (b_new, b)| b_new.cmp(a_new).then(b.chance.total_cmp(&a.chance)));
        let kept: Vec<Finding> = ranked.into_iter().take(number).map(|(_, finding)| finding.clone()).collect();
        drop(is_new);
        self.omitted = self.findings.len() - kept.len();
        self.findings = kept;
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

    /// Whether something was analysed, or a change leaves nothing to analyse, and nothing failed.
    pub(super) fn is_complete(&self) -> bool {
        (self.units.analysed > 0 || self.since.is_some()) && self.units.failed.is_empty()
    }

    /// 2 if nothing was analysed or something failed, else 1 if there are (new) findings, else 0.
    pub fn exit_status(&self) -> u8 {
        if self.is_complete() { u8::from(self.new_findings().next().is_some()) } else { 2 }
    }

    /// One line, such as "2 findings in 4 units; 1 unit could not be analysed".
    pub fn summary(&self) -> String {
        let since = self.since.as_deref().map(printable).unwrap_or_default();
        let mut parts = vec![match (self.units.analysed, self.findings.len() + self.omitted) {
            (0, _) if self.is_complete() => format!("no compiled code has changed since {since}"),
            (0, _) => "nothing was analysed".to_owned(),
            (units, 0) if self.since.is_some() => format!("no new findings since {since} in {}", count(units, "unit")),
            (units, new) if self.since.is_some() => {
                format!("{} since {since} in {}", count(new, "new finding"), count(units, "unit"))
            }
            (units, 0) => format!("no findings in {}", count(units, "unit")),
            (units, findings) => format!("{} in {}", count(findings, "finding"), count(units, "unit")),
        }];
        if let Some(Comparison { new, unchanged, fixed, not_checked }) = &self.baseline {
            if self.since.is_none() {
                parts.push(format!("{} new, {} fixed, {unchanged} unchanged", new.len(), fixed.len()));
            } else if fixed.len() + unchanged > 0 {
                parts.push(format!("{} fixed, {unchanged} unchanged", fixed.len()));
            }
            if *not_checked > 0 {
                parts.push(format!("{not_checked} of the baseline not checked"));
            }
        }
        if self.omitted > 0 {
            parts.push(format!("{} less likely not shown", self.omitted));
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
