//! The order that waits, barriers and a parent's locks put on two moments.

use super::code::{Code, Marks};
use super::dataflow::{Dataflow, state_at};
use super::history::{Histories, History, Step};
use super::parallel::Moment;
use super::publication::Publication;
use super::repetition::Repetition;
use super::signals::{Barrier, Gate, Signals};
use crate::analysis::Analysis;
use crate::analysis::alias::regions::Region;
use crate::analysis::context::{At, ContextId, ThreadId};
use crate::analysis::domain::doubt::{Doubt, Doubts};
use crate::analysis::domain::term::{Point, Term};
use crate::analysis::summary::EventKind;
use crate::ir::FuncId;
use fixedbitset::FixedBitSet;
use rustc_hash::FxHashMap;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Standing {
    history: Option<Arc<History>>,
    /// Hints that it may give later.
    ahead: FixedBitSet,
    /// Of the locks that are held at forks, those that it holds.
    locks: Vec<Region>,
}

#[derive(Default)]
pub struct Order {
    histories: Vec<BTreeMap<Point, Arc<History>>>,
    /// By thread.
    last: Vec<Option<Arc<History>>>,
    posters: Vec<Option<ThreadId>>,
    barriers: Vec<Barrier>,
    gates: Vec<Gate>,
    giving: Marks,
    /// By context: the hints that its callers may give once it has returned.
    given_later: Vec<FixedBitSet>,
    /// By thread: the locks that an ancestor holds for as long as it runs, each with that ancestor.
    covers: FxHashMap<ThreadId, Vec<(Region, ThreadId)>>,
    /// The locks of gates and covers.
    locks: Vec<Region>,
    /// By thread.
    routines: Vec<FuncId>,
    /// By thread: the hints that it gives outside of all loops, and nowhere else.
    milestones: FxHashMap<ThreadId, FixedBitSet>,
    publication: Publication,
    repetition: Repetition,
    /// Some contexts were not walked, for want of budget.
    is_coarse: bool,
}

impl Analysis<'_> {
    pub(super) fn code(&self) -> Code<'_> {
        let (env, summaries, contexts) = (&self.env, &self.summaries, &self.contexts);
        Code { env, summaries, contexts, reader: self.reader(), schedule: &self.schedule }
    }

    /// Whether an event is about an object that its thread has made, and seems not to have published yet.
    pub fn is_unpublished(&self, at: At, address: &Term) -> bool {
        let event = self.code().event(at);
        self.order().publication.is_ahead(at.context, event.point, address) && !event.published.contains(0)
    }

    /// Whether each run of a thread seems to be given an object of its own.
    pub fn has_own_argument(&self, thread: ThreadId) -> bool {
        self.order().repetition.has_own_argument(thread)
    }

    /// Whether forks, joins or waits were followed with less precision, for want of budget.
    pub fn has_coarse_order(&self) -> bool {
        self.schedule.is_coarse || self.order.get().is_some_and(|order| order.is_coarse)
    }

    pub(super) fn order(&self) -> &Order {
        self.order.get_or_init(|| if self.schedule.is_known() { Order::new(self.code()) } else { Order::default() })
    }
}

impl Order {
    fn new(code: Code) -> Order {
        let threads = &code.contexts.threads;
        let mut order =
            Order { routines: threads.iter().map(|it| code.function(it.root)).collect(), ..Order::default() };
        if threads.iter().all(|thread| thread.forks.is_empty()) {
            return order;
        }
        (order.publication, order.repetition) = (Publication::new(code), Repetition::new(code));
        order.find_covers(code);
        let signals = Signals::new(code);
        if !signals.steps.is_empty() {
            order.follow(code, &signals);
        }
        order.locks.extend(signals.gates.iter().map(|gate| gate.lock));
        Order { posters: signals.posters, barriers: signals.barriers, gates: signals.gates, ..order }
    }

