//! `dump sharing`: the contextual effects at each fork, from the relation that decides races.

use super::{list, place, section};
use crate::analysis::concurrency::parallel::{Extent, Moment};
use crate::analysis::context::{At, ThreadId};
use crate::analysis::domain::term::Kind;
use crate::analysis::race::sharing::Sharing;
use crate::analysis::summary::{EventKind, Stage};
use crate::ir::Loc;
use crate::scope::Scope;
use std::collections::{BTreeMap, BTreeSet};

#[derive(Default)]
struct Effect {
    reads: BTreeSet<String>,
    writes: BTreeSet<String>,
}

impl Effect {
    fn add(&mut self, other: &Effect) {
        self.reads.extend(other.reads.iter().cloned());
        self.writes.extend(other.writes.iter().cloned());
    }

    fn rows(&self, label: &str) -> impl Iterator<Item = String> {
        let reads = list(&format!("{label} reads"), self.reads.clone());
        reads.into_iter().chain(list(&format!("{label} writes"), self.writes.clone()))
    }
}

/// Where a task is forked or registered, and by which task.
struct Fork {
    verb: &'static str,
    loc: Loc,
    parent: Option<ThreadId>,
}

pub fn lines(scope: &Scope) -> Vec<String> {
    let analysis = scope.analysis;
    let (effects, mut shared) = (effects(scope), shared(scope));
    let mut lines = Vec::new();
    for task in 0..analysis.contexts.threads.len() as ThreadId {
        let Some(fork) = fork_of(scope, task) else { continue };
        let own: Vec<&Moment> = effects.iter().map(|(moment, ..)| moment).filter(|it| it.task == task).collect();
        let meets =
            |moment| own.iter().any(|it| analysis.may_happen_in_parallel(moment, it, Extent::PerObject).is_some());
        let [mut prior, mut child, mut future] = <[Effect; 3]>::default();
        for (moment, is_private, effect) in &effects {
            if moment.task == task {
                child.add(effect);
            }
            if !is_private && meets(moment) {
                future.add(effect);
            } else if Some(moment.task) == fork.parent {
                prior.add(effect);
            }
        }
        let shared = shared.remove(&task).unwrap_or_default();
        let rows =
            prior.rows("prior").chain(child.rows("child")).chain(future.rows("future")).chain(list("shared", shared));
        let name = scope.tracer.name(analysis.contexts.get(analysis.contexts.threads[task as usize].root).function);
        lines.extend(section(&format!("{} of {name} at {}", fork.verb, place(scope, fork.loc)), rows.collect()));
    }
    lines
}

/// By task: the locations at which the race detector goes on to compare locks.
fn shared(scope: &Scope) -> BTreeMap<ThreadId, BTreeSet<String>> {
    let analysis = scope.analysis;
    let sharing = Sharing::new(analysis);
    let accesses = analysis.accesses(&scope.locks, &sharing);
    let mut shared: BTreeMap<ThreadId, BTreeSet<String>> = BTreeMap::new();
    for groups in sharing.groups(&accesses) {
        for own in groups.iter().map(|group| &group.kind) {
            let mut others = groups.iter().map(|group| &group.kind).filter(|other| own.write || other.write);
            if others.any(|other| sharing.may_meet(own, other).is_some()) {
                shared.entry(own.moment.task).or_default().insert(analysis.region_name(own.region, own.size));
            }
        }
    }
    shared
}

fn fork_of(scope: &Scope, task: ThreadId) -> Option<Fork> {
    let (analysis, contexts) = (scope.analysis, &scope.analysis.contexts);
    if let Some(fork) = contexts.threads[task as usize].forks.first() {
        let parent = Some(contexts.get(fork.context).input.thread);
        return Some(Fork { verb: "fork", loc: scope.tracer.event(*fork).loc, parent });
    }
    let entry = Some(analysis.entry_of(task)).filter(|entry| entry.is_triggered())?;
    let registering = contexts.all.iter().find(|context| Some(context.function) == entry.registrar);
    Some(Fork { verb: "registration", loc: entry.loc, parent: registering.map(|context| context.input.thread) })
}

/// What is accessed at each moment, with the private objects apart.
fn effects(scope: &Scope) -> Vec<(Moment, bool, Effect)> {
    let analysis = scope.analysis;
    let mut moments: Vec<Moment> = Vec::new();
    let mut effects: BTreeMap<(usize, bool), Effect> = BTreeMap::new();
    for (at, event, _) in scope.events() {
        let EventKind::Access(access) = &event.kind else { continue };
        let context = analysis.contexts.get(at.context);
        let is_private = context.stage(scope.tracer.snapshot(at), event, 0, &access.address) == Stage::Private;
        if is_private && matches!(access.address.root().kind(), Kind::Slot(_)) {
            continue;
        }
        let effect = effects.entry((intern(&mut moments, scope, at), is_private)).or_default();
        let names = if access.write { &mut effect.writes } else { &mut effect.reads };
        let places = analysis.reader().places(at.context, &access.address, &context.bind(&access.address));
        names.extend(places.iter().map(|region| analysis.region_name(region, access.size.unwrap_or(1) as i64)));
    }
    effects.into_iter().map(|((moment, is_private), effect)| (moments[moment].clone(), is_private, effect)).collect()
}

fn intern(moments: &mut Vec<Moment>, scope: &Scope, at: At) -> usize {
    let moment = scope.analysis.moment(at);
    moments.iter().rposition(|known| *known == moment).unwrap_or_else(|| {
        moments.push(moment);
        moments.len() - 1
    })
}
