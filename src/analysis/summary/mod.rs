//! What a function does, in terms of its parameters: its polymorphic effect.

mod bottom_up;
mod interpreter;
mod lifetimes;
mod uses;

pub use bottom_up::summarise_all;
pub use lifetimes::{LifetimeEffects, Stage, Stages};
pub use uses::{Uses, ValueUses};

use crate::analysis::domain::facts::Facts;
use crate::analysis::domain::lock_doubt::LockDoubts;
use crate::analysis::domain::qualifiers::{Hold, Likeness, Qualifiers, Tracked};
use crate::analysis::domain::term::{CELLS, Cell, Kind, Point, Term};
use crate::analysis::domain::values::Values;
use crate::analysis::env::{Env, KindId, UserQualifier};
use crate::ir::{AccessMode, BlockId, FuncId, Loc, LocalId};
use fixedbitset::FixedBitSet;
use rustc_hash::FxHashMap;
use std::sync::Arc;

#[derive(Default)]
pub struct Summary {
    /// The ways in which it returns. None if it never does.
    pub outcomes: Vec<Outcome>,
    pub events: Vec<Event>,
    pub snapshots: Vec<Snapshot>,
    pub writes: Writes,
    /// Parameters whose values decide which events happen.
    pub deciding: Params,
    /// Locks that it says, or shows, that its caller holds.
    pub needs: Vec<Tracked>,
    pub lifetimes: LifetimeEffects,
    pub uses: ValueUses,
    /// Objects that it hands to code outside the module, which may lock or unlock them.
    pub lent: Vec<Term>,
    /// Locks whose state at its exits is not understood, so that its callers' is not either.
    pub unclear_locks: Vec<u64>,
    /// Where it takes a lock that it returns with, for reasons that its callers cannot see.
    pub may_hold: Vec<Point>,
    /// The nesting levels that are no constants, each with the place of its acquisition.
    pub levels: Vec<(Point, Term)>,
    /// Parameters that it gives to code which may keep them.
    pub submits: Params,
    pub anomalies: Vec<Anomaly>,
    pub pairings: Vec<Pairing>,
    /// Sorted by edge. Only where threads are followed, so not in the kernel.
    pub observations: Vec<Observation>,
    /// `(to, from)`: values that flow into terms of its own, and into its result.
    pub flows: Vec<(Term, Term)>,
    /// The variable that first held each term, by the term's spelling.
    pub names: FxHashMap<u64, LocalId>,
    /// It had more paths than the budget allows, and some with different lock states were merged.
    pub over_budget: bool,
    /// It makes a recursive call, whose changes of qualifiers may be missing.
    pub recursive: bool,
}

/// A set of parameters, or of a context's variables. The last bit stands for all later ones.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Params(u64);

impl Params {
    pub fn insert(&mut self, index: u32) {
        self.0 |= 1 << index.min(63);
    }

    pub fn insert_all_in(&mut self, term: &Term) {
        match term.kind() {
            Kind::Param(index) => self.insert(*index),
            _ => term.each_child(|child| self.insert_all_in(child)),
        }
    }

    pub fn contains(self, index: u32) -> bool {
        self.0 & 1 << index.min(63) != 0
    }

    pub fn union(self, other: Params) -> Params {
        Params(self.0 | other.0)
    }
}

/// The memory that a function may write, its callees included. Its own locals are masked.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Writes {
    cells: FixedBitSet,
    /// The cells again, folded as terms fold them.
    pub folded: u64,
    /// Parameters whose targets it writes through a plain pointer, or hands to unknown code.
    pub through: Params,
}

impl Writes {
    pub fn insert(&mut self, cell: Cell) {
        self.cells.grow(CELLS);
        self.cells.insert(cell.into());
        self.folded |= 1 << (cell % 64);
    }

    pub fn contains(&self, cell: Cell) -> bool {
        self.cells.contains(cell.into())
    }

    pub fn add_cells(&mut self, other: &Writes) {
        self.cells.union_with(&other.cells);
        self.folded |= other.folded;
    }
}

/// How far a thread, or setup or teardown code, may have come.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Progress {
    pub activated: bool,
    pub deactivated: bool,
    /// It has waited for a signal from another thread.
    pub signalled: bool,
    /// It has taken a reference, so the next that it drops is hardly the last.
    pub pinned: bool,
}

impl Progress {
    pub fn union(self, other: Progress) -> Progress {
        Progress {
            activated: self.activated | other.activated,
            deactivated: self.deactivated | other.deactivated,
            signalled: self.signalled | other.signalled,
            pinned: self.pinned | other.pinned,
        }
    }
}

