//! What a thread has waited for and signalled on its way to each point.
//!
//! A *signal* is something that one thread posts and others can wait for. Where every post is known, whatever precedes
//! all posts happens before whatever follows a wait. A *hint* is the same where that is not shown.

use super::code::{Code, Marks};
use super::dataflow::{Ends, Problem};
use super::signals::Signals;
use crate::analysis::context::{At, ContextId, ThreadId};
use crate::analysis::domain::term::Point;
use crate::ir::BlockId;
use fixedbitset::FixedBitSet;

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct History {
    /// Signals that every path has waited for.
    pub awaited: FixedBitSet,
    /// Signals that some path has posted.
    pub posted: FixedBitSet,
    /// Hints that some path has waited for, in this round of each loop around it.
    pub heard: FixedBitSet,
    /// Hints that some path has given since it last waited.
    pub unanswered: FixedBitSet,
    /// By barrier.
    pub phases: Vec<Phases>,
}

/// How often a thread may have passed a barrier. Beyond the first few times only the remainder is kept, by a number
/// that the barriers in one round of a loop are likely to divide.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Phases(u64);

impl Phases {
    const FIRST: Phases = Phases(1);
    const PERIOD: u32 = 60;

    fn next(self) -> Phases {
        Phases(self.0 << 1 | (self.0 >> (u64::BITS - 1)) << (u64::BITS - Phases::PERIOD))
    }

    pub fn meet(self, other: Phases) -> bool {
        self.0 & other.0 != 0
    }
}

#[derive(Clone, PartialEq)]
pub enum Step {
    Post(usize),
    Await(usize),
    /// The second signal is posted if the first has been.
    PostAfter(usize, usize),
    /// The second signal holds if the first does.
    AwaitAfter(usize, usize),
    Give(usize),
    Hear(usize),
    /// It may join this thread, and so those that this one may have joined.
    Join(ThreadId),
    /// At a barrier, and whether it is certainly this one.
    Arrive(usize, bool),
}

pub struct Histories<'h> {
    code: Code<'h>,
    signals: &'h Signals,
    hearing: Marks,
    pub giving: Marks,
}

impl<'h> Histories<'h> {
    pub fn new(code: Code<'h>, signals: &'h Signals) -> Histories<'h> {
        let (mut hearing, mut giving) = (Marks::default(), Marks::default());
        for (id, points) in &signals.steps {
            for (point, step) in points.iter().flat_map(|(point, steps)| steps.iter().map(move |step| (*point, step))) {
                match step {
                    Step::Hear(hint) => hearing.entry(*id).or_default().push((point, FixedBitSet::from_iter([*hint]))),
                    Step::Give(hint) => giving.entry(*id).or_default().push((point, FixedBitSet::from_iter([*hint]))),
                    _ => {}
                }
            }
        }
        Histories { code, signals, hearing: code.with_calls(hearing), giving: code.with_calls(giving) }
    }

    pub fn start(&self) -> History {
        let signals = FixedBitSet::with_capacity(self.signals.posters.len());
        let hints = FixedBitSet::with_capacity(self.signals.hints);
        let phases = vec![Phases::FIRST; self.signals.barriers.len()];
        History { awaited: signals.clone(), posted: signals, heard: hints.clone(), unanswered: hints, phases }
    }

    /// Of the hints, only those of joins pass from one thread to another.
    fn joined_by<'j>(&self, history: &'j History) -> impl Iterator<Item = usize> + use<'j> {
        let end = Signals::joined(self.code.contexts.threads.len() as ThreadId);
        history.heard.ones().take_while(move |hint| *hint < end)
    }

    fn apply(&self, step: &Step, history: &mut History, ended: &Ends<History>) {
        match *step {
            Step::Post(signal) => history.posted.insert(signal),
            Step::Await(signal) => history.awaited.insert(signal),
            Step::PostAfter(first, second) if history.posted[first] => history.posted.insert(second),
            Step::AwaitAfter(first, second) if history.awaited[first] => history.awaited.insert(second),
            Step::PostAfter(..) | Step::AwaitAfter(..) => {}
            Step::Give(hint) => history.unanswered.insert(hint),
            Step::Hear(hint) => {
                history.heard.insert(hint);
                history.unanswered.clear();
            }
            Step::Join(thread) => history.heard.extend(ended[thread as usize].iter().flat_map(|it| self.joined_by(it))),
            Step::Arrive(barrier, is_certain) => {
                let phases = &mut history.phases[barrier];
                *phases = if is_certain { phases.next() } else { Phases(u64::MAX) };
            }
        }
    }
}

impl Problem for Histories<'_> {
    type State = History;
    type Step = Step;

    fn join(known: &mut History, other: &History) {
        known.awaited.intersect_with(&other.awaited);
        known.posted.union_with(&other.posted);
        known.heard.union_with(&other.heard);
        known.unanswered.union_with(&other.unanswered);
        known.phases.iter_mut().zip(&other.phases).for_each(|(known, other)| known.0 |= other.0);
    }

    fn step(&self, _: ContextId, _: Point, step: &Step, history: &mut History, ended: &Ends<History>) {
        self.apply(step, history, ended);
    }

    fn cross(
        &self,
        id: ContextId,
        (from, to): (BlockId, Option<BlockId>),
        history: &mut History,
        ended: &Ends<History>,
    ) {
        let (Some(to), flow) = (to, self.code.flow(id)) else { return };
        // A loop that waits is left only when what it waits for has happened, even if that was before its first round.
        if let Some(hearing) = self.hearing.get(&id) {
            for (_, left) in flow.loops_around(flow.start[from.index()]).filter(|(_, it)| !it.blocks[to.index()]) {
                let is_inside = |(point, _): &&(Point, FixedBitSet)| left.blocks[flow.block_at(*point).index()];
                let only_waits = !self.giving.get(&id).into_iter().flatten().any(|mark| is_inside(&mark));
                for (_, hints) in hearing.iter().filter(is_inside) {
                    history.heard.union_with(hints);
                    if only_waits {
                        history.unanswered.clear();
                    }
                }
            }
        }
        self.signals.edges.get(&(id, from, to)).into_iter().flatten().for_each(|step| self.apply(step, history, ended));
        if flow.is_back_edge(from, to) {
            history.heard.clear();
        }
    }

    fn fork(&self, _: At, children: &[ThreadId], history: &mut History) -> History {
        let mut start = History { awaited: history.awaited.clone(), ..self.start() };
        start.heard.extend(self.joined_by(history));
        for &child in children {
            history.posted.insert(Signals::fork_of(child));
            let family = self.code.schedule.families[child as usize].ones();
            family.for_each(|member| history.heard.remove(Signals::joined(member as ThreadId)));
        }
        if let [child] = *children {
            start.awaited.insert(Signals::fork_of(child));
        }
        start
    }

    fn enter(&self, _: ContextId, history: &History) -> History {
        history.clone()
    }

    fn resume(&self, _: Point, _: ContextId, before: &History, returned: &History) -> History {
        let mut history = returned.clone();
        history.awaited.union_with(&before.awaited);
        history
    }
}
