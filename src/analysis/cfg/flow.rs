//! The shape of one function's control flow: order, loops, liveness, and which variables steer it.

use crate::analysis::cfg::walk;
use crate::analysis::domain::term::{Point, hash_of};
use crate::ir::{Block, BlockId, Body, Exit, Expr, FuncId, Host, InstrKind, LocalId, Offset, Program, Type};
use fixedbitset::FixedBitSet;
use rustc_hash::FxHashMap;

pub struct Flow {
    /// Reverse postorder.
    pub order: Vec<BlockId>,
    /// By block: the point of its first instruction.
    pub start: Vec<Point>,
    /// By block: the loop that it heads.
    pub loops: Vec<Option<Loop>>,
    pub successors: Vec<Vec<BlockId>>,
    /// The blocks that head a loop, in order.
    heads: Vec<BlockId>,
}

pub struct Loop {
    pub blocks: FixedBitSet,
    pub assigned: FixedBitSet,
    /// Just after the start of its last block.
    pub end: Point,
}

impl Flow {
    pub fn new(body: &Body) -> Flow {
        let count = body.blocks.len();
        let distinct = |block: &Block| {
            let mut targets = block.exit.successors();
            targets.sort();
            targets.dedup();
            targets
        };
        let successors: Vec<Vec<BlockId>> = body.blocks.iter().map(distinct).collect();
        let order = reverse_postorder(&successors);
        let mut start = vec![0; count];
        let mut next = 1;
        for block in &order {
            start[block.index()] = next;
            next += body.blocks[block.index()].instrs.len() as Point + 1;
        }
        let mut flow = Flow { order, start, loops: (0..count).map(|_| None).collect(), successors, heads: Vec::new() };
        flow.find_loops(body);
        flow
    }

    pub fn is_back_edge(&self, from: BlockId, to: BlockId) -> bool {
        self.start[to.index()] <= self.start[from.index()]
    }

    pub fn block_at(&self, point: Point) -> BlockId {
        self.order[self.order.partition_point(|block| self.start[block.index()] <= point).saturating_sub(1)]
    }

    /// Whether every path from the entry to `later` passes `earlier`.
    pub fn dominates(&self, earlier: BlockId, later: BlockId) -> bool {
        let mut seen = FixedBitSet::with_capacity(self.start.len());
        let mut pending = vec![BlockId(0)];
        while let Some(block) = pending.pop() {
            if block != earlier && !seen.put(block.index()) {
                pending.extend(&self.successors[block.index()]);
            }
        }
        !seen[later.index()]
    }

    /// The loops around a point, innermost first, each with its head.
    pub fn loops_around(&self, point: Point) -> impl Iterator<Item = (BlockId, &Loop)> {
        let block = self.block_at(point);
        let all = self.heads.iter().rev().filter_map(|head| Some((*head, self.loops[head.index()].as_ref()?)));
        all.filter(move |(_, found)| found.blocks.contains(block.index()))
    }

    fn find_loops(&mut self, body: &Body) {
        let mut predecessors = vec![Vec::new(); body.blocks.len()];
        for &from in &self.order {
            self.successors[from.index()].iter().for_each(|to| predecessors[to.index()].push(from));
        }
        for &head in &self.order {
            let mut pending: Vec<BlockId> =
                predecessors[head.index()].iter().copied().filter(|&from| self.is_back_edge(from, head)).collect();
            if pending.is_empty() {
                continue;
            }
            let mut blocks = FixedBitSet::with_capacity(body.blocks.len());
            blocks.insert(head.index());
            while let Some(block) = pending.pop() {
                if self.start[block.index()] > self.start[head.index()] && !blocks.put(block.index()) {
                    pending.extend(&predecessors[block.index()]);
                }
            }
            let mut assigned = FixedBitSet::with_capacity(body.locals.len());
            let instrs = blocks.ones().flat_map(|block| &body.blocks[block].instrs);
            assigned.extend(instrs.flat_map(walk::defined_locals).map(LocalId::index));
            let end = blocks.ones().map(|block| self.start[block] + 1).max().unwrap_or(0);
            self.loops[head.index()] = Some(Loop { blocks, assigned, end });
            self.heads.push(head);
        }
    }
}

fn reverse_postorder(successors: &[Vec<BlockId>]) -> Vec<BlockId> {
    let mut seen = FixedBitSet::with_capacity(successors.len());
    let mut finished = Vec::new();
    let mut stack = vec![(BlockId(0), 0)];
    seen.insert(0);
    while let Some((block, done)) = stack.pop() {
        // Later blocks first, so that the result follows the source and a loop's body precedes what follows it.
        match successors[block.index()].iter().rev().nth(done) {
            Some(&next) => {
                stack.push((block, done + 1));
                if !seen.put(next.index()) {
                    stack.push((next, 0));
                }
            }
            None => finished.push(block),
        }
    }
    finished.reverse();
    finished
}

/// How a function uses its locals.
pub struct Variables {
    /// Locals that live in memory: aggregates, and those whose address is taken.
    pub in_memory: FixedBitSet,
    /// Locals that are set to constants and never counted with.
    pub flags: FixedBitSet,
    /// By block: the locals that may be read from its start on.
    pub live: Vec<FixedBitSet>,
}

