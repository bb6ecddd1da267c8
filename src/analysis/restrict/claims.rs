//! The promises that a function makes with `restrict` and `CORRLOCK_CONFINE`, and whether it keeps them.

use super::overlap::{Overlap, is_own_object, overlap};
use super::run::{Run, Value};
use super::{Breach, Certainty, Clash, Fault, Footprint, Holder, Mode, Promise, Use, is_restrict_field};
use crate::analysis::alias::regions::{Object, Targets};
use crate::analysis::annotations::Note;
use crate::analysis::cfg::walk;
use crate::analysis::domain::term::{Kind, Point, Term, hash_of};
use crate::ir::{Expr, Loc, LocalId, Lval};
use fixedbitset::FixedBitSet;
use rustc_hash::FxHashSet;
use std::cmp::Reverse;
use std::rc::Rc;

/// What one function hands to its callers. Inference asks for every function, so it keeps less.
const MAX_USES: usize = 1024;
const MAX_INFERRED_USES: usize = 128;
const MAX_PENDING: usize = 512;
/// On each side of one promise. A call through a table brings in the uses of all its targets.
const MAX_PAIRED: usize = 512;
/// Merged values are traced back to this many sources.
const MAX_SOURCES: usize = 16;

/// A promise with its scope.
pub struct Claim {
    promise: Rc<Promise>,
    start: Point,
    end: Option<Loc>,
    confined: Option<Confined>,
}

struct Confined {
    term: Term,
    /// What the expression reads: variables, and memory.
    locals: Vec<LocalId>,
    reads: Vec<Use>,
}

impl Claim {
    fn covers(&self, point: Point, loc: Loc) -> bool {
        let within = |end: Loc| loc.file != end.file || (self.promise.loc <= loc && loc <= end);
        point > self.start && self.end.is_none_or(within)
    }
}

impl Run<'_, '_> {
    /// The claim's bit; none once all are in use.
    fn claim(&mut self, holder: Holder, loc: Loc, start: Point, end: Option<Loc>) -> u64 {
        let known = self.claims.iter().position(|claim| claim.promise.holder == holder);
        if known.is_none() && self.claims.len() < 64 {
            let promise = Rc::new(Promise { function: self.function, loc, holder });
            self.claims.push(Claim { promise, start, end, confined: None });
            return 1 << (self.claims.len() - 1);
        }
        self.note_budget(known.is_none());
        known.map_or(0, |index| 1 << index)
    }

    fn note_budget(&mut self, is_spent: bool) {
        if is_spent {
            self.footprint.over_budget = Some(self.function);
        }
    }

    fn claims_of(&self, based: u64) -> impl Iterator<Item = &Claim> {
        self.claims.iter().enumerate().filter(move |(index, _)| based & 1 << index != 0).map(|(_, claim)| claim)
    }

    fn breach(&mut self, promise: Rc<Promise>, fault: Fault, certainty: Certainty) {
        self.footprint.breaches.push(Breach { promise, fault, certainty });
    }

    /// A local is assigned. Gives the bit of its claim, if it makes one.
    pub fn bind(&mut self, local: LocalId, value: &Value) -> u64 {
        let declared = &self.body.locals[local.index()];
        let is_parameter = local.0 < self.body.param_count;
        let end = (!is_parameter).then_some(declared.scope_end);
        if declared.temporary || !self.env.is_pointer(declared.ty) {
            return 0;
        }
        // C itself forbids one escape: to a `restrict` pointer of an outer block.
        if self.all.mode != Mode::Standard || declared.is_restrict {
            self.escape_to(value, Some(local), &Term::new(Kind::Slot(local)));
        }
        if !declared.is_restrict && self.all.mode != Mode::Infer {
            return 0;
        }
        let bit = self.claim(Holder::Local(local), declared.loc, self.point, end);
        if self.all.mode == Mode::Strict {
            // In the papers, to restrict a location is an effect on it.
            let value = Value { based: value.based | bit, ..value.clone() };
            let size = self.size_of(self.env.pointee(declared.ty));
            let found = self.new_use(&value, size, false, self.step(declared.loc, &value.term));
            self.uses.extend(found.map(|found| Use { point: found.point.max(1), ..found }));
        }
        bit
    }

