//! Whether two accesses race. Each part answers no (`None`), yes, or yes under named doubts.

use super::accesses::AccessKind;
use super::ownership::Ownership;
use super::sharing::Sharing;
use crate::analysis::alias::regions::Object;
use crate::analysis::concurrency::parallel::Extent;
use crate::analysis::domain::doubt::{Doubt, Doubts};
use crate::analysis::summary::Stage;

impl Sharing<'_> {
    pub fn may_race(&self, a: &AccessKind, b: &AccessKind) -> Option<Doubts> {
        Some(self.conflict(a, b)? | a.lockset.against(&b.lockset, a.region.object)? | self.may_meet(a, b)?)
    }

    /// Whether the two can touch the same bytes at once, were it not for their locks.
    pub fn may_meet(&self, a: &AccessKind, b: &AccessKind) -> Option<Doubts> {
        let is_global = matches!(a.region.object, Object::Global(_) | Object::Hidden(_));
        let extent = if is_global { Extent::Global } else { Extent::PerObject };
        let overlap = self.overlap(a, b)?;
        let parallel = self.analysis.may_happen_in_parallel(&a.moment, &b.moment, extent)?;
        Some(
            a.doubts
                | b.doubts
                | overlap
                | parallel
                | self.published(a, b)?
                | self.published(b, a)?
                | self.ownership(a, b)?,
        )
    }

    fn conflict(&self, a: &AccessKind, b: &AccessKind) -> Option<Doubts> {
        if !(a.write || b.write) || (a.marked && b.marked) {
            return None;
        }
        let (marked, plain) = if a.marked { (a, b) } else { (b, a) };
        if !marked.marked || !self.analysis.env.conventions().volatile_marks_accesses {
            return Some(Doubts::NONE);
        }
        // Such code relies on whole stores, so a lockless reader is in order if the writer is locked.
        if !marked.write && plain.lockset.is_locked() { None } else { Some(Doubt::MarkedAccess.into()) }
    }

    fn overlap(&self, a: &AccessKind, b: &AccessKind) -> Option<Doubts> {
        let apart = |(x, m): (i64, i64), (y, n): (i64, i64)| x.saturating_add(m) <= y || y.saturating_add(n) <= x;
        let is_apart = match (a.region.exact, b.region.exact) {
            (Some(x), Some(y)) => apart((x, a.size), (y, b.size)),
            _ => apart((a.region.offset, a.reach), (b.region.offset, b.reach)),
        };
        let is_before = |a: &AccessKind, b: &AccessKind| {
            b.skipped > 0
                && a.region.exact.is_some_and(|x| x.saturating_add(a.size) <= b.region.offset.saturating_add(b.skipped))
        };
        if is_apart || is_before(a, b) || is_before(b, a) || !self.can_share(a.region.object, a, b) {
            return None;
        }
        let is_bits = |access: &AccessKind| {
            access.field.is_some_and(|it| self.analysis.env.program.field(it).bit_width.is_some())
        };
        let mut doubts = Doubts::NONE;
        doubts.insert_if(a.field != b.field && is_bits(a) && is_bits(b), Doubt::OtherBits);
        doubts.insert_if(a.region.object == Object::Outside, Doubt::OtherObject);
        Some(doubts)
    }

    /// Whether the other side can reach the object while this one accesses it.
    fn published(&self, own: &AccessKind, other: &AccessKind) -> Option<Doubts> {
        let task = other.moment.task;
        let was_started = self.analysis.is_forked(task) || self.analysis.entry_of(task).is_triggered();
        match own.stage {
            Stage::Shared => Some(Doubts::NONE),
            Stage::Dying if own.moment.running.all.contains(task as usize) => Some(Doubts::NONE),
            // Whoever takes a lock expects company.
            Stage::Dying if was_started || (own.lockset.is_locked() && !own.frees) => Some(Doubt::Unfinished.into()),
            Stage::Unfinished => Some(Doubt::Unfinished.into()),
            Stage::Private | Stage::Dying => None,
        }
    }

    fn ownership(&self, a: &AccessKind, b: &AccessKind) -> Option<Doubts> {
        let is_owned = |access: &AccessKind| access.ownership == Ownership::Direct;
        let prepares =
            |parent: &AccessKind, child: &AccessKind| parent.prepares == Some(child.moment.task) && is_owned(child);
        let is_one_task =
            a.moment.task == b.moment.task || self.analysis.are_registered_together(a.moment.task, b.moment.task);
        if (is_one_task && is_owned(a) && is_owned(b)) || prepares(a, b) || prepares(b, a) {
            return None;
        }
        let mut doubts = Doubts::NONE;
        doubts.insert_if(a.prepares == Some(b.moment.task) || b.prepares == Some(a.moment.task), Doubt::OwnElement);
        doubts.insert_if(matches!(a.ownership, Ownership::Chosen(_)) && a.ownership == b.ownership, Doubt::OwnElement);
        let contexts = &self.analysis.contexts;
        let routine = |it: &AccessKind| contexts.get(contexts.threads[it.moment.task as usize].root).function;
        let is_one_routine = routine(a) == routine(b);
        // Two creations that each hand out the elements of an array.
        doubts.insert_if(is_one_routine && is_owned(a) && is_owned(b), Doubt::Owned);
        if !self.analysis.schedule.is_linear(&self.analysis.contexts, a.region.object) {
            let is_own = |it: &AccessKind| matches!(it.ownership, Ownership::Direct | Ownership::Through);
            doubts.insert_if(is_one_routine && is_own(a) && is_own(b), Doubt::Owned);
            // Whoever holds a lock finds the object where it is linked, so not while another thread has it.
            let has_alone = |own: &AccessKind, other: &AccessKind| {
                let is_apart =
                    matches!(other.ownership, Ownership::Taken | Ownership::Giving) || other.lockset.is_locked();
                own.ownership == Ownership::Taken && is_apart
            };
            doubts.insert_if(has_alone(a, b) || has_alone(b, a), Doubt::Unlinked);
            doubts.insert_if(a.frees || b.frees, Doubt::HandedOver);
        }
        Some(doubts)
    }
}
