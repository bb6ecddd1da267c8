//! Judges whether a function's exits agree about each lock.
//!
//! Exits may differ if a caller can tell them apart: then the function is a wrapper, and its callers are
//! judged. Otherwise it is at odds with itself. The odd exits are then mended, so that one cause gives
//! one finding and not another in every caller.

use super::Found;
use crate::analysis::domain::facts::Facts;
use crate::analysis::domain::lock_doubt::{LockDoubt, LockDoubts};
use crate::analysis::domain::qualifiers::{Likeness, Qualifier, Tracked};
use crate::analysis::domain::term::{Kind, Origin, Point, Term, hash_of};
use crate::analysis::domain::values::Values;
use crate::analysis::env::Env;
use crate::analysis::summary::{Anomaly, AnomalyKind, Outcome, Pairing};
use crate::ir::{FuncId, Type};

struct Judge<'a> {
    env: &'a Env<'a>,
    function: FuncId,
    returns_pointer: bool,
    /// A model or an annotation says that it changes locks, so it is taken at its word.
    declared: bool,
    found: &'a mut Found,
}

/// Takes the locks whose state is not understood in callees, and gives those of this function.
pub fn judge(env: &Env, function: FuncId, unclear_locks: &[u64], found: &mut Found) -> Vec<u64> {
    let conventions = &env.model.conventions;
    let annotations = &env.program.function(function).annotations;
    let annotated = |macros| Env::macro_arguments(annotations, macros).next().is_some();
    let declared = env.model_of(function).is_some()
        || annotated(&conventions.acquires_macros)
        || annotated(&conventions.releases_macros);
    let returns_pointer = env.signature(function).0.is_some_and(|ty| env.is_pointer(ty));
    let mut judge = Judge { env, function, returns_pointer, declared, found };
    judge.lose_objects();
    let mut samples: Vec<Tracked> = Vec::new();
    for tracked in judge
        .found
        .exits
        .iter()
        .flat_map(|exit| &exit.changes.0)
        .filter(|tracked| tracked.kind().is_some_and(|kind| kind != Env::THREAD))
    {
        if !samples.iter().any(|known| item(env, known) == item(env, tracked)) {
            samples.push(tracked.clone());
        }
    }
    for sample in &samples {
        if sample.is_release() { judge.releases(sample) } else { judge.acquisitions(sample) }
    }
    // A lock whose name was lost in a loop cannot be followed into the caller.
    for exit in &mut judge.found.exits {
        exit.changes.0.iter_mut().for_each(|tracked| tracked.unsure |= tracked.subject.has_unknown());
    }
    let mut unclear = Vec::new();
    for index in 0..found.anomalies.len() {
        let anomaly = &found.anomalies[index];
        if ![AnomalyKind::Lost, AnomalyKind::Abandoned].contains(&anomaly.kind) {
            let id = anomaly.tracked.lock_id(env);
            let mut doubts = anomaly.doubts | doubts_about_names(env, found, anomaly);
            doubts.insert_if(unclear_locks.contains(&id), LockDoubt::CalleeUnclear);
            // What goes wrong after a rare failure leaves the usual paths clear.
            unclear.extend((doubts != LockDoubts::NONE && !doubts.contains(LockDoubt::UnlikelyPath)).then_some(id));
            found.anomalies[index].doubts = doubts;
        }
    }
    for tracked in found
        .exits
        .iter_mut()
        .flat_map(|exit| &mut exit.changes.0)
        .filter(|tracked| tracked.kind() != Some(Env::THREAD))
    {
        let id = tracked.lock_id(env);
        tracked.unsure |= conventions.lock_classes && (unclear_locks.contains(&id) || unclear.contains(&id));
        unclear.extend(unclear_locks.contains(&id).then_some(id));
    }
    unclear.sort_unstable();
    unclear.dedup();
    unclear
}

