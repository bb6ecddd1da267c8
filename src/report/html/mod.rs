//! One page that holds its data, style and script. The script draws only what is on screen, and
//! puts users' text into the page only as text nodes.

use super::source::{Sources, expression_length};
use super::{Finding, Report, Site, Style, printable};
use serde_json::{Value, json};
use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, Write};

/// Source lines kept before and after each site.
const CONTEXT: u32 = 5;
/// Of a longer function, a path shows only the lines around its steps.
const LONGEST_FUNCTION: u32 = 600;

pub(super) fn write(report: &Report, style: &Style, out: &mut dyn Write) -> io::Result<()> {
    // Without `<`, nothing in the data can close its element or open a comment.
    let data = serde_json::to_string(&data(report, style))?.replace('<', "\\u003c");
    let (css, body, script) = (include_str!("page.css"), include_str!("page.html"), include_str!("page.js"));
    writeln!(
        out,
        r#"<!DOCTYPE html>
<html lang="en">
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'; script-src 'unsafe-inline'">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>corrlock report</title>
<style>{css}</style>
{body}
<script type="application/json" id="data">{data}</script>
<script>{script}</script>
</html>"#
    )
}

fn data(report: &Report, style: &Style) -> Value {
    let mut files = Files::default();
    let is_new = report.novelty();
    let mut findings = Vec::new();
    for finding in &report.findings {
        let state = is_new(finding).map_or("open", |new| if new { "new" } else { "unchanged" });
        findings.push(files.finding(finding, state, None));
    }
    for suppressed in &report.suppressed {
        findings.push(files.finding(&suppressed.finding, "suppressed", Some(&suppressed.reason)));
    }
    for fixed in report.baseline.iter().flat_map(|comparison| &comparison.fixed) {
        findings.push(files.finding(fixed, "fixed", None));
    }
    let guards = report.modules.iter().flat_map(|module| {
        module.guards.iter().map(|row| json!([module.name, row.location, row.lock, row.guarded, row.accesses]))
    });
    let failed = report.units.failed.iter().map(|unit| json!(["not analysed", style.shorten(&unit.file), unit.reason]));
    let unused = report.unused_suppressions.iter().map(|unused| {
        json!(["suppression", format!("{}:{}", style.shorten(&unused.file), unused.line), unused.message])
    });
    let limits = report.modules.iter().flat_map(|m| m.limits.iter().map(|limit| json!(["limit", m.name, limit])));
    let warnings = report.warnings.iter().map(|warning| json!(["warning", "", warning]));
    let gaps = report.coverage.gaps.iter().map(|gap| {
        let place = gap.site.as_ref().map(|site| format!("{}:{}", style.shorten(&site.file), site.line));
        let model = gap.model.as_ref().map(|model| format!("; a model for corrlock.toml:\n{model}"));
        json!(["not followed", place.unwrap_or_default(), gap.message.clone() + &model.unwrap_or_default()])
    });
    let mut data = json!({
        "summary": report.summary(),
        "coverage": report.coverage.summary(),
        "complete": report.is_complete(),
        "hasBaseline": report.baseline.is_some(),
        "guards": guards.collect::<Value>(),
        "problems": failed.chain(warnings).chain(gaps).chain(unused).chain(limits).collect::<Value>(),
    });
    data["findings"] = findings.into();
    data["files"] = files.excerpts(style);
    make_printable(&mut data);
    data
}

fn make_printable(value: &mut Value) {
    match value {
        Value::String(text) => *text = text.split('\n').map(printable).collect::<Vec<_>>().join("\n"),
        Value::Array(items) => items.iter_mut().for_each(make_printable),
        Value::Object(fields) => fields.values_mut().for_each(make_printable),
        _ => {}
    }
}

/// Numbers the files, and notes which of their lines the page needs.
#[derive(Default)]
struct Files<'a> {
    /// By name, and whether the lines on disk are those that the finding speaks of.
    numbers: BTreeMap<(&'a str, bool), usize>,
    wanted: Vec<(&'a str, BTreeSet<u32>)>,
    sources: Sources,
}

impl<'a> Files<'a> {
    fn finding(&mut self, finding: &'a Finding, state: &str, reason: Option<&str>) -> Value {
        let current = state != "fixed";
        let sites: Value = finding.sites().map(|site| self.site(site, current, false)).collect();
        let traces = finding.traces.iter().filter(|trace| !trace.steps.is_empty()).map(|trace| {
            let steps: Value = trace.steps.iter().map(|step| self.site(step, current, true)).collect();
            json!({"title": trace.title, "steps": steps})
        });
        json!({
            "rule": finding.rule, "confidence": finding.confidence, "module": finding.module,
            "chance": finding.chance, "regression": finding.regression,
            "subject": finding.subject, "message": finding.message, "fingerprint": finding.fingerprint,
            "notes": finding.notes, "cycle": finding.cycle, "state": state, "reason": reason,
            "sites": sites, "traces": traces.collect::<Value>(),
        })
    }

    /// An array, because sites are most of the page's size.
    fn site(&mut self, site: &'a Site, current: bool, shows_function: bool) -> Value {
        let number = *self.numbers.entry((&site.file, current)).or_insert_with(|| {
            self.wanted.push((&site.file, BTreeSet::new()));
            self.wanted.len() - 1
        });
        let mut shown = site.line.saturating_sub(CONTEXT)..=site.line.saturating_add(CONTEXT);
        // In the units that the script counts strings in.
        let mut mark = [0, 0];
        if current && site.line > 0 {
            let source = self.sources.get(&site.file);
            let function = source.definition_at(site.line).map(|function| function.lines.clone());
            if let Some(lines) =
                function.filter(|lines| shows_function && lines.end() - lines.start() < LONGEST_FUNCTION)
            {
                shown = lines;
            }
            if let Some((before, after)) = source.split(site.line, site.column) {
                let length = expression_length(&after).max(after.chars().next().map_or(0, char::len_utf16));
                mark = [before.encode_utf16().count(), length];
            }
            self.wanted[number].1.extend(shown.clone());
        }
        json!([number, site.line, site.function, site.message, site.locks, mark, [shown.start(), shown.end()]])
    }

    fn excerpts(mut self, style: &Style) -> Value {
        let excerpt = |(file, wanted): (&str, BTreeSet<u32>)| {
            let source = self.sources.get(file);
            let lines: BTreeMap<u32, _> = wanted.into_iter().filter_map(|n| Some((n, source.line(n)?))).collect();
            json!({"name": style.shorten(file), "lines": lines})
        };
        self.wanted.into_iter().map(excerpt).collect()
    }
}

#[cfg(test)]
mod tests;
