//! The signs that a race is real or harmless: the evidence for a guard, and what the racing value is used for.

use super::evidence::Evidence;
use crate::analysis::Analysis;
use crate::analysis::alias::regions::Object;
use crate::analysis::context::entries::Source;
use crate::analysis::domain::doubt::reasons;
use crate::analysis::domain::term::{Kind, Origin, Term};
use crate::analysis::env::Class;
use crate::analysis::race::accesses::{Access, AccessKind};
use crate::analysis::summary::{EventKind, Purpose, Summary, Uses};
use crate::ir::{FieldRef, FuncId, Loc, Type};
use crate::model::{Context, LockKind, Phase};
use rustc_hash::FxHashSet;
use std::path::Path;

reasons! {
    Sign, Signs {
        // The location.
        OneObject => "it is one named object",
        Global => "it is a global",
        NoGuard => "no lock is ever held around it",
        IncidentalGuard => "the lock seems to be held for something else",
        AllWritesGuarded => "every write holds the lock",
        NoWriteGuarded => "no write holds the lock",
        MostlyGuarded => "most accesses hold the lock",
        SeldomGuarded => "most accesses lack the lock",
        SeveralSections => "several functions take the lock for it",
        OnlyException => "no other function omits the lock",
        ManyExceptions => "many functions omit the lock",
        MarkedElsewhere => "other accesses are marked as lockless",
        DecidesNothing => "nothing tests or follows its value",
        OneWrite => "only one line writes it",
        Pointer => "it is a pointer",
        ArrayElement => "it is an element of an array, and each side may have its own",
        ForeignType => "its type is declared elsewhere, and may have rules of its own",
        SpinningGuard => "the lock is one that does not sleep",
        // The two sides.
        SameFunction => "both sides are in one function",
        OtherSideInterrupts => "the other side is a handler that can run at any time",
        OtherSideFrees => "the other side's function frees memory",
        OtherSideUpdates => "the other side reads and writes it in one critical section",
        OtherSideGuarded => "the other side holds the lock",
        BothWrite => "both sides write",
        OneSideLocked => "one side holds a lock and the other none",
        HoldsOtherLock => "this side takes another lock, which may be part of a scheme",
        HoldsFrameworkLock => "a framework holds a lock around this side",
        CannotSleep => "this side could not take a lock that sleeps",
        BothHandlers => "both sides are handlers, which the code may set off in turn",
        HandlerLive => "the other side's handler is registered, and not yet cancelled",
        OtherSideInSetup => "the other side is set-up or tear-down code",
        CallersMayHold => "callers outside the module may hold the lock",
        LibraryCall => "any thread may call into the library",
        PairedCallback => "a sibling callback may have taken the lock",
        // The access.
        TakesLockItself => "the function takes the lock itself, so it is not called with it",
        AfterOwnSection => "it follows a critical section, which may have made the object the function's own",
        AlsoInSetup => "set-up or tear-down code calls the function too",
        FunctionOnlyReads => "the function changes nothing",
        FunctionFrees => "the function frees memory",
        FromCall => "the object is the result of a call, which may hand it out",
        OtherCallersHold => "other callers of the function hold the lock",
        HeldOnOtherPaths => "the function holds the lock there on other paths",
        InReadSection => "it is in a lockless read section",
        ListElement => "the object is some element of a list",
        Writes => "it is a write",
        Updates => "it reads and writes, so an update can be lost",
        Structure => "a list or tree is used while it changes",
        FollowsFreedPointer => "a pointer is followed that is freed or replaced under the lock",
        FollowsPointer => "the value is followed as a pointer",
        Bounds => "the value bounds an access or a loop",
        CheckThenAct => "it is tested outside the lock and acted on inside",
        TestedAgain => "it is tested again under the lock",
        OnlyLogged => "the value is only printed",
        OnlyCopied => "the value is only copied or returned",
    }
}

