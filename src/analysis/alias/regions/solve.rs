//! Grows the points-to sets until every store, argument and result is accounted for.

use super::{Object, Reader, Region, Regions, Targets, field_offset};
use crate::analysis::context::{ContextId, Contexts};
use crate::analysis::domain::term::{Kind, Origin, Term};
use crate::analysis::env::Env;
use crate::analysis::summary::{EventKind, Summary};
use crate::ir::{Expr, GlobalId, Host, Offset};
use rustc_hash::{FxHashMap, FxHashSet};
use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Mutex, PoisonError};

/// A pointer with this many targets gains no more. The solver's work grows with the square of this.
pub(super) const MAX_TARGETS: usize = 32;

/// After this many loads from cells and stores to them, each new context is looked at once and the rest is left as it is.
const MAX_LOADS: usize = 4_000_000;

/// Into memory without a type, the pointers within this many bytes are copied.
const MAX_UNTYPED_COPY: i64 = 128;

enum Place {
    Value(ContextId, Term),
    Cells(Targets),
}

/// Which contexts have to be looked at again.
#[derive(Default)]
pub(super) struct Agenda {
    pending: BTreeSet<ContextId>,
    loads: usize,
    /// By context: how many of its calls are known.
    known_calls: Vec<usize>,
    callers: FxHashMap<ContextId, Vec<ContextId>>,
    readers: FxHashMap<Object, FxHashSet<ContextId>>,
}

impl Regions {
    /// Can be called again after contexts and calls were added.
    pub fn solve(&mut self, env: &Env, summaries: &[Summary], contexts: &Contexts) {
        if self.agenda.known_calls.is_empty() {
            self.is_open = env.is_open();
            self.add_initialisers(env);
            self.embedded = super::layout::embeddings(env.program);
        }
        let mut solved = self.agenda.known_calls.len();
        contexts.ids().for_each(|id| self.admit(summaries, contexts, id));
        let outside = Targets::from_iter([Region::start(Object::Outside)]);
        for &root in &contexts.roots {
            for arg in &contexts.get(root).input.args {
                self.grow(Place::Value(root, arg.clone()), &outside);
            }
        }
        let (mut flows, read) = (Vec::new(), Mutex::new(Vec::new()));
        // In sweeps, so that a busy cell does not send its readers back after each single change.
        while !self.agenda.pending.is_empty() {
            let mut next = 0;
            while let Some(&id) = self.agenda.pending.range(next..).next() {
                self.agenda.pending.remove(&id);
                next = id + 1;
                if self.agenda.loads > MAX_LOADS && (id as usize) < solved {
                    self.saturated = true;
                    continue;
                }
                flows_of(&Reader { read: Some(&read), ..self.reader(env, summaries, contexts) }, id, &mut flows);
                for object in read.lock().unwrap_or_else(PoisonError::into_inner).drain(..) {
                    self.agenda.loads += 1;
                    self.agenda.readers.entry(object).or_default().insert(id);
                }
                flows.drain(..).for_each(|(place, targets)| self.grow(place, &targets));
            }
            solved = contexts.all.len();
        }
    }

    fn admit(&mut self, summaries: &[Summary], contexts: &Contexts, id: ContextId) {
        let context = contexts.get(id);
        if id as usize == self.agenda.known_calls.len() {
            self.agenda.known_calls.push(0);
            self.agenda.pending.insert(id);
            // Only the results of unknown code come from outside.
            let calls = contexts
                .events(summaries, id)
                .filter(|(_, event, _)| matches!(event.kind, EventKind::Call { .. }) && event.via.is_none());
            let results = calls.map(|(_, event, _)| Term::made(Origin::Result(event.point)).id());
            for term in results.chain(summaries[context.function.index()].flows.iter().map(|(to, _)| to.id())) {
                self.values.entry((id, term)).or_default();
            }
        }
        for edge in &context.calls[std::mem::replace(&mut self.agenda.known_calls[id as usize], context.calls.len())..]
        {
            self.agenda.callers.entry(edge.callee).or_default().push(id);
            self.agenda.pending.insert(id);
        }
    }

    fn grow(&mut self, place: Place, targets: &Targets) {
        let Agenda { pending, callers, readers, loads, .. } = &mut self.agenda;
        let mut absorb = |known: &mut Targets| {
            self.saturated |= known.is_full();
            !known.is_full() && known.absorb(targets)
        };
        match place {
            _ if targets.is_empty() => {}
            Place::Value(context, term) => {
                if absorb(self.values.entry((context, term.id())).or_default()) {
                    match term.kind() {
                        Kind::Returned => pending.extend(callers.get(&context).into_iter().flatten()),
                        _ => _ = pending.insert(context),
                    }
                }
            }
            Place::Cells(regions) => {
                *loads += regions.0.len();
                // Memory from outside that has no type is no one place.
                for region in regions.iter().filter(|region| region.object != Object::Outside || !self.is_open) {
                    if absorb(self.cells.entry((region.object, region.offset)).or_default()) {
                        pending.extend(readers.remove(&region.object).into_iter().flatten());
                    }
                }
            }
        }
    }

