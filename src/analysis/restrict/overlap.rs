//! Whether two uses touch the same bytes.

use super::Use;
use crate::analysis::alias::regions::field_offset;
use crate::analysis::domain::term::{Kind, Origin, Term};
use crate::ir::{FieldRef, Program, Type};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Overlap {
    Apart,
    /// They start from different pointers, which may have one target.
    Open,
    /// In one object, at places that are not known.
    Possible,
    Certain,
}

/// An address as a distance from its root.
#[derive(Default)]
struct Distance {
    bytes: i64,
    /// Each index that is not constant, with its stride.
    indices: Vec<(Term, u64)>,
    /// The bytes of the smallest member that is known to hold it.
    member: Option<(i64, i64)>,
}

impl Distance {
    fn of(program: &Program, address: &Term) -> Distance {
        let mut distance = address.parent().map(|parent| Distance::of(program, parent)).unwrap_or_default();
        match address.kind() {
            Kind::Field(_, field) => {
                distance.bytes = distance.bytes.wrapping_add(field_offset(program, *field));
                let size = program.size_of(program.field(*field).ty).filter(|size| *size > 0);
                if distance.indices.is_empty() {
                    let end = size.map_or(i64::MAX, |size| distance.bytes.saturating_add(size as i64));
                    distance.member = Some((distance.bytes, end));
                }
            }
            Kind::Container(_, field) => {
                distance.bytes = distance.bytes.wrapping_sub(field_offset(program, *field));
                distance.member = None;
            }
            Kind::Index(_, index, stride) => {
                let (variable, constant) = index.split_constant();
                distance.bytes = distance.bytes.wrapping_add(constant.wrapping_mul(*stride as i64));
                distance.indices.extend(variable.map(|index| (index.clone(), *stride)));
            }
            _ => {}
        }
        distance
    }
}

pub fn is_object(root: &Term) -> bool {
    matches!(root.kind(), Kind::Global(_) | Kind::Named(_)) || is_own_object(root)
}

/// Made by this activation of the function.
pub fn is_own_object(root: &Term) -> bool {
    matches!(root.kind(), Kind::Slot(_) | Kind::Made(Origin::Heap(_)))
}

fn last_field(address: &Term) -> Option<FieldRef> {
    match address.kind() {
        Kind::Field(_, field) => Some(*field),
        Kind::Index(base, ..) => last_field(base),
        _ => None,
    }
}

fn are_other_fields(program: &Program, a: &Term, b: &Term) -> bool {
    let (Some(f), Some(g)) = (last_field(a), last_field(b)) else { return false };
    let is_scalar = |field| !matches!(program.ty(program.field(field).ty), Type::Record(_) | Type::Array { .. });
    match f.record == g.record {
        true => program.field(f).offset_bits != program.field(g).offset_bits,
        false => a.root() != b.root() && is_scalar(f) && is_scalar(g),
    }
}

pub fn overlap(program: &Program, a: &Use, b: &Use) -> Overlap {
    let sizes = [a, b].map(|it| it.size.as_int());
    if sizes.contains(&Some(0)) || are_other_fields(program, &a.address, &b.address) {
        return Overlap::Apart;
    }
    let (left, right) = (a.address.root(), b.address.root());
    if left != right || left.has_unknown() {
        let is_older = |root: &Term| is_object(root) || matches!(root.kind(), Kind::Param(_));
        let apart = (is_object(left) && is_object(right))
            || (is_own_object(left) && is_older(right))
            || (is_own_object(right) && is_older(left));
        return if apart { Overlap::Apart } else { Overlap::Open };
    }
    let (x, y) = (Distance::of(program, &a.address), Distance::of(program, &b.address));
    if x.member.zip(y.member).is_some_and(|(x, y)| x.1 <= y.0 || y.1 <= x.0) {
        return Overlap::Apart;
    }
    if x.indices != y.indices || x.indices.iter().any(|(index, _)| index.has_unknown()) {
        return Overlap::Possible;
    }
    let gap = x.bytes.abs_diff(y.bytes);
    match sizes[usize::from(y.bytes < x.bytes)] {
        _ if gap == 0 => Overlap::Certain,
        Some(size) if gap < size as u64 => Overlap::Certain,
        // An index that the function computes may be another one in the next round of a loop.
        Some(_) if !x.indices.iter().any(|(index, _)| index.is_scoped()) => Overlap::Apart,
        _ => Overlap::Possible,
    }
}
