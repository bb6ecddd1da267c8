//! Symbolic values. A term that is an address is an access path, and so the *must* name of an object.
//!
//! Terms over [`Kind::Param`] are a function's region variables: a summary is instantiated by
//! substituting arguments for them.

use crate::ir::{BinaryOp, BlockId, FieldRef, FuncId, GlobalId, LocalId};
use rustc_hash::FxHasher;
use std::hash::{Hash, Hasher};
use std::sync::Arc;

/// The position of an instruction or of a block's exit. Positions grow along forward edges.
pub type Point = u32;

/// Deeper terms become unknown, which keeps every loop and recursion finite.
const MAX_DEPTH: u8 = 24;

#[derive(Clone, Debug)]
pub struct Term(Arc<Node>);

#[derive(Debug)]
struct Node {
    kind: Kind,
    hash: u64,
    /// The hash with every [`Kind::Old`] seen through.
    spelling: u64,
    /// A bit for each cell that the term currently reads.
    reads: u64,
    traits: u8,
    depth: u8,
}

#[derive(Clone, Debug, PartialEq, Hash)]
pub enum Kind {
    Int(i64),
    Text(Arc<str>),
    Function(FuncId),
    Global(GlobalId),
    /// An object known by its class alone, or a state that has no object.
    Named(Arc<str>),
    /// A parameter's value on entry.
    Param(u32),
    /// An object that a calling context hands down.
    Var(u32),
    /// The function's result, in its summary.
    Returned,
    /// The address of a local.
    Slot(LocalId),
    Made(Origin),
    /// Equal to nothing, not even to itself.
    Unknown,
    Field(Term, FieldRef),
    Container(Term, FieldRef),
    Index(Term, Term, u64),
    /// What the address holds now.
    Load(Term),
    /// What the address held before the write at this point.
    Old(Term, Point),
    /// The result of a function that depends on its arguments alone.
    Apply(FuncId, Vec<Term>),
    Binary(BinaryOp, Term, Term),
    Record(Vec<(FieldRef, Term)>),
}

/// Where a value arises that has no name outside one activation of a function.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Origin {
    Result(Point),
    /// What the thread created here returns.
    ThreadResult(Point),
    Heap(Point),
    /// Memory that belongs to the calling thread or CPU.
    Private(Point),
    Merge(BlockId, LocalId),
    Uninitialised(LocalId),
    /// A callee's own value, by its hash.
    Inner(Point, u64),
}

const PARAM: u8 = 1;
const SCOPED: u8 = 2;
const UNKNOWN: u8 = 4;
const MEMORY: u8 = 8;
const VAR: u8 = 16;
const OLD: u8 = 32;
const RETURNED: u8 = 64;

/// The group of addresses that a write may change: a field, a variable, or all that a plain pointer reaches.
pub type Cell = u16;
pub const CELLS: usize = 8192;
/// What a plain pointer reaches. No field or variable has this cell.
pub const PLAIN_CELL: Cell = 0;

pub fn hash_of(value: impl Hash) -> u64 {
    let mut hasher = FxHasher::default();
    value.hash(&mut hasher);
    // Hashes are summed and cut short, so every input bit has to reach every output bit.
    let mixed = hasher.finish();
    let mixed = (mixed ^ (mixed >> 32)).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    mixed ^ (mixed >> 29)
}

impl PartialEq for Term {
    #[inline]
    fn eq(&self, other: &Term) -> bool {
        self.0.hash == other.0.hash && (Arc::ptr_eq(&self.0, &other.0) || have_one_kind(self, other))
    }
}

/// Out of line, so that searching a list of terms compares hashes without a call.
#[inline(never)]
fn have_one_kind(a: &Term, b: &Term) -> bool {
    a.0.kind == b.0.kind
}

impl Eq for Term {}

impl Hash for Term {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        hasher.write_u64(self.0.hash);
    }
}

impl Kind {
    fn each_child(&self, mut visit: impl FnMut(&Term)) {
        match self {
            Kind::Field(base, _) | Kind::Container(base, _) | Kind::Load(base) | Kind::Old(base, _) => visit(base),
            Kind::Index(left, right, _) | Kind::Binary(_, left, right) => {
                visit(left);
                visit(right);
            }
            Kind::Apply(_, args) => args.iter().for_each(visit),
            Kind::Record(fields) => fields.iter().for_each(|(_, value)| visit(value)),
            _ => {}
        }
    }

    fn spelling(&self, hash: u64) -> u64 {
        match self {
            Kind::Load(address) | Kind::Old(address, _) => hash_of((1u8, address.spelling())),
            Kind::Field(base, field) => hash_of((2u8, base.spelling(), field)),
            Kind::Container(base, field) => hash_of((3u8, base.spelling(), field)),
            Kind::Index(base, index, _) => hash_of((4u8, base.spelling(), index.spelling())),
            Kind::Binary(op, left, right) => hash_of((op, left.spelling(), right.spelling())),
            Kind::Apply(function, args) => args.iter().fold(hash_of(function), |h, arg| hash_of((h, arg.spelling()))),
            _ => hash,
        }
    }
}

