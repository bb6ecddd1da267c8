//! Tells whether a new locking fault breaks what the old revision kept. Races are judged in `rules::data_race`.

use super::change::Change;
use crate::locking::Locking;
use crate::report::{Finding, Rule, Site};

/// Reasons to think that the path cannot run, or that the lock is not held, against which the old code is no evidence.
const DISPROOFS: [&str; 5] = ["refuted", "modes-disagree", "guessed-calls", "guessed-table", "nameless-lock"];

/// What the old code did, in a sentence. `before` has the lines of the new revision.
pub fn evidence(finding: &Finding, change: &Change, before: &Locking) -> Option<String> {
    if finding.reasons.iter().any(|reason| DISPROOFS.contains(&reason.as_str())) || !change.touches(finding) {
        return None;
    }
    let since = &change.revision;
    let is_added = |site: &Site| change.is_added(&site.file, site.line);
    let was_locked = |site: &&Site| !is_added(site) && before.at(&site.file, site.line).is_some();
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
        Rule::LockLeak | Rule::BadUnlock => {
            let mut hunks =
                finding.sites().flat_map(|site| change.hunks_around(site).into_iter().map(move |it| (site, it)));
            hunks.find(|(site, (_, hunk))| {
                (hunk.new.start.saturating_sub(1)..=hunk.new.end).any(|line| before.at(&site.file, line).is_some())
            })?;
            Some(format!("at {since} this lock was balanced, and the change edits its critical section"))
        }
        _ => None,
    }
}
