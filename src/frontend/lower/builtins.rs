//! Builtins that are not calls: hints, questions about constants, and atomic operations.

use super::Lowerer;
use crate::frontend::clang::{Node, NodeKind, Operator};
use crate::ir::*;

fn callee_name<'a>(call: &Node<'a>) -> &'a [u8] {
    let callee = call.child(0);
    let function = (callee.kind == NodeKind::Decay).then(|| callee.child(0));
    function.filter(|function| function.kind == NodeKind::Function).map_or(&[], |function| function.text)
}

/// Whether the call is its first argument, with advice for the optimiser.
pub fn is_hint(call: &Node) -> bool {
    matches!(callee_name(call), b"__builtin_expect" | b"__builtin_expect_with_probability" | b"__builtin_unpredictable")
}

fn is_zero(value: &Expr) -> bool {
    if let Expr::Cast(_, inner) = value { is_zero(inner) } else { *value == Expr::Int(0) }
}

enum Atomic {
    Load,
    Store,
    Exchange,
    /// `min`, `max` and `nand` have no operator; their result is not followed.
    Update {
        op: Operator,
        returns_new: bool,
    },
    /// Stores the value that it found through its second operand, and tells whether it swapped.
    CompareExchange,
    CompareAndSwap {
        returns_old: bool,
    },
    /// Stores the constant, and returns the old value.
    Set(i64),
}

/// What an atomic builtin does, by its name without the family's prefix.
fn atomic_operation(name: &str) -> Option<Atomic> {
    let name = name.trim_end_matches(|c: char| c.is_ascii_digit()).trim_end_matches('_');
    Some(match name.strip_suffix("_n").unwrap_or(name) {
        "load" => Atomic::Load,
        "store" | "init" => Atomic::Store,
        "exchange" | "swap" | "lock_test_and_set" => Atomic::Exchange,
        "test_and_set" => Atomic::Set(1),
        "clear" | "lock_release" => Atomic::Set(0),
        "bool_compare_and_swap" => Atomic::CompareAndSwap { returns_old: false },
        "val_compare_and_swap" => Atomic::CompareAndSwap { returns_old: true },
        _ if name.starts_with("compare_exchange") => Atomic::CompareExchange,
        _ => {
            let before = name.strip_prefix("fetch_and_").or_else(|| name.strip_prefix("fetch_"));
            let op = match before.or_else(|| name.strip_suffix("_and_fetch")).or_else(|| name.strip_suffix("_fetch"))? {
                "add" => Operator::Add,
                "sub" => Operator::Sub,
                "and" => Operator::And,
                "or" => Operator::Or,
                "xor" => Operator::Xor,
                _ => Operator::None,
            };
            Atomic::Update { op, returns_new: before.is_none() }
        }
    })
}

impl<'a> Lowerer<'a> {
    /// The value of a call that needs no call instruction.
    pub(super) fn builtin(&mut self, call: &Node<'a>) -> Option<Expr> {
        let name = callee_name(call);
        if !name.starts_with(b"__") {
            return None;
        }
        Some(match name {
            _ if is_hint(call) => self.value(&call.child(1)),
            b"__builtin_assume_aligned" => self.value(&call.child(1)),
            b"__builtin_constant_p" | b"__builtin_classify_type" => Expr::Int(self.ast.evaluate(call).unwrap_or(0)),
            b"__builtin_object_size" | b"__builtin_dynamic_object_size" => {
                let wants_minimum = self.ast.evaluate(&call.child(2)).is_some_and(|kind| kind & 2 != 0);
                let (ty, signed) = (self.type_of(call), self.intern(Type::Int { bytes: 8, signed: true }));
                let size = self.ast.evaluate(call).unwrap_or(if wants_minimum { 0 } else { -1 });
                self.convert(Expr::Int(size), signed, ty)
            }
            b"__builtin_assume" => Expr::Opaque,
            b"__builtin_unreachable" | b"__builtin_trap" => {
                let loc = self.start(call);
                self.code.graph.end(Exit::Unreachable, loc);
                Expr::Opaque
            }
            _ => {
                let name = name.strip_prefix(b"__sync_").or_else(|| name.strip_prefix(b"__atomic_"))?;
                let operation = atomic_operation(std::str::from_utf8(name).ok()?)?;
                let operands: Vec<_> = call.children().skip(1).map(|operand| operand.node()).collect();
                self.atomic_access(call, operation, &operands, false)?
            }
        })
    }

    /// The value of a builtin such as `__builtin_clz` or `__builtin_strlen` on constants.
    pub(super) fn constant_builtin(&self, call: &Node<'a>, args: &[Expr]) -> Option<i64> {
        let is_constant = args.iter().all(|arg| matches!(arg, Expr::Int(_) | Expr::Str(_)));
        (is_constant && callee_name(call).starts_with(b"__builtin_")).then(|| self.ast.evaluate(call))?
    }

