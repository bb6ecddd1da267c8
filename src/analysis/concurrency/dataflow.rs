//! A forward data-flow analysis through the contexts of all threads.
//!
//! Only contexts that have a step, or that lead to one or to a fork, are walked block by block. All others have one
//! state, so the cost is in the code that synchronises; see [`treatment`].

use super::code::Code;
use super::treatment::{self, Callers, Treatment};
use crate::analysis::context::{At, ContextId, Edge, ThreadId};
use crate::analysis::domain::term::{Kind, Point};
use crate::analysis::summary::{Event, EventKind, Manner};
use crate::ir::{BlockId, Exit};
use rustc_hash::{FxHashMap, FxHashSet};
use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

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
    /// By context.
    treatments: Vec<Treatment>,
    callers: Callers,
    /// By context: the starts of the blocks that are to be walked again.
    pending: BTreeMap<ContextId, BTreeSet<Point>>,
    has_new_ends: bool,
    /// By context.
    entries: Vec<Known<P>>,
    walks: FxHashMap<ContextId, Walk<'d, P>>,
    /// By flat context: what its callees were last entered with.
    spread: FxHashMap<ContextId, Rc<P::State>>,
    pub returning: Vec<Option<P::State>>,
    pub ended: Ends<P::State>,
}

/// The state at one point. Most points have that of the one before, and share it.
struct Known<P: Problem> {
    state: Option<Rc<P::State>>,
    growths: usize,
}

/// A context that is walked.
struct Walk<'w, P: Problem> {
    /// By block: the state at its start.
    blocks: Vec<Known<P>>,
    /// Sorted by point.
    stops: Vec<Stop<'w, P>>,
}

/// A point with steps, calls or forks.
struct Stop<'s, P: Problem> {
    point: Point,
    steps: &'s [P::Step],
    calls: Vec<&'s Edge>,
    forks: Vec<&'s Edge>,
    /// It can change the state.
    matters: bool,
    /// What the callees were last entered with.
    entered: Option<Rc<P::State>>,
    after: Known<P>,
}

impl<P: Problem> Known<P> {
    fn none() -> Self {
        Known { state: None, growths: 0 }
    }

    /// True if it has grown.
    fn note(&mut self, state: &Rc<P::State>) -> bool {
        let mut grown = Rc::clone(self.state.as_ref().unwrap_or(state));
        if let Some(known) = &self.state {
            if is_same(known, state) {
                return false;
            }
            P::join(Rc::make_mut(&mut grown), state);
            if grown == *known {
                return false;
            }
        }
        self.growths += 1;
        if self.growths > MAX_GROWTHS {
            P::widen(Rc::make_mut(&mut grown));
        }
        self.state = Some(if is_same(&grown, state) { Rc::clone(state) } else { grown });
        true
    }
}

fn is_same<State: PartialEq>(a: &Rc<State>, b: &Rc<State>) -> bool {
    Rc::ptr_eq(a, b) || a == b
}

impl<'d, P: Problem> Dataflow<'d, P> {
    /// A context that is listed in `steps` is walked, even with none.
    pub fn new(code: Code<'d>, problem: &'d P, steps: &'d Steps<P::Step>) -> Self {
        let callers = treatment::callers(code);
        let treatments = treatment::choose(code, &callers, steps.keys().copied());
        // A flat context's state is widened from the start.
        let entry = |treatment: &Treatment| match treatment {
            Treatment::Flat => Known { state: None, growths: MAX_GROWTHS },
            Treatment::Passive | Treatment::Walked => Known::none(),
        };
        Dataflow {
            code,
            problem,
            steps,
            entries: treatments.iter().map(entry).collect(),
            treatments,
            callers,
            pending: BTreeMap::new(),
            has_new_ends: false,
            walks: FxHashMap::default(),
            spread: FxHashMap::default(),
            returning: vec![None; code.contexts.all.len()],
            ended: vec![None; code.contexts.threads.len()],
        }
    }

    /// Enters a context from outside, and follows all that comes of it.
    pub fn run(&mut self, root: ContextId, state: &P::State) {
        self.start(root, &Rc::new(state.clone()));
        let (mut passive, mut last) = (BTreeSet::new(), root);
        while let Some((id, blocks)) = self.next_after(last) {
            match self.treatments[id as usize] {
                Treatment::Walked => {
                    let mut walk = self.walks.remove(&id).unwrap_or_else(|| self.prepare(id));
                    self.walk(id, &mut walk, blocks);
                    self.walks.insert(id, walk);
                }
                Treatment::Flat => self.cover_callees(id),
                Treatment::Passive => _ = passive.insert(id),
            }
            if self.pending.is_empty() && std::mem::take(&mut self.has_new_ends) {
                for &id in self.steps.keys().filter(|id| self.entries[**id as usize].state.is_some()) {
                    self.pending.insert(id, self.code.flow(id).start.iter().copied().collect());
                }
            }
            last = id;
        }
        // Nothing flows back from these, so they wait until the rest is settled.
        while let Some(id) = passive.pop_first() {
            let state = self.entry(id);
            self.code.contexts.get(id).calls.iter().for_each(|edge| self.start(edge.callee, &state));
            passive.extend(std::mem::take(&mut self.pending).into_keys());
        }
    }