/// Why an anomaly may come of a lock that goes by two names.
fn doubts_about_names(env: &Env, found: &Found, anomaly: &Anomaly) -> LockDoubts {
    let (lock, id) = (&anomaly.tracked, anomaly.tracked.lock_id(env));
    let is_sibling = |taken: &Tracked| taken.lock_id(env) == id && taken.subject.spelling() != lock.subject.spelling();
    let has_sibling = found.acquisitions.iter().any(|(taken, _)| is_sibling(taken));
    let is_guessed = |it: &&Pairing| {
        it.likeness == Likeness::Class && it.acquire.lock_id(env) == id && !it.acquire.subject.has_unknown()
    };
    let mut guesses = found.pairings.iter().filter(is_guessed);
    let mut doubts = LockDoubts::NONE;
    if !env.conventions().lock_classes {
        doubts.insert_if(has_sibling && guesses.next().is_some(), LockDoubt::SeveralOfClass);
        return doubts;
    }
    let is_mixed = has_sibling || guesses.any(|pairing| env.class(&pairing.release.subject).is_none());
    let mut changes = found.exits.iter().flat_map(|exit| &exit.changes.0);
    let releases_another = changes.any(|other| other.is_release() && other.kind() == lock.kind());
    doubts.insert_if(is_mixed, LockDoubt::SeveralOfClass);
    doubts.insert_if(anomaly.kind == AnomalyKind::Leak && releases_another, LockDoubt::ReleasedOtherwise);
    doubts.insert_if(lock.is_release() && lock.subject.source().is_some(), LockDoubt::LockPointer);
    doubts.insert_if(env.class(&lock.subject).is_none(), LockDoubt::NamelessLock);
    doubts
}

fn item(env: &Env, tracked: &Tracked) -> u64 {
    hash_of((tracked.lock_id(env), tracked.is_release(), tracked.kind().is_some()))
}

