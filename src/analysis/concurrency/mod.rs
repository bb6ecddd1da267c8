//! Tasks, and which of them may happen in parallel.

mod lifetimes;
pub mod threads;
