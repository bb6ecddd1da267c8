//! Traversals of the IR.

use crate::ir::{Exit, Expr, Host, Instr, InstrKind, LocalId, Lval, Offset};

pub fn without_casts(expr: &Expr) -> &Expr {
    if let Expr::Cast(_, inner) = expr { without_casts(inner) } else { expr }
}

/// The local that a place is, whole.
pub fn as_local(place: &Lval) -> Option<LocalId> {
    if let (Host::Local(local), []) = (&place.host, place.offsets.as_slice()) { Some(*local) } else { None }
}

/// Visits an expression and all that it is made of.
pub fn each_expr(expr: &Expr, visit: &mut impl FnMut(&Expr)) {
    visit(expr);
    match expr {
        Expr::Load(place) | Expr::AddressOf(place) => each_expr_of_place(place, visit),
        Expr::Unary(_, inner) | Expr::Cast(_, inner) | Expr::ContainerOf { member: inner, .. } => {
            each_expr(inner, visit)
        }
        Expr::Binary(_, left, right) | Expr::PointerAdd { base: left, index: right, .. } => {
            each_expr(left, visit);
            each_expr(right, visit);
        }
        Expr::Int(_) | Expr::Str(_) | Expr::Zero | Expr::Opaque | Expr::Function(_) => {}
    }
}

fn each_expr_of_place(place: &Lval, visit: &mut impl FnMut(&Expr)) {
    if let Host::Deref(pointer) = &place.host {
        each_expr(pointer, visit);
    }
    for offset in &place.offsets {
        if let Offset::Index { index, .. } = offset {
            each_expr(index, visit);
        }
    }
}

pub fn each_expr_of_instr(instr: &Instr, visit: &mut impl FnMut(&Expr)) {
    targets(instr).iter().for_each(|place| each_expr_of_place(place, visit));
    match &instr.kind {
        InstrKind::Assign { value, .. } => each_expr(value, visit),
        InstrKind::Call { callee, args, .. } => [callee].into_iter().chain(args).for_each(|e| each_expr(e, visit)),
        InstrKind::Asm { inputs, .. } => inputs.iter().for_each(|input| each_expr(input, visit)),
    }
}

/// The places that an instruction assigns, apart from a call's result.
pub fn targets(instr: &Instr) -> &[Lval] {
    match &instr.kind {
        InstrKind::Assign { target, .. } => std::slice::from_ref(target),
        InstrKind::Asm { outputs, .. } => outputs,
        InstrKind::Call { .. } => &[],
    }
}

/// The locals that an instruction assigns whole.
pub fn defined_locals(instr: &Instr) -> impl Iterator<Item = LocalId> {
    let result = if let InstrKind::Call { result, .. } = instr.kind { result } else { None };
    targets(instr).iter().filter_map(as_local).chain(result)
}

pub fn operand(exit: &Exit) -> Option<&Expr> {
    match exit {
        Exit::Branch { condition: value, .. } | Exit::Switch { value, .. } | Exit::Return(Some(value)) => Some(value),
        _ => None,
    }
}
