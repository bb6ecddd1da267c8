//! Analyses one linked module, and gathers what its report needs.

use crate::analysis::Analysis;
use crate::coverage::{self, Matched};
use crate::ir::Program;
use crate::locking::{Locking, Specification};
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
    pub coverage: Coverage,
    pub matched: Matched,
    /// Empty unless it was asked for.
    pub locking: Locking,
}

/// A module's part in the comparison of two revisions.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub enum Role {
    #[default]
    Alone,
    Earlier,
    Later(Specification),
}

pub fn check(program: &Program, model: &Model, options: &Options, role: &Role) -> Checked {
    let analysis = Analysis::new(program, model);
    let mut scope = Scope::new(&analysis, options);
    if let Role::Later(specification) = role {
        scope.specification = Some(specification);
    }
    scope.is_earlier = matches!(role, Role::Earlier);
    let mut locking = if scope.is_earlier { Locking::of(&scope) } else { Locking::default() };
    let (findings, guards) = rules::run(&scope);
    locking.customs = scope.races.get().map(|races| races.customs.clone()).unwrap_or_default();
    let (coverage, matched) = (coverage::coverage(&scope), coverage::matched(&scope));
    let limits = [rules::limits(&analysis), scope.limits()].concat();
    Checked { findings, guards, limits, coverage, matched, locking }
}
