//! Cuts a parallel region at its barriers, and each part into what its threads run.

use super::runtime::{BARRIER, CHOSEN_THREAD, THREAD_NUMBER};
use crate::frontend::lower::Lowerer;
use crate::frontend::lower::function::{local_lval, tidy_locals};
use crate::frontend::lower::graph::{Graph, targets_mut};
use crate::ir::*;
use std::collections::BTreeSet;

/// The code from one barrier, or from the start, up to one of the next.
pub struct Phase {
    /// For each thread whose number the code tests for.
    pub singled_out: Vec<Body>,
    pub others: Body,
}

struct Region<'b, 'a> {
    lowerer: &'b Lowerer<'a>,
    locals: &'b [Local],
    /// A barrier ends its block by returning.
    blocks: Vec<Block>,
    /// The locals that hold the thread's number and nothing else.
    numbers: BTreeSet<LocalId>,
}

#[derive(Default)]
struct Mentions(BTreeSet<LocalId>);

impl Visitor for Mentions {
    fn local(&mut self, local: &mut LocalId) {
        self.0.insert(*local);
    }
}

fn mentions(locals: &[Local], blocks: Vec<Block>) -> BTreeSet<LocalId> {
    let mut found = Mentions::default();
    found.body(&mut Body { locals: locals.to_vec(), param_count: 1, blocks });
    found.0
}

fn defined_by(instr: &Instr) -> Option<LocalId> {
    match instr.kind {
        InstrKind::Assign { target: Lval { host: Host::Local(local), .. }, .. } => Some(local),
        InstrKind::Call { result, .. } => result,
        _ => None,
    }
}

fn calls(instr: &Instr, program: &Program, names: &[&str]) -> bool {
    matches!(instr.kind, InstrKind::Call { callee: Expr::Function(id), .. } if names.contains(&&*program.function(id).name))
}

pub fn split(whole: &Body, lowerer: &Lowerer) -> Vec<Phase> {
    let mut blocks = whole.blocks.clone();
    let mut starts = vec![BlockId(0)];
    let mut index = 0;
    while index < blocks.len() {
        let block = &mut blocks[index];
        if let Some(at) = block.instrs.iter().position(|instr| calls(instr, &lowerer.program, &[BARRIER])) {
            let instrs = block.instrs.split_off(at + 1);
            let barrier = block.instrs.pop().expect("it was found");
            let exit = std::mem::replace(&mut block.exit, Exit::Return(None));
            let exit_loc = std::mem::replace(&mut block.exit_loc, barrier.loc);
            starts.push(BlockId(blocks.len() as u32));
            blocks.push(Block { instrs, exit, exit_loc });
        }
        index += 1;
    }
    let instrs = || blocks.iter().flat_map(|block| &block.instrs);
    let gives_number = |instr: &&Instr| calls(instr, &lowerer.program, &[THREAD_NUMBER, CHOSEN_THREAD]);
    let mut numbers: BTreeSet<LocalId> = instrs().filter(gives_number).filter_map(defined_by).collect();
    for local in instrs().filter(|instr| !gives_number(instr)).filter_map(defined_by) {
        numbers.remove(&local);
    }
    let region = Region { lowerer, locals: &whole.locals, blocks, numbers };
    let mut phases = Vec::new();
    for start in starts {
        let ahead = closure([start], |id| region.blocks[id.index()].exit.successors());
        let mut predecessors = vec![Vec::new(); region.blocks.len()];
        for &id in &ahead {
            region.blocks[id.index()].exit.successors().iter().for_each(|next| predecessors[next.index()].push(id));
        }
        let leading_to = |ends: &[BlockId]| closure(ends.iter().copied(), |id| predecessors[id.index()].clone());
        let is_end = |id: &BlockId| matches!(region.blocks[id.index()].exit, Exit::Return(_));
        let ends: Vec<BlockId> = ahead.iter().copied().filter(is_end).collect();
        let endless = &ahead - &leading_to(&ends);
        if ends.is_empty() {
            phases.extend(region.phase(start, &endless));
        }
        // All threads of a team meet the same barrier next.
        phases.extend(ends.iter().filter_map(|&end| region.phase(start, &(&leading_to(&[end]) | &endless))));
    }
    phases
}

/// The blocks, and all that `next` leads to from them.
fn closure(first: impl IntoIterator<Item = BlockId>, next: impl Fn(BlockId) -> Vec<BlockId>) -> BTreeSet<BlockId> {
    let mut pending: Vec<BlockId> = first.into_iter().collect();
    let mut found: BTreeSet<BlockId> = pending.iter().copied().collect();
    while let Some(block) = pending.pop() {
        pending.extend(next(block).into_iter().filter(|&it| found.insert(it)));
    }
    found
}

impl Region<'_, '_> {
    fn phase(&self, start: BlockId, inside: &BTreeSet<BlockId>) -> Option<Phase> {
        let blocks: Vec<Block> = inside.iter().map(|id| self.blocks[id.index()].clone()).collect();
        if blocks.iter().all(|block| block.instrs.is_empty() && block.exit.successors().len() < 2) {
            return None;
        }
        let tested: BTreeSet<i64> = blocks.iter().flat_map(|block| self.tested_numbers(&block.exit)).collect();
        let prologue = if start == BlockId(0) { Vec::new() } else { self.prologue(inside, blocks) };
        let body = |number| self.body_for(number, start, inside, &prologue);
        Some(Phase { singled_out: tested.into_iter().map(Some).map(body).collect(), others: body(None) })
    }

