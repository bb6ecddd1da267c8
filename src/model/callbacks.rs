//! What a model file can say about callbacks.

use super::path::Path;
use super::schema::{Context, LockUse};
use serde::{Deserialize, Serialize};
use std::sync::Arc;

/// Either `function` or `slot` names the callee.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct Callback {
    pub function: Option<Path>,
    /// `record.field`: whatever the module puts there.
    pub slot: Option<String>,
    pub args: Vec<Path>,
    /// Held around the callback.
    pub holds: Vec<LockUse>,
    /// A control object: the callback runs once for it, and before any call with it returns.
    pub once: Option<Path>,
    /// The callback gets the last reference to its first argument's object.
    pub last_reference: bool,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Registration {
    pub function: Path,
    /// The `name` of an entry model.
    pub entry: String,
    /// In a program or library: what the callback is given, if that is not just `object`.
    #[serde(default)]
    pub args: Vec<Path>,
    /// The object by which a wait finds it again: the timer, the work item.
    pub object: Option<Path>,
    /// A value by which other waits find it: the thread that is returned, the interrupt's number.
    pub handle: Option<Path>,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Subscribe {
    pub chain: Path,
    /// A field of an argument.
    pub function: Path,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Notify {
    pub chain: Path,
    /// That of the caller if absent.
    #[serde(default)]
    pub context: Context,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Enqueue {
    pub object: Path,
    /// Absent for a queue of the system's.
    pub queue: Option<Path>,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Wait {
    /// The `name` of an entry model.
    pub entry: String,
    /// The timer or work item, or a table that leads to the callbacks. Absent: all of that name.
    pub object: Option<Path>,
    /// The `handle` of their registration, or the queue that they were put on.
    pub handle: Option<Path>,
}

/// How a framework runs a callback.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct EntryModel {
    /// Shown to users, as in "runs as a timer callback". Several models may share a name.
    pub name: String,
    /// `record.field`, or `record.*` for the fields that no other model names.
    pub slots: Vec<String>,
    pub context: Context,
    /// Where `context` leaves it open: those in which it is known to be called.
    pub contexts: Vec<Context>,
    /// `record.field`: it must not sleep if the module sets that field.
    pub atomic_if: Option<String>,
    /// `record.field`: it must not sleep unless the module sets that field.
    pub atomic_unless: Option<String>,
    /// The calls that lead to it, each as `file:line function`.
    pub path: Vec<String>,
    /// The tree whose source says some or all of this.
    #[serde(skip)]
    pub learned_from: Option<Arc<str>>,
    /// No written model has a part in it.
    #[serde(skip)]
    pub is_only_learned: bool,
    /// Framework locks, named from the callback's arguments or by class: `&arg0->lock`, `&device.mutex`.
    pub holds: Vec<LockUse>,
    /// `record.field`: it runs with the locks that the callback in that slot returns with.
    pub follows: Option<String>,
    /// One callback never runs twice at once for one object.
    pub serial: bool,
    /// The module's own code or device sets it off, so the module may order it against others of its kind.
    pub triggered: bool,
    pub phase: Phase,
    /// In a program or library: on which thread.
    pub runs: Runs,
    /// It may return with a lock that a sibling callback releases, or release a sibling's.
    pub paired: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Phase {
    /// Alone with its object until it activates something.
    Setup,
    #[default]
    Running,
    /// Alone with its object once it has deactivated something.
    Teardown,
    /// Alone with its object throughout: a destructor, or a system sleep callback.
    Alone,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Runs {
    /// On a thread of its own.
    #[default]
    Alongside,
    /// On threads of the library's. If it is `serial`, one thread runs all callbacks of its name.
    InThread,
    /// In the middle of any thread.
    OnSignal,
    /// Within the calls that `dispatches` it.
    WhenDispatched,
    /// Within those calls, and when `main` returns.
    AtExit,
    /// At the end of each thread that has made such a call.
    AtThreadExit,
}
