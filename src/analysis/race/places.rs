//! Which accesses to one object need to be paired.
//!
//! A line of a large module is reached under hundreds of locksets. One that holds more locks than another of its
//! situation can show no new race, so only the least protected are paired.

use super::accesses::{Access, AccessKind};
use super::sharing::Group;
use crate::ir::{FieldRef, FileId, Program};
use rustc_hash::FxHashMap;
use std::collections::BTreeMap;
use std::hash::Hash;

/// The accesses to the same bytes, or to one bit-field.
pub struct Place<'p> {
    pub offset: i64,
    /// The first byte that none of them reaches.
    end: i64,
    is_written: bool,
    /// The least protected first, each with the number of its situation.
    groups: Vec<(&'p Group<'p>, usize)>,
}

/// The places of one object, sorted by offset.
pub fn places<'p>(program: &Program, groups: &'p [Group<'p>]) -> Vec<Place<'p>> {
    let mut by_bytes: BTreeMap<(i64, i64, Option<FieldRef>), Vec<&Group>> = BTreeMap::new();
    for group in groups {
        let bits = group.kind.field.filter(|field| program.field(*field).bit_width.is_some());
        by_bytes.entry((group.kind.region.offset, group.kind.size, bits)).or_default().push(group);
    }
    by_bytes.into_values().map(Place::new).collect()
}

/// The pairs of places that overlap and of which one is written, each place with itself included.
pub fn conflicting(places: &[Place]) -> Vec<(usize, usize)> {
    let mut pairs = Vec::new();
    for (i, first) in places.iter().enumerate() {
        let overlapping = places.iter().enumerate().skip(i).take_while(|(_, second)| second.offset < first.end);
        pairs.extend(overlapping.filter(|(_, second)| first.is_written || second.is_written).map(|(j, _)| (i, j)));
    }
    pairs
}

impl<'p> Place<'p> {
    fn new(mut groups: Vec<&'p Group<'p>>) -> Place<'p> {
        groups.sort_by_key(|it| it.kind.lockset.0.len() + it.kind.doubts.iter().count());
        let mut situations = FxHashMap::default();
        let mut situation = |group: &Group| {
            let next = situations.len();
            *situations.entry((group.kind.situation(), group.is_guest)).or_insert(next)
        };
        let offset = groups[0].kind.region.offset;
        Place {
            offset,
            end: groups.iter().map(|it| offset.saturating_add(it.kind.reach)).max().unwrap_or(offset),
            is_written: groups.iter().any(|it| it.kind.write),
            groups: groups.into_iter().map(|group| (group, situation(group))).collect(),
        }
    }

    pub fn groups(&self) -> impl Iterator<Item = &'p Group<'p>> + Clone {
        self.groups.iter().map(|(group, _)| *group)
    }

    pub fn accesses(&self) -> impl Iterator<Item = &'p Access<'p>> + Clone {
        self.groups().flat_map(|group| group.accesses.iter().copied())
    }

    /// The groups that stand for all, as the other side of a race. `rank` keeps those apart that must not stand
    /// for each other.
    pub fn least_protected<R: Eq + Hash>(&self, rank: impl Fn(&AccessKind) -> R) -> Vec<&'p Group<'p>> {
        let mut frontier = Frontier::default();
        let groups =
            self.groups.iter().filter(|(it, situation)| frontier.admits((*situation, rank(&it.kind)), &it.kind));
        groups.map(|(group, _)| *group).collect()
    }

    /// Each group with those of its accesses that are the least protected of their lines.
    pub fn least_protected_by_line(&self) -> Vec<(&'p Group<'p>, Vec<&'p Access<'p>>)> {
        let mut frontier: Frontier<(usize, FileId, u32)> = Frontier::default();
        let mut kept = Vec::new();
        for (group, situation) in &self.groups {
            let mut accesses = group.accesses.clone();
            accesses.retain(|it| frontier.admits((*situation, it.loc.file, it.loc.line), &group.kind));
            if !accesses.is_empty() {
                kept.push((*group, accesses));
            }
        }
        kept
    }
}

/// By key, the kinds that none before them dominates.
struct Frontier<'f, K>(FxHashMap<K, Vec<&'f AccessKind>>);

impl<K> Default for Frontier<'_, K> {
    fn default() -> Self {
        Frontier(FxHashMap::default())
    }
}

impl<'f, K: Eq + Hash> Frontier<'f, K> {
    fn admits(&mut self, key: K, kind: &'f AccessKind) -> bool {
        let known = self.0.entry(key).or_default();
        let is_new = !known.iter().any(|other| other.dominates(kind));
        if is_new {
            known.push(kind);
        }
        is_new
    }
}
