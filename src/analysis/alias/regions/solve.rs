//! Lets regions flow until every store, argument and result is accounted for (Pratikakis, LOCKSMITH, section 6.9.2).

use super::graph::{BOTTOM, EMPTY, NodeId, Operation, SetId, Sets, SolvedSpan, Span};
use super::reader::extent_from;
use super::steps::Step;
use super::{Object, Reader, Region, Regions, Targets};
use crate::analysis::alias::shapes::Scheme;
use crate::analysis::context::Contexts;
use crate::analysis::env::Env;
use crate::analysis::summary::Summary;
use rustc_hash::{FxHashMap, FxHashSet};
use std::sync::Arc;

/// Into memory without a type, the pointers within this many bytes are copied.
const MAX_UNTYPED_COPY: i64 = 128;

pub(super) struct Solver<'s> {
    pub regions: &'s mut Regions,
    pub schemes: &'s [Scheme],
    pub env: &'s Env<'s>,
    pub summaries: &'s [Summary],
    pub contexts: &'s Contexts,
}

impl Regions {
    /// Can be called again after contexts and calls were added.
    pub fn solve(&mut self, env: &Env, summaries: &[Summary], contexts: &Contexts) {
        let schemes = Arc::clone(&self.schemes);
        let mut solver = Solver { regions: self, schemes: &schemes, env, summaries, contexts };
        solver.instantiate_new();
        loop {
            let mut last = BOTTOM;
            while let Some(node) = solver.regions.graph.next_after(last) {
                solver.evaluate(node);
                last = node;
            }
            // Each of these waits until those before it find nothing more.
            for stage in [Solver::copy_all, Solver::admit_casts, Solver::fill_locals] {
                if solver.regions.graph.is_settled() {
                    stage(&mut solver);
                }
            }
            if solver.regions.graph.is_settled() {
                break;
            }
        }
        let (nodes, sets) = self.graph.size();
        tracing::trace!(contexts = contexts.all.len(), nodes, sets, "solved");
    }
}

