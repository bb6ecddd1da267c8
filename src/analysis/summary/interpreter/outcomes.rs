//! Turns a function's exits into the outcomes of its summary.

use super::state::State;
use super::{Found, Interpreter, balance};

use crate::analysis::domain::lock_doubt::LockDoubt;
use crate::analysis::domain::qualifiers::{Hold, Qualifier};
use crate::analysis::domain::term::{Kind, Origin, Term, hash_of};
use crate::analysis::domain::values::Values;
use crate::analysis::env::Env;
use crate::analysis::summary::{EventKind, Outcome, Summary};
use crate::ir::Type;
use rustc_hash::{FxHashMap, FxHashSet};

/// Exits stay apart up to this many; more are joined by their effect.
const MAX_OUTCOMES: usize = 8;
/// Exits are compared in pairs, so beyond this many the like ones are joined first.
const MAX_EXITS: usize = 128;
const MAX_PREDICATE_OUTCOMES: usize = 4;
const MAX_VALUE_DEPTH: u8 = 8;

impl Outcome {
    /// Covers both, with the changes of the first.
    pub fn join(mut self, other: &Outcome) -> Outcome {
        let is_error = |outcome: &Outcome| !outcome.returns.overlaps(&Values::valid_pointer());
        self.fresh = (self.fresh || is_error(&self)) && (other.fresh || is_error(other)) && (self.fresh || other.fresh);
        self.value = self.value.filter(|value| other.value.as_ref() == Some(value));
        self.returns = self.returns.union(&other.returns);
        self.guard.join(&other.guard);
        self.stores.retain(|store| other.stores.contains(store));
        self.escaped = self.escaped.union(other.escaped);
        self.progress = self.progress.union(other.progress);
        if self.changes.key() == other.changes.key() {
            self.changes.join(&other.changes);
            self.doubtful &= other.doubtful;
        }
        self
    }
}

