//! Tasks, and which of them may happen in parallel.
//!
//! A task is a thread, a registered handler, or a set of entries from outside that run alike. Creating or registering
//! it is its fork. Joining it, or cancelling, flushing or unregistering its object, is its join. What its parent does
//! before the fork is the *prior* effect, and what may run between fork and join is the *future* effect. Memory is
//! shared where the future effect meets the task's own (Pratikakis, LOCKSMITH, chapter 5).

pub mod atomic_locks;
mod code;
mod conditions;
mod dataflow;
mod flags;
mod forks;
pub mod handlers;
mod handles;
mod history;
pub mod hosts;
pub mod lock_hooks;
pub mod order;
pub mod parallel;
mod publication;
mod repetition;
mod running;
mod signals;
pub mod threads;
mod treatment;
