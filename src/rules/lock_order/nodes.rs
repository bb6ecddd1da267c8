//! What a lock is in the graph of orders.
//!
//! In a closed program that is each region that it may be. Objects from outside have no regions to tell them apart,
//! so there it is the lock's class, unless the lock is static and has an address of its own.

use crate::analysis::alias::locks::Protection;
use crate::analysis::alias::regions::{Object, Region};
use crate::analysis::context::ContextId;
use crate::analysis::domain::lock_doubt::{LockDoubt, LockDoubts};
use crate::analysis::domain::qualifiers::Hold;
use crate::analysis::domain::term::{Kind, Term};
use crate::analysis::env::Class;
use crate::scope::Scope;
use rustc_hash::FxHashMap;

/// A pointer stands for at most this many static locks of its class.
const MAX_STATICS: usize = 8;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Node {
    /// A lock about which nothing is known, and which may therefore be any other.
    Any,
    Region(Region),
    /// With its nesting level.
    Class(Class, Option<u8>),
    Static(Term),
}

/// What names a held lock, so that two threads cannot both hold it.
#[derive(Clone, Debug, PartialEq)]
pub enum Gate {
    Class(Class),
    Static(Term),
    Known(Protection),
}

pub struct Nodes<'s> {
    scope: &'s Scope<'s>,
    statics: FxHashMap<Class, Vec<&'s Term>>,
}

/// A member or an element of a global, whose class has others too.
pub fn is_static(lock: &Term) -> bool {
    lock.parent().is_some() && lock.is_closed() && !lock.reads_memory() && matches!(lock.root().kind(), Kind::Global(_))
}

impl<'s> Nodes<'s> {
    pub fn new(scope: &'s Scope<'s>) -> Nodes<'s> {
        let mut statics: FxHashMap<Class, Vec<&Term>> = FxHashMap::default();
        for taken in scope.acquisitions.iter().filter(|taken| is_static(&taken.lock)) {
            let Some(class) = scope.analysis.classes.of(&scope.analysis.env, &taken.lock) else { continue };
            let known = statics.entry(class).or_default();
            if known.len() < MAX_STATICS && !known.contains(&&taken.lock) {
                known.push(&taken.lock);
            }
        }
        Nodes { scope, statics }
    }

    /// The nodes that a lock may be, with what that rests on.
    pub fn of(&self, context: ContextId, lock: &Term, hold: Hold) -> (Vec<Node>, LockDoubts) {
        let (analysis, env) = (self.scope.analysis, &self.scope.analysis.env);
        if !env.kind(hold.kind).ordered || !self.scope.locks.excludes(context, lock, hold) {
            return Default::default();
        }
        match analysis.classes.of(env, lock) {
            Some(class) if env.is_open() => self.by_class(class, lock, hold),
            _ if env.conventions().lock_classes => Default::default(),
            _ => self.by_regions(context, lock),
        }
    }

    fn by_class(&self, class: Class, lock: &Term, hold: Hold) -> (Vec<Node>, LockDoubts) {
        let mut doubts = LockDoubts::NONE;
        if is_static(lock) {
            return (vec![Node::Static(lock.clone())], doubts);
        }
        let is_class = matches!(lock.kind(), Kind::Named(name) if name.contains('.'));
        doubts.insert_if(!lock.is_closed() || is_class, LockDoubt::SameClass);
        doubts.insert_if(hold.subclass.is_none(), LockDoubt::AnyNesting);
        doubts.insert_if(matches!(lock.kind(), Kind::Index(..)), LockDoubt::ArrayElement);
        let statics = self.statics.get(&class).into_iter().flatten().filter(|other| !other.is_distinct_from(lock));
        let statics = statics.map(|other| Node::Static((*other).clone()));
        (std::iter::once(Node::Class(class, hold.subclass)).chain(statics).collect(), doubts)
    }

    fn by_regions(&self, context: ContextId, lock: &Term) -> (Vec<Node>, LockDoubts) {
        let targets = self.scope.analysis.reader().targets(context, lock);
        let known: Vec<Node> = targets.iter().filter(|it| it.object != Object::Outside).map(Node::Region).collect();
        if known.is_empty() {
            return (vec![Node::Any], LockDoubt::SeveralTargets.into());
        }
        let doubts = match targets.single() {
            Some(_) if self.scope.locks.linear(context, lock).is_some() => LockDoubts::NONE,
            Some(_) => LockDoubt::SameClass.into(),
            None => LockDoubt::SeveralTargets.into(),
        };
        (known, doubts)
    }

    pub fn gates(&self, context: ContextId, lock: &Term, hold: Hold) -> Vec<Gate> {
        let (analysis, env) = (self.scope.analysis, &self.scope.analysis.env);
        if !self.scope.locks.excludes(context, lock, hold) {
            Vec::new()
        } else if !env.is_open() {
            self.scope.locks.identities(context, lock).into_iter().map(Gate::Known).collect()
        } else if is_static(lock) {
            vec![Gate::Static(lock.clone())]
        } else {
            analysis.classes.of(env, lock).into_iter().map(Gate::Class).collect()
        }
    }
}
