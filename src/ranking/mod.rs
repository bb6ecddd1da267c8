//! How likely it is that a finding is real.

mod callers;
mod chains;
