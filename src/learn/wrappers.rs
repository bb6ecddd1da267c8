//! Finds the exported functions that return with a lock held, and those that release one.

use super::extract::facts::{Exit, Function, Lock, Reach};
use super::extract::value::{Name, Root};
use super::tree::{FunctionId, Tree};
use rustc_hash::{FxHashMap, FxHashSet};

pub struct Wrapper<'t> {
    pub acquires: &'t [Lock],
    pub releases: &'t [Lock],
    /// The results with which it has taken its locks, as a model's `when`.
    pub when: Option<&'static str>,
}

pub type Wrappers<'t> = FxHashMap<FunctionId, Wrapper<'t>>;

/// Half of a pair would make every caller look unbalanced, so a class counts only if all its wrappers can be described.
pub fn find<'t>(tree: &Tree<'t>) -> Wrappers<'t> {
    let mut wrappers = Wrappers::default();
    let (mut acquired, mut released, mut unclear) = (FxHashSet::default(), FxHashSet::default(), FxHashSet::default());
    for (id, function) in tree.functions.iter().enumerate() {
        let changes = || function.exits.iter().map(|exit| &exit.change);
        acquired.extend(changes().flat_map(|change| &change.held).map(|lock| lock.class));
        released.extend(changes().flat_map(|change| &change.released).map(|lock| lock.class));
        if function.reach == Reach::Exported && tree.model_of(function.key).is_none() {
            match describe(tree, function) {
                Some(wrapper) => _ = wrappers.insert(id, wrapper),
                None => unclear.extend(objects(tree, changes().flat_map(|it| it.held.iter().chain(&it.released)))),
            }
        }
    }
    loop {
        let count = wrappers.len();
        wrappers.retain(|_, wrapper| {
            let classes = objects(tree, wrapper.acquires.iter().chain(wrapper.releases));
            let is_paired =
                |class: &Name| acquired.contains(class) && released.contains(class) && !unclear.contains(class);
            let keeps = !classes.is_empty() && classes.iter().all(is_paired);
            if !keeps {
                unclear.extend(classes);
            }
            keeps
        });
        if wrappers.len() == count {
            return wrappers;
        }
    }
}

/// The classes of those that exclude. A state such as RCU has too many wrappers for all to be described.
fn objects<'l>(tree: &Tree, locks: impl Iterator<Item = &'l Lock>) -> Vec<Name> {
    locks.filter(|lock| tree.kind(lock).excludes).map(|lock| lock.class).collect()
}

fn describe<'t>(tree: &Tree, function: &'t Function) -> Option<Wrapper<'t>> {
    let is_empty = |exit: &&Exit| exit.change.held.is_empty() && exit.change.released.is_empty();
    let (failures, successes): (Vec<&Exit>, Vec<&Exit>) = function.exits.iter().partition(is_empty);
    let change = &successes.first()?.change;
    let names = |locks: &[Lock]| locks.iter().map(|it| (it.class, it.address.clone(), it.shared)).collect::<Vec<_>>();
    let is_alike = |exit: &&Exit| {
        exit.sure
            && names(&exit.change.held) == names(&change.held)
            && names(&exit.change.released) == names(&change.released)
    };
    let is_named =
        |lock: &Lock| !matches!(lock.address.root, Root::Local(_)) && !tree.text(lock.class).starts_with('.');
    if !successes.iter().all(is_alike) || !change.held.iter().chain(&change.released).all(is_named) {
        return None;
    }
    let all = |exits: &[&Exit], test: fn(i64, i64) -> bool| {
        exits.iter().flat_map(|exit| &exit.returns).all(|&(low, high)| test(low, high))
    };
    let zero: fn(i64, i64) -> bool = |low, high| low == 0 && high == 0;
    let nonzero: fn(i64, i64) -> bool = |low, high| low > 0 || high < 0;
    let when = if failures.is_empty() {
        None
    } else if !change.released.is_empty() {
        return None;
    } else if all(&successes, zero) && all(&failures, nonzero) {
        Some("zero")
    } else if all(&successes, nonzero) && all(&failures, zero) {
        Some("nonzero")
    } else {
        return None;
    };
    Some(Wrapper { acquires: &change.held, releases: &change.released, when })
}
