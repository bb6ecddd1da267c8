//! Finds the variables and members that a program uses as locks built from atomics.

use crate::analysis::cfg::walk;
use crate::ir::{AccessMode, Expr, FieldRef, GlobalId, Host, InstrKind, Lval, Offset, Program, TypeId};
use rustc_hash::{FxHashMap, FxHashSet};

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Word {
    Member(FieldRef),
    Variable(GlobalId),
    /// What a helper is given a pointer to.
    Pointee(TypeId),
}

#[derive(Default)]
struct Writes {
    takes: bool,
    gives_back: bool,
    /// It is also a counter or a state, or it is given back without order.
    has_other_use: bool,
}

#[derive(Default)]
pub struct AtomicLocks(FxHashSet<Word>);

impl AtomicLocks {
    /// The kernel's own are modelled.
    pub fn new(program: &Program) -> AtomicLocks {
        let mut words: FxHashMap<Word, Writes> = FxHashMap::default();
        let bodies = program.functions.iter().filter(|_| !program.kernel).filter_map(|it| it.body.as_ref());
        for instr in bodies.flat_map(|body| &body.blocks).flat_map(|block| &block.instrs) {
            let InstrKind::Assign { target, value } = &instr.kind else { continue };
            let Some(word) = word(target).filter(|_| target.mode.is_atomic()) else { continue };
            let writes = words.entry(word).or_default();
            match (target.mode, walk::without_casts(value)) {
                (AccessMode::Atomic | AccessMode::Swap, Expr::Int(0)) => writes.gives_back = true,
                (AccessMode::Swap, Expr::Int(_)) => writes.takes = true,
                _ => writes.has_other_use = true,
            }
        }
        words.retain(|_, writes| writes.takes && writes.gives_back && !writes.has_other_use);
        AtomicLocks(words.into_keys().collect())
    }

    pub fn has(&self, place: &Lval) -> bool {
        let is_known =
            |word: Word| self.0.contains(&word) && (place.mode.is_atomic() || !matches!(word, Word::Pointee(_)));
        !self.0.is_empty() && word(place).is_some_and(is_known)
    }
}

fn word(place: &Lval) -> Option<Word> {
    let member =
        place.offsets.iter().rev().find_map(|it| if let Offset::Field(field) = it { Some(*field) } else { None });
    match (member, &place.host) {
        (Some(field), _) => Some(Word::Member(field)),
        (None, Host::Global(global)) => Some(Word::Variable(*global)),
        (None, Host::Deref(_)) => Some(Word::Pointee(place.ty)),
        (None, Host::Local(_)) => None,
    }
}
