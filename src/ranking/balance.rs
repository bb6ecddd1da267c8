//! The candidates among unbalanced functions, each with what speaks for and against it.

use super::locks::LockFeatures;
use crate::analysis::cfg::flow::Flow;
use crate::analysis::context::entries::Source;
use crate::analysis::domain::facts::Facts;
use crate::analysis::domain::lock_doubt::{LockDoubt, LockDoubts, LockSign};
use crate::analysis::domain::qualifiers::{Likeness, Tracked};
use crate::analysis::domain::term::{Kind, Term};
use crate::analysis::env::Class;
use crate::analysis::summary::{Anomaly, AnomalyKind, Event, EventKind, Outcome, Pairing, Summary};
use crate::ir::FuncId;
use crate::model::EntryModel;
use crate::scope::Scope;

pub type Unbalanced = (FuncId, LockFeatures, Anomaly);

/// A function that has no caller in the code, and so must leave the locks as it finds them.
struct Outermost<'s> {
    function: FuncId,
    model: Option<&'s EntryModel>,
    /// It is known to be called without locks, and to have no partner.
    is_known: bool,
}

impl<'s> Scope<'s> {
    /// The anomalies of the user's own functions.
    pub fn anomalies(&self, wanted: impl Fn(AnomalyKind) -> bool) -> Vec<Unbalanced> {
        let env = &self.analysis.env;
        let counting = self.counting_semaphores();
        let mut found = Vec::new();
        for function in env.program.function_ids() {
            if env.conventions().inline_headers && env.program.function(function).in_header {
                continue;
            }
            for anomaly in &self.analysis.summary(function).anomalies {
                let counts = env.class(&anomaly.tracked.subject).is_some_and(|class| counting.contains(&class));
                if wanted(anomaly.kind) && !counts {
                    found.push((function, self.features_of(function, anomaly), anomaly.clone()));
                }
            }
        }
        found
    }

    /// The releases that are written like their acquisitions, although something that the name reads has changed.
    pub fn unconfined_releases(&self) -> Vec<Unbalanced> {
        let env = &self.analysis.env;
        let mut found = Vec::new();
        for function in env.program.function_ids().filter(|function| !env.program.function(*function).in_header) {
            let summary = self.analysis.summary(function);
            for Pairing { acquire, release, likeness } in &summary.pairings {
                let is_owned = acquire.kind().is_some_and(|kind| env.kind(kind).owned && env.kind(kind).excludes);
                if *likeness != Likeness::Spelling || !is_owned {
                    continue;
                }
                let mut doubts = LockDoubts::from(LockDoubt::ChangedName);
                doubts.insert_if(!rewrites(summary, &acquire.subject, &release.subject), LockDoubt::MayKeepName);
                doubts.insert_if(acquire.unsure || release.unsure, LockDoubt::GuessedHold);
                let anomaly = Anomaly {
                    kind: AnomalyKind::Unconfined,
                    tracked: release.clone(),
                    other: Some(acquire.clone()),
                    loc: release.trail.loc,
                    route: None,
                    guard: Facts::default(),
                    fails: false,
                    doubts,
                };
                found.push((function, doubts.into(), anomaly));
            }
        }
        found
    }

    /// A semaphore that counts is taken and given back by different code.
    fn counting_semaphores(&self) -> Vec<Class> {
        let mut classes = Vec::new();
        for event in self.analysis.summaries.iter().flat_map(|summary| &summary.events) {
            if let EventKind::Initialise { lock, count: Some(count), .. } = &event.kind
                && count.as_int() != Some(1)
            {
                classes.extend(self.analysis.env.class(lock));
            }
        }
        classes
    }

