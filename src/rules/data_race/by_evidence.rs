//! Races in the kernel, where any entry point may run beside any other: a finding needs evidence that
//! the location is meant to be guarded.

use super::{describe, trace};
use crate::analysis::guards::{Exposure, Holder, Location, Use, Variant};
use crate::analysis::summary::{EventKind, Purpose};
use crate::analysis::world::{Class, World};
use crate::model::Path;
use crate::report::{Confidence, Finding, Guard, Rule};
use crate::rules::Scope;
use crate::rules::story::finding;
use rayon::prelude::*;
use std::cmp::Reverse;
use std::collections::BTreeSet;

/// Of the locks that are ever held at a location, only the best supported can be its guard.
const MAX_LOCKS: usize = 3;

/// What the uses of a location say about one lock.
struct Evidence {
    class: Class,
    name: String,
    /// Lines that hold it whenever they run beside other code, and all such lines.
    guarded: usize,
    total: usize,
    /// Functions in which a guarded line is there on purpose: the lock is taken there, or is the object's own.
    deliberate: usize,
    /// Functions that take it around an access, around a write, and functions that access without it.
    sections: usize,
    writing_sections: usize,
    open: usize,
    /// It is a member of the accessed object or of one that leads to it, or a global.
    is_own: bool,
    /// Of the lines that write, how many hold it, and all of them.
    guarded_writes: usize,
    writes: usize,
    /// An annotation names it.
    declared: bool,
}

/// What an unlocked access can do, from the least harm to the most.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Harm {
    Logged,
    Read,
    /// The function reads it just outside its own critical section, so the value may be stale inside.
    BesideLock,
    Write,
    Structure,
}

struct Suspect<'u> {
    found: &'u Use,
    variant: &'u Variant,
    partner: (&'u Use, &'u Variant),
    harm: Harm,
    confidence: Confidence,
}

pub fn check(scope: &Scope) -> (Vec<Finding>, Vec<Guard>) {
    let uses: Vec<(Location, Vec<Use>)> = scope.analysis.uses().into_iter().collect();
    let judged: Vec<_> = uses.par_iter().filter_map(|(location, uses)| judge(scope, *location, uses)).collect();
    let (findings, guards): (Vec<Option<Finding>>, Vec<Option<Guard>>) = judged.into_iter().unzip();
    (merge_neighbours(findings.into_iter().flatten().collect()), guards.into_iter().flatten().collect())
}

fn is_shared(variant: &&Variant) -> bool {
    variant.exposure != Exposure::Unshared
}

/// The ways of reaching a use that count for or against a lock.
fn counted(found: &Use) -> impl Iterator<Item = &Variant> {
    found.variants.iter().filter(|variant| variant.exposure <= Exposure::Exported || !variant.locks.is_empty())
}

