//! A table of guards, as the specification of a later run.

use super::kinship::members;
use super::{Baseline, Confidence, Finding, Guard, Rule};
use crate::locking::{Promise, Specification};
use std::collections::{BTreeMap, BTreeSet};

impl Guard {
    /// Whether its lock is held at every access.
    pub fn is_kept(&self) -> bool {
        self.lock.is_some() && self.guarded == self.accesses
    }
}

/// By location, those of the guards that are kept.
pub fn promises(guards: &[Guard], when: &str) -> BTreeMap<String, Promise> {
    let promise = |guard: &Guard| {
        let (Guard { location, accesses, .. }, lock) = (guard, guard.lock.clone()?);
        let evidence = format!("{when}, every access to `{location}` held `{lock}` ({accesses} of {accesses})");
        Some((location.clone(), Promise { lock, evidence }))
    };
    let mut promises: BTreeMap<_, _> = guards.iter().filter(|guard| guard.is_kept()).filter_map(promise).collect();
    // Static variables may share a name.
    for guard in guards.iter().filter(|guard| !guard.is_kept()) {
        promises.remove(&guard.location);
    }
    promises
}

impl Finding {
    /// It breaks the locking of an earlier revision, as the note says.
    pub fn promote(&mut self, evidence: String) {
        self.regression = true;
        self.confidence = self.confidence.max(Confidence::Medium);
        self.chance = self.chance.max(Confidence::Medium.typical_chance());
        self.notes.insert(0, evidence);
    }
}

impl Baseline {
    /// The guards that a module kept then, and does not keep `now`. Absent if there is none.
    pub fn broken_guards(&self, module: &str, now: &[Guard]) -> Option<Specification> {
        const WHEN: &str = "in the baseline";
        // The first release counted accesses in another way.
        let old = self.modules.iter().find(|old| old.name == module && old.coverage.is_some())?;
        let mut broken = promises(&old.guards, WHEN);
        // What broke the guards of a baseline before this one stays reported until it is fixed.
        let all = self.findings.iter().chain(self.suppressed.iter().map(|silenced| &silenced.finding));
        for race in all.filter(|old| old.regression && old.rule == Rule::DataRace && old.module == module) {
            let (Some(lock), Some(evidence)) = (race.message.split('`').nth(3), race.notes.first()) else { continue };
            let promise = Promise { lock: lock.to_owned(), evidence: evidence.clone() };
            broken.extend(members(&race.subject).map(|location| (location.to_owned(), promise.clone())));
        }
        let kept: BTreeSet<&String> = now.iter().filter(|guard| guard.is_kept()).map(|guard| &guard.location).collect();
        broken.retain(|location, _| !kept.contains(location));
        (!broken.is_empty()).then(|| Specification { when: WHEN.into(), promises: broken, ..Specification::default() })
    }
}
