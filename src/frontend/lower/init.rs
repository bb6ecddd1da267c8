//! Initialisers, which are flattened to their leaves.

use super::function::Code;
use super::types::is_anonymous_member;
use super::{Lowerer, fold};
use crate::frontend::clang::{Decl, Node, NodeKind};
use crate::ir::*;

/// The numbers of a table up to this size are kept, since they may decide a branch. Arrays of bytes are mostly data.
const SMALL_TABLE_BYTES: u64 = 4096;

/// A part of the object being initialised.
#[derive(Clone)]
struct Part {
    place: Lval,
    /// It lies in a large static table without pointers, whose numbers are not worth their memory.
    drops_numbers: bool,
}

impl Part {
    fn inner(&self, offset: Offset, ty: TypeId) -> Part {
        let mut part = self.clone();
        part.place.offsets.push(offset);
        part.place.ty = ty;
        part
    }
}

fn is_list(node: &Node) -> bool {
    matches!(node.kind, NodeKind::InitList | NodeKind::InitUpdate | NodeKind::ToUnion)
}

impl<'a> Lowerer<'a> {
    pub(super) fn initialise(&mut self, place: Lval, init: &Node<'a>) {
        let is_aggregate = matches!(self.program.ty(place.ty), Type::Array { .. } | Type::Record(_));
        if is_list(init) && (is_aggregate || init.children().next().is_none()) {
            let value = if is_aggregate { Expr::Zero } else { Expr::Int(0) };
            self.store(place.clone(), value, place.loc);
        }
        self.initialise_part(&Part { place, drops_numbers: false }, init);
    }

    pub(super) fn static_initialiser(&mut self, id: GlobalId, init: &Node<'a>) {
        let Global { ty, loc, .. } = *self.program.global(id);
        self.code = Code::for_initialiser(loc);
        let place = Lval { host: Host::Global(id), offsets: Vec::new(), ty, mode: AccessMode::Plain, loc };
        self.initialise_part(&Part { place, drops_numbers: false }, init);
    }

    fn initialise_part(&mut self, part: &Part, init: &Node<'a>) {
        self.nested(|this| match (init.kind, this.program.ty(part.place.ty)) {
            (NodeKind::ZeroInit, _) => {}
            (NodeKind::InitUpdate, _) => init.children().for_each(|layer| this.initialise_part(part, &layer.node())),
            (NodeKind::CompoundLiteral, _) if this.code.is_static => this.initialise_part(part, &init.child(0)),
            (NodeKind::InitList, &Type::Array { element, .. }) => this.initialise_array(part, element, init),
            (NodeKind::InitList, &Type::Record(record)) => this.initialise_record(part, record, init),
            (NodeKind::InitList, _) => init.children().for_each(|value| this.initialise_part(part, &value.node())),
            (NodeKind::ToUnion, &Type::Record(record)) => this.initialise_union(part, record, &init.child(0)),
            (NodeKind::String, Type::Array { .. }) => this.initialise_leaf(part, Expr::Opaque, init),
            _ => {
                let value = this.value(init);
                this.initialise_leaf(part, value, init);
            }
        });
    }

    fn initialise_array(&mut self, part: &Part, element: TypeId, list: &Node<'a>) {
        let stride = self.stride(element);
        let is_small = self.program.size_of(part.place.ty).is_some_and(|size| size <= SMALL_TABLE_BYTES);
        let is_nested = part.place.offsets.iter().any(|offset| matches!(offset, Offset::Index { .. }));
        let is_wanted = self.holds_pointer(element) || is_small && (stride > 1 || is_nested);
        let drops_numbers = self.code.is_static && (part.drops_numbers || !is_wanted);
        // Nothing this small can hold an address.
        if drops_numbers && stride < 4 {
            return;
        }
        if let Some(text) = list.optional(0).filter(|first| first.kind == NodeKind::String && stride <= 4) {
            return self.initialise_part(part, &text);
        }
        for (index, value) in list.slots().enumerate() {
            if let Some(value) = value.map(|value| value.node()).filter(|value| value.kind != NodeKind::ZeroInit) {
                let inner = part.inner(Offset::Index { index: Expr::Int(index as i64), stride }, element);
                self.initialise_part(&Part { drops_numbers, ..inner }, &value);
            }
        }
    }

    /// `list` is for `record` itself or for one of its anonymous members.
    fn initialise_record(&mut self, part: &Part, record: RecordId, list: &Node<'a>) {
        let fields: Vec<Decl> = match (list.decl, list.ty.and_then(|ty| ty.info().decl)) {
            (Some(union_field), _) => vec![union_field],
            (None, Some(decl)) => self.ast.decl(decl).members,
            (None, None) => Vec::new(),
        };
        let ast = self.ast;
        let fields = fields.into_iter().map(|field| ast.decl(field));
        for (info, value) in fields.filter(|info| !info.name.is_empty() || is_anonymous_member(info)).zip(list.slots())
        {
            let Some(value) = value.map(|value| value.node()) else { continue };
            match (self.field(record, info.id), value.kind) {
                (_, NodeKind::ZeroInit) => {}
                (Some(field), _) => {
                    self.initialise_part(&part.inner(Offset::Field(field), self.program.field(field).ty), &value)
                }
                (None, NodeKind::InitList) => self.initialise_record(part, record, &value),
                (None, NodeKind::CompoundLiteral) => self.initialise_record(part, record, &value.child(0)),
                (None, _) => self.unsupported("an anonymous member that is initialised by a value", &value),
            }
        }
    }

    /// A cast to a union sets its field of the value's type.
    fn initialise_union(&mut self, part: &Part, record: RecordId, value: &Node<'a>) {
        let ty = self.type_of(value);
        match self.program.record(record).fields.iter().position(|field| field.ty == ty) {
            Some(index) => {
                self.initialise_part(&part.inner(Offset::Field(FieldRef { record, index: index as u32 }), ty), value)
            }
            None => self.unsupported("a cast to an anonymous member of a union", value),
        }
    }

    fn initialise_leaf(&mut self, part: &Part, mut value: Expr, init: &Node<'a>) {
        let Host::Global(id) = part.place.host else {
            let loc = if part.place.offsets.is_empty() { part.place.loc } else { self.start(init) };
            return self.store(Lval { loc, ..part.place.clone() }, value, loc);
        };
        if fold::has_load(&value) {
            // The compiler takes the value of a constant object, and a record's is its own initialiser.
            let source =
                init.decl.filter(|_| init.kind == NodeKind::Variable).and_then(|decl| self.ast.decl(decl).init);
            if let Some(source) = source {
                return self.initialise_part(part, &source.node());
            }
            value = self.ast.evaluate(init).map_or(Expr::Opaque, Expr::Int);
        }
        let is_kept = match value {
            Expr::Int(0) | Expr::Zero => false,
            Expr::Opaque => init.kind != NodeKind::String && !part.drops_numbers,
            Expr::Int(_) => !part.drops_numbers,
            _ => true,
        };
        if is_kept {
            self.program.globals[id.index()].init.push((part.place.offsets.clone(), value));
        }
    }
}
