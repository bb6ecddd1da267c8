//! Walks the call graph from the entries, breadth first, and makes the contexts.

use super::budget::{self, Arrival, Budgets};
use super::calls::Call;
use super::inherited;
use super::{At, Context, ContextId, Contexts, Input, Thread, ThreadId, View};
use crate::analysis::alias::regions::Regions;
use crate::analysis::context::callgraph::{CallGraph, Slot};
use crate::analysis::context::entries::{Entry, Source};
use crate::analysis::domain::facts::Facts;
use crate::analysis::domain::qualifiers::{Change, Hold, Qualifiers, Tracked, likeness};
use crate::analysis::domain::term::{Kind, Term, hash_of};
use crate::analysis::env::Env;
use crate::analysis::summary::{EventKind, Snapshot, Summary};
use crate::ir::FuncId;
use crate::model::{Phase, Runs};
use rayon::prelude::*;
use rustc_hash::FxHashMap;

/// So many contexts are expanded in parallel, before their calls are linked in order.
const WAVE: usize = 1024;
/// Each object in a points-to set costs everywhere that the set flows.
const HEAP_CLONES: usize = 3;
const MAX_WRAPPERS: usize = 3;

pub(super) struct Explorer<'a, 'w> {
    pub env: &'w Env<'a>,
    pub graph: &'w CallGraph,
    pub summaries: &'w [Summary],
    pub entries: &'w mut Vec<Entry<'a>>,
    pub contexts: Contexts,
    pub regions: Regions,
    pub budgets: Budgets<'w>,
    groups: FxHashMap<u64, ThreadId>,
    instances: FxHashMap<(FuncId, Option<ThreadId>, Vec<Term>), ContextId>,
    allocators: FxHashMap<u64, (ContextId, usize)>,
    pub slots_by_name: FxHashMap<String, Slot>,
    expanded: usize,
    /// Events whose targets depend on points-to sets.
    pub pending: Vec<At>,
    /// By such an event: the targets that have been followed, sorted.
    pub linked: FxHashMap<At, Vec<FuncId>>,
    /// By start routine: its threads.
    pub started: FxHashMap<FuncId, Vec<usize>>,
}

pub fn explore<'a>(
    env: &Env<'a>,
    graph: &CallGraph,
    summaries: &[Summary],
    entries: &mut Vec<Entry<'a>>,
) -> (Contexts, Regions) {
    let named = |slot: &Slot| if let Slot::Field(field) = slot { Some((env.slot_name(*field), *slot)) } else { None };
    let mut explorer = Explorer {
        env,
        graph,
        summaries,
        entries,
        contexts: Contexts::default(),
        regions: Regions::new(env, graph, summaries),
        budgets: Budgets::new(env, graph, summaries),
        groups: FxHashMap::default(),
        instances: FxHashMap::default(),
        allocators: FxHashMap::default(),
        slots_by_name: graph.slots.keys().filter_map(named).collect(),
        expanded: 0,
        pending: Vec::new(),
        linked: FxHashMap::default(),
        started: FxHashMap::default(),
    };
    (0..explorer.entries.len()).for_each(|entry| explorer.start(entry));
    explorer.run();
    if env.is_open() && !env.is_kernel() {
        explorer.start_visible_functions();
    }
    // Callers first, so that a function is judged on its own only if nothing at all leads to it.
    for &function in graph.levels.iter().rev().flatten().flatten() {
        let unused = !graph.called[function.index()] || !summaries[function.index()].events.is_empty();
        if !explorer.budgets.is_reached(function) && unused && !env.program.function(function).in_header {
            explorer.entries.push(Entry::new(env, function, Source::Unreached));
            explorer.start(explorer.entries.len() - 1);
            explorer.expand_all();
        }
    }
    explorer.run();
    (Contexts { limits: explorer.budgets.limits, ..explorer.contexts }, explorer.regions)
}

impl Explorer<'_, '_> {
    /// Starts the visible functions that a library uses itself. They come last, so that a context is theirs only if
    /// nothing but a direct call from outside leads to it.
    fn start_visible_functions(&mut self) {
        let (env, graph) = (self.env, self.graph);
        let mut internal = Vec::new();
        for &function in graph.levels.iter().rev().flatten().flatten() {
            let (declared, entry) = (env.program.function(function), Entry::new(env, function, Source::External));
            let is_used = graph.called[function.index()] || graph.address_taken[function.index()];
            if declared.is_static || declared.in_header || !is_used || entry.source != Source::External {
                continue;
            }
            if self.budgets.is_reached(function) {
                internal.push(Entry { is_internal: true, ..entry });
            } else {
                self.entries.push(entry);
                self.start(self.entries.len() - 1);
                self.expand_all();
            }
        }
        self.run();
        for entry in internal {
            self.entries.push(entry);
            self.start(self.entries.len() - 1);
        }
        self.run();
    }

