//! The part of a kernel module that bears on a change, so that a review costs the edit and not the module.
//!
//! Each unit has a cached [`Outline`]: what each of its functions calls, touches and locks. The outlines of both
//! revisions tell what has changed, and which other functions could make a fault of that. Those are taken, the nearest
//! first, until a budget is spent. Each comes with a way from an entry and with its lock wrappers, so a slice has fewer
//! contexts than its module, but no others. Both revisions are cut alike.
//!
//! Only a kernel module is cut, since its objects go by type and its unknown callees are trusted.

mod choose;
mod cut;
mod graph;
mod outline;
mod reach;
mod wishes;

pub use choose::{Choice, choose};
pub use cut::{Slice, is_left_out};
pub use graph::UnitOutlines;
pub use outline::Outline;
