//! How each function and slot is called: in which contexts it may be, and which locks every caller holds.
//!
//! Functions, slots and function-pointer parameters are the nodes of one graph. A call leads to its callee. Storing or
//! passing a pointer leads from the place that gets it to where it came from, which is called as that place is.

use super::effects::{Deed, Effects, Fate, always_sleeps};
use super::extract::facts::{Action, Lock, Pointer, Reach, Site, State};
use super::extract::value::{Name, Root, Value};
use super::tree::{FunctionId, Place, Tree};
use crate::model::{Context, EntryModel};
use rustc_hash::{FxHashMap, FxHashSet};
use std::collections::VecDeque;

/// Code outside the tree may call a public function. It is taken to do as the tree does, if this many functions agree.
const MIN_WITNESSES: usize = 3;
const MAX_HELD: usize = 8;
pub const CONTEXTS: [Context; 5] =
    [Context::Unknown, Context::Process, Context::Atomic, Context::Softirq, Context::Hardirq];

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Node {
    Function(FunctionId),
    Param(FunctionId, u32),
    Slot(Name),
}

#[derive(Clone, Debug, PartialEq)]
pub struct Held {
    pub lock: Lock,
    pub taken: Place,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Calls {
    /// A *must* set: it shrinks with each caller.
    pub held: Vec<Held>,
    /// A *may* set, by the place in [`CONTEXTS`]: whether it is possible.
    pub contexts: [bool; 5],
    /// A call, in the strictest of the contexts.
    pub example: Option<Place>,
}

impl Calls {
    fn within(context: Context) -> Calls {
        Calls { contexts: CONTEXTS.map(|it| it == context), ..Calls::default() }
    }

    pub fn only_context(&self) -> Option<Context> {
        CONTEXTS.into_iter().find(|context| self.contexts == Calls::within(*context).contexts)
    }

    fn strictest(&self) -> Option<usize> {
        self.contexts.iter().rposition(|possible| *possible)
    }

    /// Whether anything changed.
    fn meet(&mut self, other: &Calls) -> bool {
        let before = self.clone();
        if self.example.is_none() || (other.example.is_some() && other.strictest() > self.strictest()) {
            self.example = other.example;
        }
        self.contexts.iter_mut().zip(other.contexts).for_each(|(own, other)| *own |= other);
        self.held.retain_mut(|Held { lock, .. }| {
            let twins = other.held.iter().map(|it| &it.lock).filter(|it| it.class == lock.class);
            let Some(twin) = twins.max_by_key(|it| it.address == lock.address) else { return false };
            if twin.address != lock.address {
                lock.address = Value::UNKNOWN;
            }
            lock.shared |= twin.shared;
            lock.nests |= twin.nests;
            true
        });
        *self != before
    }
}

/// A call of a node, at a site.
struct Call<'t> {
    target: Node,
    site: &'t Site,
    args: &'t [Value],
    /// For a callback that the site's callee calls: its arguments, and the locks that the callee adds.
    through: Option<(Vec<Value>, Vec<Lock>)>,
}

#[derive(Default)]
pub struct Callers {
    pub of: FxHashMap<Node, Calls>,
    /// The slots in which several functions always may sleep. One alone may be a fault.
    pub sleeping_slots: FxHashSet<Name>,
}

#[derive(Default)]
struct Graph<'t> {
    calls: FxHashMap<FunctionId, Vec<Call<'t>>>,
    /// By place: the nodes whose functions come to be there.
    sources: FxHashMap<Node, Vec<Node>>,
    roots: Vec<(Node, Calls)>,
    slots: Vec<Name>,
}

