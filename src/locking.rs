//! The locking that a module keeps. That of an earlier revision is the specification of a later one.

use crate::analysis::domain::qualifiers::{Hold, Qualifiers, Tracked};
use crate::analysis::domain::term::Kind;
use crate::analysis::env::Env;
use crate::ir::FileId;
use crate::scope::Scope;
use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};
use std::collections::{BTreeMap, BTreeSet};

/// A lock's class, by a name that two revisions agree on. An exclusive hold is listed twice, also as a shared one, so
/// that only a step down loses something.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Lock {
    pub name: String,
    pub is_exclusive: bool,
}

pub type Locks = BTreeSet<Lock>;

/// The locks that a line runs under.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Held {
    pub always: Locks,
    /// On some path.
    pub ever: Locks,
    /// Those of `ever` that its own function takes.
    pub own: Locks,
}

/// The lines that ever run under a lock, and how each function protects what it shares.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Locking {
    /// By file and line: a place in `held`.
    pub lines: BTreeMap<String, BTreeMap<u32, usize>>,
    pub held: Vec<Held>,
    /// The search for races fills these in.
    pub customs: Customs,
}

/// What protects all of one function's reads, or all of its writes, of a shared location.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Custom {
    pub function: String,
    pub is_write: bool,
    /// Those that the function takes itself.
    pub locks: Locks,
    pub is_atomic: bool,
    /// How many lines make such an access.
    pub lines: usize,
}

/// By location.
pub type Customs = BTreeMap<String, Vec<Custom>>;

/// A lock that every access to a location held.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Promise {
    pub lock: String,
    /// That fact, in a sentence.
    pub evidence: String,
}

/// What the code is to keep to.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Specification {
    /// As in "at HEAD".
    pub when: String,
    /// With the line numbers of the code that is judged.
    pub locking: Locking,
    /// By location.
    pub promises: BTreeMap<String, Promise>,
}

impl Held {
    /// What is true of both lines.
    pub fn common(&self, other: &Held) -> Held {
        Held { always: &self.always & &other.always, ever: &self.ever & &other.ever, own: &self.own & &other.own }
    }
}

impl Locking {
    pub fn of(scope: &Scope) -> Locking {
        let (analysis, contexts) = (scope.analysis, &scope.analysis.contexts);
        // The ways in which events run, and for each line those of its events.
        let mut ways: Table<(Locks, Locks)> = Table::default();
        let mut by_line: FxHashMap<(FileId, u32), Vec<usize>> = FxHashMap::default();
        for id in contexts.ids() {
            let outward = std::iter::successors(Some(id), |id| Some(contexts.get(*id).caller?.context));
            let mut in_module =
                outward.filter(|id| !analysis.env.program.function(contexts.get(*id).function).in_header);
            let given = locks_in(scope, &contexts.get(in_module.next().unwrap_or(id)).input.qualifiers);
            let mut by_snapshot: FxHashMap<u32, usize> = FxHashMap::default();
            for (at, event, view) in contexts.events(&analysis.summaries, id) {
                let way = *by_snapshot.entry(event.snapshot).or_insert_with(|| {
                    let held = locks_in(scope, &view.qualifiers);
                    ways.place_of((&held - &given, held))
                });
                let (_, loc) = analysis.place_in_module(at);
                let known = by_line.entry((loc.file, loc.line)).or_default();
                if !known.contains(&way) {
                    known.push(way);
                }
            }
        }
        let mut by_line: Vec<_> = by_line.into_iter().collect();
        by_line.retain(|(_, known)| known.iter().any(|way| !ways.all[*way].1.is_empty()));
        by_line.sort_unstable();
        let mut places: FxHashMap<Vec<usize>, usize> = FxHashMap::default();
        let mut locking = Locking::default();
        for ((file, line), known) in by_line {
            let Some(file) = analysis.env.program.files.get(file.index()) else { continue };
            let place = *places.entry(known).or_insert_with_key(|known| {
                let mut held = Held { always: ways.all[known[0]].1.clone(), ..Held::default() };
                for (own, all) in known.iter().map(|way| &ways.all[*way]) {
                    held.always.retain(|lock| all.contains(lock));
                    held.ever.extend(all.iter().cloned());
                    held.own.extend(own.iter().cloned());
                }
                locking.held.push(held);
                locking.held.len() - 1
            });
            locking.lines.entry(file.clone()).or_default().insert(line, place);
        }
        locking
    }

    pub fn at(&self, file: &str, line: u32) -> Option<&Held> {
        Some(&self.held[*self.lines.get(file)?.get(&line)?])
    }
}

/// Gives each distinct value one place.
struct Table<T> {
    all: Vec<T>,
    places: FxHashMap<T, usize>,
}

impl<T> Default for Table<T> {
    fn default() -> Self {
        Table { all: Vec::new(), places: FxHashMap::default() }
    }
}

impl<T: Clone + Eq + std::hash::Hash> Table<T> {
    fn place_of(&mut self, value: T) -> usize {
        *self.places.entry(value).or_insert_with_key(|value| {
            self.all.push(value.clone());
            self.all.len() - 1
        })
    }
}

fn locks_in(scope: &Scope, qualifiers: &Qualifiers) -> Locks {
    locks_among(scope, qualifiers.held())
}

pub fn locks_among<'t>(scope: &Scope, held: impl IntoIterator<Item = (&'t Tracked, Hold)>) -> Locks {
    let env = &scope.analysis.env;
    let mut locks = Locks::new();
    for (tracked, hold) in held {
        if hold.kind == Env::ONCE || !env.kind(hold.kind).excludes {
            continue;
        }
        let name = match env.whole(&tracked.subject).kind() {
            // Whether the object is known by its name depends on the caller.
            Kind::Field(_, field) => env.slot_name(*field),
            _ => scope.analysis.class_name(&tracked.subject).unwrap_or_else(|| scope.tracer.held_name(tracked)),
        };
        if !hold.shared {
            locks.insert(Lock { name: name.clone(), is_exclusive: true });
        }
        locks.insert(Lock { name, is_exclusive: false });
    }
    locks
}
