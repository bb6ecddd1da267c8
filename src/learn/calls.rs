//! How a function or a slot is called, as a meet over its callers.

use super::contexts::Contexts;
use super::extract::facts::Lock;
use super::extract::value::{Name, Root, Value};
use super::tree::Place;
use crate::model::{Context, EntryModel, LockUse, Phase};
use std::cmp::Reverse;

/// From the phase that is most surely alone with its object.
const PHASES: [Phase; 4] = [Phase::Setup, Phase::Alone, Phase::Teardown, Phase::Running];

#[derive(Clone, Debug, PartialEq)]
pub struct Held {
    pub lock: Lock,
    /// Absent if a written model says so.
    pub taken: Option<Place>,
    /// Some calls are made without it: those of set-up and tear-down code, or where the caller's own test says so.
    pub conditional: bool,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Calls {
    /// A *must* set: it shrinks with each caller that runs while the object is in service.
    pub held: Vec<Held>,
    pub contexts: Contexts,
    pub phase: Phase,
    pub example: Option<Example>,
}

/// The call that reports show. The greatest is kept.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Example {
    /// The strictest that it is made in, where that is news.
    pub context: Context,
    /// Its file's depth in the tree, and exports. A core lies higher, and has more, than a driver that calls the slot.
    pub standing: (Reverse<usize>, usize),
    pub place: Reverse<Place>,
}

impl Calls {
    pub fn within(context: Context) -> Calls {
        Calls { contexts: Contexts::only(context), ..Calls::default() }
    }

    /// Lets a written model overrule what the callers show.
    pub fn follow(&mut self, entry: &EntryModel) {
        self.phase = entry.phase;
        if entry.context != Context::Unknown {
            self.contexts = Contexts::only(entry.context);
        }
        for written in entry.holds.iter().filter_map(Held::of_written) {
            match self.held.iter_mut().find(|known| known.lock.class == written.lock.class) {
                Some(known) => known.conditional &= written.conditional,
                None => self.held.push(written),
            }
        }
    }

    pub fn surely_held(&self) -> impl Iterator<Item = &Lock> {
        self.held.iter().filter(|held| !held.conditional).map(|held| &held.lock)
    }

    /// A lock that only some calls hold, and that may be any object's of its class, guards nothing.
    pub fn without_incidental_locks(&self) -> Calls {
        let mut calls = self.clone();
        calls.held.retain(|it| !(it.conditional && it.lock.nests && it.lock.address.is_unknown()));
        calls
    }

    /// Whether anything changed.
    pub fn meet(&mut self, other: &Calls) -> bool {
        let before = self.clone();
        self.example = self.example.max(other.example);
        self.contexts.join(&other.contexts);
        self.held = match (self.phase == Phase::Running, other.phase == Phase::Running) {
            (true, false) => waived(&self.held, &other.held),
            (false, true) => waived(&other.held, &self.held),
            _ => self.held.iter().filter_map(|held| held.common_with(&other.held)).collect(),
        };
        self.phase = PHASES.into_iter().rfind(|it| [self.phase, other.phase].contains(it)).unwrap_or_default();
        *self != before
    }
}

/// Code that is alone with its object needs no lock, so the locks that it goes without still guard the object.
fn waived(in_service: &[Held], alone: &[Held]) -> Vec<Held> {
    let kept = |held: &Held| held.common_with(alone).unwrap_or_else(|| Held { conditional: true, ..held.clone() });
    in_service.iter().map(kept).collect()
}

impl Held {
    /// `None` for the lock of an argument, whose class a model need not give.
    fn of_written(lock: &LockUse) -> Option<Held> {
        let class = lock.class_name()?;
        let address = if class.contains('.') { Value::UNKNOWN } else { Root::Global(Name::of(&class)).into() };
        let (kind, class) = (Name::of(&lock.kind), Name::of(&class));
        let written = Lock { kind, class, address, shared: lock.shared, nests: lock.nests, line: 0 };
        Some(Held { lock: written, taken: None, conditional: lock.conditional })
    }

    fn common_with(&self, others: &[Held]) -> Option<Held> {
        let twins = others.iter().filter(|it| it.lock.class == self.lock.class);
        let twin = twins.max_by_key(|it| it.lock.address == self.lock.address)?;
        let mut common = self.clone();
        if twin.lock.address != self.lock.address {
            common.lock.address = Value::UNKNOWN;
        }
        common.lock.shared |= twin.lock.shared;
        common.lock.nests |= twin.lock.nests;
        common.conditional |= twin.conditional;
        Some(common)
    }
}
