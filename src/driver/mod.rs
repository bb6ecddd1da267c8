//! Runs the pipeline: scheduling, the cache, isolation of modules, and scans.

mod analyse;
mod cache;
mod files;
mod isolate;
mod jobs;
mod outcome;
mod outlines;
mod pipeline;
mod programs;
mod revision;
mod scan;
mod schedule;
mod shard;
mod summaries;
mod symbols;
mod timings;
mod units;
mod unmatched;

pub use analyse::{ModelText, SETTINGS_KEYS};
pub use files::replace_together;
pub use isolate::{ANALYSER_COMMAND, Limits, analyser_main};
pub use jobs::Jobs;
pub use outcome::Outcome;
pub use pipeline::{Session, Setup};
pub use revision::{Expectation, Revision};
pub use scan::ScanFolder;
pub use shard::{Scan, Shard};
pub use timings::Timings;

/// The analysis and the encoding of the IR recurse as deep as the code nests.
pub const STACK_SIZE: usize = 64 << 20;

/// This very program, even if its file has been replaced since it started.
const OWN_BINARY: &str = "/proc/self/exe";
