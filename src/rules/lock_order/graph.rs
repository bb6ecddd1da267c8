//! The graph of which lock is taken under which, and its cycles.

use super::nodes::{Gate, Node, Nodes};
use crate::analysis::context::entries::Source;
use crate::analysis::domain::lock_doubt::{LockDoubt, LockDoubts};
use crate::analysis::domain::qualifiers::{Hold, Tracked};
use crate::analysis::summary::{Event, EventKind, Stage};
use crate::ir::{BinaryOp, Block, Exit, Expr};
use crate::model::Phase;
use crate::ranking::locks::LockFeatures;
use crate::scope::{Acquisition, Scope};
use rustc_hash::FxHashMap;

/// Ways of taking one pair of locks that are kept.
const MAX_WITNESSES: usize = 12;

/// One way in which a lock is taken under another.
#[derive(Clone)]
pub struct Witness<'s> {
    pub inner: &'s Acquisition<'s>,
    pub outer: &'s Tracked,
    pub outer_hold: Hold,
    /// Other locks that are held, each with whether it is shared.
    pub gates: Vec<(Gate, bool)>,
    /// The outer lock, if every thread means the same by it.
    pub outer_gates: Vec<(Gate, bool)>,
    pub features: LockFeatures,
    /// Other places that take the two in the same way.
    pub repeats: Vec<(&'s Acquisition<'s>, &'s Tracked)>,
}

pub struct Edge<'s> {
    from: Node,
    to: Node,
    /// The likeliest first.
    pub witnesses: Vec<Witness<'s>>,
}

#[derive(Default)]
pub struct Graph<'s> {
    /// In the order in which they were first seen.
    pub edges: Vec<Edge<'s>>,
    places: FxHashMap<(Node, Node), usize>,
    leaving: FxHashMap<Node, Vec<usize>>,
}

impl<'s> Graph<'s> {
    pub fn new(scope: &'s Scope<'s>) -> Graph<'s> {
        let (mut graph, nodes) = (Graph::default(), Nodes::new(scope));
        for inner in scope.acquisitions.iter().filter(|inner| !inner.hold.tried) {
            for (outer, hold) in inner.view.qualifiers.held() {
                graph.add(scope, &nodes, inner, outer, hold);
            }
        }
        graph
    }

    fn add(&mut self, scope: &Scope, nodes: &Nodes, inner: &'s Acquisition<'s>, outer: &'s Tracked, outer_hold: Hold) {
        let (env, context) = (&scope.analysis.env, inner.at.context);
        let (sources, outer_doubts) = nodes.of(context, &outer.subject, outer_hold);
        let is_same = outer.subject.spelling() == inner.lock.spelling() && !inner.lock.has_unknown();
        if sources.is_empty() || is_same || runs_alone(scope, inner) || is_ordered_by_test(scope, inner) {
            return;
        }
        let (targets, inner_doubts) = nodes.of(context, &inner.lock, inner.hold);
        if targets.is_empty() {
            return;
        }
        let features = LockFeatures::from(outer_doubts | inner_doubts | doubts(scope, inner, outer));
        let mut witness =
            Witness { inner, outer, outer_hold, gates: vec![], outer_gates: vec![], features, repeats: vec![] };
        for (held, hold) in inner.view.qualifiers.held() {
            let gates = nodes.gates(context, &held.subject, hold).into_iter().map(|gate| (gate, hold.shared));
            if !std::ptr::eq(held, outer) {
                witness.gates.extend(gates);
            } else if outer_doubts == LockDoubts::NONE {
                witness.outer_gates.extend(gates);
            }
        }
        for from in &sources {
            for to in &targets {
                // One lock within itself is `double-lock`'s business, and so is one class where levels are declared.
                let is_one = outer_doubts == LockDoubts::NONE || matches!(from, Node::Static(_));
                if from != to || !(is_one || env.conventions().lock_classes) {
                    let mut witness = witness.clone();
                    witness.features.doubt_if(from == to, LockDoubt::SeveralOfClass);
                    self.insert(scope, from, to, witness);
                }
            }
        }
    }

    fn insert(&mut self, scope: &Scope, from: &Node, to: &Node, witness: Witness<'s>) {
        let analysis = scope.analysis;
        let place = *self.places.entry((from.clone(), to.clone())).or_insert_with(|| {
            self.leaving.entry(from.clone()).or_default().push(self.edges.len());
            self.edges.push(Edge { from: from.clone(), to: to.clone(), witnesses: Vec::new() });
            self.edges.len() - 1
        });
        let outline = |witness: &Witness| {
            let at = witness.inner.at;
            let moment = (!analysis.env.is_open()).then(|| analysis.moment(at));
            let modes = (witness.outer_hold.shared, witness.inner.hold.shared);
            (witness.features, analysis.contexts.get(at.context).input.thread, modes, moment)
        };
        let witnesses = &mut self.edges[place].witnesses;
        let is_alike = |known: &&mut Witness| known.gates == witness.gates && outline(known) == outline(&witness);
        if let Some(known) = witnesses.iter_mut().find(is_alike) {
            let loc = |taken: &Acquisition| scope.tracer.event(scope.asker(taken.at)).loc;
            let is_new = known.repeats.iter().all(|(taken, _)| loc(taken) != loc(witness.inner));
            if is_new && loc(known.inner) != loc(witness.inner) && known.repeats.len() < MAX_WITNESSES {
                known.repeats.push((witness.inner, witness.outer));
            }
        } else {
            witnesses.push(witness);
            witnesses.sort_by_cached_key(|witness| (witness.features.rank(), witness.gates.len()));
            witnesses.truncate(MAX_WITNESSES);
        }
    }

    /// Finds the cycles of `length` edges that go on from `path`, whose first edge is their earliest.
    pub fn extend(&self, path: &mut Vec<usize>, length: usize, cycles: &mut Vec<Vec<usize>>, budget: &mut usize) {
        let (start, end) = (&self.edges[path[0]].from, &self.edges[path[path.len() - 1]].to);
        if path.len() == length {
            if start == end || (length > 1 && (*start == Node::Any || *end == Node::Any)) {
                cycles.push(path.clone());
            }
            return;
        }
        let following: Vec<usize> = match end {
            Node::Any => (0..self.edges.len()).collect(),
            _ => [end, &Node::Any].iter().filter_map(|node| self.leaving.get(node)).flatten().copied().collect(),
        };
        for next in following {
            let revisits = path.iter().any(|edge| self.edges[*edge].from == self.edges[next].from);
            if next > path[0] && !revisits && (length == 2 || *budget > 0) {
                *budget = budget.saturating_sub(1);
                path.push(next);
                self.extend(path, length, cycles, budget);
                path.pop();
            }
        }
    }
}

