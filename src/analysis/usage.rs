//! How a module uses modelled functions and fields, read from its code without regard to paths.

use crate::analysis::cfg::walk;
use crate::analysis::env::Env;
use crate::ir::{Expr, FuncId, Instr, InstrKind, Loc, LocalId, Offset, Type};
use crate::model::FunctionModel;

/// A direct call.
#[derive(Clone, Copy)]
pub struct DirectCall<'a> {
    pub callee: FuncId,
    pub args: &'a [Expr],
    pub result: Option<LocalId>,
    pub loc: Loc,
}

impl<'a> Env<'a> {
    pub fn instructions(&self, function: FuncId) -> impl Iterator<Item = &'a Instr> + use<'a> {
        self.body(function).into_iter().flat_map(|body| &body.blocks).flat_map(|block| &block.instrs)
    }

    pub fn direct_calls(&self, function: FuncId) -> impl Iterator<Item = DirectCall<'a>> + use<'a> {
        self.instructions(function).filter_map(|instr| {
            let InstrKind::Call { result, callee, args } = &instr.kind else { return None };
            let Expr::Function(callee) = walk::without_casts(callee) else { return None };
            Some(DirectCall { callee: *callee, args, result: *result, loc: instr.loc })
        })
    }

    /// The models that a call comes down to: the callee's own, or those of what a header's helper calls.
    pub fn models_behind(&self, callee: FuncId) -> Vec<(FuncId, &'a FunctionModel)> {
        let (mut reached, mut models, mut next) = (vec![callee], Vec::new(), 0);
        while let Some(&function) = reached.get(next) {
            next += 1;
            if let Some(model) = self.model_of(function) {
                models.push((function, model));
            } else if self.program.function(function).in_header {
                for call in self.direct_calls(function) {
                    if !reached.contains(&call.callee) {
                        reached.push(call.callee);
                    }
                }
            }
        }
        models
    }

    /// Whether the code refers to a function or variable of this name.
    pub fn mentions(&self, name: &str) -> bool {
        self.program.functions.iter().any(|function| function.name == name)
            || self.program.globals.iter().any(|global| global.name == name)
    }

    /// Whether a learned path leads through a function of the module's own.
    pub fn defines_any(&self, path: &[String]) -> bool {
        let mut steps = path.iter().filter_map(|step| step.rsplit_once(' ')).filter(|it| !it.0.contains("include/"));
        steps.any(|(_, name)| self.program.functions.iter().any(|it| it.name == name && it.body.is_some()))
    }

    /// Whether an initialiser or an assignment gives `record.field` a value that may not be zero.
    pub fn sets_field(&self, name: &str) -> bool {
        let sets = |offsets: &[Offset], value: &Expr| {
            matches!(offsets.last(), Some(Offset::Field(field)) if self.slot_name(*field) == name)
                && *value != Expr::Int(0)
        };
        let is_setting = |instr: &Instr| match &instr.kind {
            InstrKind::Assign { target, value } => sets(&target.offsets, value),
            _ => false,
        };
        let mut leaves = self.program.globals.iter().flat_map(|global| &global.init);
        leaves.any(|(offsets, value)| sets(offsets, value))
            || self.program.function_ids().any(|function| self.instructions(function).any(is_setting))
    }

    pub fn is_real_time(&self) -> bool {
        let signs = self.model.conventions.real_time_fields.iter().filter_map(|name| name.split_once('.'));
        signs.into_iter().any(|(record, field)| {
            let mut records = self.program.records.iter().filter(|known| known.name == record);
            records.any(|known| known.fields.iter().any(|known| known.name == field))
        })
    }

    pub fn is_function_pointer(&self, ty: crate::ir::TypeId) -> bool {
        self.pointee(ty).is_some_and(|target| matches!(self.program.ty(target), Type::Function { .. }))
    }
}
