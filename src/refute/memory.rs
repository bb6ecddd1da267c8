//! Memory as a history of writes. A load looks back through it, and so becomes a plain formula.
//!
//! Variables and functions have constant addresses. Two other pointers lead to one place only if they are used for
//! the same field.

use super::formula::{Formula, Id, Symbol, ZERO};
use crate::analysis::domain::term::Cell;
use crate::analysis::summary::Writes;
use crate::ir::{FuncId, GlobalId};
use rustc_hash::{FxHashMap, FxHashSet};

/// Each object has this many bits of address for itself, and each kind of object the rest up to `KIND_SHIFT`.
const OBJECT_SHIFT: u32 = 24;
const KIND_SHIFT: u32 = 48;
/// So that no address is null when it is cut to 32 bits.
const FIRST_BYTE: i64 = 0x1000;
/// Steps back through the history, for all loads of one path.
const MAX_STEPS: usize = 200_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Object {
    Function(FuncId),
    Global(GlobalId),
    /// By its number among the locals of all functions on the path.
    Local(u32),
}

impl Object {
    pub fn address(self) -> i64 {
        let (kind, number) = match self {
            Object::Function(function) => (1, function.0),
            Object::Global(global) => (2, global.0),
            Object::Local(number) => (3, number),
        };
        (kind << KIND_SHIFT) + (i64::from(number) << OBJECT_SHIFT) + FIRST_BYTE
    }

    pub fn at(address: i64) -> Option<Object> {
        let number = ((address % (1 << KIND_SHIFT)) >> OBJECT_SHIFT) as u32;
        match address >> KIND_SHIFT {
            1 => Some(Object::Function(FuncId(number))),
            2 => Some(Object::Global(GlobalId(number))),
            3 => Some(Object::Local(number)),
            _ => None,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Location {
    pub address: Id,
    /// Of a bit field, within the byte at the address.
    pub first_bit: u32,
    pub bits: u32,
    /// `None` behind a plain pointer.
    pub cell: Option<Cell>,
}

/// Memory after some write.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Version(u32);

pub enum Content {
    Word(Id),
    Zeros,
    /// What another address held then.
    Copy(Id),
    Unknown,
}

/// What a call, a loop or another thread may have written.
#[derive(Default)]
pub struct Clobber<'a> {
    pub cells: FxHashSet<Cell>,
    pub callees: Vec<&'a Writes>,
    pub objects: Vec<Object>,
    /// All that is read through a plain pointer.
    pub plain: bool,
    /// Every local whose address has been taken.
    pub escaped: bool,
    /// All but locals.
    pub shared: bool,
}

enum Write<'a> {
    Start,
    Store(Version, Location, Content),
    Clobber(Version, Box<Clobber<'a>>),
    /// The first if the test holds, or else the second.
    Merge(Id, Version, Version),
}

enum Overlap {
    No,
    Within,
    IfEqual,
    Unknown,
}

pub struct Memory<'a> {
    history: Vec<Write<'a>>,
    merged: FxHashMap<(Version, Location), Id>,
    /// Since when the address of a local is known.
    escaped: FxHashMap<Object, Version>,
    steps: usize,
}

impl<'a> Memory<'a> {
    pub fn new() -> Memory<'a> {
        Memory { history: vec![Write::Start], merged: FxHashMap::default(), escaped: FxHashMap::default(), steps: 0 }
    }

    fn push(&mut self, write: Write<'a>) -> Version {
        self.history.push(write);
        Version(self.history.len() as u32 - 1)
    }

    pub fn store(&mut self, before: Version, location: Location, content: Content) -> Version {
        self.push(Write::Store(before, location, content))
    }

    pub fn clobber(&mut self, before: Version, clobber: Clobber<'a>) -> Version {
        self.push(Write::Clobber(before, Box::new(clobber)))
    }

    pub fn merge(&mut self, test: Id, then: Version, otherwise: Version) -> Version {
        if then == otherwise { then } else { self.push(Write::Merge(test, then, otherwise)) }
    }

    pub fn escape(&mut self, local: Object) {
        self.escaped.entry(local).or_insert(Version(self.history.len() as u32));
    }

