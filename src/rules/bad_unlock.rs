use crate::analysis::context::At;
use crate::analysis::context::entries::Source;
use crate::analysis::domain::lock_doubt::LockDoubt;
use crate::analysis::domain::qualifiers::{Hold, Tracked, likeness};
use crate::analysis::domain::term::{Kind, Term};
use crate::analysis::env::KindId;
use crate::analysis::summary::{Anomaly, AnomalyKind, EventKind};
use crate::ir::{FuncId, Loc};
use crate::ranking::locks::LockFeatures;
use crate::report::{Finding, Rule, Site, Trace};
use crate::scope::Scope;
use rustc_hash::FxHashMap;

pub const EXPLANATION: &str = r#"A lock is released that is not held.

That corrupts the lock, or lets a second thread into another's critical section. The usual causes are a jump to an
error label from before the acquisition, a branch that unlocks and then falls through to another unlock, and a flag
that still says "locked" on a retry.

```c
if (!ready(dev))
    goto out;               /* skips the lock */
mutex_lock(&dev->lock);
/* ... */
out:
mutex_unlock(&dev->lock);
```

Jump past the release, or take the lock earlier.

A function that always releases its caller's lock is a wrapper, and its callers are judged. `main` and a thread's start
hold nothing, so a condition wait without its mutex is reported too. So is a release through a pointer that was
rewritten while the lock was held.
"#;

pub(super) fn check(scope: &Scope) -> Vec<Finding> {
    let anomalies = scope.anomalies(|kind| matches!(kind, AnomalyKind::ReleasedTwice | AnomalyKind::NeverTaken));
    let candidates = anomalies.into_iter().chain(scope.left_by_entries(true)).chain(scope.unconfined_releases());
    let candidates =
        candidates.filter(|(function, _, anomaly)| scope.unknown_taker(*function, &anomaly.tracked).is_none());
    let kept = scope.one_per_cause_that_runs(
        candidates.map(|(function, features, anomaly)| ((function, anomaly.loc), features, (function, anomaly))),
        |(function, anomaly)| scope.refuter.anomaly(*function, anomaly).verdict,
    );
    let mut findings: Vec<Finding> =
        kept.into_iter().map(|(features, (function, anomaly))| report(scope, features, function, &anomaly)).collect();
    // The release after such a wait has the same cause.
    for wait in waits_without_lock(scope) {
        findings.retain(|it| {
            (&it.subject, &it.location.function) != (&wait.subject, &wait.location.function)
                || it.confidence > wait.confidence
                || it.location.line < wait.location.line
        });
        findings.push(wait);
    }
    findings
}

/// A condition wait releases its mutex and takes it again, which leaves its function balanced.
fn waits_without_lock(scope: &Scope) -> Vec<Finding> {
    let (env, tracer) = (&scope.analysis.env, &scope.tracer);
    let mut candidates = Vec::new();
    // Whether a wait holds its mutex on some path.
    let mut is_ever_held: FxHashMap<Loc, bool> = FxHashMap::default();
    for (at, event, view) in scope.events() {
        let EventKind::Release { lock, kind } = &event.kind else { continue };
        if event.via.and_then(|via| env.model_of(via)).is_none_or(|model| model.acquires.is_empty()) {
            continue;
        }
        let context = scope.analysis.contexts.get(at.context);
        let targets = |term: &Term| scope.analysis.reader().targets(at.context, term);
        let may_be_it = |(held, hold): (&Tracked, Hold)| {
            let is_assumed = held.unsure && held.trail.on_entry;
            let is_alike = likeness(env, &held.subject, &context.bind(lock)).is_some();
            hold.kind == *kind && !is_assumed && (is_alike || targets(&held.subject).may_alias(&targets(lock)))
        };
        let is_held = view.qualifiers.held().any(may_be_it);
        *is_ever_held.entry(event.loc).or_default() |= is_held;
        let thread = &scope.analysis.contexts.threads[context.input.thread as usize];
        let starts_bare = tracer.entry(at.context).source == Source::Main || !thread.forks.is_empty();
        if !is_held && starts_bare && !thread.assumed {
            let mut features = LockFeatures::from(scope.doubts_from(at, view, tracer.root_function(at)));
            features
                .doubt_if(view.qualifiers.held().any(|it| it.1.kind == *kind && !it.0.unsure), LockDoubt::LockPointer);
            features.doubt_if(is_taken_before(scope, at, *kind), LockDoubt::GuessedHold);
            candidates.push((event.loc, features, (at, lock)));
        }
    }
    for (loc, features, _) in &mut candidates {
        features.doubt_if(is_ever_held[loc], LockDoubt::CallersLock);
    }
    let mut findings = Vec::new();
    for (features, (at, lock)) in scope.one_per_cause_that_runs(candidates, |(at, _)| scope.refuter.verdict(*at)) {
        let name = tracer.lock_name(at, lock);
        let last = format!("this wait releases `{name}`");
        let message = format!("a condition wait releases `{name}`, which the thread does not hold");
        let mut finding = features.finding(Rule::BadUnlock, name, message, tracer.site_at(at, &last));
        finding.traces.push(Trace { title: "the path to the wait".to_owned(), steps: tracer.checked_path(at, last) });
        findings.push(finding);
    }
    findings
}

