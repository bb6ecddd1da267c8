//! Finds the code that the command line names.

use super::args::Input;
use crate::project::record::{Store, entries_at};
use crate::project::{DATABASE_NAME, Project, Selection, absolute, read_database};
use anyhow::{Result, ensure};

pub fn load(input: &Input) -> Result<Project> {
    let here = super::working_directory()?;
    for path in input.paths.iter().chain(&input.database) {
        ensure!(path.to_str().is_some(), "the path {} is not UTF-8; rename it", path.display());
    }
    let place = absolute(&here, input.database.clone().unwrap_or_default());
    let names_build = input.database.is_some() || input.paths.iter().all(|path| path.is_dir());
    let mut entries = if names_build { entries_at(&place, &Store::from_environment())? } else { Vec::new() };
    let file = if place.is_dir() { place.join(DATABASE_NAME) } else { place };
    if entries.is_empty() {
        if input.database.is_none() {
            ensure!(!input.paths.is_empty(), "nothing to analyse; give C files, or a compilation database with -p");
            return Project::from_files(&here, &input.paths, &input.flags);
        }
        // It says how to make a database that is missing.
        entries = read_database(&file)?;
    }
    let selection = Selection {
        filters: input.paths.clone(),
        bases: vec![here, file.with_file_name("")],
        extra_flags: input.flags.clone(),
        single_module: input.single_module,
    };
    Project::from_entries(&entries, &selection)
}
