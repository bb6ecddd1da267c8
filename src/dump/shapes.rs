//! `dump shapes`: each function's shape scheme, its instances, and the shape of memory.

use super::list;
use crate::analysis::alias::regions::{Region, Targets};
use crate::analysis::alias::shapes::{Constraint, Transfer};
use crate::analysis::context::ContextId;
use crate::analysis::domain::term::{Kind, Term};
use crate::analysis::summary::EventKind;
use crate::ir::FuncId;
use crate::scope::Scope;
use std::collections::{BTreeMap, BTreeSet};

/// The part of an object's shape that a function uses. Members are made lazily.
#[derive(Default)]
struct Shape {
    members: BTreeMap<String, Shape>,
    target: Option<Box<Shape>>,
}

/// A function's parameters, each with the shape of what it points to.
struct Signature<'s> {
    scope: &'s Scope<'s>,
    params: BTreeMap<u32, Shape>,
}

impl Signature<'_> {
    /// `None` for an address that no parameter leads to.
    fn shape_at(&mut self, address: &Term) -> Option<&mut Shape> {
        let env = &self.scope.analysis.env;
        let (base, member) = match address.kind() {
            Kind::Param(index) => return Some(self.params.entry(*index).or_default()),
            Kind::Index(base, ..) => return self.shape_at(base),
            Kind::Load(place) | Kind::Old(place, _) => {
                return Some(self.shape_at(place)?.target.get_or_insert_default());
            }
            Kind::Field(base, field) => (base, env.program.field(*field).name.clone()),
            Kind::Container(base, field) => (base, format!("container_of({})", env.slot_name(*field))),
            _ => return None,
        };
        Some(self.shape_at(base)?.members.entry(member).or_default())
    }
}

impl Shape {
    /// Each pointer gets the next region variable.
    fn pointer_text(&self, regions: &mut usize) -> String {
        *regions += 1;
        format!("ptr r{}{}", regions.to_owned(), self.text(regions))
    }

    fn text(&self, regions: &mut usize) -> String {
        let mut text = String::new();
        if !self.members.is_empty() {
            let member = |(name, shape): (&String, &Shape)| format!("{name}{}", shape.text(regions));
            text = format!(" {{{}}}", Vec::from_iter(self.members.iter().map(member)).join(", "));
        }
        match &self.target {
            Some(target) => format!("{text}: {}", target.pointer_text(regions)),
            None => text,
        }
    }
}

fn targets_text(scope: &Scope, targets: &Targets) -> String {
    let name =
        |region: Region| scope.analysis.region_name(region, if region.offset == 0 { i64::from(i32::MAX) } else { 1 });
    format!("{{{}}}", Vec::from_iter(targets.iter().map(name).collect::<BTreeSet<_>>()).join(", "))
}

pub fn shapes(scope: &Scope, function: FuncId) -> Vec<String> {
    let analysis = scope.analysis;
    let (scheme, namer) = (&analysis.regions.schemes[function.index()], analysis.namer(function));
    let mut signature = Signature { scope, params: BTreeMap::new() };
    for event in &analysis.summary(function).events {
        match &event.kind {
            EventKind::Access(access) => _ = signature.shape_at(&access.address),
            EventKind::Acquire { lock, .. } => _ = signature.shape_at(lock),
            _ => {}
        }
    }
    scheme.general.iter().for_each(|constraint| _ = signature.shape_at(&constraint.to));
    let param = |index: u32| Term::new(Kind::Param(index));
    let mut regions = 0;
    let typed = |(index, shape): (&u32, &Shape)| {
        format!("{}: {}", namer.object(&param(*index)), shape.pointer_text(&mut regions))
    };
    let mut lines: Vec<String> = signature.params.iter().map(typed).collect();
    let constraint = |Constraint { transfer, to, from }: &Constraint| {
        let from = if *transfer == Transfer::Copy { namer.target(from) } else { namer.value(from)? };
        Some(format!("{} <- {from}", namer.target(to)))
    };
    lines.extend(list("stores", scheme.general.iter().filter_map(constraint).collect()));
    let values = scheme.results.iter().filter(|value| value.as_int().is_none()).filter_map(|value| namer.value(value));
    lines.extend(list("returns", values.chain(scheme.is_allocator.then(|| "a new region".to_owned())).collect()));
    let instance = |id: ContextId| {
        let bound = |index: &u32| {
            let targets = analysis.reader().targets(id, &param(*index));
            let param = namer.object(&param(*index));
            if targets.is_empty() { None } else { Some(format!("{param} -> {}", targets_text(scope, &targets))) }
        };
        list("instance:", signature.params.keys().filter_map(bound).collect())
    };
    let contexts = analysis.contexts.ids().filter(|id| analysis.contexts.get(*id).function == function);
    lines.extend(contexts.filter_map(instance).collect::<BTreeSet<_>>());
    lines
}

pub fn memory(scope: &Scope) -> Vec<String> {
    let (analysis, mut lines) = (scope.analysis, BTreeSet::new());
    for object in analysis.regions.holders() {
        for (offset, targets) in analysis.regions.cells_from(object, 0) {
            let cell = analysis.region_name(Region::start(object).moved(offset), 1);
            lines.insert(format!("{cell} -> {}", targets_text(scope, targets)));
        }
    }
    lines.into_iter().collect()
}
