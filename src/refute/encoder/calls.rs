//! Calls. A small callee is followed; of any other, only its model or its summary is known.

use super::{Encoder, Frame, State, Trust, assume};
use crate::analysis::context::callgraph::Slot;
use crate::analysis::domain::term::{Cell, Kind, Point, Term};
use crate::analysis::domain::values::Values;
use crate::analysis::summary::Summary;
use crate::ir::{BinaryOp, Body, FuncId, InstrKind};
use crate::model::{FunctionModel, Path, Root};
use crate::refute::formula::{FALSE, Id, Symbol, TRUE, ZERO};
use crate::refute::memory::{Clobber, Content, Location, Object};

const MAX_DEPTH: usize = 4;
/// In instructions and blocks: of a callee whose result or locks matter, and of one that only writes.
const MAX_CALLEE: usize = 120;
const MAX_SETTER: usize = 24;

fn size(body: &Body) -> usize {
    body.blocks.iter().map(|block| block.instrs.len() + 1).sum()
}

impl<'a> Encoder<'a> {
    fn function_at(&self, pointer: Id) -> Option<FuncId> {
        match Object::at(self.formula.as_int(pointer)?)? {
            Object::Function(function) if function.index() < self.env.program.functions.len() => Some(function),
            _ => None,
        }
    }

    /// Gives the result.
    pub(super) fn call(&mut self, frame: Frame<'a>, state: &mut State, callee: Id, args: &[Id], is_used: bool) -> Id {
        let Some(function) = self.function_at(callee) else {
            let targets = self.targets_of(callee);
            let clobber = Clobber { escaped: true, ..self.clobber_of(&targets) };
            state.memory = self.memory.clobber(state.memory, clobber);
            for target in targets {
                self.count_perhaps(state, target);
            }
            return self.formula.free();
        };
        if let Some(model) = self.env.model_of(function) {
            return self.call_model(state, function, model, args);
        }
        let Some(body) = self.env.body(function) else {
            self.call_unknown(state, function, args);
            return self.formula.free();
        };
        let summary = self.knowledge.analysis.summary(function);
        if let Some(result) = self.follow(frame, state, function, body, args, is_used) {
            return result;
        }
        let mut clobber = self.clobber_of(&[function]);
        if summary.changes_qualifiers() {
            clobber.cells.extend(self.guarded_by_locks_of(summary));
        }
        state.memory = self.memory.clobber(state.memory, clobber);
        for (_, arg) in (0..).zip(args).filter(|(index, _)| summary.writes.through.contains(*index)) {
            self.clobber_locals(state, &[*arg]);
        }
        let result = self.formula.free();
        let result = self.env.signature(function).0.map_or(result, |ty| self.convert(result, ty));
        self.count_outcomes(state, summary, args, result);
        result
    }

    fn follow(
        &mut self,
        caller: Frame<'a>,
        state: &mut State,
        function: FuncId,
        body: &Body,
        args: &[Id],
        is_used: bool,
    ) -> Option<Id> {
        let summary = self.knowledge.analysis.summary(function);
        let writes = summary.writes != Default::default();
        let limit = match (is_used || summary.changes_qualifiers(), writes) {
            (true, _) => MAX_CALLEE,
            (false, true) => MAX_SETTER,
            (false, false) => 0,
        };
        if caller.depth >= MAX_DEPTH || size(body) > limit.min(self.budget) || function == caller.function {
            return None;
        }
        let frame = self.frame(function, None, caller.depth + 1)?;
        self.budget -= size(body);
        let locals = std::mem::take(&mut state.locals);
        let mut inside = state.clone();
        self.enter(frame, &mut inside, args);
        let mut result = None;
        match self.run_to_return(frame, inside) {
            Some(after) => (result, *state) = (after.locals[0], after),
            None => assume(state, FALSE),
        }
        state.locals = locals;
        Some(result.unwrap_or_else(|| self.formula.free()))
    }

    /// The functions that the module puts where a pointer was read from.
    fn targets_of(&self, pointer: Id) -> Vec<FuncId> {
        self.names.get(&pointer).and_then(Term::source).map_or_else(Vec::new, |place| self.targets_at(place))
    }

