use crate::analysis::alias::regions::Object;
use crate::analysis::context::ContextId;
use crate::analysis::context::entries::Source;
use crate::analysis::domain::qualifiers::{Hold, Tracked};
use crate::analysis::domain::term::{Kind, Term, hash_of};
use crate::analysis::summary::Stage;
use crate::ir::{BinaryOp, Block, Exit, Expr};
use crate::model::Phase;
use crate::report::{Confidence, Finding, Rule};
use crate::scope::{Acquisition, Scope};
use crate::trace::{finding, quoted_list};
use rustc_hash::{FxHashMap, FxHashSet};

pub const EXPLANATION: &str = r#"Locks are taken in orders that form a cycle.

Each of the threads can then hold one lock and wait for the next, for ever.

```c
void credit(void) { lock(&accounts); lock(&journal);  /* ... */ }
void audit(void)  { lock(&journal);  lock(&accounts); /* ... */ }
```

Choose one order and keep to it, or take the inner lock with a trylock and back off.

A cycle is not reported if a common outer lock, a trylock, two readers or the threads' lifetimes rule it out. In the
kernel, locks are grouped by class and nesting level, as lockdep groups them, and findings are `medium` unless every
lock is a global.
"#;

const MAX_CYCLE: usize = 4;
/// Ways of taking one pair of locks that are kept, and steps of the search for cycles.
const MAX_WITNESSES: usize = 12;
const MAX_SEARCH: usize = 200_000;

type Node = u64;

/// A lock about which nothing is known, and which may therefore be any other.
const ANY_LOCK: Node = 0;

struct Witness<'s> {
    inner: &'s Acquisition<'s>,
    outer: &'s Tracked,
    outer_hold: Hold,
    /// Other locks that are held, each with whether it is shared.
    gates: Vec<(u64, bool)>,
    confidence: Confidence,
    /// Other places that take the two in the same way.
    repeats: Vec<(&'s Acquisition<'s>, &'s Tracked)>,
}

/// In the order in which the edges were first seen.
#[derive(Default)]
struct Graph<'s> {
    edges: Vec<(Node, Node, Vec<Witness<'s>>)>,
    places: FxHashMap<(Node, Node), usize>,
    leaving: FxHashMap<Node, Vec<usize>>,
}

pub(super) fn check(scope: &Scope) -> Vec<Finding> {
    let mut graph = Graph::default();
    for inner in scope.acquisitions.iter().filter(|inner| !inner.hold.tried) {
        inner.view.qualifiers.held().for_each(|(outer, hold)| graph.add(scope, inner, outer, hold));
    }
    let mut findings = Vec::new();
    let mut reported: FxHashSet<usize> = FxHashSet::default();
    let mut budget = MAX_SEARCH;
    let levels = [Confidence::Medium, Confidence::Low]
        .into_iter()
        .filter(|level| *level >= scope.options.confidence.min(Confidence::Medium));
    for (least, length) in levels.flat_map(|least| (1..=MAX_CYCLE).map(move |length| (least, length))) {
        for first in 0..graph.edges.len() {
            let mut cycles = Vec::new();
            graph.extend(&mut vec![first], length, &mut cycles, &mut budget);
            for cycle in cycles {
                // Two threads that both nest locks of one name make a cycle of one edge, taken twice.
                let cycle = if length == 1 { cycle.repeat(2) } else { cycle };
                // A longer cycle through a reported edge most likely has the same cause.
                let is_new = if length > 2 {
                    cycle.iter().all(|edge| !reported.contains(edge))
                } else {
                    cycle.iter().any(|edge| !reported.contains(edge))
                };
                if let Some(witnesses) = graph.choose(scope, &cycle, least, &mut Vec::new()).filter(|_| is_new) {
                    reported.extend(cycle);
                    findings.push(report(scope, witnesses, least));
                }
            }
        }
    }
    findings.retain(|finding| finding.confidence >= scope.options.confidence);
    findings
}

