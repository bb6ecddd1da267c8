//! Runs a function once, in reverse postorder. A loop's body stands for one of its rounds.

use super::claims::Claim;
use super::{Certainty, Footprint, Footprints, Guard, Mode, Step, Use};
use crate::analysis::cfg::flow::{Flow, Loop, Variables};
use crate::analysis::cfg::walk;
use crate::analysis::domain::term::{Kind, Origin, Point, Term};
use crate::analysis::env::Env;
use crate::analysis::summary::Writes;
use crate::ir::{BinaryOp, BlockId, Body, Exit, Expr, FuncId, Host, InstrKind, Loc, LocalId, Lval, Offset};
use crate::ir::{Type, TypeId, UnaryOp};
use rustc_hash::FxHashMap;
use std::rc::Rc;

/// The conditions and stores that a path remembers.
const MAX_GUARDS: usize = 8;
const MAX_STORED: usize = 32;

#[derive(Clone, PartialEq)]
pub struct Value {
    pub term: Term,
    /// As [`Use::based`].
    pub based: u64,
}

impl From<Term> for Value {
    fn from(term: Term) -> Value {
        Value { term, based: 0 }
    }
}

#[derive(Clone, Default)]
pub struct State {
    locals: FxHashMap<LocalId, Value>,
    stored: Vec<(Term, Value, Point)>,
    pub guards: Rc<[Guard]>,
}

/// What may change the value that a load gives.
pub enum Writer<'a> {
    Store(Term),
    /// Anywhere in the object with this root.
    Within(Term),
    Callee(&'a Writes),
}

