//! Compile commands, flag translation, and the grouping of units into modules.

mod command;
mod paths;
mod text;

pub use command::{Command, Invocation, Language, Source, Stage, split};
pub use paths::{absolute, common_directory};
pub use text::read_text;

use serde::{Deserialize, Serialize};
use std::path::PathBuf;

/// One C file with the flags to parse it.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Unit {
    /// Absolute.
    pub file: PathBuf,
    /// What relative paths in `flags` start from.
    pub directory: PathBuf,
    /// Translated for clang: only those that change meaning, without the compiler and the file.
    /// `-D`, `-U` and `-I` are joined to their value; `-include` and `-isystem` precede theirs.
    pub flags: Vec<String>,
}

/// Units that are linked and analysed together.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Module {
    pub name: String,
    pub units: Vec<Unit>,
}
