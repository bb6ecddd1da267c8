//! Tells how a thread or an entry point comes to run.

use super::Tracer;
use crate::analysis::context::At;
use crate::analysis::context::entries::{Entry, Source};
use crate::analysis::domain::term::{Kind, Term};
use crate::analysis::summary::EventKind;
use crate::ir::FuncId;
use crate::model::Context;
use crate::report::Site;

pub fn context_name(context: Context) -> &'static str {
    match context {
        Context::Unknown => "an unknown context",
        Context::Process => "process context",
        Context::Atomic => "atomic context",
        Context::Softirq => "softirq context",
        Context::Hardirq => "hardirq context",
    }
}

impl Tracer<'_> {
    /// Why and how an entry runs.
    pub fn describe(&self, entry: &Entry) -> String {
        let name = self.name(entry.function);
        let env = &self.analysis.env;
        let role = match (entry.model, entry.source) {
            (Some(model), Source::Slot(field)) if model.is_only_learned => {
                format!("is a callback (`{}`)", env.slot_name(field))
            }
            (Some(model), Source::Slot(field)) => format!("runs as {} (`{}`)", model.name, env.slot_name(field)),
            (Some(_), Source::External) => "is called by other modules".to_owned(),
            (Some(model), _) => format!("runs as {}", model.name),
            (None, Source::Main) => "is the main thread".to_owned(),
            (None, Source::Slot(field)) => {
                format!("is a callback (`{}`), assumed to run at any time", env.slot_name(field))
            }
            (None, Source::Passed(Some(to))) => {
                format!("is passed to `{}`, and assumed to run at any time", self.name(to))
            }
            (None, Source::Passed(None) | Source::External) => "can be called from outside".to_owned(),
            (None, Source::Lifecycle) => "runs at start-up or exit".to_owned(),
            (None, Source::Unreached) => "has no caller that the analysis can see".to_owned(),
        };
        match entry.context() {
            Context::Unknown => format!("`{name}` {role}"),
            _ if entry.model.is_none() => format!("`{name}` {role}"),
            context => format!("`{name}` {role}, in {}", context_name(context)),
        }
    }

    /// The start routine of an event's thread, or its entry.
    pub fn root_function(&self, at: At) -> FuncId {
        self.function(self.analysis.contexts.path_to(at)[0])
    }

    /// The thread or entry that an event runs in, in a few words.
    pub fn runner(&self, at: At) -> String {
        let root = self.analysis.contexts.get(self.analysis.contexts.path_to(at)[0].context);
        // A start routine that is given a function only runs it.
        let name = match root.input.args.first().map(Term::kind) {
            Some(Kind::Function(job)) => self.name(*job),
            _ => self.name(root.function),
        };
        match (self.fork_of(at).map(|fork| &self.event(fork).kind), self.entry(at.context).source) {
            (Some(EventKind::Fork { .. }), _) => format!("thread `{name}`"),
            (Some(_), _) => format!("callback `{name}`"),
            (None, Source::Main) => "the main thread".to_owned(),
            _ => format!("`{name}`"),
        }
    }

    pub(super) fn fork_of(&self, at: At) -> Option<At> {
        let contexts = &self.analysis.contexts;
        let forks = &contexts.threads[contexts.get(at.context).input.thread as usize].forks;
        // Past a budget, one thread stands for several callbacks.
        let root = contexts.path_to(at)[0].context;
        let starts_it = |fork: &&At| {
            contexts.get(fork.context).calls.iter().any(|edge| edge.event == fork.event && edge.callee == root)
        };
        forks.iter().find(starts_it).or(forks.first()).copied()
    }

    /// Where an event's thread is created, or its entry is registered.
    pub(super) fn start(&self, at: At) -> Site {
        let Some(fork) = self.fork_of(at) else { return self.entry_site(self.entry(at.context)) };
        let name = self.name(self.root_function(at));
        let message = match (&self.event(fork).kind, self.event(fork).via) {
            (EventKind::Fork { .. }, _) | (_, None) => format!("thread `{name}` is created here"),
            (_, Some(to)) => format!("`{name}` is passed to `{}`, and may then run at any time", self.name(to)),
        };
        self.site_at(fork, message)
    }

    pub fn entry_site(&self, entry: &Entry) -> Site {
        let namer = self.analysis.namer(entry.registrar.unwrap_or(entry.function));
        let object = entry.object.as_ref().and_then(|object| namer.named_object(object));
        let registration = match (entry.registrar, object) {
            (Some(_), Some(object)) => format!("; it is registered here, on `{object}`"),
            (Some(_), None) => "; it is registered here".to_owned(),
            (None, Some(table)) => format!("; it is listed in `{table}`"),
            (None, None) => String::new(),
        };
        let (function, loc) = match entry.registrar {
            Some(registrar) => (registrar, entry.loc),
            None => (entry.function, self.analysis.env.program.function(entry.function).loc),
        };
        self.site(function, loc, self.describe(entry) + &self.callers_of(entry).unwrap_or_default() + &registration)
    }
}
