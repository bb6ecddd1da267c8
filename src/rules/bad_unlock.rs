use crate::analysis::summary::{Anomaly, AnomalyKind};
use crate::ir::FuncId;
use crate::ranking::locks::LockFeatures;
use crate::report::{Finding, Rule, Trace};
use crate::scope::Scope;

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

A function that always releases its caller's lock is a wrapper, and its callers are judged.
"#;

pub(super) fn check(scope: &Scope) -> Vec<Finding> {
    let anomalies = scope.anomalies(|kind| matches!(kind, AnomalyKind::ReleasedTwice | AnomalyKind::NeverTaken));
    let candidates = anomalies.into_iter().chain(scope.left_by_entries(true));
    let kept = scope.one_per_cause_that_runs(
        candidates.map(|(function, features, anomaly)| ((function, anomaly.loc), features, (function, anomaly))),
        |(function, anomaly)| scope.refuter.anomaly(*function, anomaly).verdict,
    );
    kept.into_iter().map(|(features, (function, anomaly))| report(scope, features, function, &anomaly)).collect()
}

fn report(scope: &Scope, features: LockFeatures, function: FuncId, anomaly: &Anomaly) -> Finding {
    let tracer = &scope.tracer;
    let name = tracer.held_name(&anomaly.tracked);
    let twice = anomaly.kind == AnomalyKind::ReleasedTwice;
    let verb = if twice { "released again" } else { "released" };
    let message = if twice {
        format!("`{name}` is released twice")
    } else {
        format!("`{name}` is released on a path that does not hold it")
    };
    let mut finding = features.finding(Rule::BadUnlock, name, message, tracer.origin(&anomaly.tracked, verb));
    let mut steps = Vec::new();
    match &anomaly.other {
        Some(earlier) if twice => {
            finding.related.push(tracer.origin(earlier, "released"));
            steps = tracer.trail(earlier, "released");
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
