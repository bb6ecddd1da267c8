//! Tells a race: both sides with their paths, the evidence for the guard, and the reasons for its chance.

use super::causes::Cause;
use super::locations::{Location, Race};
use crate::analysis::alias::regions::Object;
use crate::analysis::domain::doubt::Doubt;
use crate::analysis::domain::term::Kind;
use crate::analysis::race::accesses::Access;
use crate::analysis::summary::{EventKind, Uses};
use crate::report::{Finding, Rule, Site, Trace};
use crate::scope::Scope;
use crate::trace::{finding, quoted_list};
use std::collections::{BTreeMap, BTreeSet};

/// A note follows a pointer back through this many calls.
const MAX_HANDOVERS: usize = 3;
/// An omission is shown beside so many of the lines that hold the lock.
const MAX_GUARDED_LINES: usize = 6;

pub fn report(scope: &Scope, cause: &Cause) -> Finding {
    let (location, race) = cause.races[0];
    let name = &location.name;
    let names: BTreeSet<&String> = cause.races.iter().map(|(location, _)| &location.name).collect();
    let subject = Vec::from_iter(names.iter().map(|name| name.as_str())).join(", ");
    let headline = headline(scope, location, race);
    let mut finding =
        finding(Rule::DataRace, cause.features.confidence(), subject, headline, site(scope, race.open, name));
    (finding.chance, finding.reasons) = (cause.features.chance(), cause.features.names());
    finding.related.push(site(scope, race.other, name));
    finding.related.extend(further_sites(scope, cause));
    finding.traces = [race.open, race.other].map(|access| trace(scope, access, name)).into();
    finding.notes.extend(evidence_note(scope, location, race));
    finding.notes.extend(harm_note(scope, race.open));
    finding.notes.extend(order_note(scope, race));
    finding.notes.extend([race.open, race.other].into_iter().filter_map(|access| pointer_note(scope, access, name)));
    finding.notes.dedup();
    let others: Vec<String> = names.into_iter().filter(|other| *other != name).cloned().collect();
    if !others.is_empty() {
        finding.notes.push(format!("the same missing lock exposes {}", quoted_list(&others)));
    }
    finding.notes.extend(cause.features.sentences());
    finding
}

fn headline(scope: &Scope, location: &Location, race: &Race) -> String {
    let name = &location.name;
    if !race.features.doubts.contains(Doubt::OutsideCallers) {
        return match (scope.tracer.runner(race.open.at), scope.tracer.runner(race.other.at)) {
            (first, second) if first == second => format!("data race on `{name}` between two runs of {first}"),
            (first, second) => format!("data race on `{name}` between {first} and {second}"),
        };
    }
    let action = if race.open.kind.write { "written" } else { "read" };
    let guard =
        location.evidence.guard.as_ref().filter(|guard| race.other.kind.lockset.position(guard.class).is_some());
    let Some(guard) = guard else {
        return format!("data race on `{name}`: it is {action} with no lock in common with another access");
    };
    let lock = scope.tracer.held_name(guard.example);
    match race.open.kind.lockset.position(guard.class).map(|index| &race.open.kind.lockset.0[index]) {
        None => format!("`{name}` is {action} without `{lock}`, which guards it elsewhere"),
        Some(held) if held.shared && race.open.kind.write => {
            format!("`{name}` is written with `{lock}` held only for reading")
        }
        Some(_) => format!("`{name}` is {action} under a `{lock}` that may be another object's"),
    }
}

/// A culprit's other accesses and the guarded side, or else all that race at the location. A write stands for its line.
fn further_sites(scope: &Scope, cause: &Cause) -> Vec<Site> {
    let mut accesses: Vec<(&Access, &str)> = Vec::new();
    let mut seen: Vec<&Location> = Vec::new();
    for (location, race) in &cause.races {
        accesses.extend([(race.open, location.name.as_str()), (race.other, &location.name)]);
        if !seen.iter().any(|known| std::ptr::eq(*known, *location)) {
            seen.push(location);
            // Of an omission that is a finding of its own, only the guarded side belongs here.
            let is_split = race.features.doubts.contains(Doubt::OutsideCallers);
            let guard = location.evidence.guard.as_ref().filter(|_| is_split);
            let belongs = |it: &&&Access| guard.is_none_or(|guard| it.kind.lockset.position(guard.class).is_some());
            let mut lines = BTreeSet::new();
            let sides = location.involved.iter().filter(belongs).filter(|it| {
                lines.insert((it.loc.file, it.loc.line));
                !cause.has_culprit || lines.len() <= MAX_GUARDED_LINES
            });
            accesses.extend(sides.map(|access| (*access, location.name.as_str())));
            // A library's user can make any two calls at once, so its other unguarded writes are rivals too.
            let is_rival = |it: &&&Access| it.kind.write && !belongs(it) && !scope.analysis.env.is_kernel();
            let rivals = location.involved.iter().filter(is_rival).take(MAX_GUARDED_LINES);
            accesses.extend(rivals.map(|access| (*access, location.name.as_str())));
        }
    }
    let line = |access: &Access| (access.loc.file, access.loc.line);
    let mut lines = BTreeMap::new();
    for (access, name) in accesses {
        let known: &mut (&Access, &str) = lines.entry(line(access)).or_insert((access, name));
        if access.kind.write && !known.0.kind.write {
            *known = (access, name);
        }
    }
    let first = cause.races[0].1;
    lines.retain(|place, _| ![line(first.open), line(first.other)].contains(place));
    let mut sites: Vec<Site> = lines.into_values().map(|(access, name)| site(scope, access, name)).collect();
    sites.sort();
    sites
}

