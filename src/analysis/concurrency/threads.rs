//! Which threads of a program can run at once.
//!
//! A thread is *running* at the points of its parent that lie between its creation and its join. The
//! parent's accesses there are the future effect of the fork; those before it are the prior effect.

use crate::analysis::alias::regions::{Object, Reader, Regions};
use crate::analysis::cfg::flow::Flow;
use crate::analysis::cfg::rounds::Rounds;
use crate::analysis::context::{At, ContextId, Contexts, ThreadId};
use crate::analysis::domain::term::{Kind, Origin, Point, Term};
use crate::analysis::env::Env;
use crate::analysis::summary::{EventKind, Summary};
use crate::ir::{BlockId, Exit, FuncId};
use fixedbitset::FixedBitSet;
use rustc_hash::FxHashMap;
use std::collections::BTreeMap;
use std::ops::Range;

#[derive(Clone, Debug, Default, PartialEq)]
struct Live {
    running: FixedBitSet,
    /// Running more than once, so that one join does not end it.
    repeated: FixedBitSet,
}

impl Live {
    fn absorb(&mut self, other: &Live) -> bool {
        let changed = !other.running.is_subset(&self.running) || !other.repeated.is_subset(&self.repeated);
        self.running.union_with(&other.running);
        self.repeated.union_with(&other.repeated);
        changed
    }
}

#[derive(Default)]
pub struct Schedule {
    /// By context: the running threads from each point on, their descendants included.
    running: Vec<BTreeMap<Point, FixedBitSet>>,
    /// By thread: those that can run beside all of it.
    beside: Vec<FixedBitSet>,
    /// By context: it is entered at most once in a run of the program.
    once: Vec<bool>,
    /// Joins that are not shown to end a thread, each with the threads that it may mean and their descendants.
    unproven_joins: Vec<(At, FixedBitSet)>,
    flows: FxHashMap<FuncId, Flow>,
}

impl Schedule {
    pub fn new(env: &Env, summaries: &[Summary], contexts: &Contexts, regions: &Regions) -> Schedule {
        if env.is_open() && contexts.threads.iter().all(|thread| thread.forks.is_empty()) {
            return Schedule::default();
        }
        let mut flows = FxHashMap::default();
        for context in &contexts.all {
            env.body(context.function)
                .inspect(|body| _ = flows.entry(context.function).or_insert_with(|| Flow::new(body)));
        }
        let mut solver = Solver::new(env, summaries, contexts, regions.reader(env, summaries, contexts), &flows);
        solver.solve();
        let families = families(contexts);
        let with_descendants = |live: &Live| {
            let mut all = FixedBitSet::with_capacity(families.len());
            live.running.ones().for_each(|thread| all.union_with(&families[thread]));
            all
        };
        let steps = |steps: &BTreeMap<Point, Live>| {
            steps.iter().map(|(point, live)| (*point, with_descendants(live))).collect()
        };
        let running = solver.steps.iter().map(steps).collect();
        let unproven_joins = solver.unproven_joins().iter().map(|(at, live)| (*at, with_descendants(live))).collect();
        let beside = vec![FixedBitSet::with_capacity(families.len()); families.len()];
        let mut schedule = Schedule { running, beside, once: Vec::new(), unproven_joins, flows };
        for (child, thread) in contexts.threads.iter().enumerate() {
            for fork in &thread.forks {
                let mut others = schedule.running(fork.context, contexts.event(summaries, *fork).point).clone();
                others.extend(families[child].ones().filter(|_| thread.assumed));
                families[child].ones().for_each(|member| schedule.beside[member].union_with(&others));
                others.ones().for_each(|other| schedule.beside[other].union_with(&families[child]));
            }
        }
        schedule.find_single_runs(summaries, contexts);
        schedule
    }

    pub fn running(&self, context: ContextId, point: Point) -> &FixedBitSet {
        static NONE: FixedBitSet = FixedBitSet::new();
        let latest = self.running.get(context as usize).and_then(|steps| steps.range(..=point).next_back());
        latest.map_or(&NONE, |(_, running)| running)
    }

    /// Whether two points can be reached at once, given each one's thread and the threads running there.
    pub fn overlap(&self, a: (ThreadId, &FixedBitSet), b: (ThreadId, &FixedBitSet)) -> bool {
        let are_beside = self.beside.get(a.0 as usize).is_some_and(|others| others.contains(b.0 as usize));
        a.1.contains(b.0 as usize) || b.1.contains(a.0 as usize) || are_beside
    }

    /// The joins that may end a thread, though none certainly does.
    pub fn possible_joins(&self, thread: ThreadId) -> impl Iterator<Item = At> {
        self.unproven_joins.iter().filter(move |(_, threads)| threads.contains(thread as usize)).map(|(at, _)| *at)
    }