/// The nodes that a lock may be, each with how sure that is.
fn nodes(scope: &Scope, context: ContextId, lock: &Term, hold: Hold) -> Vec<(Node, Confidence)> {
    let (analysis, env) = (scope.analysis, &scope.analysis.env);
    if !env.kind(hold.kind).ordered || !env.kind(hold.kind).excludes {
        return Vec::new();
    }
    if env.is_kernel() {
        let confidence = match hold.subclass {
            Some(_) if lock.is_closed() && !matches!(lock.kind(), Kind::Named(name) if name.contains('.')) => {
                Confidence::High
            }
            Some(_) => Confidence::Medium,
            None => Confidence::Low,
        };
        return analysis
            .classes
            .of(env, lock)
            .map(|class| (hash_of((class, hold.subclass)), confidence))
            .into_iter()
            .collect();
    }
    if !scope.locks.excludes(context, lock, hold) {
        return Vec::new();
    }
    let targets = analysis.reader().targets(context, lock);
    let confidence = if scope.locks.linear(context, lock).is_some() {
        Confidence::High
    } else if targets.single().is_some() {
        Confidence::Medium
    } else {
        Confidence::Low
    };
    let known: Vec<_> = targets
        .iter()
        .filter(|region| region.object != Object::Outside)
        .map(|region| (hash_of(region), confidence))
        .collect();
    if known.is_empty() { vec![(ANY_LOCK, Confidence::Low)] } else { known }
}

/// What names a held lock for certain, so that two threads cannot both hold it.
fn gate_names(scope: &Scope, context: ContextId, tracked: &Tracked, hold: Hold) -> Vec<u64> {
    let env = &scope.analysis.env;
    match env.is_kernel() {
        _ if !scope.locks.excludes(context, &tracked.subject, hold) => Vec::new(),
        true => scope.analysis.classes.of(env, &tracked.subject).into_iter().collect(),
        false => scope.locks.identities(context, &tracked.subject).into_iter().map(hash_of).collect(),
    }
}

impl<'s> Graph<'s> {
    fn add(&mut self, scope: &Scope, inner: &'s Acquisition<'s>, outer: &'s Tracked, outer_hold: Hold) {
        let (analysis, context) = (scope.analysis, inner.at.context);
        let entry = scope.tracer.entry(context);
        let is_alone = match analysis.env.is_kernel() {
            true => entry.phase == Phase::Setup && !inner.view.progress.activated,
            false => {
                analysis.is_alone(context, scope.tracer.event(inner.at).point)
                    || (entry.source == Source::Unreached && !analysis.env.is_open())
            }
        };
        if outer.subject.spelling() == inner.lock.spelling() && !inner.lock.has_unknown()
            || (is_alone && !analysis.env.is_kernel())
        {
            return;
        }
        if !analysis.env.is_kernel() && is_ordered_by_test(scope, inner) {
            return;
        }
        // Nobody else can hold the lock of an object that is still being built.
        let snapshot = scope.tracer.snapshot(inner.at);
        let is_unshared = analysis.env.is_open()
            && analysis.contexts.get(context).stage(snapshot, scope.tracer.event(inner.at), 0, inner.own)
                < Stage::Shared;
        let others = inner.view.qualifiers.held().filter(|(tracked, _)| !std::ptr::eq(*tracked, outer));
        let gates: Vec<(u64, bool)> = others
            .flat_map(|(tracked, hold)| {
                gate_names(scope, context, tracked, hold).into_iter().map(move |name| (name, hold.shared))
            })
            .collect();
        let is_guessed =
            (outer.unsure && !outer.trail.on_entry) || (analysis.env.is_kernel() && is_vague(scope, inner, outer));
        let ceiling = if is_alone || is_unshared || is_guessed {
            Confidence::Low
        } else if outer.unsure {
            Confidence::Medium
        } else {
            Confidence::High
        };
        for (from, from_sure) in nodes(scope, context, &outer.subject, outer_hold) {
            for (to, to_sure) in nodes(scope, context, &inner.lock, inner.hold) {
                // One class within itself is `double-lock`'s business in the kernel.
                if from == to && (analysis.env.is_kernel() || from_sure == Confidence::High) {
                    continue;
                }
                let own = if from == to { Confidence::Low } else { from_sure.min(to_sure) };
                let confidence = own.min(ceiling).min(scope.confidence_holding(inner.at, inner.view, outer));
                self.insert(
                    scope,
                    from,
                    to,
                    Witness { inner, outer, outer_hold, gates: gates.clone(), confidence, repeats: Vec::new() },
                );
            }
        }
    }