    fn features_of(&self, function: FuncId, anomaly: &Anomaly) -> LockFeatures {
        let (env, lock) = (&self.analysis.env, &anomaly.tracked);
        let mut features = LockFeatures::from(anomaly.doubts);
        if anomaly.doubts.contains(LockDoubt::ResultMayTell) && self.is_never_released(function, lock) {
            let others = anomaly.doubts.iter().filter(|doubt| *doubt != LockDoubt::ResultMayTell);
            features.doubts = others.fold(LockDoubt::LoneExit.into(), |all, doubt| all | doubt);
        }
        if anomaly.kind == AnomalyKind::Abandoned {
            return features | LockDoubt::OutsideState;
        }
        features.doubt_if(lock.subject.has_unknown() || lock.subject.is_outdated(), LockDoubt::ChangedName);
        if anomaly.kind == AnomalyKind::Lost {
            return features;
        }
        features.sign_if(anomaly.fails, LockSign::FailingExit);
        features.sign_if(self.is_plain(function, anomaly), LockSign::PlainSection);
        features.doubt_if(env.conventions().trusted_callees, LockDoubt::OutsideState);
        if anomaly.doubts.contains(LockDoubt::LoneExit) {
            features.doubt_if(self.is_released_after(function, lock), LockDoubt::CallersExplain);
        }
        // Where frameworks call in, a section may begin in one function and end in another.
        if env.conventions().trusted_callees {
            features.doubt_if(self.callers_explain(function, anomaly), LockDoubt::CallersExplain);
            features.doubt_if(self.is_handed_over(function, anomaly), LockDoubt::HandedOver);
            let is_callers = anomaly.kind == AnomalyKind::NeverTaken && self.is_called_with(function, lock);
            features.doubt_if(is_callers, LockDoubt::CallersLock);
        }
        features
    }

    fn is_handed_over(&self, function: FuncId, anomaly: &Anomaly) -> bool {
        let (env, lock) = (&self.analysis.env, &anomaly.tracked);
        if self.has_counterpart(anomaly) || self.holds_between_calls(function, anomaly) {
            return true;
        }
        // A callback, or the taker of a semaphore, may leave the release to a sibling.
        let mut entries = self.analysis.entries.iter();
        let has_siblings = entries.any(|entry| entry.function == function && matches!(entry.source, Source::Slot(_)))
            || lock.kind().is_some_and(|kind| !env.kind(kind).owned);
        anomaly.kind == AnomalyKind::Leak
            && ((has_siblings && self.is_undone_elsewhere(lock, function))
                || self.has_unlocking_partner(function, anomaly))
    }

    /// Whether the function itself waits for the lock and releases it, outside of loops, and a leak is on a path that
    /// fails. Anything else may rest on a flag, or on what a wrapper means.
    fn is_plain(&self, function: FuncId, anomaly: &Anomaly) -> bool {
        let env = &self.analysis.env;
        let Some(flow) = env.body(function).map(Flow::new) else { return false };
        let is_plain = |tracked: &Tracked| {
            tracked.trail.inner.as_ref().is_none_or(|inner| env.program.function(inner.function).in_header)
                && !tracked.hold().is_some_and(|hold| hold.tried)
                && flow.loops_around(tracked.trail.point).next().is_none()
        };
        (anomaly.kind != AnomalyKind::Leak || anomaly.fails)
            && anomaly.other.iter().chain([&anomaly.tracked]).all(is_plain)
    }

    /// The locks that entry points and threads return with, or with `released`, release unasked.
    pub fn left_by_entries(&self, released: bool) -> Vec<Unbalanced> {
        let env = &self.analysis.env;
        let mut found = Vec::new();
        for Outermost { function, model, is_known } in self.outermost(released) {
            let is_framework_lock = |tracked: &Tracked| {
                let mut holds = model.into_iter().flat_map(|model| &model.holds).filter(|lock| lock.lock.is_some());
                holds.any(|lock| env.class(&env.resolve_lock(lock, |_| None)) == env.class(&tracked.subject))
            };
            for outcome in &self.analysis.summary(function).outcomes {
                for tracked in outcome.changes.0.iter().filter(|tracked| tracked.is_release() == released) {
                    if !tracked.kind().is_some_and(|kind| env.kind(kind).owned) || is_framework_lock(tracked) {
                        continue;
                    }
                    let mut doubts = self.doubts_at_exit(function, outcome, tracked);
                    // A callback that releases the lock itself on other paths does not leave that to its caller.
                    let mut pairings = self.analysis.summary(function).pairings.iter();
                    let pairs_itself =
                        env.main != Some(function) && pairings.any(|it| it.acquire.trail.loc == tracked.trail.loc);
                    doubts.insert_if(
                        !is_known,
                        if pairs_itself { LockDoubt::LoneExit } else { LockDoubt::UnknownCaller },
                    );
                    let anomaly = Anomaly {
                        kind: if released { AnomalyKind::NeverTaken } else { AnomalyKind::Leak },
                        tracked: tracked.clone(),
                        other: None,
                        loc: if released { tracked.trail.loc } else { outcome.loc },
                        route: outcome.route.clone(),
                        guard: Facts::default(),
                        fails: false,
                        doubts,
                    };
                    found.push((function, doubts.into(), anomaly));
                }
            }
        }
        found
    }

