//! Correlates an access with the locks that are held at it (Pratikakis, LOCKSMITH, chapters 3 and 4).
//!
//! A lockset is a *must* set: a lock that may have been released is not in it.

use crate::analysis::Analysis;
use crate::analysis::alias::locks::{Locks, Protection};
use crate::analysis::alias::regions::{Object, Region};
use crate::analysis::context::{ContextId, View};
use crate::analysis::domain::doubt::{Doubt, Doubts};
use crate::analysis::domain::qualifiers::Tracked;
use crate::analysis::domain::term::Term;
use crate::analysis::env::{Class, Env};
use smallvec::SmallVec;
use std::sync::Arc;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct HeldLock {
    pub class: Option<Class>,
    pub shared: bool,
    /// It only orders the access after a run-once initialiser.
    pub is_once: bool,
    /// Its name was lost or outdated on the way.
    pub renamed: bool,
    /// Sorted.
    protections: SmallVec<[Protection; 3]>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Lockset(pub Arc<[HeldLock]>);

/// The locks of one view, before it is known what is accessed under them.
pub struct Holding<'v> {
    pub tracked: Arc<[&'v Tracked]>,
    locks: Vec<HeldLock>,
}

impl<'v> Holding<'v> {
    pub fn new(analysis: &Analysis, locks: &Locks, context: ContextId, view: &'v View) -> Holding<'v> {
        let (mut all_tracked, mut held) = (Vec::new(), Vec::new());
        for (_, tracked, hold) in locks.held(context, view) {
            let lock = &tracked.subject;
            all_tracked.push(tracked);
            held.push(HeldLock {
                class: analysis.classes.of(&analysis.env, lock),
                shared: hold.shared,
                is_once: hold.kind == Env::ONCE,
                renamed: lock.has_unknown() || lock.is_outdated(),
                protections: locks
                    .identities(context, lock)
                    .into_iter()
                    .chain(locks.candidates(context, lock))
                    .collect(),
            });
        }
        Holding { tracked: all_tracked.into(), locks: held }
    }

    /// The lockset of an access, in the order of `tracked`.
    pub fn correlate(&self, locks: &Locks, context: ContextId, address: &Term, region: Region) -> Lockset {
        let mut held = self.locks.clone();
        for (lock, tracked) in held.iter_mut().zip(self.tracked.iter()) {
            lock.protections.extend(locks.ties(context, &tracked.subject, address, region));
            lock.protections.sort_unstable();
            lock.protections.dedup();
        }
        Lockset(held.into())
    }
}

impl HeldLock {
    fn is_linear(&self) -> bool {
        self.protections.iter().any(|protection| matches!(protection, Protection::Linear(_)))
    }

    fn is_relative(&self) -> bool {
        self.protections.iter().any(|protection| matches!(protection, Protection::Relative(_)))
    }

    /// Whether it is named from the accessed object, or from one that points to it, or is the only one of its name.
    pub fn is_tied(&self) -> bool {
        self.protections.iter().any(|protection| !matches!(protection, Protection::Ambiguous(..)))
    }

    fn may_be_in(&self, object: Object) -> bool {
        self.protections.iter().any(|protection| matches!(protection, Protection::Ambiguous(it, _) if *it == object))
    }

    /// `None` if the two are one lock whenever the accesses are to one object.
    fn against(&self, other: &HeldLock, object: Object) -> Option<Doubts> {
        let (mut is_likely, mut may_be_one) = (false, self.class.is_some() && self.class == other.class);
        for protection in self.protections.iter().filter(|it| other.protections.binary_search(it).is_ok()) {
            match protection {
                Protection::Linear(_) | Protection::Confined(_) | Protection::Relative(_) => return None,
                Protection::Likely(_) => is_likely = true,
                Protection::Ambiguous(..) => may_be_one = true,
            }
        }
        let has_exact_names = !self.renamed && !other.renamed;
        Some(if is_likely {
            Doubt::OwnersLock.into()
        } else if !may_be_one || (self.is_linear() && other.is_linear()) || self.is_apart_from(other) {
            Doubts::NONE
        } else if self.may_be_in(object) && has_exact_names && self.is_relative() != other.is_relative() {
            Doubt::OtherElement.into()
        } else {
            Doubt::SameClassLock.into()
        })
    }

    /// Whether each lies in objects that the program itself makes, and none in the other's.
    fn is_apart_from(&self, other: &HeldLock) -> bool {
        let is_own = |protection: &Protection| match protection {
            Protection::Ambiguous(object, _) => {
                matches!(object, Object::Global(_) | Object::Slot(..) | Object::Heap(..))
            }
            _ => true,
        };
        let is_placed = |lock: &HeldLock| !lock.protections.is_empty() && lock.protections.iter().all(is_own);
        is_placed(self) && is_placed(other) && !self.protections.iter().any(|it| other.protections.contains(it))
    }
}

impl Lockset {
    pub fn is_locked(&self) -> bool {
        self.0.iter().any(|lock| !lock.is_once)
    }

    /// Higher where the accessed object is more surely guarded: by no lock, any lock, or one that is named from it.
    pub fn strength(&self) -> u8 {
        self.0.iter().map(|lock| 1 + u8::from(lock.is_relative())).max().unwrap_or(0)
    }

    pub fn position(&self, class: Class) -> Option<usize> {
        self.0.iter().position(|lock| lock.class == Some(class))
    }

    /// `None` if a common lock keeps two accesses to `object` apart, and otherwise the doubts that none does.
    pub fn against(&self, other: &Lockset, object: Object) -> Option<Doubts> {
        let mut doubts = Doubts::NONE;
        for ours in self.0.iter() {
            for theirs in other.0.iter().filter(|theirs| !(ours.shared && theirs.shared)) {
                doubts |= ours.against(theirs, object)?;
            }
        }
        Some(doubts)
    }
}
