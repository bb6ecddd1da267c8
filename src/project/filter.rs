//! Selects sources by the paths that the user gives.

use super::Unit;
use super::includes::{Follow, included_sources, readers};
use super::paths::{absolute, common_directory};
use anyhow::{Result, bail};
use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

/// A part of a build. Its modules are analysed whole.
#[derive(Clone, Debug, Default)]
pub struct Selected {
    /// The compiled files that are, or include, one of `files`.
    pub units: BTreeSet<PathBuf>,
    /// The files to report on.
    pub files: BTreeSet<PathBuf>,
}

/// What lies at or under one of `filters`, among the compiled `files` and what `units` include. A relative filter
/// starts from the first of `bases` under which it selects something, or else from a directory above all the files.
pub fn select(files: &BTreeSet<&Path>, units: &[&Unit], filters: &[PathBuf], bases: &[PathBuf]) -> Result<Selected> {
    let common = common_directory(files.iter().copied());
    let mut selected = Selected::default();
    for filter in filters {
        let starts = bases.iter().map(PathBuf::as_path).chain(common.ancestors());
        let mut candidates = starts.map(|base| at(files, units, &absolute(base, filter)));
        let Some(found) = candidates.find(|found| !found.units.is_empty()) else {
            bail!(
                "{} selects no source of the compile commands; give a file or directory under {}, \
                 and check that the build's configuration compiles it",
                filter.display(),
                common.display()
            );
        };
        selected.units.extend(found.units);
        selected.files.extend(found.files);
    }
    let whole = units.iter().copied().filter(|unit| selected.files.contains(&unit.file));
    let included = included_sources(whole);
    selected.files.extend(included);
    Ok(selected)
}

fn at(files: &BTreeSet<&Path>, units: &[&Unit], place: &Path) -> Selected {
    let compiled: BTreeSet<PathBuf> = under(files, place).into_iter().map(Path::to_owned).collect();
    let mut selected = Selected { units: compiled.clone(), files: compiled };
    let Ok(real) = place.canonicalize() else { return selected };
    // A folder may hold both compiled and included files. Reading all of a kernel to find out would take seconds.
    let is_kernel = units.first().is_some_and(|unit| unit.is_kernel());
    if selected.units.is_empty() || (real.is_dir() && !is_kernel) {
        let is_header = real.is_file() && real.extension().is_none_or(|end| end != "c");
        let follow = if is_header { Follow::Everything } else { Follow::Sources };
        let is_there = |file: &Path| file.canonicalize().is_ok_and(|file| file.starts_with(&real));
        let found = readers(units.iter().copied(), follow, is_there);
        // What a header's inline functions do is reported where they are called.
        if is_header {
            selected.files.extend(found.units.iter().cloned());
        }
        selected.units.extend(found.units);
        selected.files.extend(found.files);
    }
    selected
}

fn under<'a>(files: &BTreeSet<&'a Path>, place: &Path) -> Vec<&'a Path> {
    let spelled_alike: Vec<&Path> = files.iter().copied().filter(|file| file.starts_with(place)).collect();
    match place.canonicalize() {
        Ok(real) if spelled_alike.is_empty() => {
            files.iter().copied().filter(|file| file.canonicalize().is_ok_and(|file| file.starts_with(&real))).collect()
        }
        _ => spelled_alike,
    }
}
