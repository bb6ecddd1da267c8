//! Comments in the source that silence findings.

use super::kinship::members;
use super::source::{self, Source};
use super::{Finding, Report, Rule, Site, UnusedSuppression};
use clap::ValueEnum;
use std::collections::{BTreeMap, BTreeSet};

pub const MARKER: &str = "corrlock: ignore";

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
        // Text that is copied from a web page may hold non-breaking spaces.
        let text = text.split_whitespace().collect::<Vec<_>>().join(" ");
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
pub(super) struct Comments(BTreeMap<String, Vec<Comment>>);

impl Comments {
    /// Reads the analysed units, and the headers that a finding passes through.
    pub fn read(report: &Report) -> Self {
        let units = report.modules.iter().flat_map(|module| &module.files);
        let sites = report.findings.iter().flat_map(|finding| finding.anchors().chain(finding.places_in_wrappers()));
        let files: BTreeSet<&String> = units.chain(sites.map(|site| &site.file)).collect();
        let in_file = |file: &String| {
            let bytes = source::read(file);
            String::from_utf8_lossy(&bytes).contains("corrlock:").then(|| {
                let source = Source::new(bytes);
                let lines = 1..=source.line_count();
                (file.clone(), lines.filter_map(|line| Comment::parse(line, &source.line(line)?)).collect())
            })
        };
        Comments(files.into_iter().filter_map(in_file).collect())
    }

    /// For each finding, the reason to silence it, if a comment gives one.
    pub fn silence(&mut self, findings: &[Finding]) -> Vec<Option<String>> {
        let mut reasons: Vec<_> =
            findings.iter().map(|it| self.reason_at(it.rule, it.anchors(), |_, _| true)).collect();

        // A comment in a wrapper that silences nothing there is meant for the findings at the wrapper's calls.
        let used =
            self.0.iter().flat_map(|(file, all)| all.iter().filter(|it| it.used).map(|it| (file.clone(), it.line)));
        let used: BTreeSet<(String, u32)> = used.collect();
        for (finding, reason) in findings.iter().zip(&mut reasons).filter(|(_, reason)| reason.is_none()) {
            let is_free = |file: &String, line| !used.contains(&(file.clone(), line));
            *reason = self.reason_at(finding.rule, finding.places_in_wrappers().into_iter(), is_free);
        }

        // A comment on a race is about its location, whichever function is blamed.
        let mut locations: BTreeMap<(&str, &str), String> = BTreeMap::new();
        for (race, reason) in findings.iter().zip(&reasons).filter(|(finding, _)| finding.rule == Rule::DataRace) {
            let Some(reason) = reason else { continue };
            locations.extend(members(&race.subject).map(|member| ((&*race.module, member), reason.clone())));
        }
        for (race, reason) in findings.iter().zip(&mut reasons) {
            if race.rule == Rule::DataRace && reason.is_none() {
                let of_members: Option<Vec<&String>> =
                    members(&race.subject).map(|member| locations.get(&(&*race.module, member))).collect();
                *reason = of_members.map(|all| all[0].clone());
            }
        }
        reasons
    }

    /// Marks each comment that gives one as used.
    fn reason_at<'a>(
        &mut self,
        rule: Rule,
        sites: impl Iterator<Item = &'a Site>,
        counts: impl Fn(&String, u32) -> bool,
    ) -> Option<String> {
        let mut first = None;
        for site in sites {
            for comment in self.0.get_mut(&site.file).into_iter().flatten().filter(|it| it.target == site.line) {
                if let Ok((rules, reason)) = &comment.content
                    && rules.contains(&rule)
                    && counts(&site.file, comment.line)
                {
                    comment.used = true;
                    first.get_or_insert_with(|| reason.clone());
                }
            }
        }
        first
    }

    pub fn unused(self, report: &Report) -> Vec<UnusedSuppression> {
        let mut in_doubt: BTreeSet<&String> = BTreeSet::new();
        for module in &report.modules {
            let is_unreported = |file: &String| !module.selected.is_empty() && !module.selected.contains(file);
            in_doubt.extend(module.files.iter().filter(|file| !module.complete || is_unreported(file)));
        }
        let mut unused = Vec::new();
        for (file, comments) in self.0 {
            for comment in comments.into_iter().filter(|comment| !comment.used) {
                let message = match comment.content {
                    Err(problem) => problem,
                    Ok(_) if in_doubt.contains(&file) => continue,
                    Ok((rules, _)) if !rules.iter().all(|rule| report.scope.rules.contains(rule)) => continue,
                    Ok(_) => report.scope.silences_nothing(),
                };
                unused.push(UnusedSuppression { file: file.clone(), line: comment.line, message });
            }
        }
        unused
    }
}
