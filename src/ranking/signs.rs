//! The signs that a race is real or harmless: the evidence for a guard, and what the racing value is used for.

use super::evidence::{Evidence, GuardEvidence};
use super::habits::{self, LockHabits};
use super::harm;
use crate::analysis::Analysis;
use crate::analysis::alias::regions::Object;
use crate::analysis::context::entries::{Entry, Source};
use crate::analysis::domain::doubt::reasons;
use crate::analysis::domain::term::{Kind, Origin, Term};
use crate::analysis::race::accesses::{Access, AccessKind};
use crate::analysis::summary::Uses;
use crate::ir::{FieldRef, Loc};
use crate::model::{Context, LockKind, Phase};
use std::path::Path;

/// A lock under which no more fields are written is there for them; one with ten times as many is a general lock.
const FEW_FIELDS: usize = 6;
/// So many functions can each have forgotten a lock. More know that they need none.
const FEW_FUNCTIONS: usize = 6;
/// As many as a file system has. A plain driver has a fifth of that.
const MANY_LOCKS: usize = 30;
/// In functions: as much as one reads at a glance.
const SMALL_CODE: usize = 30;
/// Fields that lie no further from a lock are taken to be declared with it.
const NEAR_FIELDS: u32 = 3;

reasons! {
    Sign, Signs: u128 {
        // The location.
        OneObject => "it is one named object",
        NoGuard => "no lock is ever held around it",
        IncidentalGuard => "the lock seems to be held for something else",
        AllWritesGuarded => "every write holds the lock",
        NoWriteGuarded => "no write holds the lock",
        SeldomGuarded => "most accesses lack the lock",
        OnlyException => "no other function omits the lock",
        ManyExceptions => "many functions omit the lock",
        MarkedElsewhere => "other accesses are marked as lockless",
        OneWrite => "only one line writes it",
        Pointer => "it is a pointer",
        ArrayElement => "it is an element of an array, and each side may have its own",
        ForeignType => "its type is declared elsewhere, and may have rules of its own",
        SpinningGuard => "the lock is one that does not sleep",
        GuardBesideIt => "it is declared beside the lock",
        GuardInItsStruct => "the lock is in the same struct",
        NarrowGuard => "little else is written under the lock",
        WideGuard => "much else is written under the lock",
        FrameworksGuard => "the lock is a framework's, and the code never takes it",
        GuardTakenToWrite => "a function takes the lock to write it",
        OmittedWidely => "code all over the module uses it without the lock",
        WrittenOnlyByFillers => "only functions that fill in many fields write it, as when an object is set up",
        SmallCode => "the code is small, and has little that could keep the two apart unseen",
        MergedObjects => "objects of different origins had to be taken for one",
        UnguardedInstances => "there are many such objects and no lock is taken for them, so each may have one user",
        ManyLocks => "the module has many locks, and may have a scheme that was not understood",
        Flag => "only constants are stored in it",
        Accumulates => "its new value is made from the old",
        PointerCleared => "it is a pointer that is set to null",
        // The object's life.
        LastingObject => "the object lasts as long as its device or module",
        BorrowedObject => "the object is made elsewhere, and its maker may give it one user at a time",
        OwnObject => "one side reaches it from an object that it has made itself",
        AfterLastReference => "it runs when a last reference is dropped",
        OtherSideAfterLastReference => "the other side runs when a last reference is dropped, and this side may hold one",
        StartsOrStops => "this side has started or stopped callbacks on the way, and may know which of them run",
        OtherSideStarts => "the other side has started callbacks on the way, and may still be setting up",
        OnRequest => "a user can make this side run at any time",
        OtherSideOnRequest => "a user can make the other side run at any time",
        InLifecycle => "this side is called to make, start, stop or end something",
        DataPath => "one side is a data path, which the other may have stopped",
        // The two sides.
        OtherSideLocksObject => "the other side holds a lock of that very object",
        OtherSideTakesAway => "the other side clears it, or frees what it points to",
        SameTable => "both sides are callbacks of one kind of table, which its framework may serialise",
        SameThread => "both sides are runs of one thread, which may each have an object of their own",
        SameFunction => "both sides are in one function",
        OtherSideInterrupts => "the other side is a handler that can run at any time",
        OtherSideFrees => "the other side's function frees memory",
        OtherSideFills => "the other side's function fills in many fields, as when an object is set up",
        OtherSideFromCall => "the other side's object is the result of a call, which may have just made it",
        OtherSideUnknown => "nothing is known of the other side's callers",
        OtherSideUpdates => "the other side reads and writes it in one critical section",
        OtherSideGuarded => "the other side holds the lock",
        BothWrite => "both sides write",
        OneSideLocked => "one side holds a lock and the other none",
        HoldsOtherLock => "this side takes another lock, which may be part of a scheme",
        CannotSleep => "this side could not take a lock that sleeps",
        BothHandlers => "both sides are handlers, which the code may set off in turn",
        HandlerLive => "the other side's handler is registered, and not yet cancelled",
        OtherSideInSetup => "the other side is set-up or tear-down code",
        CallersMayHold => "callers outside the module may hold the lock",
        Exported => "other modules call it, perhaps at times of their own choosing",
        InHandler => "this side is a handler",
        AgainstOwnThread => "one side is a thread of the library's own, which its user cannot keep away from a call",
        SharedByAllHandles => "it is a global that calls on different objects share, which their users cannot know",
        OptionalLock => "a wrapper skips the lock by a setting, which may say that there are no threads",
        LibraryCall => "any thread may call into the library",
        PairedCallback => "a sibling callback may have taken the lock",
        // The access.
        TakesLockItself => "the function takes the lock itself, so it is not called with it",
        AlsoInSetup => "set-up or tear-down code calls the function too",
        FunctionOnlyReads => "the function changes nothing",
        FunctionFills => "the function writes many fields, as one does that sets an object up",
        FunctionFrees => "the function frees memory",
        FromCall => "the object is the result of a call, which may hand it out",
        OtherCallersHold => "other callers of the function hold the lock",
        HeldOnOtherPaths => "the function or a caller holds the lock there on other paths",
        InReadSection => "it is in a lockless read section",
        BesideLocalList => "the function or a caller has a list of its own, to which the object may have been moved",
        ListElement => "the object is some element of a list",
        Writes => "it is a write",
        Updates => "it reads and writes, so an update can be lost",
        Structure => "a list or tree is used while it changes",
        FollowsFreedPointer => "a pointer is followed that is freed or replaced under the lock",
        Walks => "the elements are followed",
        Clears => "it stores zero",
        Bounds => "the value bounds another",
        Indexes => "the value is an index, a length or a divisor",
        TestsThenUses => "the value can change between its test and its use",
        TestsThenSets => "the value can change between its test and its update",
        CheckThenAct => "it is tested outside the lock and acted on inside",
        TestedAgain => "it is tested again under the lock",
        PlainOmission => "one function alone omits a lock that is there for it, and that does harm",
        OnlyLogged => "the value is only printed",
        OnlyCopied => "the value is only copied or returned",
    }
}

