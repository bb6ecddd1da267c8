//! What the bounds of a counting loop say about its rounds.

use crate::analysis::cfg::flow::Flow;
use crate::analysis::cfg::walk;
use crate::analysis::domain::term::Point;
use crate::ir::{BinaryOp, BlockId, Body, Exit, Expr, Instr, InstrKind, LocalId};
use std::ops::Range;

/// The innermost loop around an instruction.
pub struct Rounds<'b> {
    pub head: BlockId,
    /// Every round passes the instruction, and no counter skips a value.
    pub is_complete: bool,
    /// For `for (i = A; i < B; ...)`: `A` if it is constant, `B`, and whether `B` is included.
    start: Option<i64>,
    /// The counter, if it is only ever increased.
    rising: Option<LocalId>,
    bound: Option<(&'b Expr, bool)>,
}

fn local_read(expr: &Expr) -> Option<LocalId> {
    if let Expr::Load(place) = walk::without_casts(expr) { walk::as_local(place) } else { None }
}

fn value_given(instr: &Instr, local: Option<LocalId>) -> Option<&Expr> {
    match &instr.kind {
        InstrKind::Assign { target, value } if local.is_some() && walk::as_local(target) == local => {
            Some(walk::without_casts(value))
        }
        _ => None,
    }
}

impl<'b> Rounds<'b> {
    pub fn around(body: &'b Body, flow: &Flow, point: Point) -> Option<Rounds<'b>> {
        let (head, found) = flow.loops_around(point).next()?;
        let (counter, bound) = match &body.blocks[head.index()].exit {
            Exit::Branch { condition: Expr::Binary(op, counter, bound), .. } => {
                let includes = matches!(op, BinaryOp::Le | BinaryOp::UnsignedLe);
                (local_read(counter), Some((walk::without_casts(bound), includes)))
            }
            _ => (None, None),
        };
        let mut sources = flow.order.iter().copied().filter(|from| flow.successors[from.index()].contains(&head));
        let before = &body.blocks[sources.next()?.index()];
        let start = before.instrs.iter().rev().find_map(|instr| value_given(instr, counter));
        let steps = found
            .blocks
            .ones()
            .flat_map(|block| &body.blocks[block].instrs)
            .filter_map(|instr| value_given(instr, counter));
        let steps: Vec<&Expr> = steps.collect();
        let rises = |step: &&Expr| matches!(step, Expr::Binary(BinaryOp::Add, _, by) if matches!(**by, Expr::Int(1..)));
        let rising = counter.filter(|_| !steps.is_empty() && steps.iter().all(rises));
        let skips =
            steps.iter().any(|step| matches!(step, Expr::Binary(_, _, by) if !matches!(**by, Expr::Int(1 | -1))));
        let is_passed = sources
            .filter(|from| flow.is_back_edge(*from, head))
            .all(|latch| flow.dominates(flow.block_at(point), latch));
        let start = if let Some(Expr::Int(start)) = start { Some(*start) } else { None };
        Some(Rounds {
            head,
            is_complete: is_passed && !skips,
            start,
            rising,
            bound: bound.filter(|_| counter.is_some()),
        })
    }

    /// The least value of a local, if it is the counter and that is constant.
    pub fn least(&self, local: LocalId) -> Option<i64> {
        self.start.filter(|_| self.rising == Some(local))
    }

    /// The counter's values, where they are constant.
    pub fn range(&self) -> Option<Range<i64>> {
        let (Expr::Int(bound), includes) = self.bound? else { return None };
        Some(self.start?..bound.saturating_add(includes.into()))
    }

    /// Whether it visibly runs over less than an `earlier` loop with a variable bound.
    pub fn stops_before(&self, earlier: &Rounds, body: &Body, flow: &Flow) -> bool {
        let (Some((mine, _)), Some(limit)) = (self.bound, earlier.bound.and_then(|(bound, _)| local_read(bound)))
        else {
            return false;
        };
        let between = flow.start[earlier.head.index()]..flow.start[self.head.index()];
        let blocks = flow.order.iter().filter(|block| between.contains(&flow.start[block.index()]));
        let mut instrs = blocks.flat_map(|block| &body.blocks[block.index()].instrs);
        match mine {
            Expr::Binary(BinaryOp::Sub | BinaryOp::Div, left, _) => local_read(left) == Some(limit),
            _ if local_read(mine) == Some(limit) => {
                self.start > earlier.start
                    || instrs.any(|instr| matches!(value_given(instr, Some(limit)), Some(Expr::Binary(..))))
            }
            _ => false,
        }
    }
}
