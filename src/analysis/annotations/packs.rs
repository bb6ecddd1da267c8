//! What fields and globals declare about their locks, and the explicit existential packs.

use crate::analysis::annotations::Note;
use crate::analysis::context::View;
use crate::analysis::domain::qualifiers::{Likeness, likeness};
use crate::analysis::domain::term::{Kind, Term};
use crate::analysis::env::Env;
use crate::analysis::summary::{Event, EventKind};
use crate::ir::FieldRef;
use crate::model::{Path, Root};

/// The lock that an annotation ties to an address.
pub struct DeclaredGuard<'a> {
    /// The annotated field or global.
    pub place: Term,
    /// It guards what the place points to.
    pub is_pointee: bool,
    pub text: &'a str,
    /// The place that the annotation names: the lock, or a pointer to it.
    pub lock: Term,
}

impl<'a> Env<'a> {
    /// Whether any field or global has an annotation that passes the test.
    pub fn annotates_data(&self, test: impl Fn(&'a [String]) -> bool) -> bool {
        let fields = self.program.records.iter().flat_map(|record| &record.fields).map(|field| &field.annotations);
        let globals = self.program.globals.iter().map(|global| &global.annotations);
        fields.chain(globals).any(|annotations| !annotations.is_empty() && test(annotations))
    }

    fn annotations_at(&self, place: &Term) -> &'a [String] {
        match place.kind() {
            Kind::Field(_, field) => &self.program.field(*field).annotations,
            Kind::Global(global) => &self.program.global(*global).annotations,
            _ => &[],
        }
    }

    pub fn own_guard(&self, annotations: &'a [String]) -> Option<&'a str> {
        Env::macro_arguments(annotations, &self.model.conventions.guarded_by_macros).next()
    }

    pub fn pointee_guard(&self, annotations: &'a [String]) -> Option<&'a str> {
        let of_macros = Env::macro_arguments(annotations, &self.model.conventions.pointee_guarded_by_macros).next();
        of_macros.or_else(|| Note::find(annotations, "pointee_guarded_by"))
    }

    pub fn declared_guard(&self, address: &Term) -> Option<DeclaredGuard<'a>> {
        let own = address.ancestors().find_map(|place| Some((place, self.own_guard(self.annotations_at(place))?)));
        let pointee = || {
            let place = address.root().source()?;
            Some((place, self.pointee_guard(self.annotations_at(place))?))
        };
        let (place, text) = own.or_else(pointee)?;
        let sibling = |root: &Root| {
            let (Kind::Field(base, FieldRef { record, .. }), Root::Name(name)) = (place.kind(), root) else {
                return None;
            };
            let index = self.program.record(*record).fields.iter().position(|field| field.name == *name)?;
            let field = FieldRef { record: *record, index: index as u32 };
            let (address, ty) = (base.clone().field(field), self.program.field(field).ty);
            Some((if self.is_pointer(ty) { address.load() } else { address }, Some(ty)))
        };
        let lock = self.resolve(&Path { address: true, ..Path::parse(text)? }, sibling);
        Some(DeclaredGuard { place: place.clone(), is_pointee: own.is_none(), text, lock })
    }

    /// For a pointer into a quantified field, or one that such a field holds: the pack, and the field.
    pub fn quantified<'t>(&self, pointer: &'t Term) -> Option<(&'t Term, FieldRef)> {
        let marked = |place: &'t Term| match place.kind() {
            Kind::Field(pack, field) => Note::find(self.annotations_at(place), "quantified").map(|_| (pack, *field)),
            _ => None,
        };
        let held = || marked(pointer.root().source()?).filter(|(_, it)| self.is_pointer(self.program.field(*it).ty));
        pointer.ancestors().find_map(marked).or_else(held)
    }

    /// The place among a view's qualifiers of the unpack of this pack.
    pub fn unpack_of(&self, view: &View, pack: &Term) -> Option<usize> {
        let kind = self.kind_id("corrlock-unpack");
        view.qualifiers.0.iter().position(|tracked| {
            tracked.hold().is_some_and(|hold| hold.kind == kind)
                && likeness(self, &tracked.subject, pack) > Some(Likeness::Class)
        })
    }

    /// The pack, if the event is the statement `pack` or `end-unpack`.
    pub fn pack_statement<'e>(&self, event: &'e Event, name: &str) -> Option<&'e Term> {
        let EventKind::Require { subject, qualifier } = &event.kind else { return None };
        let is_statement = self.model.protocols[qualifier.protocol as usize].name == "corrlock-statement";
        (is_statement && self.qualifier_name(*qualifier) == name).then_some(subject)
    }
}
