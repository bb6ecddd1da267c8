//! `dump entries`: where control enters, and the threads.

use super::{list, place};
use crate::analysis::context::ContextId;
use crate::scope::Scope;
use crate::trace::context_name;
use std::collections::BTreeSet;

pub fn entries(scope: &Scope) -> Vec<String> {
    let analysis = scope.analysis;
    let entry_line = |(entry, root): (&crate::analysis::context::entries::Entry, &ContextId)| {
        let held =
            analysis.contexts.get(*root).input.qualifiers.0.iter().map(|tracked| scope.tracer.held_name(tracked));
        let traits = [
            (analysis.env.is_open() && entry.context() == crate::model::Context::Unknown)
                .then(|| format!("in {}", context_name(entry.context()))),
            list("holding", held.collect()),
            entry.is_serial().then(|| "never twice at once".to_owned()),
            (entry.phase != crate::model::Phase::Running).then(|| format!("phase {:?}", entry.phase).to_lowercase()),
        ];
        let parts: Vec<String> =
            [scope.tracer.describe(entry)].into_iter().chain(traits.into_iter().flatten()).collect();
        format!("{}: {}", place(scope, entry.loc), parts.join("; "))
    };
    let thread_line = |thread: &crate::analysis::context::Thread| {
        let start = scope.tracer.name(analysis.contexts.get(thread.root).function);
        Some(format!("{}: `{start}` runs as a thread", place(scope, scope.tracer.event(*thread.forks.first()?).loc)))
    };
    let threads: BTreeSet<String> = analysis.contexts.threads.iter().filter_map(thread_line).collect();
    analysis.entries.iter().zip(&analysis.contexts.roots).map(entry_line).chain(threads).collect()
}
