//! Where members lie in a type.

use crate::ir::{FieldRef, Program, RecordId, Type, TypeId};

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

/// The offsets at which `outer` holds an `inner`, or is one.
pub fn offsets_of(program: &Program, outer: RecordId, inner: RecordId) -> Vec<i64> {
    if outer == inner {
        return vec![0];
    }
    let within = |field: &crate::ir::Field| {
        let found = record_in(program, field.ty).map(|record| offsets_of(program, record, inner)).unwrap_or_default();
        let start = (field.offset_bits / 8) as i64;
        found.into_iter().map(move |offset| start + offset)
    };
    program.record(outer).fields.iter().flat_map(within).collect()
}

/// Whether code may rightly use the bytes at `offset` of an `outer` as a `view`: it is one, it starts
/// one, or both start with the same members.
pub fn admits(program: &Program, outer: RecordId, offset: i64, view: RecordId) -> bool {
    let first = |record: RecordId| program.record(record).fields.first().map(|field| field.ty);
    let is_union = program.record(outer).is_union || program.record(view).is_union;
    is_union
        || offsets_of(program, outer, view).contains(&offset)
        || (offset == 0 && (first(outer) == first(view) || offsets_of(program, view, outer).contains(&0)))
}

/// The members that lead to the smallest one that holds `size` bytes at `offset`, as in `.a[].b`.
pub fn member_path(program: &Program, record: RecordId, offset: i64, size: i64) -> String {
    let holds = |field: &&crate::ir::Field| {
        let start = (field.offset_bits / 8) as i64;
        let length = program.size_of(field.ty).filter(|length| *length > 0).map_or(i64::MAX, |length| length as i64);
        start <= offset && (offset - start).saturating_add(size) <= length
    };
    let Some(field) = program.record(record).fields.iter().rfind(holds) else { return String::new() };
    let brackets = if matches!(program.ty(field.ty), Type::Array { .. }) { "[]" } else { "" };
    let deeper = |inner| member_path(program, inner, offset - (field.offset_bits / 8) as i64, size);
    format!(".{}{brackets}{}", field.name, record_in(program, field.ty).map(deeper).unwrap_or_default())
}
