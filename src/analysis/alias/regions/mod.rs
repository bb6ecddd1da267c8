//! Regions: which objects a pointer of a program *may* point to, per calling context.
//!
//! Pointers flow one way, fields are separate and made on demand, and an object is made anew for each
//! context of its allocation. A region is a byte offset, so unions and common prefixes overlap by themselves.

mod layout;
mod reader;
mod solve;

pub use layout::{field_offset, member_path, records_within};
pub use reader::Reader;

use crate::analysis::context::{ContextId, Contexts, ThreadId};
use crate::analysis::domain::term::Point;
use crate::analysis::env::Env;
use crate::analysis::summary::Summary;
use crate::ir::{FieldRef, FuncId, GlobalId, LocalId, RecordId};
use rustc_hash::{FxHashMap, FxHashSet};
use smallvec::SmallVec;
use std::collections::BTreeMap;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Object {
    Global(GlobalId),
    ThreadLocal(GlobalId, ThreadId),
    Slot(ContextId, LocalId),
    Heap(ContextId, Point),
    /// Any object of this type that comes from outside.
    Typed(RecordId),
    /// The memory without a type that this field of an object from outside points to.
    Behind(FieldRef),
    /// Anything else that comes from outside.
    Outside,
    /// A library's own state, by the hash of its name.
    Hidden(u64),
    Function(FuncId),
    /// What a thread's handle points to.
    Thread(ThreadId),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Region {
    pub object: Object,
    /// In bytes, as if every array index were zero.
    pub offset: i64,
    /// The true offset, where it is known.
    pub exact: Option<i64>,
}

impl Region {
    pub fn start(object: Object) -> Region {
        Region { object, offset: 0, exact: Some(0) }
    }

    pub fn moved(self, bytes: i64) -> Region {
        Region { offset: self.offset + bytes, exact: self.exact.map(|exact| exact.saturating_add(bytes)), ..self }
    }

    pub fn may_be(self, other: Region) -> bool {
        let apart = matches!((self.exact, other.exact), (Some(a), Some(b)) if a != b);
        (self.object, self.offset) == (other.object, other.offset) && !apart
    }
}

/// Sorted, with one region for each object and offset.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Targets(SmallVec<[Region; 2]>);

impl Targets {
    pub fn iter(&self) -> impl Iterator<Item = Region> + '_ {
        self.0.iter().copied()
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Further targets may have been dropped.
    pub fn is_full(&self) -> bool {
        self.0.len() >= solve::MAX_TARGETS
    }

    pub fn single(&self) -> Option<Region> {
        if let [region] = self.0[..] { Some(region) } else { None }
    }

    /// A pointer about which nothing is known may be any other.
    pub fn may_alias(&self, other: &Targets) -> bool {
        let is_unknown =
            |targets: &Targets| targets.is_empty() || targets.iter().any(|region| region.object == Object::Outside);
        is_unknown(self) || is_unknown(other) || self.iter().any(|a| other.iter().any(|b| a.may_be(b)))
    }

    /// True if that changed the set.
    fn insert(&mut self, region: Region) -> bool {
        if self.0.last().is_none_or(|last| (last.object, last.offset) < (region.object, region.offset)) {
            self.0.push(region);
            return true;
        }
        match self.0.binary_search_by_key(&(region.object, region.offset), |known| (known.object, known.offset)) {
            Ok(index) => self.0[index].exact != region.exact && self.0[index].exact.take().is_some(),
            Err(index) => {
                self.0.insert(index, region);
                true
            }
        }
    }

    /// True if that changed the set. Both are sorted, so one pass does it.
    fn absorb(&mut self, other: &Targets) -> bool {
        if self == other {
            return false;
        }
        let place = |region: &Region| (region.object, region.offset);
        let (known, mut index, mut changed) = (self.0.len(), 0, false);
        for region in &other.0 {
            index += self.0[index..known].iter().take_while(|mine| place(mine) < place(region)).count();
            match self.0[..known].get_mut(index).filter(|mine| place(mine) == place(region)) {
                Some(mine) => changed |= mine.exact != region.exact && mine.exact.take().is_some(),
                None => self.0.push(*region),
            }
        }
        if self.0.len() > known && known > 0 {
            self.0.sort_by_key(place);
        }
        changed || self.0.len() > known
    }
}

impl FromIterator<Region> for Targets {
    fn from_iter<I: IntoIterator<Item = Region>>(regions: I) -> Targets {
        let mut targets = Targets::default();
        regions.into_iter().for_each(|region| _ = targets.insert(region));
        targets
    }
}

#[derive(Default)]
pub struct Regions {
    /// By context and term: for its variables, its merged values, its calls' results and its own result.
    values: FxHashMap<(ContextId, u64), Targets>,
    /// By object and offset: the pointers stored there. This is the shape of memory.
    pub cells: BTreeMap<(Object, i64), Targets>,
    /// Each record with each offset at which some other record holds it.
    embedded: FxHashSet<(RecordId, i64)>,
    agenda: solve::Agenda,
    is_open: bool,
    /// Some pointer has more targets than were followed.
    pub saturated: bool,
}

impl Regions {
    pub fn reader<'r>(&'r self, env: &'r Env<'r>, summaries: &'r [Summary], contexts: &'r Contexts) -> Reader<'r> {
        Reader { regions: self, env, summaries, contexts, read: None }
    }

    /// The cells of an object from an offset on.
    pub fn cells_from(&self, object: Object, offset: i64) -> impl Iterator<Item = (i64, &Targets)> {
        self.cells.range((object, offset)..=(object, i64::MAX)).map(|((_, offset), targets)| (*offset, targets))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::analysis::testing::seeded;
    use proptest::prelude::*;

    fn regions() -> impl Strategy<Value = Vec<Region>> {
        let region = |(id, offset, exact)| Region { object: Object::Global(GlobalId(id)), offset, exact };
        prop::collection::vec((0u32..3, 0i64..3, prop::option::of(0i64..3)).prop_map(region), 0..6)
    }

    proptest! {
        #![proptest_config(seeded())]

        /// The solver stops when nothing changes, so the order of its steps must not matter.
        #[test]
        fn absorbing_is_a_least_upper_bound(a in regions(), b in regions()) {
            let (left, right): (Targets, Targets) = (a.iter().copied().collect(), b.iter().copied().collect());
            let (mut ab, mut ba) = (left.clone(), right.clone());
            prop_assert_eq!(ab.absorb(&right), ab != left);
            ba.absorb(&left);
            prop_assert_eq!(&ab, &ba);
            prop_assert!(!ba.absorb(&ab));
            prop_assert!(a.iter().chain(&b).all(|region| ab.iter().any(|kept| kept.may_be(*region))));
        }
    }
}