fn site(scope: &Scope, access: &Access, name: &str) -> Site {
    scope.tracer.site_at(access.at, format!("{} {}", scope.tracer.runner(access.at), description(scope, access, name)))
}

fn trace(scope: &Scope, access: &Access, name: &str) -> Trace {
    let description = description(scope, access, name);
    let title = format!("{} {description}", scope.tracer.runner(access.at));
    Trace { title, steps: scope.tracer.path(access.at, description) }
}

/// An access in a sentence: what it does, under which locks.
fn description(scope: &Scope, access: &Access, name: &str) -> String {
    let kind = &access.kind;
    let [reading, writing] = match kind {
        _ if kind.frees => ["frees"; 2],
        _ if kind.doubts.contains(Doubt::AssumedAccess) => ["may read", "may write"],
        _ if kind.marked => ["atomically reads", "atomically writes"],
        _ if access.structural => ["walks", "changes"],
        _ => ["reads", "writes"],
    };
    let verb = if kind.write { writing } else { reading };
    let locks = scope.tracer.locks_at(access.at);
    let holding =
        if locks.is_empty() { "with no lock held".to_owned() } else { format!("holding {}", quoted_list(&locks)) };
    let callee = scope.tracer.event(access.at).via.map(|via| format!(", in `{}`", scope.tracer.name(via)));
    format!("{verb} `{name}` {holding}{}", callee.unwrap_or_default())
}

fn evidence_note(scope: &Scope, location: &Location, race: &Race) -> Option<String> {
    let evidence = &location.evidence;
    let guard = evidence.guard.as_ref().filter(|guard| race.other.kind.lockset.position(guard.class).is_some())?;
    let functions = match guard.sections {
        1 => "1 function takes".to_owned(),
        count => format!("{count} functions take"),
    };
    Some(format!(
        "{} of {} accesses always hold `{}`; {} of {} writes hold it on some path, and {functions} it around an access",
        guard.lines,
        evidence.lines,
        scope.tracer.held_name(guard.example),
        guard.writes,
        evidence.writes,
    ))
}

/// The use of a racing read that does the most damage.
fn harm_note(scope: &Scope, access: &Access) -> Option<String> {
    let harms = [
        (Uses::FREED, "frees what the value points to"),
        (Uses::FOLLOWED, "follows the value as a pointer"),
        (Uses::INDEXES, "uses the value as an index, a length or a divisor"),
        (Uses::BOUNDS, "uses the value as a bound"),
        (Uses::UPDATED, "stores back what it makes of the value"),
        (Uses::TESTED, "branches on the value"),
    ];
    let (_, harm) = harms.iter().find(|(uses, _)| !access.kind.write && access.uses.contains(*uses))?;
    Some(format!("`{}` then {harm}", scope.tracer.name(access.function)))
}

/// Why nothing orders two sides that the code itself starts or stops.
fn order_note(scope: &Scope, race: &Race) -> Option<String> {
    for (own, other) in [(race.open, race.other), (race.other, race.open)] {
        let (moment, task) = (&own.kind.moment, other.kind.moment.task);
        let (runner, other_runner) = (scope.tracer.runner(own.at), scope.tracer.runner(other.at));
        if moment.task != task && moment.running.unjoined.contains(task as usize) {
            return Some(format!("{other_runner} has been started by then, and {runner} has not joined it"));
        }
        if moment.task != task && scope.analysis.entry_of(task).is_triggered() {
            let is_awaited = moment.handlers.awaited.contains(task as usize);
            return (!is_awaited).then(|| format!("{runner} does not cancel or wait for {other_runner} before this"));
        }
    }
    None
}

/// How a pointer comes to reach the location.
fn pointer_note(scope: &Scope, access: &Access, name: &str) -> Option<String> {
    let (analysis, tracer) = (scope.analysis, &scope.tracer);
    let address = access.address(analysis)?;
    if matches!(access.kind.region.object, Object::Typed(_) | Object::Behind(_)) {
        return None;
    }
    let function = tracer.function(access.at);
    let mut pointer = Some(address.root())
        .filter(|root| !matches!(root.kind(), Kind::Global(_) | Kind::Slot(_) | Kind::Named(_)))?
        .clone();
    let mut note =
        format!("in `{}`, `{}` reaches `{name}`", tracer.name(function), analysis.namer(function).target(address));
    let mut at = access.at;
    for _ in 0..MAX_HANDOVERS {
        let Kind::Param(index) = *pointer.root().kind() else { break };
        let context = analysis.contexts.get(at.context);
        let Some(caller) =
            context.caller.or(analysis.contexts.threads[context.input.thread as usize].forks.first().copied())
        else {
            break;
        };
        let passed = match &tracer.event(caller).kind {
            EventKind::Call { args, .. } | EventKind::Fork { args, .. } => args.get(index as usize),
            _ => None,
        };
        let Some((passed, text)) =
            passed.and_then(|passed| Some((passed, analysis.namer(tracer.function(caller)).value(passed)?)))
        else {
            break;
        };
        note += &format!(
            "; `{}` passes `{text}` at line {}",
            tracer.name(tracer.function(caller)),
            tracer.event(caller).loc.line
        );
        (pointer, at) = (passed.clone(), caller);
    }
    if let Object::Heap(context, _) = access.kind.region.object {
        note += &format!("; the object is allocated in `{}`", tracer.name(analysis.contexts.get(context).function));
    }
    Some(note)
}
