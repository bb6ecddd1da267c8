//! The doubts about a fault at the end of a chain of calls.

use crate::analysis::context::{At, ContextId, View};
use crate::analysis::domain::lock_doubt::{LockDoubt, LockDoubts};
use crate::analysis::domain::qualifiers::{Hold, Tracked};
use crate::analysis::domain::term::{Kind, Point, Term};
use crate::analysis::summary::{EventKind, Manner};
use crate::ir::FuncId;
use crate::refute::Verdict;
use crate::scope::{Acquisition, Scope};

/// The solver takes any state of memory for possible, and with each callee that needs one, that is less likely.
const MAX_CONDITIONAL: usize = 2;
/// An access that is reached in more ways than this is taken to run.
const MAX_LIKE_ACCESSES: usize = 24;

impl<'s> Scope<'s> {
    /// The acquisition to report: another caller's, if the path from `held` cannot run and one from there can.
    pub fn holder<'t>(&'t self, at: At, held: &'t Tracked) -> &'t Tracked {
        self.refuter.event(at, Some(held)).held.unwrap_or(held)
    }

    /// Whether the solver finds no way to an access, nor to its like in any context that runs beside other code.
    pub fn is_access_refuted(&self, access: At) -> bool {
        let (analysis, point) = (self.analysis, self.tracer.event(access).point);
        let is_refuted = |at: At| self.refuter.verdict(at) <= Verdict::Unlikely;
        if !is_refuted(access) {
            return false;
        }
        let is_like = |id: &ContextId| {
            analysis.contexts.get(*id).function == self.tracer.function(access) && !analysis.is_alone(*id, point)
        };
        let contexts = analysis.contexts.ids().filter(is_like);
        let events = contexts.flat_map(|id| analysis.contexts.events(&analysis.summaries, id));
        let others: Vec<At> = events.filter(|(_, event, _)| event.point == point).map(|(at, ..)| at).collect();
        others.len() <= MAX_LIKE_ACCESSES && others.into_iter().all(is_refuted)
    }

    /// Where the user's code asks for a lock: the acquisition, or the call of the wrappers that return with it.
    pub fn asker(&self, taken: At) -> At {
        let mut at = taken;
        while let Some(call) = self.analysis.contexts.get(at.context).caller.filter(|_| self.hands_up(at)) {
            at = call;
        }
        at
    }

    /// Whether an event's function returns with the lock that it takes there, and is called by the user's code.
    fn hands_up(&self, at: At) -> bool {
        let is_plain = |call: At| matches!(self.tracer.event(call).kind, EventKind::Call { manner: Manner::Plain, .. });
        self.analysis.summary(self.tracer.function(at)).returns_with(self.tracer.event(at).point)
            && self.analysis.contexts.get(at.context).caller.is_some_and(is_plain)
    }

    /// About the way to an event, with the state that its view shows. The solver is not asked.
    pub fn doubts_at(&self, at: At, view: &View) -> LockDoubts {
        let guesses = self.analysis.contexts.get(at.context).guesses;
        let mut doubts = LockDoubts::NONE;
        doubts.insert_if(view.doubtful, LockDoubt::UnlikelyPath);
        doubts.insert_if(guesses == 1, LockDoubt::GuessedCall);
        doubts.insert_if(guesses > 1, LockDoubt::GuessedCalls);
        doubts
    }

