//! Lvalues.

use super::Lowerer;
use super::function::local_lval;
use crate::frontend::clang::{CType, Decl, Node, NodeKind};
use crate::ir::*;

fn access_mode(ty: Option<CType>) -> AccessMode {
    match ty.map(CType::info) {
        Some(info) if info.is_atomic => AccessMode::Atomic,
        Some(info) if info.is_volatile => AccessMode::Volatile,
        _ => AccessMode::Plain,
    }
}

/// The expression whose named record a member belongs to, and whether it points to that record.
pub fn member_base<'a>(member: &Node<'a>) -> (Node<'a>, bool) {
    let (mut base, mut is_pointer) = (member.child(0), member.kind == NodeKind::Arrow);
    while !is_pointer && matches!(base.kind, NodeKind::Member | NodeKind::Arrow) && base.text.is_empty() {
        (is_pointer, base) = (base.kind == NodeKind::Arrow, base.child(0));
    }
    (base, is_pointer)
}

impl<'a> Lowerer<'a> {
    /// The place that the expression names. Any other value is put in a temporary.
    pub(super) fn place(&mut self, node: &Node<'a>) -> Lval {
        let ty = self.held_type(node.ty);
        let place = self.nested(|this| this.place_by_kind(node, ty)).flatten();
        let place = place.unwrap_or_else(|| self.deref(Expr::Opaque, ty, self.code.loc));
        let is_in_atomic = node.kind == NodeKind::Member && access_mode(node.child(0).ty) == AccessMode::Atomic;
        let is_atomic = is_in_atomic || self.openmp.atomic.contains(&node.id);
        let mode = if is_atomic { AccessMode::Atomic } else { access_mode(node.ty) };
        Lval { ty, mode, ..place }
    }

    fn place_by_kind(&mut self, node: &Node<'a>, ty: TypeId) -> Option<Lval> {
        match node.kind {
            NodeKind::Variable => {
                let loc = self.loc(node.token);
                Some(Lval { host: self.variable(node.decl?), offsets: Vec::new(), ty, mode: AccessMode::Plain, loc })
            }
            NodeKind::Member | NodeKind::Arrow => {
                let place = self.member(node);
                if place.is_none() {
                    self.unsupported("a member of something that is no complete struct or union", node);
                }
                place
            }
            NodeKind::Deref => {
                let (pointer, loc) = (self.value(&node.child(0)), self.loc(node.token));
                Some(self.deref(pointer, ty, loc))
            }
            NodeKind::Subscript => Some(self.subscript(node, ty)),
            NodeKind::CompoundLiteral => Some(self.compound_literal(node, ty)),
            NodeKind::String => {
                let (text, loc) = (self.value(node), self.loc(node.token));
                Some(self.deref(text, ty, loc))
            }
            // A part of a complex number or of a vector stands for the whole.
            NodeKind::Unary => Some(self.place(&node.child(0))),
            _ => {
                let (value, loc) = (self.value(node), self.start(node));
                let target = self.temporary(ty, loc);
                self.store(target.clone(), value, loc);
                Some(target)
            }
        }
    }

    pub(super) fn variable(&mut self, decl: Decl<'a>) -> Host {
        if let Some(&local) = self.code.local_ids.get(&decl) {
            return Host::Local(local);
        }
        let info = self.ast.decl(decl);
        if !info.is_automatic {
            return Host::Global(self.global(decl));
        }
        self.captured(decl).unwrap_or_else(|| Host::Local(self.declare_local(&info)))
    }

    fn member(&mut self, node: &Node<'a>) -> Option<Lval> {
        let (base, is_pointer) = member_base(node);
        let base_ty = self.type_of(&base);
        let field = self.field(self.record_of(base_ty)?, node.decl?)?;
        let mut place = if is_pointer {
            let (pointer, loc) = (self.value(&base), self.start(node));
            self.deref(pointer, self.pointee(base_ty)?, loc)
        } else {
            self.place(&base)
        };
        place.offsets.push(Offset::Field(field));
        Some(place)
    }

    fn subscript(&mut self, node: &Node<'a>, ty: TypeId) -> Lval {
        let (base, index) = (node.child(0), node.child(1));
        let (base_ty, stride) = (self.type_of(&base), self.stride(ty));
        let (pointer, index) = match self.pointee(base_ty) {
            Some(_) => self.operand_pair(&base, &index),
            None => (Expr::AddressOf(Box::new(self.place(&base))), self.value(&index)),
        };
        let loc = self.start(node);
        match pointer {
            Expr::AddressOf(mut array) if self.is_array_of(array.ty, ty) => {
                array.offsets.push(Offset::Index { index, stride });
                Lval { loc, ..*array }
            }
            pointer => self.deref(self.pointer_add((pointer, base_ty), index, stride), ty, loc),
        }
    }

    fn is_array_of(&self, array: TypeId, wanted: TypeId) -> bool {
        matches!(*self.program.ty(array), Type::Array { element, .. } if element == wanted)
    }

    /// What the pointer points to. `*&x` is `x`, and keeps the place where `x` is written.
    pub(super) fn deref(&self, pointer: Expr, ty: TypeId, loc: Loc) -> Lval {
        let mode = AccessMode::Plain;
        match pointer {
            Expr::AddressOf(place) if place.ty == ty => Lval { mode, ..*place },
            Expr::AddressOf(mut array) if self.is_array_of(array.ty, ty) => {
                array.offsets.push(Offset::Index { index: Expr::Int(0), stride: self.stride(ty) });
                Lval { ty, mode, ..*array }
            }
            pointer => Lval { host: Host::Deref(Box::new(pointer)), offsets: Vec::new(), ty, mode, loc },
        }
    }

    /// `&x`, or an array or function that decays to a pointer.
    pub(super) fn address(&mut self, node: &Node<'a>) -> Expr {
        match node.kind {
            NodeKind::Function | NodeKind::String => return self.value(node),
            NodeKind::Deref => return self.value(&node.child(0)),
            _ => {}
        }
        let place = self.place(node);
        match place.host {
            Host::Deref(pointer) if place.offsets.is_empty() => *pointer,
            _ => self.constant_address(&place).map_or_else(|| Expr::AddressOf(Box::new(place)), Expr::Int),
        }
    }

    /// The value of `&((T *)0)->member`.
    fn constant_address(&self, place: &Lval) -> Option<i64> {
        let Host::Deref(pointer) = &place.host else { return None };
        let Expr::Int(base) = **pointer else { return None };
        place.offsets.iter().try_fold(base, |address, offset| match *offset {
            Offset::Field(field) => address.checked_add((self.program.field(field).offset_bits / 8) as i64),
            Offset::Index { index: Expr::Int(index), stride } => address.checked_add(index.checked_mul(stride as i64)?),
            Offset::Index { .. } => None,
        })
    }

    fn compound_literal(&mut self, node: &Node<'a>, ty: TypeId) -> Lval {
        let loc = self.loc(node.token);
        if !self.code.is_static {
            let target = self.temporary(ty, loc);
            self.initialise(target.clone(), &node.child(0));
            return target;
        }
        let id = GlobalId(self.program.globals.len() as u32);
        self.program.globals.push(Global {
            name: "(compound literal)".into(),
            ty,
            loc,
            is_static: true,
            is_const: node.ty.is_some_and(|ty| ty.info().is_const),
            thread_local: false,
            defined: true,
            section: None,
            init: Vec::new(),
            annotations: Vec::new(),
        });
        self.pending.push_back(super::symbols::Pending::Initialiser(id, node.child(0).id));
        Lval { host: Host::Global(id), ..local_lval(LocalId(0), ty, loc) }
    }
}
