//! C types, without typedefs and qualifiers.

use super::{Loc, RecordId, TypeId};
use serde::{Deserialize, Serialize};

/// Enums are integers, vectors are arrays, complex numbers are floats, and `_Atomic T` is `T`.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Type {
    Void,
    Bool,
    Int { bytes: u8, signed: bool },
    Float { bytes: u8 },
    Pointer { target: TypeId, bytes: u8 },
    Array { element: TypeId, length: Option<u64> },
    Record(RecordId),
    Function { result: TypeId, params: Vec<TypeId>, variadic: bool },
}

/// A struct or union.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Record {
    /// Its tag, else its typedef name, else empty.
    pub name: String,
    pub is_union: bool,
    pub loc: Loc,
    /// In bytes; `None` if incomplete.
    pub size: Option<u64>,
    /// The members of anonymous members stand here directly, so fields may overlap.
    /// Empty for a record that the code only points to and never looks into.
    pub fields: Vec<Field>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Field {
    pub name: String,
    pub ty: TypeId,
    pub offset_bits: u64,
    pub bit_width: Option<u32>,
    pub is_restrict: bool,
    /// The text of `annotate` attributes and of watched macros in its declaration.
    pub annotations: Vec<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct FieldRef {
    pub record: RecordId,
    pub index: u32,
}
