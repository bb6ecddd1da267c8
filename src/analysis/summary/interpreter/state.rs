//! The state of one bundle of paths, and how bundles are joined.

use super::travelling::Given;
use crate::analysis::cfg::flow::{Flow, Loop};
use crate::analysis::domain::facts::Facts;
use crate::analysis::domain::qualifiers::{Qualifiers, Tracked};
use crate::analysis::domain::term::{Kind, Origin, Point, Term};
use crate::analysis::domain::values::Values;
use crate::analysis::summary::{Params, Progress, Route, Turn, Way};
use crate::ir::{BlockId, Loc, LocalId};
use rustc_hash::FxHashSet;
use std::sync::Arc;

/// An object that no other thread can reach.
#[derive(Clone, Debug, PartialEq)]
pub struct Fresh {
    pub object: Term,
    /// The fresh object that it is stored in, and with which it would be published.
    pub owner: Option<Term>,
}

#[derive(Clone, Debug, Default)]
pub struct State {
    pub qualifiers: Qualifiers,
    /// Sorted by local.
    pub locals: Vec<(LocalId, Term)>,
    pub facts: Facts,
    /// `(address, value)`: the latest stores to private memory and behind parameters.
    pub stored: Vec<(Term, Term)>,
    pub fresh: Vec<Fresh>,
    pub escaped: Params,
    pub progress: Progress,
    pub doubtful: bool,
    /// The path has passed by a release, under a condition that nothing known decided.
    pub skipped_release: bool,
    /// The next release is made under such a condition.
    pub guessed_release: bool,
    /// For reports only: releases of locks that were taken here.
    pub released: Vec<Tracked>,
    /// For reports only: the acquisitions of travelling locks whose object every path has given away.
    pub given: Vec<(Point, Given)>,
    /// For reports only: one of the bundle's paths.
    pub route: Route,
}

impl PartialEq for State {
    fn eq(&self, other: &State) -> bool {
        (&self.qualifiers, &self.locals, &self.facts, &self.stored, &self.fresh)
            == (&other.qualifiers, &other.locals, &other.facts, &other.stored, &other.fresh)
            && (self.escaped, self.progress, self.doubtful) == (other.escaped, other.progress, other.doubtful)
    }
}

/// A local's value on one path, about to become a merged one.
pub struct Incoming {
    pub merged: Term,
    pub value: Term,
}

impl State {
    pub fn local(&self, local: LocalId) -> Term {
        match self.locals.binary_search_by_key(&local, |(id, _)| *id) {
            Ok(index) => self.locals[index].1.clone(),
            Err(_) => Term::made(Origin::Uninitialised(local)),
        }
    }

    pub fn set_local(&mut self, local: LocalId, value: Term) {
        match self.locals.binary_search_by_key(&local, |(id, _)| *id) {
            Ok(index) => self.locals[index].1 = value,
            Err(index) => self.locals.insert(index, (local, value)),
        }
    }

    pub fn turn(&mut self, loc: Loc, way: Way) {
        self.route = Some(Arc::new(Turn { loc, way, earlier: self.route.take() }));
    }

    pub fn is_fresh(&self, object: &Term) -> bool {
        self.fresh.iter().any(|fresh| fresh.object == *object)
    }

    pub fn add_fresh(&mut self, object: Term) {
        self.fresh.retain(|fresh| fresh.object != object);
        self.fresh.push(Fresh { object, owner: None });
    }

    /// Other threads may now reach what `value` points to.
    pub fn publish(&mut self, value: &Term) {
        let root = value.root();
        match root.kind() {
            Kind::Param(index) => self.escaped.insert(*index),
            Kind::Load(address) | Kind::Old(address, _) => self.publish_content(address.anchor()),
            Kind::Binary(_, left, right) if !root.is_test() => [left, right].into_iter().for_each(|t| self.publish(t)),
            Kind::Record(fields) => fields.iter().for_each(|(_, value)| self.publish(value)),
            _ if self.is_fresh(root) => {
                self.fresh.retain(|fresh| fresh.object != *root);
                self.stored.retain(|(address, _)| address.root() != root);
                self.publish_content(root);
            }
            _ => {}
        }
    }

