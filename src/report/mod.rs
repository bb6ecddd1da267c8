//! Findings, and the formats that show them.

mod finding;

pub use finding::*;
