//! Finds the racing pairs at each location of an object, and ranks them.

use super::pairing::{Partner, Sides, pair};
use crate::analysis::alias::regions::{Object, Region};
use crate::analysis::domain::term::Kind;
use crate::analysis::race::accesses::{Access, AccessKind};
use crate::analysis::race::places::{self, Place};
use crate::analysis::race::sharing::{Group, Sharing};
use crate::ranking::evidence::Evidence;
use crate::ranking::habits::LockHabits;
use crate::ranking::signs;
use crate::ranking::weights::Features;
use crate::report::Guard;
use crate::scope::Scope;
use std::collections::BTreeMap;

pub struct Location<'l> {
    pub name: String,
    pub object: Object,
    pub evidence: Evidence<'l>,
    /// Each access that races and would have to change, with its most telling partner.
    pub races: Vec<Race<'l>>,
    /// An access of every line that takes part in a race here.
    pub involved: Vec<&'l Access<'l>>,
    groups: Vec<&'l Group<'l>>,
}

impl<'l> Location<'l> {
    /// All of them, racing or not.
    pub fn accesses(&self) -> impl Iterator<Item = &'l Access<'l>> {
        self.groups.iter().flat_map(|group| group.accesses.iter().copied())
    }
}

#[derive(Clone, Copy)]
pub struct Race<'r> {
    pub open: &'r Access<'r>,
    pub other: &'r Access<'r>,
    pub features: Features,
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
        pair(scope, sharing, &sides, (first, second), &mut shared);
        if first != second {
            pair(scope, sharing, &sides, (second, first), &mut shared);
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
        let groups = places[place].groups().collect();
        Some(Location { name, object: naming.region.object, evidence, races, involved, groups })
    };
    found.into_iter().filter_map(location).collect()
}

fn name(scope: &Scope, kind: &AccessKind, place: &Place) -> String {
    let analysis = scope.analysis;
    let object = kind.region.object;
    // Memory without a type of its own is named as its accesses name it, by a member if one does.
    if matches!(object, Object::Heap(..) | Object::Hidden(_)) && analysis.reader().record_of(object).is_none() {
        let own_name = |other: &Access| {
            let address = analysis.contexts.get(other.at.context).bind(other.address(analysis)?);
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