/// One class of a function's exits.
#[derive(Clone, Debug)]
pub struct Outcome {
    pub changes: Qualifiers,
    pub returns: Values,
    /// The result, where the caller can name it.
    pub value: Option<Term>,
    /// The result is an object that no other thread can reach yet.
    pub fresh: bool,
    /// What the arguments and memory are like when it ends this way.
    pub guard: Facts,
    /// `(address, value)`: what it leaves behind its pointer parameters.
    pub stores: Vec<(Term, Term)>,
    pub escaped: Params,
    pub progress: Progress,
    pub doubtful: bool,
    /// What it still holds may be held only because a condition was not understood.
    pub skipped_release: bool,
    pub loc: Loc,
    pub route: Route,
}

/// The branches that a path took, latest first.
pub type Route = Option<Arc<Turn>>;

#[derive(Debug)]
pub struct Turn {
    pub loc: Loc,
    pub way: Way,
    pub earlier: Route,
}

#[derive(Clone, Copy, Debug)]
pub enum Way {
    /// A branch goes on there.
    To(Loc),
    /// A callee whose exits differ in their locks returns there.
    Returns(FuncId, Loc),
    /// A library call that may take a lock does not.
    Fails(FuncId),
}

/// The part of a path's state that events are judged by.
#[derive(Clone, Debug, Default)]
pub struct Snapshot {
    pub changes: Qualifiers,
    /// What the arguments must be like for the path to run.
    pub guard: Facts,
    /// Objects made here that no other thread can reach yet.
    pub fresh: Vec<Term>,
    pub escaped: Params,
    pub progress: Progress,
    /// The path needs memory to change unseen, or comes of a merge past the budget.
    pub doubtful: bool,
}

#[derive(Clone, Debug)]
pub struct Event {
    pub kind: EventKind,
    pub point: Point,
    pub loc: Loc,
    pub snapshot: u32,
    /// The library function or header helper in which it happens.
    pub via: Option<FuncId>,
    /// What the function itself shows of its operands' lifetimes.
    pub stages: Stages,
    /// The operands that the function has published before.
    pub published: Params,
    /// For all but accesses: what every path to it has learnt that a caller or callee can name.
    pub known: Facts,
}

#[derive(Clone, Debug, Hash)]
pub enum EventKind {
    Access(Access),
    Acquire {
        lock: Term,
        hold: Hold,
    },
    /// Of a lock that the function did not take.
    Release {
        lock: Term,
        kind: KindId,
    },
    Sleep {
        softirq_safe: bool,
    },
    Call {
        callee: Term,
        args: Vec<Term>,
        manner: Manner,
    },
    /// A call of code that has neither a body nor a model.
    Unknown {
        args: Vec<Term>,
    },
    Fork {
        function: Term,
        args: Vec<Term>,
        handle: Option<Term>,
    },
    Join {
        handle: Term,
    },
    Synchronise {
        step: SyncStep,
        object: Term,
    },
    /// The calling thread runs the callbacks of an entry model.
    Dispatch {
        entry: Arc<str>,
    },
    Register {
        function: Term,
        args: Vec<Term>,
        entry: Arc<str>,
        object: Option<Term>,
        handle: Option<Term>,
    },
    Wait {
        entry: Arc<str>,
        object: Option<Term>,
        handle: Option<Term>,
    },
    /// A handler's object is put on a queue, or on one of the system's.
    Enqueue {
        object: Term,
        queue: Option<Term>,
    },
    Store {
        address: Term,
        value: Term,
    },
    /// The pointers inside one object are copied to another.
    Copy {
        to: Term,
        from: Term,
    },
    Initialise {
        lock: Term,
        attributes: Option<Term>,
        count: Option<Term>,
    },
    MakeRecursive {
        attributes: Term,
    },
    Require {
        subject: Term,
        qualifier: UserQualifier,
    },
}

/// What a thread does to an object by which threads wait for one another.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum SyncStep {
    /// Of a semaphore.
    Post,
    Take,
    /// Of a condition variable or the like, whose wait may also end for no reason.
    Signal,
    Await,
    /// At a barrier.
    Arrive,
}

/// What every path along an edge of the control-flow graph has just found out.
#[derive(Clone, Debug)]
pub struct Observation {
    pub from: BlockId,
    /// `None` for a return; the term is then the result.
    pub to: Option<BlockId>,
    pub term: Term,
    pub values: Values,
}

/// How a call comes about.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Manner {
    Plain,
    /// A library function calls back.
    Callback,
    /// Unknown code is given the function, and may call it before it returns.
    Assumed,
    /// As a callback, once the last reference to the first argument is gone.
    Release,
}

#[derive(Clone, Debug, Hash)]
pub struct Access {
    pub address: Term,
    /// In bytes; `None` for all that the pointer is meant to reach.
    pub size: Option<u64>,
    pub write: bool,
    pub mode: AccessMode,
    pub purpose: Purpose,
}

/// Stands for any queue that runs one handler at a time.
pub const ORDERED_QUEUE: &str = "an ordered queue";

