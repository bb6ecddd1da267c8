//! Workflow commands, which GitHub Actions shows as annotations on a pull request.

use super::text::{doubts, label, located, place};
use super::{Confidence, Report, Style, printable};
use std::io::{self, Write};

/// Related sites that an annotation lists.
const LISTED: usize = 5;

pub(super) fn write(report: &Report, style: &Style, out: &mut dyn Write) -> io::Result<()> {
    for finding in report.new_findings() {
        let at = &finding.location;
        let mut lines = vec![finding.message.clone(), format!("Here: {}", label(at))];
        lines
            .extend(finding.related.iter().take(LISTED).map(|site| format!("{}: {}", place(site, style), label(site))));
        lines.extend(finding.notes.iter().map(|note| format!("Note: {note}")));
        let level = match finding.confidence {
            Confidence::High => "error",
            Confidence::Medium => "warning",
            Confidence::Low => "notice",
        };
        let title = format!("corrlock: {}", finding.rule);
        annotate(out, level, Some((style.shorten(&at.file), at.line, at.column)), &title, &lines.join("\n"))?;
    }
    for failure in &report.units.failed {
        let (file, line, column, message) = located(failure, style);
        annotate(out, "error", Some((file, line, column)), "corrlock", &message)?;
    }
    for unused in &report.unused_suppressions {
        annotate(out, "notice", Some((style.shorten(&unused.file), unused.line, 1)), "corrlock", &unused.message)?;
    }
    // These have no line in the new code.
    for fixed in report.baseline.iter().flat_map(|comparison| &comparison.fixed) {
        annotate(
            out,
            "notice",
            None,
            "corrlock: fixed",
            &format!("{}: {}", place(&fixed.location, style), fixed.message),
        )?;
    }
    for doubt in doubts(report, style) {
        annotate(out, "notice", None, "corrlock", &doubt)?;
    }
    writeln!(out, "corrlock: {}", report.summary())
}

fn annotate(out: &mut dyn Write, level: &str, at: Option<(&str, u32, u32)>, title: &str, text: &str) -> io::Result<()> {
    let data =
        |text: &str| text.lines().map(|line| printable(line).replace('%', "%25")).collect::<Vec<_>>().join("%0A");
    let property = |text: &str| data(text).replace(':', "%3A").replace(',', "%2C");
    let at = at.map(|(file, line, column)| format!("file={},line={line},col={column},", property(file)));
    writeln!(out, "::{level} {}title={}::{}", at.unwrap_or_default(), property(title), data(text))
}
