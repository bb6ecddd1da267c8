//! Records events and changes of qualifiers as the paths meet them.

use super::Interpreter;
use super::state::State;
use crate::analysis::domain::facts::Facts;
use crate::analysis::domain::lock_doubt::{LockDoubt, LockDoubts};
use crate::analysis::domain::qualifiers::{Change, Likeness, Qualifier, Tracked, Trail};
use crate::analysis::domain::term::{Kind, Origin, Term, hash_of};
use crate::analysis::domain::values::Values;
use crate::analysis::env::Env;
use crate::analysis::summary::{Access, Anomaly, AnomalyKind, Event, EventKind, Pairing, Params, Snapshot, Stages};
use std::sync::Arc;

const MAX_TRACKED: usize = 24;

impl Interpreter<'_> {
    pub(super) fn emit(&mut self, state: &State, kind: EventKind) {
        let snapshot = self.snapshot(state);
        let known = known_at(state, &kind);
        let events = &mut self.found.events;
        let place = *self.found.seen.entry(hash_of((self.point, self.loc, snapshot, &kind))).or_insert(events.len());
        match events.get_mut(place) {
            Some(event) => event.known.join(&known),
            None => events.push(Event {
                kind,
                point: self.point,
                loc: self.loc,
                snapshot,
                via: self.via,
                stages: Stages::default(),
                published: Params::default(),
                known,
            }),
        }
    }

    pub(super) fn access(&mut self, state: &State, access: Access) {
        if self.env.learns {
            return;
        }
        let root = access.address.root().kind();
        let no_object =
            matches!(root, Kind::Int(_) | Kind::Text(_) | Kind::Function(_) | Kind::Made(Origin::Private(_)));
        let marked = state.qualifiers.held().any(|(_, hold)| self.env.kind(hold.kind).marks_accesses);
        self.summary.uses.note_address(&access.address);
        if !(no_object || marked || self.is_private(state, &access.address) || self.env.is_exempt(&access.address)) {
            self.emit(state, EventKind::Access(access));
        }
    }

    fn snapshot(&mut self, state: &State) -> u32 {
        // That a pointer is not null decides little, and would split contexts for nothing.
        let decides = |term: &Term, values: &Values| {
            let is_pointer = |index: &u32| self.env.is_pointer(self.body.locals[*index as usize].ty);
            term.is_of_params()
                && !(matches!(term.kind(), Kind::Param(index) if is_pointer(index))
                    && *values == Values::valid_pointer())
        };
        let mut key = hash_of((state.escaped, state.progress, state.doubtful));
        key = state
            .qualifiers
            .0
            .iter()
            .fold(key, |key, t| hash_of((key, &t.subject, t.qualifier, t.unsure, t.trail.loc)));
        key = state.fresh.iter().fold(key, |key, fresh| hash_of((key, &fresh.object)));
        let guard = state.facts.iter().filter(|fact| decides(&fact.term, &fact.values));
        key = guard.fold(key, |key, fact| hash_of((key, &fact.term, &fact.values)));
        if let Some(id) = self.snapshot_ids.get(&key) {
            return *id;
        }
        let mut guard = state.facts.filtered(Term::is_of_params);
        guard.retain(|fact| decides(&fact.term, &fact.values));
        let id = self.summary.snapshots.len() as u32;
        self.snapshot_ids.insert(key, id);
        self.summary.snapshots.push(Snapshot {
            changes: state.qualifiers.clone(),
            guard,
            fresh: state.fresh.iter().map(|fresh| fresh.object.clone()).collect(),
            escaped: state.escaped,
            progress: state.progress,
            doubtful: state.doubtful,
        });
        id
    }

    /// An entry made at the current instruction. `inner` is where a callee makes it.
    pub(super) fn track(&self, subject: &Term, qualifier: Qualifier, inner: Option<&Tracked>) -> Tracked {
        let subject = self.env.whole(subject).clone();
        let trail = Trail {
            function: self.function,
            loc: self.loc,
            subject: subject.clone(),
            inner: inner.map(|tracked| tracked.trail.clone()),
            on_entry: false,
            point: self.point,
        };
        Tracked { subject, qualifier, unsure: inner.is_some_and(|tracked| tracked.unsure), trail: Arc::new(trail) }
    }

    /// Applies a change, and keeps what the balance of the function is later judged by.
    pub(super) fn change(&mut self, state: &mut State, mut change: Tracked) {
        change.unsure |= state.guessed_release
            && change.is_release()
            && change.kind() != Some(Env::THREAD)
            && !state.qualifiers.held().any(|(held, _)| held.subject.spelling() == change.subject.spelling());
        let env = self.env;
        // Unbalanced callees would otherwise pile up their entries, level by level.
        if state.qualifiers.0.len() >= MAX_TRACKED {
            let spare = state.qualifiers.0.iter().position(|tracked| tracked.unsure || tracked.subject.is_scoped());
            state.qualifiers.0.remove(spare.unwrap_or(0));
            (state.doubtful, self.summary.over_budget) = (true, true);
        }
        let is_same = |other: &Tracked| other.subject.spelling() == change.subject.spelling();
        let earlier_release = state.released.iter().position(is_same).map(|index| state.released.remove(index));
        match (state.qualifiers.apply(env, change.clone()), change.qualifier) {
            (Change::First, Qualifier::Held { .. }) => {
                self.found.acquisitions.push((change.clone(), state.facts.filtered(Term::is_of_params)));
                Self::believe_valid(state, &change.subject);
            }
            // Dropping a lock and taking it again shows that the caller holds it, unless an argument decides.
            (Change::Undid(released, _), Qualifier::Held { hold, .. })
                if env.kind(hold.kind).owned
                    && released.subject.is_portable()
                    && state.facts.filtered(Term::is_of_params).iter().all(|fact| !fact.values.contains(0)) =>
            {
                self.need(Tracked { qualifier: change.qualifier, ..released });
            }
            (Change::Undid(acquire, likeness), Qualifier::Released(_)) => {
                if likeness > Likeness::Class && !state.qualifiers.0.iter().any(is_same) {
                    state.released.push(change.clone());
                }
                self.found.pairings.push(Pairing { acquire, release: change, likeness });
            }
            (Change::First, Qualifier::Released(kind)) => match earlier_release {
                Some(earlier) if !env.kind(kind).recursive && env.kind(kind).owned => {
                    state.qualifiers.0.pop();
                    self.released_twice(state, change, earlier);
                }
                _ => {}
            },
            (Change::Repeated(earlier), Qualifier::Released(kind))
                if !env.kind(kind).recursive && env.kind(kind).owned =>
            {
                self.released_twice(state, change, earlier);
            }
            _ => {}
        }
    }

    fn released_twice(&mut self, state: &State, tracked: Tracked, earlier: Tracked) {
        let mut doubts = LockDoubts::NONE;
        doubts.insert_if(state.doubtful, LockDoubt::UnlikelyPath);
        doubts.insert_if(tracked.unsure || earlier.unsure, LockDoubt::GuessedHold);
        doubts.insert_if(tracked.subject.has_unknown(), LockDoubt::Bulk);
        doubts.insert_if(earlier.trail.loc == tracked.trail.loc, LockDoubt::SamePlace);
        let (loc, route) = (self.loc, state.route.clone());
        self.found.anomalies.push(Anomaly {
            kind: AnomalyKind::ReleasedTwice,
            tracked,
            other: Some(earlier),
            loc,
            route,
            guard: state.facts.filtered(Term::is_of_params),
            fails: false,
            doubts,
        });
    }

    pub(super) fn need(&mut self, lock: Tracked) {
        if !self.summary.needs.iter().any(|known| known.subject == lock.subject) {
            let trail = Arc::new(Trail { on_entry: true, inner: None, ..Trail::clone(&lock.trail) });
            self.summary.needs.push(Tracked { trail, ..lock });
        }
    }
}

/// The facts that can agree or disagree with those of another function on a chain of calls.
fn known_at(state: &State, kind: &EventKind) -> Facts {
    let args = match kind {
        EventKind::Call { args, .. } => args.as_slice(),
        EventKind::Acquire { .. } | EventKind::Sleep { .. } | EventKind::Wait { .. } | EventKind::Register { .. } => {
            &[]
        }
        EventKind::Store { value, .. } if matches!(value.kind(), Kind::Function(_)) => &[],
        EventKind::Require { subject, .. } => return state.facts.filtered(|term| term == subject),
        _ => return Facts::default(),
    };
    let is_passed = |term: &Term| args.iter().any(|arg| arg.root() == term.anchor() || arg == term);
    let mut known = state.facts.filtered(|term| term.is_portable() || is_passed(term));
    for (address, value) in state.stored.iter().filter(|(address, _)| is_passed(address)) {
        if let Some(value) = value.as_int() {
            known.assume(&address.clone().load(), &Values::one(value), 0);
        }
    }
    known
}
