//! Which threads of a program can run at once.
//!
//! A thread is *running* at the points of its parent that lie between its creation and its join. The
//! parent's accesses there are the future effect of the fork; those before it are the prior effect.

use super::code::Code;
use super::dataflow::{Dataflow, state_at};
use super::forks::{Forks, Live, Reaping};
use crate::analysis::alias::regions::{Object, Reader};
use crate::analysis::cfg::flow::Flow;
use crate::analysis::context::entries::Entry;
use crate::analysis::context::{At, ContextId, Contexts, ThreadId};
use crate::analysis::domain::term::{Point, Term};
use crate::analysis::env::Env;
use crate::analysis::summary::{EventKind, Summary};
use crate::ir::{BlockId, FuncId};
use crate::model::{Phase, Runs};
use fixedbitset::FixedBitSet;
use rustc_hash::FxHashMap;
use std::collections::BTreeMap;
use std::sync::Arc;

/// Threads, their descendants included.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Running {
    pub all: FixedBitSet,
    /// Those that run even if each join that was not followed ends what it may.
    pub unjoined: FixedBitSet,
}

/// What runs from each point of a context on.
type RunningFrom = BTreeMap<Point, Arc<Running>>;

impl Running {
    fn add(&mut self, all: &FixedBitSet, is_unjoined: bool) {
        self.all.union_with(all);
        self.unjoined.grow(all.len());
        if is_unjoined {
            self.unjoined.union_with(all);
        }
    }
}

#[derive(Default)]
pub struct Schedule {
    /// By context: the running threads from each point on.
    running: Vec<RunningFrom>,
    /// By thread: those that can run beside all of it.
    beside: Vec<Running>,
    /// By thread: what it leaves running when it ends.
    left: Vec<Arc<Running>>,
    /// By thread: itself and all that it creates, directly or not.
    pub(super) families: Vec<FixedBitSet>,
    /// Callbacks that run on the thread that dispatches them.
    pub(super) hosted: FixedBitSet,
    /// Threads whose handle unknown code may write.
    pub(super) exposed: FixedBitSet,
    /// By context: it is entered at most once in a run of the program.
    pub(super) once: Vec<bool>,
    pub(super) flows: FxHashMap<FuncId, Flow>,
    reapings: FxHashMap<ContextId, Vec<Reaping>>,
    /// Some contexts were not walked, for want of budget.
    pub(super) is_coarse: bool,
    none: Running,
}

impl Schedule {
    pub fn new(env: &Env, summaries: &[Summary], entries: &[Entry], contexts: &Contexts, reader: Reader) -> Schedule {
        let mut schedule = Schedule::default();
        if env.is_open() && contexts.threads.iter().all(|thread| thread.forks.is_empty()) {
            return schedule;
        }
        for context in &contexts.all {
            env.body(context.function)
                .inspect(|body| _ = schedule.flows.entry(context.function).or_insert_with(|| Flow::new(body)));
        }
        schedule.families = families(contexts);
        schedule.find_single_runs(summaries, contexts);
        schedule.find_hosted(summaries, contexts);
        let code = Code { env, summaries, contexts, reader, schedule: &schedule };
        let forks = Forks::new(code, &schedule.hosted);
        let exposed = (0..contexts.threads.len()).filter(|thread| forks.handles.is_exposed(*thread)).collect();
        let (in_bulk, reapings) = (forks.joined_in_bulk(), forks.reapings());
        let dataflow = follow_forks(code, &forks, entries);
        let ((running, left), is_coarse) = (schedule.with_descendants(&dataflow), dataflow.is_coarse());
        drop(dataflow);
        (schedule.running, schedule.left, schedule.exposed) = (running, left, exposed);
        (schedule.reapings, schedule.is_coarse) = (reapings, is_coarse);
        schedule.find_beside(summaries, contexts, &in_bulk);
        schedule.hold_back_until_main_ends(env, summaries, contexts);
        schedule
    }

