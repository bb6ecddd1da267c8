//! The rules: each reads the analysis and gives findings.

use crate::ir::Program;
use crate::model::Model;
use crate::report::{Confidence, Finding, Guard, Rule};
use clap::ValueEnum;
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Options {
    /// Findings below this are not built.
    pub confidence: Confidence,
    /// Judge `restrict` by the papers' rule: also when the object is not modified.
    pub strict_restrict: bool,
}

/// What the analysis of one module gives.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Checked {
    /// In a fixed order, with `module` and `fingerprint` left empty.
    pub findings: Vec<Finding>,
    pub guards: Vec<Guard>,
    /// Where a budget lowered precision, a sentence each.
    pub limits: Vec<String>,
    /// A model file that says what the module's exported functions do.
    pub exports: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Dump {
    Ir,
    Shapes,
    Effects,
    Sharing,
    Guards,
    Confine,
    Entries,
}

pub fn check(_program: &Program, _model: &Model, _options: &Options) -> Checked {
    Checked::default()
}

/// Any dump but [`Dump::Ir`], which `ir` prints.
pub fn dump(_program: &Program, _model: &Model, _what: Dump) -> String {
    String::new()
}

/// The rule's page, in Markdown. Its first line sums it up.
pub fn explanation(_rule: Rule) -> &'static str {
    ""
}
