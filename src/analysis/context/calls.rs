//! Works out what a call tells its callee, and links it to a context.

use super::budget::{self, Detail};
use super::explore::Explorer;
use super::{At, Edge, Input};
use crate::analysis::context::callgraph::Slot;
use crate::analysis::context::frames::Frame;
use crate::analysis::domain::qualifiers::{Qualifiers, Tracked};
use crate::analysis::domain::term::{Kind, Origin, Term, hash_of};
use crate::analysis::env::{Env, RecordRole};
use crate::analysis::summary::{EventKind, Manner, Progress, Stage};
use crate::ir::{FuncId, Type};
use crate::model::Phase;
use smallvec::SmallVec;

/// To guess one of more targets than this counts as two guesses.
const FEW_TARGETS: usize = 8;
/// A slot with more targets than this is a dispatch table; each call reaches few of them.
const MAX_GUESSED_TARGETS: usize = 48;
/// Recursion would otherwise pile up one lock of a class after another.
const MAX_HELD_PER_CLASS: usize = 3;

/// A call that is ready to be linked. Making one changes nothing, so many are made in parallel.
pub(super) struct Call {
    at: At,
    callee: FuncId,
    /// The number of functions that the call may be of.
    choices: usize,
    detail: Detail,
    key: u64,
    input: Input,
    frame: Frame,
    holds_inner_lock: bool,
    has_lost_lock: bool,
    is_on_unlikely_path: bool,
}

impl Explorer<'_, '_> {
    /// The functions that are stored in a pointer's slot by name and are worth following, and the number of all.
    pub(super) fn slot_targets(&self, at: At, pointer: &Term) -> Option<(Vec<FuncId>, usize)> {
        let slot = match pointer.kind() {
            Kind::Named(name) => self.slots_by_name.get(&**name).copied(),
            _ => pointer.source().and_then(Slot::of_address),
        };
        let targets = self.graph.slots.get(&slot?)?;
        if targets.len() > MAX_GUESSED_TARGETS && self.contexts.get(at.context).guesses > 0 {
            return Some((Vec::new(), targets.len()));
        }
        // A callback that calls through its own slot delegates to the one that it replaced.
        let callers: Vec<FuncId> = self.contexts.functions_above(at).collect();
        let is_other = |target: &FuncId| matches!(pointer.kind(), Kind::Named(_)) || !callers.contains(target);
        Some((targets.iter().copied().filter(is_other).collect(), targets.len()))
    }

    /// The functions that a pointer may be, when it is called with so many arguments.
    pub(super) fn callees(&self, at: At, pointer: &Term, arguments: usize) -> Vec<FuncId> {
        let reader = self.regions.reader(self.env, self.summaries, &self.contexts);
        let mut functions = reader.functions(at.context, pointer);
        if reader.targets(at.context, pointer).has_any() {
            let slot = self.contexts.get(at.context).bind(pointer).source().and_then(Slot::of_address);
            functions.extend(slot.and_then(|slot| self.graph.slots.get(&slot)).into_iter().flatten());
            functions.sort_unstable();
            functions.dedup();
        }
        // No function is called with fewer arguments than it has parameters, unless nothing else can be meant.
        let fits = |function: &FuncId| self.env.signature(*function).1.len() <= arguments;
        if functions.iter().any(fits) {
            functions.retain(fits);
        }
        functions
    }

    /// `choices` is the number of functions that the call may be of.
    pub(super) fn call(&mut self, at: At, callee: FuncId, choices: usize) {
        if let Some(call) = self.prepare(at, callee, choices) {
            self.link(call);
        }
    }

