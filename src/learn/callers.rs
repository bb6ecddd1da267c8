//! How each function and slot is called: in which contexts and phases it may be, and which locks its callers hold.

use super::calls::{Calls, Example, Held};
use super::contexts::{Contexts, can_sleep};
use super::effects::{Deed, Effects, always, always_sleeps, may_sleep};
use super::extract::facts::{Lock, Reach, State};
use super::extract::value::{Name, Root};
use super::graph::{Call, Graph, Node};
use super::tree::{FunctionId, Place, Tree};
use crate::model::{Context, Phase};
use rustc_hash::{FxHashMap, FxHashSet};
use std::cmp::Reverse;
use std::collections::VecDeque;

const MAX_HELD: usize = 8;

pub struct Callers {
    /// Code that nothing leads to has no entry, so it says nothing of what it calls.
    pub of: FxHashMap<Node, Calls>,
    /// The slots in which several functions always may sleep. One alone may be a fault.
    pub sleeping_slots: FxHashSet<Name>,
    /// The functions that may sleep, and the places that hold one.
    pub with_sleeper: FxHashSet<Node>,
}

pub fn solve(tree: &Tree, effects: &Effects) -> Callers {
    let graph = Graph::new(tree, effects);
    let sleeps = |node: &Node| matches!(node, Node::Function(id) if always_sleeps(&effects[*id]));
    let has_sleepers = |slot: &&Name| {
        let functions = graph.sources.get(&Node::Slot(**slot)).into_iter().flatten();
        functions.filter(|node| sleeps(node)).collect::<FxHashSet<_>>().len() > 1
    };
    let mut with_sleeper: FxHashSet<Node> =
        (0..effects.len()).filter(|id| may_sleep(&effects[*id])).map(Node::Function).collect();
    let places = graph.sources.iter().filter(|(_, sources)| sources.iter().any(|it| with_sleeper.contains(it)));
    with_sleeper.extend(places.map(|(place, _)| *place).collect::<Vec<_>>());
    let callers = Callers {
        with_sleeper,
        of: FxHashMap::default(),
        sleeping_slots: graph.slots.iter().filter(has_sleepers).copied().collect(),
    };
    let can_sleep = can_sleep(tree, effects, &callers.sleeping_slots);
    let mut solver = Solver { tree, effects, graph: &graph, can_sleep, callers, pending: VecDeque::new() };
    graph.roots.iter().for_each(|(node, calls)| solver.reach(*node, calls));
    solver.run();
    // What is left calls only itself. In a whole tree it is dead, unless it is a written slot.
    let slots = graph.slots.iter().filter(|slot| tree.entry_of(**slot).is_some()).map(|slot| Node::Slot(*slot));
    let functions = if tree.is_whole { 0..0 } else { 0..tree.functions.len() };
    for node in slots.chain(functions.map(Node::Function)) {
        if !solver.callers.of.contains_key(&node) {
            solver.reach(node, &Calls::within(Context::Unknown));
            solver.run();
        }
    }
    solver.callers
}

struct Solver<'s> {
    tree: &'s Tree<'s>,
    effects: &'s Effects,
    graph: &'s Graph<'s>,
    can_sleep: Vec<bool>,
    callers: Callers,
    pending: VecDeque<Node>,
}

