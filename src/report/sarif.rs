//! SARIF 2.1.0.

use super::source::Sources;
use super::text::label;
use super::{Confidence, Finding, Report, Rule, Site, Style, printable};
use serde_json::{Value, json};
use std::path::Path;

const SCHEMA: &str = "https://docs.oasis-open.org/sarif/sarif/v2.1.0/errata01/os/schemas/sarif-schema-2.1.0.json";
const ROOT: &str = "SRCROOT";

pub(super) fn log(report: &Report, style: &Style) -> Value {
    let mut writer = Writer { rules: &report.scope.rules, style, sources: Sources::default() };
    let is_new = report.novelty();
    let mut results = Vec::new();
    for finding in &report.findings {
        let mut result = writer.result(finding);
        if let Some(new) = is_new(finding) {
            result["baselineState"] = json!(if new { "new" } else { "unchanged" });
        }
        results.push(result);
    }
    // Fixed findings are left out: services that ignore `baselineState` would show them as open.
    for suppressed in &report.suppressed {
        let mut result = writer.result(&suppressed.finding);
        let kind = if suppressed.in_source { "inSource" } else { "external" };
        result["suppressions"] = json!([{"kind": kind, "justification": suppressed.reason}]);
        results.push(result);
    }
    let mut run = json!({
        "tool": {"driver": {
            "name": env!("CARGO_PKG_NAME"),
            "semanticVersion": env!("CARGO_PKG_VERSION"),
            "rules": report.scope.rules.iter().map(|&rule| descriptor(rule)).collect::<Value>(),
        }},
        "invocations": [{
            "executionSuccessful": report.is_complete(),
            "toolExecutionNotifications": writer.notifications(report),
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

fn descriptor(rule: Rule) -> Value {
    let page = crate::rules::explanation(rule);
    json!({
        "id": rule,
        "shortDescription": {"text": page.lines().next().unwrap_or_default()},
        "help": {"text": page, "markdown": page},
    })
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
        let related = finding.related.iter().enumerate().map(|(id, site)| {
            let mut location = self.location(site);
            location["id"] = json!(id);
            location
        });
        let related: Value = related.collect();
        let flows = finding.traces.iter().filter(|trace| !trace.steps.is_empty()).map(|trace| {
            let steps: Value = trace.steps.iter().map(|step| json!({"location": self.location(step)})).collect();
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
            "partialFingerprints": {"corrlock/v1": finding.fingerprint},
            "properties": {"confidence": finding.confidence, "module": finding.module, "subject": finding.subject},
        })
    }

    fn location(&mut self, site: &Site) -> Value {
        let mut location = self.whole_file(&site.file);
        if site.line > 0 {
            let split = self.sources.get(&site.file).split(site.line, site.column);
            let column = split.map_or(site.column.max(1) as usize, |(before, _)| before.chars().count() + 1);
            location["physicalLocation"]["region"] = json!({"startLine": site.line, "startColumn": column});
        }
        if !site.function.is_empty() {
            location["logicalLocations"] = json!([{"name": site.function, "kind": "function"}]);
        }
        location["message"] = message(&label(site));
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

    fn notifications(&self, report: &Report) -> Value {
        let failures = report.units.failed.iter().map(|failure| {
            let text = message(&format!("not analysed: {}", failure.reason.replace('\n', "; ")));
            json!({"level": "error", "message": text, "locations": [self.whole_file(&failure.file)]})
        });
        let unused = report.unused_suppressions.iter().map(|unused| {
            let mut location = self.whole_file(&unused.file);
            location["physicalLocation"]["region"] = json!({"startLine": unused.line});
            json!({"level": "warning", "message": message(&unused.message), "locations": [location]})
        });
        let limits = report.modules.iter().flat_map(|module| {
            let note = |limit| json!({"level": "note", "message": message(&format!("{}: {limit}", module.name))});
            module.limits.iter().map(note)
        });
        failures.chain(unused).chain(limits).collect()
    }
}