    /// A field is read or written. Gives the bit of its claim, if it makes one.
    pub fn field_claim(&mut self, address: &Term, written: bool) -> u64 {
        if !matches!(address.kind(), Kind::Field(_, field) if is_restrict_field(self.env, *field)) {
            return 0;
        }
        let (loc, end) = match address.root().kind() {
            Kind::Slot(local) => (self.body.locals[local.index()].loc, Some(self.body.locals[local.index()].scope_end)),
            _ => (self.loc, None),
        };
        let bit = self.claim(Holder::Field(address.clone()), loc, 0, end);
        if written && bit != 0 {
            self.claims[bit.trailing_zeros() as usize].start = self.point;
        }
        bit
    }

    /// Starts a confinement, if this is the assignment that `CORRLOCK_CONFINE` makes.
    pub fn confine(&mut self, target: &Lval, source: &Expr, value: &Value, first_read: usize) {
        let Some(local) = walk::as_local(target) else { return };
        let declared = &self.body.locals[local.index()];
        if Note::find(&declared.annotations, "confine").is_none() {
            return;
        }
        let mut locals = Vec::new();
        walk::each_expr(source, &mut |expr| {
            if let Expr::Load(place) = expr {
                locals.extend(self.register(place));
            }
        });
        let confined = Confined { term: value.term.clone(), locals, reads: self.uses[first_read..].to_vec() };
        let bit = self.claim(Holder::Confined(local), declared.loc, self.point, Some(declared.scope_end));
        if let Some(claim) = self.claims.get_mut(bit.trailing_zeros() as usize) {
            claim.confined = Some(confined);
        }
    }

    /// Marks a value that is a confined expression, or an offset from one.
    pub fn through_confined(&self, mut value: Value) -> Value {
        for (index, claim) in self.claims.iter().enumerate() {
            if let Some(confined) = &claim.confined
                && claim.covers(self.point, self.loc)
                && value.term.ancestors().any(|outer| outer.spelling() == confined.term.spelling())
            {
                value.based |= 1 << index;
            }
        }
        value
    }

    pub fn note_assignment(&mut self, local: LocalId) {
        let reads = |claim: &&Claim| claim.confined.as_ref().is_some_and(|it| it.locals.contains(&local));
        let ended = self.claims.iter().filter(reads).filter(|claim| claim.covers(self.point, self.loc));
        for promise in ended.map(|claim| claim.promise.clone()).collect::<Vec<_>>() {
            let step = self.step(self.loc, &Term::new(Kind::Slot(local)));
            self.breach(promise, Fault::Changed(Rc::new(step)), Certainty::Certain);
        }
    }

    /// A pointer is stored in memory.
    pub fn keep(&mut self, address: &Term, value: &Value) {
        let local = if let Kind::Slot(local) = address.root().kind() { Some(*local) } else { None };
        if let (None, Kind::Param(index)) = (local, value.term.root().kind()) {
            self.footprint.stores.insert(*index);
        }
        self.escape(value, local);
    }

    /// A pointer is stored in a local, or leaves the function.
    pub fn escape(&mut self, value: &Value, into: Option<LocalId>) {
        let is_confined = |index: &usize| self.claims[*index].confined.is_some();
        let confined = (0..self.claims.len()).filter(is_confined).fold(0, |bits, index| bits | 1 << index);
        let based = value.based & if self.all.mode == Mode::Standard { confined } else { u64::MAX };
        self.escape_to(&Value { based, ..value.clone() }, into, &value.term);
    }

    fn escape_to(&mut self, value: &Value, into: Option<LocalId>, named: &Term) {
        let outlives = |claim: &&Claim| match (&claim.promise.holder, into) {
            (Holder::Field(_), _) => false,
            (_, None) => true,
            (_, Some(local)) => claim.end.is_some_and(|end| end < self.body.locals[local.index()].scope_end),
        };
        let escaped = self.claims_of(value.based).filter(outlives).filter(|claim| claim.covers(self.point, self.loc));
        for promise in escaped.map(|claim| claim.promise.clone()).collect::<Vec<_>>() {
            self.breach(promise, Fault::Escape(Rc::new(self.step(self.loc, named))), Certainty::Certain);
        }
    }

    /// The addresses that one may stand for, with merged values traced back.
    fn sources(&self, address: &Term) -> Vec<Term> {
        let (mut found, mut pending, mut seen) = (Vec::new(), vec![address.clone()], FxHashSet::default());
        while let Some(address) = pending.pop() {
            let anchor = address.anchor();
            match self.merged.get(anchor) {
                Some(_) if seen.len() >= MAX_SOURCES => found.push(Term::unknown()),
                Some(sources) if seen.insert(address.id()) => {
                    pending.extend(sources.iter().map(|source| address.replace(anchor, source)));
                }
                Some(_) => {}
                None => found.push(address),
            }
        }
        found
    }

