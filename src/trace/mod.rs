//! Tells places, paths and threads in the source's own terms.

pub mod naming;

use crate::analysis::Analysis;
use crate::analysis::context::entries::{Entry, Source};
use crate::analysis::context::{At, ContextId};
use crate::analysis::domain::qualifiers::{Tracked, Trail};
use crate::analysis::domain::term::{Kind, Term};
use crate::analysis::env::Env;
use crate::analysis::summary::{Event, EventKind, Manner, Route, Snapshot, Turn, Way};
use crate::ir::{FuncId, Loc};
use crate::model::Context;
use crate::report::{Confidence, Finding, Rule, Site, Trace};

/// Of the branches between an acquisition and a fault, the last few tell the path.
const MAX_TURNS: usize = 3;

#[derive(Clone, Copy)]
pub struct Tracer<'s> {
    pub analysis: &'s Analysis<'s>,
}

pub fn finding(rule: Rule, confidence: Confidence, subject: String, message: String, location: Site) -> Finding {
    Finding {
        rule,
        confidence,
        chance: confidence.typical_chance(),
        reasons: Vec::new(),
        module: String::new(),
        subject,
        message,
        fingerprint: String::new(),
        location,
        related: Vec::new(),
        traces: Vec::new(),
        notes: Vec::new(),
        cycle: Vec::new(),
        regression: false,
    }
}

impl Finding {
    /// Adds a place that takes part, unless its line is there already.
    pub fn add_related(&mut self, site: Site) {
        if !self.sites().any(|shown| (&shown.file, shown.line) == (&site.file, site.line)) {
            self.related.push(site);
        }
    }
}

/// `a`, `b` and `c`
pub fn quoted_list(names: &[String]) -> String {
    let quoted: Vec<String> = names.iter().map(|name| format!("`{name}`")).collect();
    match quoted.split_last() {
        Some((last, [])) => last.clone(),
        Some((last, others)) => format!("{} and {last}", others.join(", ")),
        None => String::new(),
    }
}

pub fn context_name(context: Context) -> &'static str {
    match context {
        Context::Unknown => "an unknown context",
        Context::Process => "process context",
        Context::Atomic => "atomic context",
        Context::Softirq => "softirq context",
        Context::Hardirq => "hardirq context",
    }
}

impl<'s> Tracer<'s> {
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

    pub fn locks_at(&self, at: At) -> Vec<String> {
        let view = self.analysis.contexts.get(at.context).view(self.event(at));
        let is_shown = |kind: &crate::model::LockKind| kind.paired || kind.excludes;
        let held = view.into_iter().flat_map(|view| view.qualifiers.held());
        held.filter(|(_, hold)| hold.kind != Env::ONCE && is_shown(self.analysis.env.kind(hold.kind)))
            .map(|(tracked, _)| self.held_name(tracked))
            .collect()
    }

    /// A tracked object as the function that changed it names it, or else the first wrapper that has a name for it.
    pub fn held_name(&self, tracked: &Tracked) -> String {
        let mut levels = std::iter::successors(Some(&*tracked.trail), |trail| trail.inner.as_deref());
        let has_name = |trail: &&Trail| self.analysis.namer(trail.function).named_object(&trail.subject).is_some();
        let trail = levels.find(has_name).unwrap_or(&tracked.trail);
        self.name_in(trail.function, &trail.subject, &tracked.subject)
    }

