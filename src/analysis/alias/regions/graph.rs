//! The graph along which regions flow (Pratikakis, LOCKSMITH, section 6.2.1).
//!
//! Most pointers of a program have the same few sets of targets. So equal sets are one, equal computations are one
//! node, and a load from or a store to a set of cells is worked out once for that set.

use super::steps::Step;
use super::{Object, Targets};
use fixedbitset::FixedBitSet;
use rustc_hash::{FxHashMap, FxHashSet};
use smallvec::SmallVec;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct NodeId(u32);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct SetId(u32);

pub(super) const EMPTY: SetId = SetId(0);
/// The node of all that is no pointer.
pub(super) const BOTTOM: NodeId = NodeId(0);

pub(super) type Sets = SmallVec<[SetId; 4]>;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Operation {
    Constant(SetId),
    /// Accumulates what flows in. Every cycle passes through one of these, or through `Contents`.
    Union,
    Either(NodeId, NodeId),
    Step(Step, NodeId),
    Load(NodeId),
    Store {
        address: NodeId,
        value: NodeId,
    },
    /// All that the cells of a set hold. It is only brought up to date for a load that still reads it.
    Contents(SetId),
    /// Flows into each cell of a set.
    Destination(SetId),
}

/// One side of a copy: the pointer, and the size of the member that it names.
pub(super) type Span = (NodeId, Option<i64>);
pub(super) type SolvedSpan = (SetId, Option<i64>);

/// What copies take from one source.
#[derive(Default)]
pub(super) struct Copied {
    /// How many of its cells held pointers when it was last looked at.
    pub cells: usize,
    /// Each distance with the pointers there, in the order in which they were found.
    pub pointers: Vec<(i64, NodeId)>,
}

pub(super) struct Node {
    pub operation: Operation,
    pub value: SetId,
    /// For `Contents`: a cell has changed since.
    pub is_stale: bool,
    /// What has flowed in since it was last evaluated.
    pub inbox: Sets,
    pub users: SmallVec<[NodeId; 4]>,
}

pub(super) struct Graph {
    nodes: Vec<Node>,
    by_operation: FxHashMap<Operation, NodeId>,
    by_object: FxHashMap<Object, NodeId>,
    sets: Vec<Targets>,
    set_ids: FxHashMap<Targets, SetId>,
    pending: FixedBitSet,
    pub unions: FxHashMap<Sets, SetId>,
    pub steps: FxHashMap<(Step, SetId), SetId>,
    /// Steps whose pointer had no target of the right type so far, and those that never got one.
    pub misfits: Vec<NodeId>,
    pub casts: FxHashSet<NodeId>,
    /// Cells of locals that are read, and that outside code fills if nothing else does.
    pub read_locals: Vec<NodeId>,
    /// `(to, from)`
    pub copies: Vec<(Span, Span)>,
    pub known_copies: FxHashSet<(Span, Span)>,
    pub copied: FxHashMap<SolvedSpan, Copied>,
    /// By the destination of a copy, and a distance in it: the node that flows into the cells there.
    pub copied_to: FxHashMap<(SolvedSpan, i64), NodeId>,
    /// By the solved sides of a copy: how many distances have been connected.
    pub copies_done: FxHashMap<(SolvedSpan, SolvedSpan), usize>,
    known_edges: FxHashSet<(NodeId, NodeId)>,
}

impl Default for Graph {
    fn default() -> Graph {
        let mut graph = Graph {
            nodes: Vec::new(),
            by_operation: FxHashMap::default(),
            by_object: FxHashMap::default(),
            sets: Vec::new(),
            set_ids: FxHashMap::default(),
            pending: FixedBitSet::new(),
            unions: FxHashMap::default(),
            steps: FxHashMap::default(),
            misfits: Vec::new(),
            casts: FxHashSet::default(),
            read_locals: Vec::new(),
            copies: Vec::new(),
            known_copies: FxHashSet::default(),
            copied: FxHashMap::default(),
            copied_to: FxHashMap::default(),
            copies_done: FxHashMap::default(),
            known_edges: FxHashSet::default(),
        };
        let empty = graph.intern(Targets::default());
        graph.node(Operation::Constant(empty));
        graph
    }
}

impl std::ops::Index<NodeId> for Graph {
    type Output = Node;

    fn index(&self, id: NodeId) -> &Node {
        &self.nodes[id.0 as usize]
    }
}

impl std::ops::IndexMut<NodeId> for Graph {
    fn index_mut(&mut self, id: NodeId) -> &mut Node {
        &mut self.nodes[id.0 as usize]
    }
}

