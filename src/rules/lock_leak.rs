use crate::analysis::summary::{Anomaly, AnomalyKind};
use crate::ir::FuncId;
use crate::ranking::locks::LockFeatures;
use crate::report::{Confidence, Finding, Rule, Trace};
use crate::scope::Scope;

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

A lock that travels with its object, as a page's or a buffer's does, leaks on a failing exit that neither returns, stores
nor submits the object.

One early return that keeps the lock is a leak even if its result is its own, unless a caller goes on to release it.
"#;

pub(super) fn check(scope: &Scope, double_locks: &[Finding]) -> Vec<Finding> {
    let anomalies = scope.anomalies(AnomalyKind::is_leak).into_iter();
    let candidates = anomalies.chain(scope.left_by_entries(false)).map(|(function, features, anomaly)| {
        ((function, anomaly.tracked.trail.loc, anomaly.loc), features, (function, anomaly))
    });
    let findings = scope
        .one_per_cause_that_runs(candidates, |(function, anomaly)| scope.refuter.anomaly(*function, anomaly).verdict)
        .into_iter()
        .map(|(features, (function, anomaly))| report(scope, features, function, &anomaly));
    // A lock that is taken twice is also left held once; that is the same fault.
    let is_taken_twice = |leak: &Finding| {
        let taken = &leak.related[0];
        double_locks.iter().any(|twice| {
            twice.confidence >= Confidence::Medium
                && twice.sites().all(|site| site.function == taken.function)
                && twice.sites().any(|site| (&site.file, site.line) == (&taken.file, taken.line))
        })
    };
    let mut merged: Vec<Finding> = Vec::new();
    let mut leaks: Vec<Finding> = findings.filter(|leak| !is_taken_twice(leak)).collect();
    leaks.sort_by(|a, b| b.chance.total_cmp(&a.chance));
    let cause = |leak: &Finding| (leak.related[0].clone(), leak.confidence == Confidence::Low);
    for leak in leaks {
        match merged.iter_mut().find(|known| cause(known) == cause(&leak)) {
            Some(known) => known.related.push(leak.location),
            None => merged.push(leak),
        }
    }
    merged
}

fn report(scope: &Scope, features: LockFeatures, function: FuncId, anomaly: &Anomaly) -> Finding {
    let tracer = &scope.tracer;
    let name = tracer.held_name(&anomaly.tracked);
    let exit = tracer.site(function, anomaly.loc, format!("returns with `{name}` held"));
    let message = format!("`{}` can return with `{name}` still held", tracer.name(function));
    let mut finding = features.finding(Rule::LockLeak, name, message, exit.clone());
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
