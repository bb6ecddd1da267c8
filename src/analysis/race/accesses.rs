//! The one record of an access to shared memory.

use super::correlation::{Holding, Lockset};
use super::ownership::{Owners, Ownership, borrowing_cells};
use super::sharing::Sharing;
use crate::analysis::Analysis;
use crate::analysis::alias::locks::Locks;
use crate::analysis::alias::regions::{Object, Region};
use crate::analysis::concurrency::parallel::Moment;
use crate::analysis::context::entries::Source;
use crate::analysis::context::{At, ContextId, ThreadId, View};
use crate::analysis::domain::doubt::{Doubt, Doubts};
use crate::analysis::domain::qualifiers::Tracked;
use crate::analysis::domain::term::{Kind, Origin, Point, Term};
use crate::analysis::env::RecordRole;
use crate::analysis::summary::{self, Event, EventKind, Purpose, Stage, Uses};
use crate::ir::{AccessMode, FieldRef, FileId, FuncId, Loc};
use crate::model::Runs;
use rayon::prelude::*;
use rustc_hash::{FxHashMap, FxHashSet};
use smallvec::SmallVec;
use std::hash::Hash;
use std::sync::Arc;

/// All that decides whether an access races with another.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct AccessKind {
    pub moment: Arc<Moment>,
    pub region: Region,
    pub size: i64,
    /// The bytes from the region's offset that it may lie in.
    pub reach: i64,
    /// The bytes from that offset that it cannot lie in, since a loop counts up from a later element.
    pub skipped: i64,
    /// The member that the code names, if it names one.
    pub field: Option<FieldRef>,
    pub write: bool,
    /// Atomic, or otherwise meant to race.
    pub marked: bool,
    pub frees: bool,
    /// A library function makes it, as one access to all of its bytes.
    pub is_bulk: bool,
    pub lockset: Lockset,
    pub stage: Stage,
    pub ownership: Ownership,
    /// It prepares the array element that the thread about to be created gets.
    pub prepares: Option<ThreadId>,
    pub doubts: Doubts,
}

impl AccessKind {
    /// Equal for accesses that differ at most in their locks and doubts.
    pub fn situation(&self) -> AccessKind {
        let mut moment = Arc::clone(&self.moment);
        if moment.signalled {
            Arc::make_mut(&mut moment).signalled = false;
        }
        AccessKind { moment, lockset: Lockset::default(), doubts: Doubts::NONE, ..*self }
    }

    /// For two of one situation: whether this races with all that the other does, and as surely.
    pub fn dominates(&self, other: &AccessKind) -> bool {
        self.doubts | other.doubts == other.doubts
            && self.moment.signalled <= other.moment.signalled
            && self.lockset.0.iter().all(|lock| other.lockset.0.contains(lock))
    }
}

#[derive(Clone, Debug)]
pub struct Access<'a> {
    pub at: At,
    /// Where the user sees it.
    pub function: FuncId,
    pub loc: Loc,
    pub kind: AccessKind,
    /// The locks of its lockset, in that order.
    pub held: Arc<[&'a Tracked]>,
    /// An operation on a list or another container.
    pub structural: bool,
    /// What becomes of the value.
    pub uses: Uses,
}

impl Access<'_> {
    /// As its function names it. Absent if unknown code is only assumed to make the access.
    pub fn address<'t>(&self, analysis: &'t Analysis) -> Option<&'t Term> {
        match &analysis.contexts.event(&analysis.summaries, self.at).kind {
            EventKind::Access(access) => Some(&access.address),
            _ => None,
        }
    }
}

