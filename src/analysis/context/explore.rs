//! Walks the call graph from the entries, breadth first, and makes the contexts.

use super::budget::{self, Budget};
use super::{At, Context, ContextId, Contexts, Edge, Input, Thread, ThreadId, View};
use crate::analysis::alias::regions::Regions;
use crate::analysis::context::callgraph::{CallGraph, Slot};
use crate::analysis::context::entries::{Entry, Source};
use crate::analysis::context::frames::Frame;
use crate::analysis::domain::facts::Facts;
use crate::analysis::domain::qualifiers::{Change, Hold, Qualifier, Qualifiers, Tracked, Trail, likeness};
use crate::analysis::domain::term::{Kind, Origin, Term, hash_of};
use crate::analysis::env::{Env, RecordRole};
use crate::analysis::summary::{EventKind, Manner, Progress, Snapshot, Stage, Summary};
use crate::ir::{FuncId, Type};
use crate::model::{Phase, Root, Runs};
use rustc_hash::{FxHashMap, FxHashSet};
use std::sync::Arc;

/// In a closed program, a function gets a context for each call site up to a number, one for each shape of
/// arguments up to three times that, and one for each set of global locks up to thirty times that.
/// The number falls as programs grow, since points-to sets are solved for every context.
const SITE_CONTEXTS: std::ops::RangeInclusive<usize> = 3..=24;
const CONTEXTS_PER_PROGRAM: usize = 3000;
/// Each object in a points-to set costs everywhere that the set flows.
const HEAP_CLONES: usize = 3;
const MAX_WRAPPERS: usize = 3;
/// To guess one of more targets than this counts as two guesses.
const FEW_TARGETS: usize = 8;
/// A slot with more targets than this is a dispatch table; each call reaches few of them.
const MAX_GUESSED_TARGETS: usize = 48;

pub(super) struct Explorer<'a, 'w> {
    pub env: &'w Env<'a>,
    pub graph: &'w CallGraph,
    pub summaries: &'w [Summary],
    pub entries: &'w mut Vec<Entry<'a>>,
    pub contexts: Contexts,
    pub regions: Regions,
    budgets: Vec<Budget>,
    groups: FxHashMap<u64, ThreadId>,
    allocators: FxHashMap<u64, (ContextId, usize)>,
    slots_by_name: FxHashMap<String, Slot>,
    site_contexts: usize,
    expanded: usize,
    /// Events whose targets depend on points-to sets.
    pub pending: Vec<At>,
    pub linked: FxHashSet<(At, FuncId)>,
}

pub fn explore<'a>(
    env: &Env<'a>,
    graph: &CallGraph,
    summaries: &[Summary],
    entries: &mut Vec<Entry<'a>>,
) -> (Contexts, Regions) {
    let named = |slot: &Slot| if let Slot::Field(field) = slot { Some((env.slot_name(*field), *slot)) } else { None };
    let defined = env.program.functions.iter().filter(|function| function.body.is_some()).count();
    let mut explorer = Explorer {
        env,
        graph,
        summaries,
        entries,
        contexts: Contexts::default(),
        regions: Regions::new(env, graph, summaries),
        budgets: summaries.iter().map(|_| Budget::default()).collect(),
        groups: FxHashMap::default(),
        allocators: FxHashMap::default(),
        slots_by_name: graph.slots.keys().filter_map(named).collect(),
        site_contexts: (CONTEXTS_PER_PROGRAM / defined.max(1)).clamp(*SITE_CONTEXTS.start(), *SITE_CONTEXTS.end()),
        expanded: 0,
        pending: Vec::new(),
        linked: FxHashSet::default(),
    };
    (0..explorer.entries.len()).for_each(|entry| explorer.start(entry));
    explorer.run();
    // Callers first, so that a function is judged on its own only if nothing at all leads to it.
    for &function in graph.levels.iter().rev().flatten().flatten() {
        let unused = !graph.called[function.index()] || !summaries[function.index()].events.is_empty();
        if explorer.budgets[function.index()].by_key.is_empty() && unused && !env.program.function(function).in_header {
            explorer.entries.push(Entry::new(env, function, Source::Unreached));
            explorer.start(explorer.entries.len() - 1);
            explorer.expand_all();
        }
    }
    explorer.run();
    let Explorer { mut contexts, regions, .. } = explorer;
    contexts.merged.sort();
    contexts.merged.dedup();
    (contexts, regions)
}

impl Explorer<'_, '_> {
    fn run(&mut self) {
        self.expand_all();
        loop {
            self.regions.solve(self.env, self.summaries, &self.contexts);
            let links = self.linked.len();
            self.pending.clone().into_iter().for_each(|at| self.follow_pointers(at));
            if self.linked.len() == links {
                break;
            }
            self.expand_all();
        }
    }

