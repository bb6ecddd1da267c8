//! Races in programs, where threads are known: every pair of accesses that can run at once is judged.

use super::{describe, trace};
use crate::analysis::alias::locks::Protection;
use crate::analysis::alias::regions::{Object, Region};
use crate::analysis::context::At;
use crate::analysis::domain::term::{Kind, Origin};
use crate::analysis::race::correlation::Touch;
use crate::analysis::race::sharing::{Alike, Excuse, Sharing, overlapping};
use crate::analysis::summary::{EventKind, Purpose};
use crate::ir::FuncId;
use crate::report::{Confidence, Finding, Guard, Rule, Site};
use crate::scope::Scope;
use crate::trace::finding;
use rayon::prelude::*;
use std::collections::{BTreeMap, BTreeSet};

/// A note follows a pointer back through this many calls.
const MAX_HANDOVERS: usize = 3;

/// The racing accesses to one location.
struct Race<'t> {
    /// The most telling pair.
    pair: (&'t Touch, &'t Touch),
    rank: Rank,
    excuse: Excuse,
    touches: Vec<&'t [&'t Touch]>,
}

/// Higher tells more: surer, then one side locked, then different threads, then both writing.
type Rank = (Confidence, bool, bool, bool);

/// A location's name, and what tells it from others of that name.
type Key = (String, Option<Object>);

pub fn check(scope: &Scope) -> (Vec<Finding>, Vec<Guard>) {
    let sharing = Sharing::new(scope.analysis);
    // Where pointers have too many targets to follow, those that are followed say little.
    let only_certain = scope.analysis.regions.saturated && scope.options.confidence > Confidence::Low;
    let touches = scope.analysis.touches(&scope.locks, only_certain);
    let groups: Vec<Vec<Alike>> = touches.values().map(|touches| sharing.group(touches)).collect();
    let by_object: Vec<BTreeMap<Key, Race>> = groups.par_iter().map(|groups| races(scope, &sharing, groups)).collect();
    let mut all: BTreeMap<Key, Race> = BTreeMap::new();
    by_object.into_iter().flatten().for_each(|(key, race)| add(&mut all, key, race));
    let findings = all.iter().map(|((name, _), race)| report(scope, name, race)).collect();
    (findings, guards(scope, &sharing, &groups))
}

fn add<'t>(races: &mut BTreeMap<Key, Race<'t>>, key: Key, mut race: Race<'t>) {
    let Some(known) = races.get_mut(&key) else {
        races.insert(key, race);
        return;
    };
    if race.rank > known.rank {
        std::mem::swap(known, &mut race);
    }
    known.touches.extend(race.touches);
}

