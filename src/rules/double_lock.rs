use crate::analysis::context::{At, View};
use crate::analysis::domain::lock_doubt::{LockDoubt, LockSign};
use crate::analysis::domain::qualifiers::{Hold, Likeness, Tracked, Trail, likeness};
use crate::analysis::domain::term::{Kind, Origin, Term};
use crate::analysis::env::Env;
use crate::analysis::summary::{EventKind, Manner};
use crate::ranking::locks::LockFeatures;
use crate::report::{Finding, Rule};
use crate::scope::{Acquisition, Scope};

pub const EXPLANATION: &str = r#"A lock is taken while the same thread already holds it.

The thread then waits for itself, for ever. The second acquisition is often several calls away: in a helper, in a
release function that `kref_put` runs, or in a callback that the core calls before it returns.

```c
static void flush(struct queue *q) { mutex_lock(&q->lock); /* ... */ mutex_unlock(&q->lock); }

void stop(struct queue *q)
{
    mutex_lock(&q->lock);
    flush(q);               /* takes q->lock again */
    mutex_unlock(&q->lock);
}
```

Split the helper into a form that locks and one that expects the lock, or release the lock first.

The finding is placed where your code asks for the lock, not inside a wrapper that returns with it. In the kernel, two
locks of one class and one nesting level count as well, as they do for lockdep. Recursive mutexes and trylocks are not
reported.
"#;

/// An acquisition under a lock that may be the same.
struct Candidate<'s> {
    again: &'s Acquisition<'s>,
    /// The event at which `first` is held: the acquisition, or a call of its wrapper.
    at: At,
    first: &'s Tracked,
}

pub(super) fn check(scope: &Scope) -> Vec<Finding> {
    let mut candidates = Vec::new();
    for again in &scope.acquisitions {
        for (first, hold) in again.view.qualifiers.held() {
            let Some(features) = judge(scope, again, first, hold) else { continue };
            let mut ways = vec![(again.at, again.view, first)];
            ways.extend(other_askers(scope, again, first));
            for (at, view, first) in ways {
                let cause = (scope.analysis.place_in_module(scope.asker(at)), first.trail.loc);
                candidates.push((
                    cause,
                    features | scope.doubts_holding(at, view, first),
                    Candidate { again, at, first },
                ));
            }
        }
    }
    let mut by_pair = scope.one_per_cause_that_runs(candidates, |it| scope.refuter.verdict_holding(it.at, it.first));
    by_pair.sort_by_key(|(features, _)| features.rank());
    // A helper that several holders call is one cause; so is a holder that reaches the lock in several ways.
    let mut findings: Vec<Finding> = Vec::new();
    for (features, candidate) in by_pair {
        let new = report(scope, features, &candidate);
        let shares_cause =
            |known: &&mut Finding| is_at(&known.location, &new.location) || is_at(&known.related[0], &new.related[0]);
        match findings.iter_mut().find(shares_cause) {
            Some(known) if known.confidence > new.confidence => {}
            Some(known) => {
                let sites: Vec<_> =
                    new.sites().filter(|site| !known.sites().any(|shown| is_at(shown, site))).cloned().collect();
                known.related.extend(sites);
            }
            None => findings.push(new),
        }
    }
    findings
}

/// Like calls of a wrapper share a context, but each is a fault of its own.
fn other_askers<'s>(scope: &Scope<'s>, again: &Acquisition, first: &Tracked) -> Vec<(At, &'s View, &'s Tracked)> {
    let (contexts, env) = (&scope.analysis.contexts, &scope.analysis.env);
    let mut found = Vec::new();
    if scope.asker(again.at) == again.at || first.trail.function == scope.tracer.function(again.at) {
        return found;
    }
    for &call in scope.refuter.callers().of(again.at.context).iter().skip(1) {
        let (caller, event) = (contexts.get(call.context), scope.tracer.event(call));
        let (EventKind::Call { args, .. }, Some(view)) = (&event.kind, caller.view(event)) else { continue };
        let lock = caller.bind(&again.own.bind(args));
        let is_it =
            |held: &&Tracked| !held.unsure && likeness(env, &held.subject, env.whole(&lock)) > Some(Likeness::Class);
        found.extend(view.qualifiers.held().map(|(held, _)| held).find(is_it).map(|held| (call, view, held)));
    }
    found
}

