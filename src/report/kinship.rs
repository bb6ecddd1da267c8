//! Tells a finding again after a release has given it another place or name.

use super::fingerprint::without_positions;
use super::{Finding, Rule, Site};
use std::collections::BTreeSet;

/// The last name of a path such as `dev->stats.count[i]`.
pub fn last_name(path: &str) -> String {
    let path = without_positions(path);
    let mut bare = path.as_str();
    while let Some((before, _)) = bare.strip_suffix(']').and_then(|rest| rest.rsplit_once('[')) {
        bare = before;
    }
    bare.rsplit(['.', '>']).next().unwrap_or(bare).trim_matches(['*', '&', '(', ')']).to_owned()
}

/// The locks or locations that a subject lists.
pub fn members(subject: &str) -> impl Iterator<Item = &str> {
    subject.split(", ").flat_map(|part| part.split(" -> "))
}

/// Whether two subjects may name one thing: by another path to it, or with other locations listed beside it.
pub fn is_same_subject(rule: Rule, one: &str, other: &str) -> bool {
    let names = |subject| members(subject).map(last_name).collect::<BTreeSet<_>>();
    let (one, other) = (names(one), names(other));
    if rule == Rule::LockOrder { one.is_subset(&other) || other.is_subset(&one) } else { !one.is_disjoint(&other) }
}

impl Finding {
    /// The sites that could as well lead a race: those with no more locks than the one that does.
    pub(super) fn open_sides(&self) -> impl Iterator<Item = &Site> {
        let is_open = |site: &&Site| site.locks.len() <= self.location.locks.len();
        let others = if self.rule == Rule::DataRace { &self.related[..] } else { &[] };
        others.iter().filter(is_open)
    }

    /// Where it was reported before findings were placed at the call of a wrapper.
    pub(super) fn places_in_wrappers(&self) -> Vec<&Site> {
        let same_line = |a: &Site, b: &Site| a.line == b.line && a.file == b.file;
        let (mut leading_here, mut places): (Vec<&Site>, Vec<&Site>) = Default::default();
        let mut unordered: Vec<&Site> = self.related.iter().collect();
        for trace in &self.traces {
            match trace.steps.iter().position(|step| same_line(step, &self.location)) {
                Some(here) => {
                    leading_here.extend(&trace.steps[..here]);
                    places.extend(&trace.steps[here..]);
                }
                None => unordered.extend(&trace.steps),
            }
        }
        // The other side of a race is no wrapper of this side.
        if self.rule != Rule::DataRace {
            places.extend(unordered.into_iter().filter(|site| !leading_here.iter().any(|step| same_line(step, site))));
        }
        places.retain(|site| site.function != self.location.function);
        places
    }

    /// What its subject may have been called: a part of it, or a name that one of its places uses.
    pub(super) fn possible_subjects(&self) -> BTreeSet<&str> {
        let mut names: BTreeSet<&str> = members(&self.subject).collect();
        for site in self.places() {
            names.extend(site.message.split('`').skip(1).step_by(2));
            names.extend(site.locks.iter().map(String::as_str));
        }
        let mut all = BTreeSet::from([self.subject.as_str()]);
        for name in names {
            all.insert(name);
            all.extend(name.match_indices(['.', '>']).map(|(at, _)| &name[at + 1..]));
        }
        all
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn subjects_are_compared_by_their_last_names() {
        let same = |one, other| is_same_subject(Rule::DataRace, one, other);
        assert!(
            same("queue.length", "q->inner.length") && same("a.x", "a.w, a.x") && same("slots[]", "*t->slots[p->i]")
        );
        assert!(!same("queue.length", "queue.head") && !same("a.x, a.y", "x.a"));
        assert!(
            is_same_subject(Rule::LockOrder, "a, b", "s.b, s.a") && !is_same_subject(Rule::LockOrder, "a, b", "a, c")
        );
    }
}