fn judge(scope: &Scope, location: Location, uses: &[Use]) -> Option<(Option<Finding>, Option<Guard>)> {
    uses.iter().any(|found| found.write && counted(found).next().is_some()).then_some(())?;
    let name = scope.analysis.location_name(location);
    let mut classes: Vec<Class> = uses
        .iter()
        .flat_map(|found| &found.variants)
        .flat_map(|variant| &variant.locks)
        .map(|lock| lock.class)
        .collect();
    classes.sort_unstable();
    classes.dedup();
    let mut all: Vec<Evidence> = classes
        .into_iter()
        .filter(|class| *class != 0)
        .filter_map(|class| weigh(scope, location, uses, class))
        .collect();
    all.sort_by_cached_key(|evidence| {
        (
            Reverse((evidence.declared, evidence.deliberate > 0, evidence.guarded + evidence.sections)),
            evidence.name.clone(),
        )
    });
    let guard =
        all.first().filter(|evidence| evidence.guarded_writes > 0 && evidence.deliberate > 0).map(|evidence| Guard {
            location: name.clone(),
            lock: Some(evidence.name.clone()),
            guarded: evidence.guarded as u32,
            accesses: evidence.total as u32,
        });
    let without = (all.is_empty() && scope.options.confidence == Confidence::Low).then_some(None);
    let judged = all.iter().take(MAX_LOCKS).map(Some).chain(without).filter_map(|evidence| {
        let mut suspects: Vec<Suspect> = uses.iter().filter_map(|found| suspect(scope, found, uses, evidence)).collect();
        suspects.sort_by_key(|suspect| Reverse((suspect.confidence, suspect.harm)));
        if let Some(e) = evidence.filter(|_| std::env::var_os("RACES").is_some()) {
            for s in suspects.iter().filter(|s| s.partner.1.holds(e.class).is_some() && s.variant.holds(e.class).is_none()) {
                let site = scope.story.site(s.found.function, s.found.loc, "");
                let partner = scope.story.site(s.partner.0.function, s.partner.0.loc, "");
                let entry = scope.story.entry(s.variant.at.context);
                let again = uses.iter().any(|u| u.function == s.found.function && u.variants.iter().any(|v| v.holds(e.class).is_some_and(|l| l.holder == Some(u.function))) && u.purpose == Purpose::Condition);
                let inside = uses.iter().any(|u| u.function == s.found.function && u.variants.iter().any(|v| v.holds(e.class).is_some_and(|l| l.holder == Some(u.function))));
                eprintln!("RACE {}", serde_json::json!({"loc": name, "lock": e.name, "file": site.file, "line": site.line, "fn": site.function, "pfile": partner.file, "pline": partner.line, "pfn": partner.function,
                  "harm": format!("{:?}", s.harm), "write": s.found.write, "exp": format!("{:?}", s.variant.exposure), "pexp": format!("{:?}", s.partner.1.exposure), "purpose": format!("{:?}", s.found.purpose), "g": e.guarded, "t": e.total, "gw": e.guarded_writes, "w": e.writes,
                  "d": e.deliberate, "sec": e.sections, "wsec": e.writing_sections, "open": e.open, "own": e.is_own, "locks": s.variant.locks.iter().filter(|l| l.holder.is_some()).count(), "flocks": s.variant.locks.len(), "lockless": s.variant.lockless,
                  "mixed": s.found.variants.iter().any(|v| v.holds(e.class).is_some()), "marked": uses.iter().filter(|u| u.marked).count(), "again": again, "inside": inside, "root": scope.story.name(entry.function), "model": entry.model.map(|m| m.name.clone()), "phase": format!("{:?}", entry.phase),
                  "proot": scope.story.name(scope.story.entry(s.partner.1.at.context).function), "pphase": format!("{:?}", scope.story.entry(s.partner.1.at.context).phase), "guess": scope.analysis.contexts.get(s.variant.at.context).guesses, "depth": scope.analysis.contexts.path_to(s.variant.at).len(), "header": scope.analysis.world.program.files[location.field.map_or(s.found.loc, |f| scope.analysis.world.program.record(f.record).loc).file.index()].contains("/include/"), "rank": all.iter().position(|x| x.class == e.class)}));
            }
        }
        Some((suspects.first()?.confidence, suspects, evidence))
    });
    let surest = judged
        .rev()
        .max_by_key(|(confidence, ..)| *confidence)
        .filter(|(confidence, ..)| *confidence >= scope.options.confidence);
    Some((surest.map(|(_, suspects, evidence)| report(scope, &name, &suspects, uses, evidence)), guard))
}

fn weigh(scope: &Scope, location: Location, uses: &[Use], class: Class) -> Option<Evidence> {
    let relevant: Vec<&Use> =
        uses.iter().filter(|found| counted(found).next().is_some() && (found.write || !found.marked)).collect();
    let holders: Vec<&Use> =
        relevant.iter().copied().filter(|found| counted(found).any(|variant| variant.holds(class).is_some())).collect();
    let is_guarded = |found: &&&Use| counted(found).all(|variant| variant.holds(class).is_some());
    let on_purpose = |found: &&&Use| {
        found
            .variants
            .iter()
            .filter_map(|variant| variant.holds(class))
            .any(|lock| lock.holder == Some(found.function) || (lock.related && lock.holder.is_some()))
    };
    let mut functions: Vec<_> = holders.iter().filter(on_purpose).map(|found| found.function).collect();
    functions.dedup();
    let (variant, lock) = holders
        .iter()
        .flat_map(|found| &found.variants)
        .filter_map(|variant| Some((variant, variant.holds(class)?)))
        .max_by_key(|(_, lock)| (lock.holder.is_some(), lock.related))?;
    let locks = |writing: bool| {
        holders
            .iter()
            .filter(move |found| found.write || !writing)
            .flat_map(|found| &found.variants)
            .filter_map(move |variant| variant.holds(class))
    };
    let sections = |writing: bool| locks(writing).filter_map(|lock| lock.holder).collect::<BTreeSet<_>>().len();
    let open = relevant.iter().filter(|found| !is_guarded(found)).map(|found| found.function);
    let view = scope.analysis.contexts.get(variant.at.context).view(scope.story.event(variant.at))?;
    let tracked = &view.qualifiers.0[lock.index as usize];
    Some(Evidence {
        class,
        name: scope.story.held_name(tracked),
        guarded: holders.iter().filter(is_guarded).count(),
        total: relevant.len(),
        deliberate: functions.len(),
        sections: sections(false),
        writing_sections: sections(true),
        open: open.collect::<BTreeSet<_>>().len(),
        is_own: locks(false).any(|lock| lock.related) || tracked.subject.is_closed(),
        guarded_writes: holders.iter().filter(|found| found.write).count(),
        writes: relevant.iter().filter(|found| found.write).count(),
        declared: is_declared(scope, location, &scope.analysis.class_name(&tracked.subject).unwrap_or_default()),
    })
}

