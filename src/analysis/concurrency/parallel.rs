//! The one may-happen-in-parallel relation.

use super::handlers::HandlerEffect;
use super::order::Standing;
use super::threads::Running;
use crate::analysis::Analysis;
use crate::analysis::context::entries::{Entry, Source};
use crate::analysis::context::{At, ThreadId};
use crate::analysis::domain::doubt::{Doubt, Doubts};
use crate::model::{Phase, Runs};
use fixedbitset::FixedBitSet;

/// Where a task is, as far as that decides what can run beside it.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Moment {
    pub task: ThreadId,
    /// The threads that it has forked and not joined.
    pub running: Running,
    /// What it has waited for and signalled.
    pub standing: Standing,
    pub handlers: HandlerEffect,
    pub activated: bool,
    /// It has waited for something that no model names.
    pub signalled: bool,
}

/// Whether what two tasks touch is one for the whole module, or each device or object has its own.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Extent {
    Global,
    PerObject,
}

impl<'a> Analysis<'a> {
    pub fn moment(&self, at: At) -> Moment {
        let context = self.contexts.get(at.context);
        let progress = context.view(self.contexts.event(&self.summaries, at)).map(|view| view.progress);
        let task = context.input.thread;
        let is_setup = self.entry_of(task).phase == Phase::Setup;
        let mut handlers = self.handlers.prior(&self.summaries, &self.contexts, at);
        if !is_setup {
            handlers.registered = FixedBitSet::new();
        }
        Moment {
            task,
            running: self.running_at(at),
            standing: self.order().standing(self.code(), at),
            handlers,
            activated: progress.is_some_and(|it| it.activated) && is_setup,
            signalled: progress.is_some_and(|it| it.signalled),
        }
    }

    /// The entry that a task is, or that its parents started from.
    pub fn entry_of(&self, task: ThreadId) -> &Entry<'a> {
        &self.entries[self.contexts.get(self.contexts.threads[task as usize].root).entry as usize]
    }

    pub fn is_forked(&self, task: ThreadId) -> bool {
        !self.contexts.threads[task as usize].forks.is_empty()
    }

    /// `None` if the two cannot be reached at once, and otherwise the doubts that they can.
    pub fn may_happen_in_parallel(&self, a: &Moment, b: &Moment, extent: Extent) -> Option<Doubts> {
        let order = self.order();
        let doubts = order.between(a, b)? | order.between(b, a)?;
        if self.hosts(a.task).is_none() && self.hosts(b.task).is_none() {
            return Some(doubts | self.tasks_overlap(a, b, extent)?);
        }
        Some(doubts | self.hosts_overlap(a, b, extent)?)
    }

    /// The answer that forks, joins and the phases of entries give.
    pub(super) fn tasks_overlap(&self, a: &Moment, b: &Moment, extent: Extent) -> Option<Doubts> {
        if self.share_thread(a.task, b.task) {
            return None;
        }
        let mut doubts = Doubts::NONE;
        doubts.insert_if(a.signalled || b.signalled, Doubt::Signalled);
        for thread in [a, b].map(|moment| &self.contexts.threads[moment.task as usize]) {
            doubts.insert_if(thread.assumed || thread.runs == Runs::WhenDispatched, Doubt::UnknownCallback);
            doubts.insert_if(thread.runs == Runs::OnSignal, Doubt::SignalHandler);
        }
        let (may_overlap, is_unjoined) = self.schedule.overlap((a.task, &a.running), (b.task, &b.running));
        if may_overlap {
            doubts.insert_if(!is_unjoined, Doubt::PossibleJoin);
            return Some(doubts);
        }
        if !self.env.is_open() || self.handlers.share_ordered_queue(a.task, b.task) {
            return None;
        }
        let (first, second) = (self.entry_of(a.task), self.entry_of(b.task));
        let is_outside_service = first.phase != Phase::Running && second.phase != Phase::Running;
        let is_one_serial = a.task == b.task && first.is_serial();
        if (is_outside_service || is_one_serial) && !self.is_forked(a.task) && !self.is_forked(b.task) {
            let is_single = |entry: &Entry| {
                entry.source == Source::Lifecycle
                    || (is_one_serial && entry.object.as_ref().is_some_and(|it| it.is_closed()))
            };
            return if is_single(first) || is_single(second) { None } else { other_instance(extent) };
        }
        Some(doubts | Doubt::OutsideCallers | self.beside(a, b, extent)? | self.beside(b, a, extent)?)
    }

    /// What one side's place in its object's life says about the other side's task.
    fn beside(&self, own: &Moment, other: &Moment, extent: Extent) -> Option<Doubts> {
        if self.is_forked(own.task) {
            return Some(Doubts::NONE);
        }
        let entry = self.entry_of(own.task);
        let other_task = other.task as usize;
        let is_awaited = own.handlers.awaited.contains(other_task);
        let alone = if entry.source == Source::Lifecycle { None } else { other_instance(extent) };
        let overall = || self.handlers.total(self.contexts.threads[own.task as usize].root);
        match entry.phase {
            Phase::Running if entry.source == Source::Unreached => Some(Doubt::Unreached.into()),
            Phase::Running if is_awaited => Some(Doubt::HandlerStopped.into()),
            Phase::Running => Some(Doubts::NONE),
            _ if is_awaited => alone,
            Phase::Setup if !own.activated => alone,
            Phase::Setup if own.handlers.registered.contains(other_task) => Some(Doubts::NONE),
            Phase::Setup if overall().registered.contains(other_task) => alone,
            Phase::Setup => Some(Doubt::SettingUp.into()),
            Phase::Alone if !self.entry_of(other.task).is_triggered() => alone,
            Phase::Teardown | Phase::Alone if overall().awaited.contains(other_task) => Some(Doubts::NONE),
            Phase::Teardown | Phase::Alone => Some(Doubt::TearingDown.into()),
        }
    }
}

/// Two tasks are ordered for one object.
fn other_instance(extent: Extent) -> Option<Doubts> {
    match extent {
        Extent::Global => Some(Doubts::from(Doubt::OutsideCallers) | Doubt::OtherInstance),
        Extent::PerObject => None,
    }
}
