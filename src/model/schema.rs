//! What a model file can say about an API.

use super::callbacks::{Callback, Enqueue, EntryModel, Notify, Registration, Subscribe, Wait};
use super::path::{Path, Root, Step};
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use std::sync::Arc;

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct ModelFile {
    pub version: Option<u32>,
    /// Where the file applies; everywhere if absent.
    pub environment: Option<Environment>,
    /// The library's source is built with its users', and its models stand for that source too.
    pub built_in: bool,
    pub lock: BTreeMap<String, LockKind>,
    pub function: Vec<FunctionModel>,
    pub entry: Vec<EntryModel>,
    pub protocol: Vec<Protocol>,
    pub conventions: Conventions,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Environment {
    Kernel,
    User,
}

/// Names that carry a meaning without being calls. The lists of all files add up.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct Conventions {
    /// Records that are one object to their users: `&lock->rlock` names `lock`, and `&dwork->work`
    /// names `dwork`. Their fields are never race locations.
    pub opaque_types: Vec<String>,
    /// Link types of intrusive containers. An access to one of their fields is an access to the whole link.
    pub container_types: Vec<String>,
    /// Records whose objects belong to one thread at a time, so that their fields are no race locations.
    pub owned_types: Vec<String>,
    /// Records that unrelated code uses for objects of its own, so that one lock field of theirs is several classes.
    pub mixed_types: Vec<String>,
    /// Records of which each user of a device has its own, so that their locks do not keep two users apart.
    pub per_user_types: Vec<String>,
    /// Slots, or names of entry models, that a user can set off at any time, whatever state the device is in.
    pub request_callbacks: Vec<String>,
    /// The same, for those that the module's control code can hold off by stopping a queue.
    pub data_path_callbacks: Vec<String>,
    /// Words by which the name of a slot or of an exported function says that it makes, starts, stops or ends something.
    pub lifecycle_words: Vec<String>,
    /// Statement macros that may expand to `(void)(lock)`. They are lowered as calls of their own name.
    pub statement_macros: Vec<String>,
    /// The same, for operations. A unit whose headers drop the first argument of one cannot be analysed.
    pub primitive_macros: Vec<String>,
    /// `record.field`: fields that exist only in a real-time kernel.
    pub real_time_fields: Vec<String>,
    /// Variables in which an assertion macro keeps its verdict. A path on which one is not zero is not expected to run.
    pub warning_variables: Vec<String>,
    /// Values that tell a function without a body or a model that it may sleep, as an `unsigned` argument.
    pub blocking_flags: Vec<i64>,
    /// Macros after a declarator: the caller holds the lock.
    pub holds_macros: Vec<String>,
    /// Macros after a declarator: the caller does not hold the lock.
    pub excludes_macros: Vec<String>,
    /// Macros after a declarator: the function returns with the lock held.
    pub acquires_macros: Vec<String>,
    /// Macros after a declarator: the function releases its caller's lock.
    pub releases_macros: Vec<String>,
    /// Macros on a field or variable that name its lock.
    pub guarded_by_macros: Vec<String>,
    /// Macros on a pointer that name the lock of what it points to.
    pub pointee_guarded_by_macros: Vec<String>,
    /// Sections of functions that run once, before anything is concurrent.
    pub setup_sections: Vec<String>,
    /// Sections of functions that run once, at the end.
    pub teardown_sections: Vec<String>,
    /// Sections of variables of which each CPU has its own.
    pub per_cpu_sections: Vec<String>,
    /// Sections of flags that make a warning print once. They race by design.
    pub warn_once_sections: Vec<String>,
    /// Sections of variables that refer to exported functions.
    pub export_sections: Vec<String>,
    /// How the names of the functions start at which system calls enter.
    pub system_call_prefixes: Vec<String>,
    /// `[taking, giving]`: two function pointers whose names differ only by these words take and release a lock.
    pub lock_hook_words: Vec<[String; 2]>,
    /// Field values that make a statically initialised lock recursive.
    pub recursive_initialisers: Vec<FieldValue>,
    /// No other thread reaches a local, even if its address is stored.
    pub private_stacks: bool,
    /// A function that fails returns a negative code.
    pub error_codes: bool,
    /// Locks are checked by class, so code that nests two of one class says so with a level.
    pub lock_classes: bool,
    /// A header's small functions count as part of their callers.
    pub inline_headers: bool,
    /// Code without a body or a model guards its own accesses, and answers alike when it is asked twice.
    pub trusted_callees: bool,
    /// A volatile access is meant to race, as with `READ_ONCE`.
    pub volatile_marks_accesses: bool,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct FieldValue {
    pub field: String,
    pub value: i64,
}

/// A kind of lock, or of a state that is entered and left like one.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct LockKind {
    /// Its holder must not sleep.
    pub atomic: bool,
    /// Waiting for it may sleep.
    pub sleeps: bool,
    /// Its holder may take it again.
    pub recursive: bool,
    /// Two holders exclude each other, unless both hold it shared. False for RCU and for masked interrupts.
    pub excludes: bool,
    /// Whoever takes it must release it. False for semaphores and for states such as masked interrupts.
    pub owned: bool,
    /// An unbalanced use is judged although it is not `owned`, if a function is at odds with itself.
    pub paired: bool,
    /// A waiting writer blocks new readers, so that readers can be part of a deadlock.
    pub fair: bool,
    /// It takes part in `lock-order`.
    pub ordered: bool,
    /// While it is held, this context cannot interrupt the CPU. `hardirq` includes `softirq`.
    pub masks: Option<Context>,
    /// Taking it lets this context in again, whoever has masked it.
    pub unmasks: Option<Context>,
    /// In a real-time kernel its waiters sleep, and taking it masks nothing.
    pub sleeps_in_real_time: bool,
    /// Accesses made under it are meant to race.
    pub marks_accesses: bool,
    /// For a state: what reports say while it lasts.
    pub means: Option<String>,
}