impl Interpreter<'_> {
    pub(super) fn exit(&mut self, mut state: State, value: Option<Term>) {
        if let Some(result) = value.as_ref().filter(|_| self.tracks) {
            self.abandon(&mut state, result);
        }
        let returned = Term::new(Kind::Returned);
        let is_private = |value: &Term| matches!(value.root().kind(), Kind::Made(Origin::Private(_)));
        let nameable = value.clone().filter(|v| {
            (v.is_portable() || is_private(v) || matches!(v.kind(), Kind::Record(_))) && v.depth() <= MAX_VALUE_DEPTH
        });
        let outward = |term: &Term| match (&value, &nameable) {
            (Some(value), None) => term.replace(value, &returned),
            _ => term.clone(),
        };
        let mut changes = state.qualifiers.clone();
        changes.0.iter_mut().for_each(|tracked| tracked.subject = outward(&tracked.subject));
        let stores = state.stored.iter().filter(|(address, _)| matches!(address.root().kind(), Kind::Param(_)));
        let stores = stores.map(|(address, value)| (address.clone(), outward(value)));
        let names_lock = |value: &Term| changes.0.iter().any(|tracked| tracked.subject.mentions(value));
        let useful = |(_, value): &(Term, Term)| self.tracks && (value.is_portable() || names_lock(value));
        self.found.exits.push(Outcome {
            stores: stores.filter(useful).collect(),
            changes,
            returns: value.as_ref().map_or_else(Values::all, |value| state.facts.values(value)),
            fresh: value
                .as_ref()
                .is_some_and(|v| state.is_fresh(v.root()) && !matches!(v.root().kind(), Kind::Slot(_))),
            value: nameable,
            guard: state.facts.filtered(|term| !term.is_scoped()),
            escaped: state.escaped,
            progress: state.progress,
            doubtful: state.doubtful,
            skipped_release: state.skipped_release && state.qualifiers.held().next().is_some(),
            loc: self.loc,
            route: state.route,
        });
        let result = self.env.signature(self.function).0;
        let may_point = result.is_some_and(|ty| self.env.holds_pointer(ty) || !self.env.is_open());
        if let Some(value) = value.filter(|value| value.as_int().is_none() && may_point) {
            self.summary.flows.push((returned, value));
        }
    }

    pub(super) fn finish(mut self, blocks: Vec<Found>) -> Summary {
        let mut all = Found::default();
        for found in blocks {
            all.events.extend(found.events);
            all.exits.extend(found.exits);
            all.anomalies.extend(found.anomalies);
            all.pairings.extend(found.pairings);
            let telling = found.observations.into_iter().filter(|it| it.to.is_none() || !it.values.is_all());
            self.summary.observations.extend(telling);
            all.acquisitions.extend(found.acquisitions);
        }
        super::atomic_locks::forget_lock_words(&mut all.exits);
        self.summary.observations.sort_by_key(|it| (it.from, it.to));
        if all.exits.len() > MAX_EXITS {
            all.exits =
                join_by(all.exits, |exit, _| hash_of((exit.changes.key(), exit.doubtful, exit.returns.signs())));
        }
        self.summary.unclear_locks = balance::judge(self.env, self.function, &self.summary.unclear_locks, &mut all);
        self.summary.may_hold = std::mem::take(&mut all.may_hold);
        self.add_annotated_needs();
        // A function that also takes the lock needs it only on some paths.
        let takes = |lock: &Term| {
            all.acquisitions.iter().any(|(taken, _)| self.env.class(&taken.subject) == self.env.class(lock))
        };
        self.summary.needs.retain(|need| !takes(&need.subject));
        let mut summary = std::mem::take(&mut self.summary);
        summary.outcomes = self.outcomes(all.exits, &all.events.iter().map(|event| &event.kind).collect::<Vec<_>>());
        if summary.outcomes.len() > 2 * MAX_OUTCOMES {
            // Those that change least are the likeliest to be real. The last stands for the rest.
            summary.outcomes.sort_by_key(|outcome| (outcome.doubtful, outcome.changes.0.len()));
            let rest = summary.outcomes.split_off(2 * MAX_OUTCOMES);
            summary
                .outcomes
                .push(rest.iter().fold(Outcome { doubtful: true, ..summary.outcomes[0].clone() }, Outcome::join));
            summary.over_budget = true;
        }
        let mut renumbered = FxHashMap::default();
        let snapshots = std::mem::take(&mut summary.snapshots);
        for event in &mut all.events {
            event.snapshot = *renumbered.entry(event.snapshot).or_insert_with(|| {
                summary.snapshots.push(snapshots[event.snapshot as usize].clone());
                summary.snapshots.len() as u32 - 1
            });
        }
        (summary.events, summary.anomalies, summary.pairings) = (all.events, all.anomalies, all.pairings);
        for anomaly in &mut summary.anomalies {
            anomaly.doubts.insert_if(summary.over_budget, LockDoubt::OverBudget);
        }

        summary.flows.extend(self.flows.into_iter().map(|flow| (flow.merged, flow.value)));
        let mut seen = FxHashSet::default();
        summary
            .flows
            .retain(|(to, from)| from.as_int().is_none() && !from.is_test() && seen.insert((to.id(), from.id())));
        self.milestones.settle(self.body, self.flow, &mut summary);
        summary
    }

    fn add_annotated_needs(&mut self) {
        let conventions = &self.env.model.conventions;
        self.loc = self.env.program.function(self.function).loc;
        for macros in [&conventions.holds_macros, &conventions.releases_macros] {
            for lock in self.env.annotated_locks(self.function, macros) {
                let held = Qualifier::Held { hold: Hold::exclusive(Env::SOME_LOCK), depth: 1 };
                self.need(self.track(&lock, held, None));
            }
        }
    }

    fn outcomes(&self, mut exits: Vec<Outcome>, events: &[&EventKind]) -> Vec<Outcome> {
        let differ = exits.iter().any(|exit| exit.changes.key() != exits[0].changes.key());
        if differ {
            // Beside a plain zero, an unknown value that is not zero is one of the kernel's error codes.
            let has_zero = exits.iter().any(|exit| exit.returns.single() == Some(0));
            let is_int = self
                .env
                .signature(self.function)
                .0
                .is_some_and(|ty| matches!(self.env.program.ty(ty), Type::Int { signed: true, .. }));
            let codes = exits.iter_mut().filter(|exit| has_zero && is_int && exit.returns == Values::nonzero());
            codes.filter(|_| self.env.conventions().error_codes).for_each(|exit| exit.returns = Values::negative());
            return join_by(exits, |exit, count| {
                let detail =
                    (count <= MAX_OUTCOMES).then(|| (exit.returns.signs(), exit.guard.clone(), exit.stores.clone()));
                hash_of((exit.changes.key(), exit.doubtful, detail))
            });
        }
        exits.iter_mut().for_each(|exit| exit.guard = exit.guard.filtered(Term::is_of_params));
        let result = self.env.signature(self.function).0.map(|ty| self.env.program.ty(ty));
        let is_predicate = matches!(result, Some(Type::Bool | Type::Int { .. }))
            && exits.len() <= MAX_PREDICATE_OUTCOMES
            && exits.iter().all(|exit| !exit.guard.is_empty() && exit.value.is_some())
            && events.iter().all(|event| matches!(event, EventKind::Access(access) if !access.write));
        if is_predicate { exits } else { join_by(exits, |_, _| 0) }
    }
}

fn join_by(exits: Vec<Outcome>, key: impl Fn(&Outcome, usize) -> u64) -> Vec<Outcome> {
    let count = exits.len();
    let mut joined: Vec<(u64, Outcome)> = Vec::new();
    for exit in exits {
        let key = key(&exit, count);
        match joined.iter_mut().find(|(known, _)| *known == key) {
            Some((_, outcome)) => *outcome = outcome.clone().join(&exit),
            None => joined.push((key, exit)),
        }
    }
    joined.into_iter().map(|(_, outcome)| outcome).collect()
}
