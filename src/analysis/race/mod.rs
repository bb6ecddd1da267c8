//! The race detector, for programs, libraries and kernel modules alike.
//!
//! ```text
//! events in contexts ──accesses──▶ accesses ──sharing──▶ groups by object ──may_race──▶ no, or yes with doubts
//!                                     ▲
//!                       correlation: locksets and packs
//! ```
//!
//! Two accesses race if they overlap, may happen in parallel, are both to a published object, and have no lock in
//! common. Nothing here weighs evidence: that only ranks what this finds.

pub mod accesses;
pub mod correlation;
mod may_race;
mod ownership;
pub mod places;
pub mod sharing;
