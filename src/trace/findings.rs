//! Starts a finding, and adds to it.

use crate::report::{Confidence, Finding, Rule, Site};

pub fn finding(rule: Rule, confidence: Confidence, subject: String, message: String, location: Site) -> Finding {
    Finding {
        rule,
        confidence,
        chance: confidence.typical_chance(),
        reasons: Vec::new(),
        module: String::new(),
        subject,
        message,
        fingerprint: String::new(),
        location,
        related: Vec::new(),
        traces: Vec::new(),
        notes: Vec::new(),
        cycle: Vec::new(),
        regression: false,
    }
}

impl Finding {
    /// Adds a place that takes part, unless its line is there already.
    pub fn add_related(&mut self, site: Site) {
        if !self.sites().any(|shown| (&shown.file, shown.line) == (&site.file, site.line)) {
            self.related.push(site);
        }
    }
}

/// `a`, `b` and `c`
pub fn quoted_list(names: &[String]) -> String {
    let quoted: Vec<String> = names.iter().map(|name| format!("`{name}`")).collect();
    match quoted.split_last() {
        Some((last, [])) => last.clone(),
        Some((last, others)) => format!("{} and {last}", others.join(", ")),
        None => String::new(),
    }
}
