//! Finds the racing pairs at each location of an object, and ranks them.

use crate::analysis::alias::regions::{Object, Region};
use crate::analysis::context::At;
use crate::analysis::domain::doubt::{Doubt, Doubts};
use crate::analysis::domain::term::{Kind, Origin};
use crate::analysis::race::accesses::{Access, AccessKind};
use crate::analysis::race::places::{self, Place};
use crate::analysis::race::sharing::{Group, Sharing};
use crate::analysis::summary::EventKind;
use crate::ranking::evidence::Evidence;
use crate::ranking::habits::LockHabits;
use crate::ranking::signs::{self, Signs};
use crate::ranking::weights::Features;
use crate::report::Guard;
use crate::scope::Scope;
use std::cmp::Reverse;
use std::collections::BTreeMap;

/// A partner that holds the guard shows what is missing, and is preferred by these log-odds. Other signs do not choose.
const GUARDED_PARTNER: f64 = 1.0;

pub struct Location<'l> {
    pub name: String,
    pub object: Object,
    pub evidence: Evidence<'l>,
    /// Each access that races and would have to change, with its most telling partner.
    pub races: Vec<Race<'l>>,
    /// An access of every line that takes part in a race here.
    pub involved: Vec<&'l Access<'l>>,
}

#[derive(Clone, Copy)]
pub struct Race<'r> {
    pub open: &'r Access<'r>,
    pub other: &'r Access<'r>,
    pub features: Features,
}

/// A place, made ready for pairing.
struct Sides<'s> {
    evidence: Evidence<'s>,
    signs: Signs,
    lines: Vec<(&'s Group<'s>, Vec<&'s Access<'s>>)>,
    /// Each with its most harmful access.
    partners: Vec<(&'s Group<'s>, &'s Access<'s>)>,
}

/// What pairing finds at the place that names a location.
struct Meetings<'m> {
    naming: &'m AccessKind,
    /// By place and by position in its `lines`: the most telling partner, unless this side is the better protected.
    racing: BTreeMap<(usize, usize), Option<Partner<'m>>>,
}

#[derive(Clone, Copy)]
struct Partner<'p> {
    group: &'p Group<'p>,
    example: &'p Access<'p>,
    features: Features,
    /// How little it is doubted, its harm, whether it is of another task, and whether it writes.
    tells: (f64, u8, bool, bool),
}

