//! How a term's targets follow from those of its parts (Abal, section 3, lvalues and expressions), with one shape of
//! `void *` for each type (Pratikakis, LOCKSMITH, section 6.11.3).

use super::layout::{Fit, field_offset};
use super::{Object, Reader, Region, Targets};
use crate::analysis::context::ContextId;
use crate::analysis::domain::term::{Kind, Origin, Term, hash_of};
use crate::ir::{BinaryOp, FieldRef, RecordId};

/// What a term is to the analysis.
pub(super) enum Form<'t> {
    /// No pointer.
    Bottom,
    Address(Object),
    /// Whatever flows into it.
    Variable,
    Step(Step, &'t Term),
    Load(&'t Term),
    /// Arithmetic, in which either operand may be the pointer.
    Either(&'t Term, &'t Term),
}

/// A move within an object.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Step {
    /// To a member of a member, so that no cast lies in between.
    Declared(FieldRef),
    Member(FieldRef),
    Container(FieldRef),
    /// Along an array, by so many bytes if that is known.
    Along(Option<i64>),
    Arithmetic,
}

impl Reader<'_> {
    pub(super) fn form<'t>(&self, id: ContextId, term: &'t Term) -> Form<'t> {
        let context = self.contexts.get(id);
        match term.kind() {
            Kind::Int(_) | Kind::Text(_) | Kind::Unknown | Kind::Record(_) | Kind::Made(Origin::Private(_)) => {
                Form::Bottom
            }
            Kind::Function(function) => Form::Address(Object::Function(*function)),
            Kind::Global(global) if self.env.program.global(*global).thread_local => {
                Form::Address(Object::ThreadLocal(*global, context.input.thread))
            }
            Kind::Global(global) => Form::Address(Object::Global(*global)),
            Kind::Named(name) => Form::Address(Object::Hidden(hash_of(name))),
            Kind::Slot(local) => Form::Address(Object::Slot(context.instance, *local)),
            Kind::Made(_) => match self.scheme(id).allocation(term) {
                Some(point) => Form::Address(Object::Heap(context.allocator, point)),
                None => Form::Variable,
            },
            Kind::Param(_) | Kind::Var(_) | Kind::Returned => Form::Variable,
            Kind::Apply(..) => Form::Address(Object::Outside),
            Kind::Field(base, field) if self.is_declared_as(base, field.record) => {
                Form::Step(Step::Declared(*field), base)
            }
            Kind::Field(base, field) => Form::Step(Step::Member(*field), base),
            Kind::Container(member, field) => Form::Step(Step::Container(*field), member),
            Kind::Index(base, index, stride) => {
                let index = if index.has_param() { context.bind(index).as_int() } else { index.as_int() };
                Form::Step(Step::Along(index.and_then(|index| index.checked_mul(*stride as i64))), base)
            }
            Kind::Load(address) | Kind::Old(address, _) => Form::Load(address),
            Kind::Binary(BinaryOp::Add | BinaryOp::Sub | BinaryOp::And | BinaryOp::Or | BinaryOp::Xor, left, right) => {
                Form::Either(left, right)
            }
            Kind::Binary(..) => Form::Bottom,
        }
    }

    /// A result that nothing gives comes from unknown code.
    pub(super) fn is_from_outside(&self, context: ContextId, variable: &Term) -> bool {
        matches!(variable.kind(), Kind::Made(Origin::Result(_))) && !self.scheme(context).sources.contains_key(variable)
    }

    /// Whether code outside may have stored a pointer in the object.
    pub(super) fn is_foreign(&self, object: Object) -> bool {
        match object {
            Object::Global(global) => !self.env.program.global(global).defined,
            Object::Any => self.env.is_open(),
            _ => matches!(object, Object::Outside | Object::Typed(_)),
        }
    }

    /// Outside code may fill in a local whose address it is given, if the program itself does not.
    pub(super) fn may_be_filled_outside(&self, object: Object) -> bool {
        self.env.conventions().trusted_callees && matches!(self.regions.example(object), Object::Slot(..))
    }

    /// Objects that cannot be of the type that a step takes them for are left out.
    pub(super) fn step(&self, step: Step, bases: &Targets) -> Targets {
        let program = self.env.program;
        match step {
            Step::Declared(field) => bases.iter().map(|base| base.moved(field_offset(program, field))).collect(),
            Step::Member(field) => self.members(bases, field, |base| self.fits(base, field.record)),
            Step::Container(field) => bases.iter().filter_map(|member| self.container(member, field)).collect(),
            Step::Along(bytes) => {
                let exact = |base: Region| base.exact?.checked_add(bytes?);
                bases.iter().map(|base| Region { exact: exact(base), ..base }).collect()
            }
            Step::Arithmetic => {
                let inside = bases.iter().filter(|base| base.object != Object::Outside);
                inside.map(|base| Region { exact: None, ..base }).collect()
            }
        }
    }

    /// For a pointer none of whose targets fits: the cast is meant.
    pub(super) fn step_through_cast(&self, step: Step, bases: &Targets) -> Targets {
        if let Step::Member(field) = step { self.members(bases, field, |_| true) } else { Targets::default() }
    }

    fn is_declared_as(&self, address: &Term, record: RecordId) -> bool {
        let Kind::Field(_, outer) = address.kind() else { return false };
        self.env.record_of(self.env.program.field(*outer).ty) == Some(record)
    }

    /// `None` for an object whose type is not known.
    fn fit(&self, region: Region, record: RecordId) -> Option<Fit> {
        Some(self.regions.casts.fit(self.env.program, self.record_of(region.object)?, region.offset, record))
    }

    fn fits(&self, base: Region, record: RecordId) -> bool {
        matches!(base.object, Object::Typed(_)) || self.fit(base, record) != Some(Fit::Wrong)
    }

    fn is_allocated(&self, object: Object) -> bool {
        matches!(self.regions.example(object), Object::Heap(..))
    }

    /// A region that is used as a record. What comes from outside, or may be handed there, is any object of the type.
    pub(super) fn view(&self, region: Region, record: RecordId) -> Region {
        let is_any = match region.object {
            Object::Outside | Object::Any | Object::Behind(_) => true,
            Object::Typed(_) => self.fit(region, record) != Some(Fit::Declared),
            object => self.env.is_open() && self.is_allocated(object),
        };
        if is_any { Region::start(Object::Typed(record)) } else { region }
    }

    fn members(&self, bases: &Targets, field: FieldRef, is_wanted: impl Fn(Region) -> bool) -> Targets {
        let program = self.env.program;
        let member = |base: Region| {
            let base = self.view(base, field.record);
            // A record lies where some type puts it, or in a buffer at the end of one. This also keeps
            // casts from making a cycle of ever larger offsets.
            let size = || self.record_of(base.object).and_then(|record| program.record(record).size);
            let is_inside = self.regions.casts.is_ever_at(field.record, base.offset)
                || (bases.single().is_some() && size().is_some_and(|size| base.offset <= size as i64));
            (is_inside && base.object.is_memory()).then(|| base.moved(field_offset(program, field)))
        };
        bases.iter().filter(|base| is_wanted(*base)).filter_map(member).collect()
    }

    fn container(&self, member: Region, field: FieldRef) -> Option<Region> {
        let outer = member.moved(-field_offset(self.env.program, field));
        let is_any = match outer.object {
            Object::Outside | Object::Any => true,
            Object::Typed(_) if outer.offset < 0 => true,
            // Outside code links an open program's lists, so a head's neighbour is any element.
            object if self.env.is_open() => {
                self.is_allocated(object) || self.fit(outer, field.record) != Some(Fit::Declared)
            }
            _ => false,
        };
        if is_any { Some(Region::start(Object::Typed(field.record))) } else { (outer.offset >= 0).then_some(outer) }
    }
}
