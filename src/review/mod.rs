//! `check --since`: what a change broke. Both revisions are analysed at `low`, and the old one's locking is the
//! specification of the new one's.

mod blame;
mod change;
mod git;
mod kin;
mod moves;
mod narrow;
mod plan;
mod regression;
mod specify;

pub use narrow::{Narrowed, narrow};
pub use plan::Plan;

use crate::driver::{Expectation, Outcome, Revision, Session};
use crate::locking::Specification;
use crate::report::kinship::last_name;
use crate::report::{Comparison, Confidence, Finding, ModuleSummary, Report, Scope, Suppressions};
use crate::slice::Choice;
use anyhow::Result;
use change::Change;
use kin::Kin;
use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

/// The report of what the change brought in, and of what it fixed. The session must look for findings at `low`.
pub fn review(
    plan: &Plan,
    narrowed: Narrowed,
    session: &Session,
    scope: &Scope,
    suppressions: &Suppressions,
) -> Result<Report> {
    let report = review_as(plan, &narrowed, session, scope, suppressions)?;
    match narrowed.widened(plan, &report) {
        Some(wider) => review_as(plan, &wider, session, scope, suppressions),
        None => Ok(report),
    }
}

fn review_as(
    plan: &Plan,
    narrowed: &Narrowed,
    session: &Session,
    scope: &Scope,
    suppressions: &Suppressions,
) -> Result<Report> {
    let (Plan { change, touched, .. }, choices) = (plan, &narrowed.choices);
    let revision = |expects| Revision {
        touched: Some(touched),
        expects,
        slices: choices.iter().map(|(module, choice)| (module.as_str(), &choice.slice)).collect(),
        ..Revision::default()
    };
    let old = session
        .check(&narrowed.old, &Revision { replaced: plan.old_texts.clone(), ..revision(Expectation::Recorded) })?;
    let mut specified: Vec<(&ModuleSummary, Specification)> = Vec::new();
    for old in &old.modules {
        let mut specification = specify::specification(change, &old.locking, &old.module.guards);
        if let Some(choice) = choices.get(&old.module.name) {
            specification.promises.retain(|location, _| !choice.may_hide_breach_of(&last_name(location)));
        }
        specified.push((&old.module, specification));
    }
    let mut new = session.check(&narrowed.new, &revision(Expectation::Specified(&specified)))?;
    for module in new.modules.iter_mut().map(|new| &mut new.module) {
        module.limits.extend(choices.get(&module.name).map(|Choice { functions, functions_in_module, .. }| {
            format!(
                "only the {functions} of its {functions_in_module} functions that bear most on the change were \
                 analysed; `--slice all` analyses all"
            )
        }));
    }
    let by_module = new.modules.iter().filter_map(|new| {
        let module = &new.module;
        Some((module.name.clone(), module.counterpart_in(&specified)?.clone()))
    });
    let specifications: BTreeMap<String, Specification> = by_module.collect();

    let everything = Scope { confidence: Confidence::Low, rules: scope.rules.clone() };
    let [old, new] = [old, new].map(|outcome: Outcome| outcome.into_report(&everything));
    Ok(compare(change, &old, new, &specifications, scope.confidence, suppressions))
}

fn compare(
    change: &Change,
    old: &Report,
    mut new: Report,
    specifications: &BTreeMap<String, Specification>,
    least: Confidence,
    suppressions: &Suppressions,
) -> Report {
    let kin = Kin::new(change, &old.findings, &new.findings);
    let mut comparison = Comparison::default();
    for finding in kin.gone().filter(|finding| finding.confidence >= least) {
        if new.modules.iter().any(|module| !module.complete && module.name == finding.module) {
            comparison.not_checked += 1;
        } else {
            comparison.fixed.push(finding.clone());
        }
    }

    let mut hidden = 0;
    let mut brought_in: BTreeSet<String> = BTreeSet::new();
    for (index, finding) in new.findings.iter_mut().enumerate() {
        let before = kin.confidence_before(index);
        if before.is_none()
            && let Some(specification) = specifications.get(&finding.module)
            && let Some(evidence) = regression::evidence(finding, change, &specification.locking)
        {
            finding.promote(evidence);
        }
        // A finding whose confidence rose through evidence elsewhere is not the change's fault.
        let is_raised = |before| before < least && finding.confidence >= least && change.edits(finding);
        if finding.regression || before.is_none_or(is_raised) || change.unsilences(finding) {
            hidden += usize::from(finding.confidence < least);
            brought_in.insert(finding.fingerprint.clone());
        }
    }
    new.findings.retain(|finding| finding.confidence >= least);

    let mut report = Report { since: Some(change.revision.clone()), ..new };
    report.scope.confidence = least;
    report.finish(suppressions, None);
    report.coverage.hidden = hidden;
    report.suppressed.retain(|silenced| brought_in.contains(&silenced.finding.fingerprint));
    report.suppressed.iter_mut().for_each(|silenced| silenced.is_new = true);
    report.unused_suppressions.retain(|unused| change.is_added(&unused.file, unused.line));
    let all = report.findings.len();
    report.findings.retain(|finding| brought_in.contains(&finding.fingerprint));
    report.findings.iter_mut().for_each(|finding| blame::point_at_change(finding, change));
    comparison.unchanged = all - report.findings.len();
    comparison.new = report.findings.iter().map(|finding: &Finding| finding.fingerprint.clone()).collect();
    report.baseline = Some(comparison);
    report.warnings.extend(old_failure(change, old, &report));
    report
}

fn old_failure(change: &Change, old: &Report, new: &Report) -> Option<String> {
    let failing_now: BTreeSet<&String> = new.units.failed.iter().map(|failure| &failure.file).collect();
    let failure = old.units.failed.iter().find(|failure| !failing_now.contains(&failure.file))?;
    let name = Path::new(&failure.file).file_name()?.display();
    Some(format!(
        "{name} could not be analysed as it was at {}, so findings that it had then count as new: {}",
        change.revision, failure.reason
    ))
}
