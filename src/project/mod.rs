//! Compile commands, flag translation, and the grouping of units into modules.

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