    fn may_alias(&self, a: &Use, b: &Use) -> bool {
        let program = self.env.program;
        if self.all.mode != Mode::Infer {
            let moved = |found: &Use, address: &Term| Use { address: address.clone(), ..found.clone() };
            let meet = |x: &Term, y: &Term| {
                matches!(overlap(program, &moved(a, x), &moved(b, y)), Overlap::Possible | Overlap::Certain)
            };
            let others = self.sources(&b.address);
            if self.sources(&a.address).iter().any(|x| others.iter().any(|y| meet(x, y))) {
                return true;
            }
            // The callers decide.
            if a.address.root().has_param() || b.address.root().has_param() {
                return false;
            }
        }
        let (reader, contexts) = (self.all.analysis.reader(), self.all.contexts_of(self.function));
        let is_foreign = |object| matches!(object, Object::Outside | Object::Typed(_));
        let is_unknown = |targets: &Targets| targets.is_empty() || targets.iter().any(|it| is_foreign(it.object));
        let meet = |&context: &u32| {
            let [x, y] = [a, b].map(|found| reader.targets(context, found.address.root()));
            (self.all.mode == Mode::Infer && (is_unknown(&x) || is_unknown(&y)))
                || x.iter().any(|x| !is_foreign(x.object) && y.iter().any(|y| x.object == y.object))
        };
        if contexts.is_empty() {
            return self.all.mode == Mode::Infer;
        }
        contexts.iter().any(meet)
    }

    /// Judges a clash as far as this function can, and leaves the rest to its callers.
    pub fn settle(&mut self, clash: Clash) {
        let Clash { through, other, .. } = &clash;
        let mut certainty = through.certainty.min(other.certainty);
        let opposed = |(term, holds): &&(Term, bool)| other.guards.contains(&(term.clone(), !holds));
        match through.guards.iter().find(opposed) {
            // A condition that the function computes may turn out otherwise in the next round of a loop.
            Some((condition, _)) if condition.is_scoped() || condition.has_unknown() => certainty = Certainty::Possible,
            Some(_) => return,
            None => {}
        }
        let verdict = overlap(self.env.program, through, other);
        let found = match verdict {
            Overlap::Apart => return,
            Overlap::Certain => Some(certainty),
            Overlap::Possible => Some(Certainty::Possible),
            Overlap::Open => self.may_alias(through, other).then_some(Certainty::Possible),
        };
        let can_name = |found: &Use| !found.address.root().is_scoped() && !found.address.root().has_unknown();
        let is_for_callers = verdict != Overlap::Certain && self.all.mode != Mode::Infer;
        let varies = |found: &Use| found.address.has_param() || found.size.has_param();
        if is_for_callers && can_name(through) && can_name(other) && (varies(through) || varies(other)) {
            let is_full = self.footprint.pending.len() == MAX_PENDING;
            self.note_budget(is_full);
            self.footprint.pending.extend((!is_full).then(|| clash.clone()));
        }
        if let Some(certainty) = found {
            self.breach(clash.promise.clone(), Fault::Clash(clash), certainty);
        }
    }

    /// By block: the blocks that can run after it, and itself.
    fn reachable(&self) -> Vec<FixedBitSet> {
        let count = self.body.blocks.len();
        let mut reach = vec![FixedBitSet::with_capacity(count); count];
        let mut changed = true;
        while std::mem::take(&mut changed) {
            for block in self.flow.order.iter().rev().map(|block| block.index()) {
                let mut later = reach[block].clone();
                later.insert(block);
                self.flow.successors[block].iter().for_each(|next| later.union_with(&reach[next.index()]));
                changed |= later != reach[block];
                reach[block] = later;
            }
        }
        reach
    }

