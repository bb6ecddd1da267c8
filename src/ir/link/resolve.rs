//! Decides which functions and variables of different units are one.

use super::is_header;
use crate::ir::*;
use rustc_hash::{FxHashMap, FxHashSet};

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Symbol {
    Function(FuncId),
    Global(GlobalId),
}

/// A unit's index, and a symbol of it.
type Origin = (usize, Symbol);

#[derive(Default)]
pub struct Resolution {
    replaced: FxHashMap<Origin, Origin>,
    /// The definitions that the module has whether or not anything refers to them.
    pub roots: Vec<Origin>,
    /// For an external symbol, those of all its declarations.
    pub annotations: FxHashMap<Origin, Vec<String>>,
}

impl Resolution {
    pub fn chosen(&self, unit: usize, symbol: Symbol) -> Origin {
        self.replaced.get(&(unit, symbol)).copied().unwrap_or((unit, symbol))
    }
}

/// The strongest claim to an external name wins, and of equal ones the first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Strength {
    Declared,
    WeakAlias,
    Weak,
    /// A header's inline function, or a variable without an initialiser.
    Tentative,
    Defined,
}

/// What functions and variables have in common.
struct Entry<'a> {
    symbol: Symbol,
    name: &'a str,
    loc: Loc,
    is_static: bool,
    in_header: bool,
    strength: Strength,
    /// Tells apart what macros make of one piece of a header.
    size: usize,
    annotations: &'a [String],
}

fn is_in_header(unit: &Program, loc: Loc) -> bool {
    loc.file != FileId(0) && is_header(&unit.files[loc.file.index()])
}

fn entries(unit: &Program) -> impl Iterator<Item = Entry<'_>> {
    let functions = unit.linkage.weak_functions.iter().map(|&id| Symbol::Function(id));
    let weak: FxHashSet<_> = functions.chain(unit.linkage.weak_globals.iter().map(|&id| Symbol::Global(id))).collect();
    let functions = unit.function_ids().zip(&unit.functions).map(|(id, function)| Entry {
        symbol: Symbol::Function(id),
        name: &function.name,
        loc: function.loc,
        is_static: function.is_static,
        in_header: function.in_header,
        strength: match function.body {
            None => Strength::Declared,
            Some(_) if function.in_header => Strength::Tentative,
            Some(_) => Strength::Defined,
        },
        size: function.body.iter().flat_map(|body| &body.blocks).map(|block| block.instrs.len() + 1).sum(),
        annotations: &function.annotations,
    });
    let globals = unit.globals.iter().enumerate().map(|(index, global)| Entry {
        symbol: Symbol::Global(GlobalId(index as u32)),
        name: &global.name,
        loc: global.loc,
        is_static: global.is_static,
        in_header: is_in_header(unit, global.loc),
        strength: match global.defined {
            false => Strength::Declared,
            true if global.init.is_empty() => Strength::Tentative,
            true => Strength::Defined,
        },
        size: global.init.len(),
        annotations: &global.annotations,
    });
    functions.chain(globals).map(move |entry| match weak.contains(&entry.symbol) {
        true => Entry { strength: Strength::Weak, ..entry },
        false => entry,
    })
}

#[derive(Default)]
struct References(Vec<Symbol>);

impl Visitor for References {
    fn global(&mut self, global: &mut GlobalId) {
        self.0.push(Symbol::Global(*global));
    }

    fn function(&mut self, function: &mut FuncId) {
        self.0.push(Symbol::Function(*function));
    }
}