    fn run(&mut self) {
        self.expand_all();
        loop {
            self.regions.solve(self.env, self.summaries, &self.contexts);
            tracing::debug!(contexts = self.contexts.all.len(), threads = self.contexts.threads.len(), "solved");
            let mut has_grown = false;
            for index in 0..self.pending.len() {
                has_grown |= self.follow_pointers(self.pending[index]);
            }
            if !has_grown {
                break;
            }
            self.expand_all();
        }
    }

    fn expand_all(&mut self) {
        while self.expanded < self.contexts.all.len() {
            let wave = self.expanded as ContextId..self.contexts.all.len().min(self.expanded + WAVE) as ContextId;
            self.expanded = wave.end as usize;
            let views: Vec<_> = wave.clone().into_par_iter().map(|id| self.views(id)).collect();
            wave.clone().zip(views).for_each(|(id, views)| self.contexts.all[id as usize].views = views);
            let expansions: Vec<_> = wave.into_par_iter().map(|id| self.expand(id)).collect();
            for (calls, pending) in expansions {
                calls.into_iter().for_each(|call| self.link(call));
                self.pending.extend(pending);
            }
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
        let qualifiers = inherited::locks(env, self.summaries, self.entries, entry, &args);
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
        if let Some(known) = self.budgets.find(function, key) {
            return known;
        }
        let is_forked = self.contexts.threads.get(input.thread as usize).is_none_or(|it| !it.forks.is_empty());
        let forked = is_forked.then_some(input.thread);
        if self.env.is_open() {
            let entry = &self.entries[entry as usize];
            let arrival = Arrival { function, input: &input, entry, forked, caller, contexts: &self.contexts };
            if let Some(stand_in) = self.budgets.stand_in(&arrival, next) {
                return stand_in;
            }
        }
        self.budgets.add(function, key, input.thread, next);
        let owner = if self.env.is_open() { forked } else { None };
        let (instance, allocator) = if self.budgets.shares_instance(caller.is_some()) {
            let instance = *self.instances.entry((function, owner, input.args.clone())).or_insert(next);
            (instance, instance)
        } else {
            (next, self.allocator(function, caller, next))
        };
        let (views, calls) = (Vec::new(), Vec::new());
        self.contexts.all.push(Context {
            function,
            input,
            views,
            calls,
            caller,
            entry,
            guesses,
            instance,
            allocator,
            allocates_for_others: false,
            lends_instance: false,
        });
        self.contexts.all[allocator as usize].allocates_for_others |= allocator != next;
        self.contexts.all[instance as usize].lends_instance |= instance != next && !self.env.is_open();
        next
    }

    /// An allocation is told apart by the calls through its wrappers, and then in a few more contexts.
    fn allocator(&mut self, function: FuncId, caller: Option<At>, id: ContextId) -> ContextId {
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

    fn views(&self, id: ContextId) -> Vec<Option<View>> {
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
        views
    }

    /// A context's calls, and its events whose targets depend on points-to sets.
    fn expand(&self, id: ContextId) -> (Vec<Call>, Vec<At>) {
        let (mut calls, mut pending) = (Vec::new(), Vec::new());
        for (at, event, _) in self.contexts.events(self.summaries, id) {
            match &event.kind {
                EventKind::Call { callee, .. } => {
                    let callee = self.contexts.get(id).bind(callee);
                    if let Kind::Function(function) = callee.kind() {
                        calls.extend(self.prepare(at, *function, 1));
                    // An object from outside may hold any function that is ever stored in that slot.
                    } else if self.env.is_open()
                        && let Some((targets, choices)) = self.slot_targets(at, &callee)
                    {
                        calls.extend(targets.into_iter().filter_map(|target| self.prepare(at, target, choices)));
                    } else {
                        pending.push(at);
                    }
                }
                // What is handed to the kernel is an entry already.
                EventKind::Register { .. } | EventKind::Unknown { .. } if self.env.is_kernel() => {}
                EventKind::Fork { .. } | EventKind::Register { .. } | EventKind::Unknown { .. } => pending.push(at),
                _ => {}
            }
        }
        (calls, pending)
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
}
