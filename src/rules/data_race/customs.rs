//! How each function protects the locations that it shares, for a later revision to keep to.

use super::locations::Location;
use crate::analysis::domain::doubt::Doubt;
use crate::analysis::race::accesses::Access;
use crate::locking::{Custom, Customs, Locks, locks_among};
use crate::scope::Scope;
use std::collections::{BTreeMap, BTreeSet};

pub fn of(scope: &Scope, locations: &[Location]) -> Customs {
    // Static variables and functions may share a name, and then count as one.
    let mut uses: BTreeMap<(&String, &str, bool), Vec<&Access>> = BTreeMap::new();
    for location in locations {
        for access in location.accesses() {
            let function = scope.analysis.env.name(access.function);
            uses.entry((&location.name, function, access.kind.write)).or_default().push(access);
        }
    }
    let mut customs = Customs::new();
    for ((location, function, is_write), accesses) in uses {
        let is_atomic = accesses.iter().all(|access| access.kind.marked && !access.structural);
        let locks = common_locks(scope, &accesses);
        if is_atomic || !locks.is_empty() {
            let lines = count_lines(accesses.into_iter().filter(|access| is_atomic || is_likely(access)));
            let custom = Custom { function: function.to_owned(), is_write, locks, is_atomic, lines };
            customs.entry(location.clone()).or_default().push(custom);
        }
    }
    customs
}

pub fn count_lines<'a>(accesses: impl Iterator<Item = &'a Access<'a>>) -> usize {
    accesses.map(|access| (access.loc.file, access.loc.line)).collect::<BTreeSet<_>>().len()
}

fn is_likely(access: &Access) -> bool {
    !access.kind.doubts.contains(Doubt::UnlikelyPath)
}

/// Those that the accesses' own function takes around all of them.
fn common_locks(scope: &Scope, accesses: &[&Access]) -> Locks {
    let mut common: Option<Locks> = None;
    for access in accesses.iter().filter(|access| is_likely(access)) {
        let own = access.held.iter().filter(|lock| lock.trail.function == access.function && !lock.is_inherited());
        let own = locks_among(scope, own.filter_map(|lock| Some((*lock, lock.hold()?))));
        if own.is_empty() {
            return own;
        }
        common = Some(common.map_or_else(|| own.clone(), |common| &common & &own));
    }
    common.unwrap_or_default()
}
