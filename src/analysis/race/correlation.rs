//! In programs: correlates each shared access with the locks that guard it.

use crate::analysis::Analysis;
use crate::analysis::alias::locks::{Locks, Protection};
use crate::analysis::alias::regions::{Object, Region, offsets_of};
use crate::analysis::context::{At, ContextId, ThreadId, View};
use crate::analysis::domain::qualifiers::{Hold, Tracked};
use crate::analysis::domain::term::{Kind, Point, Term};
use crate::analysis::env::Env;
use crate::analysis::summary::{Access, Event, EventKind, Purpose};
use crate::ir::{AccessMode, FuncId, RecordId};
use fixedbitset::FixedBitSet;
use rayon::prelude::*;
use rustc_hash::FxHashMap;
use std::collections::{BTreeMap, BTreeSet};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Guard {
    pub protection: Protection,
    pub shared: bool,
    /// Its place among the qualifiers of the access's view.
    pub index: u8,
}

/// An access to one region.
#[derive(Clone, Debug)]
pub struct Touch {
    pub at: At,
    pub thread: ThreadId,
    pub running: FixedBitSet,
    pub region: Region,
    pub size: i64,
    /// The bytes from the region's offset that it may lie in.
    pub reach: i64,
    pub write: bool,
    pub atomic: bool,
    pub purpose: Purpose,
    pub guards: Vec<Guard>,
    /// It holds a lock, and is not merely past a run-once initialiser.
    pub locked: bool,
    /// The object belongs to this run of the thread; with `Through`, it hangs off such an object.
    pub ownership: Ownership,
    /// It prepares the array element that the thread about to be created gets.
    pub prepares: Option<ThreadId>,
    pub doubtful: bool,
    /// Its thread may have waited for a signal before.
    pub signalled: bool,
    /// It holds a lock whose name was lost or outdated on the way.
    pub renamed: bool,
    /// The pointer has no other target.
    pub certain: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Ownership {
    Direct,
    Through,
    None,
}

impl Analysis<'_> {
    /// Without a `main`, any of the entry points may be called from several threads.
    pub fn is_library(&self) -> bool {
        !self.entries.iter().any(|entry| entry.source == crate::analysis::context::entries::Source::Main)
    }

    /// No other thread of the program runs at this point.
    pub fn is_alone(&self, context: ContextId, point: Point) -> bool {
        let thread = &self.contexts.threads[self.contexts.get(context).input.thread as usize];
        let entry = &self.entries[self.contexts.get(context).entry as usize];
        let is_called = !self.is_library() || entry.phase != crate::model::Phase::Running;
        thread.forks.is_empty() && is_called && self.schedule.running(context, point).is_clear()
    }