impl Term {
    pub fn new(kind: Kind) -> Term {
        let mut traits = match kind {
            Kind::Param(_) => PARAM,
            Kind::Var(_) => VAR,
            Kind::Returned => RETURNED,
            Kind::Slot(_) | Kind::Made(_) => SCOPED,
            Kind::Unknown => UNKNOWN,
            Kind::Load(_) | Kind::Apply(..) => MEMORY,
            Kind::Old(..) => MEMORY | OLD,
            _ => 0,
        };
        let mut reads = if let Kind::Load(address) = &kind { 1 << (address.cell() % 64) } else { 0 };
        let mut depth = 0;
        kind.each_child(|child| {
            traits |= child.0.traits;
            reads |= child.0.reads;
            depth = depth.max(child.0.depth + 1);
        });
        if depth > MAX_DEPTH {
            return Term::unknown();
        }
        let hash = hash_of(&kind);
        let spelling = kind.spelling(hash);
        Term(Arc::new(Node { kind, hash, spelling, reads, traits, depth }))
    }

    pub fn int(value: i64) -> Term {
        Term::new(Kind::Int(value))
    }

    pub fn unknown() -> Term {
        Term::new(Kind::Unknown)
    }

    pub fn made(origin: Origin) -> Term {
        Term::new(Kind::Made(origin))
    }

    pub fn named(name: &str) -> Term {
        Term::new(Kind::Named(name.into()))
    }

    pub fn load(self) -> Term {
        Term::new(Kind::Load(self))
    }

    pub fn field(self, field: FieldRef) -> Term {
        Term::new(Kind::Field(self, field))
    }

    pub fn container(self, field: FieldRef) -> Term {
        match self.kind() {
            Kind::Field(base, inner) if *inner == field => base.clone(),
            _ => Term::new(Kind::Container(self, field)),
        }
    }

    pub fn index(self, index: Term, stride: u64) -> Term {
        match self.kind() {
            Kind::Index(base, first, same) if *same == stride => {
                Term::new(Kind::Index(base.clone(), Term::binary(BinaryOp::Add, first.clone(), index), stride))
            }
            _ => Term::new(Kind::Index(self, index, stride)),
        }
    }

    pub fn kind(&self) -> &Kind {
        &self.0.kind
    }

    pub fn id(&self) -> u64 {
        self.0.hash
    }

    /// Equal for terms that are written alike, even if something that they read has changed in between.
    pub fn spelling(&self) -> u64 {
        self.0.spelling
    }

    pub fn depth(&self) -> u8 {
        self.0.depth
    }

    pub fn as_int(&self) -> Option<i64> {
        if let Kind::Int(value) = self.kind() { Some(*value) } else { None }
    }

    pub fn has_param(&self) -> bool {
        self.0.traits & PARAM != 0
    }

    pub fn has_unknown(&self) -> bool {
        self.0.traits & UNKNOWN != 0
    }

    pub fn has_returned(&self) -> bool {
        self.0.traits & RETURNED != 0
    }

    /// Something that it read has been written since: it is no longer confined.
    pub fn is_outdated(&self) -> bool {
        self.0.traits & OLD != 0
    }

    pub fn reads_memory(&self) -> bool {
        self.0.traits & MEMORY != 0
    }

    /// It mentions a value that only one activation of a function knows.
    pub fn is_scoped(&self) -> bool {
        self.0.traits & SCOPED != 0
    }

    /// It means the same to a caller, once arguments replace the parameters.
    pub fn is_portable(&self) -> bool {
        self.0.traits & (SCOPED | UNKNOWN | OLD) == 0
    }

    /// It means the same in every function.
    pub fn is_closed(&self) -> bool {
        self.0.traits & !MEMORY == 0
    }

    /// It is computed from parameters and constants, without memory.
    pub fn is_of_params(&self) -> bool {
        self.0.traits == PARAM
    }

    pub fn may_read(&self, cells: u64) -> bool {
        self.0.reads & cells != 0
    }

    pub fn is_variable(&self) -> bool {
        matches!(self.kind(), Kind::Global(_) | Kind::Slot(_))
    }

    /// The address one step further out, for a member or an element.
    pub fn parent(&self) -> Option<&Term> {
        match self.kind() {
            Kind::Field(base, _) | Kind::Container(base, _) | Kind::Index(base, ..) => Some(base),
            _ => None,
        }
    }

    /// This address and those that it is an offset from, outwards.
    pub fn ancestors(&self) -> impl Iterator<Item = &Term> + Clone {
        std::iter::successors(Some(self), |term| term.parent())
    }

