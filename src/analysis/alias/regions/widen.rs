//! Joins sets of targets, and keeps them small by unifying the objects of each type (Abal, section 4, unification;
//! Pratikakis, LOCKSMITH, section 6.11.3).
//!
//! Functions, threads and globals are never unified: calls, joins and static locks depend on which one is meant.

use super::graph::{EMPTY, SetId, Sets};
use super::solve::Solver;
use super::{Object, Region, Targets};
use rustc_hash::{FxHashMap, FxHashSet};

/// A pointer may have this many locals and allocations as targets before they are unified.
static MAX_TARGETS: std::sync::LazyLock<usize> =
    std::sync::LazyLock::new(|| std::env::var("XK").map_or(32, |k| k.parse().unwrap()));

impl Solver<'_> {
    /// `known` itself if it covers the others, so that the solver comes to rest.
    pub(super) fn union(&mut self, known: SetId, mut others: Sets) -> SetId {
        others.retain(|set| *set != EMPTY && *set != known);
        others.sort_unstable();
        others.dedup();
        match others[..] {
            [] => return known,
            [only] if known == EMPTY => return only,
            _ => others.push(known),
        }
        let graph = &self.regions.graph;
        if let Some(union) = graph.unions.get(&others) {
            return *union;
        }
        let all: Targets = others.iter().flat_map(|set| graph.set(*set).iter()).collect();
        let union = if all == *graph.set(known) {
            known
        } else {
            let mut all = self.regions.simplified(&all);
            if all.iter().filter(|region| region.object.can_be_unified()).count() > *MAX_TARGETS {
                all = self.unify_by_type(&all);
            }
            self.regions.graph.intern(all)
        };
        self.regions.graph.unions.insert(others, union);
        union
    }

    fn unify_by_type(&mut self, targets: &Targets) -> Targets {
        let reader = self.reader();
        let kind =
            |object: Object| (matches!(self.regions.example(object), Object::Slot(..)), reader.record_of(object));
        let mut firsts = FxHashMap::default();
        let mut pairs = Vec::new();
        for object in targets.iter().map(|region| region.object).filter(|object| object.can_be_unified()) {
            let first = *firsts.entry(kind(object)).or_insert(object);
            if first != object {
                pairs.push((first, object));
            }
        }
        for &(first, object) in &pairs {
            for (a, b) in self.regions.shapes.unify(first, object) {
                self.regions.graph.flow(a, b);
                self.regions.graph.flow(b, a);
            }
        }
        self.regions.representatives(targets)
    }
}

impl super::Regions {
    /// With each object that was unified in place of the others.
    pub(super) fn representatives(&self, targets: &Targets) -> Targets {
        if targets.iter().all(|region| self.representative(region.object) == region.object) {
            return targets.clone();
        }
        let coarsened = |region: Region| match self.representative(region.object) {
            object @ Object::Unified(_) => Region { object, exact: None, ..region },
            _ => region,
        };
        targets.iter().map(coarsened).collect()
    }

    /// The same targets, with each unified object under its current name, and without the members of these.
    pub(super) fn simplified(&self, targets: &Targets) -> Targets {
        // They sort last.
        let unified = targets.iter().rev().take_while(|region| matches!(region.object, Object::Unified(_)));
        let unified: FxHashSet<_> = unified.map(|region| (self.shapes.find(region.object), region.offset)).collect();
        if unified.is_empty() {
            return targets.clone();
        }
        let renamed = |region: Region| match region.object.can_be_unified().then(|| self.shapes.find(region.object)) {
            Some(Some(shape)) if unified.contains(&(Some(shape), region.offset)) => {
                Region { object: Object::Unified(shape), exact: None, ..region }
            }
            _ => region,
        };
        targets.iter().map(renamed).collect()
    }
}
