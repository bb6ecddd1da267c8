//! The program's contexts, as the analyses of order read them.

use super::threads::Schedule;
use crate::analysis::alias::regions::{Object, Reader, Region};
use crate::analysis::cfg::flow::Flow;
use crate::analysis::cfg::walk;
use crate::analysis::context::{At, ContextId, Contexts, ThreadId, View};
use crate::analysis::domain::term::{Cell, Kind, PLAIN_CELL, Point, Term};
use crate::analysis::domain::values::Values;
use crate::analysis::env::Env;
use crate::analysis::summary::{Event, EventKind, Summary};
use crate::ir::{AccessMode, BlockId, Body, Exit, Expr, FuncId, Instr, InstrKind};
use fixedbitset::FixedBitSet;
use rustc_hash::{FxHashMap, FxHashSet};
use std::collections::BTreeSet;

/// A location, with all elements of an array as one.
pub type Place = (Object, i64);

pub fn place_of(region: Region) -> Place {
    (region.object, region.offset)
}

/// A larger access is of a record or an array.
const WORD_BYTES: i64 = 8;

/// By context: sets of threads or signals, each at a point.
pub type Marks = FxHashMap<ContextId, Vec<(Point, FixedBitSet)>>;

/// An access that may be to a place.
pub struct Touch {
    pub at: At,
    pub place: Place,
    pub is_write: bool,
    pub mode: AccessMode,
    /// What the place may hold after a write.
    pub values: Values,
}

#[derive(Clone, Copy)]
pub struct Code<'c> {
    pub env: &'c Env<'c>,
    pub summaries: &'c [Summary],
    pub contexts: &'c Contexts,
    pub reader: Reader<'c>,
    pub schedule: &'c Schedule,
}

impl<'c> Code<'c> {
    pub fn events(self) -> impl Iterator<Item = (At, &'c Event, &'c View)> {
        self.contexts.ids().flat_map(move |id| self.contexts.events(self.summaries, id))
    }