impl Solver<'_> {
    pub(super) fn reader(&self) -> Reader<'_> {
        self.regions.reader(self.env, self.summaries, self.contexts)
    }

    fn evaluate(&mut self, id: NodeId) {
        let graph = &mut self.regions.graph;
        let value = match graph[id].operation {
            Operation::Constant(value) => value,
            Operation::Union | Operation::Either(..) | Operation::Destination(_) => {
                let inbox = std::mem::take(&mut graph[id].inbox);
                let known = graph[id].value;
                self.union(known, inbox)
            }
            Operation::Step(step, base) => {
                let bases = graph[base].value;
                self.step(id, step, bases)
            }
            Operation::Load(address) => {
                let addresses = graph[address].value;
                let contents = self.contents(addresses);
                self.regions.graph[contents].users.push(id);
                self.regions.graph[contents].value
            }
            Operation::Store { address, value } => {
                let (addresses, value) = (graph[address].value, graph[value].value);
                if addresses != EMPTY && value != EMPTY {
                    let destination = self.destination(addresses);
                    self.regions.graph.send(value, destination);
                }
                return;
            }
            // Each load that still reads it asks again.
            Operation::Contents(_) => {
                graph[id].is_stale = true;
                std::mem::take(&mut graph[id].users).into_iter().for_each(|load| graph.revisit(load));
                return;
            }
        };
        self.regions.graph.assign(id, value);
    }

    fn step(&mut self, id: NodeId, step: Step, bases: SetId) -> SetId {
        let value = match self.regions.graph.steps.get(&(step, bases)) {
            Some(known) => *known,
            None => {
                if let Step::Member(field) | Step::Container(field) = step
                    && self.regions.graph.set(bases).has_any()
                {
                    self.coarsen(Object::Typed(field.record));
                }
                let targets = self.reader().step(step, self.regions.graph.set(bases));
                let value = self.regions.graph.intern(targets);
                self.regions.graph.steps.insert((step, bases), value);
                value
            }
        };
        if value != EMPTY || bases == EMPTY || !matches!(step, Step::Member(_)) {
            return value;
        }
        if !self.regions.graph.casts.contains(&id) {
            self.regions.graph.misfits.push(id);
            return EMPTY;
        }
        let targets = self.reader().step_through_cast(step, self.regions.graph.set(bases));
        self.regions.graph.intern(targets)
    }

    fn admit_casts(&mut self) {
        let graph = &mut self.regions.graph;
        for id in std::mem::take(&mut graph.misfits) {
            if graph[id].value == EMPTY && graph.casts.insert(id) {
                graph.revisit(id);
            }
        }
    }

    fn fill_locals(&mut self) {
        let graph = &mut self.regions.graph;
        let outside = graph.address(Object::Outside);
        for cell in std::mem::take(&mut graph.read_locals) {
            if graph[cell].value == EMPTY {
                graph.flow(outside, cell);
            }
        }
    }

    pub(super) fn cell(&mut self, region: Region) -> NodeId {
        let Regions { shapes, graph, .. } = &mut *self.regions;
        let is_by_type = shapes.by_type(region.object).is_some();
        shapes.cell(region.object, region.offset, || {
            let cell = graph.variable();
            if is_by_type {
                let any = graph.address(Object::Any);
                graph.flow(any, cell);
            }
            cell
        })
    }

    /// The node of all that a set's cells hold, up to date.
    fn contents(&mut self, addresses: SetId) -> NodeId {
        let known = self.regions.graph.find(Operation::Contents(addresses));
        if let Some(contents) = known.filter(|known| !self.regions.graph[*known].is_stale) {
            return contents;
        }
        let contents = self.regions.graph.node(Operation::Contents(addresses));
        let mut stored = Sets::new();
        for region in self.regions.graph.set(addresses).clone().iter().filter(|it| it.object.is_memory()) {
            let cell = self.cell(region);
            stored.push(self.regions.graph[cell].value);
            if known.is_some() {
                continue;
            }
            self.regions.graph[cell].users.push(contents);
            if self.reader().is_foreign(region.object) {
                let outside = self.regions.graph.address(Object::Outside);
                stored.push(self.regions.graph[outside].value);
            } else if self.reader().may_be_filled_outside(region.object) {
                self.regions.graph.read_locals.push(cell);
            }
        }
        let value = self.union(self.regions.graph[contents].value, stored);
        let node = &mut self.regions.graph[contents];
        (node.value, node.is_stale) = (value, false);
        contents
    }

    fn destination(&mut self, addresses: SetId) -> NodeId {
        if let Some(known) = self.regions.graph.find(Operation::Destination(addresses)) {
            return known;
        }
        let destination = self.regions.graph.node(Operation::Destination(addresses));
        for region in self.regions.graph.set(addresses).clone().iter() {
            // Memory from outside that has no type is no one place.
            if region.object.is_memory()
                && !(self.env.is_open() && matches!(region.object, Object::Outside | Object::Any))
            {
                let cell = self.cell(region);
                self.regions.graph.flow(destination, cell);
            }
        }
        destination
    }

    /// Cells are made lazily, so a copy may find more of them each time.
    fn copy_all(&mut self) {
        let graph = &self.regions.graph;
        let solved = |(node, size): Span| (graph[node].value, size);
        let mut copies: Vec<_> = graph.copies.iter().map(|(to, from)| (solved(*to), solved(*from))).collect();
        copies.retain(|(to, from)| to.0 != EMPTY && from.0 != EMPTY);
        copies.sort_unstable();
        copies.dedup();
        let mut refreshed = FxHashSet::default();
        for (to, from) in copies {
            if refreshed.insert(from) {
                self.refresh_source(from);
            }
            let graph = &mut self.regions.graph;
            let count = graph.copied[&from].pointers.len();
            // A source only gains distances, so those that it had last time are connected already.
            for index in graph.copies_done.insert((to, from), count).unwrap_or(0)..count {
                let (distance, pointers) = self.regions.graph.copied[&from].pointers[index];
                let known = self.regions.graph.copied_to.get(&(to, distance)).copied();
                let destination = known.unwrap_or_else(|| self.copied_to(to.0, to.1, distance));
                if known.is_none() {
                    self.regions.graph.copied_to.insert((to, distance), destination);
                }
                self.regions.graph.flow_once(pointers, destination);
            }
        }
    }

    /// Finds the pointers that a copy takes from its source.
    fn refresh_source(&mut self, (from, size): SolvedSpan) {
        let Regions { shapes, graph, .. } = &mut *self.regions;
        let mut filled = Vec::new();
        for source in graph.set(from).iter() {
            let Some(shape) = shapes.find(source.object) else { continue };
            let end = source.offset.saturating_add(extent_from(size, source));
            let cells = shapes.cells(shape).range(source.offset..end).filter(|(_, cell)| graph[**cell].value != EMPTY);
            filled.extend(cells.map(|(offset, cell)| (offset - source.offset, *cell)));
        }
        let copied = graph.copied.entry((from, size)).or_default();
        if std::mem::replace(&mut copied.cells, filled.len()) == filled.len() {
            return;
        }
        let mut copied = std::mem::take(copied);
        let mut by_distance: FxHashMap<i64, NodeId> = copied.pointers.iter().copied().collect();
        for (distance, cell) in filled {
            let pointers = *by_distance.entry(distance).or_insert_with(|| {
                let pointers = graph.variable();
                copied.pointers.push((distance, pointers));
                pointers
            });
            graph.flow_once(cell, pointers);
        }
        graph.copied.insert((from, size), copied);
    }

    fn copied_to(&mut self, to: SetId, size: Option<i64>, distance: i64) -> NodeId {
        let (reader, program) = (self.reader(), self.env.program);
        // Moving bytes within a buffer must not make ever new cells.
        let fits = |region: &Region| {
            let whole = reader.record_of(region.object).and_then(|record| program.record(record).size);
            distance < extent_from(size, *region)
                && region.offset + distance < whole.map_or(MAX_UNTYPED_COPY, |whole| whole as i64)
        };
        let cells: Targets = self.regions.graph.set(to).iter().filter(fits).map(|it| it.moved(distance)).collect();
        let cells = self.regions.graph.intern(cells);
        self.destination(cells)
    }
}
