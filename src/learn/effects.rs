//! What each function does, through any depth of calls.
//!
//! Effects move from callees to callers, the surest and the nearest first, so each keeps its best path.

use super::chains::Subscription;
use super::extract::facts::{Action, Lock, Pointer, Site, State, Test};
use super::extract::value::{Name, Root, Value};
use super::tree::{FunctionId, Place, Tree};
use crate::model::Context;
use rustc_hash::FxHashMap;
use std::collections::VecDeque;
use std::rc::Rc;

/// Of each sort, for one function.
const MAX_EFFECTS: usize = 24;
const MAX_TESTS: usize = 3;

#[derive(Clone, Debug, PartialEq)]
pub enum Deed {
    Sleeps,
    Takes {
        lock: Lock,
        masking: Option<Context>,
    },
    Needs(Lock),
    Waits {
        entry: Name,
        object: Option<Value>,
    },
    /// What becomes of a function that it is given.
    Uses {
        param: u32,
        fate: Fate,
    },
    Subscribes(Subscription),
    /// It adds an object to the kernel, whose callbacks are live from then on.
    Activates,
    Deactivates,
}

impl Deed {
    pub fn fate_of(&self, wanted: u32) -> Option<&Fate> {
        match self {
            Deed::Uses { param, fate } if *param == wanted => Some(fate),
            _ => None,
        }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub enum Fate {
    Called {
        args: Vec<Value>,
        held: Vec<Lock>,
    },
    Stored(Name),
    Registered(Name),
    /// It goes to code that the tree lacks.
    Lost,
}

#[derive(Clone)]
pub struct Effect {
    pub deed: Deed,
    pub guard: Vec<Test>,
    /// One call on the way is made only sometimes. With two such, an effect is dropped.
    pub conditional: bool,
    pub path: Rc<Link>,
}

impl Effect {
    /// Every call that does not fail has it.
    pub fn is_sure(&self) -> bool {
        !self.conditional && self.guard.is_empty()
    }
}

pub struct Link {
    pub place: Place,
    pub inner: Option<Rc<Link>>,
}

/// By function.
pub type Effects = Vec<Vec<Effect>>;

struct Solver<'s> {
    tree: &'s Tree<'s>,
    follows: &'s dyn Fn(&Lock) -> bool,
    /// The sure effects, and the conditional ones.
    pending: [VecDeque<(FunctionId, Effect)>; 2],
}

/// A call through a slot sleeps if all functions in the slot do, and may if most do.
#[derive(Default)]
struct Slot<'s> {
    calls: Vec<(FunctionId, &'s Site)>,
    functions: usize,
    sleepers: usize,
}

/// The slots, and for each function those that it is put in.
fn slots<'s>(tree: &Tree) -> (FxHashMap<Name, Slot<'s>>, FxHashMap<FunctionId, Vec<Name>>) {
    let mut stores: Vec<(Name, Option<FunctionId>)> =
        tree.tables.iter().map(|entry| (entry.slot, tree.find(entry.function))).collect();
    for site in tree.functions.iter().flat_map(|function| &function.sites) {
        if let Action::Store { slot, function } = site.action {
            stores.push((slot, tree.body_of(function)));
        }
    }
    stores.sort();
    // What comes from elsewhere counts for each place that stores it.
    stores.dedup_by(|a, b| a == b && a.1.is_some());
    let (mut slots, mut homes) = (FxHashMap::<Name, Slot>::default(), FxHashMap::<FunctionId, Vec<Name>>::default());
    for (slot, function) in stores {
        slots.entry(slot).or_default().functions += 1;
        function.inspect(|id| homes.entry(*id).or_default().push(slot));
    }
    (slots, homes)
}

/// Only the locks that `follows` accepts are kept; taking any other may still sleep.
pub fn solve(tree: &Tree, follows: &dyn Fn(&Lock) -> bool) -> Effects {
    let mut solver = Solver { tree, follows, pending: Default::default() };
    let mut callers: Vec<Vec<(FunctionId, &Site)>> = vec![Vec::new(); tree.functions.len()];
    let (mut slots, homes) = slots(tree);
    for (id, function) in tree.functions.iter().enumerate() {
        for need in &function.needs {
            let path = Rc::new(Link { place: Place { function: id, line: need.line }, inner: None });
            let deed = Deed::Needs(Lock { line: 0, ..need.clone() });
            solver.pending[0].push_back((id, Effect { deed, guard: Vec::new(), conditional: false, path }));
        }
        for site in &function.sites {
            solver.own_deeds(site).into_iter().for_each(|deed| solver.add(id, site, deed, None));
            let Action::Call { callee, .. } = site.action else { continue };
            if let Some(body) = tree.body_of(callee) {
                callers[body].push((id, site));
                if tree.model_of_callee(callee).is_some_and(|model| model.sleeps) {
                    solver.add(id, site, Deed::Sleeps, None);
                }
            } else if let Pointer::Slot(slot) = callee {
                slots.entry(slot).or_default().calls.push((id, site));
            }
        }
    }
    let mut effects: Effects = vec![Vec::new(); tree.functions.len()];
    while let Some((id, effect)) = solver.pending.iter_mut().find_map(VecDeque::pop_front) {
        let known = &mut effects[id];
        let covers = |it: &Effect| it.deed == effect.deed && it.guard.iter().all(|test| effect.guard.contains(test));
        let alike = known.iter().filter(|it| std::mem::discriminant(&it.deed) == std::mem::discriminant(&effect.deed));
        if alike.count() >= MAX_EFFECTS || known.iter().any(covers) {
            continue;
        }
        callers[id].iter().for_each(|(caller, site)| solver.inherit(*caller, site, &effect));
        if effect.deed == Deed::Sleeps && effect.is_sure() {
            for name in homes.get(&id).into_iter().flatten() {
                slots.entry(*name).and_modify(|slot| solver.add_sleeper(slot, &effect));
            }
        }
        known.push(effect);
    }
    effects
}

