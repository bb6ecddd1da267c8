//! Finds the modules that a change touches, and what they were made of before it.

use super::change::{Change, ChangedFile, real};
use super::git::{Difference, Hunk, Repository};
use crate::frontend::Replaced;
use crate::project::includes::{Follow, Readers, readers};
use crate::project::{Module, Project, Unit};
use crate::report::Source;
use anyhow::Result;
use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

/// Files that no compiler includes, so that a change to them alone costs no search.
const NEVER_INCLUDED: [&str; 12] =
    ["md", "rst", "txt", "toml", "yml", "yaml", "json", "py", "sh", "cmake", "build", "o"];

pub struct Plan {
    pub change: Change,
    pub new: Project,
    pub old: Project,
    /// The old text of each changed file, under each name that units have for it.
    pub old_texts: Replaced,
    /// The units that are, or read, a changed file.
    pub touched: BTreeSet<PathBuf>,
}

impl Plan {
    /// `asked` are the paths that the user gave, or the working directory.
    pub fn new(mut project: Project, revision: &str, here: &Path, asked: &[PathBuf]) -> Result<Plan> {
        let repository = repository_of(&project, here)?;
        let mut differences = repository.differences(&repository.commit(revision)?)?;
        differences
            .retain(|it| it.new.iter().chain(it.old.iter().map(|(old, _)| old)).any(|file| may_be_included(file)));

        let mut paths = UnitPaths::default();
        follow_renames(&mut project, &differences, &mut paths);
        let changed: BTreeSet<&PathBuf> = differences.iter().filter_map(|it| it.new.as_ref()).collect();
        let follow = if changed.iter().all(|file| is_source(file)) { Follow::Sources } else { Follow::Everything };
        let mut spellings: BTreeMap<PathBuf, BTreeSet<PathBuf>> = BTreeMap::new();
        let mut read = Readers::default();
        if !changed.is_empty() {
            let names: BTreeSet<_> = changed.iter().filter_map(|file| file.file_name()).collect();
            let may_be_changed =
                |file: &Path| file.file_name().is_some_and(|name| names.contains(name)) || file.is_symlink();
            read = readers(units(&project), follow, |file| may_be_changed(file) && changed.contains(&real(file)));
        }
        let (read_files, mut touched) = (read.files.len(), read.units);
        for file in read.files {
            spellings.entry(real(&file)).or_default().insert(file);
        }

        let mut files = Vec::new();
        let mut old_texts = BTreeMap::new();
        for Difference { old, new } in differences {
            let is_read = new.as_ref().is_none_or(|new| spellings.contains_key(new));
            let is_asked = |new: &&PathBuf| is_source(new) && asked.iter().any(|path| new.starts_with(real(path)));
            if !is_read && new.as_ref().filter(is_asked).is_none_or(|new| project.excludes(new)) {
                continue;
            }
            let old_text = old.as_ref().map(|(_, blob)| repository.blob(blob)).transpose()?.unwrap_or_default();
            let new_text = new.as_ref().map(std::fs::read).transpose()?.unwrap_or_default();
            let old = old.map(|(path, _)| path);
            if old == new && old_text == new_text {
                // Only its time changed.
                new.inspect(|new| _ = spellings.remove(new));
                continue;
            }
            if let Some(new) = new.as_ref().filter(|_| !is_read) {
                let name = new.strip_prefix(&repository.top).unwrap_or(new).display();
                project.warnings.insert(format!("{name} has changed, but no compile command reads it"));
                continue;
            }
            if let Some(old) = &old {
                let names = spellings.get(old).into_iter().flatten().chain([old]);
                old_texts.extend(names.map(|name| (name.clone(), old_text.clone())));
            }
            let hunks =
                if let (Some(_), Some(new)) = (&old, &new) { repository.hunks(&old_text, new)? } else { Vec::new() };
            let names = new.iter().filter_map(|new| spellings.get(new)).flatten();
            let spellings = names.map(|name| name.display().to_string()).collect();
            let (old_text, new_text) = (Source::new(old_text), Source::new(new_text));
            let mut file = ChangedFile { old, new, old_text, new_text, hunks, spellings };
            if file.old.is_none() || file.new.is_none() {
                file.hunks
                    .push(Hunk { old: 1..file.old_text.line_count() + 1, new: 1..file.new_text.line_count() + 1 });
            }
            files.push(file);
        }

        // Files of which only the time has changed touch nothing.
        let really_changed: BTreeSet<&Path> = spellings.values().flatten().map(PathBuf::as_path).collect();
        if really_changed.len() < read_files {
            touched.clear();
            if !really_changed.is_empty() {
                touched = readers(units(&project), follow, |file| really_changed.contains(file)).units;
            }
        }
        let (mut old, mut new) = (Project { single_module: false, ..project.clone() }, project);
        for (before, after) in old.modules.iter_mut().zip(&mut new.modules) {
            touched.extend(undo(before, &files, &mut paths));
            // A database that is not made anew still lists them.
            for gone in files.iter().filter(|it| it.new.is_none()).filter_map(|it| it.old.as_ref()) {
                retain_units(after, |unit| paths.real(unit) != *gone);
            }
        }
        if let Some(selected) = &mut old.selected {
            let gone = files.iter().filter(|it| it.old != it.new).filter_map(|it| it.old.clone());
            selected.files.extend(gone.clone());
            selected.units.extend(gone);
        }
        new.unreadable.retain(|file, _| files.iter().any(|it| it.new == Some(real(file))));
        old.unreadable.clear();
        for project in [&mut old, &mut new] {
            project.modules.retain(|module| module.units.iter().any(|unit| touched.contains(&unit.file)));
            project.skipped = 0;
        }
        let old_texts = Replaced::new(old_texts.into_iter().collect());
        Ok(Plan { change: Change::new(revision, files), new, old, old_texts, touched })
    }
}

