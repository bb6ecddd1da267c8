//! Expressions and assignments. An integer is a word that is extended as its type says.

use super::{Encoder, Frame, State, Trust, assume};
use crate::analysis::cfg::walk;
use crate::analysis::domain::term::Term;
use crate::ir::{AccessMode, BinaryOp, Expr, Host, Instr, InstrKind, LocalId, Lval, Offset, Type, TypeId, UnaryOp};
use crate::refute::formula::{Arithmetic, Id, ONE, Symbol, Width, ZERO};
use crate::refute::knowledge::{cells_in, name_of_place};
use crate::refute::memory::{Clobber, Content, Location, Object};

const INT: Width = Width { bits: 32, signed: true };
const UNSIGNED: Width = Width { bits: 32, signed: false };
/// A table with more entries than this is followed at constant indices only.
const MAX_TABLE_ENTRIES: usize = 64;

impl<'a> Encoder<'a> {
    pub(super) fn execute(&mut self, frame: Frame<'a>, state: &mut State, instr: &Instr) {
        match &instr.kind {
            InstrKind::Assign { target, value } => match self.width(target.ty) {
                Some(_) => {
                    let value = self.value(frame, state, value);
                    self.assign(frame, state, target, value);
                }
                None => self.assign_whole(frame, state, target, value),
            },
            InstrKind::Asm { outputs, inputs } => {
                let inputs: Vec<Id> = inputs.iter().map(|input| self.value(frame, state, input)).collect();
                self.clobber_locals(state, &inputs);
                for output in outputs {
                    let value = self.formula.free();
                    self.assign(frame, state, output, value);
                }
            }
            InstrKind::Call { result, callee, args } => {
                let callee = self.value(frame, state, callee);
                let args: Vec<Id> = args.iter().map(|arg| self.value(frame, state, arg)).collect();
                let value = self.call(frame, state, callee, &args, result.is_some());
                if let Some(local) = result {
                    self.assign_local(frame, state, *local, value);
                }
            }
        }
    }

    /// `None` for what is no integer of up to 64 bits, and no pointer.
    pub(super) fn width(&self, ty: TypeId) -> Option<Width> {
        match *self.env.program.ty(ty) {
            Type::Bool => Some(Width { bits: 1, signed: false }),
            Type::Int { bytes: bytes @ 1..=8, signed } => Some(Width { bits: 8 * u32::from(bytes), signed }),
            Type::Pointer { .. } => Some(Width::WORD),
            _ => None,
        }
    }

    /// The type of a result, as far as the IR keeps it: a widening cast leaves no trace.
    fn width_of(&self, expr: &Expr) -> Width {
        let width = match expr {
            Expr::Int(value) if i32::try_from(*value).is_ok() => INT,
            Expr::Int(value) if u32::try_from(*value).is_ok() => UNSIGNED,
            Expr::Load(place) => self.width(place.ty).unwrap_or(Width::WORD),
            Expr::Cast(ty, _) => self.width(*ty).unwrap_or(Width::WORD),
            Expr::Unary(UnaryOp::Not, _) => INT,
            Expr::Unary(_, operand) | Expr::Binary(BinaryOp::Shl | BinaryOp::Shr, operand, _) => self.width_of(operand),
            Expr::Binary(op, ..) if is_comparison(*op) => INT,
            Expr::Binary(_, left, right) => {
                std::cmp::max_by_key(self.width_of(left), self.width_of(right), |it| (it.bits, !it.signed))
            }
            _ => Width::WORD,
        };
        if width.bits < INT.bits { INT } else { width }
    }

