use super::restrict_violation::{features_of, steps, verb};
use crate::analysis::annotations::{DeclaredEffect, declared_effects};
use crate::analysis::domain::lock_doubt::LockDoubt;
use crate::analysis::domain::term::{Kind, Term};
use crate::analysis::restrict::{Certainty, Footprint, Footprints, Mode, Step, Use};
use crate::ir::FuncId;
use crate::model::Root;
use crate::ranking::locks::LockFeatures;
use crate::report::{Confidence, Finding, Rule, Trace};
use crate::scope::Scope;
use std::cell::LazyCell;

pub const EXPLANATION: &str = r#"A function uses memory that its `CORRLOCK_AFFECTS` and `CORRLOCK_READS` clauses do not list.

Callers that cannot see the body are judged by the clauses, so a missing effect hides their races and their `restrict`
violations.

```c
void reset(struct counter *c) CORRLOCK_AFFECTS(c->value)
{
    c->value = 0;
    resets++;       /* not listed */
}
```

Add the place to a clause, or remove the access. A clause may list more than the body uses. The function's own locals,
memory that it allocates and constants need no entry; its callees' effects and its locks do.

`medium`: a function without a body or a model is taken to use the pointer that it is given. `low`: the object is one
of several or has no name, or code is called whose effects are not known.
"#;

pub(super) fn check(scope: &Scope) -> Vec<Finding> {
    let program = scope.analysis.env.program;
    let footprints = LazyCell::new(|| Footprints::new(scope.analysis, Mode::Standard));
    let mut findings = Vec::new();
    for function in program.function_ids().filter(|id| program.function(*id).body.is_some()) {
        // A clause that cannot be read was refused before the analysis.
        if let Ok(Some(declared)) = declared_effects(program, program.function(function)) {
            findings.extend(judge(scope, function, &declared, &footprints.with_callees(function)));
        }
    }
    findings
}

fn judge(scope: &Scope, function: FuncId, declared: &[DeclaredEffect], footprint: &Footprint) -> Vec<Finding> {
    let env = &scope.analysis.env;
    let params = env.signature(function).1;
    let param = |root: &Root| match *root {
        Root::Argument(index) => Some((Term::new(Kind::Param(index as u32)), params.get(index).copied())),
        _ => None,
    };
    let places: Vec<(Term, bool)> = declared.iter().map(|it| (env.resolve(&it.path, param), it.write)).collect();
    let is_declared = |found: &&Use| {
        let is_at = |place: &Term| found.address.ancestors().any(|outer| outer.spelling() == place.spelling());
        // To reach `*p->buffer`, it has to read `p->buffer`.
        let leads_to = |place: &Term| {
            let mut pointers = std::iter::successors(place.root().source(), |pointer| pointer.root().source());
            pointers.any(|pointer| pointer.spelling() == found.address.spelling())
        };
        let is_constant = matches!(found.address.root().kind(), Kind::Global(id) if env.program.global(*id).is_const);
        is_constant
            || places.iter().any(|(place, write)| match found.write {
                true => *write && is_at(place),
                false => is_at(place) || leads_to(place),
            })
    };
    let mut missing: Vec<&Use> = footprint.uses.iter().filter(|found| !is_declared(found)).collect();
    missing.sort_by_key(|found| !found.write);
    let candidates = missing.into_iter().map(|found| {
        let is_named = !found.address.root().is_scoped() && !found.address.root().has_unknown();
        let certainty = if is_named { found.certainty } else { Certainty::Possible };
        let place = found.address.ancestors().find(|outer| !matches!(outer.kind(), Kind::Index(..)));
        (place.map(Term::spelling), features_of(certainty), found)
    });
    let name = scope.tracer.name(function);
    let mut findings = Vec::new();
    for (features, found) in scope.one_per_cause(candidates) {
        let object = scope.analysis.namer(function).target(&found.step.address);
        let message = format!("`{name}` {} `{object}`, which its clauses do not allow", verb(found.write));
        findings.push(report(scope, features, object, message, &found.step, verb(found.write)));
    }
    if let Some(step) = footprint.incomplete.as_ref().filter(|_| scope.options.confidence == Confidence::Low) {
        let callee = step.innermost().library.map(|callee| format!("`{}`", scope.tracer.name(callee)));
        let callee = callee.unwrap_or_else(|| "its callees".to_owned());
        let message = format!("the clauses of `{name}` cannot be verified: not all effects of {callee} are known");
        findings.push(report(scope, LockDoubt::UnknownEffects.into(), name.to_owned(), message, step, "may use"));
    }
    findings
}

fn report(scope: &Scope, features: LockFeatures, subject: String, message: String, step: &Step, verb: &str) -> Finding {
    let steps = steps(scope, step, verb);
    let mut finding = features.finding(Rule::UndeclaredEffect, subject, message, steps[0].clone());
    let declared = scope.analysis.env.program.function(step.function);
    finding.related.extend(steps[1..].last().cloned());
    finding.related.push(scope.tracer.site(
        step.function,
        declared.loc,
        format!("`{}` has the clauses", declared.name),
    ));
    finding.traces.push(Trace { title: "the path to the effect".to_owned(), steps });
    finding
}
