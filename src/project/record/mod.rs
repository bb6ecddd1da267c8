//! Learns a build's commands: from the compiler wrapper, by watching the build, or from what Kbuild saved.

mod archives;
mod build;
mod kbuild;
mod make;
mod store;
mod watch;

pub use build::{Build, entries_at};
pub(super) use kbuild::is_configured;
pub use make::Layout;
pub use store::Store;
pub use watch::run_watched;

use super::{Command, Entry, Invocation, Language, Stage, absolute};
use anyhow::{Context, Result};
use serde_json::json;
use std::io::Write;
use std::path::{Path, PathBuf};

/// A command that makes one file of a build.
#[derive(Clone, Debug)]
pub struct Step {
    pub command: Command,
    pub output: PathBuf,
    invocation: Invocation,
}

impl Step {
    /// One for each file that the command makes. None for a probe of the compiler.
    pub fn all_of(command: &Command) -> Result<Vec<Step>> {
        let command = command.expanded()?;
        let invocation = command.invocation()?;
        let only_asks = |option: &Vec<String>| matches!(&*option[0], "-###" | "-fsyntax-only" | "--version" | "--help");
        if invocation.stage == Stage::Preprocess
            || invocation.options.iter().any(only_asks)
            || invocation.sources.is_empty() && !invocation.objects.iter().any(|file| file.extension().is_some())
            || invocation.sources.iter().any(|source| is_probe(&source.file))
            || invocation.output.as_deref().is_some_and(is_probe)
        {
            return Ok(Vec::new());
        }
        if invocation.stage == Stage::Link || invocation.output.is_some() {
            let output = invocation.output.clone().unwrap_or_else(|| command.directory.join("a.out"));
            return Ok(vec![Step { command, output, invocation }]);
        }
        let separately = invocation.sources.iter().map(|source| {
            let command = for_one_source(&command, &invocation, &source.file);
            let output = super::group::default_output(&invocation, &command.directory, &source.file);
            Ok(Step { invocation: command.invocation()?, command, output })
        });
        separately.collect()
    }

    /// Whether it compiles C that belongs to the product.
    pub fn is_worth_checking(&self) -> bool {
        let is_metadata = |file: &Path| self.is_kernel() && super::is_written_by_modpost(file);
        let mut sources = self.invocation.sources.iter();
        sources.any(|source| source.language == Language::C && !is_metadata(&source.file)) && !self.only_serves_kbuild()
    }

    /// A glob for its compiler alone, if that is named by its path. One that the build ran may be run again.
    pub fn compiler_glob(&self) -> Option<String> {
        let compiler = &self.invocation.compiler;
        compiler.contains('/').then(|| globset::escape(&absolute(&self.command.directory, compiler).to_string_lossy()))
    }

    fn sources(&self) -> impl Iterator<Item = &PathBuf> {
        self.invocation.sources.iter().map(|source| &source.file)
    }

    fn inputs(&self) -> impl Iterator<Item = &PathBuf> {
        self.sources().chain(&self.invocation.objects)
    }

    fn is_kernel(&self) -> bool {
        self.command.arguments.iter().any(|word| word == "-D__KERNEL__")
    }

    /// Whether Kbuild runs it for something else than the kernel's code: its own tools, or a link.
    fn only_serves_kbuild(&self) -> bool {
        if self.is_kernel() {
            return self.output.extension().is_none_or(|extension| extension != "o");
        }
        let in_tree = |path: &Path| path.ancestors().any(kbuild::is_configured);
        in_tree(&self.command.directory) || in_tree(&self.output)
    }

    /// One for each source, as a compilation database has them.
    pub fn entries(&self) -> impl Iterator<Item = Entry> {
        self.sources().map(|file| Entry {
            command: for_one_source(&self.command, &self.invocation, file),
            file: Some(file.clone()),
            output: Some(self.output.clone()),
        })
    }
}

/// Files with which Autoconf, CMake, Meson and Kbuild try out the compiler.
fn is_probe(file: &Path) -> bool {
    file.starts_with("/dev/null")
        || file.starts_with("/dev/stdout")
        || file.file_stem().is_some_and(|stem| stem == "conftest")
        || file.iter().filter_map(|part| part.to_str()).any(|part| {
            matches!(part, "CMakeTmp" | "CMakeScratch" | "CompilerIdC" | "CompilerIdCXX" | "meson-private")
                || part.strip_prefix(".tmp_").is_some_and(|process| process.parse::<u32>().is_ok())
        })
}

fn for_one_source(command: &Command, invocation: &Invocation, file: &Path) -> Command {
    let mut command = command.clone();
    if invocation.sources.len() > 1 {
        let others: Vec<_> = invocation.sources.iter().map(|source| &source.file).filter(|it| *it != file).collect();
        command.arguments.retain(|word| !others.contains(&&absolute(&command.directory, word)));
    }
    command
}

/// Writes a standard `compile_commands.json`.
pub fn write_database(file: &Path, entries: &[Entry]) -> Result<()> {
    let written = entries.iter().map(|Entry { command, file, output }| {
        json!({"directory": command.directory, "arguments": command.arguments, "file": file, "output": output})
    });
    let text = serde_json::to_string_pretty(&written.collect::<Vec<_>>())? + "\n";
    write_whole(file, text.as_bytes()).with_context(|| format!("cannot write {}", file.display()))
}

/// A reader sees the old content or the new, never a part.
pub fn write_whole(file: &Path, content: &[u8]) -> std::io::Result<()> {
    use std::os::unix::fs::PermissionsExt;
    let folder = file.parent().unwrap_or(file);
    std::fs::create_dir_all(folder)?;
    let subject_to_umask = std::fs::Permissions::from_mode(0o666);
    let mut temporary = tempfile::Builder::new().permissions(subject_to_umask).tempfile_in(folder)?;
    temporary.write_all(content)?;
    temporary.persist(file)?;
    Ok(())
}

/// The path without symbolic links in its folders. The file itself need not exist.
fn real(file: &Path) -> PathBuf {
    let folder = file.parent().and_then(|folder| folder.canonicalize().ok());
    folder.zip(file.file_name()).map_or_else(|| file.to_owned(), |(folder, name)| folder.join(name))
}

/// The files below `folder` whose name is wanted, in a fixed order. Links to folders are not followed.
fn files_below(folder: &Path, wanted: impl Fn(&str) -> bool) -> Vec<PathBuf> {
    let mut found = Vec::new();
    let mut pending = vec![folder.to_owned()];
    while let Some(folder) = pending.pop() {
        for entry in std::fs::read_dir(folder).into_iter().flatten().flatten() {
            let name = entry.file_name();
            if entry.file_type().is_ok_and(|kind| kind.is_dir()) {
                pending.extend((name != ".git").then(|| entry.path()));
            } else if name.to_str().is_some_and(&wanted) {
                found.push(entry.path());
            }
        }
    }
    found.sort();
    found
}
