//! Follows function pointers once points-to sets know them, and starts threads.

use super::budget::{self, Detail, Limit};
use super::explore::Explorer;
use super::{At, Context, Edge, Thread, ThreadId};
use crate::analysis::cfg::flow::Flow;
use crate::analysis::context::frames::Frame;
use crate::analysis::domain::qualifiers::Tracked;
use crate::analysis::domain::term::{Kind, Origin, Term};
use crate::analysis::env::Env;
use crate::analysis::summary::EventKind;
use crate::ir::FuncId;
use crate::model::Runs;

/// Beyond this, or beyond a start routine's share, all threads that one line creates are one.
const MAX_THREADS: usize = 128;

impl Context {
    /// Whether an address of the summary is inside an object that each run of this thread has for itself.
    pub fn is_own(&self, env: &Env, address: &Term) -> bool {
        match address.root().kind() {
            Kind::Param(index) => self.input.own.contains(*index),
            Kind::Global(global) => env.program.global(*global).thread_local,
            Kind::Slot(_) => true,
            Kind::Made(Origin::Heap(_)) => !env.is_open(),
            _ => false,
        }
    }
}

impl Explorer<'_, '_> {
    /// True if the event has a new target.
    pub(super) fn follow_pointers(&mut self, at: At) -> bool {
        let event = self.contexts.event(self.summaries, at);
        let reader = self.regions.reader(self.env, self.summaries, &self.contexts);
        let targets = match &event.kind {
            EventKind::Call { callee, args, .. } => self.callees(at, callee, args.len()),
            EventKind::Fork { function, .. } | EventKind::Register { function, .. } => {
                self.callees(at, function, usize::MAX)
            }
            // What comes with a callback is that callback's data, and no table of further ones.
            EventKind::Unknown { args } if args.iter().any(|arg| matches!(arg.kind(), Kind::Function(_))) => {
                args.iter().flat_map(|arg| reader.functions(at.context, arg)).collect()
            }
            EventKind::Unknown { args } => {
                args.iter().flat_map(|arg| reader.functions_within(at.context, arg)).collect()
            }
            _ => Vec::new(),
        };
        let mut has_grown = false;
        let mut linked = self.linked.remove(&at).unwrap_or_default();
        for &target in &targets {
            match linked.binary_search(&target) {
                Err(place) if self.env.body(target).is_some() => linked.insert(place, target),
                _ => continue,
            }
            has_grown = true;
            match &event.kind {
                EventKind::Call { .. } => self.call(at, target, targets.len()),
                EventKind::Fork { args, .. } | EventKind::Register { args, .. } => self.spawn(at, target, args, false),
                EventKind::Unknown { args } => {
                    let data: Vec<Term> = args
                        .iter()
                        .filter(|arg| !matches!(arg.kind(), Kind::Function(_) | Kind::Int(_)))
                        .cloned()
                        .collect();
                    self.spawn(at, target, &data, true);
                }
                _ => {}
            }
        }
        if !linked.is_empty() {
            self.linked.insert(at, linked);
        }
        has_grown
    }

    fn spawn(&mut self, at: At, function: FuncId, args: &[Term], assumed: bool) {
        let mut frame = Frame::default();
        let mut input = self.arguments(at, function, args, &mut frame, Detail::Constants);
        (input.stages, input.own) = Default::default();
        for (index, _) in (0..).zip(args).filter(|(_, argument)| !assumed && self.is_made_for_thread(at, argument)) {
            input.own.insert(index);
        }
        let parent = self.contexts.get(at.context);
        let entry = parent.entry;
        let view = parent.view(self.contexts.event(self.summaries, at));
        let is_past_once =
            |t: &&Tracked| t.hold().is_some_and(|hold| hold.kind == Env::ONCE && hold.shared) && t.subject.is_closed();
        input.qualifiers.0 = view.iter().flat_map(|view| &view.qualifiers.0).filter(is_past_once).cloned().collect();
        if let Some(thread) = self.shared_thread(at, assumed) {
            let is_other = self.contexts.get(self.contexts.threads[thread as usize].root).function != function;
            self.budgets.limits.extend(is_other.then_some(Limit::SharedThread));
            input.thread = thread;
            let callee = self.intern(function, budget::key(&input), input, None, entry, 0);
            let forks = &mut self.contexts.threads[thread as usize].forks;
            if forks.last() != Some(&at) {
                forks.push(at);
            }
            let edge = Edge { event: at.event, callee, bindings: frame.into_pairs(), spawns: true };
            return self.contexts.all[at.context as usize].calls.push(edge);
        }
        let thread = match self.same_thread(at, function, &input.args, assumed) {
            Some(thread) => thread,
            None => {
                input.thread = self.contexts.threads.len() as ThreadId;
                self.started.entry(function).or_default().push(input.thread as usize);
                let root = self.intern(function, budget::key(&input), input, None, entry, 0);
                self.contexts.threads.push(Thread { root, forks: Vec::new(), assumed, runs: self.runs(at) });
                self.contexts.threads.len() - 1
            }
        };
        self.contexts.threads[thread].forks.push(at);
        let edge = Edge {
            event: at.event,
            callee: self.contexts.threads[thread].root,
            bindings: frame.into_pairs(),
            spawns: true,
        };
        self.contexts.all[at.context as usize].calls.push(edge);
    }

