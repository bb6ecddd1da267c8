//! Shapes: what each function does to the pointers in memory, for any arguments (Abal, *Shape-Region and Effect
//! Inference for C(IL)*, sections 2 and 4).
//!
//! A function's [`Scheme`] is inferred once, callees first, and generalised over its parameters and over the region that
//! it allocates. Each direct call gets an instance of its own, so a setter, a getter or an allocator mixes no callers
//! up, however few contexts it has. What cannot be generalised is instantiated for each context.

mod allocation;
mod infer;
pub mod unify;

pub use infer::infer_all;

use crate::analysis::domain::term::{Point, Term};
use crate::ir::TypeId;
use rustc_hash::{FxHashMap, FxHashSet};

#[derive(Default)]
pub struct Scheme {
    /// Of parameters and globals alone, and of [`Returned`](crate::analysis::domain::term::Kind::Returned) if it allocates.
    pub general: Vec<Constraint>,
    /// The values that it may return, of parameters and globals alone.
    pub results: Vec<Term>,
    /// Its result is a region that is new with each call.
    pub is_allocator: bool,
    /// What it allocates, if it is an allocator that knows.
    pub allocated_type: Option<TypeId>,
    /// The other constraints, each with the event that causes it.
    pub local: Vec<(u32, Constraint)>,
    /// By variable: the values that flow into it. Variables are merged values, calls' results and its own result.
    pub sources: FxHashMap<Term, Vec<Term>>,
    /// The events that are calls with an instance of the callee's scheme here.
    pub instances: FxHashSet<u32>,
    /// Where it allocates, itself or through an allocator, and as what type.
    pub allocations: FxHashMap<Point, Option<TypeId>>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Constraint {
    pub transfer: Transfer,
    pub to: Term,
    pub from: Term,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Transfer {
    /// `*to = from`
    Store,
    /// `*to = *from`, for all the pointers inside.
    Copy,
}

impl Constraint {
    fn map(&self, mut map: impl FnMut(&Term) -> Term) -> Constraint {
        Constraint { transfer: self.transfer, to: map(&self.to), from: map(&self.from) }
    }
}