    pub fn load(&mut self, formula: &mut Formula, mut version: Version, wanted: Location) -> Id {
        loop {
            self.steps += 1;
            if self.steps > MAX_STEPS {
                return formula.free();
            }
            match &self.history[version.0 as usize] {
                Write::Start => break,
                Write::Clobber(_, clobber) if self.hits(formula, version, clobber, wanted) => break,
                Write::Clobber(before, _) => version = *before,
                &Write::Merge(test, then, otherwise) => {
                    if let Some(known) = self.merged.get(&(version, wanted)) {
                        return *known;
                    }
                    let (then, otherwise) = (self.load(formula, then, wanted), self.load(formula, otherwise, wanted));
                    let value = formula.choose(test, then, otherwise);
                    self.merged.insert((version, wanted), value);
                    return value;
                }
                &Write::Store(before, written, ref content) => {
                    match (self.overlap(formula, version, written, wanted), content) {
                        (Overlap::No, _) => version = before,
                        (Overlap::Within, Content::Zeros) => return ZERO,
                        (Overlap::Within, Content::Word(value)) if written.bits == wanted.bits => return *value,
                        (Overlap::Within, &Content::Copy(source)) => {
                            let distance = formula.split(wanted.address).1 - formula.split(written.address).1;
                            let address = formula.offset(source, distance);
                            return self.load(formula, before, Location { address, ..wanted });
                        }
                        (Overlap::IfEqual, &Content::Word(value)) => {
                            let is_same = formula.equal(written.address, wanted.address);
                            let older = self.load(formula, before, wanted);
                            return formula.choose(is_same, value, older);
                        }
                        _ => break,
                    }
                }
            }
        }
        formula.apply(Symbol::Content(version.0, wanted.first_bit, wanted.bits), wanted.address, ZERO)
    }

    fn has_escaped(&self, local: Object, by: Version) -> bool {
        self.escaped.get(&local).is_some_and(|since| *since <= by)
    }

    fn hits(&self, formula: &Formula, version: Version, clobber: &Clobber, wanted: Location) -> bool {
        let is_written = match wanted.cell {
            Some(cell) => clobber.cells.contains(&cell) || clobber.callees.iter().any(|writes| writes.contains(cell)),
            None => clobber.plain,
        };
        match Object::at(formula.split(wanted.address).1) {
            Some(object) if clobber.objects.contains(&object) => true,
            Some(local @ Object::Local(_)) => self.has_escaped(local, version) && (clobber.escaped || is_written),
            _ => clobber.shared || is_written,
        }
    }

    fn overlap(&self, formula: &Formula, version: Version, written: Location, wanted: Location) -> Overlap {
        let ((base, offset), (wanted_base, wanted_offset)) =
            (formula.split(written.address), formula.split(wanted.address));
        if base == wanted_base {
            let start = i128::from(offset) * 8 + i128::from(written.first_bit);
            let wanted_start = i128::from(wanted_offset) * 8 + i128::from(wanted.first_bit);
            let (end, wanted_end) = (start + i128::from(written.bits), wanted_start + i128::from(wanted.bits));
            return if end <= wanted_start || wanted_end <= start {
                Overlap::No
            } else if start <= wanted_start && wanted_end <= end {
                Overlap::Within
            } else {
                Overlap::Unknown
            };
        }
        let is_alike = (written.first_bit, written.bits) == (wanted.first_bit, wanted.bits);
        let may_overlap = match (Object::at(offset), Object::at(wanted_offset)) {
            (Some(one), Some(other)) => one == other,
            (Some(local @ Object::Local(_)), None) | (None, Some(local @ Object::Local(_))) => {
                let is_plain = written.cell.is_none() || wanted.cell.is_none();
                self.has_escaped(local, version) && (written.cell == wanted.cell || is_plain)
            }
            _ => written.cell == wanted.cell && (is_alike || written.cell.is_some()),
        };
        match (may_overlap, is_alike) {
            (false, _) => Overlap::No,
            (true, true) => Overlap::IfEqual,
            (true, false) => Overlap::Unknown,
        }
    }
}
