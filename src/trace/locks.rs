//! Names locks, and tells where they were taken or released.

use super::Tracer;
use crate::analysis::context::At;
use crate::analysis::domain::qualifiers::{Tracked, Trail};
use crate::analysis::domain::term::{Kind, Term};
use crate::analysis::env::Env;
use crate::ir::FuncId;
use crate::report::Site;

impl<'s> Tracer<'s> {
    /// Each name once, however many locks go by it.
    pub fn locks_at(&self, at: At) -> Vec<String> {
        let view = self.analysis.contexts.get(at.context).view(self.event(at));
        let is_shown = |kind: &crate::model::LockKind| kind.paired || kind.excludes;
        let held = view.into_iter().flat_map(|view| view.qualifiers.held());
        let mut names = Vec::new();
        for (tracked, _) in
            held.filter(|(_, hold)| hold.kind != Env::ONCE && is_shown(self.analysis.env.kind(hold.kind)))
        {
            let name = self.held_name(tracked);
            if !names.contains(&name) {
                names.push(name);
            }
        }
        names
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
}
