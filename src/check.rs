//! Analyses one linked module, and gathers what its report needs.

use crate::analysis::Analysis;
use crate::coverage::{self, Matched};
use crate::ir::Program;
use crate::learn::exports;
use crate::model::Model;
use crate::report::{Coverage, Finding, Guard};
use crate::rules;
use crate::scope::{Options, Scope};
use serde::{Deserialize, Serialize};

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
    pub coverage: Coverage,
    pub matched: Matched,
}

pub fn check(program: &Program, model: &Model, options: &Options) -> Checked {
    let analysis = Analysis::new(program, model);
    let scope = Scope::new(&analysis, options);
    let ((findings, guards), exports) = rayon::join(|| rules::run(&scope), || exports::describe(&scope));
    let (coverage, matched) = (coverage::coverage(&scope), coverage::matched(&scope));
    Checked { findings, guards, limits: rules::limits(&analysis), exports, coverage, matched }
}
