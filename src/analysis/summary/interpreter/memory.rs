//! Evaluates expressions to terms, and follows stores.

use super::Interpreter;
use super::state::{Incoming, Overwrite, State};
use super::travelling::Given;
use crate::analysis::cfg::walk;
use crate::analysis::domain::qualifiers::Qualifier;
use crate::analysis::domain::term::{Kind, Origin, PLAIN_CELL, Term};
use crate::analysis::domain::values::Values;
use crate::analysis::summary::{Access, EventKind};
use crate::ir::{BinaryOp, Expr, FuncId, Host, Loc, LocalId, Lval, Offset, Type, TypeId, UnaryOp};

/// A variable's value gets a name of its own beyond this depth, so that long computations stay cheap.
const MAX_VALUE_DEPTH: u8 = 14;
const MAX_STORED: usize = 16;

impl Interpreter<'_> {
    pub(super) fn value(&mut self, state: &mut State, expr: &Expr) -> Term {
        match expr {
            Expr::Int(value) => Term::int(*value),
            Expr::Zero => Term::int(0),
            Expr::Str(text) => Term::new(Kind::Text(text.as_str().into())),
            Expr::Opaque => {
                let merged = Term::made(Origin::Inner(self.point, 0));
                if self.graph.argument_readers.contains(&self.function) {
                    self.flows.push(Incoming {
                        merged: merged.clone(),
                        value: self.variable_arguments(self.function).load(),
                    });
                }
                merged
            }
            Expr::Function(function) => Term::new(Kind::Function(*function)),
            Expr::AddressOf(place) => self.address(state, place),
            Expr::Cast(_, inner) => self.value(state, inner),
            Expr::ContainerOf { member, field } => self.value(state, member).container(*field),
            Expr::PointerAdd { base, index, stride } => {
                self.value(state, base).index(self.value(state, index), *stride)
            }
            Expr::Binary(op, left, right) => Term::binary(*op, self.value(state, left), self.value(state, right)),
            Expr::Unary(op, inner) => {
                let inner = self.value(state, inner);
                match op {
                    UnaryOp::Not => inner.negated(),
                    UnaryOp::Negate => Term::binary(BinaryOp::Sub, Term::int(0), inner),
                    UnaryOp::Complement => Term::binary(BinaryOp::Xor, inner, Term::int(-1)),
                }
            }
            Expr::Load(place) => match self.register(place) {
                Some(local) => state.local(local),
                None => {
                    let address = self.address(state, place);
                    self.touch(state, place, &address, false);
                    if self.is_record(place.ty) { self.record_value(state, address) } else { self.load(state, address) }
                }
            },
        }
    }

    /// The place through which `va_arg` in a function gets its pointers. A function that is handed a
    /// `va_list` may get those of any other.
    pub(super) fn variable_arguments(&self, function: FuncId) -> Term {
        match self.env.program.ty(self.env.program.function(function).ty) {
            Type::Function { variadic: true, .. } => Term::named(&format!("{}(...)", self.env.name(function))),
            _ => Term::named("(...)"),
        }
    }

    /// The local that a place is, unless it lives in memory.
    fn register(&self, place: &Lval) -> Option<LocalId> {
        walk::as_local(place).filter(|local| !self.variables.in_memory[local.index()])
    }

    fn is_record(&self, ty: TypeId) -> bool {
        matches!(self.env.program.ty(ty), Type::Record(_) | Type::Array { .. })
    }

    pub(super) fn address(&mut self, state: &mut State, place: &Lval) -> Term {
        let host = match &place.host {
            Host::Local(local) => Term::new(Kind::Slot(*local)),
            Host::Global(global) => Term::new(Kind::Global(*global)),
            Host::Deref(pointer) => self.value(state, pointer),
        };
        place.offsets.iter().fold(host, |address, offset| match offset {
            Offset::Field(field) => address.field(*field),
            Offset::Index { index, stride } => address.index(self.value(state, index), *stride),
        })
    }

    fn touch(&mut self, state: &mut State, place: &Lval, address: &Term, write: bool) {
        if self.tracks && self.env.conventions().error_codes && matches!(address.root().kind(), Kind::Param(_)) {
            state.facts.assume(address.root(), &Values::valid_pointer(), 0);
        }
        let bits = match place.offsets.last() {
            Some(Offset::Field(field)) => self.env.program.field(*field).bit_width,
            _ => None,
        };
        let size = bits.map(|bits| u64::from(bits.div_ceil(8))).or(self.env.program.size_of(place.ty));
        let access = Access { address: address.clone(), size, write, mode: place.mode, purpose: self.purpose };
        self.at(place.loc, |this| this.access(state, access));
    }

    pub(super) fn at(&mut self, loc: Loc, act: impl FnOnce(&mut Self)) {
        let outer = std::mem::replace(&mut self.loc, loc);
        act(self);
        self.loc = outer;
    }

    /// No other thread can change what is stored there.
    pub(super) fn is_private(&self, state: &State, address: &Term) -> bool {
        let root = address.root();
        (self.env.conventions().private_stacks && matches!(root.kind(), Kind::Slot(_))) || state.is_fresh(root)
    }

    pub(super) fn load(&self, state: &State, address: Term) -> Term {
        let known = state.stored.iter().find(|(stored, _)| *stored == address && self.is_private(state, &address));
        known.map_or_else(|| address.load(), |(_, value)| value.clone())
    }

    /// The known fields of a local that stays private, since lock guards are returned by value. Otherwise the
    /// record's address stands for its value, so that points-to sets can follow the copy.
    fn record_value(&self, state: &State, address: Term) -> Term {
        if !(self.env.conventions().private_stacks && matches!(address.root().kind(), Kind::Slot(_))) {
            return address;
        }
        let field_of = |(stored, value): &(Term, Term)| match stored.kind() {
            Kind::Field(base, field) if *base == address => Some((*field, value.clone())),
            _ => None,
        };
        let fields: Vec<_> = state.stored.iter().filter_map(field_of).collect();
        if fields.is_empty() { address } else { Term::new(Kind::Record(fields)) }
    }

    pub(super) fn assign(&mut self, state: &mut State, target: &Lval, value: &Expr) {
        let value = self.value(state, value);
        match self.register(target) {
            Some(local) => self.assign_local(state, local, value),
            None => {
                let address = self.address(state, target);
                self.touch(state, target, &address, true);
                self.store_typed(state, address, value, target.ty);
            }
        }
    }

    pub(super) fn assign_local(&mut self, state: &mut State, local: LocalId, mut value: Term) {
        let declared = &self.body.locals[local.index()];
        if self.variables.in_memory[local.index()] {
            return self.store_typed(state, Term::new(Kind::Slot(local)), value, declared.ty);
        }
        if value.depth() > MAX_VALUE_DEPTH || value.has_unknown() {
            let merged = Term::made(Origin::Inner(self.point, 1));
            self.flows.push(Incoming { merged: merged.clone(), value });
            value = merged;
        }
        if !declared.temporary && value.as_int().is_none() {
            // `arg` and `data` say less than the typed variable that they are copied to.
            let name = self.summary.names.entry(value.spelling()).or_insert(local);
            let pointee = self.env.pointee(self.body.locals[name.index()].ty);
            if pointee.is_some_and(|ty| *self.env.program.ty(ty) == Type::Void) {
                *name = local;
            }
        }
        state.set_local(local, value);
    }

    pub(super) fn asm(&mut self, state: &mut State, outputs: &[Lval], inputs: &[Expr]) {
        let inputs: Vec<Term> = inputs.iter().map(|input| self.value(state, input)).collect();
        for (index, output) in outputs.iter().enumerate() {
            let merged = Term::made(Origin::Inner(self.point, 2 + index as u64));
            self.flows.extend(inputs.iter().map(|input| Incoming { merged: merged.clone(), value: input.clone() }));
            match self.register(output) {
                Some(local) => self.assign_local(state, local, merged),
                // A whole global that is no memory operand lives in a register, as the stack pointer does.
                None if matches!(output.host, Host::Global(_))
                    && output.offsets.is_empty()
                    && self.env.conventions().private_stacks => {}
                None => {
                    let address = self.address(state, output);
                    self.touch(state, output, &address, true);
                    self.store(state, address, merged);
                }
            }
        }
    }

    fn store_typed(&mut self, state: &mut State, address: Term, value: Term, ty: TypeId) {
        if !self.is_record(ty) {
            let is_narrow = !self.env.is_pointer(ty) && self.env.program.size_of(ty).is_some_and(|size| size < 8);
            let can_point = !is_narrow || value.parent().is_some() || value.is_variable();
            return if can_point {
                self.store(state, address, value)
            } else {
                self.store_number(state, address, value)
            };
        }
        self.clobber(state, &address);
        match value.kind() {
            Kind::Int(_) => {}
            Kind::Record(fields) => {
                fields
                    .iter()
                    .for_each(|(field, value)| self.store(state, address.clone().field(*field), value.clone()));
            }
            _ if self.env.holds_pointer(ty) || !self.env.is_open() => self.copy(state, address, value),
            _ => {}
        }
    }

    pub(super) fn copy(&mut self, state: &mut State, to: Term, from: Term) {
        state.publish_content(from.root());
        self.emit(state, EventKind::Copy { to, from });
    }

    pub(super) fn allocate(&mut self, state: &mut State) -> Term {
        let object = Term::made(Origin::Heap(self.point));
        state.add_fresh(object.clone());
        self.milestones.allocate(&object);
        object
    }

    pub(super) fn store(&mut self, state: &mut State, address: Term, value: Term) {
        let private = self.is_private(state, &address);
        self.hand_over(state, &address, &value, private);
        self.store_number(state, address, value);
    }

    /// A store that makes no object reachable.
    fn store_number(&mut self, state: &mut State, address: Term, value: Term) {
        let private = self.is_private(state, &address);
        self.note_write(&address, private);
        self.summary.uses.note_store(&address, &value);
        let (cell, root) = (address.cell(), address.root());
        let is_slot = |term: &Term| matches!(term.root().kind(), Kind::Slot(_));
        let hits = |read: &Term| {
            read.cell() == cell
                && !read.is_distinct_from(&address)
                && (read.root() == root || !(private || is_slot(read)))
        };
        let write = Overwrite { cells: 1 << (cell % 64), point: self.point, certain: true, hits: &hits };
        let values = state.facts.values(&value);
        state.overwrite(&write);
        let value = write.outdate(&value);
        let followed =
            state.qualifiers.0.iter().any(|t| matches!(t.qualifier, Qualifier::User(_)) && t.subject == value);
        if followed && !is_slot(&address) && value.is_scoped() {
            // The object outlives this function under the name of the place that holds it.
            let name = address.load();
            return state.rename(&mut |term| term.replace(&value, &name));
        }
        if !private && (self.tracks || (self.env.is_open() && value.as_int().is_some())) {
            state.facts.assume(&address.clone().load(), &values, 0);
        }
        if private || (matches!(root.kind(), Kind::Param(_)) && address.depth() <= 1) {
            if state.stored.len() >= MAX_STORED {
                let spare = |(address, _): &(Term, Term)| !is_slot(address);
                state.stored.remove(state.stored.iter().position(spare).unwrap_or(0));
            }
            state.stored.push((address, value));
        }
    }

    /// A pointer is put into memory: whoever reaches the place reaches its target.
    fn hand_over(&mut self, state: &mut State, address: &Term, value: &Term, private: bool) {
        let target = value.root();
        match target.kind() {
            Kind::Int(_) | Kind::Text(_) => return,
            Kind::Slot(local) => self.aliased.insert(local.index()),
            Kind::Param(index) if !private => self.summary.writes.through.insert(*index),
            _ if target.is_test() => return,
            _ => {}
        }
        if !address.is_variable() || !private {
            self.give(state, value, Given::Stored);
        }
        // Code links an object where others look for it under a lock, or in a global. Other stores only wire it up.
        let is_locked = state.qualifiers.held().any(|(_, hold)| self.env.kind(hold.kind).excludes);
        if !private && address.root() != target && (is_locked || matches!(address.root().kind(), Kind::Global(_))) {
            self.milestones.publish(value, self.point);
        }
        self.emit(state, EventKind::Store { address: address.clone(), value: value.clone() });
        match state.fresh.iter_mut().find(|fresh| private && fresh.object == *target && fresh.owner.is_none()) {
            Some(fresh) => fresh.owner = Some(address.root().clone()),
            None => state.publish(value),
        }
    }

    fn note_write(&mut self, address: &Term, private: bool) {
        if !private {
            self.summary.writes.insert(address.cell());
        }
        let is_plain = |address: &Term| !address.ancestors().any(|step| matches!(step.kind(), Kind::Field(..)));
        if let (Kind::Param(index), true) = (address.root().kind(), is_plain(address)) {
            self.summary.writes.through.insert(*index);
        }
    }

    /// Anything inside the object at `address` may have been written.
    pub(super) fn clobber(&mut self, state: &mut State, address: &Term) {
        if matches!(address.kind(), Kind::Int(_) | Kind::Text(_) | Kind::Function(_)) {
            return;
        }
        let object = match address.kind() {
            Kind::Index(base, ..) => base,
            _ => address,
        };
        let private = self.is_private(state, address);
        if let Kind::Param(index) = address.root().kind() {
            self.summary.writes.through.insert(*index);
        }
        if !private && address.cell() != PLAIN_CELL {
            self.summary.writes.insert(address.cell());
        }
        // Unknown code that is handed a shared object is not expected to rewire it.
        let hits = |read: &Term| read == address || (private && read.ancestors().any(|outer| outer == object));
        let cells = if private { u64::MAX } else { 1 << (address.cell() % 64) };
        state.overwrite(&Overwrite { cells, point: self.point, certain: false, hits: &hits });
    }

    /// Whoever locks an object believes that its pointer is good.
    pub(super) fn believe_valid(state: &mut State, address: &Term) {
        state.facts.assume(address.root(), &Values::valid_pointer(), 0);
    }
}
