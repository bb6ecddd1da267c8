//! How a function or a slot is called, as a meet over its callers.

use super::extract::facts::Lock;
use super::extract::value::{Name, Root, Value};
use super::tree::Place;
use crate::model::{Context, EntryModel, LockUse, Phase};

pub const CONTEXTS: [Context; 5] =
    [Context::Unknown, Context::Process, Context::Atomic, Context::Softirq, Context::Hardirq];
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
    /// A *may* set, by the place in [`CONTEXTS`]: whether it is possible.
    pub contexts: [bool; 5],
    pub phase: Phase,
    /// A call, in the strictest of the contexts.
    pub example: Option<Place>,
}

impl Calls {
    pub fn within(context: Context) -> Calls {
        Calls { contexts: CONTEXTS.map(|it| it == context), ..Calls::default() }
    }

    /// Lets a written model overrule what the callers show.
    pub fn follow(&mut self, entry: &EntryModel) {
        self.phase = entry.phase;
        if entry.context != Context::Unknown {
            self.contexts = Calls::within(entry.context).contexts;
        }
        for written in entry.holds.iter().filter_map(Held::of_written) {
            match self.held.iter_mut().find(|known| known.lock.class == written.lock.class) {
                Some(known) => known.conditional &= written.conditional,
                None => self.held.push(written),
            }
        }
    }

    pub fn only_context(&self) -> Option<Context> {
        CONTEXTS.into_iter().find(|context| self.contexts == Calls::within(*context).contexts)
    }

    pub fn surely_held(&self) -> impl Iterator<Item = &Lock> {
        self.held.iter().filter(|held| !held.conditional).map(|held| &held.lock)
    }

    fn strictest(&self) -> Option<usize> {
        self.contexts.iter().rposition(|possible| *possible)
    }

    /// Whether anything changed.
    pub fn meet(&mut self, other: &Calls) -> bool {
        let before = self.clone();
        if self.example.is_none() || (other.example.is_some() && other.strictest() > self.strictest()) {
            self.example = other.example;
        }
        self.contexts.iter_mut().zip(other.contexts).for_each(|(own, other)| *own |= other);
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
