//! Evaluates a term to the regions that it may point to.

use super::layout::{field_offset, overlaid_array_end};
use super::steps::{Form, Step};
use super::{Object, Region, Regions, Targets};
use crate::analysis::alias::shapes::Scheme;
use crate::analysis::context::{ContextId, Contexts};
use crate::analysis::domain::term::{Kind, Term};
use crate::analysis::env::Env;
use crate::ir::{FuncId, RecordId, TypeId};

/// The size of what reaches to the end of its object.
const UNBOUNDED: i64 = i32::MAX as i64;

#[derive(Clone, Copy)]
pub struct Reader<'r> {
    pub(super) regions: &'r Regions,
    pub(super) env: &'r Env<'r>,
    pub(super) contexts: &'r Contexts,
}

impl Reader<'_> {
    /// `term` is of the context's summary, or of its frame.
    pub fn targets(&self, context: ContextId, term: &Term) -> Targets {
        self.regions.simplified(&self.evaluate(context, term))
    }

    fn evaluate(&self, context: ContextId, term: &Term) -> Targets {
        let regions = self.regions;
        if let Some(node) = regions.find(self.contexts, context, term) {
            return regions.graph.targets(node).clone();
        }
        match self.form(context, term) {
            Form::Bottom => Targets::default(),
            Form::Address(object) => Targets::one(object),
            Form::Variable if self.is_from_outside(context, term) => Targets::one(Object::Outside),
            Form::Variable => {
                let Kind::Param(index) = term.kind() else { return Targets::default() };
                let arg = self.contexts.get(context).input.args.get(*index as usize);
                arg.map(|arg| self.evaluate(context, arg)).unwrap_or_default()
            }
            Form::Step(step, base) => {
                let bases = self.evaluate(context, base);
                let targets = self.step(step, &bases);
                if targets.is_empty() { self.step_through_cast(step, &bases) } else { targets }
            }
            Form::Load(address) => self.load(&self.evaluate(context, address)),
            Form::Either(left, right) => {
                let (left, right) = (self.evaluate(context, left), self.evaluate(context, right));
                self.step(Step::Arithmetic, &left.iter().chain(right.iter()).collect())
            }
        }
    }

    fn load(&self, addresses: &Targets) -> Targets {
        let mut targets = Vec::new();
        for Region { object, offset, .. } in addresses.iter() {
            let stored = self.regions.cells_from(object, offset).next().filter(|(at, _)| *at == offset);
            targets.extend(stored.iter().flat_map(|(_, stored)| stored.iter()));
            if self.is_foreign(object) || (stored.is_none() && self.may_be_filled_outside(object)) {
                targets.push(Region::start(Object::Outside));
            }
        }
        targets.into_iter().collect()
    }

    pub(super) fn scheme(&self, context: ContextId) -> &Scheme {
        &self.regions.schemes[self.contexts.get(context).function.index()]
    }

    /// The regions that an access may touch. In an open program that is never nothing: a pointer that leads nowhere
    /// comes from outside, and memory without a type goes by the field that points to it. Unified objects are one place.
    pub fn places(&self, context: ContextId, address: &Term, bound: &Term) -> Targets {
        let targets = self.regions.representatives(&self.evaluate(context, address));
        let is_open = self.env.is_open();
        let is_named = |region: &Region| region.object != Object::Any && !(is_open && region.object == Object::Outside);
        if targets.iter().all(|region| is_named(&region)) && !(is_open && targets.is_empty()) {
            return targets;
        }
        let named = targets.iter().filter(is_named);
        if is_open && targets.iter().any(|region| is_named(&region)) {
            return named.collect();
        }
        named.chain([self.place_by_type(bound)]).collect()
    }

    fn place_by_type(&self, bound: &Term) -> Region {
        let mut steps: Vec<&Term> = bound.ancestors().collect();
        let pointer = steps.pop().and_then(Term::source).map(Term::kind);
        let object = if let Some(Kind::Field(_, field)) = pointer { Object::Behind(*field) } else { Object::Outside };
        let mut region = Region::start(object);
        for step in steps.into_iter().rev() {
            region = match step.kind() {
                Kind::Field(_, field) => self.view(region, field.record).moved(field_offset(self.env.program, *field)),
                Kind::Container(_, field) => Region::start(Object::Typed(field.record)),
                _ => Region { exact: None, ..region },
            };
        }
        region
    }

    pub fn type_of(&self, object: Object) -> Option<TypeId> {
        match self.regions.example(object) {
            Object::Global(global) | Object::ThreadLocal(global, _) => Some(self.env.program.global(global).ty),
            Object::Slot(context, local) => {
                Some(self.env.body(self.contexts.get(context).function)?.locals[local.index()].ty)
            }
            Object::Heap(context, point) => *self.scheme(context).allocations.get(&point)?,
            _ => None,
        }
    }

    pub fn record_of(&self, object: Object) -> Option<RecordId> {
        match self.regions.example(object) {
            Object::Typed(record) => Some(record),
            object => self.env.record_of(self.type_of(object)?),
        }
    }

    pub fn functions(&self, context: ContextId, pointer: &Term) -> Vec<FuncId> {
        self.evaluate(context, pointer).iter().filter_map(as_function).collect()
    }

    /// The functions that a pointer is, or that the object behind it holds.
    pub fn functions_within(&self, context: ContextId, pointer: &Term) -> Vec<FuncId> {
        let targets = self.targets(context, pointer);
        let is_known = |region: &Region| !matches!(region.object, Object::Outside | Object::Typed(_) | Object::Any);
        let member_size = self.member_size(context, pointer);
        let size = |region: Region| extent_from(member_size, region);
        let cells = |region: Region| {
            self.regions
                .cells_from(region.object, region.offset)
                .take_while(move |(offset, _)| offset - region.offset < size(region))
        };
        let held = targets.iter().filter(is_known).flat_map(cells).flat_map(|(_, stored)| stored.iter());
        let mut functions: Vec<FuncId> = targets.iter().chain(held).filter_map(as_function).collect();
        functions.sort_unstable();
        functions.dedup();
        functions
    }

    /// How far from a region's offset an access of `size` bytes may reach. All elements of an array have
    /// the first one's offset, and in a union the later ones lie over other members.
    pub fn reach(&self, region: Region, size: i64) -> i64 {
        let record = self.record_of(region.object).filter(|_| region.exact != Some(region.offset));
        let end = record.and_then(|record| overlaid_array_end(self.env.program, record, region.offset, false));
        end.map_or(size, |end| size.max(end - region.offset))
    }

    /// How many bytes a pointer is meant to reach: the member that it points to, or the rest of the object.
    pub fn extent(&self, context: ContextId, pointer: &Term, region: Region) -> i64 {
        extent_from(self.member_size(context, pointer), region)
    }

    /// `None` for a pointer that names no member.
    pub(super) fn member_size(&self, context: ContextId, pointer: &Term) -> Option<i64> {
        let pointer = self.contexts.get(context).bind(pointer);
        let member = pointer.ancestors().find(|step| !matches!(step.kind(), Kind::Index(..)))?;
        let Kind::Field(_, field) = member.kind() else { return None };
        let size = self.env.program.size_of(self.env.program.field(*field).ty);
        Some(size.filter(|size| *size > 0).map_or(UNBOUNDED, |size| size as i64))
    }
}

pub(super) fn extent_from(member_size: Option<i64>, region: Region) -> i64 {
    member_size.unwrap_or(if region.offset > 0 { 1 } else { UNBOUNDED })
}

fn as_function(region: Region) -> Option<FuncId> {
    if let Object::Function(function) = region.object { Some(function) } else { None }
}