    pub(super) fn targets_at(&self, place: &Term) -> Vec<FuncId> {
        let slot = Slot::of_address(place);
        slot.and_then(|slot| self.knowledge.analysis.graph.slots.get(&slot)).into_iter().flatten().copied().collect()
    }

    pub(super) fn clobber_of(&self, callees: &[FuncId]) -> Clobber<'a> {
        let callees: Vec<_> = callees.iter().map(|callee| &self.knowledge.analysis.summary(*callee).writes).collect();
        let plain = callees.iter().any(|writes| **writes != Default::default());
        Clobber { escaped: self.trust == Trust::Nothing, plain, callees, ..Clobber::default() }
    }

    fn guarded_by_locks_of(&self, summary: &Summary) -> Vec<Cell> {
        let held = summary.outcomes.iter().flat_map(|outcome| outcome.changes.held());
        let excluding = held.filter(|(_, hold)| self.env.kind(hold.kind).excludes);
        excluding.flat_map(|(tracked, _)| self.knowledge.guarded_by(self.env.class(&tracked.subject))).collect()
    }

    /// Code elsewhere may write the objects that it is given, and locals that it can reach.
    fn call_unknown(&mut self, state: &mut State, function: FuncId, args: &[Id]) {
        state.memory = self.memory.clobber(state.memory, Clobber { escaped: true, ..Clobber::default() });
        let constant = &self.env.program.function(function).const_params;
        for (index, (arg, ty)) in args.iter().zip(self.env.signature(function).1).enumerate() {
            let target = self.env.pointee(*ty).filter(|_| constant.get(index) != Some(&true));
            if let Some(target) = target {
                self.overwrite(state, *arg, self.bits_of(target));
            }
        }
    }

    fn overwrite(&mut self, state: &mut State, address: Id, bits: u32) {
        if address != ZERO {
            let cell = self.names.get(&address).filter(|name| name.source().is_none()).map(Term::cell);
            let location = Location { address, first_bit: 0, bits, cell };
            state.memory = self.memory.store(state.memory, location, Content::Unknown);
        }
    }

    pub(super) fn clobber_locals(&mut self, state: &mut State, pointers: &[Id]) {
        let objects = pointers.iter().filter_map(|pointer| Object::at(self.formula.split(*pointer).1));
        let objects: Vec<Object> = objects.filter(|object| matches!(object, Object::Local(_))).collect();
        if !objects.is_empty() {
            state.memory = self.memory.clobber(state.memory, Clobber { objects, ..Clobber::default() });
        }
    }

    fn call_model(&mut self, state: &mut State, function: FuncId, model: &FunctionModel, args: &[Id]) -> Id {
        let (result_type, params) = self.env.signature(function);
        let index_of = |path: &Path| match path.root {
            Root::Argument(index) if path.steps.is_empty() && !path.deref && index < args.len() => Some(index),
            _ => None,
        };
        let result = match (model.returns.as_ref().and_then(index_of), args) {
            (Some(index), _) if !model.allocates => args[index],
            (_, [] | [_] | [_, _]) if model.pure => {
                let [a, b] = [0, 1].map(|index| args.get(index).copied().unwrap_or(ZERO));
                self.formula.apply(Symbol::Result(function.0), a, b)
            }
            _ => self.formula.free(),
        };
        let result = result_type.map_or(result, |ty| self.convert(result, ty));
        if model.noreturn || model.exits_thread {
            assume(state, FALSE);
        }
        if let Some(status) = model.exits_unless_zero.and_then(|index| args.get(index)) {
            assume(state, self.formula.equal(*status, ZERO));
        }
        if !model.logs {
            self.clobber_locals(state, args);
        }
        for index in model.writes.iter().chain(&model.writes_atomically).filter_map(index_of) {
            let length = model.length.and_then(|length| self.formula.as_int(*args.get(length)?));
            let length = length.and_then(|bytes| u32::try_from(bytes).ok()?.checked_mul(8));
            let target = params.get(index).and_then(|ty| self.env.pointee(*ty)).filter(|_| model.length.is_none());
            self.overwrite(state, args[index], length.or(target.map(|ty| self.bits_of(ty))).unwrap_or(1 << 23));
        }
        let succeeds = self.env.success(function).map_or(TRUE, |success| self.is_among(result, &success));
        if model.rarely_fails && self.trust == Trust::Author {
            assume(state, succeeds);
        }
        self.count_modelled(state, function, model, args, succeeds);
        self.let_others_run(state, function, model, args);
        result
    }

    /// A lock lets in what other holders have written, and a wait or a callback anything.
    fn let_others_run(&mut self, state: &mut State, function: FuncId, model: &FunctionModel, args: &[Id]) {
        let mut clobber = Clobber { shared: waits(model), escaped: waits(model), ..Clobber::default() };
        for lock in model.acquires.iter().filter(|lock| self.env.kind(self.env.kind_id(&lock.kind)).excludes) {
            clobber.cells.extend(self.knowledge.guarded_by(self.class_of(function, lock, args)));
        }
        if clobber.shared || !clobber.cells.is_empty() {
            state.memory = self.memory.clobber(state.memory, clobber);
        }
    }

    pub(super) fn is_among(&mut self, word: Id, values: &Values) -> Id {
        values.intervals().iter().fold(FALSE, |others, &(low, high)| {
            let is_within = self.formula.within(word, low, high);
            self.formula.or(others, is_within)
        })
    }

    /// The call at `point` goes to the next function of the chain. Gives its arguments, as far as they are known.
    pub(super) fn descend(&mut self, frame: Frame<'a>, state: &mut State, point: Point, next: FuncId) -> Vec<Id> {
        let flow = &frame.shape.flow;
        let block = flow.block_at(point);
        let instr =
            frame.body.blocks[block.index()].instrs.get(point.saturating_sub(flow.start[block.index()]) as usize);
        let Some(InstrKind::Call { callee, args, .. }) = instr.map(|instr| &instr.kind) else { return Vec::new() };
        let pointer = self.value(frame, state, callee);
        let args: Vec<Id> = args.iter().map(|arg| self.value(frame, state, arg)).collect();
        let helper = self.function_at(pointer).filter(|function| *function != next);
        let is_helper = |function: &FuncId| {
            let declared = self.env.program.function(*function);
            self.env.model_of(*function).is_some() || declared.in_header || declared.body.is_none()
        };
        if let Some(helper) = helper.filter(is_helper) {
            // A library or a header calls back, with arguments and locks of its own.
            let clobber = self.clobber_of(&[helper]);
            state.memory = self.memory.clobber(state.memory, Clobber { escaped: true, ..clobber });
            self.count_anything(state);
            return Vec::new();
        }
        let expected = self.formula.int(Object::Function(next).address());
        assume(state, self.formula.equal(pointer, expected));
        args
    }

    /// What the summary says about the last function's arguments covers the helpers whose events it has taken over.
    pub(super) fn assume_guard(&mut self, state: &mut State, args: &[Id]) {
        for fact in self.question.guard.iter() {
            if let Some(word) = self.of_params(&fact.term, args) {
                let holds = self.is_among(word, &fact.values);
                assume(state, holds);
            }
        }
    }

    /// Terms forget casts, so only a test of bits is sure to mean the same here.
    fn of_params(&mut self, term: &Term, args: &[Id]) -> Option<Id> {
        let Kind::Binary(op @ BinaryOp::And, left, right) = term.kind() else { return None };
        let Kind::Param(index) = left.kind() else { return None };
        let mask = self.formula.int(right.as_int().filter(|mask| *mask > 0)?);
        Some(self.binary(*op, *args.get(*index as usize)?, mask, true))
    }
}

/// Whether a library function waits for another thread, or runs code of the module.
pub(super) fn waits(model: &FunctionModel) -> bool {
    let meets_others = model.awaits_signal || model.awaits.is_some() || model.barrier.is_some();
    meets_others || model.joins.is_some() || !model.waits.is_empty() || !model.calls.is_empty()
}
