//! The threads that run beside one event.

use super::threads::Running;
use crate::analysis::Analysis;
use crate::analysis::cfg::{rounds::Rounds, walk};
use crate::analysis::context::entries::Source;
use crate::analysis::context::{At, ContextId, ThreadId};
use crate::analysis::domain::term::{Kind, Origin, Point, Term};
use crate::analysis::env::Env;
use crate::analysis::summary::EventKind;
use crate::ir::{BinaryOp, Expr, FuncId, InstrKind, Lval};
use crate::model::Runs;
use std::collections::BTreeSet;

impl Analysis<'_> {
    /// No other thread of the program runs at this point.
    pub fn is_alone(&self, context: ContextId, point: Point) -> bool {
        let thread = &self.contexts.threads[self.contexts.get(context).input.thread as usize];
        let entry = &self.entries[self.contexts.get(context).entry as usize];
        let is_called = !self.env.is_open()
            || (entry.source == Source::Lifecycle && !self.summary(entry.function).lifetimes.activates);
        thread.forks.is_empty()
            && thread.runs == Runs::Alongside
            && is_called
            && self.schedule.running(context, point).all.is_clear()
    }

    /// The threads that run beside an event, without those that its own path has joined or never created.
    pub fn running_at(&self, at: At) -> Running {
        let (context, event) = (self.contexts.get(at.context), self.contexts.event(&self.summaries, at));
        let mut running = self.schedule.running(at.context, event.point).clone();
        if let EventKind::Access(access) = &event.kind {
            self.schedule.joined_with(at.context, event.point, &access.address, &mut running);
        }
        let Some(view) =
            context.view(event).filter(|view| !view.doubtful && !context.input.incomplete && !running.all.is_clear())
        else {
            return running;
        };
        let handles = || view.qualifiers.held().filter(|(_, hold)| hold.kind == Env::THREAD);
        // Only a direct call, outside recursion, brings a callee's qualifiers back to its caller.
        let is_reached_by_name = |fork: At| {
            let path = self.contexts.path_to(fork);
            let is_direct = |call: &At| matches!(&self.contexts.event(&self.summaries, *call).kind, EventKind::Call { callee, .. } if matches!(callee.kind(), Kind::Function(_)));
            let functions: BTreeSet<_> = path.iter().map(|step| self.contexts.get(step.context).function).collect();
            let is_exact =
                |function: &FuncId| !self.summary(*function).over_budget && !self.summary(*function).recursive;
            path[..path.len() - 1].iter().all(is_direct)
                && functions.iter().all(is_exact)
                && !self.contexts.get(fork.context).input.incomplete
        };
        let is_over = |fork: &At| {
            let created = self.contexts.event(&self.summaries, *fork);
            let is_followed =
                matches!(&created.kind, EventKind::Fork { handle: Some(handle), .. } if handle.is_variable());
            let is_child = self.contexts.get(fork.context).input.thread == context.input.thread;
            // Only the qualifiers of the parent's own entry tell.
            let is_same_entry = self.contexts.get(fork.context).entry == context.entry;
            is_followed
                && is_same_entry
                && is_child
                && is_reached_by_name(*fork)
                && handles().all(|(t, _)| !t.unsure && t.trail.innermost().loc != created.loc)
        };
        let followed = running.all.difference(&self.schedule.exposed);
        let over: Vec<usize> =
            followed.filter(|thread| self.contexts.threads[*thread].forks.iter().all(is_over)).collect();
        for thread in over {
            running.all.remove(thread);
            running.unjoined.remove(thread);
        }
        running
    }

    /// Whether a write adds to what was there. Without a lock, only reading and writing in one operation counts.
    pub fn advances(&self, at: At, is_locked: bool) -> bool {
        let Some(InstrKind::Assign { target, value }) =
            self.code().instruction(at.context, self.code().event(at).point)
        else {
            return false;
        };
        let Expr::Binary(BinaryOp::Add, old, _) = walk::without_casts(value) else { return false };
        let is_spilled = |read: &Lval| {
            walk::as_local(read).is_some_and(|it| self.code().body(at.context).locals[it.index()].temporary)
        };
        is_locked || matches!(walk::without_casts(old), Expr::Load(read) if **read == *target || is_spilled(read))
    }

    /// How much of an array lies before the first element that a loop's counter chooses.
    pub fn bytes_skipped(&self, at: At, address: &Term) -> i64 {
        let skipped = || {
            let Kind::Index(array, index, stride) = address.kind() else { return None };
            let Kind::Made(Origin::Merge(head, counter)) = index.kind() else { return None };
            let code = Some(self.code()).filter(|_| array.is_variable() && self.schedule.is_known())?;
            let rounds = Rounds::around(code.body(at.context), code.flow(at.context), code.event(at).point)?;
            rounds.least(*counter).filter(|_| rounds.head == *head)?.checked_mul(*stride as i64)
        };
        skipped().unwrap_or(0)
    }

    /// `args[i].n = i; create(worker, &args[i]);` writes what no running worker has.
    pub fn thread_prepared_by(&self, id: ContextId, point: Point, address: &Term) -> Option<ThreadId> {
        let context = self.contexts.get(id);
        context.calls.iter().filter(|edge| edge.spawns).find_map(|edge| {
            let child = &self.contexts.get(edge.callee).input;
            let fork = &self.summary(context.function).events[edge.event as usize];
            let EventKind::Fork { args, .. } = &fork.kind else { return None };
            let is_in_own_element = |(index, arg): (u32, &Term)| {
                let is_inside = address.ancestors().any(|step| step.spelling() == arg.spelling());
                let is_element = matches!(arg.kind(), Kind::Index(_, index, _) if index.is_scoped());
                let hangs_off = || address.any(&mut |part| part.spelling() == arg.spelling());
                (is_inside && arg.parent().is_some() && child.own.contains(index)) || (is_element && hangs_off())
            };
            (point <= fork.point && (0..).zip(args).any(is_in_own_element)).then_some(child.thread)
        })
    }
}
