//! Joins sets of targets, and keeps them small, which bounds how often a pointer's set can change.
//!
//! First the locals and allocations of each type are unified (Abal, section 4). If that leaves too many, the pointer
//! leads to [`Object::Any`], and each object that it has or ever gets goes by its type, as in an open program.
//! Functions and threads are always kept: calls and joins depend on which one is meant.

use super::graph::{EMPTY, SetId, Sets};
use super::solve::Solver;
use super::{Object, Region, Targets};
use rustc_hash::{FxHashMap, FxHashSet};

/// A pointer may have this many locals and allocations as targets before they are unified.
const MAX_TARGETS: usize = 32;
/// And this many regions of all kinds after that.
const MAX_REGIONS: usize = 48;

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
            let all = self.widened(&all);
            self.regions.graph.intern(all)
        };
        self.regions.graph.unions.insert(others, union);
        union
    }

    fn widened(&mut self, targets: &Targets) -> Targets {
        if targets.has_any() {
            return self.coarsened(targets);
        }
        let mut targets = self.regions.simplified(targets);
        if targets.iter().filter(|region| region.object.can_be_unified()).count() > MAX_TARGETS {
            targets = self.unify_by_type(&targets);
        }
        if targets.has_any() || targets.iter().filter(|region| self.can_go_by_type(region.object)).count() > MAX_REGIONS
        {
            targets = self.coarsened(&targets);
        }
        targets
    }

    /// An open program's other objects are within reach of their types already.
    fn can_go_by_type(&self, object: Object) -> bool {
        match self.regions.example(object) {
            Object::Function(_) | Object::Thread(_) | Object::Hidden(_) => false,
            Object::Slot(..) | Object::ThreadLocal(..) => !self.env.is_open(),
            _ => true,
        }
    }

    fn coarsened(&mut self, targets: &Targets) -> Targets {
        self.coarsen(Object::Any);
        let mut kept = vec![Region::start(Object::Any)];
        for region in targets.iter() {
            if self.can_go_by_type(region.object) {
                self.coarsen(region.object);
            } else {
                kept.push(region);
            }
        }
        let kept: Targets = kept.into_iter().collect();
        if kept.iter().filter(|region| region.object.can_be_unified()).count() > MAX_TARGETS {
            return self.unify_by_type(&kept);
        }
        self.regions.simplified(&kept)
    }

    /// Unifies an object with the one that stands for its type. All that it points to follows.
    pub(super) fn coarsen(&mut self, object: Object) {
        if self.env.is_open() || object == Object::Outside || self.regions.shapes.by_type(object).is_some() {
            return;
        }
        self.forget_unions();
        let by_type = self.reader().record_of(object).map_or(Object::Any, Object::Typed);
        if self.regions.coarsened.is_none() && object != Object::Any {
            self.regions.coarsened = Some(self.regions.example(object));
        }
        if self.regions.shapes.by_type(by_type).is_none() {
            self.fill_with_any(by_type);
            self.regions.shapes.set_by_type(by_type);
        }
        if object != by_type {
            self.fill_with_any(object);
            self.unify(by_type, object);
        }
    }

    fn fill_with_any(&mut self, object: Object) {
        let super::Regions { shapes, graph, .. } = &mut *self.regions;
        let (any, shape) = (graph.address(Object::Any), shapes.of(object));
        shapes.cells(shape).values().for_each(|cell| graph.flow(any, *cell));
    }

    fn unify(&mut self, first: Object, second: Object) {
        self.forget_unions();
        for (a, b) in self.regions.shapes.unify(first, second) {
            self.regions.graph.flow(a, b);
            self.regions.graph.flow(b, a);
        }
    }

    /// They have the names that objects had then. Mixed with newer ones, they could rename a set back and forth for ever.
    fn forget_unions(&mut self) {
        self.regions.graph.unions = FxHashMap::default();
    }

    fn unify_by_type(&mut self, targets: &Targets) -> Targets {
        let reader = self.reader();
        let is_local = |object: Object| matches!(self.regions.example(object), Object::Slot(..));
        let kind = |object: Object| (is_local(object), reader.record_of(object));
        let mut firsts = FxHashMap::default();
        let mut pairs = Vec::new();
        let is_candidate = |object: &Object| object.can_be_unified() && !self.regions.is_coarsened(*object);
        for object in targets.iter().map(|region| region.object).filter(is_candidate) {
            let first = *firsts.entry(kind(object)).or_insert(object);
            if first != object {
                pairs.push((first, object));
            }
        }
        pairs.into_iter().for_each(|(first, object)| self.unify(first, object));
        self.regions.representatives(targets)
    }
}

impl super::Regions {
    /// With each object that was unified in place of the others.
    pub(super) fn representatives(&self, targets: &Targets) -> Targets {
        if targets.iter().all(|region| self.representative(region.object) == region.object) {
            return targets.clone();
        }
        let renamed = |region: Region| match self.representative(region.object) {
            object if object == region.object => region,
            Object::Any => Region::start(Object::Any),
            object => Region { object, exact: None, ..region },
        };
        targets.iter().map(renamed).collect()
    }

    /// The same targets, with each unified object under its current name, and without the members of these.
    pub(super) fn simplified(&self, targets: &Targets) -> Targets {
        if self.coarsened.is_some() {
            return self.representatives(targets);
        }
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
