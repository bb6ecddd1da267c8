//! Calls: a callee's footprint is instantiated, and a library function's comes from its model.

use super::run::{Run, Value, Writer, decide};
use super::{Certainty, Clash, Holder, Mode, Promise, Step, Use};
use crate::analysis::domain::term::{Kind, Origin, Term, hash_of};
use crate::ir::{Expr, FuncId};
use crate::model::{FunctionModel, Path, Root};
use std::rc::Rc;

/// A use by a library function, with the argument that it is made through directly.
type LibraryUse = (Option<usize>, Use);

impl Run<'_, '_> {
    pub fn call(&mut self, callee: &Expr, args: &[Expr]) -> Value {
        let callee = self.value(callee).term;
        let args: Vec<Value> = args.iter().map(|arg| self.value(arg)).collect();
        let own = Value::from(Term::made(Origin::Result(self.point)));
        if let Kind::Function(function) = *callee.kind() {
            return self.call_function(function, &args, Certainty::Certain).unwrap_or(own);
        }
        let targets = self.targets();
        let certainty = if targets.len() == 1 { Certainty::Certain } else { Certainty::Possible };
        if targets.is_empty() {
            self.call_unknown(None, &args);
        }
        targets.into_iter().for_each(|function| _ = self.call_function(function, &args, certainty));
        own
    }

    /// The functions that the engine found for the current call through a pointer.
    fn targets(&self) -> Vec<FuncId> {
        let analysis = self.all.analysis;
        let events = &analysis.summary(self.function).events;
        let edges = self.all.contexts_of(self.function).iter().flat_map(|id| &analysis.contexts.get(*id).calls);
        let here = edges.filter(|edge| !edge.spawns && events[edge.event as usize].point == self.point);
        let mut targets: Vec<FuncId> = here.map(|edge| analysis.contexts.get(edge.callee).function).collect();
        targets.sort();
        targets.dedup();
        targets
    }

    fn call_function(&mut self, function: FuncId, args: &[Value], certainty: Certainty) -> Option<Value> {
        match (self.env.model_of(function), self.env.body(function)) {
            (Some(model), _) => self.call_model(function, model, args),
            (None, Some(_)) => self.call_body(function, args, certainty),
            (None, None) => {
                self.call_unknown(Some(function), args);
                None
            }
        }
    }

    fn call_body(&mut self, function: FuncId, args: &[Value], certainty: Certainty) -> Option<Value> {
        if self.deep || self.all.concerned[function.index()] {
            let inner = self.all.get(function, self.deep);
            for found in inner.uses.iter().take(if self.deep { usize::MAX } else { 0 }) {
                let found = self.instantiate_use(found, args, certainty);
                self.uses.extend(found);
            }
            for Clash { promise, through, other } in &inner.pending {
                let [through, other] = [through, other].map(|found| self.instantiate_use(found, args, certainty));
                if let (Some(through), Some(other)) = (through, other) {
                    self.settle(Clash { promise: promise.clone(), through, other });
                }
            }
            for (_, arg) in args.iter().enumerate().filter(|(index, _)| inner.stores.contains(*index as u32)) {
                self.keep(&Term::unknown(), arg);
            }
            if let Some(step) = inner.incomplete.clone() {
                self.give_up(Step { inner: Some(step), ..self.step(self.loc, &Term::unknown()) });
            }
        }
        let summary = self.all.analysis.summary(function);
        let results = summary.outcomes.iter().filter_map(|outcome| outcome.value.as_ref());
        let result = results.clone().next().filter(|first| {
            first.is_portable() && results.filter(|other| other == first).count() == summary.outcomes.len()
        });
        let result = result.map(|result| self.instantiate(result, args));
        self.writers.push((self.point, Writer::Callee(&summary.writes)));
        for (_, arg) in args.iter().enumerate().filter(|(index, _)| summary.writes.through.contains(*index as u32)) {
            self.writers.push((self.point, Writer::Within(arg.term.root().clone())));
        }
        result
    }

