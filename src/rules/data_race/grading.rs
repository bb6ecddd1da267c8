//! In the kernel: which unguarded accesses a maintainer wants to read about.
//!
//! Each pattern has its own bar. The more harm an access can do, the less evidence it needs.

use super::evidence::Evidence;
use super::rivals::are_rivals;
use crate::analysis::context::entries::Source;
use crate::analysis::env::Class;
use crate::analysis::race::guards::{Exposure, Use, Variant};
use crate::analysis::summary::{EventKind, Purpose};
use crate::model::{Context, Phase};
use crate::scope::Scope;
use std::collections::BTreeSet;

/// What an unlocked access can do, from the least harm to the most.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Harm {
    Logged,
    Read,
    /// The function reads it just outside its own critical section, so the value may be stale inside.
    BesideLock,
    Write,
    Structure,
}

/// A use that can be reached without the guard, and one that it races with.
pub struct Suspect<'u> {
    pub found: &'u Use,
    pub variant: &'u Variant,
    pub partner: (&'u Use, &'u Variant),
    pub harm: Harm,
}

pub fn harm(scope: &Scope, found: &Use, variant: &Variant, class: Option<Class>) -> Harm {
    let analysis = scope.analysis;
    let context = analysis.contexts.get(variant.at.context);
    let is_guard = |kind: &EventKind| matches!(kind, EventKind::Acquire { lock, .. } if analysis.classes.of(&analysis.env, &context.bind(lock)) == class);
    match (found.structural, found.write) {
        (true, _) => Harm::Structure,
        (_, true) => Harm::Write,
        _ if found.purpose == Purpose::Log => Harm::Logged,
        _ if analysis.summary(context.function).events.iter().any(|event| is_guard(&event.kind)) => Harm::BesideLock,
        _ => Harm::Read,
    }
}

pub struct Grader<'g> {
    scope: &'g Scope<'g>,
    evidence: &'g Evidence,
    uses: &'g [Use],
    /// The entry points from which it is accessed without the guard, and those from which it is written so.
    careless: usize,
    careless_writers: usize,
}