    /// The pointer that this address is an offset from.
    pub fn root(&self) -> &Term {
        self.ancestors().last().unwrap_or(self)
    }

    /// The address that this value was read from.
    pub fn source(&self) -> Option<&Term> {
        if let Kind::Load(address) | Kind::Old(address, _) = self.kind() { Some(address) } else { None }
    }

    /// The first pointer of the whole path, through loads.
    pub fn anchor(&self) -> &Term {
        let root = self.root();
        root.source().map_or(root, Term::anchor)
    }

    pub fn cell(&self) -> Cell {
        let hash = match self.kind() {
            Kind::Field(_, field) => hash_of(field),
            Kind::Index(base, ..) => return base.cell(),
            Kind::Global(_) | Kind::Slot(_) => self.id(),
            _ => return PLAIN_CELL,
        };
        1 + (hash % (CELLS as u64 - 1)) as Cell
    }

    pub fn each_child(&self, visit: impl FnMut(&Term)) {
        self.kind().each_child(visit);
    }

    pub fn any(&self, test: &mut impl FnMut(&Term) -> bool) -> bool {
        let mut found = test(self);
        self.kind().each_child(|child| found = found || child.any(test));
        found
    }

    pub fn mentions(&self, part: &Term) -> bool {
        self.depth() >= part.depth() && self.any(&mut |term| term == part)
    }

    /// Replaces the outermost parts for which `replace` answers, and simplifies what results.
    pub fn rewrite(&self, replace: &mut impl FnMut(&Term) -> Option<Term>) -> Term {
        replace(self).unwrap_or_else(|| self.map_children(&mut |child| child.rewrite(replace)))
    }

    pub fn map_children(&self, map: &mut impl FnMut(&Term) -> Term) -> Term {
        let mut one = |base: &Term, build: &dyn Fn(Term) -> Term| {
            let new = map(base);
            if new == *base { self.clone() } else { build(new) }
        };
        match self.kind() {
            Kind::Field(base, field) => one(base, &|base| base.field(*field)),
            Kind::Container(base, field) => one(base, &|base| base.container(*field)),
            Kind::Load(address) => one(address, &Term::load),
            Kind::Old(address, point) => one(address, &|address| Term::new(Kind::Old(address, *point))),
            Kind::Index(base, index, stride) => map(base).index(map(index), *stride),
            Kind::Binary(op, left, right) => Term::binary(*op, map(left), map(right)),
            Kind::Apply(function, args) => Term::new(Kind::Apply(*function, args.iter().map(map).collect())),
            Kind::Record(fields) => {
                Term::new(Kind::Record(fields.iter().map(|(field, value)| (*field, map(value))).collect()))
            }
            _ => self.clone(),
        }
    }

    pub fn replace(&self, from: &Term, to: &Term) -> Term {
        self.rewrite(&mut |term| (term == from).then(|| to.clone()))
    }

    /// Puts arguments in place of parameters.
    pub fn bind(&self, args: &[Term]) -> Term {
        self.rewrite(&mut |term| match term.kind() {
            Kind::Param(index) => Some(args.get(*index as usize).cloned().unwrap_or_else(Term::unknown)),
            _ => (!term.has_param()).then(|| term.clone()),
        })
    }

    /// Whether the two are members of different fields, as far as both paths are known.
    pub fn is_embedded_unlike(&self, other: &Term) -> bool {
        let is_no_element = |step: &&Term| !matches!(step.kind(), Kind::Index(..));
        self.ancestors()
            .filter(is_no_element)
            .zip(other.ancestors().filter(is_no_element))
            .any(|(a, b)| matches!((a.kind(), b.kind()), (Kind::Field(_, f), Kind::Field(_, g)) if f != g))
    }

    /// Whether the two addresses are certainly of different objects.
    pub fn is_distinct_from(&self, other: &Term) -> bool {
        let is_object =
            |term: &Term| matches!(term.kind(), Kind::Global(_) | Kind::Slot(_) | Kind::Made(Origin::Heap(_)));
        match (self.kind(), other.kind()) {
            (Kind::Field(left, f), Kind::Field(right, g)) => f != g || left.is_distinct_from(right),
            (Kind::Index(left, i, _), Kind::Index(right, j, _)) => {
                let ((i, m), (j, n)) = (i.split_constant(), j.split_constant());
                (i == j && m != n) || left.is_distinct_from(right)
            }
            _ => is_object(self.root()) && is_object(other.root()) && self.root() != other.root(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_variable_has_the_cell_of_plain_pointers() {
        let mut globals = (0..10 * CELLS as u32).map(|id| Term::new(Kind::Global(GlobalId(id))));
        assert!(globals.all(|global| global.cell() != PLAIN_CELL));
    }
}