    pub fn give_up(&mut self, step: Step) {
        self.footprint.incomplete.get_or_insert(Rc::new(step));
    }

    fn instantiate(&mut self, term: &Term, args: &[Value]) -> Value {
        match term.kind() {
            Kind::Param(index) => args.get(*index as usize).cloned().unwrap_or_else(|| Term::unknown().into()),
            Kind::Made(_) | Kind::Slot(_) => Term::made(Origin::Inner(self.point, term.id())).into(),
            Kind::Load(address) => {
                let address = self.instantiate(address, args).term;
                self.load(address)
            }
            Kind::Old(address, point) => {
                let version = hash_of((self.point, point)) as u32;
                Term::new(Kind::Old(self.instantiate(address, args).term, version)).into()
            }
            _ => {
                let mut based = None;
                let term = term.map_children(&mut |child| {
                    let child = self.instantiate(child, args);
                    based.get_or_insert(child.based);
                    child.term
                });
                Value { term, based: based.unwrap_or(0) }
            }
        }
    }

    /// `None` if these arguments rule the use out.
    fn instantiate_use(&mut self, inner: &Use, args: &[Value], certainty: Certainty) -> Option<Use> {
        let mut guards = self.state.guards.to_vec();
        for (condition, holds) in inner.guards.iter() {
            let condition = self.instantiate(condition, args).term;
            match decide(&condition) {
                Some(truth) if truth != *holds => return None,
                Some(_) => {}
                None => guards.push((condition, *holds)),
            }
        }
        // The conditions nearest to the use say most about it.
        guards.drain(..guards.len().saturating_sub(16));
        let (address, size) = (self.instantiate(&inner.address, args), self.instantiate(&inner.size, args).term);
        let step = Step { inner: Some(inner.step.clone()), ..self.step(self.loc, &address.term) };
        let found = self.new_use(&address, size, inner.write, step)?;
        Some(Use { certainty: certainty.min(inner.certainty), guards: guards.into(), ..found })
    }

    fn library_use(&self, function: Option<FuncId>, address: &Value, size: Term, write: bool) -> Option<Use> {
        self.new_use(address, size, write, Step { library: function, ..self.step(self.loc, &address.term) })
    }

    fn call_unknown(&mut self, function: Option<FuncId>, args: &[Value]) {
        self.give_up(Step { library: function, ..self.step(self.loc, &Term::unknown()) });
        let params = function.map_or(&[][..], |function| self.env.signature(function).1);
        let constant = function.map_or(&[][..], |function| &self.env.program.function(function).const_params);
        let assumed = |(index, arg): (usize, &Value)| {
            let is_pointer = params.get(index).map(|ty| self.env.is_pointer(*ty));
            let found = self.library_use(function, arg, Term::unknown(), constant.get(index) != Some(&true))?;
            let certainty = if is_pointer.is_some() { Certainty::Assumed } else { Certainty::Possible };
            (is_pointer != Some(false)).then_some((Some(index), Use { certainty, ..found }))
        };
        let uses = args.iter().enumerate().filter_map(assumed).collect();
        self.add_library_uses(function, uses);
    }

    fn resolve(&mut self, function: FuncId, path: &Path, args: &[Value]) -> Value {
        let params = self.env.signature(function).1;
        let term = self.env.resolve(path, |root| match *root {
            Root::Argument(index) => Some((Term::new(Kind::Param(index as u32)), params.get(index).copied())),
            _ => None,
        });
        self.instantiate(&term, args)
    }