    pub fn publish_content(&mut self, owner: &Term) {
        while let Some(owned) = self.fresh.iter().find(|fresh| fresh.owner.as_ref() == Some(owner)) {
            self.publish(&owned.object.clone());
        }
    }

    pub fn rename(&mut self, rename: &mut impl FnMut(&Term) -> Term) {
        self.locals.iter_mut().for_each(|(_, value)| *value = rename(value));
        self.rename_subjects(rename);
    }

    /// Renames everything but the values of locals.
    fn rename_subjects(&mut self, rename: &mut impl FnMut(&Term) -> Term) {
        self.qualifiers.0.iter_mut().for_each(|tracked| tracked.subject = rename(&tracked.subject));
        self.stored.iter_mut().for_each(|(address, value)| (*address, *value) = (rename(address), rename(value)));
        self.facts.rename(&mut *rename);
    }

    /// Memory changes: names that read what it overwrites now mean its old content. This ends their confinement.
    pub fn overwrite(&mut self, write: &Overwrite) {
        self.stored.retain(|(address, _)| !(write.hits)(address));
        let locals = self.locals.iter().map(|(_, value)| value);
        let subjects = self.qualifiers.0.iter().map(|tracked| &tracked.subject);
        let stored = self.stored.iter().flat_map(|(address, value)| [address, value]);
        let mut terms = locals.chain(subjects).chain(stored).chain(self.facts.iter().map(|fact| &fact.term));
        let affected = terms.any(|term| write.reaches(term));
        drop(terms);
        if affected {
            // A condition that is tested again is relied on, unless the function itself changes it.
            let relied_on = self.facts.iter().filter(|fact| fact.pinned_until > 0 && !write.certain);
            let relied_on: Vec<_> = relied_on.filter(|fact| write.reaches(&fact.term)).cloned().collect();
            self.rename(&mut |term| write.outdate(term));
            for fact in relied_on {
                self.facts.assume(&fact.term, &fact.values, fact.pinned_until);
            }
        }
    }

    /// Forgets what no later instruction can ask for.
    pub fn prune(&mut self, is_live: impl Fn(LocalId) -> bool) {
        self.locals.retain(|(local, _)| is_live(*local));
        let values = || self.locals.iter().map(|(_, value)| value).chain(self.stored.iter().map(|(_, value)| value));
        let is_lost = |part: &Term| matches!(part.kind(), Kind::Made(_)) && !values().any(|value| value.mentions(part));
        let is_lost = |part: &Term| is_lost(part) && !matches!(part.kind(), Kind::Made(Origin::Uninitialised(_)));
        self.facts.retain(|fact| !fact.term.is_scoped() || !fact.term.any(&mut |part| is_lost(part)));
        self.fresh.retain(|fresh| !is_lost(&fresh.object));
        self.qualifiers.forget_replaced(|object| values().any(|value| value.mentions(object)));
    }

    /// Makes `local` hold the value that stands for all paths into `block`.
    fn generalise(&mut self, block: BlockId, local: LocalId) -> (Incoming, Values, bool) {
        let (merged, value) = (Term::made(Origin::Merge(block, local)), self.local(local));
        self.set_local(local, merged.clone());
        let values = self.facts.values(&value);
        let root = value.root().clone();
        let only_name = !matches!(root.kind(), Kind::Slot(_))
            && !self.locals.iter().any(|(id, other)| *id != local && other.mentions(&root));
        let fresh = value.as_int().is_some() || (self.is_fresh(&root) && only_name);
        (Incoming { merged, value }, values, fresh)
    }

