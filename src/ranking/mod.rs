//! How likely it is that a finding is real.
//!
//! Doubts, harm and the evidence for a guard are named features. The sum of their weights is the log-odds that a finding
//! is real, and a confidence is a band of that chance. Evidence ranks; it never detects.

mod balance;
mod callers;
mod causes;
mod chains;
pub mod conditions;
pub mod evidence;
pub mod habits;
mod harm;
mod libraries;
mod lives;
pub mod locks;
pub mod puts;
pub mod signs;
mod table;
mod unknown_locks;
pub mod weights;
