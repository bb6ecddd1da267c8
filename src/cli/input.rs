//! Finds the code that the command line names, and the settings that go with it.

use super::args::{ConfigChoice, Input, UnitChoice};
use super::config::Config;
use super::terminal::say;
use crate::project::record::{Store, entries_at};
use crate::project::{AllExcluded, DATABASE_NAME, Pattern, Project, Selection};
use crate::project::{absolute, builds_near, common_directory, read_database};
use anyhow::{Context, Result, bail, ensure};
use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

pub struct Loaded {
    pub project: Project,
    pub config: Config,
}

impl Loaded {
    /// Settings say how to load the project, yet may be found only by its sources.
    pub fn new(
        selection: Selection,
        choice: &ConfigChoice,
        load: impl Fn(&Selection) -> Result<Project>,
    ) -> Result<Loaded> {
        let load_with = |config: &Config| {
            let excluded = [&config.excluded[..], &selection.excluded].concat();
            let extra_flags = [&config.options.flags[..], &selection.extra_flags].concat();
            load(&Selection { excluded, extra_flags, ..selection.clone() })
        };
        let mut config = Config::find(choice, None)?;
        let mut project = load_with(&config)?;
        if config.file.is_none() {
            config = Config::find(choice, Some(&project.root()))?;
            if !config.excluded.is_empty() || !config.options.flags.is_empty() {
                project = load_with(&config)?;
            }
        }
        Ok(Loaded { project, config })
    }
}

pub fn selection(filters: &[PathBuf], bases: Vec<PathBuf>, choice: &UnitChoice) -> Result<Selection> {
    // The sources are often beside the build folder, wherever the user stands.
    let above_build = bases.last().and_then(|build| build.parent()).filter(|above| !bases[0].starts_with(above));
    let starts: Vec<PathBuf> = bases.iter().cloned().chain(above_build.map(Path::to_owned)).collect();
    let mut excluded = Vec::new();
    for glob in &choice.excluded {
        let mut pattern = Pattern::new(glob, &starts).context("cannot use --exclude")?;
        pattern.is_typed = !glob.ends_with(".h");
        excluded.push(pattern);
    }
    Ok(Selection {
        filters: filters.to_vec(),
        bases,
        excluded,
        single_module: choice.single_module,
        trusted_compilers: choice.trusted_compilers.clone(),
        ..Selection::default()
    })
}

pub fn load(input: &Input, config: &ConfigChoice) -> Result<Loaded> {
    let here = super::working_directory()?;
    for path in input.paths.iter().chain(&input.database) {
        ensure!(path.to_str().is_some(), "the path {} is not UTF-8; rename it", path.display());
    }
    let select = |filters: &[PathBuf], bases| -> Result<Selection> {
        Ok(Selection { extra_flags: input.flags.clone(), ..selection(filters, bases, &input.units)? })
    };
    let from_build = |place: &Path, filters: &[PathBuf]| -> Result<Option<Loaded>> {
        let file = if place.is_dir() { place.join(DATABASE_NAME) } else { place.to_owned() };
        let mut entries = entries_at(place, &Store::from_environment())?;
        if entries.is_empty() {
            if input.database.is_none() {
                return Ok(None);
            }
            // It says how to make a database that is missing.
            entries = read_database(&file)?;
        }
        let selection = select(filters, vec![here.clone(), file.with_file_name("")])?;
        Loaded::new(selection, config, |selection| Project::from_entries(&entries, selection)).map(Some)
    };

    let names_folders = input.paths.iter().all(|path| path.is_dir());
    if input.database.is_some() || (names_folders && !input.no_database) {
        let place = absolute(&here, input.database.clone().unwrap_or_default());
        if let Some(loaded) = from_build(&place, &input.paths)? {
            return Ok(loaded);
        }
    }
    let names_sources = input.paths.iter().all(|path| path.is_dir() || path.extension().is_some_and(|end| end == "c"));
    let says_how_to_build = !names_folders && (!input.flags.is_empty() || input.units.single_module);
    if names_sources && !says_how_to_build && !input.no_database {
        // Without a path, only what lies below the working directory is meant.
        let paths = if input.paths.is_empty() { std::slice::from_ref(&here) } else { &input.paths };
        let paths: BTreeSet<PathBuf> = paths.iter().map(|path| absolute(&here, path)).collect();
        if let Some(mut loaded) = from_nearest_build(&paths, &here, from_build)? {
            loaded.project.answer_to_first_of(&paths);
            return Ok(loaded);
        }
    }
    if input.paths.is_empty() {
        bail!("nothing to analyse; give C files, or a compilation database with -p");
    }
    Loaded::new(select(&input.paths, vec![here.clone()])?, config, |selection| Project::from_files(&here, selection))
}

fn from_nearest_build(
    paths: &BTreeSet<PathBuf>,
    here: &Path,
    from_build: impl Fn(&Path, &[PathBuf]) -> Result<Option<Loaded>>,
) -> Result<Option<Loaded>> {
    let inside: Vec<PathBuf> =
        paths.iter().map(|path| if path.is_dir() { path.join("_") } else { path.clone() }).collect();
    let filters: Vec<PathBuf> = paths.iter().cloned().collect();
    let mut first_problem = None;
    for place in builds_near(&common_directory(inside.iter().map(PathBuf::as_path))) {
        let database = place.join(DATABASE_NAME);
        let source = if database.exists() { &database } else { &place };
        let shown = source.strip_prefix(here).ok().filter(|below| *below != Path::new("")).unwrap_or(source).display();
        match from_build(&place, &filters) {
            Ok(None) => {}
            Ok(Some(loaded)) => {
                say("note", &format!("flags and modules are taken from {shown}"));
                return Ok(Some(loaded));
            }
            Err(error) if error.is::<AllExcluded>() => return Err(error),
            Err(error) => _ = first_problem.get_or_insert(format!("{shown} is not used: {error:#}")),
        }
    }
    first_problem.inspect(|problem| say("note", problem));
    Ok(None)
}