    /// Such a path has no object to take a reference on.
    fn has_null_argument(&self) -> bool {
        let mut on_params = self.facts.iter().filter(|fact| matches!(fact.term.kind(), Kind::Param(_)));
        on_params.any(|fact| !fact.values.overlaps(&Values::valid_pointer()))
    }

    /// Takes in the paths of `other`. An object that gets a second name counts as published.
    pub fn join(&mut self, mut other: State, block: BlockId, flows: &mut Vec<Incoming>) {
        let pinned = (self.progress.pinned && (other.progress.pinned || other.has_null_argument()))
            || (other.progress.pinned && self.has_null_argument());
        let mut merged = Vec::new();
        let mut locals: Vec<LocalId> = self.locals.iter().chain(&other.locals).map(|(local, _)| *local).collect();
        locals.sort();
        locals.dedup();
        for local in locals {
            let (mine, theirs) = (self.local(local), other.local(local));
            let unset = |term: &Term| matches!(term.kind(), Kind::Made(Origin::Uninitialised(_)));
            if mine == theirs || unset(&theirs) {
                continue;
            }
            if unset(&mine) {
                self.set_local(local, theirs);
            } else if mine.spelling() == theirs.spelling() {
                let (kept, dropped) = if mine.is_outdated() { (mine, theirs) } else { (theirs, mine) };
                let values = self.facts.values(&self.local(local)).union(&other.facts.values(&other.local(local)));
                for side in [&mut *self, &mut other] {
                    side.set_local(local, kept.clone());
                    side.facts.forget_within(&dropped);
                }
                merged.push((kept, values, false));
            } else {
                let (a, b) = (self.generalise(block, local), other.generalise(block, local));
                let fresh = a.2 && b.2 && (a.0.value.as_int().is_none() || b.0.value.as_int().is_none());
                if !fresh {
                    self.publish(&a.0.value);
                    other.publish(&b.0.value);
                }
                merged.push((a.0.merged.clone(), a.1.union(&b.1), fresh));
                flows.extend([a.0, b.0]);
            }
        }
        self.qualifiers.join(&other.qualifiers);
        self.facts.join(&other.facts);
        self.stored.retain(|store| other.stored.contains(store));
        self.fresh.retain(|fresh| other.fresh.contains(fresh));
        for (term, values, fresh) in merged {
            self.facts.retain(|fact| fact.term != term);
            self.facts.assume(&term, &values, 0);
            if fresh && !self.is_fresh(&term) {
                self.add_fresh(term);
            }
        }
        self.skipped_release &= other.skipped_release;
        self.guessed_release &= other.guessed_release;
        self.escaped = self.escaped.union(other.escaped);
        self.given.retain(|(taken, _)| other.given.iter().any(|(other, _)| other == taken));
        self.progress = Progress { pinned, ..self.progress.union(other.progress) };
        if self.doubtful && !other.doubtful {
            (self.route, self.released, self.doubtful) = (other.route, other.released, false);
        }
    }

