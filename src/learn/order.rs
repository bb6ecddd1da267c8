//! How the whole tree uses each class of lock: which others are taken under it, and how it meets interrupts.

use super::callers::Callers;
use super::effects::{Deed, Effects};
use super::extract::facts::{Action, Lock, Reach};
use super::extract::value::{Name, Root};
use super::graph::Node;
use super::tree::{Place, Tree};
use super::wrappers::Wrappers;
use crate::model::Context;
use rustc_hash::{FxHashMap, FxHashSet};
use std::collections::BTreeMap;

type Classes = FxHashSet<Name>;

#[derive(Default)]
pub struct Usage {
    /// By the class of the later lock: where each step is made.
    pub precedes: BTreeMap<Name, Vec<Place>>,
    /// The strictest interrupt that surely takes it.
    pub taken_in: Option<(Context, Place)>,
    /// The weakest interrupt that surely can arrive while a task holds it.
    pub open_to: Option<(Context, Place)>,
}

/// The classes that a module can hold: it is called with them, or has a way to take them.
pub fn visible_classes(tree: &Tree, callers: &Callers, wrappers: &Wrappers, variables: &Classes) -> Classes {
    let of_slots = callers.of.iter().filter(|(node, _)| matches!(node, Node::Slot(_) | Node::Chain(_)));
    let mut classes: Classes = of_slots.flat_map(|(_, calls)| calls.surely_held()).map(|it| it.class).collect();
    classes.extend(wrappers.values().flat_map(|wrapper| wrapper.acquires).map(|lock| lock.class));
    for function in tree.functions.iter().filter(|function| function.reach == Reach::Header) {
        classes.extend(function.exits.iter().flat_map(|exit| &exit.change.held).map(|lock| lock.class));
    }
    for lock in tree.model.lock_uses() {
        classes.extend(lock.class_name().map(|class| Name::of(&class)));
    }
    // A variable that is not static may be declared for all.
    classes.extend(variables.iter().filter(|class| !tree.text(**class).contains('.')));
    classes.remove(&Name::of(""));
    classes
}

/// The classes that have one lock.
pub fn variables(tree: &Tree) -> Classes {
    let mut classes = FxHashSet::default();
    let mut note = |lock: &Lock| {
        if matches!(lock.address.root, Root::Global(_)) && lock.address.steps.is_empty() {
            classes.insert(lock.class);
        }
    };
    for site in tree.functions.iter().flat_map(|function| &function.sites) {
        match &site.action {
            Action::Take(lock) => note(lock),
            // A guard takes its lock in a header's function.
            Action::Call { callee, args, .. } => {
                let exits = tree.body_of(*callee).into_iter().flat_map(|id| &tree.functions[id].exits);
                exits.flat_map(|exit| &exit.change.held).for_each(|lock| note(&tree.in_caller(lock, args)));
            }
            _ => {}
        }
    }
    classes
}

/// Only of the `visible` classes, which other modules can hold or take.
pub fn usage(
    tree: &Tree,
    effects: &Effects,
    callers: &Callers,
    visible: &Classes,
    variables: &Classes,
) -> BTreeMap<Name, Usage> {
    let mut all: BTreeMap<Name, Usage> = BTreeMap::new();
    // By the outer and the inner class: the files that take them so.
    let mut witnesses: FxHashMap<(Name, Name), FxHashSet<Name>> = FxHashMap::default();
    for (id, function) in tree.functions.iter().enumerate() {
        let Some(calls) = callers.of.get(&Node::Function(id)) else { continue };
        for site in &function.sites {
            let (state, place) = (&function.states[site.state as usize], Place { function: id, line: site.line });
            if site.fits_context || !state.released.is_empty() {
                continue;
            }
            let held = || state.held.iter().chain(calls.surely_held());
            for inner in taken_at(tree, effects, &site.action).iter().filter(|lock| is_ordered(tree, lock)) {
                // A caller's lock is shown where the inner one is taken, and not at each call on the way.
                let is_direct = matches!(site.action, Action::Take(_));
                let outer = held().take(if is_direct { usize::MAX } else { state.held.len() });
                for outer in outer.filter(|outer| is_ordered(tree, outer) && outer.class != inner.class) {
                    all.entry(outer.class).or_default().precedes.entry(inner.class).or_insert_with(|| vec![place]);
                    witnesses.entry((outer.class, inner.class)).or_default().insert(function.file);
                }
            }
            let Action::Take(lock) = &site.action else { continue };
            if !(tree.kind(lock).atomic && is_ordered(tree, lock)) || lock.shared {
                continue;
            }
            let usage = all.entry(lock.class).or_default();
            match (calls.contexts.single(), held().filter_map(|lock| tree.kind(lock).masks).max()) {
                (Some(context), _) if context > Context::Atomic && usage.taken_in.is_none_or(|it| it.0 < context) => {
                    usage.taken_in = Some((context, place));
                }
                (Some(Context::Process), None) => usage.open_to = Some((Context::Softirq, place)),
                (Some(Context::Process), Some(Context::Softirq)) => {
                    _ = usage.open_to.get_or_insert((Context::Hardirq, place))
                }
                _ => {}
            }
        }
    }
    let shown = all.iter().filter(|(class, _)| visible.contains(class)).map(|(class, usage)| {
        let mut precedes = usage.precedes.clone();
        // Two steps that meet in a field's class, such as that of every inode's lock, hardly meet in one object.
        for (middle, path) in usage.precedes.iter().filter(|(middle, _)| variables.contains(middle)) {
            for (last, step) in all.get(middle).into_iter().flat_map(|usage| &usage.precedes) {
                precedes.entry(*last).or_insert_with(|| [&path[..], step].concat());
            }
        }
        // Where both orders occur, the fault lies with the rarer, and only that is to be reported.
        let count = |outer: &Name, inner: &Name| witnesses.get(&(*outer, *inner)).map_or(0, FxHashSet::len);
        let is_rarer = |later: &Name| count(class, later).max(1) < count(later, class);
        precedes.retain(|later, _| visible.contains(later) && later != class && !is_rarer(later));
        (*class, Usage { precedes, ..*usage })
    });
    shown.collect()
}

fn is_ordered(tree: &Tree, lock: &Lock) -> bool {
    let (kind, class) = (tree.kind(lock), tree.text(lock.class));
    let is_mixed = class.starts_with('.') || tree.is_in_any(lock, &tree.model.conventions.mixed_types);
    kind.ordered && kind.excludes && kind.owned && !lock.nests && !class.is_empty() && !is_mixed
}

/// The locks that an action waits for, unless it fails before.
fn taken_at(tree: &Tree, effects: &Effects, action: &Action) -> Vec<Lock> {
    match action {
        Action::Take(lock) => vec![lock.clone()],
        Action::Call { callee, args, .. } => {
            let sure = tree.body_of(*callee).into_iter().flat_map(|id| &effects[id]).filter(|it| it.is_sure());
            let locks = sure.filter_map(|it| if let Deed::Takes { lock, .. } = &it.deed { Some(lock) } else { None });
            locks.map(|lock| tree.in_caller(lock, args)).collect()
        }
        _ => Vec::new(),
    }
}
