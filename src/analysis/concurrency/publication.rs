//! Finds where an object is still known only to the thread that has made it.
//!
//! Summaries prove that until a pointer to it is stored anywhere. But set-up code stores pointers all the time, to wire
//! an object to its parts. Others are meant to find it only once it is linked under a lock, put in a global, or followed
//! by a signal or a fork. That is how correct code looks and no proof, so it gives a doubt.

use super::code::{Code, Marks};
use crate::analysis::context::{At, ContextId, View};
use crate::analysis::domain::term::{Kind, Origin, Point, Term};
use crate::analysis::domain::values::Values;
use crate::analysis::summary::{Event, EventKind, SyncStep};
use crate::ir::AccessMode;
use fixedbitset::FixedBitSet;
use rustc_hash::FxHashMap;
use std::collections::BTreeSet;

/// A new object is followed up through this many functions that return it.
const MAX_CONSTRUCTORS: usize = 4;

/// By the spelling of an object's pointer: the points at which it is made. It has none if it is new on entry.
type Births = FxHashMap<u64, Vec<Point>>;

/// By the spelling of an object's pointer: the points at which others may know it.
type Spans = FxHashMap<u64, FixedBitSet>;

#[derive(Default)]
pub struct Publication {
    /// By context.
    spans: Vec<Spans>,
}

impl Publication {
    pub fn new(code: Code) -> Publication {
        let count = code.contexts.all.len();
        let mut finder = Finder { code, announcements: announcements(code), constructors: FxHashMap::default() };
        let mut publication = Publication { spans: vec![Spans::default(); count] };
        // By context: the parameters that are new at every call.
        let mut given: Vec<Option<BTreeSet<u32>>> = vec![None; count];
        let mut pending: BTreeSet<ContextId> = code.contexts.roots.iter().copied().collect();
        pending.iter().for_each(|root| given[*root as usize] = Some(BTreeSet::new()));
        while let Some(id) = pending.pop_first() {
            publication.spans[id as usize] = finder.spans(id, given[id as usize].iter().flatten().copied());
            for edge in &code.contexts.get(id).calls {
                let event = code.event(At { context: id, event: edge.event });
                let mut new = BTreeSet::new();
                if let EventKind::Call { args, .. } = &event.kind {
                    let is_new = |index: &u32| publication.is_ahead(id, event.point, &args[*index as usize]);
                    new.extend((0..args.len() as u32).filter(is_new));
                }
                let known = &mut given[edge.callee as usize];
                new.retain(|index| known.as_ref().is_none_or(|known| known.contains(index)));
                if known.as_ref() != Some(&new) {
                    *known = Some(new);
                    pending.insert(edge.callee);
                }
            }
        }
        publication
    }

    /// Whether the object at an address of the summary is yet to be published.
    pub fn is_ahead(&self, id: ContextId, point: Point, address: &Term) -> bool {
        let known = self.spans.get(id as usize).and_then(|spans| spans.get(&address.root().spelling()));
        known.is_some_and(|public| !public.contains(point as usize))
    }
}

/// Where a thread tells others to look, itself or in a callee.
fn announcements(code: Code) -> Marks {
    let mut marks = Marks::default();
    for (at, event, _) in code.events() {
        let announces = match &event.kind {
            EventKind::Fork { .. } | EventKind::Register { .. } => true,
            EventKind::Synchronise { step, .. } => !matches!(step, SyncStep::Take | SyncStep::Await),
            EventKind::Access(access) => access.write && access.mode != AccessMode::Plain,
            _ => false,
        };
        if announces {
            marks.entry(at.context).or_default().push((event.point, FixedBitSet::from_iter([0])));
        }
    }
    code.with_calls(marks)
}

struct Finder<'f> {
    code: Code<'f>,
    announcements: Marks,
    /// By context: whether it returns a new object, if that has been asked.
    constructors: FxHashMap<ContextId, bool>,
}

