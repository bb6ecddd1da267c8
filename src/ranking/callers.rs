//! What the rest of a module says about a lock that one function leaves unbalanced.

use crate::analysis::context::entries::Source;
use crate::analysis::domain::lock_doubt::{LockDoubt, LockDoubts};
use crate::analysis::domain::qualifiers::{Qualifier, Tracked, Trail};
use crate::analysis::domain::term::{Kind, Term};
use crate::analysis::summary::{Anomaly, AnomalyKind, Event, EventKind, Summary};
use crate::ir::FuncId;
use crate::scope::Scope;

/// A caller's summary, its call, and the arguments.
type Call<'s> = (&'s Summary, &'s Event, &'s [Term]);

impl<'s> Scope<'s> {
    /// Whether no caller passes the arguments that lead to the anomaly, or the callers go on to undo it.
    pub fn callers_explain(&self, function: FuncId, anomaly: &Anomaly) -> bool {
        let calls = self.calls_of(function);
        let are_all_known = self.analysis.env.program.function(function).is_static
            && !self.analysis.graph.address_taken[function.index()];
        let can_lead_there =
            |(_, event, args): &Call| event.known.clone().assume_all(&anomaly.guard, |term| term.bind(args));
        let releases = |(caller, ..): &Call| self.releases_unasked(caller, &anomaly.tracked);
        !calls.is_empty()
            && ((are_all_known && !calls.iter().any(can_lead_there))
                || (anomaly.kind == AnomalyKind::Leak && calls.iter().all(releases)))
    }

    /// Whether the module has the opposite anomaly too: then one place hands the lock to the other. A path that
    /// fails hands nothing over.
    pub fn has_counterpart(&self, anomaly: &Anomaly) -> bool {
        let env = &self.analysis.env;
        let takes = |it: &Anomaly| it.kind == AnomalyKind::Leak && !it.fails;
        let hands_over = |from: &Anomaly, to: &Anomaly| takes(from) && to.kind == AnomalyKind::NeverTaken;
        let mut all = self.analysis.summaries.iter().flat_map(|summary| &summary.anomalies);
        all.any(|other| {
            (hands_over(anomaly, other) || hands_over(other, anomaly))
                && other.doubts == LockDoubts::NONE
                && other.tracked.lock_id(env) == anomaly.tracked.lock_id(env)
        })
    }

    /// Whether another entry point releases what this one leaves held, or the other way round.
    pub fn is_undone_elsewhere(&self, tracked: &Tracked, function: FuncId) -> bool {
        let env = &self.analysis.env;
        let others =
            self.analysis.entries.iter().filter(|entry| entry.function != function && entry.source != Source::External);
        let mut changes = others
            .flat_map(|entry| &self.analysis.summary(entry.function).outcomes)
            .flat_map(|outcome| &outcome.changes.0);
        changes.any(|other| {
            other.is_release() != tracked.is_release() && env.class(&other.subject) == env.class(&tracked.subject)
        })
    }

    /// A function that other modules call takes the lock itself, and another of them only releases it: they are a pair.
    pub fn has_unlocking_partner(&self, function: FuncId, anomaly: &Anomaly) -> bool {
        let (analysis, env) = (self.analysis, &self.analysis.env);
        let is_public = |function: &FuncId| !env.program.function(*function).is_static;
        let is_own_wrapper = |inner: &Trail| !env.program.function(inner.function).in_header;
        let releases = |tracked: &Tracked| {
            tracked.is_release()
                && tracked.kind() == anomaly.tracked.kind()
                && (tracked.lock_id(env) == anomaly.tracked.lock_id(env) || tracked.subject.source().is_some())
        };
        let only_releases = |other: FuncId| {
            let summary = analysis.summary(other);
            summary.pairings.is_empty() && summary.outcomes.iter().flat_map(|outcome| &outcome.changes.0).any(releases)
        };
        is_public(&function)
            && !anomaly.tracked.trail.inner.as_deref().is_some_and(is_own_wrapper)
            && env.program.function_ids().filter(is_public).any(only_releases)
    }

    /// Whether other code releases the lock that a function returns with, or could be called to.
    pub fn is_released_after(&self, function: FuncId, lock: &Tracked) -> bool {
        let (env, summaries) = (&self.analysis.env, &self.analysis.summaries);
        // A deeper level is a section of the caller's own.
        let is_its = |taken: &Tracked| {
            matches!(taken.qualifier, Qualifier::Held { depth: 1, .. })
                && taken.trail.inner.as_ref().is_some_and(|inner| inner.function == function)
        };
        let has_caller = !self.calls_of(function).is_empty();
        summaries.iter().flat_map(|summary| &summary.pairings).any(|pairing| is_its(&pairing.acquire))
            || (!has_caller && env.is_open() && summaries.iter().any(|summary| self.releases_unasked(summary, lock)))
    }

    /// Whether the function has callers, and nothing in the module releases the lock for it.
    pub fn is_never_released(&self, function: FuncId, lock: &Tracked) -> bool {
        !self.calls_of(function).is_empty()
            && !self.is_released_after(function, lock)
            && !self.analysis.summaries.iter().any(|summary| self.releases_unasked(summary, lock))
    }

    /// Whether a function that keeps the lock on one path finds it held on another, and so holds it between calls.
    pub fn holds_between_calls(&self, function: FuncId, anomaly: &Anomaly) -> bool {
        let env = &self.analysis.env;
        self.analysis.summary(function).anomalies.iter().any(|other| {
            let kinds = [anomaly.kind, other.kind];
            kinds.contains(&AnomalyKind::Leak)
                && kinds.contains(&AnomalyKind::NeverTaken)
                && other.tracked.lock_id(env) == anomaly.tracked.lock_id(env)
                && !other.doubts.contains(LockDoubt::UnlikelyPath)
        })
    }

    /// Whether some caller holds a lock of this class.
    pub fn is_called_with(&self, function: FuncId, lock: &Tracked) -> bool {
        let env = &self.analysis.env;
        let contexts = self.analysis.contexts.all.iter().filter(|context| context.function == function);
        let mut held = contexts.flat_map(|context| context.input.qualifiers.held());
        held.any(|(tracked, _)| tracked.lock_id(env) == lock.lock_id(env))
    }

    fn calls_of(&self, function: FuncId) -> Vec<Call<'s>> {
        let events = self.analysis.summaries.iter().flat_map(|caller| caller.events.iter().map(move |it| (caller, it)));
        let call = |(caller, event): (&'s Summary, &'s Event)| match &event.kind {
            EventKind::Call { callee, args, .. } if matches!(callee.kind(), Kind::Function(it) if *it == function) => {
                Some((caller, event, args.as_slice()))
            }
            _ => None,
        };
        events.filter_map(call).collect()
    }

    /// Whether a function releases a lock of this class that it is not seen to hold.
    fn releases_unasked(&self, summary: &Summary, lock: &Tracked) -> bool {
        let env = &self.analysis.env;
        let changes = summary.outcomes.iter().flat_map(|outcome| &outcome.changes.0);
        let mut unmatched = changes.chain(summary.anomalies.iter().map(|anomaly| &anomaly.tracked));
        unmatched.any(|other| other.is_release() && other.lock_id(env) == lock.lock_id(env))
    }
}
