//! Flow-sensitive qualifiers: the state of each lock, and of each object that a user's protocol follows.
//!
//! A set lists only what differs from the state on entry, so everything that a function does not
//! touch passes around it.

use crate::analysis::domain::term::{Kind, Point, Term, hash_of};
use crate::analysis::env::{Env, KindId, UserQualifier};
use crate::ir::{FuncId, Loc};
use std::sync::Arc;

/// Deeper nesting of one lock counts as this, so that loops end.
const MAX_DEPTH: u8 = 3;

/// A place in a function, and the calls below it that lead to the operation itself.
#[derive(Clone, Debug)]
pub struct Trail {
    pub function: FuncId,
    pub loc: Loc,
    pub point: Point,
    /// The object, as that function names it.
    pub subject: Term,
    pub inner: Option<Arc<Trail>>,
    /// The function is called with it, by a framework or as an annotation says.
    pub on_entry: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Hold {
    pub kind: KindId,
    pub shared: bool,
    /// The nesting level; `None` where any nesting is declared to be in order.
    pub subclass: Option<u8>,
    /// Taken without waiting.
    pub tried: bool,
}

impl Trail {
    pub fn innermost(&self) -> &Trail {
        self.inner.as_deref().map_or(self, Trail::innermost)
    }
}

impl Hold {
    pub fn exclusive(kind: KindId) -> Hold {
        Hold { kind, shared: false, subclass: Some(0), tried: false }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Qualifier {
    Held {
        hold: Hold,
        depth: u8,
    },
    /// Released without having been taken here: it was the caller's.
    Released(KindId),
    User(UserQualifier),
}

#[derive(Clone, Debug)]
pub struct Tracked {
    pub subject: Term,
    pub qualifier: Qualifier,
    /// The qualifier rests on a guess about which path ran or which object was meant.
    pub unsure: bool,
    pub trail: Arc<Trail>,
}

impl PartialEq for Tracked {
    fn eq(&self, other: &Tracked) -> bool {
        (&self.subject, self.qualifier, self.unsure) == (&other.subject, other.qualifier, other.unsure)
    }
}

impl Tracked {
    pub fn hold(&self) -> Option<Hold> {
        if let Qualifier::Held { hold, .. } = self.qualifier { Some(hold) } else { None }
    }

    pub fn kind(&self) -> Option<KindId> {
        match self.qualifier {
            Qualifier::Held { hold, .. } => Some(hold.kind),
            Qualifier::Released(kind) => Some(kind),
            Qualifier::User(_) => None,
        }
    }

    /// A framework holds it when it calls an entry point.
    pub fn is_inherited(&self) -> bool {
        !self.unsure && self.trail.on_entry
    }

    /// Locks of one class are counted together: which of them a path holds is a matter of naming.
    pub fn lock_id(&self, env: &Env) -> u64 {
        env.class(&self.subject).unwrap_or(self.subject.spelling())
    }

    pub fn is_release(&self) -> bool {
        matches!(self.qualifier, Qualifier::Released(_))
    }

    /// Equal for entries that need not be kept on separate paths.
    pub fn key(&self) -> u64 {
        match self.qualifier {
            Qualifier::Held { hold, .. } if hold.kind == Env::THREAD => {
                hash_of((self.subject.spelling(), self.trail.innermost().loc, self.unsure))
            }
            Qualifier::Held { hold, depth } => hash_of((self.subject.spelling(), hold.shared, depth)),
            other => hash_of((self.subject.spelling(), other)),
        }
    }
}

/// How sure it is that two names mean one lock.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Likeness {
    /// Of one class, and not known to differ.
    Class,
    /// Written alike, but something that the name reads may have changed.
    Spelling,
    /// The name is confined: the update is strong.
    Same,
}

pub fn likeness(env: &Env, a: &Term, b: &Term) -> Option<Likeness> {
    if a == b && !a.has_unknown() {
        Some(Likeness::Same)
    } else if a.spelling() == b.spelling() && !a.has_unknown() {
        Some(Likeness::Spelling)
    } else {
        let same_class = a == b || env.class(a).is_some_and(|class| env.class(b) == Some(class));
        (same_class && !a.is_distinct_from(b)).then_some(Likeness::Class)
    }
}

/// What a change met.
pub enum Change {
    /// There was no entry for the object.
    First,
    /// It undid this entry, or one level of it.
    Undid(Tracked, Likeness),
    /// It repeated this entry.
    Repeated(Tracked),
}

/// In the order of their making.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Qualifiers(pub Vec<Tracked>);

impl Qualifiers {
    pub fn key(&self) -> u64 {
        self.0.iter().fold(0, |sum, tracked| sum.wrapping_add(tracked.key()))
    }

    pub fn held(&self) -> impl Iterator<Item = (&Tracked, Hold)> {
        self.0.iter().filter_map(|tracked| Some((tracked, tracked.hold()?)))
    }

    pub fn apply(&mut self, env: &Env, change: Tracked) -> Change {
        match change.qualifier {
            Qualifier::Held { depth, .. } => self.acquire(env, change, depth),
            Qualifier::Released(kind) => self.release(env, change, kind),
            Qualifier::User(qualifier) => self.set(env, change, qualifier),
        }
    }

