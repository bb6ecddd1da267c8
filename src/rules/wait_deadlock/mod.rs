mod awaited;
mod for_itself;

use crate::analysis::context::entries::Entry;
use crate::analysis::context::{At, ContextId, View};
use crate::analysis::domain::lock_doubt::{LockDoubt, LockDoubts};
use crate::analysis::domain::qualifiers::Tracked;
use crate::analysis::env::Class;
use crate::analysis::env::Env;
use crate::analysis::summary::EventKind;
use crate::model::Phase;
use crate::ranking::locks::LockFeatures;
use crate::report::{Finding, Rule, Trace};
use crate::scope::{Acquisition, Scope};
use awaited::Awaited;
use rustc_hash::FxHashMap;
use std::collections::VecDeque;

pub const EXPLANATION: &str = r#"Code waits for a handler to finish while holding a lock that the handler takes.

If the handler has started and is waiting for the lock, neither goes on. Waiting means flushing or cancelling work,
deleting a timer synchronously, `free_irq`, `kthread_stop`, or removing sysfs, hwmon or debugfs files.

```c
static void poll_work(struct work_struct *w) { mutex_lock(&dev->lock); /* ... */ }

mutex_lock(&dev->lock);
cancel_work_sync(&dev->work);   /* waits for poll_work */
mutex_unlock(&dev->lock);
```

Wait before taking the lock or after releasing it, or have the handler use a trylock.

A wait is for the handlers of its own object: the work that is put on that queue, the handler of that interrupt, the
files of that device. It also lasts for ever inside a read section of the SRCU that it synchronises, and in a hard
interrupt that has interrupted the timer that it deletes.
"#;

/// The locks that a handler takes, each with the calls that lead there.
type Taken<'s> = FxHashMap<Class, (&'s Acquisition<'s>, Vec<At>)>;

struct Candidate<'s> {
    wait: At,
    held: &'s Tracked,
    handler: &'s Entry<'s>,
    taken: (&'s Acquisition<'s>, Vec<At>),
}

pub(super) fn check(scope: &Scope) -> Vec<Finding> {
    let (analysis, env) = (scope.analysis, &scope.analysis.env);
    let mut by_context: FxHashMap<ContextId, Vec<&Acquisition>> = FxHashMap::default();
    scope
        .acquisitions
        .iter()
        .filter(|taken| !taken.hold.tried)
        .for_each(|taken| by_context.entry(taken.at.context).or_default().push(taken));
    let mut reach: FxHashMap<usize, Taken> = FxHashMap::default();
    let mut candidates = Vec::new();
    let mut matcher = None;
    for (wait, event, view) in scope.events() {
        let EventKind::Wait { entry: name, object, .. } = &event.kind else { continue };
        let held: Vec<_> = view.qualifiers.held().filter(|(_, hold)| env.kind(hold.kind).excludes).collect();
        let object = object.as_ref().map(|object| analysis.contexts.get(wait.context).bind(object));
        if held.is_empty() {
            continue;
        }
        let matcher = matcher.get_or_insert_with(|| Awaited::new(scope));
        for (index, awaited) in matcher.by(wait, name, object.as_ref()) {
            let handler = &analysis.entries[index];
            let takes =
                reach.entry(index).or_insert_with(|| locks_taken(scope, analysis.contexts.roots[index], &by_context));
            for (tracked, hold) in &held {
                let taken = analysis.classes.of(env, &tracked.subject).and_then(|class| takes.get(&class));
                let Some(taken) = taken.filter(|(taken, _)| {
                    let both_read = hold.shared && taken.hold.shared;
                    !both_read && !taken.lock.is_distinct_from(&tracked.subject)
                }) else {
                    continue;
                };
                // The wait names no file: a handler hardly removes its own, and one that dispatches serves many.
                let is_itself = handler.function == scope.tracer.entry(wait.context).function;
                let is_for_any = object.is_none() && awaited != LockDoubts::NONE;
                let is_vague = is_for_any && (is_itself || scope.indirect_calls(&taken.1) > 0);
                let is_unshared = object.is_some() && is_of_new_object(scope, wait);
                let mut features = LockFeatures::from(awaited | doubts(scope, wait, view, tracked, &taken.1));
                features.doubt_if(is_for_any && !handler.is_serial(), LockDoubt::AnyFile);
                features.doubt_if(is_vague, LockDoubt::OtherHandler);
                features.doubt_if(is_unshared, LockDoubt::Unshared);
                features.doubt_if(scope.are_of_unlike_objects(tracked, taken.0), LockDoubt::UnlikeObjects);
                let cause = (analysis.place_in_module(wait), env.class(&tracked.subject));
                candidates.push((cause, features, Candidate { wait, held: tracked, handler, taken: taken.clone() }));
            }
        }
    }
    scope
        .one_per_cause_that_runs(candidates, |it| {
            scope.refuter.verdict_holding(it.wait, it.held).and(scope.refuter.verdict_along(&it.taken.1))
        })
        .into_iter()
        .map(|(features, candidate)| report(scope, features, &candidate))
        .chain(for_itself::among_readers(scope))
        .chain(for_itself::in_interrupt(scope))
        .collect()
}

