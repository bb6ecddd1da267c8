//! From commands, or from files and flags, to modules.

use super::command::{Command, Invocation, Language, Source, Stage};
use super::compiler::Compilers;
use super::database::Entry;
use super::filter::{self, Selected};
use super::group::{self, Compiled, Links};
use super::paths::absolute;
use super::{Module, Pattern, Unit, common_directory, flags};
use anyhow::{Result, bail};
use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

/// Everything that one run is to analyse.
#[derive(Clone, Debug, Default)]
pub struct Project {
    /// In the order of their names, which are distinct.
    pub modules: Vec<Module>,
    /// Sources whose command could not be understood, with the reason.
    pub unreadable: BTreeMap<PathBuf, String>,
    /// How many sources are not C.
    pub skipped: usize,
    /// The user said that the units are one module.
    pub single_module: bool,
    /// Absent if all is to be reported.
    pub selected: Option<Selected>,
    pub excluded: Vec<Pattern>,
    /// What the user should know about how the input was read.
    pub warnings: BTreeSet<String>,
}

/// Which units of a build to take, and how.
#[derive(Clone, Debug, Default)]
pub struct Selection {
    pub filters: Vec<PathBuf>,
    /// Where relative filters may start, by preference.
    pub bases: Vec<PathBuf>,
    /// Added to every command.
    pub extra_flags: Vec<String>,
    pub single_module: bool,
    pub excluded: Vec<Pattern>,
    /// Globs of compilers that may be run although they are not on the `PATH`.
    pub trusted_compilers: Vec<String>,
}

#[derive(Debug, thiserror::Error)]
#[error("nothing to analyse: every source is excluded")]
pub struct AllExcluded;

impl Project {
    pub fn from_entries(entries: &[Entry], selection: &Selection) -> Result<Project> {
        let (mut compiled, compilers) = (Vec::new(), Compilers::new(&selection.trusted_compilers)?);
        let mut links = Links::default();
        let mut not_c = BTreeSet::new();
        let mut unreadable = BTreeMap::new();
        for entry in entries {
            let directory = &entry.command.directory;
            let invocation = match invocation_of(entry, &selection.extra_flags) {
                Ok(invocation) => invocation,
                Err(error) => {
                    unreadable.extend(entry.file.clone().map(|file| (file, format!("{error:#}"))));
                    continue;
                }
            };
            links.add(&invocation, directory);
            for Source { file, language } in &invocation.sources {
                if *language == Language::Other {
                    not_c.insert(file.clone());
                    continue;
                }
                let unit =
                    unit_of(&compilers, &invocation, directory, file, file.extension().is_some_and(|end| end == "i"));
                let output = invocation.output.clone();
                let output = output.unwrap_or_else(|| group::default_output(&invocation, directory, file));
                if !unit.is_module_metadata() {
                    compiled.push(Compiled { unit, output, linked: invocation.stage == Stage::Link });
                }
            }
        }

        let c_files = compiled.iter().map(|one| &one.unit.file).chain(unreadable.keys());
        let files: BTreeSet<&Path> = c_files.chain(&not_c).map(PathBuf::as_path).collect();
        let mut project = Project::empty(selection);
        if !selection.filters.is_empty() {
            let mut bases = selection.bases.clone();
            bases.extend(compiled.iter().find_map(|one| one.unit.kernel_source_root()));
            let units: Vec<&Unit> = compiled.iter().map(|one| &one.unit).collect();
            project.selected = Some(filter::select(&files, &units, &selection.filters, &bases)?);
        }
        for pattern in selection.excluded.iter().filter(|it| it.is_typed && !files.iter().any(|file| it.matches(file)))
        {
            project.warnings.insert(format!("`--exclude {}` matches no compiled file", pattern.text));
        }
        let had_sources = !compiled.is_empty();
        let (mut compiled, excluded): (Vec<_>, Vec<_>) =
            compiled.into_iter().partition(|one| !project.excludes(&one.unit.file));
        unreadable.retain(|file, _| project.wants(file) && !project.excludes(file));
        project.unreadable = unreadable;
        project.skipped = not_c.iter().filter(|file| project.wants(file) && !project.excludes(file)).count();

        let mut modules = group::group(&compiled, &excluded, links);
        modules.retain(|module| module.units.iter().any(|unit| project.wants(&unit.file)));
        if selection.single_module {
            compiled.retain(|one| project.wants(&one.unit.file));
            let target = if let [only] = modules.as_slice() { known_target(only) } else { None };
            modules = one_module(compiled, target);
        }
        if modules.is_empty() && project.unreadable.is_empty() {
            match project.skipped {
                0 if had_sources => bail!(AllExcluded),
                0 => bail!("nothing to analyse: the commands compile no source; record them from a clean build"),
                skipped => {
                    bail!("nothing to analyse: corrlock reads C, and all {skipped} sources are in other languages")
                }
            }
        }
        project.warnings.extend(compilers.notes());
        Ok(Project { modules, ..project })
    }

    fn empty(selection: &Selection) -> Project {
        Project { single_module: selection.single_module, excluded: selection.excluded.clone(), ..Project::default() }
    }

    /// Whether a unit is in the selection, and not merely in a module of it.
    pub fn wants(&self, unit: &Path) -> bool {
        self.selected.as_ref().is_none_or(|selected| selected.units.contains(unit))
    }

