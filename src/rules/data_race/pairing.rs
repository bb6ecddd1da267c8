//! Gives each line of a place its most telling partner among the accesses of another.

use crate::analysis::alias::regions::Object;
use crate::analysis::context::At;
use crate::analysis::domain::doubt::{Doubt, Doubts};
use crate::analysis::domain::term::{Kind, Origin};
use crate::analysis::race::accesses::{Access, AccessKind};
use crate::analysis::race::places::Place;
use crate::analysis::race::sharing::{Group, Sharing};
use crate::ranking::evidence::Evidence;
use crate::ranking::habits::LockHabits;
use crate::ranking::signs::{self, Signs};
use crate::ranking::weights::Features;
use crate::scope::Scope;
use rustc_hash::FxHashSet;
use std::cmp::Reverse;
use std::collections::BTreeMap;

/// A partner that holds the guard shows what is missing, and is preferred by these log-odds. Other signs do not choose.
const GUARDED_PARTNER: f64 = 1.0;

/// A place, made ready for pairing.
pub struct Sides<'s> {
    pub evidence: Evidence<'s>,
    signs: Signs,
    pub lines: Vec<(&'s Group<'s>, Vec<&'s Access<'s>>)>,
    rivals: Vec<Rival<'s>>,
}

/// Like accesses, with the most harmful of them.
struct Rival<'r> {
    group: &'r Group<'r>,
    example: &'r Access<'r>,
    harm: u8,
}

/// What pairing finds at the place that names a location.
pub struct Meetings<'m> {
    pub naming: &'m AccessKind,
    /// By place and by position in its `lines`: the most telling partner, unless this side is the better protected.
    pub racing: BTreeMap<(usize, usize), Option<Partner<'m>>>,
}

#[derive(Clone, Copy)]
pub struct Partner<'p> {
    pub group: &'p Group<'p>,
    pub example: &'p Access<'p>,
    pub features: Features,
    telling: Telling,
}

/// How much a partner tells the reader, the weightiest part first.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
struct Telling {
    log_odds: f64,
    harm: u8,
    is_of_other_task: bool,
    writes: bool,
}

/// The side with less is the one to change.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
struct Protection {
    holds_guard: bool,
    is_marked: bool,
    strength: u8,
}

impl<'s> Sides<'s> {
    pub fn new(scope: &Scope, habits: &LockHabits, place: &Place<'s>) -> Sides<'s> {
        let evidence = Evidence::new(scope.analysis, place.accesses());
        let rival = |group: &'s Group<'s>| {
            let harms = group.accesses.iter().map(|access| (*access, habits.harm_as_partner(scope.analysis, access)));
            let (example, harm) = harms.min_by_key(|(_, harm)| Reverse(*harm))?;
            Some(Rival { group, example, harm })
        };
        let least_protected = place.least_protected(|kind| protection(scope, &evidence, kind));
        Sides {
            signs: signs::of_location(habits, &evidence),
            lines: place.least_protected_by_line(),
            rivals: least_protected.into_iter().filter_map(rival).collect(),
            evidence,
        }
    }
}

fn protection(scope: &Scope, evidence: &Evidence, kind: &AccessKind) -> Protection {
    let guard = evidence.guard.as_ref().filter(|guard| scope.analysis.env.is_open() || guard.sections > 1);
    let held = guard.and_then(|guard| kind.lockset.position(guard.class)).map(|index| &kind.lockset.0[index]);
    Protection {
        holds_guard: held.is_some_and(|lock| !(lock.shared && kind.write)),
        is_marked: kind.marked,
        strength: kind.lockset.strength(),
    }
}

/// Pairs each line of one place with the accesses of another.
pub fn pair<'p>(
    scope: &Scope,
    sharing: &Sharing,
    sides: &BTreeMap<usize, Sides<'p>>,
    (own, other): (usize, usize),
    shared: &mut BTreeMap<usize, Meetings<'p>>,
) {
    // The narrower access names the location. But one `free` or `memcpy` is one cause, whichever fields it races with.
    let width = |kind: &AccessKind| if kind.is_bulk && !scope.analysis.env.is_open() { -kind.size } else { kind.reach };
    let rivals = &sides[&other].rivals;
    let locksets: FxHashSet<_> = rivals.iter().map(|rival| &rival.group.kind.lockset).collect();
    for (position, &(open, _)) in sides[&own].lines.iter().enumerate() {
        // Many threads share few locksets, so a guarded line need not meet each thread.
        let is_excluded = |lockset: &&_| open.kind.lockset.against(lockset, open.kind.region.object).is_none();
        if shared.contains_key(&own) && shared.contains_key(&other) && locksets.iter().all(is_excluded) {
            continue;
        }
        // Two guests meet at their own object.
        let conflicts = |it: &Group| (open.kind.write || it.kind.write) && !(open.is_guest && it.is_guest);
        // Either place may name the location, so each has its own best partner.
        for (place, names_it) in [(own, true), (other, false)] {
            let known = shared.get(&place);
            let mut search = Search {
                scope,
                sharing,
                open,
                location: &sides[&place],
                protection: protection(scope, &sides[&place].evidence, &open.kind),
                naming: known.map(|meetings| meetings.naming),
                racing: known.and_then(|meetings| meetings.racing.get(&(own, position))).copied(),
            };
            for rival in rivals.iter().filter(|rival| conflicts(rival.group)) {
                if (width(&open.kind) <= width(&rival.group.kind)) == names_it {
                    search.meet(rival, if names_it { &open.kind } else { &rival.group.kind });
                }
            }
            if let Some(naming) = search.naming {
                let meetings = shared.entry(place).or_insert_with(|| Meetings { naming, racing: BTreeMap::new() });
                meetings.racing.extend(search.racing.map(|best| ((own, position), best)));
            }
        }
    }
}