/// The handler of an object that is still being built has not run.
fn is_of_new_object(scope: &Scope, wait: At) -> bool {
    let EventKind::Wait { object: Some(object), .. } = &scope.tracer.event(wait).kind else { return false };
    let context = scope.analysis.contexts.get(wait.context);
    scope.tracer.entry(wait.context).phase != Phase::Teardown && context.is_private(scope.tracer.snapshot(wait), object)
}

fn doubts(scope: &Scope, wait: At, view: &View, held: &Tracked, chain: &[At]) -> LockDoubts {
    let mut doubts = scope.doubts_holding(wait, view, held);
    doubts.insert_if(scope.indirect_calls(chain) == 1, LockDoubt::GuessedCall);
    doubts.insert_if(scope.indirect_calls(chain) > 1, LockDoubt::GuessedCalls);
    doubts.insert_if(held.kind() == Some(Env::CONDITIONAL), LockDoubt::GuessedHold);
    doubts.insert_if(held.hold().is_some_and(|hold| hold.subclass.is_none()), LockDoubt::AnyNesting);
    doubts
}

fn locks_taken<'s>(
    scope: &Scope,
    root: ContextId,
    by_context: &FxHashMap<ContextId, Vec<&'s Acquisition<'s>>>,
) -> Taken<'s> {
    let analysis = scope.analysis;
    let mut callers: FxHashMap<ContextId, Option<At>> = FxHashMap::from_iter([(root, None)]);
    let mut pending = VecDeque::from([root]);
    let mut taken = Taken::default();
    while let Some(id) = pending.pop_front() {
        let is_sure = |acquisition: &&&Acquisition| !acquisition.view.doubtful && !scope.is_retaken(acquisition);
        for acquisition in by_context.get(&id).into_iter().flatten().filter(is_sure) {
            let Some(class) = analysis.classes.of(&analysis.env, &acquisition.lock) else { continue };
            taken.entry(class).or_insert_with(|| {
                let mut chain: Vec<At> =
                    std::iter::successors(Some(acquisition.at), |at| callers[&at.context]).collect();
                chain.reverse();
                (*acquisition, chain)
            });
        }
        for edge in &analysis.contexts.get(id).calls {
            callers.entry(edge.callee).or_insert_with(|| {
                pending.push_back(edge.callee);
                Some(At { context: id, event: edge.event })
            });
        }
    }
    taken
}

fn report(scope: &Scope, features: LockFeatures, candidate: &Candidate) -> Finding {
    let tracer = &scope.tracer;
    let Candidate { wait, held, handler, taken: (taken, chain) } = candidate;
    let (name, handler_name) = (tracer.held_name(held), tracer.name(handler.function));
    let waiter = tracer.event(*wait).via.map_or("this call", |via| tracer.name(via));
    let waits = format!("`{waiter}` waits for `{handler_name}`");
    let message = format!("{waits} while holding `{name}`, which `{handler_name}` takes");
    let mut finding = features.finding(Rule::WaitDeadlock, name.clone(), message, tracer.site_at(*wait, &waits));
    let mut steps = vec![tracer.entry_site(handler)];
    steps.extend(tracer.calls(chain, format!("waits for `{}`", tracer.lock_name(taken.at, taken.own))));
    finding.related.push(tracer.origin(held, "taken"));
    finding.related.extend(steps.last().cloned());
    finding.traces.push(tracer.path_holding("the waiter".to_owned(), *wait, held, waits));
    finding.traces.push(Trace { title: "the handler".to_owned(), steps });
    finding.cycle = vec![name, handler_name.to_owned()];
    finding
}
