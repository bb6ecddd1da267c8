//! The call graph of the whole tree, through function pointers too.
//!
//! A call leads to its callee. Storing or passing a pointer leads from the place that gets it to where it came from,
//! which is called as that place is.

use super::calls::Calls;
use super::effects::{Deed, Effects, Fate};
use super::extract::facts::{Action, Lock, Pointer, Reach, Site};
use super::extract::value::{Name, Root, Value};
use super::sections::Sections;
use super::tree::{FunctionId, Tree};
use crate::model::{Context, Phase};
use rustc_hash::{FxHashMap, FxHashSet};

/// In a part of a kernel, the rest is taken to call a public function as the part does, if this many functions agree.
const MIN_WITNESSES: usize = 3;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Node {
    Function(FunctionId),
    Param(FunctionId, u32),
    Slot(Name),
    /// The subscribers of a chain, by its class.
    Chain(Name),
    /// What is registered as a written entry, by its name.
    Entry(Name),
}

/// A call of a node, at a site.
pub struct Call<'t> {
    pub target: Node,
    pub site: &'t Site,
    pub args: &'t [Value],
    /// Locks that are meant to be held, though the site's state lacks them.
    pub meant: Vec<Lock>,
    /// For a callback that the site's callee calls: its arguments, and the locks that the callee adds.
    pub through: Option<(Vec<Value>, Vec<Lock>)>,
    /// What the site's callee makes of its caller's context.
    pub context: Context,
}

#[derive(Default)]
pub struct Graph<'t> {
    pub calls: FxHashMap<FunctionId, Vec<Call<'t>>>,
    /// By place: the nodes whose functions come to be there.
    pub sources: FxHashMap<Node, Vec<Node>>,
    pub roots: Vec<(Node, Calls)>,
    pub slots: Vec<Name>,
}

struct Builder<'t, 'b> {
    tree: &'b Tree<'t>,
    effects: &'b Effects,
    graph: Graph<'t>,
    /// Variables that are registered with the function in them, which says more than their slot does.
    registered_tables: FxHashMap<Name, Node>,
    /// The stores of the function at hand: the place, which a registration may refine, and what is stored.
    stores: Vec<(Node, Option<Node>)>,
}

impl<'t> Graph<'t> {
    pub fn new(tree: &Tree<'t>, effects: &Effects) -> Graph<'t> {
        let registered_tables = FxHashMap::default();
        let mut builder = Builder { tree, effects, graph: Graph::default(), registered_tables, stores: Vec::new() };
        (0..tree.functions.len()).for_each(|id| builder.add_function(id));
        let Builder { mut graph, registered_tables, .. } = builder;
        for entry in &tree.tables {
            let place = registered_tables.get(&entry.table).copied().unwrap_or(Node::Slot(entry.slot));
            graph.store(tree, place, tree.find(entry.function).map(Node::Function));
        }
        graph.slots.sort();
        graph.add_roots(tree);
        graph
    }

    fn store(&mut self, tree: &Tree, place: Node, source: Option<Node>) {
        match place {
            _ if self.sources.contains_key(&place) => {}
            Node::Slot(slot) => self.slots.push(slot),
            Node::Entry(name) => {
                let mut calls = Calls::within(Context::Unknown);
                tree.model.entry_named(tree.text(name)).inspect(|entry| calls.follow(entry));
                self.roots.push((place, calls));
            }
            _ => {}
        }
        self.sources.entry(place).or_default().extend(source);
    }

    /// Adds what is called by code that the tree lacks, or in ways that its facts do not show.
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
            let count = witnesses.get(&node).map_or(0, FxHashSet::len);
            let has_other_callers = match function.reach {
                // In a whole tree, what nothing calls or points to is dead, and would only blur what it calls.
                Reach::Unit | Reach::Module if tree.is_whole && !function.is_address_taken => {
                    !called.contains(&node) && function.reach == Reach::Module && tree.is_imported(function.name)
                }
                Reach::Unit | Reach::Module => !called.contains(&node),
                Reach::Exported | Reach::Header if tree.is_whole => false,
                // A helper that is exported to be put into tables is called through those.
                Reach::Exported | Reach::Header => !called.contains(&node) || (1..MIN_WITNESSES).contains(&count),
            };
            if function.starts_task {
                let phase = if tree.is_system_call(id) { Phase::Running } else { Phase::Alone };
                self.roots.push((node, Calls { phase, ..Calls::within(Context::Process) }));
            } else if has_other_callers || escaped.contains(&node) {
                self.roots.push((node, Calls::within(Context::Unknown)));
            }
        }
    }
}

