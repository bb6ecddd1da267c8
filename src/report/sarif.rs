//! SARIF 2.1.0, within the limits of GitHub code scanning.

use super::source::{Sources, expression_length};
use super::text::{label, located};
use super::{Confidence, Finding, Report, Rule, Site, Style, Trace, printable};
use serde_json::{Value, json};
use std::path::Path;

const SCHEMA: &str = "https://docs.oasis-open.org/sarif/sarif/v2.1.0/errata01/os/schemas/sarif-schema-2.1.0.json";
const ROOT: &str = "SRCROOT";
/// GitHub refuses an upload with more results in a run.
const RESULTS: usize = 25_000;
/// GitHub shows no more than these of one result, and refuses ten times as many.
const RELATED: usize = 100;
const STEPS: usize = 1000;
const FLOWS: usize = 20;

pub(super) fn log(report: &Report, style: &Style) -> Value {
    let mut writer = Writer { rules: &report.scope.rules, style, sources: Sources::default() };
    let is_new = report.novelty();
    // Fixed findings are left out: services that ignore `baselineState` would show them as open.
    let open = report.findings.iter().map(|finding| (finding, is_new(finding) == Some(true), None));
    let silenced = report.suppressed.iter().map(|it| (&it.finding, it.is_new, Some(it)));
    let mut all: Vec<_> = open.chain(silenced).collect();
    let cut = all.len().saturating_sub(RESULTS);
    if cut > 0 {
        all.sort_by(|a, b| (a.2.is_some(), !a.1).cmp(&(b.2.is_some(), !b.1)).then(b.0.chance.total_cmp(&a.0.chance)));
        all.truncate(RESULTS);
    }
    let mut results = Vec::new();
    for (finding, is_new, suppressed) in all {
        let mut result = writer.result(finding);
        // The specification wants each of these on all results, or on none.
        if report.baseline.is_some() {
            result["baselineState"] = json!(if is_new { "new" } else { "unchanged" });
        }
        if !report.suppressed.is_empty() {
            let kind = |in_source| if in_source { "inSource" } else { "external" };
            let suppression = suppressed.map(|it| json!({"kind": kind(it.in_source), "justification": it.reason}));
            result["suppressions"] = suppression.into_iter().collect();
        }
        results.push(result);
    }
    let mut run = json!({
        "tool": {"driver": {
            "name": env!("CARGO_PKG_NAME"),
            "semanticVersion": env!("CARGO_PKG_VERSION"),
            "rules": report.scope.rules.iter().map(|&rule| descriptor(rule, style)).collect::<Value>(),
        }},
        "invocations": [{
            "executionSuccessful": report.is_complete(),
            "toolExecutionNotifications": writer.notifications(report, cut),
        }],
        "columnKind": "unicodeCodePoints",
        "results": results,
    });
    if let Some(root) = &style.root {
        let uri = format!("file://{}/", encode(root.to_string_lossy().trim_end_matches('/')));
        run["originalUriBaseIds"] = json!({ROOT: {"uri": uri}});
    }
    json!({"$schema": SCHEMA, "version": "2.1.0", "runs": [run]})
}

fn descriptor(rule: Rule, style: &Style) -> Value {
    let page = style.pages.get(&rule).copied().unwrap_or_default();
    let opening: Vec<&str> = page.split("\n\n").take(2).take_while(|part| !part.starts_with("```")).collect();
    json!({
        "id": rule,
        "shortDescription": {"text": page.lines().next().unwrap_or_default()},
        // GitHub takes 1,024 characters.
        "fullDescription": {"text": opening.join(" ").replace('\n', " ").chars().take(1024).collect::<String>()},
        "help": {"text": page, "markdown": page},
    })
}

/// A trace that is too long loses its middle.
fn ends(trace: &Trace, most: usize) -> impl Iterator<Item = &Site> {
    let (start, rest) = trace.steps.split_at(trace.steps.len().min(most / 2));
    start.iter().chain(&rest[rest.len().saturating_sub(most / 2)..])
}

/// In a SARIF message, brackets make a link and braces a placeholder.
fn message(text: &str) -> Value {
    let mut escaped = String::new();
    for c in printable(text).chars() {
        match c {
            '[' | ']' | '\\' => escaped.push('\\'),
            '{' | '}' => escaped.push(c),
            _ => {}
        }
        escaped.push(c);
    }
    json!({"text": escaped})
}

fn encode(path: &str) -> String {
    let encode_byte = |byte: u8| match byte {
        b'/' | b'-' | b'.' | b'_' | b'~' => char::from(byte).to_string(),
        _ if byte.is_ascii_alphanumeric() => char::from(byte).to_string(),
        _ => format!("%{byte:02X}"),
    };
    path.bytes().map(encode_byte).collect()
}

