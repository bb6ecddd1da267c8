//! Finds the signals and hints of a program, and the steps that post them or wait for them.

use super::code::{Code, Place, place_of};
use super::dataflow::Steps;
use super::handles::Handles;
use super::history::Step;
use crate::analysis::alias::regions::{Object, Region};
use crate::analysis::cfg::rounds::Rounds;
use crate::analysis::context::{At, ContextId, ThreadId};
use crate::analysis::domain::term::{Origin, Term};
use crate::analysis::summary::{EventKind, SyncStep};
use crate::ir::BlockId;
use fixedbitset::FixedBitSet;
use rustc_hash::FxHashMap;
use std::collections::BTreeMap;

pub struct Barrier {
    pub threads: FixedBitSet,
    /// It opens only when all of those threads have arrived.
    pub is_for_all: bool,
}

/// A lock that the parent holds when it creates a thread. The child gets it only after the parent has let go.
pub struct Gate {
    pub signal: usize,
    pub lock: Region,
}

#[derive(Default)]
pub struct Signals {
    /// By signal: the one run of a thread that posts it, if there is one.
    pub posters: Vec<Option<ThreadId>>,
    /// Where each signal is posted, other than by a fork or by a thread's end.
    pub posts: Vec<(usize, At)>,
    pub hints: usize,
    pub barriers: Vec<Barrier>,
    pub gates: Vec<Gate>,
    pub steps: Steps<Step>,
    pub edges: FxHashMap<(ContextId, BlockId, BlockId), Vec<Step>>,
    hint_places: FxHashMap<Place, usize>,
}

/// The uses of one semaphore, condition variable or barrier.
#[derive(Default)]
struct Uses {
    /// Each with the object, if that is linear.
    steps: Vec<(At, SyncStep, Option<Region>)>,
    counts: Vec<Option<i64>>,
    is_exposed: bool,
}

impl Signals {
    /// It holds where a path takes the arm that initialises something, though it knows that to be done.
    pub const REDONE: usize = 0;

    pub fn fork_of(thread: ThreadId) -> usize {
        1 + 2 * thread as usize
    }

    pub fn end_of(thread: ThreadId) -> usize {
        2 + 2 * thread as usize
    }

    /// The hint that a thread may have been joined.
    pub fn joined(thread: ThreadId) -> usize {
        thread as usize
    }

    pub fn new(code: Code) -> Signals {
        let threads = &code.contexts.threads;
        let mut signals = Signals { posters: vec![None], hints: threads.len(), ..Signals::default() };
        for (id, thread) in (0..).zip(threads) {
            signals.posters.push(sole_thread(code, thread.forks.iter().copied()));
            signals.posters.push(code.is_single(id).then_some(id));
        }
        signals.add_objects(code);
        signals.add_flags(code);
        signals.add_gates(code);
        signals.add_joins(code);
        signals
    }

    pub(super) fn add_step(&mut self, code: Code, at: At, step: Step) {
        let steps = self.steps.entry(at.context).or_default().entry(code.event(at).point).or_default();
        if !steps.contains(&step) {
            steps.push(step);
        }
    }

    pub(super) fn add_edge(&mut self, id: ContextId, from: BlockId, to: BlockId, step: Step) {
        self.steps.entry(id).or_default();
        self.edges.entry((id, from, to)).or_default().push(step);
    }

    pub(super) fn add_signal(&mut self, poster: Option<ThreadId>) -> usize {
        self.posters.push(poster);
        self.posters.len() - 1
    }

    /// A new signal, if one run of a thread makes all of its posts.
    pub(super) fn add_posts(&mut self, code: Code, posts: &[At]) -> Option<usize> {
        let signal = self.add_signal(Some(sole_thread(code, posts.iter().copied())?));
        for &at in posts {
            self.add_step(code, at, Step::Post(signal));
            self.posts.push((signal, at));
        }
        Some(signal)
    }

    pub(super) fn hint(&mut self, place: Place) -> usize {
        *self.hint_places.entry(place).or_insert_with(|| {
            self.hints += 1;
            self.hints - 1
        })
    }

