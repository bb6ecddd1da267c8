//! What a path has learnt about the values of terms.

use crate::analysis::domain::arithmetic::fold;
use crate::analysis::domain::term::{Kind, Origin, Point, Term};
use crate::analysis::domain::values::Values;
use crate::ir::BinaryOp;
use rustc_hash::FxHashSet;

/// Older facts give way beyond this; a long function would otherwise carry each of its checks to its end.
const MAX_FACTS: usize = 40;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Fact {
    pub term: Term,
    pub values: Values,
    /// Paths that differ in it stay apart up to here, where it is last tested. Zero if nothing relies on it.
    pub pinned_until: Point,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Facts(Vec<Fact>);

impl Facts {
    pub fn iter(&self) -> impl Iterator<Item = &Fact> {
        self.0.iter()
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn retain(&mut self, keep: impl FnMut(&Fact) -> bool) {
        self.0.retain(keep);
    }

    pub fn filtered(&self, keep: impl Fn(&Term) -> bool) -> Facts {
        Facts(self.0.iter().filter(|fact| keep(&fact.term)).map(|f| Fact { pinned_until: 0, ..f.clone() }).collect())
    }

    pub fn rename(&mut self, mut rename: impl FnMut(&Term) -> Term) {
        self.0.iter_mut().for_each(|fact| fact.term = rename(&fact.term));
        let mut seen = FxHashSet::default();
        self.0.retain(|fact| !fact.term.has_unknown() && seen.insert(fact.term.id()));
    }

    pub fn values(&self, term: &Term) -> Values {
        let shape = match term.kind() {
            Kind::Int(value) => return Values::one(*value),
            Kind::Text(_) | Kind::Function(_) | Kind::Global(_) | Kind::Slot(_) | Kind::Field(..) => {
                return Values::valid_pointer();
            }
            Kind::Index(..) if matches!(term.root().kind(), Kind::Global(_) | Kind::Slot(_)) => Values::valid_pointer(),
            Kind::Made(Origin::Private(0)) => Values::valid_pointer(),
            Kind::Binary(op, left, right) => self.values_of_operation(term, *op, left, right),
            _ => Values::all(),
        };
        self.0.iter().find(|fact| fact.term == *term).map_or(shape.clone(), |fact| fact.values.intersect(&shape))
    }

    fn values_of_operation(&self, term: &Term, op: BinaryOp, left: &Term, right: &Term) -> Values {
        if let Some((operand, passing)) = as_bound(term) {
            let values = self.values(operand);
            return Values::range(values.within(&passing).into(), values.overlaps(&passing).into());
        }
        let (a, b) = (self.values(left), self.values(right));
        match (op, a.single(), b.single()) {
            (_, Some(a), Some(b)) => fold(op, a, b).map_or_else(Values::all, Values::one),
            (BinaryOp::Add, _, Some(offset)) => a.shifted(offset),
            (BinaryOp::Or, ..) if !a.contains(0) || !b.contains(0) => Values::nonzero(),
            (BinaryOp::And, _, Some(mask)) if mask > 0 => Values::range(0, mask),
            (BinaryOp::Sub, Some(0), _) if !b.contains(0) => Values::nonzero(),
            (BinaryOp::Eq, ..) if !a.overlaps(&b) => Values::one(0),
            _ if term.is_test() => Values::range(0, 1),
            _ => Values::all(),
        }
    }

    /// Narrows `term` to `allowed`. False if the path cannot be taken.
    pub fn assume(&mut self, term: &Term, allowed: &Values, pinned_until: Point) -> bool {
        let known = self.values(term);
        if !known.overlaps(allowed) {
            return false;
        }
        let values = known.intersect(allowed);
        if let Some((operand, passing)) = as_bound(term) {
            return match values.single() {
                Some(0) => self.assume(operand, &passing.complement(), pinned_until),
                Some(_) => self.assume(operand, &passing, pinned_until),
                None => true,
            };
        }
        if let (Some(base), offset @ (..=-1 | 1..)) = term.split_constant() {
            return self.assume(base, &allowed.shifted(offset.wrapping_neg()), pinned_until);
        }
        match self.0.iter_mut().find(|fact| fact.term == *term) {
            Some(fact) => {
                *fact = Fact { term: term.clone(), values, pinned_until: pinned_until.max(fact.pinned_until) }
            }
            None if values == known || term.has_unknown() => {}
            None => {
                if self.0.len() >= MAX_FACTS {
                    let spare = |fact: &Fact| fact.pinned_until == 0 && !fact.term.is_of_params();
                    self.0.remove(self.0.iter().position(spare).unwrap_or(0));
                }
                self.0.push(Fact { term: term.clone(), values, pinned_until });
            }
        }
        true
    }

    /// Whether all of `other` can hold too, once `bind` has translated its terms.
    pub fn assume_all(&mut self, other: &Facts, mut bind: impl FnMut(&Term) -> Term) -> bool {
        other.0.iter().all(|fact| self.assume(&bind(&fact.term), &fact.values, 0))
    }

    pub fn forget_within(&mut self, term: &Term) {
        self.0.retain(|fact| !(fact.term.reads_memory() && term.mentions(&fact.term)));
    }

    /// Keeps what holds on both paths.
    pub fn join(&mut self, other: &Facts) {
        self.0.retain_mut(|fact| {
            let Some(twin) = other.0.iter().find(|twin| twin.term == fact.term) else { return false };
            fact.values = fact.values.union(&twin.values);
            let whole_test = fact.term.is_test() && Values::range(0, 1).within(&fact.values);
            !fact.values.is_all() && !whole_test
        });
    }

    /// The facts in which no path that `other` describes can agree.
    pub fn contradictions<'a>(&'a self, other: &'a Facts) -> impl Iterator<Item = &'a Fact> {
        self.0.iter().filter(|fact| !other.values(&fact.term).overlaps(&fact.values))
    }
}

/// A comparison with a constant, as its other operand and the values that pass it.
fn as_bound(term: &Term) -> Option<(&Term, Values)> {
    let Kind::Binary(op, left, right) = term.kind() else { return None };
    let unsigned = *op == BinaryOp::UnsignedLt;
    match (op, left.as_int(), right.as_int()) {
        (BinaryOp::Eq, _, Some(value)) => Some((left, Values::one(value))),
        (BinaryOp::Lt | BinaryOp::UnsignedLt, _, Some(bound)) => Some((left, Values::below(bound, unsigned))),
        (BinaryOp::Lt | BinaryOp::UnsignedLt, Some(bound), _) => Some((right, Values::above(bound, unsigned))),
        _ => None,
    }
}
