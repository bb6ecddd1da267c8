//! `dump effects`: what each function does, in terms of its parameters.

use super::list;
use crate::analysis::domain::qualifiers::{Qualifier, Tracked};
use crate::analysis::domain::term::{Kind, Term};
use crate::analysis::env::Env;
use crate::analysis::summary::{EventKind, Outcome};
use crate::ir::FuncId;
use crate::scope::Scope;
use std::collections::{BTreeMap, BTreeSet};

/// A callee's effects are shown for this many of its calls.
const MAX_INSTANCES: usize = 8;

pub fn effects(scope: &Scope, function: FuncId) -> Vec<String> {
    let (summary, namer) = (scope.analysis.summary(function), scope.analysis.namer(function));
    let mut by_verb: BTreeMap<&str, BTreeSet<String>> = BTreeMap::new();
    let mut pending = vec![(function, None::<Vec<Term>>)];
    let mut seen = BTreeMap::from([(function, MAX_INSTANCES)]);
    while let Some((inner, args)) = pending.pop() {
        for event in &scope.analysis.summary(inner).events {
            let kind = event.kind.map_terms(|term| {
                args.as_ref().map_or_else(
                    || term.clone(),
                    |args| if term.is_scoped() { Term::unknown() } else { term.bind(args) },
                )
            });
            let via = || event.via.map_or_else(String::new, |via| scope.tracer.name(via).to_owned());
            let (verb, object) = match &kind {
                // A caller cannot see what happens to the function's own locals.
                EventKind::Access(access) if matches!(access.address.root().kind(), Kind::Slot(_) | Kind::Unknown) => {
                    continue;
                }
                EventKind::Access(access) => {
                    (if access.write { "writes" } else { "reads" }, namer.target(&access.address))
                }
                EventKind::Acquire { lock, .. } => ("takes", namer.object(lock)),
                EventKind::Sleep { .. } => ("may sleep in", via()),
                EventKind::Unknown { .. } => ("calls unknown", via()),
                EventKind::Fork { function, .. } => ("starts", namer.object(function)),
                EventKind::Call { callee, args, .. } => {
                    if let Kind::Function(callee) = callee.kind() {
                        let instances = seen.entry(*callee).or_default();
                        *instances += 1;
                        pending.extend((*instances <= MAX_INSTANCES).then(|| (*callee, Some(args.clone()))));
                    }
                    ("calls", namer.object(callee))
                }
                _ => continue,
            };
            by_verb.entry(verb).or_default().insert(object);
        }
    }
    let mut lines: Vec<String> = by_verb.into_iter().filter_map(|(verb, objects)| list(verb, objects)).collect();
    lines.extend(list("needs", summary.needs.iter().map(|need| namer.object(&need.subject)).collect()));
    let change = |tracked: &Tracked| match tracked.qualifier {
        Qualifier::Held { .. } => format!("{} held", namer.object(&tracked.subject)),
        Qualifier::Released(_) => format!("{} released", namer.object(&tracked.subject)),
        Qualifier::User(qualifier) => {
            format!("{} {}", namer.object(&tracked.subject), scope.analysis.env.qualifier_name(qualifier))
        }
    };
    let ending = |outcome: &Outcome| {
        list(
            &format!("returns {} with", outcome.returns),
            outcome.changes.0.iter().filter(|tracked| tracked.kind() != Some(Env::THREAD)).map(change).collect(),
        )
    };
    lines.extend(summary.outcomes.iter().filter_map(ending).collect::<BTreeSet<_>>());
    lines
}