impl Finder<'_> {
    fn spans(&mut self, id: ContextId, new_params: impl Iterator<Item = u32>) -> Spans {
        let mut births = self.births(id);
        births.extend(new_params.map(|index| (Term::new(Kind::Param(index)).spelling(), Vec::new())));
        if births.is_empty() {
            return Spans::default();
        }
        let ends = self.ends(id, &births);
        births.into_iter().map(|(object, made)| (object, self.public_points(id, &made, &ends))).collect()
    }

    fn births(&mut self, id: ContextId) -> Births {
        let mut births = Births::default();
        let mut refilled = Vec::new();
        for (_, event, view) in self.code.contexts.events(self.code.summaries, id) {
            let operands = match &event.kind {
                EventKind::Access(access) => std::slice::from_ref(&access.address),
                EventKind::Call { args, .. } => args,
                EventKind::Store { value, .. } => std::slice::from_ref(value),
                _ => continue,
            };
            for object in operands.iter().map(Term::root) {
                if matches!(object.kind(), Kind::Slot(_)) {
                    births.entry(object.spelling()).or_default();
                } else if let Some(point) = self.birth(id, object, MAX_CONSTRUCTORS) {
                    births.entry(object.spelling()).or_insert_with(|| vec![point]);
                }
            }
            // The place that a new object has just been put in is another name for it.
            if let EventKind::Store { address, value } = &event.kind {
                let name = address.clone().load().spelling();
                if self.birth(id, value.root(), MAX_CONSTRUCTORS).is_some() && !self.links(address, view) {
                    births.entry(name).or_default().push(event.point);
                } else {
                    refilled.push(name);
                }
            }
        }
        refilled.iter().for_each(|name| _ = births.remove(name));
        births
    }

    /// Where an object is allocated, or returned by a call that makes it.
    fn birth(&mut self, id: ContextId, object: &Term, depth: usize) -> Option<Point> {
        match *object.kind() {
            Kind::Made(Origin::Heap(point)) => Some(point),
            Kind::Made(Origin::Result(point)) if depth > 0 => {
                let callees = self.callees_at(id, point);
                let is_new = !callees.is_empty() && callees.into_iter().all(|it| self.is_constructor(it, depth - 1));
                is_new.then_some(point)
            }
            _ => None,
        }
    }

    fn callees_at(&self, id: ContextId, point: Point) -> Vec<ContextId> {
        let events = &self.code.summary(id).events;
        let calls = self.code.contexts.get(id).calls.iter();
        calls.filter(|it| !it.spawns && events[it.event as usize].point == point).map(|it| it.callee).collect()
    }

    fn is_constructor(&mut self, id: ContextId, depth: usize) -> bool {
        if let Some(known) = self.constructors.get(&id) {
            return *known;
        }
        let summary = self.code.summary(id);
        let mut results = summary.outcomes.iter().filter(|it| it.returns.overlaps(&Values::valid_pointer())).peekable();
        let is_proved = results.peek().is_some() && results.all(|it| it.fresh);
        let is_constructor = is_proved || self.returns_unpublished(id, depth);
        self.constructors.insert(id, is_constructor);
        is_constructor
    }

    fn returns_unpublished(&mut self, id: ContextId, depth: usize) -> bool {
        let mut births = Births::default();
        for (_, result) in self.code.summary(id).flows.iter().filter(|(to, _)| matches!(to.kind(), Kind::Returned)) {
            let Some(point) = self.birth(id, result.root(), depth) else { return false };
            births.insert(result.root().spelling(), vec![point]);
        }
        !births.is_empty() && self.ends(id, &births).is_empty()
    }

    /// Whether a store puts its value where others look for it.
    fn links(&self, address: &Term, view: &View) -> bool {
        self.is_locked(view) || matches!(address.root().kind(), Kind::Global(_))
    }

    fn is_locked(&self, view: &View) -> bool {
        view.qualifiers.held().any(|(_, hold)| self.code.env.kind(hold.kind).excludes)
    }

    /// The points that may publish one of the objects. Each may be wired to the others, so that counts for all.
    fn ends(&self, id: ContextId, births: &Births) -> Vec<Point> {
        let mut ends: Vec<Point> = self.announcements.get(&id).into_iter().flatten().map(|(point, _)| *point).collect();
        let is_new = |term: &Term| births.contains_key(&term.root().spelling());
        for (_, event, view) in self.code.contexts.events(self.code.summaries, id) {
            let publishes = match &event.kind {
                EventKind::Store { address, value } => {
                    is_new(value) && address.root() != value.root() && self.links(address, view)
                }
                EventKind::Call { args, .. } => {
                    (0..).zip(args).any(|(index, arg)| is_new(arg) && self.is_published_by(id, event, view, index))
                }
                _ => false,
            };
            ends.extend(publishes.then_some(event.point));
        }
        ends
    }

    fn is_published_by(&self, id: ContextId, call: &Event, view: &View, argument: u32) -> bool {
        self.callees_at(id, call.point).into_iter().map(|callee| self.code.summary(callee)).any(|callee| {
            let is_kept = callee.outcomes.iter().any(|outcome| outcome.escaped.contains(argument));
            callee.lifetimes.publishes.contains(argument)
                || (is_kept && (callee.lifetimes.synchronises || self.is_locked(view)))
        })
    }

    /// The points that the entry or an end leads to, other than through a birth.
    fn public_points(&self, id: ContextId, births: &[Point], ends: &[Point]) -> FixedBitSet {
        let (body, flow) = (self.code.body(id), self.code.flow(id));
        let mut public = FixedBitSet::new();
        let mut pending: Vec<Point> = ends.iter().filter(|end| !births.contains(end)).map(|end| end + 1).collect();
        pending.extend((!births.is_empty()).then_some(flow.start[0]));
        while let Some(first) = pending.pop() {
            let block = flow.block_at(first).index();
            let exit = flow.start[block] + body.blocks[block].instrs.len() as Point;
            public.grow(exit as usize + 1);
            let goes_on = (first..=exit).all(|point| !public.put(point as usize) && !births.contains(&point));
            if goes_on {
                pending.extend(flow.successors[block].iter().map(|next| flow.start[next.index()]));
            }
        }
        public
    }
}
