//! Cycles of which the module has one or two steps, and the rest of the kernel the others.

use crate::analysis::domain::lock_doubt::LockDoubt;
use crate::analysis::domain::qualifiers::{Hold, Tracked};
use crate::analysis::domain::term::Term;
use crate::analysis::env::{Class, Env};
use crate::model::{LaterLock, LockUsage};
use crate::ranking::locks::LockFeatures;
use crate::refute::Verdict;
use crate::report::{Finding, Rule};
use crate::scope::{Acquisition, Scope};
use crate::trace::{learned_path, quoted_list};
use std::collections::BTreeMap;

/// The module takes one lock while it holds another.
#[derive(Clone, Copy)]
struct Step<'s> {
    outer: &'s Tracked,
    inner: &'s Acquisition<'s>,
}

pub(super) fn check(scope: &Scope) -> Vec<Finding> {
    let env = &scope.analysis.env;
    if env.model.lock_usage.is_empty() {
        return Vec::new();
    }
    let is_ordered =
        |hold: Hold| env.kind(hold.kind).ordered && env.kind(hold.kind).excludes && hold.subclass == Some(0);
    let mut steps: BTreeMap<Class, BTreeMap<Class, Step>> = BTreeMap::new();
    for inner in scope.acquisitions.iter().filter(|it| is_ordered(it.hold) && !it.hold.tried && !it.view.doubtful) {
        for (outer, _) in inner.view.qualifiers.held().filter(|(outer, hold)| is_ordered(*hold) && !outer.unsure) {
            if let Some((from, to)) = env.class(&outer.subject).zip(env.class(&inner.lock)).filter(|(a, b)| a != b) {
                steps.entry(from).or_default().entry(to).or_insert(Step { outer, inner });
            }
        }
    }
    let step = |from: Class, to: Class| steps.get(&from)?.get(&to).copied();
    let mut candidates = Vec::new();
    for usage in &env.model.lock_usage {
        for later in usage.precedes.iter().filter(|later| !env.defines_any(&later.path)) {
            let (Some(first), Some(last)) = (class(env, &later.class), class(env, &usage.class)) else { continue };
            // A cycle that the module has by itself is reported as such.
            if step(last, first).is_some() {
                continue;
            }
            let mut leaving = steps.get(&first).into_iter().flatten();
            let by_two = || leaving.find_map(|(middle, one)| Some(vec![*one, step(*middle, last)?]));
            let Some(own) = step(first, last).map(|only| vec![only]).or_else(by_two) else { continue };
            let mut features = LockFeatures::from(LockDoubt::OtherModule);
            features.doubt_if(usage.class.contains('.') || later.class.contains('.'), LockDoubt::SameClass);
            features.doubt_if(later.path.len() + own.len() > 3, LockDoubt::OtherObject);
            for Step { outer, inner } in &own {
                features = features | scope.doubts_holding(inner.at, inner.view, outer);
            }
            candidates.push((
                scope.analysis.place_in_module(own[own.len() - 1].inner.at),
                features,
                (own, usage, later),
            ));
        }
    }
    let verdict = |(own, ..): &(Vec<Step>, _, _)| {
        let verdicts = own.iter().map(|step| scope.refuter.verdict_holding(step.inner.at, step.outer));
        verdicts.fold(Verdict::SURE, Verdict::and)
    };
    let kept = scope.one_per_cause_that_runs(candidates, verdict).into_iter();
    kept.map(|(features, (own, usage, later))| report(scope, features, &own, usage, later)).collect()
}

fn class(env: &Env, name: &str) -> Option<Class> {
    env.class(&Term::named(name))
}

fn report(scope: &Scope, features: LockFeatures, own: &[Step], usage: &LockUsage, later: &LaterLock) -> Finding {
    let tracer = &scope.tracer;
    let takes = |step: &Step| {
        format!(
            "takes `{}` while holding `{}`",
            tracer.lock_name(step.inner.at, step.inner.own),
            tracer.held_name(step.outer)
        )
    };
    let last = &own[own.len() - 1];
    let mut names: Vec<String> = own.iter().map(|step| tracer.held_name(step.outer)).collect();
    names.push(usage.class.clone());
    let message = format!("{} are taken in a circular order, which code elsewhere closes", quoted_list(&names));
    let mut finding =
        features.finding(Rule::LockOrder, names[0].clone(), message, tracer.site_at(last.inner.at, takes(last)));
    for step in own {
        finding.add_related(tracer.origin(step.outer, "taken"));
        finding.add_related(tracer.site_at(step.inner.at, takes(step)));
        let title = format!("{} {}", tracer.runner(step.inner.at), takes(step));
        finding.traces.push(tracer.path_holding(title, step.inner.at, step.outer, takes(step)));
    }
    let path = learned_path(&usage.learned_from, &later.path);
    finding.notes.insert(0, format!("`{}` is waited for under `{}` in {path}", later.class, usage.class));
    finding.cycle = names;
    finding
}
