//! Tells which findings both revisions have.

use super::change::Change;
use crate::report::kinship::{is_same_subject, last_name};
use crate::report::{Confidence, Finding, Rule, Site};
use std::collections::BTreeSet;

pub struct Kin<'a> {
    old: &'a [Finding],
    /// By new finding.
    before: Vec<Option<Confidence>>,
    /// By old finding.
    remains: Vec<bool>,
}

impl<'a> Kin<'a> {
    pub fn new(change: &Change, old: &'a [Finding], new: &[Finding]) -> Kin<'a> {
        let mut kin = Kin { old, before: vec![None; new.len()], remains: vec![false; old.len()] };
        for (index, race) in new.iter().enumerate().filter(|(_, finding)| finding.rule == Rule::DataRace) {
            kin.before[index] = kin.pair_race(change, race);
        }
        // The surest sign first, and each old finding once.
        for is_kin in [is_on_same_line, is_in_same_function, is_moved] {
            for (index, now) in new.iter().enumerate().filter(|(_, finding)| finding.rule != Rule::DataRace) {
                let is_partner =
                    |&at: &usize| !kin.remains[at] && old[at].rule == now.rule && is_kin(change, &old[at], now);
                if kin.before[index].is_none()
                    && let Some(at) = (0..old.len()).find(is_partner)
                {
                    (kin.remains[at], kin.before[index]) = (true, Some(old[at].confidence));
                }
            }
        }
        kin
    }

    /// Absent if the old revision lacks the new finding of this index.
    pub fn confidence_before(&self, index: usize) -> Option<Confidence> {
        self.before[index]
    }

    pub fn gone(&self) -> impl Iterator<Item = &'a Finding> {
        self.old.iter().zip(&self.remains).filter(|(_, remains)| !**remains).map(|(finding, _)| finding)
    }

    /// Races are gathered into findings by their evidence, which a change shifts. So they are compared by site: a race
    /// is known if each function that now takes part without a lock did so before.
    fn pair_race(&mut self, change: &Change, now: &Finding) -> Option<Confidence> {
        let was = |old: &Site, new: &Site| {
            let is_moved = change.is_removed(old) && change.is_added(&new.file, new.line);
            old.locks.len() <= new.locks.len()
                && (old.function == new.function || change.corresponds(old, new) || is_moved)
        };
        let is_renamed =
            |old: &Finding| change.is_removed(&old.location) && change.corresponds(&old.location, &now.location);
        let is_alike = |old: &Finding| {
            old.rule == Rule::DataRace && (is_same_subject(old.rule, &old.subject, &now.subject) || is_renamed(old))
        };
        let alike: Vec<usize> = (0..self.old.len()).filter(|&at| is_alike(&self.old[at])).collect();
        for &at in &alike {
            let old = &self.old[at].location;
            self.remains[at] |= now.sites().any(|new| was(old, new) && new.locks.len() == old.locks.len());
        }
        let confidence_at = |new: &Site| {
            let with_site = alike.iter().map(|&at| &self.old[at]).filter(|old| old.sites().any(|old| was(old, new)));
            with_site.map(|old| old.confidence).max()
        };
        let mut added =
            now.related.iter().filter(|site| site.locks.is_empty() && change.is_added(&site.file, site.line));
        confidence_at(&now.location).filter(|_| added.all(|site| confidence_at(site).is_some()))
    }
}

fn is_about_same(old: &Finding, new: &Finding) -> bool {
    let cycle = |finding: &Finding| finding.cycle.iter().map(|lock| last_name(lock)).collect::<BTreeSet<_>>();
    if new.cycle.is_empty() { is_same_subject(new.rule, &old.subject, &new.subject) } else { cycle(old) == cycle(new) }
}

/// An edit of the line may have renamed the lock.
fn is_on_same_line(change: &Change, old: &Finding, new: &Finding) -> bool {
    let is_edited = new.sites().any(|site| change.is_added(&site.file, site.line));
    let is_known = |new: &Site| old.sites().any(|old| change.corresponds(old, new));
    old.anchors().any(|old| change.corresponds(old, &new.location))
        && (is_about_same(old, new) || (is_edited && new.sites().all(is_known)))
}

fn is_in_same_function(_: &Change, old: &Finding, new: &Finding) -> bool {
    old.anchors().any(|site| site.function == new.location.function) && is_about_same(old, new)
}

fn is_moved(change: &Change, old: &Finding, new: &Finding) -> bool {
    change.is_removed(&old.location)
        && change.is_added(&new.location.file, new.location.line)
        && is_about_same(old, new)
}
