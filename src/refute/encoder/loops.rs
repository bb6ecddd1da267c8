//! Makes the state at a loop's head stand for the start of any round.

use super::calls::waits;
use super::{Encoder, Frame, State};
use crate::analysis::cfg::flow::Loop;
use crate::analysis::cfg::walk;
use crate::analysis::summary::EventKind;
use crate::ir::{Expr, FuncId, Host, Instr, InstrKind, LocalId, Lval};
use crate::refute::knowledge::{cells_in, name_of_place};
use crate::refute::memory::Clobber;

impl<'a> Encoder<'a> {
    pub(super) fn enter_any_round(&mut self, frame: Frame<'a>, state: &mut State, body: &Loop) {
        let flow = &frame.shape.flow;
        let mut clobber = Clobber::default();
        let mut counts = false;
        for index in body.blocks.ones() {
            let block = &frame.body.blocks[index];
            for instr in &block.instrs {
                self.add_stores(frame, instr, &mut clobber);
                counts |= self.add_call(instr, &mut clobber);
            }
            // What ends a loop is expected to change, be it by another thread.
            let can_leave = flow.successors[index].iter().any(|next| !body.blocks[next.index()]);
            if let Some(condition) = walk::operand(&block.exit).filter(|_| can_leave) {
                walk::each_expr(condition, &mut |expr| {
                    if let Expr::Load(place) = expr
                        && !matches!(place.host, Host::Local(_))
                    {
                        self.add_place(frame, place, &mut clobber);
                    }
                });
            }
        }
        let events = &self.knowledge.analysis.summary(frame.function).events;
        for event in events.iter().filter(|event| body.blocks[flow.block_at(event.point).index()]) {
            if let EventKind::Acquire { lock, .. } = &event.kind {
                clobber.cells.extend(self.knowledge.guarded_by(self.env.class(lock)));
            }
        }
        for local in body.assigned.ones() {
            let value = self.formula.free();
            state.locals[local] = Some(self.convert(value, frame.body.locals[local].ty));
            clobber.objects.extend(frame.shape.variables.in_memory[local].then(|| frame.object(LocalId(local as u32))));
        }
        state.memory = self.memory.clobber(state.memory, clobber);
        if counts {
            self.count_anything(state);
        }
    }

    fn add_stores(&mut self, frame: Frame<'a>, instr: &Instr, clobber: &mut Clobber<'a>) {
        for target in walk::targets(instr).iter().filter(|target| walk::as_local(target).is_none()) {
            self.add_place(frame, target, clobber);
        }
        walk::each_expr_of_instr(instr, &mut |expr| {
            if let Expr::AddressOf(place) = expr {
                match place.host {
                    Host::Local(local) => {
                        self.memory.escape(frame.object(local));
                        clobber.objects.push(frame.object(local));
                    }
                    _ => clobber.cells.extend(name_of_place(place).map(|name| name.cell())),
                }
            }
        });
    }

    fn add_place(&self, frame: Frame<'a>, place: &Lval, clobber: &mut Clobber<'a>) {
        if let Host::Local(local) = place.host {
            return clobber.objects.push(frame.object(local));
        }
        clobber.cells.extend(cells_in(self.env.program, place));
        if name_of_place(place).is_none() {
            (clobber.plain, clobber.escaped) = (true, true);
        }
    }

    /// Gives whether the call may change the count of held locks.
    fn add_call(&self, instr: &Instr, clobber: &mut Clobber<'a>) -> bool {
        let InstrKind::Call { callee, .. } = &instr.kind else { return false };
        let targets: Vec<FuncId> = match walk::without_casts(callee) {
            Expr::Function(function) => vec![*function],
            Expr::Load(place) => name_of_place(place).map_or_else(Vec::new, |place| self.targets_at(&place)),
            _ => Vec::new(),
        };
        clobber.shared |= targets.iter().any(|it| self.env.model_of(*it).is_some_and(waits));
        clobber.callees.extend(self.clobber_of(&targets).callees);
        (clobber.plain, clobber.escaped) = (true, true);
        targets.is_empty() || targets.iter().any(|target| self.may_count(*target))
    }
}
