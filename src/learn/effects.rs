//! What each function does, through any depth of calls.
//!
//! Effects move from callees to callers, the surest and the nearest first, so each keeps its best path.

use super::extract::facts::{Action, Lock, Pointer, Site, State, Test};
use super::extract::value::{Name, Root, Value};
use super::tree::{FunctionId, Place, Tree};
use crate::model::Context;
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

/// Only the locks that `follows` accepts are kept; taking any other may still sleep.
pub fn solve(tree: &Tree, follows: &dyn Fn(&Lock) -> bool) -> Effects {
    let mut solver = Solver { tree, follows, pending: Default::default() };
    let mut callers: Vec<Vec<(FunctionId, &Site)>> = vec![Vec::new(); tree.functions.len()];
    for (id, function) in tree.functions.iter().enumerate() {
        for need in &function.needs {
            let path = Rc::new(Link { place: Place { function: id, line: need.line }, inner: None });
            let deed = Deed::Needs(Lock { line: 0, ..need.clone() });
            solver.pending[0].push_back((id, Effect { deed, guard: Vec::new(), conditional: false, path }));
        }
        for site in &function.sites {
            solver.own_deeds(site).into_iter().for_each(|deed| solver.add(id, site, deed, None));
            if let Action::Call { callee: Pointer::Function(key), .. } = site.action
                && let Some(callee) = tree.find(key).filter(|callee| tree.goes_by_body(*callee))
            {
                callers[callee].push((id, site));
                if tree.model_of(key).is_some_and(|model| model.sleeps) {
                    solver.add(id, site, Deed::Sleeps, None);
                }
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
        known.push(effect);
    }
    effects
}

impl Solver<'_> {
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
                deeds
            }
        }
    }

    fn inherit(&mut self, caller: FunctionId, site: &Site, effect: &Effect) {
        let Action::Call { args, .. } = &site.action else { return };
        let deed = match &effect.deed {
            Deed::Sleeps => Deed::Sleeps,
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
        let (mut guard, mut conditions) = (Vec::new(), 0);
        // Where a function pointer may go matters however seldom it does.
        if !matches!(deed, Deed::Uses { .. }) {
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

/// Whether every call of a function that does not fail may sleep.
pub fn always_sleeps(effects: &[Effect]) -> bool {
    effects.iter().any(|effect| effect.deed == Deed::Sleeps && !effect.conditional && effect.guard.is_empty())
}
