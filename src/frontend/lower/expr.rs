//! Expressions. Their side effects are emitted as instructions, from left to right.

use super::graph::Point;
use super::{Lowerer, builtins, fold};
use crate::frontend::clang::{Node, NodeKind, Operator, TypeKind};
use crate::ir::*;

/// A value is put in a temporary at every so many levels, so that later passes can recurse freely.
const MAX_EXPR_DEPTH: usize = 64;
const MAX_STRING_BYTES: usize = 32;

fn load(place: Lval) -> Expr {
    Expr::Load(Box::new(place))
}

fn plain_local(place: &Lval) -> Option<LocalId> {
    match place.host {
        Host::Local(local) if place.offsets.is_empty() && place.mode == AccessMode::Plain => Some(local),
        _ => None,
    }
}

impl<'a> Lowerer<'a> {
    pub(super) fn value(&mut self, node: &Node<'a>) -> Expr {
        self.code.expr_depth += 1;
        let mut value = self.nested(|this| this.value_by_kind(node)).unwrap_or(Expr::Opaque);
        if self.code.expr_depth.is_multiple_of(MAX_EXPR_DEPTH)
            && !matches!(&value, Expr::Load(place) if plain_local(place).is_some())
        {
            let ty = self.type_of(node);
            value = self.spill(value, ty, self.code.loc);
        }
        if self.openmp.own_arguments.contains(&node.id) {
            let ty = self.type_of(node);
            value = self.own_pointer(value, ty);
        }
        self.code.expr_depth -= 1;
        value
    }

    /// A value that later instructions cannot change.
    pub(super) fn fixed_value(&mut self, node: &Node<'a>) -> Expr {
        let (value, ty, loc) = (self.value(node), self.type_of(node), self.start(node));
        self.spill(value, ty, loc)
    }

