//! How sure it is that a fault at the end of a chain of calls can happen.

use crate::analysis::context::{At, View};
use crate::analysis::domain::lock_doubt::{LockDoubt, LockDoubts};
use crate::analysis::domain::qualifiers::Tracked;
use crate::analysis::domain::term::Kind;
use crate::analysis::summary::{EventKind, Manner};
use crate::ir::FuncId;
use crate::refute::Verdict;
use crate::report::{Confidence, Finding};
use crate::scope::{Acquisition, Scope};
use rustc_hash::FxHashMap;
use std::hash::Hash;

/// After so many refuted candidates of one cause, the rest are taken to be refuted too.
const MAX_REFUTED: usize = 12;
/// The solver takes any state of memory for possible, and with each callee that needs one, that is less likely.
const MAX_CONDITIONAL: usize = 2;

impl LockDoubt {
    /// The highest confidence of a finding that rests on it.
    pub fn ceiling(self) -> Confidence {
        use LockDoubt::*;
        match self {
            Undecided | Unchecked | GuessedCall | CalleeState => Confidence::Medium,
            _ => Confidence::Low,
        }
    }
}

impl LockDoubts {
    pub fn confidence(self) -> Confidence {
        self.iter().map(LockDoubt::ceiling).min().unwrap_or(Confidence::High)
    }
}

impl From<Verdict> for LockDoubts {
    fn from(verdict: Verdict) -> LockDoubts {
        match verdict {
            Verdict::Impossible | Verdict::Unlikely => LockDoubt::Refuted.into(),
            Verdict::Unchecked => LockDoubt::Unchecked.into(),
            Verdict::Undecided => LockDoubt::Undecided.into(),
            Verdict::Runs => LockDoubts::NONE,
        }
    }
}

impl<'s> Scope<'s> {
    /// Of the candidates with one cause, keeps the surest whose path can run, if it is sure enough to report.
    /// The solver is asked about as few of them as possible.
    pub fn one_per_cause_that_runs<K: Eq + Hash, T>(
        &self,
        candidates: impl IntoIterator<Item = (K, Confidence, T)>,
        verdict: impl Fn(&T) -> Verdict,
    ) -> Vec<(Confidence, T)> {
        let mut places: FxHashMap<K, usize> = FxHashMap::default();
        let mut groups: Vec<Vec<(Confidence, T)>> = Vec::new();
        for (cause, confidence, candidate) in candidates {
            let place = *places.entry(cause).or_insert(groups.len());
            groups.resize_with(groups.len().max(place + 1), Vec::new);
            groups[place].push((confidence, candidate));
        }
        let kept = groups.into_iter().filter_map(|group| surest_that_runs(group, self.options.confidence, &verdict));
        kept.filter(|(confidence, _)| self.shows(*confidence)).collect()
    }

    /// The acquisition to report: another caller's, if the path from `held` cannot run and one from there can.
    pub fn holder<'t>(&'t self, at: At, held: &'t Tracked) -> &'t Tracked {
        self.refuter.event(at, Some(held)).held.unwrap_or(held)
    }

    /// Adds a note for each doubt about the way to an event, with a lock held or from its entry.
    pub fn explain(&self, finding: &mut Finding, at: At, held: Option<&Tracked>) {
        let Some(view) = self.analysis.contexts.get(at.context).view(self.tracer.event(at)) else { return };
        let doubts = match held {
            Some(held) => self.doubts_holding(at, view, held),
            None => self.doubts_from(at, view, self.tracer.root_function(at)),
        };
        finding.add_doubts(doubts | self.refuter.event(at, held).verdict);
    }

    /// How sure it is that an event can happen with the state that its view shows. The solver is not asked.
    pub fn confidence_at(&self, at: At, view: &View) -> Confidence {
        self.doubts_at(at, view).confidence()
    }

    /// The same, for an event whose fault is that a lock is held at it.
    pub fn confidence_holding(&self, at: At, view: &View, held: &Tracked) -> Confidence {
        self.doubts_holding(at, view, held).confidence()
    }

    /// The same, for a fault that lies in a function further up.
    pub fn confidence_from(&self, at: At, view: &View, function: FuncId) -> Confidence {
        self.doubts_from(at, view, function).confidence()
    }

    pub fn doubts_at(&self, at: At, view: &View) -> LockDoubts {
        let guesses = self.analysis.contexts.get(at.context).guesses;
        let mut doubts = LockDoubts::NONE;
        doubts.insert_if(view.doubtful, LockDoubt::UnlikelyPath);
        doubts.insert_if(guesses == 1, LockDoubt::GuessedCall);
        doubts.insert_if(guesses > 1, LockDoubt::GuessedCalls);
        doubts
    }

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
        doubts.insert_if(held.unsure && !held.trail.on_entry, LockDoubt::GuessedHold);
        // In a closed program, it is known what each pointer leads to.
        if env.is_open() {
            let holder = self.analysis.summary(held.trail.function);
            let is_unclear = holder.over_budget || holder.unclear_locks.contains(&held.lock_id(env));
            doubts.insert_if(is_unclear && held.trail.function != self.tracer.function(at), LockDoubt::HolderUnclear);
            doubts.insert_if(env.class(&held.subject).is_none(), LockDoubt::NamelessLock);
        }
        doubts
    }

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
        doubts.insert_if(self.conditions.disagree_on_a_field(chain), LockDoubt::ModesDisagree);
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

    /// How many calls of a chain go through a pointer that no model vouches for.
    pub fn indirect_calls(&self, chain: &[At]) -> usize {
        let is_indirect = |at: &&At| match &self.tracer.event(**at).kind {
            EventKind::Call { callee, manner: Manner::Plain, .. } => !matches!(callee.kind(), Kind::Function(_)),
            _ => false,
        };
        chain.iter().filter(is_indirect).count()
    }
}

fn surest_that_runs<T>(
    mut group: Vec<(Confidence, T)>,
    least: Confidence,
    verdict: impl Fn(&T) -> Verdict,
) -> Option<(Confidence, T)> {
    group.sort_by_key(|(confidence, _)| std::cmp::Reverse(*confidence));
    let mut best: Option<(Confidence, T)> = None;
    for (tried, (claimed, candidate)) in group.into_iter().enumerate() {
        if best.as_ref().is_some_and(|(confidence, _)| *confidence >= claimed || tried >= MAX_REFUTED) {
            break;
        }
        let verdict = if claimed < least { Verdict::Runs } else { verdict(&candidate) };
        let confidence = claimed.min(LockDoubts::from(verdict).confidence());
        if verdict != Verdict::Impossible && best.as_ref().is_none_or(|(known, _)| confidence > *known) {
            best = Some((confidence, candidate));
        }
    }
    best
}