impl Judge<'_> {
    fn count(&self, exit: &Outcome, sample: &Tracked) -> u8 {
        let same = exit.changes.0.iter().filter(|tracked| item(self.env, tracked) == item(self.env, sample));
        same.fold(0, |sum, tracked| {
            sum.saturating_add(if let Qualifier::Held { depth, .. } = tracked.qualifier { depth } else { 1 })
        })
    }

    fn entry<'e>(&self, exit: &'e Outcome, sample: &Tracked) -> Option<&'e Tracked> {
        exit.changes.0.iter().rfind(|tracked| item(self.env, tracked) == item(self.env, sample))
    }

    /// The indices of the exits that have more of `sample` than the least, and of the others.
    fn sides(&self, sample: &Tracked) -> (Vec<usize>, Vec<usize>) {
        let exits = &self.found.exits;
        let counts = |doubtful: bool| {
            exits.iter().filter(move |exit| doubtful || !exit.doubtful).map(|exit| self.count(exit, sample))
        };
        let least = counts(false).min().or(counts(true).min()).unwrap_or(0);
        let (with, without): (Vec<usize>, _) =
            (0..exits.len()).partition(|&index| self.count(&exits[index], sample) > least);
        (with, without.into_iter().filter(|&index| !exits[index].doubtful).collect())
    }

    fn acquisitions(&mut self, sample: &Tracked) {
        let (holding, free) = self.sides(sample);
        if holding.is_empty() || free.is_empty() {
            return;
        }
        if self.returns_pointer && free.iter().all(|&i| !self.found.exits[i].returns.overlaps(&Values::valid_pointer()))
        {
            // Every exit without the lock is a failure, so an unchecked pointer is meant as a success.
            for &index in &holding {
                let valid = self.found.exits[index].returns.intersect(&Values::valid_pointer());
                self.found.exits[index].returns =
                    if valid.is_empty() { self.found.exits[index].returns.clone() } else { valid };
            }
        }
        let id = sample.lock_id(self.env);
        let release = self
            .found
            .pairings
            .iter()
            .rfind(|pairing| pairing.acquire.lock_id(self.env) == id)
            .map(|p| p.release.clone());
        let exits = &self.found.exits;
        let excused = |index: &usize| {
            free.iter().all(|&other| self.tells_apart(&exits[*index], &exits[other], release.is_some()))
        };
        let odd: Vec<usize> = holding.iter().copied().filter(|index| !excused(index)).collect();
        if odd.is_empty() {
            if release.is_some() && self.is_lone_exit(&holding, &free) {
                self.report(AnomalyKind::Leak, sample, &holding, release, LockDoubt::LoneExit.into());
                self.assume_everywhere(sample, &holding);
            }
            return;
        }
        // Locking a whole array or list: the release is in a loop of its own, and never meets the same name.
        let in_bulk = |tracked: &Tracked| {
            let exact = |p: &&Pairing| p.acquire.trail.loc == tracked.trail.loc && !p.acquire.subject.has_unknown();
            tracked.subject.has_unknown() && !self.found.pairings.iter().any(|pairing| exact(&pairing))
        };
        let bulk = odd.iter().filter_map(|&index| self.entry(&exits[index], sample)).any(in_bulk);
        // Where most exits hold the lock on purpose, the others may be failures that look like successes.
        let is_wrapper = release.is_none() || (odd.len() == holding.len() && self.declared);
        // A function that reports success with the lock held, as a pointer or as `true`, is meant to.
        let is_bool = self.env.signature(self.function).0.is_some_and(|ty| *self.env.program.ty(ty) == Type::Bool);
        let succeeds = |index: &usize| self.returns_pointer && exits[*index].returns.overlaps(&Values::valid_pointer());
        let hands_over = |index: &usize| {
            succeeds(index) && !free.iter().any(|later| succeeds(later) && exits[*later].loc > exits[*index].loc)
        };
        let gives_handle = holding.iter().any(hands_over);
        let may_be_meant = gives_handle
            || (is_bool && holding.len() > 1)
            || holding.iter().any(|index| !odd.contains(index) && exits[*index].returns.contains(0));
        let may_hold = is_wrapper || (gives_handle && odd.iter().all(succeeds));
        let taken = holding.iter().filter_map(|index| self.entry(&exits[*index], sample)).filter(|it| !it.unsure);
        let taken: Vec<Point> = taken.filter(|_| may_hold && !bulk).map(|tracked| tracked.trail.point).collect();
        self.found.may_hold.extend(taken);
        let mut doubts = LockDoubts::NONE;
        doubts.insert_if(release.is_none(), LockDoubt::NeverBalanced);
        doubts.insert_if(bulk, LockDoubt::Bulk);
        doubts.insert_if(may_be_meant, LockDoubt::ResultMayTell);
        self.report(AnomalyKind::Leak, sample, &odd, release, doubts);
        if may_hold { self.assume_everywhere(sample, &holding) } else { self.remove(sample, &odd) }
    }

    /// Whether one early return keeps the lock, while the function's end and exits with other results release it.
    /// Its result then differs by chance, as one code among several does.
    fn is_lone_exit(&self, holding: &[usize], free: &[usize]) -> bool {
        let exits = &self.found.exits;
        let early = &exits[holding[0]];
        let Some(last) = free.iter().map(|index| &exits[*index]).max_by_key(|exit| exit.loc) else { return false };
        let has_third_result = free.iter().any(|index| !exits[*index].returns.overlaps(&last.returns));
        !self.returns_pointer
            && holding.iter().all(|index| exits[*index].loc == early.loc && !exits[*index].doubtful)
            && early.loc < last.loc
            && !last.returns.within(&Values::negative())
            && has_third_result
            && free.iter().all(|index| !exits[*index].returns.overlaps(&early.returns))
    }

    /// Whether a caller can know that the function left by `odd` and not by `even`, and is meant to.
    fn tells_apart(&self, odd: &Outcome, even: &Outcome, pairs_itself: bool) -> bool {
        let errors = Values::valid_pointer().complement().intersect(&Values::negative());
        let fails = |exit: &Outcome| match self.returns_pointer {
            true => !exit.returns.overlaps(&Values::valid_pointer()),
            false => exit.returns.overlaps(&errors) && !exit.returns.contains(0),
        };
        if fails(odd) && !fails(even) && pairs_itself {
            return false;
        }
        let by_store = odd.stores.iter().any(|(address, value)| {
            let differs = |(other, its): &(_, _)| other == address && its != value;
            value.as_int().is_some()
                && matches!(address.kind(), Kind::Param(_))
                && (even.stores.iter().any(differs) || even.stores.is_empty())
        });
        let is_switch = |term: &Term| {
            let is_number = |index: &u32| {
                self.env.signature(self.function).1.get(*index as usize).is_some_and(|ty| !self.env.is_pointer(*ty))
            };
            term.is_of_params() && term.any(&mut |part| matches!(part.kind(), Kind::Param(index) if is_number(index)))
        };
        // `if (!keep) unlock()` is a choice of the caller's; `if (length > limit) return` is an oversight.
        let by_guard = odd.guard.contradictions(&even.guard).any(|fact| {
            !pairs_itself
                || (is_switch(&fact.term) && (fact.values.single() == Some(0) || fact.values == Values::nonzero()))
        });
        !odd.returns.overlaps(&even.returns) || by_store || by_guard
    }

    fn releases(&mut self, sample: &Tracked) {
        let id = sample.lock_id(self.env);
        let exits = &self.found.exits;
        let releasing: Vec<usize> = (0..exits.len()).filter(|&index| self.count(&exits[index], sample) > 0).collect();
        // If the function takes the lock itself for the same arguments, its caller cannot be holding it.
        let own_acquisition = |index: &usize| {
            let compatible = |guard: &Facts| guard.contradictions(&exits[*index].guard).next().is_none();
            let release = self.entry(&exits[*index], sample)?;
            let same =
                |taken: &Tracked| taken.lock_id(self.env) == id && !taken.subject.is_distinct_from(&release.subject);
            self.found
                .acquisitions
                .iter()
                .find(|(taken, guard)| same(taken) && compatible(guard))
                .map(|(taken, _)| taken.clone())
        };
        let odd: Vec<usize> = releasing.iter().copied().filter(|index| own_acquisition(index).is_some()).collect();
        if let Some(taken) = odd.first().and_then(own_acquisition) {
            // With the same result on every path, the acquisition is of another object or a nested one.
            let always = releasing.len() == exits.len();
            let unnamed = odd
                .iter()
                .any(|&index| self.entry(&exits[index], sample).is_some_and(|release| release.subject.has_unknown()));
            let other_object = taken.subject.has_unknown()
                || self
                    .found
                    .pairings
                    .iter()
                    .any(|p| p.acquire.lock_id(self.env) == id && p.acquire.subject.has_unknown());
            let mut doubts = LockDoubts::NONE;
            doubts.insert_if(always, LockDoubt::NeverBalanced);
            doubts.insert_if(unnamed || other_object, LockDoubt::Bulk);
            self.report(AnomalyKind::NeverTaken, sample, &odd, Some(taken), doubts);
            return self.remove(sample, if always { &[] } else { &odd });
        }
        let (releasing, keeping) = self.sides(sample);
        let apart = |index: &usize| keeping.iter().all(|&other| self.tells_apart(&exits[*index], &exits[other], false));
        if !releasing.iter().all(apart) {
            self.report(AnomalyKind::NeverTaken, sample, &releasing[..1], None, LockDoubt::NeverBalanced.into());
            self.assume_everywhere(sample, &releasing);
        }
    }

    fn report(
        &mut self,
        kind: AnomalyKind,
        sample: &Tracked,
        exits: &[usize],
        other: Option<Tracked>,
        doubts: LockDoubts,
    ) {
        let Some(lock_kind) = sample.kind().map(|kind| self.env.kind(kind)).filter(|kind| kind.owned || kind.paired)
        else {
            return;
        };
        // A semaphore that the function does not pair itself is a signal.
        if !lock_kind.owned && other.is_none() {
            return;
        }
        for &index in exits {
            let exit = &self.found.exits[index];
            let Some(tracked) = self.entry(exit, sample).cloned() else { continue };
            let mut doubts = doubts;
            doubts.insert_if(kind == AnomalyKind::Leak && exit.skipped_release, LockDoubt::SkippedRelease);
            doubts.insert_if(self.declared, LockDoubt::Declared);
            doubts.insert_if(exit.doubtful, LockDoubt::UnlikelyPath);
            doubts.insert_if(other.iter().chain([&tracked]).any(|it| it.unsure), LockDoubt::GuessedHold);
            let loc = if kind == AnomalyKind::Leak { exit.loc } else { tracked.trail.loc };
            let fails = exit.returns.overlaps(&Values::negative()) && !exit.returns.contains(0);
            let (route, guard) = (exit.route.clone(), exit.guard.filtered(Term::is_of_params));
            let anomaly = Anomaly { kind, tracked, other: other.clone(), loc, route, guard, fails, doubts };
            self.found.anomalies.push(anomaly);
        }
    }

    fn remove(&mut self, sample: &Tracked, exits: &[usize]) {
        let env = self.env;
        for &index in exits {
            self.found.exits[index].changes.0.retain(|tracked| item(env, tracked) != item(env, sample));
        }
    }

    /// The function changes the lock under a condition that callers cannot see. Its partner most likely
    /// tests the same one, so both are taken to happen always.
    fn assume_everywhere(&mut self, sample: &Tracked, having: &[usize]) {
        let Some(entry) = self.entry(&self.found.exits[having[0]], sample).cloned() else { return };
        let exits = &self.found.exits;
        let alike = |index: &usize| having.iter().any(|&other| exits[other].returns.overlaps(&exits[*index].returns));
        let chosen: Vec<usize> = (0..exits.len()).filter(alike).collect();
        // Where every exit with the lock gives a good pointer, one that gives an error is without it.
        let valid = Values::valid_pointer();
        if self.returns_pointer && having.iter().all(|index| exits[*index].returns.within(&valid)) {
            for &index in &chosen {
                let exit = &mut self.found.exits[index];
                let failing = Outcome { returns: exit.returns.intersect(&valid.complement()), ..exit.clone() };
                exit.returns = exit.returns.intersect(&valid);
                self.found.exits.extend((!failing.returns.is_empty()).then_some(failing));
            }
        }
        self.remove(sample, &chosen);
        chosen
            .into_iter()
            .for_each(|index| self.found.exits[index].changes.0.push(Tracked { unsure: true, ..entry.clone() }));
    }

    /// Objects that nobody can name after the return leave the summary, and must be in a final state.
    fn lose_objects(&mut self) {
        for exit in &mut self.found.exits {
            let is_lost = |t: &mut Tracked| t.kind().is_none() && (t.subject.is_scoped() || t.subject.has_unknown());
            for tracked in exit.changes.0.extract_if(.., is_lost) {
                let Qualifier::User(qualifier) = tracked.qualifier else { continue };
                let must_leave = &self.env.model.protocols[qualifier.protocol as usize].must_leave;
                let made_here = matches!(
                    tracked.subject.kind(),
                    Kind::Made(Origin::Result(_) | Origin::Heap(_)) | Kind::Slot(_) | Kind::Unknown
                );
                if made_here && must_leave.iter().any(|name| name == self.env.qualifier_name(qualifier)) {
                    let mut doubts = LockDoubts::NONE;
                    doubts.insert_if(exit.doubtful, LockDoubt::UnlikelyPath);
                    doubts.insert_if(tracked.unsure, LockDoubt::WeakUpdate);
                    let route = exit.route.clone();
                    self.found.anomalies.push(Anomaly {
                        kind: AnomalyKind::Lost,
                        tracked,
                        other: None,
                        loc: exit.loc,
                        route,
                        guard: Facts::default(),
                        fails: false,
                        doubts,
                    });
                }
            }
        }
    }
}