/// The signs of a location.
pub fn of_location(evidence: &Evidence) -> Signs {
    let mut signs = Signs::NONE;
    signs.insert_if(evidence.is_marked, Sign::MarkedElsewhere);
    signs.insert_if(evidence.writes <= 1, Sign::OneWrite);
    let Some(guard) = &evidence.guard else { return signs | Sign::NoGuard };
    signs.insert_if(!guard.is_deliberate, Sign::IncidentalGuard);
    signs.insert_if(guard.writes == evidence.writes, Sign::AllWritesGuarded);
    signs.insert_if(guard.writes == 0, Sign::NoWriteGuarded);
    signs.insert_if(3 * guard.lines >= 2 * evidence.lines, Sign::MostlyGuarded);
    signs.insert_if(3 * guard.lines < evidence.lines, Sign::SeldomGuarded);
    signs.insert_if(guard.sections >= 2, Sign::SeveralSections);
    signs.insert_if(guard.careless == 1, Sign::OnlyException);
    signs.insert_if(guard.careless > guard.sections.max(3), Sign::ManyExceptions);
    signs
}

/// The signs of a pair, of which `open` is the side that would have to take the lock.
pub fn of_pair(analysis: &Analysis, evidence: &Evidence, open: &AccessKind, other: &AccessKind) -> Signs {
    let (entry, other_entry) = (analysis.entry_of(open.moment.task), analysis.entry_of(other.moment.task));
    let object = open.region.object;
    let is_exact = open.region.exact.is_some() && other.region.exact.is_some();
    let mut signs = Signs::NONE;
    signs.insert_if(is_exact && analysis.schedule.is_linear(&analysis.contexts, object), Sign::OneObject);
    signs.insert_if(matches!(object, Object::Global(_)), Sign::Global);
    signs.insert_if(open.write, Sign::Writes);
    signs.insert_if(!is_exact, Sign::ArrayElement);
    signs.insert_if(
        open.field.is_some_and(|it| analysis.env.is_pointer(analysis.env.program.field(it).ty)),
        Sign::Pointer,
    );
    signs.insert_if(other_entry.is_triggered(), Sign::OtherSideInterrupts);
    signs.insert_if(open.write && other.write, Sign::BothWrite);
    signs.insert_if(open.lockset.is_locked() != other.lockset.is_locked(), Sign::OneSideLocked);
    signs.insert_if(entry.is_triggered() && other_entry.is_triggered(), Sign::BothHandlers);
    signs.insert_if(entry.phase != Phase::Running && other_entry.is_triggered(), Sign::HandlerLive);
    signs.insert_if(other_entry.phase != Phase::Running, Sign::OtherSideInSetup);
    signs.insert_if(entry.model.is_some_and(|model| model.paired), Sign::PairedCallback);
    if let Some(guard) = &evidence.guard {
        let sleeps = guard.example.kind().is_some_and(|kind| analysis.env.kind(kind).sleeps);
        signs.insert_if(other.lockset.position(guard.class).is_some(), Sign::OtherSideGuarded);
        signs.insert_if(!sleeps, Sign::SpinningGuard);
        signs.insert_if(sleeps && entry.context() >= Context::Atomic, Sign::CannotSleep);
    }
    signs
}

#[derive(Clone, Copy, Default)]
struct Conduct {
    writes: bool,
    frees: bool,
    serves_setup: bool,
}

impl Conduct {
    fn of(summary: &Summary) -> Conduct {
        let mut conduct = Conduct::default();
        for event in &summary.events {
            if let EventKind::Access(access) = &event.kind {
                conduct.writes |= access.write && !matches!(access.address.kind(), Kind::Param(_));
                conduct.frees |= access.purpose == Purpose::Free;
            }
        }
        conduct
    }
}

/// Which functions take each class of lock, and which are ever called with it.
pub struct LockHabits {
    takers: FxHashSet<(FuncId, Class)>,
    callees: FxHashSet<(FuncId, Class)>,
    /// By function.
    conduct: Vec<Conduct>,
}