    /// Gives the locals of a later phase their values: a pointer what earlier phases assign it, and the rest any.
    fn prologue(&self, inside: &BTreeSet<BlockId>, blocks: Vec<Block>) -> Vec<Instr> {
        let outside = self.blocks.iter().enumerate().filter(|(index, _)| !inside.contains(&BlockId(*index as u32)));
        let candidates: Vec<&Instr> = outside.flat_map(|(_, block)| &block.instrs).collect();
        let is_pointer = |local: LocalId| self.lowerer.holds_pointer(self.locals[local.index()].ty);
        let mut needed = mentions(self.locals, blocks);
        let definitions = loop {
            let is_needed =
                |it: &&&Instr| defined_by(it).is_some_and(|local| needed.contains(&local) && is_pointer(local));
            let instrs: Vec<Instr> = candidates.iter().filter(is_needed).map(|&instr| instr.clone()).collect();
            let block = Block { instrs: instrs.clone(), exit: Exit::Unreachable, exit_loc: Loc::default() };
            let count = needed.len();
            needed.extend(mentions(self.locals, vec![block]));
            if needed.len() == count {
                break instrs;
            }
        };
        let any_value = |local: LocalId| {
            let Local { ty, loc, .. } = self.locals[local.index()];
            Instr { kind: InstrKind::Assign { target: local_lval(local, ty, loc), value: Expr::Opaque }, loc }
        };
        needed.into_iter().filter(|&local| !is_pointer(local)).map(any_value).chain(definitions).collect()
    }

    fn is_number(&self, value: &Expr) -> bool {
        match value {
            Expr::Cast(_, inner) => self.is_number(inner),
            Expr::Load(place) => matches!(place.host, Host::Local(local) if self.numbers.contains(&local)),
            _ => false,
        }
    }

    /// The number that the condition compares the thread's with, and its truth if they are equal.
    fn test(&self, condition: &Expr) -> Option<(i64, bool)> {
        match condition {
            Expr::Unary(UnaryOp::Not, inner) => self.test(inner).map(|(number, truth)| (number, !truth)),
            Expr::Binary(op @ (BinaryOp::Eq | BinaryOp::Ne), left, right) => match (&**left, &**right) {
                (Expr::Int(number), other) | (other, Expr::Int(number)) if self.is_number(other) => {
                    Some((*number, *op == BinaryOp::Eq))
                }
                _ => None,
            },
            _ => self.is_number(condition).then_some((0, false)),
        }
    }

    fn tested_numbers(&self, exit: &Exit) -> Vec<i64> {
        match exit {
            Exit::Branch { condition, .. } => self.test(condition).iter().map(|&(number, _)| number).collect(),
            Exit::Switch { value, cases, .. } if self.is_number(value) => cases.iter().map(|case| case.low).collect(),
            _ => Vec::new(),
        }
    }

    /// The exit as that thread takes it. `None` is a thread that no test names.
    fn exit_for(&self, thread: Option<i64>, exit: &Exit) -> Exit {
        match exit {
            Exit::Branch { condition, then, otherwise } => match self.test(condition) {
                Some((number, truth)) => Exit::Goto(if (thread == Some(number)) == truth { *then } else { *otherwise }),
                None => exit.clone(),
            },
            Exit::Switch { value, cases, default } if self.is_number(value) => {
                Exit::Goto(cases.iter().find(|case| Some(case.low) == thread).map_or(*default, |case| case.target))
            }
            _ => exit.clone(),
        }
    }

    fn body_for(&self, thread: Option<i64>, start: BlockId, inside: &BTreeSet<BlockId>, prologue: &[Instr]) -> Body {
        let mut graph = Graph::default();
        let ids: Vec<BlockId> = self.blocks.iter().map(|_| graph.new_block()).collect();
        let mut defined = BTreeSet::new();
        for instr in prologue {
            // Which of a pointer's assignments came last is not known.
            let (block, next) = (graph.new_block(), graph.new_block());
            let is_first = defined.insert(defined_by(instr));
            graph.end(if is_first { Exit::Goto(block) } else { Exit::Any(vec![block, next]) }, instr.loc);
            graph.enter(block);
            graph.push(instr.clone());
            graph.goto(next, instr.loc);
            graph.enter(next);
        }
        graph.goto(ids[start.index()], self.blocks[start.index()].exit_loc);
        for id in inside {
            let block = &self.blocks[id.index()];
            graph.enter(ids[id.index()]);
            block.instrs.iter().for_each(|instr| graph.push(instr.clone()));
            let mut exit = self.exit_for(thread, &block.exit);
            targets_mut(&mut exit).into_iter().for_each(|target| *target = ids[target.index()]);
            graph.end(exit, block.exit_loc);
        }
        let mut locals = self.locals.to_vec();
        let blocks = self.lowerer.finish_graph(graph, &mut locals, self.locals[0].scope_end);
        let mut body = Body { locals, param_count: 1, blocks };
        tidy_locals(&mut body);
        body
    }
}