    pub fn excludes(&self, file: &Path) -> bool {
        self.excluded.iter().any(|pattern| pattern.matches(file))
    }

    /// Lets each module be known by the name that its `files` had when they were given without a build.
    pub fn answer_to_first_of(&mut self, files: &BTreeSet<PathBuf>) {
        let Some(first) = files.first() else { return };
        for module in &mut self.modules {
            module.former_names.entry(stem(first)).or_default().extend(files.iter().cloned());
        }
    }

    /// The files together as one module, as `cc FLAGS FILES` in `directory` would compile them.
    pub fn from_files(directory: &Path, selection: &Selection) -> Result<Project> {
        let (files, flags) = (&selection.filters, &selection.extra_flags);
        let arguments = ["cc".to_owned()].into_iter().chain(flags.iter().cloned()).collect();
        let invocation = Command { directory: directory.to_owned(), arguments }.invocation()?;
        if let Some(source) = invocation.sources.first() {
            bail!("{} stands among the compiler flags; give sources before `--`", source.file.display());
        }
        let (mut compiled, compilers) = (Vec::new(), Compilers::new(&selection.trusted_compilers)?);
        for name in files {
            let file = absolute(directory, name);
            let shown = name.display();
            if file.is_dir() {
                bail!("{shown} is a directory; name its C files, or give its compile commands with `-p`");
            }
            match file.extension().and_then(|extension| extension.to_str()) {
                Some("c" | "i" | "h") => {}
                Some("json") => bail!("{shown} is no C file; for a compilation database use `-p {shown}`"),
                _ if flags.concat().contains("-xc") => {}
                _ => bail!("{shown} is no C file by its name; if it holds C, add `-- -x c`"),
            }
            let unit = unit_of(&compilers, &invocation, directory, &file, true);
            compiled.push(Compiled { unit, output: file, linked: true });
        }
        let warnings = compilers.notes().into_iter().collect();
        let project = Project { single_module: true, warnings, ..Project::empty(selection) };
        compiled.retain(|one| !project.excludes(&one.unit.file));
        if compiled.is_empty() {
            bail!(AllExcluded);
        }
        let target = invocation.output.filter(|_| invocation.stage == Stage::Link);
        let target = target.and_then(|output| Some(output.file_name()?.to_str()?.to_owned()));
        Ok(Project { modules: one_module(compiled, target), ..project })
    }

    /// The folder above the selected sources, or the top of their kernel.
    pub fn root(&self) -> PathBuf {
        let units = || self.modules.iter().flat_map(|module| &module.units).filter(|unit| self.wants(&unit.file));
        let kernel = units().next().and_then(Unit::kernel_source_root);
        let kernel = kernel.filter(|root| units().any(|unit| unit.file.starts_with(root)));
        kernel.unwrap_or_else(|| common_directory(units().map(|unit| unit.file.as_path())))
    }
}

fn invocation_of(entry: &Entry, extra_flags: &[String]) -> Result<Invocation> {
    let mut command = entry.command.clone();
    command.arguments.extend_from_slice(extra_flags);
    let mut invocation = command.invocation()?;
    if let (Some(file), []) = (&entry.file, invocation.sources.as_slice()) {
        // Some generators list the flags alone.
        if !invocation.objects.contains(file) {
            command.arguments.extend(["-c".to_owned(), file.display().to_string()]);
            invocation = command.invocation()?;
        }
    }
    if invocation.output.is_none() {
        invocation.output.clone_from(&entry.output);
        // A hand-written entry such as `cc a.c` says nothing about what is linked.
        if entry.file.is_some() && invocation.sources.len() == 1 && invocation.objects.is_empty() {
            invocation.stage = Stage::Compile;
        }
    }
    Ok(invocation)
}

fn unit_of(
    compilers: &Compilers,
    invocation: &Invocation,
    directory: &Path,
    file: &Path,
    maybe_preprocessed: bool,
) -> Unit {
    let mut flags = compilers.flags(invocation, directory, file);
    // A file that cannot be read fails when it is parsed.
    if maybe_preprocessed && let Ok(bytes) = std::fs::read(file) {
        flags.extend(flags::for_preprocessed(&String::from_utf8_lossy(&bytes)));
    }
    Unit { file: file.to_owned(), directory: directory.to_owned(), flags }
}

/// The name of a module that is one target of its build.
fn known_target(module: &Module) -> Option<String> {
    let is_one = module.targets.iter().all(|target| *target == module.name) && module.name != group::UNLINKED;
    is_one.then(|| module.name.clone())
}

/// Named as Kbuild names it, or after its target, or else after its first file.
fn one_module(compiled: Vec<Compiled>, target: Option<String>) -> Vec<Module> {
    let Some(first) = compiled.iter().min_by_key(|one| &one.unit) else { return Vec::new() };
    let mut former_names = BTreeMap::new();
    let name = if first.unit.definition("KBUILD_MODNAME").is_some() {
        group::kernel_modules(first).swap_remove(0)
    } else {
        former_names.insert(stem(&first.unit.file), compiled.iter().map(|one| one.unit.file.clone()).collect());
        target.unwrap_or_else(|| stem(&first.unit.file))
    };
    let modules = group::variants(&name, compiled.into_iter().map(|one| one.unit));
    modules.into_iter().map(|module| Module { former_names: former_names.clone(), ..module }).collect()
}

fn stem(file: &Path) -> String {
    file.file_stem().unwrap_or_default().to_string_lossy().into_owned()
}
