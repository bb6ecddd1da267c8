//! Accesses, and which of them may race.

pub mod correlation;
pub mod guards;
pub mod sharing;
