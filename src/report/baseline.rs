//! Compares findings with those of an earlier run.

use super::fingerprint::without_positions;
use super::source::file_name;
use super::{Comparison, Finding, ModuleSummary, REPORT_VERSION, Report, Rule};
use anyhow::{Context, Result, ensure};
use rustc_hash::FxHashMap;
use serde::Deserialize;
use std::path::Path;

/// The findings of an earlier JSON report.
#[derive(Clone, Debug, Default, Deserialize)]
pub struct Baseline {
    findings: Vec<Finding>,
}

impl Baseline {
    /// Reads a JSON report, or the `report.json` in a scan's folder.
    pub fn load(path: &Path) -> Result<Self> {
        let path = if path.is_dir() { &path.join("report.json") } else { path };
        let bytes = std::fs::read(path).with_context(|| format!("cannot read the baseline {}", path.display()))?;
        Self::parse(&bytes).with_context(|| format!("cannot use {} as a baseline", path.display()))
    }

    fn parse(bytes: &[u8]) -> Result<Self> {
        #[derive(Deserialize)]
        struct Header {
            version: u32,
        }
        const REMEDY: &str = "it is not a report written by `--format json` or by `scan`";
        let bytes = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(bytes);
        let Header { version } = serde_json::from_slice(bytes).context(REMEDY)?;
        ensure!(
            version == REPORT_VERSION,
            "it has format version {version}, and this corrlock reads version {REPORT_VERSION}: upgrade corrlock"
        );
        let mut baseline: Baseline = serde_json::from_slice(bytes).context(REMEDY)?;
        baseline.findings.iter_mut().for_each(Finding::migrate);
        Ok(baseline)
    }

    pub(super) fn compare(&self, report: &Report) -> Comparison {
        let mut gone: FxHashMap<&str, &Finding> = self.findings.iter().map(|old| (&*old.fingerprint, old)).collect();
        // A finding that is now suppressed is not fixed, so it takes part in the matching.
        let silenced = report.suppressed.iter().map(|suppressed| (&suppressed.finding, false));
        let current = report.findings.iter().map(|finding| (finding, true)).chain(silenced);
        let unmatched: Vec<_> = current.filter(|(now, _)| gone.remove(&*now.fingerprint).is_none()).collect();

        let mut by_subject: FxHashMap<_, Vec<&Finding>> = FxHashMap::default();
        for old in self.findings.iter().filter(|old| gone.contains_key(&*old.fingerprint)) {
            by_subject.entry(subject_key(old)).or_default().push(old);
        }
        let mut comparison = Comparison::default();
        for (now, shown) in unmatched {
            let candidates = by_subject.entry(subject_key(now)).or_default();
            match candidates.iter().position(|old| is_reported_elsewhere(old, now)) {
                Some(index) => _ = gone.remove(&*candidates.remove(index).fingerprint),
                None if shown => comparison.new.push(now.fingerprint.clone()),
                None => {}
            }
        }
        comparison.unchanged = report.findings.len() - comparison.new.len();

        let modules: FxHashMap<&str, &ModuleSummary> = report.modules.iter().map(|m| (&*m.name, m)).collect();
        for old in self.findings.iter().filter(|old| gone.contains_key(&*old.fingerprint)) {
            if report.scope.covers(old) && modules.get(&*old.module).is_some_and(|module| was_checked(old, module)) {
                comparison.fixed.push(old.clone());
            } else {
                comparison.not_checked += 1;
            }
        }
        comparison
    }
}

fn subject_key(finding: &Finding) -> (Rule, &str, String) {
    (finding.rule, &finding.module, without_positions(&finding.subject))
}

/// Whether `now` is the race or cycle `old`, reported at another of the sites that it already had.
fn is_reported_elsewhere(old: &Finding, now: &Finding) -> bool {
    let here = (file_name(&now.location.file), &now.location.function);
    old.anchors().count() > 1 && old.anchors().any(|site| (file_name(&site.file), &site.function) == here)
}

/// A run may select part of a module. A C file that it left out, but that is still there, was not checked.
fn was_checked(old: &Finding, module: &ModuleSummary) -> bool {
    let left_out = |name: &str| {
        name.ends_with(".c")
            && !module.files.iter().any(|file| file_name(file) == name)
            && module.files.iter().any(|file| Path::new(file).with_file_name(name).exists())
    };
    module.complete && !old.sites().any(|site| left_out(file_name(&site.file)))
}