fn races<'t>(scope: &Scope, sharing: &Sharing, groups: &'t [Alike<'t>]) -> BTreeMap<Key, Race<'t>> {
    // By the group that names the location: its race, and the groups that take part.
    let mut found: BTreeMap<usize, (Race, BTreeSet<usize>)> = BTreeMap::new();
    let mut is_guarded = BTreeMap::new();
    for (i, j) in overlapping(groups) {
        let (a, b) = (groups[i][0], groups[j][0]);
        let Some(excuse) = sharing.race(a, b) else { continue };
        let confidence = match excuse {
            Excuse::Signalled
                if a.locked != b.locked
                    && *is_guarded.entry(a.region.offset).or_insert_with(|| is_mostly_guarded(scope, groups, a)) =>
            {
                Confidence::Medium
            }
            _ => confidence(scope, a, b, excuse),
        };
        if confidence < scope.options.confidence {
            continue;
        }
        let rank = (confidence, a.locked != b.locked, a.thread != b.thread, a.write && b.write);
        // The unguarded side comes first: that is where the fix goes.
        let pair =
            if (b.guards.len(), b.atomic, !b.write) < (a.guards.len(), a.atomic, !a.write) { (b, a) } else { (a, b) };
        // One `free` or `memcpy` is one cause, whichever fields it races with.
        let width = |touch: &Touch| if scope.tracer.event(touch.at).via.is_some() { -touch.size } else { touch.reach };
        let race = Race { pair, rank, excuse, touches: Vec::new() };
        let (known, members) = found
            .entry(if width(a) <= width(b) { i } else { j })
            .or_insert((Race { touches: Vec::new(), ..race }, BTreeSet::new()));
        if rank > known.rank {
            *known = race;
        }
        members.extend([i, j]);
    }
    let mut races = BTreeMap::new();
    let mut keys = BTreeMap::new();
    for (index, (race, members)) in found {
        let touch = groups[index][0];
        let key = keys.entry((touch.region.offset, touch.size)).or_insert_with(|| key(scope, touch, groups));
        let touches = members.into_iter().map(|member| groups[member].as_slice()).collect();
        add(&mut races, key.clone(), Race { touches, ..race });
    }
    races
}

/// Whether several functions access the location, and most of them only under a lock.
fn is_mostly_guarded(scope: &Scope, groups: &[Alike], touch: &Touch) -> bool {
    let mut guarded: BTreeMap<FuncId, bool> = BTreeMap::new();
    for other in groups.iter().filter(|group| group[0].region.offset == touch.region.offset).flatten() {
        *guarded.entry(scope.tracer.function(other.at)).or_insert(true) &= other.locked;
    }
    let count = guarded.values().filter(|guarded| **guarded).count();
    count >= 3 && 4 * count >= 3 * guarded.len()
}

fn key(scope: &Scope, touch: &Touch, groups: &[Alike]) -> Key {
    let analysis = scope.analysis;
    let object = touch.region.object;
    // Memory without a type of its own is named as its accesses name it, by a member if one does.
    let is_untyped =
        matches!(object, Object::Heap(..) | Object::Hidden(_)) && analysis.reader().record_of(object).is_none();
    let own_name = |other: &&Touch| {
        let EventKind::Access(access) = &scope.tracer.event(other.at).kind else { return None };
        let address = analysis.contexts.get(other.at.context).bind(&access.address);
        let is_member = matches!(address.kind(), Kind::Field(..));
        let pointed_to = if address.source().is_some() { "*" } else { "" };
        Some((!is_member, format!("{pointed_to}{}", analysis.class_name(&address)?)))
    };
    let peers = groups.iter().filter(|group| is_untyped && group[0].region.offset == touch.region.offset).flatten();
    let name = peers
        .filter_map(own_name)
        .min()
        .map_or_else(|| analysis.region_name(touch.region, touch.size), |(_, name)| name);
    (name, Some(object).filter(|object| matches!(object, Object::Global(_))))
}

fn confidence(scope: &Scope, a: &Touch, b: &Touch, excuse: Excuse) -> Confidence {
    let analysis = scope.analysis;
    let is_sure = |touch: &Touch| {
        touch.certain && touch.region.exact.is_some() && analysis.contexts.get(touch.at.context).guesses == 0
    };
    match excuse {
        _ if analysis.regions.saturated && !(a.certain && b.certain) => Confidence::Low,
        // The program joins the thread somewhere, and shows by no lock that it expects it here.
        _ if !a.locked
            && !b.locked
            && [a, b].iter().any(|touch| analysis.schedule.possible_joins(touch.thread).next().is_some()) =>
        {
            Confidence::Low
        }
        _ if [(a, b), (b, a)]
            .iter()
            .any(|(mine, other)| !mine.locked && analysis.is_outside_lifetime(mine.at, other.thread)) =>
        {
            Confidence::Low
        }
        _ if may_be_pooled(scope, a, b) => Confidence::Low,
        Excuse::None
            if is_sure(a) && is_sure(b) && analysis.schedule.is_linear(&analysis.contexts, a.region.object) =>
        {
            Confidence::High
        }
        Excuse::None | Excuse::OtherElement => Confidence::Medium,
        // A lock on one side shows that the author expects threads here.
        Excuse::AssumedThreads if [a, b].iter().any(|touch| touch.write && touch.locked) && a.certain && b.certain => {
            Confidence::Medium
        }
        _ => Confidence::Low,
    }
}

/// A pool hands the objects of one allocation out one at a time, and often as different types.
fn may_be_pooled(scope: &Scope, a: &Touch, b: &Touch) -> bool {
    let analysis = scope.analysis;
    let address = |touch: &Touch| match &scope.tracer.event(touch.at).kind {
        EventKind::Access(access) => Some(&access.address),
        _ => None,
    };
    let Object::Heap(allocator, _) = a.region.object else { return false };
    let allocating = analysis.contexts.path_to(At { context: allocator, event: 0 });
    let is_from_pool = |touch: &Touch| {
        let Some(Kind::Made(Origin::Result(point))) = address(touch).map(|it| it.root().kind()) else { return false };
        let context = analysis.contexts.get(touch.at.context);
        let calls = context
            .calls
            .iter()
            .filter(|edge| analysis.summary(context.function).events[edge.event as usize].point == *point);
        calls
            .map(|edge| analysis.contexts.get(edge.callee).function)
            .any(|callee| allocating.iter().any(|step| scope.tracer.function(*step) == callee))
    };
    let is_unlike = address(a).zip(address(b)).is_some_and(|(x, y)| x.is_embedded_unlike(y));
    !analysis.schedule.is_linear(&analysis.contexts, a.region.object)
        && ((is_unlike && !(a.certain && b.certain)) || (is_from_pool(a) && is_from_pool(b)))
}

fn description(scope: &Scope, touch: &Touch, name: &str) -> String {
    let event = scope.tracer.event(touch.at);
    let verb = match (touch.purpose, touch.write, touch.atomic) {
        (Purpose::Free, ..) => "frees",
        (Purpose::Assumed, true, _) => "may write",
        (Purpose::Assumed, false, _) => "may read",
        (_, true, true) => "atomically writes",
        (_, false, true) => "atomically reads",
        (_, true, false) => "writes",
        (_, false, false) => "reads",
    };
    let in_library = event.via.map(|via| format!(", in `{}`", scope.tracer.name(via))).unwrap_or_default();
    describe(scope, touch.at, verb, name) + &in_library
}

fn report(scope: &Scope, name: &str, race: &Race) -> Finding {
    let tracer = &scope.tracer;
    let (a, b) = race.pair;
    let site = |touch: &Touch| {
        tracer.site_at(touch.at, format!("{} {}", tracer.runner(touch.at), description(scope, touch, name)))
    };
    let message = match (tracer.runner(a.at), tracer.runner(b.at)) {
        (first, second) if first == second => format!("data race on `{name}` between two runs of {first}"),
        (first, second) => format!("data race on `{name}` between {first} and {second}"),
    };
    let mut finding = finding(Rule::DataRace, race.rank.0, name.to_owned(), message, site(a));
    // Of the accesses on one line, a write stands for all.
    let mut others: BTreeMap<_, &Touch> = BTreeMap::new();
    let mut seen = BTreeSet::new();
    for touch in race.touches.iter().filter(|group| seen.insert(group.as_ptr())).copied().flatten() {
        let (_, loc) = scope.analysis.place_in_module(touch.at);
        others
            .entry((loc.file, loc.line))
            .and_modify(|known| *known = if touch.write && !known.write { touch } else { known })
            .or_insert(touch);
    }
    finding.related.push(site(b));
    let is_shown = |site: &Site| finding.sites().any(|shown| (&shown.file, shown.line) == (&site.file, site.line));
    let mut rest: Vec<Site> = others.into_values().map(site).filter(|site| !is_shown(site)).collect();
    rest.sort();
    finding.related.extend(rest);
    finding.traces = [a, b].map(|touch| trace(scope, touch.at, &description(scope, touch, name))).into();
    finding.notes.extend([a, b].into_iter().filter_map(|touch| pointer_note(scope, touch, name)));
    finding.notes.dedup();
    finding.notes.extend(excuse_note(race.excuse).map(str::to_owned));
    finding
}

/// How a pointer comes to reach the location.
fn pointer_note(scope: &Scope, touch: &Touch, name: &str) -> Option<String> {
    let (analysis, tracer) = (scope.analysis, &scope.tracer);
    let EventKind::Access(access) = &tracer.event(touch.at).kind else { return None };
    let function = tracer.function(touch.at);
    let mut pointer = Some(access.address.root())
        .filter(|root| !matches!(root.kind(), Kind::Global(_) | Kind::Slot(_) | Kind::Named(_)))?
        .clone();
    let mut note = format!(
        "in `{}`, `{}` reaches `{name}`",
        tracer.name(function),
        analysis.namer(function).target(&access.address)
    );
    let mut at = touch.at;
    for _ in 0..MAX_HANDOVERS {
        let Kind::Param(index) = *pointer.root().kind() else { break };
        let context = analysis.contexts.get(at.context);
        let Some(caller) =
            context.caller.or(analysis.contexts.threads[context.input.thread as usize].forks.first().copied())
        else {
            break;
        };
        let passed = match &tracer.event(caller).kind {
            EventKind::Call { args, .. } => args.get(index as usize),
            EventKind::Fork { argument, .. } => Some(argument),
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
    if let Object::Heap(context, _) = touch.region.object {
        note += &format!("; the object is allocated in `{}`", tracer.name(analysis.contexts.get(context).function));
    }
    Some(note)
}

fn excuse_note(excuse: Excuse) -> Option<&'static str> {
    Some(match excuse {
        Excuse::None => return None,
        Excuse::OtherElement => {
            "both hold a lock of this kind, but one side is not shown to hold the lock of the object that it accesses"
        }
        Excuse::Signalled => {
            "one side has waited for a condition or at a barrier before; it is assumed that this does not order the two"
        }
        Excuse::AssumedThreads => "these are assumed to run at once: their callers are outside the analysed code",
        Excuse::Doubtful => "this rests on what unknown code may do, or on a path that may not exist",
        Excuse::HandedOver => "this is safe if a queue or a reference count makes the freeing thread the only user",
        Excuse::Owned => {
            "each thread reaches it from an object of its own, so they race only if those objects share it"
        }
        Excuse::NotLinear => {
            "both hold a lock of one name, but that name may stand for several locks, so it guards nothing"
        }
        Excuse::Likely => {
            "both hold the lock of an object that points to it, which guards it only if no other object does"
        }
    })
}

/// Each shared location, with the lock that most of its accesses hold.
fn guards(scope: &Scope, sharing: &Sharing, objects: &[Vec<Alike>]) -> Vec<Guard> {
    type Line = (crate::ir::FileId, u32);
    let mut lines: BTreeMap<String, BTreeMap<Line, BTreeSet<String>>> = BTreeMap::new();
    for groups in objects {
        let (mut shared, mut names) = (vec![false; groups.len()], BTreeMap::new());
        for (i, j) in overlapping(groups) {
            let (a, b) = (groups[i][0], groups[j][0]);
            if !(shared[i] && shared[j]) && (a.write || b.write) && sharing.meet(a, b).is_some() {
                (shared[i], shared[j]) = (true, true);
            }
        }
        for group in groups
            .iter()
            .zip(shared)
            .filter_map(|(group, shared)| shared.then_some(group))
            .filter(|group| group[0].purpose != Purpose::Assumed)
        {
            let name =
                names.entry((group[0].region.offset, group[0].size)).or_insert_with(|| key(scope, group[0], groups).0);
            let places = lines.entry(name.clone()).or_default();
            for touch in group {
                let (_, loc) = scope.analysis.place_in_module(touch.at);
                let names = lock_names(scope, touch);
                places
                    .entry((loc.file, loc.line))
                    .and_modify(|known| known.retain(|name| names.contains(name)))
                    .or_insert(names);
            }
        }
    }
    let row = |(location, places): (String, BTreeMap<Line, BTreeSet<String>>)| {
        let count = |name: &String| places.values().filter(|names| names.contains(name)).count() as u32;
        let lock = places.values().flatten().max_by_key(|name| count(name)).cloned();
        Guard { location, guarded: lock.as_ref().map_or(0, count), accesses: places.len() as u32, lock }
    };
    lines.into_iter().map(row).collect()
}

fn lock_names(scope: &Scope, touch: &Touch) -> BTreeSet<String> {
    let analysis = scope.analysis;
    let view = analysis.contexts.get(touch.at.context).view(scope.tracer.event(touch.at));
    let name = |guard: &crate::analysis::race::correlation::Guard| {
        let class = analysis.class_name(&view?.qualifiers.0[guard.index as usize].subject);
        match guard.protection {
            Protection::Linear(Region { object: Object::Global(_), .. })
            | Protection::Confined(_)
            | Protection::Relative(_)
                if class.is_some() =>
            {
                class
            }
            Protection::Linear(region) => class.or_else(|| Some(analysis.region_name(region, i64::from(i32::MAX)))),
            _ => None,
        }
    };
    touch.guards.iter().filter_map(name).collect()
}
