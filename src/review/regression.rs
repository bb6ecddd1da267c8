//! Tells whether a new locking fault breaks what the old revision kept. Races are judged in `rules::data_race`.

use super::change::Change;
use crate::analysis::domain::lock_doubt::LockDoubt;
use crate::locking::Locking;
use crate::report::{Finding, Rule, Site};

/// Reasons to think that the path cannot run, or that two locks are not one, against which the old code is no evidence.
const DISPROOFS: [LockDoubt; 9] = [
    LockDoubt::Refuted,
    LockDoubt::ModesDisagree,
    LockDoubt::GuessedCalls,
    LockDoubt::GuessedTable,
    LockDoubt::HolderHasReference,
    LockDoubt::CallersExplain,
    LockDoubt::NamelessLock,
    LockDoubt::OtherObject,
    LockDoubt::OtherHandler,
];

/// What the old code did, in a sentence. `before` has the lines of the new revision.
pub fn evidence(finding: &Finding, change: &Change, before: &Locking) -> Option<String> {
    let is_disproof = |reason: &String| {
        serde_json::from_value(reason.as_str().into()).is_ok_and(|doubt: LockDoubt| DISPROOFS.contains(&doubt))
    };
    if finding.reasons.iter().any(is_disproof) || !change.touches(finding) {
        return None;
    }
    let since = &change.revision;
    let is_added = |site: &Site| change.is_added(&site.file, site.line);
    let was_locked = |site: &&Site| !is_added(site) && before.at(&site.file, site.line).is_some();
    // Many lines of a critical section have no event, so its bounds are not known.
    let edits_section = |site: &Site| {
        let Some((file, _)) = change.hunks_around(site).pop() else { return false };
        let mut lines = file.new_text.definition_at(site.line).into_iter().flat_map(|function| function.lines.clone());
        lines.any(|line| before.at(&site.file, line).is_some_and(|held| !held.own.is_empty()))
    };
    match finding.rule {
        Rule::LockOrder if finding.cycle.len() > 1 => {
            let function = &finding.sites().find(was_locked)?.function;
            Some(format!("at {since} there was no such cycle, and `{function}` already took its locks in this order"))
        }
        Rule::DoubleLock | Rule::SleepInAtomic => {
            let site = finding.places().find(was_locked);
            let (function, line) = site.map(|site| (&site.function, site.line))?;
            Some(format!(
                "at {since}, `{function}` already held its lock at what is now line {line}, and that was safe"
            ))
        }
        Rule::LockLeak | Rule::BadUnlock if finding.sites().any(edits_section) => {
            Some(format!("at {since} this lock was balanced, and the change edits a function with a critical section"))
        }
        Rule::WaitDeadlock | Rule::IrqUnsafe => {
            let edited = finding.sites().find(|site| edits_section(site))?;
            Some(format!(
                "at {since} this could not deadlock, and the change edits `{}`, which has a critical section",
                edited.function
            ))
        }
        _ => None,
    }
}
