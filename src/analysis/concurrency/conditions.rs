//! What is known of flags and results on the paths on which a thread runs, as in `if (started) join()`.

use super::code::Place;
use crate::analysis::domain::facts::Facts;
use crate::analysis::domain::term::Term;
use crate::analysis::domain::values::Values;
use std::sync::Arc;

/// Older conditions give way beyond this.
const MAX_CONDITIONS: usize = 16;

#[derive(Clone, Debug, PartialEq)]
pub enum Key {
    /// A location that at most one thread writes.
    Place(Place),
    /// A parameter or a result, in the function that is being walked.
    Value(Term),
}

/// All of them hold. They are shared, since each running thread has its own at each block, and few ever change.
#[derive(Clone, Debug, Default)]
pub struct Conditions(Arc<Vec<(Key, Values)>>);

impl PartialEq for Conditions {
    fn eq(&self, other: &Conditions) -> bool {
        Arc::ptr_eq(&self.0, &other.0) || self.0 == other.0
    }
}

impl Conditions {
    pub fn retain(&mut self, keep: impl Fn(&Key) -> bool) {
        if !self.0.iter().all(|(key, _)| keep(key)) {
            Arc::make_mut(&mut self.0).retain(|(key, _)| keep(key));
        }
    }

    /// False if they cannot hold together with this.
    pub fn assume(&mut self, key: &Key, values: &Values) -> bool {
        if let Some(place) = self.0.iter().position(|(known, _)| known == key) {
            let narrowed = self.0[place].1.intersect(values);
            let is_possible = !narrowed.is_empty();
            if narrowed != self.0[place].1 {
                Arc::make_mut(&mut self.0)[place].1 = narrowed;
            }
            return is_possible;
        }
        if !values.is_all() {
            let all = Arc::make_mut(&mut self.0);
            if all.len() >= MAX_CONDITIONS {
                all.remove(0);
            }
            all.push((key.clone(), values.clone()));
        }
        true
    }

    pub fn set(&mut self, key: &Key, values: &Values) {
        self.retain(|known| known != key);
        self.assume(key, values);
    }

    /// Adds those about the values of a caller.
    pub fn restore(&mut self, caller: &Conditions) {
        for (key, values) in caller.0.iter().filter(|(key, _)| matches!(key, Key::Value(_))) {
            self.assume(key, values);
        }
    }

    pub fn take(&mut self, key: &Key) -> Values {
        let place = self.0.iter().position(|(known, _)| known == key);
        place.map_or_else(Values::all, |place| Arc::make_mut(&mut self.0).remove(place).1)
    }

    pub fn values(&self, term: &Term) -> Values {
        let mut facts = Facts::default();
        for (key, values) in self.0.iter() {
            if let Key::Value(known) = key {
                facts.assume(known, values, 0);
            }
        }
        facts.values(term)
    }

    pub fn join(&mut self, other: &Conditions) {
        if self == other {
            return;
        }
        Arc::make_mut(&mut self.0).retain_mut(|(key, values)| {
            let Some((_, twin)) = other.0.iter().find(|(known, _)| known == key) else { return false };
            *values = values.union(twin);
            !values.is_all()
        });
    }
}