    /// Whether the program creates threads, or is whole.
    pub fn is_known(&self) -> bool {
        !self.running.is_empty()
    }

    /// What runs in each context, and what each thread leaves running.
    fn with_descendants(&self, dataflow: &Dataflow<Forks>) -> (Vec<RunningFrom>, Vec<Arc<Running>>) {
        let none = Live::none(self.families.len());
        let mut known: FxHashMap<(FixedBitSet, FixedBitSet), Arc<Running>> = FxHashMap::default();
        let mut with_descendants = |live: &Live| {
            let Live { running, unjoined, .. } = live;
            let make = || {
                let mut all = Running::default();
                running.ones().for_each(|thread| all.add(&self.families[thread], unjoined[thread]));
                Arc::new(all)
            };
            known.entry((running.clone(), unjoined.clone())).or_insert_with(make).clone()
        };
        let mut running = Vec::new();
        for states in dataflow.states() {
            running.push(states.iter().map(|(point, live)| (*point, with_descendants(live))).collect());
        }
        (running, dataflow.ended.iter().map(|live| with_descendants(live.as_ref().unwrap_or(&none))).collect())
    }

    fn find_beside(&mut self, summaries: &[Summary], contexts: &Contexts, in_bulk: &FixedBitSet) {
        self.beside = vec![Running::default(); self.families.len()];
        for (child, thread) in contexts.threads.iter().enumerate().filter(|(child, _)| !self.hosted[*child]) {
            let family = &self.families[child];
            for fork in &thread.forks {
                let mut others = self.running(fork.context, contexts.event(summaries, *fork).point).clone();
                if thread.assumed || thread.runs == Runs::InThread || (in_bulk[child] && others.all.contains(child)) {
                    others.add(family, true);
                }
                for member in family.ones() {
                    self.beside[member].add(&others.all, false);
                    self.beside[member].add(&others.unjoined, true);
                }
                others.all.ones().for_each(|other| self.beside[other].add(family, others.unjoined.contains(other)));
            }
        }
    }

    /// The tasks of a real-time system run beside each other, but not beside the `main` that creates them.
    fn hold_back_until_main_ends(&mut self, env: &Env, summaries: &[Summary], contexts: &Contexts) {
        let waits = |fork: &At| {
            contexts.event(summaries, *fork).via.and_then(|it| env.model_of(it)).is_some_and(|it| it.after_main)
        };
        let mut held_back = FixedBitSet::with_capacity(self.families.len());
        for (thread, family) in contexts.threads.iter().zip(&self.families) {
            if thread.forks.iter().any(waits) {
                held_back.union_with(family);
            }
        }
        if held_back.is_clear() {
            return;
        }
        for (context, states) in contexts.all.iter().zip(&mut self.running) {
            let root = contexts.threads[context.input.thread as usize].root;
            if Some(contexts.get(root).function) == env.main {
                for running in states.values_mut().map(Arc::make_mut) {
                    running.all.difference_with(&held_back);
                    running.unjoined.difference_with(&held_back);
                }
            }
        }
    }

    pub fn running(&self, context: ContextId, point: Point) -> &Running {
        self.running.get(context as usize).and_then(|states| state_at(states, point)).map_or(&self.none, |it| it)
    }

    /// `join(jobs[i].thread); use(jobs[i].result)` meets no other run than the one that it has joined.
    pub(super) fn joined_with(&self, context: ContextId, point: Point, address: &Term, running: &mut Running) {
        for reaping in self.reapings.get(&context).into_iter().flatten().filter(|it| it.point < point) {
            let flow = &self.flows[&reaping.function];
            let follows = || flow.dominates(flow.block_at(reaping.point), flow.block_at(point));
            if address.any(&mut |part| part.spelling() == reaping.key) && follows() {
                running.unjoined.difference_with(&reaping.threads);
            }
        }
    }

    pub(super) fn left_by(&self, thread: ThreadId) -> &Running {
        &self.left[thread as usize]
    }