fn is_at(a: &crate::report::Site, b: &crate::report::Site) -> bool {
    (&a.file, a.line) == (&b.file, b.line)
}

/// `None` if the second acquisition cannot wait for the first.
fn judge(scope: &Scope, again: &Acquisition, first: &Tracked, hold: Hold) -> Option<LockFeatures> {
    let (env, context) = (&scope.analysis.env, again.at.context);
    let kind = env.kind(again.hold.kind);
    let both_read = hold.shared && again.hold.shared;
    if again.hold.tried
        || hold.kind == Env::CONDITIONAL
        || !(kind.excludes && env.kind(hold.kind).excludes)
        || !kind.paired
        || (both_read && !kind.fair)
        || scope.locks.is_recursive(context, &again.lock, again.hold)
    {
        return None;
    }
    if !kind.owned && !scope.locks.excludes(context, &again.lock, again.hold) {
        return None;
    }
    let likeness = likeness(env, &first.subject, &again.lock);
    let mut features = identity(scope, again, first, likeness)?;
    features.doubt_if(both_read, LockDoubt::BothRead);
    features.doubt_if(!kind.owned, LockDoubt::Semaphore);
    features.doubt_if(first.unsure && hold.kind != Env::SOME_LOCK, LockDoubt::GuessedHold);
    features.doubt_if(env.conventions().trusted_callees, LockDoubt::OutsideState);
    features.doubt_if(likeness.is_some() && is_put_by_holder(scope, again), LockDoubt::HolderHasReference);
    if env.conventions().trusted_callees {
        features.doubt_if(scope.is_retaken(again) || may_be_dropped(scope, again), LockDoubt::Retaken);
        features.doubt_if(is_lent_between(scope, again, first), LockDoubt::LentObject);
    }
    Some(features)
}

/// How sure it is that the two are one lock. `None` if they are not.
fn identity(scope: &Scope, again: &Acquisition, first: &Tracked, likeness: Option<Likeness>) -> Option<LockFeatures> {
    let (env, context) = (&scope.analysis.env, again.at.context);
    let levels = first.hold()?.subclass.zip(again.hold.subclass);
    let is_class = matches!(again.lock.kind(), Kind::Named(name) if name.contains('.'));
    let linear = |lock: &Term| scope.locks.linear(context, lock);
    if linear(&again.lock).is_some_and(|lock| linear(&first.subject) == Some(lock)) && !is_class {
        return Some(LockSign::OneObject.into());
    }
    if levels.is_some_and(|(outer, inner)| outer != inner) {
        return None;
    }
    match likeness {
        Some(Likeness::Same) if !is_class => Some(LockFeatures::default()),
        Some(Likeness::Spelling) => Some(LockDoubt::ChangedName.into()),
        Some(_) if env.conventions().lock_classes && (levels.is_some() || scope.have_one_level(first, again)) => {
            let mut features = LockFeatures::from(LockDoubt::SameClass);
            let differ = is_other_object(scope, again, first) || !is_likely_same(scope, again, first);
            features.doubt_if(differ, LockDoubt::OtherObject);
            Some(features)
        }
        _ if env.conventions().lock_classes || !env.kind(again.hold.kind).owned => None,
        _ => may_be_one(scope, again, first).then(|| LockDoubt::SeveralTargets.into()),
    }
}

/// One function takes the lock twice through a header's wrapper, and hands its object to code that may be the
/// wrapper's partner.
fn is_lent_between(scope: &Scope, again: &Acquisition, first: &Tracked) -> bool {
    let function = scope.tracer.function(again.at);
    let lent = &scope.analysis.summary(function).lent;
    let is_wrapped = |inner: &Trail| matches!(inner.subject.kind(), Kind::Field(..));
    first.trail.function == function
        && first.trail.inner.as_deref().is_some_and(is_wrapped)
        && again.own.parent().is_some_and(|object| lent.contains(object))
}

/// The function releases this lock too, and that release was matched with another lock of its class.
fn may_be_dropped(scope: &Scope, again: &Acquisition) -> bool {
    let pairings = &scope.analysis.summary(scope.tracer.function(again.at)).pairings;
    pairings.iter().any(|it| it.likeness == Likeness::Class && it.release.subject.spelling() == again.own.spelling())
}

