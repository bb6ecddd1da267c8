//! Builds operations and conversions, folding constants as C would compute them.

use super::Lowerer;
use crate::frontend::clang::Operator;
use crate::ir::*;

/// The bytes and signedness of an integer or pointer.
pub fn integer_layout(ty: &Type) -> Option<(u8, bool)> {
    match *ty {
        Type::Bool => Some((1, false)),
        Type::Int { bytes, signed } => Some((bytes, signed)),
        Type::Pointer { bytes, .. } => Some((bytes, false)),
        _ => None,
    }
}

/// The constant as the type holds it. None for a type that is no integer of up to 64 bits.
fn wrap(ty: &Type, value: i64) -> Option<i64> {
    let (bytes, signed) = integer_layout(ty)?;
    let unused = 64_u32.checked_sub(8 * u32::from(bytes))?;
    Some(if signed { value << unused >> unused } else { ((value as u64) << unused >> unused) as i64 })
}

fn is_unsigned(ty: &Type) -> bool {
    integer_layout(ty).is_some_and(|(_, signed)| !signed)
}

pub fn at_most(ty: &Type, a: i64, b: i64) -> bool {
    if is_unsigned(ty) { a as u64 <= b as u64 } else { a <= b }
}

fn compute(op: BinaryOp, unsigned: bool, a: i64, b: i64) -> Option<i64> {
    let (ua, ub) = (a as u64, b as u64);
    Some(match op {
        BinaryOp::Add => a.wrapping_add(b),
        BinaryOp::Sub => a.wrapping_sub(b),
        BinaryOp::Mul => a.wrapping_mul(b),
        BinaryOp::Div if unsigned => ua.checked_div(ub)? as i64,
        BinaryOp::Div => a.checked_div(b)?,
        BinaryOp::Rem if unsigned => ua.checked_rem(ub)? as i64,
        BinaryOp::Rem => a.checked_rem(b)?,
        BinaryOp::Shl => a.checked_shl(b.try_into().ok()?)?,
        BinaryOp::Shr if unsigned => ua.checked_shr(b.try_into().ok()?)? as i64,
        BinaryOp::Shr => a.checked_shr(b.try_into().ok()?)?,
        BinaryOp::And => a & b,
        BinaryOp::Or => a | b,
        BinaryOp::Xor => a ^ b,
        BinaryOp::Eq => (a == b).into(),
        BinaryOp::Ne => (a != b).into(),
        BinaryOp::Lt => (a < b).into(),
        BinaryOp::Le => (a <= b).into(),
        BinaryOp::UnsignedLt => (ua < ub).into(),
        BinaryOp::UnsignedLe => (ua <= ub).into(),
    })
}

/// Whether the value is known to be true or false. A weak symbol's address may be null, so no address is.
pub fn truth(value: &Expr) -> Option<bool> {
    match value {
        Expr::Int(value) => Some(*value != 0),
        Expr::Str(_) => Some(true),
        _ => None,
    }
}

fn is_boolean(value: &Expr) -> bool {
    use BinaryOp::*;
    matches!(value, Expr::Unary(UnaryOp::Not, _) | Expr::Binary(Eq | Ne | Lt | Le | UnsignedLt | UnsignedLe, ..))
}

pub fn to_bool(value: Expr) -> Expr {
    match truth(&value) {
        Some(truth) => Expr::Int(truth.into()),
        None if is_boolean(&value) => value,
        None => Expr::Binary(BinaryOp::Ne, Box::new(value), Box::new(Expr::Int(0))),
    }
}

pub fn not(value: Expr) -> Expr {
    match (truth(&value), value) {
        (Some(truth), _) => Expr::Int((!truth).into()),
        (_, Expr::Unary(UnaryOp::Not, operand)) => to_bool(*operand),
        (_, Expr::Binary(BinaryOp::Ne, operand, zero)) if *zero == Expr::Int(0) => Expr::Unary(UnaryOp::Not, operand),
        (_, value) => Expr::Unary(UnaryOp::Not, Box::new(value)),
    }
}