    fn follow(&mut self, code: Code, signals: &Signals) {
        let histories = Histories::new(code, signals);
        let mut dataflow = Dataflow::new(code, &histories, &signals.steps);
        let mut start = histories.start();
        // A library's earlier calls may have signalled anything.
        start.unanswered.set_range(.., code.env.is_open());
        code.contexts.roots.iter().for_each(|root| dataflow.run(*root, &start));

        // A wait is also one for all that every post has waited for.
        let mut implied: FxHashMap<usize, FixedBitSet> = FxHashMap::default();
        for (thread, last) in (0..).zip(&dataflow.ended) {
            implied.extend(last.as_ref().map(|last| (Signals::end_of(thread), last.awaited.clone())));
        }
        let states = dataflow.states();
        for (signal, at) in &signals.posts {
            let history = state_at(&states[at.context as usize], code.event(*at).point).copied().unwrap_or(&start);
            implied.entry(*signal).or_insert_with(|| history.awaited.clone()).intersect_with(&history.awaited);
        }
        let mut known: FxHashMap<&History, Arc<History>> = FxHashMap::default();
        let mut closed = |history| known.entry(history).or_insert_with(|| Arc::new(close(history, &implied))).clone();
        for states in states {
            self.histories.push(states.into_iter().map(|(point, history)| (point, closed(history))).collect());
        }
        self.last = dataflow.ended.iter().map(|last| last.as_ref().map(&mut closed)).collect();
        self.is_coarse = dataflow.is_coarse();
        self.giving = histories.giving.clone();
        self.find_given_later(code);
        self.find_milestones(code, signals);
    }

    fn find_milestones(&mut self, code: Code, signals: &Signals) {
        let mut repeated = Vec::new();
        for (&id, points) in &signals.steps {
            let calls = code.contexts.get(id).caller.map(|call| code.contexts.path_to(call)).unwrap_or_default();
            let is_in_loop = |id: ContextId, point: Point| code.flow(id).loops_around(point).next().is_some();
            let is_called_in_loop = calls.iter().any(|call| is_in_loop(call.context, code.event(*call).point));
            for (point, step) in points.iter().flat_map(|(point, steps)| steps.iter().map(move |step| (*point, step))) {
                let Step::Give(hint) = *step else { continue };
                self.milestones.entry(code.thread(id)).or_default().grow_and_insert(hint);
                repeated.extend((is_called_in_loop || is_in_loop(id, point)).then_some((code.thread(id), hint)));
            }
        }
        for (thread, hint) in repeated {
            self.milestones.entry(thread).or_default().remove(hint);
        }
    }

    fn find_given_later(&mut self, code: Code) {
        self.given_later = vec![FixedBitSet::new(); code.contexts.all.len()];
        let calls = |id: ContextId| code.contexts.get(id).calls.iter().filter(|edge| !edge.spawns);
        let mut pending = BTreeSet::new();
        for &id in self.giving.keys() {
            let mut by_point = FxHashMap::default();
            for edge in calls(id) {
                let point = code.summary(id).events[edge.event as usize].point;
                let ahead = by_point.entry(point).or_insert_with(|| self.ahead(code, id, point));
                self.given_later[edge.callee as usize].union_with(ahead);
                pending.insert(edge.callee);
            }
        }
        while let Some(id) = pending.pop_first() {
            let later = self.given_later[id as usize].clone();
            for edge in calls(id) {
                if !later.is_subset(&self.given_later[edge.callee as usize]) {
                    self.given_later[edge.callee as usize].union_with(&later);
                    pending.insert(edge.callee);
                }
            }
        }
    }

    fn ahead(&self, code: Code, id: ContextId, point: Point) -> FixedBitSet {
        let mut ahead = self.given_later.get(id as usize).cloned().unwrap_or_default();
        let Some(marks) = self.giving.get(&id) else { return ahead };
        let flow = code.flow(id);
        let outermost = flow.loops_around(point).last();
        for (at, hints) in marks {
            if *at > point || outermost.is_some_and(|(_, it)| it.blocks[flow.block_at(*at).index()]) {
                ahead.union_with(hints);
            }
        }
        ahead
    }

    /// Finds the locks that a parent holds from a fork until the child and all of its descendants have ended.
    fn find_covers(&mut self, code: Code) {
        let (threads, families) = (&code.contexts.threads, &code.schedule.families);
        let mut covers = Vec::new();
        for (child, thread) in threads.iter().enumerate().filter(|(_, thread)| !thread.forks.is_empty()) {
            let (family, parent) = (&families[child], code.thread(thread.forks[0].context));
            let is_within = |member: usize| {
                let mut parents = threads[member].forks.iter().map(|fork| code.thread(fork.context));
                parents.all(|it| if member == child { it == parent } else { family[it as usize] })
            };
            let outlives = !code.schedule.left_by(parent).all.is_disjoint(family);
            if !outlives && !family[parent as usize] && family.ones().all(is_within) {
                covers.extend(code.locks_at_forks(child as ThreadId).into_iter().map(|lock| (family, lock, parent)));
            }
        }
        // A parent that lets go of the lock and then idles for ever has no event that shows it.
        let mut joined = FixedBitSet::new();
        for (at, event, _) in code.events() {
            if covers.is_empty() {
                return;
            }
            let running = &code.schedule.running(at.context, event.point).all;
            if matches!(event.kind, EventKind::Join { .. }) {
                joined.union_with(running);
            }
            covers.retain(|(family, lock, parent)| {
                *parent != code.thread(at.context) || running.is_disjoint(family) || code.locks_at(at).contains(lock)
            });
        }
        for (family, lock, parent) in covers.into_iter().filter(|(family, ..)| family.is_subset(&joined)) {
            family.ones().for_each(|member| self.covers.entry(member as ThreadId).or_default().push((lock, parent)));
            self.locks.push(lock);
        }
    }

