//! A forward data-flow analysis through the contexts of all threads.
//!
//! Only contexts that have a step, or that lead to one or to a fork, are walked block by block. All others have one
//! state, so the cost is in the code that synchronises.

use super::code::Code;
use crate::analysis::context::{At, ContextId, Edge, ThreadId};
use crate::analysis::domain::term::{Kind, Point};
use crate::analysis::summary::{EventKind, Manner};
use crate::ir::{BlockId, Exit};
use rustc_hash::FxHashMap;
use std::collections::{BTreeMap, BTreeSet};

/// A state that has grown this often is widened.
const MAX_GROWTHS: usize = 6;

pub trait Problem {
    type State: Clone + PartialEq;
    type Step;

    /// Makes `known` cover `other` too.
    fn join(known: &mut Self::State, other: &Self::State);

    /// Gives up what changes in many small steps.
    fn widen(_state: &mut Self::State) {}

    /// `ended` has what holds at the end of each thread.
    fn step(&self, id: ContextId, point: Point, step: &Self::Step, state: &mut Self::State, ended: &Ends<Self::State>);

    /// Along an edge, or with `None` out of the function.
    fn cross(
        &self,
        id: ContextId,
        edge: (BlockId, Option<BlockId>),
        state: &mut Self::State,
        ended: &Ends<Self::State>,
    );

    /// Changes the parent's state, and gives the one that the children start with. One of them is created.
    fn fork(&self, at: At, children: &[ThreadId], state: &mut Self::State) -> Self::State;

    /// What a callee starts with.
    fn enter(&self, callee: ContextId, state: &Self::State) -> Self::State;

    /// What holds after the call at `point`.
    fn resume(&self, point: Point, callee: ContextId, before: &Self::State, returned: &Self::State) -> Self::State;
}

pub type Ends<State> = Vec<Option<State>>;

/// By context and point.
pub type Steps<Step> = FxHashMap<ContextId, BTreeMap<Point, Vec<Step>>>;

pub struct Dataflow<'d, P: Problem> {
    code: Code<'d>,
    problem: &'d P,
    steps: &'d Steps<P::Step>,
    walked: Vec<bool>,
    /// By context: its callers, each with the point of the call.
    callers: Vec<Vec<(ContextId, Point)>>,
    /// By context: the starts of the blocks that are to be walked again.
    pending: BTreeMap<ContextId, BTreeSet<Point>>,
    has_new_ends: bool,
    growths: FxHashMap<(ContextId, Point), usize>,
    /// By context: the state from each point on. Point 0 is the entry.
    pub states: Vec<BTreeMap<Point, P::State>>,
    pub returning: Vec<Option<P::State>>,
    pub ended: Ends<P::State>,
}

impl<'d, P: Problem> Dataflow<'d, P> {
    /// A context that is listed in `steps` is walked, even with none.
    pub fn new(code: Code<'d>, problem: &'d P, steps: &'d Steps<P::Step>) -> Self {
        let count = code.contexts.all.len();
        let mut callers = vec![Vec::new(); count];
        let mut rising: Vec<ContextId> = steps.keys().copied().collect();
        rising.extend(code.contexts.threads.iter().map(|thread| thread.root));
        for id in code.contexts.ids() {
            for edge in &code.contexts.get(id).calls {
                if edge.spawns {
                    rising.push(id);
                } else {
                    callers[edge.callee as usize].push((id, code.summary(id).events[edge.event as usize].point));
                }
            }
        }
        let ends = |id: &ContextId| code.flow(*id).order.iter().any(|block| code.ends_thread(*id, *block));
        rising.extend(code.contexts.ids().filter(ends));
        let mut walked = vec![false; count];
        while let Some(id) = rising.pop() {
            if !std::mem::replace(&mut walked[id as usize], true) {
                rising.extend(callers[id as usize].iter().map(|(caller, _)| *caller));
            }
        }
        Dataflow {
            code,
            problem,
            steps,
            walked,
            callers,
            pending: BTreeMap::new(),
            has_new_ends: false,
            growths: FxHashMap::default(),
            states: vec![BTreeMap::new(); count],
            returning: vec![None; count],
            ended: vec![None; code.contexts.threads.len()],
        }
    }

    /// Enters a context from outside, and follows all that comes of it.
    pub fn run(&mut self, root: ContextId, state: &P::State) {
        self.start(root, state);
        let mut passive = BTreeSet::new();
        while let Some((id, blocks)) = self.pending.pop_first() {
            if self.walked[id as usize] {
                self.walk(id, blocks);
            } else {
                passive.insert(id);
            }
            if self.pending.is_empty() && std::mem::take(&mut self.has_new_ends) {
                for &id in self.steps.keys().filter(|id| !self.states[**id as usize].is_empty()) {
                    self.pending.insert(id, self.code.flow(id).start.iter().copied().collect());
                }
            }
        }
        // Nothing flows back from these, so they wait until the rest is settled.
        while let Some(id) = passive.pop_first() {
            let state = self.states[id as usize][&0].clone();
            self.code.contexts.get(id).calls.iter().for_each(|edge| self.start(edge.callee, &state));
            passive.extend(std::mem::take(&mut self.pending).into_keys());
        }
    }

    fn start(&mut self, id: ContextId, state: &P::State) {
        if self.note(id, 0, state) {
            self.pending.entry(id).or_default();
        }
    }