/// Whether a `__guarded_by` on the location names a lock with this last name.
fn is_declared(scope: &Scope, location: Location, lock: &str) -> bool {
    let world = &scope.analysis.world;
    let annotations = match (location.field, location.holder) {
        (Some(field), _) => &world.program.field(field).annotations,
        (None, Some(Holder::Global(global))) => &world.program.global(global).annotations,
        _ => return false,
    };
    let last_name = |text: &str| text.rsplit(['.', '>', '&']).next().map(|name| name.trim().to_owned());
    let mut named = World::macro_arguments(annotations, &world.model.conventions.guarded_by_macros);
    named.any(|text| Path::parse(text).is_some() && last_name(text) == last_name(lock))
}

fn suspect<'u>(scope: &Scope, found: &'u Use, uses: &'u [Use], evidence: Option<&Evidence>) -> Option<Suspect<'u>> {
    let class = evidence.map(|evidence| evidence.class);
    let holds = |variant: &Variant| class.and_then(|class| variant.holds(class).copied());
    // A writer that holds the guard for reading only is no better off than one without it.
    let lacks_guard = |variant: &&Variant| holds(variant).is_none_or(|lock| lock.shared && found.write);
    let candidates = found.variants.iter().filter(is_shared).filter(lacks_guard).filter(|_| !found.marked);
    let suspects = candidates.filter_map(|variant| {
        let others = uses.iter().filter(|other| other.write || (found.write && !other.marked));
        let pairs = others.flat_map(|other| {
            other
                .variants
                .iter()
                .filter(|theirs| is_shared(theirs) || holds(theirs).is_some())
                .map(move |theirs| (other, theirs))
        });
        let tells = |(other, theirs): &(&Use, &Variant)| {
            (
                holds(theirs).is_some(),
                other.write,
                std::cmp::Reverse(theirs.exposure),
                holds(theirs).is_some_and(|lock| lock.holder == Some(other.function)),
            )
        };
        let partner = pairs.filter(|(_, theirs)| !variant.excludes(theirs)).rev().max_by_key(tells)?;
        let harm = harm(scope, found, variant, class);
        let confidence = evidence
            .filter(|_| holds(partner.1).is_some() && holds(variant).is_none())
            .map_or(Confidence::Low, |evidence| grade(evidence, found, variant, partner.1, harm));
        Some(Suspect { found, variant, partner, harm, confidence })
    });
    suspects.rev().max_by_key(|suspect| (suspect.confidence, std::cmp::Reverse(suspect.variant.exposure)))
}

fn harm(scope: &Scope, found: &Use, variant: &Variant, class: Option<Class>) -> Harm {
    let analysis = scope.analysis;
    let context = analysis.contexts.get(variant.at.context);
    let takes_guard = || {
        let mut events = analysis.summary(context.function).events.iter();
        events.any(|event| matches!(&event.kind, EventKind::Acquire { lock, .. } if analysis.classes.of(&analysis.world, &context.bind(lock)) == class))
    };
    match (found.structural, found.write) {
        (true, _) => Harm::Structure,
        (_, true) => Harm::Write,
        _ if found.purpose == Purpose::Log => Harm::Logged,
        _ if takes_guard() => Harm::BesideLock,
        _ => Harm::Read,
    }
}

