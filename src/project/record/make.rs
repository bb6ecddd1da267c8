//! What a build's command line says about where it builds, and which part.

use super::kbuild::is_configured;
use crate::project::{Entry, absolute};
use std::collections::BTreeSet;
use std::ffi::OsString;
use std::path::{Path, PathBuf};

/// Options of make and ninja whose value is the next word, and no goal.
const TAKES_VALUE: &[&str] = &["-f", "--file", "-I", "-o", "-W", "--target"];

#[derive(Debug, PartialEq)]
pub struct Layout {
    /// Where the build puts its objects.
    pub folder: PathBuf,
    /// The build folder of a kernel, if the command names one.
    pub kernel: Option<PathBuf>,
    /// The goals of a kernel build, if each of them is a folder, a module or an object.
    parts: Vec<PathBuf>,
}

impl Layout {
    /// Knows `-C DIR` of make, ninja and meson, `cmake --build DIR`, and Kbuild's `O=`, `M=` and `MO=`.
    pub fn of(command: &[OsString], start: &Path) -> Self {
        let mut directory = start.to_owned();
        let mut output = std::env::var("KBUILD_OUTPUT").ok();
        let mut module_output = std::env::var("KBUILD_EXTMOD_OUTPUT").ok();
        let (mut module, mut goals) = (None, Vec::new());
        let mut words = command.iter().skip(1).map(|word| word.to_string_lossy().into_owned());
        while let Some(word) = words.next() {
            match word.split_once('=') {
                Some(("O" | "KBUILD_OUTPUT", value)) => output = Some(value.to_owned()),
                Some(("M", value)) => module = Some(value.to_owned()),
                Some(("MO" | "KBUILD_EXTMOD_OUTPUT", value)) => module_output = Some(value.to_owned()),
                Some(("--directory", value)) => directory = absolute(&directory, value),
                _ if ["-C", "--directory", "--build"].contains(&&*word) => {
                    directory = absolute(&directory, words.next().unwrap_or_default());
                }
                _ if word.starts_with("-C") => directory = absolute(&directory, &word[2..]),
                _ if TAKES_VALUE.contains(&&*word) => _ = words.next(),
                None if !word.starts_with('-') && word.parse::<u32>().is_err() => goals.push(word),
                _ => {}
            }
        }
        let mut candidates = output.map(|output| absolute(&directory, output)).into_iter().chain([directory.clone()]);
        let Some(kernel) = candidates.find(|folder| is_configured(folder)) else {
            return Layout { folder: directory, kernel: None, parts: Vec::new() };
        };
        let folder = absolute(&kernel, module.map(|sources| module_output.unwrap_or(sources)).unwrap_or_default());
        let folder = folder.canonicalize().unwrap_or(folder);
        if !goals.iter().all(|goal| ["/", ".ko", ".o"].iter().any(|end| goal.ends_with(end))) {
            goals.clear();
        }
        Layout { parts: goals.iter().map(|goal| absolute(&folder, goal)).collect(), folder, kernel: Some(kernel) }
    }

    /// The entries of the modules that the goals touch: a module is always checked whole.
    pub fn wanted(&self, entries: Vec<Entry>) -> Vec<Entry> {
        if self.parts.is_empty() {
            return entries;
        }
        let is_part = |entry: &&Entry| {
            let output = entry.output.as_deref().map(super::real).unwrap_or_default();
            self.parts.iter().any(|part| output.starts_with(part))
        };
        let linked = self.parts.iter().filter(|part| part.extension().is_some());
        let mut modules: BTreeSet<String> = entries.iter().filter(is_part).flat_map(homes).collect();
        modules.extend(linked.filter_map(|part| Some(part.file_stem()?.to_str()?.replace('-', "_"))));
        entries.into_iter().filter(|entry| homes(entry).iter().any(|name| modules.contains(name))).collect()
    }
}

/// The entry's modules, or the folder of built-in code.
fn homes(entry: &Entry) -> Vec<String> {
    let arguments = &entry.command.arguments;
    let name = arguments.iter().find_map(|word| word.strip_prefix("-DKBUILD_MODNAME="));
    match name.filter(|_| arguments.iter().any(|word| word == "-DMODULE")) {
        Some(name) => name.trim_matches('"').split(':').map(str::to_owned).collect(),
        None => entry.file.iter().filter_map(|file| Some(file.parent()?.display().to_string())).collect(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_external_module_is_built_where_mo_says() {
        let kernel = tempfile::tempdir().unwrap();
        for name in ["include/generated/autoconf.h", "include/config/auto.conf"] {
            let file = kernel.path().join(name);
            std::fs::create_dir_all(file.with_file_name("")).unwrap();
            std::fs::write(file, "").unwrap();
        }
        let folder =
            |line: &str| Layout::of(&line.split(' ').map(OsString::from).collect::<Vec<_>>(), kernel.path()).folder;
        assert_eq!(folder("make M=/driver"), Path::new("/driver"));
        assert_eq!(folder("make MO=/objects M=/driver"), Path::new("/objects"));
    }
}
