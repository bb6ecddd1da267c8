//! The locks that functions are passed and then take, as a wrapper of `lock(mutex)` does.

use crate::analysis::context::callgraph::CallGraph;
use crate::analysis::domain::term::{Kind, Term};
use crate::analysis::env::Env;
use crate::analysis::summary::{EventKind, Summary};
use crate::ir::FuncId;

/// By function, in terms of its parameters. Only a caller knows their classes.
pub struct PassedLocks(Vec<Vec<Term>>);

impl PassedLocks {
    pub fn new(env: &Env, graph: &CallGraph, summaries: &[Summary]) -> PassedLocks {
        let mut passed = PassedLocks(vec![Vec::new(); summaries.len()]);
        for function in graph.levels.iter().flatten().flatten() {
            for event in &summaries[function.index()].events {
                for lock in passed.taken_at(env, &event.kind) {
                    let known = &mut passed.0[function.index()];
                    if lock.has_param() && lock.is_portable() && env.class(&lock).is_none() && !known.contains(&lock) {
                        known.push(lock);
                    }
                }
            }
        }
        passed
    }

    pub fn of(&self, function: FuncId) -> &[Term] {
        &self.0[function.index()]
    }

    /// The locks that an event may wait long for: its own, or those that it passes to its callee.
    pub fn taken_at(&self, env: &Env, event: &EventKind) -> Vec<Term> {
        match event {
            EventKind::Acquire { lock, hold } if !env.kind(hold.kind).atomic && !hold.tried => vec![lock.clone()],
            EventKind::Call { callee, args, .. } => match callee.kind() {
                Kind::Function(callee) => self.of(*callee).iter().map(|lock| lock.bind(args)).collect(),
                _ => Vec::new(),
            },
            _ => Vec::new(),
        }
    }
}