    fn add_initialisers(&mut self, env: &Env) {
        for (index, global) in env.program.globals.iter().enumerate() {
            for (offsets, value) in &global.init {
                let place = follow(env, Region::start(Object::Global(GlobalId(index as u32))), offsets);
                self.grow(
                    Place::Cells(Targets::from_iter([place])),
                    &constant_target(env, value).into_iter().collect(),
                );
            }
        }
    }
}

fn follow(env: &Env, start: Region, offsets: &[Offset]) -> Region {
    offsets.iter().fold(start, |region, offset| match offset {
        Offset::Field(field) => region.moved(field_offset(env.program, *field)),
        Offset::Index { index: Expr::Int(index), stride } => {
            Region { exact: region.exact.map(|exact| exact + index * *stride as i64), ..region }
        }
        Offset::Index { .. } => Region { exact: None, ..region },
    })
}

fn constant_target(env: &Env, value: &Expr) -> Option<Region> {
    match value {
        Expr::Function(function) => Some(Region::start(Object::Function(*function))),
        Expr::Cast(_, inner) => constant_target(env, inner),
        Expr::PointerAdd { base, .. } | Expr::Binary(_, base, _) => {
            Some(Region { exact: None, ..constant_target(env, base)? })
        }
        Expr::AddressOf(place) => {
            let host = match &place.host {
                Host::Global(global) => Region::start(Object::Global(*global)),
                Host::Deref(pointer) => constant_target(env, pointer)?,
                Host::Local(_) => return None,
            };
            Some(follow(env, host, &place.offsets))
        }
        _ => None,
    }
}

fn flows_of(reader: &Reader, id: ContextId, flows: &mut Vec<(Place, Targets)>) {
    let (contexts, summaries) = (reader.contexts, reader.summaries);
    let context = contexts.get(id);
    let summary = &summaries[context.function.index()];
    let targets = |term: &Term| reader.targets(id, term);
    let store = |flows: &mut Vec<_>, address: &Term, value: Targets| {
        if !value.is_empty() {
            flows.push((Place::Cells(targets(address)), value));
        }
    };
    flows.extend(summary.flows.iter().map(|(to, from)| (Place::Value(id, to.clone()), targets(from))));
    for (_, event, _) in contexts.events(summaries, id) {
        match &event.kind {
            EventKind::Store { address, value } => store(flows, address, targets(value)),
            EventKind::Copy { to, from } => {
                let mut by_distance: BTreeMap<i64, Targets> = BTreeMap::new();
                for source in targets(from).iter() {
                    reader.note_read(source.object);
                    let size = reader.extent(id, from, source);
                    let cells = reader.regions.cells_from(source.object, source.offset);
                    for (offset, stored) in cells.take_while(|(offset, _)| offset - source.offset < size) {
                        by_distance.entry(offset - source.offset).or_default().absorb(stored);
                    }
                }
                let destinations = if by_distance.is_empty() { Targets::default() } else { targets(to) };
                for (distance, stored) in by_distance {
                    // Moving bytes within a buffer must not make ever new cells.
                    let size = |region: &Region| {
                        reader
                            .type_of(region.object)
                            .and_then(|ty| reader.env.record_of(ty))
                            .and_then(|record| reader.env.program.record(record).size)
                    };
                    let is_inside = |region: &Region| {
                        region.offset + distance < size(region).map_or(MAX_UNTYPED_COPY, |size| size as i64)
                    };
                    let fitting = destinations
                        .iter()
                        .filter(|region| distance < reader.extent(id, to, *region) && is_inside(region));
                    flows.push((Place::Cells(fitting.map(|region| region.moved(distance)).collect()), stored));
                }
            }
            EventKind::Unknown { args } => {
                let is_variable = |arg: &&Term| matches!(arg.kind(), Kind::Slot(_));
                let outside = Targets::from_iter([Region::start(Object::Outside)]);
                args.iter().filter(is_variable).for_each(|arg| store(flows, arg, outside.clone()));
            }
            _ => {}
        }
    }
    for edge in &context.calls {
        let bindings = edge.bindings.iter();
        flows.extend(bindings.map(|(theirs, ours)| (Place::Value(edge.callee, theirs.clone()), targets(ours))));
        let event = &summary.events[edge.event as usize];
        match &event.kind {
            EventKind::Fork { handle: Some(handle), .. } => {
                let thread = Object::Thread(contexts.get(edge.callee).input.thread);
                store(flows, handle, Targets::from_iter([Region::start(thread)]));
                let result = Place::Value(id, Term::made(Origin::ThreadResult(event.point)));
                flows.push((result, reader.targets(edge.callee, &Term::new(Kind::Returned))));
            }
            EventKind::Call { .. } => {
                let result = Place::Value(id, Term::made(Origin::Result(event.point)));
                flows.push((result, reader.targets(edge.callee, &Term::new(Kind::Returned))));
            }
            _ => {}
        }
    }
}
