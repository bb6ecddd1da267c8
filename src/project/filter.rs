//! Selects sources by the paths that the user gives.

use super::paths::{absolute, common_directory};
use anyhow::{Result, bail};
use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

/// Those of `files` that lie at or under one of `filters`. A relative filter starts from the first of
/// `bases` under which it selects something, or else from a directory above all the files.
pub fn select<'a>(files: &BTreeSet<&'a Path>, filters: &[PathBuf], bases: &[PathBuf]) -> Result<BTreeSet<&'a Path>> {
    if filters.is_empty() {
        return Ok(files.clone());
    }
    let common = common_directory(files.iter().copied());
    let mut selected = BTreeSet::new();
    for filter in filters {
        let starts = bases.iter().map(PathBuf::as_path).chain(common.ancestors());
        let mut candidates = starts.map(|base| under(files, &absolute(base, filter)));
        let Some(found) = candidates.find(|found| !found.is_empty()) else {
            bail!(
                "{} selects no source of the compile commands; give a file or directory under {}, \
                 and check that the build's configuration compiles it",
                filter.display(),
                common.display()
            );
        };
        selected.extend(found);
    }
    Ok(selected)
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