/// Whether a closed program has no other thread at an acquisition, or never gets there.
fn runs_alone(scope: &Scope, taken: &Acquisition) -> bool {
    let (analysis, context) = (scope.analysis, taken.at.context);
    !analysis.env.is_open()
        && (analysis.is_alone(context, scope.tracer.event(taken.at).point)
            || scope.tracer.entry(context).source == Source::Unreached)
}

fn doubts(scope: &Scope, inner: &Acquisition, outer: &Tracked) -> LockDoubts {
    let (env, tracer) = (&scope.analysis.env, &scope.tracer);
    let mut doubts = scope.doubts_holding(inner.at, inner.view, outer);
    if env.is_open() {
        let context = scope.analysis.contexts.get(inner.at.context);
        let stage = context.stage(tracer.snapshot(inner.at), tracer.event(inner.at), 0, inner.own);
        let is_setup = tracer.entry(inner.at.context).phase == Phase::Setup && !inner.view.progress.activated;
        doubts.insert_if(is_setup, LockDoubt::SettingUp);
        doubts.insert_if(stage < Stage::Shared, LockDoubt::Unshared);
        doubts.insert_if(outer.kind().is_some_and(|kind| !env.kind(kind).owned), LockDoubt::Semaphore);
    }
    doubts.insert_if(env.conventions().trusted_callees && scope.is_retaken(inner), LockDoubt::Retaken);
    doubts
}

/// `if (a < b) { lock(a); lock(b); } else { lock(b); lock(a); }` keeps one order at run time.
fn is_ordered_by_test(scope: &Scope, inner: &Acquisition) -> bool {
    let (env, function) = (&scope.analysis.env, scope.tracer.function(inner.at));
    let summary = scope.analysis.summary(function);
    let held_at = |event: &Event| summary.snapshots[event.snapshot as usize].changes.held().map(|it| &it.0.subject);
    let is_also_inner = |peer| {
        summary.events.iter().any(|event| {
            matches!(&event.kind, EventKind::Acquire { lock, .. } if lock == peer)
                && held_at(event).any(|held| held == inner.own)
        })
    };
    let compares = |block: &Block| match &block.exit {
        Exit::Branch { condition: Expr::Binary(op, ..), .. } => {
            ![BinaryOp::Eq, BinaryOp::Ne, BinaryOp::And].contains(op)
        }
        _ => false,
    };
    let held = held_at(scope.tracer.event(inner.at));
    held.filter(|peer| *peer != inner.own && env.class(peer) == env.class(inner.own)).any(is_also_inner)
        && env.body(function).is_some_and(|body| body.blocks.iter().any(compares))
}