    /// The best match among the entries that pass `eligible`; of equals, the latest.
    fn find(&self, env: &Env, subject: &Term, eligible: impl Fn(&Tracked) -> bool) -> Option<(Likeness, usize)> {
        let candidates = self.0.iter().enumerate().filter(|(_, tracked)| eligible(tracked));
        candidates.filter_map(|(index, tracked)| Some((likeness(env, &tracked.subject, subject)?, index))).max()
    }

    fn acquire(&mut self, env: &Env, change: Tracked, levels: u8) -> Change {
        let close_enough = |(likeness, _): &(Likeness, usize)| {
            change.kind() != Some(Env::THREAD) && (env.conventions().lock_classes || *likeness > Likeness::Class)
        };
        if let Some((likeness, index)) = self.find(env, &change.subject, Tracked::is_release).filter(close_enough) {
            return Change::Undid(self.0.remove(index), likeness);
        }
        // Code that takes it was called without it.
        if let Some((_, index)) = self.find(env, &change.subject, |tracked| tracked.kind() == Some(Env::CONDITIONAL)) {
            self.0.remove(index);
        }
        let again = |tracked: &&mut Tracked| tracked.hold().is_some() && tracked.subject == change.subject;
        if let Some(tracked) = self.0.iter_mut().find(again) {
            if let Qualifier::Held { depth, hold } = &mut tracked.qualifier
                && ![Env::ONCE, Env::THREAD].contains(&hold.kind)
            {
                *depth = (*depth + levels).min(MAX_DEPTH);
            }
            // The handle now names the later of two threads.
            tracked.unsure |= tracked.kind() == Some(Env::THREAD);
            return Change::Repeated(tracked.clone());
        }
        self.0.push(change);
        Change::First
    }

    fn release(&mut self, env: &Env, change: Tracked, kind: KindId) -> Change {
        let found = self.find(env, &change.subject, |tracked| tracked.hold().is_some()).or_else(|| {
            // A pointer of unknown class most likely names the one lock of its kind that is held.
            let nameless = |term: &Term| env.conventions().lock_classes && env.class(term).is_none();
            let fits = |t: &Tracked| {
                t.hold().is_some_and(|h| h.kind == kind) && (nameless(&t.subject) || nameless(&change.subject))
            };
            self.0.iter().rposition(fits).map(|index| (Likeness::Class, index))
        });
        if let Some((likeness, index)) = found {
            let before = self.0[index].clone();
            match &mut self.0[index].qualifier {
                _ if before.unsure && kind == Env::THREAD => {}
                Qualifier::Held { depth, .. } if *depth > 1 && likeness > Likeness::Class => *depth -= 1,
                _ => _ = self.0.remove(index),
            }
            return Change::Undid(before, likeness);
        }
        let again =
            |tracked: &&Tracked| tracked.is_release() && tracked.subject.spelling() == change.subject.spelling();
        if let Some(earlier) = self.0.iter().find(again) {
            return Change::Repeated(earlier.clone());
        }
        self.0.push(change);
        Change::First
    }

    /// A strong update of the named object, and a weak one of every other that it may be.
    fn set(&mut self, env: &Env, change: Tracked, qualifier: UserQualifier) -> Change {
        let of_protocol = |t: &Tracked| matches!(t.qualifier, Qualifier::User(q) if q.protocol == qualifier.protocol);
        let is_new = matches!(change.subject.kind(), Kind::Made(_));
        self.0.retain(|tracked| !(of_protocol(tracked) && tracked.subject == change.subject));
        for other in self.0.iter_mut().filter(|tracked| of_protocol(tracked) && !is_new) {
            other.unsure |= likeness(env, &other.subject, &change.subject).is_some();
        }
        self.0.push(change);
        Change::First
    }

    /// Forgets the protocol state of what a variable held before its latest object, unless that `is_named` still. Each
    /// call of a logger that may reopen its file would otherwise multiply the paths.
    pub fn forget_replaced(&mut self, is_named: impl Fn(&Term) -> bool) {
        for index in (0..self.0.len()).rev() {
            let old = &self.0[index];
            let replaces = |new: &Tracked| new.kind().is_none() && new.subject.spelling() == old.subject.spelling();
            let is_former = old.kind().is_none() && old.subject.is_outdated();
            if is_former && self.0[index + 1..].iter().any(replaces) && !is_named(&old.subject) {
                self.0.remove(index);
            }
        }
    }

    /// Keeps the entries that `other` has too, under the weaker of the two names.
    pub fn join(&mut self, other: &Qualifiers) {
        self.0.retain_mut(|tracked| {
            let Some(twin) = other.0.iter().find(|twin| twin.key() == tracked.key()) else { return false };
            if twin.subject.is_outdated() && !tracked.subject.is_outdated() {
                tracked.subject = twin.subject.clone();
            }
            if let (Qualifier::Held { hold, .. }, Some(other)) = (&mut tracked.qualifier, twin.hold()) {
                hold.tried &= other.tried;
            }
            tracked.unsure &= twin.unsure;
            true
        });
    }
}