impl<'g> Grader<'g> {
    pub fn new(scope: &'g Scope<'g>, evidence: &'g Evidence, uses: &'g [Use], suspects: &[Suspect]) -> Grader<'g> {
        let exposed = || suspects.iter().filter(|suspect| suspect.is_exposed(evidence));
        let entry = |suspect: &Suspect| scope.tracer.entry(suspect.variant.at.context).function;
        let careless = exposed().map(entry).collect::<BTreeSet<_>>().len();
        let careless_writers =
            exposed().filter(|suspect| suspect.found.write).map(entry).collect::<BTreeSet<_>>().len();
        Grader { scope, evidence, uses, careless, careless_writers }
    }

    pub fn is_worth_reading(&self, suspect: &Suspect) -> bool {
        let (evidence, Suspect { found, variant, .. }) = (self.evidence, suspect);
        if variant.exposure == Exposure::Late {
            return self.races_with_new_handler(suspect);
        }
        if !suspect.is_exposed(evidence) || suspect.harm == Harm::Logged || (variant.lockless && !found.write) {
            return false;
        }
        let contexts = &self.scope.analysis.contexts;
        let entry = self.scope.tracer.entry(variant.at.context);
        let is_plain_path = contexts.get(variant.at.context).guesses == 0 && entry.phase != Phase::Setup;
        // Code that cannot take a mutex is kept apart from its holders by something else.
        let could_take_it = !(evidence.sleeps && entry.context() >= Context::Atomic);
        if evidence.declared
            || variant.anonymous
            || !(evidence.deliberate && is_plain_path && could_take_it && self.scope.conditions.allow(variant.at))
        {
            return evidence.declared;
        }
        // Callers that are not known may hold the lock, unless the function takes it itself. A wait may order the two.
        let takes_it =
            suspect.harm == Harm::BesideLock || (suspect.harm == Harm::Structure && entry.source != Source::External);
        let view = contexts.get(variant.at.context).view(self.scope.tracer.event(variant.at));
        if (entry.model.is_none() && !takes_it) || view.is_some_and(|view| view.progress.signalled) {
            return false;
        }
        let calls = contexts.path_to(variant.at).len() - 1;
        if entry.phase == Phase::Running && calls <= 2 && self.is_rare_exception(suspect) {
            return true;
        }
        // A paired callback runs under what its sibling took.
        if evidence.writing_sections == 0 || entry.model.is_some_and(|model| model.paired) {
            return false;
        }
        // Teardown often knows that its users are gone; only a write before it cancels its own handlers is plainly early.
        if entry.phase != Phase::Running {
            return calls == 0 && found.write && self.cancels_later(suspect);
        }
        if suspect.harm == Harm::Structure {
            return calls <= 4 && self.walks_guarded_list();
        }
        // Another lock, or a marked access elsewhere, shows a scheme that one guard does not describe.
        if variant.locks.iter().any(|lock| lock.holder.is_some()) || self.uses.iter().any(|other| other.marked) {
            return false;
        }
        let is_also_guarded = found.variants.iter().any(|other| other.holds(evidence.class).is_some());
        match suspect.harm {
            Harm::Write if is_also_guarded => calls <= 3 && self.is_odd_caller(),
            Harm::Write => {
                calls <= 1
                    && entry.function != self.scope.tracer.entry(suspect.partner.1.at.context).function
                    && self.is_odd_writer()
            }
            _ => calls <= 2 && !is_also_guarded && self.reads_beside_lock(suspect),
        }
    }

    fn has_writes_guarded(&self, percent: usize) -> bool {
        100 * self.evidence.guarded_writes >= percent * self.evidence.writes
    }

    /// Nearly every function takes the lock, and the framework runs this one beside them.
    fn is_rare_exception(&self, suspect: &Suspect) -> bool {
        let evidence = self.evidence;
        let is_known = self.scope.tracer.entry(suspect.variant.at.context).model.is_some_and(|model| !model.paired);
        let is_supported = match suspect.harm {
            Harm::Write | Harm::Structure => evidence.open <= 2 && evidence.narrowest <= 8,
            _ => evidence.open == 1 && self.has_writes_guarded(100) && !self.is_tested_again(suspect),
        };
        is_known
            && is_supported
            && !self.uses.iter().any(|other| other.marked)
            && are_rivals(self.scope, suspect.variant, suspect.partner.1)
    }

    /// Setup code initialises a field after it has registered the handler that uses it under the lock.
    fn races_with_new_handler(&self, suspect: &Suspect) -> bool {
        let (handler, loc) = (self.scope.tracer.entry(suspect.partner.1.at.context), suspect.found.loc);
        let is_new = matches!(handler.source, Source::Passed(_))
            && handler.registrar == Some(suspect.found.function)
            && handler.loc < loc;
        let is_guarded =
            self.evidence.deliberate && self.evidence.guarded == self.evidence.total && self.evidence.guarded >= 2;
        let at = suspect.variant.at;
        let mut events = self.scope.analysis.summary(self.scope.tracer.function(at)).events.iter();
        let is_unfinished = events.any(|event| {
            matches!(event.kind, EventKind::Initialise { .. }) && event.point > self.scope.tracer.event(at).point
        });
        is_new && is_guarded && !is_unfinished && suspect.variant.locks.iter().all(|lock| lock.holder.is_none())
    }

    /// The function goes on to wait for the handler that the access races with.
    fn cancels_later(&self, suspect: &Suspect) -> bool {
        let (at, handler) = (suspect.variant.at, self.scope.tracer.entry(suspect.partner.1.at.context).model);
        let events = self.scope.analysis.summary(self.scope.tracer.function(at)).events.iter();
        let mut later = events.filter(|event| event.point > self.scope.tracer.event(at).point);
        later.any(|event| matches!(&event.kind, EventKind::Wait { entry, .. } if handler.is_some_and(|model| *model.name == **entry)))
    }

    /// A list that is changed under the lock can be torn under any other use.
    fn walks_guarded_list(&self) -> bool {
        self.careless_writers <= 1
            && (self.has_writes_guarded(100) || (self.has_writes_guarded(60) && self.evidence.guarded_writes >= 2))
    }

    /// Several callers of a helper take the lock, and one does not.
    fn is_odd_caller(&self) -> bool {
        self.careless_writers == 1 && self.evidence.writing_sections >= 2 && self.evidence.sections >= self.careless
    }

    /// Most code that writes takes the lock, and this does not.
    fn is_odd_writer(&self) -> bool {
        let evidence = self.evidence;
        self.has_writes_guarded(60)
            && 100 * evidence.guarded >= 60 * evidence.total
            && evidence.writing_sections >= 2 * self.careless_writers
    }

    /// The uses that the suspect's own function makes in a critical section.
    fn guarded_in_function(&self, suspect: &Suspect) -> Vec<&Use> {
        let function = suspect.found.function;
        let is_own_section =
            |variant: &Variant| variant.holds(self.evidence.class).is_some_and(|lock| lock.holder == Some(function));
        self.uses
            .iter()
            .filter(|other| other.function == function && other.variants.iter().any(is_own_section))
            .collect()
    }

    /// A test that is made again under the lock is only a shortcut.
    fn is_tested_again(&self, suspect: &Suspect) -> bool {
        self.guarded_in_function(suspect).iter().any(|other| other.purpose == Purpose::Condition)
    }

    /// The function has a critical section of its own, and the read is just outside it.
    fn reads_beside_lock(&self, suspect: &Suspect) -> bool {
        let evidence = self.evidence;
        let inside = self.guarded_in_function(suspect);
        if self.is_tested_again(suspect) {
            return false;
        }
        if suspect.harm == Harm::Read {
            return !inside.is_empty()
                && self.has_writes_guarded(100)
                && evidence.guarded >= 5
                && 10 * evidence.guarded >= 9 * evidence.total;
        }
        let (percent, most_open) = if inside.is_empty() { (100, 2) } else { (66, 4) };
        let is_written_meanwhile = self.scope.tracer.entry(suspect.partner.1.at.context).phase == Phase::Running;
        is_written_meanwhile && self.has_writes_guarded(percent) && evidence.open <= most_open.min(evidence.sections)
    }
}

impl Suspect<'_> {
    /// It lacks the guard, its partner holds it, and both can run beside other code.
    fn is_exposed(&self, evidence: &Evidence) -> bool {
        let holds = |variant: &Variant| variant.holds(evidence.class).is_some();
        !holds(self.variant)
            && holds(self.partner.1)
            && self.variant.exposure <= Exposure::Exported
            && self.partner.1.exposure != Exposure::Unshared
    }
}