/// The signs of a location.
pub fn of_location(habits: &LockHabits, evidence: &Evidence) -> Signs {
    let mut signs = harm::of_location(evidence);
    signs.insert_if(evidence.is_marked, Sign::MarkedElsewhere);
    signs.insert_if(habits.functions <= SMALL_CODE, Sign::SmallCode);
    signs.insert_if(habits.classes_that_guard() > MANY_LOCKS, Sign::ManyLocks);
    signs.insert_if(evidence.writes <= 1, Sign::OneWrite);
    signs.insert_if(evidence.writers.iter().all(|it| habits.conduct(*it).fills()), Sign::WrittenOnlyByFillers);
    let Some(guard) = &evidence.guard else { return signs | Sign::NoGuard };
    signs.insert_if(guard.is_taken_to_write, Sign::GuardTakenToWrite);
    signs.insert_if(guard.careless > FEW_FUNCTIONS, Sign::OmittedWidely);
    signs.insert_if(!guard.is_deliberate, Sign::IncidentalGuard);
    signs.insert_if(guard.writes == evidence.writes, Sign::AllWritesGuarded);
    signs.insert_if(guard.writes == 0, Sign::NoWriteGuarded);
    signs.insert_if(3 * guard.lines < evidence.lines, Sign::SeldomGuarded);
    signs.insert_if(guard.careless == 1, Sign::OnlyException);
    signs.insert_if(guard.careless > guard.sections.max(3), Sign::ManyExceptions);
    signs.insert_if(guard.sections == 0, Sign::FrameworksGuard);
    signs.insert_if(habits.fields_written_under(guard.class) <= FEW_FIELDS, Sign::NarrowGuard);
    signs.insert_if(habits.fields_written_under(guard.class) > 10 * FEW_FIELDS, Sign::WideGuard);
    signs.insert_if(guard.uses.contains(Uses::UPDATED), Sign::OtherSideUpdates);
    signs | evidence.field.map_or(Signs::NONE, |field| of_declarations(field, guard))
}

