//! Regions: which objects a pointer *may* point to, per calling context (Abal, section 2; Pratikakis, LOCKSMITH,
//! sections 6.11 and 6.12).
//!
//! ```text
//! schemes ──instantiate──▶ a graph of pointers and cells ──solve──▶ sets of regions ──Reader──▶ a term's targets
//! ```
//!
//! Pointers flow one way. One that gets too many targets has them coarsened (`widen.rs`), so no target is ever dropped.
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
    /// Any object that was coarsened to its type, because one pointer had too many targets even when they were unified.
    Any,
    /// Any of the allocations, or of the locals, that were unified because one pointer had too many of them.
    Unified(ShapeId),
}

impl Object {
    /// Contexts multiply these. There are only as many others as the program's text names.
    pub fn can_be_unified(self) -> bool {
        matches!(self, Object::Slot(..) | Object::Heap(..) | Object::Unified(_))
    }

    pub fn is_memory(self) -> bool {
        !matches!(self, Object::Function(_) | Object::Thread(_))
    }

    /// Without the shapes at hand, a unified object may be any that can be unified.
    pub fn may_be(self, other: Object) -> bool {
        match (self, other) {
            (Object::Any, _) | (_, Object::Any) => true,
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
        if self.object == Object::Any {
            return self;
        }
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
    /// An object that was among the first to be coarsened to their types.
    pub coarsened: Option<Object>,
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
            coarsened: None,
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
            members => self.shapes.by_type(members[0]).unwrap_or(Object::Unified(shape)),
        })
    }

    /// The object that stands for this one and all that it was unified with.
    pub fn representative(&self, object: Object) -> Object {
        let shape = if object.can_be_unified() { self.shapes.find(object) } else { None };
        match shape.filter(|shape| self.shapes.members(*shape).len() > 1) {
            Some(shape) => self.shapes.by_type(object).unwrap_or(Object::Unified(shape)),
            None => object,
        }
    }

    /// Whether a pointer that is known only by its type may lead to the object.
    pub fn is_coarsened(&self, object: Object) -> bool {
        self.coarsened.is_some() && self.shapes.by_type(object).is_some()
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

    /// Unified objects are of one kind and one type, so any of them tells these.
    pub fn example(&self, object: Object) -> Object {
        let Object::Unified(shape) = object else { return object };
        self.shapes.by_type(object).unwrap_or(self.shapes.members(shape)[0])
    }
}
