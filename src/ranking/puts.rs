//! What runs only when a last reference is dropped.

use crate::analysis::Analysis;
use crate::analysis::context::At;
use crate::analysis::summary::{EventKind, Manner};
use crate::ir::Loc;

pub struct Puts {
    /// By function: where it first drops a reference and asks whether that was the last.
    first: Vec<Option<Loc>>,
    /// By context: whether the shortest path to it follows a last put.
    is_after_last: Vec<bool>,
}

impl Puts {
    pub fn new(analysis: &Analysis) -> Puts {
        let env = &analysis.env;
        let drops = |callee| env.model_of(callee).is_some_and(|model| model.drops_reference || model.on_last_reference);
        let first = |function| env.direct_calls(function).filter(|call| drops(call.callee)).map(|call| call.loc).min();
        let mut puts = Puts { first: env.program.function_ids().map(first).collect(), is_after_last: Vec::new() };
        // A caller's context is made before its callees'.
        for context in &analysis.contexts.all {
            let is_after = context.caller.is_some_and(|call| puts.follows_last(analysis, call));
            puts.is_after_last.push(is_after);
        }
        puts
    }

    /// Whether an event is a release callback, or its own function has seen a reference count drop to zero.
    pub fn needs_last(&self, analysis: &Analysis, at: At) -> bool {
        let event = analysis.contexts.event(&analysis.summaries, at);
        matches!(event.kind, EventKind::Call { manner: Manner::Release, .. })
            || self.first[analysis.contexts.get(at.context).function.index()].is_some_and(|put| put < event.loc)
    }

    /// The same, of the event or of a call on the way to it.
    pub fn follows_last(&self, analysis: &Analysis, at: At) -> bool {
        self.is_after_last[at.context as usize] || self.needs_last(analysis, at)
    }
}
