//! Summarises every function, callees first.

use super::{Event, EventKind, Summary, interpreter};
use crate::analysis::context::callgraph::CallGraph;
use crate::analysis::domain::term::Kind;
use crate::analysis::env::Env;
use crate::ir::FuncId;
use rayon::prelude::*;

/// Level by level, so that what a function knows of its callees never depends on timing.
pub fn summarise_all(env: &Env, graph: &CallGraph) -> Vec<Summary> {
    let mut summaries: Vec<Summary> = env.program.functions.iter().map(|_| Summary::default()).collect();
    for (level, components) in graph.levels.iter().enumerate() {
        let finished = |callee: FuncId| {
            (graph.level_of[callee.index()] < level && env.body(callee).is_some()).then(|| &summaries[callee.index()])
        };
        let summarise = |members: &Vec<FuncId>| summarise_component(env, graph, members, &finished);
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
    env: &Env,
    graph: &CallGraph,
    members: &[FuncId],
    finished: &(impl Fn(FuncId) -> Option<&'s Summary> + Sync),
) -> Vec<Summary> {
    let summarise = |function: FuncId, earlier: &[Summary]| {
        let callee = |f: FuncId| finished(f).or_else(|| earlier.get(members.binary_search(&f).ok()?));
        interpreter::summarise(env, graph, function, &callee)
    };
    let mut summaries: Vec<Summary> = members.par_iter().map(|function| summarise(*function, &[])).collect();
    let mut changing: Vec<bool> = summaries.iter().map(Summary::changes_qualifiers).collect();
    if members.len() == 1 {
        return summaries;
    }
    for _ in 0..2 {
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
            summary.forget_changes_of(env, |function| members.binary_search(&function).is_ok());
            changing[index] |= summary.changes_qualifiers();
            summaries[index] = summary;
        }
    }
    summaries
}