    pub(super) fn atomic(&mut self, node: &Node<'a>) -> Expr {
        let name = String::from_utf8_lossy(node.text);
        let operands: Vec<_> = node.children().map(|operand| operand.node()).collect();
        let value = name.split_once("atomic_").and_then(|(family, operation)| {
            // GNU's forms without `_n` pass values through pointers.
            let is_indirect = matches!(family, "__" | "__scoped_")
                && matches!(operation, "load" | "store" | "exchange" | "compare_exchange");
            self.atomic_access(node, atomic_operation(operation)?, &operands, is_indirect)
        });
        value.unwrap_or_else(|| {
            self.unsupported(name, node);
            Expr::Opaque
        })
    }

    fn atomic_access(
        &mut self,
        node: &Node<'a>,
        operation: Atomic,
        operands: &[Node<'a>],
        is_indirect: bool,
    ) -> Option<Expr> {
        let (pointer_ty, loc) = (self.type_of(operands.first()?), self.start(node));
        let values = self.operands(&operands.iter().collect::<Vec<_>>());
        let (mut pointer, mut ty) = (values[0].clone(), self.pointee(pointer_ty)?);
        // The flag builtins take `void *`.
        if let (Atomic::Set(_), Expr::Cast(_, inner)) = (&operation, &values[0])
            && let Expr::AddressOf(place) = &**inner
        {
            (pointer, ty) = ((**inner).clone(), place.ty);
        }
        self.hold(ty);
        // The memory order comes last, in the builtins that take one.
        let name = if node.kind == NodeKind::Call { callee_name(node) } else { node.text };
        let has_order = !name.starts_with(b"__sync_") && !name.ends_with(b"_init");
        let is_relaxed = has_order && values.last().is_some_and(is_zero);
        let mode = if is_relaxed { AccessMode::Relaxed } else { AccessMode::Atomic };
        let object = Lval { mode, ..self.deref(pointer, ty, loc) };
        let swapped = Lval { mode: if is_relaxed { mode } else { AccessMode::Swap }, ..object.clone() };
        let current = Expr::Load(Box::new(object.clone()));
        let behind = |this: &Self, index: usize| Some(this.deref(values.get(index)?.clone(), ty, loc));
        let operand = |this: &Self, index: usize| match is_indirect {
            true => behind(this, index).map(|place| Expr::Load(Box::new(place))),
            false => values.get(index).cloned(),
        };
        let old = if matches!(operation, Atomic::Store | Atomic::Set(0)) {
            Expr::Opaque
        } else {
            self.spill(current.clone(), ty, loc)
        };
        match operation {
            Atomic::Load => {}
            Atomic::Store => self.store(object, operand(self, 1)?, loc),
            Atomic::Exchange => self.store(swapped, operand(self, 1)?, loc),
            Atomic::Set(0) => self.store(object, Expr::Int(0), loc),
            Atomic::Set(value) => self.store(swapped, Expr::Int(value), loc),
            Atomic::Update { op, returns_new } => {
                let amount = (operand(self, 1)?, self.type_of(&operands[1]));
                let new = |from| {
                    if op == Operator::None { Expr::Opaque } else { self.binary(op, (from, ty), amount.clone()) }
                };
                let (stored, result) = (new(current), if returns_new { new(old) } else { old });
                self.store(object, stored, loc);
                return Some(result);
            }
            Atomic::CompareExchange => {
                let (expected, new) = (behind(self, 1)?, operand(self, 2)?);
                let blocks = self.compare(node, old.clone(), Expr::Load(Box::new(expected.clone())));
                return Some(self.choose(node, blocks, |this, swaps| {
                    let (target, value) = if swaps { (&swapped, &new) } else { (&expected, &old) };
                    this.store(target.clone(), value.clone(), loc);
                    Expr::Int(swaps.into())
                }));
            }
            Atomic::CompareAndSwap { returns_old } => {
                let (expected, new) = (operand(self, 1)?, operand(self, 2)?);
                let blocks = self.compare(node, old.clone(), expected);
                return Some(self.choose(node, blocks, |this, swaps| {
                    if swaps {
                        this.store(swapped.clone(), new.clone(), loc);
                    }
                    if returns_old { old.clone() } else { Expr::Int(swaps.into()) }
                }));
            }
        }
        if is_indirect && matches!(operation, Atomic::Load | Atomic::Exchange) {
            self.store(behind(self, values.len() - 2)?, old.clone(), loc);
        }
        Some(old)
    }

    fn compare(&mut self, node: &Node<'a>, found: Expr, expected: Expr) -> (BlockId, BlockId) {
        let (equal, different) = (self.code.graph.new_block(), self.code.graph.new_block());
        self.branch_on(Expr::Binary(BinaryOp::Eq, Box::new(found), Box::new(expected)), node, equal, different);
        (equal, different)
    }
}
