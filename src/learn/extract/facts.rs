//! What is kept of a module for learning: its calls, with the locks held at each, and where function pointers go.

use super::value::{Name, Root, Value};
use serde::{Deserialize, Serialize};
use std::collections::{BTreeMap, BTreeSet};

#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Facts {
    pub names: BTreeMap<Name, String>,
    pub functions: Vec<Function>,
    /// The functions that initialisers put into slots.
    pub tables: Vec<TableEntry>,
    /// The keys of the learned rows that concern it.
    pub imports: BTreeSet<String>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct TableEntry {
    pub table: Name,
    pub slot: Name,
    pub function: Name,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Function {
    /// `file:name`. A function that the module only declares is referred to by its bare name.
    pub key: Name,
    pub name: Name,
    pub file: Name,
    pub reach: Reach,
    /// It starts a system call, or runs when the kernel or a module starts or ends.
    pub starts_task: bool,
    pub is_address_taken: bool,
    /// The parameters that are function pointers.
    pub callbacks: Vec<u32>,
    /// Locks that it says its caller holds.
    pub needs: Vec<Lock>,
    pub states: Vec<State>,
    pub sites: Vec<Site>,
    /// Empty if it leaves all locks as they were.
    pub exits: Vec<Exit>,
}

/// Who can call a function by its name.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Reach {
    Unit,
    Module,
    /// A header for all modules defines it.
    Header,
    Exported,
}

/// What a function has done to locks on the way to a site, and what its arguments must be like to get there.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct State {
    pub held: Vec<Lock>,
    /// Locks of the caller's.
    pub released: Vec<Lock>,
    pub guard: Vec<Test>,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Lock {
    pub kind: Name,
    /// `record.field`, a variable, or the kind of a state. Empty for a parameter, whose class its callers know.
    pub class: Name,
    pub address: Value,
    pub shared: bool,
    /// It may not be the only one of its class that is held.
    pub nests: bool,
    /// Where it is taken.
    pub line: u32,
}

impl Lock {
    pub fn is_of_argument(&self) -> bool {
        matches!(self.address.root, Root::Param(_))
    }
}

/// `param & mask` lies in one of the intervals.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Test {
    pub param: u32,
    pub mask: i64,
    pub intervals: Vec<(i64, i64)>,
}

impl Test {
    pub fn passes(&self, value: i64) -> bool {
        self.intervals.iter().any(|&(low, high)| (low..=high).contains(&(value & self.mask)))
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Site {
    pub action: Action,
    pub state: u32,
    pub line: u32,
    /// Every run that passes the guard and does not fail comes here.
    pub usual: bool,
    /// The function has asked in which context it runs.
    pub fits_context: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Action {
    Call {
        callee: Pointer,
        args: Vec<Value>,
        pointers: Vec<(u32, Pointer)>,
    },
    Sleep,
    Take(Lock),
    /// For the handlers of a written entry.
    Wait {
        entry: Name,
        object: Option<Value>,
    },
    Register {
        function: Pointer,
        entry: Name,
        table: Option<Name>,
    },
    Store {
        slot: Name,
        function: Pointer,
    },
}

/// Where a function pointer comes from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Pointer {
    Function(Name),
    Param(u32),
    /// By its key.
    Slot(Name),
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Exit {
    pub change: State,
    pub returns: Vec<(i64, i64)>,
    /// The change is understood.
    pub sure: bool,
}