impl<'t> Builder<'t, '_> {
    fn add_function(&mut self, id: FunctionId) {
        let tree = self.tree;
        let sections = Sections::of(tree, tree.functions[id]);
        let node = |pointer: &Pointer| match *pointer {
            Pointer::Function(key) => tree.find(key).map(Node::Function),
            Pointer::Param(index) => Some(Node::Param(id, index)),
            Pointer::Slot(slot) => Some(Node::Slot(slot)),
        };
        for site in &tree.functions[id].sites {
            match &site.action {
                Action::Call { callee, args, pointers } => {
                    let call = |target| {
                        let meant = sections.around(site);
                        Call { target, site, args, meant, through: None, context: Context::Unknown }
                    };
                    self.graph.calls.entry(id).or_default().extend(node(callee).map(call));
                    for (param, passed) in pointers.iter().filter_map(|(at, it)| Some((*at, node(it)?))) {
                        self.pass(id, call(passed), *callee, param);
                    }
                    if let Some((chain, context)) = tree.notified_chain(*callee, args) {
                        let call = Call { args: &[], context, ..call(Node::Chain(chain)) };
                        self.graph.calls.entry(id).or_default().push(call);
                    }
                    self.subscribe(*callee, args);
                }
                Action::Store { slot, function } => self.stores.push((Node::Slot(*slot), node(function))),
                Action::Register { entry, table: Some(table), .. } => {
                    self.registered_tables.insert(*table, Node::Entry(*entry));
                }
                Action::Register { function: Pointer::Slot(slot), entry, .. } => {
                    self.refine_store(|stored| stored == *slot, Node::Entry(*entry));
                }
                Action::Register { function, entry, .. } => self.stores.push((Node::Entry(*entry), node(function))),
                _ => {}
            }
        }
        self.stores.drain(..).for_each(|(place, source)| self.graph.store(tree, place, source));
    }

    /// An object that is registered is taken to be the last in which the function has stored such a callback.
    fn refine_store(&mut self, is_its_slot: impl Fn(Name) -> bool, registered: Node) {
        let mut places = self.stores.iter_mut().map(|(place, _)| place);
        if let Some(place) = places.rfind(|place| matches!(place, Node::Slot(slot) if is_its_slot(*slot))) {
            *place = registered;
        }
    }

    fn subscribe(&mut self, callee: Pointer, args: &[Value]) {
        let tree = self.tree;
        let mut subscriptions = Vec::from_iter(tree.subscription(callee, args));
        for effect in tree.body_of(callee).into_iter().flat_map(|id| &self.effects[id]) {
            if let Deed::Subscribes(inner) = &effect.deed {
                subscriptions.push(inner.in_caller(args));
            }
        }
        for subscription in subscriptions {
            let chain = Node::Chain(subscription.chain);
            match subscription.object.root {
                Root::Global(table) if subscription.object.steps.is_empty() => {
                    self.registered_tables.insert(table, chain);
                }
                _ => self.refine_store(|slot| tree.text(slot).rsplit('.').next() == Some(&subscription.field), chain),
            }
        }
    }

    /// `call.target` is given to `callee` as its argument `param`.
    fn pass(&mut self, caller: FunctionId, call: Call<'t>, callee: Pointer, param: u32) {
        let (tree, graph) = (self.tree, &mut self.graph);
        let Some(body) = tree.body_of(callee) else {
            // A model has said what becomes of it. A slot's content is most often passed to be compared or printed.
            if tree.model_of_callee(callee).is_none() && !matches!(call.target, Node::Slot(_)) {
                graph.roots.push((call.target, Calls::within(Context::Unknown)));
            }
            return;
        };
        let fates: Vec<&Fate> = self.effects[body].iter().filter_map(|effect| effect.deed.fate_of(param)).collect();
        if !fates.iter().all(|fate| matches!(fate, Fate::Called { .. })) {
            return graph.sources.entry(Node::Param(body, param)).or_default().push(call.target);
        }
        // An iterator's callback runs as this caller does, and not as all others of the iterator do.
        for fate in fates {
            let Fate::Called { args, held } = fate else { continue };
            let args = args.iter().map(|arg| arg.in_caller(call.args)).collect();
            let held = held.iter().map(|lock| Lock { line: call.site.line, ..tree.in_caller(lock, call.args) });
            let through = Some((args, held.collect()));
            graph.calls.entry(caller).or_default().push(Call { through, meant: call.meant.clone(), ..call });
        }
    }
}