impl LockHabits {
    pub fn new(analysis: &Analysis) -> LockHabits {
        let mut habits = LockHabits {
            takers: FxHashSet::default(),
            callees: FxHashSet::default(),
            conduct: analysis.summaries.iter().map(Conduct::of).collect(),
        };
        for context in &analysis.contexts.all {
            habits.conduct[context.function.index()].serves_setup |=
                analysis.entries[context.entry as usize].phase != Phase::Running;
            let inherited = context.input.qualifiers.held().map(|(tracked, _)| &tracked.subject);
            let classes = inherited.filter_map(|lock| analysis.classes.of(&analysis.env, lock));
            habits.callees.extend(classes.map(|class| (context.function, class)));
            for (tracked, _) in context.views.iter().flatten().flat_map(|view| view.qualifiers.held()) {
                if tracked.trail.function == context.function && !tracked.trail.on_entry {
                    habits
                        .takers
                        .extend(analysis.classes.of(&analysis.env, &tracked.subject).map(|it| (context.function, it)));
                }
            }
        }
        habits
    }

    /// The function on the path to an access that should have taken the lock: the innermost that no caller takes it for.
    pub fn culprit(&self, analysis: &Analysis, access: &Access, class: Class) -> FuncId {
        let mut functions = callers(analysis, access).filter(|it| !analysis.env.program.function(*it).in_header);
        functions.find(|function| !self.callees.contains(&(*function, class))).unwrap_or(access.function)
    }
}

/// The functions on the shortest path to an access, from the inside out.
fn callers<'a>(analysis: &'a Analysis, access: &Access) -> impl Iterator<Item = FuncId> + 'a {
    let path = std::iter::successors(Some(access.at), |at| analysis.contexts.get(at.context).caller);
    path.map(|at| analysis.contexts.get(at.context).function)
}

/// The signs of the other side. `nearby` are the accesses to the location in its function.
pub fn of_partner(habits: &LockHabits, open: &Access, other: &Access, nearby: &[&Access]) -> Signs {
    let mut signs = Signs::NONE;
    let is_locked = |write: bool| nearby.iter().any(|it| it.kind.write == write && it.kind.lockset.is_locked());
    signs.insert_if(open.function == other.function, Sign::SameFunction);
    signs.insert_if(habits.conduct[other.function.index()].frees, Sign::OtherSideFrees);
    signs.insert_if(is_locked(true) && is_locked(false), Sign::OtherSideUpdates);
    signs
}

/// The signs of one access. `nearby` are the accesses to the location in its function.
pub fn of_access(
    analysis: &Analysis,
    habits: &LockHabits,
    evidence: &Evidence,
    access: &Access,
    nearby: &[&Access],
) -> Signs {
    let env = &analysis.env;
    let context = analysis.contexts.get(access.at.context);
    let event = analysis.contexts.event(&analysis.summaries, access.at);
    let class = evidence.guard.as_ref().map(|guard| guard.class);
    let mut signs = harm(analysis, evidence, access, nearby);
    for (tracked, lock) in access.held.iter().zip(&access.kind.lockset.0) {
        let is_other = lock.class != class && !lock.is_once;
        signs.insert_if(is_other, if tracked.is_inherited() { Sign::HoldsFrameworkLock } else { Sign::HoldsOtherLock });
    }
    let is_read_section = |kind: &LockKind| !kind.excludes && kind.paired && kind.masks.is_none();
    let mut held = context.view(event).into_iter().flat_map(|view| view.qualifiers.held());
    signs.insert_if(
        !access.kind.write && held.any(|(_, hold)| is_read_section(env.kind(hold.kind))),
        Sign::InReadSection,
    );
    if let EventKind::Access(own) = &event.kind {
        let is_element = matches!(own.address.anchor().kind(), Kind::Made(Origin::Merge(..)));
        signs.insert_if(is_element, Sign::ListElement);
        signs.insert_if(matches!(own.address.root().kind(), Kind::Made(Origin::Result(_))), Sign::FromCall);
    }
    let conduct = habits.conduct[access.function.index()];
    signs.insert_if(!conduct.writes, Sign::FunctionOnlyReads);
    signs.insert_if(conduct.frees, Sign::FunctionFrees);
    signs.insert_if(conduct.serves_setup, Sign::AlsoInSetup);
    let folder = |loc: Loc| Path::new(&env.program.files[loc.file.index()]).parent();
    let is_foreign = |field: FieldRef| folder(env.program.record(field.record).loc) != folder(access.loc);
    signs.insert_if(access.kind.field.is_some_and(is_foreign), Sign::ForeignType);
    let mut takes_it = false;
    if let Some(class) = class {
        let culprit = habits.culprit(analysis, access, class);
        takes_it = habits.takers.contains(&(culprit, class));
        signs.insert_if(takes_it, Sign::TakesLockItself);
        let is_guard = |lock: &Term| analysis.classes.of(env, &context.bind(lock)) == Some(class);
        let mut pairings = analysis.summary(context.function).pairings.iter();
        let follows = pairings.any(|it| it.release.trail.point < event.point && is_guard(&it.release.subject));
        signs.insert_if(follows, Sign::AfterOwnSection);
        let holds_own = |other: &&Access| {
            let lock = other.kind.lockset.position(class).map(|index| other.held[index]);
            other.loc == access.loc
                && lock.is_some_and(|lock| lock.trail.function == access.function && !lock.trail.on_entry)
        };
        signs.insert_if(
            access.kind.lockset.position(class).is_none() && nearby.iter().any(holds_own),
            Sign::HeldOnOtherPaths,
        );
        signs.insert_if(culprit != access.function, Sign::OtherCallersHold);
        takes_it = takes_it || callers(analysis, access).any(|function| habits.takers.contains(&(function, class)));
    }
    let entry = &analysis.entries[context.entry as usize];
    if entry.model.is_none() && entry.source != Source::Main && !analysis.is_forked(context.input.thread) {
        // A kernel's modules share their locks with each other. A library keeps its own to itself.
        if env.is_kernel() {
            signs.insert_if(!takes_it, Sign::CallersMayHold);
        } else {
            signs |= Sign::LibraryCall;
        }
    }
    signs
}

