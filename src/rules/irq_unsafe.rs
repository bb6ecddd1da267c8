use crate::analysis::context::entries::Source;
use crate::analysis::domain::lock_doubt::LockDoubt;
use crate::analysis::domain::qualifiers::Tracked;
use crate::analysis::domain::term::Term;
use crate::analysis::env::Class;
use crate::model::{Context, InterruptUse, Phase};
use crate::ranking::locks::LockFeatures;
use crate::report::{Finding, Rule, Trace};
use crate::scope::{Acquisition, Scope};
use crate::trace::{context_name, learned_path};
use std::collections::BTreeMap;

pub const EXPLANATION: &str = r#"A lock that an interrupt takes is also taken with that interrupt enabled.

If the interrupt arrives on the CPU that holds the lock, its handler spins on a lock whose holder cannot run.

```c
static irqreturn_t handler(int irq, void *data) { spin_lock(&dev->lock); /* ... */ }

static ssize_t write_op(/* ... */)
{
    spin_lock(&dev->lock);      /* the handler can interrupt this */
```

Use `spin_lock_irqsave` against a hardirq handler, and `spin_lock_bh` against a timer, tasklet or NAPI poll.

The contexts come from the models of the entry points. Where a callback's context is not certain, the worst that its
framework allows counts, or that its own `_bh` admits. Locks are matched by class, as lockdep does. One of the two
sides may be in another module, where a learned model shows it.

`spin_unlock_irq` inside a section that `spin_lock_irqsave` has begun is reported too, since it ends the protection.
"#;

pub(super) fn check(scope: &Scope) -> Vec<Finding> {
    let env = &scope.analysis.env;
    let mut by_class: BTreeMap<Class, Vec<&Acquisition>> = BTreeMap::new();
    for acquisition in
        scope.acquisitions.iter().filter(|taken| env.kind(taken.hold.kind).atomic && env.kind(taken.hold.kind).excludes)
    {
        let has_object = acquisition.lock != Term::named(env.kind_name(acquisition.hold.kind));
        if let Some(class) = scope.analysis.classes.of(env, &acquisition.lock).filter(|_| has_object) {
            by_class.entry(class).or_default().push(acquisition);
        }
    }
    let mut candidates = Vec::new();
    for (class, all) in &by_class {
        for context in [Context::Hardirq, Context::Softirq] {
            let inside = all.iter().filter_map(|taken| Some((*taken, interrupts(scope, taken, context)?)));
            let Some((inside, features)) = inside.min_by_key(|(_, it)| it.rank()) else { continue };
            let conflicting = all.iter().filter(|taken| {
                !((taken.hold.shared && inside.hold.shared) || taken.lock.is_embedded_unlike(&inside.lock))
            });
            let open = conflicting.filter_map(|taken| Some((*taken, is_open(scope, taken, context)?)));
            candidates.extend(open.map(|(outside, sure)| (*class, features | sure, (inside, outside, context))));
        }
    }
    let others = |class: Class, features: LockFeatures| {
        candidates
            .iter()
            .filter(move |other| other.0 == class && other.1.confidence() == features.confidence())
            .map(|other| other.2.1)
    };
    let kept =
        scope.one_per_cause(candidates.iter().map(|(class, features, found)| (*class, *features, (*class, *found))));
    kept.into_iter()
        .map(|(features, (class, (inside, outside, context)))| {
            report(scope, features, inside, outside, context, others(class, features))
        })
        .chain(enabled_early(scope))
        .chain(against_other_modules(scope, &by_class, |class| candidates.iter().any(|it| it.0 == class)))
        .collect()
}

