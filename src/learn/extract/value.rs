//! Access paths that mean the same in every module, since they go by names.

use serde::{Deserialize, Serialize};
use std::hash::{Hash, Hasher};

/// Longer paths become unknown, which keeps recursion finite.
const MAX_STEPS: usize = 10;

/// The hash of a text, which the facts' table of names has.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Name(#[serde(with = "postcard::fixint::le")] u64);

impl Name {
    pub fn of(text: &str) -> Name {
        let mut hasher = std::hash::DefaultHasher::new();
        text.hash(&mut hasher);
        Name(hasher.finish())
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum Root {
    Unknown,
    Int(i64),
    Param(u32),
    /// `param & keep | set`
    Bits {
        param: u32,
        keep: i64,
        set: i64,
    },
    /// A value that only its function knows, by its spelling.
    Local(u32),
    Global(Name),
    Function(Name),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum Step {
    /// `record.field`
    Field(Name),
    Container(Name),
    /// By the spelling of its index.
    Element(u32),
    Load,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Value {
    pub root: Root,
    pub steps: Vec<Step>,
}

impl From<Root> for Value {
    fn from(root: Root) -> Value {
        Value { root, steps: Vec::new() }
    }
}

impl Value {
    pub const UNKNOWN: Value = Value { root: Root::Unknown, steps: Vec::new() };

    pub fn is_unknown(&self) -> bool {
        self.root == Root::Unknown
    }

    /// The parameter that it is.
    pub fn as_param(&self) -> Option<u32> {
        if let (Root::Param(index), []) = (self.root, &self.steps[..]) { Some(index) } else { None }
    }

    pub fn then(mut self, steps: &[Step]) -> Value {
        for &step in steps {
            match (self.steps.last(), step) {
                (Some(&Step::Field(a)), Step::Container(b)) | (Some(&Step::Container(a)), Step::Field(b)) if a == b => {
                    self.steps.pop();
                }
                _ => self.steps.push(step),
            }
        }
        let is_object = matches!(self.root, Root::Param(_) | Root::Local(_) | Root::Global(_));
        if self.steps.is_empty() || (is_object && self.steps.len() <= MAX_STEPS) { self } else { Value::UNKNOWN }
    }

    /// A callee's value as its caller names it.
    pub fn in_caller(&self, args: &[Value]) -> Value {
        match self.root {
            Root::Param(index) => args.get(index as usize).map_or(Value::UNKNOWN, |arg| arg.clone().then(&self.steps)),
            Root::Local(_) | Root::Bits { .. } => Value::UNKNOWN,
            _ => self.clone(),
        }
    }

    /// A caller's address as the callee names it, from the argument that is nearest.
    pub fn in_callee(&self, args: &[Value]) -> Value {
        if matches!(self.root, Root::Global(_)) && !self.steps.contains(&Step::Load) || self.is_unknown() {
            return self.clone();
        }
        let named_from = |(index, arg): (usize, &Value)| {
            let common = arg.steps.iter().zip(&self.steps).take_while(|(a, b)| a == b).count();
            let back = arg.steps[common..].iter().rev().map(|step| match *step {
                Step::Field(field) => Some(Step::Container(field)),
                Step::Container(field) => Some(Step::Field(field)),
                Step::Element(_) | Step::Load => None,
            });
            let back = back.collect::<Option<Vec<Step>>>()?;
            Some(Value::from(Root::Param(index as u32)).then(&back).then(&self.steps[common..]))
        };
        let related = args.iter().enumerate().filter(|(_, arg)| arg.root == self.root);
        let names = related.filter_map(named_from).filter(|name| !name.is_unknown());
        names.min_by_key(|name| name.steps.len()).unwrap_or(Value::UNKNOWN)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_callee_s_name_for_an_address_means_that_address_in_the_caller() {
        let [lock, inner, next] = ["a.lock", "a.inner", "a.next"].map(|name| Step::Field(Name::of(name)));
        let object = Value::from(Root::Local(7));
        let address = object.clone().then(&[lock]);
        for arg in [object.clone(), object.clone().then(&[inner]), address.clone()] {
            let args = [Value::from(Root::Int(0)), arg];
            assert_eq!(address.in_callee(&args).root, Root::Param(1));
            assert_eq!(address.in_callee(&args).in_caller(&args), address);
        }
        assert!(address.in_callee(&[object.then(&[next, Step::Load])]).is_unknown());
    }
}
