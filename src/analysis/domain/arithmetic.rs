//! Operators on terms, simplified so that two spellings of one condition become one term.

use crate::analysis::domain::term::{Kind, Term};
use crate::ir::BinaryOp::{self, *};

impl Term {
    /// Only `Eq`, `Lt` and `UnsignedLt` remain of the comparisons; the others are their negations.
    pub fn binary(op: BinaryOp, left: Term, right: Term) -> Term {
        if let (Some(a), Some(b)) = (left.as_int(), right.as_int()) {
            return fold(op, a, b).map_or_else(Term::unknown, Term::int);
        }
        let commutes = matches!(op, Add | Mul | And | Or | Xor | Eq);
        if commutes && right.as_int().is_none() && (left.as_int().is_some() || left.id() > right.id()) {
            return Term::binary(op, right, left);
        }
        match (op, left.kind(), right.as_int()) {
            (Ne, ..) => Term::binary(Eq, left, right).negated(),
            (Le, ..) => Term::binary(Lt, right, left).negated(),
            (UnsignedLe, ..) => Term::binary(UnsignedLt, right, left).negated(),
            (Sub, _, Some(n)) => Term::binary(Add, left, Term::int(n.wrapping_neg())),
            (Add | Or | Xor | Shl | Shr, _, Some(0)) | (Mul | Div, _, Some(1)) => left,
            (And | Mul, _, Some(0)) => right,
            (Add, Kind::Binary(Add, ..), Some(n)) if left.split_constant().1 != 0 => match left.split_constant() {
                (Some(base), m) => Term::binary(Add, base.clone(), Term::int(m.wrapping_add(n))),
                (None, m) => Term::int(m.wrapping_add(n)),
            },
            (And, Kind::Binary(inner @ (And | Or), base, bits), Some(mask)) => match (inner, bits.as_int()) {
                (And, Some(bits)) => Term::binary(And, base.clone(), Term::int(bits & mask)),
                (Or, Some(bits)) if bits & mask == mask => right,
                (Or, Some(bits)) if bits & mask == 0 => Term::binary(And, base.clone(), right),
                _ => Term::new(Kind::Binary(op, left, right)),
            },
            (Eq, Kind::Binary(Eq, test, zero), Some(0)) if zero.as_int() == Some(0) && test.is_test() => test.clone(),
            (Eq, ..) if left == right && !left.has_unknown() && !left.reads_memory() => Term::int(1),
            _ => Term::new(Kind::Binary(op, left, right)),
        }
    }

    pub fn negated(self) -> Term {
        Term::binary(Eq, self, Term::int(0))
    }

    pub fn is_test(&self) -> bool {
        matches!(self.kind(), Kind::Binary(Eq | Lt | UnsignedLt, ..))
    }

    /// The term as a variable part plus a constant.
    pub fn split_constant(&self) -> (Option<&Term>, i64) {
        match self.kind() {
            Kind::Int(value) => (None, *value),
            Kind::Binary(Add, base, offset) => offset.as_int().map_or((Some(self), 0), |offset| (Some(base), offset)),
            _ => (Some(self), 0),
        }
    }
}

pub fn fold(op: BinaryOp, a: i64, b: i64) -> Option<i64> {
    Some(match op {
        Add => a.wrapping_add(b),
        Sub => a.wrapping_sub(b),
        Mul => a.wrapping_mul(b),
        Div => a.checked_div(b)?,
        Rem => a.checked_rem(b)?,
        Shl => a.checked_shl(b.try_into().ok()?)?,
        Shr => a.checked_shr(b.try_into().ok()?)?,
        And => a & b,
        Or => a | b,
        Xor => a ^ b,
        Eq => (a == b).into(),
        Ne => (a != b).into(),
        Lt => (a < b).into(),
        Le => (a <= b).into(),
        UnsignedLt => ((a as u64) < b as u64).into(),
        UnsignedLe => (a as u64 <= b as u64).into(),
    })
}