    pub fn loops_around(&self, function: FuncId, point: Point) -> impl Iterator<Item = BlockId> {
        self.flows[&function].loops_around(point).map(|(head, _)| head)
    }

    /// Whether an object stands for one object of a run: only then is it a name for a lock.
    pub fn is_linear(&self, contexts: &Contexts, object: Object) -> bool {
        match object {
            Object::Global(_) | Object::Hidden(_) => true,
            Object::Slot(context, _) => self.is_entered_once(context),
            Object::Heap(context, point) => {
                !contexts.get(context).allocates_for_others && self.runs_once(contexts, context, point)
            }
            _ => false,
        }
    }

    fn is_entered_once(&self, context: ContextId) -> bool {
        self.once.get(context as usize) == Some(&true)
    }

    pub fn runs_once(&self, contexts: &Contexts, context: ContextId, point: Point) -> bool {
        self.is_entered_once(context) && self.loops_around(contexts.get(context).function, point).next().is_none()
    }

    fn find_single_runs(&mut self, summaries: &[Summary], contexts: &Contexts) {
        let mut callers: Vec<Vec<(ContextId, Point)>> = vec![Vec::new(); contexts.all.len()];
        for id in contexts.ids() {
            for edge in &contexts.get(id).calls {
                callers[edge.callee as usize]
                    .push((id, contexts.event(summaries, At { context: id, event: edge.event }).point));
            }
        }
        self.once = vec![false; contexts.all.len()];
        // A context comes after the one that first reached it.
        for (id, mut callers) in callers.into_iter().enumerate() {
            callers.dedup();
            let assumed = contexts.threads[contexts.all[id].input.thread as usize].assumed;
            self.once[id] = match callers[..] {
                [] => true,
                [(caller, point)] => !assumed && self.runs_once(contexts, caller, point),
                _ => false,
            };
        }
    }
}

/// By thread: itself and all that it creates, directly or not.
fn families(contexts: &Contexts) -> Vec<FixedBitSet> {
    let count = contexts.threads.len();
    let mut families = vec![FixedBitSet::with_capacity(count); count];
    for member in 0..count {
        let mut pending = vec![member];
        while let Some(thread) = pending.pop() {
            if !families[thread].put(member) {
                pending.extend(
                    contexts.threads[thread].forks.iter().map(|fork| contexts.get(fork.context).input.thread as usize),
                );
            }
        }
    }
    families
}

struct Solver<'s> {
    env: &'s Env<'s>,
    summaries: &'s [Summary],
    contexts: &'s Contexts,
    reader: Reader<'s>,
    flows: &'s FxHashMap<FuncId, Flow>,
    /// By context: it creates or joins a thread, itself or in a callee.
    active: Vec<bool>,
    steps: Vec<BTreeMap<Point, Live>>,
    /// By context: what runs when it returns.
    returning: Vec<Live>,
    /// By thread: what it leaves running when it ends.
    left: Vec<Live>,
    changed: bool,
}

impl<'s> Solver<'s> {
    fn new(
        env: &'s Env,
        summaries: &'s [Summary],
        contexts: &'s Contexts,
        reader: Reader<'s>,
        flows: &'s FxHashMap<FuncId, Flow>,
    ) -> Self {
        let joins =
            |id| contexts.events(summaries, id).any(|(_, event, _)| matches!(event.kind, EventKind::Join { .. }));
        let mut active: Vec<bool> = contexts.ids().map(joins).collect();
        let mut changed = true;
        while std::mem::take(&mut changed) {
            for (id, context) in contexts.all.iter().enumerate().rev() {
                if !active[id] && context.calls.iter().any(|edge| edge.spawns || active[edge.callee as usize]) {
                    (active[id], changed) = (true, true);
                }
            }
        }
        let threads = FixedBitSet::with_capacity(contexts.threads.len());
        let none = Live { running: threads.clone(), repeated: threads };
        let steps = vec![BTreeMap::from([(0, none.clone())]); contexts.all.len()];
        let (returning, left) = (vec![none.clone(); contexts.all.len()], vec![none; contexts.threads.len()]);
        Solver { env, summaries, contexts, reader, flows, active, steps, returning, left, changed: true }
    }

    fn solve(&mut self) {
        while std::mem::take(&mut self.changed) {
            for id in self.contexts.ids() {
                let live = self.steps[id as usize][&0].clone();
                if self.active[id as usize] {
                    self.run_body(id, live);
                } else {
                    self.contexts.get(id).calls.iter().for_each(|edge| self.note(edge.callee, 0, &live));
                }
            }
        }
    }

