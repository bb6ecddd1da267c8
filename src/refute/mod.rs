//! Whether the path to a candidate finding can run.

pub mod conditions;