    pub(super) fn standing(&self, code: Code, at: At) -> Standing {
        let mut locks = if self.locks.is_empty() { Vec::new() } else { code.locks_at(at) };
        locks.retain(|lock| self.locks.contains(lock));
        let Some(states) = self.histories.get(at.context as usize) else {
            return Standing { locks, ..Standing::default() };
        };
        let point = code.event(at).point;
        Standing { history: state_at(states, point).cloned(), ahead: self.ahead(code, at.context, point), locks }
    }

    pub(super) fn standing_at_end(&self, thread: ThreadId) -> Standing {
        Standing { history: self.last.get(thread as usize).cloned().flatten(), ..Standing::default() }
    }

    /// `None` if the first happens before the second or excludes it, and otherwise the doubts that it does not.
    pub(super) fn between(&self, first: &Moment, second: &Moment) -> Option<Doubts> {
        if self.is_covered(first, second) {
            return None;
        }
        let mut doubts = Doubts::NONE;
        let is_one_routine = self.routines.get(first.task as usize) == self.routines.get(second.task as usize);
        doubts.insert_if(is_one_routine && self.repetition.are_one_run(first.task, second.task), Doubt::OneAtATime);
        let (Some(early), Some(late)) = (&first.standing.history, &second.standing.history) else {
            return Some(doubts);
        };
        let precedes = |signal: usize| {
            let is_shut = |gate: &Gate| gate.signal != signal || first.standing.locks.contains(&gate.lock);
            self.posters[signal] == Some(first.task) && !early.posted[signal] && self.gates.iter().all(is_shut)
        };
        if first.task != second.task && late.awaited.ones().any(precedes) {
            return None;
        }
        for (index, barrier) in self.barriers.iter().enumerate() {
            let takes_part =
                barrier.threads.contains(first.task as usize) && barrier.threads.contains(second.task as usize);
            if takes_part && !early.phases[index].meet(late.phases[index]) {
                if barrier.is_for_all {
                    return None;
                }
                doubts |= Doubt::BarrierBetween;
            }
        }
        doubts.insert_if(late.awaited[Signals::REDONE], Doubt::AlreadyInitialised);
        // Threads that run the same code wait for the same things, and that orders nothing between them.
        if !is_one_routine {
            doubts.insert_if(late.heard[Signals::joined(first.task)], Doubt::PossibleJoin);
            // Whoever has let the other go on, and has not waited since, runs beside it.
            let is_waiting = early.unanswered.is_disjoint(&late.heard) && late.unanswered.is_disjoint(&early.heard);
            doubts.insert_if(is_waiting && !first.standing.ahead.is_disjoint(&late.heard), Doubt::TakesTurns);
            // A signal that a thread gives only once says that it has come that far, whatever else the two tell each other.
            let milestones = self.milestones.get(&first.task).into_iter().flat_map(FixedBitSet::ones);
            let mut ahead = milestones.filter(|hint| first.standing.ahead.contains(*hint));
            doubts.insert_if(ahead.any(|hint| late.heard[hint]), Doubt::TakesTurns);
        }
        Some(doubts)
    }

    /// Whether one runs under an ancestor's lock, and the other under that lock in another thread's hands.
    fn is_covered(&self, covered: &Moment, other: &Moment) -> bool {
        let covers = |task| self.covers.get(&task).into_iter().flatten();
        covers(covered.task).any(|(lock, holder)| {
            (other.task != *holder && other.standing.locks.contains(lock))
                || covers(other.task).any(|(its_lock, its_holder)| its_lock == lock && its_holder != holder)
        })
    }
}

fn close(history: &History, implied: &FxHashMap<usize, FixedBitSet>) -> History {
    let mut closed = history.clone();
    let mut pending: Vec<usize> = history.awaited.ones().collect();
    while let Some(signal) = pending.pop() {
        for earlier in implied.get(&signal).into_iter().flat_map(FixedBitSet::ones) {
            if earlier != Signals::REDONE && !closed.awaited.put(earlier) {
                pending.push(earlier);
            }
        }
    }
    closed
}