    /// `None` if the callee is not followed.
    pub(super) fn prepare(&self, at: At, callee: FuncId, choices: usize) -> Option<Call> {
        let env = self.env;
        let caller = self.contexts.get(at.context);
        let event = self.contexts.event(self.summaries, at);
        let (EventKind::Call { args, manner, .. }, Some(view)) = (&event.kind, caller.view(event)) else { return None };
        if env.body(callee).is_none() || env.model_of(callee).is_some() {
            return None;
        }
        // It runs as a thread of its own too, which shows all but what the caller's locks add.
        if *manner == Manner::Assumed && !view.qualifiers.held().any(|(_, hold)| env.kind(hold.kind).owned) {
            return None;
        }
        let holds_inner_lock =
            view.qualifiers.held().any(|(held, hold)| hold.kind != Env::THREAD && !held.subject.is_closed());
        let detail = self.budgets.detail(callee, caller.input.thread, holds_inner_lock, view.doubtful);
        // Recursion is not unrolled.
        let recurs = self.graph.is_recursive_call(caller.function, callee);
        let mut frame = Frame::default();
        let mut input = self.arguments(at, callee, args, &mut frame, detail);
        if *manner == Manner::Release {
            input.stages.set(0, Stage::Dying);
        }
        input.incomplete = caller.input.incomplete || (!env.is_open() && detail > Detail::Site) || recurs;
        let is_kept = |tracked: &Tracked| match detail {
            // Handles tell which threads run only in a context that has them all.
            _ if input.incomplete && tracked.kind() == Some(Env::THREAD) => false,
            Detail::Site | Detail::Arguments => true,
            Detail::Constants | Detail::GlobalLocks => tracked.subject.is_closed(),
            Detail::Sharing | Detail::Thread => false,
        };
        let mut classes: SmallVec<[_; 8]> = SmallVec::new();
        let mut qualifiers = Vec::new();
        for tracked in view.qualifiers.0.iter().filter(|tracked| is_kept(tracked)) {
            let class = env.class(&tracked.subject);
            let is_early = classes.iter().filter(|known| **known == class).count() < MAX_HELD_PER_CLASS;
            if is_early || tracked.kind() == Some(Env::THREAD) {
                qualifiers.push(Tracked { subject: frame.rename(&tracked.subject, true), ..tracked.clone() });
            }
            classes.push(class);
        }
        input.qualifiers = Qualifiers(qualifiers);
        let matters = !env.is_open() || self.entries[caller.entry as usize].phase != Phase::Running;
        input.progress =
            if matters { view.progress } else { Progress { pinned: view.progress.pinned, ..Progress::default() } };
        // A context that has lost a lock cannot tell whether an access is guarded.
        let has_lost_lock = view.qualifiers.held().any(|(held, hold)| hold.kind != Env::THREAD && !is_kept(held));
        input.doubtful = view.doubtful || has_lost_lock || (*manner == Manner::Release && view.progress.pinned);
        input.doubtful |= *manner == Manner::Assumed;
        if detail == Detail::Thread {
            (input.stages, input.own, input.progress) = Default::default();
        }
        let site = (detail == Detail::Site && !recurs).then_some((at.context, event.point));
        let key = hash_of((budget::key(&input), site));
        let is_on_unlikely_path = view.doubtful;
        Some(Call {
            at,
            callee,
            choices,
            detail,
            key,
            input,
            frame,
            holds_inner_lock,
            has_lost_lock,
            is_on_unlikely_path,
        })
    }

    pub(super) fn link(&mut self, call: Call) {
        let Call { at, callee, choices, input, .. } = call;
        // Other calls may have used up the callee's budget since.
        if self.budgets.detail(callee, input.thread, call.holds_inner_lock, call.is_on_unlikely_path) != call.detail {
            return self.call(at, callee, choices);
        }
        if call.has_lost_lock && call.detail >= Detail::Sharing {
            self.budgets.blame_lost_locks(callee, call.is_on_unlikely_path);
        }
        let caller = self.contexts.get(at.context);
        let guesses = caller.guesses.saturating_add(u8::from(choices > 1) + u8::from(choices > FEW_TARGETS));
        let wanted: SmallVec<[Term; 6]> = input.args.iter().cloned().collect();
        let callee = self.intern(callee, call.key, input, Some(at), caller.entry, guesses);
        let mut bindings = call.frame.into_pairs();
        if let EventKind::Call { args, .. } = &self.contexts.event(self.summaries, at).kind
            && self.contexts.get(callee).input.args[..] != wanted[..]
        {
            bindings = (0..).map(|index| Term::new(Kind::Param(index))).zip(args.iter().cloned()).collect();
        }
        let edge = Edge { event: at.event, callee, bindings, spawns: false };
        self.contexts.all[at.context as usize].calls.push(edge);
    }