pub fn solve(tree: &Tree, effects: &Effects) -> Callers {
    let mut graph = Graph::new(tree, effects);
    graph.add_roots(tree);
    let mut solver = Solver { tree, effects, graph: &graph, found: FxHashMap::default(), pending: VecDeque::new() };
    graph.roots.iter().for_each(|(node, calls)| solver.reach(*node, calls.clone()));
    solver.run();
    // What is left calls only itself. A written slot says more than a function that is picked by chance.
    let slots = graph.slots.iter().filter(|slot| tree.entry_of(**slot).is_some()).map(|slot| Node::Slot(*slot));
    for node in slots.chain((0..tree.functions.len()).map(Node::Function)) {
        if !solver.found.contains_key(&node) {
            solver.reach(node, Calls::within(Context::Unknown));
            solver.run();
        }
    }
    let sleeps = |node: &Node| matches!(node, Node::Function(id) if always_sleeps(&effects[*id]));
    let has_sleepers = |slot: &&Name| {
        let functions = graph.sources.get(&Node::Slot(**slot)).into_iter().flatten();
        functions.filter(|node| sleeps(node)).collect::<FxHashSet<_>>().len() > 1
    };
    Callers { sleeping_slots: graph.slots.iter().filter(has_sleepers).copied().collect(), of: solver.found }
}

impl<'t> Graph<'t> {
    fn new(tree: &Tree<'t>, effects: &Effects) -> Graph<'t> {
        let mut graph = Graph::default();
        let mut registered_tables = FxHashMap::default();
        for (id, function) in tree.functions.iter().enumerate() {
            let node = |pointer: &Pointer| match *pointer {
                Pointer::Function(key) => tree.find(key).map(Node::Function),
                Pointer::Param(index) => Some(Node::Param(id, index)),
                Pointer::Slot(slot) => Some(Node::Slot(slot)),
            };
            for site in &function.sites {
                match &site.action {
                    Action::Call { callee, args, pointers } => {
                        let call = |target| Call { target, site, args, through: None };
                        graph.calls.entry(id).or_default().extend(node(callee).map(call));
                        for (param, passed) in pointers.iter().filter_map(|(at, it)| Some((*at, node(it)?))) {
                            graph.pass(tree, effects, id, call(passed), *callee, param);
                        }
                    }
                    Action::Store { slot, function } => graph.store(*slot, node(function)),
                    Action::Register { function, entry, table } => {
                        let calls = Calls::within(context_of(tree.model.entry_named(tree.text(*entry))));
                        match (table, node(function)) {
                            (Some(table), _) => _ = registered_tables.insert(*table, calls),
                            (None, Some(Node::Slot(_)) | None) => {}
                            (None, Some(node)) => graph.roots.push((node, calls)),
                        }
                    }
                    _ => {}
                }
            }
        }
        for entry in &tree.tables {
            let Some(function) = tree.find(entry.function).map(Node::Function) else { continue };
            match registered_tables.get(&entry.table) {
                Some(calls) => graph.roots.push((function, calls.clone())),
                None => graph.store(entry.slot, Some(function)),
            }
        }
        graph.slots.sort();
        graph.slots.dedup();
        graph
    }

    fn store(&mut self, slot: Name, source: Option<Node>) {
        self.slots.push(slot);
        self.sources.entry(Node::Slot(slot)).or_default().extend(source);
    }

    /// `call.target` is given to `callee` as its argument `param`.
    fn pass(
        &mut self,
        tree: &Tree,
        effects: &Effects,
        caller: FunctionId,
        call: Call<'t>,
        callee: Pointer,
        param: u32,
    ) {
        let key = if let Pointer::Function(key) = callee { Some(key) } else { None };
        let Some(callee) = key.and_then(|key| tree.find(key)).filter(|callee| tree.goes_by_body(*callee)) else {
            // A model has said what becomes of it. A slot's content is most often passed to be compared or printed.
            if key.is_none_or(|key| tree.model_of(key).is_none()) && !matches!(call.target, Node::Slot(_)) {
                self.roots.push((call.target, Calls::within(Context::Unknown)));
            }
            return;
        };
        let fates = effects[callee].iter().filter_map(|effect| match &effect.deed {
            Deed::Uses { param: used, fate } if *used == param => Some(fate),
            _ => None,
        });
        let fates: Vec<&Fate> = fates.collect();
        if !fates.iter().all(|fate| matches!(fate, Fate::Called { .. })) {
            return self.sources.entry(Node::Param(callee, param)).or_default().push(call.target);
        }
        // An iterator's callback runs as this caller does, and not as all others of the iterator do.
        for fate in fates {
            let Fate::Called { args, held } = fate else { continue };
            let args = args.iter().map(|arg| arg.in_caller(call.args)).collect();
            let held = held.iter().map(|lock| Lock { line: call.site.line, ..tree.in_caller(lock, call.args) });
            self.calls.entry(caller).or_default().push(Call { through: Some((args, held.collect())), ..call });
        }
    }

    /// Adds what code outside the tree may call.
    fn add_roots(&mut self, tree: &Tree) {
        let mut witnesses: FxHashMap<Node, FxHashSet<FunctionId>> = FxHashMap::default();
        for (caller, calls) in &self.calls {
            calls.iter().for_each(|call| _ = witnesses.entry(call.target).or_default().insert(*caller));
        }
        let mut called: FxHashSet<Node> = witnesses.keys().chain(self.roots.iter().map(|it| &it.0)).copied().collect();
        for &slot in &self.slots {
            if tree.entry_of(slot).is_some() && called.insert(Node::Slot(slot)) {
                self.roots.push((Node::Slot(slot), Calls::within(Context::Unknown)));
            }
        }
        let mut pending: Vec<Node> = called.iter().copied().collect();
        while let Some(node) = pending.pop() {
            pending.extend(self.sources.get(&node).into_iter().flatten().filter(|source| called.insert(**source)));
        }
        let uncalled = self.sources.iter().filter(|(place, _)| !called.contains(place));
        let escaped: FxHashSet<Node> = uncalled.flat_map(|(_, sources)| sources).copied().collect();
        for (id, function) in tree.functions.iter().enumerate() {
            let node = Node::Function(id);
            let is_public = matches!(function.reach, Reach::Exported | Reach::Header);
            let count = witnesses.get(&node).map_or(0, FxHashSet::len);
            // A helper that is exported to be put into tables is called through those.
            let is_unwitnessed = is_public && (1..MIN_WITNESSES).contains(&count);
            if function.starts_task {
                self.roots.push((node, Calls::within(Context::Process)));
            } else if !called.contains(&node) || escaped.contains(&node) || is_unwitnessed {
                self.roots.push((node, Calls::within(Context::Unknown)));
            }
        }
    }
}

fn context_of(entry: Option<&EntryModel>) -> Context {
    entry.map_or(Context::Unknown, |entry| entry.context)
}

struct Solver<'s> {
    tree: &'s Tree<'s>,
    effects: &'s Effects,
    graph: &'s Graph<'s>,
    found: FxHashMap<Node, Calls>,
    pending: VecDeque<Node>,
}