    fn call_model(&mut self, function: FuncId, model: &FunctionModel, args: &[Value]) -> Option<Value> {
        let locks = model.acquires.iter().chain(&model.releases).chain(&model.takes).flat_map(|lock| &lock.lock);
        let initialised = model.initialises.iter().map(|init| &init.lock);
        let written = model.writes.iter().chain(&model.writes_atomically).chain(locks).chain(initialised);
        let read = model.reads.iter().chain(&model.reads_atomically);
        let length = model.length.and_then(|index| args.get(index)).map(|length| length.term.clone());
        let mut uses = Vec::new();
        for (path, write) in written.map(|path| (path, true)).chain(read.map(|path| (path, false))) {
            let is_direct = !path.deref && path.steps.is_empty();
            let addresses: Vec<(Option<usize>, Value)> = match path.root {
                Root::ArgumentsFrom(first) => (first..args.len()).map(|at| (Some(at), args[at].clone())).collect(),
                Root::Argument(index) => vec![(is_direct.then_some(index), self.resolve(function, path, args))],
                _ => vec![(None, self.resolve(function, path, args))],
            };
            for (index, address) in addresses {
                let declared = index.and_then(|index| self.env.signature(function).1.get(index));
                // Among the variable arguments of a function like printf, only what has the form of an address is one.
                if index.is_some() && declared.is_none() && !self.may_be_address(&address.term) {
                    continue;
                }
                let record = declared.and_then(|ty| self.env.pointee(*ty)).filter(|ty| self.is_record(*ty));
                let size = length.clone().unwrap_or_else(|| self.size_of(record));
                uses.extend(self.library_use(Some(function), &address, size, write).map(|found| (index, found)));
            }
        }
        let result = match &model.returns {
            _ if model.allocates => Some(Term::made(Origin::Heap(self.point)).into()),
            // A function like `strchr` returns a pointer into its argument, at a place that the model does not give.
            Some(path) if model.writes.is_empty() && model.reads.contains(path) => {
                let base = self.resolve(function, path, args);
                Some(Value { term: base.term.index(Term::made(Origin::Result(self.point)), 1), ..base })
            }
            Some(path) => Some(self.resolve(function, path, args)),
            None => None,
        };
        if !model.calls.is_empty() || model.forks.is_some() {
            self.give_up(Step { library: Some(function), ..self.step(self.loc, &Term::unknown()) });
        }
        self.add_library_uses(Some(function), uses);
        result
    }

    fn may_be_address(&self, value: &Term) -> bool {
        let program = self.env.program;
        let ty = match (value.kind(), value.source().map(Term::kind)) {
            (Kind::Binary(..), _) => return false,
            (Kind::Param(index), _) => self.body.locals[*index as usize].ty,
            (Kind::Made(Origin::Merge(_, local)), _) | (_, Some(Kind::Slot(local))) => {
                self.body.locals[local.index()].ty
            }
            (_, Some(Kind::Field(_, field))) => program.field(*field).ty,
            (_, Some(Kind::Global(global))) => program.global(*global).ty,
            _ => return true,
        };
        self.env.is_pointer(ty)
    }

    fn add_library_uses(&mut self, function: Option<FuncId>, uses: Vec<LibraryUse>) {
        let declared = function.map(|function| (function, self.env.program.function(function)));
        for (index, through) in &uses {
            let Some(((function, declared), index)) = declared.zip(*index) else { continue };
            if declared.restrict_params.get(index) != Some(&true) || self.all.mode == Mode::Infer {
                continue;
            }
            let promise = Rc::new(Promise { function, loc: declared.loc, holder: Holder::Parameter(index) });
            for (_, other) in uses.iter().filter(|(other, _)| other.is_some_and(|other| other != index)) {
                if through.write || other.write || self.all.mode == Mode::Strict {
                    self.settle(Clash { promise: promise.clone(), through: through.clone(), other: other.clone() });
                }
            }
        }
        for (_, found) in uses {
            if found.write {
                let is_member = matches!(found.address.kind(), Kind::Field(..)) && found.size.as_int().is_some();
                let writer = match is_member && !matches!(found.address.root().kind(), Kind::Slot(_)) {
                    true => Writer::Store(found.address.clone()),
                    false => Writer::Within(found.address.root().clone()),
                };
                self.writers.push((self.point, writer));
            }
            self.uses.push(found);
        }
    }
}