    /// The same, for an event whose fault is that a lock is held at it.
    pub fn doubts_holding(&self, at: At, view: &View, held: &Tracked) -> LockDoubts {
        let env = &self.analysis.env;
        // In a recursion, the holder is the outermost of its function's activations that has the lock.
        let path = self.analysis.contexts.path_to(at);
        let has_it = |step: &At| {
            let view = self.analysis.contexts.get(step.context).view(self.tracer.event(*step));
            self.tracer.function(*step) == held.trail.function
                && view.is_some_and(|view| view.qualifiers.held().any(|(other, _)| other.trail.loc == held.trail.loc))
        };
        let start = path.iter().position(has_it).unwrap_or_else(|| self.last_step_in(&path, held.trail.function));
        let mut doubts = self.doubts_along(&path[start..], view);
        let mut wrappers = std::iter::successors(held.trail.inner.as_deref(), |trail| trail.inner.as_deref());
        let may_hold = wrappers.any(|trail| self.analysis.summary(trail.function).may_hold.contains(&trail.point));
        doubts.insert_if(may_hold, LockDoubt::MayHold);
        doubts.insert_if(held.unsure && !held.trail.on_entry && !may_hold, LockDoubt::GuessedHold);
        doubts.insert_if(held.unsure && held.trail.on_entry, LockDoubt::AssertedHold);
        // Code elsewhere is not seen to release anything.
        if env.conventions().trusted_callees {
            let holder = self.analysis.summary(held.trail.function);
            let is_unclear = holder.over_budget || holder.unclear_locks.contains(&held.lock_id(env));
            doubts.insert_if(is_unclear && held.trail.function != self.tracer.function(at), LockDoubt::HolderUnclear);
            doubts.insert_if(env.class(&held.subject).is_none(), LockDoubt::NamelessLock);
        }
        doubts
    }

    /// The same, for a fault that lies in a function further up.
    pub fn doubts_from(&self, at: At, view: &View, function: FuncId) -> LockDoubts {
        let path = self.analysis.contexts.path_to(at);
        self.doubts_along(&path[self.last_step_in(&path, function)..], view)
    }

    /// A lock that a wrapper took is held by the wrapper's caller, which is on the path.
    fn last_step_in(&self, path: &[At], function: FuncId) -> usize {
        path.iter().rposition(|step| self.tracer.function(*step) == function).unwrap_or(path.len() - 1)
    }

    /// The chain starts in the function at fault.
    fn doubts_along(&self, chain: &[At], view: &View) -> LockDoubts {
        let (env, at) = (&self.analysis.env, chain[chain.len() - 1]);
        let guesses_at = |at: At| self.analysis.contexts.get(at.context).guesses;
        let callees = chain[1..].iter().filter(|step| !env.program.function(self.tracer.function(**step)).in_header);
        let mut doubts = self.doubts_at(at, view);
        // Which table an object from outside has goes with its kind, which the holder knows and the analysis does not.
        doubts.insert_if(env.is_open() && guesses_at(at) > guesses_at(chain[0]), LockDoubt::GuessedTable);
        let is_assumed =
            |at: &At| matches!(self.tracer.event(*at).kind, EventKind::Call { manner: Manner::Assumed, .. });
        doubts.insert_if(chain.iter().any(is_assumed), LockDoubt::UnknownCallback);
        doubts.insert_if(self.conditions.disagree_on_a_field(chain), LockDoubt::ModesDisagree);
        doubts.insert_if(chain.iter().any(|step| self.puts.needs_last(self.analysis, *step)), LockDoubt::LastReference);
        let conditional = callees.filter(|step| self.conditions.is_conditional(**step)).count();
        doubts.insert_if(
            conditional > 0,
            if conditional > MAX_CONDITIONAL { LockDoubt::CalleeStates } else { LockDoubt::CalleeState },
        );
        doubts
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

    /// Whether two acquisitions compute their nesting levels, and come to one value.
    pub fn have_one_level(&self, held: &Tracked, taken: &Acquisition) -> bool {
        let level_at = |function: FuncId, point: Point, hold: Option<Hold>| {
            let computed = self.analysis.summary(function).levels.iter().find(|(at, _)| *at == point);
            computed.map(|(_, level)| level.clone()).or_else(|| Some(Term::int(hold?.subclass?.into())))
        };
        let path = self.analysis.contexts.path_to(taken.at);
        let chain = &path[self.last_step_in(&path, held.trail.function)..];
        let point = self.tracer.event(taken.at).point;
        let Some(mut level) = level_at(self.tracer.function(taken.at), point, Some(taken.hold)) else { return false };
        for call in chain.iter().rev().skip(1) {
            match &self.tracer.event(*call).kind {
                EventKind::Call { args, .. } if level.is_portable() => level = level.bind(args),
                _ => return false,
            }
        }
        self.tracer.function(chain[0]) == held.trail.function
            && self.tracer.event(chain[0]).point != held.trail.point
            && !level.has_unknown()
            && level_at(held.trail.function, held.trail.point, held.hold()) == Some(level)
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