    /// The threads that each join may mean, and that still count as running when their creator ends.
    fn unproven_joins(&self) -> Vec<(At, Live)> {
        let mut unproven = Vec::new();
        let mut left = Live::default();
        self.left.iter().for_each(|live| _ = left.absorb(live));
        for (at, event, _) in self.contexts.ids().flat_map(|id| self.contexts.events(self.summaries, id)) {
            if let EventKind::Join { handle } = &event.kind {
                let candidates = self.candidates(at.context, handle, &left);
                // A handle that leads to no thread may be any thread's.
                let targets = self.reader.targets(at.context, handle);
                let is_unknown = !targets.iter().any(|region| matches!(region.object, Object::Thread(_)));
                // Within one function the handles are followed well, so there a thread is left running for a reason.
                let function = |at: &At| self.contexts.get(at.context).function;
                let is_distant = |thread: &usize| {
                    self.contexts.threads[*thread].forks.iter().all(|fork| function(fork) != function(&at))
                };
                let meant = left.running.ones().filter(|thread| is_unknown || candidates.contains(thread));
                unproven.push((at, Live { running: meant.filter(is_distant).collect(), ..Live::default() }));
            }
        }
        unproven
    }

    fn note(&mut self, context: ContextId, point: Point, live: &Live) {
        let steps = &mut self.steps[context as usize];
        self.changed |= steps.get_mut(&point).is_none_or(|known| known.absorb(live));
        steps.entry(point).or_insert_with(|| live.clone());
    }

    fn run_body(&mut self, id: ContextId, entry: Live) {
        let context = self.contexts.get(id);
        let (Some(body), flow) = (self.env.body(context.function), &self.flows[&context.function]) else { return };
        let events = &self.summaries[context.function.index()].events;
        let mut by_point: BTreeMap<Point, (Vec<&crate::analysis::context::Edge>, Option<&Term>)> = BTreeMap::new();
        context
            .calls
            .iter()
            .for_each(|edge| by_point.entry(events[edge.event as usize].point).or_default().0.push(edge));
        for (_, event, _) in self.contexts.events(self.summaries, id) {
            if let EventKind::Join { handle } = &event.kind {
                by_point.entry(event.point).or_default().1 = Some(handle);
            }
        }
        self.note(id, flow.start[0], &entry);
        for &block in &flow.order {
            let start = flow.start[block.index()];
            let Some(mut live) = self.steps[id as usize].get(&start).cloned() else { continue };
            for (&point, (edges, join)) in
                by_point.range(start..start + body.blocks[block.index()].instrs.len() as Point)
            {
                self.pass_calls(edges, &mut live);
                join.inspect(|handle| self.join_one(id, handle, &mut live));
                self.note(id, point + 1, &live);
            }
            if flow.successors[block.index()].is_empty() {
                self.changed |= self.left[context.input.thread as usize].absorb(&live)
                    && self.contexts.threads[context.input.thread as usize].root == id;
            }
            if matches!(body.blocks[block.index()].exit, Exit::Return(_)) {
                self.changed |= self.returning[id as usize].absorb(&live);
            }
            for &next in &flow.successors[block.index()] {
                let mut live = live.clone();
                for (&point, handle) in by_point.iter().filter_map(|(point, (_, join))| Some((point, (*join)?))) {
                    let ends_here = |(head, found): &(BlockId, &crate::analysis::cfg::flow::Loop)| {
                        *head == block && !found.blocks.contains(next.index())
                    };
                    if flow.loops_around(point).next().is_some_and(|innermost| ends_here(&innermost)) {
                        self.join_all(id, point, handle, &mut live);
                    }
                }
                self.note(id, flow.start[next.index()], &live);
            }
        }
    }

    fn pass_calls(&mut self, edges: &[&crate::analysis::context::Edge], live: &mut Live) {
        let before = live.clone();
        if edges.iter().all(|edge| !edge.spawns && self.active[edge.callee as usize]) && !edges.is_empty() {
            live.running.clear();
            live.repeated.clear();
        }
        for edge in edges {
            if edge.spawns {
                let child = self.contexts.get(edge.callee).input.thread as usize;
                live.repeated.set(child, before.running[child]);
                live.running.insert(child);
            } else {
                self.note(edge.callee, 0, &before);
                live.absorb(&self.returning[edge.callee as usize]);
            }
        }
    }

    fn candidates(&self, id: ContextId, handle: &Term, live: &Live) -> Vec<usize> {
        let as_thread = |object| if let Object::Thread(thread) = object { Some(thread as usize) } else { None };
        let targets = self.reader.targets(id, handle);
        targets.iter().filter_map(|region| as_thread(region.object)).filter(|thread| live.running[*thread]).collect()
    }

