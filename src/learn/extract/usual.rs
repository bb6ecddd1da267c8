//! Finds the blocks that a function runs unless it fails.
//!
//! What the other blocks do may be ruled out by the state of the caller's objects, so callers cannot be told that it
//! happens.

use crate::analysis::cfg::walk;
use crate::analysis::env::Env;
use crate::ir::{BinaryOp, Block, BlockId, Body, Exit, Expr, InstrKind, LocalId, Type, UnaryOp};
use petgraph::algo::dominators::simple_fast;
use petgraph::graph::{DiGraph, NodeIndex};

const ERROR_CODES: std::ops::Range<i64> = -4095..0;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Frequency {
    Sometimes,
    /// Whenever the arguments lead there.
    ByArguments,
    Always,
}

/// By block.
pub fn frequencies(env: &Env, body: &Body) -> Vec<Frequency> {
    let failing = failing_blocks(body);
    let end = NodeIndex::new(body.blocks.len());
    let mut reversed = DiGraph::<(), ()>::new();
    (0..=end.index()).for_each(|_| _ = reversed.add_node(()));
    for (index, block) in body.blocks.iter().enumerate().filter(|(index, _)| !failing[*index]) {
        let error = error_branch(env, body, block);
        let onward = block.exit.successors().into_iter().filter(|next| Some(*next) != error);
        onward.for_each(|next| _ = reversed.add_edge(NodeIndex::new(next.index()), NodeIndex::new(index), ()));
        if matches!(block.exit, Exit::Return(_)) {
            reversed.add_edge(end, NodeIndex::new(index), ());
        }
    }
    let post_dominators = simple_fast(&reversed, end);
    let mut found = vec![Frequency::Sometimes; body.blocks.len()];
    let mut pending = std::collections::VecDeque::from([(BlockId(0), Frequency::Always)]);
    while let Some((start, frequency)) = pending.pop_front() {
        let following = post_dominators.dominators(NodeIndex::new(start.index())).into_iter().flatten();
        for index in following.filter(|node| *node != end).map(NodeIndex::index) {
            if found[index] != Frequency::Sometimes {
                break;
            }
            found[index] = frequency;
            let exit = &body.blocks[index].exit;
            if !matches!(exit, Exit::Return(_)) && walk::operand(exit).is_some_and(|it| is_of_arguments(env, body, it))
            {
                pending.extend(exit.successors().into_iter().map(|next| (next, Frequency::ByArguments)));
            }
        }
    }
    found
}

fn is_of_arguments(env: &Env, body: &Body, condition: &Expr) -> bool {
    let mut only = true;
    walk::each_expr(condition, &mut |expr| {
        if let Expr::Load(place) = expr {
            only &= walk::as_local(place).is_some_and(|local| local.0 < body.param_count) && !env.is_pointer(place.ty);
        }
    });
    only
}

/// Those from which every way leads to an error code, or nowhere.
fn failing_blocks(body: &Body) -> Vec<bool> {
    let is_code = |value: &Expr| matches!(walk::without_casts(value), Expr::Int(code) if ERROR_CODES.contains(code));
    let makes_code = |block: &Block| {
        block.instrs.last().is_some_and(|instr| match &instr.kind {
            InstrKind::Assign { target, value } => walk::as_local(target).is_some() && is_code(value),
            InstrKind::Call { result: Some(_), args, .. } => matches!(&args[..], [only] if is_code(only)),
            _ => false,
        })
    };
    let fails = |block: &Block| match &block.exit {
        Exit::Unreachable => true,
        Exit::Return(value) => value.as_ref().is_some_and(is_code) || makes_code(block),
        Exit::Goto(_) => makes_code(block),
        _ => false,
    };
    let mut failing: Vec<bool> = body.blocks.iter().map(fails).collect();
    let mut changed = true;
    while std::mem::take(&mut changed) {
        for (index, block) in body.blocks.iter().enumerate().rev() {
            let next = block.exit.successors();
            if !failing[index] && !next.is_empty() && next.iter().all(|next| failing[next.index()]) {
                (failing[index], changed) = (true, true);
            }
        }
    }
    failing
}

/// Where a test for an error goes if there is one.
fn error_branch(env: &Env, body: &Body, block: &Block) -> Option<BlockId> {
    let Exit::Branch { condition, then, otherwise } = &block.exit else { return None };
    let (mut test, mut sides) = (walk::without_casts(condition), [*then, *otherwise]);
    loop {
        match test {
            Expr::Unary(UnaryOp::Not, inner) => (test, sides) = (walk::without_casts(inner), [sides[1], sides[0]]),
            Expr::Binary(op @ (BinaryOp::Eq | BinaryOp::Ne), inner, zero) if is_zero(zero) => {
                test = walk::without_casts(inner);
                if *op == BinaryOp::Eq {
                    sides.reverse();
                }
            }
            _ => break,
        }
    }
    let [if_true, if_false] = sides;
    if let Expr::Binary(BinaryOp::Lt, value, zero) = test {
        return (local_of(value).is_some_and(|local| local.0 >= body.param_count) && is_zero(zero)).then_some(if_true);
    }
    let local = local_of(test)?;
    let declared = &body.locals[local.index()];
    match env.program.ty(declared.ty) {
        Type::Pointer { .. } if local.0 < body.param_count => {
            let null = &body.blocks[if_false.index()];
            let returns_at_once = matches!(null.exit, Exit::Return(_)) && null.instrs.is_empty();
            (returns_at_once && null.exit_loc.line <= block.exit_loc.line + 1).then_some(if_false)
        }
        Type::Pointer { .. } => (call_that_gives(block, local).is_some()).then_some(if_false),
        Type::Int { signed: true, bytes: 4.. } if !declared.temporary && local.0 >= body.param_count => {
            is_passed_on(body, local).then_some(if_true)
        }
        // A header's test of any pointer is for an error code in it.
        Type::Bool => {
            let Expr::Function(callee) = call_that_gives(block, local)? else { return None };
            let is_untyped = |ty| env.pointee(ty).is_some_and(|target| *env.program.ty(target) == Type::Void);
            let tests_pointer = matches!(env.signature(*callee).1, [only] if is_untyped(*only));
            (tests_pointer && env.program.function(*callee).in_header).then_some(if_true)
        }
        _ => None,
    }
}

fn is_zero(value: &Expr) -> bool {
    *walk::without_casts(value) == Expr::Int(0)
}

fn local_of(value: &Expr) -> Option<LocalId> {
    if let Expr::Load(place) = walk::without_casts(value) { walk::as_local(place) } else { None }
}

/// The callee whose result a local holds at the end of a block. A macro may have made the call in an earlier one.
fn call_that_gives(block: &Block, mut local: LocalId) -> Option<&Expr> {
    for instr in block.instrs.iter().rev() {
        match &instr.kind {
            InstrKind::Call { result, callee, .. } if *result == Some(local) => return Some(callee),
            InstrKind::Assign { target, value } if walk::as_local(target) == Some(local) => local = local_of(value)?,
            _ => {}
        }
    }
    None
}

/// The function returns the variable, as it is or as an error pointer.
fn is_passed_on(body: &Body, local: LocalId) -> bool {
    body.blocks.iter().any(|block| {
        let Exit::Return(Some(value)) = &block.exit else { return false };
        let converts = |kind: &InstrKind| matches!(kind, InstrKind::Call { args, .. } if matches!(&args[..], [only] if local_of(only) == Some(local)));
        local_of(value) == Some(local) || block.instrs.last().is_some_and(|instr| converts(&instr.kind))
    })
}
