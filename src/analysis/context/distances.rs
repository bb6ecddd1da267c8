//! How many calls lie between each function and each thing that it may block on.

use super::passed_locks::PassedLocks;
use crate::analysis::context::callgraph::{CallGraph, Slot};
use crate::analysis::domain::term::{Kind, Term, hash_of};
use crate::analysis::env::Env;
use crate::analysis::summary::{EventKind, Summary};
use crate::ir::FuncId;
use rayon::prelude::*;
use std::collections::{BTreeMap, VecDeque};

pub const UNREACHABLE: u8 = u8::MAX;

/// The obstacles are the classes of locks that are not atomic, and the handlers that are waited for.
pub struct Distances {
    obstacles: usize,
    /// A row for each function.
    calls: Vec<u8>,
}

impl Distances {
    pub fn new(env: &Env, graph: &CallGraph, summaries: &[Summary], passed: &PassedLocks) -> Distances {
        let mut callers: Vec<Vec<usize>> = vec![Vec::new(); summaries.len()];
        let mut blocked: BTreeMap<u64, Vec<usize>> = BTreeMap::new();
        for (function, summary) in summaries.iter().enumerate() {
            for event in &summary.events {
                if let EventKind::Call { callee, .. } = &event.kind {
                    callees(graph, callee).for_each(|callee| callers[callee.index()].push(function));
                }
                if let EventKind::Wait { entry, object, handle } = &event.kind {
                    let class = |term: &Option<Term>| env.class(term.as_ref()?);
                    blocked.entry(hash_of((entry, class(object), class(handle)))).or_default().push(function);
                }
                for class in passed.taken_at(env, &event.kind).iter().filter_map(|lock| env.class(lock)) {
                    // To take back a lock that one has dropped must not pass for the shortest way to a double lock.
                    let mut changes = summary.snapshots[event.snapshot as usize].changes.0.iter();
                    let is_retaken = changes.any(|it| it.is_release() && env.class(&it.subject) == Some(class));
                    blocked.entry(hash_of((class, is_retaken))).or_default().push(function);
                }
            }
        }
        callers.iter_mut().for_each(Vec::dedup);
        let columns: Vec<Vec<u8>> = blocked.par_iter().map(|(_, functions)| distances(&callers, functions)).collect();
        let rows = (0..summaries.len()).flat_map(|function| columns.iter().map(move |column| column[function]));
        Distances { obstacles: columns.len(), calls: rows.collect() }
    }

    /// By obstacle.
    pub fn from(&self, function: FuncId) -> &[u8] {
        &self.calls[function.index() * self.obstacles..][..self.obstacles]
    }
}

fn callees<'g>(graph: &'g CallGraph, callee: &Term) -> impl Iterator<Item = FuncId> + 'g {
    let direct = if let Kind::Function(function) = callee.kind() { Some(*function) } else { None };
    let stored = callee.source().and_then(Slot::of_address).and_then(|slot| graph.slots.get(&slot));
    direct.into_iter().chain(stored.into_iter().flatten().copied())
}

/// By function: the fewest calls to one of `goals`.
fn distances(callers: &[Vec<usize>], goals: &[usize]) -> Vec<u8> {
    let mut distances = vec![UNREACHABLE; callers.len()];
    goals.iter().for_each(|goal| distances[*goal] = 0);
    let mut pending: VecDeque<usize> = goals.iter().copied().collect();
    while let Some(function) = pending.pop_front() {
        let further = distances[function].saturating_add(1);
        for &caller in &callers[function] {
            if further < distances[caller] {
                distances[caller] = further;
                pending.push_back(caller);
            }
        }
    }
    distances
}