impl Analysis<'_> {
    /// All accesses that another task may see, in a fixed order.
    pub fn accesses<'a>(&'a self, locks: &Locks, sharing: &Sharing) -> Vec<Access<'a>> {
        let mut by_function: Vec<Vec<ContextId>> = vec![Vec::new(); self.summaries.len()];
        for id in self.contexts.ids() {
            let context = self.contexts.get(id);
            if self.env.is_open() || self.entries[context.entry as usize].source != Source::Unreached {
                by_function[context.function.index()].push(id);
            }
        }
        let borrowing = borrowing_cells(self);
        let of_function = |contexts: &Vec<ContextId>| {
            let (mut found, mut owners) = (Found::default(), Owners::new(self, &borrowing));
            contexts.iter().for_each(|id| self.add_accesses_of(locks, sharing, *id, &mut owners, &mut found));
            found.accesses
        };
        by_function.par_iter().flat_map_iter(of_function).collect()
    }

    fn add_accesses_of<'a>(
        &'a self,
        locks: &Locks,
        sharing: &Sharing,
        id: ContextId,
        owners: &mut Owners,
        found: &mut Found<'a>,
    ) {
        let context = self.contexts.get(id);
        let snapshots = &self.summary(context.function).snapshots;
        let mut holdings: FxHashMap<u32, Holding> = FxHashMap::default();
        let forks = context.calls.iter().any(|edge| edge.spawns);
        found.origins.clear();
        for (at, event, view) in self.contexts.events(&self.summaries, id) {
            for (operand, access) in self.effects_of(event) {
                if self.is_alone(id, event.point) {
                    break;
                }
                let snapshot = &snapshots[event.snapshot as usize];
                if context.is_private(snapshot, &access.address) && !self.env.is_open() {
                    continue;
                }
                let holding = holdings.entry(event.snapshot).or_insert_with(|| Holding::new(self, locks, id, view));
                // A closed program's objects are followed exactly.
                let stage = if self.env.is_open() {
                    context.stage(snapshot, event, operand, &access.address)
                } else {
                    Stage::Shared
                };
                if stage != Stage::Private {
                    let site = Site { analysis: self, locks, sharing, at, event, view, holding, stage, forks };
                    site.add(&access, owners, found);
                }
            }
        }
    }

    /// What becomes of the value at an address. One that is returned is followed into the callers.
    fn uses_of(&self, at: At, address: &Term) -> Uses {
        let mut context = self.contexts.get(at.context);
        let mut uses = self.summary(context.function).uses.of(address);
        let mut address = address.clone();
        while let Some(call) = context.caller
            && uses.contains(Uses::RETURNED)
        {
            let event = self.contexts.event(&self.summaries, call);
            let EventKind::Call { args, .. } = &event.kind else { break };
            context = self.contexts.get(call.context);
            address = address.bind(args);
            let outer = &self.summary(context.function).uses;
            let of_result = outer.of(&address) | outer.of_value(Kind::Made(Origin::Result(event.point)));
            uses = (uses - Uses::RETURNED) | (of_result - Uses::STORES);
        }
        uses
    }

    /// An event's accesses, each with the position of its operand. Unknown code is assumed to use what it is given.
    fn effects_of(&self, event: &Event) -> SmallVec<[(u32, summary::Access); 1]> {
        let mut effects = SmallVec::new();
        match (&event.kind, event.via) {
            (EventKind::Access(access), _) => effects.push((0, access.clone())),
            (EventKind::Unknown { args }, Some(callee)) if !self.env.conventions().trusted_callees => {
                for (index, address) in args.iter().cloned().enumerate() {
                    if self.env.signature(callee).1.get(index).is_none_or(|ty| self.env.is_pointer(*ty)) {
                        let write = self.env.program.function(callee).const_params.get(index) != Some(&true);
                        let (mode, purpose) = (AccessMode::Plain, Purpose::Assumed);
                        effects.push((index as u32, summary::Access { address, size: None, write, mode, purpose }));
                    }
                }
            }
            _ => {}
        }
        effects
    }
}

/// The accesses of one function, each once. A large module has millions, so they share what they can.
#[derive(Default)]
struct Found<'a> {
    accesses: Vec<Access<'a>>,
    seen: FxHashSet<(FileId, u32, AccessKind)>,
    moments: FxHashSet<Arc<Moment>>,
    locksets: FxHashSet<Lockset>,
    /// In the current context. Each bundle of paths through an instruction asks for the same.
    origins: FxHashMap<(Point, Term), (Ownership, Option<ThreadId>)>,
}

fn shared<T: Clone + Eq + Hash>(known: &mut FxHashSet<T>, value: T) -> T {
    known.get(&value).cloned().unwrap_or_else(|| {
        known.insert(value.clone());
        value
    })
}

/// An event that accesses memory.
struct Site<'s, 'a> {
    analysis: &'a Analysis<'a>,
    locks: &'s Locks<'s>,
    sharing: &'s Sharing<'s>,
    at: At,
    event: &'s Event,
    view: &'s View,
    holding: &'s Holding<'a>,
    stage: Stage,
    /// Its context creates threads.
    forks: bool,
}

