//! The two formats for terminals and editors.

use super::source::{Sources, expression_length, printable};
use super::summary::count;
use super::{Failure, Finding, Gap, GapKind, Report, Site, Style, Trace};
use annotate_snippets::{AnnotationKind, Group, Level, Renderer, Snippet};
use std::io::{self, Write};

/// Related sites that get a source excerpt, and those after them that get a line each.
const EXCERPTED: usize = 3;
const LISTED: usize = 5;
const TRACES: usize = 4;
/// A longer trace loses its middle.
const STEPS: usize = 12;
const GAPS: usize = 3;

pub(super) fn write_full(report: &Report, style: &Style, out: &mut dyn Write) -> io::Result<()> {
    let renderer = if style.color { Renderer::styled() } else { Renderer::plain() };
    let mut layout = Layout { style, sources: Sources::default() };
    for finding in report.new_findings() {
        writeln!(out, "{}\n", renderer.render(&[layout.finding(finding)]))?;
    }
    let mut line = |level: Level, text: String| {
        writeln!(out, "{}", renderer.render(&[Group::with_title(level.secondary_title(text))]))
    };
    for fixed in report.baseline.iter().flat_map(|comparison| &comparison.fixed) {
        let text = format!("{}: {} [{}]", place(&fixed.location, style), printable(&fixed.message), fixed.rule);
        line(Level::NOTE.with_name("fixed"), text)?;
    }
    for limit in report.limits_by_kind() {
        line(Level::NOTE, printable(&limit).into_owned())?;
    }
    for doubt in doubts(report, style) {
        line(Level::WARNING, doubt)?;
    }
    for unused in &report.unused_suppressions {
        let file = printable(style.shorten(&unused.file));
        line(Level::WARNING, format!("{file}:{}: {}", unused.line, printable(&unused.message)))?;
    }
    for failure in &report.units.failed {
        let reason: Vec<_> = failure.reason.lines().map(printable).collect();
        let file = printable(style.shorten(&failure.file));
        line(Level::ERROR, format!("{file} was not analysed: {}", reason.join("\n")))?;
    }
    if report.modules.iter().any(|module| module.coverage.is_some()) {
        writeln!(out, "corrlock: {}", report.coverage.summary())?;
    }
    writeln!(out, "corrlock: {}", report.summary())
}

/// The run's warnings, and the first gaps in its coverage. Each may take several lines.
pub fn doubts(report: &Report, style: &Style) -> Vec<String> {
    let describe = |gap: &Gap| {
        let mut text = gap.site.as_ref().map_or_else(String::new, |site| place(site, style) + ": ");
        text.push_str(&printable(&gap.message));
        if let Some(model) = &gap.model {
            text.push_str(match gap.kind {
                GapKind::NoConcurrency => "; if the code has its own API for threads, describe it in corrlock.toml:",
                _ => "; if so, add to corrlock.toml:",
            });
            model.lines().for_each(|row| text.extend(["\n  ", &printable(row)]));
        }
        text
    };
    let gaps = &report.coverage.gaps;
    let mut doubts: Vec<String> = report.warnings.iter().map(|warning| printable(warning).into_owned()).collect();
    doubts.extend(gaps.iter().take(GAPS).map(describe));
    if gaps.len() > GAPS {
        doubts.push(format!("the JSON and HTML reports have {} like these", count(gaps.len() - GAPS, "more warning")));
    }
    doubts
}

/// A failure's place, and its message on one line.
pub(super) fn located<'a>(failure: &'a Failure, style: &Style) -> (&'a str, u32, u32, String) {
    let (file, line, column, cause) = failure.parse_error().unwrap_or((&failure.file, 1, 1, &failure.reason));
    let unit = if file == failure.file { String::new() } else { format!("{} was ", style.shorten(&failure.file)) };
    let cause = cause.lines().map(str::trim).collect::<Vec<_>>().join("; ");
    (style.shorten(file), line, column, format!("{unit}not analysed: {cause}"))
}

/// Every line has the form that compilers use, and a clean run prints none.
pub(super) fn write_short(report: &Report, style: &Style, out: &mut dyn Write) -> io::Result<()> {
    for finding in report.new_findings() {
        let (at, message) = (place(&finding.location, style), printable(&finding.message));
        writeln!(out, "{at}: warning: {message} [{}, {}]", finding.rule, finding.confidence)?;
    }
    for unused in &report.unused_suppressions {
        let file = printable(style.shorten(&unused.file));
        writeln!(out, "{file}:{}:1: note: {}", unused.line, printable(&unused.message))?;
    }
    for failure in &report.units.failed {
        let (file, line, column, message) = located(failure, style);
        writeln!(out, "{}:{line}:{column}: error: {}", printable(file), printable(&message))?;
    }
    Ok(())
}

