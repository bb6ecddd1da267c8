//! Generalises over the region that a function allocates and returns (Abal, section 3, function definitions).
//!
//! If nothing but the result leads to that region, it is not free in the environment, and each call has a new one.

use super::infer::{MAX_GENERAL, is_general};
use super::{Constraint, Scheme, Transfer};
use crate::analysis::domain::term::{Kind, Origin, Point, Term};
use crate::analysis::env::Env;
use crate::analysis::summary::{EventKind, Summary};
use crate::ir::{FuncId, Type, TypeId};

impl Scheme {
    /// Where the object is allocated that a term is the address of.
    pub fn allocation(&self, term: &Term) -> Option<Point> {
        match term.kind() {
            Kind::Made(Origin::Heap(point)) => Some(*point),
            Kind::Made(Origin::Result(point)) if self.allocations.contains_key(point) => Some(*point),
            _ => None,
        }
    }
}

/// Allocated memory has the type that the first variable or member that holds it points to.
pub(super) fn find_types(env: &Env, function: FuncId, summary: &Summary, scheme: &mut Scheme) {
    let Some(body) = env.body(function) else { return };
    let is_telling = |ty: &TypeId| *env.program.ty(*ty) != Type::Void;
    let mut held: Vec<(Point, Option<TypeId>)> = Vec::new();
    for (_, constraint) in scheme.local.iter().filter(|(_, it)| it.transfer == Transfer::Store) {
        let array = constraint.to.ancestors().find(|step| !matches!(step.kind(), Kind::Index(..)));
        let mut holder = match array.map(Term::kind) {
            Some(Kind::Field(_, field)) => env.program.field(*field).ty,
            Some(Kind::Global(global)) => env.program.global(*global).ty,
            _ => continue,
        };
        while let Type::Array { element, .. } = env.program.ty(holder) {
            holder = *element;
        }
        held.extend(scheme.allocation(&constraint.from).map(|point| (point, env.pointee(holder))));
    }
    let mut named: Vec<(Point, Option<TypeId>)> = Vec::new();
    for event in &summary.events {
        // An allocation that no event mentions has no type that matters.
        event.kind.each_term(|term| named.extend(scheme.allocation(term.anchor()).map(|point| (point, None))));
    }
    let sources = scheme.sources.values().flatten();
    named.extend(sources.filter_map(|source| Some((scheme.allocation(source.anchor())?, None))));
    for (point, ty) in &mut named {
        let name = |origin| summary.names.get(&Term::made(origin).spelling());
        let local = name(Origin::Heap(*point)).or_else(|| name(Origin::Result(*point)));
        *ty = local.and_then(|local| env.pointee(body.locals[local.index()].ty));
    }
    for (point, ty) in named.into_iter().chain(held) {
        let known = scheme.allocations.entry(point).or_default();
        if known.and_then(|ty| env.record_of(ty)).is_none() {
            *known = ty.filter(is_telling).or(*known);
        }
    }
}

pub(super) fn generalise(summary: &Summary, scheme: &mut Scheme) {
    if !summary.outcomes.iter().any(|outcome| outcome.fresh) {
        return;
    }
    let Some(names) = names_of_result(scheme) else { return };
    let mentions = |term: &Term| term.is_scoped() && names.iter().any(|name| term.mentions(name));
    let is_kept = |(to, from): (&Term, &Vec<Term>)| !names.contains(to) && from.iter().any(mentions);
    let mut is_passed_on = scheme.sources.iter().any(is_kept);
    for event in &summary.events {
        if !matches!(event.kind, EventKind::Access(_) | EventKind::Store { .. } | EventKind::Copy { .. }) {
            event.kind.each_term(|term| is_passed_on |= mentions(term));
        }
    }
    let as_result = |term: &Term| term.rewrite(&mut |part| names.contains(part).then(|| Term::new(Kind::Returned)));
    let mut filling: Vec<Constraint> = Vec::new();
    for (_, constraint) in scheme.local.iter().filter(|(_, it)| mentions(&it.to) || mentions(&it.from)) {
        let general = constraint.map(as_result);
        let fills = names.contains(constraint.to.root()) && is_general(&general.to) && is_general(&general.from);
        is_passed_on |= !fills;
        if !filling.contains(&general) {
            filling.push(general);
        }
    }
    if is_passed_on || filling.len() > MAX_GENERAL {
        return;
    }
    scheme.local.retain(|(_, constraint)| !mentions(&constraint.to));
    scheme.allocated_type = names.iter().find_map(|name| *scheme.allocations.get(&scheme.allocation(name)?)?);
    (scheme.is_allocator, scheme.general) = (true, filling);
}

/// The result, and the variables and allocations that flow into it. `None` if anything else does.
fn names_of_result(scheme: &Scheme) -> Option<Vec<Term>> {
    let mut names = vec![Term::new(Kind::Returned)];
    let mut next = 0;
    while let Some(name) = names.get(next) {
        next += 1;
        if scheme.allocation(name).is_some() {
            continue;
        }
        if matches!(name.kind(), Kind::Made(Origin::Result(_))) {
            return None;
        }
        for source in scheme.sources.get(name)? {
            // An allocator may keep a header in front of what it returns.
            let object = source.ancestors().find(|step| !matches!(step.kind(), Kind::Index(..)))?;
            if !names.contains(object) {
                names.push(object.clone());
            }
        }
    }
    Some(names)
}