impl<'a> Site<'_, 'a> {
    fn add(&self, access: &summary::Access, owners: &mut Owners, found: &mut Found<'a>) {
        let (analysis, env, id) = (self.analysis, &self.analysis.env, self.at.context);
        let (context, reader) = (analysis.contexts.get(id), analysis.reader());
        // An access to a field of a container's link is one to the whole link.
        let is_in_link =
            |step: &&Term| matches!(step.kind(), Kind::Field(_, it) if env.role(it.record) == RecordRole::Container);
        let own = access.address.ancestors().find(|step| !is_in_link(step)).unwrap_or(&access.address);
        let address = context.bind(own);
        if env.is_exempt(&address) {
            return;
        }
        // C lets a signal handler use a `volatile sig_atomic_t`.
        let is_in_handler = analysis.contexts.threads[context.input.thread as usize].runs == Runs::OnSignal;
        if is_in_handler && access.mode == AccessMode::Volatile && access.size.is_some_and(|size| size <= 4) {
            return;
        }
        let member = address.ancestors().find(|step| !matches!(step.kind(), Kind::Index(..)));
        let (field, ty) = match member.map(Term::kind) {
            Some(Kind::Field(_, field)) => (Some(*field), Some(env.program.field(*field).ty)),
            Some(Kind::Global(global)) => (None, Some(env.program.global(*global).ty)),
            _ => (None, None),
        };
        let is_link = ty.and_then(|ty| env.record_of(ty)).is_some_and(|it| env.role(it) == RecordRole::Container);
        let size = if *own == access.address { access.size } else { ty.and_then(|ty| env.program.size_of(ty)) };
        let targets = reader.places(id, own, &address);
        // A locked write shows what its lock is used for, even if no other task can see it.
        let shows_habit = access.write && !self.holding.tracked.is_empty();
        let matters =
            |region: &Region| self.is_location(region.object) && (shows_habit || self.sharing.is_shared(region.object));
        if !targets.iter().any(|region| matters(&region)) {
            return;
        }
        let mut doubts = Doubts::NONE;
        doubts.insert_if(self.view.doubtful, Doubt::UnlikelyPath);
        doubts.insert_if(context.guesses > 0, Doubt::GuessedCall);
        doubts.insert_if(analysis.entries[context.entry as usize].is_internal, Doubt::InternalEntry);
        doubts.insert_if(analysis.is_unpublished(self.at, own), Doubt::Unpublished);
        doubts.insert_if(access.purpose == Purpose::Assumed, Doubt::AssumedAccess);
        let model = self.event.via.and_then(|callee| env.model_of(callee));
        doubts.insert_if(model.is_some_and(|model| model.often_safe), Doubt::OftenSafe);
        doubts.insert_if(!targets.is_one_object() && !env.is_open(), Doubt::SeveralTargets);
        // A thread that is given one element of an array can step to its neighbour's.
        let steps = |step: &Term| matches!(step.kind(), Kind::Index(base, index, _) if matches!(base.kind(), Kind::Var(_)) && index.as_int() != Some(0));
        let leaves_element = address.ancestors().any(steps)
            && targets.iter().any(|region| analysis.schedule.is_linear(&analysis.contexts, region.object));
        let origin = || {
            let point = self.event.point;
            let ownership = match context.is_own(env, own) {
                true if leaves_element => Ownership::None,
                true => Ownership::Direct,
                false => owners.of(id, point, own),
            };
            (ownership, if self.forks { analysis.thread_prepared_by(id, point, own) } else { None })
        };
        let (ownership, prepares) = *found.origins.entry((self.event.point, own.clone())).or_insert_with(origin);
        let is_volatile_mark = access.mode == AccessMode::Volatile && env.conventions().volatile_marks_accesses;
        let (function, loc) = analysis.place_in_module(self.at);
        let moment = shared(&mut found.moments, Arc::new(analysis.moment(self.at)));
        let (skipped, mut uses) = (analysis.bytes_skipped(self.at, own), None);
        for region in targets.iter().filter(matters) {
            let size =
                size.map_or_else(|| reader.extent(id, &address, region), |size| size.min(i32::MAX as u64) as i64);
            let mut doubts = doubts;
            let is_by_type = matches!(region.object, Object::Typed(_) | Object::Behind(_));
            doubts.insert_if(is_by_type && analysis.regions.coarsened.is_some(), Doubt::OtherObject);
            let kind = AccessKind {
                moment: Arc::clone(&moment),
                region,
                size,
                reach: reader.reach(region, size),
                skipped,
                field,
                write: access.write,
                marked: access.mode.is_atomic() || is_volatile_mark,
                frees: access.purpose == Purpose::Free,
                is_bulk: self.event.via.is_some_and(|via| env.body(via).is_none() || env.model_of(via).is_some())
                    && !is_link,
                lockset: shared(&mut found.locksets, self.holding.correlate(self.locks, id, &address, region)),
                stage: self.stage,
                ownership,
                prepares,
                doubts,
            };
            if !found.seen.insert((loc.file, loc.line, kind.clone())) {
                continue;
            }
            found.accesses.push(Access {
                at: self.at,
                function,
                loc,
                kind,
                held: self.holding.tracked.clone(),
                structural: is_link || *own != access.address,
                uses: *uses.get_or_insert_with(|| analysis.uses_of(self.at, &access.address)),
            });
        }
    }

    fn is_location(&self, object: Object) -> bool {
        let env = &self.analysis.env;
        match object {
            Object::Function(_) | Object::Thread(_) => false,
            Object::Global(global) => !env.is_exempt(&Term::new(Kind::Global(global))),
            Object::Slot(..) => !env.conventions().private_stacks,
            Object::Typed(record) => env.role(record) == RecordRole::Plain,
            Object::Behind(field) => env.role(field.record) == RecordRole::Plain,
            // What a caller from outside passes without a type is the caller's to guard.
            Object::Outside => !env.conventions().trusted_callees,
            _ => true,
        }
    }
}
