use crate::analysis::cfg::flow::Flow;
use crate::analysis::context::entries::Source;
use crate::analysis::domain::facts::Facts;
use crate::analysis::domain::qualifiers::{Tracked, Trail};
use crate::analysis::env::Class;
use crate::analysis::summary::{Anomaly, AnomalyKind, Event, EventKind, Outcome};
use crate::ir::FuncId;
use crate::report::{Confidence, Finding, Rule, Trace};
use crate::scope::Scope;
use crate::trace::finding;

pub const EXPLANATION: &str = r#"A path leaves a function with a lock still held.

The next thread that wants the lock waits for ever. The usual cause is an error path that returns early, or jumps past
the release.

```c
mutex_lock(&dev->lock);
buf = kmalloc(size, GFP_KERNEL);
if (!buf)
    return -ENOMEM;         /* dev->lock is still held */
mutex_unlock(&dev->lock);
```

Release the lock on that path, or use `guard()`.

A function that always returns with the lock held, or whose result or arguments tell its caller whether it does, is a
wrapper, and its callers are judged. An entry point or a thread must release everything, unless its model pairs it with
another callback.

In the kernel a leak is `high` if the function itself takes the lock, outside a loop, and the path returns an error code.
"#;

pub(super) fn check(scope: &Scope, double_locks: &[Finding]) -> Vec<Finding> {
    // A callback, or the taker of a semaphore, may leave the release to a sibling.
    let may_hand_over = |function: FuncId, tracked: &Tracked| {
        let env = &scope.analysis.env;
        let is_entry = scope
            .analysis
            .entries
            .iter()
            .any(|entry| entry.function == function && matches!(entry.source, Source::Slot(_)));
        env.is_kernel()
            && (is_entry || tracked.kind().is_some_and(|kind| !env.kind(kind).owned))
            && scope.is_undone_elsewhere(tracked, function)
    };
    let anomalies = scope.anomalies(|kind| kind == AnomalyKind::Leak).map(|(function, confidence, anomaly)| {
        let may_be_meant =
            may_hand_over(function, &anomaly.tracked) || has_unlocking_partner(scope, function, &anomaly);
        (function, if may_be_meant { Confidence::Low } else { confidence }, anomaly)
    });
    let at_entries = scope.left_by_entries(false);
    let candidates = anomalies.chain(at_entries).map(|(function, confidence, anomaly)| {
        ((function, anomaly.tracked.trail.loc, anomaly.loc), confidence, (function, anomaly))
    });
    let findings = scope
        .one_per_cause_that_runs(candidates, |(function, anomaly)| scope.refuter.anomaly(*function, anomaly).verdict)
        .into_iter()
        .map(|(confidence, (function, anomaly))| report(scope, confidence, function, &anomaly));
    // A lock that is taken twice is also left held once; that is the same fault.
    let is_taken_twice = |leak: &Finding| {
        let taken = &leak.related[0];
        double_locks.iter().any(|twice| {
            twice.confidence >= if scope.analysis.env.is_kernel() { Confidence::Medium } else { Confidence::High }
                && twice.sites().all(|site| site.function == taken.function)
                && twice.sites().any(|site| (&site.file, site.line) == (&taken.file, taken.line))
        })
    };
    let mut merged: Vec<Finding> = Vec::new();
    let mut leaks: Vec<Finding> = findings.filter(|leak| !is_taken_twice(leak)).collect();
    leaks.sort_by_key(|leak| std::cmp::Reverse(leak.confidence));
    let cause = |leak: &Finding| (leak.related[0].clone(), leak.confidence == Confidence::Low);
    for leak in leaks {
        match merged.iter_mut().find(|known| cause(known) == cause(&leak)) {
            Some(known) => known.related.push(leak.location),
            None => merged.push(leak),
        }
    }
    merged
}

/// A function that other modules call takes the lock itself, and another of them only releases it: they are a pair.
fn has_unlocking_partner(scope: &Scope, function: FuncId, anomaly: &Anomaly) -> bool {
    let (analysis, env) = (scope.analysis, &scope.analysis.env);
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
    env.is_kernel()
        && is_public(&function)
        && !anomaly.tracked.trail.inner.as_deref().is_some_and(is_own_wrapper)
        && env.program.function_ids().filter(is_public).any(only_releases)
}