impl Solver<'_> {
    fn add_sleeper(&mut self, slot: &mut Slot, sleep: &Effect) {
        slot.sleepers += 1;
        let are_all = slot.sleepers == slot.functions;
        if are_all || slot.sleepers == slot.functions / 2 + 1 {
            // A part of a kernel does not have all functions that are put in its slots.
            let sleep = Effect { conditional: !(are_all && self.tree.is_whole), ..sleep.clone() };
            slot.calls.iter().for_each(|(caller, site)| self.inherit(*caller, site, &sleep));
        }
    }

    fn own_deeds(&self, site: &Site) -> Vec<Deed> {
        let uses = |pointer: &Pointer, fate| match *pointer {
            Pointer::Param(param) => vec![Deed::Uses { param, fate }],
            _ => Vec::new(),
        };
        match &site.action {
            Action::Sleep => vec![Deed::Sleeps],
            Action::Take(lock) => {
                let takes = Deed::Takes { lock: Lock { line: 0, ..lock.clone() }, masking: None };
                if self.tree.kind(lock).sleeps { vec![Deed::Sleeps, takes] } else { vec![takes] }
            }
            Action::Wait { entry, object } => vec![Deed::Waits { entry: *entry, object: object.clone() }],
            Action::Register { function, entry, .. } => uses(function, Fate::Registered(*entry)),
            Action::Store { slot, function } => uses(function, Fate::Stored(*slot)),
            Action::Call { callee, args, pointers } => {
                let is_known = matches!(*callee, Pointer::Function(key) if self.tree.find(key).is_some() || self.tree.model_of(key).is_some());
                let mut deeds = uses(callee, Fate::Called { args: args.clone(), held: Vec::new() });
                if !is_known {
                    deeds.extend(pointers.iter().flat_map(|(_, pointer)| uses(pointer, Fate::Lost)));
                }
                deeds.extend(self.tree.subscription(*callee, args).map(Deed::Subscribes));
                if let Pointer::Function(key) = callee {
                    deeds.extend(self.tree.registration(*key));
                    deeds.extend(self.tree.sleeps_beyond(*key).then_some(Deed::Sleeps));
                }
                deeds
            }
        }
    }

    fn inherit(&mut self, caller: FunctionId, site: &Site, effect: &Effect) {
        let Action::Call { args, .. } = &site.action else { return };
        let deed = match &effect.deed {
            Deed::Sleeps | Deed::Activates | Deed::Deactivates => effect.deed.clone(),
            Deed::Subscribes(subscription) => Deed::Subscribes(subscription.in_caller(args)),
            Deed::Takes { lock, masking } => Deed::Takes { lock: self.tree.in_caller(lock, args), masking: *masking },
            Deed::Needs(lock) => Deed::Needs(self.tree.in_caller(lock, args)),
            Deed::Waits { entry, object } => {
                Deed::Waits { entry: *entry, object: object.as_ref().map(|object| object.in_caller(args)) }
            }
            Deed::Uses { param, fate } => {
                let Some(param) = args.get(*param as usize).and_then(Value::as_param) else { return };
                let fate = match fate {
                    Fate::Called { args: inner, held } => Fate::Called {
                        args: inner.iter().map(|arg| arg.in_caller(args)).collect(),
                        held: held.iter().map(|lock| self.tree.in_caller(lock, args)).collect(),
                    },
                    other => other.clone(),
                };
                Deed::Uses { param, fate }
            }
        };
        self.add(caller, site, deed, Some((effect, args)));
    }

    /// `inner` is the callee's effect, with the arguments of the call.
    fn add(&mut self, id: FunctionId, site: &Site, deed: Deed, inner: Option<(&Effect, &[Value])>) {
        let state = &self.tree.functions[id].states[site.state as usize];
        let Some(deed) = self.in_state(deed, state) else { return };
        if inner.is_some() && matches!(&deed, Deed::Needs(lock) if self.may_take(id, lock.class)) {
            return;
        }
        let (mut guard, mut conditions) = (Vec::new(), 0);
        // Where a function pointer may go matters however seldom it does.
        if !matches!(deed, Deed::Uses { .. } | Deed::Subscribes(_)) {
            // Code that drops its caller's lock, or asks for its context, knows what it may do.
            if site.fits_context || !state.released.is_empty() {
                return;
            }
            guard.clone_from(&state.guard);
            conditions = usize::from(!site.usual);
            if let Some((effect, args)) = inner {
                let Some(undecided) = bind_guard(&effect.guard, args, &mut guard) else { return };
                conditions += usize::from(effect.conditional) + undecided;
            }
            guard.sort();
            guard.dedup();
        }
        let most = if matches!(deed, Deed::Needs(_)) { 0 } else { 1 };
        if conditions <= most && guard.len() <= MAX_TESTS {
            let place = Place { function: id, line: site.line };
            let path = Rc::new(Link { place, inner: inner.map(|(effect, _)| effect.path.clone()) });
            self.pending[conditions].push_back((id, Effect { deed, guard, conditional: conditions > 0, path }));
        }
    }

    /// Whether a function or one that it calls takes a lock. Its states lack those of a wrapper that is not understood.
    fn may_take(&self, id: FunctionId, class: Name) -> bool {
        let actions = |id: FunctionId| self.tree.functions[id].sites.iter().map(|site| &site.action);
        let takes = |id| actions(id).any(|action| matches!(action, Action::Take(lock) if lock.class == class));
        let calls_taker = |action: &Action| match action {
            Action::Call { callee, .. } => self.tree.body_of(*callee).is_some_and(takes),
            _ => false,
        };
        takes(id) || actions(id).any(calls_taker)
    }

    /// What is left of a deed for the function's callers.
    fn in_state(&self, mut deed: Deed, state: &State) -> Option<Deed> {
        let forget_local = |value: &mut Value| {
            if matches!(value.root, Root::Local(_)) {
                *value = Value::UNKNOWN;
            }
        };
        match &mut deed {
            Deed::Takes { lock, masking } => {
                forget_local(&mut lock.address);
                *masking = state.held.iter().filter_map(|held| self.tree.kind(held).masks).chain(*masking).max();
                if !(self.follows)(lock) {
                    return None;
                }
            }
            Deed::Needs(lock) => {
                // A lock that it holds itself may be the needed one under another name.
                let is_named = matches!(lock.address.root, Root::Param(_) | Root::Global(_));
                if !is_named || !state.held.is_empty() {
                    return None;
                }
            }
            Deed::Waits { object: Some(object), .. } if !matches!(object.root, Root::Param(_)) => return None,
            Deed::Subscribes(subscription) => _ = subscription.object.as_param()?,
            Deed::Uses { fate: Fate::Called { args, held }, .. } => {
                for lock in &state.held {
                    if held.iter().all(|known| known.class != lock.class) {
                        held.push(Lock { line: 0, ..lock.clone() });
                    }
                }
                args.iter_mut().chain(held.iter_mut().map(|lock| &mut lock.address)).for_each(forget_local);
            }
            _ => {}
        }
        Some(deed)
    }
}

