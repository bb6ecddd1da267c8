//! `dump shapes`: what pointers may point to.

use super::list;
use crate::analysis::alias::regions::{Object, Region, Targets};
use crate::analysis::context::ContextId;
use crate::analysis::domain::term::{Kind, Term};
use crate::analysis::summary::{EventKind, Outcome};
use crate::ir::FuncId;
use crate::scope::Scope;
use std::collections::{BTreeMap, BTreeSet};

fn contexts_of<'s>(scope: &'s Scope, function: FuncId) -> impl Iterator<Item = ContextId> + 's {
    scope.analysis.contexts.ids().filter(move |id| scope.analysis.contexts.get(*id).function == function)
}

fn targets_text(scope: &Scope, targets: &Targets) -> String {
    let name =
        |region: Region| scope.analysis.region_name(region, if region.offset == 0 { i64::from(i32::MAX) } else { 1 });
    format!("{{{}}}", Vec::from_iter(targets.iter().map(name).collect::<BTreeSet<_>>()).join(", "))
}

/// A function's scheme: the parts of each parameter that it uses, its result, and the instances of these.
pub fn shapes(scope: &Scope, function: FuncId) -> Vec<String> {
    let analysis = scope.analysis;
    let (summary, namer) = (analysis.summary(function), analysis.namer(function));
    let mut used: BTreeMap<u32, BTreeSet<String>> = BTreeMap::new();
    for event in &summary.events {
        if let EventKind::Access(crate::analysis::summary::Access { address, .. })
        | EventKind::Acquire { lock: address, .. } = &event.kind
            && let Kind::Param(index) = address.anchor().kind()
        {
            used.entry(*index).or_default().insert(namer.target(address));
        }
    }
    let param = |index: u32| Term::new(Kind::Param(index));
    let mut lines: Vec<String> = used
        .iter()
        .filter_map(|(index, parts)| list(&format!("{}:", namer.object(&param(*index))), parts.clone()))
        .collect();
    let result = |outcome: &Outcome| {
        if outcome.fresh {
            Some("a new object".to_owned())
        } else {
            namer.value(outcome.value.as_ref().filter(|value| value.as_int().is_none())?)
        }
    };
    lines.extend(list("returns", summary.outcomes.iter().filter_map(result).collect()));
    let instance = |id: ContextId| {
        let bound = |index: &u32| {
            let targets = analysis.reader().targets(id, &param(*index));
            let param = namer.object(&param(*index));
            if targets.is_empty() { None } else { Some(format!("{param} -> {}", targets_text(scope, &targets))) }
        };
        list("instance:", used.keys().filter_map(bound).collect())
    };
    lines.extend(contexts_of(scope, function).filter_map(instance).collect::<BTreeSet<_>>());
    lines
}

pub fn memory(scope: &Scope) -> Vec<String> {
    let cell = |((object, offset), targets): (&(Object, i64), &Targets)| {
        format!(
            "{} -> {}",
            scope.analysis.region_name(Region::start(*object).moved(*offset), 1),
            targets_text(scope, targets)
        )
    };
    Vec::from_iter(scope.analysis.regions.cells.iter().map(cell).collect::<BTreeSet<_>>())
}
