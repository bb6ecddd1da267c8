//! Follows each thread from its fork to its join, through its parent's code.

use super::code::{Code, Marks, Place, place_of};
use super::conditions::{Conditions, Key};
use super::dataflow::{Ends, Problem, Steps};
use super::handles::Handles;
use crate::analysis::context::{At, ContextId, ThreadId};
use crate::analysis::domain::term::{Kind, Origin, Point, Term};
use crate::analysis::domain::values::Values;
use crate::analysis::summary::{EventKind, Observation, Stage};
use crate::ir::{BlockId, FuncId};
use fixedbitset::FixedBitSet;
use rustc_hash::{FxHashMap, FxHashSet};
use std::collections::BTreeMap;

/// The children of the thread that is at some point. These are *may* sets.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Live {
    pub running: FixedBitSet,
    /// Running more than once, or with an overwritten handle, so that one join does not end it.
    lost: FixedBitSet,
    /// Running even if each join that was not followed ends what it may.
    pub unjoined: FixedBitSet,
    /// What holds on every path.
    known: Conditions,
    /// By running thread: what holds on every path on which it runs.
    given: BTreeMap<usize, Conditions>,
}

impl Live {
    pub fn none(threads: usize) -> Live {
        let none = FixedBitSet::with_capacity(threads);
        Live { running: none.clone(), lost: none.clone(), unjoined: none, ..Live::default() }
    }

    pub fn without_conditions(&self) -> Live {
        Live { known: Conditions::default(), given: BTreeMap::new(), ..self.clone() }
    }

    fn remove(&mut self, thread: usize) {
        [&mut self.running, &mut self.lost, &mut self.unjoined].into_iter().for_each(|set| set.remove(thread));
        self.given.remove(&thread);
    }

    /// Makes room for a new condition. A thread that has none is otherwise left out.
    fn list_all(&mut self) {
        self.running.ones().for_each(|thread| _ = self.given.entry(thread).or_default());
    }

    fn conditions(&mut self) -> impl Iterator<Item = &mut Conditions> {
        self.given.values_mut().chain([&mut self.known])
    }

    /// A child ends, and leaves its own children.
    fn end(&mut self, thread: usize, ended: &Ends<Live>) {
        self.remove(thread);
        if let Some(left) = &ended[thread] {
            left.running.ones().for_each(|orphan| _ = self.given.remove(&orphan));
            self.running.union_with(&left.running);
            self.lost.union_with(&left.lost);
            self.unjoined.union_with(&left.unjoined);
        }
    }
}

pub enum Step<'s> {
    /// With the handle on each path there.
    Join(Vec<&'s Term>, FixedBitSet),
    /// A wait for a library's callbacks, and whether it is certainly for these.
    Drain(FixedBitSet, bool),
    Write(Place, Values),
}

/// A join in a context.
struct Join<'j> {
    point: Point,
    handle: &'j Term,
    /// The results with which it has joined, if it may give up.
    success: Option<Values>,
}

/// A join of the thread that belongs to one element or object.
pub struct Reaping {
    pub function: FuncId,
    pub point: Point,
    /// The spelling of the element's index, or of the object's pointer.
    pub key: u64,
    pub threads: FixedBitSet,
}

pub struct Forks<'f> {
    code: Code<'f>,
    pub handles: Handles<'f>,
    /// Threads that run within another, and so are never running beside their parent.
    hosted: &'f FixedBitSet,
    pub steps: Steps<Step<'f>>,
    joins: FxHashMap<ContextId, Vec<Join<'f>>>,
    /// By context: the threads that it may join at each point, itself or in a callee, without that being shown.
    maybe_joined: Marks,
    /// By context: the threads that it creates, itself or in a callee.
    created: Marks,
    /// The flags that are followed, each with the one thread that writes it.
    flags: FxHashMap<Place, Option<ThreadId>>,
    /// Threads that have a join which may end them.
    joinable: FixedBitSet,
    /// By context: all of `created`.
    all_created: FxHashMap<ContextId, FixedBitSet>,
    /// By function and term: the start of the last block whose test mentions it.
    last_tests: FxHashMap<(FuncId, Term), Point>,
}

