mod across_modules;
mod graph;
mod nodes;

use crate::analysis::concurrency::parallel::Extent;
use crate::analysis::domain::doubt::{Doubt, Doubts};
use crate::analysis::domain::lock_doubt::LockDoubt;
use crate::ranking::locks::LockFeatures;
use crate::refute::Verdict;
use crate::report::{Confidence, Finding, Rule};
use crate::scope::Scope;
use crate::trace::quoted_list;
use graph::{Graph, Witness};
use nodes::Gate;
use rustc_hash::FxHashSet;

pub const EXPLANATION: &str = r#"Locks are taken in orders that form a cycle.

Each of the threads can then hold one lock and wait for the next, for ever.

```c
void credit(void) { lock(&accounts); lock(&journal);  /* ... */ }
void audit(void)  { lock(&journal);  lock(&accounts); /* ... */ }
```

Choose one order and keep to it, or take the inner lock with a trylock and back off.

A cycle is not reported if a lock that both sides hold, a trylock, two readers or the threads' lifetimes rule it out.
In a module or a library, static locks are told apart by address. Others are grouped by class and nesting level, as
lockdep groups them, which makes their findings less sure.
"#;

const MAX_CYCLE: usize = 4;
/// Steps of the search for cycles.
const MAX_SEARCH: usize = 200_000;

pub(super) fn check(scope: &Scope) -> Vec<Finding> {
    let graph = Graph::new(scope);
    let mut findings = Vec::new();
    let mut reported: FxHashSet<usize> = FxHashSet::default();
    // A pointer stands for several nodes, so the same lines may close several cycles.
    let mut seen = FxHashSet::default();
    let mut budget = MAX_SEARCH;
    let levels = [Confidence::Medium, Confidence::Low]
        .into_iter()
        .filter(|level| *level >= scope.options.confidence.min(Confidence::Medium));
    for (least, length) in levels.flat_map(|least| (1..=MAX_CYCLE).map(move |length| (least, length))) {
        let mut cycles = Vec::new();
        for first in 0..graph.edges.len() {
            graph.extend(&mut vec![first], length, &mut cycles, &mut budget);
        }
        for cycle in cycles {
            // Two threads that both nest locks of one name make a cycle of one edge, taken twice.
            let cycle = if length == 1 { cycle.repeat(2) } else { cycle };
            // A longer cycle through a reported edge most likely has the same cause.
            let known = cycle.iter().filter(|edge| reported.contains(edge)).count();
            if known == cycle.len() || (length > 2 && known > 0) {
                continue;
            }
            let search = Search { scope, graph: &graph, cycle: &cycle, least };
            let Some((features, witnesses)) = search.choose(&mut Vec::new()) else { continue };
            let mut lines: Vec<_> = witnesses
                .iter()
                .map(|it| (it.outer.trail.loc, scope.tracer.event(scope.asker(it.inner.at)).loc))
                .collect();
            lines.sort();
            if seen.insert(lines) && scope.shows(features.confidence()) {
                findings.push(report(scope, features, witnesses));
            }
            reported.extend(cycle);
        }
    }
    findings.extend(across_modules::check(scope));
    findings
}

/// For a witness of each edge of a cycle, such that all can be waiting at once.
struct Search<'g, 's> {
    scope: &'g Scope<'s>,
    graph: &'g Graph<'s>,
    cycle: &'g [usize],
    least: Confidence,
}

impl<'g, 's> Search<'g, 's> {
    fn choose(&self, chosen: &mut Vec<&'g Witness<'s>>) -> Option<(LockFeatures, Vec<&'g Witness<'s>>)> {
        let Some(edge) = self.cycle.get(chosen.len()) else {
            if !blocks(self.scope, chosen[chosen.len() - 1], chosen[0]) {
                return None;
            }
            return Some((self.features(chosen)?, chosen.clone()));
        };
        for witness in &self.graph.edges[*edge].witnesses {
            if witness.features.confidence() >= self.least
                && chosen.iter().all(|earlier| can_coincide(self.scope, earlier, witness))
                && chosen.last().is_none_or(|last| blocks(self.scope, last, witness))
            {
                chosen.push(witness);
                let found = self.choose(chosen);
                chosen.pop();
                if found.is_some() {
                    return found;
                }
            }
        }
        None
    }