fn units(project: &Project) -> impl Iterator<Item = &Unit> {
    project.modules.iter().flat_map(|module| &module.units)
}

pub fn retain_units(module: &mut Module, mut keeps: impl FnMut(&Unit) -> bool) {
    for index in (0..module.units.len()).rev() {
        if !keeps(&module.units[index]) {
            module.units.remove(index);
            if !module.targets.is_empty() {
                module.targets.remove(index);
            }
        }
    }
}

fn is_source(file: &Path) -> bool {
    file.extension().is_some_and(|end| end == "c")
}

fn may_be_included(file: &Path) -> bool {
    file.extension().and_then(|end| end.to_str()).is_some_and(|end| !NEVER_INCLUDED.contains(&end))
}

/// That of the working directory if it holds sources, and else that of the sources.
fn repository_of(project: &Project, here: &Path) -> Result<Repository> {
    let holds_sources =
        |repository: &Repository| units(project).any(|unit| real(&unit.file).starts_with(&repository.top));
    if let Some(repository) = Repository::holding(here).ok().filter(holds_sources) {
        return Ok(repository);
    }
    let folders: BTreeSet<&Path> = units(project).filter_map(|unit| unit.file.parent()).collect();
    Repository::holding(&project.root())
        .or_else(|error| folders.iter().find_map(|it| Repository::holding(it).ok()).ok_or(error))
}

/// The units' files without symbolic links.
#[derive(Default)]
struct UnitPaths(BTreeMap<PathBuf, PathBuf>);

impl UnitPaths {
    fn real(&mut self, unit: &Unit) -> PathBuf {
        self.0.entry(unit.file.clone()).or_insert_with(|| real(&unit.file)).clone()
    }
}

/// A database that is not made anew lists a renamed file by its old name.
fn follow_renames(project: &mut Project, differences: &[Difference], paths: &mut UnitPaths) {
    for Difference { old, new } in differences {
        let (Some((old, _)), Some(new)) = (old, new) else { continue };
        if old.exists() {
            continue;
        }
        for unit in project.modules.iter_mut().flat_map(|module| &mut module.units) {
            if paths.real(unit) == *old {
                if let Some(selected) = project.selected.as_mut().filter(|it| it.units.contains(&unit.file)) {
                    selected.units.insert(new.clone());
                    selected.files.insert(new.clone());
                }
                unit.file.clone_from(new);
            }
        }
    }
}

/// Gives a module the units that it had, and returns those which that touches.
fn undo(module: &mut Module, files: &[ChangedFile], paths: &mut UnitPaths) -> Vec<PathBuf> {
    let mut touched = Vec::new();
    for file in files.iter().filter(|file| file.old != file.new) {
        let listed_as = file.new.as_ref().or(file.old.as_ref());
        let listed: Vec<usize> =
            (0..module.units.len()).filter(|&at| Some(&paths.real(&module.units[at])) == listed_as).collect();
        if !listed.is_empty() {
            touched.extend(module.units.iter().map(|unit| unit.file.clone()).chain(file.old.clone()));
        }
        match (&file.old, &file.new) {
            (None, _) => retain_units(module, |unit| Some(&paths.real(unit)) != listed_as),
            (Some(old), _) if !listed.is_empty() => listed.iter().for_each(|&at| module.units[at].file.clone_from(old)),
            // No command is left for a removed file, so it is taken to have been built like its neighbours.
            (Some(old), None) if is_source(old) && !file.old_text.definitions().iter().any(|it| it.name == "main") => {
                let Some(at) = module.units.iter().position(|unit| paths.real(unit).parent() == old.parent()) else {
                    continue;
                };
                touched.extend([module.units[at].file.clone(), old.clone()]);
                module.units.push(Unit { file: old.clone(), ..module.units[at].clone() });
                module.targets.extend(module.targets.get(at).cloned());
            }
            _ => {}
        }
    }
    touched
}