/// What the declarations of a field and its lock say of their tie.
fn of_declarations(field: FieldRef, guard: &GuardEvidence) -> Signs {
    let mut signs = Signs::NONE;
    if let Kind::Field(_, lock) = guard.example.subject.kind()
        && lock.record == field.record
    {
        signs |= Sign::GuardInItsStruct;
        signs.insert_if(lock.index.abs_diff(field.index) <= NEAR_FIELDS, Sign::GuardBesideIt);
    }
    signs
}

/// The signs of a pair, of which `open` is the side that would have to take the lock.
pub fn of_pair(analysis: &Analysis, evidence: &Evidence, open: &AccessKind, other: &AccessKind) -> Signs {
    let (entry, other_entry) = (analysis.entry_of(open.moment.task), analysis.entry_of(other.moment.task));
    let object = open.region.object;
    let is_exact = open.region.exact.is_some() && other.region.exact.is_some();
    let mut signs = Signs::NONE;
    let is_linear = analysis.schedule.is_linear(&analysis.contexts, object);
    signs.insert_if(is_exact && is_linear, Sign::OneObject);
    let is_guarded = evidence.guard.as_ref().is_some_and(|guard| guard.is_deliberate && guard.writes > 0);
    signs.insert_if(!is_linear && !is_guarded, Sign::UnguardedInstances);
    let is_merged = matches!(object, Object::Unified(_) | Object::Typed(_) | Object::Any);
    signs.insert_if(is_merged && !analysis.env.is_open(), Sign::MergedObjects);
    let is_same_thread = open.moment.task == other.moment.task && analysis.is_forked(open.moment.task);
    signs.insert_if(is_same_thread && !(is_exact && is_linear), Sign::SameThread);
    signs.insert_if(open.write, Sign::Writes);
    signs.insert_if(!is_exact, Sign::ArrayElement);
    signs.insert_if(
        open.field.is_some_and(|it| analysis.env.is_pointer(analysis.env.program.field(it).ty)),
        Sign::Pointer,
    );
    signs.insert_if(other_entry.is_triggered(), Sign::OtherSideInterrupts);
    signs.insert_if(entry.is_triggered(), Sign::InHandler);
    signs.insert_if(is_unknown(analysis, other_entry, other), Sign::OtherSideUnknown);
    signs.insert_if(open.write && other.write, Sign::BothWrite);
    signs.insert_if(other.lockset.strength() > 1, Sign::OtherSideLocksObject);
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

/// Whether outside code calls an entry in ways that no model describes.
fn is_unknown(analysis: &Analysis, entry: &Entry, access: &AccessKind) -> bool {
    !entry.has_known_callers() && entry.source != Source::Main && !analysis.is_forked(access.moment.task)
}

fn is_from_call(analysis: &Analysis, access: &Access) -> bool {
    access
        .address(analysis)
        .is_some_and(|it| matches!(it.root().kind(), Kind::Made(Origin::Result(_) | Origin::Heap(_))))
}

/// The signs of one access, which races with `other`.
pub fn of_access(
    analysis: &Analysis,
    habits: &LockHabits,
    evidence: &Evidence,
    access: &Access,
    other: &Access,
) -> Signs {
    let env = &analysis.env;
    let context = analysis.contexts.get(access.at.context);
    let event = analysis.contexts.event(&analysis.summaries, access.at);
    let class = evidence.guard.as_ref().map(|guard| guard.class);
    let mut signs = harm::of_access(env, evidence, access);
    signs.insert_if(access.function == other.function, Sign::SameFunction);
    let has_local_list = || habits::callers(analysis, access).any(|it| habits.conduct(it).has_local_list);
    signs.insert_if(access.structural && has_local_list(), Sign::BesideLocalList);
    signs |= habits.lives.signs(analysis, habits.puts, access, other);
    signs.insert_if(other.kind.write && other.uses.intersects(Uses::CLEARED | Uses::FREED), Sign::OtherSideTakesAway);
    let other_conduct = habits.conduct(other.function);
    signs.insert_if(other_conduct.frees, Sign::OtherSideFrees);
    signs.insert_if(other_conduct.fills(), Sign::OtherSideFills);
    signs.insert_if(is_from_call(analysis, other), Sign::OtherSideFromCall);
    signs.insert_if(is_from_call(analysis, access), Sign::FromCall);
    for (tracked, lock) in access.held.iter().zip(access.kind.lockset.0.iter()) {
        let is_other = lock.class != class && !lock.is_once;
        signs.insert_if(is_other && !tracked.is_inherited(), Sign::HoldsOtherLock);
    }
    let is_read_section = |kind: &LockKind| !kind.excludes && kind.paired && kind.masks.is_none();
    let mut held = context.view(event).into_iter().flat_map(|view| view.qualifiers.held());
    signs.insert_if(
        !access.kind.write && held.any(|(_, hold)| is_read_section(env.kind(hold.kind))),
        Sign::InReadSection,
    );
    let is_element = |address: &Term| matches!(address.anchor().kind(), Kind::Made(Origin::Merge(..)));
    signs.insert_if(access.address(analysis).is_some_and(is_element), Sign::ListElement);
    let conduct = habits.conduct(access.function);
    signs.insert_if(conduct.writes == 0, Sign::FunctionOnlyReads);
    signs.insert_if(conduct.fills(), Sign::FunctionFills);
    signs.insert_if(conduct.frees, Sign::FunctionFrees);
    signs.insert_if(conduct.serves_setup, Sign::AlsoInSetup);
    let folder = |loc: Loc| Path::new(&env.program.files[loc.file.index()]).parent();
    let is_foreign = |field: FieldRef| folder(env.program.record(field.record).loc) != folder(access.loc);
    signs.insert_if(access.kind.field.is_some_and(is_foreign), Sign::ForeignType);
    let mut takes_it = false;
    if let Some(class) = class {
        let culprit = habits.culprit(analysis, access, class);
        takes_it = habits.takes(culprit, class);
        signs.insert_if(takes_it, Sign::TakesLockItself);
        let is_omitted = access.kind.lockset.position(class).is_none();
        signs.insert_if(is_omitted && habits.is_held_on_other_paths(analysis, access, class), Sign::HeldOnOtherPaths);
        signs.insert_if(culprit != access.function, Sign::OtherCallersHold);
        takes_it = takes_it || habits::callers(analysis, access).any(|function| habits.takes(function, class));
    }
    let entry = &analysis.entries[context.entry as usize];
    let other_entry = &analysis.entries[analysis.contexts.get(other.at.context).entry as usize];
    if let (Source::Slot(own), Source::Slot(other)) = (entry.source, other_entry.source) {
        signs.insert_if(own.record == other.record && !entry.is_triggered(), Sign::SameTable);
    }
    if is_unknown(analysis, entry, &access.kind) {
        // A kernel's modules share their locks with each other. A library keeps its own to itself.
        if env.is_kernel() {
            signs.insert_if(!takes_it, Sign::CallersMayHold);
            signs.insert_if(entry.source == Source::External, Sign::Exported);
        } else {
            signs |= Sign::LibraryCall;
        }
    }
    signs | super::libraries::signs(analysis, habits, access, other, class)
}

/// Adds what the signs of a race say together, which a sum of their weights cannot.
pub fn combined(mut signs: Signs) -> Signs {
    let lone = [Sign::OnlyException, Sign::NarrowGuard, Sign::OtherSideGuarded, Sign::OneSideLocked];
    let harms =
        [Sign::Writes, Sign::Structure, Sign::CheckThenAct, Sign::Bounds, Sign::Indexes, Sign::FollowsFreedPointer];
    let is_plain = lone.iter().all(|it| signs.contains(*it)) && harms.iter().any(|it| signs.contains(*it));
    signs.insert_if(is_plain, Sign::PlainOmission);
    signs
}