/// The search for one line's partner at one location.
struct Search<'s, 'p> {
    scope: &'s Scope<'s>,
    sharing: &'s Sharing<'s>,
    open: &'p Group<'p>,
    location: &'s Sides<'p>,
    protection: Protection,
    /// Set once the location is known to be shared.
    naming: Option<&'p AccessKind>,
    /// Set once the line is known to race.
    racing: Option<Option<Partner<'p>>>,
}

impl<'p> Search<'_, 'p> {
    fn meet(&mut self, rival: &Rival<'p>, naming: &'p AccessKind) {
        let (scope, own, other) = (self.scope, &self.open.kind, &rival.group.kind);
        let is_to_change = self.protection <= protection(scope, &self.location.evidence, other);
        // A pair has at least the doubts of its sides. Entries from outside have weights of their own.
        let least = own.doubts | other.doubts;
        let may_beat = || {
            self.beats(rival, least)
                || (scope.analysis.env.is_open() && self.beats(rival, least | Doubt::OutsideCallers))
        };
        if self.racing.is_some() && !(is_to_change && may_beat()) {
            return;
        }
        let doubts = self.sharing.may_race(own, other);
        if doubts.is_none() && (self.naming.is_some() || self.sharing.may_meet(own, other).is_none()) {
            return;
        }
        self.naming.get_or_insert(naming);
        let Some(doubts) = doubts else { return };
        self.racing.get_or_insert(None);
        // Guesses are costly, and only add doubts.
        if !is_to_change || !self.beats(rival, doubts) {
            return;
        }
        let doubts = doubts | guesses(scope, self.open.accesses[0], rival.group.accesses[0], doubts);
        if self.beats(rival, doubts) {
            let signs = self.location.signs | signs::of_pair(scope.analysis, &self.location.evidence, own, other);
            let (features, telling) = (Features { doubts, signs }, self.telling(rival, doubts));
            self.racing = Some(Some(Partner { group: rival.group, example: rival.example, features, telling }));
        }
    }

    fn beats(&self, rival: &Rival, doubts: Doubts) -> bool {
        self.racing.flatten().is_none_or(|best| self.telling(rival, doubts) > best.telling)
    }

    fn telling(&self, rival: &Rival, doubts: Doubts) -> Telling {
        let (guard, other) = (self.location.evidence.guard.as_ref(), &rival.group.kind);
        let shows_guard = guard.is_some_and(|guard| other.lockset.position(guard.class).is_some());
        Telling {
            log_odds: Features { doubts, signs: Signs::NONE }.log_odds()
                + if shows_guard { GUARDED_PARTNER } else { 0.0 },
            harm: rival.harm,
            is_of_other_task: other.moment.task != self.open.kind.moment.task,
            writes: other.write,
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
    let Object::Heap(allocator, _) = a.kind.region.object else { return false };
    let allocating = analysis.contexts.path_to(At { context: allocator, event: 0 });
    let is_from_pool = |access: &Access| {
        let Some(Kind::Made(Origin::Result(point))) = access.address(analysis).map(|it| it.root().kind()) else {
            return false;
        };
        let context = analysis.contexts.get(access.at.context);
        let calls = context
            .calls
            .iter()
            .filter(|edge| analysis.summary(context.function).events[edge.event as usize].point == *point);
        calls
            .map(|edge| analysis.contexts.get(edge.callee).function)
            .any(|callee| allocating.iter().any(|step| scope.tracer.function(*step) == callee))
    };
    let is_unlike = a.address(analysis).zip(b.address(analysis)).is_some_and(|(x, y)| x.is_embedded_unlike(y));
    !analysis.schedule.is_linear(&analysis.contexts, a.kind.region.object)
        && ((is_unlike && doubts.contains(Doubt::SeveralTargets)) || (is_from_pool(a) && is_from_pool(b)))
}
