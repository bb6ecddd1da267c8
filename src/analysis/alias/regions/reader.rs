//! Evaluates a term to the regions that it may point to.

use super::layout::{admits, field_offset, holds, overlaid_array_end};
use super::{Object, Region, Regions, Targets};
use crate::analysis::context::{ContextId, Contexts};
use crate::analysis::domain::term::{Kind, Origin, Term, hash_of};
use crate::analysis::env::Env;
use crate::analysis::summary::Summary;
use crate::ir::{BinaryOp, FieldRef, FuncId, RecordId, TypeId};
use std::sync::{Mutex, PoisonError};

#[derive(Clone, Copy)]
pub struct Reader<'r> {
    pub(super) regions: &'r Regions,
    pub(super) env: &'r Env<'r>,
    pub(super) summaries: &'r [Summary],
    pub(super) contexts: &'r Contexts,
    /// For the solver: the objects whose cells were read.
    pub(super) read: Option<&'r Mutex<Vec<Object>>>,
}

impl Reader<'_> {
    /// `term` is of the context's summary, or of its frame.
    pub fn targets(&self, context: ContextId, term: &Term) -> Targets {
        let one = |object| Targets::from_iter([Region::start(object)]);
        let solved = || self.regions.values.get(&(context, term.id())).cloned();
        match term.kind() {
            Kind::Int(_) | Kind::Text(_) | Kind::Unknown | Kind::Record(_) | Kind::Made(Origin::Private(_)) => {
                Targets::default()
            }
            Kind::Function(function) => one(Object::Function(*function)),
            Kind::Global(global) if self.env.program.global(*global).thread_local => {
                one(Object::ThreadLocal(*global, self.contexts.get(context).input.thread))
            }
            Kind::Global(global) => one(Object::Global(*global)),
            Kind::Named(name) => one(Object::Hidden(hash_of(name))),
            Kind::Slot(local) => one(Object::Slot(context, *local)),
            Kind::Made(Origin::Heap(point)) => one(Object::Heap(self.contexts.get(context).allocator, *point)),
            Kind::Param(index) => {
                let arg = self.contexts.get(context).input.args.get(*index as usize);
                let mut targets = arg.map(|arg| self.targets(context, arg)).unwrap_or_default();
                self.regions.values.get(&(context, term.id())).inspect(|others| _ = targets.absorb(others));
                targets
            }
            // A result that nothing gives comes from unknown code.
            Kind::Made(Origin::Result(_)) => solved().unwrap_or_else(|| one(Object::Outside)),
            Kind::Apply(..) => one(Object::Outside),
            Kind::Var(_) | Kind::Made(_) | Kind::Returned => solved().unwrap_or_default(),
            Kind::Field(base, field) if self.is_declared_as(base, field.record) => {
                let offset = field_offset(self.env.program, *field);
                self.targets(context, base).iter().map(|region| region.moved(offset)).collect()
            }
            Kind::Field(base, field) => self.members(&self.targets(context, base), *field),
            Kind::Container(member, field) => {
                let outward = |region: Region| match region.moved(-field_offset(self.env.program, *field)) {
                    Region { object: Object::Outside, .. } | Region { object: Object::Typed(_), offset: ..0, .. } => {
                        Some(Region::start(Object::Typed(field.record)))
                    }
                    // Outside code links an open program's lists, so a head's neighbour is any element.
                    outer if self.env.is_open() && !self.is_declared_at(outer, field.record) => {
                        Some(Region::start(Object::Typed(field.record)))
                    }
                    outer => (outer.offset >= 0).then_some(outer),
                };
                self.targets(context, member).iter().filter_map(outward).collect()
            }
            Kind::Index(base, index, stride) => {
                let bytes =
                    self.contexts.get(context).bind(index).as_int().and_then(|index| index.checked_mul(*stride as i64));
                let along = |region: Region| Region {
                    exact: region.exact.zip(bytes).and_then(|(a, b)| a.checked_add(b)),
                    ..region
                };
                self.targets(context, base).iter().map(along).collect()
            }
            Kind::Load(address) | Kind::Old(address, _) => {
                let mut targets = Targets::default();
                self.targets(context, address).iter().for_each(|region| self.load(region, &mut targets));
                targets
            }
            Kind::Binary(BinaryOp::Add | BinaryOp::Sub | BinaryOp::And | BinaryOp::Or | BinaryOp::Xor, left, right) => {
                let (left, right) = (self.targets(context, left), self.targets(context, right));
                let is_inside = |region: &Region| region.object != Object::Outside;
                left.iter()
                    .chain(right.iter())
                    .filter(is_inside)
                    .map(|region| Region { exact: None, ..region })
                    .collect()
            }
            Kind::Binary(..) => Targets::default(),
        }
    }

    /// The regions that an access may touch. In an open program that is never nothing: a pointer that leads nowhere
    /// comes from outside, and memory without a type goes by the field that points to it.
    pub fn places(&self, context: ContextId, address: &Term, bound: &Term) -> Targets {
        let targets = self.targets(context, address);
        let is_nameless = |region: Region| region.object == Object::Outside;
        if !self.env.is_open() || !targets.iter().all(is_nameless) {
            let is_named = targets.iter().any(|region| !is_nameless(region));
            return targets.iter().filter(|it| !(self.env.is_open() && is_named && is_nameless(*it))).collect();
        }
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
        Targets::from_iter([region])
    }

    /// Whether an address is of a member that has this type, so that no cast lies in between.
    fn is_declared_as(&self, address: &Term, record: RecordId) -> bool {
        matches!(address.kind(), Kind::Field(_, outer) if self.env.record_of(self.env.program.field(*outer).ty) == Some(record))
    }

    fn is_declared_at(&self, region: Region, record: RecordId) -> bool {
        let outer = self.record_of(region.object).filter(|_| !matches!(region.object, Object::Heap(..)));
        outer.is_some_and(|outer| holds(self.env.program, outer, region.offset, record))
    }

    /// A region that is used as a record. What comes from outside, or may be handed there, is any object of the type.
    fn view(&self, region: Region, record: RecordId) -> Region {
        let is_any = match region.object {
            Object::Outside | Object::Behind(_) => true,
            Object::Heap(..) => self.env.is_open(),
            Object::Typed(outer) => !holds(self.env.program, outer, region.offset, record),
            _ => false,
        };
        if is_any { Region::start(Object::Typed(record)) } else { region }
    }

    pub(super) fn note_read(&self, object: Object) {
        self.read.inspect(|read| read.lock().unwrap_or_else(PoisonError::into_inner).push(object));
    }

    fn load(&self, region: Region, into: &mut Targets) {
        self.note_read(region.object);
        let stored = self.regions.cells.get(&(region.object, region.offset));
        // A full set takes no more, and is named among the limits when it is kept.
        stored.filter(|_| !into.is_full()).inspect(|stored| _ = into.absorb(stored));
        let is_foreign = match region.object {
            Object::Global(global) => !self.env.program.global(global).defined,
            // Outside code may fill in a local whose address it is given.
            Object::Slot(..) => self.env.conventions().trusted_callees && stored.is_none(),
            object => matches!(object, Object::Outside | Object::Typed(_)),
        };
        if is_foreign {
            into.insert(Region::start(Object::Outside));
        }
    }

    /// A `void *` holds one shape for each type that it is used at: objects that cannot be of this type
    /// are left out, provided that some can.
    fn members(&self, bases: &Targets, field: FieldRef) -> Targets {
        let program = self.env.program;
        let fits = |base: &Region| {
            matches!(base.object, Object::Typed(_))
                || self.record_of(base.object).is_none_or(|outer| admits(program, outer, base.offset, field.record))
        };
        let selective = bases.single().is_none() && bases.iter().any(|base| fits(&base));
        let member = |base: Region| {
            let base = self.view(base, field.record);
            let is_code = matches!(base.object, Object::Function(_) | Object::Thread(_));
            // A record lies where some type puts it, or in a buffer at the end of one. This also keeps
            // casts from making a cycle of ever larger offsets.
            let size = || self.record_of(base.object).and_then(|record| program.record(record).size);
            let inside = self.regions.embedded.contains(&(field.record, base.offset))
                || (bases.single().is_some() && size().is_some_and(|size| base.offset <= size as i64));
            (inside && !is_code).then(|| base.moved(field_offset(program, field)))
        };
        bases.iter().filter(|base| !selective || fits(base)).filter_map(member).collect()
    }

    /// For allocated memory: what the first variable that holds it points to.
    pub fn type_of(&self, object: Object) -> Option<TypeId> {
        let local = |context: ContextId, local: crate::ir::LocalId| {
            Some(self.env.body(self.contexts.get(context).function)?.locals[local.index()].ty)
        };
        match object {
            Object::Global(global) | Object::ThreadLocal(global, _) => Some(self.env.program.global(global).ty),
            Object::Slot(context, id) => local(context, id),
            Object::Heap(context, point) => {
                let names = &self.summaries[self.contexts.get(context).function.index()].names;
                self.env.pointee(local(context, *names.get(&hash_of(Kind::Made(Origin::Heap(point))))?)?)
            }
            _ => None,
        }
    }

    pub fn record_of(&self, object: Object) -> Option<RecordId> {
        if let Object::Typed(record) = object { Some(record) } else { self.env.record_of(self.type_of(object)?) }
    }

    pub fn functions(&self, context: ContextId, pointer: &Term) -> Vec<FuncId> {
        self.targets(context, pointer).iter().filter_map(as_function).collect()
    }

    /// The functions that a pointer is, or that the object behind it holds.
    pub fn functions_within(&self, context: ContextId, pointer: &Term) -> Vec<FuncId> {
        let targets = self.targets(context, pointer);
        let is_known = |region: &Region| !matches!(region.object, Object::Outside | Object::Typed(_));
        let size = |region: Region| self.extent(context, pointer, region);
        let cells = |region: Region| {
            self.regions
                .cells_from(region.object, region.offset)
                .take_while(move |(offset, _)| offset - region.offset < size(region))
        };
        let held = targets.iter().filter(is_known).flat_map(cells).flat_map(|(_, stored)| stored.iter());
        targets.iter().chain(held).filter_map(as_function).collect()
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
        let pointer = self.contexts.get(context).bind(pointer);
        let member = pointer.ancestors().find(|step| !matches!(step.kind(), Kind::Index(..)));
        let size = match member.map(Term::kind) {
            Some(Kind::Field(_, field)) => self.env.program.size_of(self.env.program.field(*field).ty),
            _ if region.offset > 0 => Some(1),
            _ => None,
        };
        size.filter(|size| *size > 0).map_or(i64::from(i32::MAX), |size| size as i64)
    }
}

fn as_function(region: Region) -> Option<FuncId> {
    if let Object::Function(function) = region.object { Some(function) } else { None }
}