    /// A step that a library call takes if it succeeds, and if it is about the same object on each path.
    fn add_on_success(&mut self, code: Code, at: At, step: Step) {
        if !code.is_unambiguous(at) {
            return;
        }
        let Some(success) = code.success(at) else { return self.add_step(code, at, step) };
        let result = Term::made(Origin::Result(code.event(at).point));
        for it in code.summary(at.context).observations.iter().filter(|it| it.term == result) {
            if let Some(to) = it.to.filter(|_| it.values.within(&success)) {
                self.add_edge(at.context, it.from, to, step.clone());
            }
        }
    }

    fn add_objects(&mut self, code: Code) {
        let mut objects: BTreeMap<Place, Uses> = BTreeMap::new();
        let mut has_stray_post = false;
        for (at, event, _) in code.events() {
            let EventKind::Synchronise { step, object } = &event.kind else { continue };
            let targets = code.reader.places(at.context, object, &code.contexts.get(at.context).bind(object));
            let is_stray = targets.is_empty() || targets.iter().any(|it| it.object == Object::Outside);
            has_stray_post |= is_stray && matches!(step, SyncStep::Post | SyncStep::Arrive);
            for region in targets.iter() {
                objects.entry(place_of(region)).or_default().steps.push((at, *step, code.linear(at.context, object)));
            }
        }
        if objects.is_empty() {
            return;
        }
        for (at, event, _) in code.events() {
            let (objects_used, count) = match &event.kind {
                EventKind::Initialise { lock, count, .. } => (std::slice::from_ref(lock), Some(count)),
                EventKind::Unknown { args } => (args.as_slice(), None),
                _ => continue,
            };
            for region in
                objects_used.iter().flat_map(|it| code.reader.targets(at.context, it).iter().collect::<Vec<_>>())
            {
                let Some(uses) = objects.get_mut(&place_of(region)) else { continue };
                uses.is_exposed |= count.is_none();
                uses.counts.extend(count.map(|it| code.contexts.get(at.context).bind(it.as_ref()?).as_int()));
            }
        }
        for (place, mut uses) in objects {
            uses.is_exposed |= has_stray_post || uses.counts.is_empty();
            if uses.steps.iter().any(|(_, step, _)| *step == SyncStep::Arrive) {
                self.add_barrier(code, &uses);
            } else if !uses.counts.contains(&Some(1)) || !is_lock(code, &uses) {
                self.add_waits(code, place, &uses);
            }
        }
    }

    fn add_waits(&mut self, code: Code, place: Place, uses: &Uses) {
        let hint = self.hint(place);
        for &(at, step, _) in &uses.steps {
            let waits = matches!(step, SyncStep::Take | SyncStep::Await);
            self.add_step(code, at, if waits { Step::Hear(hint) } else { Step::Give(hint) });
        }
        // A semaphore that starts at zero is taken only after its first post.
        let of = |wanted| uses.steps.iter().filter(move |(_, step, _)| *step == wanted);
        let mut semaphores: Vec<Region> = of(SyncStep::Take).filter_map(|(_, _, region)| *region).collect();
        semaphores.sort();
        semaphores.dedup();
        for semaphore in
            semaphores.into_iter().filter(|_| !uses.is_exposed && uses.counts.iter().all(|it| *it == Some(0)))
        {
            let posts = of(SyncStep::Post).filter(|(_, _, region)| region.is_none_or(|it| it == semaphore));
            let Some(signal) = self.add_posts(code, &posts.map(|(at, ..)| *at).collect::<Vec<_>>()) else { continue };
            for (at, ..) in of(SyncStep::Take).filter(|(_, _, region)| *region == Some(semaphore)) {
                self.add_on_success(code, *at, Step::Await(signal));
            }
        }
    }

    fn add_barrier(&mut self, code: Code, uses: &Uses) {
        let threads: FixedBitSet = uses.steps.iter().map(|(at, ..)| code.thread(at.context) as usize).collect();
        let arrivals: Option<i64> = threads.ones().map(|thread| most_runs(code, thread as ThreadId)).sum();
        let is_one = uses.steps.iter().all(|(_, _, region)| region.is_some() && *region == uses.steps[0].2);
        let is_full = arrivals.is_some() && uses.counts.iter().all(|count| *count >= arrivals);
        for (at, ..) in &uses.steps {
            let EventKind::Synchronise { object, .. } = &code.event(*at).kind else { continue };
            let is_certain = code.is_unambiguous(*at) && code.reader.targets(at.context, object).iter().count() <= 1;
            self.add_step(code, *at, Step::Arrive(self.barriers.len(), is_certain));
        }
        self.barriers.push(Barrier { threads, is_for_all: is_one && is_full && !uses.is_exposed });
    }