    fn handle_of(&self, thread: usize) -> Option<(At, &'s Term)> {
        let fork = *self.contexts.threads[thread].forks.first()?;
        if let EventKind::Fork { handle, .. } = &self.contexts.event(self.summaries, fork).kind {
            Some((fork, handle.as_ref()?))
        } else {
            None
        }
    }

    fn end(&self, thread: usize, live: &mut Live) {
        live.running.set(thread, false);
        live.repeated.set(thread, false);
        live.absorb(&self.left[thread]);
    }

    fn join_one(&self, id: ContextId, handle: &Term, live: &mut Live) {
        let place = handle.source().map(|address| self.reader.targets(id, address));
        let stored_at =
            |thread: &usize| self.handle_of(*thread).map(|(fork, address)| self.reader.targets(fork.context, address));
        let is_elsewhere = |thread: &usize| {
            let pair = place
                .as_ref()
                .and_then(|place| place.single())
                .zip(stored_at(thread).and_then(|stored| stored.single()));
            pair.is_some_and(|(place, stored)| {
                (place.object, place.offset) == (stored.object, stored.offset) && !place.may_be(stored)
            })
        };
        let mut candidates = self.candidates(id, handle, live);
        candidates.retain(|thread| !is_elsewhere(thread));
        // One creation with several possible start routines is still one thread.
        let creation = |thread: &usize| self.contexts.threads[*thread].forks.first();
        if candidates.iter().all(|thread| creation(thread) == creation(&candidates[0]) && !live.repeated[*thread]) {
            candidates.into_iter().for_each(|thread| self.end(thread, live));
        }
    }

    /// A loop that joins in every round is taken to join all of an array, unless its bounds say otherwise.
    fn join_all(&self, id: ContextId, point: Point, handle: &Term, live: &mut Live) {
        let function = self.contexts.get(id).function;
        let (Some(body), flow) = (self.env.body(function), &self.flows[&function]) else { return };
        let varies = handle.any(&mut |part| matches!(part.kind(), Kind::Made(Origin::Merge(..))));
        let Some(joining) = Rounds::around(body, flow, point).filter(|rounds| varies && rounds.is_complete) else {
            return;
        };
        // Earlier joins of the function may have covered the rest of the array.
        let others = self.contexts.events(self.summaries, id).filter_map(|(_, event, _)| match &event.kind {
            EventKind::Join { handle: other } if event.point <= point && other.anchor() == handle.anchor() => {
                let rounds = Rounds::around(body, flow, event.point);
                rounds.as_ref().is_none_or(|rounds| rounds.is_complete).then_some(())?;
                let start = rounds.as_ref().map_or(flow.block_at(event.point), |rounds| rounds.head);
                flow.dominates(start, joining.head).then_some(())?;
                elements(rounds.as_ref(), other.source()?)
            }
            _ => None,
        });
        let joined: Vec<Range<i64>> = others.collect();
        let is_counted = handle.source().is_some_and(|address| elements(Some(&joining), address).is_some());
        for thread in self.candidates(id, handle, live) {
            let Some((fork, address)) = self.handle_of(thread) else { continue };
            let creator = self.contexts.get(fork.context).function;
            let (its_flow, at) = (&self.flows[&creator], self.contexts.event(self.summaries, fork).point);
            let creating = self.env.body(creator).and_then(|body| Rounds::around(body, its_flow, at));
            let covers = |created: Range<i64>| {
                let mut edges = [created.start].into_iter().chain(joined.iter().map(|range| range.end));
                edges.all(|next| !created.contains(&next) || joined.iter().any(|range| range.contains(&next)))
            };
            let is_covered = elements(creating.as_ref(), address).filter(|_| is_counted).is_none_or(covers);
            let is_refilled = its_flow.loops_around(at).skip(1).any(|(head, _)| {
                let counts_rows = address
                    .any(&mut |part| matches!(part.kind(), Kind::Made(Origin::Merge(block, _)) if *block == head));
                let joins_each_time = creator == function && flow.loops_around(point).any(|(outer, _)| outer == head);
                !counts_rows && !joins_each_time
            });
            let is_cut_short =
                creator == function && creating.is_some_and(|creating| joining.stops_before(&creating, body, flow));
            if is_covered && !is_refilled && !is_cut_short {
                self.end(thread, live);
            }
        }
    }
}

/// The indices that an address takes, in a loop with constant bounds or outside any.
fn elements(rounds: Option<&Rounds>, address: &Term) -> Option<Range<i64>> {
    let index = address
        .ancestors()
        .find_map(|step| if let Kind::Index(_, index, _) = step.kind() { Some(index) } else { None })?;
    match index.split_constant() {
        (None, index) => Some(index..index + 1),
        (Some(_), by) => rounds?.range().map(|range| range.start + by..range.end + by),
    }
}