    fn insert(&mut self, scope: &Scope, from: Node, to: Node, witness: Witness<'s>) {
        let place = *self.places.entry((from, to)).or_insert_with(|| {
            self.leaving.entry(from).or_default().push(self.edges.len());
            self.edges.push((from, to, Vec::new()));
            self.edges.len() - 1
        });
        let outline = |witness: &Witness| {
            let context = witness.inner.at.context;
            let running = (!scope.analysis.env.is_kernel())
                .then(|| scope.analysis.schedule.running(context, scope.tracer.event(witness.inner.at).point));
            let modes = (witness.outer_hold.shared, witness.inner.hold.shared);
            (
                witness.gates.clone(),
                witness.confidence,
                scope.analysis.contexts.get(context).input.thread,
                modes,
                running,
            )
        };
        let witnesses = &mut self.edges[place].2;
        if let Some(known) = witnesses.iter_mut().find(|known| outline(known) == outline(&witness)) {
            let loc = |taken: &Acquisition| scope.tracer.event(taken.at).loc;
            let is_new = known.repeats.iter().all(|(taken, _)| loc(taken) != loc(witness.inner));
            if is_new && loc(known.inner) != loc(witness.inner) && known.repeats.len() < MAX_WITNESSES {
                known.repeats.push((witness.inner, witness.outer));
            }
        } else {
            witnesses.push(witness);
            witnesses.sort_by_key(|witness| (std::cmp::Reverse(witness.confidence), witness.gates.len()));
            witnesses.truncate(MAX_WITNESSES);
        }
    }

    /// Finds the cycles of `length` edges that go on from `path`, whose first edge is their earliest.
    fn extend(&self, path: &mut Vec<usize>, length: usize, cycles: &mut Vec<Vec<usize>>, budget: &mut usize) {
        let (start, end) = (self.edges[path[0]].0, self.edges[path[path.len() - 1]].1);
        if path.len() == length {
            return cycles.extend(
                (start == end || start == ANY_LOCK || end == ANY_LOCK)
                    .then(|| path.clone())
                    .filter(|_| length > 1 || start == end),
            );
        }
        let following: Vec<usize> = match end {
            ANY_LOCK => (0..self.edges.len()).collect(),
            _ => [end, ANY_LOCK].iter().filter_map(|node| self.leaving.get(node)).flatten().copied().collect(),
        };
        for next in following {
            let revisits = path.iter().any(|edge| self.edges[*edge].0 == self.edges[next].0);
            if next > path[0] && !revisits && (length == 2 || *budget > 0) {
                *budget = budget.saturating_sub(1);
                path.push(next);
                self.extend(path, length, cycles, budget);
                path.pop();
            }
        }
    }

    /// A witness for each edge such that all can be waiting at once.
    fn choose<'g>(
        &'g self,
        scope: &Scope,
        cycle: &[usize],
        least: Confidence,
        chosen: &mut Vec<&'g Witness<'s>>,
    ) -> Option<Vec<&'g Witness<'s>>> {
        let blocks = |waiter: &Witness, holder: &Witness| {
            let both_read = waiter.inner.hold.shared && holder.outer_hold.shared;
            let differ = scope.analysis.env.is_kernel()
                && (waiter.inner.lock.is_embedded_unlike(&holder.outer.subject)
                    || (least > Confidence::Low && scope.are_of_unlike_objects(holder.outer, waiter.inner)));
            !differ && (!both_read || scope.analysis.env.kind(waiter.inner.hold.kind).fair)
        };
        let Some(edge) = cycle.get(chosen.len()) else {
            let (first, last) = (chosen[0], chosen[chosen.len() - 1]);
            return blocks(last, first).then(|| chosen.clone());
        };
        for witness in self.edges[*edge].2.iter().filter(|witness| witness.confidence >= least) {
            if chosen.iter().all(|earlier| can_coincide(scope, earlier, witness))
                && chosen.last().is_none_or(|last| blocks(last, witness))
                && (least == Confidence::Low
                    || scope.refuter.verdict_holding(witness.inner.at, witness.outer).may_run())
            {
                chosen.push(witness);
                let found = self.choose(scope, cycle, least, chosen);
                chosen.pop();
                if found.is_some() {
                    return found;
                }
            }
        }
        None
    }
}

/// Signs that the classes say too little about the two locks, or that the function only takes back its caller's.
fn is_vague(scope: &Scope, inner: &Acquisition, outer: &Tracked) -> bool {
    let is_element = |lock: &Term| matches!(lock.kind(), Kind::Index(..));
    // A semaphore is often given back by a completion, so its taker need not hold it.
    let is_unowned = outer.kind().is_some_and(|kind| !scope.analysis.env.kind(kind).owned);
    is_element(&inner.lock) || is_element(&outer.subject) || is_unowned || scope.is_retaken(inner)
}

