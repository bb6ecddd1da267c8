//! What is known of flags and results on the paths on which a thread runs, as in `if (started) join()`.

use super::code::Place;
use crate::analysis::domain::facts::Facts;
use crate::analysis::domain::term::Term;
use crate::analysis::domain::values::Values;

/// Older conditions give way beyond this.
const MAX_CONDITIONS: usize = 16;

#[derive(Clone, Debug, PartialEq)]
pub enum Key {
    /// A location that at most one thread writes.
    Place(Place),
    /// A parameter or a result, in the function that is being walked.
    Value(Term),
}

/// All of them hold.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Conditions(Vec<(Key, Values)>);

impl Conditions {
    pub fn retain(&mut self, keep: impl Fn(&Key) -> bool) {
        self.0.retain(|(key, _)| keep(key));
    }

    /// False if they cannot hold together with this.
    pub fn assume(&mut self, key: &Key, values: &Values) -> bool {
        if let Some((_, known)) = self.0.iter_mut().find(|(known, _)| known == key) {
            *known = known.intersect(values);
            return !known.is_empty();
        }
        if self.0.len() >= MAX_CONDITIONS {
            self.0.remove(0);
        }
        self.0.extend((!values.is_all()).then(|| (key.clone(), values.clone())));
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
        place.map_or_else(Values::all, |place| self.0.remove(place).1)
    }

    pub fn values(&self, term: &Term) -> Values {
        let mut facts = Facts::default();
        for (key, values) in &self.0 {
            if let Key::Value(known) = key {
                facts.assume(known, values, 0);
            }
        }
        facts.values(term)
    }

    pub fn join(&mut self, other: &Conditions) {
        self.0.retain_mut(|(key, values)| {
            let Some((_, twin)) = other.0.iter().find(|(known, _)| known == key) else { return false };
            *values = values.union(twin);
            !values.is_all()
        });
    }
}