/// What a value is read for, or what makes the access.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Purpose {
    /// Unknown code is assumed to make it.
    Assumed,
    Log,
    Value,
    Condition,
    Free,
}

/// A function's locking is at odds with itself.
#[derive(Clone, Debug)]
pub struct Anomaly {
    pub kind: AnomalyKind,
    /// The entry that is left over, or the release that is one too many.
    pub tracked: Tracked,
    /// What contradicts it: the release on other paths, the acquisition, or the earlier release.
    pub other: Option<Tracked>,
    pub loc: Loc,
    pub route: Route,
    /// What the arguments must be like for it.
    pub guard: Facts,
    /// The path returns an error code.
    pub fails: bool,
    /// Why it may be meant, or the path may not exist.
    pub doubts: LockDoubts,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum AnomalyKind {
    Leak,
    ReleasedTwice,
    NeverTaken,
    /// An object is lost in a state that its protocol says it must leave.
    Lost,
    /// A failing exit drops the last name of a locked object.
    Abandoned,
    /// Something that the lock's name reads is written between the acquisition and the release.
    Unconfined,
}

impl AnomalyKind {
    pub fn is_leak(self) -> bool {
        matches!(self, AnomalyKind::Leak | AnomalyKind::Abandoned)
    }
}

/// An acquisition with a release that ends it.
#[derive(Clone, Debug)]
pub struct Pairing {
    pub acquire: Tracked,
    pub release: Tracked,
    pub likeness: Likeness,
}

impl EventKind {
    pub fn each_term(&self, mut visit: impl FnMut(&Term)) {
        match self {
            EventKind::Access(access) => visit(&access.address),
            EventKind::Call { callee, args, .. } => args.iter().chain([callee]).for_each(visit),
            EventKind::Store { address, value } => [address, value].into_iter().for_each(visit),
            // The rare kinds may pay for a copy.
            _ => {
                self.map_terms(|term| {
                    visit(term);
                    term.clone()
                });
            }
        }
    }

    pub fn map_terms(&self, mut map: impl FnMut(&Term) -> Term) -> EventKind {
        let mut mapped = self.clone();
        let terms: Vec<&mut Term> = match &mut mapped {
            EventKind::Access(Access { address: term, .. })
            | EventKind::Acquire { lock: term, .. }
            | EventKind::Release { lock: term, .. }
            | EventKind::Join { handle: term }
            | EventKind::Synchronise { object: term, .. }
            | EventKind::MakeRecursive { attributes: term }
            | EventKind::Require { subject: term, .. } => vec![term],
            EventKind::Sleep { .. } | EventKind::Dispatch { .. } => Vec::new(),
            EventKind::Call { callee, args, .. } => args.iter_mut().chain([callee]).collect(),
            EventKind::Unknown { args } => args.iter_mut().collect(),
            EventKind::Fork { function, args, handle } => [function].into_iter().chain(args).chain(handle).collect(),
            EventKind::Register { function, args, object, handle, .. } => {
                [function].into_iter().chain(args).chain(object).chain(handle).collect()
            }
            EventKind::Wait { object, handle, .. } => object.iter_mut().chain(handle).collect(),
            EventKind::Enqueue { object, queue } => [object].into_iter().chain(queue).collect(),
            EventKind::Store { address: first, value: second } | EventKind::Copy { to: first, from: second } => {
                vec![first, second]
            }
            EventKind::Initialise { lock, attributes, count } => {
                [lock].into_iter().chain(attributes).chain(count).collect()
            }
        };
        terms.into_iter().for_each(|term| *term = map(term));
        mapped
    }
}

impl Summary {
    /// Drops the changes that certain callees made, and marks those locks as not understood.
    pub fn forget_changes_of(&mut self, env: &Env, is_callee: impl Fn(FuncId) -> bool) {
        self.recursive = true;
        for outcome in &mut self.outcomes {
            let is_theirs =
                |tracked: &mut Tracked| tracked.trail.inner.as_ref().is_some_and(|inner| is_callee(inner.function));
            self.unclear_locks.extend(outcome.changes.0.extract_if(.., is_theirs).map(|tracked| tracked.lock_id(env)));
        }
    }

    /// Whether it can return with a lock that it takes at this point.
    pub fn returns_with(&self, point: Point) -> bool {
        let mut held = self.outcomes.iter().flat_map(|outcome| outcome.changes.held());
        held.any(|(tracked, _)| tracked.trail.point == point)
    }

    pub fn observation(&self, from: BlockId, to: Option<BlockId>) -> Option<&Observation> {
        let place = self.observations.binary_search_by_key(&(from, to), |it| (it.from, it.to));
        place.ok().map(|place| &self.observations[place])
    }

    pub fn changes_qualifiers(&self) -> bool {
        self.outcomes.iter().any(|outcome| !outcome.changes.0.is_empty())
    }
}
