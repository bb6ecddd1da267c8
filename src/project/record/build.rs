//! Joins all that is known about a build, and leaves out what is stale.

use super::{Step, Store, archives, kbuild, real};
use crate::project::{DATABASE_NAME, Entry, read_database};
use anyhow::Result;
use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};
use std::time::SystemTime;

/// The commands that `-p PLACE` stands for. A folder without a database gives what is known of the
/// build there, which may be nothing.
pub fn entries_at(place: &Path, store: &Store) -> Result<Vec<Entry>> {
    let file = if place.is_dir() { place.join(DATABASE_NAME) } else { place.to_owned() };
    if place.is_dir() && !file.exists() {
        let build = Build::discover(store, place, None)?;
        return Ok([build.compiles(), build.links()].concat());
    }
    let mut entries = read_database(&file)?;
    // Under another name, a database is somebody's selection and need not be of the build beside it.
    if file.ends_with(DATABASE_NAME) {
        let build = Build::recorded(store, &file.with_file_name(""))?;
        let written = file.metadata()?.modified()?;
        let listed: BTreeSet<Option<PathBuf>> = entries.iter().map(|entry| entry.file.clone()).collect();
        let later = build.current().filter(|known| known.time > written).flat_map(|known| known.step.entries());
        entries.extend(later.filter(|entry| !listed.contains(&entry.file)));
        entries.extend(build.links());
    }
    Ok(entries)
}

struct Known {
    time: SystemTime,
    step: Step,
}

/// The latest step for each output.
pub struct Build(BTreeMap<PathBuf, Known>);

impl Build {
    fn recorded(store: &Store, folder: &Path) -> Result<Self> {
        let steps = store.below(folder)?.into_iter();
        Ok(Build(steps.map(|(time, step)| (real(&step.output), Known { time, step })).collect()))
    }

    /// What was recorded for the files below `folder`, and what Kbuild saved there.
    pub fn discover(store: &Store, folder: &Path, kernel: Option<&Path>) -> Result<Self> {
        let mut build = Build::recorded(store, folder)?;
        for (object, saved) in kbuild::saved_steps(folder, kernel)? {
            // Kbuild knows of builds that were not recorded, but only a recording knows the working directory.
            match (saved, build.0.get(&object).map(|known| &known.step.invocation.options)) {
                (Ok(steps), recorded) if steps.iter().all(|step| Some(&step.invocation.options) == recorded) => {}
                (Ok(steps), _) => build.add(steps),
                (Err(_), Some(_)) => {}
                (Err(error), None) => return Err(error),
            }
        }
        Ok(build)
    }

    pub fn add(&mut self, steps: Vec<Step>) {
        let time = SystemTime::now();
        self.0.extend(steps.into_iter().map(|step| (real(&step.output), Known { time, step })));
    }

    /// Keeps what an existing database says about other sources, so that an incremental build loses nothing.
    pub fn add_missing_from(&mut self, database: &Path) {
        if !database.exists() {
            return;
        }
        let entries = read_database(database).inspect_err(|error| tracing::warn!("{error:#}")).unwrap_or_default();
        for step in entries.iter().flat_map(|entry| Step::all_of(&entry.command).unwrap_or_default()) {
            self.0.entry(real(&step.output)).or_insert(Known { time: SystemTime::UNIX_EPOCH, step });
        }
    }

    /// Leaves out a step whose source is gone. One whose output is gone stays, since builds rename
    /// and delete objects, unless its inputs have since been made into something else. Kbuild does neither.
    fn current(&self) -> impl Iterator<Item = &Known> {
        let mut last_use: BTreeMap<&PathBuf, SystemTime> = BTreeMap::new();
        for Known { time, step } in self.0.values().filter(|known| known.step.output.exists()) {
            for input in step.inputs() {
                last_use.entry(input).and_modify(|last| *last = (*last).max(*time)).or_insert(*time);
            }
        }
        self.0.values().filter(move |Known { time, step }| {
            let used_since = |input| last_use.get(input).is_some_and(|last| last > time);
            let superseded = || !last_use.contains_key(&step.output) && step.inputs().all(used_since);
            step.sources().all(|file| file.is_file())
                && !step.only_serves_kbuild()
                && (step.output.exists() || !(step.is_kernel() || superseded()))
        })
    }

    /// An entry for each source, as a compilation database has them.
    pub fn compiles(&self) -> Vec<Entry> {
        self.current().flat_map(|known| known.step.entries()).collect()
    }

    /// What a compilation database has no place for: the links, which tell what belongs together.
    pub fn links(&self) -> Vec<Entry> {
        let steps: Vec<&Step> = self.current().map(|known| &known.step).collect();
        let unknown: BTreeSet<&PathBuf> = steps
            .iter()
            .flat_map(|step| step.invocation.objects.iter().filter(|file| file.starts_with(&step.command.directory)))
            .filter(|file| file.extension().is_some_and(|end| end == "o") && !self.0.contains_key(&real(file)))
            .collect();
        if let Some(first) = unknown.first() {
            let number = unknown.len();
            tracing::warn!(
                "{number} linked objects were not recorded, such as {first:?}; clean and build to check them"
            );
        }
        archives::link_commands(&steps).into_iter().map(Entry::from).collect()
    }
}
