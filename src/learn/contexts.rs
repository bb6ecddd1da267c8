//! The contexts in which code can be called.
//!
//! A function that can sleep, and yet is called in atomic context, must branch on that somewhere. The facts do not say
//! which of its calls are for tasks alone, and to pass every context to all of them would bring interrupts to most of the
//! kernel. So each context counts the *choices* on its best way: the calls that such functions make only sometimes.

use super::effects::{Effects, may_sleep};
use super::extract::facts::{Action, Pointer};
use super::extract::value::Name;
use super::tree::Tree;
use crate::model::Context;
use rustc_hash::FxHashSet;

const CONTEXTS: [Context; 5] =
    [Context::Unknown, Context::Process, Context::Atomic, Context::Softirq, Context::Hardirq];
/// A context that needs more is believed only where no other needs fewer.
const MAX_CHOICES: u8 = 1;

/// A *may* set. By the place in [`CONTEXTS`]: the choices that lead here in that context.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Contexts([Option<u8>; 5]);

impl Contexts {
    pub fn only(context: Context) -> Contexts {
        Contexts(CONTEXTS.map(|it| (it == context).then_some(0)))
    }

    /// From the weakest to the strictest.
    pub fn likely(&self) -> Vec<Context> {
        let most = self.0.into_iter().flatten().min().max(Some(MAX_CHOICES));
        CONTEXTS.into_iter().filter(|it| self.0[*it as usize].is_some_and(|choices| Some(choices) <= most)).collect()
    }

    /// The likely ones, and `Unknown` for any others.
    pub fn possible(&self) -> Vec<Context> {
        let mut contexts = self.likely();
        if contexts == [Context::Process] && *self != Contexts::only(Context::Process) {
            contexts.insert(0, Context::Unknown);
        }
        contexts
    }

    pub fn single(&self) -> Option<Context> {
        if let [only] = self.likely()[..] { Some(only) } else { None }
    }

    pub fn join(&mut self, other: &Contexts) {
        for (own, other) in self.0.iter_mut().zip(other.0) {
            *own = own.iter().copied().chain(other).min();
        }
    }

    /// What ran in `from` runs in `to` from here on. Unless that is unknown, it is sure.
    pub fn turn(&mut self, from: Context, to: Context) {
        if let Some(choices) = self.0[from as usize].take() {
            let choices = if to == Context::Unknown { choices } else { 0 };
            self.0[to as usize] = Some(self.0[to as usize].map_or(choices, |known| known.min(choices)));
        }
    }

    pub fn add_choice(&mut self) {
        for context in CONTEXTS.into_iter().filter(|context| *context != Context::Process) {
            if let Some(choices) = &mut self.0[context as usize] {
                *choices = (*choices + 1).min(MAX_CHOICES + 1);
            }
        }
    }
}

/// By function: whether some path, behind however many conditions, comes to sleep.
pub fn can_sleep(tree: &Tree, effects: &Effects, sleeping_slots: &FxHashSet<Name>) -> Vec<bool> {
    let mut callers = vec![Vec::new(); tree.functions.len()];
    let mut pending = Vec::new();
    for (id, function) in tree.functions.iter().enumerate() {
        let mut sleeps = may_sleep(&effects[id]);
        for site in &function.sites {
            match site.action {
                Action::Sleep => sleeps |= site.fits_context || function.states[site.state as usize].guard.is_empty(),
                Action::Call { callee: Pointer::Slot(slot), .. } => sleeps |= sleeping_slots.contains(&slot),
                Action::Call { callee, .. } => tree.body_of(callee).into_iter().for_each(|it| callers[it].push(id)),
                _ => {}
            }
        }
        pending.extend(sleeps.then_some(id));
    }
    let mut can_sleep = vec![false; tree.functions.len()];
    while let Some(id) = pending.pop() {
        if !std::mem::replace(&mut can_sleep[id], true) {
            pending.extend(&callers[id]);
        }
    }
    can_sleep
}

#[cfg(test)]
mod tests {
    use super::*;

    fn after(choices: u8, context: Context) -> Contexts {
        let mut contexts = Contexts::only(context);
        (0..choices).for_each(|_| contexts.add_choice());
        contexts
    }

    #[test]
    fn a_far_context_yields_only_to_a_nearer_one() {
        let mut contexts = after(5, Context::Hardirq);
        assert_eq!(contexts.single(), Some(Context::Hardirq));
        contexts.join(&after(5, Context::Process));
        assert_eq!(contexts.single(), Some(Context::Process));
        contexts.join(&after(MAX_CHOICES, Context::Softirq));
        assert_eq!(contexts.likely(), [Context::Process, Context::Softirq]);
    }
}