impl Graph {
    pub fn intern(&mut self, targets: Targets) -> SetId {
        *self.set_ids.entry(targets).or_insert_with_key(|targets| {
            self.sets.push(targets.clone());
            SetId(self.sets.len() as u32 - 1)
        })
    }

    pub fn set(&self, id: SetId) -> &Targets {
        &self.sets[id.0 as usize]
    }

    pub fn targets(&self, id: NodeId) -> &Targets {
        self.set(self[id].value)
    }

    /// How many nodes and sets it has.
    pub fn size(&self) -> (usize, usize) {
        (self.nodes.len(), self.sets.len())
    }

    pub fn variable(&mut self) -> NodeId {
        self.push(Operation::Union)
    }

    fn push(&mut self, operation: Operation) -> NodeId {
        let value = if let Operation::Constant(set) = operation { set } else { EMPTY };
        self.nodes.push(Node { operation, value, is_stale: true, inbox: Sets::new(), users: SmallVec::new() });
        if self.pending.len() < self.nodes.len() {
            self.pending.grow(2 * self.nodes.len());
        }
        NodeId(self.nodes.len() as u32 - 1)
    }

    pub fn address(&mut self, object: Object) -> NodeId {
        if let Some(known) = self.by_object.get(&object) {
            return *known;
        }
        let set = self.intern(Targets::one(object));
        let node = self.push(Operation::Constant(set));
        self.by_object.insert(object, node);
        node
    }

    pub fn find(&self, operation: Operation) -> Option<NodeId> {
        self.by_operation.get(&operation).copied()
    }

    pub fn node(&mut self, operation: Operation) -> NodeId {
        let inputs: &[NodeId] = match operation {
            Operation::Step(_, BOTTOM) | Operation::Load(BOTTOM) => return BOTTOM,
            Operation::Store { address: BOTTOM, .. } | Operation::Store { value: BOTTOM, .. } => return BOTTOM,
            Operation::Either(BOTTOM, only) | Operation::Either(only, BOTTOM) => return only,
            Operation::Step(_, input) | Operation::Load(input) => &[input],
            Operation::Either(a, b) | Operation::Store { address: a, value: b } => &[a, b],
            _ => &[],
        };
        if let Some(known) = self.find(operation) {
            return known;
        }
        let node = self.push(operation);
        self.by_operation.insert(operation, node);
        inputs.iter().for_each(|input| self.flow(*input, node));
        node
    }

    /// Makes `to` depend on `from`.
    pub fn flow(&mut self, from: NodeId, to: NodeId) {
        if !matches!(self[from].operation, Operation::Constant(_)) {
            self[from].users.push(to);
        }
        if self[from].value != EMPTY {
            self.send(self[from].value, to);
        }
    }

    /// As [`Graph::flow`], for edges that are found again and again.
    pub fn flow_once(&mut self, from: NodeId, to: NodeId) {
        if self.known_edges.insert((from, to)) {
            self.flow(from, to);
        }
    }

    pub fn send(&mut self, value: SetId, to: NodeId) {
        let node = &mut self[to];
        if matches!(node.operation, Operation::Union | Operation::Either(..) | Operation::Destination(_)) {
            if node.value == value || node.inbox.last() == Some(&value) {
                return;
            }
            node.inbox.push(value);
        }
        self.revisit(to);
    }

    pub fn revisit(&mut self, id: NodeId) {
        self.pending.insert(id.0 as usize);
    }

    pub fn assign(&mut self, id: NodeId, value: SetId) {
        if std::mem::replace(&mut self[id].value, value) != value {
            for index in 0..self[id].users.len() {
                self.send(value, self[id].users[index]);
            }
        }
    }

    /// The next node to evaluate. They come in sweeps, so that a busy cell does not send its readers back after each
    /// single change.
    pub fn next_after(&mut self, last: NodeId) -> Option<NodeId> {
        let (blocks, bits) = (self.pending.as_slice(), usize::BITS as usize);
        let start = last.0 as usize + 1;
        let later = blocks.iter().enumerate().skip(start / bits).find_map(|(index, block)| {
            let block = if index == start / bits { block & (usize::MAX << (start % bits)) } else { *block };
            (block != 0).then(|| index * bits + block.trailing_zeros() as usize)
        });
        let next = later.or_else(|| self.pending.minimum())?;
        self.pending.remove(next);
        Some(NodeId(next as u32))
    }

    pub fn is_settled(&self) -> bool {
        self.pending.is_clear()
    }
}