    fn value_by_kind(&mut self, node: &Node<'a>) -> Expr {
        if let Some(result) = self.macro_expression(node, true) {
            return result;
        }
        match node.kind {
            NodeKind::Integer => Expr::Int(node.value),
            NodeKind::Constant | NodeKind::OffsetOf => self.ast.evaluate(node).map_or(Expr::Opaque, Expr::Int),
            NodeKind::String => {
                // The statements of corrlock.h name their qualifiers in strings.
                let kept = if node.text.starts_with(b"corrlock:") { usize::MAX } else { MAX_STRING_BYTES };
                Expr::Str(String::from_utf8_lossy(&node.text[..node.text.len().min(kept)]).into())
            }
            NodeKind::Function => node.decl.map_or(Expr::Opaque, |decl| Expr::Function(self.function(decl))),
            NodeKind::Variable => self.constant_variable(node).map_or_else(|| load(self.place(node)), Expr::Int),
            NodeKind::Member | NodeKind::Arrow | NodeKind::Subscript | NodeKind::Deref | NodeKind::CompoundLiteral => {
                load(self.place(node))
            }
            NodeKind::AddressOf | NodeKind::Decay => self.address(&node.child(0)),
            NodeKind::Cast => self.cast(node),
            NodeKind::ToUnion | NodeKind::InitList | NodeKind::InitUpdate => {
                let (ty, loc) = (self.type_of(node), self.start(node));
                let target = self.temporary(ty, loc);
                self.initialise(target.clone(), node);
                load(target)
            }
            NodeKind::ZeroInit => Expr::Zero,
            NodeKind::Unary => self.unary_operation(node),
            NodeKind::Binary => self.container_of(node).unwrap_or_else(|| self.binary_operation(node)),
            NodeKind::Comma => {
                self.discard(&node.child(0));
                self.value(&node.child(1))
            }
            NodeKind::Assign => self.assignment(node, true),
            NodeKind::CompoundAssign | NodeKind::Prefix | NodeKind::Postfix => self.update(node, true),
            NodeKind::LogicalAnd | NodeKind::LogicalOr => {
                let blocks = self.condition(node);
                self.choose(node, blocks, |_, truth| Expr::Int(truth.into()))
            }
            NodeKind::Conditional => {
                let blocks = self.condition(&node.child(0));
                self.choose(node, blocks, |this, truth| this.value(&node.child(if truth { 1 } else { 2 })))
            }
            NodeKind::Elvis => self.elvis(node),
            NodeKind::StatementExpr => self.wrapped_container_of(node).unwrap_or_else(|| {
                let outer = self.code.scope;
                let last = |this: &mut Self, last: &Node<'a>| match this.code.scope == outer {
                    true => this.value(last),
                    false => this.fixed_value(last),
                };
                self.statement_expr(node, last).unwrap_or(Expr::Opaque)
            }),
            NodeKind::Call => self.call(node, true),
            NodeKind::Atomic => self.atomic(node),
            NodeKind::Opaque | NodeKind::LabelAddress => {
                node.children().for_each(|operand| self.discard(&operand.node()));
                Expr::Opaque
            }
            _ => {
                self.unsupported(String::from_utf8_lossy(node.text), node);
                Expr::Opaque
            }
        }
    }

    /// Lowers an expression whose value is not used.
    pub(super) fn discard(&mut self, node: &Node<'a>) {
        if self.code.graph.is_live() {
            self.nested(|this| this.discard_by_kind(node));
        }
    }

    fn discard_by_kind(&mut self, node: &Node<'a>) {
        if self.macro_expression(node, false).is_some() {
            return;
        }
        match node.kind {
            NodeKind::Cast | NodeKind::Comma => node.children().for_each(|operand| self.discard(&operand.node())),
            NodeKind::Assign => drop(self.assignment(node, false)),
            NodeKind::CompoundAssign | NodeKind::Prefix | NodeKind::Postfix => drop(self.update(node, false)),
            NodeKind::Call if builtins::is_hint(node) => self.discard(&node.child(1)),
            NodeKind::Call => drop(self.call(node, false)),
            NodeKind::StatementExpr => drop(self.statement_expr(node, Self::statement)),
            NodeKind::Conditional | NodeKind::LogicalAnd | NodeKind::LogicalOr | NodeKind::Elvis => {
                let (then, otherwise) = self.condition(&node.child(0));
                let arms = match node.kind {
                    NodeKind::Conditional | NodeKind::LogicalAnd => [node.optional(1), node.optional(2)],
                    _ => [None, node.optional(1)],
                };
                let after = self.code.graph.new_block();
                for (block, arm) in [then, otherwise].into_iter().zip(arms) {
                    self.code.graph.resume(block);
                    arm.iter().for_each(|arm| self.discard(arm));
                    self.code.graph.goto(after, self.code.loc);
                }
                self.code.graph.resume(after);
            }
            _ => {
                let (value, ty, loc) = (self.value(node), self.type_of(node), self.start(node));
                self.keep_reads(value, ty, loc);
            }
        }
    }

    pub(super) fn keep_reads(&mut self, value: Expr, ty: TypeId, loc: Loc) {
        if fold::reads_memory(&value) {
            self.spill(value, ty, loc);
        }
    }

    /// The values of several operands. What one reads from memory is read before a later one's side effects.
    pub(super) fn operands(&mut self, nodes: &[&Node<'a>]) -> Vec<Expr> {
        let mut lowered: Vec<_> =
            (nodes.iter()).map(|node| (self.value(node), self.code.graph.point(), self.code.emitted)).collect();
        let emitted = self.code.emitted;
        for ((value, point, emitted_before), node) in lowered.iter_mut().zip(nodes).rev() {
            if let Some(point) = point.filter(|_| *emitted_before != emitted) {
                *value = self.read_at(point, std::mem::replace(value, Expr::Opaque), node);
            }
        }
        lowered.into_iter().map(|(value, ..)| value).collect()
    }

    /// Makes the value's reads of memory happen at an earlier point.
    fn read_at(&mut self, point: Point, value: Expr, node: &Node<'a>) -> Expr {
        if !fold::reads_memory(&value) {
            return value;
        }
        let (ty, loc) = (self.type_of(node), self.start(node));
        let target = self.temporary(ty, loc);
        self.code.graph.insert(point, Instr { kind: InstrKind::Assign { target: target.clone(), value }, loc });
        load(target)
    }

    pub(super) fn operand_pair(&mut self, left: &Node<'a>, right: &Node<'a>) -> (Expr, Expr) {
        let [left, right] = self.operands(&[left, right]).try_into().expect("a value for each operand");
        (left, right)
    }

    fn constant_variable(&mut self, node: &Node<'a>) -> Option<i64> {
        let ty = node.ty?.info();
        let is_integer = matches!(ty.kind, TypeKind::Bool | TypeKind::Signed | TypeKind::Unsigned);
        let is_candidate =
            is_integer && ty.is_const && !ty.is_volatile && !self.code.local_ids.contains_key(&node.decl?);
        is_candidate.then(|| self.ast.evaluate(node))?
    }

    fn cast(&mut self, node: &Node<'a>) -> Expr {
        let operand = node.child(0);
        let (from, to) = (self.type_of(&operand), self.type_of(node));
        if *self.program.ty(to) == Type::Void {
            self.discard(&operand);
            return Expr::Opaque;
        }
        let value = self.value(&operand);
        // Floats are not followed, but an integer made of constant ones is a constant.
        if value == Expr::Opaque
            && matches!(self.program.ty(from), Type::Float { .. })
            && let Some(constant) = self.ast.evaluate(node)
        {
            return Expr::Int(constant);
        }
        self.convert(value, from, to)
    }

    fn unary_operation(&mut self, node: &Node<'a>) -> Expr {
        let (operand, ty) = (self.value(&node.child(0)), self.type_of(node));
        match node.op {
            Operator::Negate => self.unary(UnaryOp::Negate, operand, ty),
            Operator::Complement => self.unary(UnaryOp::Complement, operand, ty),
            Operator::Not => fold::not(operand),
            _ => Expr::Cast(ty, Box::new(operand)),
        }
    }

    fn binary_operation(&mut self, node: &Node<'a>) -> Expr {
        let (left, right) = (node.child(0), node.child(1));
        let (left_value, right_value) = self.operand_pair(&left, &right);
        let (left_ty, right_ty) = (self.type_of(&left), self.type_of(&right));
        self.binary(node.op, (left_value, left_ty), (right_value, right_ty))
    }

    /// Assigns. The result of the call just made goes straight to a local.
    pub(super) fn store(&mut self, target: Lval, value: Expr, loc: Loc) {
        if let (Some(local), Expr::Load(source)) = (plain_local(&target), &value)
            && let Some(Instr { kind: InstrKind::Call { result, .. }, .. }) = self.code.graph.last_instr()
            && result.is_some()
            && [plain_local(source), self.code.unread_result.take()] == [*result; 2]
            && source.ty == target.ty
        {
            *result = Some(local);
            return;
        }
        self.emit(InstrKind::Assign { target, value }, loc);
    }

    /// The right side of an assignment, then its left side.
    fn assignment_operands(&mut self, node: &Node<'a>) -> (Lval, Expr) {
        let source = node.child(1);
        let mut value = self.value(&source);
        let (point, emitted) = (self.code.graph.point(), self.code.emitted);
        let target = self.place(&node.child(0));
        if let Some(point) = point.filter(|_| emitted != self.code.emitted) {
            value = self.read_at(point, value, &source);
        }
        (target, value)
    }

    fn assignment(&mut self, node: &Node<'a>, is_used: bool) -> Expr {
        let ((target, mut value), loc) = (self.assignment_operands(node), self.start(node));
        let mut result = Expr::Opaque;
        if is_used && plain_local(&target).is_some() && fold::has_load(&value) {
            result = load(target.clone());
        } else if is_used {
            // Reading the target again would be an access that the program does not make.
            value = self.spill(value, target.ty, loc);
            result = value.clone();
        }
        self.store(target, value, loc);
        result
    }

    /// `x op= y`, `++x` and `x++`.
    fn update(&mut self, node: &Node<'a>, is_used: bool) -> Expr {
        let (target, operand) = if node.kind == NodeKind::CompoundAssign {
            let (target, value) = self.assignment_operands(node);
            (target, (value, self.type_of(&node.child(1))))
        } else {
            (self.place(&node.child(0)), (Expr::Int(1), self.intern(Type::Int { bytes: 4, signed: true })))
        };
        let (ty, loc) = (target.ty, self.start(node));
        let result = match node.kind {
            NodeKind::Postfix if is_used => self.spill(load(target.clone()), ty, loc),
            _ => load(target.clone()),
        };
        let computed_in = if node.operand_type.is_some() { self.ty(node.operand_type) } else { ty };
        let old = self.convert(load(target.clone()), ty, computed_in);
        let new = self.binary(node.op, (old, computed_in), operand);
        let value = self.convert(new, computed_in, ty);
        self.emit(InstrKind::Assign { target, value }, loc);
        result
    }

    fn call(&mut self, node: &Node<'a>, is_used: bool) -> Expr {
        if let Some(value) = self.builtin(node) {
            return value;
        }
        let operands: Vec<_> = node.children().map(|operand| operand.node()).collect();
        let mut args = self.operands(&operands.iter().collect::<Vec<_>>());
        if let Some(constant) = self.constant_builtin(node, &args[1..]) {
            return Expr::Int(constant);
        }
        let callee = match args.remove(0) {
            Expr::Cast(_, function) if matches!(*function, Expr::Function(_)) => *function,
            callee => callee,
        };
        let noreturn = match callee {
            Expr::Function(function) => self.program.function(function).noreturn,
            _ => operands[0].ty.and_then(|pointer| pointer.info().inner).is_some_and(|ty| ty.info().noreturn),
        };
        let (ty, loc) = (self.type_of(node), self.start(node));
        let target = (is_used && *self.program.ty(ty) != Type::Void).then(|| self.temporary(ty, loc));
        let result = target.as_ref().and_then(plain_local);
        self.emit(InstrKind::Call { result, callee, args }, loc);
        self.code.unread_result = result;
        if noreturn {
            self.code.graph.end(Exit::Unreachable, loc);
        }
        target.map_or(Expr::Opaque, load)
    }
}
