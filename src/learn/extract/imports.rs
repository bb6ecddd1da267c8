//! Which rows of a learned model concern a module.

use super::slot_key;
use crate::analysis::cfg::walk;
use crate::ir::{Expr, InstrKind, Offset, Program, Type};
use rustc_hash::FxHashSet;
use std::collections::BTreeSet;

/// The keys of the functions that it lacks, of the callers of those that it offers, the slots that it fills, and what may be locks of others.
pub fn imports(program: &Program) -> BTreeSet<String> {
    let last_field =
        |offsets: &[Offset]| if let Some(Offset::Field(field)) = offsets.last() { Some(*field) } else { None };
    let leaves = program.globals.iter().flat_map(|global| &global.init);
    let mut filled: FxHashSet<_> = leaves.filter_map(|(offsets, _)| last_field(offsets)).collect();
    let mut passed = FxHashSet::default();
    let bodies = program.functions.iter().filter_map(|function| function.body.as_ref());
    for instr in bodies.flat_map(|body| &body.blocks).flat_map(|block| &block.instrs) {
        match &instr.kind {
            InstrKind::Assign { target, .. } => filled.extend(last_field(&target.offsets)),
            InstrKind::Call { args, .. } => {
                if let Some(Expr::AddressOf(place)) = args.first().map(walk::without_casts) {
                    passed.extend(last_field(&place.offsets));
                }
            }
            InstrKind::Asm { .. } => {}
        }
    }
    filled.retain(|field| match program.ty(program.field(*field).ty) {
        Type::Pointer { target, .. } => matches!(program.ty(*target), Type::Function { .. }),
        _ => false,
    });
    let lacking = program.functions.iter().filter(|function| function.body.is_none() && !function.is_static);
    let mut keys: BTreeSet<String> = lacking.map(|function| function.name.clone()).collect();
    let offered = program.functions.iter().filter(|function| function.body.is_some() && !function.is_static);
    keys.extend(offered.map(|function| format!("{}()", function.name)));
    keys.extend(filled.into_iter().map(|field| slot_key(program, field)));
    keys.extend(passed.into_iter().map(|it| format!("&{}.{}", program.record(it.record).name, program.field(it).name)));
    keys.extend(program.globals.iter().filter(|global| !global.is_static).map(|global| format!("&{}", global.name)));
    keys
}
