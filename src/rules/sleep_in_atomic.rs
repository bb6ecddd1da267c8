use crate::analysis::context::{At, View};
use crate::analysis::domain::qualifiers::Tracked;
use crate::analysis::summary::EventKind;
use crate::model::Context;
use crate::report::{Confidence, Finding, Rule, Trace};
use crate::scope::Scope;
use crate::trace::{context_name, finding};

pub const EXPLANATION: &str = r#"A call that may sleep is made where sleeping is not allowed.

That is under a spinlock, in an RCU read section, with interrupts, bottom halves or preemption off, or in a callback
that runs in interrupt or atomic context. The machine can deadlock, and a debug kernel prints "sleeping function called
from invalid context".

```c
spin_lock(&dev->lock);
buf = kmalloc(size, GFP_KERNEL);    /* may sleep */
spin_unlock(&dev->lock);
```

Move the call out of the atomic section, use its atomic form (`GFP_ATOMIC`), or defer it to a work item.

The call may be at any depth. Allocation flags are followed through arguments.
"#;

pub(super) fn check(scope: &Scope) -> Vec<Finding> {
    let (env, tracer) = (&scope.analysis.env, &scope.tracer);
    let candidates = scope.events().filter_map(|(at, event, view)| {
        let sleeps = match &event.kind {
            EventKind::Acquire { hold, .. } => env.kind(hold.kind).sleeps && !hold.tried,
            EventKind::Sleep { softirq_safe } => !(*softirq_safe && masks_only_softirqs(scope, at, view)),
            _ => false,
        };
        if !sleeps {
            return None;
        }
        // A lock explains more than the masked interrupts that come with it.
        let atomic = view.qualifiers.held().filter(|(_, hold)| env.kind(hold.kind).atomic);
        let holder = atomic
            .min_by_key(|(tracked, hold)| (tracked.unsure, !env.kind(hold.kind).paired))
            .map(|(tracked, _)| tracked);
        let entry = tracer.entry(at.context);
        if holder.is_none() && entry.context() < Context::Atomic {
            return None;
        }
        // Code that drops its caller's lock in order to sleep knows when it may.
        let path = scope.analysis.contexts.path_to(at);
        let drops_lock = path.iter().any(|step| tracer.snapshot(*step).changes.0.iter().any(Tracked::is_release));
        let confidence = match holder {
            _ if drops_lock && holder.is_none_or(|held| held.kind().is_some_and(|kind| !env.kind(kind).paired)) => {
                Confidence::Low
            }
            // Computed allocation flags are taken to fit the context.
            _ if scope.conditions.needs_unknown_bit(at) => Confidence::Low,
            _ if path.iter().any(|step| scope.conditions.depends_on_context(*step)) => Confidence::Low,
            Some(tracked) if tracked.unsure => Confidence::Low,
            Some(tracked) if tracked.kind().is_some_and(|kind| env.kind(kind).paired) => Confidence::High,
            _ => Confidence::Medium,
        };
        // The cause is the call that the holder makes, however many sleeps lie below it.
        let holder_function = holder.map_or(entry.function, |tracked| tracked.trail.function);
        let call = path.iter().rfind(|step| tracer.function(**step) == holder_function).unwrap_or(&at);
        Some((
            (holder_function, tracer.event(*call).loc.line),
            confidence.min(holder.map_or_else(
                || scope.confidence_from(at, view, holder_function),
                |held| scope.confidence_holding(at, view, held),
            )),
            (at, holder),
        ))
    });
    let by_call = scope.one_per_cause(candidates).into_iter();
    let by_sleep =
        by_call.map(|(confidence, (at, holder))| (scope.analysis.place_in_module(at), confidence, (at, holder)));
    scope
        .one_per_cause(by_sleep)
        .into_iter()
        .map(|(confidence, (at, holder))| report(scope, confidence, at, holder))
        .collect()
}

fn masks_only_softirqs(scope: &Scope, at: At, view: &View) -> bool {
    let masked = view.qualifiers.held().filter_map(|(_, hold)| scope.analysis.env.kind(hold.kind).masks);
    masked.chain([scope.tracer.entry(at.context).context()]).max() == Some(Context::Softirq)
}

fn report(scope: &Scope, confidence: Confidence, at: At, holder: Option<&Tracked>) -> Finding {
    let tracer = &scope.tracer;
    let event = tracer.event(at);
    let callee = event.via.map_or_else(|| tracer.name(tracer.function(at)), |via| tracer.name(via));
    let last = match &event.kind {
        EventKind::Acquire { lock, .. } => format!("taking `{}` may sleep", tracer.lock_name(at, lock)),
        // Such a name comes of a macro, and is not on the line.
        _ if callee.starts_with('_') => format!("this call may sleep (in `{callee}`)"),
        _ => format!("`{callee}` may sleep"),
    };
    let location = tracer.site_at(at, &last);
    let title = "the path to the sleeping call".to_owned();
    let Some(holder) = holder else {
        let entry = tracer.entry(at.context);
        let context = context_name(entry.context());
        let mut finding = finding(
            Rule::SleepInAtomic,
            confidence,
            tracer.name(entry.function).to_owned(),
            format!("{last}, in {context}"),
            location,
        );
        finding.related.push(tracer.entry_site(entry));
        finding.traces.push(Trace { title, steps: tracer.path(at, last) });
        return finding;
    };
    let name = tracer.held_name(holder);
    let state = tracer.meaning(holder).map_or_else(|| format!("`{name}` is held"), str::to_owned);
    let mut finding = finding(Rule::SleepInAtomic, confidence, name, format!("{last}, while {state}"), location);
    finding.related.push(tracer.origin(holder, "taken"));
    finding.traces.push(tracer.path_holding(title, at, holder, last));
    finding
}