    /// Whether some contexts were not walked for want of budget.
    pub fn is_coarse(&self) -> bool {
        self.treatments.contains(&Treatment::Flat)
    }

    /// By context: the state from each point on at which it changes. Point 0 is the entry.
    pub fn states(&self) -> Vec<BTreeMap<Point, &P::State>> {
        let of_context = |id: ContextId| {
            let mut known = vec![(0, &self.entries[id as usize])];
            if let Some(walk) = self.walks.get(&id) {
                known.extend(self.code.flow(id).start.iter().copied().zip(&walk.blocks));
                known.extend(walk.stops.iter().map(|stop| (stop.point + 1, &stop.after)));
            }
            let mut states: Vec<_> =
                known.iter().filter_map(|(point, it)| Some((*point, it.state.as_ref()?))).collect();
            states.sort_by_key(|(point, _)| *point);
            states.dedup_by(|(_, next), (_, kept)| is_same(next, kept));
            states.into_iter().map(|(point, state)| (point, &**state)).collect()
        };
        self.code.contexts.ids().map(of_context).collect()
    }

    /// Contexts come in sweeps, so that a caller is not walked again after each single callee.
    fn next_after(&mut self, last: ContextId) -> Option<(ContextId, BTreeSet<Point>)> {
        match self.pending.range(last + 1..).next() {
            Some((&id, _)) => self.pending.remove_entry(&id),
            None => self.pending.pop_first(),
        }
    }

    fn start(&mut self, id: ContextId, state: &Rc<P::State>) {
        if self.entries[id as usize].note(state) {
            self.pending.entry(id).or_default();
        }
    }

    fn entry(&self, id: ContextId) -> Rc<P::State> {
        self.entries[id as usize].state.clone().expect("only what has been entered is pending")
    }

    fn is_passive(&self, id: ContextId) -> bool {
        self.treatments[id as usize] == Treatment::Passive
    }

    /// Makes a flat context's one state cover what its callees return with, and enters them with that.
    fn cover_callees(&mut self, id: ContextId) {
        let (calls, summary) = (&self.code.contexts.get(id).calls, self.code.summary(id));
        for edge in calls {
            let state = self.entry(id);
            if let Some(returned) = self.returning[edge.callee as usize].as_ref().filter(|it| **it != *state) {
                let point = summary.events[edge.event as usize].point;
                let resumed = self.problem.resume(point, edge.callee, &state, returned);
                self.entries[id as usize].note(&Rc::new(resumed));
            }
        }
        let state = self.entry(id);
        if self.spread.insert(id, Rc::clone(&state)).is_some_and(|last| Rc::ptr_eq(&last, &state)) {
            return;
        }
        calls.iter().for_each(|edge| self.enter(edge.callee, &state));
        // What a callee returns with may depend on the state before the call.
        self.pending.entry(id).or_default();
        if !summary.outcomes.is_empty() {
            self.return_with(id, &state);
        }
    }

    fn enter(&mut self, callee: ContextId, state: &Rc<P::State>) {
        if self.entries[callee as usize].state.as_ref().is_some_and(|known| is_same(known, state)) {
            return;
        }
        let entered = self.problem.enter(callee, state);
        self.start(callee, &if entered == **state { Rc::clone(state) } else { Rc::new(entered) });
    }

