//! The engine. It does no I/O and knows no API's names: those come from the model.
//!
//! Functions are summarised bottom-up ([`paths`]). Calling contexts then carry locks and arguments
//! top-down from each entry point ([`contexts`]), and the rules read events in those contexts.

pub mod annotations;
mod arithmetic;
mod callgraph;
mod classes;
pub mod conditions;
pub mod contexts;
pub mod correlation;
pub mod entries;
pub mod facts;
pub mod flow;
pub mod footprint;
mod frames;
pub mod guards;
mod lifetimes;
pub mod locks;
pub mod naming;
pub mod packs;
mod paths;
pub mod qualifiers;
pub mod regions;
mod rounds;
pub mod sharing;
pub mod summary;
pub mod term;
#[cfg(test)]
mod testing;
pub mod threads;
mod values;
pub mod walk;
pub mod world;

use crate::ir::{FuncId, Program};
use crate::model::Model;
use callgraph::CallGraph;
use classes::Classes;
use contexts::Contexts;
use entries::Entry;
use rayon::prelude::*;
use regions::Regions;
use summary::{Event, EventKind, Summary};
use term::Kind;
use threads::Schedule;
use world::World;

pub struct Analysis<'a> {
    pub world: World<'a>,
    pub graph: CallGraph,
    pub summaries: Vec<Summary>,
    pub entries: Vec<Entry<'a>>,
    pub contexts: Contexts,
    pub classes: Classes,
    /// Empty for the kernel, whose objects are told apart by type.
    pub regions: Regions,
    pub schedule: Schedule,
}

impl<'a> Analysis<'a> {
    pub fn new(program: &'a Program, model: &'a Model) -> Analysis<'a> {
        let world = World::new(program, model);
        let graph = CallGraph::new(&world);
        let summaries = summarise_all(&world, &graph);
        tracing::debug!(functions = program.functions.len(), levels = graph.levels.len(), "summarised");
        let mut entries = entries::find(&world, &graph, &summaries);
        let (contexts, regions) = contexts::explore(&world, &graph, &summaries, &mut entries);
        tracing::debug!(entries = entries.len(), contexts = contexts.all.len(), "explored");
        let schedule = Schedule::new(&world, &summaries, &contexts, &regions);
        let classes = Classes::new(&world, &summaries);
        Analysis { world, graph, summaries, entries, contexts, classes, regions, schedule }
    }

    pub fn summary(&self, function: FuncId) -> &Summary {
        &self.summaries[function.index()]
    }
}

/// Level by level, so that what a function knows of its callees never depends on timing.
fn summarise_all(world: &World, graph: &CallGraph) -> Vec<Summary> {
    let mut summaries: Vec<Summary> = world.program.functions.iter().map(|_| Summary::default()).collect();
    for (level, components) in graph.levels.iter().enumerate() {
        let finished = |callee: FuncId| {
            (graph.level_of[callee.index()] < level && world.body(callee).is_some()).then(|| &summaries[callee.index()])
        };
        let summarise = |members: &Vec<FuncId>| summarise_component(world, graph, members, &finished);
        let done: Vec<Vec<Summary>> = components.par_iter().map(summarise).collect();
        for (function, summary) in components.iter().flatten().zip(done.into_iter().flatten()) {
            summaries[function.index()] = summary;
        }
    }
    find_deciding_params(graph, &mut summaries);
    summaries
}

/// A parameter decides events if a guard tests it, or if it is passed on to one that does.
fn find_deciding_params(graph: &CallGraph, summaries: &mut [Summary]) {
    let mut changed = true;
    while std::mem::take(&mut changed) {
        for function in graph.levels.iter().flatten().flatten() {
            let summary = &summaries[function.index()];
            let mut deciding = summary.deciding;
            let guards = summary.snapshots.iter().flat_map(|snapshot| snapshot.guard.iter());
            guards.for_each(|fact| deciding.insert_all_in(&fact.term));
            for event in &summary.events {
                if let EventKind::Call { callee, args, .. } = &event.kind {
                    // Behind a pointer there may be any function.
                    let decides = |index: usize| match callee.kind() {
                        Kind::Function(callee) => summaries[callee.index()].deciding.contains(index as u32),
                        _ => true,
                    };
                    let passed = args.iter().enumerate().filter(|(index, arg)| arg.is_of_params() && decides(*index));
                    passed.for_each(|(_, arg)| deciding.insert_all_in(arg));
                }
            }
            changed |= std::mem::replace(&mut summaries[function.index()].deciding, deciding) != deciding;
        }
    }
}

/// A recursive call is at first taken to change nothing. Later rounds let callers see what a member does
/// to locks by itself, but not what it inherits from other members: a wrong first guess would circle for ever.
fn summarise_component<'s>(
    world: &World,
    graph: &CallGraph,
    members: &[FuncId],
    finished: &(impl Fn(FuncId) -> Option<&'s Summary> + Sync),
) -> Vec<Summary> {
    let summarise = |function: FuncId, earlier: &[Summary]| {
        let callee = |f: FuncId| finished(f).or_else(|| earlier.get(members.binary_search(&f).ok()?));
        paths::summarise(world, graph, function, &callee)
    };
    let mut summaries: Vec<Summary> = members.par_iter().map(|function| summarise(*function, &[])).collect();
    let mut changing: Vec<bool> = summaries.iter().map(Summary::changes_qualifiers).collect();
    for _ in 0..if members.len() > 1 { 2 } else { 0 } {
        let is_affected = |event: &Event| match &event.kind {
            EventKind::Call { callee, .. } => {
                matches!(callee.kind(), Kind::Function(f) if members.binary_search(f).is_ok_and(|index| changing[index]))
            }
            _ => false,
        };
        let redo = |(function, summary): (&FuncId, &Summary)| {
            summary.events.iter().any(is_affected).then(|| summarise(*function, &summaries))
        };
        let redone: Vec<Option<Summary>> = members.par_iter().zip(&summaries).map(redo).collect();
        for (index, mut summary) in
            redone.into_iter().enumerate().filter_map(|(index, summary)| Some((index, summary?)))
        {
            summary.forget_changes_of(world, |function| members.binary_search(&function).is_ok());
            changing[index] |= summary.changes_qualifiers();
            summaries[index] = summary;
        }
    }
    summaries
}
