//! Chains of subscribers. All share one slot, so each chain is told apart by the variable or field that heads it.

use super::extract::facts::Pointer;
use super::extract::value::{Name, Value};
use super::tree::{Tree, class_of};
use crate::model::{self, Context, Path};

#[derive(Clone, Debug, PartialEq)]
pub struct Subscription {
    pub chain: Name,
    /// What is put on the chain, and its field that holds the callback.
    pub object: Value,
    pub field: String,
}

impl Subscription {
    pub fn in_caller(&self, args: &[Value]) -> Subscription {
        Subscription { object: self.object.in_caller(args), ..self.clone() }
    }
}

/// The argument at which a path starts.
fn argument<'v>(path: &Path, args: &'v [Value]) -> Option<&'v Value> {
    if let model::Root::Argument(index) = path.root { args.get(index) } else { None }
}

impl Tree<'_> {
    pub fn subscription(&self, callee: Pointer, args: &[Value]) -> Option<Subscription> {
        let written = self.model_of_callee(callee)?.subscribes.as_ref()?;
        Some(Subscription {
            chain: class_of(argument(&written.chain, args)?)?,
            object: argument(&written.function, args)?.clone(),
            field: written.function.steps.last()?.name().to_owned(),
        })
    }

    /// The chain whose subscribers a call runs, and in which context if that is not the caller's.
    pub fn notified_chain(&self, callee: Pointer, args: &[Value]) -> Option<(Name, Context)> {
        let written = self.model_of_callee(callee)?.notifies.as_ref()?;
        Some((class_of(argument(&written.chain, args)?)?, written.context))
    }
}