    fn note(&mut self, id: ContextId, point: Point, state: &P::State) -> bool {
        let states = &mut self.states[id as usize];
        let mut known = states.remove(&point);
        let has_grown = grow::<P>(&mut known, state);
        if has_grown && let Some(known) = &mut known {
            let growths = self.growths.entry((id, point)).or_default();
            *growths += 1;
            if *growths > MAX_GROWTHS {
                P::widen(known);
            }
        }
        states.extend(known.map(|known| (point, known)));
        has_grown
    }

    fn walk(&mut self, id: ContextId, mut blocks: BTreeSet<Point>) {
        let (body, flow, thread) = (self.code.body(id), self.code.flow(id), self.code.thread(id));
        let events = &self.code.summary(id).events;
        let mut agenda: BTreeMap<Point, (&[P::Step], Vec<&Edge>)> = BTreeMap::new();
        for (point, steps) in self.steps.get(&id).into_iter().flatten() {
            agenda.entry(*point).or_default().0 = steps;
        }
        for edge in &self.code.contexts.get(id).calls {
            agenda.entry(events[edge.event as usize].point).or_default().1.push(edge);
        }
        let entry = self.states[id as usize][&0].clone();
        if self.note(id, flow.start[0], &entry) {
            blocks.insert(flow.start[0]);
        }
        'blocks: while let Some(start) = blocks.pop_first() {
            let block = flow.block_at(start);
            let Some(mut state) = self.states[id as usize].get(&start).cloned() else { continue };
            let end = start + body.blocks[block.index()].instrs.len() as Point;
            for (&point, (steps, edges)) in agenda.range(start..end) {
                steps.iter().for_each(|step| self.problem.step(id, point, step, &mut state, &self.ended));
                if !self.pass_calls(id, point, edges, &mut state) {
                    continue 'blocks;
                }
                if !steps.is_empty() || edges.iter().any(|edge| edge.spawns || self.walked[edge.callee as usize]) {
                    self.note(id, point + 1, &state);
                }
            }
            match body.blocks[block.index()].exit {
                Exit::Return(_) => self.leave(id, block, &state),
                Exit::Unreachable if self.code.ends_thread(id, block) => self.end(thread, &state),
                _ => {}
            }
            for &next in &flow.successors[block.index()] {
                let mut state = state.clone();
                self.problem.cross(id, (block, Some(next)), &mut state, &self.ended);
                if self.note(id, flow.start[next.index()], &state) {
                    blocks.insert(flow.start[next.index()]);
                }
            }
        }
    }

    fn leave(&mut self, id: ContextId, block: BlockId, state: &P::State) {
        let (mut state, thread) = (state.clone(), self.code.thread(id));
        self.problem.cross(id, (block, None), &mut state, &self.ended);
        if grow::<P>(&mut self.returning[id as usize], &state) {
            for &(caller, point) in self.callers[id as usize].iter().filter(|it| !self.states[it.0 as usize].is_empty())
            {
                let flow = self.code.flow(caller);
                self.pending.entry(caller).or_default().insert(flow.start[flow.block_at(point).index()]);
            }
        }
        if self.code.contexts.threads[thread as usize].root == id {
            self.end(thread, &state);
        }
    }

    fn end(&mut self, thread: ThreadId, state: &P::State) {
        self.has_new_ends |= grow::<P>(&mut self.ended[thread as usize], state);
    }

    /// False if the callee is not known to return.
    fn pass_calls(&mut self, id: ContextId, point: Point, edges: &[&Edge], state: &mut P::State) -> bool {
        let (forks, calls): (Vec<&Edge>, Vec<&Edge>) = edges.iter().partition(|edge| edge.spawns);
        let mut after = calls.is_empty().then(|| state.clone());
        for edge in calls {
            let is_walked = self.walked[edge.callee as usize];
            self.start(edge.callee, &self.problem.enter(edge.callee, state));
            let returned = self.returning[edge.callee as usize].as_ref();
            if let Some(returned) = returned {
                grow::<P>(&mut after, &self.problem.resume(point, edge.callee, state, returned));
            }
            let is_certain = match &self.code.summary(id).events[edge.event as usize].kind {
                EventKind::Call { callee, manner: Manner::Plain, .. } => {
                    returned.is_some() || matches!(callee.kind(), Kind::Function(_))
                }
                _ => false,
            };
            if !is_walked || !is_certain {
                grow::<P>(&mut after, state);
            }
        }
        let Some(after) = after else { return false };
        *state = after;
        if let Some(first) = forks.first() {
            let children: Vec<ThreadId> = forks.iter().map(|edge| self.code.thread(edge.callee)).collect();
            let start = self.problem.fork(At { context: id, event: first.event }, &children, state);
            forks.iter().for_each(|edge| self.start(edge.callee, &start));
        }
        true
    }
}

fn grow<P: Problem>(known: &mut Option<P::State>, state: &P::State) -> bool {
    let Some(known) = known else {
        *known = Some(state.clone());
        return true;
    };
    if known == state {
        return false;
    }
    let before = known.clone();
    P::join(known, state);
    *known != before
}

/// What holds at a point, of states that are listed from each point on.
pub fn state_at<State>(states: &BTreeMap<Point, State>, point: Point) -> Option<&State> {
    states.range(..=point).next_back().map(|(_, state)| state)
}