    /// The threads that run beside an event, without those that its own path has joined or never created.
    pub fn running_at(&self, at: At) -> FixedBitSet {
        let (context, event) = (self.contexts.get(at.context), self.contexts.event(&self.summaries, at));
        let mut running = self.schedule.running(at.context, event.point).clone();
        let Some(view) =
            context.view(event).filter(|view| !view.doubtful && !context.input.incomplete && !running.is_clear())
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
            is_followed
                && is_child
                && is_reached_by_name(*fork)
                && handles().all(|(t, _)| !t.unsure && t.trail.innermost().loc != created.loc)
        };
        let over: Vec<usize> =
            running.ones().filter(|thread| self.contexts.threads[*thread].forks.iter().all(is_over)).collect();
        over.into_iter().for_each(|thread| running.remove(thread));
        running
    }

    /// All accesses made while other threads run, by the object that they touch.
    /// With `only_certain`, those through pointers with several targets are left out.
    pub fn touches(&self, locks: &Locks, only_certain: bool) -> BTreeMap<Object, Vec<Touch>> {
        let is_run = |id: &ContextId| {
            self.is_library()
                || self.entries[self.contexts.get(*id).entry as usize].source
                    != crate::analysis::context::entries::Source::Unreached
        };
        let by_context: Vec<Vec<Touch>> = self
            .contexts
            .ids()
            .into_par_iter()
            .filter(is_run)
            .map(|id| self.touches_of(locks, id, only_certain))
            .collect();
        let mut by_object: BTreeMap<Object, Vec<Touch>> = BTreeMap::new();
        by_context
            .into_iter()
            .flatten()
            .for_each(|touch| by_object.entry(touch.region.object).or_default().push(touch));
        self.spread_typed(&mut by_object);
        by_object
    }

    fn touches_of(&self, locks: &Locks, id: ContextId, only_certain: bool) -> Vec<Touch> {
        let context = self.contexts.get(id);
        let snapshots = &self.summary(context.function).snapshots;
        let mut touches = Vec::new();
        for (at, event, view) in
            self.contexts.events(&self.summaries, id).filter(|(_, event, _)| !self.is_alone(id, event.point))
        {
            let assumed = |(index, address): (usize, &Term)| {
                let declared = self.env.program.function(event.via?);
                let is_pointer = self.env.signature(event.via?).1.get(index).is_none_or(|ty| self.env.is_pointer(*ty));
                let write = declared.const_params.get(index) != Some(&true);
                is_pointer.then(|| Access {
                    address: address.clone(),
                    size: None,
                    write,
                    mode: AccessMode::Plain,
                    purpose: Purpose::Assumed,
                })
            };
            let accesses: Vec<Access> = match &event.kind {
                EventKind::Access(access) => vec![access.clone()],
                EventKind::Unknown { args } => args.iter().enumerate().filter_map(assumed).collect(),
                _ => continue,
            };
            for access in accesses
                .iter()
                .filter(|access| !context.is_private(&snapshots[event.snapshot as usize], &access.address))
            {
                if !only_certain || self.reader().targets(id, &access.address).single().is_some() {
                    self.add_touches(locks, (at, event, view), access, &mut touches);
                }
            }
        }
        touches
    }

    fn add_touches(
        &self,
        locks: &Locks,
        (at, event, view): (At, &Event, &View),
        access: &Access,
        touches: &mut Vec<Touch>,
    ) {
        let context = self.contexts.get(at.context);
        let address = context.bind(&access.address);
        let held = locks.held(at.context, view);
        let targets = self.reader().targets(at.context, &address);
        let is_own = |term: &Term| context.is_own(&self.env, term);
        // A thread that is given one element of an array can step to its neighbour's.
        let steps = |step: &Term| matches!(step.kind(), Kind::Index(base, index, _) if matches!(base.kind(), Kind::Var(_)) && index.as_int() != Some(0));
        let leaves_element = address.ancestors().any(steps)
            && targets.iter().any(|region| self.schedule.is_linear(&self.contexts, region.object));
        let ownership = match access.address.root().source() {
            _ if is_own(&access.address) && !leaves_element => Ownership::Direct,
            Some(_) if is_own(access.address.anchor()) => Ownership::Through,
            _ => Ownership::None,
        };
        let running = self.running_at(at);
        let prepares = self.thread_prepared_by(at.context, event.point, &access.address);
        let is_data = |region: &Region| match region.object {
            Object::Function(_) | Object::Thread(_) => false,
            Object::Global(global) => !self.env.program.global(global).is_const,
            _ => true,
        };
        for region in targets.iter().filter(is_data) {
            let guards_of = |(index, tracked, hold): &(usize, &Tracked, Hold)| {
                let (shared, index) = (hold.shared, *index as u8);
                let protections = locks.protections(at.context, &tracked.subject, &address, region);
                protections.into_iter().map(move |protection| Guard { protection, shared, index })
            };
            let mut guards: Vec<Guard> = held.iter().flat_map(guards_of).collect();
            guards.sort_unstable();
            let extent = || self.reader().extent(at.context, &address, region);
            let size = access.size.map_or_else(extent, |size| size.min(i32::MAX as u64) as i64);
            touches.push(Touch {
                at,
                running: running.clone(),
                thread: context.input.thread,
                region,
                size,
                reach: self.reader().reach(region, size),
                write: access.write,
                atomic: access.mode == AccessMode::Atomic,
                purpose: access.purpose,
                guards,
                ownership,
                prepares,
                doubtful: view.doubtful,
                signalled: view.progress.signalled,
                locked: held.iter().any(|(.., hold)| hold.kind != Env::ONCE),
                renamed: held.iter().any(|(_, lock, _)| lock.subject.has_unknown() || lock.subject.is_outdated()),
                certain: targets.single().is_some(),
            });
        }
    }

    /// `args[i].n = i; create(worker, &args[i]);` writes what no running worker has.
    fn thread_prepared_by(&self, id: ContextId, point: Point, address: &Term) -> Option<ThreadId> {
        let context = self.contexts.get(id);
        context.calls.iter().filter(|edge| edge.spawns).find_map(|edge| {
            let child = &self.contexts.get(edge.callee).input;
            let fork = &self.summary(context.function).events[edge.event as usize];
            let EventKind::Fork { argument, .. } = &fork.kind else { return None };
            let is_element =
                address.ancestors().any(|step| step.spelling() == argument.spelling()) && argument.parent().is_some();
            (is_element && child.own.contains(0) && point <= fork.point).then_some(child.thread)
        })
    }

    /// An object from outside may be, or be part of, any other that outside code can reach.
    fn spread_typed(&self, by_object: &mut BTreeMap<Object, Vec<Touch>>) {
        let reader = self.reader();
        let typed: Vec<RecordId> = by_object
            .keys()
            .filter_map(|object| if let Object::Typed(record) = object { Some(*record) } else { None })
            .collect();
        let is_visible = |object: &Object| match object {
            Object::Global(global) => !self.env.program.global(*global).is_static,
            other => matches!(other, Object::Typed(_)),
        };
        let hosts: BTreeSet<Object> = by_object.keys().copied().filter(is_visible).collect();
        let mut copies: FxHashMap<Object, Vec<Touch>> = FxHashMap::default();
        for (record, host) in typed.iter().flat_map(|record| hosts.iter().map(move |host| (*record, *host))) {
            let outer = reader.record_of(host).filter(|_| host != Object::Typed(record));
            for offset in outer.map(|outer| offsets_of(self.env.program, outer, record)).unwrap_or_default() {
                let moved = |touch: &Touch| Touch {
                    region: Region { object: host, offset: touch.region.offset + offset, exact: None },
                    doubtful: true,
                    ..touch.clone()
                };
                copies.entry(host).or_default().extend(by_object[&Object::Typed(record)].iter().map(moved));
            }
        }
        for touch in
            by_object.get(&Object::Outside).into_iter().flatten().filter(|touch| touch.purpose != Purpose::Assumed)
        {
            let scalars = hosts
                .iter()
                .filter(|host| matches!(host, Object::Global(_)))
                .flat_map(|host| &by_object[host])
                .filter(|other| other.size == touch.size && other.size > 1);
            for region in scalars.map(|other| other.region).collect::<BTreeSet<_>>() {
                copies.entry(region.object).or_default().push(Touch { region, doubtful: true, ..touch.clone() });
            }
        }
        copies.into_iter().for_each(|(host, touches)| by_object.entry(host).or_default().extend(touches));
    }
}