impl Solver<'_> {
    fn reach(&mut self, node: Node, calls: Calls) {
        let changed = match self.found.get_mut(&node) {
            Some(known) => known.meet(&calls),
            None => self.found.insert(node, calls).is_none(),
        };
        if changed {
            self.pending.push_back(node);
        }
    }

    fn run(&mut self) {
        let graph = self.graph;
        let mut done: FxHashMap<Node, Calls> = FxHashMap::default();
        while let Some(node) = self.pending.pop_front() {
            let calls = self.inside(node);
            if done.insert(node, calls.clone()).as_ref() == Some(&calls) {
                continue;
            }
            graph.sources.get(&node).into_iter().flatten().for_each(|source| self.reach(*source, calls.clone()));
            let Node::Function(id) = node else { continue };
            for call in graph.calls.get(&id).into_iter().flatten() {
                self.reach(call.target, self.at_call(id, &calls, call));
            }
        }
    }

    /// How a node is called, with what it says of that itself.
    fn inside(&self, node: Node) -> Calls {
        let mut calls = self.found[&node].clone();
        match node {
            Node::Slot(slot) => {
                let written = context_of(self.tree.entry_of(slot));
                if written != Context::Unknown {
                    calls.contexts = Calls::within(written).contexts;
                }
            }
            Node::Function(id) => {
                // Beyond a callback, a lock without a name may belong to any object of a stack of devices.
                if calls.example.is_some_and(|call| self.is_elsewhere(call.function, id)) {
                    let nameless = calls.held.iter_mut().filter(|held| held.lock.address.is_unknown());
                    nameless.for_each(|held| held.lock.nests = true);
                }
                for effect in self.effects[id].iter().filter(|effect| effect.guard.is_empty()) {
                    if let Deed::Needs(lock) = &effect.deed
                        && !calls.held.iter().any(|it| it.lock.class == lock.class && it.lock.address == lock.address)
                    {
                        let known = calls.held.iter().position(|it| it.lock.class == lock.class);
                        let kind = known.map_or(lock.kind, |index| calls.held.remove(index).lock.kind);
                        calls.held.push(Held { lock: Lock { kind, ..lock.clone() }, taken: effect.path.place });
                    }
                }
                if always_sleeps(&self.effects[id]) {
                    calls.contexts = Calls::within(Context::Process).contexts;
                }
            }
            Node::Param(..) => {}
        }
        calls
    }

    /// Whether two functions are in different folders.
    fn is_elsewhere(&self, a: FunctionId, b: FunctionId) -> bool {
        let [a, b] = [a, b].map(|id| self.tree.functions[id]);
        let folder = |file| self.tree.text(file).rsplit_once('/').map(|(folder, _)| folder);
        a.reach != Reach::Header && b.reach != Reach::Header && folder(a.file) != folder(b.file)
    }

    fn at_call(&self, caller: FunctionId, outer: &Calls, call: &Call) -> Calls {
        let tree = self.tree;
        let State { held: taken, released, .. } = &tree.functions[caller].states[call.site.state as usize];
        let (args, added) = call.through.as_ref().map_or((call.args, &[][..]), |(args, held)| (args, held));
        let is_released = |lock: &Lock| {
            released.iter().any(|it| it.class == lock.class || (tree.text(it.class).is_empty() && it.kind == lock.kind))
        };
        let own = taken.iter().chain(added);
        let own = own.map(|lock| Held { lock: lock.clone(), taken: Place { function: caller, line: lock.line } });
        let all: Vec<Held> = own.chain(outer.held.iter().filter(|it| !is_released(&it.lock)).cloned()).collect();

        let mut contexts = outer.contexts;
        let mut turn = |from: Context, to: Context| {
            contexts[to as usize] |= std::mem::take(&mut contexts[from as usize]);
        };
        if released.iter().any(|lock| tree.kind(lock).atomic) {
            turn(Context::Atomic, Context::Unknown);
        }
        if all.iter().any(|it| tree.kind(&it.lock).sleeps && tree.kind(&it.lock).owned) {
            CONTEXTS.into_iter().filter(|it| *it != Context::Process).for_each(|it| turn(it, Context::Process));
        }
        if all.iter().any(|it| tree.kind(&it.lock).atomic) {
            turn(Context::Process, Context::Atomic);
            turn(Context::Unknown, Context::Atomic);
        }

        let mut held: Vec<Held> = Vec::new();
        for Held { lock, taken } in all.into_iter().filter(|it| !tree.text(it.lock.class).is_empty()) {
            let address = lock.address.in_callee(args);
            let is_new = held.iter().all(|it| (it.lock.class, &it.lock.address) != (lock.class, &address));
            if is_new && held.len() < MAX_HELD && !matches!(address.root, Root::Local(_)) {
                held.push(Held { lock: Lock { address, line: 0, ..lock }, taken });
            }
        }
        Calls { held, contexts, example: Some(Place { function: caller, line: call.site.line }) }
    }
}