    fn judge(&mut self, index: usize, uses: &[Use], reach: &[FixedBitSet]) {
        let claim = &self.claims[index];
        let promise = claim.promise.clone();
        let is_confined = claim.confined.is_some();
        let inside = uses.iter().filter(|found| {
            claim.covers(found.point, found.step.loc) || (found.point == claim.start && found.based & 1 << index != 0)
        });
        let (through, mut others): (Vec<&Use>, Vec<&Use>) = inside.partition(|found| found.based & 1 << index != 0);
        let changes = self.changes(claim, through.iter().chain(&others).copied());
        // A struct that the function does not declare has a scope that it cannot see, in which any of its
        // pointers may have come from the field. So only another such field is surely another name.
        if matches!(&promise.holder, Holder::Field(at) if !matches!(at.root().kind(), Kind::Slot(_))) {
            others.retain(|found| self.claims_of(found.based).any(|it| matches!(it.promise.holder, Holder::Field(_))));
        }
        let before = self.footprint.breaches.len();
        self.footprint.breaches.extend(changes);
        let any_use_clashes = self.all.mode != Mode::Standard || is_confined;
        let is_cut_short = through.len().max(others.len()) > MAX_PAIRED;
        self.note_budget(is_cut_short);
        let (through, others) = (self.surest(through), self.surest(others));
        for (&(a, x), &(b, y)) in others.iter().flat_map(|b| through.iter().map(move |a| (a, b))) {
            let is_broken = self.footprint.breaches.len() > before;
            if is_broken && self.all.mode == Mode::Infer {
                break;
            }
            let can_be_surer = !is_broken || a.certainty.min(b.certainty) > Certainty::Possible;
            if can_be_surer && (any_use_clashes || a.write || b.write) && (reach[x][y] || reach[y][x]) {
                self.settle(Clash { promise: promise.clone(), through: a.clone(), other: b.clone() });
            }
        }
        // The first of the surest stands for all.
        let found = self.footprint.breaches.split_off(before);
        self.footprint.breaches.extend(found.into_iter().rev().max_by_key(|breach| breach.certainty));
        let is_broken =
            is_cut_short || self.footprint.breaches.iter().any(|breach| Rc::ptr_eq(&breach.promise, &promise));
        if let (Holder::Local(local), false) = (&promise.holder, is_broken || through.is_empty()) {
            self.footprint.kept_promises.push(*local);
        }
    }

    /// As many uses as are paired, each with its block.
    fn surest<'u>(&self, mut uses: Vec<&'u Use>) -> Vec<(&'u Use, usize)> {
        if uses.len() > MAX_PAIRED {
            uses.sort_by_key(|found| Reverse((found.certainty, found.write)));
            uses.truncate(MAX_PAIRED);
        }
        uses.into_iter().map(|found| (found, self.flow.block_at(found.point).index())).collect()
    }

    /// The writes to memory that a confined expression reads.
    fn changes<'u>(&self, claim: &Claim, uses: impl Iterator<Item = &'u Use>) -> Vec<Breach> {
        let Some(confined) = &claim.confined else { return Vec::new() };
        let change = |write: &Use| {
            let hits = |read: &Use| match overlap(self.env.program, read, write) {
                Overlap::Apart => None,
                Overlap::Certain => Some(write.certainty),
                Overlap::Possible => Some(Certainty::Possible),
                Overlap::Open => (read.address.cell() == write.address.cell()).then_some(Certainty::Possible),
            };
            let certainty = confined.reads.iter().filter_map(hits).max()?;
            Some(Breach { promise: claim.promise.clone(), fault: Fault::Changed(write.step.clone()), certainty })
        };
        uses.filter(|found| found.write).filter_map(change).collect()
    }

    pub fn finish(mut self) -> Footprint {
        let mut uses = std::mem::take(&mut self.uses);
        let mut seen = FxHashSet::default();
        let key = |found: &Use| hash_of((&found.address, &found.size, found.write, found.certainty, &found.guards));
        uses.retain(|found| seen.insert((key(found), found.based, found.point)));
        if !self.claims.is_empty() {
            let reach = self.reachable();
            (0..self.claims.len()).for_each(|index| self.judge(index, &uses, &reach));
        }
        let is_inferring = self.all.mode == Mode::Infer;
        let mut seen = FxHashSet::default();
        for found in uses.iter().take(if self.deep { usize::MAX } else { 0 }) {
            let sources = self.sources(&found.address);
            let certainty = if sources.len() == 1 { found.certainty } else { Certainty::Possible };
            for address in sources.into_iter().filter(|address| !is_own_object(address.root())) {
                if address.root().as_int().is_some() {
                    continue;
                }
                let guards = if is_inferring { Rc::default() } else { found.guards.clone() };
                let visible = Use { address, certainty, guards, ..found.clone() };
                self.footprint.uses.extend(seen.insert(key(&visible)).then_some(visible));
            }
        }
        let limit = if is_inferring { MAX_INFERRED_USES } else { MAX_USES };
        if let Some(first) = self.footprint.uses.drain(limit.min(self.footprint.uses.len())..).next() {
            self.footprint.incomplete.get_or_insert(first.step);
        }
        self.footprint
    }
}
