//! One page that holds its data, style and script. The script draws only what is on screen, and
//! puts users' text into the page only as text nodes.

use super::source::Sources;
use super::{Finding, Report, Site, Style, printable};
use serde_json::{Value, json};
use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, Write};

/// Source lines kept before and after each site.
const CONTEXT: u32 = 5;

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
    let mut data = json!({
        "summary": report.summary(),
        "complete": report.is_complete(),
        "hasBaseline": report.baseline.is_some(),
        "guards": guards.collect::<Value>(),
        "problems": failed.chain(unused).chain(limits).collect::<Value>(),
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
}

impl<'a> Files<'a> {
    fn finding(&mut self, finding: &'a Finding, state: &str, reason: Option<&str>) -> Value {
        let current = state != "fixed";
        let sites: Value = finding.sites().map(|site| self.site(site, current)).collect();
        let traces = finding.traces.iter().filter(|trace| !trace.steps.is_empty()).map(|trace| {
            let steps: Value = trace.steps.iter().map(|step| self.site(step, current)).collect();
            json!({"title": trace.title, "steps": steps})
        });
        json!({
            "rule": finding.rule, "confidence": finding.confidence, "module": finding.module,
            "subject": finding.subject, "message": finding.message, "fingerprint": finding.fingerprint,
            "notes": finding.notes, "cycle": finding.cycle, "state": state, "reason": reason,
            "sites": sites, "traces": traces.collect::<Value>(),
        })
    }

    /// An array, because sites are most of the page's size.
    fn site(&mut self, site: &'a Site, current: bool) -> Value {
        let number = *self.numbers.entry((&site.file, current)).or_insert_with(|| {
            self.wanted.push((&site.file, BTreeSet::new()));
            self.wanted.len() - 1
        });
        if current && site.line > 0 {
            self.wanted[number].1.extend(site.line.saturating_sub(CONTEXT)..=site.line.saturating_add(CONTEXT));
        }
        json!([number, site.line, site.function, site.message, site.locks])
    }

    fn excerpts(self, style: &Style) -> Value {
        let excerpt = |(file, wanted): (&str, BTreeSet<u32>)| {
            let source = Sources::default().get(file);
            let lines: BTreeMap<u32, _> = wanted.into_iter().filter_map(|n| Some((n, source.line(n)?))).collect();
            json!({"name": style.shorten(file), "lines": lines})
        };
        self.wanted.into_iter().map(excerpt).collect()
    }
}

#[cfg(test)]
mod tests;