impl<'f> Forks<'f> {
    pub fn new(code: Code<'f>, hosted: &'f FixedBitSet) -> Forks<'f> {
        let count = code.contexts.threads.len();
        let mut forks = Forks {
            code,
            handles: Handles::new(code),
            hosted,
            steps: Steps::default(),
            joins: FxHashMap::default(),
            maybe_joined: FxHashMap::default(),
            created: FxHashMap::default(),
            flags: FxHashMap::default(),
            joinable: FixedBitSet::with_capacity(count),
            all_created: FxHashMap::default(),
            last_tests: last_tests(code),
        };
        forks.find_joins();
        forks.find_drains();
        for (child, thread) in code.contexts.threads.iter().enumerate() {
            let mut only = FixedBitSet::with_capacity(count);
            only.insert(child);
            for fork in &thread.forks {
                forks.created.entry(fork.context).or_default().push((code.event(*fork).point, only.clone()));
            }
        }
        forks.find_flags();
        forks.maybe_joined = code.with_calls(std::mem::take(&mut forks.maybe_joined));
        forks.created = code.with_calls(std::mem::take(&mut forks.created));
        for (id, marks) in &forks.created {
            marks.iter().for_each(|(_, threads)| forks.all_created.entry(*id).or_default().union_with(threads));
        }
        forks
    }

    fn find_joins(&mut self) {
        let code = self.code;
        let mut found: BTreeMap<(ContextId, Point), (At, Vec<&Term>)> = BTreeMap::new();
        // Threads that join their own kind, as in a tree.
        let mut in_trees = self.joinable.clone();
        for (at, event, _) in code.events() {
            if let EventKind::Join { handle } = &event.kind {
                let own = code.thread(at.context) as usize;
                in_trees.extend(self.handles.named(at.context, handle).filter(|thread| *thread == own));
                let handles = &mut found.entry((at.context, event.point)).or_insert((at, Vec::new())).1;
                if !handles.contains(&handle) {
                    handles.push(handle);
                }
            }
        }
        for ((id, point), (at, handles)) in found {
            let mut maybe = FixedBitSet::with_capacity(in_trees.len());
            for &handle in &handles {
                maybe.union_with(&self.handles.maybe_ended_by(id, handle));
                maybe.extend(self.handles.named(id, handle).filter(|thread| in_trees[*thread]));
                self.joins.entry(id).or_default().push(Join { point, handle, success: code.success(at) });
            }
            self.joinable.union_with(&maybe);
            self.maybe_joined.entry(id).or_default().push((point, maybe.clone()));
            let certain = if code.success(at).is_some() { Vec::new() } else { handles };
            self.steps.entry(id).or_default().entry(point).or_default().push(Step::Join(certain, maybe));
        }
    }

    /// Threads with a handle for each run, which a loop joins. Whoever wrote that loop expects several runs at once.
    pub fn joined_in_bulk(&self) -> FixedBitSet {
        let mut threads = FixedBitSet::with_capacity(self.joinable.len());
        for (&id, joins) in &self.joins {
            let flow = self.code.flow(id);
            for join in joins {
                let Some((_, round)) = flow.loops_around(join.point).next() else { continue };
                let is_created_there = |thread: usize| {
                    let mut forks = self.created.get(&id).into_iter().flatten();
                    forks.any(|(point, created)| created[thread] && round.blocks[flow.block_at(*point).index()])
                };
                let meant = self.handles.meant(id, join.handle).into_iter();
                threads.extend(meant.filter(|thread| !self.handles.has_home(*thread) && !is_created_there(*thread)));
            }
        }
        threads
    }

    pub fn reapings(&self) -> FxHashMap<ContextId, Vec<Reaping>> {
        let mut reapings: FxHashMap<ContextId, Vec<Reaping>> = FxHashMap::default();
        for (&id, joins) in &self.joins {
            for join in joins.iter().filter(|join| join.success.is_none()) {
                let Some(place) = join.handle.source() else { continue };
                let index =
                    |step: &'f Term| if let Kind::Index(_, index, _) = step.kind() { Some(index) } else { None };
                let key = place.ancestors().find_map(index).unwrap_or(place.root());
                if !key.is_closed() && !key.is_variable() && !key.has_unknown() {
                    let (function, threads) = (self.code.function(id), self.handles.named(id, join.handle).collect());
                    let reaping = Reaping { function, point: join.point, key: key.spelling(), threads };
                    reapings.entry(id).or_default().push(reaping);
                }
            }
        }
        reapings
    }

    fn find_drains(&mut self) {
        let code = self.code;
        for (at, event, _) in code.events() {
            let EventKind::Wait { entry, handle: Some(handle), .. } = &event.kind else { continue };
            let awaited = code.reader.targets(at.context, handle);
            let mut threads = FixedBitSet::with_capacity(code.contexts.threads.len());
            let mut is_certain = awaited.single().is_some();
            for (index, thread) in code.contexts.threads.iter().enumerate() {
                for fork in &thread.forks {
                    if let EventKind::Register { entry: own, handle: Some(handle), .. } = &code.event(*fork).kind
                        && own == entry
                        && let queue = code.reader.targets(fork.context, handle)
                        && queue.may_alias(&awaited)
                    {
                        threads.insert(index);
                        is_certain &= queue.single().is_some();
                    }
                }
            }
            let steps = self.steps.entry(at.context).or_default();
            steps.entry(event.point).or_default().push(Step::Drain(threads, is_certain));
        }
    }

    /// Flags are the locations that are tested where threads are created or joined, or in the callers of that.
    fn find_flags(&mut self) {
        let code = self.code;
        let is_near = |id: ContextId| self.joins.contains_key(&id) || self.created.contains_key(&id);
        let mut cells = FxHashSet::default();
        for id in code.contexts.ids().filter(|_| !code.env.is_open()) {
            if is_near(id) || code.contexts.get(id).calls.iter().any(|edge| !edge.spawns && is_near(edge.callee)) {
                for observation in &code.summary(id).observations {
                    if let Some(place) = self.place_tested(id, observation) {
                        self.flags.insert(place, None);
                        cells.extend(
                            observation.term.source().map(|address| code.contexts.get(id).bind(address).cell()),
                        );
                    }
                }
            }
        }
        let mut writes = Vec::new();
        for write in
            code.accesses_to(&self.flags.keys().copied().collect(), &cells).into_iter().filter(|it| it.is_write)
        {
            let thread = code.thread(write.at.context);
            match self.flags.get_mut(&write.place) {
                Some(writer) if code.is_single(thread) && writer.is_none_or(|known| known == thread) => {
                    *writer = Some(thread);
                    writes.push(write);
                }
                _ => _ = self.flags.remove(&write.place),
            }
        }
        for write in writes.into_iter().filter(|write| self.flags.contains_key(&write.place)) {
            let steps = self.steps.entry(write.at.context).or_default();
            steps.entry(code.event(write.at).point).or_default().push(Step::Write(write.place, write.values));
        }
        for id in code.contexts.ids().filter(|_| !self.flags.is_empty()) {
            let mut tests = code.summary(id).observations.iter();
            let may_be_flag =
                |it: &Observation| it.term.source().is_some_and(|address| cells.contains(&address.cell()));
            if tests.any(|it| may_be_flag(it) && self.key(id, it).is_some()) {
                self.steps.entry(id).or_default();
            }
        }
    }

    fn place_tested(&self, id: ContextId, observation: &Observation) -> Option<Place> {
        let Kind::Load(address) = observation.term.kind() else { return None };
        // A function does not record what it writes to an object that it has not published.
        let is_private = matches!(address.root().kind(), Kind::Param(index) if self.code.contexts.get(id).input.stages.get(*index) == Stage::Private);
        let region =
            self.code.linear(id, address).filter(|region| region.exact == Some(region.offset) && !is_private)?;
        Some(place_of(region)).filter(|_| observation.to.is_some() && self.code.is_plain_variable(address))
    }

    fn key(&self, id: ContextId, observation: &Observation) -> Option<Key> {
        if observation.term.is_of_params() || matches!(observation.term.kind(), Kind::Made(_)) {
            return Some(Key::Value(observation.term.clone()));
        }
        let place = self.place_tested(id, observation)?;
        self.flags.get(&place)?.is_none_or(|writer| writer == self.code.thread(id)).then_some(Key::Place(place))
    }

    fn join_one(&self, id: ContextId, handles: &[&Term], live: &mut Live, ended: &Ends<Live>) {
        let mut each = handles.iter().map(|handle| self.handles.ended_by(id, handle, &live.running, &live.lost));
        let mut threads = each.next().unwrap_or_default();
        each.for_each(|others| threads.retain(|thread| others.contains(thread)));
        threads.into_iter().for_each(|thread| live.end(thread, ended));
    }

    fn suppose_ended(threads: &FixedBitSet, live: &mut Live, ended: &Ends<Live>) {
        let mut orphans = FixedBitSet::with_capacity(threads.len());
        let joined = threads.intersection(&live.unjoined).filter_map(|thread| ended[thread].as_ref());
        joined.for_each(|left| orphans.union_with(&left.unjoined));
        orphans.intersect_with(&live.running);
        live.unjoined.union_with(&orphans);
        live.unjoined.difference_with(threads);
    }

    /// Code that may join a thread and does not create it is taken to be there in order to join it.
    fn leave_part(&self, id: ContextId, is_inside: impl Fn(Point) -> bool, live: &mut Live, ended: &Ends<Live>) {
        let Some(joins) = self.maybe_joined.get(&id) else { return };
        let mut threads = FixedBitSet::with_capacity(live.running.len());
        joins.iter().filter(|(point, _)| is_inside(*point)).for_each(|(_, joined)| threads.union_with(joined));
        let forks = self.created.get(&id).into_iter().flatten();
        forks.filter(|(point, _)| is_inside(*point)).for_each(|(_, created)| threads.difference_with(created));
        Self::suppose_ended(&threads, live, ended);
    }

    fn observe(&self, id: ContextId, observation: &Observation, live: &mut Live, ended: &Ends<Live>) {
        let Some(key) = self.key(id, observation) else { return };
        let mut absent = Vec::new();
        for (thread, given) in &mut live.given {
            if !given.assume(&key, &observation.values) {
                absent.push(*thread);
            }
        }
        absent.into_iter().for_each(|thread| live.remove(thread));
        if !live.known.assume(&key, &observation.values) {
            live.known.set(&key, &observation.values);
        }
        for join in self.joins.get(&id).into_iter().flatten() {
            let is_its_result = observation.term == Term::made(Origin::Result(join.point));
            if is_its_result && join.success.as_ref().is_some_and(|success| observation.values.within(success)) {
                self.join_one(id, &[join.handle], live, ended);
            }
        }
    }
}