    /// `None` if the cycle is not sure enough. The solver is asked last.
    fn features(&self, cycle: &[&Witness]) -> Option<LockFeatures> {
        let (scope, analysis) = (self.scope, self.scope.analysis);
        let mut features = LockFeatures::default();
        for (waiter, holder) in cycle.iter().zip(cycle.iter().cycle().skip(1)) {
            let is_apart = !analysis.env.is_open()
                && parallel(scope, waiter, holder).is_some_and(|doubts| doubts.contains(Doubt::PossibleJoin));
            features = features | waiter.features;
            features.doubt_if(is_apart, LockDoubt::OutsideLifetime);
            features.doubt_if(scope.are_of_unlike_objects(holder.outer, waiter.inner), LockDoubt::UnlikeObjects);
        }
        let mut verdict = Verdict::SURE;
        for witness in cycle {
            if verdict == Verdict::Impossible || (features | verdict).confidence() < self.least {
                return None;
            }
            verdict = verdict.and(scope.refuter.verdict_holding(witness.inner.at, witness.outer));
        }
        let features = features | verdict;
        (verdict != Verdict::Impossible && features.confidence() >= self.least).then_some(features)
    }
}

/// Whether the lock that one waits for can be the one that the other holds.
fn blocks(scope: &Scope, waiter: &Witness, holder: &Witness) -> bool {
    let env = &scope.analysis.env;
    let both_read = waiter.inner.hold.shared && holder.outer_hold.shared;
    let differ = env.is_open() && waiter.inner.lock.is_embedded_unlike(&holder.outer.subject);
    !differ && (!both_read || env.kind(waiter.inner.hold.kind).fair)
}

fn can_coincide(scope: &Scope, a: &Witness, b: &Witness) -> bool {
    let analysis = scope.analysis;
    let exclude = |mine: &[(Gate, bool)], theirs: &[(Gate, bool)]| {
        mine.iter().any(|(gate, shared)| theirs.iter().any(|other| other.0 == *gate && !(other.1 && *shared)))
    };
    if exclude(&a.gates, &b.gates) || exclude(&a.gates, &b.outer_gates) || exclude(&a.outer_gates, &b.gates) {
        return false;
    }
    if analysis.env.is_open() {
        let (first, second) = (scope.tracer.entry(a.inner.at.context), scope.tracer.entry(b.inner.at.context));
        return !(first.is_serial() && first.function == second.function);
    }
    parallel(scope, a, b).is_some()
}

fn parallel(scope: &Scope, a: &Witness, b: &Witness) -> Option<Doubts> {
    let analysis = scope.analysis;
    analysis.may_happen_in_parallel(&analysis.moment(a.inner.at), &analysis.moment(b.inner.at), Extent::Global)
}

fn report(scope: &Scope, features: LockFeatures, mut witnesses: Vec<&Witness>) -> Finding {
    let tracer = &scope.tracer;
    let first = (0..witnesses.len())
        .min_by_key(|index| tracer.site_at(scope.asker(witnesses[*index].inner.at), ""))
        .unwrap_or(0);
    witnesses.rotate_left(first);
    let names: Vec<String> = witnesses.iter().map(|witness| tracer.held_name(witness.outer)).collect();
    let takes = |witness: &Witness| {
        format!(
            "takes `{}` while holding `{}`",
            tracer.lock_name(witness.inner.at, witness.inner.own),
            tracer.held_name(witness.outer)
        )
    };
    let message = match &names[..] {
        [name, other] if name == other => {
            format!("two locks like `{name}` are nested, and two threads may take them in opposite orders")
        }
        [_, _] => format!("{} are taken in opposite orders", quoted_list(&names)),
        _ => format!("{} are taken in a circular order", quoted_list(&names)),
    };
    let mut finding = features.finding(
        Rule::LockOrder,
        names[0].clone(),
        message,
        tracer.site_at(scope.asker(witnesses[0].inner.at), takes(witnesses[0])),
    );
    for (index, witness) in witnesses.iter().enumerate() {
        finding.related.push(tracer.origin(witness.outer, "taken"));
        finding.related.extend((index > 0).then(|| tracer.site_at(scope.asker(witness.inner.at), takes(witness))));
        let title = format!("{} {}", tracer.runner(witness.inner.at), takes(witness));
        finding.traces.push(tracer.path_holding(title, witness.inner.at, witness.outer, takes(witness)));
    }
    for (inner, outer) in witnesses.iter().flat_map(|witness| &witness.repeats) {
        let message = format!(
            "also takes `{}` while holding `{}`",
            tracer.lock_name(inner.at, inner.own),
            tracer.held_name(outer)
        );
        for site in [tracer.origin(outer, "taken"), tracer.site_at(scope.asker(inner.at), message)] {
            finding.add_related(site);
        }
    }
    finding.cycle = names;
    finding
}