pub struct Run<'a, 'f> {
    pub all: &'f Footprints<'a>,
    pub env: &'a Env<'a>,
    pub function: FuncId,
    pub body: &'a Body,
    pub flow: &'f Flow,
    variables: &'f Variables,
    /// Its callees' uses are included.
    pub deep: bool,
    pub state: State,
    pub point: Point,
    pub loc: Loc,
    pub uses: Vec<Use>,
    pub claims: Vec<Claim>,
    pub writers: Vec<(Point, Writer<'a>)>,
    /// The values that each merged one stands for.
    pub merged: FxHashMap<Term, Vec<Term>>,
    pub footprint: Footprint,
}

pub fn run(all: &Footprints, function: FuncId, deep: bool) -> Footprint {
    let env = &all.analysis.env;
    let Some(body) = env.body(function) else { return Footprint::default() };
    let flow = Flow::new(body);
    let variables = Variables::new(env.program, body, &flow);
    let mut run = Run {
        all,
        env,
        function,
        body,
        flow: &flow,
        variables: &variables,
        deep,
        state: State::default(),
        point: 0,
        loc: env.program.function(function).loc,
        uses: Vec::new(),
        claims: Vec::new(),
        writers: Vec::new(),
        merged: FxHashMap::default(),
        footprint: Footprint::default(),
    };
    for index in 0..body.param_count {
        if !run.is_record(body.locals[index as usize].ty) {
            run.set_local(LocalId(index), Term::new(Kind::Param(index)).into());
        }
    }
    let mut incoming: Vec<Option<State>> = vec![None; body.blocks.len()];
    incoming[0] = Some(std::mem::take(&mut run.state));
    for &block in &flow.order {
        let Some(state) = incoming[block.index()].take() else { continue };
        run.state = state;
        run.block(block, &mut incoming);
        if all.mode == Mode::Infer && run.footprint.incomplete.is_some() {
            return run.footprint;
        }
    }
    run.finish()
}

/// The truth of a condition, where its form alone gives it.
pub fn decide(condition: &Term) -> Option<bool> {
    match condition.kind() {
        Kind::Int(value) => Some(*value != 0),
        Kind::Binary(op, left, right) if condition.is_test() && left == right && !left.has_unknown() => {
            Some(*op == BinaryOp::Eq)
        }
        _ => None,
    }
}

fn guard(condition: &Term, holds: bool) -> Guard {
    match condition.kind() {
        Kind::Binary(BinaryOp::Eq, inner, zero) if zero.as_int() == Some(0) => guard(inner, !holds),
        _ => (condition.clone(), holds),
    }
}

impl Run<'_, '_> {
    fn block(&mut self, id: BlockId, incoming: &mut [Option<State>]) {
        let (block, flow) = (&self.body.blocks[id.index()], self.flow);
        if let Some(found) = &flow.loops[id.index()] {
            self.enter_loop(id, found);
        }
        self.point = flow.start[id.index()];
        for instr in &block.instrs {
            self.loc = instr.loc;
            match &instr.kind {
                InstrKind::Assign { target, value: source } => {
                    let first_read = self.uses.len();
                    let value = self.value(source);
                    self.confine(target, source, &value, first_read);
                    self.assign(target, value);
                }
                InstrKind::Call { result, callee, args } => {
                    let value = self.call(callee, args);
                    result.inspect(|local| self.set_local(*local, value));
                }
                InstrKind::Asm { outputs, inputs } => {
                    inputs.iter().for_each(|input| _ = self.value(input));
                    for (index, output) in outputs.iter().enumerate() {
                        self.assign(output, Term::made(Origin::Inner(self.point, index as u64)).into());
                    }
                }
            }
            self.point += 1;
        }
        self.loc = block.exit_loc;
        let operand = walk::operand(&block.exit).map(|operand| self.value(operand));
        if let (Exit::Return(_), Some(value)) = (&block.exit, &operand)
            && self.env.signature(self.function).0.is_some_and(|ty| self.env.is_pointer(ty))
        {
            self.escape(value, None);
        }
        for &next in flow.successors[id.index()].iter().filter(|next| !flow.is_back_edge(id, **next)) {
            let mut state = self.state.clone();
            if let (Exit::Branch { then, otherwise, .. }, Some(condition)) = (&block.exit, &operand)
                && then != otherwise
            {
                let (condition, holds) = guard(&condition.term, next == *then);
                if decide(&condition) == Some(!holds) {
                    continue;
                }
                let earlier = &state.guards[state.guards.len().saturating_sub(MAX_GUARDS - 1)..];
                state.guards = earlier.iter().cloned().chain([(condition, holds)]).collect();
            }
            state.locals.retain(|local, _| self.variables.live[next.index()][local.index()]);
            match &mut incoming[next.index()] {
                Some(known) => self.join(known, state, next),
                unset => *unset = Some(state),
            }
        }
    }

    fn join(&mut self, known: &mut State, other: State, block: BlockId) {
        for (local, value) in other.locals {
            let mine = known.locals.entry(local).or_insert_with(|| value.clone());
            mine.based |= value.based;
            if mine.term != value.term {
                let merged = Term::made(Origin::Merge(block, local));
                let sources = self.merged.entry(merged.clone()).or_default();
                sources.extend([mine.term.clone(), value.term].into_iter().filter(|term| *term != merged));
                mine.term = merged;
            }
        }
        known.stored.retain(|store| other.stored.contains(store));
        known.guards = known.guards.iter().filter(|guard| other.guards.contains(guard)).cloned().collect();
    }

    /// Pointers that a loop only advances keep their object, and share one index: they agree in the first round.
    fn enter_loop(&mut self, head: BlockId, found: &Loop) {
        let (body, round) = (self.body, Term::made(Origin::Inner(self.flow.start[head.index()], u64::MAX)));
        // A flag in memory may be another in later rounds, and must not rule out a branch.
        self.state.stored.retain(|(_, value, _)| value.term.as_int().is_none());
        let is_step = |local: LocalId, value: &Expr| {
            let Expr::PointerAdd { base, .. } = walk::without_casts(value) else { return false };
            let Expr::Load(place) = walk::without_casts(base) else { return false };
            walk::as_local(place).is_some_and(|from| from == local || body.locals[from.index()].temporary)
        };
        for (&local, value) in self.state.locals.iter_mut().filter(|(local, _)| found.assigned[local.index()]) {
            let instrs = found.blocks.ones().flat_map(|block| &body.blocks[block].instrs);
            let only_advanced = instrs
                .filter(|instr| walk::defined_locals(instr).any(|defined| defined == local))
                .all(|instr| matches!(&instr.kind, InstrKind::Assign { value, .. } if is_step(local, value)));
            value.term = if only_advanced {
                value.term.clone().index(round.clone(), 0)
            } else {
                let merged = Term::made(Origin::Merge(head, local));
                let first = Some(value.term.clone()).filter(|first| *first != merged);
                self.merged.entry(merged.clone()).or_default().extend(first.into_iter().chain([Term::unknown()]));
                merged
            };
        }
    }

