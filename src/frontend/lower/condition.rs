//! Conditions, which become branches, and the expressions that hold control flow.

use super::{Lowerer, builtins, fold};
use crate::frontend::clang::{Node, NodeKind, Operator};
use crate::ir::*;

impl<'a> Lowerer<'a> {
    /// Branches to two new blocks, for true and for false. A constant reaches only one of them.
    pub(super) fn condition(&mut self, node: &Node<'a>) -> (BlockId, BlockId) {
        let (then, otherwise) = (self.code.graph.new_block(), self.code.graph.new_block());
        self.branch(node, then, otherwise);
        (then, otherwise)
    }

    pub(super) fn branch(&mut self, node: &Node<'a>, then: BlockId, otherwise: BlockId) {
        if self.code.graph.is_live() {
            self.nested(|this| this.branch_by_kind(node, then, otherwise));
        }
    }

    fn branch_by_kind(&mut self, node: &Node<'a>, then: BlockId, otherwise: BlockId) {
        if let Some(result) = self.macro_expression(node, true) {
            return self.branch_on(result, node, then, otherwise);
        }
        match node.kind {
            NodeKind::LogicalAnd | NodeKind::LogicalOr | NodeKind::Elvis => {
                let second = self.code.graph.new_block();
                match node.kind {
                    NodeKind::LogicalAnd => self.branch(&node.child(0), second, otherwise),
                    _ => self.branch(&node.child(0), then, second),
                }
                self.code.graph.resume(second);
                self.branch(&node.child(1), then, otherwise);
            }
            NodeKind::Unary if node.op == Operator::Not => self.branch(&node.child(0), otherwise, then),
            NodeKind::Conditional => {
                let (first, second) = self.condition(&node.child(0));
                for (block, arm) in [(first, 1), (second, 2)] {
                    self.code.graph.resume(block);
                    self.branch(&node.child(arm), then, otherwise);
                }
            }
            NodeKind::Comma => {
                self.discard(&node.child(0));
                self.branch(&node.child(1), then, otherwise);
            }
            NodeKind::Cast if self.keeps_truth(node) => self.branch(&node.child(0), then, otherwise),
            NodeKind::Call if builtins::is_hint(node) => self.branch(&node.child(1), then, otherwise),
            NodeKind::StatementExpr => {
                let outer = self.code.scope;
                let value = self.statement_expr(node, |this, last| {
                    if this.code.scope != outer {
                        return Some(this.fixed_value(last));
                    }
                    this.branch(last, then, otherwise);
                    None
                });
                if let Some(value) = value.flatten() {
                    self.branch_on(value, node, then, otherwise);
                }
            }
            _ => {
                let value = self.value(node);
                self.branch_on(value, node, then, otherwise);
            }
        }
    }

    /// Whether a cast gives zero exactly for zero.
    fn keeps_truth(&mut self, cast: &Node<'a>) -> bool {
        let (from, to) = (self.type_of(&cast.child(0)), self.type_of(cast));
        let width = |ty| fold::integer_layout(self.program.ty(ty)).map(|(bytes, _)| bytes);
        *self.program.ty(to) == Type::Bool || width(from).zip(width(to)).is_some_and(|(from, to)| from <= to)
    }

    pub(super) fn branch_on(&mut self, value: Expr, node: &Node<'a>, then: BlockId, otherwise: BlockId) {
        match (fold::truth(&value), value) {
            (Some(truth), _) => self.code.graph.goto(if truth { then } else { otherwise }, self.code.loc),
            (_, Expr::Unary(UnaryOp::Not, operand)) => self.branch_on(*operand, node, otherwise, then),
            (_, Expr::Binary(BinaryOp::Ne, operand, zero)) if *zero == Expr::Int(0) => {
                self.branch_on(*operand, node, then, otherwise)
            }
            (_, condition) => {
                let loc = self.start(node);
                self.code.graph.end(Exit::Branch { condition, then, otherwise }, loc);
            }
        }
    }

    /// The value that `arm` gives in whichever of the two blocks is taken.
    pub(super) fn choose(
        &mut self,
        node: &Node<'a>,
        (then, otherwise): (BlockId, BlockId),
        mut arm: impl FnMut(&mut Self, bool) -> Expr,
    ) -> Expr {
        let (is_then, is_otherwise) = (self.code.graph.is_reached(then), self.code.graph.is_reached(otherwise));
        if !(is_then && is_otherwise) {
            self.code.graph.resume(if is_then { then } else { otherwise });
            return arm(self, is_then);
        }
        let (ty, loc) = (self.type_of(node), self.start(node));
        let result = self.temporary(ty, loc);
        let after = self.code.graph.new_block();
        for (block, truth) in [(then, true), (otherwise, false)] {
            self.code.graph.resume(block);
            let value = arm(self, truth);
            self.store(result.clone(), value, loc);
            self.code.graph.goto(after, loc);
        }
        self.code.graph.resume(after);
        Expr::Load(Box::new(result))
    }

    /// `a ?: b`
    pub(super) fn elvis(&mut self, node: &Node<'a>) -> Expr {
        let first = node.child(0);
        let (from, to) = (self.type_of(&first), self.type_of(node));
        let value = self.fixed_value(&first);
        let blocks = (self.code.graph.new_block(), self.code.graph.new_block());
        self.branch_on(value.clone(), node, blocks.0, blocks.1);
        self.choose(node, blocks, |this, truth| match truth {
            true => this.convert(value.clone(), from, to),
            false => this.value(&node.child(1)),
        })
    }

    /// Lowers `({ ... })`, leaving its final expression, if it has one, to `last`.
    pub(super) fn statement_expr<T>(
        &mut self,
        node: &Node<'a>,
        last: impl FnOnce(&mut Self, &Node<'a>) -> T,
    ) -> Option<T> {
        let block = node.child(0);
        let statements: Vec<_> = block.children().collect();
        let final_index = statements.iter().rposition(|statement| statement.node().kind != NodeKind::Empty)?;
        let (end, outer_loc) = (self.loc(block.end), self.code.loc);
        let result = self.scoped(end, |this| {
            statements[..final_index].iter().for_each(|statement| this.statement(&statement.node()));
            let mut result = statements[final_index].node();
            while result.kind == NodeKind::Label {
                this.label(&result, this.code.loc);
                result = result.child(0);
            }
            if result.ty.is_none() {
                this.statement(&result);
                return None;
            }
            this.code.graph.is_live().then(|| last(this, &result))
        });
        self.code.loc = outer_loc;
        result
    }
}
