//! Makes a program of a slice.

use super::outline::names::{self, Name};
use crate::ir::*;
use crate::model::Model;
use serde::{Deserialize, Serialize};
use std::collections::{BTreeMap, BTreeSet};

/// The annotation of a function whose body is in the module, but not in the slice.
const LEFT_OUT: &str = "left out of the slice";

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Slice {
    /// The functions that keep their bodies, and the tables that keep their contents.
    pub(super) kept: BTreeSet<Name>,
    /// Those of them that are there only for what they register, without the set-up code that calls them.
    pub(super) setting_up: BTreeSet<Name>,
    /// The module's other functions that they call.
    pub(super) left_out: BTreeSet<Name>,
    /// For each slot that they fill and the module calls through: how many other functions the rest stores there.
    pub(super) unseen_targets: BTreeMap<Name, usize>,
}

pub fn is_left_out(function: &Function) -> bool {
    function.annotations.iter().any(|text| text == LEFT_OUT)
}

impl Slice {
    /// Links what it keeps of the units.
    pub fn link(&self, mut units: Vec<Program>, model: &Model) -> Program {
        units.iter_mut().for_each(|unit| self.cut(unit, model));
        let mut program = link(units);
        self.stand_in_for_the_rest(&mut program);
        program
    }

    fn cut(&self, unit: &mut Program, model: &Model) {
        for id in unit.function_ids() {
            let name = names::of_function(unit, id);
            let function = &mut unit.functions[id.index()];
            if names::is_outlined(function) && !self.kept.contains(&name) {
                function.body = None;
            }
            if self.left_out.contains(&name) {
                function.annotations.push(LEFT_OUT.to_owned());
            }
            if self.setting_up.contains(&name) && function.section.is_none() {
                function.section = model.conventions.setup_sections.first().cloned();
            }
        }
        for index in 0..unit.globals.len() {
            if names::of_table(unit, &unit.globals[index]).is_some_and(|name| !self.kept.contains(&name)) {
                unit.globals[index].init.clear();
            }
        }
    }

    /// Without this, a call through a slot would seem to have fewer targets and so be surer than it is, and a slot
    /// that only the rest calls through would seem to be called by the kernel.
    fn stand_in_for_the_rest(&self, program: &mut Program) {
        for (field, signature) in function_pointers(program) {
            let Some(&unseen) = self.unseen_targets.get(&names::of_field(program, field)) else { continue };
            let (loc, pointer) = (program.record(field.record).loc, program.field(field).ty);
            let offsets = vec![Offset::Field(field)];
            let host = Host::Deref(Box::new(Expr::Opaque));
            let place = Lval { host, offsets: offsets.clone(), ty: pointer, mode: AccessMode::Plain, loc };
            let mut instrs = Vec::new();
            for _ in 0..unseen {
                let value = Expr::Function(add_function(program, signature, loc, None));
                instrs.push(Instr { kind: InstrKind::Assign { target: place.clone(), value }, loc });
            }
            let call = InstrKind::Call { result: None, callee: Expr::Load(Box::new(place)), args: Vec::new() };
            instrs.push(Instr { kind: call, loc });
            let blocks = vec![Block { instrs, exit: Exit::Unreachable, exit_loc: loc }];
            add_function(program, signature, loc, Some(Body { locals: Vec::new(), param_count: 0, blocks }));
        }
    }
}

/// Each member that points to a function, with the type of that.
fn function_pointers(program: &Program) -> Vec<(FieldRef, TypeId)> {
    let mut found = Vec::new();
    for (record, declared) in (0..).map(RecordId).zip(&program.records) {
        for (index, field) in (0..).zip(&declared.fields) {
            if let Type::Pointer { target, .. } = program.ty(field.ty)
                && matches!(program.ty(*target), Type::Function { .. })
            {
                found.push((FieldRef { record, index }, *target));
            }
        }
    }
    found
}

/// As a header's function that nothing calls, it is never run.
fn add_function(program: &mut Program, ty: TypeId, loc: Loc, body: Option<Body>) -> FuncId {
    program.functions.push(Function {
        name: "the rest of the module".to_owned(),
        ty,
        loc,
        is_static: true,
        in_header: true,
        noreturn: false,
        section: None,
        restrict_params: Vec::new(),
        const_params: Vec::new(),
        annotations: vec![LEFT_OUT.to_owned()],
        body,
    });
    FuncId(program.functions.len() as u32 - 1)
}
