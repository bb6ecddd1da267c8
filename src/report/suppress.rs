//! Silences findings by a comment in the source or an entry in corrlock.toml.

use super::fingerprint::is_fingerprint_at;
use super::ignore_comments::Comments;
use super::kinship::is_same_subject;
use super::source::Sources;
use super::{Finding, ModuleSummary, Report, Rule, Site, Suppressed, UnusedSuppression};
use crate::project::Pattern;
use anyhow::{Context, Result, ensure};
use serde::Deserialize;
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use toml::Spanned;

/// A `[[suppress]]` entry. It silences the findings that match all that it gives.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
struct Suppression {
    reason: String,
    rule: Option<Rule>,
    module: Option<String>,
    /// A file, a folder or a glob, relative to corrlock.toml.
    path: Option<PathBuf>,
    /// What `path` stands for, if it is a glob.
    #[serde(skip)]
    pattern: Option<Pattern>,
    function: Option<String>,
    subject: Option<String>,
    fingerprint: Option<String>,
}

/// The entries of a corrlock.toml. The default has none, and still honours comments.
#[derive(Clone, Debug, Default)]
pub struct Suppressions {
    file: PathBuf,
    /// Each with its line.
    entries: Vec<(u32, Suppression)>,
}

impl Suppressions {
    /// Reads the `[[suppress]]` entries of a corrlock.toml, and leaves its other keys to the caller.
    pub fn load(file: &Path) -> Result<Self> {
        #[derive(Deserialize)]
        struct Entries {
            #[serde(default)]
            suppress: Vec<Spanned<Suppression>>,
        }
        let text = crate::project::read_text(file)?;
        let parsed: Entries = toml::from_str(&text).with_context(|| format!("cannot use {}", file.display()))?;
        let file = file.canonicalize()?;
        let mut entries = Vec::new();
        for entry in parsed.suppress {
            let line = text[..entry.span().start].matches('\n').count() as u32 + 1;
            let mut entry = entry.into_inner();
            entry.validate().with_context(|| format!("{}:{line}", file.display()))?;
            let folder = file.with_file_name("");
            let glob = entry.path.as_ref().filter(|path| !folder.join(path).exists()).and_then(|path| path.to_str());
            if let Some(glob) = glob.filter(|text| text.contains(['*', '?', '[', '{'])) {
                let pattern = Pattern::new(glob, std::slice::from_ref(&folder));
                entry.pattern = Some(pattern.with_context(|| format!("{}:{line}", file.display()))?);
            }
            entry.path = entry.path.map(|path| resolved(&folder.join(path)));
            entries.push((line, entry));
        }
        Ok(Suppressions { file, entries })
    }

    pub(super) fn apply(&self, report: &mut Report) {
        let mut comments = Comments::read(report);
        let mut reasons: Vec<Option<(String, bool)>> =
            comments.silence(&report.findings).into_iter().map(|reason| Some((reason?, true))).collect();
        let mut unused = comments.unused(report);
        let modules: BTreeMap<&String, &ModuleSummary> = report.modules.iter().map(|it| (&it.name, it)).collect();
        let mut sources = Sources::default();
        for (line, entry) in &self.entries {
            let mut matching = |likeness| -> Vec<usize> {
                let mut matches =
                    |finding: &Finding| entry.matches(finding, modules[&finding.module], likeness, &mut sources);
                (0..report.findings.len()).filter(|&index| matches(&report.findings[index])).collect()
            };
            let mut silenced = matching(Likeness::Exact);
            if silenced.is_empty() {
                silenced = matching(Likeness::MovedOrRenamed);
            }
            if silenced.is_empty() && entry.could_have_matched(report) {
                let (file, message) = (self.file.display().to_string(), report.scope.silences_nothing());
                unused.push(UnusedSuppression { file, line: *line, message });
            }
            for index in silenced {
                reasons[index].get_or_insert_with(|| (entry.reason.clone(), false));
            }
        }
        for (finding, reason) in std::mem::take(&mut report.findings).into_iter().zip(reasons) {
            match reason {
                Some((reason, in_source)) => {
                    report.suppressed.push(Suppressed { reason, in_source, is_new: false, finding });
                }
                None => report.findings.push(finding),
            }
        }
        report.unused_suppressions = unused;
    }
}

