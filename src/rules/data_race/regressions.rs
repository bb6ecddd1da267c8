//! Races that the locking of an earlier revision ruled out. They are reported whatever their chance would be, since
//! the evidence for a lock often goes with the change that drops it.

use super::causes::Cause;
use super::customs::count_lines;
use super::locations::{Location, Race};
use super::pairing::guesses;
use super::report::report;
use crate::analysis::domain::doubt::Doubt;
use crate::analysis::race::accesses::Access;
use crate::analysis::race::sharing::Sharing;
use crate::ir::{FileId, FuncId, Loc};
use crate::locking::{Held, Lock, Locking, Locks, Promise, Specification, locks_among};
use crate::ranking::evidence::counts;
use crate::ranking::weights::Features;
use crate::report::kinship::{last_name, members};
use crate::report::{Finding, Guard, Site};
use crate::scope::Scope;
use rustc_hash::FxHashMap;
use std::collections::{BTreeMap, BTreeSet};

/// New code may well do without a lock where it is alone with the object. Code that took the lock said that it is not.
const EXCUSES: [Doubt; 12] = [
    Doubt::UnlikelyPath,
    Doubt::Unreached,
    Doubt::PossibleJoin,
    Doubt::SettingUp,
    Doubt::TearingDown,
    Doubt::HandlerStopped,
    Doubt::Unfinished,
    Doubt::AssumedAccess,
    Doubt::Owned,
    Doubt::HandedOver,
    Doubt::Pooled,
    Doubt::MarkedAccess,
];

type Breach<'b> = (&'b Location<'b>, Race<'b>, Loss);

/// What kept an access from racing.
#[derive(Clone)]
enum Means {
    Lock(Lock),
    Atomics,
}

/// A means that an access lacks, and should have.
#[derive(Clone)]
struct Loss {
    means: Means,
    culprit: FuncId,
    /// The culprit used it here before. Otherwise the access, or the way to it, is new.
    is_dropped: bool,
    evidence: String,
}

/// What one edit would mend.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Fix<'f> {
    /// A function, and the lock that it has to take.
    Lock(FuncId, String),
    /// The name of the location.
    Atomics(&'f str),
}

impl Means {
    /// Equal for locks that may be one.
    fn name(&self) -> Option<String> {
        match self {
            Means::Lock(lock) => Some(last_name(&lock.name)),
            Means::Atomics => None,
        }
    }
}

struct Side<'s> {
    access: &'s Access<'s>,
    held: Locks,
    losses: Vec<Loss>,
}

struct Judge<'j> {
    scope: &'j Scope<'j>,
    sharing: &'j Sharing<'j>,
    specification: &'j Specification,
    /// For each line: the locks that it no longer takes, and those that it no longer always holds.
    lost: FxHashMap<(FileId, u32), (Locks, Locks)>,
}

/// Adds the races that break the specification, in place of the findings that tell the same.
pub fn add(scope: &Scope, sharing: &Sharing, locations: &[Location], guards: &[Guard], findings: &mut Vec<Finding>) {
    let Some(specification) = scope.specification else { return };
    let judge = Judge { scope, sharing, specification, lost: lost_by_line(scope, &specification.locking) };
    let mut causes: BTreeMap<Fix, Vec<Breach>> = BTreeMap::new();
    for location in locations {
        let is_kept = || guards.iter().any(|guard| guard.location == location.name && guard.is_kept());
        let promise =
            specification.promises.get(&location.name).filter(|_| !location.involved.is_empty() && !is_kept());
        if promise.is_none() && judge.lost.is_empty() && !specification.locking.customs.contains_key(&location.name) {
            continue;
        }
        for (race, loss) in judge.races(location, promise) {
            let fix = match &loss.means {
                Means::Lock(lock) => Fix::Lock(loss.culprit, lock.name.clone()),
                Means::Atomics => Fix::Atomics(&location.name),
            };
            causes.entry(fix).or_default().push((location, race, loss));
        }
    }
    let mut regressions = Vec::new();
    for mut races in causes.into_values() {
        races.sort_by(|(_, a, _), (_, b, _)| {
            let by_chance = b.features.log_odds().total_cmp(&a.features.log_odds());
            by_chance.then(b.open.kind.write.cmp(&a.open.kind.write)).then(a.open.loc.cmp(&b.open.loc))
        });
        let cause = Cause {
            races: races.iter().map(|(location, race, _)| (*location, race)).collect(),
            has_culprit: true,
            features: races[0].1.features,
        };
        let mut finding = report(scope, &cause);
        let (location, race, loss) = &races[0];
        finding.message = judge.headline(&location.name, race.open, &loss.means);
        finding.promote(loss.evidence.clone());
        let tells_the_same = |other: &Finding| {
            members(&other.subject).all(|name| members(&finding.subject).any(|own| own == name))
                && other.sites().take(2).any(|site| races.iter().any(|(_, race, _)| judge.is_at(race.open.loc, site)))
        };
        for same in findings.extract_if(.., |other| tells_the_same(other)).collect::<Vec<_>>() {
            if same.chance > finding.chance {
                (finding.chance, finding.confidence) = (same.chance, same.confidence.max(finding.confidence));
            }
        }
        regressions.push(finding);
    }
    findings.extend(regressions);
}

