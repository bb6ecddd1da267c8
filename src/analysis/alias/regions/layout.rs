//! Where members lie in a type.

use crate::ir::{Field, FieldRef, Program, RecordId, Type, TypeId};
use dashmap::DashMap;
use rustc_hash::{FxBuildHasher, FxHashSet};

pub fn field_offset(program: &Program, field: FieldRef) -> i64 {
    (program.field(field).offset_bits / 8) as i64
}

fn record_in(program: &Program, ty: TypeId) -> Option<RecordId> {
    match program.ty(ty) {
        Type::Record(record) => Some(*record),
        Type::Array { element, .. } => record_in(program, *element),
        _ => None,
    }
}

/// The records that lie inside `outer` at any depth, and `outer` itself, each with its offset.
pub fn records_within(program: &Program, outer: RecordId) -> Vec<(RecordId, i64)> {
    let mut found = vec![(outer, 0)];
    let mut next = 0;
    while let Some(&(record, offset)) = found.get(next) {
        let inner = |field: &Field| Some((record_in(program, field.ty)?, offset + (field.offset_bits / 8) as i64));
        found.extend(program.record(record).fields.iter().filter_map(inner));
        next += 1;
    }
    found
}

fn holds(program: &Program, outer: RecordId, offset: i64, inner: RecordId) -> bool {
    let start = |field: &Field| (field.offset_bits / 8) as i64;
    let within = |field: &Field| {
        let record = record_in(program, field.ty)
            .filter(|record| offset - start(field) <= program.record(*record).size.unwrap_or(0) as i64);
        record.is_some_and(|record| holds(program, record, offset - start(field), inner))
    };
    (outer == inner && offset == 0)
        || program.record(outer).fields.iter().filter(|field| start(field) <= offset).any(within)
}

/// Which record may lie where in which. The same few questions are asked for every pointer.
pub struct Casts {
    embedded: FxHashSet<(RecordId, i64)>,
    fits: DashMap<(RecordId, i64, RecordId), Fit, FxBuildHasher>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Fit {
    Declared,
    /// As a member of a union, or by a common prefix.
    Admitted,
    Wrong,
}

impl Casts {
    pub fn new(program: &Program) -> Casts {
        Casts { embedded: embeddings(program), fits: DashMap::default() }
    }

    /// Whether any type puts the record at this offset.
    pub fn is_ever_at(&self, record: RecordId, offset: i64) -> bool {
        offset == 0 || self.embedded.contains(&(record, offset))
    }

    pub fn fit(&self, program: &Program, outer: RecordId, offset: i64, view: RecordId) -> Fit {
        if outer == view && offset == 0 {
            return Fit::Declared;
        }
        *self.fits.entry((outer, offset, view)).or_insert_with(|| {
            if holds(program, outer, offset, view) {
                Fit::Declared
            } else if admits(program, outer, offset, view) {
                Fit::Admitted
            } else {
                Fit::Wrong
            }
        })
    }
}

/// Each record with each offset at which another holds it.
fn embeddings(program: &Program) -> FxHashSet<(RecordId, i64)> {
    let mut found = FxHashSet::default();
    let mut pending: Vec<(RecordId, i64)> = (0..program.records.len() as u32).map(|id| (RecordId(id), 0)).collect();
    while let Some((record, offset)) = pending.pop() {
        if found.insert((record, offset)) {
            let inner = |field: &Field| Some((record_in(program, field.ty)?, offset + (field.offset_bits / 8) as i64));
            pending.extend(program.record(record).fields.iter().filter_map(inner));
        }
    }
    found
}

/// Whether code may rightly use the bytes at `offset` of an `outer` as a `view`: it starts one, or
/// both start with the same members.
fn admits(program: &Program, outer: RecordId, offset: i64, view: RecordId) -> bool {
    let first = |record: RecordId| program.record(record).fields.first().map(|field| field.ty);
    let is_union = program.record(outer).is_union || program.record(view).is_union;
    is_union || (offset == 0 && (first(outer) == first(view) || holds(program, view, 0, outer)))
}

/// The end of an array around `offset` that shares its bytes with another member, as in a union.
pub fn overlaid_array_end(program: &Program, record: RecordId, offset: i64, is_overlaid: bool) -> Option<i64> {
    let bytes = |field: &Field| {
        let start = (field.offset_bits / 8) as i64;
        start..start + program.size_of(field.ty).filter(|_| field.bit_width.is_none()).unwrap_or(0) as i64
    };
    let fields = &program.record(record).fields;
    let end_within = |field: &Field| {
        let own = bytes(field);
        let overlaps = |other: &Field| own.start.max(bytes(other).start) < own.end.min(bytes(other).end);
        let is_overlaid = is_overlaid || fields.iter().filter(|other| overlaps(other)).count() > 1;
        if is_overlaid && matches!(program.ty(field.ty), Type::Array { .. }) {
            return Some(own.end);
        }
        Some(own.start + overlaid_array_end(program, record_in(program, field.ty)?, offset - own.start, is_overlaid)?)
    };
    fields.iter().filter(|field| bytes(field).contains(&offset)).filter_map(end_within).max()
}

/// The members that lead to the smallest one that holds `size` bytes at `offset`, as in `.a[].b`.
pub fn member_path(program: &Program, record: RecordId, offset: i64, size: i64) -> String {
    let holds = |field: &&Field| {
        let start = (field.offset_bits / 8) as i64;
        let length = program.size_of(field.ty).filter(|length| *length > 0).map_or(i64::MAX, |length| length as i64);
        start <= offset && (offset - start).saturating_add(size) <= length
    };
    let Some(field) = program.record(record).fields.iter().rfind(holds) else { return String::new() };
    let brackets = if matches!(program.ty(field.ty), Type::Array { .. }) { "[]" } else { "" };
    let deeper = |inner| member_path(program, inner, offset - (field.offset_bits / 8) as i64, size);
    format!(".{}{brackets}{}", field.name, record_in(program, field.ty).map(deeper).unwrap_or_default())
}
