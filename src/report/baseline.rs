//! Compares findings with those of an earlier run.

use super::fingerprint::is_fingerprint_at;
use super::kinship::is_same_subject;
use super::source::{Sources, file_name};
use super::{Comparison, Coverage, Finding, ModuleSummary, REPORT_VERSION, Report, Rule, Site, Suppressed};
use anyhow::{Context, Result, ensure};
use rustc_hash::{FxHashMap, FxHashSet};
use serde::Deserialize;
use std::path::{Path, PathBuf};

/// An earlier JSON report.
#[derive(Clone, Debug, Default, Deserialize)]
pub struct Baseline {
    pub(super) findings: Vec<Finding>,
    #[serde(default)]
    pub(super) suppressed: Vec<Suppressed>,
    #[serde(default)]
    pub(super) modules: Vec<ModuleSummary>,
    /// Absent in the reports of the first release.
    coverage: Option<Coverage>,
}

impl Baseline {
    /// The JSON report that a file, or a scan's folder, stands for.
    pub fn file(path: &Path) -> PathBuf {
        if path.is_dir() { path.join("report.json") } else { path.to_owned() }
    }

    pub fn load(path: &Path) -> Result<Self> {
        let path = &Baseline::file(path);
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

    /// Also notes which suppressed findings are new.
    pub(super) fn compare(&self, report: &mut Report) -> Comparison {
        let mut matcher = Matcher::new(self, report);
        // A finding that is now suppressed is not fixed, so it takes part in the matching.
        let current = || report.findings.iter().chain(report.suppressed.iter().map(|silenced| &silenced.finding));
        let unmatched: Vec<&Finding> = current().filter(|now| !matcher.take_exact(now)).collect();
        let new: FxHashSet<String> =
            unmatched.into_iter().filter(|now| !matcher.take_kin(now)).map(|now| now.fingerprint.clone()).collect();

        let mut comparison = Comparison::default();
        comparison.new.extend(report.findings.iter().filter_map(|now| new.get(&now.fingerprint).cloned()));
        comparison.unchanged = report.findings.len() - comparison.new.len();
        for old in self.findings.iter().filter(|old| matcher.gone.contains(&*old.fingerprint)) {
            let mut heirs = matcher.modules.get(&*old.module).into_iter().flatten();
            if report.scope.covers(old) && heirs.any(|module| self.was_checked(old, module)) {
                comparison.fixed.push(old.clone());
            } else {
                comparison.not_checked += 1;
            }
        }
        let silenced_before: FxHashSet<&String> = self.suppressed.iter().map(|old| &old.finding.fingerprint).collect();
        for Suppressed { finding, is_new, .. } in &mut report.suppressed {
            *is_new = new.contains(&finding.fingerprint) && !silenced_before.contains(&finding.fingerprint);
        }
        comparison
    }

    /// A run may report on part of a module, or leave out a C file that is still there.
    fn was_checked(&self, old: &Finding, module: &ModuleSummary) -> bool {
        let lists = |files: &[String], site: &Site| files.iter().any(|file| file_name(file) == file_name(&site.file));
        let was_unit = |site: &Site| self.modules.iter().any(|old| old.files.contains(&site.file));
        let left_out = |site: &Site| {
            let beside = |file: &String| Path::new(file).with_file_name(file_name(&site.file)).exists();
            site.file.ends_with(".c")
                && !lists(&module.files, site)
                && (module.files.iter().any(beside) || (Path::new(&site.file).exists() && was_unit(site)))
        };
        let is_selected = module.selected.is_empty() || old.sites().any(|site| lists(&module.selected, site));
        module.complete && is_selected && !old.sites().any(left_out)
    }
}

/// Pairs the findings of a run with those of its baseline.
struct Matcher<'a> {
    is_first_release: bool,
    /// The fingerprints of the old findings that have no partner yet.
    gone: FxHashSet<&'a str>,
    /// The old findings, by the file and function of each site at which they may be reported.
    by_function: FxHashMap<(Rule, &'a str, &'a str), Vec<&'a Finding>>,
    /// The run's modules, by each name that they have had.
    modules: FxHashMap<&'a str, Vec<&'a ModuleSummary>>,
    sources: Sources,
}

impl<'a> Matcher<'a> {
    fn new(baseline: &'a Baseline, report: &'a Report) -> Self {
        let mut by_function: FxHashMap<_, Vec<&Finding>> = FxHashMap::default();
        for old in &baseline.findings {
            for key in old.anchors().map(|site| function_key(old.rule, site)).collect::<FxHashSet<_>>() {
                by_function.entry(key).or_default().push(old);
            }
        }
        let mut modules: FxHashMap<&str, Vec<_>> = FxHashMap::default();
        for module in &report.modules {
            module.names().for_each(|name| modules.entry(name).or_default().push(module));
        }
        Matcher {
            is_first_release: baseline.coverage.is_none(),
            gone: baseline.findings.iter().map(|old| &*old.fingerprint).collect(),
            by_function,
            modules,
            sources: Sources::default(),
        }
    }

    fn take_exact(&mut self, now: &Finding) -> bool {
        self.gone.remove(&*now.fingerprint)
    }

    /// Whether the baseline has the finding under another name, or at another place.
    fn take_kin(&mut self, now: &'a Finding) -> bool {
        let has_many_places = matches!(now.rule, Rule::DataRace | Rule::LockOrder);
        // The first release had one finding for all races on a location, and one for all calls of a wrapper.
        let splits = self.is_first_release && now.rule == Rule::DataRace;
        let mut former = Vec::new();
        if self.is_first_release {
            former.extend(now.places_in_wrappers());
            // It did not see every access that may now lead a race.
            former.extend(now.open_sides());
        }
        let places = [(&now.location, splits)].into_iter().chain(former.into_iter().map(|site| (site, true)));
        for (site, is_shared) in places {
            let mut partners = Vec::new();
            for &old in self.by_function.get(&function_key(now.rule, site)).into_iter().flatten() {
                let mut heirs = self.modules.get(&*old.module).into_iter().flatten();
                if !heirs.any(|module| module.name == now.module)
                    || !(is_shared || self.gone.contains(&*old.fingerprint))
                {
                    continue;
                }
                let identity = (old.rule, &*old.module, &*old.subject);
                let is_kin = if has_many_places {
                    is_same_subject(now.rule, &old.subject, &now.subject)
                } else {
                    is_fingerprint_at(&old.fingerprint, identity, site, &mut self.sources)
                };
                partners.extend(is_kin.then_some(old));
            }
            // Races that were apart may now be listed together.
            partners.truncate(if now.subject.contains(", ") || is_shared { usize::MAX } else { 1 });
            for old in &partners {
                self.gone.remove(&*old.fingerprint);
            }
            if !partners.is_empty() {
                return true;
            }
        }
        false
    }
}

fn function_key(rule: Rule, site: &Site) -> (Rule, &str, &str) {
    (rule, file_name(&site.file), &site.function)
}