    /// Whether two points can be reached at once, given each one's thread and the threads running there. The second
    /// answer is for the case that each join that was not followed ends what it may.
    pub(super) fn overlap(&self, a: (ThreadId, &Running), b: (ThreadId, &Running)) -> (bool, bool) {
        let beside = self.beside.get(a.0 as usize).unwrap_or(&self.none);
        let meetings = [(a.1, b.0 as usize), (b.1, a.0 as usize), (beside, b.0 as usize)];
        (
            meetings.iter().any(|(running, thread)| running.all.contains(*thread)),
            meetings.iter().any(|(running, thread)| running.unjoined.contains(*thread)),
        )
    }

    pub fn loops_around(&self, function: FuncId, point: Point) -> impl Iterator<Item = BlockId> {
        self.flows[&function].loops_around(point).map(|(head, _)| head)
    }

    /// Whether an object stands for one object of a run: only then is it a name for a lock.
    pub fn is_linear(&self, contexts: &Contexts, object: Object) -> bool {
        match object {
            Object::Global(_) | Object::Hidden(_) => true,
            Object::Slot(context, _) => self.is_entered_once(context) && !contexts.get(context).lends_instance,
            Object::Heap(context, point) => {
                !contexts.get(context).allocates_for_others && self.runs_once(contexts, context, point)
            }
            _ => false,
        }
    }

    fn is_entered_once(&self, context: ContextId) -> bool {
        self.once.get(context as usize) == Some(&true)
    }

    fn runs_once(&self, contexts: &Contexts, context: ContextId, point: Point) -> bool {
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
            let thread = &contexts.threads[contexts.all[id].input.thread as usize];
            let is_called_back = thread.assumed || !matches!(thread.runs, Runs::Alongside | Runs::AtExit);
            self.once[id] = match callers[..] {
                [] => true,
                [(caller, point)] => !is_called_back && self.runs_once(contexts, caller, point),
                _ => false,
            };
        }
    }

    /// A callback that nothing is seen to dispatch, or that creates threads, is taken for a thread of its own.
    fn find_hosted(&mut self, summaries: &[Summary], contexts: &Contexts) {
        let events = || contexts.all.iter().flat_map(|context| &summaries[context.function.index()].events);
        let is_dispatched = |fork: &At| {
            let EventKind::Register { entry: own, .. } = &contexts.event(summaries, *fork).kind else { return false };
            events().any(|event| matches!(&event.kind, EventKind::Dispatch { entry } if entry == own))
        };
        self.hosted = FixedBitSet::with_capacity(contexts.threads.len());
        for (index, thread) in contexts.threads.iter().enumerate() {
            let is_callback = |member: usize| contexts.threads[member].runs == thread.runs;
            let is_hosted = match thread.runs {
                Runs::AtExit | Runs::AtThreadExit => true,
                Runs::WhenDispatched => {
                    self.families[index].ones().all(is_callback) && thread.forks.iter().all(is_dispatched)
                }
                _ => false,
            };
            self.hosted.set(index, is_hosted);
        }
    }
}

fn follow_forks<'f>(code: Code<'f>, forks: &'f Forks<'f>, entries: &[Entry]) -> Dataflow<'f, Forks<'f>> {
    let mut dataflow = Dataflow::new(code, forks, &forks.steps);
    let none = Live::none(code.schedule.families.len());
    // What constructors start runs beside the later ones, and beside `main`.
    let mut started = none.clone();
    let roots = || entries.iter().zip(code.contexts.roots.iter().copied());
    let is_constructor = |entry: &Entry| !code.env.is_open() && entry.phase == Phase::Setup;
    for (_, root) in roots().filter(|(entry, _)| is_constructor(entry)) {
        dataflow.run(root, &started);
        dataflow.returning[root as usize].as_ref().inspect(|left| started = left.without_conditions());
    }
    for (entry, root) in roots().filter(|(entry, _)| !is_constructor(entry)) {
        dataflow.run(root, if Some(entry.function) == code.env.main { &started } else { &none });
    }
    dataflow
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
