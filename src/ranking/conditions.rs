//! Signs that a path which can run by itself rests on state that the rest of the code never brings about.

use crate::analysis::Analysis;
use crate::analysis::context::{At, ContextId};
use crate::analysis::domain::facts::{Fact, Facts};
use crate::analysis::domain::term::{Kind, Origin, Point, Term, hash_of};
use crate::analysis::domain::values::Values;
use crate::analysis::summary::{Event, EventKind};
use crate::ir::BinaryOp;
use std::sync::OnceLock;

/// What the callers on a context's shortest path know, in the frame of the entry point.
struct Handed {
    facts: Facts,
    args: Vec<Term>,
}

pub struct Conditions<'c> {
    analysis: &'c Analysis<'c>,
    /// By context.
    handed: Vec<OnceLock<Box<Handed>>>,
}

/// A fact about a field: as it would read for any object, and with the object that it is about.
struct Mode {
    general: Fact,
    own: Option<Term>,
}

impl<'c> Conditions<'c> {
    pub fn new(analysis: &'c Analysis<'c>) -> Conditions<'c> {
        Conditions { analysis, handed: analysis.contexts.ids().map(|_| OnceLock::new()).collect() }
    }

    /// Whether an event needs a condition on arguments or on state in memory that its callers have not decided.
    /// That a pointer is good does not count.
    pub fn is_conditional(&self, at: At) -> bool {
        let is_undecided = |fact: &Fact| {
            let given = self.handed(at.context).facts.values(&self.translate(&fact.term, at.context));
            let is_good_pointer = self.may_be_pointer(&fact.term, at) && Values::valid_pointer().within(&fact.values);
            fact.term.is_portable() && !given.within(&fact.values) && !is_good_pointer
        };
        self.known(at).iter().any(is_undecided)
    }

    fn may_be_pointer(&self, term: &Term, at: At) -> bool {
        let env = &self.analysis.env;
        let body = env.body(self.analysis.contexts.get(at.context).function);
        match (term.kind(), term.source().map(Term::kind)) {
            (Kind::Param(index), _) => body.is_none_or(|body| env.is_pointer(body.locals[*index as usize].ty)),
            (_, Some(Kind::Field(_, field))) => env.is_pointer(env.program.field(*field).ty),
            (_, Some(Kind::Global(global))) => env.is_pointer(env.program.global(*global).ty),
            (kind, _) => !matches!(kind, Kind::Binary(..)),
        }
    }

    /// Whether an event needs a bit of an argument that a caller has computed, in a way that was not followed.
    pub fn needs_unknown_bit(&self, at: At) -> bool {
        self.needed_bits(at).any(|bits| bits.is_scoped() || bits.reads_memory())
    }

    /// Whether it needs a bit of an argument that comes from outside the module.
    pub fn needs_outside_bit(&self, at: At) -> bool {
        self.needed_bits(at).any(|bits| bits.any(&mut |part| matches!(part.kind(), Kind::Var(_))))
    }

    fn needed_bits(&self, at: At) -> impl Iterator<Item = Term> {
        let of_params = self.known(at).iter().filter(|fact| fact.term.is_of_params());
        let given = of_params.map(move |fact| self.translate(&fact.term, at.context));
        given.filter(|bits| matches!(bits.kind(), Kind::Binary(BinaryOp::And, ..)))
    }

    /// Whether the code has asked which context it runs in, and comes to an event only for some answers.
    pub fn depends_on_context(&self, at: At) -> bool {
        let env = &self.analysis.env;
        let mut asks = |part: &Term| matches!(part.kind(), Kind::Apply(function, _) if env.model_of(*function).is_some_and(|model| model.tells_context));
        let narrows = |fact: &&Fact| !Facts::default().values(&fact.term).within(&fact.values);
        self.known(at).iter().filter(narrows).any(|fact| fact.term.any(&mut asks))
    }

    /// Whether two functions of a chain, or one and the code that installed its entry point, need different values of
    /// one field. They name the object differently, so the solver lets it pass. But it is most likely one object, or
    /// one of a group that shares a mode.
    pub fn disagree_on_a_field(&self, chain: &[At]) -> bool {
        let mut outer = self.known_at_registration(chain[0]).map_or_else(Vec::new, |known| self.modes(known, None));
        for at in chain {
            let writes = &self.analysis.summary(self.analysis.contexts.get(at.context).function).writes;
            let mut is_written = |part: &Term| part.source().is_some_and(|address| writes.contains(address.cell()));
            let inner = self.modes(self.known(*at), Some(at.context));
            let clashes = |Mode { general, own }: &Mode| {
                let mut rivals = outer.iter().filter(|other| other.own != *own).map(|other| &other.general);
                rivals.any(|other| other.term == general.term && !other.values.overlaps(&general.values))
            };
            if inner.iter().any(|mode| clashes(mode) && !mode.general.term.any(&mut is_written)) {
                return true;
            }
            outer.extend(inner);
        }
        false
    }

    fn modes(&self, known: &Facts, context: Option<ContextId>) -> Vec<Mode> {
        let mode = |fact: &Fact| {
            let term = fact.term.rewrite(&mut |part| match part.source().map(Term::kind) {
                Some(Kind::Field(_, field)) => Some(Term::named("").field(*field).load()),
                _ => None,
            });
            Mode { general: Fact { term, ..fact.clone() }, own: context.map(|id| self.translate(&fact.term, id)) }
        };
        let on_fields = known.iter().filter(|fact| fact.term.reads_memory() && fact.term.is_portable());
        on_fields.map(mode).filter(|mode| mode.general.term.is_closed()).collect()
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

    fn handed(&self, id: ContextId) -> &Handed {
        self.handed[id as usize].get_or_init(|| Box::new(self.hand_down(id)))
    }

    fn hand_down(&self, id: ContextId) -> Handed {
        let context = self.analysis.contexts.get(id);
        let Some(call) = context.caller else {
            return Handed { facts: Facts::default(), args: context.input.args.clone() };
        };
        let mut facts = self.handed(call.context).facts.clone();
        facts.assume_all(self.known(call), |term| self.translate(term, call.context));
        let writes = &self.analysis.summary(context.function).writes;
        let mut is_written =
            |part: &Term| matches!(part.kind(), Kind::Load(address) if writes.contains(address.cell()));
        facts.retain(|fact| !fact.term.any(&mut is_written));
        let args = match &self.analysis.contexts.event(&self.analysis.summaries, call).kind {
            EventKind::Call { args, .. } => args.iter().map(|arg| self.translate(arg, call.context)).collect(),
            _ => Vec::new(),
        };
        Handed { facts, args }
    }

    /// Into the frame of the entry point. Values of one activation get names that no other function on the chain has.
    fn translate(&self, term: &Term, context: ContextId) -> Term {
        term.rewrite(&mut |part| match part.kind() {
            Kind::Param(_) => Some(part.bind(&self.handed(context).args)),
            Kind::Made(Origin::Private(0)) => Some(part.clone()),
            Kind::Slot(_) => Some(Term::made(Origin::Private(hash_of((context, part)) as Point))),
            Kind::Made(_) | Kind::Old(..) => Some(Term::made(Origin::Inner(context, part.id()))),
            _ => None,
        })
    }
}