    fn expand_all(&mut self) {
        while self.expanded < self.contexts.all.len() {
            self.expanded += 1;
            self.expand(self.expanded as ContextId - 1);
        }
    }

    fn start(&mut self, index: usize) {
        let (env, entry) = (self.env, &self.entries[index]);
        let function = entry.function;
        let sources = [Source::External, Source::Unreached, Source::Lifecycle].map(|source| entry.source == source);
        let trust = (entry.model.map(|model| model.paired), sources);
        let is_handler = (entry.is_serial() || entry.is_triggered()) && entry.phase == Phase::Running;
        let alone = (is_handler || entry.source == Source::Main).then_some(function);
        let next = self.contexts.threads.len() as ThreadId;
        let thread = *self.groups.entry(hash_of((entry.context(), entry.phase, trust, alone))).or_insert(next);
        let params = env.body(function).map_or(0, |body| body.param_count);
        let args: Vec<Term> = (0..params).map(|index| Term::new(Kind::Var(index))).collect();
        let argument = |root: &Root| {
            let Root::Argument(index) = *root else { return None };
            Some((args.get(index)?.clone(), env.signature(function).1.get(index).copied()))
        };
        let framework_lock = |lock: &crate::model::LockUse| {
            let subject = env.resolve_lock(lock, argument);
            let hold = Hold {
                shared: lock.shared,
                subclass: (!lock.nests).then_some(0),
                ..Hold::exclusive(env.kind_id(&lock.kind))
            };
            let trail = Trail {
                function,
                loc: env.program.function(function).loc,
                subject: subject.clone(),
                inner: None,
                on_entry: true,
                point: 0,
            };
            Tracked { subject, qualifier: Qualifier::Held { hold, depth: 1 }, unsure: false, trail: Arc::new(trail) }
        };
        let qualifiers = Qualifiers(entry.model.iter().flat_map(|model| &model.holds).map(framework_lock).collect());
        let input = Input { thread, args, qualifiers, ..Input::default() };
        let root = self.intern(function, budget::key(&input), input, None, index as u32, 0);
        if thread == next {
            let is_destructor = !env.is_open() && self.entries[index].phase == Phase::Teardown;
            let runs = if is_destructor { Runs::AtExit } else { Runs::Alongside };
            self.contexts.threads.push(Thread { root, forks: Vec::new(), assumed: false, runs });
        }
        self.contexts.roots.push(root);
    }

    pub(super) fn intern(
        &mut self,
        function: FuncId,
        key: u64,
        input: Input,
        caller: Option<At>,
        entry: u32,
        guesses: u8,
    ) -> ContextId {
        let next = self.contexts.all.len() as ContextId;
        let root = &self.entries[entry as usize];
        let is_forked = self.contexts.threads.get(input.thread as usize).is_some_and(|it| !it.forks.is_empty());
        let alike = hash_of((root.context(), root.phase, root.model.is_some(), is_forked.then_some(input.thread)));
        let budget = &mut self.budgets[function.index()];
        if let Some(known) = budget.by_key.get(&key) {
            return *known;
        }
        if self.env.is_open()
            && let Some(stand_in) = budget.stand_in(self.env, &input, alike, next).filter(|_| caller.is_some())
        {
            self.contexts.merged.extend(budget.is_spent().then_some(function));
            return stand_in;
        }
        budget.by_key.insert(key, next);
        let allocator = self.allocator(function, caller, next);
        let (views, calls) = (Vec::new(), Vec::new());
        self.contexts.all.push(Context {
            function,
            input,
            views,
            calls,
            caller,
            entry,
            guesses,
            allocator,
            allocates_for_others: false,
        });
        self.contexts.all[allocator as usize].allocates_for_others |= allocator != next;
        next
    }

    /// An allocation is told apart by the calls through its wrappers, and then in a few more contexts.
    fn allocator(&mut self, function: FuncId, caller: Option<At>, id: ContextId) -> ContextId {
        if self.env.is_open() {
            return id;
        }
        let is_wrapper =
            |function: FuncId| self.summaries[function.index()].outcomes.iter().any(|outcome| outcome.fresh);
        let calls = std::iter::successors(caller, |at| self.contexts.get(at.context).caller);
        let (mut site, mut callee) = (hash_of(function), function);
        for call in calls.take(MAX_WRAPPERS) {
            if !is_wrapper(callee) {
                break;
            }
            callee = self.contexts.get(call.context).function;
            site = hash_of((site, callee, self.contexts.event(self.summaries, call).point));
        }
        let (last, count) = self.allocators.entry(site).or_insert((id, 0));
        if *count < HEAP_CLONES {
            (*last, *count) = (id, *count + 1);
        }
        *last
    }