    fn prepare(&self, id: ContextId) -> Walk<'d, P> {
        let mut stops: BTreeMap<Point, Stop<P>> = BTreeMap::new();
        let idle = |point| Stop {
            point,
            steps: &[],
            calls: Vec::new(),
            forks: Vec::new(),
            matters: false,
            entered: None,
            after: Known::none(),
        };
        for (&point, steps) in self.steps.get(&id).into_iter().flatten() {
            stops.insert(point, Stop { steps, matters: !steps.is_empty(), ..idle(point) });
        }
        let mut seen = FxHashSet::default();
        for edge in &self.code.contexts.get(id).calls {
            let Event { point, ref kind, .. } = self.code.summary(id).events[edge.event as usize];
            // Each bundle of paths through a call has an edge of its own.
            if let EventKind::Call { callee, manner, .. } = kind
                && !seen.insert((point, edge.callee, *manner, matches!(callee.kind(), Kind::Function(_))))
            {
                continue;
            }
            let stop = stops.entry(point).or_insert_with(|| idle(point));
            stop.matters |= edge.spawns || !self.is_passive(edge.callee);
            if edge.spawns { stop.forks.push(edge) } else { stop.calls.push(edge) }
        }
        let blocks = self.code.body(id).blocks.iter().map(|_| Known::none()).collect();
        Walk { blocks, stops: stops.into_values().collect() }
    }

    fn walk(&mut self, id: ContextId, walk: &mut Walk<P>, mut blocks: BTreeSet<Point>) {
        let (body, flow, thread) = (self.code.body(id), self.code.flow(id), self.code.thread(id));
        if walk.blocks[0].note(&self.entry(id)) {
            blocks.insert(flow.start[0]);
        }
        // A copy of the state, which an edge that changes nothing leaves for the next.
        let mut spare: Option<P::State> = None;
        'blocks: while let Some(start) = blocks.pop_first() {
            let block = flow.block_at(start);
            let Some(mut state) = walk.blocks[block.index()].state.clone() else { continue };
            let end = start + body.blocks[block.index()].instrs.len() as Point;
            let first = walk.stops.partition_point(|stop| stop.point < start);
            for stop in walk.stops[first..].iter_mut().take_while(|stop| stop.point < end) {
                for step in stop.steps {
                    self.problem.step(id, stop.point, step, Rc::make_mut(&mut state), &self.ended);
                }
                if !self.pass_calls(id, stop, &mut state) {
                    continue 'blocks;
                }
                self.pass_forks(id, &stop.forks, &mut state);
                if stop.matters {
                    stop.after.note(&state);
                }
            }
            match body.blocks[block.index()].exit {
                Exit::Return(_) => self.leave(id, block, &state),
                Exit::Unreachable if self.code.ends_thread(id, block) => self.end(thread, &state),
                _ => {}
            }
            for &next in &flow.successors[block.index()] {
                let mut crossed = spare.take().filter(|it| *it == *state).unwrap_or_else(|| P::State::clone(&state));
                self.problem.cross(id, (block, Some(next)), &mut crossed, &self.ended);
                let crossed = if crossed == *state {
                    spare = Some(crossed);
                    Rc::clone(&state)
                } else {
                    Rc::new(crossed)
                };
                if walk.blocks[next.index()].note(&crossed) {
                    blocks.insert(flow.start[next.index()]);
                }
            }
        }
    }

    fn leave(&mut self, id: ContextId, block: BlockId, state: &P::State) {
        let (mut state, thread) = (state.clone(), self.code.thread(id));
        self.problem.cross(id, (block, None), &mut state, &self.ended);
        self.return_with(id, &state);
        if self.code.contexts.threads[thread as usize].root == id {
            self.end(thread, &state);
        }
    }

    fn return_with(&mut self, id: ContextId, state: &P::State) {
        if grow::<P>(&mut self.returning[id as usize], state) {
            let is_entered = |caller: ContextId| self.entries[caller as usize].state.is_some();
            for &(caller, point) in self.callers[id as usize].iter().filter(|(caller, _)| is_entered(*caller)) {
                let flow = self.code.flow(caller);
                self.pending.entry(caller).or_default().insert(flow.start[flow.block_at(point).index()]);
            }
        }
    }

    fn end(&mut self, thread: ThreadId, state: &P::State) {
        self.has_new_ends |= grow::<P>(&mut self.ended[thread as usize], state);
    }

    /// False if the callee is not known to return.
    fn pass_calls(&mut self, id: ContextId, stop: &mut Stop<P>, state: &mut Rc<P::State>) -> bool {
        if !stop.calls.is_empty() && !stop.entered.replace(Rc::clone(state)).is_some_and(|it| is_same(&it, state)) {
            stop.calls.iter().for_each(|edge| self.enter(edge.callee, state));
        }
        if !stop.matters || stop.calls.is_empty() {
            return true;
        }
        let mut after = None;
        for edge in &stop.calls {
            let returned = self.returning[edge.callee as usize].as_ref();
            if let Some(returned) = returned {
                let resumed = self.problem.resume(stop.point, edge.callee, state, returned);
                match &mut after {
                    Some(after) => P::join(after, &resumed),
                    None => after = Some(resumed),
                }
            }
            let is_certain = match &self.code.summary(id).events[edge.event as usize].kind {
                EventKind::Call { callee, manner: Manner::Plain, .. } => {
                    returned.is_some() || matches!(callee.kind(), Kind::Function(_))
                }
                _ => false,
            };
            if self.is_passive(edge.callee) || !is_certain {
                grow::<P>(&mut after, state);
            }
        }
        let Some(after) = after else { return false };
        if after != **state {
            *state = Rc::new(after);
        }
        true
    }

    fn pass_forks(&mut self, id: ContextId, forks: &[&Edge], state: &mut Rc<P::State>) {
        let Some(first) = forks.first() else { return };
        let children: Vec<ThreadId> = forks.iter().map(|edge| self.code.thread(edge.callee)).collect();
        let start = Rc::new(self.problem.fork(At { context: id, event: first.event }, &children, Rc::make_mut(state)));
        forks.iter().for_each(|edge| self.start(edge.callee, &start));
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
