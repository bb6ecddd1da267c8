//! Runs one function along its paths and gives its summary.
//!
//! Paths stay apart while their qualifiers differ, or the few flags and conditions that steer those.
//! Otherwise they are joined, so the work is close to linear in the size of the function.

mod atomic_locks;
mod balance;
mod calls;
mod library;
mod memory;
mod observe;
mod outcomes;
mod record;
mod state;
mod travelling;
mod wrappers;

use crate::analysis::cfg::flow::{Flow, Repeats, Variables};
use crate::analysis::cfg::walk;
use crate::analysis::context::callgraph::CallGraph;
use crate::analysis::domain::facts::{Fact, Facts};
use crate::analysis::domain::qualifiers::{Hold, Tracked};
use crate::analysis::domain::term::{Kind, Point, Term, hash_of};
use crate::analysis::domain::values::Values;
use crate::analysis::env::{Env, RecordRole};
use crate::analysis::summary::lifetimes::Milestones;
use crate::analysis::summary::{Anomaly, Event, EventKind, Observation, Outcome, Pairing, Purpose, Summary, Uses, Way};
use crate::ir::{BlockId, Body, Exit, Expr, FuncId, Instr, InstrKind, Loc, LocalId};
use fixedbitset::FixedBitSet;
use rustc_hash::{FxHashMap, FxHashSet};
use state::{Incoming, LoopEntry, State};
use std::collections::BTreeSet;

/// Bundles of paths at one block, in a function that changes qualifiers and in any other.
const MAX_BUNDLES: usize = 40;
const MAX_PLAIN_BUNDLES: usize = 4;
/// Up to this many blocks, a function's flags are followed even if it changes no qualifier.
const SMALL_FUNCTION: usize = 16;
/// A loop's head is joined one step more coarsely after each this many rounds.
const ROUNDS_PER_DETAIL: u32 = 16;

/// What keeps two bundles apart, from the finest to the coarsest.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Detail {
    Conditions,
    Flags,
    Qualifiers,
    Nothing,
}

pub type Callees<'a> = &'a dyn Fn(FuncId) -> Option<&'a Summary>;

struct Interpreter<'a> {
    env: &'a Env<'a>,
    graph: &'a CallGraph,
    callees: Callees<'a>,
    function: FuncId,
    body: &'a Body,
    flow: &'a Flow,
    variables: &'a Variables,
    repeats: Repeats,
    /// Something that it calls changes a qualifier.
    tracks: bool,
    summary: Summary,
    snapshot_ids: FxHashMap<u64, u32>,
    flows: Vec<Incoming>,
    milestones: Milestones,
    /// Locals whose address is kept in memory, so that any call may write them.
    aliased: FixedBitSet,
    /// Tests of memory on which a loop ends.
    loop_conditions: Vec<(BlockId, Term)>,
    /// What the block being run has given so far.
    found: Found,
    point: Point,
    loc: Loc,
    purpose: Purpose,
    via: Option<FuncId>,
    /// How many bundles run through the current instruction.
    bundles: usize,
}

/// What the latest run of one block gave. An earlier run saw only part of a loop's states, and is dropped.
#[derive(Default)]
struct Found {
    events: Vec<Event>,
    /// The place of each event, by its hash.
    seen: FxHashMap<u64, usize>,
    exits: Vec<Outcome>,
    anomalies: Vec<Anomaly>,
    pairings: Vec<Pairing>,
    observations: Vec<Observation>,
    /// Acquisitions of locks that the path had not released before, each with the path's guard.
    acquisitions: Vec<(Tracked, Facts)>,
    may_hold: Vec<Point>,
}

#[derive(Default)]
struct BlockState {
    incoming: Vec<(BlockId, Vec<State>)>,
    /// For a loop's head: the states of all rounds so far.
    settled: Vec<State>,
    rounds: u32,
    coarsest: Option<Detail>,
    found: Found,
}

