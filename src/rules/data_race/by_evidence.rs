//! Races in the kernel, where any entry point may run beside any other: a finding needs evidence that
//! the location is meant to be guarded.

use super::evidence::{self, Evidence, counted};
use super::grading::{Grader, Suspect, harm};
use super::rivals::are_rivals;
use super::{describe, trace};
use crate::analysis::domain::term::{Kind, Term};
use crate::analysis::env::{Class, RecordRole};
use crate::analysis::race::guards::{Exposure, Location, Use, Variant};
use crate::analysis::summary::EventKind;
use crate::ir::FuncId;
use crate::report::{Confidence, Finding, Guard, Rule};
use crate::scope::Scope;
use crate::trace::{finding, quoted_list};
use rayon::prelude::*;
use rustc_hash::FxHashMap;
use std::cmp::Reverse;

/// The function that should have taken a lock, and that lock.
type Cause = (FuncId, Class);

pub fn check(scope: &Scope) -> (Vec<Finding>, Vec<Guard>) {
    let uses = scope.analysis.uses();
    let is_written = |uses: &[Use]| uses.iter().any(|found| found.write && counted(found).next().is_some());
    let written: Vec<(&Location, &Vec<Use>)> = uses.iter().filter(|(_, uses)| is_written(uses)).collect();
    let sizes = evidence::section_sizes(written.iter().map(|(_, uses)| uses.as_slice()));
    let judge = |(location, uses): &(&Location, &Vec<Use>)| {
        let name = scope.analysis.location_name(**location);
        let evidence = evidence::best(scope, **location, uses, &sizes);
        let guard =
            evidence.as_ref().filter(|evidence| evidence.guarded_writes > 0 && evidence.deliberate).map(|evidence| {
                Guard {
                    location: name.clone(),
                    lock: Some(evidence.name.clone()),
                    guarded: evidence.guarded as u32,
                    accesses: evidence.total as u32,
                }
            });
        (race(scope, &name, uses, evidence.as_ref()), guard)
    };
    let (races, guards): (Vec<_>, Vec<Option<Guard>>) = written.par_iter().map(judge).unzip();
    (merge(races.into_iter().flatten()), guards.into_iter().flatten().collect())
}

fn race(scope: &Scope, name: &str, uses: &[Use], evidence: Option<&Evidence>) -> Option<(Option<Cause>, Finding)> {
    let wants_all = scope.options.confidence == Confidence::Low;
    (wants_all || evidence.is_some_and(|evidence| evidence.deliberate || evidence.declared)).then_some(())?;
    let class = evidence.map(|evidence| evidence.class);
    let mut suspects: Vec<Suspect> = uses.iter().filter_map(|found| suspect(scope, found, uses, class)).collect();
    let grader = evidence.map(|evidence| Grader::new(scope, evidence, uses, &suspects));
    let is_worth_reading = |suspect: &Suspect| grader.as_ref().is_some_and(|grader| grader.is_worth_reading(suspect));
    suspects.sort_by_cached_key(|suspect| Reverse((is_worth_reading(suspect), suspect.harm)));
    let first = suspects.first()?;
    let confidence = if is_worth_reading(first) { Confidence::Medium } else { Confidence::Low };
    (confidence >= scope.options.confidence).then_some(())?;
    // If other callers of the function take the lock, the fault is in this caller.
    let is_helper =
        class.is_some_and(|class| first.found.variants.iter().any(|variant| variant.holds(class).is_some()));
    let culprit = if is_helper { scope.tracer.root_function(first.variant.at) } else { first.found.function };
    let cause = class.filter(|_| confidence > Confidence::Low).map(|class| (culprit, class));
    Some((cause, report(scope, confidence, name, &suspects, uses, evidence)))
}

fn is_shared(variant: &&Variant) -> bool {
    variant.exposure != Exposure::Unshared
}

fn suspect<'u>(scope: &Scope, found: &'u Use, uses: &'u [Use], class: Option<Class>) -> Option<Suspect<'u>> {
    let holds = |variant: &Variant| class.and_then(|class| variant.holds(class).copied());
    // A writer that holds the guard for reading only is no better off than one without it.
    let lacks_guard = |variant: &&Variant| holds(variant).is_none_or(|lock| lock.shared && found.write);
    let mut candidates: Vec<&Variant> =
        found.variants.iter().filter(is_shared).filter(lacks_guard).filter(|_| !found.marked).collect();
    candidates.sort_by_key(|variant| (variant.exposure, variant.locks.len()));
    candidates.into_iter().find_map(|variant| {
        let others = uses.iter().filter(|other| other.write || (found.write && !other.marked));
        let pairs = others.flat_map(|other| {
            other
                .variants
                .iter()
                .filter(|theirs| is_shared(theirs) || holds(theirs).is_some())
                .map(move |theirs| (other, theirs))
        });
        let tells = |(other, theirs): &(&Use, &Variant)| {
            let is_running = scope.tracer.entry(theirs.at.context).phase == crate::model::Phase::Running;
            Reverse((
                holds(theirs).is_some(),
                is_shared(theirs),
                holds(theirs).is_some() && are_rivals(scope, variant, theirs),
                other.write,
                is_running,
                Reverse(theirs.exposure),
                holds(theirs).is_some_and(|lock| lock.holder == Some(other.function)),
            ))
        };
        let partner = pairs.filter(|(_, theirs)| !variant.excludes(theirs)).min_by_key(tells)?;
        Some(Suspect { found, variant, partner, harm: harm(scope, found, variant, class) })
    })
}

