//! Learns from a whole tree, and hands each module what concerns it.
//!
//! A module's facts come of the written models alone. So they do not depend on the order of modules, every shard
//! learns the same, and a shared cache lets the shards share the work.

use super::analyse::ModelText;
use super::cache::Roots;
use super::programs::Linked;
use crate::learn::{self, Facts};
use crate::model::{Environment, Learned, Models, Source};
use crate::project::{Module, Project, common_directory};
use anyhow::Result;
use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

/// What was learned from a tree.
pub struct Knowledge {
    learned: Learned,
}

impl Knowledge {
    pub fn new(project: &Project, roots: &Roots, models: &Models, facts: &[Facts]) -> Result<Knowledge> {
        let root = source_root(project);
        let name = release_of(&root).map_or_else(|| "the tree".to_owned(), |release| format!("Linux {release}"));
        let shown = |file: &str| {
            let file = PathBuf::from(roots.local(file));
            file.strip_prefix(&root).unwrap_or(&file).display().to_string()
        };
        let imports = facts.iter().flat_map(|module| &module.imports).cloned().collect();
        let beyond = models.with_learned(imports, None, &[])?;
        let text = learn::learn(facts, models.get(Environment::Kernel), &beyond, &name, &shown);
        Ok(Knowledge { learned: Learned::open(Source::new("what was learned", text))? })
    }

    pub fn text(&self) -> &str {
        self.learned.text()
    }

    /// Only the rows that a module uses, so that its cached result outlives changes to the rest.
    pub fn for_module(&self, imports: &BTreeSet<String>, models: &Models) -> ModelText {
        ModelText {
            name: "what was learned".to_owned(),
            text: self.learned.excerpt(imports, models.get(Environment::Kernel)),
            is_settings: false,
        }
    }
}

pub fn kernel_modules(project: &Project) -> Vec<&Module> {
    project.modules.iter().filter(|module| module.units.iter().any(|unit| unit.is_kernel())).collect()
}

/// The kernel series that a module is built for, such as `6.12`.
pub fn series_of(linked: &Linked) -> Option<String> {
    let (unit, _) = linked.units.first().filter(|(unit, _)| unit.is_kernel())?;
    let header = unit.search_path().find_map(|folder| std::fs::read_to_string(folder.join("linux/version.h")).ok())?;
    let code: u32 = header.lines().find_map(|line| line.strip_prefix("#define LINUX_VERSION_CODE "))?.parse().ok()?;
    Some(format!("{}.{}", code >> 16, (code >> 8) & 0xff))
}

fn source_root(project: &Project) -> PathBuf {
    let units = || kernel_modules(project).into_iter().flat_map(|module| &module.units);
    let common = common_directory(units().map(|unit| unit.file.as_path()));
    common.ancestors().find(|folder| release_of(folder).is_some()).unwrap_or(&common).to_owned()
}

/// As the top Makefile of a kernel gives it.
fn release_of(folder: &Path) -> Option<String> {
    let makefile = std::fs::read_to_string(folder.join("Makefile")).ok()?;
    let number = |name: &str| {
        let value = makefile.lines().find_map(|line| line.strip_prefix(name)?.trim_start().strip_prefix('='))?;
        value.trim().parse::<u32>().ok()
    };
    Some(format!("{}.{}.{}", number("VERSION")?, number("PATCHLEVEL")?, number("SUBLEVEL")?))
}