    pub fn is_record(&self, ty: TypeId) -> bool {
        matches!(self.env.program.ty(ty), Type::Record(_) | Type::Array { .. })
    }

    pub fn register(&self, place: &Lval) -> Option<LocalId> {
        walk::as_local(place).filter(|local| !self.variables.in_memory[local.index()])
    }

    /// A record's value is its address.
    pub fn value(&mut self, expr: &Expr) -> Value {
        let binary = |op, left: Value, right: Value| Value {
            based: left.based | right.based,
            term: Term::binary(op, left.term, right.term),
        };
        let value = match expr {
            Expr::Int(value) => Term::int(*value).into(),
            Expr::Zero => Term::int(0).into(),
            Expr::Str(text) => Term::new(Kind::Text(text.as_str().into())).into(),
            Expr::Opaque => Term::unknown().into(),
            Expr::Function(function) => Term::new(Kind::Function(*function)).into(),
            Expr::AddressOf(place) => self.address(place),
            Expr::Cast(_, inner) => self.value(inner),
            Expr::ContainerOf { member, field } => {
                let member = self.value(member);
                Value { term: member.term.container(*field), ..member }
            }
            Expr::PointerAdd { base, index, stride } => {
                let base = self.value(base);
                Value { term: base.term.index(self.value(index).term, *stride), ..base }
            }
            Expr::Binary(op, left, right) => binary(*op, self.value(left), self.value(right)),
            Expr::Unary(UnaryOp::Not, inner) => self.value(inner).term.negated().into(),
            Expr::Unary(UnaryOp::Negate, inner) => binary(BinaryOp::Sub, Term::int(0).into(), self.value(inner)),
            Expr::Unary(UnaryOp::Complement, inner) => binary(BinaryOp::Xor, self.value(inner), Term::int(-1).into()),
            Expr::Load(place) => match self.register(place) {
                Some(local) => {
                    let unset = || Term::made(Origin::Uninitialised(local)).into();
                    self.state.locals.get(&local).cloned().unwrap_or_else(unset)
                }
                None => {
                    let address = self.touch(place, false);
                    if self.is_record(place.ty) { address.term.into() } else { self.load(address.term) }
                }
            },
        };
        self.through_confined(value)
    }

    fn address(&mut self, place: &Lval) -> Value {
        let mut address = match &place.host {
            Host::Local(local) if self.is_record_parameter(local.0) => Term::new(Kind::Param(local.0)).into(),
            Host::Local(local) => Term::new(Kind::Slot(*local)).into(),
            Host::Global(global) => Term::new(Kind::Global(*global)).into(),
            Host::Deref(pointer) => self.value(pointer),
        };
        for offset in &place.offsets {
            address.term = match offset {
                Offset::Field(field) => address.term.field(*field),
                Offset::Index { index, stride } => address.term.index(self.value(index).term, *stride),
            };
        }
        self.through_confined(address)
    }

    /// It is read from the caller's copy, so that the pointers in it have names there.
    pub fn is_record_parameter(&self, index: u32) -> bool {
        index < self.body.param_count && self.is_record(self.body.locals[index as usize].ty)
    }

    fn touch(&mut self, place: &Lval, write: bool) -> Value {
        let address = self.address(place);
        let found = self.new_use(&address, self.size_of(Some(place.ty)), write, self.step(place.loc, &address.term));
        self.uses.extend(found);
        address
    }

