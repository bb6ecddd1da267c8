//! Recognises `container_of`: a pointer to a member, less the member's offset.

use super::Lowerer;
use super::place::member_base;
use super::syntax::without_casts;
use crate::frontend::clang::{Node, NodeKind, Operator};
use crate::ir::*;

impl<'a> Lowerer<'a> {
    /// The fields that `offsetof` names, the innermost first. Array indices on the way are left out.
    fn offset_path(&mut self, offset: &Node<'a>) -> Option<Vec<FieldRef>> {
        let mut node = without_casts(offset);
        let mut path = Vec::new();
        match node.kind {
            NodeKind::OffsetOf => {
                let mut ty = self.ty(node.operand_type);
                for decl in node.decls().filter(|&decl| !self.ast.decl(decl).name.is_empty()) {
                    while let Type::Array { element, .. } = *self.program.ty(ty) {
                        ty = element;
                    }
                    let field = self.field(self.record_of(ty)?, decl)?;
                    ty = self.program.field(field).ty;
                    path.insert(0, field);
                }
                Some(path)
            }
            NodeKind::AddressOf | NodeKind::Decay => loop {
                node = match node.kind {
                    NodeKind::AddressOf | NodeKind::Decay | NodeKind::Subscript => node.child(0),
                    NodeKind::Member | NodeKind::Arrow => {
                        let (base, is_pointer) = member_base(&node);
                        let ty = self.type_of(&base);
                        path.push(self.field(self.record_of(ty)?, node.decl?)?);
                        if is_pointer {
                            let null = without_casts(&base);
                            return (null.kind == NodeKind::Integer && null.value == 0).then_some(path);
                        }
                        base
                    }
                    _ => return None,
                };
            },
            _ => None,
        }
    }

    /// The member pointer and the path of `(char *)member - offsetof(T, path)`.
    fn container_parts(&mut self, node: &Node<'a>) -> Option<(Node<'a>, Vec<FieldRef>)> {
        if node.kind != NodeKind::Binary || node.op != Operator::Sub {
            return None;
        }
        let (bytes, offset) = (node.child(0), node.child(1));
        let member = without_casts(&bytes);
        let (bytes_ty, member_ty) = (self.type_of(&bytes), self.type_of(&member));
        self.pointee(member_ty)?;
        if self.pointee(bytes_ty).is_some_and(|element| self.stride(element) != 1)
            || self.offset_path(&member).is_some()
        {
            return None;
        }
        Some((member, self.offset_path(&offset)?))
    }

    fn containers(&mut self, member: &Node<'a>, path: Vec<FieldRef>) -> Expr {
        path.into_iter().fold(self.value(member), |member, field| Expr::ContainerOf { member: Box::new(member), field })
    }

    pub(super) fn container_of(&mut self, node: &Node<'a>) -> Option<Expr> {
        let (member, path) = self.container_parts(node)?;
        Some(self.containers(&member, path))
    }

    /// `({ void *p = member; (T *)(p - offsetof(T, path)); })`, with nothing but static assertions between.
    pub(super) fn wrapped_container_of(&mut self, node: &Node<'a>) -> Option<Expr> {
        let block = node.child(0);
        let does_nothing = |node: &Node| {
            node.kind == NodeKind::Empty || (node.kind == NodeKind::Declarations && node.decls().next().is_none())
        };
        let mut statements = block.children().map(|statement| statement.node()).filter(|node| !does_nothing(node));
        let (first, last, None) = (statements.next()?, statements.next()?, statements.next()) else { return None };
        let mut decls = first.decls();
        let (Some(decl), None, NodeKind::Declarations) = (decls.next(), decls.next(), first.kind) else { return None };
        let (copy, path) = self.container_parts(&without_casts(&last))?;
        let ty = self.type_of(node);
        let is_plain =
            copy.kind == NodeKind::Variable && copy.decl == Some(decl) && self.ast.attributes(decl).is_empty();
        if !is_plain || self.record_of(ty) != Some(path.last()?.record) {
            return None;
        }
        let init = self.ast.decl(decl).init?.node();
        Some(self.containers(&without_casts(&init), path))
    }
}
