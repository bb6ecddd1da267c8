//! The findings that a C file says it has, and how a report differs from them.
//!
//! ```c
//! // options: --confidence low --model x.toml
//! count++;    // expect: data-race high "count", lock-leak
//! count = 0;  // related: data-race
//! ```

use super::{list, text};
use serde_json::Value;
use std::fmt;
use std::path::{Path, PathBuf};

#[derive(Debug, PartialEq)]
pub struct Mark {
    file: PathBuf,
    line: u64,
    related: bool,
    rule: String,
    confidence: Option<String>,
    subject: Option<String>,
}

/// The options in the comments that open a file.
pub fn options(source: &str) -> Vec<String> {
    let opening = source.lines().take_while(|line| !line.starts_with('#'));
    let lines = opening.filter_map(|line| line.strip_prefix("// options:"));
    lines.flat_map(|line| shlex::split(line).expect("a quote in `options:` is not closed")).collect()
}

pub fn parse(file: &Path, source: &str) -> Vec<Mark> {
    let mut marks = Vec::new();
    for (line, code) in (1..).zip(source.lines()) {
        for comment in code.split("//").skip(1) {
            let Some((kind @ ("expect" | "related"), items)) = comment.trim().split_once(':') else { continue };
            let blank = |rule: &str| Mark {
                file: file.to_owned(),
                line,
                related: kind == "related",
                rule: rule.to_owned(),
                confidence: None,
                subject: None,
            };
            let found = parse_items(items, blank);
            marks.extend(found.unwrap_or_else(|| panic!("{}:{line}: malformed mark:{comment}", file.display())));
        }
    }
    marks
}

fn parse_items(items: &str, blank: impl Fn(&str) -> Mark) -> Option<Vec<Mark>> {
    let mut marks: Vec<Mark> = Vec::new();
    let mut rule_is_due = true;
    // Every second piece is inside quotes.
    for (index, piece) in items.split('"').enumerate() {
        if index % 2 == 1 {
            marks.last_mut()?.subject = Some(piece.to_owned());
            continue;
        }
        for word in piece.replace(',', " , ").split_whitespace() {
            match word {
                "," if !rule_is_due => {}
                _ if rule_is_due => marks.push(blank(word)),
                "high" | "medium" | "low" => marks.last_mut()?.confidence = Some(word.to_owned()),
                _ => return None,
            }
            rule_is_due = word == ",";
        }
    }
    (!rule_is_due).then_some(marks)
}

impl Mark {
    fn is_met_by(&self, finding: &Value) -> bool {
        let allows = |wanted: &Option<String>, key| wanted.as_ref().is_none_or(|wanted| finding[key] == **wanted);
        let sites = if self.related { list(&finding["related"]) } else { std::slice::from_ref(&finding["location"]) };
        finding["rule"] == self.rule
            && allows(&self.confidence, "confidence")
            && allows(&self.subject, "subject")
            && sites.iter().any(|site| site["line"] == self.line && Path::new(text(&site["file"])) == self.file)
    }
}

impl fmt::Display for Mark {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let kind = if self.related { "related site of " } else { "" };
        write!(f, "{}:{}: missing {kind}{}", self.file.display(), self.line, self.rule)?;
        self.confidence.iter().try_for_each(|confidence| write!(f, " {confidence}"))?;
        self.subject.iter().try_for_each(|subject| write!(f, " \"{subject}\""))
    }
}

/// A line for each mark that no finding meets, and for each finding that has no mark.
pub fn mismatches(marks: &[Mark], findings: &[Value]) -> Vec<String> {
    let mut unmarked: Vec<&Value> = findings.iter().collect();
    let mut problems = Vec::new();
    // The most exact marks choose first.
    let mut marks: Vec<&Mark> = marks.iter().collect();
    marks.sort_by_key(|mark| (mark.subject.is_none(), mark.confidence.is_none()));
    for mark in marks {
        let met = if mark.related {
            findings.iter().any(|finding| mark.is_met_by(finding))
        } else {
            unmarked.iter().position(|finding| mark.is_met_by(finding)).map(|index| unmarked.remove(index)).is_some()
        };
        if !met {
            problems.push(mark.to_string());
        }
    }
    problems.extend(unmarked.into_iter().map(|finding| {
        let (file, line) = (text(&finding["location"]["file"]), &finding["location"]["line"]);
        let [rule, confidence, subject, message] =
            ["rule", "confidence", "subject", "message"].map(|key| text(&finding[key]));
        format!("{file}:{line}: unexpected {rule} {confidence} \"{subject}\": {message}")
    }));
    problems.sort();
    problems
}