    fn outermost(&self, released: bool) -> Vec<Outermost<'s>> {
        let contexts = &self.analysis.contexts;
        let mut found = Vec::new();
        for thread in
            contexts.threads.iter().filter(|it| !it.forks.is_empty() && !it.assumed && !self.analysis.is_paired(it))
        {
            found.push(Outermost { function: contexts.get(thread.root).function, model: None, is_known: true });
        }
        for entry in self.analysis.entries.iter().filter(|entry| !entry.model.is_some_and(|model| model.paired)) {
            let is_known = match (entry.model, entry.source) {
                (_, Source::External | Source::Unreached) => continue,
                (Some(_), _) => entry.has_known_callers(),
                (None, Source::Lifecycle) => true,
                // A lock that is held when the process ends blocks nobody.
                (None, Source::Main) => released,
                (None, _) => false,
            };
            found.push(Outermost { function: entry.function, model: entry.model, is_known });
        }
        found
    }

    fn doubts_at_exit(&self, function: FuncId, outcome: &Outcome, lock: &Tracked) -> LockDoubts {
        let (env, summary) = (&self.analysis.env, self.analysis.summary(function));
        let released = lock.is_release();
        let always = summary.outcomes.iter().all(|other| other.changes.0.contains(lock));
        let mut owners = lock.subject.ancestors();
        let is_lent = owners.any(|owner| summary.lent.iter().any(|lent| lent.spelling() == owner.spelling()));
        let mut doubts = LockDoubts::NONE;
        doubts.insert_if(is_lent && (released || always), LockDoubt::LentObject);
        doubts.insert_if(outcome.skipped_release && !released, LockDoubt::SkippedRelease);
        doubts.insert_if(released && lock.subject.source().is_some(), LockDoubt::LockPointer);
        doubts.insert_if(outcome.doubtful, LockDoubt::UnlikelyPath);
        doubts.insert_if(lock.unsure, LockDoubt::GuessedHold);
        doubts.insert_if(summary.over_budget, LockDoubt::OverBudget);
        doubts.insert_if(!env.program.function(function).annotations.is_empty(), LockDoubt::Declared);
        // One callback may take what another releases, as `open` and `release` sometimes do.
        if env.conventions().trusted_callees {
            let mut changes = summary.outcomes.iter().flat_map(|outcome| &outcome.changes.0);
            let undoes = changes.any(|other| other.is_release() != released && other.lock_id(env) == lock.lock_id(env));
            doubts.insert_if(undoes || self.is_undone_elsewhere(lock, function), LockDoubt::HandedOver);
            doubts.insert_if(always, LockDoubt::EveryPath);
        }
        doubts
    }
}

/// Whether the function itself writes the very place that the acquisition's name had read and the release's reads.
/// One that writes it twice may put the old value back.
fn rewrites(summary: &Summary, taken: &Term, released: &Term) -> bool {
    taken.any(&mut |part| {
        let Kind::Old(address, point) = part.kind() else { return false };
        let writes =
            |event: &&Event| matches!(&event.kind, EventKind::Access(it) if it.write && it.address == *address);
        let points: Vec<_> = summary.events.iter().filter(writes).map(|event| event.point).collect();
        !points.is_empty() && points.iter().all(|at| at == point) && released.mentions(&address.clone().load())
    })
}