fn last_tests(code: Code) -> FxHashMap<(FuncId, Term), Point> {
    let mut last_tests = FxHashMap::default();
    for (&function, flow) in &code.schedule.flows {
        for observation in &code.summaries[function.index()].observations {
            observation.term.any(&mut |part| {
                if part.is_scoped() {
                    let last = last_tests.entry((function, part.clone())).or_default();
                    *last = flow.start[observation.from.index()].max(*last);
                }
                false
            });
        }
    }
    last_tests
}

impl<'f> Problem for Forks<'f> {
    type State = Live;
    type Step = Step<'f>;

    fn join(known: &mut Live, other: &Live) {
        for (thread, given) in known.given.iter_mut().filter(|(thread, _)| other.running[**thread]) {
            given.join(other.given.get(thread).unwrap_or(&Conditions::default()));
        }
        let new = other.given.iter().filter(|(thread, _)| !known.running[**thread]);
        known.given.extend(new.map(|(thread, given)| (*thread, given.clone())));
        known.known.join(&other.known);
        known.running.union_with(&other.running);
        known.lost.union_with(&other.lost);
        known.unjoined.union_with(&other.unjoined);
    }

    fn widen(live: &mut Live) {
        *live = live.without_conditions();
    }

    fn step(&self, id: ContextId, _: Point, step: &Step, live: &mut Live, ended: &Ends<Live>) {
        match step {
            Step::Join(handles, maybe) => {
                let before = live.running.clone();
                self.join_one(id, handles, live, ended);
                if live.running == before {
                    Self::suppose_ended(maybe, live, ended);
                }
            }
            Step::Drain(threads, true) => threads.ones().for_each(|thread| live.end(thread, ended)),
            Step::Drain(threads, false) => Self::suppose_ended(threads, live, ended),
            Step::Write(place, values) => {
                live.list_all();
                live.conditions().for_each(|it| it.set(&Key::Place(*place), values));
            }
        }
    }

