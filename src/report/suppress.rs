//! Silences findings by a comment in the source or an entry in corrlock.toml.

use super::source::{self, Source};
use super::{Finding, Report, Rule, Suppressed, UnusedSuppression};
use anyhow::{Context, Result, ensure};
use clap::ValueEnum;
use serde::Deserialize;
use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};
use toml::Spanned;

const MARKER: &str = "corrlock: ignore";

/// A `[[suppress]]` entry. It silences the findings that match all that it gives.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
struct Suppression {
    reason: String,
    rule: Option<Rule>,
    module: Option<String>,
    /// A file or a folder, relative to corrlock.toml.
    path: Option<PathBuf>,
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
            entry.path = entry.path.map(|path| resolved(&file.with_file_name("").join(path)));
            entries.push((line, entry));
        }
        Ok(Suppressions { file, entries })
    }

    pub(super) fn apply(&self, report: &mut Report) {
        let mut comments = Comments::read(report);
        let mut used = vec![false; self.entries.len()];
        for finding in std::mem::take(&mut report.findings) {
            let mut silenced = comments.silence(&finding).map(|reason| (reason, true));
            for ((_, entry), used) in self.entries.iter().zip(&mut used) {
                if entry.matches(&finding) {
                    *used = true;
                    silenced.get_or_insert_with(|| (entry.reason.clone(), false));
                }
            }
            match silenced {
                Some((reason, in_source)) => report.suppressed.push(Suppressed { reason, in_source, finding }),
                None => report.findings.push(finding),
            }
        }
        let mut unused = comments.unused(report);
        for ((line, entry), used) in self.entries.iter().zip(used) {
            if !used && entry.could_have_matched(report) {
                let (file, message) = (self.file.display().to_string(), silences_nothing(report));
                unused.push(UnusedSuppression { file, line: *line, message });
            }
        }
        report.unused_suppressions = unused;
    }
}

fn resolved(path: &Path) -> PathBuf {
    path.canonicalize().unwrap_or_else(|_| path.to_owned())
}

fn silences_nothing(report: &Report) -> String {
    format!("this suppression silences nothing at confidence {}", report.scope.confidence)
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

    fn matches(&self, finding: &Finding) -> bool {
        let allows = |wanted: &Option<String>, actual: &str| wanted.as_ref().is_none_or(|wanted| wanted == actual);
        self.rule.is_none_or(|rule| rule == finding.rule)
            && allows(&self.module, &finding.module)
            && allows(&self.subject, &finding.subject)
            && allows(&self.fingerprint, &finding.fingerprint)
            && allows(&self.function, &finding.location.function)
            && self.covers(&finding.location.file)
    }

    fn covers(&self, file: &str) -> bool {
        self.path.as_ref().is_none_or(|path| resolved(Path::new(file)).starts_with(path))
    }

    /// Whether the run looked where this entry points, and nothing there failed.
    fn could_have_matched(&self, report: &Report) -> bool {
        let points_nowhere = self.path.as_ref().is_some_and(|path| !path.exists());
        let mut modules = report
            .modules
            .iter()
            .filter(|module| self.module.as_ref().is_none_or(|name| *name == module.name))
            .filter(|module| !module.complete || module.files.iter().any(|file| self.covers(file)))
            .peekable();
        points_nowhere
            || self.rule.is_none_or(|rule| report.scope.rules.contains(&rule))
                && modules.peek().is_some()
                && modules.all(|module| module.complete)
    }
}

/// `corrlock: ignore RULE[, RULE]: REASON`
struct Comment {
    line: u32,
    /// The line that it speaks of: its own, or the next if it stands alone.
    target: u32,
    /// The rules and the reason, or what is wrong with it.
    content: Result<(Vec<Rule>, String), String>,
    used: bool,
}

impl Comment {
    fn parse(line: u32, text: &str) -> Option<Self> {
        let (before, after) = text.split_once(MARKER)?;
        let before = before.trim_end();
        let code = before.strip_suffix("//").or_else(|| before.strip_suffix("/*"))?;
        let (words, code_after) = after.split_once("*/").unwrap_or((after, ""));
        let alone = code.trim().is_empty() && matches!(code_after.trim(), "" | "\\");
        Some(Comment { line, target: line + u32::from(alone), content: Self::content(words), used: false })
    }

    fn content(words: &str) -> Result<(Vec<Rule>, String), String> {
        let (names, reason) = words.split_once(':').unwrap_or((words, ""));
        if names.trim().is_empty() || reason.trim().is_empty() {
            return Err(format!("this suppression needs a rule and a reason: write `{MARKER} RULE: REASON`"));
        }
        let rule = |name| Rule::from_str(name, false).map_err(|_| format!("this suppression names no rule: `{name}`"));
        Ok((names.split(',').map(str::trim).map(rule).collect::<Result<_, _>>()?, reason.trim().to_owned()))
    }
}

/// By file.
struct Comments(BTreeMap<String, Vec<Comment>>);

impl Comments {
    /// Reads the analysed units, and the headers that hold a finding.
    fn read(report: &Report) -> Self {
        let units = report.modules.iter().flat_map(|module| &module.files);
        let files: BTreeSet<&String> =
            units.chain(report.findings.iter().flat_map(Finding::anchors).map(|site| &site.file)).collect();
        let in_file = |file: &String| {
            let bytes = source::read(file);
            String::from_utf8_lossy(&bytes).contains(MARKER).then(|| {
                let source = Source::new(bytes);
                let lines = 1..=source.line_count();
                (file.clone(), lines.filter_map(|line| Comment::parse(line, &source.line(line)?)).collect())
            })
        };
        Comments(files.into_iter().filter_map(in_file).collect())
    }

    /// The reason to silence the finding, if a comment gives one.
    fn silence(&mut self, finding: &Finding) -> Option<String> {
        let mut first = None;
        for site in finding.anchors() {
            for comment in self.0.get_mut(&site.file).into_iter().flatten().filter(|c| c.target == site.line) {
                if let Ok((rules, reason)) = &comment.content
                    && rules.contains(&finding.rule)
                {
                    comment.used = true;
                    first.get_or_insert_with(|| reason.clone());
                }
            }
        }
        first
    }

    fn unused(self, report: &Report) -> Vec<UnusedSuppression> {
        let in_doubt: BTreeSet<&String> =
            report.modules.iter().filter(|module| !module.complete).flat_map(|module| &module.files).collect();
        let mut unused = Vec::new();
        for (file, comments) in self.0 {
            for comment in comments.into_iter().filter(|comment| !comment.used) {
                let message = match comment.content {
                    Err(problem) => problem,
                    Ok(_) if in_doubt.contains(&file) => continue,
                    Ok((rules, _)) if !rules.iter().all(|rule| report.scope.rules.contains(rule)) => continue,
                    Ok(_) => silences_nothing(report),
                };
                unused.push(UnusedSuppression { file: file.clone(), line: comment.line, message });
            }
        }
        unused
    }
}