    /// Past the budget, all callbacks of unknown code are one thread, and all signal handlers another. Each may reach
    /// the whole program, and neither is ever joined.
    fn shared_thread(&self, at: At, assumed: bool) -> Option<ThreadId> {
        let is_handler = self.runs(at) == Runs::OnSignal;
        let is_alike = |thread: &Thread| (assumed && thread.assumed) || (is_handler && thread.runs == Runs::OnSignal);
        let mut alike = (0..).zip(&self.contexts.threads).filter(|(_, thread)| is_alike(thread));
        alike.nth(self.budgets.share()).map(|(thread, _)| thread)
    }

    fn runs(&self, at: At) -> Runs {
        let EventKind::Register { entry, .. } = &self.contexts.event(self.summaries, at).kind else {
            return Runs::Alongside;
        };
        match self.env.model.entries.iter().find(|model| *model.name == **entry) {
            Some(model) if model.runs != Runs::InThread || !model.serial => model.runs,
            _ => Runs::Alongside,
        }
    }

    /// A thread that this creation is another path to, or a recursive repetition of. A start routine that is
    /// given another function to run makes another thread.
    fn same_thread(&self, at: At, function: FuncId, args: &[Term], assumed: bool) -> Option<usize> {
        let contexts = &self.contexts;
        let place = |at: At| (contexts.get(at.context).function, contexts.event(self.summaries, at).point);
        let parent_of =
            |thread: &usize| Some(contexts.get(contexts.threads[*thread].forks.first()?.context).input.thread as usize);
        let ancestors: Vec<usize> =
            std::iter::successors(Some(contexts.get(at.context).input.thread as usize), parent_of).collect();
        let started = self.started.get(&function)?;
        let is_spent = started.len() >= self.budgets.share() || contexts.threads.len() >= MAX_THREADS;
        started.iter().copied().find(|index| {
            let thread = &contexts.threads[*index];
            let fork = thread.forks[0];
            let is_close = fork.context == at.context || ancestors.contains(index) || is_spent;
            // What may run at any time does so whoever was given it.
            let is_same = (assumed && thread.assumed) || (place(fork) == place(at) && is_close);
            is_same && contexts.get(thread.root).input.args == args
        })
    }

    /// Whether each thread created here gets an object that no earlier one got: one that is still
    /// private, or the element of an array that a loop's counter selects.
    fn is_made_for_thread(&self, at: At, argument: &Term) -> bool {
        let context = self.contexts.get(at.context);
        let event = self.contexts.event(self.summaries, at);
        let snapshot = &self.summaries[context.function.index()].snapshots[event.snapshot as usize];
        let by_counter = || {
            let Some(flow) = self.env.body(context.function).map(Flow::new) else { return false };
            let mut loops = flow.loops_around(event.point);
            let (Some((head, _)), None) = (loops.next(), loops.next()) else { return false };
            let is_counter = |index: &Term| matches!(index.split_constant().0.map(Term::kind), Some(Kind::Made(Origin::Merge(block, _))) if *block == head);
            argument.ancestors().any(|step| matches!(step.kind(), Kind::Index(_, index, _) if is_counter(index)))
        };
        context.is_private(snapshot, argument) || by_counter()
    }
}
