//! What each function of one unit does, by names that all units and revisions agree on.

mod code;
mod effects;
pub mod names;

use crate::analysis::context::callgraph::CallGraph;
use crate::analysis::env::Env;
use crate::analysis::summary::summarise_all;
use crate::ir::{GlobalId, Program};
use crate::model::Model;
use code::Code;
use effects::Outliner;
use names::Name;
use serde::{Deserialize, Serialize};

#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Outline {
    pub definitions: Vec<Definition>,
    /// What it costs to read and link the unit, in the measure of [`Definition::size`].
    pub overhead: u32,
}

/// A function with the headers' functions that it uses, or a table of function pointers.
#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Definition {
    pub name: Name,
    /// Of its code. It stays when the code only moves.
    pub digest: u64,
    /// Its statements and events. A table has none.
    pub size: u32,
    /// Sorted, and each once.
    pub effects: Vec<Effect>,
    pub locksets: Vec<Vec<Name>>,
    pub hooks: Vec<Hook>,
    /// The locks that it may return with, and those of its caller that it may release.
    pub keeps: Vec<Name>,
    pub releases: Vec<Name>,
    /// Its result is a new object, or one that its caller can name.
    pub gives_object: bool,
    /// Its section says that it sets the module up or tears it down.
    pub is_lifecycle: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Effect {
    pub action: Action,
    #[serde(with = "postcard::fixint::le")]
    pub subject: Name,
    /// A place in [`Definition::locksets`].
    pub lockset: u32,
    /// On how many lines it happens.
    pub lines: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum Action {
    Read,
    Write,
    /// As in lockdep, a wait for a handler takes a lock that the handler holds.
    Acquire,
    Sleep,
    Call,
    CallThroughSlot,
}

/// A function's address is stored or handed on.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Hook {
    pub function: Name,
    pub slot: Option<Name>,
    /// The function without a model that it is handed to.
    pub receiver: Option<Name>,
    /// A model says that the kernel calls it.
    pub is_modelled: bool,
    /// That happens during set-up or tear-down.
    pub is_lifecycle: bool,
    /// The context in which the kernel calls it.
    pub context: Name,
    /// The framework's locks, and the names by which it is waited for.
    pub held: Vec<Name>,
}

/// Reading so many members of records takes as long as analysing a statement.
const MEMBERS_PER_STATEMENT: usize = 40;

impl Outline {
    /// `unit` is linked alone.
    pub fn of(unit: &Program, model: &Model) -> Outline {
        let mut env = Env::new(unit, model);
        env.shows_calls = true;
        let summaries = summarise_all(&env, &CallGraph::new(&env));
        let code: Vec<Code> = unit.function_ids().map(|function| Code::of(&env, function)).collect();
        let outliner = Outliner { env: &env, summaries: &summaries, code: &code };
        let functions = unit.function_ids().filter(|id| names::is_outlined(unit.function(*id)));
        let mut definitions: Vec<Definition> = functions.map(|function| outliner.function(function)).collect();
        definitions.extend((0..unit.globals.len() as u32).filter_map(|index| outliner.table(GlobalId(index))));
        let members: usize = unit.records.iter().map(|record| record.fields.len() + 1).sum();
        let statements: usize = code.iter().map(|code| code.size as usize).sum();
        Outline { definitions, overhead: ((members + statements) / MEMBERS_PER_STATEMENT) as u32 }
    }
}

impl Definition {
    pub fn held_at(&self, effect: &Effect) -> &[Name] {
        &self.locksets[effect.lockset as usize]
    }
}

impl Action {
    pub fn is_access(self) -> bool {
        matches!(self, Action::Read | Action::Write)
    }

    pub fn is_call(self) -> bool {
        matches!(self, Action::Call | Action::CallThroughSlot)
    }
}