/// The shared locations of one object.
pub fn judge<'l>(scope: &Scope, sharing: &Sharing, habits: &LockHabits, groups: &'l [Group<'l>]) -> Vec<Location<'l>> {
    let places = places::places(scope.analysis.env.program, groups);
    let conflicts = places::conflicting(&places);
    let mut sides = BTreeMap::new();
    for place in conflicts.iter().flat_map(|(first, second)| [*first, *second]) {
        sides.entry(place).or_insert_with(|| Sides::new(scope, habits, &places[place]));
    }
    let mut shared = BTreeMap::new();
    for (first, second) in conflicts {
        pair(scope, sharing, habits, &sides, (first, second), &mut shared);
        if first != second {
            pair(scope, sharing, habits, &sides, (second, first), &mut shared);
        }
    }
    let mut found = Vec::new();
    for (place, meetings) in shared {
        let (mut races, mut involved) = (Vec::new(), Vec::new());
        for ((own, position), partner) in meetings.racing {
            let accesses = &sides[&own].lines[position].1;
            involved.extend(accesses);
            let Some(Partner { group, example, features, .. }) = partner else { continue };
            for &open in accesses {
                let mut others = std::iter::once(example).chain(group.accesses.iter().copied());
                let other = others.find(|other| other.loc != open.loc).unwrap_or(example);
                let signs = signs::of_access(scope.analysis, habits, &sides[&place].evidence, open, other);
                races.push(Race {
                    open,
                    other,
                    features: Features { signs: signs::combined(features.signs | signs), ..features },
                });
            }
        }
        found.push((place, meetings.naming, races, involved));
    }
    let location = |(place, naming, races, involved): (usize, &AccessKind, _, _)| {
        let (name, evidence) = (name(scope, naming, &places[place]), sides.remove(&place)?.evidence);
        Some(Location { name, object: naming.region.object, evidence, races, involved })
    };
    found.into_iter().filter_map(location).collect()
}

impl<'s> Sides<'s> {
    fn new(scope: &Scope, habits: &LockHabits, place: &Place<'s>) -> Sides<'s> {
        let evidence = Evidence::new(scope.analysis, place.accesses());
        let with_example = |group: &'s Group<'s>| {
            let example = group.accesses.iter().copied().min_by_key(|access| Reverse(habits.harm_as_partner(scope.analysis, access)));
            Some((group, example?))
        };
        let partners = place.least_protected(|kind| protection(scope, &evidence, kind));
        Sides {
            signs: signs::of_location(scope.analysis, habits, &evidence),
            lines: place.least_protected_by_line(),
            partners: partners.into_iter().filter_map(with_example).collect(),
            evidence,
        }
    }
}

/// The side with less protection is the one to change.
fn protection(scope: &Scope, evidence: &Evidence, kind: &AccessKind) -> (bool, bool, u8) {
    let guard = evidence.guard.as_ref().filter(|guard| scope.analysis.env.is_open() || guard.sections > 1);
    let held = guard.and_then(|guard| kind.lockset.position(guard.class)).map(|index| &kind.lockset.0[index]);
    (held.is_some_and(|lock| !(lock.shared && kind.write)), kind.marked, kind.lockset.strength())
}

/// Pairs each line of one place with the accesses of another.
fn pair<'p>(
    scope: &Scope,
    sharing: &Sharing,
    habits: &LockHabits,
    sides: &BTreeMap<usize, Sides<'p>>,
    (own, other): (usize, usize),
    shared: &mut BTreeMap<usize, Meetings<'p>>,
) {
    // The narrower access names the location. But one `free` or `memcpy` is one cause, whichever fields it races with.
    let width = |kind: &AccessKind| if kind.is_bulk && !scope.analysis.env.is_open() { -kind.size } else { kind.reach };
    let locksets: rustc_hash::FxHashSet<_> = sides[&other].partners.iter().map(|(it, _)| &it.kind.lockset).collect();
    for (position, (open, _)) in sides[&own].lines.iter().enumerate() {
        // Many threads share few locksets, so a guarded line need not meet each thread.
        let is_excluded = |lockset: &&_| open.kind.lockset.against(lockset, open.kind.region.object).is_none();
        if shared.contains_key(&own) && shared.contains_key(&other) && locksets.iter().all(is_excluded) {
            continue;
        }
        // Two guests meet at their own object.
        let conflicts = |it: &Group| (open.kind.write || it.kind.write) && !(open.is_guest && it.is_guest);
        let a = &open.kind;
        // The narrower side's place names the location, so each of the two has its own best partner.
        for (place, is_own) in [(own, true), (other, false)] {
            let Sides { evidence, signs, .. } = &sides[&place];
            let own_protection = protection(scope, evidence, a);
            let mut naming = shared.get(&place).map(|meetings| meetings.naming);
            let mut racing = shared.get(&place).and_then(|meetings| meetings.racing.get(&(own, position))).copied();
            let is_partner = |it: &Group| conflicts(it) && (width(a) <= width(&it.kind)) == is_own;
            for &(group, example) in sides[&other].partners.iter().filter(|(group, _)| is_partner(group)) {
                let b = &group.kind;
                let is_to_change = own_protection <= protection(scope, evidence, b);
                let shows_guard =
                    evidence.guard.as_ref().is_some_and(|guard| b.lockset.position(guard.class).is_some());
                let credit = if shows_guard { GUARDED_PARTNER } else { 0.0 };
                let tells = |doubts| {
                    (
                        Features { doubts, signs: Signs::NONE }.log_odds() + credit,
                        habits.harm_as_partner(scope.analysis, example),
                        b.moment.task != a.moment.task,
                        b.write,
                    )
                };
                // A pair has at least the doubts of its sides. Entries from outside have weights of their own.
                let may_beat = |known: &Partner| {
                    let least = a.doubts | b.doubts;
                    tells(least) > known.tells
                        || (scope.analysis.env.is_open() && tells(least | Doubt::OutsideCallers) > known.tells)
                };
                if racing.as_ref().is_some_and(|best| !is_to_change || best.as_ref().is_some_and(|it| !may_beat(it))) {
                    continue;
                }
                let doubts = sharing.may_race(a, b);
                if doubts.is_none() && (naming.is_some() || sharing.may_meet(a, b).is_none()) {
                    continue;
                }
                naming.get_or_insert(if is_own { a } else { b });
                let Some(doubts) = doubts else { continue };
                let best = racing.get_or_insert(None);
                // Guesses are costly, and only add doubts.
                if !is_to_change || best.is_some_and(|known| tells(doubts) <= known.tells) {
                    continue;
                }
                let doubts = doubts | guesses(scope, open.accesses[0], group.accesses[0], doubts);
                if best.is_none_or(|known| tells(doubts) > known.tells) {
                    let features = Features { doubts, signs: *signs | signs::of_pair(scope.analysis, evidence, a, b) };
                    *best = Some(Partner { group, example, features, tells: tells(doubts) });
                }
            }
            if let Some(naming) = naming {
                let meetings = shared.entry(place).or_insert_with(|| Meetings { naming, racing: BTreeMap::new() });
                meetings.racing.extend(racing.map(|best| ((own, position), best)));
            }
        }
    }
}

/// What the origin of the pointers suggests, where pools were not followed.
pub fn guesses(scope: &Scope, a: &Access, b: &Access, doubts: Doubts) -> Doubts {
    let mut guessed = Doubts::NONE;
    if doubts.contains(Doubt::OutsideCallers) {
        return guessed;
    }
    guessed.insert_if(may_be_pooled(scope, a, b, doubts), Doubt::Pooled);
    guessed
}

/// A pool hands the objects of one allocation out one at a time, and often as different types.
fn may_be_pooled(scope: &Scope, a: &Access, b: &Access, doubts: Doubts) -> bool {
    let analysis = scope.analysis;
    let address = |access: &Access| match &scope.tracer.event(access.at).kind {
        EventKind::Access(own) => Some(&own.address),
        _ => None,
    };
    let Object::Heap(allocator, _) = a.kind.region.object else { return false };
    let allocating = analysis.contexts.path_to(At { context: allocator, event: 0 });
    let is_from_pool = |access: &Access| {
        let Some(Kind::Made(Origin::Result(point))) = address(access).map(|it| it.root().kind()) else { return false };
        let context = analysis.contexts.get(access.at.context);
        let calls = context
            .calls
            .iter()
            .filter(|edge| analysis.summary(context.function).events[edge.event as usize].point == *point);
        calls
            .map(|edge| analysis.contexts.get(edge.callee).function)
            .any(|callee| allocating.iter().any(|step| scope.tracer.function(*step) == callee))
    };
    let is_unlike = address(a).zip(address(b)).is_some_and(|(x, y)| x.is_embedded_unlike(y));
    !analysis.schedule.is_linear(&analysis.contexts, a.kind.region.object)
        && ((is_unlike && doubts.contains(Doubt::SeveralTargets)) || (is_from_pool(a) && is_from_pool(b)))
}

fn name(scope: &Scope, kind: &AccessKind, place: &Place) -> String {
    let analysis = scope.analysis;
    let object = kind.region.object;
    // Memory without a type of its own is named as its accesses name it, by a member if one does.
    if matches!(object, Object::Heap(..) | Object::Hidden(_)) && analysis.reader().record_of(object).is_none() {
        let own_name = |other: &Access| {
            let EventKind::Access(access) = &scope.tracer.event(other.at).kind else { return None };
            let address = analysis.contexts.get(other.at.context).bind(&access.address);
            let is_member = matches!(address.kind(), Kind::Field(..));
            let pointed_to = if address.source().is_some() { "*" } else { "" };
            Some((!is_member, format!("{pointed_to}{}", analysis.class_name(&address)?)))
        };
        if let Some((_, name)) = place.accesses().filter_map(own_name).min() {
            return name;
        }
    }
    // A struct that is used on its own, and also within a larger one, names its members itself.
    let homes = place.accesses().map(|access| access.kind.region).filter(|it| matches!(it.object, Object::Typed(_)));
    let size = |region: &Region| analysis.env.program.record(analysis.reader().record_of(region.object)?).size;
    let home = homes.min_by_key(size).filter(|_| matches!(object, Object::Typed(_)));
    let name = analysis.region_name(home.unwrap_or(kind.region), kind.size);
    // In a union, or among bit-fields, the bytes alone do not say which member is meant.
    match kind.field.filter(|_| matches!(object, Object::Typed(_))) {
        Some(field) if !name.trim_end_matches("[]").ends_with(&analysis.env.program.field(field).name) => {
            analysis.env.slot_name(field)
        }
        _ => name,
    }
}

/// An open program shares nearly all that it touches, so there only the guarded locations are listed.
pub fn guards(scope: &Scope, locations: &[Location]) -> Vec<Guard> {
    let is_open = scope.analysis.env.is_open();
    let mut guards = Vec::new();
    for Location { name, evidence, .. } in locations.iter().filter(|location| location.evidence.lines > 0) {
        let guard = evidence.guard.as_ref().filter(|guard| !is_open || (guard.is_deliberate && guard.writes > 0));
        if guard.is_some() || !is_open {
            guards.push(Guard {
                location: name.clone(),
                lock: guard.and_then(|guard| scope.analysis.class_name(&guard.example.subject)),
                guarded: guard.map_or(0, |guard| guard.lines as u32),
                accesses: evidence.lines as u32,
            });
        }
    }
    guards.sort();
    guards.dedup();
    guards
}
