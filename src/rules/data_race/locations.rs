//! Finds the racing pairs at each location of an object, and ranks them.

use crate::analysis::alias::regions::Object;
use crate::analysis::context::At;
use crate::analysis::domain::doubt::{Doubt, Doubts};
use crate::analysis::domain::term::{Kind, Origin};
use crate::analysis::race::accesses::{Access, AccessKind};
use crate::analysis::race::sharing::{Group, Sharing, conflicting};
use crate::analysis::summary::EventKind;
use crate::ir::{FieldRef, FuncId};
use crate::ranking::evidence::Evidence;
use crate::ranking::signs::{self, LockHabits};
use crate::ranking::weights::Features;
use crate::report::Guard;
use crate::scope::Scope;
use rustc_hash::FxHashMap;
use std::collections::BTreeMap;

pub struct Location<'l> {
    pub name: String,
    pub object: Object,
    pub evidence: Evidence<'l>,
    /// Each access that races and would have to change, with its most telling partner.
    pub races: Vec<Race<'l>>,
    /// Every group that takes part in a race here.
    pub involved: Vec<&'l Group<'l>>,
}

#[derive(Clone, Copy)]
pub struct Race<'r> {
    pub open: &'r Access<'r>,
    pub other: &'r Access<'r>,
    pub features: Features,
}

/// Offset and size, and for a bit-field which one.
type Place = (i64, i64, Option<FieldRef>);

/// Racing groups, by their places in the object's list.
type Pairs = Vec<(usize, usize, Doubts)>;

/// The shared locations of one object.
pub fn judge<'l>(scope: &Scope, sharing: &Sharing, habits: &LockHabits, groups: &'l [Group<'l>]) -> Vec<Location<'l>> {
    let program = scope.analysis.env.program;
    let place = |kind: &AccessKind| {
        (kind.region.offset, kind.size, kind.field.filter(|field| program.field(*field).bit_width.is_some()))
    };
    // The narrower access names the location. But one `free` or `memcpy` is one cause, whichever fields it races with.
    let width = |kind: &AccessKind| if kind.is_bulk && !scope.analysis.env.is_open() { -kind.size } else { kind.reach };
    let mut shared: BTreeMap<Place, (usize, Pairs)> = BTreeMap::new();
    for (i, j) in conflicting(groups) {
        let (a, b) = (&groups[i].kind, &groups[j].kind);
        let doubts = sharing.may_race(a, b);
        for (open, other) in [(i, j), (j, i)].into_iter().take(if i == j { 1 } else { 2 }) {
            let naming = if width(&groups[open].kind) <= width(&groups[other].kind) { open } else { other };
            let key = place(&groups[naming].kind);
            if doubts.is_some() || (!shared.contains_key(&key) && sharing.may_meet(a, b).is_some()) {
                shared.entry(key).or_insert((naming, Vec::new())).1.extend(doubts.map(|it| (open, other, it)));
            }
        }
    }
    let location = |(key, (naming, pairs)): (Place, (usize, Pairs))| {
        let from = groups.partition_point(|group| group.kind.region.offset < key.0);
        let at_offset = &groups[from..groups.partition_point(|group| group.kind.region.offset <= key.0)];
        let own =
            || at_offset.iter().filter(|group| place(&group.kind) == key).flat_map(|it| it.accesses.iter().copied());
        let evidence = Evidence::new(scope.analysis, own());
        let races = rank(scope, habits, &evidence, groups, &pairs, own());
        let mut involved: Vec<usize> = pairs.iter().flat_map(|(open, other, _)| [*open, *other]).collect();
        involved.sort_unstable();
        involved.dedup();
        let involved = involved.into_iter().map(|index| &groups[index]).collect();
        let kind = &groups[naming].kind;
        Location { name: name(scope, kind, at_offset), object: kind.region.object, evidence, races, involved }
    };
    shared.into_iter().map(location).collect()
}

fn rank<'l>(
    scope: &Scope,
    habits: &LockHabits,
    evidence: &Evidence,
    groups: &'l [Group<'l>],
    pairs: &Pairs,
    own: impl Iterator<Item = &'l Access<'l>>,
) -> Vec<Race<'l>> {
    let (analysis, of_location) = (scope.analysis, signs::of_location(evidence));
    // The side with less protection is the one to change.
    let guard = evidence.guard.as_ref().filter(|guard| analysis.env.is_open() || guard.sections > 1);
    let protection = |kind: &AccessKind| {
        let held = guard.and_then(|guard| kind.lockset.position(guard.class)).map(|index| &kind.lockset.0[index]);
        (held.is_some_and(|lock| !(lock.shared && kind.write)), kind.marked, kind.lockset.strength())
    };
    let mut best: BTreeMap<usize, (usize, Features)> = BTreeMap::new();
    for &(open, other, doubts) in pairs {
        let (a, b) = (&groups[open].kind, &groups[other].kind);
        if protection(a) > protection(b) {
            continue;
        }
        let doubts = doubts | guesses(scope, groups[open].accesses[0], groups[other].accesses[0], doubts);
        let features = Features { doubts, signs: of_location | signs::of_pair(analysis, evidence, a, b) };
        let tells = |(other, features): &(usize, Features)| {
            (features.log_odds(), groups[*other].kind.moment.task != a.moment.task)
        };
        let known = best.entry(open).or_insert((other, features));
        if tells(&(other, features)) > tells(known) {
            *known = (other, features);
        }
    }
    let mut by_function: FxHashMap<FuncId, Vec<&Access>> = FxHashMap::default();
    if !best.is_empty() {
        own.for_each(|access| by_function.entry(access.function).or_default().push(access));
    }
    let mut races = Vec::new();
    for (open, (other, pair)) in best {
        let partners = &groups[other].accesses;
        for &open in &groups[open].accesses {
            let other = partners.iter().find(|other| other.loc != open.loc).unwrap_or(&partners[0]);
            let nearby = |access: &Access| by_function.get(&access.function).map_or(&[][..], Vec::as_slice);
            let signs = pair.signs
                | signs::of_access(analysis, habits, evidence, open, nearby(open))
                | signs::of_partner(habits, open, other, nearby(other));
            races.push(Race { open, other, features: Features { signs, ..pair } });
        }
    }
    races
}