    /// What a state such as masked interrupts means, in words.
    pub fn meaning(&self, tracked: &Tracked) -> Option<&'s str> {
        self.analysis.env.kind(tracked.hold()?.kind).means.as_deref()
    }

    /// An event's lock as its function names it.
    pub fn lock_name(&self, at: At, lock: &Term) -> String {
        self.name_in(self.function(at), lock, &self.analysis.contexts.get(at.context).bind(lock))
    }

    /// A bare parameter, or a header's name for it, says less than the class of what was passed.
    fn name_in(&self, function: FuncId, own: &Term, bound: &Term) -> String {
        let says_little = self.analysis.env.program.function(function).in_header
            || matches!(own.kind(), Kind::Param(_))
            || self.analysis.namer(function).named_object(own).is_none();
        let class = self.analysis.class_name(bound).filter(|_| says_little);
        class.unwrap_or_else(|| self.analysis.namer(function).object(own))
    }

    /// The places of a trail that are in the user's code.
    fn levels<'t>(&self, trail: &'t Trail) -> Vec<&'t Trail> {
        let all = std::iter::successors(Some(trail), |trail| trail.inner.as_deref());
        let in_module: Vec<&Trail> =
            all.filter(|trail| !self.analysis.env.program.function(trail.function).in_header).collect();
        if in_module.is_empty() { vec![trail] } else { in_module }
    }

    /// Where a qualifier was set: `verb` is `taken`, `released` and so on.
    pub fn origin(&self, tracked: &Tracked, verb: &str) -> Site {
        self.trail(tracked, verb).swap_remove(0)
    }

    /// Where a qualifier was set, down through the wrappers that did it.
    pub fn trail(&self, tracked: &Tracked, verb: &str) -> Vec<Site> {
        let name = self.held_name(tracked);
        let levels = self.levels(&tracked.trail);
        let step = |(index, level): (usize, &&Trail)| {
            let message = match levels.get(index + 1) {
                Some(inner) => format!("`{name}` is {verb} in `{}`", self.name(inner.function)),
                None if level.on_entry => format!("`{}` is called with `{name}` held", self.name(level.function)),
                None => format!("`{name}` is {verb} here"),
            };
            let message = self.meaning(tracked).map_or(message, |state| format!("from here on, {state}"));
            self.site(level.function, level.loc, message)
        };
        levels.iter().enumerate().map(step).collect()
    }

    /// The last branches of a path after `since`, and the last calls that could have left other locks held.
    pub fn turns(&self, function: FuncId, route: &Route, since: Option<Loc>) -> Vec<Site> {
        let goes_back = |turn: &Turn| matches!(turn.way, Way::To(to) if to.line <= turn.loc.line);
        let turns = std::iter::successors(route.as_deref(), |turn| turn.earlier.as_deref());
        let later = turns.take_while(|turn| since.is_none_or(|since| turn.loc.line >= since.line || goes_back(turn)));
        // Branches inside a macro stay on their line, and tell nothing.
        let mut shown: Vec<_> =
            later.filter(|turn| !matches!(turn.way, Way::To(to) if to.line == turn.loc.line)).collect();
        let is_branch = |turn: &Turn| matches!(turn.way, Way::To(_));
        shown.dedup_by_key(|turn| (turn.loc.line, is_branch(turn)));
        let mut counts = [0, 0];
        shown.retain(|turn| {
            let count = &mut counts[usize::from(is_branch(turn))];
            *count += 1;
            *count <= MAX_TURNS
        });
        let tell = |way: Way| match way {
            Way::To(to) => format!("the path goes on at line {}", to.line),
            Way::Returns(callee, exit) => format!("`{}` returns at its line {}", self.name(callee), exit.line),
            Way::Fails(callee) => format!("`{}` fails", self.name(callee)),
        };
        shown.iter().rev().map(|turn| self.site(function, turn.loc, tell(turn.way))).collect()
    }

    /// Why and how an entry runs.
    pub fn describe(&self, entry: &Entry) -> String {
        let name = self.name(entry.function);
        let env = &self.analysis.env;
        let role = match (entry.model, entry.source) {
            (Some(model), Source::Slot(field)) => format!("runs as {} (`{}`)", model.name, env.slot_name(field)),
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
            _ if !env.is_kernel() => format!("`{name}` {role}"),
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

    fn fork_of(&self, at: At) -> Option<At> {
        let contexts = &self.analysis.contexts;
        contexts.threads[contexts.get(at.context).input.thread as usize].forks.first().copied()
    }

    /// The steps from an entry, or from a thread's creation, to an event.
    pub fn path(&self, at: At, last: impl Into<String>) -> Vec<Site> {
        let start = match self.fork_of(at) {
            Some(fork) => {
                let name = self.name(self.root_function(at));
                let message = match (&self.event(fork).kind, self.event(fork).via) {
                    (EventKind::Fork { .. }, _) | (_, None) => format!("thread `{name}` is created here"),
                    (_, Some(to)) => format!("`{name}` is passed to `{}`, and may then run at any time", self.name(to)),
                };
                self.site_at(fork, message)
            }
            None => self.entry_site(self.entry(at.context)),
        };
        [start].into_iter().chain(self.calls(&self.analysis.contexts.path_to(at), last)).collect()
    }

    pub fn entry_site(&self, entry: &Entry) -> Site {
        let (function, loc) = match entry.registrar {
            Some(registrar) => (registrar, entry.loc),
            None => (entry.function, self.analysis.env.program.function(entry.function).loc),
        };
        self.site(function, loc, self.describe(entry))
    }

    /// A chain of calls that ends in an event, without the steps inside headers.
    pub fn calls(&self, chain: &[At], last: impl Into<String>) -> Vec<Site> {
        let in_module = |at: &&At| !self.analysis.env.program.function(self.function(**at)).in_header;
        let step = |at: &At, message| Site {
            locks: self.locks_at(*at),
            ..self.site(self.function(*at), self.event(*at).loc, message)
        };
        let call = |pair: &[At]| {
            let (event, callee) = (self.event(pair[0]), self.name(self.function(pair[1])));
            let message = match (&event.kind, event.via) {
                (EventKind::Call { manner: Manner::Callback | Manner::Release, .. }, Some(via)) => {
                    format!("`{}` calls back `{callee}`", self.name(via))
                }
                (EventKind::Call { callee: target, .. }, _) if !matches!(target.kind(), Kind::Function(_)) => {
                    format!("calls `{callee}` through a pointer")
                }
                _ => format!("calls `{callee}`"),
            };
            step(&pair[0], message)
        };
        let end = chain.iter().rposition(|at| in_module(&at)).unwrap_or(chain.len() - 1);
        let calls = chain[..=end].windows(2).filter(|pair| in_module(&&pair[0])).map(call);
        calls.chain([step(&chain[end], last.into())]).collect()
    }

    /// The path to an event, with the acquisition of a lock that is held there put in its place.
    pub fn path_holding(&self, title: String, at: At, held: &Tracked, last: impl Into<String>) -> Trace {
        let mut steps = self.path(at, last);
        let holder = self.name(held.trail.function);
        let place = steps.iter().skip(1).position(|step| step.function == holder).map_or(1, |index| index + 1);
        steps.splice(place..place, self.trail(held, "taken"));
        Trace { title, steps }
    }
}