    pub(super) fn value(&mut self, frame: Frame<'a>, state: &mut State, expr: &Expr) -> Id {
        match expr {
            Expr::Int(value) => self.formula.int(*value),
            Expr::Zero => ZERO,
            Expr::Opaque => self.formula.free(),
            Expr::Str(_) => {
                let text = self.formula.free();
                self.formula.assume_not_null(text);
                text
            }
            Expr::Function(function) => self.formula.int(Object::Function(*function).address()),
            Expr::Load(place) => self.load(frame, state, place),
            Expr::AddressOf(place) => self.address_of(frame, state, place),
            Expr::Cast(ty, operand) => {
                let value = self.value(frame, state, operand);
                self.convert(value, *ty)
            }
            Expr::ContainerOf { member, field } => {
                let member = self.value(frame, state, member);
                self.formula.offset(member, -(self.env.program.field(*field).offset_bits as i64 / 8))
            }
            Expr::PointerAdd { base, index, stride } => {
                let (base, index) = (self.value(frame, state, base), self.value(frame, state, index));
                self.element(base, index, *stride)
            }
            Expr::Unary(op, operand) => {
                let (value, all_ones) = (self.value(frame, state, operand), self.formula.int(-1));
                let result = match op {
                    UnaryOp::Not => return self.binary(BinaryOp::Eq, value, ZERO, true),
                    UnaryOp::Negate => self.formula.arithmetic(Arithmetic::Sub, ZERO, value),
                    UnaryOp::Complement => self.formula.arithmetic(Arithmetic::Xor, value, all_ones),
                };
                self.wrap(result, expr)
            }
            Expr::Binary(op, left, right) => {
                let (a, b) = (self.value(frame, state, left), self.value(frame, state, right));
                let is_signed = *op != BinaryOp::Shr || self.width_of(left).signed;
                let result = self.binary(*op, a, b, is_signed);
                let can_overflow = matches!(op, BinaryOp::Add | BinaryOp::Sub | BinaryOp::Mul | BinaryOp::Shl);
                if can_overflow { self.wrap(result, expr) } else { result }
            }
        }
    }

    /// An operation on `unsigned` wraps around, unless it was widened first. The solver may take either.
    fn wrap(&mut self, result: Id, expr: &Expr) -> Id {
        if self.width_of(expr) != UNSIGNED {
            return result;
        }
        let wrapped = self.formula.narrow(result, UNSIGNED);
        let choice = self.formula.apply(Symbol::Wraps, result, ZERO);
        let wraps = self.formula.is_nonzero(choice);
        self.formula.choose(wraps, wrapped, result)
    }

    pub(super) fn binary(&mut self, op: BinaryOp, a: Id, b: Id, is_signed: bool) -> Id {
        let formula = &mut self.formula;
        let (test, then, otherwise) = match op {
            BinaryOp::Eq => (formula.equal(a, b), ONE, ZERO),
            BinaryOp::Ne => (formula.equal(a, b), ZERO, ONE),
            BinaryOp::Lt | BinaryOp::UnsignedLt => (formula.less(a, b, op == BinaryOp::Lt), ONE, ZERO),
            BinaryOp::Le | BinaryOp::UnsignedLe => (formula.less(b, a, op == BinaryOp::Le), ZERO, ONE),
            BinaryOp::Add => return formula.add(a, b),
            BinaryOp::Sub => return formula.arithmetic(Arithmetic::Sub, a, b),
            BinaryOp::Mul => return formula.arithmetic(Arithmetic::Mul, a, b),
            BinaryOp::And => return formula.arithmetic(Arithmetic::And, a, b),
            BinaryOp::Or => return formula.arithmetic(Arithmetic::Or, a, b),
            BinaryOp::Xor => return formula.arithmetic(Arithmetic::Xor, a, b),
            BinaryOp::Shl => return formula.arithmetic(Arithmetic::ShiftLeft, a, b),
            BinaryOp::Shr if is_signed => return formula.arithmetic(Arithmetic::ShiftRight, a, b),
            BinaryOp::Shr => return formula.arithmetic(Arithmetic::UnsignedShiftRight, a, b),
            BinaryOp::Div | BinaryOp::Rem => {
                return match (formula.as_int(a), formula.as_int(b)) {
                    (Some(a @ 0..), Some(b @ 1..)) => formula.int(if op == BinaryOp::Div { a / b } else { a % b }),
                    _ => formula.apply(if op == BinaryOp::Div { Symbol::Quotient } else { Symbol::Remainder }, a, b),
                };
            }
        };
        formula.choose(test, then, otherwise)
    }

