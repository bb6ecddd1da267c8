//! Builds a control-flow graph, and tidies it.

use crate::ir::*;

pub struct Graph {
    blocks: Vec<Block>,
    /// Whether anything jumps to the block so far.
    reached: Vec<bool>,
    /// `None` in dead code.
    current: Option<BlockId>,
}

/// A point between two instructions.
#[derive(Clone, Copy)]
pub struct Point(BlockId, usize);

fn empty_block() -> Block {
    Block { instrs: Vec::new(), exit: Exit::Unreachable, exit_loc: Loc::default() }
}

pub fn targets_mut(exit: &mut Exit) -> Vec<&mut BlockId> {
    match exit {
        Exit::Goto(target) => vec![target],
        Exit::Branch { then, otherwise, .. } => vec![then, otherwise],
        Exit::Switch { cases, default, .. } => cases.iter_mut().map(|case| &mut case.target).chain([default]).collect(),
        Exit::Any(targets) => targets.iter_mut().collect(),
        Exit::Return(_) | Exit::Unreachable => Vec::new(),
    }
}

impl Default for Graph {
    fn default() -> Self {
        Graph { blocks: vec![empty_block()], reached: vec![true], current: Some(BlockId(0)) }
    }
}

impl Graph {
    pub fn new_block(&mut self) -> BlockId {
        self.blocks.push(empty_block());
        self.reached.push(false);
        BlockId(self.blocks.len() as u32 - 1)
    }

    pub fn is_live(&self) -> bool {
        self.current.is_some()
    }

    pub fn is_reached(&self, block: BlockId) -> bool {
        self.reached[block.index()]
    }

    /// Goes on in the block, or in dead code if nothing has jumped to it.
    pub fn resume(&mut self, block: BlockId) {
        self.current = self.is_reached(block).then_some(block);
    }

    /// Goes on in a block that a later jump may reach.
    pub fn enter(&mut self, block: BlockId) {
        self.current = Some(block);
    }

    /// Leaves the current block open, to be entered again and ended later.
    pub fn suspend(&mut self) -> Option<BlockId> {
        self.current.take()
    }

    pub fn push(&mut self, instr: Instr) {
        if let Some(block) = self.current {
            self.blocks[block.index()].instrs.push(instr);
        }
    }

    pub fn last_instr(&mut self) -> Option<&mut Instr> {
        self.blocks[self.current?.index()].instrs.last_mut()
    }

    pub fn point(&self) -> Option<Point> {
        self.current.map(|block| Point(block, self.blocks[block.index()].instrs.len()))
    }

    /// Later points in the same block are stale afterwards.
    pub fn insert(&mut self, Point(block, index): Point, instr: Instr) {
        self.blocks[block.index()].instrs.insert(index, instr);
    }

    pub fn end(&mut self, mut exit: Exit, loc: Loc) {
        let Some(block) = self.current.take() else { return };
        for target in targets_mut(&mut exit) {
            self.reached[target.index()] = true;
        }
        let block = &mut self.blocks[block.index()];
        (block.exit, block.exit_loc) = (exit, loc);
    }

    pub fn goto(&mut self, target: BlockId, loc: Loc) {
        self.end(Exit::Goto(target), loc);
    }

    /// The reachable blocks, each after its successors where no loop prevents that.
    fn postorder(&self) -> Vec<BlockId> {
        let mut seen = vec![false; self.blocks.len()];
        let mut order = Vec::new();
        let mut stack = vec![(BlockId(0), self.blocks[0].exit.successors())];
        while let Some((block, successors)) = stack.last_mut() {
            match successors.pop() {
                Some(next) if !std::mem::replace(&mut seen[next.index()], true) => {
                    stack.push((next, self.blocks[next.index()].exit.successors()));
                }
                Some(_) => {}
                None => {
                    order.push(*block);
                    stack.pop();
                }
            }
        }
        order
    }

    /// `keep_reads` gives an instruction for a condition that no longer decides anything.
    fn skip_empty_blocks(&mut self, mut keep_reads: impl FnMut(Expr, Loc) -> Option<Instr>) {
        let mut forward: Vec<_> = (0..self.blocks.len() as u32).map(BlockId).collect();
        let retarget = |exit: &mut Exit, forward: &[BlockId]| {
            for target in targets_mut(exit) {
                while forward[target.index()] != *target {
                    *target = forward[target.index()];
                }
            }
        };
        let order = self.postorder();
        for &id in &order {
            let block = &mut self.blocks[id.index()];
            retarget(&mut block.exit, &forward);
            if let Exit::Branch { condition, then, otherwise } = &mut block.exit
                && then == otherwise
            {
                block.instrs.extend(keep_reads(std::mem::replace(condition, Expr::Opaque), block.exit_loc));
                block.exit = Exit::Goto(*then);
            }
            if let (Exit::Goto(target), true) = (&block.exit, block.instrs.is_empty()) {
                forward[id.index()] = *target;
            }
        }
        for id in order {
            retarget(&mut self.blocks[id.index()].exit, &forward);
        }
    }

    fn merge_straight_lines(&mut self) {
        let order = self.postorder();
        let mut predecessors = vec![0_u32; self.blocks.len()];
        for successor in order.iter().flat_map(|block| self.blocks[block.index()].exit.successors()) {
            predecessors[successor.index()] += 1;
        }
        for id in order.into_iter().rev() {
            while let Exit::Goto(next) = self.blocks[id.index()].exit
                && next != id
                && predecessors[next.index()] == 1
            {
                let next = std::mem::replace(&mut self.blocks[next.index()], empty_block());
                let block = &mut self.blocks[id.index()];
                block.instrs.extend(next.instrs);
                (block.exit, block.exit_loc) = (next.exit, next.exit_loc);
            }
        }
    }

    /// The blocks in reverse postorder, without empty and unreachable ones.
    pub fn finish(mut self, keep_reads: impl FnMut(Expr, Loc) -> Option<Instr>) -> Vec<Block> {
        self.skip_empty_blocks(keep_reads);
        self.merge_straight_lines();
        let mut order = self.postorder();
        order.reverse();
        let mut new_ids = vec![BlockId(0); self.blocks.len()];
        for (index, old) in order.iter().enumerate() {
            new_ids[old.index()] = BlockId(index as u32);
        }
        let renumber = |old: BlockId| {
            let mut block = std::mem::replace(&mut self.blocks[old.index()], empty_block());
            targets_mut(&mut block.exit).into_iter().for_each(|target| *target = new_ids[target.index()]);
            block
        };
        order.into_iter().map(renumber).collect()
    }
}