/// Whoever holds an object's lock has a reference of its own, so its put is hardly the last.
fn is_put_by_holder(scope: &Scope, again: &Acquisition) -> bool {
    scope.analysis.contexts.path_to(again.at).iter().any(|at| {
        let (context, event) = (scope.analysis.contexts.get(at.context), scope.tracer.event(*at));
        let EventKind::Call { manner: Manner::Release, args, .. } = &event.kind else { return false };
        let object = args.first().map(|arg| context.bind(arg));
        let mut held = context.view(event).into_iter().flat_map(|view| view.qualifiers.held());
        held.any(|(tracked, _)| {
            Some(tracked.subject.root()) == object.as_ref().map(Term::root) && !tracked.subject.is_closed()
        })
    })
}

/// Whether two different pointers of a program may lead to one lock.
fn may_be_one(scope: &Scope, again: &Acquisition, first: &Tracked) -> bool {
    let targets = |lock| scope.analysis.reader().targets(again.at.context, lock);
    let (held, taken) = (targets(&first.subject), targets(&again.lock));
    !first.subject.is_distinct_from(&again.lock) && held.iter().any(|a| taken.iter().any(|b| a.may_be(b)))
}

/// Signs that two locks of one class belong to one object: a framework hands it over, or both
/// are reached through one pointer field.
fn is_likely_same(scope: &Scope, again: &Acquisition, first: &Tracked) -> bool {
    let env = &scope.analysis.env;
    let is_called_back =
        |at: &At| matches!(scope.tracer.event(*at).kind, EventKind::Call { manner: Manner::Callback, .. });
    let is_handed_over = first.is_inherited() || scope.analysis.contexts.path_to(again.at).iter().any(is_called_back);
    let pointer = |lock: &Term| lock.root().source().and_then(|field| env.class(field));
    is_handed_over || (pointer(&first.trail.subject).is_some() && pointer(&first.trail.subject) == pointer(again.own))
}

/// Signs that two locks of one class belong to different objects.
fn is_other_object(scope: &Scope, again: &Acquisition, first: &Tracked) -> bool {
    let in_one_function = first.trail.function == scope.tracer.function(again.at) && !first.is_inherited();
    let same_line = first.trail.loc == scope.tracer.event(again.at).loc;
    // One is reached from the other, as a parent is from its child.
    let hangs_off = |inner: &Term, outer: &Term| {
        outer
            .parent()
            .is_some_and(|object| inner.root().source().is_some_and(|pointer| pointer.parent() == Some(object)))
    };
    let embeds_otherwise = first.subject.is_embedded_unlike(&again.lock);
    // A loop over a list meets other objects than the one that its caller holds.
    let is_element = |trail_subject: &Term| matches!(trail_subject.root().kind(), Kind::Made(Origin::Merge(..)));
    let owners = [&first.subject, &again.lock].map(|lock| {
        lock.root()
            .source()
            .and_then(|pointer| if let Kind::Field(_, field) = pointer.kind() { Some(*field) } else { None })
    });
    let has_other_owner =
        matches!(owners, [Some(a), Some(b)] if a != b && a.record == b.record) || is_element(again.own);
    in_one_function
        || matches!(again.lock.kind(), Kind::Index(..))
        || same_line
        || first.unsure
        || first.subject.has_unknown()
        || embeds_otherwise
        || scope.analysis.env.is_of_mixed_class(&again.lock)
        || has_other_owner
        || hangs_off(&again.lock, &first.subject)
        || hangs_off(&first.subject, &again.lock)
}

fn report(scope: &Scope, features: LockFeatures, &Candidate { again, at, first }: &Candidate) -> Finding {
    let (tracer, first) = (&scope.tracer, scope.holder(at, first));
    let name = tracer.lock_name(again.at, again.own);
    let last = format!("`{name}` is taken again here");
    let message = format!("`{name}` is taken while it is already held");
    let mut finding = features.finding(Rule::DoubleLock, name.clone(), message, tracer.site_at(scope.asker(at), &last));
    finding.related.push(tracer.origin(first, "taken"));
    let mut trace = tracer.path_holding("the path to the second acquisition".to_owned(), at, first, &last);
    trace.steps.extend((at != again.at).then(|| tracer.site_at(again.at, last)));
    finding.traces.push(trace);
    finding
}
