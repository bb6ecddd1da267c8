//! What units define and need, and which of them a linker would put in one program.

use crate::ir::Program;
use serde::{Deserialize, Serialize};
use std::collections::{BTreeMap, BTreeSet};

/// A unit's names with external linkage.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Symbols {
    pub defined: BTreeSet<String>,
    pub needed: BTreeSet<String>,
}

impl Symbols {
    pub fn of(program: &Program) -> Symbols {
        let functions = program.functions.iter().filter(|it| !it.is_static).map(|it| (&it.name, it.body.is_some()));
        let globals = program.globals.iter().filter(|it| !it.is_static).map(|it| (&it.name, it.defined));
        let mut symbols = Symbols::default();
        for (name, defined) in functions.chain(globals) {
            if defined { &mut symbols.defined } else { &mut symbols.needed }.insert(name.clone());
        }
        symbols
    }

    pub fn has_main(&self) -> bool {
        self.defined.contains("main")
    }
}

/// Units to link, by index.
#[derive(Debug, PartialEq)]
pub struct Part {
    /// Set if the module had to be split, for the part around this unit's `main`.
    pub main: Option<usize>,
    pub units: Vec<usize>,
}

/// All units together, unless several define `main`. Then each of those gets the units that it needs,
/// and what none needs is one more part. Of two units that define a name, the one `nearer` to the user wins.
fn split_at_mains(units: &[&Symbols], nearness: impl Fn(usize, usize) -> usize) -> Vec<Part> {
    let (mains, others): (Vec<usize>, Vec<usize>) = (0..units.len()).partition(|&unit| units[unit].has_main());
    if mains.len() < 2 {
        return vec![Part { main: None, units: (0..units.len()).collect() }];
    }
    let mut definers: BTreeMap<&String, Vec<usize>> = BTreeMap::new();
    for &unit in others.iter().rev() {
        units[unit].defined.iter().for_each(|name| definers.entry(name).or_default().push(unit));
    }
    let with_needs = |mut chosen: Vec<usize>| {
        let mut defined: BTreeSet<&String> = chosen.iter().flat_map(|&unit| &units[unit].defined).collect();
        let mut next = 0;
        while let Some(&user) = chosen.get(next) {
            next += 1;
            for name in &units[user].needed {
                let nearest = definers.get(name).into_iter().flatten().max_by_key(|&&unit| nearness(user, unit));
                if let Some(&definer) = nearest.filter(|_| !defined.contains(name)) {
                    defined.extend(&units[definer].defined);
                    chosen.push(definer);
                }
            }
        }
        chosen.sort_unstable();
        chosen
    };
    let mut parts: Vec<Part> =
        mains.iter().map(|&main| Part { main: Some(main), units: with_needs(vec![main]) }).collect();
    let used: BTreeSet<usize> = parts.iter().flat_map(|part| part.units.iter().copied()).collect();
    let unused: Vec<usize> = others.into_iter().filter(|unit| !used.contains(unit)).collect();
    if !unused.is_empty() {
        parts.push(Part { main: None, units: with_needs(unused) });
    }
    parts
}

/// A program or library, made of units by index.
#[derive(Debug, PartialEq)]
pub struct Joined<'a> {
    pub target: &'a str,
    pub part: Part,
}

/// Splits each target at its `main`s, and adds to each part the targets without one whose symbols it needs.
/// A static library that is thus used is no part of its own.
pub fn join_targets<'a>(
    units: &[&Symbols],
    targets: &[&'a str],
    nearness: impl Fn(usize, usize) -> usize,
) -> Vec<Joined<'a>> {
    let mut members: BTreeMap<&str, Vec<usize>> = BTreeMap::new();
    for (unit, target) in targets.iter().enumerate() {
        members.entry(target).or_default().push(unit);
    }
    let is_library = |target: &str| !members[target].iter().any(|&unit| units[unit].has_main());
    let mut definers: BTreeMap<&String, Vec<usize>> = BTreeMap::new();
    for &unit in members.iter().filter(|(target, _)| is_library(target)).flat_map(|(_, own)| own).rev() {
        units[unit].defined.iter().for_each(|name| definers.entry(name).or_default().push(unit));
    }
    let add_libraries = |chosen: &mut Vec<usize>, used: &mut BTreeSet<&'a str>| {
        let mut defined: BTreeSet<&String> = chosen.iter().flat_map(|&unit| &units[unit].defined).collect();
        let mut next = 0;
        while let Some(&user) = chosen.get(next) {
            next += 1;
            for name in &units[user].needed {
                let nearest = definers.get(name).into_iter().flatten().max_by_key(|&&unit| nearness(user, unit));
                let Some(&definer) = nearest.filter(|_| !defined.contains(name)) else { continue };
                used.insert(targets[definer]);
                for &unit in &members[targets[definer]] {
                    // A linker leaves out a member whose names the program has already.
                    let is_replaced = !units[unit].defined.is_empty()
                        && units[unit].defined.iter().all(|name| defined.contains(name));
                    if !is_replaced && !chosen.contains(&unit) {
                        defined.extend(&units[unit].defined);
                        chosen.push(unit);
                    }
                }
            }
        }
        chosen.sort_unstable();
    };

    let mut programs_first: Vec<&str> = members.keys().copied().collect();
    programs_first.sort_by_key(|target| is_library(target));
    let mut used = BTreeSet::new();
    let mut joined: Vec<Joined> = Vec::new();
    for target in programs_first {
        if used.contains(target) && !target.contains(".so") {
            continue;
        }
        let own = &members[target];
        let symbols: Vec<&Symbols> = own.iter().map(|&unit| units[unit]).collect();
        for part in split_at_mains(&symbols, |a, b| nearness(own[a], own[b])) {
            let mut chosen: Vec<usize> = part.units.iter().map(|&index| own[index]).collect();
            add_libraries(&mut chosen, &mut used);
            joined.push(Joined { target, part: Part { main: part.main.map(|index| own[index]), units: chosen } });
        }
    }
    joined
}