/// The statics that mean something else in each unit: those of `.c` files, a header's variables, and
/// whatever refers to them. A `static` local does not set its function apart.
fn private_statics(unit: &mut Program) -> FxHashSet<Symbol> {
    let mut references = FxHashMap::default();
    for (index, function) in unit.functions.iter_mut().enumerate().filter(|(_, function)| function.in_header) {
        let found: &mut References = references.entry(Symbol::Function(FuncId(index as u32))).or_default();
        function.body.iter_mut().for_each(|body| found.body(body));
    }
    for (index, global) in unit.globals.iter_mut().enumerate().filter(|(_, global)| global.is_const) {
        references.entry(Symbol::Global(GlobalId(index as u32))).or_default().initialiser(&mut global.init);
    }
    let mut users: FxHashMap<Symbol, Vec<Symbol>> = FxHashMap::default();
    let mut private = Vec::new();
    for entry in entries(unit).filter(|entry| entry.is_static) {
        let is_variable = matches!(entry.symbol, Symbol::Global(id) if !unit.global(id).is_const);
        private.extend((!entry.in_header || is_variable).then_some(entry.symbol));
        for &used in references.get(&entry.symbol).into_iter().flat_map(|found| &found.0) {
            let follows = |id| unit.global(id).loc.file == entry.loc.file && unit.global(id).loc >= entry.loc;
            if !matches!((entry.symbol, used), (Symbol::Function(_), Symbol::Global(id)) if follows(id)) {
                users.entry(used).or_default().push(entry.symbol);
            }
        }
    }
    let mut found = FxHashSet::default();
    while let Some(symbol) = private.pop() {
        found.insert(symbol);
        private.extend(users.remove(&symbol).unwrap_or_default());
    }
    found
}

/// A function and a variable never join, even if they have one name.
type ExternalName<'a> = (&'a str, bool);

fn external_name(name: &str, symbol: Symbol) -> ExternalName<'_> {
    (name, matches!(symbol, Symbol::Function(_)))
}

fn choose_externals(units: &[Program]) -> FxHashMap<ExternalName<'_>, (Strength, Origin)> {
    let mut winners = FxHashMap::default();
    for (index, unit) in units.iter().enumerate() {
        let functions = unit.linkage.function_aliases.iter().map(|(name, id)| (name, Symbol::Function(*id)));
        let aliases = functions.chain(unit.linkage.global_aliases.iter().map(|(name, id)| (name, Symbol::Global(*id))));
        let own =
            entries(unit).filter(|entry| !entry.is_static).map(|entry| (entry.name, entry.symbol, entry.strength));
        for (name, symbol, strength) in own.chain(aliases.map(|(name, target)| (&**name, target, Strength::WeakAlias)))
        {
            let claim = (strength, (index, symbol));
            let winner = winners.entry(external_name(name, symbol)).or_insert(claim);
            if strength > winner.0 {
                *winner = claim;
            }
        }
    }
    winners
}

/// `files` gives each unit's file ids in the module.
pub fn resolve(units: &mut [Program], files: &[Vec<FileId>]) -> Resolution {
    let private: Vec<_> = units.iter_mut().map(private_statics).collect();
    let externals = choose_externals(units);
    let mut shared = FxHashMap::default();
    let mut resolution = Resolution::default();
    for (index, unit) in units.iter().enumerate() {
        for entry in entries(unit) {
            let (origin, name) = ((index, entry.symbol), external_name(entry.name, entry.symbol));
            let is_function = matches!(entry.symbol, Symbol::Function(_));
            let chosen = match entry.is_static {
                true if private[index].contains(&entry.symbol) => origin,
                true => {
                    let loc = Loc { file: files[index][entry.loc.file.index()], ..entry.loc };
                    let first: Origin = *shared.entry((name, loc, entry.size)).or_insert(origin);
                    // One macro call can make several of one name.
                    if first.0 == index { origin } else { first }
                }
                // A second definition is an error for the real linker; here its code is still analysed.
                false if is_function && entry.strength == Strength::Defined => origin,
                false => externals[&name].1,
            };
            if chosen != origin {
                resolution.replaced.insert(origin, chosen);
            }
            if !entry.is_static && !entry.annotations.is_empty() {
                let all = resolution.annotations.entry(chosen).or_default();
                all.extend(entry.annotations.iter().filter(|text| !all.contains(text)).cloned().collect::<Vec<_>>());
            }
            let runs_by_itself = entry.annotations.iter().any(|text| text == "constructor" || text == "destructor");
            if entry.strength > Strength::Declared && (!entry.in_header || !entry.is_static || runs_by_itself) {
                resolution.roots.push(origin);
            }
        }
    }
    resolution
}
