//! One walk over everything that code refers to, for passes that renumber or collect.

use super::*;

pub trait Visitor: Sized {
    fn loc(&mut self, _: &mut Loc) {}
    fn ty(&mut self, _: &mut TypeId) {}
    fn field(&mut self, _: &mut FieldRef) {}
    fn global(&mut self, _: &mut GlobalId) {}
    fn function(&mut self, _: &mut FuncId) {}
    fn local(&mut self, _: &mut LocalId) {}
    fn address_taken(&mut self, _: &Lval) {}

    fn body(&mut self, body: &mut Body) {
        for local in &mut body.locals {
            self.ty(&mut local.ty);
            self.loc(&mut local.loc);
            self.loc(&mut local.scope_end);
        }
        for block in &mut body.blocks {
            block.instrs.iter_mut().for_each(|instr| self.instr(instr));
            self.loc(&mut block.exit_loc);
            match &mut block.exit {
                Exit::Branch { condition: value, .. } | Exit::Switch { value, .. } | Exit::Return(Some(value)) => {
                    self.expr(value)
                }
                Exit::Goto(_) | Exit::Any(_) | Exit::Return(None) | Exit::Unreachable => {}
            }
        }
    }

    fn initialiser(&mut self, leaves: &mut [(Vec<Offset>, Expr)]) {
        for (offsets, value) in leaves {
            self.offsets(offsets);
            self.expr(value);
        }
    }

    fn instr(&mut self, instr: &mut Instr) {
        self.loc(&mut instr.loc);
        match &mut instr.kind {
            InstrKind::Assign { target, value } => {
                self.lval(target);
                self.expr(value);
            }
            InstrKind::Call { result, callee, args } => {
                result.iter_mut().for_each(|result| self.local(result));
                self.expr(callee);
                args.iter_mut().for_each(|arg| self.expr(arg));
            }
            InstrKind::Asm { outputs, inputs } => {
                outputs.iter_mut().for_each(|output| self.lval(output));
                inputs.iter_mut().for_each(|input| self.expr(input));
            }
        }
    }

    fn lval(&mut self, lval: &mut Lval) {
        match &mut lval.host {
            Host::Local(local) => self.local(local),
            Host::Global(global) => self.global(global),
            Host::Deref(pointer) => self.expr(pointer),
        }
        self.offsets(&mut lval.offsets);
        self.ty(&mut lval.ty);
        self.loc(&mut lval.loc);
    }

    fn offsets(&mut self, offsets: &mut [Offset]) {
        for offset in offsets {
            match offset {
                Offset::Field(field) => self.field(field),
                Offset::Index { index, .. } => self.expr(index),
            }
        }
    }

    fn expr(&mut self, expr: &mut Expr) {
        match expr {
            Expr::Int(_) | Expr::Str(_) | Expr::Zero | Expr::Opaque => {}
            Expr::Load(lval) => self.lval(lval),
            Expr::AddressOf(lval) => {
                self.address_taken(lval);
                self.lval(lval);
            }
            Expr::Function(function) => self.function(function),
            Expr::Unary(_, operand) => self.expr(operand),
            Expr::Binary(_, left, right) | Expr::PointerAdd { base: left, index: right, .. } => {
                self.expr(left);
                self.expr(right);
            }
            Expr::ContainerOf { member, field } => {
                self.expr(member);
                self.field(field);
            }
            Expr::Cast(ty, operand) => {
                self.ty(ty);
                self.expr(operand);
            }
        }
    }
}
