//! Keeps one candidate for each cause.

use super::locks::LockFeatures;
use crate::refute::Verdict;
use crate::report::Confidence;
use crate::scope::Scope;
use rustc_hash::FxHashMap;
use std::hash::Hash;

/// After so many refuted candidates of one cause, the rest are taken to be refuted too.
const MAX_REFUTED: usize = 12;
/// Once a path runs, so many candidates in all are tried for a plainer one.
const MAX_COMPARED: usize = 3;

impl Scope<'_> {
    /// Of the candidates with one cause, keeps the likeliest and then the first, if it is sure enough to report.
    pub fn one_per_cause<K: Eq + Hash, T>(
        &self,
        candidates: impl IntoIterator<Item = (K, LockFeatures, T)>,
    ) -> Vec<(LockFeatures, T)> {
        self.one_per_cause_that_runs(candidates, |_| Verdict::SURE)
    }

    /// The same, of those whose path can run. The solver is asked about as few of them as possible.
    pub fn one_per_cause_that_runs<K: Eq + Hash, T>(
        &self,
        candidates: impl IntoIterator<Item = (K, LockFeatures, T)>,
        verdict: impl Fn(&T) -> Verdict,
    ) -> Vec<(LockFeatures, T)> {
        let mut places: FxHashMap<K, usize> = FxHashMap::default();
        let mut groups: Vec<Vec<(LockFeatures, T)>> = Vec::new();
        for (cause, features, candidate) in candidates {
            let place = *places.entry(cause).or_insert(groups.len());
            groups.resize_with(groups.len().max(place + 1), Vec::new);
            groups[place].push((features, candidate));
        }
        let kept = groups.into_iter().filter_map(|group| likeliest_that_runs(group, self.options.confidence, &verdict));
        kept.filter(|(features, _)| self.shows(features.confidence())).collect()
    }
}

fn likeliest_that_runs<T>(
    mut group: Vec<(LockFeatures, T)>,
    least: Confidence,
    verdict: impl Fn(&T) -> Verdict,
) -> Option<(LockFeatures, T)> {
    group.sort_by_cached_key(|(features, _)| features.rank());
    let mut best: Option<(LockFeatures, T)> = None;
    let mut limit = MAX_REFUTED;
    for (tried, (claimed, candidate)) in group.into_iter().enumerate() {
        if best.as_ref().is_some_and(|(known, _)| known.rank() <= claimed.rank() || tried >= limit) {
            break;
        }
        let verdict = if claimed.confidence() < least { Verdict::SURE } else { verdict(&candidate) };
        let features = claimed | verdict;
        if verdict.runs() {
            limit = MAX_COMPARED;
        }
        if verdict != Verdict::Impossible && best.as_ref().is_none_or(|(known, _)| features.rank() < known.rank()) {
            best = Some((features, candidate));
        }
    }
    best
}
