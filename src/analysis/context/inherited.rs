//! The locks that an entry starts with: its framework's, and those that an earlier callback has returned with.

use crate::analysis::context::entries::{Entry, Source};
use crate::analysis::domain::qualifiers::{Hold, Qualifier, Qualifiers, Tracked, Trail};
use crate::analysis::domain::term::{Kind, Term};
use crate::analysis::env::Env;
use crate::analysis::summary::Summary;
use crate::ir::FuncId;
use crate::model::Root;
use std::sync::Arc;

pub(super) fn locks(env: &Env, summaries: &[Summary], entries: &[Entry], entry: &Entry, args: &[Term]) -> Qualifiers {
    let function = entry.function;
    let argument = |root: &Root| {
        let Root::Argument(index) = *root else { return None };
        Some((args.get(index)?.clone(), env.signature(function).1.get(index).copied()))
    };
    let mut held = Qualifiers::default();
    for lock in entry.model.iter().flat_map(|model| &model.holds) {
        let kind = if lock.conditional { Env::CONDITIONAL } else { env.kind_id(&lock.kind) };
        let hold = Hold { shared: lock.shared, subclass: (!lock.nests).then_some(0), ..Hold::exclusive(kind) };
        held.0.push(on_entry(env, function, env.resolve_lock(lock, argument), hold));
    }
    let Some(earlier) = predecessor(env, entries, entry) else { return held };
    let outcomes = &summaries[earlier.index()].outcomes;
    for (tracked, hold) in outcomes.iter().flat_map(|outcome| outcome.changes.held()) {
        let is_sure = !tracked.unsure && outcomes.iter().all(|outcome| outcome.changes.0.contains(tracked));
        let shares_object = env.signature(earlier).1.first() == env.signature(function).1.first();
        let Some(subject) = renamed(env, &tracked.subject, args.first().filter(|_| shares_object)) else { continue };
        if (is_sure || env.kind(hold.kind).excludes) && held.0.iter().all(|known| known.subject != subject) {
            let kind = if is_sure { hold.kind } else { Env::CONDITIONAL };
            held.0.push(on_entry(env, function, subject, Hold { kind, tried: false, ..hold }));
        }
    }
    held
}

/// The callback that an entry `follows`: that of its own table, or else the module's only one.
fn predecessor(env: &Env, entries: &[Entry], entry: &Entry) -> Option<FuncId> {
    let (Source::Slot(own), Some(slot)) = (entry.source, &entry.model?.follows) else { return None };
    let is_before = |other: &&Entry| match other.source {
        Source::Slot(field) if field != own && env.slot_name(field) == *slot => {
            field.record != own.record || other.object == entry.object
        }
        _ => false,
    };
    let mut functions = entries.iter().filter(is_before).map(|other| other.function);
    let first = functions.next()?;
    functions.all(|other| other == first).then_some(first)
}

/// A lock of another callback, named from the first argument that the two share, or else by its class.
fn renamed(env: &Env, lock: &Term, shared: Option<&Term>) -> Option<Term> {
    let is_of_first = lock.is_portable() && !lock.any(&mut |part| matches!(part.kind(), Kind::Param(1..)));
    match (shared, lock.kind()) {
        _ if lock.is_closed() => Some(lock.clone()),
        (Some(first), _) if is_of_first => Some(lock.bind(std::slice::from_ref(first))),
        (_, Kind::Field(_, field)) => Some(Term::named(&env.slot_name(*field))),
        _ => None,
    }
}

fn on_entry(env: &Env, function: FuncId, subject: Term, hold: Hold) -> Tracked {
    let loc = env.program.function(function).loc;
    let trail = Trail { function, loc, subject: subject.clone(), inner: None, on_entry: true, point: 0 };
    Tracked { subject, qualifier: Qualifier::Held { hold, depth: 1 }, unsure: false, trail: Arc::new(trail) }
}
