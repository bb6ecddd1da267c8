//! Where in a function an object is still being built, or is already being destroyed.
//!
//! The paths follow new objects exactly, up to their first store into shared memory. This is for objects that an
//! open program gets from outside or hands to it. Such an object is private from the initialisation of its lock to
//! its publication, and again from the last synchronisation to its end. Both are facts of a point, not of a function.

use super::{Access, Event, EventKind, Params, Summary};
use crate::analysis::cfg::flow::Flow;
use crate::analysis::domain::term::{Kind, Point, Term};
use crate::ir::{BlockId, Body};
use fixedbitset::FixedBitSet;
use rustc_hash::FxHashMap;
use std::collections::BTreeSet;

/// Who else can reach an object, from nobody to anybody.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Stage {
    Private,
    /// No caller from outside can have it, but a thread or a handler that was started on it may.
    Dying,
    /// It is new or about to end, or hangs off such an object, but a pointer to it may be about.
    Unfinished,
    Shared,
}

/// The stages of an access's address, or of a call's arguments, by position. What is not listed is shared.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Stages {
    private: Params,
    dying: Params,
    unfinished: Params,
}

impl Stages {
    pub fn get(self, index: u32) -> Stage {
        match index {
            _ if self.private.contains(index) => Stage::Private,
            _ if self.dying.contains(index) => Stage::Dying,
            _ if self.unfinished.contains(index) => Stage::Unfinished,
            _ => Stage::Shared,
        }
    }

    pub fn set(&mut self, index: u32, stage: Stage) {
        match stage {
            Stage::Private => self.private.insert(index),
            Stage::Dying => self.dying.insert(index),
            Stage::Unfinished => self.unfinished.insert(index),
            Stage::Shared => {}
        }
    }
}

/// What a function does to the lifetimes of its arguments, its callees included.
#[derive(Clone, Copy, Default)]
pub struct LifetimeEffects {
    pub constructs: Params,
    pub publishes: Params,
    /// On every path.
    pub destroys: Params,
    /// It starts a thread or a handler, which may reach whatever is being built.
    pub activates: bool,
    pub synchronises: bool,
}

#[derive(Default)]
struct Lifetime {
    allocated: bool,
    constructed: bool,
    published: BTreeSet<Point>,
    destroyed: BTreeSet<Point>,
}

/// The turning points that the paths of one function meet.
#[derive(Default)]
pub struct Milestones {
    /// By the spelling of the object's pointer.
    objects: FxHashMap<u64, Lifetime>,
    activations: BTreeSet<Point>,
    /// Where it takes a lock or waits, and where a callee does.
    synchronisations: BTreeSet<Point>,
    synchronising_calls: BTreeSet<Point>,
}

impl Milestones {
    fn of(&mut self, address: &Term) -> &mut Lifetime {
        self.objects.entry(address.root().spelling()).or_default()
    }

    pub fn allocate(&mut self, object: &Term) {
        self.of(object).allocated = true;
    }

    pub fn construct(&mut self, member: &Term) {
        self.of(member).constructed |= !member.has_unknown();
    }

    pub fn publish(&mut self, member: &Term, point: Point) {
        self.of(member).published.insert(point);
    }

    pub fn destroy(&mut self, member: &Term, point: Point) {
        self.of(member).destroyed.insert(point);
    }

    pub fn activate(&mut self, point: Point) {
        self.activations.insert(point);
    }

    pub fn call(&mut self, callee: &LifetimeEffects, args: &[Term], point: Point) {
        for (index, arg) in (0..).zip(args) {
            if callee.constructs.contains(index) {
                self.construct(arg);
            }
            if callee.publishes.contains(index) {
                self.publish(arg, point);
            }
            if callee.destroys.contains(index) {
                self.destroy(arg, point);
            }
        }
        self.activations.extend(callee.activates.then_some(point));
        self.synchronising_calls.extend(callee.synchronises.then_some(point));
    }

    /// Fills in the stages of a summary's events, and its effects on its arguments.
    pub fn settle(mut self, body: &Body, flow: &Flow, summary: &mut Summary) {
        let synchronises = |event: &&Event| {
            matches!(event.kind, EventKind::Acquire { .. } | EventKind::Wait { .. } | EventKind::Join { .. })
        };
        self.synchronisations.extend(summary.events.iter().filter(synchronises).map(|event| event.point));
        let order = Order::new(body, flow);
        summary.lifetimes = self.effects(body, &order);
        if self.objects.is_empty() {
            return;
        }
        let mut spans = FxHashMap::default();
        for event in &mut summary.events {
            let operands = match &event.kind {
                EventKind::Access(Access { address, .. }) | EventKind::Acquire { lock: address, .. } => {
                    std::slice::from_ref(address)
                }
                EventKind::Call { args, .. } | EventKind::Unknown { args } => args,
                _ => continue,
            };
            for (index, operand) in (0..).zip(operands) {
                let owner = operand.root().source().map(Term::root);
                for (object, best) in [(Some(operand.root()), Stage::Private), (owner, Stage::Unfinished)] {
                    let Some(key) = object.map(Term::spelling) else { continue };
                    let Some(lifetime) = self.objects.get(&key) else { continue };
                    let span = spans.entry(key).or_insert_with(|| self.span(lifetime, &order));
                    event.stages.set(index, span.stage(lifetime, event.point).max(best));
                    if best == Stage::Private && span.published[event.point as usize] {
                        event.published.insert(index);
                    }
                }
            }
        }
    }