    pub fn event(self, at: At) -> &'c Event {
        self.contexts.event(self.summaries, at)
    }

    pub fn function(self, id: ContextId) -> FuncId {
        self.contexts.get(id).function
    }

    pub fn summary(self, id: ContextId) -> &'c Summary {
        &self.summaries[self.function(id).index()]
    }

    pub fn body(self, id: ContextId) -> &'c Body {
        self.env.body(self.function(id)).expect("a context is of a function with a body")
    }

    pub fn flow(self, id: ContextId) -> &'c Flow {
        &self.schedule.flows[&self.function(id)]
    }

    pub fn thread(self, id: ContextId) -> ThreadId {
        self.contexts.get(id).input.thread
    }

    pub fn instruction(self, id: ContextId, point: Point) -> Option<&'c InstrKind> {
        let block = self.flow(id).block_at(point);
        let index = point.checked_sub(self.flow(id).start[block.index()])?;
        Some(&self.body(id).blocks[block.index()].instrs.get(index as usize)?.kind)
    }

    /// Whether a block ends in a call that ends the thread.
    pub fn ends_thread(self, id: ContextId, block: BlockId) -> bool {
        let block = &self.body(id).blocks[block.index()];
        let exits = |instr: &Instr| match &instr.kind {
            InstrKind::Call { callee: Expr::Function(callee), .. } => {
                self.env.model_of(*callee).is_some_and(|model| model.exits_thread)
            }
            _ => false,
        };
        block.exit == Exit::Unreachable && block.instrs.iter().any(exits)
    }

    /// The constant that the instruction at a point assigns.
    pub fn constant_stored(self, id: ContextId, point: Point) -> Option<i64> {
        let InstrKind::Assign { value, .. } = self.instruction(id, point)? else { return None };
        if let Expr::Int(value) = walk::without_casts(value) { Some(*value) } else { None }
    }

    pub fn ignores_result(self, at: At) -> bool {
        matches!(self.instruction(at.context, self.event(at).point), Some(InstrKind::Call { result: None, .. }))
    }

    /// The results with which a library call has done its work, unless it may be taken to do so always.
    pub fn success(self, at: At) -> Option<Values> {
        let event = self.event(at);
        let model = self.env.model_of(event.via?)?;
        if model.rarely_fails && self.ignores_result(at) { None } else { self.env.success(event.via?) }
    }

    /// Whether a thread is started at most once in a run of the program.
    pub fn is_single(self, thread: ThreadId) -> bool {
        let thread = &self.contexts.threads[thread as usize];
        let is_main = Some(self.function(thread.root)) == self.env.main;
        !self.env.is_open() && (is_main || !thread.forks.is_empty()) && self.schedule.once[thread.root as usize]
    }

    /// The one location of a whole run that an address is, if it is one.
    pub fn linear(self, id: ContextId, address: &Term) -> Option<Region> {
        let region = self.reader.places(id, address, address).single().filter(|region| region.exact.is_some())?;
        // Outside code may call an entry again, which makes its locals and allocations anew.
        let may_recur = self.env.is_open() && matches!(region.object, Object::Slot(..) | Object::Heap(..));
        (!may_recur && self.schedule.is_linear(self.contexts, region.object)).then_some(region)
    }

    /// Whether an address is of a whole variable or member that the program alone writes.
    pub fn is_plain_variable(self, address: &Term) -> bool {
        match (address.kind(), address.root().kind()) {
            (_, Kind::Global(global)) if !self.env.program.global(*global).defined => false,
            (Kind::Field(_, field), _) => self.env.program.field(*field).bit_width.is_none(),
            _ => true,
        }
    }

    /// All that may read or write some places, whose addresses are known by these cells.
    pub fn accesses_to(self, places: &BTreeSet<Place>, cells: &FxHashSet<Cell>) -> Vec<Touch> {
        let objects: FxHashSet<Object> = places.iter().map(|(object, _)| *object).collect();
        let mut found = Vec::new();
        for (at, event, _) in self.events().take_while(|_| !places.is_empty()) {
            let mut note = |address: &Term, size: Option<u64>, is_write: bool, mode: AccessMode| {
                let targets = self.reader.targets(at.context, address);
                for region in targets.iter().filter(|region| objects.contains(&region.object)) {
                    let size = size.map_or_else(|| self.reader.extent(at.context, address, region), |size| size as i64);
                    for &place in
                        places.range(place_of(region)..(region.object, region.offset.saturating_add(size.max(1))))
                    {
                        let is_exact =
                            targets.single().is_some() && region.exact == Some(place.1) && size <= WORD_BYTES;
                        let constant = self.constant_stored(at.context, event.point).filter(|_| is_exact);
                        let values = constant.map_or_else(Values::all, Values::one);
                        found.push(Touch { at, place, is_write, mode, values });
                    }
                }
            };
            match &event.kind {
                EventKind::Access(access) => {
                    let cell = access.address.cell();
                    if cell == PLAIN_CELL
                        || cells.contains(&cell)
                        || access.size.is_none_or(|size| size as i64 > WORD_BYTES)
                        || event.via.is_some()
                    {
                        note(&access.address, access.size, access.write, access.mode);
                    }
                }
                EventKind::Copy { to, .. } => note(to, None, true, AccessMode::Plain),
                EventKind::Unknown { args } => args.iter().for_each(|arg| note(arg, None, true, AccessMode::Plain)),
                _ => {}
            }
        }
        found
    }

    /// Adds, at each call, the sets of all that the callee leads to.
    pub fn with_calls(self, mut own: Marks) -> Marks {
        let mut totals: Vec<FixedBitSet> = vec![FixedBitSet::new(); self.contexts.all.len()];
        for (id, marks) in &own {
            marks.iter().for_each(|(_, set)| totals[*id as usize].union_with(set));
        }
        let calls = |id: ContextId| self.contexts.get(id).calls.iter().filter(|edge| !edge.spawns);
        let mut changed = !own.is_empty();
        while std::mem::take(&mut changed) {
            for id in self.contexts.ids().rev() {
                for edge in calls(id) {
                    if !totals[edge.callee as usize].is_subset(&totals[id as usize]) {
                        let total = totals[edge.callee as usize].clone();
                        totals[id as usize].union_with(&total);
                        changed = true;
                    }
                }
            }
        }
        for id in self.contexts.ids() {
            for edge in calls(id).filter(|edge| !totals[edge.callee as usize].is_clear()) {
                let point = self.summary(id).events[edge.event as usize].point;
                own.entry(id).or_default().push((point, totals[edge.callee as usize].clone()));
            }
        }
        // A call has an edge for each target and each bundle of paths, and each exit of a loop reads all marks.
        for marks in own.values_mut() {
            marks.sort_by_key(|(point, _)| *point);
            marks.dedup_by(|(point, set), (kept_point, kept)| {
                if point == kept_point {
                    kept.union_with(set);
                }
                point == kept_point
            });
        }
        own
    }

    /// Whether the events of one point and kind are about the same object on all paths.
    pub fn is_unambiguous(self, at: At) -> bool {
        let own = self.event(at);
        let subject = |event: &'c Event| match &event.kind {
            EventKind::Synchronise { object: term, .. }
            | EventKind::Join { handle: term }
            | EventKind::Acquire { lock: term, .. } => Some((std::mem::discriminant(&event.kind), term.spelling())),
            _ => None,
        };
        let others =
            self.summary(at.context).events.iter().filter(|event| event.point == own.point).filter_map(subject);
        let mut others = others.filter(|(kind, _)| *kind == std::mem::discriminant(&own.kind));
        others.all(|other| Some(other) == subject(own))
    }

    /// No other thread runs at an event.
    pub fn is_alone(self, at: At) -> bool {
        let is_main =
            Some(self.function(self.contexts.threads[self.thread(at.context) as usize].root)) == self.env.main;
        is_main && self.schedule.running(at.context, self.event(at).point).all.is_clear()
    }

    /// The linear locks that are held on every path to each fork of a thread.
    pub fn locks_at_forks(self, thread: ThreadId) -> Vec<Region> {
        let thread = &self.contexts.threads[thread as usize];
        let mut each = Vec::new();
        for fork in thread.forks.iter().filter(|fork| matches!(self.event(**fork).kind, EventKind::Fork { .. })) {
            let events = self.contexts.events(self.summaries, fork.context);
            let paths = events.filter(|(_, event, _)| event.point == self.event(*fork).point);
            each.extend(paths.map(|(at, ..)| self.locks_at(at)));
        }
        let mut common = each.pop().unwrap_or_default();
        common.retain(|lock| each.iter().all(|held| held.contains(lock)));
        common
    }

    /// The linear locks that are certainly held for writing.
    pub fn locks_at(self, at: At) -> Vec<Region> {
        let id = at.context;
        let all = self.contexts.get(id).view(self.event(at)).map_or(&[][..], |view| &view.qualifiers.0);
        let mut locks = Vec::new();
        for (index, tracked) in all.iter().enumerate() {
            let Some(hold) = tracked.hold().filter(|hold| !hold.shared && self.env.kind(hold.kind).owned) else {
                continue;
            };
            let Some(lock) = self.linear(id, &tracked.subject) else { continue };
            let mut releases =
                all[index..].iter().filter(|later| later.is_release() && later.kind() == Some(hold.kind));
            if releases.all(|later| self.linear(id, &later.subject).is_some_and(|other| other != lock)) {
                locks.push(lock);
            }
        }
        locks
    }
}