    fn add_gates(&mut self, code: Code) {
        let mut gates = Vec::new();
        for child in 0..code.contexts.threads.len() as ThreadId {
            let Some(parent) = self.posters[Signals::fork_of(child)] else { continue };
            for lock in code.locks_at_forks(child) {
                gates.push((parent, child, lock, self.add_signal(None)));
            }
        }
        for (at, event, _) in code.events().filter(|_| !gates.is_empty()) {
            let EventKind::Acquire { lock: taken, .. } = &event.kind else { continue };
            let targets = code.reader.targets(at.context, taken);
            for &(parent, child, lock, signal) in &gates {
                let may_be_it = targets.is_empty() || targets.iter().any(|region| region.may_be(lock));
                if code.thread(at.context) == parent && may_be_it {
                    self.add_step(code, at, Step::PostAfter(Signals::fork_of(child), signal));
                } else if targets.single() == Some(lock) {
                    self.add_on_success(code, at, Step::AwaitAfter(Signals::fork_of(child), signal));
                }
            }
        }
        for (parent, _, lock, signal) in gates {
            self.posters[signal] = Some(parent);
            self.gates.push(Gate { signal, lock });
        }
    }

    /// A parent's own joins are followed with its forks. Here they only pass on what the child has waited for.
    fn add_joins(&mut self, code: Code) {
        let handles = Handles::new(code);
        let mut joins = Vec::new();
        for (at, event, _) in code.events() {
            let EventKind::Join { handle } = &event.kind else { continue };
            let is_foreign = |thread: usize| {
                let mut parents = code.contexts.threads[thread].forks.iter().map(|fork| code.thread(fork.context));
                code.env.is_open() || parents.all(|parent| parent != code.thread(at.context))
            };
            for thread in handles.meant(at.context, handle).into_iter().filter(|thread| is_foreign(*thread)) {
                self.add_step(code, at, Step::Hear(Signals::joined(thread as ThreadId)));
            }
            joins.push((at, handle));
        }
        if self.steps.is_empty() {
            return;
        }
        for (at, handle) in joins {
            for thread in handles.named(at.context, handle) {
                self.add_step(code, at, Step::Join(thread as ThreadId));
            }
            if let Some(thread) = handles.only(at.context, handle).filter(|thread| code.is_single(*thread)) {
                self.add_on_success(code, at, Step::Await(Signals::end_of(thread)));
            }
        }
    }
}

fn sole_thread(code: Code, mut posts: impl Iterator<Item = At>) -> Option<ThreadId> {
    let thread = code.thread(posts.next()?.context);
    (code.is_single(thread) && posts.all(|at| code.thread(at.context) == thread)).then_some(thread)
}

/// Whether each thread that posts a semaphore also takes it.
fn is_lock(code: Code, uses: &Uses) -> bool {
    let threads = |wanted: SyncStep| {
        let steps = uses.steps.iter().filter(|(_, step, _)| *step == wanted);
        steps.map(|(at, ..)| code.thread(at.context) as usize).collect::<FixedBitSet>()
    };
    threads(SyncStep::Post).is_subset(&threads(SyncStep::Take))
}

/// How often a thread is started at most, where that is constant.
fn most_runs(code: Code, thread: ThreadId) -> Option<i64> {
    if code.is_single(thread) {
        return Some(1);
    }
    let [fork] = code.contexts.threads[thread as usize].forks[..] else { return None };
    let (flow, point) = (code.flow(fork.context), code.event(fork).point);
    if code.env.is_open() || !code.schedule.once[fork.context as usize] || flow.loops_around(point).count() != 1 {
        return None;
    }
    let range = Rounds::around(code.body(fork.context), flow, point)?.range()?;
    range.end.checked_sub(range.start)
}