    /// The part of a callee's input that comes of the arguments.
    pub(super) fn arguments(&self, at: At, callee: FuncId, args: &[Term], frame: &mut Frame, detail: Detail) -> Input {
        let env = self.env;
        let caller = self.contexts.get(at.context);
        let summary = &self.summaries[caller.function.index()];
        let event = self.contexts.event(self.summaries, at);
        let snapshot = &summary.snapshots[event.snapshot as usize];
        let params = env.body(callee).map_or(&[][..], |body| &body.locals[..body.param_count as usize]);
        let missing = |index: usize| Term::made(Origin::Inner(0, index as u64));
        let bound: Vec<Term> =
            (0..params.len()).map(|i| args.get(i).map_or_else(|| missing(i), |arg| caller.bind(arg))).collect();
        let mut input = Input { thread: caller.input.thread, args: bound.clone(), ..Input::default() };
        // Short paths first, so that `f(dev->priv, dev)` keeps the tie between its arguments.
        let mut order: Vec<usize> = (0..params.len()).collect();
        let is_blind = detail > Detail::Arguments;
        if !is_blind {
            order.sort_by_key(|&index| bound[index].depth());
        }
        for index in order {
            let (arg, target) = (&bound[index], env.pointee(params[index].ty));
            let decides = self.summaries[callee.index()].deciding.contains(index as u32);
            let is_lock =
                target.and_then(|ty| env.record_of(ty)).is_some_and(|record| env.role(record) == RecordRole::Opaque);
            let is_function = target.is_some_and(|ty| matches!(env.program.ty(ty), Type::Function { .. }));
            let is_data = matches!(arg.kind(), Kind::Int(_) | Kind::Text(_)) || target.is_none();
            let is_literal = args.get(index).is_some_and(|own| own.as_int().is_some());
            let is_switch =
                (decides && is_literal && detail == Detail::Constants) || matches!(arg.kind(), Kind::Function(_));
            input.args[index] = if is_blind && !is_switch {
                frame.new_variable(arg)
            } else if arg.has_unknown() && arg.parent().is_none() {
                frame.variable(arg)
            } else if target.is_none()
                && !args.get(index).is_some_and(|own| own.as_int().is_some() || own.depth() == 0)
                && self.graph.is_recursive_call(caller.function, callee)
            {
                frame.variable(args.get(index).unwrap_or(arg))
            } else if env.is_open() && is_data && !(decides && arg.as_int().is_some()) {
                frame.variable(&missing(index))
            } else {
                frame.rename(arg, env.is_open() && (is_lock || is_function))
            };
        }
        for (index, arg) in (0..).zip(args).take(params.len()) {
            let is_on_stack = env.conventions().private_stacks && matches!(arg.root().kind(), Kind::Slot(_));
            let stage = if is_on_stack { Stage::Private } else { caller.stage(snapshot, event, index, arg) };
            // A closed program's objects are followed exactly.
            let is_private = if env.is_open() { stage == Stage::Private } else { caller.is_private(snapshot, arg) };
            if is_private || (env.is_open() && env.is_pointer(params[index as usize].ty)) {
                input.stages.set(index, stage);
            }
            if !is_on_stack && caller.is_own(env, arg) {
                input.own.insert(index);
            }
        }
        input
    }
}
