use crate::analysis::context::entries::Entry;
use crate::analysis::context::{At, View};
use crate::analysis::domain::lock_doubt::LockDoubt;
use crate::analysis::domain::qualifiers::{Hold, Tracked};
use crate::analysis::env::Env;
use crate::analysis::summary::{Event, EventKind};
use crate::model::Context;
use crate::ranking::locks::LockFeatures;
use crate::report::{Finding, Rule, Trace};
use crate::scope::Scope;
use crate::trace::context_name;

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

With `PREEMPT_RT`, `spinlock_t`, `rwlock_t` and local locks sleep too. They are reported under a raw or bit spinlock,
and where the code itself has turned preemption or interrupts off.
"#;

pub(super) fn check(scope: &Scope) -> Vec<Finding> {
    let (env, tracer) = (&scope.analysis.env, &scope.tracer);
    let is_real_time = env.is_real_time();
    let entries: Vec<Option<LockDoubt>> = scope.analysis.entries.iter().map(|it| forbids_sleep(env, it)).collect();
    let candidates = scope.events().filter_map(|(at, event, view)| {
        let entry = tracer.entry(at.context);
        let forbidden = entries[scope.analysis.contexts.get(at.context).entry as usize];
        let (holder, forbidden) = match &event.kind {
            EventKind::Sleep { softirq_safe: true } if masks_only_softirqs(scope, at, view) => return None,
            EventKind::Sleep { .. } => (atomic_holder(env, view), forbidden),
            EventKind::Acquire { hold, .. } => match env.kind(hold.kind) {
                kind if kind.sleeps && !hold.tried => (atomic_holder(env, view), forbidden),
                // A lock that has an owner must not even be tried by an interrupt, which is no task.
                kind if kind.sleeps && kind.owned && entry.context() > Context::Atomic => {
                    (None, Some(LockDoubt::ContextByContract))
                }
                // Interrupts run in threads there, so only what the code itself turns off counts.
                kind if is_real_time && kind.sleeps_in_real_time && !hold.tried => (real_time_holder(env, view), None),
                _ => return None,
            },
            _ => return None,
        };
        if holder.is_none() && forbidden.is_none() {
            return None;
        }
        // Code that drops its caller's lock in order to sleep knows when it may.
        let path = scope.analysis.contexts.path_to(at);
        let drops_lock = path.iter().any(|step| tracer.snapshot(*step).changes.0.iter().any(Tracked::is_release));
        let has_lock = holder.and_then(Tracked::kind).is_some_and(|kind| env.kind(kind).paired);
        let mut features = match holder {
            Some(_) => LockFeatures::default(),
            None => forbidden?.into(),
        };
        features.doubt_if(holder.is_some() && !has_lock, LockDoubt::OnlyMasked);
        features.doubt_if(drops_lock && !has_lock, LockDoubt::Retaken);
        features.doubt_if(scope.conditions.needs_unknown_bit(at), LockDoubt::ComputedFlags);
        // A framework that calls in atomic context passes flags that fit.
        let is_atomic_on_entry = forbidden.is_some() || holder.is_some_and(Tracked::is_inherited);
        features.doubt_if(is_atomic_on_entry && scope.conditions.needs_outside_bit(at), LockDoubt::ComputedFlags);
        features.doubt_if(path.iter().any(|step| scope.conditions.depends_on_context(*step)), LockDoubt::ContextAsked);
        features.doubt_if(may_be_exempt(env, event), LockDoubt::MaySpin);
        features.doubt_if(holder.is_some_and(|held| held.unsure), LockDoubt::GuessedHold);
        // The cause is the call that the holder makes, however many sleeps lie below it.
        let holder_function = holder.map_or(entry.function, |tracked| tracked.trail.function);
        let call = path.iter().rfind(|step| tracer.function(**step) == holder_function).unwrap_or(&at);
        let doubts = match holder {
            Some(held) => scope.doubts_holding(at, view, held),
            None => scope.doubts_from(at, view, holder_function),
        };
        Some(((holder_function, tracer.event(*call).loc.line), features | doubts, (at, holder)))
    });
    let verdict = |(at, holder): &(At, Option<&Tracked>)| scope.refuter.event(*at, *holder).verdict;
    let by_call = scope.one_per_cause_that_runs(candidates, verdict).into_iter();
    let by_sleep = by_call.map(|(features, (at, holder))| (scope.analysis.place_in_module(at), features, (at, holder)));
    scope
        .one_per_cause(by_sleep)
        .into_iter()
        .map(|(features, (at, holder))| report(scope, features, at, holder))
        .collect()
}