    pub(super) fn convert(&mut self, value: Id, ty: TypeId) -> Id {
        match self.width(ty) {
            Some(width) => self.formula.narrow(value, width),
            None => self.formula.free(),
        }
    }

    fn element(&mut self, base: Id, index: Id, stride: u64) -> Id {
        let stride = self.formula.int(stride as i64);
        let distance = self.formula.arithmetic(Arithmetic::Mul, index, stride);
        self.formula.add(base, distance)
    }

    fn address_of(&mut self, frame: Frame<'a>, state: &mut State, place: &Lval) -> Id {
        let address = self.location(frame, state, place).address;
        if let Host::Local(local) = place.host {
            self.memory.escape(frame.object(local));
        }
        if self.formula.split(address).1 > 0 && !place.offsets.is_empty() {
            self.formula.assume_not_null(address);
        }
        self.note_name(address, name_of_place(place));
        address
    }

    /// A member of a lock is that lock, and keeps the name that it has.
    fn note_name(&mut self, pointer: Id, name: Option<Term>) {
        if let Some(name) = name.filter(|name| self.env.class(name).is_some()) {
            self.names.insert(pointer, name);
        }
    }

    fn location(&mut self, frame: Frame<'a>, state: &mut State, place: &Lval) -> Location {
        let program = self.env.program;
        let mut address = match &place.host {
            Host::Local(local) => self.formula.int(frame.object(*local).address()),
            Host::Global(global) => self.formula.int(Object::Global(*global).address()),
            Host::Deref(pointer) => self.value(frame, state, pointer),
        };
        let (mut first_bit, mut bit_width) = (0, None);
        for offset in &place.offsets {
            address = match offset {
                Offset::Field(field) => {
                    let field = program.field(*field);
                    (first_bit, bit_width) = (field.offset_bits as u32 % 8, field.bit_width);
                    self.formula.offset(address, field.offset_bits as i64 / 8)
                }
                Offset::Index { index, stride } => {
                    let index = self.value(frame, state, index);
                    self.element(address, index, *stride)
                }
            };
        }
        let bits = bit_width.unwrap_or_else(|| self.bits_of(place.ty));
        Location { address, first_bit, bits, cell: name_of_place(place).map(|name| name.cell()) }
    }

    /// What has no size reaches to the end of its object.
    pub(super) fn bits_of(&self, ty: TypeId) -> u32 {
        const MOST_BYTES: u64 = 1 << 20;
        8 * self.env.program.size_of(ty).unwrap_or(MOST_BYTES).min(MOST_BYTES) as u32
    }

    fn register(frame: Frame, place: &Lval) -> Option<LocalId> {
        walk::as_local(place).filter(|local| !frame.shape.variables.in_memory[local.index()])
    }

    fn load(&mut self, frame: Frame<'a>, state: &mut State, place: &Lval) -> Id {
        let Some(width) = self.width(place.ty) else { return self.formula.free() };
        if let Some(local) = Self::register(frame, place) {
            return *state.locals[local.index()].get_or_insert_with(|| self.formula.free());
        }
        let location = self.location(frame, state, place);
        let is_local = matches!(Object::at(self.formula.split(location.address).1), Some(Object::Local(_)));
        let value = if place.mode != AccessMode::Plain {
            self.formula.free()
        } else if let Some(value) = self.look_up(location, place) {
            value
        } else if is_local || self.trust == Trust::Author {
            self.memory.load(&mut self.formula, state.memory, location)
        } else {
            self.formula.free()
        };
        if self.env.is_pointer(place.ty) {
            if !self.names.contains_key(&value) {
                self.note_name(value, name_of_place(place).map(Term::load));
            }
            return value;
        }
        self.formula.narrow(value, Width { bits: width.bits.min(location.bits.max(1)), ..width })
    }

