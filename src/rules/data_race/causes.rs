//! Gathers races by their cause: one finding is one culprit and one fix.

use super::locations::{Location, Race};
use crate::analysis::alias::regions::Object;
use crate::analysis::context::Limit;
use crate::analysis::domain::doubt::Doubt;
use crate::analysis::env::Class;
use crate::ir::FuncId;
use crate::ranking::habits::LockHabits;
use crate::ranking::weights::Features;
use crate::report::Confidence;
use crate::scope::Scope;
use rustc_hash::FxHashSet;
use std::collections::BTreeMap;

/// The solver is asked about this many races of one cause.
const MAX_REFUTED: usize = 6;
/// In a full program it is asked about this many causes, the likeliest.
const MAX_REFUTED_CAUSES: usize = 32;

pub struct Cause<'c> {
    /// The most telling first.
    pub races: Vec<(&'c Location<'c>, &'c Race<'c>)>,
    /// One function omits a lock. Otherwise these are the races of one location, and nothing says whose fault they are.
    pub has_culprit: bool,
    /// Of the first race, with the solver's verdict.
    pub features: Features,
}

#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Key<'k> {
    /// The function, the lock that it omits, and whether the races are shown by default.
    Omission(FuncId, Class, bool),
    /// The location's name, and what tells it from others of that name.
    Location(&'k str, Option<Object>),
}

/// The causes that are sure enough to report.
pub fn find<'c>(scope: &Scope, habits: &LockHabits, locations: &'c [Location<'c>]) -> Vec<Cause<'c>> {
    let mut causes: BTreeMap<Key, Vec<(&Location, &Race)>> = BTreeMap::new();
    for location in locations {
        let guard = location.evidence.guard.as_ref().map(|guard| guard.class);
        // Where entries from outside meet, a location has too many sites to be read as one finding.
        let is_split = location.races.iter().all(|race| race.features.doubts.contains(Doubt::OutsideCallers));
        let mut races: Vec<&Race> = location.races.iter().collect();
        races.sort_by(|a, b| {
            let by_chance = b.features.log_odds().total_cmp(&a.features.log_odds());
            by_chance.then(b.open.kind.write.cmp(&a.open.kind.write))
        });
        let mut lines = FxHashSet::default();
        for race in races.into_iter().filter(|race| lines.insert((race.open.loc.file, race.open.loc.line))) {
            let is_omitted = |class: &Class| {
                is_split
                    && race.open.kind.lockset.position(*class).is_none()
                    && race.other.kind.lockset.position(*class).is_some()
            };
            let key = match guard.filter(is_omitted) {
                Some(class) => {
                    let culprit = habits.culprit(scope.analysis, race.open, class);
                    Key::Omission(culprit, class, race.features.confidence() > Confidence::Low)
                }
                None => {
                    Key::Location(&location.name, Some(location.object).filter(|it| matches!(it, Object::Global(_))))
                }
            };
            causes.entry(key).or_default().push((location, race));
        }
    }
    let mut all = Vec::new();
    for (key, mut races) in causes {
        let tells = |race: &Race| {
            let (open, other) = (&race.open.kind, &race.other.kind);
            (other.lockset.is_locked(), open.write && other.write, open.moment.task != other.moment.task, open.write)
        };
        races.sort_by(|(_, a), (_, b)| {
            let by_chance = b.features.log_odds().total_cmp(&a.features.log_odds());
            by_chance.then(tells(b).cmp(&tells(a))).then(a.open.at.cmp(&b.open.at))
        });
        all.push(Cause { features: races[0].1.features, races, has_culprit: matches!(key, Key::Omission(..)) });
    }
    let mut asked: Vec<&mut Cause> = all.iter_mut().collect();
    if scope.analysis.contexts.limits.contains(&Limit::Full) {
        asked.sort_by(|a, b| b.features.log_odds().total_cmp(&a.features.log_odds()));
        asked.truncate(MAX_REFUTED_CAUSES);
    }
    for cause in asked {
        cause.features = lead_with_one_that_runs(scope, &mut cause.races);
    }
    all.retain(|cause| scope.shows(cause.features.confidence()));
    all
}

/// Puts the likeliest race first whose path can run, and gives its features. One that is `low` is not worth asking about.
fn lead_with_one_that_runs(scope: &Scope, races: &mut [(&Location, &Race)]) -> Features {
    let is_refuted = |(location, race): &(&Location, &Race)| {
        // The other side stands for all that the access can meet, unless it is the only write.
        let has_one_rival = location.evidence.writes <= 1 && !race.open.kind.write;
        race.features.confidence() > Confidence::Low
            && (scope.is_access_refuted(race.open.at) || (has_one_rival && scope.is_access_refuted(race.other.at)))
    };
    let running = races.iter().enumerate().position(|(tried, race)| tried >= MAX_REFUTED || !is_refuted(race));
    races[..=running.unwrap_or(0)].rotate_right(1);
    let mut features = races[0].1.features;
    features.doubts.insert_if(running.is_none(), Doubt::Refuted);
    features
}
