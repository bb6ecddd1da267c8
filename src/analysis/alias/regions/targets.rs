//! A *may* set of regions, ordered by inclusion.

use super::{Object, Region};
use std::sync::Arc;

/// Sorted, with one region for each object and offset.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Targets(Arc<[Region]>);

impl Targets {
    pub fn one(object: Object) -> Targets {
        Targets(Arc::new([Region::start(object)]))
    }

    pub fn iter(&self) -> impl DoubleEndedIterator<Item = Region> + '_ {
        self.0.iter().copied()
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn single(&self) -> Option<Region> {
        if let [region] = self.0[..] { Some(region) } else { None }
    }

    pub fn has_any(&self) -> bool {
        self.iter().rev().find(|region| region.object <= Object::Any).is_some_and(|last| last.object == Object::Any)
    }

    pub fn is_one_object(&self) -> bool {
        self.single().is_some_and(|region| region.object < Object::Any)
    }

    /// A pointer about which nothing is known may be any other.
    pub fn may_alias(&self, other: &Targets) -> bool {
        let is_unknown = |targets: &Targets| {
            targets.is_empty() || targets.has_any() || targets.iter().any(|region| region.object == Object::Outside)
        };
        is_unknown(self) || is_unknown(other) || self.iter().any(|a| other.iter().any(|b| a.may_be(b)))
    }
}

impl FromIterator<Region> for Targets {
    fn from_iter<I: IntoIterator<Item = Region>>(regions: I) -> Targets {
        let mut regions: Vec<Region> = regions.into_iter().collect();
        // A stable sort merges runs that are sorted already.
        regions.sort_by_key(|region| (region.object, region.offset));
        regions.dedup_by(|next, kept| {
            let is_same = (next.object, next.offset) == (kept.object, kept.offset);
            if is_same && next.exact != kept.exact {
                kept.exact = None;
            }
            is_same
        });
        Targets(regions.into())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::analysis::testing::seeded;
    use crate::ir::GlobalId;
    use proptest::prelude::*;

    fn regions() -> impl Strategy<Value = Vec<Region>> {
        let region = |(id, offset, exact)| Region { object: Object::Global(GlobalId(id)), offset, exact };
        prop::collection::vec((0u32..3, 0i64..3, prop::option::of(0i64..3)).prop_map(region), 0..6)
    }

    proptest! {
        #![proptest_config(seeded())]

        /// The solver stops when nothing changes, so the order of its steps must not matter.
        #[test]
        fn union_is_a_least_upper_bound(a in regions(), b in regions()) {
            let union = |x: &Targets, y: &Targets| x.iter().chain(y.iter()).collect::<Targets>();
            let (left, right): (Targets, Targets) = (a.iter().copied().collect(), b.iter().copied().collect());
            let both = union(&left, &right);
            prop_assert_eq!(&both, &union(&right, &left));
            prop_assert_eq!(&both, &union(&both, &left));
            prop_assert!(a.iter().chain(&b).all(|region| both.iter().any(|kept| kept.may_be(*region))));
        }
    }
}
