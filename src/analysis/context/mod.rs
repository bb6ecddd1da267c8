//! Calling contexts: each function's summary instantiated for the ways in which it is reached.

mod budget;
pub mod callgraph;
mod calls;
mod distances;
pub mod entries;
mod explore;
mod frames;
mod inherited;
mod passed_locks;
mod spawn;

pub use budget::Limit;
pub use explore::explore;

use crate::analysis::domain::qualifiers::Qualifiers;
use crate::analysis::domain::term::{Kind, Term};
use crate::analysis::summary::{Event, Params, Progress, Snapshot, Stage, Stages, Summary};
use crate::ir::FuncId;
use crate::model::Runs;
use std::collections::BTreeSet;

pub type ContextId = u32;
pub type ThreadId = u32;

/// An event in a context.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct At {
    pub context: ContextId,
    pub event: u32,
}

#[derive(Default)]
pub struct Contexts {
    pub all: Vec<Context>,
    pub threads: Vec<Thread>,
    /// By entry: its context.
    pub roots: Vec<ContextId>,
    pub limits: BTreeSet<Limit>,
}

pub struct Context {
    pub function: FuncId,
    pub input: Input,
    /// By snapshot: the state there, or `None` where these arguments rule the path out.
    pub views: Vec<Option<View>>,
    pub calls: Vec<Edge>,
    /// The call by which it was first reached, on a shortest path from an entry.
    pub caller: Option<At>,
    /// The entry that this path starts from.
    pub entry: u32,
    /// How many calls on this path go through a pointer with several possible targets.
    pub guesses: u8,
    /// The context whose instance of the function's shapes it has: itself, or an earlier one with like arguments.
    pub instance: ContextId,
    /// The context that its allocations are named after: itself, unless many allocate alike.
    pub allocator: ContextId,
    /// Other contexts' allocations are named after this one.
    pub allocates_for_others: bool,
    /// In a closed program: other contexts have its instance, and so its locals.
    pub lends_instance: bool,
}

/// What a context is told by its callers.
#[derive(Clone, Default)]
pub struct Input {
    /// Entries that run alike are one.
    pub thread: ThreadId,
    pub args: Vec<Term>,
    pub qualifiers: Qualifiers,
    /// Who else can reach the arguments' targets.
    pub stages: Stages,
    /// Arguments whose targets were made for this thread.
    pub own: Params,
    pub progress: Progress,
    pub doubtful: bool,
    /// It may stand for calls whose qualifiers it does not list.
    pub incomplete: bool,
}

pub struct View {
    pub qualifiers: Qualifiers,
    pub progress: Progress,
    pub doubtful: bool,
}

pub struct Edge {
    pub event: u32,
    pub callee: ContextId,
    /// `(callee's, caller's)`: the callee's variables with what they stand for. A context that only stands in for
    /// this call was made for other arguments, so there it is the parameters.
    pub bindings: Vec<(Term, Term)>,
    /// The callee runs in a thread of its own.
    pub spawns: bool,
}

pub struct Thread {
    pub root: ContextId,
    /// Where it is created. Beyond the budget one thread stands for several creations.
    pub forks: Vec<At>,
    /// Unknown code may run it at any time, and many times at once.
    pub assumed: bool,
    pub runs: Runs,
}

impl Context {
    pub fn view(&self, event: &Event) -> Option<&View> {
        self.views[event.snapshot as usize].as_ref()
    }

    /// A term of the function's summary, in this context's frame.
    pub fn bind(&self, term: &Term) -> Term {
        term.bind(&self.input.args)
    }

    /// Whether no other thread can reach what an address of the summary points to.
    pub fn is_private(&self, snapshot: &Snapshot, address: &Term) -> bool {
        match address.root().kind() {
            Kind::Param(index) => self.input.stages.get(*index) == Stage::Private && !snapshot.escaped.contains(*index),
            _ => snapshot.fresh.contains(address.root()),
        }
    }

    /// Who else can reach what an event's operand points to.
    pub fn stage(&self, snapshot: &Snapshot, event: &Event, operand: u32, address: &Term) -> Stage {
        if self.is_private(snapshot, address) {
            return Stage::Private;
        }
        let handed = |object: &Term| match object.kind() {
            Kind::Param(index) => self.input.stages.get(*index),
            _ if snapshot.fresh.contains(object) => Stage::Private,
            _ => Stage::Shared,
        };
        let inherited = match (handed(address.root()), address.root().source()) {
            _ if event.published.contains(operand) => Stage::Shared,
            // It has been stored somewhere.
            (Stage::Private, _) => Stage::Unfinished,
            (Stage::Shared, Some(pointer)) if handed(pointer.root()) < Stage::Unfinished => Stage::Unfinished,
            (stage, _) => stage,
        };
        inherited.min(event.stages.get(operand))
    }
}

impl Contexts {
    pub fn get(&self, id: ContextId) -> &Context {
        &self.all[id as usize]
    }

    pub fn ids(&self) -> std::ops::Range<ContextId> {
        0..self.all.len() as ContextId
    }

    pub fn event<'s>(&self, summaries: &'s [Summary], at: At) -> &'s Event {
        &summaries[self.get(at.context).function.index()].events[at.event as usize]
    }

    /// The events that can happen in a context, each with the state there.
    pub fn events<'s>(
        &'s self,
        summaries: &'s [Summary],
        id: ContextId,
    ) -> impl Iterator<Item = (At, &'s Event, &'s View)> {
        let context = self.get(id);
        let events = summaries[context.function.index()].events.iter().enumerate();
        events.filter_map(move |(index, event)| {
            Some((At { context: id, event: index as u32 }, event, context.view(event)?))
        })
    }

    /// An event's function and its callers, outwards.
    pub fn functions_above(&self, at: At) -> impl Iterator<Item = FuncId> {
        std::iter::successors(Some(at), |at| self.get(at.context).caller).map(|at| self.get(at.context).function)
    }

    /// The calls that lead from an entry or a thread's start to an event, the event last.
    pub fn path_to(&self, at: At) -> Vec<At> {
        let mut path: Vec<At> = std::iter::successors(Some(at), |at| self.get(at.context).caller).collect();
        path.reverse();
        path
    }
}