fn description(scope: &Scope, found: &Use, variant: &Variant, location: &str) -> String {
    let verb = match (found.structural, found.write) {
        (true, true) => "changes",
        (true, false) => "walks",
        (false, true) => "writes",
        (false, false) => "reads",
    };
    let is_link = |step: &&Term| matches!(step.kind(), Kind::Field(_, field) if scope.analysis.env.role(field.record) == RecordRole::Container);
    let own_name = match &scope.tracer.event(variant.at).kind {
        EventKind::Access(access) if scope.tracer.function(variant.at) == found.function => access
            .address
            .ancestors()
            .find(|step| !is_link(step))
            .map(|address| scope.analysis.namer(found.function).target(address)),
        _ => None,
    };
    describe(scope, variant.at, verb, own_name.as_deref().unwrap_or(location))
}

fn report(
    scope: &Scope,
    confidence: Confidence,
    name: &str,
    suspects: &[Suspect],
    uses: &[Use],
    evidence: Option<&Evidence>,
) -> Finding {
    let first = &suspects[0];
    let site =
        |found: &Use, variant: &Variant| scope.tracer.site_at(variant.at, description(scope, found, variant, name));
    let action = if first.found.write { "written" } else { "read" };
    let message = match evidence.filter(|evidence| first.partner.1.holds(evidence.class).is_some()) {
        Some(evidence) if first.variant.holds(evidence.class).is_some() => {
            format!("`{name}` is written with `{}` held only for reading", evidence.name)
        }
        Some(evidence) => format!("`{name}` is {action} without `{}`, which guards it elsewhere", evidence.name),
        None => format!("`{name}` is {action} with no lock in common with another access"),
    };
    let mut finding = finding(Rule::DataRace, confidence, name.to_owned(), message, site(first.found, first.variant));
    finding.related.push(site(first.partner.0, first.partner.1));
    let racing = |other: &Use| {
        let conflicts = other.write || (first.found.write && !other.marked);
        other
            .variants
            .iter()
            .filter(is_shared)
            .find(|theirs| conflicts && !first.variant.excludes(theirs))
            .map(|theirs| site(other, theirs))
    };
    let others = suspects.iter().map(|suspect| site(suspect.found, suspect.variant));
    others.chain(uses.iter().filter_map(racing)).for_each(|site| finding.add_related(site));
    let sides = [(first.found, first.variant), first.partner];
    finding.traces =
        sides.map(|(found, variant)| trace(scope, variant.at, &description(scope, found, variant, name))).into();
    if let Some(Evidence { guarded, total, guarded_writes, writes, sections, declared, name: lock, .. }) = evidence {
        let functions =
            if *sections == 1 { "1 function takes".to_owned() } else { format!("{sections} functions take") };
        finding.notes.push(format!("{guarded} of {total} accesses always hold `{lock}`; {guarded_writes} of {writes} writes hold it on some path, and {functions} it around an access"));
        finding.notes.extend(declared.then(|| format!("its declaration says that `{lock}` guards it")));
    }
    if first.variant.exposure == Exposure::Exported {
        let runner = scope.tracer.runner(first.variant.at);
        finding
            .notes
            .push(format!("the callers of {runner} are outside this module, and are assumed not to hold the lock"));
    }
    finding
}

/// One missing lock exposes every field that its critical section would have covered.
fn merge(races: impl Iterator<Item = (Option<Cause>, Finding)>) -> Vec<Finding> {
    let mut places: FxHashMap<Cause, usize> = FxHashMap::default();
    let mut groups: Vec<Vec<Finding>> = Vec::new();
    for (cause, race) in races {
        let place = cause.map_or(groups.len(), |cause| *places.entry(cause).or_insert(groups.len()));
        groups.resize_with(groups.len().max(place + 1), Vec::new);
        groups[place].push(race);
    }
    let join = |mut group: Vec<Finding>| {
        group.sort_by(|a, b| (&a.location, &a.subject).cmp(&(&b.location, &b.subject)));
        let mut first = group.remove(0);
        let mut others: Vec<String> = group.iter().map(|other| other.subject.clone()).collect();
        group.iter().flat_map(Finding::sites).for_each(|site| first.add_related(site.clone()));
        first
            .notes
            .extend((!others.is_empty()).then(|| format!("the same missing lock exposes {}", quoted_list(&others))));
        others.push(first.subject);
        others.sort();
        Finding { subject: others.join(", "), ..first }
    };
    groups.into_iter().map(join).collect()
}
