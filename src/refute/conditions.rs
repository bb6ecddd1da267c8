//! In the kernel: whether the conditions along a chain of calls can hold together.
//!
//! Contexts are told apart by locks and constants only. What else a caller knows is checked here, and only for
//! the chains that a rule is about to report.

use crate::analysis::Analysis;
use crate::analysis::context::{At, ContextId};
use crate::analysis::domain::facts::{Fact, Facts};
use crate::analysis::domain::term::{Kind, Origin, Point, Term, hash_of};
use crate::analysis::domain::values::Values;
use crate::analysis::summary::{Event, EventKind};
use crate::ir::{BinaryOp, FuncId};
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
        !self.analysis.env.is_kernel() || self.facts_at(at).is_some()
    }

    /// Whether an event needs a condition on arguments or on state in memory that its callers have not decided.
    /// That a pointer is good does not count.
    pub fn is_conditional(&self, at: At) -> bool {
        let Some(handed) = self.handed(at.context).filter(|_| self.analysis.env.is_kernel()) else { return false };
        let is_undecided = |fact: &Fact| {
            let given = handed.facts.values(&translate(&fact.term, &handed.args, at.context));
            fact.term.is_portable() && !given.within(&fact.values) && !Values::valid_pointer().within(&fact.values)
        };
        self.known(at).iter().any(is_undecided)
    }

    /// Whether an event needs a bit of an argument that a caller has computed, in a way that was not followed.
    pub fn needs_unknown_bit(&self, at: At) -> bool {
        let Some(handed) = self.handed(at.context) else { return false };
        let is_unknown = |fact: &Fact| {
            let bits = translate(&fact.term, &handed.args, at.context);
            fact.term.is_of_params()
                && (bits.is_scoped() || bits.reads_memory())
                && matches!(bits.kind(), Kind::Binary(BinaryOp::And, ..))
        };
        self.known(at).iter().any(is_unknown)
    }

    /// Whether the code has asked which context it runs in, and comes to an event only for some answers.
    pub fn depends_on_context(&self, at: At) -> bool {
        let env = &self.analysis.env;
        let mut asks = |part: &Term| matches!(part.kind(), Kind::Apply(function, _) if env.model_of(*function).is_some_and(|model| model.tells_context));
        let narrows = |fact: &&Fact| !Facts::default().values(&fact.term).within(&fact.values);
        self.known(at).iter().filter(narrows).any(|fact| fact.term.any(&mut asks))
    }

    /// Whether an event needs an undecided field of a caller's local struct, or of a constant one. Unless a callee of
    /// `holder` fills it in, an initialiser has chosen its value, and that is most often zero.
    pub fn needs_what_a_caller_set(&self, at: At, holder: FuncId) -> bool {
        let Some(handed) = self.handed(at.context).filter(|_| self.analysis.env.is_kernel()) else { return false };
        let writes = &self.analysis.summary(holder).writes;
        let mut is_callers = |part: &Term| {
            part.source().is_some_and(|address| match address.root().kind() {
                Kind::Made(Origin::Private(local)) => *local != 0 && !writes.contains(address.cell()),
                Kind::Global(global) => self.analysis.env.program.global(*global).is_const,
                _ => false,
            })
        };
        self.known(at).iter().filter(|fact| fact.term.is_portable() && !fact.values.contains(0)).any(|fact| {
            let term = translate(&fact.term, &handed.args, at.context);
            fact.values != Values::valid_pointer()
                && !handed.facts.values(&term).within(&fact.values)
                && term.any(&mut is_callers)
        })
    }

    /// Whether two functions of a chain, or one and the code that installed its entry point, need different values of
    /// one field. They name the object differently, but it is most likely one object, or one of a group that shares
    /// a mode.
    pub fn disagree_on_a_field(&self, chain: &[At]) -> bool {
        let of_any_object = |term: &Term| {
            term.rewrite(&mut |part| match part.source().map(Term::kind) {
                Some(Kind::Field(_, field)) => Some(Term::named("").field(*field).load()),
                _ => None,
            })
        };
        let needs = |known: &Facts| {
            let on_fields = known.iter().filter(|fact| fact.term.reads_memory() && fact.term.is_portable());
            let facts = on_fields.map(|fact| Fact { term: of_any_object(&fact.term), ..fact.clone() });
            facts.filter(|fact| fact.term.is_closed()).collect::<Vec<_>>()
        };
        let installed = self.known_at_registration(chain[0]).map(needs).unwrap_or_default();
        let all: Vec<Vec<Fact>> = chain.iter().map(|at| needs(self.known(*at))).collect();
        let clash = |a: &Fact, b: &Fact| a.term == b.term && !a.values.overlaps(&b.values);
        all.iter().enumerate().any(|(index, inner)| {
            let writes = &self.analysis.summary(self.analysis.contexts.get(chain[index].context).function).writes;
            let mut is_written = |part: &Term| part.source().is_some_and(|address| writes.contains(address.cell()));
            let mut stable = inner.iter().filter(|fact| !fact.term.any(&mut is_written));
            stable.any(|fact| all[..index].iter().flatten().chain(&installed).any(|outer| clash(outer, fact)))
        })
    }

    /// What holds where an event's entry point is installed, if that is in one place.
    fn known_at_registration(&self, at: At) -> Option<&Facts> {
        let entry = &self.analysis.entries[self.analysis.contexts.get(at.context).entry as usize];
        let installs = |event: &&Event| match &event.kind {
            EventKind::Store { value: function, .. } | EventKind::Register { function, .. } => {
                matches!(function.kind(), Kind::Function(it) if *it == entry.function)
            }
            _ => false,
        };
        let mut places = self.analysis.summary(entry.registrar?).events.iter().filter(installs);
        places.next().filter(|_| places.next().is_none()).map(|event| &event.known)
    }

    fn known(&self, at: At) -> &Facts {
        &self.analysis.contexts.event(&self.analysis.summaries, at).known
    }

    fn handed(&self, id: ContextId) -> Option<&Handed> {
        self.handed[id as usize].get_or_init(|| self.hand_down(id)).as_deref()
    }

    fn facts_at(&self, at: At) -> Option<(Facts, &Handed)> {
        let handed = self.handed(at.context)?;
        let mut facts = handed.facts.clone();
        facts.assume_all(self.known(at), |term| translate(term, &handed.args, at.context)).then_some((facts, handed))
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