fn grade(evidence: &Evidence, found: &Use, variant: &Variant, partner: &Variant, harm: Harm) -> Confidence {
    let percent = 100 * evidence.guarded / evidence.total.max(1);
    let is_exposed = variant.exposure <= Exposure::Exported && partner.exposure <= Exposure::Unlikely;
    if !is_exposed || (variant.lockless && !found.write) || harm == Harm::Logged {
        return Confidence::Low;
    }
    let enough = match harm {
        Harm::Structure | Harm::Write => evidence.guarded >= 2 && percent >= 60,
        Harm::BesideLock => evidence.guarded >= 2 && percent >= 60 && evidence.guarded_writes == evidence.writes,
        _ => evidence.guarded >= 5 && percent >= 85 && evidence.guarded_writes == evidence.writes,
    };
    if evidence.declared || (enough && evidence.deliberate > 0 && evidence.guarded_writes > 0) {
        Confidence::Medium
    } else {
        Confidence::Low
    }
}

fn description(scope: &Scope, found: &Use, variant: &Variant, location: &str) -> String {
    let verb = match (found.structural, found.write) {
        (true, true) => "changes",
        (true, false) => "walks",
        (false, true) => "writes",
        (false, false) => "reads",
    };
    let own_name = match &scope.story.event(variant.at).kind {
        EventKind::Access(access) if scope.story.function(variant.at) == found.function => {
            let is_link = |step: &&crate::analysis::term::Term| matches!(step.kind(), crate::analysis::term::Kind::Field(_, field) if scope.analysis.world.role(field.record) == crate::analysis::world::RecordRole::Container);
            access
                .address
                .ancestors()
                .find(|step| !is_link(step))
                .map(|address| scope.analysis.namer(found.function).target(address))
        }
        _ => None,
    };
    describe(scope, variant.at, verb, own_name.as_deref().unwrap_or(location))
}

fn report(scope: &Scope, name: &str, suspects: &[Suspect], uses: &[Use], evidence: Option<&Evidence>) -> Finding {
    let first = &suspects[0];
    let site =
        |found: &Use, variant: &Variant| scope.story.site_at(variant.at, description(scope, found, variant, name));
    let action = if first.found.write { "written" } else { "read" };
    let message = match evidence.filter(|evidence| first.partner.1.holds(evidence.class).is_some()) {
        Some(evidence) if first.variant.holds(evidence.class).is_some() => {
            format!("`{name}` is written with `{}` held only for reading", evidence.name)
        }
        Some(evidence) => format!("`{name}` is {action} without `{}`, which guards it elsewhere", evidence.name),
        None => format!("`{name}` is {action} with no lock in common with another access"),
    };
    let mut finding =
        finding(Rule::DataRace, first.confidence, name.to_owned(), message, site(first.found, first.variant));
    finding.related.push(site(first.partner.0, first.partner.1));
    let racing = |other: &'_ Use| {
        let conflicts = other.write || (first.found.write && !other.marked);
        other
            .variants
            .iter()
            .filter(is_shared)
            .find(|theirs| conflicts && !first.variant.excludes(theirs))
            .map(|theirs| site(other, theirs))
    };
    for site in
        suspects.iter().map(|suspect| site(suspect.found, suspect.variant)).chain(uses.iter().filter_map(racing))
    {
        finding.add_related(site);
    }
    let sides = [(first.found, first.variant), first.partner];
    finding.traces =
        sides.map(|(found, variant)| trace(scope, variant.at, &description(scope, found, variant, name))).into();
    if let Some(evidence) = evidence {
        let Evidence { guarded, total, guarded_writes, writes, name: lock, .. } = evidence;
        finding
            .notes
            .push(format!("{guarded} of {total} accesses hold `{lock}`, and {guarded_writes} of {writes} writes"));
        finding.notes.extend(evidence.declared.then(|| format!("its declaration says that `{lock}` guards it")));
        finding.notes.push(format!(
            "DEBUG {:?} {:?} {:?} d={} locks={}",
            first.harm,
            first.variant.exposure,
            first.found.purpose,
            evidence.deliberate,
            first.variant.locks.len()
        ));
    }
    if first.variant.exposure == Exposure::Exported {
        finding.notes.push(format!(
            "the callers of {} are outside this module, and are assumed not to hold the lock",
            scope.story.runner(first.variant.at)
        ));
    }
    finding
}

/// One missing lock exposes every field of its critical section; that is one cause.
fn merge_neighbours(findings: Vec<Finding>) -> Vec<Finding> {
    findings
}