impl Solver<'_> {
    fn reach(&mut self, node: Node, calls: &Calls) {
        let changed = match self.callers.of.get_mut(&node) {
            Some(known) => known.meet(calls),
            None => self.callers.of.insert(node, calls.clone()).is_none(),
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
            graph.sources.get(&node).into_iter().flatten().for_each(|source| self.reach(*source, &calls));
            let Node::Function(id) = node else { continue };
            for call in graph.calls.get(&id).into_iter().flatten() {
                self.reach(call.target, &self.at_call(id, &calls, call));
            }
        }
    }

    /// How a node is called, with what it says of that itself.
    fn inside(&self, node: Node) -> Calls {
        let mut calls = self.callers.of[&node].clone();
        match node {
            Node::Slot(slot) => {
                if self.callers.sleeping_slots.contains(&slot) {
                    calls.contexts.turn(Context::Unknown, Context::Process);
                    // A flag of the object most often says whether its callback may sleep.
                    calls.contexts.add_choice();
                }
                self.tree.entry_of(slot).inspect(|entry| calls.follow(entry));
            }
            Node::Function(id) => self.enter(id, &mut calls),
            // A subscriber is told of another's object, and its own is in service.
            Node::Chain(_) => calls.phase = Phase::Running,
            Node::Param(..) | Node::Entry(_) => {}
        }
        calls
    }

    fn enter(&self, id: FunctionId, calls: &mut Calls) {
        let effects = &self.effects[id];
        // Beyond a callback, a lock without a name may belong to any object of a stack of devices.
        if calls.example.is_some_and(|call| self.is_elsewhere(call.place.0.function, id)) {
            let nameless = calls.held.iter_mut().filter(|held| held.lock.address.is_unknown());
            nameless.for_each(|held| held.lock.nests = true);
        }
        for effect in effects.iter().filter(|effect| effect.guard.is_empty()) {
            if let Deed::Needs(lock) = &effect.deed
                && !calls.surely_held().any(|it| it.class == lock.class && it.address == lock.address)
            {
                let known = calls.held.iter().position(|it| it.lock.class == lock.class);
                let kind = known.map_or(lock.kind, |index| calls.held.remove(index).lock.kind);
                let (lock, taken) = (Lock { kind, ..lock.clone() }, Some(effect.path.place));
                calls.held.push(Held { lock, taken, conditional: false });
            }
        }
        if always_sleeps(effects) {
            calls.contexts = Contexts::only(Context::Process);
        }
        // Whoever calls it, the object that it registers is not yet in service, and the one that it removes no longer.
        if self.tree.functions[id].reach == Reach::Exported {
            let written = self.tree.registration(self.tree.functions[id].key);
            let does = |deed: Deed| written.as_ref() == Some(&deed) || always(effects, &deed);
            match (does(Deed::Activates), does(Deed::Deactivates)) {
                (true, false) => calls.phase = Phase::Setup,
                (false, true) => calls.phase = Phase::Teardown,
                _ => {}
            }
        }
    }

    /// Whether two functions are in different folders.
    fn is_elsewhere(&self, a: FunctionId, b: FunctionId) -> bool {
        let [a, b] = [a, b].map(|id| self.tree.functions[id]);
        let folder = |file| self.tree.text(file).rsplit_once('/').map(|(folder, _)| folder);
        a.reach != Reach::Header && b.reach != Reach::Header && folder(a.file) != folder(b.file)
    }

    fn at_call(&self, caller: FunctionId, outer: &Calls, call: &Call) -> Calls {
        let tree = self.tree;
        let State { held: taken, released, guard } = &tree.functions[caller].states[call.site.state as usize];
        let (args, added) = call.through.as_ref().map_or((call.args, &[][..]), |(args, held)| (args, held));
        let is_released = |lock: &Lock| {
            released.iter().any(|it| it.class == lock.class || (tree.text(it.class).is_empty() && it.kind == lock.kind))
        };
        let own = |lock: &Lock, conditional| Held {
            lock: lock.clone(),
            taken: Some(Place { function: caller, line: lock.line }),
            conditional,
        };
        let mut all: Vec<Held> = taken.iter().chain(added).map(|lock| own(lock, false)).collect();
        all.extend(outer.held.iter().filter(|it| !is_released(&it.lock)).cloned());
        all.extend(call.meant.iter().map(|lock| own(lock, true)));
        // A state guards nothing, so it counts only if it is sure.
        all.retain(|it| !it.conditional || tree.kind(&it.lock).excludes);
        all.sort_by_key(|it| it.conditional);

        let mut contexts = outer.contexts;
        let kinds = || all.iter().filter(|it| !it.conditional).map(|it| tree.kind(&it.lock));
        if self.can_sleep[caller] && !(call.site.usual && guard.is_empty()) {
            contexts.add_choice();
        }
        if released.iter().any(|lock| tree.kind(lock).atomic) {
            contexts.turn(Context::Atomic, Context::Unknown);
        }
        if call.context == Context::Process || kinds().any(|kind| kind.sleeps && kind.owned) {
            contexts = Contexts::only(Context::Process);
        }
        if call.context == Context::Atomic || kinds().any(|kind| kind.atomic) {
            contexts.turn(Context::Process, Context::Atomic);
            contexts.turn(Context::Unknown, Context::Atomic);
        }

        let mut held: Vec<Held> = Vec::new();
        all.retain(|it| !tree.text(it.lock.class).is_empty());
        all.retain(|it| !tree.is_in_any(&it.lock, &tree.model.conventions.per_user_types));
        for mut next in all {
            next.lock = Lock { address: next.lock.address.in_callee(args), line: 0, ..next.lock };
            let is_known = |it: &Held| {
                it.lock.class == next.lock.class && (next.conditional || it.lock.address == next.lock.address)
            };
            if !held.iter().any(is_known) && held.len() < MAX_HELD && !matches!(next.lock.address.root, Root::Local(_))
            {
                held.push(next);
            }
        }
        Calls { held, contexts, phase: outer.phase, example: Some(self.example(caller, call, contexts)) }
    }

    fn example(&self, caller: FunctionId, call: &Call, mut contexts: Contexts) -> Example {
        let written = if let Node::Slot(slot) = call.target { self.tree.entry_of(slot) } else { None };
        // A context that a task's call would outweigh is no news, nor is any beside a written one.
        contexts.join(&Contexts::only(Context::Process));
        let strictest = contexts.likely().pop().filter(|_| written.is_none_or(|it| it.context == Context::Unknown));
        let place = Reverse(Place { function: caller, line: call.site.line });
        let (depth, exports) = self.tree.depth_and_exports(caller);
        Example { context: strictest.unwrap_or_default(), standing: (Reverse(depth), exports), place }
    }
}