/// Whether an entry must not sleep, with what that rests on.
fn forbids_sleep(env: &Env, entry: &Entry) -> Option<LockDoubt> {
    let model = entry.model?;
    let by_flag = model.atomic_if.as_ref().is_some_and(|field| env.sets_field(field))
        || model.atomic_unless.as_ref().is_some_and(|field| !env.sets_field(field));
    if model.context >= Context::Atomic || by_flag {
        return Some(LockDoubt::ContextByContract);
    }
    // Where only some callers are atomic, a flag of the callback's object most often chooses between them.
    model.contexts.iter().any(|context| *context >= Context::Atomic).then_some(LockDoubt::ContextUnknown)
}

/// A lock explains more than the masked interrupts that come with it.
fn best_explanation<'v>(env: &Env, held: impl Iterator<Item = (&'v Tracked, Hold)>) -> Option<&'v Tracked> {
    held.min_by_key(|(tracked, hold)| (tracked.unsure, !env.kind(hold.kind).paired)).map(|(tracked, _)| tracked)
}

fn atomic_holder<'v>(env: &Env, view: &'v View) -> Option<&'v Tracked> {
    best_explanation(env, view.qualifiers.held().filter(|(_, hold)| env.kind(hold.kind).atomic))
}

/// What keeps a real-time kernel from preempting: a lock that really spins, or preemption or interrupts that are off.
fn real_time_holder<'v>(env: &Env, view: &'v View) -> Option<&'v Tracked> {
    let comes_with_sleeping_lock = |tracked: &Tracked| {
        let place = tracked.trail.innermost();
        let calls = env.direct_calls(place.function).filter(|call| call.loc == place.loc);
        let mut acquired = calls.filter_map(|call| env.model_of(call.callee)).flat_map(|model| &model.acquires);
        acquired.any(|lock| env.kind(env.kind_id(&lock.kind)).sleeps_in_real_time)
    };
    let stays_atomic = |(tracked, hold): &(&Tracked, Hold)| match env.kind(hold.kind) {
        kind if !kind.atomic || kind.sleeps_in_real_time => false,
        kind if kind.excludes => true,
        // RCU read sections and those without bottom halves can be preempted.
        kind if kind.paired || kind.masks == Some(Context::Softirq) => false,
        _ => !tracked.trail.on_entry && !comes_with_sleeping_lock(tracked),
    };
    best_explanation(env, view.qualifiers.held().filter(stays_atomic))
}

/// The module has objects for which the callee does not sleep, such as an IRQ-safe device.
fn may_be_exempt(env: &Env, event: &Event) -> bool {
    let models = event.via.map(|via| env.models_behind(via)).unwrap_or_default();
    models.iter().flat_map(|(_, model)| &model.sleeps_unless_used).any(|name| env.mentions(name))
}

fn masks_only_softirqs(scope: &Scope, at: At, view: &View) -> bool {
    let masked = view.qualifiers.held().filter_map(|(_, hold)| scope.analysis.env.kind(hold.kind).masks);
    masked.chain([scope.tracer.entry(at.context).context()]).max() == Some(Context::Softirq)
}

fn report(scope: &Scope, features: LockFeatures, at: At, holder: Option<&Tracked>) -> Finding {
    let tracer = &scope.tracer;
    let event = tracer.event(at);
    let callee = event.via.map_or_else(|| tracer.name(tracer.function(at)), |via| tracer.name(via));
    let last = match &event.kind {
        EventKind::Acquire { lock, hold } if hold.tried => {
            format!("only a task may try `{}`", tracer.lock_name(at, lock))
        }
        EventKind::Acquire { lock, hold } if scope.analysis.env.kind(hold.kind).sleeps_in_real_time => {
            format!("taking `{}` may sleep in this real-time kernel", tracer.lock_name(at, lock))
        }
        EventKind::Acquire { lock, .. } => format!("taking `{}` may sleep", tracer.lock_name(at, lock)),
        // Such a name comes of a macro, and is not on the line.
        _ if callee.starts_with('_') => format!("this call may sleep (in `{callee}`)"),
        _ => format!("`{callee}` may sleep"),
    };
    let location = tracer.site_at(at, &last);
    let title = "the path to the sleeping call".to_owned();
    let Some(holder) = holder else {
        let entry = tracer.entry(at.context);
        let context = match entry.context() {
            context if context >= Context::Atomic => context_name(context),
            _ => "a callback that may be called in atomic context",
        };
        let mut finding = features.finding(
            Rule::SleepInAtomic,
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
    let mut finding = features.finding(Rule::SleepInAtomic, name, format!("{last}, while {state}"), location);
    finding.related.push(tracer.origin(holder, "taken"));
    finding.traces.push(tracer.path_holding(title, at, holder, last));
    finding
}
