//! What a function does with the values that it reads from memory. This decides the harm of a race.

use crate::analysis::domain::term::{Kind, Term};
use crate::ir::BinaryOp;
use rustc_hash::FxHashMap;

bitflags::bitflags! {
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
    pub struct Uses: u8 {
        const TESTED = 1;
        /// As a pointer.
        const FOLLOWED = 1 << 1;
        /// As an index, a length, a divisor, or a bound on another variable.
        const BOUNDS = 1 << 2;
        const FREED = 1 << 3;
        const PASSED = 1 << 4;
        const LOGGED = 1 << 5;
        const RETURNED = 1 << 6;
    }
}

/// By the spelling of the address that a value is read from.
#[derive(Default)]
pub struct ValueUses(FxHashMap<u64, Uses>);

impl ValueUses {
    pub fn of(&self, address: &Term) -> Uses {
        self.0.get(&address.spelling()).copied().unwrap_or_default()
    }

    /// Notes a use of each value that `value` is computed from.
    pub fn note(&mut self, value: &Term, uses: Uses) {
        match value.kind() {
            Kind::Load(address) | Kind::Old(address, _) => *self.0.entry(address.spelling()).or_default() |= uses,
            Kind::Binary(op, left, right) => {
                let is_order = matches!(op, BinaryOp::Lt | BinaryOp::Le | BinaryOp::UnsignedLt | BinaryOp::UnsignedLe);
                let is_bound = is_order && left.as_int().is_none() && right.as_int().is_none();
                let divides = matches!(op, BinaryOp::Div | BinaryOp::Rem);
                self.note(left, if is_bound { uses | Uses::BOUNDS } else { uses });
                self.note(right, if is_bound || divides { uses | Uses::BOUNDS } else { uses });
            }
            Kind::Field(..) | Kind::Index(..) => self.note_address(value),
            Kind::Container(member, _) => self.note(member, uses),
            _ => {}
        }
    }

    pub fn note_address(&mut self, address: &Term) {
        for step in address.ancestors() {
            if let Kind::Index(_, index, _) = step.kind() {
                self.note(index, Uses::BOUNDS);
            }
        }
        self.note(address.root(), Uses::FOLLOWED);
    }
}