    fn expand(&mut self, id: ContextId) {
        let context = self.contexts.get(id);
        let summary = &self.summaries[context.function.index()];
        let mut inherited = context.input.qualifiers.clone();
        // `main` and a thread's start have no caller that could hold anything.
        let has_caller = self.env.is_open()
            || context.caller.is_some()
            || self.entries[context.entry as usize].source == Source::Unreached;
        for need in summary.needs.iter().filter(|_| has_caller) {
            let subject = self.env.whole(&context.bind(&need.subject)).clone();
            // A lock pointer most likely leads to the lock of its kind that the caller holds.
            let is_pointer = self.env.is_open() && subject.parent().is_none() && !subject.is_closed();
            let is_it = |held: &Tracked| {
                likeness(self.env, &held.subject, &subject).is_some() || (is_pointer && held.kind() == need.kind())
            };
            if !inherited.held().any(|(held, _)| is_it(held)) {
                inherited.0.push(Tracked { subject, unsure: true, ..need.clone() });
            }
        }
        let mut views: Vec<_> = summary.snapshots.iter().map(|it| self.view(context, &inherited, it)).collect();
        if !has_caller && !summary.needs.is_empty() {
            // A wait without its mutex orders nothing.
            views.iter_mut().flatten().for_each(|view| view.progress.signalled = false);
        }
        self.contexts.all[id as usize].views = views;
        for (index, event) in summary.events.iter().enumerate() {
            let at = At { context: id, event: index as u32 };
            let context = self.contexts.get(id);
            if context.view(event).is_none() {
                continue;
            }
            match &event.kind {
                EventKind::Call { callee, .. } => {
                    let callee = context.bind(callee);
                    match callee.kind() {
                        Kind::Function(function) => self.call(at, *function, 1),
                        // An object from outside may hold any function that is ever stored in that slot.
                        _ if self.env.is_open() && self.call_slot(at, &callee) => {}
                        _ => self.pending.push(at),
                    }
                }
                // What is handed to the kernel is an entry already.
                EventKind::Register { .. } | EventKind::Unknown { .. } if self.env.is_kernel() => {}
                EventKind::Fork { .. } | EventKind::Register { .. } | EventKind::Unknown { .. } => {
                    self.pending.push(at)
                }
                _ => {}
            }
        }
    }

    fn view(&self, context: &Context, inherited: &Qualifiers, snapshot: &Snapshot) -> Option<View> {
        Facts::default().assume_all(&snapshot.guard, |term| context.bind(term)).then_some(())?;
        let mut qualifiers = inherited.clone();
        for change in &snapshot.changes.0 {
            let subject = self.env.whole(&context.bind(&change.subject)).clone();
            let met = qualifiers.apply(self.env, Tracked { subject, ..change.clone() });
            // A run-once callback does not run again for a thread that is past it.
            if matches!(met, Change::Repeated(_)) && change.hold() == Some(Hold::exclusive(Env::ONCE)) {
                return None;
            }
        }
        if self.env.conventions().trusted_callees {
            // A release that matches nothing is most likely of a held lock, under another name.
            let stray = qualifiers.0.extract_if(.., |tracked| tracked.is_release()).filter_map(|t| t.kind());
            let stray: Vec<_> = stray.filter(|kind| self.env.kind(*kind).owned).collect();
            let may_be_meant = |tracked: &&mut Tracked| tracked.kind().is_some_and(|kind| stray.contains(&kind));
            qualifiers.0.iter_mut().filter(may_be_meant).for_each(|tracked| tracked.unsure = true);
        }
        let progress = context.input.progress.union(snapshot.progress);
        Some(View { qualifiers, progress, doubtful: context.input.doubtful || snapshot.doubtful })
    }

    /// False if nothing is stored in the pointer's slot by name.
    fn call_slot(&mut self, at: At, pointer: &Term) -> bool {
        let slot = match pointer.kind() {
            Kind::Named(name) => self.slots_by_name.get(&**name).copied(),
            _ => pointer.source().and_then(Slot::of_address),
        };
        let Some(targets) = slot.and_then(|slot| self.graph.slots.get(&slot)) else { return false };
        if targets.len() <= MAX_GUESSED_TARGETS || self.contexts.get(at.context).guesses == 0 {
            // A callback that calls through its own slot delegates to the one that it replaced.
            let path = self.contexts.path_to(at);
            let callers: Vec<FuncId> = path.iter().map(|step| self.contexts.get(step.context).function).collect();
            let others =
                targets.iter().filter(|target| matches!(pointer.kind(), Kind::Named(_)) || !callers.contains(target));
            others.for_each(|target| self.call(at, *target, targets.len()));
        }
        true
    }

