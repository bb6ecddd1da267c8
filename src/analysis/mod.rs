//! The engine. It does no I/O and knows no API's names: those come from the model.
//!
//! Functions are summarised bottom-up ([`paths`]). Calling contexts then carry locks and arguments
//! top-down from each entry point ([`contexts`]), and the rules read events in those contexts.

pub mod annotations;
mod arithmetic;
mod callgraph;
mod classes;
pub mod contexts;
pub mod correlation;
pub mod entries;
mod facts;
pub mod flow;
pub mod footprint;
mod frames;
pub mod guards;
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
use summary::{EventKind, Summary};
use term::Kind;
use threads::Schedule;
use world::World;

pub struct Analysis<'a> {
    pub world: World<'a>,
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
        Analysis { world, summaries, entries, contexts, classes, regions, schedule }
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

/// A recursive call is at first taken to change nothing. The second round uses the first one's summaries.
fn summarise_component<'s>(
    world: &World,
    graph: &CallGraph,
    members: &[FuncId],
    finished: &(impl Fn(FuncId) -> Option<&'s Summary> + Sync),
) -> Vec<Summary> {
    let round = |earlier: &[Summary]| -> Vec<Summary> {
        let callee = |f: FuncId| finished(f).or_else(|| earlier.get(members.binary_search(&f).ok()?));
        members.par_iter().map(|&function| paths::summarise(world, graph, function, &callee)).collect()
    };
    let mut summaries = round(&[]);
    let changes = |summaries: &[Summary]| -> Vec<bool> { summaries.iter().map(Summary::changes_qualifiers).collect() };
    // Each further round carries a wrapper's effect one call up; real chains are short.
    for _ in 0..if members.len() > 1 { 4 } else { 0 } {
        let before = changes(&summaries);
        summaries = round(&summaries);
        if changes(&summaries) == before {
            break;
        }
    }
    summaries
}
