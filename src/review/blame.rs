//! Places a finding at the changed line that caused it.

use super::change::{Change, ChangedFile};
use super::git::Hunk;
use crate::report::kinship::{last_name, members};
use crate::report::{Finding, Rule, Site};

/// Its own place stays among the related sites.
pub fn point_at_change(finding: &mut Finding, change: &Change) {
    let removal = removal(finding, change);
    let is_added = |site: &&Site| change.is_added(&site.file, site.line);
    // An edited step of the path says less than a removed lock operation does.
    let sides = if finding.rule == Rule::DataRace { 2 } else { usize::MAX };
    let cause = match (finding.sites().take(sides).find(is_added), finding.places().find(is_added), &removal) {
        (Some(site), ..) => site,
        (None, _, Some((site, true))) | (None, Some(site), _) | (None, None, Some((site, false))) => site,
        (None, None, None) => return,
    };
    let cause = cause.clone();
    if let Some((site, true)) = removal.as_ref().filter(|(site, _)| *site != cause) {
        finding.notes.push(format!("at line {} in `{}`, {}", site.line, site.function, site.message));
    }
    let is_cause = |site: &Site| (&site.file, site.line) == (&cause.file, cause.line);
    if is_cause(&finding.location) {
        // What was removed stood right before it.
        if removal.is_some_and(|(site, is_operation)| is_operation && site == cause) {
            finding.notes.push(cause.message);
        }
        return;
    }
    // The first related site of a race is its other side.
    let keeps_first = finding.rule == Rule::DataRace && finding.related.first().is_some_and(|other| !is_cause(other));
    finding.related.retain(|site| !is_cause(site));
    let own = std::mem::replace(&mut finding.location, cause);
    finding.related.insert(usize::from(keeps_first), own);
}

/// The hunk in the finding's functions that is most likely to matter, and whether it removes a lock operation.
fn removal(finding: &Finding, change: &Change) -> Option<(Site, bool)> {
    let names: Vec<String> = match finding.rule {
        Rule::DataRace => finding.related.iter().flat_map(|site| &site.locks).map(|lock| last_name(lock)).collect(),
        _ => members(&finding.subject).map(last_name).collect(),
    };
    let operation = |file: &ChangedFile, hunk: &Hunk| {
        let mut removed =
            hunk.old.clone().filter_map(|line| file.old_text.line(line).map(|text| text.trim().to_owned()));
        let is_operation = |text: &String| {
            let mut words = text.split(|c: char| !c.is_alphanumeric() && c != '_');
            let is_named = |word: &str| {
                names.iter().any(|name| name == word)
                    || word.to_lowercase().split('_').any(|part| matches!(part, "lock" | "unlock" | "mutex"))
            };
            let is_kept =
                || hunk.new.clone().any(|line| file.new_text.line(line).is_some_and(|new| new.trim() == text));
            text.contains('(') && words.any(is_named) && !is_kept()
        };
        removed.find(is_operation)
    };
    let mut candidates = Vec::new();
    for (order, site) in finding.places().enumerate() {
        for (file, hunk) in change.hunks_around(site) {
            let operation = operation(file, hunk);
            let rank = (operation.is_none(), order, hunk.new.start > site.line, hunk.new.start.abs_diff(site.line));
            candidates.push((rank, site, file, hunk, operation));
        }
    }
    let (_, site, file, hunk, operation) = candidates.into_iter().min_by_key(|(rank, ..)| *rank)?;
    let line = hunk.new.start.min(file.new_text.line_count());
    let indent = file.new_text.line(line).map_or(0, |text| text.len() - text.trim_start().len());
    let message = match &operation {
        Some(code) => format!("the change removes `{code}`"),
        None => "the change is here".to_owned(),
    };
    Some((Site { line, column: indent as u32 + 1, message, locks: Vec::new(), ..site.clone() }, operation.is_some()))
}