    /// Prepares the state for the next round of a loop. Values made in the last round lose their names,
    /// unless a local carries them over.
    pub fn enter_loop(&mut self, entry: &LoopEntry, flows: &mut Vec<Incoming>) {
        let made_inside = |term: &Term| match term.kind() {
            Kind::Made(Origin::Merge(block, _)) => entry.body.blocks.contains(block.index()),
            Kind::Made(Origin::Result(at) | Origin::Heap(at) | Origin::Private(at) | Origin::Inner(at, _)) => {
                entry.body.blocks.contains(entry.flow.block_at(*at).index())
            }
            _ => false,
        };
        let is_stale = |term: &Term| term.is_scoped() && term.any(&mut |part| made_inside(part));
        let mut carried = Vec::new();
        for (local, value) in self.locals.clone() {
            let names_subject = || !entry.again && self.qualifiers.0.iter().any(|t| t.subject.mentions(&value));
            let steady = (value.as_int().is_some() && (entry.is_flag)(local)) || names_subject();
            if is_stale(&value) || (entry.body.assigned.contains(local.index()) && !steady) {
                carried.push((local, self.generalise(entry.head, local)));
            }
        }
        for (_, (incoming, _, _)) in carried.iter().filter(|(_, (_, _, fresh))| !fresh) {
            self.publish(&incoming.value);
        }
        self.facts.retain(|fact| !is_stale(&fact.term));
        self.fresh.retain(|fresh| !is_stale(&fresh.object));
        self.stored.retain(|(address, value)| !is_stale(address) && !is_stale(value));
        self.released.clear();
        let (first_round, mut handed_over) = (Term::new(Kind::Returned), None);
        // Hand over hand: a lock taken in this round goes on under the name of the local that follows the list.
        let is_taken_inside = |tracked: &&mut Tracked| {
            entry.again && entry.body.blocks.contains(entry.flow.block_at(tracked.trail.point).index())
        };
        for tracked in
            self.qualifiers.0.iter_mut().filter(is_taken_inside).filter(|tracked| !is_stale(&tracked.subject))
        {
            let mut pointers =
                carried.iter().map(|(_, (incoming, ..))| incoming).filter(|incoming| incoming.value.source().is_some());
            if let Some(incoming) = pointers.find(|incoming| incoming.value == *tracked.subject.root()) {
                tracked.subject = tracked.subject.replace(&incoming.value, &first_round);
                handed_over = Some(incoming.merged.clone());
            }
        }
        self.rename_subjects(&mut |term| {
            term.rewrite(&mut |part| {
                if part.has_returned() {
                    return handed_over.clone().filter(|_| *part == first_round);
                }
                if !is_stale(part) {
                    return Some(part.clone());
                }
                let carrier =
                    carried.iter().map(|(_, (incoming, ..))| incoming).find(|incoming| incoming.value == *part);
                carrier.map(|incoming| incoming.merged.clone()).or_else(|| made_inside(part).then(Term::unknown))
            })
        });
        let mut seen = FxHashSet::default();
        self.qualifiers.0.retain(|tracked| seen.insert(tracked.key()));
        for (_, (incoming, values, fresh)) in carried {
            if entry.keep_values {
                self.facts.assume(&incoming.merged, &values.signs(), 0);
            }
            if fresh && incoming.value.as_int().is_none() {
                self.add_fresh(incoming.merged.clone());
            }
            flows.push(incoming);
        }
    }
}

pub struct LoopEntry<'a> {
    pub flow: &'a Flow,
    pub head: BlockId,
    pub body: &'a Loop,
    /// By a back edge.
    pub again: bool,
    pub is_flag: &'a dyn Fn(LocalId) -> bool,
    /// Remember the signs of the values that are carried over. That costs further rounds.
    pub keep_values: bool,
}

pub struct Overwrite<'a> {
    /// A quick filter, in the form that terms keep.
    pub cells: u64,
    pub point: Point,
    /// It is a store of the function's own, and not what a callee may do.
    pub certain: bool,
    pub hits: &'a dyn Fn(&Term) -> bool,
}

impl Overwrite<'_> {
    /// Whether the term reads something that is overwritten.
    fn reaches(&self, term: &Term) -> bool {
        match term.kind() {
            _ if !term.may_read(self.cells) => false,
            Kind::Load(address) if (self.hits)(address) => true,
            Kind::Old(..) => false,
            _ => {
                let mut is_reached = false;
                term.each_child(|child| is_reached = is_reached || self.reaches(child));
                is_reached
            }
        }
    }

    pub fn outdate(&self, term: &Term) -> Term {
        match term.kind() {
            _ if !self.reaches(term) => term.clone(),
            Kind::Load(address) if (self.hits)(address) => Term::new(Kind::Old(address.clone(), self.point)),
            _ => term.map_children(&mut |child| self.outdate(child)),
        }
    }
}