impl<'s> Scope<'s> {
    /// The anomalies of the user's own functions.
    pub(super) fn anomalies(
        &self,
        wanted: impl Fn(AnomalyKind) -> bool,
    ) -> impl Iterator<Item = (FuncId, Confidence, Anomaly)> {
        let analysis = self.analysis;
        let program = analysis.env.program;
        let functions =
            program.function_ids().filter(|function| !(program.kernel && program.function(*function).in_header));
        let all = functions
            .flat_map(|function| analysis.summary(function).anomalies.iter().map(move |anomaly| (function, anomaly)));
        // A semaphore that counts is taken and given back by different code.
        let counts = |event: &Event| match &event.kind {
            EventKind::Initialise { lock, count: Some(count), .. } if count.as_int() != Some(1) => {
                analysis.env.class(lock)
            }
            _ => None,
        };
        let counting: Vec<Class> =
            analysis.summaries.iter().flat_map(|summary| &summary.events).filter_map(counts).collect();
        let is_lock = move |anomaly: &Anomaly| {
            analysis.env.class(&anomaly.tracked.subject).is_none_or(|class| !counting.contains(&class))
        };
        all.filter(move |(_, anomaly)| wanted(anomaly.kind) && is_lock(anomaly)).map(move |(function, anomaly)| {
            let is_named = !anomaly.tracked.subject.has_unknown() && !anomaly.tracked.subject.is_outdated();
            let is_explained = || self.callers_explain(function, anomaly) || self.has_counterpart(anomaly);
            let confidence = if anomaly.doubtful || (program.kernel && is_explained()) {
                Confidence::Low
            } else if is_named && (!program.kernel || self.is_plain(function, anomaly)) {
                Confidence::High
            } else {
                Confidence::Medium
            };
            (function, confidence, anomaly.clone())
        })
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
    pub(super) fn left_by_entries(&self, released: bool) -> Vec<(FuncId, Confidence, Anomaly)> {
        let (analysis, env) = (self.analysis, &self.analysis.env);
        let forked = analysis.contexts.threads.iter().filter(|thread| !thread.forks.is_empty() && !thread.assumed);
        let threads = forked.map(|thread| (analysis.contexts.get(thread.root).function, Confidence::High, None));
        let entries =
            analysis.entries.iter().filter(|entry| !entry.model.is_some_and(|model| model.paired)).filter_map(
                |entry| {
                    let confidence = match (entry.model, entry.source) {
                        (Some(_), _) | (None, Source::Lifecycle) => Confidence::High,
                        (None, Source::Main) if released => Confidence::High,
                        (None, Source::Main | Source::Slot(_) | Source::Passed(_)) => Confidence::Low,
                        (None, Source::External | Source::Unreached) => return None,
                    };
                    Some((entry.function, confidence, entry.model))
                },
            );
        let mut found = Vec::new();
        for (function, confidence, model) in threads.chain(entries) {
            let summary = analysis.summary(function);
            let is_framework_lock = |tracked: &Tracked| {
                let paths = model.into_iter().flat_map(|model| &model.holds).filter_map(|lock| lock.lock.as_ref());
                paths.into_iter().any(|path| env.class(&env.resolve(path, |_| None)) == env.class(&tracked.subject))
            };
            let annotated = !env.program.function(function).annotations.is_empty();
            let left = |outcome: &'s Outcome| outcome.changes.0.iter().map(move |tracked| (outcome, tracked));
            for (outcome, tracked) in
                summary.outcomes.iter().flat_map(left).filter(|(_, tracked)| tracked.is_release() == released)
            {
                if tracked.kind().is_some_and(|kind| env.kind(kind).owned) && !is_framework_lock(tracked) {
                    // One callback may take what another releases, as `open` and `release` sometimes do.
                    let always = summary.outcomes.iter().all(|other| other.changes.0.contains(tracked));
                    let is_lent = tracked
                        .subject
                        .ancestors()
                        .any(|outer| summary.lent.iter().any(|lent| lent.spelling() == outer.spelling()));
                    let is_undone_by_itself =
                        summary.outcomes.iter().flat_map(left).any(|(_, other)| {
                            other.is_release() != released && other.lock_id(env) == tracked.lock_id(env)
                        });
                    let doubtful = (is_lent && (released || always))
                        || (outcome.skipped_release && !released)
                        || (released && tracked.subject.source().is_some())
                        || outcome.doubtful
                        || tracked.unsure
                        || summary.over_budget
                        || annotated
                        || (env.is_kernel() && is_undone_by_itself)
                        || (env.is_kernel() && self.is_undone_elsewhere(tracked, function));
                    let kind = if released { AnomalyKind::NeverTaken } else { AnomalyKind::Leak };
                    let loc = if released { tracked.trail.loc } else { outcome.loc };
                    let anomaly = Anomaly {
                        kind,
                        tracked: tracked.clone(),
                        other: None,
                        loc,
                        route: outcome.route.clone(),
                        guard: Facts::default(),
                        fails: false,
                        doubtful,
                    };
                    let sure = if always && env.is_kernel() { Confidence::Medium } else { Confidence::High };
                    found.push((function, if doubtful { Confidence::Low } else { confidence.min(sure) }, anomaly));
                }
            }
        }
        found
    }

    /// Whether another entry point releases what this one leaves held, or the other way round.
    fn is_undone_elsewhere(&self, tracked: &Tracked, function: FuncId) -> bool {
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
}

fn report(scope: &Scope, confidence: Confidence, function: FuncId, anomaly: &Anomaly) -> Finding {
    let tracer = &scope.tracer;
    let name = tracer.held_name(&anomaly.tracked);
    let exit = tracer.site(function, anomaly.loc, format!("returns with `{name}` held"));
    let message = format!("`{}` can return with `{name}` still held", tracer.name(function));
    let mut finding = finding(Rule::LockLeak, confidence, name, message, exit.clone());
    finding.related.push(tracer.origin(&anomaly.tracked, "taken"));
    let mut steps = tracer.trail(&anomaly.tracked, "taken");
    steps.extend(tracer.route(
        function,
        &anomaly.route,
        &scope.refuter.anomaly(function, anomaly),
        Some(anomaly.tracked.trail.loc),
    ));
    steps.push(exit);
    finding.traces.push(Trace { title: "the path that keeps the lock".to_owned(), steps });
    let entry = scope.analysis.entries.iter().find(|entry| entry.function == function);
    match (&anomaly.other, entry) {
        (Some(release), _) => {
            finding.notes.push(format!("other paths release it, as at line {}", release.trail.loc.line))
        }
        (None, Some(entry)) => finding.notes.push(format!("{}, so no caller releases it", tracer.describe(entry))),
        (None, None) => {}
    }
    finding
}
