//! Grows the points-to sets until every store, argument and result is accounted for.

use super::{Object, Reader, Region, Regions, Targets, field_offset};
use crate::analysis::contexts::{ContextId, Contexts};
use crate::analysis::summary::{EventKind, Summary};
use crate::analysis::term::{Kind, Origin, Term};
use crate::analysis::world::World;
use crate::ir::{Expr, GlobalId, Host, Offset};
use std::collections::BTreeMap;

enum Place {
    Value(ContextId, Term),
    Cells(Targets),
}

impl Regions {
    pub fn solve(&mut self, world: &World, summaries: &[Summary], contexts: &Contexts) {
        if self.values.is_empty() {
            self.add_initialisers(world);
            self.embedded = super::layout::embeddings(world.program);
        }
        let outside = Targets::from_iter([Region::start(Object::Outside)]);
        for &root in &contexts.roots {
            for arg in &contexts.get(root).input.args {
                self.grow(Place::Value(root, arg.clone()), &outside);
            }
        }
        // Only the results of unknown code come from outside.
        for id in contexts.ids() {
            for (result, _) in &summaries[contexts.get(id).function.index()].flows {
                self.values.entry((id, result.id())).or_default();
            }
            for (_, event, _) in contexts.events(summaries, id) {
                if matches!(event.kind, EventKind::Call { .. }) && event.via.is_none() {
                    self.values.entry((id, Term::made(Origin::Result(event.point)).id())).or_default();
                }
            }
        }
        let mut changed = true;
        let mut flows = Vec::new();
        while std::mem::take(&mut changed) {
            // Arguments flow down and results up, so both directions get their turn.
            for id in contexts.ids().chain(contexts.ids().rev()) {
                flows_of(&self.reader(world, summaries, contexts), id, &mut flows);
                flows.drain(..).for_each(|(place, targets)| changed |= self.grow(place, &targets));
            }
        }
    }

    fn grow(&mut self, place: Place, targets: &Targets) -> bool {
        match place {
            _ if targets.is_empty() => false,
            Place::Value(context, term) => self.values.entry((context, term.id())).or_default().absorb(targets),
            Place::Cells(regions) => regions.iter().fold(false, |changed, region| {
                self.cells.entry((region.object, region.offset)).or_default().absorb(targets) | changed
            }),
        }
    }

    fn add_initialisers(&mut self, world: &World) {
        for (index, global) in world.program.globals.iter().enumerate() {
            for (offsets, value) in &global.init {
                let place = follow(world, Region::start(Object::Global(GlobalId(index as u32))), offsets);
                self.grow(
                    Place::Cells(Targets::from_iter([place])),
                    &constant_target(world, value).into_iter().collect(),
                );
            }
        }
    }
}

fn follow(world: &World, start: Region, offsets: &[Offset]) -> Region {
    offsets.iter().fold(start, |region, offset| match offset {
        Offset::Field(field) => region.moved(field_offset(world.program, *field)),
        Offset::Index { index: Expr::Int(index), stride } => {
            Region { exact: region.exact.map(|exact| exact + index * *stride as i64), ..region }
        }
        Offset::Index { .. } => Region { exact: None, ..region },
    })
}

fn constant_target(world: &World, value: &Expr) -> Option<Region> {
    match value {
        Expr::Function(function) => Some(Region::start(Object::Function(*function))),
        Expr::Cast(_, inner) => constant_target(world, inner),
        Expr::PointerAdd { base, .. } | Expr::Binary(_, base, _) => {
            Some(Region { exact: None, ..constant_target(world, base)? })
        }
        Expr::AddressOf(place) => {
            let host = match &place.host {
                Host::Global(global) => Region::start(Object::Global(*global)),
                Host::Deref(pointer) => constant_target(world, pointer)?,
                Host::Local(_) => return None,
            };
            Some(follow(world, host, &place.offsets))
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
                    let size = reader.extent(id, from, source);
                    let cells = reader.regions.cells_from(source.object, source.offset);
                    for (offset, stored) in cells.take_while(|(offset, _)| offset - source.offset < size) {
                        by_distance.entry(offset - source.offset).or_default().absorb(stored);
                    }
                }
                let destinations = if by_distance.is_empty() { Targets::default() } else { targets(to) };
                for (distance, stored) in by_distance {
                    let fitting = destinations.iter().filter(|region| distance < reader.extent(id, to, *region));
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
        let variables = edge.bindings.iter().enumerate();
        flows.extend(
            variables.map(|(k, term)| (Place::Value(edge.callee, Term::new(Kind::Var(k as u32))), targets(term))),
        );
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