/// The module has one side, and what was learned of the lock's class has the other.
fn against_other_modules(
    scope: &Scope,
    by_class: &BTreeMap<Class, Vec<&Acquisition>>,
    has_both_sides: impl Fn(Class) -> bool,
) -> Vec<Finding> {
    let (env, tracer) = (&scope.analysis.env, &scope.tracer);
    let mut candidates = Vec::new();
    for usage in &env.model.lock_usage {
        let class = scope.analysis.classes.of(env, &Term::named(&usage.class)).filter(|it| !has_both_sides(*it));
        let elsewhere = |other: &&InterruptUse| !env.defines_any(&other.path);
        let mut doubts = LockFeatures::from(LockDoubt::OtherModule);
        // The rest of the kernel does both, so objects of the class differ in who takes their locks.
        let (taken_in, open_to) = (usage.taken_in.as_ref().filter(elsewhere), usage.open_to.as_ref().filter(elsewhere));
        let is_mixed = taken_in.zip(open_to).is_some_and(|(inside, open)| inside.context >= open.context);
        doubts.doubt_if(is_mixed, LockDoubt::OtherObject);
        doubts.doubt_if(usage.class.contains('.'), LockDoubt::SameClass);
        for taken in class.and_then(|class| by_class.get(&class)).into_iter().flatten() {
            if let Some(other) = taken_in
                && let Some(features) = is_open(scope, taken, other.context)
            {
                candidates.push((class, features | doubts, (*taken, usage, other, None)));
            }
            let context = tracer.entry(taken.at.context).context();
            if let Some(other) = open_to.filter(|other| context >= other.context)
                && let Some(features) = interrupts(scope, taken, context)
            {
                candidates.push((class, features | doubts, (*taken, usage, other, Some(context))));
            }
        }
    }
    let mut findings = Vec::new();
    for (features, (taken, usage, other, own_context)) in scope.one_per_cause(candidates) {
        let name = tracer.lock_name(taken.at, taken.own);
        let context = own_context.unwrap_or(other.context);
        let (inside, open) =
            (format!("in {}", context_name(context)), format!("with {} enabled", masked_name(context)));
        let (here, there) = if own_context.is_some() { (inside, open) } else { (open, inside) };
        let last = format!("`{name}` is taken {here}");
        let message = format!("`{name}` is taken here {here}, and elsewhere {there}");
        let mut found = features.finding(Rule::IrqUnsafe, name, message, tracer.site_at(taken.at, &last));
        let path = learned_path(&usage.learned_from, &other.path);
        found.notes.insert(0, format!("`{}` is taken {there} in {path}", usage.class));
        found.traces.push(Trace { title: "this side".to_owned(), steps: tracer.path(taken.at, last) });
        findings.push(found);
    }
    findings
}

fn masked_name(context: Context) -> &'static str {
    if context == Context::Hardirq { "interrupts" } else { "softirqs" }
}

/// Interrupts are turned on inside a section that an outer lock has turned them off for.
fn enabled_early(scope: &Scope) -> Vec<Finding> {
    let (env, tracer) = (&scope.analysis.env, &scope.tracer);
    let mut candidates = Vec::new();
    for enabling in scope.acquisitions.iter().filter(|taken| env.kind(taken.hold.kind).unmasks.is_some()) {
        let held = || enabling.view.qualifiers.held();
        let unmasked = env.kind(enabling.hold.kind).unmasks;
        let Some((mask, _)) =
            held().find(|(_, hold)| env.kind(hold.kind).masks == unmasked && env.kind(hold.kind).atomic)
        else {
            continue;
        };
        let came_with_mask = |tracked: &Tracked| tracked.trail.loc == mask.trail.loc && !tracked.unsure;
        if let Some((outer, _)) =
            held().find(|(it, hold)| env.kind(hold.kind).excludes && env.kind(hold.kind).atomic && came_with_mask(it))
        {
            let features =
                LockFeatures::from(LockDoubt::OutsideState) | scope.doubts_holding(enabling.at, enabling.view, outer);
            candidates.push((scope.analysis.place_in_module(enabling.at), features, (enabling.at, outer)));
        }
    }
    let mut findings = Vec::new();
    for (features, (at, outer)) in scope.one_per_cause(candidates) {
        let (name, last) = (tracer.held_name(outer), "interrupts are enabled here");
        let message = format!("interrupts are enabled while `{name}`, which was taken with them off, is still held");
        let mut found = features.finding(Rule::IrqUnsafe, name, message, tracer.site_at(at, last));
        found.related.push(tracer.origin(outer, "taken"));
        found.traces.push(tracer.path_holding("the holder".to_owned(), at, outer, last));
        findings.push(found);
    }
    findings
}

/// The strongest context that is masked when the lock is taken, by the code or inside a summarised callee.
fn masked(scope: &Scope, taken: &Acquisition) -> Option<Context> {
    let env = &scope.analysis.env;
    let models = scope.tracer.event(taken.at).via.map(|via| env.models_behind(via)).unwrap_or_default();
    let inside = models.iter().flat_map(|(_, model)| &model.takes).filter_map(|lock| lock.masking);
    taken.view.qualifiers.held().filter_map(|(_, hold)| env.kind(hold.kind).masks).chain(inside).max()
}

