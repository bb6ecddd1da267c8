//! Sets of integers, as a few intervals.

use crate::model::Returned;
use smallvec::{SmallVec, smallvec};

/// Pointers in this range below zero encode errors.
const MAX_ERRNO: i64 = 4095;
const MAX_INTERVALS: usize = 6;

/// Sorted, disjoint and not adjacent.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Values(SmallVec<[(i64, i64); 2]>);

impl Values {
    pub fn range(low: i64, high: i64) -> Values {
        Values(if low <= high { smallvec![(low, high)] } else { SmallVec::new() })
    }

    pub fn none() -> Values {
        Values(SmallVec::new())
    }

    pub fn all() -> Values {
        Values::range(i64::MIN, i64::MAX)
    }

    pub fn one(value: i64) -> Values {
        Values::range(value, value)
    }

    pub fn nonzero() -> Values {
        Values::one(0).complement()
    }

    pub fn negative() -> Values {
        Values::range(i64::MIN, -1)
    }

    pub fn valid_pointer() -> Values {
        Values::range(-MAX_ERRNO, 0).complement()
    }

    pub fn of_class(class: Returned) -> Values {
        match class {
            Returned::Zero | Returned::TrueOrZero => Values::one(0),
            Returned::One => Values::one(1),
            Returned::Nonzero => Values::nonzero(),
            Returned::Negative => Values::negative(),
            Returned::NotNegative => Values::negative().complement(),
            Returned::Valid => Values::valid_pointer(),
        }
    }

    pub fn below(bound: i64, unsigned: bool) -> Values {
        match (unsigned, bound.checked_sub(1)) {
            (false, last) => last.map_or_else(Values::none, |last| Values::range(i64::MIN, last)),
            (true, _) if bound >= 0 => Values::range(0, bound - 1),
            (true, _) => Values::range(bound, -1).complement(),
        }
    }

    pub fn above(bound: i64, unsigned: bool) -> Values {
        Values::below(bound, unsigned).union(&Values::one(bound)).complement()
    }

    pub fn intervals(&self) -> &[(i64, i64)] {
        &self.0
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn is_all(&self) -> bool {
        self.0.as_slice() == [(i64::MIN, i64::MAX)]
    }

    pub fn single(&self) -> Option<i64> {
        if let [(low, high)] = self.0.as_slice() { (low == high).then_some(*low) } else { None }
    }

    pub fn contains(&self, value: i64) -> bool {
        self.0.iter().any(|&(low, high)| low <= value && value <= high)
    }

    pub fn overlaps(&self, other: &Values) -> bool {
        self.0.iter().any(|a| other.0.iter().any(|b| a.0 <= b.1 && b.0 <= a.1))
    }

    pub fn within(&self, other: &Values) -> bool {
        self.0.iter().all(|a| other.0.iter().any(|b| b.0 <= a.0 && a.1 <= b.1))
    }

    pub fn complement(&self) -> Values {
        let mut gaps = SmallVec::new();
        let mut next = Some(i64::MIN);
        for &(low, high) in &self.0 {
            gaps.extend(next.filter(|&from| from < low).map(|from| (from, low - 1)));
            next = high.checked_add(1);
        }
        gaps.extend(next.map(|from| (from, i64::MAX)));
        Values(gaps)
    }

    pub fn intersect(&self, other: &Values) -> Values {
        let pairs = self.0.iter().flat_map(|a| other.0.iter().map(move |b| (a.0.max(b.0), a.1.min(b.1))));
        Values(pairs.filter(|(low, high)| low <= high).collect())
    }

    /// May hold more than both, to stay small.
    pub fn union(&self, other: &Values) -> Values {
        if self == other {
            return self.clone();
        }
        let joined = self.complement().intersect(&other.complement()).complement();
        if joined.0.len() > MAX_INTERVALS { joined.signs() } else { joined }
    }

    /// Each value plus `offset`. An unbounded end stays unbounded: overflow is not modelled.
    pub fn shifted(&self, offset: i64) -> Values {
        let shift = |end: i64| if end == i64::MIN || end == i64::MAX { end } else { end.saturating_add(offset) };
        self.0.iter().fold(Values::none(), |all, &(low, high)| all.union(&Values::range(shift(low), shift(high))))
    }

    /// The smallest superset that tells only zero, positive, error codes and other negatives apart.
    pub fn signs(&self) -> Values {
        let classes = [(i64::MIN, -MAX_ERRNO - 1), (-MAX_ERRNO, -1), (0, 0), (1, i64::MAX)];
        let mut kept: SmallVec<[(i64, i64); 2]> = SmallVec::new();
        for (low, high) in classes.into_iter().filter(|&(low, high)| self.overlaps(&Values::range(low, high))) {
            match kept.last_mut() {
                Some(last) if last.1 + 1 == low => last.1 = high,
                _ => kept.push((low, high)),
            }
        }
        Values(kept)
    }
}

impl std::fmt::Display for Values {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        match self.single() {
            Some(value) => write!(f, "{value}"),
            None if self.is_all() => f.write_str("anything"),
            None if *self == Values::valid_pointer() => f.write_str("a valid pointer"),
            None if self.within(&Values::negative()) => f.write_str("a negative value"),
            None if !self.contains(0) => f.write_str("non-zero"),
            None if !self.overlaps(&Values::negative()) => f.write_str("zero or more"),
            None => f.write_str("one of several values"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::analysis::testing::seeded;
    use proptest::prelude::*;

    fn sets() -> impl Strategy<Value = Values> {
        prop::collection::vec((-9i64..9, 0i64..4, any::<bool>()), 0..3).prop_map(|parts| {
            parts.into_iter().fold(Values::none(), |set, (low, length, invert)| {
                let part = Values::range(low, low + length);
                set.union(&if invert { part.complement() } else { part })
            })
        })
    }

    proptest! {
        #![proptest_config(seeded())]

        #[test]
        fn operations_agree_with_membership(a in sets(), b in sets(), x in -15i64..15) {
            prop_assert_eq!(a.intersect(&b).contains(x), a.contains(x) && b.contains(x));
            prop_assert_eq!(a.complement().contains(x), !a.contains(x));
            prop_assert!(a.within(&a.union(&b)) && b.within(&a.union(&b)));
            prop_assert!(a.within(&a.signs()));
            prop_assert_eq!(a.overlaps(&b), !a.intersect(&b).is_empty());
        }

        #[test]
        fn bounds_agree_with_comparison(bound in -9i64..9, x in -15i64..15) {
            prop_assert_eq!(Values::below(bound, false).contains(x), x < bound);
            prop_assert_eq!(Values::below(bound, true).contains(x), (x as u64) < bound as u64);
            prop_assert_eq!(Values::above(bound, true).contains(x), x as u64 > bound as u64);
        }
    }
}
