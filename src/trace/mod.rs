//! Tells places, paths and threads in the source's own terms.

mod entries;
mod findings;
mod learned;
mod locks;
pub mod naming;
mod paths;
mod pointers;

pub use entries::context_name;
pub use findings::{finding, quoted_list};
pub use learned::learned_path;

use crate::analysis::Analysis;
use crate::analysis::context::entries::Entry;
use crate::analysis::context::{At, ContextId};
use crate::analysis::summary::{Event, Snapshot};
use crate::ir::{FuncId, Loc};
use crate::refute::Refuter;
use crate::report::Site;
use std::sync::{Arc, OnceLock};

pub struct Tracer<'s> {
    pub analysis: &'s Analysis<'s>,
    refuter: Arc<Refuter<'s>>,
    settings: OnceLock<pointers::Settings>,
}

impl<'s> Tracer<'s> {
    pub fn new(analysis: &'s Analysis<'s>, refuter: Arc<Refuter<'s>>) -> Tracer<'s> {
        Tracer { analysis, refuter, settings: OnceLock::new() }
    }

    pub fn name(&self, function: FuncId) -> &'s str {
        self.analysis.env.name(function)
    }

    pub fn event(&self, at: At) -> &'s Event {
        self.analysis.contexts.event(&self.analysis.summaries, at)
    }

    pub fn function(&self, at: At) -> FuncId {
        self.analysis.contexts.get(at.context).function
    }

    /// The state of the paths that come to an event, in its function's own terms.
    pub fn snapshot(&self, at: At) -> &'s Snapshot {
        &self.analysis.summary(self.function(at)).snapshots[self.event(at).snapshot as usize]
    }

    pub fn entry(&self, context: ContextId) -> &'s Entry<'s> {
        &self.analysis.entries[self.analysis.contexts.get(context).entry as usize]
    }

    pub fn site(&self, function: FuncId, loc: Loc, message: impl Into<String>) -> Site {
        let file = self.analysis.env.program.files.get(loc.file.index()).cloned().unwrap_or_default();
        let function = self.name(function).to_owned();
        Site { file, line: loc.line, column: loc.column, function, message: message.into(), locks: Vec::new() }
    }

    /// An event's place in the user's code, with the locks held there.
    pub fn site_at(&self, at: At, message: impl Into<String>) -> Site {
        let (function, loc) = self.analysis.place_in_module(at);
        Site { locks: self.locks_at(at), ..self.site(function, loc, message) }
    }
}