/// What the order of the code and the origin of the pointers suggest, where joins and pools were not followed.
fn guesses(scope: &Scope, a: &Access, b: &Access, doubts: Doubts) -> Doubts {
    let mut guessed = Doubts::NONE;
    if doubts.contains(Doubt::OutsideCallers) {
        return guessed;
    }
    let analysis = scope.analysis;
    let is_locked = |access: &Access| access.kind.lockset.is_locked();
    let may_be_joined = |access: &Access| analysis.schedule.possible_joins(access.kind.moment.task).next().is_some();
    let is_outside =
        |own: &Access, other: &Access| !is_locked(own) && analysis.is_outside_lifetime(own.at, other.kind.moment.task);
    let is_unlocked = !is_locked(a) && !is_locked(b);
    let is_joined = (is_unlocked && (may_be_joined(a) || may_be_joined(b))) || is_outside(a, b) || is_outside(b, a);
    guessed.insert_if(is_joined, Doubt::PossibleJoin);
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

fn name(scope: &Scope, kind: &AccessKind, at_offset: &[Group]) -> String {
    let analysis = scope.analysis;
    let object = kind.region.object;
    // Memory without a type of its own is named as its accesses name it, by a member if one does.
    if matches!(object, Object::Heap(..) | Object::Hidden(_)) && analysis.reader().record_of(object).is_none() {
        let own_name = |other: &&Access| {
            let EventKind::Access(access) = &scope.tracer.event(other.at).kind else { return None };
            let address = analysis.contexts.get(other.at.context).bind(&access.address);
            let is_member = matches!(address.kind(), Kind::Field(..));
            let pointed_to = if address.source().is_some() { "*" } else { "" };
            Some((!is_member, format!("{pointed_to}{}", analysis.class_name(&address)?)))
        };
        if let Some((_, name)) = at_offset.iter().flat_map(|group| &group.accesses).filter_map(own_name).min() {
            return name;
        }
    }
    let name = analysis.region_name(kind.region, kind.size);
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
