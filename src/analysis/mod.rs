//! The engine. It does no I/O and knows no API's names: those come from the model.
//!
//! Functions are summarised bottom-up ([`summary`]). Calling contexts then carry locks and arguments
//! top-down from each entry point ([`context`]), and the rules read events in those contexts.

pub mod alias;
pub mod annotations;
pub mod cfg;
pub mod concurrency;
pub mod context;
pub mod domain;
pub mod env;
pub mod race;
pub mod restrict;
pub mod summary;
#[cfg(test)]
pub mod testing;
pub mod usage;

use crate::ir::{FuncId, Loc, Program};
use crate::model::Model;
use alias::classes::Classes;
use alias::regions::Regions;
use concurrency::handlers::Handlers;
use concurrency::hosts::Hosts;
use concurrency::order::Order;
use concurrency::threads::Schedule;
use context::callgraph::CallGraph;
use context::entries::{self, Entry};
use context::{At, Contexts};
use env::Env;
use std::sync::OnceLock;
use summary::{Summary, summarise_all};

pub struct Analysis<'a> {
    pub env: Env<'a>,
    pub graph: CallGraph,
    pub summaries: Vec<Summary>,
    pub entries: Vec<Entry<'a>>,
    pub contexts: Contexts,
    pub classes: Classes,
    pub regions: Regions,
    pub schedule: Schedule,
    pub handlers: Handlers,
    /// Made when a rule first asks what may happen in parallel.
    order: OnceLock<Order>,
    hosts: OnceLock<Hosts>,
}

impl<'a> Analysis<'a> {
    pub fn new(program: &'a Program, model: &'a Model) -> Analysis<'a> {
        let env = Env::new(program, model);
        let graph = CallGraph::new(&env);
        let summaries = summarise_all(&env, &graph);
        tracing::debug!(functions = program.functions.len(), levels = graph.levels.len(), "summarised");
        let mut entries = entries::find(&env, &graph, &summaries);
        let (contexts, regions) = context::explore(&env, &graph, &summaries, &mut entries);
        tracing::debug!(entries = entries.len(), contexts = contexts.all.len(), "explored");
        let schedule =
            Schedule::new(&env, &summaries, &entries, &contexts, regions.reader(&env, &summaries, &contexts));
        tracing::debug!("followed forks");
        let handlers = Handlers::new(&env, &summaries, &entries, &contexts);
        let classes = Classes::new(&env, &summaries);
        let (order, hosts) = Default::default();
        Analysis { env, graph, summaries, entries, contexts, classes, regions, schedule, handlers, order, hosts }
    }

    /// Where an event happens as the user sees it: a header's helper counts as its call.
    pub fn place_in_module(&self, at: At) -> (FuncId, Loc) {
        let is_in_module = |at: &At| !self.env.program.function(self.contexts.get(at.context).function).in_header;
        let mut outward = std::iter::successors(Some(at), |at| self.contexts.get(at.context).caller);
        let at = outward.find(is_in_module).unwrap_or(at);
        (self.contexts.get(at.context).function, self.contexts.event(&self.summaries, at).loc)
    }

    pub fn summary(&self, function: FuncId) -> &Summary {
        &self.summaries[function.index()]
    }
}