pub(super) fn place(site: &Site, style: &Style) -> String {
    format!("{}:{}:{}", printable(style.shorten(&site.file)), site.line, site.column)
}

/// What happens at a site, with the locks held unless the message names them already.
pub(super) fn label(site: &Site) -> String {
    if site.locks.iter().all(|lock| site.message.contains(&format!("`{lock}`"))) {
        return site.message.clone();
    }
    let locks: Vec<String> = site.locks.iter().map(|lock| format!("`{lock}`")).collect();
    format!("{} (holding {})", site.message, locks.join(", ")).trim_start().to_owned()
}

struct Layout<'a> {
    style: &'a Style,
    sources: Sources,
}

impl Layout<'_> {
    fn finding(&mut self, finding: &Finding) -> Group<'static> {
        let title = Level::WARNING.primary_title(printable(&finding.message).into_owned()).id(finding.rule.to_string());
        let mut group = Group::with_title(title);
        let (mut excerpted, mut listed): (Vec<&Site>, Vec<&Site>) = (Vec::new(), Vec::new());
        for site in finding.sites() {
            let has_source = self.sources.get(&site.file).line(site.line).is_some();
            if has_source && excerpted.len() <= EXCERPTED { &mut excerpted } else { &mut listed }.push(site);
        }
        while let Some(&first) = excerpted.first() {
            let in_file: Vec<&Site>;
            (in_file, excerpted) = excerpted.into_iter().partition(|site| site.file == first.file);
            group = group.element(self.excerpt(&in_file, &finding.location));
        }

        let mut notes: Vec<(&str, String)> = Vec::new();
        if !listed.is_empty() {
            let mut lines: Vec<String> = listed.iter().take(LISTED).map(|site| self.step(site)).collect();
            if listed.len() > LISTED {
                lines.push(format!("and {}", count(listed.len() - LISTED, "more site")));
            }
            let location_is_listed = std::ptr::eq(listed[0], &finding.location);
            notes.push((if location_is_listed { "at" } else { "also" }, lines.join("\n")));
        }
        if let Some(first) = finding.cycle.first() {
            notes.push(("cycle", printable(&format!("{} -> {first}", finding.cycle.join(" -> "))).into_owned()));
        }
        notes.extend(finding.traces.iter().take(TRACES).map(|trace| ("path", self.trace(trace))));
        if finding.traces.len() > TRACES {
            let more = count(finding.traces.len() - TRACES, "more path");
            notes.push(("note", format!("the JSON and HTML reports have {more}")));
        }
        notes.extend(finding.notes.iter().map(|note| ("note", printable(note).into_owned())));
        notes.push(("note", format!("{} confidence, in module {}", finding.confidence, printable(&finding.module))));
        group.elements(notes.into_iter().map(|(name, text)| Level::NOTE.with_name(name).message(text)))
    }

    /// Sites of one file, each of which has its line.
    fn excerpt(
        &mut self,
        sites: &[&Site],
        location: &Site,
    ) -> Snippet<'static, annotate_snippets::Annotation<'static>> {
        let source = self.sources.get(&sites[0].file);
        let lines = || sites.iter().map(|site| site.line);
        let (first, last) = (lines().min().unwrap_or(1), lines().max().unwrap_or(1));
        let mut text = String::new();
        let mut annotations = Vec::new();
        for number in first..=last {
            for &site in sites.iter().filter(|site| site.line == number) {
                let (before, after) = source.split(number, site.column).unwrap_or_default();
                let start = text.len() + printable(&before).len();
                let is_location = std::ptr::eq(site, location);
                let kind = if is_location { AnnotationKind::Primary } else { AnnotationKind::Context };
                let span = kind.span(start..start + expression_length(&after));
                annotations.push(span.label(printable(&label(site)).into_owned()));
            }
            // The renderer folds away lines that are far from any site.
            if lines().any(|line| line.abs_diff(number) <= 2) {
                text.push_str(&printable(&source.line(number).unwrap_or_default()));
            }
            text.push('\n');
        }
        let path = printable(self.style.shorten(&sites[0].file)).into_owned();
        Snippet::source(text).path(path).line_start(first as usize).annotations(annotations)
    }

    fn trace(&self, trace: &Trace) -> String {
        let mut lines: Vec<String> = trace.steps.iter().map(|step| format!("  {}", self.step(step))).collect();
        if lines.len() > STEPS + 1 {
            let hidden = STEPS / 2..lines.len() - STEPS / 2;
            lines.splice(hidden.clone(), [format!("  ... {} more steps", hidden.len())]);
        }
        lines.insert(0, printable(&trace.title).into_owned());
        lines.join("\n")
    }

    fn step(&self, site: &Site) -> String {
        let function = if site.function.is_empty() { String::new() } else { format!(" in {}", site.function) };
        format!("{}{}", place(site, self.style), printable(&format!("{function}: {}", label(site))))
    }
}