    /// `choices` is the number of functions that the call may be of.
    pub(super) fn call(&mut self, at: At, callee: FuncId, choices: usize) {
        let env = self.env;
        let caller = self.contexts.get(at.context);
        let event = self.contexts.event(self.summaries, at);
        let (EventKind::Call { args, manner, .. }, Some(view)) = (&event.kind, caller.view(event)) else { return };
        if env.body(callee).is_none() || env.model_of(callee).is_some() {
            return;
        }
        let (by_site, by_shape, by_locks) = (self.site_contexts, 3 * self.site_contexts, 30 * self.site_contexts);
        let count = if env.is_open() { 0 } else { self.budgets[callee.index()].by_key.len() };
        // Recursion is not unrolled.
        let recurs = self.graph.is_recursive_call(caller.function, callee);
        let mut frame = Frame::default();
        let mut input = self.arguments(at, callee, args, &mut frame, count >= by_shape);
        if *manner == Manner::Release {
            input.stages.set(0, Stage::Dying);
        }
        let kept = |tracked: &&Tracked| count < by_shape || (count < by_locks && tracked.subject.is_closed());
        let renamed = |tracked: &Tracked| Tracked { subject: frame.rename(&tracked.subject, true), ..tracked.clone() };
        // Recursion would otherwise pile up one lock of a class after another.
        let mut per_class: FxHashMap<u64, u8> = FxHashMap::default();
        let is_early = |tracked: &&Tracked| {
            let seen = per_class.entry(env.class(&tracked.subject).unwrap_or(0)).or_default();
            *seen += 1;
            *seen <= 3 || (tracked.kind() == Some(Env::THREAD) && count < by_shape)
        };
        input.qualifiers = Qualifiers(view.qualifiers.0.iter().filter(kept).filter(is_early).map(renamed).collect());
        let matters = !env.is_open() || self.entries[caller.entry as usize].phase != Phase::Running;
        input.progress =
            if matters { view.progress } else { Progress { pinned: view.progress.pinned, ..Progress::default() } };
        // A context that has lost a lock cannot tell whether an access is guarded.
        let has_lost_lock = view.qualifiers.held().any(|(held, hold)| hold.kind != Env::THREAD && !kept(&held));
        input.doubtful = view.doubtful || has_lost_lock || (*manner == Manner::Release && view.progress.pinned);
        input.incomplete = caller.input.incomplete || count >= by_site || recurs;
        let site = (!env.is_open() && count < by_site && !recurs).then_some((at.context, event.point));
        self.contexts.merged.extend((count >= by_locks).then_some(callee));
        let caller = self.contexts.get(at.context);
        let (entry, guesses) =
            (caller.entry, caller.guesses.saturating_add(u8::from(choices > 1) + u8::from(choices > FEW_TARGETS)));
        let wanted = input.args.clone();
        let callee = self.intern(callee, hash_of((budget::key(&input), site)), input, Some(at), entry, guesses);
        let bindings = if self.contexts.get(callee).input.args == wanted {
            frame.into_pairs()
        } else {
            (0..).map(|index| Term::new(Kind::Param(index))).zip(args.iter().cloned()).collect()
        };
        let edge = Edge { event: at.event, callee, bindings, spawns: false };
        self.contexts.all[at.context as usize].calls.push(edge);
    }

    /// The part of a callee's input that comes of the arguments. With `blind`, only functions and constants that steer it are kept.
    pub(super) fn arguments(&self, at: At, callee: FuncId, args: &[Term], frame: &mut Frame, blind: bool) -> Input {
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
        order.sort_by_key(|&index| bound[index].depth());
        for index in order {
            let (arg, target) = (&bound[index], env.pointee(params[index].ty));
            let decides = self.summaries[callee.index()].deciding.contains(index as u32);
            let is_lock =
                target.and_then(|ty| env.record_of(ty)).is_some_and(|record| env.role(record) == RecordRole::Opaque);
            let is_function = target.is_some_and(|ty| matches!(env.program.ty(ty), Type::Function { .. }));
            let is_data = matches!(arg.kind(), Kind::Int(_) | Kind::Text(_)) || target.is_none();
            let is_literal = args.get(index).is_some_and(|own| own.as_int().is_some());
            let is_switch = (decides && is_literal) || matches!(arg.kind(), Kind::Function(_));
            input.args[index] = if (blind && !is_switch) || arg.has_unknown() && arg.parent().is_none() {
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
            if stage == Stage::Private || (env.is_open() && env.is_pointer(params[index as usize].ty)) {
                input.stages.set(index, stage);
            }
            if !is_on_stack && caller.is_own(env, arg) {
                input.own.insert(index);
            }
        }
        input
    }
}