fn lost_by_line(scope: &Scope, before: &Locking) -> FxHashMap<(FileId, u32), (Locks, Locks)> {
    let mut lost = FxHashMap::default();
    if before.lines.is_empty() {
        return lost;
    }
    let (now, nothing) = (Locking::of(scope), Held::default());
    for (index, file) in scope.analysis.env.program.files.iter().enumerate() {
        for (&line, &place) in before.lines.get(file).into_iter().flatten() {
            let (before, now) = (&before.held[place], now.at(file, line).unwrap_or(&nothing));
            if !before.own.is_subset(&now.ever) || !before.always.is_subset(&now.always) {
                lost.insert((FileId(index as u32), line), (&before.own - &now.ever, &before.always - &now.always));
            }
        }
    }
    lost
}

impl Judge<'_> {
    fn headline(&self, name: &str, access: &Access, means: &Means) -> String {
        let (action, when) = (if access.kind.write { "written" } else { "read" }, &self.specification.when);
        let Means::Lock(Lock { name: lock, .. }) = means else {
            return format!("`{name}` is {action} with a plain access, where it was {action} atomically {when}");
        };
        if self.held(access).iter().any(|held| held.name == *lock) {
            format!("`{name}` is {action} with `{lock}` held only for reading, and it was held for writing {when}")
        } else {
            format!("`{name}` is {action} without `{lock}`, which guarded it {when}")
        }
    }

    /// For each line that has lost a lock or its atomics, a race that these would rule out.
    fn races<'l>(&self, location: &Location<'l>, promise: Option<&Promise>) -> Vec<(Race<'l>, Loss)> {
        let losses: Vec<Vec<Loss>> =
            location.involved.iter().map(|access| self.losses(location, access, promise)).collect();
        if losses.iter().all(Vec::is_empty) {
            return Vec::new();
        }
        let side = |(&access, losses)| Side { access, held: self.held(access), losses };
        let sides: Vec<Side> = location.involved.iter().zip(losses).map(side).collect();
        let mut found: BTreeMap<(FileId, u32, FuncId), (Race, Loss)> = BTreeMap::new();
        for open in &sides {
            let Access { loc, kind, .. } = open.access;
            for loss in &open.losses {
                let key = (loc.file, loc.line, loss.culprit);
                if found.get(&key).is_none_or(|(known, _)| kind.write && !known.open.kind.write)
                    && let Some(race) = self.best_race(location, open, loss, &sides)
                {
                    found.insert(key, (race, loss.clone()));
                }
            }
        }
        found.into_values().collect()
    }

    /// With a side that has the lost means, or has lost it too.
    fn best_race<'l>(&self, location: &Location, open: &Side<'l>, loss: &Loss, sides: &[Side<'l>]) -> Option<Race<'l>> {
        let name = loss.means.name();
        let is_lost = |lock: &Lock| Some(last_name(&lock.name)) == name;
        let known = location.races.iter().find(|race| std::ptr::eq(race.open, open.access));
        let signs = known.map(|race| race.features.signs).unwrap_or_default();
        let mut best: Option<((f64, bool, bool), Race)> = None;
        for other in sides {
            let holds_it = match loss.means {
                Means::Lock(_) => other.held.iter().any(is_lost),
                Means::Atomics => other.access.kind.marked,
            };
            let may_be_to_blame = loss.is_dropped || open.held.len() <= other.held.len();
            let has_lost_it = may_be_to_blame && other.losses.iter().any(|loss| loss.means.name() == name);
            // Two readers of a lock do not exclude each other.
            let is_written = |lock: &Lock| {
                let exclusive = Lock { is_exclusive: true, ..lock.clone() };
                open.held.contains(&exclusive) || other.held.contains(&exclusive)
            };
            let mut common = open.held.intersection(&other.held);
            let has_successor = common.any(|lock| lock.is_exclusive || (!is_lost(lock) && is_written(lock)));
            if !(holds_it || has_lost_it) || has_successor {
                continue;
            }
            let (open, other) = (open.access, other.access);
            let Some(doubts) = self.sharing.may_race(&open.kind, &other.kind) else { continue };
            let doubts = doubts | guesses(self.scope, open, other, doubts);
            if !loss.is_dropped && EXCUSES.iter().any(|excuse| doubts.contains(*excuse)) {
                continue;
            }
            let features = Features { doubts, signs };
            let tells = (features.log_odds(), holds_it, other.loc.line != open.loc.line);
            if best.is_none_or(|(known, _)| tells > known) {
                best = Some((tells, Race { open, other, features }));
            }
        }
        best.map(|(_, race)| race)
    }

    /// The surest first.
    fn losses(&self, location: &Location, access: &Access, promise: Option<&Promise>) -> Vec<Loss> {
        let (analysis, when) = (self.scope.analysis, &self.specification.when);
        let frames = std::iter::successors(Some(access.at), |at| analysis.contexts.get(at.context).caller);
        let mut losses = Vec::new();
        for (culprit, loc) in frames.map(|at| analysis.place_in_module(at)) {
            let Some((dropped, bypassed)) = self.lost.get(&(loc.file, loc.line)) else { continue };
            let function = analysis.env.name(culprit);
            // A callee may have worked outside its caller's lock all along.
            let before = self.specification.locking.at(self.file(access.loc), access.loc.line);
            let Some(before) = before else { break };
            let missing = &before.ever - &self.held(access);
            for lock in dropped.union(bypassed).filter(|lock| missing.contains(lock)) {
                let is_dropped = dropped.contains(lock);
                let how = if is_dropped { "took" } else { "always ran under" };
                let evidence =
                    format!("{when}, `{function}` {how} `{}` around what is now line {}", lock.name, loc.line);
                losses.push(Loss { means: Means::Lock(lock.clone()), culprit, is_dropped, evidence });
            }
        }
        if let Some(Promise { lock, evidence }) = promise
            && !self.holds(access, lock)
        {
            let means = Means::Lock(Lock { name: lock.clone(), is_exclusive: false });
            losses.push(Loss { means, culprit: access.function, is_dropped: false, evidence: evidence.clone() });
        }
        losses.extend(self.broken_customs(location, access));
        // An edit anywhere can give a pointer one more possible target, which makes no new access.
        let is_sure = || counts(analysis, access) && !access.kind.doubts.contains(Doubt::SeveralTargets);
        losses.retain(|loss| loss.is_dropped || is_sure());
        losses.sort_by_key(|loss| !loss.is_dropped);
        let mut seen = BTreeSet::new();
        losses.retain(|loss| seen.insert(loss.means.name()));
        losses
    }

    /// What the access lacks of what its function used for every such access before.
    fn broken_customs(&self, location: &Location, access: &Access) -> Vec<Loss> {
        let (culprit, when) = (access.function, &self.specification.when);
        let function = self.scope.analysis.env.name(culprit);
        let mut customs = self.specification.locking.customs.get(&location.name).into_iter().flatten();
        let Some(custom) = customs.find(|it| it.function == function && it.is_write == access.kind.write) else {
            return Vec::new();
        };
        let has = |access: &Access, means: &Means| match means {
            Means::Lock(lock) => self.holds(access, &lock.name),
            Means::Atomics => access.kind.marked,
        };
        let loss = |means: Means| {
            let verb = if custom.is_write { "wrote" } else { "read" };
            let how =
                if let Means::Lock(lock) = &means { format!("under `{}`", lock.name) } else { "atomically".into() };
            let evidence = format!("{when}, `{function}` {verb} `{}` only {how}", location.name);
            // With fewer protected lines than before, this is no new access but one that has lost its protection.
            let alike = location.accesses().filter(|it| it.function == culprit && it.kind.write == custom.is_write);
            let is_dropped = count_lines(alike.filter(|it| has(it, &means))) < custom.lines;
            Loss { means, culprit, is_dropped, evidence }
        };
        let all = custom.locks.iter().cloned().map(Means::Lock).chain(custom.is_atomic.then_some(Means::Atomics));
        all.filter(|means| !has(access, means)).map(loss).collect()
    }

    /// By any path to that field or variable.
    fn holds(&self, access: &Access, lock: &str) -> bool {
        self.held(access).iter().any(|held| last_name(&held.name) == last_name(lock))
    }

    fn held(&self, access: &Access) -> Locks {
        locks_among(self.scope, access.held.iter().filter_map(|tracked| Some((*tracked, tracked.hold()?))))
    }

    fn file(&self, loc: Loc) -> &str {
        self.scope.analysis.env.program.files.get(loc.file.index()).map_or("", String::as_str)
    }

    fn is_at(&self, loc: Loc, site: &Site) -> bool {
        loc.line == site.line && self.file(loc) == site.file
    }
}
