//! From commands, or from files and flags, to modules.

use super::command::{Command, Invocation, Language, Source, Stage};
use super::compiler::Compilers;
use super::database::Entry;
use super::group::{self, Compiled, Links};
use super::paths::absolute;
use super::{Module, Unit, filter, flags};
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
}

impl Project {
    pub fn from_entries(entries: &[Entry], selection: &Selection) -> Result<Project> {
        let (mut compiled, compilers) = (Vec::new(), Compilers::default());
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
        let mut bases = selection.bases.clone();
        bases.extend(compiled.iter().find_map(|one| one.unit.kernel_source_root()));
        let selected = filter::select(&files, &selection.filters, &bases)?;
        let selected: BTreeSet<PathBuf> = selected.into_iter().map(Path::to_owned).collect();
        compiled.retain(|one| selected.contains(&one.unit.file));
        unreadable.retain(|file, _| selected.contains(file));
        let skipped = not_c.intersection(&selected).count();
        if compiled.is_empty() && unreadable.is_empty() {
            match skipped {
                0 => bail!("nothing to analyse: the commands compile no source; record them from a clean build"),
                _ => bail!("nothing to analyse: corrlock reads C, and all {skipped} sources are in other languages"),
            }
        }
        let modules = if selection.single_module { one_module(compiled) } else { group::group(compiled, links) };
        Ok(Project { modules, unreadable, skipped, single_module: selection.single_module })
    }

    /// The files together as one module, as `cc FLAGS FILES` in `directory` would compile them.
    pub fn from_files(directory: &Path, files: &[PathBuf], flags: &[String]) -> Result<Project> {
        let arguments = ["cc".to_owned()].into_iter().chain(flags.iter().cloned()).collect();
        let invocation = Command { directory: directory.to_owned(), arguments }.invocation()?;
        if let Some(source) = invocation.sources.first() {
            bail!("{} stands among the compiler flags; give sources before `--`", source.file.display());
        }
        let (mut compiled, compilers) = (Vec::new(), Compilers::default());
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
        Ok(Project { modules: one_module(compiled), single_module: true, ..Project::default() })
    }

    /// What the paths of sources are relative to, where they must not depend on the checkout's place.
    pub fn root(&self) -> PathBuf {
        let units = || self.modules.iter().flat_map(|module| &module.units);
        let kernel = units().next().and_then(Unit::kernel_source_root);
        let kernel = kernel.filter(|root| units().any(|unit| unit.file.starts_with(root)));
        kernel.unwrap_or_else(|| super::common_directory(units().map(|unit| unit.file.as_path())))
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

/// Named as Kbuild names it, or else after its first file.
fn one_module(compiled: Vec<Compiled>) -> Vec<Module> {
    let Some(first) = compiled.iter().min_by_key(|one| &one.unit) else { return Vec::new() };
    let name = match first.unit.definition("KBUILD_MODNAME") {
        Some(_) => group::kernel_modules(first).swap_remove(0),
        None => first.unit.file.file_stem().unwrap_or_default().to_string_lossy().into_owned(),
    };
    group::variants(&name, compiled.into_iter().map(|one| one.unit))
}
