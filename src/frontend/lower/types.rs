//! Types and records. A record gets its fields only when the code needs them.

use super::Lowerer;
use super::macros::Declarator;
use crate::frontend::clang::{CType, Decl, DeclInfo, Node, TypeKind};
use crate::ir::*;

/// Whether the field is an anonymous struct or union.
pub fn is_anonymous_member(field: &DeclInfo) -> bool {
    field.name.is_empty() && field.bit_width.is_none()
}

impl<'a> Lowerer<'a> {
    pub(super) fn intern(&mut self, ty: Type) -> TypeId {
        *self.type_ids.entry(ty).or_insert_with_key(|ty| {
            self.program.types.push(ty.clone());
            TypeId(self.program.types.len() as u32 - 1)
        })
    }

    pub(super) fn type_of(&mut self, node: &Node<'a>) -> TypeId {
        self.ty(node.ty)
    }

    /// What has no type is `void`.
    pub(super) fn ty(&mut self, c_type: Option<CType<'a>>) -> TypeId {
        let Some(c_type) = c_type else { return self.intern(Type::Void) };
        if let Some(&id) = self.c_types.get(&c_type) {
            return id;
        }
        let info = c_type.info();
        let bytes = || self.ast.size_of(c_type).unwrap_or(4).min(u8::MAX.into()) as u8;
        let ty = match (info.kind, info.decl) {
            (TypeKind::Bool, _) => Type::Bool,
            (TypeKind::Signed, _) => Type::Int { bytes: bytes(), signed: true },
            (TypeKind::Unsigned, _) => Type::Int { bytes: bytes(), signed: false },
            (TypeKind::Float, _) => Type::Float { bytes: bytes() },
            (TypeKind::Pointer, _) => Type::Pointer { bytes: bytes(), target: self.ty(info.inner) },
            (TypeKind::Array, _) => Type::Array { element: self.ty(info.inner), length: info.length },
            (TypeKind::Record, Some(decl)) => Type::Record(self.record(decl, c_type)),
            (TypeKind::Function, _) => Type::Function {
                result: self.ty(info.inner),
                params: info.params.iter().map(|param| self.ty(Some(*param))).collect(),
                variadic: info.variadic,
            },
            (TypeKind::Void | TypeKind::Record, _) => Type::Void,
        };
        let id = self.intern(ty);
        self.c_types.insert(c_type, id);
        id
    }

    /// The type of something that is held by value, so that its records have their fields.
    pub(super) fn held_type(&mut self, c_type: Option<CType<'a>>) -> TypeId {
        let id = self.ty(c_type);
        self.hold(id);
        id
    }

    pub(super) fn hold(&mut self, ty: TypeId) {
        match *self.program.ty(ty) {
            Type::Array { element, .. } => self.hold(element),
            Type::Record(record) => self.lower_fields(record),
            _ => {}
        }
    }

    pub(super) fn pointee(&self, ty: TypeId) -> Option<TypeId> {
        match *self.program.ty(ty) {
            Type::Pointer { target, .. } => Some(target),
            _ => None,
        }
    }

    /// The record that the type is or points to.
    pub(super) fn record_of(&self, ty: TypeId) -> Option<RecordId> {
        match *self.program.ty(self.pointee(ty).unwrap_or(ty)) {
            Type::Record(record) => Some(record),
            _ => None,
        }
    }

    /// GNU C steps over `void`, and functions, by bytes.
    pub(super) fn stride(&self, element: TypeId) -> u64 {
        self.program.size_of(element).unwrap_or(1)
    }

    fn record(&mut self, decl: Decl<'a>, c_type: CType<'a>) -> RecordId {
        if let Some(&id) = self.record_ids.get(&decl) {
            return id;
        }
        let info = self.ast.decl(decl);
        let id = RecordId(self.program.records.len() as u32);
        let size = info.is_complete.then(|| self.ast.size_of(c_type)).flatten();
        // Which header names an incomplete record first depends on their order, so it gets no place.
        let loc = size.and_then(|_| self.sources.loc(info.token)).unwrap_or_default();
        self.program.records.push(Record {
            name: info.name.into(),
            is_union: info.is_union,
            loc,
            size,
            fields: Vec::new(),
        });
        self.fieldless.push(size.map(|_| decl));
        self.record_ids.insert(decl, id);
        id
    }

    fn lower_fields(&mut self, record: RecordId) {
        if let Some(decl) = self.fieldless[record.index()].take() {
            self.add_fields(record, decl, 0);
        }
    }

    fn add_fields(&mut self, record: RecordId, decl: Decl<'a>, base_bits: u64) {
        for (index, member) in self.ast.decl(decl).members.into_iter().enumerate() {
            let info = self.ast.decl(member);
            let offset_bits = base_bits + self.ast.field_offset(decl, index);
            let Some(type_info) = info.ty.map(CType::info) else { continue };
            if info.name.is_empty() {
                if let Some(inner) = type_info.decl {
                    self.add_fields(record, inner, offset_bits);
                }
                continue;
            }
            let field = Field {
                ty: self.held_type(info.ty),
                offset_bits,
                bit_width: info.bit_width,
                is_restrict: type_info.is_restrict,
                annotations: self.annotations(std::slice::from_ref(&info), Declarator::Object),
                name: info.name.into(),
            };
            let fields = &mut self.program.records[record.index()].fields;
            self.field_indices.insert((record, member), fields.len() as u32);
            fields.push(field);
        }
    }

    /// A named field of the record, or of one of its anonymous members.
    pub(super) fn field(&mut self, record: RecordId, field: Decl<'a>) -> Option<FieldRef> {
        self.lower_fields(record);
        self.field_indices.get(&(record, field)).map(|&index| FieldRef { record, index })
    }

    pub(super) fn holds_pointer(&self, ty: TypeId) -> bool {
        match *self.program.ty(ty) {
            Type::Pointer { .. } => true,
            Type::Array { element, .. } => self.holds_pointer(element),
            Type::Record(record) => self.program.record(record).fields.iter().any(|field| self.holds_pointer(field.ty)),
            _ => false,
        }
    }
}