/// `if (a < b) { lock(a); lock(b); } else { lock(b); lock(a); }` keeps one order at run time.
fn is_ordered_by_test(scope: &Scope, inner: &Acquisition) -> bool {
    let summary = scope.analysis.summary(scope.tracer.function(inner.at));
    let snapshot = |event: &crate::analysis::summary::Event| &summary.snapshots[event.snapshot as usize];
    let env = &scope.analysis.env;
    let peers = snapshot(scope.tracer.event(inner.at)).changes.held().map(|(tracked, _)| &tracked.subject);
    let compares = |block: &Block| matches!(&block.exit, Exit::Branch { condition: Expr::Binary(op, ..), .. } if ![BinaryOp::Eq, BinaryOp::Ne, BinaryOp::And].contains(op));
    let has_comparison =
        || env.body(scope.tracer.function(inner.at)).is_some_and(|body| body.blocks.iter().any(compares));
    has_comparison()
        && peers.filter(|peer| *peer != inner.own && env.class(peer) == env.class(inner.own)).any(|peer| {
            summary.events.iter().any(|event| {
                let takes_peer =
                    matches!(&event.kind, crate::analysis::summary::EventKind::Acquire { lock, .. } if lock == peer);
                takes_peer && snapshot(event).changes.held().any(|(tracked, _)| tracked.subject == *inner.own)
            })
        })
}

fn can_coincide(scope: &Scope, a: &Witness, b: &Witness) -> bool {
    let analysis = scope.analysis;
    if a.gates.iter().any(|x| b.gates.iter().any(|y| x.0 == y.0 && !(x.1 && y.1))) {
        return false;
    }
    if analysis.env.is_kernel() {
        let (first, second) = (scope.tracer.entry(a.inner.at.context), scope.tracer.entry(b.inner.at.context));
        return !(first.is_serial() && first.function == second.function);
    }
    let place = |witness: &Witness| {
        let at = witness.inner.at;
        (
            analysis.contexts.get(at.context).input.thread,
            analysis.schedule.running(at.context, scope.tracer.event(at).point),
        )
    };
    analysis.env.is_open() || analysis.schedule.overlap(place(a), place(b))
}

/// A cycle that is first found among the `low` witnesses stays `low`.
fn report(scope: &Scope, mut witnesses: Vec<&Witness>, level: Confidence) -> Finding {
    let tracer = &scope.tracer;
    let first = (0..witnesses.len()).min_by_key(|index| tracer.site_at(witnesses[*index].inner.at, "")).unwrap_or(0);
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
    let thread = |witness: &Witness| scope.analysis.contexts.get(witness.inner.at.context).input.thread;
    let is_apart = |mine: &&Witness| {
        witnesses.iter().any(|other| scope.analysis.is_outside_lifetime(mine.inner.at, thread(other)))
    };
    let least = witnesses.iter().map(|witness| witness.confidence).min();
    let confidence =
        least.filter(|_| level > Confidence::Low && !witnesses.iter().any(is_apart)).unwrap_or(Confidence::Low);
    let mut finding = finding(
        Rule::LockOrder,
        confidence,
        names[0].clone(),
        message,
        tracer.site_at(witnesses[0].inner.at, takes(witnesses[0])),
    );
    for (index, witness) in witnesses.iter().enumerate() {
        finding.related.push(tracer.origin(witness.outer, "taken"));
        finding.related.extend((index > 0).then(|| tracer.site_at(witness.inner.at, takes(witness))));
        let title = format!("{} {}", tracer.runner(witness.inner.at), takes(witness));
        finding.traces.push(tracer.path_holding(title, witness.inner.at, witness.outer, takes(witness)));
    }
    for (inner, outer) in witnesses.iter().flat_map(|witness| &witness.repeats) {
        let message = format!(
            "also takes `{}` while holding `{}`",
            tracer.lock_name(inner.at, inner.own),
            tracer.held_name(outer)
        );
        for site in [tracer.origin(outer, "taken"), tracer.site_at(inner.at, message)] {
            finding.add_related(site);
        }
    }
    if confidence < Confidence::High {
        finding.notes.push("locks of one class are assumed to be the same on each path".to_owned());
    }
    finding.cycle = names;
    finding
}