/// Whether another path to one of the calls on the way holds a lock of this kind.
fn is_taken_before(scope: &Scope, at: At, kind: KindId) -> bool {
    scope.analysis.contexts.path_to(at).into_iter().any(|step| {
        let summary = scope.analysis.summary(scope.tracer.function(step));
        let mut twins = summary.events.iter().filter(|event| event.point == scope.tracer.event(step).point);
        twins.any(|event| {
            let changes = &summary.snapshots[event.snapshot as usize].changes;
            // A wait has released its lock by the time that it takes it again.
            changes.held().any(|(_, hold)| hold.kind == kind)
                || (matches!(event.kind, EventKind::Acquire { .. }) && !changes.0.iter().any(Tracked::is_release))
        })
    })
}

fn report(scope: &Scope, features: LockFeatures, function: FuncId, anomaly: &Anomaly) -> Finding {
    let tracer = &scope.tracer;
    let name = tracer.held_name(&anomaly.tracked);
    let twice = anomaly.kind == AnomalyKind::ReleasedTwice;
    let verb = if twice { "released again" } else { "released" };
    let message = match anomaly.kind {
        AnomalyKind::ReleasedTwice => format!("`{name}` is released twice"),
        AnomalyKind::Unconfined => format!("`{name}` has come to name another lock than the one that was taken"),
        _ => format!("`{name}` is released on a path that does not hold it"),
    };
    let mut finding = features.finding(Rule::BadUnlock, name, message, tracer.origin(&anomaly.tracked, verb));
    let mut steps = Vec::new();
    match &anomaly.other {
        Some(earlier) if twice => {
            finding.related.push(tracer.origin(earlier, "released"));
            steps = tracer.trail(earlier, "released");
        }
        Some(taken) if anomaly.kind == AnomalyKind::Unconfined => {
            finding.related.push(tracer.origin(taken, "taken"));
            steps = tracer.trail(taken, "taken");
            steps.extend(change_of_name(scope, function, &taken.subject));
        }
        Some(taken) => finding.related.push(tracer.origin(taken, "taken, on other paths,")),
        None => finding.notes.extend(
            scope.analysis.entries.iter().find(|entry| entry.function == function).map(|entry| tracer.describe(entry)),
        ),
    }
    // The route goes on to the exit; only its part up to the release explains the fault.
    let mut route = anomaly.route.clone();
    while let Some(turn) = route.clone().filter(|turn| !twice && turn.loc.line > anomaly.loc.line) {
        route.clone_from(&turn.earlier);
    }
    steps.extend(tracer.route(
        function,
        &route,
        &scope.refuter.anomaly(function, anomaly),
        anomaly.other.as_ref().filter(|_| twice).map(|earlier| earlier.trail.loc),
    ));
    steps.extend(tracer.trail(&anomaly.tracked, verb));
    finding.traces.push(Trace { title: "the path to the release".to_owned(), steps });
    finding
}

/// The write or the call after which a name means something else.
fn change_of_name(scope: &Scope, function: FuncId, lock: &Term) -> Option<Site> {
    let mut site = None;
    lock.any(&mut |part| {
        let Kind::Old(address, point) = part.kind() else { return false };
        let Some(event) = scope.analysis.summary(function).events.iter().rfind(|it| it.point == *point) else {
            return false;
        };
        let name = scope.analysis.namer(function).object(address);
        site = Some(scope.tracer.site(function, event.loc, format!("`{name}` can change here")));
        true
    });
    site
}