impl Default for LockKind {
    fn default() -> Self {
        LockKind {
            atomic: false,
            sleeps: false,
            recursive: false,
            excludes: true,
            owned: true,
            paired: true,
            fair: false,
            ordered: true,
            masks: None,
            unmasks: None,
            sleeps_in_real_time: false,
            marks_accesses: false,
            means: None,
        }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Context {
    #[default]
    Unknown,
    /// May sleep.
    Process,
    /// Must not sleep, and may be in any context.
    Atomic,
    Softirq,
    Hardirq,
}

/// A class of return values.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Returned {
    Zero,
    Nonzero,
    Negative,
    NotNegative,
    One,
    /// True if the function returns a `bool`, and otherwise zero.
    TrueOrZero,
    /// Neither null nor an error pointer.
    Valid,
}

/// What a call does. A modelled function's body is not looked at, unless `keep_body` is set.
/// With no other key than `names`, it does nothing that matters: it reads its arguments' values only.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct FunctionModel {
    pub names: Vec<String>,
    /// The body, where there is one, is analysed in place of this model.
    pub keep_body: bool,
    /// It describes a library, so a program's own function of the name is another function.
    #[serde(skip)]
    pub of_library: bool,
    /// The tree whose source says some or all of this. Such a summary tells of locks and callbacks, but not of memory.
    #[serde(skip)]
    pub learned_from: Option<Arc<str>>,
    /// No written model has a part in it.
    #[serde(skip)]
    pub is_only_learned: bool,
    /// Done first. A condition wait releases, then acquires.
    pub releases: Vec<LockUse>,
    pub acquires: Vec<LockUse>,
    /// Locks that it takes and releases again before it returns.
    pub takes: Vec<LockUse>,
    /// Locks that the caller must hold: evidence that it does.
    pub needs: Vec<LockUse>,
    /// `acquires` and `sets` happen only with this result, and `releases` too if `conditional_release`.
    pub when: Option<Returned>,
    pub conditional_release: bool,
    /// Failure is so rare that callers may ignore the result; then the call counts as a success.
    pub rarely_fails: bool,
    /// Its only result on failure.
    pub fails_with: Option<i64>,
    /// It takes its locks only when it drops the last reference to an object.
    pub on_last_reference: bool,
    /// It gives up instead of waiting.
    pub tries: bool,
    pub sleeps: bool,
    /// It sleeps if this argument has a bit of the mask.
    pub sleeps_if: Option<ArgumentMask>,
    /// Only some calls come to its sleep, and its arguments do not say which.
    pub sleep_is_conditional: bool,
    /// Functions and variables. A module that uses one may have an object for which this does not sleep.
    pub sleeps_unless_used: Vec<String>,
    /// Functions. It sleeps in a module that calls one, which makes an object for which it does.
    pub sleeps_if_used: Vec<String>,
    /// The calls by which it comes to sleep, each as `file:line function`.
    pub path: Vec<String>,
    /// Its sleep is no fault in a softirq, or with only bottom halves off.
    pub softirq_safe: bool,
    /// Pointers whose targets it reads or writes. `args2..` stands for all arguments from the third on.
    pub reads: Vec<Path>,
    pub writes: Vec<Path>,
    pub reads_atomically: Vec<Path>,
    pub writes_atomically: Vec<Path>,
    /// The argument that gives the number of bytes read or written.
    pub length: Option<usize>,
    pub frees: Option<Path>,
    /// It ends the life of this lock, and so of the object that holds it.
    pub destroys: Option<Path>,
    /// `[to, from]`: the pointers inside one object are copied to another.
    pub copies: Option<[Path; 2]>,
    /// `[place, value]`: it stores a pointer.
    pub stores: Vec<[Path; 2]>,
    /// Objects that become reachable by other threads.
    pub publishes: Vec<Path>,
    /// It returns a new object.
    pub allocates: bool,
    /// It stores a new object at this place.
    pub allocates_into: Option<Path>,
    pub returns: Option<Path>,
    /// Its result is null, or any of the pointers that have been stored at this place.
    pub may_return: Option<Path>,
    /// The same, and the caller then has that object for itself.
    pub hands_out: Option<Path>,
    /// Its result is null or points somewhere into this object.
    pub points_into: Option<Path>,
    /// Its result depends on its arguments alone, so two calls name one object.
    pub pure: bool,
    /// Its result points to data of the calling thread or CPU.
    pub returns_private: bool,
    /// Its result tells whether the caller may sleep.
    pub tells_context: bool,
    pub noreturn: bool,
    /// It returns only if this argument is zero.
    pub exits_unless_zero: Option<usize>,
    /// Hidden state that it changes without a lock, by name.
    pub unsafe_state: Option<String>,
    /// The usual C libraries guard that state, though the standard does not make them.
    pub often_safe: bool,
    /// It only prints its arguments.
    pub logs: bool,
    pub forks: Option<Fork>,
    /// What it starts waits for a scheduler, which `main` starts as its last act.
    pub after_main: bool,
    /// It stands for a definition of a static object, and counts as called for each before `main`.
    pub for_each_static: Option<StaticObjects>,
    /// The thread that it waits for, by handle value.
    pub joins: Option<Path>,
    /// The condition variable, event or queue that it waits on.
    pub awaits: Option<Path>,
    /// The object on which it ends such a wait.
    pub signals: Option<Path>,
    /// As `awaits`, where no argument names what it waits on.
    pub awaits_signal: bool,
    /// The barrier at which it waits for the other threads.
    pub barrier: Option<Path>,
    /// The `name` of an entry model: the calling thread runs the callbacks that were registered as that.
    pub dispatches: Option<String>,
    /// It takes a reference. A `last_reference` callback later on the path is then doubtful.
    pub takes_reference: bool,
    /// It drops a reference, and tells whether that was the last.
    pub drops_reference: bool,
    /// It ends the calling thread.
    pub exits_thread: bool,
    /// It initialises a lock.
    pub initialises: Option<Initialise>,
    /// `object` makes locks recursive if argument `argument` is `value`.
    pub makes_recursive: Option<MakeRecursive>,
    /// Callbacks that it runs before it returns.
    pub calls: Vec<Callback>,
    /// Callbacks that it arranges to be run later.
    pub registers: Vec<Registration>,
    /// For learning: it puts a callback on a chain.
    pub subscribes: Option<Subscribe>,
    /// For learning: it runs the callbacks on a chain.
    pub notifies: Option<Notify>,
    /// Callbacks that it waits for.
    pub waits: Vec<Wait>,
    /// It makes a module's callbacks live: setup code is no longer alone after it.
    pub activates: bool,
    /// It stops callbacks: teardown code is alone after it.
    pub deactivates: bool,
    /// It puts a handler's object on a queue.
    pub enqueues: Option<Enqueue>,
    /// The queue that it returns runs one handler at a time if this argument has a bit of the mask.
    pub ordered_queue_if: Option<ArgumentMask>,
    pub requires: Vec<QualifierUse>,
    pub sets: Vec<QualifierUse>,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct LockUse {
    pub kind: String,
    /// The lock's address. Absent for a state without an object, which is named by its kind.
    pub lock: Option<Path>,
    /// `record.field`: it stands in where the module's types do not have the path.
    pub class: Option<String>,
    #[serde(default)]
    pub shared: bool,
    /// The nesting level.
    pub subclass: Option<Path>,
    /// Several locks of this class may be held at once.
    #[serde(default)]
    pub nests: bool,
    /// One release undoes any number of acquisitions.
    #[serde(default)]
    pub wholly: bool,
    /// In `takes`: the context that is masked meanwhile.
    pub masking: Option<Context>,
    /// In `takes`: only some calls take it. In `holds`: it keeps the callback from racing, but some calls lack it.
    #[serde(default)]
    pub conditional: bool,
    /// The calls that lead to where it is taken, each as `file:line function`.
    #[serde(default)]
    pub path: Vec<String>,
}

impl FunctionModel {
    pub fn lock_uses(&self) -> impl Iterator<Item = &LockUse> {
        let own = [&self.releases, &self.acquires, &self.takes, &self.needs];
        own.into_iter().chain(self.calls.iter().map(|call| &call.holds)).flatten()
    }
}

impl LockUse {
    /// `record.field`, a variable or a state, if the row says so without the help of types.
    pub fn class_name(&self) -> Option<String> {
        let Some(path) = &self.lock else { return Some(self.kind.clone()) };
        match (&path.root, &path.steps[..]) {
            (Root::Name(name), []) => Some(name.clone()),
            (Root::Name(record), [Step::Dot(field)]) => Some(format!("{record}.{field}")),
            _ => self.class.clone(),
        }
    }
}

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ArgumentMask {
    pub argument: usize,
    pub mask: i64,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Fork {
    pub function: Path,
    pub argument: Option<Path>,
    /// In place of `argument`, for a function of several parameters.
    #[serde(default)]
    pub args: Vec<Path>,
    /// Where the thread's handle is stored.
    pub handle: Option<Path>,
    /// Where the thread's result is kept for a join.
    pub result: Option<Path>,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct StaticObjects {
    pub record: String,
    /// The call gets the object's address, and then the first values of these.
    pub fields: Vec<String>,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Initialise {
    pub lock: Path,
    #[serde(default)]
    pub recursive: bool,
    /// An attribute object, which may make the lock recursive.
    pub attributes: Option<Path>,
    /// A semaphore's first value. It excludes only if that is 1.
    pub count: Option<Path>,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct MakeRecursive {
    pub object: Path,
    pub argument: usize,
    pub value: i64,
    /// The bits of the argument that count; all if absent.
    pub mask: Option<i64>,
}

/// What a learned model says of a class of lock.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct LockUsage {
    /// `record.field`, or a variable.
    #[serde(skip)]
    pub class: String,
    #[serde(skip)]
    pub learned_from: Arc<str>,
    /// The locks that are waited for while it is held.
    pub precedes: Vec<LaterLock>,
    /// An interrupt that takes it.
    pub taken_in: Option<InterruptUse>,
    /// The weakest interrupt that can arrive while some task holds it.
    pub open_to: Option<InterruptUse>,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct LaterLock {
    pub class: String,
    /// Where each lock on the way is taken.
    pub path: Vec<String>,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct InterruptUse {
    pub context: Context,
    pub path: Vec<String>,
}

/// A user's own set of qualifiers.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct Protocol {
    pub name: String,
    pub qualifiers: Vec<String>,
    /// `[a, b]`: an object that is `a` serves where `b` is required.
    pub order: Vec<[String; 2]>,
    /// An object must not be lost while it has one of these.
    pub must_leave: Vec<String>,
    /// The qualifier of a global object when the program starts.
    pub initial: Option<String>,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct QualifierUse {
    pub object: Path,
    /// `protocol.qualifier`
    pub qualifier: String,
    /// For `sets`: the qualifier when the result is not the function's `when`.
    pub otherwise: Option<String>,
    /// For `sets`: applies only if a string argument matches. The first `sets` for an object that applies wins.
    pub if_text: Option<TextTest>,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct TextTest {
    pub argument: usize,
    pub contains: String,
}
