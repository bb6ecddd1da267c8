//! Regions: which objects a pointer *may* point to, per calling context (Abal, section 2; Pratikakis, LOCKSMITH,
//! sections 6.11 and 6.12).
//!
//! ```text
//! schemes ──instantiate──▶ a graph of pointers and cells ──solve──▶ sets of regions ──Reader──▶ a term's targets
//! ```
//!
//! Pointers flow one way. One that gets too many targets has those of each type unified, so no target is ever dropped.
//! A region is a byte offset, so unions and common prefixes overlap by themselves.

mod graph;
mod instantiate;
mod layout;
mod reader;
mod solve;
mod steps;
mod targets;
mod widen;

pub use layout::{field_offset, member_path, records_within};
pub use reader::Reader;
pub use targets::Targets;

use crate::analysis::alias::shapes::unify::{ShapeId, Shapes};
use crate::analysis::alias::shapes::{self, Scheme};
use crate::analysis::context::callgraph::CallGraph;
use crate::analysis::context::{ContextId, Contexts, ThreadId};
use crate::analysis::domain::term::Point;
use crate::analysis::env::Env;
use crate::analysis::summary::Summary;
use crate::ir::{FieldRef, FuncId, GlobalId, LocalId, RecordId};
use graph::{Graph, NodeId};
use instantiate::{Instance, Terms};
use layout::Casts;
use rustc_hash::FxHashSet;
use std::sync::Arc;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Object {
    Global(GlobalId),
    ThreadLocal(GlobalId, ThreadId),
    Slot(ContextId, LocalId),
    Heap(ContextId, Point),
    /// Any object of this type that comes from outside.
    Typed(RecordId),
    /// The memory without a type that this field of an object from outside points to.
    Behind(FieldRef),
    /// Anything else that comes from outside.
    Outside,
    /// A library's own state, by the hash of its name.
    Hidden(u64),
    Function(FuncId),
    /// What a thread's handle points to.
    Thread(ThreadId),
    /// Any of the allocations, or of the locals, that were unified because one pointer had too many of them.
    Unified(ShapeId),
}

impl Object {
    /// Contexts multiply these. There are only as many others as the program's text names.
    pub fn can_be_unified(self) -> bool {
        matches!(self, Object::Slot(..) | Object::Heap(..) | Object::Unified(_))
    }

    /// Without the shapes at hand, a unified object may be any that can be unified.
    pub fn may_be(self, other: Object) -> bool {
        match (self, other) {
            (Object::Unified(_), object) | (object, Object::Unified(_)) => object.can_be_unified(),
            _ => self == other,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Region {
    pub object: Object,
    /// In bytes, as if every array index were zero.
    pub offset: i64,
    /// The true offset, where it is known.
    pub exact: Option<i64>,
}

impl Region {
    pub fn start(object: Object) -> Region {
        Region { object, offset: 0, exact: Some(0) }
    }

    pub fn moved(self, bytes: i64) -> Region {
        Region { offset: self.offset + bytes, exact: self.exact.map(|exact| exact.saturating_add(bytes)), ..self }
    }

    pub fn may_be(self, other: Region) -> bool {
        let apart = matches!((self.exact, other.exact), (Some(a), Some(b)) if a != b);
        self.object.may_be(other.object) && self.offset == other.offset && !apart
    }
}

pub struct Regions {
    /// By function.
    pub schemes: Arc<[Scheme]>,
    /// By function: the places of its terms in its instances.
    terms: Vec<Terms>,
    /// By context.
    instances: Vec<Instance>,
    shapes: Shapes<NodeId>,
    graph: Graph,
    casts: Casts,
}

impl Regions {
    pub fn new(env: &Env, graph: &CallGraph, summaries: &[Summary]) -> Regions {
        let schemes = shapes::infer_all(env, graph, summaries);
        Regions {
            terms: Terms::of_all(&schemes, summaries),
            schemes: schemes.into(),
            instances: Vec::new(),
            shapes: Shapes::default(),
            graph: Graph::default(),
            casts: Casts::new(env.program),
        }
    }

    pub fn reader<'r>(&'r self, env: &'r Env<'r>, _: &'r [Summary], contexts: &'r Contexts) -> Reader<'r> {
        Reader { regions: self, env, contexts }
    }

    /// The pointers in an object from an offset on.
    pub fn cells_from(&self, object: Object, offset: i64) -> impl Iterator<Item = (i64, &Targets)> {
        let cells = self.shapes.find(object).into_iter().flat_map(move |it| self.shapes.cells(it).range(offset..));
        cells.map(|(offset, cell)| (*offset, self.graph.targets(*cell))).filter(|(_, stored)| !stored.is_empty())
    }

    /// Each object that may hold pointers. Unified ones come as one.
    pub fn holders(&self) -> impl Iterator<Item = Object> {
        self.shapes.all().map(|shape| match self.shapes.members(shape) {
            [only] => *only,
            _ => Object::Unified(shape),
        })
    }

    /// The object that stands for this one and all that it was unified with.
    pub fn representative(&self, object: Object) -> Object {
        let shape = if object.can_be_unified() { self.shapes.find(object) } else { None };
        shape.filter(|shape| self.shapes.members(*shape).len() > 1).map_or(object, Object::Unified)
    }

    /// The representatives of some objects, and of all that they lead to.
    pub fn reachable(&self, mut pending: Vec<Object>) -> FxHashSet<Object> {
        let (mut objects, mut sets) = (FxHashSet::default(), FxHashSet::default());
        while let Some(object) = pending.pop() {
            if !objects.insert(self.representative(object)) {
                continue;
            }
            for cell in self.shapes.find(object).into_iter().flat_map(|shape| self.shapes.cells(shape).values()) {
                if sets.insert(self.graph[*cell].value) {
                    pending.extend(self.graph.targets(*cell).iter().map(|region| region.object));
                }
            }
        }
        objects
    }

    /// The objects that one stands for.
    pub fn members<'r>(&'r self, object: &'r Object) -> &'r [Object] {
        if let Object::Unified(shape) = object { self.shapes.members(*shape) } else { std::slice::from_ref(object) }
    }

    /// Unified objects are of one kind and one type, so any of them tells these.
    pub fn example(&self, object: Object) -> Object {
        self.members(&object)[0]
    }
}
