//! Finds the code that the command line names.

use super::args::Input;
use crate::project::{DATABASE_NAME, Project, Selection, absolute, read_database};
use anyhow::{Result, ensure};

pub fn load(input: &Input) -> Result<Project> {
    let here = super::working_directory()?;
    for path in input.paths.iter().chain(&input.database) {
        ensure!(path.to_str().is_some(), "the path {} is not UTF-8; rename it", path.display());
    }
    let names_folders = input.paths.iter().all(|path| path.is_dir());
    let implied = (names_folders && here.join(DATABASE_NAME).exists()).then_some(&here);
    let Some(place) = input.database.as_ref().or(implied) else {
        ensure!(!input.paths.is_empty(), "nothing to analyse; give C files, or a compilation database with -p");
        return Project::from_files(&here, &input.paths, &input.flags);
    };
    let place = absolute(&here, place);
    let file = if place.is_dir() { place.join(DATABASE_NAME) } else { place };
    let selection = Selection {
        filters: input.paths.clone(),
        bases: vec![here, file.with_file_name("")],
        extra_flags: input.flags.clone(),
        single_module: input.single_module,
    };
    Project::from_entries(&read_database(&file)?, &selection)
}
