//! How sure it is that a fault at the end of a chain of calls can happen.

use crate::analysis::context::{At, View};
use crate::analysis::domain::qualifiers::Tracked;
use crate::analysis::domain::term::Kind;
use crate::analysis::summary::{EventKind, Manner};
use crate::ir::FuncId;
use crate::report::Confidence;
use crate::scope::{Acquisition, Scope};

impl Scope<'_> {
    /// How sure it is that an event can happen with the state that its view shows.
    pub fn confidence_at(&self, at: At, view: &View) -> Confidence {
        match self.analysis.contexts.get(at.context).guesses {
            guesses if guesses > 1 || view.doubtful || !self.conditions.allow(at) => Confidence::Low,
            0 => Confidence::High,
            _ => Confidence::Medium,
        }
    }

    /// The same, for an event whose fault is that a lock is held at it.
    pub fn confidence_holding(&self, at: At, view: &View, held: &Tracked) -> Confidence {
        let env = &self.analysis.env;
        // The release of a lock that is known only as some pointer's value is easily missed.
        let is_nameless = env.class(&held.subject).is_none();
        // So is that of a lock whose holder is not understood.
        let holder = self.analysis.summary(held.trail.function);
        let is_lost = held.trail.function != self.tracer.function(at)
            && (holder.over_budget || holder.unclear_locks.contains(&held.lock_id(env)));
        if env.is_kernel() && (is_nameless || is_lost || (held.unsure && !held.trail.on_entry)) {
            return Confidence::Low;
        }
        // In a recursion, the holder is the outermost of its function's activations that has the lock.
        let path = self.analysis.contexts.path_to(at);
        let has_it = |step: &At| {
            let view = self.analysis.contexts.get(step.context).view(self.tracer.event(*step));
            self.tracer.function(*step) == held.trail.function
                && view.is_some_and(|view| view.qualifiers.held().any(|(other, _)| other.trail.loc == held.trail.loc))
        };
        let start = path.iter().position(has_it).unwrap_or_else(|| self.last_step_in(&path, held.trail.function));
        self.confidence_along(&path[start..], view)
    }

    /// The same, for a fault that lies in a function further up.
    pub fn confidence_from(&self, at: At, view: &View, function: FuncId) -> Confidence {
        let path = self.analysis.contexts.path_to(at);
        self.confidence_along(&path[self.last_step_in(&path, function)..], view)
    }

    /// A lock that a wrapper took is held by the wrapper's caller, which is on the path.
    fn last_step_in(&self, path: &[At], function: FuncId) -> usize {
        path.iter().rposition(|step| self.tracer.function(*step) == function).unwrap_or(path.len() - 1)
    }

    /// How sure it is that the event at the end of a chain can happen. The chain starts in the function at fault.
    fn confidence_along(&self, chain: &[At], view: &View) -> Confidence {
        let (is_kernel, at) = (self.analysis.env.is_kernel(), chain[chain.len() - 1]);
        let guesses_at = |at: At| usize::from(self.analysis.contexts.get(at.context).guesses);
        let is_in_module = |step: &&At| !self.analysis.env.program.function(self.tracer.function(**step)).in_header;
        let callees = || chain[1..].iter().filter(is_in_module);
        let pointers = if is_kernel { self.indirect_calls(chain) } else { 0 };
        let calls = callees().count() + 2 * guesses_at(at).max(pointers);
        // Which of several tables an object has goes with its kind, which the holder knows and the analysis does not.
        let picks_a_table = is_kernel && guesses_at(at) > guesses_at(chain[0]);
        if self.by_distance(calls) == Confidence::Low
            || picks_a_table
            || callees().any(|step| self.conditions.needs_what_a_caller_set(*step, self.tracer.function(chain[0])))
            || self.conditions.disagree_on_a_field(chain)
        {
            return Confidence::Low;
        }
        let conditions = callees().filter(|step| self.conditions.is_conditional(**step)).count();
        self.by_distance(calls + conditions).min(self.confidence_at(at, view))
    }

    /// The longer a chain, the likelier it is that two of its conditions exclude each other through state that the
    /// analysis does not follow. A call counts once, once more under such a condition, and twice more through a pointer.
    pub fn by_distance(&self, calls: usize) -> Confidence {
        let (high, medium) = if self.analysis.env.is_kernel() { (0, 4) } else { (2, 4) };
        match calls {
            _ if calls <= high => Confidence::High,
            _ if calls <= medium => Confidence::Medium,
            _ => Confidence::Low,
        }
    }

    /// Whether two locks of a mixed class are taken in different files, and so most likely belong to unlike objects.
    pub fn are_of_unlike_objects(&self, held: &Tracked, taken: &Acquisition) -> bool {
        self.analysis.env.is_of_mixed_class(&taken.lock)
            && held.trail.loc.file != self.analysis.place_in_module(taken.at).1.file
    }

    /// Whether the function has dropped this lock before, and so takes it only for a caller that held it.
    pub fn is_retaken(&self, taken: &Acquisition) -> bool {
        let changes = &self.tracer.snapshot(taken.at).changes;
        changes.0.iter().any(|tracked| tracked.is_release() && tracked.subject.spelling() == taken.own.spelling())
    }

    /// How many calls of a chain go through a pointer that no model vouches for.
    pub fn indirect_calls(&self, chain: &[At]) -> usize {
        let is_indirect = |at: &&At| match &self.tracer.event(**at).kind {
            EventKind::Call { callee, manner: Manner::Plain, .. } => !matches!(callee.kind(), Kind::Function(_)),
            _ => false,
        };
        chain.iter().filter(is_indirect).count()
    }
}