/// Adds to `bound` the tests that pass on to the caller's arguments, and counts those that stay undecided.
/// `None` if one fails.
fn bind_guard(guard: &[Test], args: &[Value], bound: &mut Vec<Test>) -> Option<usize> {
    let mut undecided = 0;
    for test in guard {
        let arg = args.get(test.param as usize).filter(|arg| arg.steps.is_empty());
        let (param, keep, set) = match arg.map_or(Root::Unknown, |arg| arg.root) {
            Root::Int(value) => (0, 0, value),
            Root::Param(param) => (param, -1, 0),
            Root::Bits { param, keep, set } => (param, keep, set),
            // Computed flags are taken to fit the context.
            _ if test.mask != -1 => return None,
            _ => {
                undecided += 1;
                continue;
            }
        };
        if keep & test.mask & !set == 0 {
            test.passes(set).then_some(())?;
        } else if set & test.mask == 0 {
            bound.push(Test { param, mask: test.mask & keep, intervals: test.intervals.clone() });
        } else {
            undecided += 1;
        }
    }
    Some(undecided)
}

pub fn always(effects: &[Effect], deed: &Deed) -> bool {
    effects.iter().any(|effect| effect.deed == *deed && effect.is_sure())
}

pub fn always_sleeps(effects: &[Effect]) -> bool {
    always(effects, &Deed::Sleeps)
}

/// Whatever its arguments are.
pub fn may_sleep(effects: &[Effect]) -> bool {
    effects.iter().any(|effect| effect.deed == Deed::Sleeps && effect.guard.is_empty())
}