    fn effects(&self, body: &Body, order: &Order) -> LifetimeEffects {
        let mut effects = LifetimeEffects {
            activates: !self.activations.is_empty(),
            synchronises: !self.synchronisations.is_empty() || !self.synchronising_calls.is_empty(),
            ..LifetimeEffects::default()
        };
        for index in 0..body.param_count {
            let Some(lifetime) = self.objects.get(&Term::new(Kind::Param(index)).spelling()) else { continue };
            if lifetime.constructed {
                effects.constructs.insert(index);
            }
            if !lifetime.published.is_empty() {
                effects.publishes.insert(index);
            }
            if order.always_before(&lifetime.destroyed)[order.flow.start[0] as usize] {
                effects.destroys.insert(index);
            }
        }
        effects
    }

    fn span(&self, lifetime: &Lifetime, order: &Order) -> Span {
        let mut doomed = order.always_before(&lifetime.destroyed);
        let mut alone = doomed.clone();
        if !doomed.is_clear() {
            let last = lifetime.destroyed.last().copied().unwrap_or(0);
            doomed.difference_with(&order.before(self.synchronisations.range(..last)));
            alone.difference_with(&order.before(self.synchronising_calls.range(..last)));
        }
        Span { published: order.after(lifetime.published.union(&self.activations)), doomed, alone }
    }
}

/// Sets of points, for one object.
struct Span {
    published: FixedBitSet,
    /// Every path goes on to destroy it, and the function itself synchronises no more on the way.
    doomed: FixedBitSet,
    /// No callee does either.
    alone: FixedBitSet,
}

impl Span {
    fn stage(&self, lifetime: &Lifetime, point: Point) -> Stage {
        let point = point as usize;
        let is_unpublished = !self.published[point];
        if lifetime.constructed && is_unpublished {
            Stage::Private
        } else if self.doomed[point] && self.alone[point] {
            Stage::Dying
        } else if self.doomed[point] || (lifetime.allocated && is_unpublished) {
            Stage::Unfinished
        } else {
            Stage::Shared
        }
    }
}

/// Reachability between the points of a function.
struct Order<'o> {
    body: &'o Body,
    flow: &'o Flow,
    points: usize,
}

impl<'o> Order<'o> {
    fn new(body: &'o Body, flow: &'o Flow) -> Order<'o> {
        Order { body, flow, points: 1 + body.blocks.iter().map(|block| block.instrs.len() + 1).sum::<usize>() }
    }

    fn range(&self, block: BlockId) -> std::ops::Range<usize> {
        let start = self.flow.start[block.index()] as usize;
        start..start + self.body.blocks[block.index()].instrs.len() + 1
    }

    fn exit_of_loop(&self, head: BlockId) -> Option<BlockId> {
        let inside = &self.flow.loops[head.index()].as_ref()?.blocks;
        let targets = inside.ones().flat_map(|block| &self.flow.successors[block]);
        targets.copied().find(|next| !inside[next.index()])
    }

    /// The points that one of `points` leads to. A loop's next round is about another object.
    fn after<'p>(&self, points: impl Iterator<Item = &'p Point>) -> FixedBitSet {
        let mut reached = FixedBitSet::with_capacity(self.points);
        for &point in points {
            reached.insert_range(point as usize + 1..self.range(self.flow.block_at(point)).end);
        }
        for &block in &self.flow.order {
            if reached[self.range(block).end - 1] {
                for &next in &self.flow.successors[block.index()] {
                    let next = if self.flow.is_back_edge(block, next) { self.exit_of_loop(next) } else { Some(next) };
                    if let Some(next) = next {
                        reached.insert_range(self.range(next));
                    }
                }
            }
        }
        reached
    }

    /// The points from which some path comes to one of `points`.
    fn before<'p>(&self, points: impl Iterator<Item = &'p Point>) -> FixedBitSet {
        self.backwards(points, |leading, _| leading > 0)
    }

    /// The points from which every path that returns comes to one of `points`.
    fn always_before(&self, points: &BTreeSet<Point>) -> FixedBitSet {
        if points.is_empty() {
            return FixedBitSet::with_capacity(self.points);
        }
        self.backwards(points.iter(), |leading, all| leading > 0 && leading == all)
    }

    /// `leads` is told how many of a block's successors lead to the points, and how many it has. A loop ends.
    fn backwards<'p>(
        &self,
        points: impl Iterator<Item = &'p Point>,
        leads: impl Fn(usize, usize) -> bool,
    ) -> FixedBitSet {
        let mut found = FixedBitSet::with_capacity(self.points);
        for &point in points {
            found.insert_range(self.range(self.flow.block_at(point)).start..point as usize + 1);
        }
        for &block in self.flow.order.iter().rev() {
            let (mut leading, mut all) = (0, 0);
            for &next in &self.flow.successors[block.index()] {
                let next = if self.flow.is_back_edge(block, next) { self.exit_of_loop(next) } else { Some(next) };
                all += usize::from(next.is_some());
                leading += usize::from(next.is_some_and(|next| found[self.range(next).start]));
            }
            if leads(leading, all) {
                found.insert_range(self.range(block));
            }
        }
        found
    }
}