fn any_load(value: &Expr, counts: fn(&Lval) -> bool) -> bool {
    let in_address = |lval: &Lval| {
        matches!(&lval.host, Host::Deref(pointer) if any_load(pointer, counts))
            || lval
                .offsets
                .iter()
                .any(|offset| matches!(offset, Offset::Index { index, .. } if any_load(index, counts)))
    };
    match value {
        Expr::Int(_) | Expr::Str(_) | Expr::Zero | Expr::Opaque | Expr::Function(_) => false,
        Expr::Load(lval) => counts(lval) || in_address(lval),
        Expr::AddressOf(lval) => in_address(lval),
        Expr::Unary(_, operand) | Expr::Cast(_, operand) | Expr::ContainerOf { member: operand, .. } => {
            any_load(operand, counts)
        }
        Expr::Binary(_, left, right) | Expr::PointerAdd { base: left, index: right, .. } => {
            any_load(left, counts) || any_load(right, counts)
        }
    }
}

pub fn has_load(value: &Expr) -> bool {
    any_load(value, |_| true)
}

/// Whether it reads anything but locals.
pub fn reads_memory(value: &Expr) -> bool {
    any_load(value, |lval| !matches!(lval.host, Host::Local(_)))
}

impl Lowerer<'_> {
    pub(super) fn convert(&mut self, value: Expr, from: TypeId, to: TypeId) -> Expr {
        if from == to {
            return value;
        }
        let (source, target) = (self.program.ty(from), self.program.ty(to));
        let keeps_value = match (source, target) {
            (Type::Bool, Type::Int { .. }) => true,
            (&Type::Int { bytes, signed }, &Type::Int { bytes: to_bytes, signed: to_signed }) => {
                is_boolean(&value) || (bytes < to_bytes && (to_signed || !signed))
            }
            (Type::Pointer { .. }, &Type::Pointer { target, .. }) => match &value {
                Expr::ContainerOf { field, .. } => *self.program.ty(target) == Type::Record(field.record),
                Expr::AddressOf(lval) => lval.ty == target,
                _ => false,
            },
            _ => false,
        };
        match value {
            _ if *target == Type::Bool => to_bool(value),
            Expr::Int(constant) => wrap(target, constant).map_or(Expr::Opaque, Expr::Int),
            Expr::Opaque => value,
            _ if keeps_value => value,
            // Of two casts between pointers, the first says nothing.
            Expr::Cast(_, inner) if self.pointee(from).and(self.pointee(to)).is_some() => match *inner {
                Expr::Load(lval) if lval.ty == to => Expr::Load(lval),
                Expr::AddressOf(lval) if Some(lval.ty) == self.pointee(to) => Expr::AddressOf(lval),
                inner => Expr::Cast(to, Box::new(inner)),
            },
            _ => Expr::Cast(to, Box::new(value)),
        }
    }

    pub(super) fn unary(&self, op: UnaryOp, operand: Expr, ty: TypeId) -> Expr {
        let folded = match (op, &operand) {
            (UnaryOp::Negate, Expr::Int(value)) => wrap(self.program.ty(ty), value.wrapping_neg()),
            (UnaryOp::Complement, Expr::Int(value)) => wrap(self.program.ty(ty), !value),
            _ => None,
        };
        folded.map_or_else(|| Expr::Unary(op, Box::new(operand)), Expr::Int)
    }

    /// Each operand comes with its type, after C's conversions.
    pub(super) fn binary(&self, op: Operator, left: (Expr, TypeId), right: (Expr, TypeId)) -> Expr {
        let stride = |ty| self.pointee(ty).map(|element| self.stride(element));
        match (op, stride(left.1), stride(right.1)) {
            (Operator::Add, Some(stride), None) => self.pointer_add(left, right.0, stride),
            (Operator::Add, None, Some(stride)) => self.pointer_add(right, left.0, stride),
            (Operator::Sub, Some(stride), None) => {
                let back = match right.0 {
                    Expr::Int(count) => Expr::Int(count.wrapping_neg()),
                    count => Expr::Unary(UnaryOp::Negate, Box::new(count)),
                };
                self.pointer_add(left, back, stride)
            }
            (Operator::Sub, Some(stride), Some(_)) => {
                let distance = Type::Int { bytes: self.stride(left.1) as u8, signed: true };
                let bytes = arithmetic(Operator::Sub, left.0, right.0, &distance);
                arithmetic(Operator::Div, bytes, Expr::Int(stride as i64), &distance)
            }
            _ => arithmetic(op, left.0, right.0, self.program.ty(left.1)),
        }
    }

    pub(super) fn pointer_add(&self, (base, ty): (Expr, TypeId), index: Expr, stride: u64) -> Expr {
        match (base, index) {
            (base, Expr::Int(0)) => base,
            (Expr::Int(base), Expr::Int(index)) => {
                let address = base.wrapping_add(index.wrapping_mul(stride as i64));
                wrap(self.program.ty(ty), address).map_or(Expr::Opaque, Expr::Int)
            }
            (base, index) => Expr::PointerAdd { base: Box::new(base), index: Box::new(index), stride },
        }
    }
}

