//! What a run found, before suppressions and a baseline apply. Shards store it.

use super::unmatched::{self, Unmatched};
use crate::locking::Locking;
use crate::report::{Failure, Finding, ModuleSummary, Report, Scope};
use serde::{Deserialize, Serialize};
use std::collections::BTreeSet;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Outcome {
    pub modules: Vec<ModuleOutcome>,
    pub failed: BTreeSet<Failure>,
    /// A digest of each analysed unit, so that one which several modules share counts once.
    pub analysed: BTreeSet<String>,
    pub skipped: usize,
    #[serde(default)]
    pub warnings: BTreeSet<String>,
    /// What matched nothing in any module. Absent until one is analysed.
    #[serde(default)]
    pub unmatched: Option<BTreeSet<Unmatched>>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct ModuleOutcome {
    pub module: ModuleSummary,
    pub findings: Vec<Finding>,
    /// Empty unless it was to be recorded.
    #[serde(skip)]
    pub locking: Locking,
}

impl ModuleOutcome {
    pub fn failed(name: String) -> ModuleOutcome {
        ModuleOutcome { module: ModuleSummary { name, ..ModuleSummary::default() }, ..ModuleOutcome::default() }
    }
}

impl Outcome {
    pub fn absorb(&mut self, other: Outcome) {
        self.modules.extend(other.modules);
        self.failed.extend(other.failed);
        self.analysed.extend(other.analysed);
        self.skipped += other.skipped;
        self.warnings.extend(other.warnings);
        other.unmatched.into_iter().for_each(|unmatched| self.narrow_unmatched(unmatched));
    }

    pub fn narrow_unmatched(&mut self, in_module: BTreeSet<Unmatched>) {
        match &mut self.unmatched {
            Some(so_far) => so_far.retain(|it| in_module.contains(it)),
            None => self.unmatched = Some(in_module),
        }
    }

    /// A fault in code that several modules share is reported for the first of them.
    pub fn into_report(mut self, scope: &Scope) -> Report {
        let identity = |finding: &Finding| {
            let places: Vec<_> = finding.sites().map(|site| (site.file.clone(), site.line, site.column)).collect();
            (finding.rule, finding.confidence, finding.subject.clone(), places)
        };
        let mut report = Report::new(scope.confidence, &scope.rules);
        let mut seen = BTreeSet::new();
        self.modules.sort_by(|a, b| a.module.name.cmp(&b.module.name));
        for ModuleOutcome { module, mut findings, .. } in self.modules {
            findings.retain(|finding| !seen.contains(&identity(finding)));
            seen.extend(findings.iter().map(identity));
            report.add_module(module, findings);
        }
        report.units.analysed = self.analysed.len();
        report.units.failed = self.failed.into_iter().collect();
        report.units.skipped = self.skipped;
        report.warnings.extend(self.warnings);
        report.warnings.extend(unmatched::warnings(self.unmatched.unwrap_or_default()));
        report
    }
}
