//! Compile commands, flag translation, and the grouping of units into modules.

mod command;
mod compiler;
mod database;
mod filter;
mod flags;
mod group;
pub mod includes;
mod load;
mod nearby;
mod ninja;
mod paths;
mod pattern;
pub mod record;
mod text;

pub use command::{Command, Invocation, Language, Stage, split};
pub use database::{DATABASE_NAME, Entry, read_database};
pub use load::{AllExcluded, Project, Selection};
pub use nearby::builds_near;
pub use paths::{absolute, common_directory};
pub use pattern::Pattern;
pub use text::read_text;

use serde::{Deserialize, Serialize};
use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;

/// One C file with the flags to parse it.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Unit {
    /// Absolute.
    pub file: PathBuf,
    /// What relative paths in `flags` start from.
    pub directory: PathBuf,
    /// Translated for clang: only those that change meaning, without the compiler and the file.
    /// `-D`, `-U` and `-I` are joined to their value; `-include` and `-isystem` precede theirs.
    pub flags: Vec<String>,
}

impl Unit {
    pub fn is_kernel(&self) -> bool {
        self.definition("__KERNEL__").is_some()
    }

    /// The folders that its flags add to the include path.
    pub fn search_path(&self) -> impl Iterator<Item = PathBuf> {
        let joined = self.flags.iter().filter_map(|flag| flag.strip_prefix("-I"));
        let separate = self.flags.windows(2).filter(|pair| ["-isystem", "-iquote", "-idirafter"].contains(&&*pair[0]));
        joined.chain(separate.map(|pair| &*pair[1])).map(|folder| absolute(&self.directory, folder))
    }

    /// The value that the flags give to a macro.
    fn definition(&self, name: &str) -> Option<&str> {
        self.flags.iter().rev().find_map(|flag| match flag.strip_prefix("-D")?.strip_prefix(name)? {
            "" => Some("1"),
            rest => rest.strip_prefix('='),
        })
    }

    /// The top of the Linux tree, known by the header that Kbuild includes in every unit.
    fn kernel_source_root(&self) -> Option<PathBuf> {
        let root = self.flags.iter().find_map(|flag| flag.strip_suffix("include/linux/kconfig.h"))?;
        Some(absolute(&self.directory, root))
    }

    fn is_module_metadata(&self) -> bool {
        self.is_kernel() && is_written_by_modpost(&self.file)
    }
}

/// Kbuild's tables about a module, which hold no code.
fn is_written_by_modpost(file: &std::path::Path) -> bool {
    file.to_string_lossy().ends_with(".mod.c") || file.ends_with("scripts/module-common.c")
}

/// Units that are linked and analysed together.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Module {
    pub name: String,
    pub units: Vec<Unit>,
    /// Where no link is known, the target of each unit: their symbols must tell what belongs together. Else empty.
    pub targets: Vec<String>,
    /// Names under which baselines and suppressions may know some of its files.
    pub former_names: BTreeMap<String, BTreeSet<PathBuf>>,
}