    fn cross(&self, id: ContextId, (from, to): (BlockId, Option<BlockId>), live: &mut Live, ended: &Ends<Live>) {
        let (flow, observation) = (self.code.flow(id), self.code.summary(id).observation(from, to));
        let Some(to) = to else {
            self.leave_part(id, |_| true, live, ended);
            if self.created.contains_key(&id) {
                live.list_all();
            }
            for conditions in live.conditions() {
                let result =
                    observation.map_or_else(Values::all, |it| conditions.values(&it.term).intersect(&it.values));
                conditions.retain(|key| matches!(key, Key::Place(_)));
                conditions.assume(&Key::Value(Term::new(Kind::Returned)), &result);
            }
            return;
        };
        if let Some(observation) = observation {
            self.observe(id, observation, live, ended);
            // Otherwise each thread would carry the results of all creations before it.
            let last_test = self.last_tests.get(&(self.code.function(id), observation.term.clone()));
            if last_test == Some(&flow.start[from.index()]) {
                let spent = Key::Value(observation.term.clone());
                live.conditions().for_each(|it| it.retain(|key| *key != spent));
            }
        }
        live.given.retain(|_, given| *given != Conditions::default());
        if flow.is_back_edge(from, to) {
            live.conditions().for_each(|it| it.retain(|key| !matches!(key, Key::Value(term) if term.is_scoped())));
        }
        if !self.maybe_joined.contains_key(&id) {
            return;
        }
        for (head, left) in flow.loops_around(flow.start[from.index()]).filter(|(_, it)| !it.blocks[to.index()]) {
            for join in self.joins.get(&id).into_iter().flatten().filter(|join| head == from && join.success.is_none())
            {
                if flow.loops_around(join.point).next().is_some_and(|(innermost, _)| innermost == head) {
                    let threads = self.handles.ended_by_loop(id, join.point, join.handle, &live.running);
                    threads.into_iter().for_each(|thread| live.end(thread, ended));
                }
            }
            self.leave_part(id, |point| left.blocks[flow.block_at(point).index()], live, ended);
        }
    }