struct Writer<'a> {
    rules: &'a [Rule],
    style: &'a Style,
    sources: Sources,
}

impl Writer<'_> {
    fn result(&mut self, finding: &Finding) -> Value {
        let related = finding.related.iter().take(RELATED).enumerate().map(|(id, site)| {
            let mut location = self.location(site);
            location["id"] = json!(id);
            location
        });
        let related: Value = related.collect();
        let traces: Vec<&Trace> = finding.traces.iter().filter(|trace| !trace.steps.is_empty()).take(FLOWS).collect();
        let flows = traces.iter().map(|trace| {
            let steps = ends(trace, STEPS / traces.len());
            let steps: Value = steps.map(|step| json!({"location": self.location(step)})).collect();
            json!({"message": message(&trace.title), "threadFlows": [{"locations": steps}]})
        });
        let flows: Value = flows.collect();
        let sentences: Vec<&str> =
            [&finding.message].into_iter().chain(&finding.notes).map(|text| text.trim_end_matches('.')).collect();
        json!({
            "ruleId": finding.rule,
            "ruleIndex": self.rules.iter().position(|&rule| rule == finding.rule).map_or(-1, |index| index as i64),
            "level": match finding.confidence {
                Confidence::High => "error",
                Confidence::Medium => "warning",
                Confidence::Low => "note",
            },
            "rank": (finding.chance * 1000.0).round() / 10.0,
            "message": message(&sentences.join("; ")),
            "locations": [self.location(&finding.location)],
            "relatedLocations": related,
            "codeFlows": flows,
            "fingerprints": {"corrlock/v1": finding.fingerprint},
            "partialFingerprints": {
                "corrlock/v1": finding.fingerprint,
                // The only one that GitHub reads.
                "primaryLocationLineHash": format!("{}:1", finding.fingerprint),
            },
            "properties": {"confidence": finding.confidence, "module": finding.module, "subject": finding.subject,
                "chance": finding.chance},
        })
    }

    fn location(&mut self, site: &Site) -> Value {
        let mut location = self.position(&site.file, site.line, site.column);
        if !site.function.is_empty() {
            location["logicalLocations"] = json!([{"name": site.function, "kind": "function"}]);
        }
        location["message"] = message(&label(site));
        location
    }

    fn position(&mut self, file: &str, line: u32, column: u32) -> Value {
        let mut location = self.whole_file(file);
        let (start, length) = match self.sources.get(file).split(line, column) {
            Some((before, after)) => (before.chars().count() + 1, expression_length(&after).max(after.len().min(1))),
            None => (column.max(1) as usize, 0),
        };
        let line = line.max(1);
        location["physicalLocation"]["region"] =
            json!({"startLine": line, "startColumn": start, "endLine": line, "endColumn": start + length});
        location
    }

    fn whole_file(&self, file: &str) -> Value {
        let file = self.style.shorten(file);
        let artifact = match (Path::new(file).is_absolute(), &self.style.root) {
            (true, _) => json!({"uri": format!("file://{}", encode(file))}),
            (false, Some(_)) => json!({"uri": encode(file), "uriBaseId": ROOT}),
            (false, None) => json!({"uri": encode(file)}),
        };
        json!({"physicalLocation": {"artifactLocation": artifact}})
    }

    fn notifications(&mut self, report: &Report, cut: usize) -> Value {
        let note = |level: &str, text: &str, locations: Option<Value>| json!({"level": level, "message": message(text), "locations": Value::from_iter(locations)});
        let mut notes = Vec::new();
        for failure in &report.units.failed {
            let location = match failure.parse_error() {
                Some((file, line, column, _)) => self.position(file, line, column),
                None => self.whole_file(&failure.file),
            };
            notes.push(note("error", &located(failure, self.style).3, Some(location)));
        }
        for unused in &report.unused_suppressions {
            notes.push(note("warning", &unused.message, Some(self.position(&unused.file, unused.line, 1))));
        }
        for gap in &report.coverage.gaps {
            let location = gap.site.as_ref().map(|site| self.position(&site.file, site.line, site.column));
            notes.push(note("warning", &gap.message, location));
        }
        notes.extend(report.warnings.iter().map(|warning| note("warning", warning, None)));
        notes.extend(report.limits_by_kind().iter().map(|limit| note("note", limit, None)));
        if cut > 0 {
            notes.push(note(
                "warning",
                &format!("the {cut} least likely results are left out, to stay within {RESULTS}"),
                None,
            ));
        }
        notes.into()
    }
}
