//! In programs: how the code orders threads whose joins could not be followed.
//!
//! This is what the text suggests and no proof, so it only lowers a finding's confidence.

use crate::analysis::Analysis;
use crate::analysis::context::{At, ThreadId};

impl Analysis<'_> {
    /// Whether an event, or its whole thread, comes before a thread's creation or after a join that may end it.
    pub fn is_outside_lifetime(&self, at: At, thread: ThreadId) -> bool {
        let own = self.contexts.get(at.context).input.thread;
        let mut joins = self.schedule.possible_joins(thread).peekable();
        joins.peek().is_some()
            && (self.forks_leading_to(thread).any(|fork| self.precedes(at, fork))
                || joins.any(|join| self.precedes(join, at))
                || self.ends_before(thread, own)
                || self.ends_before(own, thread))
    }

    fn ends_before(&self, first: ThreadId, second: ThreadId) -> bool {
        let is_between = |join: At| {
            self.forks_leading_to(first).any(|fork| self.precedes(fork, join))
                && self.forks_leading_to(second).any(|fork| self.precedes(join, fork))
        };
        self.schedule.possible_joins(first).any(is_between)
    }

    /// The creations of a thread and of its ancestors.
    fn forks_leading_to(&self, thread: ThreadId) -> impl Iterator<Item = At> {
        let forks_of = |thread: ThreadId| &self.contexts.threads[thread as usize].forks;
        let parent = move |thread: &ThreadId| Some(self.contexts.get(forks_of(*thread).first()?.context).input.thread);
        std::iter::successors(Some(thread), parent).flat_map(forks_of).copied()
    }

    /// Whether one event comes first in the function where the paths to the two part. Threads that run
    /// the same code count as one.
    fn precedes(&self, first: At, second: At) -> bool {
        let place = |at: At| (self.contexts.get(at.context).function, self.contexts.event(&self.summaries, at).point);
        let path = |at: At| self.contexts.path_to(at).into_iter().map(place);
        path(first).zip(path(second)).find(|(a, b)| a != b).is_some_and(|(a, b)| a.0 == b.0 && a.1 < b.1)
    }
}