    fn fork(&self, at: At, children: &[ThreadId], live: &mut Live) -> Live {
        let children = || children.iter().map(|child| *child as usize).filter(|child| !self.hosted[*child]);
        let before = live.running.clone();
        for child in children() {
            live.lost.extend(self.handles.overwritten_by(child).iter().copied().filter(|thread| before[*thread]));
            let mut given = live.known.clone();
            if let Some(success) = self.code.success(at).filter(|_| !self.code.ignores_result(at)) {
                given.set(&Key::Value(Term::made(Origin::Result(self.code.event(at).point))), &success);
            }
            if before[child] {
                given.join(live.given.get(&child).unwrap_or(&Conditions::default()));
            }
            live.given.remove(&child);
            live.given.extend((given != Conditions::default()).then_some((child, given)));
            live.lost.set(child, before[child]);
            live.running.insert(child);
            live.unjoined.insert(child);
        }
        Live::none(before.len())
    }

    fn enter(&self, callee: ContextId, live: &Live) -> Live {
        let mut live = live.clone();
        live.conditions().for_each(|it| it.retain(|key| matches!(key, Key::Place(_))));
        // Whoever starts a thread anew in its one handle believes that the last has been joined.
        let calls = if self.created.contains_key(&callee) { &self.code.contexts.get(callee).calls[..] } else { &[] };
        for edge in calls.iter().filter(|edge| edge.spawns) {
            let child = self.code.thread(edge.callee) as usize;
            if self.joinable[child] && self.handles.has_home(child) && !self.joins.contains_key(&callee) {
                live.unjoined.remove(child);
            }
        }
        live
    }

    fn resume(&self, point: Point, callee: ContextId, before: &Live, returned: &Live) -> Live {
        let (mut live, result) = (returned.clone(), Key::Value(Term::made(Origin::Result(point))));
        // A callee's context may serve other calls too, and what runs there does not come back to this one.
        let own = |threads: &FixedBitSet| {
            let created = self.all_created.get(&callee).into_iter().flat_map(FixedBitSet::ones);
            let mut own = FixedBitSet::with_capacity(threads.len());
            threads.ones().chain(created).for_each(|thread| own.union_with(&self.code.schedule.families[thread]));
            own
        };
        returned.running.difference(&own(&before.running)).for_each(|thread| live.remove(thread));
        live.unjoined.intersect_with(&own(&before.unjoined));
        for conditions in live.conditions() {
            let values = conditions.take(&Key::Value(Term::new(Kind::Returned)));
            conditions.restore(&before.known);
            conditions.set(&result, &values);
        }
        let is_created = |thread: usize| self.all_created.get(&callee).is_some_and(|it| it[thread]);
        for (thread, given) in live.given.iter_mut().filter(|(thread, _)| !is_created(**thread)) {
            before.given.get(thread).inspect(|earlier| given.restore(earlier));
        }
        live
    }
}
