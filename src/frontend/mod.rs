//! From C to the IR, through libclang. Units are parsed in worker processes.

mod clang;
mod dialect;
mod lexer;
mod limits;
mod lower;
mod machine;
mod parse;
mod pool;
mod process;
mod protocol;
mod sharing;
mod worker;

pub use clang::{ADAPTER_DIRECTORY, CLANG_MAJOR};
pub use dialect::CLANG_MACROS;
pub use limits::address_space_hint;
pub use pool::Pool;
pub use protocol::{receive, send};
pub use worker::worker_main;

use crate::ir::Program;
use serde::{Deserialize, Serialize};
use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

/// The hidden subcommand that must call [`worker_main`].
pub const WORKER_COMMAND: &str = "__worker";

/// Absolute paths, each with the content that stands in for what is on disk.
pub type Replaced = Arc<Vec<(PathBuf, Vec<u8>)>>;

/// What the models tell the lowering.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Settings {
    /// A statement written as a call of one of these becomes a call of a function of that name.
    pub statement_macros: Vec<String>,
    /// The same, and it is an error if the expansion does not show the first argument.
    pub primitive_macros: Vec<String>,
    /// Calls of these after a declarator are kept as annotations.
    pub annotation_macros: Vec<String>,
    /// Their bodies are not lowered where a header defines them.
    pub opaque_functions: BTreeSet<String>,
}

#[derive(Clone, Debug)]
pub struct Options {
    /// The most worker processes at a time.
    pub jobs: usize,
    pub share_headers: bool,
    /// For one unit.
    pub time_limit: Duration,
    /// For one worker, in bytes.
    pub memory_limit: u64,
    /// For units compiled with `-D__KERNEL__`.
    pub kernel_settings: Settings,
    pub user_settings: Settings,
    /// Where the pool makes its directory of precompiled headers, which it removes when it is dropped.
    pub scratch_directory: PathBuf,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Parsed {
    pub program: Program,
    /// Every file that was read, also through precompiled headers. Absolute, and each once.
    pub inputs: Vec<PathBuf>,
    /// Where it was not parsed as its compiler would.
    pub notes: Vec<String>,
}

/// Why a unit could not be analysed.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
#[error("{reason}")]
pub struct Failure {
    /// The cause and, where one is known, the remedy.
    pub reason: String,
    /// Where the cause is in the code.
    pub error: Option<ParseError>,
    is_crash: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct ParseError {
    /// Absolute; it may be a header.
    pub file: PathBuf,
    pub line: u32,
    pub column: u32,
    pub message: String,
}

impl From<ParseError> for Failure {
    fn from(error: ParseError) -> Self {
        let reason = format!("{}:{}:{}: {}", error.file.display(), error.line, error.column, error.message);
        Failure { reason, error: Some(error), is_crash: false }
    }
}

impl Failure {
    fn new(reason: impl Into<String>) -> Self {
        Failure { reason: reason.into(), error: None, is_crash: false }
    }
}

/// CPU time of all workers by stage, and how well headers were shared.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Statistics {
    pub precompile: Duration,
    pub parse: Duration,
    pub lower: Duration,
    pub prefixes_built: usize,
    pub units_on_prefix: usize,
}

/// The one spelling of a file that clang names. A worker runs in its unit's build directory.
fn normalise(path: &Path) -> PathBuf {
    let directory = if path.is_absolute() { PathBuf::new() } else { std::env::current_dir().unwrap_or_default() };
    crate::project::absolute(&directory, path)
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
