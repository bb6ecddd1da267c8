//! The code whose behaviour a change alters, each piece with its distance from the change.

use super::graph::{Graph, Id, Node};
use super::outline::names::Name;
use super::outline::{Action, Definition, Effect};
use rustc_hash::FxHashSet;
use std::collections::BTreeMap;

/// How little something has to do with the change. A call adds one.
pub type Distance = u32;

/// What a changed function did before and still does, under the same locks. The paths to it may be others.
const UNCHANGED_EFFECT: Distance = 4;
/// A function that is now called in another way, or whose callee leaves it with other locks.
const NEIGHBOUR: Distance = 2;
const MAX_DISTANCE: Distance = 12;
/// No budget holds more for one changed function.
const MAX_VISITS: usize = 600;

/// A function, as it is come to from the change.
#[derive(Clone, Copy)]
pub struct Visit {
    pub function: Id,
    pub distance: Distance,
    /// The place of the visit that it is come to from.
    pub from: Option<usize>,
    /// What holds the pointer that the step goes through.
    pub holder: Option<Id>,
    /// The step to it is none that both revisions have, so it needs its own way from an entry.
    pub needs_way: bool,
}

/// An effect that is new, is gone, or may run under other locks.
pub struct Touch<'o> {
    /// A place among the visits.
    pub visit: usize,
    pub effect: &'o Effect,
    pub held: &'o [Name],
    pub distance: Distance,
}

pub struct Reach<'o> {
    pub visits: Vec<Visit>,
    /// The nearest first.
    pub touches: Vec<Touch<'o>>,
}

/// The first of its kind costs nothing, and each doubling of their number a little more.
pub fn for_rank(rank: usize) -> Distance {
    2 * (rank + 1).ilog2()
}

impl<'o> Reach<'o> {
    /// The changed functions, and what they call.
    pub fn below(graph: &Graph<'o>, changed: &[Id]) -> Reach<'o> {
        let mut pending: BTreeMap<Distance, Vec<Visit>> = BTreeMap::new();
        for visit in starts(graph, changed) {
            pending.entry(visit.distance).or_default().push(visit);
        }
        let mut reach = Reach { visits: Vec::new(), touches: Vec::new() };
        let mut seen = FxHashSet::default();
        while let Some((_, visits)) = pending.pop_first() {
            for visit in visits {
                if reach.visits.len() >= MAX_VISITS * changed.len() || !seen.insert(visit.function) {
                    continue;
                }
                let (node, place) = (&graph.nodes[visit.function], reach.visits.len());
                let is_changed_throughout = !node.is_changed() || calls_other_wrappers(graph, node);
                for (effect, held) in node.effects() {
                    let is_changed = is_changed_throughout || differs(node, effect, held);
                    let distance = visit.distance + if is_changed { 0 } else { UNCHANGED_EFFECT };
                    reach.touches.push(Touch { visit: place, effect, held, distance });
                    let choices = graph.targets(effect).count();
                    let distance = distance + 1 + for_rank(choices.saturating_sub(1));
                    for (function, holder) in graph.targets(effect).filter(|_| distance <= MAX_DISTANCE) {
                        let needs_way = node.is_one_sided(effect);
                        let callee = Visit { function, distance, from: Some(place), holder, needs_way };
                        pending.entry(distance).or_default().push(callee);
                    }
                }
                reach.visits.push(visit);
            }
        }
        reach.touches.sort_by_key(|touch| touch.distance);
        reach
    }
}

/// The changed definitions, the functions that they hook anew, and the callers that they leave with other locks.
fn starts(graph: &Graph, changed: &[Id]) -> Vec<Visit> {
    let start = |function, distance| Visit { function, distance, from: None, holder: None, needs_way: true };
    let mut starts: Vec<Visit> = changed.iter().map(|&id| start(id, 0)).collect();
    for node in changed.iter().map(|&id| &graph.nodes[id]) {
        // The other members of a table may say how its functions are called.
        let is_table = node.latest().size == 0;
        for hook in node.versions().flat_map(|it| &it.hooks) {
            let is_in_both = [node.before, node.now].iter().all(|it| it.is_some_and(|it| it.hooks.contains(hook)));
            if !is_in_both || is_table {
                let distance = if is_in_both { UNCHANGED_EFFECT } else { 0 };
                starts.extend(graph.id(hook.function).map(|function| start(function, distance)));
            }
        }
        if let (Some(before), Some(now)) = (node.before, node.now)
            && (&before.keeps, &before.releases) != (&now.keeps, &now.releases)
        {
            let callers = node.callers.iter().enumerate();
            starts.extend(callers.map(|(rank, call)| start(call.caller, NEIGHBOUR + for_rank(rank))));
        }
    }
    starts
}

/// Whether the revisions have it on a different number of lines.
fn differs(node: &Node, effect: &Effect, held: &[Name]) -> bool {
    let lines = |version: Option<&Definition>| {
        let version = version?;
        let start = version.effects.partition_point(|it| (it.action, it.subject) < (effect.action, effect.subject));
        let alike = version.effects[start..].iter();
        let mut alike = alike.take_while(|it| (it.action, it.subject) == (effect.action, effect.subject));
        Some(alike.find(|it| version.held_at(it) == held)?.lines)
    };
    lines(node.before) != lines(node.now)
}

/// Then its locksets, which lack the locks of other units' wrappers, do not tell what has changed.
pub fn calls_other_wrappers(graph: &Graph, node: &Node) -> bool {
    node.effects().any(|(effect, held)| {
        let is_wrapper = |id: Id| graph.nodes[id].is_wrapper && graph.nodes[id].unit != node.unit;
        effect.action == Action::Call && graph.id(effect.subject).is_some_and(is_wrapper) && differs(node, effect, held)
    })
}

/// The functions that lead to the `goals`, the nearest first. Each visit is come to from its callee.
pub fn above(graph: &Graph, goals: impl IntoIterator<Item = Id>, most: usize) -> Vec<Visit> {
    let goal = |function| Visit { function, distance: 0, from: None, holder: None, needs_way: false };
    let mut visits: Vec<Visit> = goals.into_iter().map(goal).collect();
    let mut seen: FxHashSet<Id> = visits.iter().map(|visit| visit.function).collect();
    // A call through a slot is a guess, so it is followed only when no direct call is left.
    let (mut next_direct, mut next_guessed) = (0, 0);
    while next_guessed < visits.len() && visits.len() < most {
        let is_direct = next_direct < visits.len();
        let next = if is_direct { &mut next_direct } else { &mut next_guessed };
        let (place, callee) = (*next, visits[*next]);
        *next += 1;
        for (call, holder) in graph.calls_of(callee.function).filter(|(_, holder)| holder.is_none() == is_direct) {
            if seen.insert(call.caller) {
                let distance = callee.distance + if is_direct { 1 } else { 1 + NEIGHBOUR };
                visits.push(Visit { function: call.caller, distance, from: Some(place), holder, needs_way: false });
            }
        }
    }
    visits
}
