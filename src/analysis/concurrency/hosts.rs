//! Callbacks that have no thread of their own: exit handlers, destructors, and those of event loops.
//!
//! Such a callback runs beside whatever its *hosts* do, the moments at which a thread dispatches it.

use super::parallel::{Extent, Moment};
use crate::analysis::Analysis;
use crate::analysis::context::{At, Thread, ThreadId};
use crate::analysis::domain::doubt::{Doubt, Doubts};
use crate::analysis::summary::EventKind;
use crate::model::{EntryModel, Runs};
use rustc_hash::{FxHashMap, FxHashSet};
use std::sync::Arc;

/// By hosted task, and by thread that such a task creates.
#[derive(Default)]
pub struct Hosts(FxHashMap<ThreadId, (Runs, Arc<[Moment]>)>);

impl<'a> Analysis<'a> {
    pub(super) fn hosts(&self, task: ThreadId) -> Option<(Runs, &[Moment])> {
        self.hosts.get_or_init(|| self.find_hosts()).0.get(&task).map(|(runs, hosts)| (*runs, &**hosts))
    }

    /// Whether a callback may return with a lock that its sibling releases.
    pub fn is_paired(&self, thread: &Thread) -> bool {
        self.registered_as(thread).is_some_and(|model| model.paired)
    }

    /// Whether two tasks are callbacks that one thread of a library runs in turn.
    pub(super) fn share_thread(&self, a: ThreadId, b: ThreadId) -> bool {
        let [first, second] = [a, b].map(|task| self.registered_as(&self.contexts.threads[task as usize]));
        first.zip(second).is_some_and(|(it, other)| it.serial && it.runs == Runs::InThread && it.name == other.name)
    }

    /// Whether one call has registered both, as with a piece of work and what follows it.
    pub fn are_registered_together(&self, a: ThreadId, b: ThreadId) -> bool {
        let call_of = |task: ThreadId| {
            let fork = *self.contexts.threads[task as usize].forks.first()?;
            let event = self.contexts.event(&self.summaries, fork);
            matches!(event.kind, EventKind::Register { .. }).then_some((fork.context, event.point))
        };
        call_of(a).is_some_and(|call| call_of(b) == Some(call))
    }

    fn registered_as(&self, thread: &Thread) -> Option<&'a EntryModel> {
        let EventKind::Register { entry, .. } = &self.contexts.event(&self.summaries, *thread.forks.first()?).kind
        else {
            return None;
        };
        self.env.model.entries.iter().find(|model| *model.name == **entry)
    }

    fn find_hosts(&self) -> Hosts {
        let (hosted, threads) = (&self.schedule.hosted, &self.contexts.threads);
        if hosted.is_clear() {
            return Hosts::default();
        }
        let mut sites: FxHashMap<&str, Vec<At>> = FxHashMap::default();
        for (at, event, _) in self.code().events() {
            if let EventKind::Dispatch { entry } = &event.kind {
                sites.entry(entry).or_default().push(at);
            }
        }
        let mut by_name: FxHashMap<Option<&str>, Arc<[Moment]>> = FxHashMap::default();
        let mut hosts = Hosts::default();
        for (task, thread) in threads.iter().enumerate().filter(|(task, _)| hosted[*task]) {
            let at_exit = || self.env.model.entries.iter().find(|model| model.runs == Runs::AtExit);
            let name = self.registered_as(thread).or_else(at_exit).map(|model| model.name.as_str());
            let sites = name.and_then(|name| sites.get(name)).map_or(&[][..], Vec::as_slice);
            let moments = by_name.entry(name).or_insert_with(|| self.moments_of(thread, sites));
            for member in self.schedule.families[task].ones().filter(|member| *member == task || !hosted[*member]) {
                hosts.0.insert(member as ThreadId, (thread.runs, moments.clone()));
            }
        }
        hosts
    }

    fn moments_of(&self, callback: &Thread, sites: &[At]) -> Arc<[Moment]> {
        let end_of = |task: ThreadId| Moment {
            task,
            running: self.schedule.left_by(task).clone(),
            standing: self.order().standing_at_end(task),
            ..Moment::default()
        };
        let mut moments: Vec<Moment> = sites.iter().map(|at| self.moment(*at)).collect();
        if callback.runs == Runs::AtThreadExit {
            let ends = |task: &ThreadId| self.is_forked(*task) || self.env.is_open();
            moments = moments.iter().map(|moment| moment.task).filter(ends).map(end_of).collect();
        } else if callback.runs == Runs::AtExit {
            let is_main = |task: &ThreadId| self.is_main(*task);
            moments.extend((0..self.contexts.threads.len() as ThreadId).filter(is_main).map(end_of));
            // A library's user may exit at any time.
            moments.extend(callback.forks.iter().filter(|_| self.env.is_open()).map(|fork| self.moment(*fork)));
        }
        let mut seen = FxHashSet::default();
        moments.into_iter().filter(|moment| seen.insert(moment.clone())).collect()
    }

    fn is_main(&self, task: ThreadId) -> bool {
        Some(self.contexts.get(self.contexts.threads[task as usize].root).function) == self.env.main
    }

    /// The least doubtful way in which two moments meet, of which at least one is in a hosted task.
    pub(super) fn hosts_overlap(&self, a: &Moment, b: &Moment, extent: Extent) -> Option<Doubts> {
        // Only a thread that a callback creates runs from its fork on. A callback waits for its hosts, whoever adds it.
        let tasks = [a.task, b.task];
        if tasks.iter().all(|task| self.hosts(*task).is_some())
            && tasks.iter().any(|task| !self.schedule.hosted[*task as usize])
            && self.schedule.overlap((a.task, &a.running), (b.task, &b.running)).0
        {
            return Some(Doubts::NONE);
        }
        let [first, second] =
            [a, b].map(|it| self.hosts(it.task).unwrap_or((Runs::Alongside, std::slice::from_ref(it))));
        // A program exits once.
        if first.0 == Runs::AtExit && second.0 == Runs::AtExit {
            return None;
        }
        let order = self.order();
        let meet = |x: &Moment, y: &Moment| {
            let mut doubts = order.between(x, y)? | order.between(y, x)? | self.tasks_overlap(x, y, extent)?;
            for (runs, host) in [(first.0, x), (second.0, y)] {
                doubts.insert_if(runs == Runs::AtExit && !self.is_main(host.task), Doubt::ExitingThread);
            }
            doubts.insert_if(first.0 == Runs::WhenDispatched && second.0 == first.0, Doubt::OtherLoop);
            Some(doubts)
        };
        let ways = first.1.iter().flat_map(|x| second.1.iter().filter_map(|y| meet(x, y)));
        ways.min_by_key(|doubts| doubts.iter().count())
    }
}
