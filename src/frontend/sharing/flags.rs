//! Which flags must agree between units that share headers, and what a prefix takes over from them.

use crate::project::{Unit, absolute};
use std::path::PathBuf;

/// Kbuild's names for the file and the module. Headers only put them in strings and made-up names.
pub const NAMING_MACROS: [&str; 4] = ["KBUILD_MODNAME", "KBUILD_BASENAME", "KBUILD_MODFILE", "__KBUILD_MODNAME"];

pub struct SearchDirectory {
    pub path: PathBuf,
    pub quotes_only: bool,
    /// It holds the kernel's public headers.
    pub is_public: bool,
}

pub struct SearchPath {
    pub directories: Vec<SearchDirectory>,
    /// From `-include` and `-imacros`.
    pub forced: Vec<String>,
}

fn forces_header(flag: &str) -> bool {
    flag == "-include" || flag == "-imacros"
}

fn values(unit: &Unit, is_wanted: impl Fn(&str) -> bool) -> impl Iterator<Item = &String> {
    unit.flags.windows(2).filter(move |pair| is_wanted(&pair[0])).map(|pair| &pair[1])
}

impl SearchPath {
    pub fn of(unit: &Unit) -> SearchPath {
        let directory = |path: &str, quotes_only, is_public| SearchDirectory {
            path: absolute(&unit.directory, path),
            quotes_only,
            is_public,
        };
        // Kbuild names the public directories first, then its forced headers, then a module's own.
        let public_end = unit.flags.iter().position(|flag| forces_header(flag)).filter(|_| unit.is_kernel());
        let quoted = values(unit, |flag| flag == "-iquote").map(|path| directory(path, true, false));
        let plain = (unit.flags.iter().enumerate())
            .filter_map(|(index, flag)| Some(directory(flag.strip_prefix("-I")?, false, Some(index) < public_end)));
        let system = values(unit, |flag| flag == "-isystem").map(|path| directory(path, false, false));
        SearchPath {
            directories: quoted.chain(plain).chain(system).collect(),
            forced: values(unit, forces_header).cloned().collect(),
        }
    }
}

fn is_naming_macro(flag: &str) -> bool {
    flag.strip_prefix("-D")
        .and_then(|definition| definition.split('=').next())
        .is_some_and(|name| NAMING_MACROS.contains(&name))
}

/// The flags that must be equal. Where nothing is searched after the `-I` directories, those that only
/// some units have cannot hide a header that the common ones hold, so they may differ.
pub fn significant(unit: &Unit) -> Vec<&str> {
    let flags = unit.flags.iter().map(String::as_str);
    let directories_may_differ = unit.is_kernel()
        && flags.clone().any(|flag| flag == "-nostdinc")
        && !flags.clone().any(|flag| flag == "-isystem" || flag == "-idirafter");
    flags
        .filter(|flag| !(unit.is_kernel() && is_naming_macro(flag) || directories_may_differ && flag.starts_with("-I")))
        .collect()
}

/// The flags to precompile headers for all of the units, whose significant flags are equal.
pub fn common<'a>(first: &Unit, others: impl Iterator<Item = &'a Unit>) -> Vec<String> {
    let directories =
        |unit: &'_ Unit| unit.flags.iter().filter(|flag| flag.starts_with("-I")).cloned().collect::<Vec<_>>();
    let own = directories(first);
    let shared_with = |other| own.iter().zip(directories(other)).take_while(|(a, b)| *a == b).count();
    let mut remaining = others.map(shared_with).min().unwrap_or(own.len());
    let mut is_kept = |flag: &str| match flag.starts_with("-I") {
        true => remaining.checked_sub(1).map(|less| remaining = less).is_some(),
        false => !(first.is_kernel() && is_naming_macro(flag)),
    };
    first.flags.iter().filter(|flag| is_kept(flag)).cloned().collect()
}

/// The unit without the macros and forced headers that a prefix already holds.
pub fn on_prefix(unit: &Unit) -> Unit {
    let mut flags = Vec::new();
    let mut rest = unit.flags.iter();
    while let Some(flag) = rest.next() {
        if forces_header(flag) {
            rest.next();
        } else if !(flag.starts_with("-D") || flag.starts_with("-U")) || unit.is_kernel() && is_naming_macro(flag) {
            flags.push(flag.clone());
        }
    }
    Unit { flags, file: unit.file.clone(), directory: unit.directory.clone() }
}