    /// The content of a global that never changes.
    fn look_up(&mut self, location: Location, place: &Lval) -> Option<Id> {
        let program = self.env.program;
        let (variable, constant) = self.formula.split(location.address);
        let Object::Global(global) = Object::at(constant)? else { return None };
        if self.trust == Trust::Nothing && !program.global(global).is_const {
            return None;
        }
        let leaves = self.knowledge.table(global, location.cell)?;
        let column: Vec<_> = leaves.iter().filter(|leaf| Some(leaf.cell) == location.cell).collect();
        // The IR may leave out all numbers of an array, and a union may be set through another member.
        let is_own_field = matches!((program.ty(program.global(global).ty), place.offsets.last()),
            (Type::Record(record), Some(Offset::Field(field))) if field.record == *record);
        let is_set_otherwise = leaves.iter().any(|leaf| {
            (leaf.address, leaf.first_bit) == (constant, location.first_bit) && Some(leaf.cell) != location.cell
        });
        let is_listed = !column.is_empty() || is_own_field;
        if !is_listed || is_set_otherwise || (variable != ZERO && column.len() > MAX_TABLE_ENTRIES) {
            return None;
        }
        let mut value = ZERO;
        for leaf in column.into_iter().filter(|leaf| variable != ZERO || leaf.address == constant) {
            let content = match leaf.value {
                Some(number) => self.formula.int(number),
                None => self.formula.free(),
            };
            let address = self.formula.int(leaf.address);
            let is_there = self.formula.equal(location.address, address);
            value = self.formula.choose(is_there, content, value);
        }
        Some(value)
    }

    fn assign(&mut self, frame: Frame<'a>, state: &mut State, target: &Lval, value: Id) {
        if let Some(local) = walk::as_local(target) {
            return self.assign_local(frame, state, local, value);
        }
        let location = self.location(frame, state, target);
        state.memory = self.memory.store(state.memory, location, Content::Word(value));
    }

    pub(super) fn assign_local(&mut self, frame: Frame<'a>, state: &mut State, local: LocalId, value: Id) {
        let declared = &frame.body.locals[local.index()];
        let value = self.convert(value, declared.ty);
        if self.trust == Trust::Author && self.env.model.conventions.warning_variables.contains(&declared.name) {
            // An assertion that always fails marks code that is known to be wrong, and is reached all the same.
            if self.formula.as_int(value).is_none() {
                assume(state, self.formula.equal(value, ZERO));
            }
        }
        if !frame.shape.variables.in_memory[local.index()] {
            state.locals[local.index()] = Some(value);
            return;
        }
        let address = self.formula.int(frame.object(local).address());
        let location = Location { address, first_bit: 0, bits: self.bits_of(declared.ty), cell: None };
        state.memory = self.memory.store(state.memory, location, Content::Word(value));
    }

    fn assign_whole(&mut self, frame: Frame<'a>, state: &mut State, target: &Lval, value: &Expr) {
        let content = match value {
            Expr::Zero => Content::Zeros,
            Expr::Load(source) if self.trust == Trust::Author => {
                Content::Copy(self.location(frame, state, source).address)
            }
            _ => Content::Unknown,
        };
        let location = self.location(frame, state, target);
        if matches!(target.host, Host::Deref(_)) {
            // Other pointers may lead to the same record.
            let cells = cells_in(self.env.program, target).into_iter().collect();
            state.memory = self.memory.clobber(state.memory, Clobber { cells, ..Clobber::default() });
        }
        state.memory = self.memory.store(state.memory, location, content);
    }
}

fn is_comparison(op: BinaryOp) -> bool {
    use BinaryOp::*;
    matches!(op, Eq | Ne | Lt | Le | UnsignedLt | UnsignedLe)
}