impl Variables {
    pub fn new(program: &Program, body: &Body, flow: &Flow) -> Variables {
        let empty = FixedBitSet::with_capacity(body.locals.len());
        let (mut in_memory, mut flags, mut counters) = (empty.clone(), empty.clone(), empty.clone());
        let is_aggregate =
            |local: &usize| matches!(program.ty(body.locals[*local].ty), Type::Record(_) | Type::Array { .. });
        in_memory.extend((0..body.locals.len()).filter(is_aggregate));
        let mut live = vec![empty.clone(); body.blocks.len()];
        let mut defined = live.clone();
        for (index, block) in body.blocks.iter().enumerate() {
            let mut note = |expr: &Expr, defined: &FixedBitSet| match expr {
                Expr::Load(place) | Expr::AddressOf(place) => {
                    let Host::Local(local) = place.host else { return };
                    in_memory.set(local.index(), in_memory[local.index()] || matches!(expr, Expr::AddressOf(_)));
                    if !defined[local.index()] {
                        live[index].insert(local.index());
                    }
                }
                _ => {}
            };
            for instr in &block.instrs {
                walk::each_expr_of_instr(instr, &mut |expr| note(expr, &defined[index]));
                defined[index].extend(walk::defined_locals(instr).map(LocalId::index));
                if let InstrKind::Assign { target, value } = &instr.kind
                    && let Some(local) = walk::as_local(target)
                {
                    match walk::without_casts(value) {
                        Expr::Int(_) => flags.insert(local.index()),
                        Expr::Binary(_, left, _) | Expr::PointerAdd { base: left, .. }
                            if reads(left) == Some(local) =>
                        {
                            counters.insert(local.index());
                        }
                        _ => {}
                    }
                }
            }
            walk::operand(&block.exit).inspect(|value| walk::each_expr(value, &mut |expr| note(expr, &defined[index])));
        }
        let mut changed = true;
        while std::mem::take(&mut changed) {
            for block in flow.order.iter().rev().map(|block| block.index()) {
                let mut later = empty.clone();
                flow.successors[block].iter().for_each(|next| later.union_with(&live[next.index()]));
                later.difference_with(&defined[block]);
                changed |= !later.is_subset(&live[block]);
                live[block].union_with(&later);
            }
        }
        flags.difference_with(&counters);
        flags.difference_with(&in_memory);
        Variables { in_memory, flags, live }
    }
}

fn reads(expr: &Expr) -> Option<LocalId> {
    if let Expr::Load(place) = walk::without_casts(expr) { walk::as_local(place) } else { None }
}

/// Conditions that a function tests more than once. Paths must remember them, as in
/// `if (a && b) lock(); ... if (a && b) unlock();`.
#[derive(Default)]
pub struct Repeats {
    /// By block: where its condition is last tested.
    pub last_test: FxHashMap<BlockId, Point>,
    /// Functions whose result is tested directly in several places.
    pub predicates: Vec<FuncId>,
}

impl Repeats {
    /// Tests after `horizon` do not count.
    pub fn new(body: &Body, flow: &Flow, horizon: Point) -> Repeats {
        let mut definitions = vec![0u32; body.locals.len()];
        let instrs = body.blocks.iter().flat_map(|block| &block.instrs);
        instrs.flat_map(walk::defined_locals).for_each(|local| definitions[local.index()] += 1);
        let mut tests: FxHashMap<u64, (Vec<BlockId>, Option<FuncId>)> = FxHashMap::default();
        for &id in flow.order.iter().filter(|id| flow.start[id.index()] <= horizon) {
            let block = &body.blocks[id.index()];
            let (Exit::Branch { condition, .. } | Exit::Switch { value: condition, .. }) = &block.exit else {
                continue;
            };
            let mut outline = Outline { body, block, definitions: &definitions, hash: 0, callee: None, varies: false };
            walk::each_expr(condition, &mut |expr| outline.add(expr));
            if !outline.varies {
                tests.entry(outline.hash).or_insert((Vec::new(), outline.callee)).0.push(id);
            }
        }
        let mut repeats = Repeats::default();
        for (blocks, callee) in tests.into_values() {
            let [_, .., last] = blocks[..] else { continue };
            repeats.last_test.extend(blocks.iter().map(|&block| (block, flow.start[last.index()])));
            repeats.predicates.extend(callee);
        }
        repeats
    }
}

/// What a condition reads, without its operators and constants.
struct Outline<'a> {
    body: &'a Body,
    block: &'a Block,
    definitions: &'a [u32],
    hash: u64,
    callee: Option<FuncId>,
    /// It tests a local that is assigned again and again, such as an error code.
    varies: bool,
}

impl Outline<'_> {
    fn add(&mut self, expr: &Expr) {
        let place = match expr {
            Expr::Load(place) => place,
            Expr::Binary(crate::ir::BinaryOp::And, _, mask) => {
                self.hash = if let Expr::Int(mask) = **mask { hash_of((self.hash, mask)) } else { self.hash };
                return;
            }
            _ => return,
        };
        for offset in &place.offsets {
            self.hash = if let Offset::Field(field) = offset { hash_of((self.hash, field)) } else { self.hash };
        }
        let call_for = |local: LocalId| {
            self.block.instrs.iter().find_map(|instr| match &instr.kind {
                InstrKind::Call { result: Some(result), callee: Expr::Function(f), .. } if *result == local => Some(*f),
                _ => None,
            })
        };
        self.hash = match place.host {
            Host::Local(local) => match call_for(local).filter(|_| self.body.locals[local.index()].temporary) {
                Some(callee) => hash_of((self.hash, self.callee.insert(callee), 0u8)),
                None => {
                    self.varies |= self.definitions[local.index()] > 2;
                    hash_of((self.hash, local))
                }
            },
            Host::Global(global) => hash_of((self.hash, global, 1u8)),
            Host::Deref(_) => self.hash,
        };
    }
}