fn harm(analysis: &Analysis, evidence: &Evidence, access: &Access, nearby: &[&Access]) -> Signs {
    if access.structural {
        return Sign::Structure.into();
    }
    let env = &analysis.env;
    let guard = evidence.guard.as_ref();
    let deciding = Uses::TESTED | Uses::FOLLOWED | Uses::BOUNDS | Uses::FREED | Uses::PASSED;
    let mut signs = Signs::NONE;
    signs.insert_if(!evidence.uses.intersects(deciding), Sign::DecidesNothing);
    let is_on_line = |other: &&&Access| other.loc.line == access.loc.line && other.kind.write != access.kind.write;
    if nearby.iter().any(|other| is_on_line(&other)) {
        return signs | Sign::Updates;
    }
    if access.kind.write {
        return signs;
    }
    let pointee = access.kind.field.and_then(|field| env.pointee(env.program.field(field).ty));
    let is_text = pointee.is_some_and(|ty| matches!(env.program.ty(ty), Type::Int { bytes: 1, .. }));
    let is_followed = access.uses.intersects(Uses::FOLLOWED | Uses::FREED)
        || (pointee.is_some() && access.uses.contains(Uses::PASSED))
        || (is_text && access.uses.contains(Uses::LOGGED));
    let is_freed = guard.is_some_and(|guard| guard.uses.contains(Uses::FREED));
    signs.insert_if(is_followed, if is_freed { Sign::FollowsFreedPointer } else { Sign::FollowsPointer });
    signs.insert_if(access.uses.contains(Uses::BOUNDS), Sign::Bounds);
    if !is_followed && !access.uses.intersects(deciding) {
        signs |= if access.uses == Uses::LOGGED { Sign::OnlyLogged } else { Sign::OnlyCopied };
    }
    if let Some(guard) = guard.filter(|_| access.uses.contains(Uses::TESTED)) {
        let is_inside_later =
            |other: &&&Access| other.loc > access.loc && other.kind.lockset.position(guard.class).is_some();
        let tests = |other: &&Access| {
            let event = analysis.contexts.event(&analysis.summaries, other.at);
            matches!(&event.kind, EventKind::Access(it) if it.purpose == Purpose::Condition)
        };
        let mut inside = nearby.iter().filter(is_inside_later).peekable();
        if inside.peek().is_some() {
            signs |= if inside.any(tests) { Sign::TestedAgain } else { Sign::CheckThenAct };
        }
    }
    signs
}
