//! What a function's own text refers to, and a digest of it that does not depend on where it stands.

use super::names::{self, stable};
use crate::analysis::cfg::walk;
use crate::analysis::context::callgraph::Slot;
use crate::analysis::env::Env;
use crate::ir::{Exit, Expr, FieldRef, FuncId, GlobalId, Host, Instr, InstrKind, Lval, Offset, Program};
use rustc_hash::FxHasher;
use std::hash::{Hash, Hasher};
use std::mem::discriminant;

/// In a macro call of several lines, `__LINE__` is that of its end.
const MACRO_LINES: i64 = 8;

#[derive(Default)]
pub struct Code {
    pub digest: u64,
    pub size: u32,
    pub callees: Vec<FuncId>,
    pub called_slots: Vec<Slot>,
    pub mentions: Vec<Mention>,
}

/// A function's address is taken.
#[derive(Clone, Copy)]
pub struct Mention {
    pub function: FuncId,
    pub slot: Option<Slot>,
    pub receiver: Option<FuncId>,
}

impl Code {
    pub fn of(env: &Env, function: FuncId) -> Code {
        let declared = env.program.function(function);
        let mut digest = Digest { program: env.program, hasher: FxHasher::default(), line: 0 };
        (&declared.annotations, &declared.section, declared.noreturn).hash(&mut digest.hasher);
        let mut code = Code::default();
        for block in declared.body.iter().flat_map(|body| &body.blocks) {
            for instr in &block.instrs {
                digest.instr(instr);
                code.note(instr);
            }
            digest.line = block.exit_loc.line.into();
            digest.exit(&block.exit);
            code.size += block.instrs.len() as u32 + 1;
        }
        Code { digest: digest.hasher.finish(), ..code }
    }

    pub fn of_table(program: &Program, id: GlobalId) -> Code {
        let table = program.global(id);
        let mut digest = Digest { program, hasher: FxHasher::default(), line: table.loc.line.into() };
        let mut code = Code::default();
        for (offsets, value) in &table.init {
            digest.offsets(offsets);
            walk::each_expr(value, &mut |part| digest.expr(part));
            code.note_mentions(value, Slot::at(Some(id), offsets), None);
        }
        Code { digest: digest.hasher.finish(), ..code }
    }

    fn note(&mut self, instr: &Instr) {
        match &instr.kind {
            InstrKind::Assign { target, value } => self.note_mentions(value, Slot::of(target), None),
            InstrKind::Call { callee, args, .. } => {
                let direct = names::function_in(callee);
                self.callees.extend(direct);
                if let Expr::Load(place) = walk::without_casts(callee) {
                    self.called_slots.extend(Slot::of(place));
                }
                args.iter().for_each(|arg| self.note_mentions(arg, None, direct));
            }
            InstrKind::Asm { .. } => {}
        }
    }

    fn note_mentions(&mut self, value: &Expr, slot: Option<Slot>, receiver: Option<FuncId>) {
        self.mentions.extend(names::function_in(value).map(|function| Mention { function, slot, receiver }));
    }
}

struct Digest<'a> {
    program: &'a Program,
    hasher: FxHasher,
    line: i64,
}

impl Digest<'_> {
    fn add(&mut self, value: impl Hash) {
        value.hash(&mut self.hasher);
    }

    fn instr(&mut self, instr: &Instr) {
        self.line = instr.loc.line.into();
        self.add(discriminant(&instr.kind));
        walk::defined_locals(instr).for_each(|local| self.add(local));
        walk::targets(instr).iter().for_each(|place| self.place(place));
        walk::each_expr_of_instr(instr, &mut |expr| self.expr(expr));
    }

    fn exit(&mut self, exit: &Exit) {
        self.add((discriminant(exit), exit.successors()));
        if let Exit::Switch { cases, .. } = exit {
            cases.iter().for_each(|case| self.add((case.low, case.high)));
        }
        if let Some(operand) = walk::operand(exit) {
            walk::each_expr(operand, &mut |expr| self.expr(expr));
        }
    }

    /// Without its operands.
    fn expr(&mut self, expr: &Expr) {
        self.add(discriminant(expr));
        match expr {
            Expr::Int(value) if (self.line..=self.line + MACRO_LINES).contains(value) => self.add("__LINE__"),
            Expr::Int(value) => self.add(value),
            Expr::Str(text) => text.bytes().filter(|byte| !byte.is_ascii_digit()).take(16).for_each(|it| self.add(it)),
            Expr::Load(place) | Expr::AddressOf(place) => self.place(place),
            Expr::Function(function) => self.add(stable(&self.program.function(*function).name)),
            Expr::Unary(operator, _) => self.add(operator),
            Expr::Binary(operator, ..) => self.add(operator),
            Expr::ContainerOf { field, .. } => self.field(*field),
            Expr::Cast(ty, _) => self.add(discriminant(self.program.ty(*ty))),
            Expr::Zero | Expr::Opaque | Expr::PointerAdd { .. } => {}
        }
    }

    fn place(&mut self, place: &Lval) {
        self.add((discriminant(&place.host), place.mode));
        match place.host {
            Host::Local(local) => self.add(local),
            Host::Global(id) => {
                let global = self.program.global(id);
                self.add((stable(&global.name), &global.section, &global.annotations, global.is_const));
            }
            Host::Deref(_) => {}
        }
        self.offsets(&place.offsets);
    }

    fn offsets(&mut self, offsets: &[Offset]) {
        for offset in offsets {
            if let Offset::Field(field) = offset {
                self.field(*field);
            }
        }
    }

    /// Not by its offset, so that a new member changes no function.
    fn field(&mut self, field: FieldRef) {
        let (record, declared) = (self.program.record(field.record), self.program.field(field));
        self.add((&record.name, record.is_union, &declared.name, declared.bit_width, &declared.annotations));
    }
}
