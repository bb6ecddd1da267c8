//! Tells where a function pointer was set.

use super::Tracer;
use crate::analysis::cfg::walk;
use crate::analysis::context::callgraph::Slot;
use crate::analysis::domain::term::Term;
use crate::ir::{Expr, FuncId, GlobalId, Host, InstrKind, Loc, Program};
use std::collections::BTreeMap;
use std::path::Path;

/// For a function and a slot: the first place that puts it there, and the name of that table or function.
pub type Settings = BTreeMap<(FuncId, Slot), (Loc, String)>;

fn settings(program: &Program) -> Settings {
    let mut settings = Settings::default();
    let mut add = |value: &Expr, slot: Option<Slot>, (loc, name): (Loc, &str)| {
        if let (Expr::Function(function), Some(slot)) = (walk::without_casts(value), slot) {
            settings.entry((*function, slot)).or_insert_with(|| (loc, name.to_owned()));
        }
    };
    for (id, global) in (0..).map(GlobalId).zip(&program.globals) {
        for (offsets, value) in &global.init {
            add(value, Slot::at(Some(id), offsets), (global.loc, global.name.as_str()));
        }
    }
    for function in &program.functions {
        for instr in function.body.iter().flat_map(|body| &body.blocks).flat_map(|block| &block.instrs) {
            if let InstrKind::Assign { target, value } = &instr.kind {
                let global = if let Host::Global(id) = target.host { Some(id) } else { None };
                add(value, Slot::at(global, &target.offsets), (instr.loc, function.name.as_str()));
            }
        }
    }
    settings
}

impl Tracer<'_> {
    /// The end of a sentence about a call through `pointer`; empty if `callee` is not put there by name.
    pub(super) fn where_set(&self, pointer: &Term, callee: FuncId) -> String {
        let program = self.analysis.env.program;
        let slot = pointer.source().and_then(Slot::of_address);
        let setting = slot.and_then(|slot| self.settings.get_or_init(|| settings(program)).get(&(callee, slot)));
        let Some((loc, setter)) = setting else { return String::new() };
        let file = Path::new(&program.files[loc.file.index()]).file_name().unwrap_or_default();
        format!(", which is set in `{setter}` ({}:{})", file.display(), loc.line)
    }
}
