//! Unifies a lock pointer's class with the class of the lock that it is set to.

use crate::analysis::domain::term::{Kind, Term};
use crate::analysis::env::{Class, Env, RecordRole};
use crate::analysis::summary::{EventKind, Summary};
use ena::unify::{InPlaceUnificationTable, UnifyKey};
use rustc_hash::FxHashMap;

#[derive(Clone, Copy, Debug, PartialEq)]
struct Key(u32);

impl UnifyKey for Key {
    type Value = ();

    fn index(&self) -> u32 {
        self.0
    }

    fn from_index(index: u32) -> Key {
        Key(index)
    }

    fn tag() -> &'static str {
        "class"
    }
}

/// Maps each unified class to the one that stands for its set.
#[derive(Default)]
pub struct Classes(FxHashMap<Class, Class>);

impl Classes {
    pub fn new(env: &Env, summaries: &[Summary]) -> Classes {
        let points_to_lock = |address: &Term| {
            let Kind::Field(_, field) = address.kind() else { return false };
            let record = env.pointee(env.program.field(*field).ty).and_then(|ty| env.record_of(ty));
            record.is_some_and(|record| env.role(record) == RecordRole::Opaque)
        };
        let stores = summaries.iter().flat_map(|summary| &summary.events).filter_map(|event| match &event.kind {
            EventKind::Store { address, value } if points_to_lock(address) => {
                Some((env.class(address)?, env.class(value)?))
            }
            _ => None,
        });
        let pairs: Vec<(Class, Class)> = stores.collect();
        // A pointer that is set to several locks is none of them in particular.
        let is_only = |pair: &&(Class, Class)| pairs.iter().all(|other| other.0 != pair.0 || other.1 == pair.1);
        Classes::unify(pairs.iter().filter(is_only).copied())
    }

    fn unify(pairs: impl Iterator<Item = (Class, Class)>) -> Classes {
        let mut table = InPlaceUnificationTable::<Key>::new();
        let mut keys: FxHashMap<Class, Key> = FxHashMap::default();
        let mut classes = Vec::new();
        for pair in pairs {
            let [a, b] = [pair.0, pair.1].map(|class| {
                *keys.entry(class).or_insert_with(|| {
                    classes.push(class);
                    table.new_key(())
                })
            });
            table.union(a, b);
        }
        Classes(keys.into_iter().map(|(class, key)| (class, classes[table.find(key).0 as usize])).collect())
    }

    pub fn of(&self, env: &Env, lock: &Term) -> Option<Class> {
        env.class(lock).map(|class| self.representative(class))
    }

    fn representative(&self, class: Class) -> Class {
        self.0.get(&class).copied().unwrap_or(class)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::analysis::testing::seeded;
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(seeded())]

        #[test]
        fn unification_joins_exactly_the_connected_classes(pairs in prop::collection::vec((0u64..12, 0u64..12), 0..10)) {
            let mut label: Vec<u64> = (0..12).collect();
            for &(a, b) in &pairs {
                let (from, to) = (label[a as usize], label[b as usize]);
                label.iter_mut().filter(|label| **label == from).for_each(|label| *label = to);
            }
            let classes = Classes::unify(pairs.into_iter());
            for (a, b) in (0..12u64).flat_map(|a| (0..12u64).map(move |b| (a, b))) {
                prop_assert_eq!(classes.representative(a) == classes.representative(b), label[a as usize] == label[b as usize]);
            }
        }
    }
}
