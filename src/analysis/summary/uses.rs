//! What a function does with the values that it reads, and what it stores. This decides the harm of a race.

use crate::analysis::domain::term::{Kind, Origin, Term};
use crate::ir::BinaryOp;
use rustc_hash::FxHashMap;

bitflags::bitflags! {
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
    pub struct Uses: u16 {
        const TESTED = 1;
        /// As a pointer.
        const FOLLOWED = 1 << 1;
        /// As a bound on another variable.
        const BOUNDS = 1 << 2;
        /// As an index, a length or a divisor.
        const INDEXES = 1 << 3;
        const FREED = 1 << 4;
        /// To code that is not known.
        const PASSED = 1 << 5;
        const LOGGED = 1 << 6;
        const RETURNED = 1 << 7;
        // What is stored in its place: zero, another constant, a value made from the old one, or anything else.
        const CLEARED = 1 << 8;
        const SET = 1 << 9;
        const UPDATED = 1 << 10;
        const REPLACED = 1 << 11;
    }
}

impl Uses {
    pub const STORES: Uses = Uses::CLEARED.union(Uses::SET).union(Uses::UPDATED).union(Uses::REPLACED);
}

#[derive(Default)]
pub struct ValueUses {
    /// By the spelling of the address that a value is read from.
    in_memory: FxHashMap<u64, Uses>,
    /// By the spelling of a parameter or a call's result.
    named: FxHashMap<u64, Uses>,
}

impl ValueUses {
    pub fn of(&self, address: &Term) -> Uses {
        self.in_memory.get(&address.spelling()).copied().unwrap_or_default()
    }

    pub fn of_value(&self, value: Kind) -> Uses {
        self.named.get(&Term::new(value).spelling()).copied().unwrap_or_default()
    }

    pub fn note_content(&mut self, address: &Term, uses: Uses) {
        *self.in_memory.entry(address.spelling()).or_default() |= uses;
    }

    /// Notes a use of each value that `value` is computed from.
    pub fn note(&mut self, value: &Term, uses: Uses) {
        match value.kind() {
            Kind::Load(address) | Kind::Old(address, _) => self.note_content(address, uses),
            Kind::Param(_) | Kind::Made(Origin::Result(_)) => *self.named.entry(value.spelling()).or_default() |= uses,
            Kind::Binary(op, left, right) => {
                let is_order = matches!(op, BinaryOp::Lt | BinaryOp::Le | BinaryOp::UnsignedLt | BinaryOp::UnsignedLe);
                let is_bound = is_order && left.as_int().is_none() && right.as_int().is_none();
                let uses = if is_bound { uses | Uses::BOUNDS } else { uses };
                let divides = matches!(op, BinaryOp::Div | BinaryOp::Rem);
                self.note(left, uses);
                self.note(right, if divides { uses | Uses::INDEXES } else { uses });
            }
            Kind::Field(..) | Kind::Index(..) => self.note_address(value),
            Kind::Container(member, _) => self.note(member, uses),
            _ => {}
        }
    }

    pub fn note_address(&mut self, address: &Term) {
        for step in address.ancestors() {
            if let Kind::Index(_, index, _) = step.kind() {
                self.note(index, Uses::INDEXES);
            }
        }
        self.note(address.root(), Uses::FOLLOWED);
    }

    /// `callee` is what the called function does with its values, if that is known.
    pub fn note_arguments(&mut self, args: &[Term], callee: Option<&ValueUses>) {
        for (index, arg) in (0..).zip(args) {
            let uses = callee.map_or(Uses::PASSED, |callee| callee.of_value(Kind::Param(index)));
            self.note(arg, uses - Uses::RETURNED);
        }
    }

    pub fn note_store(&mut self, address: &Term, value: &Term) {
        let mut is_old_value = |part: &Term| part.source().is_some_and(|from| from.spelling() == address.spelling());
        let stored = match value.as_int() {
            Some(0) => Uses::CLEARED,
            Some(_) => Uses::SET,
            None if value.any(&mut is_old_value) => Uses::UPDATED,
            None => Uses::REPLACED,
        };
        self.note_content(address, stored);
    }
}