fn arithmetic(operator: Operator, left: Expr, right: Expr, ty: &Type) -> Expr {
    let unsigned = is_unsigned(ty);
    let op = match operator {
        Operator::Add => BinaryOp::Add,
        Operator::Sub => BinaryOp::Sub,
        Operator::Mul => BinaryOp::Mul,
        Operator::Div => BinaryOp::Div,
        Operator::Rem => BinaryOp::Rem,
        Operator::Shl => BinaryOp::Shl,
        Operator::Shr => BinaryOp::Shr,
        Operator::And => BinaryOp::And,
        Operator::Or => BinaryOp::Or,
        Operator::Xor => BinaryOp::Xor,
        Operator::Eq => BinaryOp::Eq,
        Operator::Ne => BinaryOp::Ne,
        Operator::Lt if unsigned => BinaryOp::UnsignedLt,
        Operator::Le if unsigned => BinaryOp::UnsignedLe,
        Operator::Lt => BinaryOp::Lt,
        Operator::Le => BinaryOp::Le,
        Operator::Gt => return arithmetic(Operator::Lt, right, left, ty),
        Operator::Ge => return arithmetic(Operator::Le, right, left, ty),
        Operator::None | Operator::Negate | Operator::Complement | Operator::Not => unreachable!("not binary"),
    };
    match (op, left, right) {
        (_, Expr::Int(a), Expr::Int(b)) => {
            compute(op, unsigned, a, b).and_then(|value| wrap(ty, value)).map_or(Expr::Opaque, Expr::Int)
        }
        (_, Expr::Opaque, Expr::Opaque | Expr::Int(_)) | (_, Expr::Int(_), Expr::Opaque) => Expr::Opaque,
        // Flags that the configuration turns off are defined as zero.
        (BinaryOp::And | BinaryOp::Mul, Expr::Int(0), other) | (BinaryOp::And | BinaryOp::Mul, other, Expr::Int(0))
            if !reads_memory(&other) || op == BinaryOp::And =>
        {
            Expr::Int(0)
        }
        (BinaryOp::Add | BinaryOp::Sub | BinaryOp::Or | BinaryOp::Shl | BinaryOp::Shr, value, Expr::Int(0))
        | (BinaryOp::Add | BinaryOp::Or, Expr::Int(0), value)
        | (BinaryOp::Mul | BinaryOp::Div, value, Expr::Int(1)) => value,
        (_, left, right) => Expr::Binary(op, Box::new(left), Box::new(right)),
    }
}