/// An entry that matches nothing as it stands may have been written for a finding that has since moved or been renamed.
#[derive(Clone, Copy, PartialEq)]
enum Likeness {
    Exact,
    MovedOrRenamed,
}

fn resolved(path: &Path) -> PathBuf {
    path.canonicalize().unwrap_or_else(|_| path.to_owned())
}

impl Suppression {
    fn validate(&self) -> Result<()> {
        ensure!(!self.reason.trim().is_empty(), "a suppression needs a reason");
        let names = [&self.module, &self.function, &self.subject, &self.fingerprint];
        ensure!(
            self.rule.is_some() || self.path.is_some() || names.iter().any(|name| name.is_some()),
            "this suppression would silence everything: give a rule, module, path, function, subject or fingerprint"
        );
        Ok(())
    }

    fn matches(&self, finding: &Finding, module: &ModuleSummary, likeness: Likeness, sources: &mut Sources) -> bool {
        if self.rule.is_some_and(|rule| rule != finding.rule) {
            return false;
        }
        let names = module.names_for(finding);
        if self.module.as_ref().is_some_and(|name| !names.contains(&name.as_str())) {
            return false;
        }
        let is_at =
            |site: &Site| self.function.as_ref().is_none_or(|name| *name == site.function) && self.covers(&site.file);
        // Which of a race's open sides leads it is a matter of ranking, which differs between releases.
        let is_at_open_side = self.function.is_some() && finding.open_sides().any(is_at);
        if likeness == Likeness::Exact {
            return self.subject.as_ref().is_none_or(|subject| *subject == finding.subject)
                && self.fingerprint.as_ref().is_none_or(|fingerprint| *fingerprint == finding.fingerprint)
                && (is_at(&finding.location) || is_at_open_side);
        }

        let mut places = finding.places_in_wrappers();
        // A wrapper has its own name for what it is given.
        let is_called = |subject: &String| {
            let quoted = format!("`{subject}`");
            is_same_subject(finding.rule, subject, &finding.subject)
                || places.iter().any(|it| it.message.contains(&quoted))
        };
        if !self.subject.as_ref().is_none_or(is_called) {
            return false;
        }
        places.extend(finding.open_sides());
        // A race may now lead with a site that was its guarded side. Only a fingerprint is sure to mean that race.
        places.extend(finding.anchors().take(if self.fingerprint.is_some() { usize::MAX } else { 1 }));
        places.retain(|site| is_at(site));
        let Some(fingerprint) = &self.fingerprint else { return !places.is_empty() };
        let subjects = self.subject.as_deref().map_or_else(|| finding.possible_subjects(), |subject| [subject].into());
        let mut identities =
            names.iter().flat_map(|name| subjects.iter().map(|subject| (finding.rule, *name, *subject)));
        identities.any(|identity| places.iter().any(|site| is_fingerprint_at(fingerprint, identity, site, sources)))
    }

    fn covers(&self, file: &str) -> bool {
        match (&self.pattern, &self.path) {
            (Some(pattern), _) => pattern.matches(Path::new(file)),
            (None, path) => path.as_ref().is_none_or(|path| resolved(Path::new(file)).starts_with(path)),
        }
    }

    /// Whether the run looked where this entry points, and nothing there failed.
    fn could_have_matched(&self, report: &Report) -> bool {
        let points_nowhere = self.pattern.is_none() && self.path.as_ref().is_some_and(|path| !path.exists());
        let mut modules = report
            .modules
            .iter()
            .filter(|module| self.module.as_ref().is_none_or(|wanted| module.names().any(|name| name == wanted)))
            .filter(|module| !module.complete || module.files.iter().any(|file| self.covers(file)))
            .peekable();
        points_nowhere
            || self.rule.is_none_or(|rule| report.scope.rules.contains(&rule))
                && modules.peek().is_some()
                && modules.all(|module| module.complete && module.selected.is_empty())
    }
}
