//! Joins units into a module: one copy of whatever their own definitions reach.

mod records;
mod resolve;

use super::*;
use resolve::{Resolution, Symbol};
use rustc_hash::{FxHashMap, FxHashSet};
use std::collections::VecDeque;

/// What only the linker needs to know about symbols.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Linkage {
    pub weak_functions: Vec<FuncId>,
    pub weak_globals: Vec<GlobalId>,
    /// The external names that `alias` attributes give, such as `init_module`. A linked module keeps them.
    pub function_aliases: Vec<(String, FuncId)>,
    pub global_aliases: Vec<(String, GlobalId)>,
}

/// Whether a file that a unit includes is a header.
pub fn is_header(path: &str) -> bool {
    !path.ends_with(".c")
}

/// The first file of each unit must be its main file.
pub fn link(mut units: Vec<Program>) -> Program {
    let mut linker = Linker::default();
    linker.module.kernel = units.iter().any(|unit| unit.kernel);
    linker.merge_files(&units);
    linker.merge_types(&mut units);
    linker.resolution = resolve::resolve(&mut units, &linker.files);
    for root in std::mem::take(&mut linker.resolution.roots) {
        linker.keep(root);
    }
    linker.merge_notes(&units);
    while let Some((unit, symbol)) = linker.pending.pop_front() {
        linker.unit = unit;
        linker.copy(&mut units, symbol);
    }
    linker.module
}

#[derive(Default)]
struct Linker {
    module: Program,
    /// For each unit, what its ids are in the module.
    files: Vec<Vec<FileId>>,
    types: Vec<Vec<TypeId>>,
    records: Vec<Vec<RecordId>>,
    resolution: Resolution,
    /// The index that each symbol has, or will have, among the module's functions or globals.
    kept: FxHashMap<(usize, Symbol), u32>,
    function_count: u32,
    global_count: u32,
    pending: VecDeque<(usize, Symbol)>,
    /// The unit whose ids are being translated.
    unit: usize,
}

impl Linker {
    fn merge_files(&mut self, units: &[Program]) {
        let mut ids = FxHashMap::default();
        for unit in units {
            let files = unit.files.iter().map(|path| {
                *ids.entry(path).or_insert_with(|| {
                    self.module.files.push(path.clone());
                    FileId(self.module.files.len() as u32 - 1)
                })
            });
            self.files.push(files.collect());
        }
    }

    fn merge_notes(&mut self, units: &[Program]) {
        let (mut constructs, mut aliases) = (FxHashSet::default(), FxHashSet::default());
        for (index, unit) in units.iter().enumerate() {
            self.unit = index;
            for mut unsupported in unit.unsupported.iter().cloned() {
                self.loc(&mut unsupported.loc);
                if constructs.insert((unsupported.construct.clone(), unsupported.loc)) {
                    self.module.unsupported.push(unsupported);
                }
            }
            for (name, mut target) in unit.linkage.function_aliases.iter().cloned() {
                self.function(&mut target);
                self.module
                    .linkage
                    .function_aliases
                    .extend(aliases.insert((name.clone(), target.0)).then_some((name, target)));
            }
            for (name, mut target) in unit.linkage.global_aliases.iter().cloned() {
                self.global(&mut target);
                self.module
                    .linkage
                    .global_aliases
                    .extend(aliases.insert((name.clone(), target.0)).then_some((name, target)));
            }
        }
    }

    fn keep(&mut self, (unit, symbol): (usize, Symbol)) -> u32 {
        let chosen = self.resolution.chosen(unit, symbol);
        *self.kept.entry(chosen).or_insert_with(|| {
            self.pending.push_back(chosen);
            let count = match symbol {
                Symbol::Function(_) => &mut self.function_count,
                Symbol::Global(_) => &mut self.global_count,
            };
            *count += 1;
            *count - 1
        })
    }

    fn copy(&mut self, units: &mut [Program], symbol: Symbol) {
        let more_annotations = self.resolution.annotations.remove(&(self.unit, symbol));
        match symbol {
            Symbol::Function(id) => {
                let original = &mut units[self.unit].functions[id.index()];
                let mut function = Function { body: original.body.take(), ..original.clone() };
                self.ty(&mut function.ty);
                self.loc(&mut function.loc);
                function.body.iter_mut().for_each(|body| self.body(body));
                function.annotations = more_annotations.unwrap_or(function.annotations);
                self.module.functions.push(function);
            }
            Symbol::Global(id) => {
                let original = &mut units[self.unit].globals[id.index()];
                let mut global = Global { init: std::mem::take(&mut original.init), ..original.clone() };
                self.ty(&mut global.ty);
                self.loc(&mut global.loc);
                self.initialiser(&mut global.init);
                global.annotations = more_annotations.unwrap_or(global.annotations);
                self.module.globals.push(global);
            }
        }
    }
}

impl Visitor for Linker {
    fn loc(&mut self, loc: &mut Loc) {
        loc.file = self.files[self.unit][loc.file.index()];
    }

    fn ty(&mut self, ty: &mut TypeId) {
        *ty = self.types[self.unit][ty.index()];
    }

    fn field(&mut self, field: &mut FieldRef) {
        field.record = self.records[self.unit][field.record.index()];
    }

    fn global(&mut self, global: &mut GlobalId) {
        *global = GlobalId(self.keep((self.unit, Symbol::Global(*global))));
    }

    fn function(&mut self, function: &mut FuncId) {
        *function = FuncId(self.keep((self.unit, Symbol::Function(*function))));
    }
}
