//! In the kernel: whether the conditions along a chain of calls can hold together.
//!
//! Contexts are told apart by locks and constants only. What else a caller knows is checked here, and only for
//! the chains that a rule is about to report.

use super::Analysis;
use super::contexts::{At, ContextId};
use super::facts::{Fact, Facts};
use super::summary::EventKind;
use super::term::{Kind, Origin, Point, Term, hash_of};
use super::values::Values;
use crate::ir::BinaryOp;
use std::sync::OnceLock;

/// What the callers on a context's shortest path know, in the frame of the entry point.
struct Handed {
    facts: Facts,
    args: Vec<Term>,
}

pub struct Conditions<'c> {
    analysis: &'c Analysis<'c>,
    /// By context. `None` if its path cannot be taken.
    handed: Vec<OnceLock<Option<Box<Handed>>>>,
}

impl<'c> Conditions<'c> {
    pub fn new(analysis: &'c Analysis<'c>) -> Conditions<'c> {
        Conditions { analysis, handed: analysis.contexts.ids().map(|_| OnceLock::new()).collect() }
    }

    /// False if the functions on the shortest path to an event contradict each other.
    pub fn allow(&self, at: At) -> bool {
        !self.analysis.world.is_kernel() || self.facts_at(at).is_some()
    }

    /// Whether an event needs a condition on arguments or on state in memory that its callers have not decided.
    /// That a pointer is good does not count.
    pub fn is_conditional(&self, at: At) -> bool {
        let Some(handed) = self.handed(at.context).filter(|_| self.analysis.world.is_kernel()) else { return false };
        let is_undecided = |fact: &Fact| {
            let given = handed.facts.values(&translate(&fact.term, &handed.args, at.context));
            fact.term.is_portable() && !given.within(&fact.values) && !Values::valid_pointer().within(&fact.values)
        };
        self.analysis.contexts.event(&self.analysis.summaries, at).known.iter().any(is_undecided)
    }

    /// Whether an event needs a bit of an argument that a caller has computed, in a way that was not followed.
    pub fn needs_unknown_bit(&self, at: At) -> bool {
        let Some(handed) = self.handed(at.context) else { return false };
        let is_unknown = |fact: &Fact| {
            let bits = translate(&fact.term, &handed.args, at.context);
            fact.term.is_of_params() && bits.is_scoped() && matches!(bits.kind(), Kind::Binary(BinaryOp::And, ..))
        };
        self.analysis.contexts.event(&self.analysis.summaries, at).known.iter().any(is_unknown)
    }

    fn handed(&self, id: ContextId) -> Option<&Handed> {
        self.handed[id as usize].get_or_init(|| self.hand_down(id)).as_deref()
    }

    fn facts_at(&self, at: At) -> Option<(Facts, &Handed)> {
        let handed = self.handed(at.context)?;
        let known = &self.analysis.contexts.event(&self.analysis.summaries, at).known;
        let mut facts = handed.facts.clone();
        facts.assume_all(known, |term| translate(term, &handed.args, at.context)).then_some((facts, handed))
    }

    fn hand_down(&self, id: ContextId) -> Option<Box<Handed>> {
        let context = self.analysis.contexts.get(id);
        let Some(call) = context.caller else {
            return Some(Box::new(Handed { facts: Facts::default(), args: context.input.args.clone() }));
        };
        let (mut facts, outer) = self.facts_at(call)?;
        let writes = &self.analysis.summary(context.function).writes;
        let mut is_written =
            |part: &Term| matches!(part.kind(), Kind::Load(address) if writes.contains(address.cell()));
        facts.retain(|fact| !fact.term.any(&mut is_written));
        let args = match &self.analysis.contexts.event(&self.analysis.summaries, call).kind {
            EventKind::Call { args, .. } => args.iter().map(|arg| translate(arg, &outer.args, call.context)).collect(),
            _ => Vec::new(),
        };
        Some(Box::new(Handed { facts, args }))
    }
}

/// Values of one activation get names that no other function on the chain has.
fn translate(term: &Term, args: &[Term], context: ContextId) -> Term {
    term.rewrite(&mut |part| match part.kind() {
        Kind::Param(_) => Some(part.bind(args)),
        Kind::Made(Origin::Private(0)) => Some(part.clone()),
        Kind::Slot(_) => Some(Term::made(Origin::Private(hash_of((context, part)) as Point))),
        Kind::Made(_) | Kind::Old(..) => Some(Term::made(Origin::Inner(context, part.id()))),
        _ => None,
    })
}