pub fn summarise<'a>(env: &'a Env<'a>, graph: &'a CallGraph, function: FuncId, callees: Callees<'a>) -> Summary {
    let Some(body) = env.body(function) else { return Summary::default() };
    let flow = Flow::new(body);
    let variables = Variables::new(env.program, body, &flow);
    let callees = |callee| callees(callee);
    let mut interpreter = Interpreter {
        env,
        graph,
        callees: &callees,
        function,
        body,
        flow: &flow,
        variables: &variables,
        repeats: Repeats::default(),
        tracks: false,
        summary: Summary::default(),
        snapshot_ids: FxHashMap::default(),
        flows: Vec::new(),
        milestones: Milestones::default(),
        aliased: FixedBitSet::with_capacity(body.locals.len()),
        loop_conditions: Vec::new(),
        found: Found::default(),
        point: 0,
        loc: env.program.function(function).loc,
        purpose: Purpose::Value,
        via: None,
        bundles: 1,
    };
    if let Some(last) = interpreter.last_qualifier_change() {
        interpreter.tracks = true;
        interpreter.repeats = Repeats::new(body, &flow, last);
    }
    let found = interpreter.run();
    interpreter.finish(found)
}

impl Interpreter<'_> {
    fn changes_qualifiers(&self, instr: &Instr) -> bool {
        // A function that is put in a variable is about to be called, as in `(write ? up_write : up_read)(lock)`.
        let callee = match &instr.kind {
            InstrKind::Assign { target, .. } if self.env.atomic_locks.has(target) => return true,
            InstrKind::Call { callee, .. } => callee,
            InstrKind::Assign { target, value } if walk::as_local(target).is_some() => value,
            _ => return false,
        };
        let Expr::Function(callee) = walk::without_casts(callee) else { return false };
        match self.env.model_of(*callee) {
            Some(model) => {
                let locks = !(model.acquires.is_empty() && model.releases.is_empty());
                locks || !model.sets.is_empty() || model.forks.is_some() || model.joins.is_some()
            }
            None => (self.callees)(*callee).is_some_and(Summary::changes_qualifiers),
        }
    }

    fn last_qualifier_change(&self) -> Option<Point> {
        let changes = |block: &&BlockId| {
            self.body.blocks[block.index()].instrs.iter().any(|instr| self.changes_qualifiers(instr))
        };
        Some(self.flow.start[self.flow.order.iter().rfind(changes)?.index()])
    }

    /// Runs blocks until nothing changes, and gives what each found, in order.
    fn run(&mut self) -> Vec<Found> {
        let flow = self.flow;
        let mut blocks: Vec<BlockState> = self.body.blocks.iter().map(|_| BlockState::default()).collect();
        let runs_once = flow.loops.iter().all(Option::is_none);
        blocks[0].incoming.push((BlockId(0), vec![self.entry_state()]));
        let prologue = std::mem::take(&mut self.found);
        let mut pending = BTreeSet::from([(0, BlockId(0))]);
        while let Some((_, id)) = pending.pop_first() {
            let block = &mut blocks[id.index()];
            let incoming = if runs_once { std::mem::take(&mut block.incoming) } else { block.incoming.clone() };
            let states = block.settled.iter().cloned().chain(incoming.into_iter().flat_map(|(_, states)| states));
            let states = self.bundle(id, states.collect(), block);
            if flow.loops[id.index()].is_some() {
                block.rounds += 1;
                self.summary.over_budget |= block.rounds > 4 * ROUNDS_PER_DETAIL;
                if states == block.settled || block.rounds > 4 * ROUNDS_PER_DETAIL {
                    continue;
                }
                block.settled.clone_from(&states);
            }
            let mut edges = self.run_block(id, states);
            block.found = std::mem::take(&mut self.found);
            edges.sort_by_key(|(to, _)| *to);
            let mut edges = edges.into_iter().peekable();
            for &next in &flow.successors[id.index()] {
                let own = std::iter::from_fn(|| edges.next_if(|(to, _)| *to == next));
                let states: Vec<State> = own.map(|(_, state)| self.cross(id, next, state)).collect();
                let incoming = &mut blocks[next.index()].incoming;
                match incoming.binary_search_by_key(&flow.start[id.index()], |(from, _)| flow.start[from.index()]) {
                    Ok(index) if incoming[index].1 == states => continue,
                    Ok(index) => incoming[index].1 = states,
                    Err(_) if states.is_empty() => continue,
                    Err(index) => incoming.insert(index, (id, states)),
                }
                // A loop's head waits for all of its body, or it would run again for each case of a switch.
                let body = flow.loops[next.index()].as_ref().filter(|_| flow.is_back_edge(id, next));
                pending.insert((body.map_or(flow.start[next.index()], |body| body.end), next));
            }
        }
        [prologue]
            .into_iter()
            .chain(flow.order.iter().map(|id| std::mem::take(&mut blocks[id.index()].found)))
            .collect()
    }

    fn entry_state(&mut self) -> State {
        let mut state = State::default();
        if !self.env.conventions().private_stacks {
            self.variables
                .in_memory
                .ones()
                .for_each(|local| state.add_fresh(Term::new(Kind::Slot(LocalId(local as u32)))));
        }
        for index in 0..self.body.param_count {
            self.assign_local(&mut state, LocalId(index), Term::new(Kind::Param(index)));
        }
        // A function that forbids a lock to its callers is free to take it.
        for lock in self.env.annotated_locks(self.function, &self.env.conventions().excludes_macros) {
            self.emit(&state, EventKind::Acquire { lock, hold: Hold::exclusive(Env::SOME_LOCK) });
        }
        state
    }

    fn cross(&mut self, from: BlockId, to: BlockId, mut state: State) -> State {
        let variables = self.variables;
        state.prune(|local| variables.live[to.index()][local.index()]);
        if let Some(body) = &self.flow.loops[to.index()] {
            let entry = LoopEntry {
                flow: self.flow,
                head: to,
                body,
                again: self.flow.is_back_edge(from, to),
                is_flag: &|local| self.tracks && variables.flags[local.index()],
                keep_values: self.tracks,
            };
            // What ends a loop is expected to change from one round to the next.
            let conditions = self.loop_conditions.iter().filter(|(block, _)| entry.again && body.blocks[block.index()]);
            for (_, condition) in conditions {
                let is_tested_later = |fact: &Fact| fact.pinned_until > self.point;
                state.facts.retain(|fact| {
                    is_tested_later(fact) || !(fact.term.reads_memory() && condition.mentions(&fact.term))
                });
            }
            state.enter_loop(&entry, &mut self.flows);
        }
        state
    }

    /// Joins the states that need not stay apart, as finely as the budget allows.
    fn bundle(&mut self, id: BlockId, states: Vec<State>, block: &mut BlockState) -> Vec<State> {
        if states.len() < 2 {
            return states;
        }
        let finest = if self.tracks || self.body.blocks.len() <= SMALL_FUNCTION { 0 } else { 2 };
        let finest = finest.max(block.rounds / ROUNDS_PER_DETAIL).min(3) as usize;
        let budget = if self.tracks { MAX_BUNDLES } else { MAX_PLAIN_BUNDLES };
        let keys = |detail| states.iter().map(|state| self.key(state, id, detail)).collect::<Vec<u64>>();
        let details = [Detail::Conditions, Detail::Flags, Detail::Qualifiers, Detail::Nothing];
        let allowed = details[finest..].iter().filter(|detail| Some(**detail) >= block.coarsest);
        let fits = |(_, keys): &(Detail, Vec<u64>)| keys.iter().collect::<FxHashSet<_>>().len() <= budget;
        let (detail, keys) = allowed.map(|&detail| (detail, keys(detail))).find(fits).expect("one bundle always fits");
        block.coarsest = Some(detail);
        self.summary.over_budget |= self.tracks && detail >= Detail::Qualifiers;
        let mut bundles: Vec<(u64, State)> = Vec::new();
        for (key, state) in keys.into_iter().zip(states) {
            match bundles.iter_mut().find(|(known, _)| *known == key) {
                Some((_, bundle)) => {
                    let differ = bundle.qualifiers.key() != state.qualifiers.key();
                    bundle.join(state, id, &mut self.flows);
                    bundle.doubtful |= differ;
                }
                None => bundles.push((key, state)),
            }
        }
        bundles.into_iter().map(|(_, state)| state).collect()
    }

    fn key(&self, state: &State, block: BlockId, detail: Detail) -> u64 {
        if detail == Detail::Nothing {
            return 0;
        }
        let mut key = hash_of((state.qualifiers.key(), state.doubtful));
        if detail <= Detail::Flags {
            let locals = state.locals.iter().filter(|(local, _)| self.variables.flags[local.index()]);
            let in_memory =
                state.stored.iter().filter(|(address, _)| self.tracks && matches!(address.kind(), Kind::Slot(_)));
            let flags = locals.map(|(local, value)| (u64::from(local.0), value));
            for (name, value) in flags.chain(in_memory.map(|(address, value)| (address.id(), value))) {
                let values = state.facts.values(value);
                let class = (values.contains(0), values.single() == Some(0), values.single().filter(|n| *n > 0));
                key = key.wrapping_add(hash_of((name, class)));
            }
            let callees =
                state.locals.iter().filter(|(_, value)| self.tracks && matches!(value.kind(), Kind::Function(_)));
            key = callees.fold(key, |key, callee| key.wrapping_add(hash_of(callee)));
            // What is chosen together with a lock stays paired with it.
            for (local, lock) in state.locals.iter().filter(|(local, _)| self.tracks && self.points_to_lock(*local)) {
                key = key.wrapping_add(hash_of((local, self.env.class(lock))));
            }
        }
        if detail == Detail::Conditions {
            let pinned = state.facts.iter().filter(|fact| fact.pinned_until >= self.flow.start[block.index()]);
            key = pinned.fold(key, |key, fact| key.wrapping_add(hash_of((fact.term.spelling(), &fact.values))));
        }
        key
    }

    fn points_to_lock(&self, local: LocalId) -> bool {
        let record = self.env.pointee(self.body.locals[local.index()].ty).and_then(|ty| self.env.record_of(ty));
        record.is_some_and(|record| self.env.role(record) == RecordRole::Opaque)
    }

    fn run_block(&mut self, id: BlockId, mut states: Vec<State>) -> Vec<(BlockId, State)> {
        let block = &self.body.blocks[id.index()];
        self.point = self.flow.start[id.index()];
        for (index, instr) in block.instrs.iter().enumerate() {
            (self.loc, self.bundles) = (instr.loc, states.len());
            match &instr.kind {
                InstrKind::Assign { target, value } if self.env.atomic_locks.has(target) => {
                    states = states.into_iter().flat_map(|state| self.assign_lock(state, target, value)).collect();
                }
                InstrKind::Assign { target, value } => {
                    states.iter_mut().for_each(|state| self.assign(state, target, value))
                }
                InstrKind::Asm { outputs, inputs } => {
                    states.iter_mut().for_each(|state| self.asm(state, outputs, inputs))
                }
                InstrKind::Call { result, callee, args } => {
                    let tested = index + 2 >= block.instrs.len() && walk::operand(&block.exit).is_some();
                    let call = calls::Call { result: *result, callee, args, tested };
                    states = states.into_iter().flat_map(|state| self.call(state, &call)).collect();
                }
            }
            self.point += 1;
        }
        (self.loc, self.bundles) = (block.exit_loc, states.len());
        let mut edges = Vec::new();
        states.into_iter().for_each(|state| self.leave(id, state, &mut edges));
        edges
    }

    fn leave(&mut self, id: BlockId, mut state: State, edges: &mut Vec<(BlockId, State)>) {
        state.guessed_release = false;
        let (value, arms) = match &self.body.blocks[id.index()].exit {
            Exit::Unreachable => return,
            Exit::Goto(next) => return edges.push((*next, state)),
            Exit::Any(targets) => return edges.extend(targets.iter().map(|next| (*next, state.clone()))),
            Exit::Return(value) => {
                let value = value.as_ref().map(|value| self.value(&mut state, value));
                value.iter().for_each(|value| self.summary.uses.note(value, Uses::RETURNED));
                value.iter().for_each(|value| self.observe_result(id, &state, value));
                return self.exit(state, value);
            }
            Exit::Branch { condition, then, otherwise } => {
                (condition, vec![(*then, Values::nonzero()), (*otherwise, Values::one(0))])
            }
            Exit::Switch { value, cases, default } => {
                let mut arms: Vec<(BlockId, Values)> = Vec::new();
                let mut rest = Values::all();
                for case in cases {
                    let range = Values::range(case.low, case.high);
                    // In a large switch the default arm learns nothing; that keeps the sets small.
                    rest = if cases.len() <= 16 { rest.intersect(&range.complement()) } else { rest };
                    match arms.last_mut() {
                        Some((target, values)) if *target == case.target => *values = values.union(&range),
                        _ => arms.push((case.target, range)),
                    }
                }
                arms.push((*default, rest));
                (value, arms)
            }
        };
        self.purpose = Purpose::Condition;
        let value = self.value(&mut state, value);
        self.purpose = Purpose::Value;
        self.summary.uses.note(&value, Uses::TESTED);
        if self.tracks && value.reads_memory() && !self.loop_conditions.contains(&(id, value.clone())) {
            let innermost = self.flow.loops_around(self.point).next();
            if innermost.is_some_and(|(_, body)| arms.iter().any(|(next, _)| !body.blocks[next.index()])) {
                self.loop_conditions.push((id, value.clone()));
            }
        }
        let is_open = arms.iter().all(|(_, values)| state.facts.values(&value).overlaps(values));
        let optional = self.optional_release(&arms).filter(|_| is_open);
        let mut spare = Some(state);
        for (index, (next, values)) in arms.iter().enumerate() {
            let mut state = if index + 1 == arms.len() { spare.take() } else { spare.clone() };
            if let Some((state, releasing)) = state.as_mut().zip(optional) {
                state.guessed_release = *next == releasing;
                state.skipped_release |= *next != releasing && state.qualifiers.held().next().is_some();
            }
            if let Some(state) = state.and_then(|state| self.take_arm(id, *next, state, &value, values)) {
                if arms.len() == 2 {
                    self.observe(id, *next, &state, &value, values);
                }
                edges.push((*next, state));
            }
        }
    }

    /// The arm of `if (c) unlock();`. The author has tied `c` to the lock, even where the analysis cannot.
    fn optional_release(&self, arms: &[(BlockId, Values)]) -> Option<BlockId> {
        let [(first, _), (second, _)] = arms else { return None };
        let starts_by_releasing = |(arm, other): &(BlockId, BlockId)| {
            let block = &self.body.blocks[arm.index()];

            // Both arms may end in a return of their own, or go on to one place.
            let rejoins = block.exit == Exit::Goto(*other)
                || (block.exit == self.body.blocks[other.index()].exit && !matches!(block.exit, Exit::Return(Some(_))));
            // The other arm leaves the release to a callback.
            let is_indirect = |instr: &Instr| matches!(&instr.kind, InstrKind::Call { callee, .. } if !matches!(walk::without_casts(callee), Expr::Function(_)));
            let rejoins = rejoins || self.body.blocks[other.index()].instrs.iter().any(is_indirect);
            let is_named =
                |instr: &&Instr| walk::defined_locals(instr).all(|local| !self.body.locals[local.index()].temporary);
            let is_first = block.instrs.iter().find(is_named).is_some_and(|instr| self.changes_qualifiers(instr));
            rejoins && is_first
        };
        [(*first, *second), (*second, *first)]
            .into_iter()
            .filter(|_| self.tracks)
            .find(starts_by_releasing)
            .map(|(arm, _)| arm)
    }

    fn take_arm(&self, id: BlockId, next: BlockId, mut state: State, value: &Term, values: &Values) -> Option<State> {
        let pinned_until = self.repeats.last_test.get(&id).copied().unwrap_or(0);
        if !state.facts.assume(value, values, pinned_until) {
            // Another thread may have changed the memory since it was last tested. But where that test is
            // what keeps paths apart, the author relies on it, and so does all but the sound analysis.
            let relied_on = self.bundles > 1 && self.tracks;
            if !value.reads_memory() || (relied_on && self.env.conventions().trusted_callees) {
                return None;
            }
            state.doubtful |= relied_on;
            state.facts.forget_within(value);
            state.facts.assume(value, values, pinned_until).then_some(())?;
        }
        if self.tracks {
            let target = &self.body.blocks[next.index()];
            let to = target.instrs.first().map_or(target.exit_loc, |instr| instr.loc);
            state.turn(self.loc, Way::To(to));
        }
        Some(state)
    }
}