/// How sure it is that the lock is waited for in `context`.
fn interrupts(scope: &Scope, taken: &Acquisition, context: Context) -> Option<LockFeatures> {
    let (env, entry) = (&scope.analysis.env, scope.tracer.entry(taken.at.context));
    let own_masks = || taken.view.qualifiers.held().filter(|(tracked, _)| !tracked.is_inherited());
    let masks = |masked| own_masks().any(|(_, hold)| env.kind(hold.kind).masks == Some(masked));
    let masks_with_this_lock = |masked| {
        let here = scope.tracer.event(taken.at).loc;
        own_masks().any(|(tracked, hold)| env.kind(hold.kind).masks == Some(masked) && tracked.trail.loc == here)
    };
    let possible = entry.model.map_or(&[][..], |model| &model.contexts);
    let is_learned = entry.model.is_some_and(|model| model.is_only_learned);
    let is_callback = matches!(entry.source, Source::Slot(_) | Source::Passed(_));
    let features = match entry.context() {
        _ if taken.hold.tried => return None,
        own if own == context && taken.lock.is_closed() => LockFeatures::default(),
        own if own == context => LockDoubt::SameClass.into(),
        // Few drivers bring a core's callback into a hard interrupt, and its author has not prepared for one.
        Context::Atomic
            if is_learned && possible.contains(&context) && context == Context::Hardirq && !masks(context) =>
        {
            LockDoubt::ContextUnknown.into()
        }
        // A framework's contract allows it.
        Context::Atomic if possible.contains(&context) => LockDoubt::ContextByContract.into(),
        // The callback may run in any context, and its author expects interrupts.
        Context::Atomic if context == Context::Softirq && masks(Context::Hardirq) => {
            LockDoubt::ContextByContract.into()
        }
        Context::Atomic | Context::Unknown if context == Context::Softirq && masks_with_this_lock(context) => {
            if is_callback {
                LockDoubt::ContextByContract.into()
            } else {
                LockDoubt::ContextUnknown.into()
            }
        }
        Context::Unknown if possible.contains(&context) || (is_callback && masks_with_this_lock(context)) => {
            LockDoubt::ContextUnknown.into()
        }
        _ => return None,
    };
    Some(features | scope.doubts_from(taken.at, taken.view, scope.tracer.root_function(taken.at)))
}

/// How sure it is that `context` can interrupt the holder.
fn is_open(scope: &Scope, taken: &Acquisition, context: Context) -> Option<LockFeatures> {
    let env = &scope.analysis.env;
    let entry = scope.tracer.entry(taken.at.context);
    let holds_mutex = taken.view.qualifiers.held().any(|(_, hold)| env.kind(hold.kind).sleeps);
    // A lock that is only known from an assertion may have been taken with interrupts masked.
    let under_unknown = taken.view.qualifiers.held().any(|(tracked, _)| tracked.unsure);
    // Setup and teardown code runs before the interrupt is requested, or after it is freed, on most of its paths.
    let is_alone = entry.phase != Phase::Running || taken.view.progress.deactivated;
    if masked(scope, taken) >= Some(context) || entry.context() >= context {
        return None;
    }
    let mut features = match entry.context() {
        Context::Process | Context::Softirq => LockFeatures::default(),
        Context::Unknown if holds_mutex => LockDoubt::ContextByContract.into(),
        _ => LockDoubt::ContextUnknown.into(),
    };
    features.doubt_if(is_alone, LockDoubt::SettingUp);
    features.doubt_if(under_unknown, LockDoubt::GuessedHold);
    features.doubt_if(scope.is_retaken(taken), LockDoubt::Retaken);
    Some(features | scope.doubts_from(taken.at, taken.view, scope.tracer.root_function(taken.at)))
}

fn report<'a>(
    scope: &Scope,
    features: LockFeatures,
    inside: &Acquisition,
    outside: &Acquisition,
    context: Context,
    others: impl Iterator<Item = &'a Acquisition<'a>>,
) -> Finding {
    let tracer = &scope.tracer;
    let name = tracer.lock_name(outside.at, outside.own);
    let enabled = masked_name(context);
    let open = format!("`{name}` is taken with {enabled} enabled");
    let verb = if tracer.entry(inside.at.context).context() == context { "is" } else { "may be" };
    let interrupting =
        format!("`{}` {verb} taken in {}", tracer.lock_name(inside.at, inside.own), context_name(context));
    let message = format!("`{name}` {verb} taken in {}, and here with {enabled} enabled", context_name(context));
    let mut finding = features.finding(Rule::IrqUnsafe, name, message, tracer.site_at(outside.at, &open));
    finding.related.push(tracer.site_at(inside.at, &interrupting));
    for site in others.map(|other| tracer.site_at(other.at, &open)) {
        finding.add_related(site);
    }
    finding.traces.push(Trace { title: "the holder".to_owned(), steps: tracer.path(outside.at, open) });
    finding.traces.push(Trace { title: "the interrupt".to_owned(), steps: tracer.path(inside.at, interrupting) });
    finding
}