    pub fn size_of(&self, ty: Option<TypeId>) -> Term {
        ty.and_then(|ty| self.env.program.size_of(ty)).map_or_else(Term::unknown, |size| Term::int(size as i64))
    }

    pub fn step(&self, loc: Loc, address: &Term) -> Step {
        Step { function: self.function, loc, address: address.clone(), library: None, inner: None }
    }

    /// `None` if the address is of no object.
    pub fn new_use(&self, address: &Value, size: Term, write: bool, step: Step) -> Option<Use> {
        let is_own_copy = |index: &u32| self.is_record_parameter(*index);
        match address.term.root().kind() {
            Kind::Int(_) | Kind::Text(_) | Kind::Function(_) | Kind::Made(Origin::Uninitialised(_)) => None,
            Kind::Param(index) if is_own_copy(index) => None,
            _ => Some(Use {
                address: address.term.clone(),
                size,
                write,
                certainty: Certainty::Certain,
                step: Rc::new(step),
                based: address.based,
                guards: self.state.guards.clone(),
                point: self.point,
            }),
        }
    }

    /// A plain load is the value on entry. After a write, the load is named by that write's point.
    pub fn load(&mut self, address: Term) -> Value {
        let hits = |(_, writer): &&(Point, Writer)| match writer {
            Writer::Store(stored) => stored.cell() == address.cell() && !stored.is_distinct_from(&address),
            Writer::Within(root) => root == address.root(),
            Writer::Callee(writes) => writes.contains(address.cell()),
        };
        let version = self.writers.iter().rfind(hits).map(|(point, _)| *point);
        let known = self.state.stored.iter().rfind(|(at, _, point)| *at == address && Some(*point) == version);
        let value = match (known, version) {
            (Some((_, value, _)), _) => value.clone(),
            (None, Some(point)) => Term::new(Kind::Old(address.clone(), point)).into(),
            (None, None) => address.clone().load().into(),
        };
        Value { based: value.based | self.field_claim(&address, false), ..value }
    }

    fn store(&mut self, address: Term, value: Value) {
        self.writers.push((self.point, Writer::Store(address.clone())));
        if self.state.stored.len() >= MAX_STORED {
            self.state.stored.remove(0);
        }
        self.field_claim(&address, true);
        self.state.stored.push((address, value, self.point));
    }

    fn assign(&mut self, target: &Lval, value: Value) {
        if let Some(local) = walk::as_local(target).filter(|_| !self.is_record(target.ty)) {
            return self.set_local(local, value);
        }
        let address = self.touch(target, true).term;
        if self.is_record(target.ty) {
            let copied = self.state.stored.iter().filter(|(at, ..)| at.ancestors().any(|outer| *outer == value.term));
            let copied: Vec<Term> = copied.map(|(at, ..)| at.clone()).collect();
            let copied: Vec<_> =
                copied.into_iter().map(|at| (at.replace(&value.term, &address), self.load(at))).collect();
            self.writers.push((self.point, Writer::Within(address.root().clone())));
            return copied.into_iter().for_each(|(at, value)| self.store(at, value));
        }
        if self.env.is_pointer(target.ty) {
            self.keep(&address, &value);
        }
        self.store(address, value);
    }

    fn set_local(&mut self, local: LocalId, mut value: Value) {
        if value.term.has_unknown() {
            value.term = Term::made(Origin::Inner(self.point, local.0.into()));
        }
        value.based |= self.bind(local, &value);
        if self.variables.in_memory[local.index()] {
            let (slot, ty) = (Term::new(Kind::Slot(local)), self.body.locals[local.index()].ty);
            let found = self.new_use(&slot.clone().into(), self.size_of(Some(ty)), true, self.step(self.loc, &slot));
            self.uses.extend(found);
            self.store(slot, value);
        } else {
            self.note_assignment(local);
            self.state.locals.insert(local, value);
        }
    }
}
