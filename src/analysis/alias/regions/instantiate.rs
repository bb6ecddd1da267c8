//! Adds each context's instance of its function's scheme to the graph (Pratikakis, LOCKSMITH, section 6.12.1).

use super::graph::{BOTTOM, NodeId, Operation};
use super::solve::Solver;
use super::steps::{Form, Step};
use super::{Object, Region, Regions, Targets, field_offset};
use crate::analysis::alias::shapes::{Constraint, Scheme, Transfer};
use crate::analysis::context::{ContextId, Contexts, Edge};
use crate::analysis::domain::term::{Kind, Origin, Term};
use crate::analysis::env::Env;
use crate::analysis::summary::{EventKind, Summary};
use crate::ir::{Expr, GlobalId, Host, Offset};
use rayon::prelude::*;
use rustc_hash::FxHashMap;

/// Numbers the terms of a function that may be pointers.
pub(super) struct Terms(FxHashMap<Term, u32>);

#[derive(Default)]
pub(super) struct Instance {
    /// By the number of a term.
    nodes: Vec<Option<NodeId>>,
    /// The variables that only its frame has.
    variables: FxHashMap<Term, NodeId>,
    known_calls: usize,
    /// It stands in for some caller's instance of its general constraints and results.
    is_monomorphic: bool,
}

impl Terms {
    pub fn of_all(schemes: &[Scheme], summaries: &[Summary]) -> Vec<Terms> {
        schemes.par_iter().zip(summaries).map(|(scheme, summary)| Terms::new(scheme, summary)).collect()
    }

    fn new(scheme: &Scheme, summary: &Summary) -> Terms {
        let mut terms = Terms(FxHashMap::default());
        summary.events.iter().for_each(|event| event.kind.each_term(|term| terms.add(term)));
        summary.flows.iter().for_each(|(to, from)| [to, from].into_iter().for_each(|term| terms.add(term)));
        scheme.local.iter().for_each(|(_, it)| [&it.to, &it.from].into_iter().for_each(|term| terms.add(term)));
        terms
    }

    fn add(&mut self, term: &Term) {
        if term.as_int().is_some() || self.0.contains_key(term) {
            return;
        }
        self.0.insert(term.clone(), self.0.len() as u32);
        match term.parent() {
            Some(base) => self.add(base),
            None => term.each_child(|child| self.add(child)),
        }
    }
}

impl Regions {
    /// `term` is of the context's summary, or of its frame.
    pub(super) fn find(&self, contexts: &Contexts, id: ContextId, term: &Term) -> Option<NodeId> {
        let context = contexts.get(id);
        match self.terms[context.function.index()].0.get(term) {
            Some(number) => self.instances.get(context.instance as usize)?.nodes[*number as usize],
            None if term.depth() > 0 => None,
            None => self.instances.get(holder(contexts, id, term) as usize)?.variables.get(term).copied(),
        }
    }
}

/// The context whose instance has a variable. Those that only name a context's locks are its own.
fn holder(contexts: &Contexts, id: ContextId, variable: &Term) -> ContextId {
    let context = contexts.get(id);
    let is_of_locks = context.instance != id
        && matches!(variable.kind(), Kind::Var(_))
        && !context.input.args.iter().any(|arg| arg.mentions(variable));
    if is_of_locks { id } else { context.instance }
}

impl<'s> Solver<'s> {
    pub(super) fn instantiate_new(&mut self) {
        let (contexts, known) = (self.contexts, self.regions.instances.len());
        if known == 0 {
            self.add_initialisers();
        }
        for (id, context) in (known as ContextId..).zip(&contexts.all[known..]) {
            let terms = if context.instance == id { self.regions.terms[context.function.index()].0.len() } else { 0 };
            let nodes = vec![None; terms];
            self.regions.instances.push(Instance { nodes, ..Instance::default() });
        }
        for id in contexts.ids() {
            if id as usize >= known && contexts.get(id).instance == id {
                self.add_context(id);
            }
            let calls = &contexts.get(id).calls;
            let known_calls = std::mem::replace(&mut self.regions.instances[id as usize].known_calls, calls.len());
            calls[known_calls..].iter().for_each(|edge| self.add_call(id, edge));
        }
        let outside = self.regions.graph.address(Object::Outside);
        for &root in contexts.roots.iter().filter(|root| **root as usize >= known) {
            self.make_monomorphic(root);
            for arg in &contexts.get(root).input.args {
                self.flow_into(outside, root, arg);
            }
        }
    }

    fn add_context(&mut self, id: ContextId) {
        let (contexts, summaries) = (self.contexts, self.summaries);
        let context = contexts.get(id);
        let events = &summaries[context.function.index()].events;
        for (_, event, _) in contexts.events(summaries, id) {
            event.kind.each_term(|term| _ = self.node(id, term));
            if let EventKind::Unknown { args } = &event.kind {
                let value = self.regions.graph.address(Object::Outside);
                for variable in args.iter().filter(|arg| matches!(arg.kind(), Kind::Slot(_))) {
                    let address = self.node(id, variable);
                    self.regions.graph.node(Operation::Store { address, value });
                }
            }
        }
        let scheme = self.scheme(id);
        for (event, constraint) in &scheme.local {
            if context.view(&events[*event as usize]).is_some() {
                self.constrain(id, constraint);
            }
        }
        for (variable, sources) in &scheme.sources {
            for source in sources {
                let value = self.node(id, source);
                self.flow_into(value, id, variable);
            }
        }
    }

    fn scheme(&self, id: ContextId) -> &'s Scheme {
        &self.schemes[self.contexts.get(id).function.index()]
    }

    fn constrain(&mut self, id: ContextId, constraint: &Constraint) {
        let (to, from) = (self.node(id, &constraint.to), self.node(id, &constraint.from));
        match constraint.transfer {
            Transfer::Store => _ = self.regions.graph.node(Operation::Store { address: to, value: from }),
            Transfer::Copy => {
                let size = |pointer| self.reader().member_size(id, pointer);
                let copy = ((to, size(&constraint.to)), (from, size(&constraint.from)));
                if self.regions.graph.known_copies.insert(copy) {
                    self.regions.graph.copies.push(copy);
                }
            }
        }
    }

    fn make_monomorphic(&mut self, id: ContextId) {
        let id = self.contexts.get(id).instance;
        if !std::mem::replace(&mut self.regions.instances[id as usize].is_monomorphic, true) {
            self.scheme(id).general.iter().for_each(|constraint| self.constrain(id, constraint));
        }
    }

    fn add_call(&mut self, id: ContextId, edge: &Edge) {
        for (theirs, ours) in &edge.bindings {
            let value = self.node(id, ours);
            self.flow_into(value, edge.callee, theirs);
        }
        let event = &self.summaries[self.contexts.get(id).function.index()].events[edge.event as usize];
        let is_instantiated = self.scheme(id).instances.contains(&edge.event) && !edge.spawns;
        if !is_instantiated {
            self.make_monomorphic(edge.callee);
        }
        let result = match &event.kind {
            EventKind::Fork { handle: Some(handle), .. } => {
                let value = self.regions.graph.address(Object::Thread(self.contexts.get(edge.callee).input.thread));
                let address = self.node(id, handle);
                self.regions.graph.node(Operation::Store { address, value });
                Term::made(Origin::ThreadResult(event.point))
            }
            EventKind::Call { .. } => Term::made(Origin::Result(event.point)),
            _ => return,
        };
        let returned = self.node(edge.callee, &Term::new(Kind::Returned));
        self.flow_into(returned, id, &result);
        if !is_instantiated {
            for value in &self.scheme(edge.callee).results {
                let value = self.node(edge.callee, value);
                self.flow_into(value, id, &result);
            }
        }
    }

    fn flow_into(&mut self, value: NodeId, id: ContextId, variable: &Term) {
        if value != BOTTOM && matches!(self.reader().form(id, variable), Form::Variable) {
            let variable = self.node(id, variable);
            self.regions.graph.flow_once(value, variable);
        }
    }

    /// `term` is of the context's summary, or of its frame.
    fn node(&mut self, id: ContextId, term: &Term) -> NodeId {
        if let Some(known) = self.regions.find(self.contexts, id, term) {
            return known;
        }
        let operation = match self.reader().form(id, term) {
            Form::Bottom => return BOTTOM,
            Form::Address(object) => return self.regions.graph.address(object),
            Form::Variable => return self.add_variable(id, term),
            Form::Step(step, base) => Operation::Step(step, self.node(id, base)),
            Form::Load(address) => Operation::Load(self.node(id, address)),
            Form::Either(left, right) => {
                let either = Operation::Either(self.node(id, left), self.node(id, right));
                Operation::Step(Step::Arithmetic, self.regions.graph.node(either))
            }
        };
        let node = self.regions.graph.node(operation);
        self.remember(id, term, node);
        node
    }

    /// False if the function does not have the term.
    fn remember(&mut self, id: ContextId, term: &Term, node: NodeId) -> bool {
        let context = self.contexts.get(id);
        let Some(number) = self.regions.terms[context.function.index()].0.get(term) else { return false };
        self.regions.instances[context.instance as usize].nodes[*number as usize] = Some(node);
        true
    }

    fn add_variable(&mut self, id: ContextId, term: &Term) -> NodeId {
        let context = self.contexts.get(id);
        let arg = if let Kind::Param(index) = term.kind() { context.input.args.get(*index as usize) } else { None };
        // A parameter and the frame's name for it are one, and so is all that is computed from them.
        let same = arg.filter(|arg| matches!(arg.kind(), Kind::Var(_))).map(|arg| self.node(id, arg));
        let node = same.unwrap_or_else(|| self.regions.graph.variable());
        if !self.remember(id, term, node) {
            self.regions.instances[holder(self.contexts, id, term) as usize].variables.insert(term.clone(), node);
        }
        if self.reader().is_from_outside(id, term) {
            let outside = self.regions.graph.address(Object::Outside);
            self.regions.graph.flow(outside, node);
        }
        if let (Some(arg), None) = (arg, same) {
            let value = self.node(id, arg);
            self.regions.graph.flow(value, node);
        }
        node
    }

    fn add_initialisers(&mut self) {
        for (index, global) in self.env.program.globals.iter().enumerate() {
            for (offsets, value) in &global.init {
                let Some(target) = constant_target(self.env, value) else { continue };
                let cell = self.cell(follow(self.env, Region::start(Object::Global(GlobalId(index as u32))), offsets));
                let target = self.regions.graph.intern(Targets::from_iter([target]));
                self.regions.graph.send(target, cell);
            }
        }
    }
}

fn follow(env: &Env, start: Region, offsets: &[Offset]) -> Region {
    offsets.iter().fold(start, |region, offset| match offset {
        Offset::Field(field) => region.moved(field_offset(env.program, *field)),
        Offset::Index { index: Expr::Int(index), stride } => {
            Region { exact: region.exact.map(|exact| exact + index * *stride as i64), ..region }
        }
        Offset::Index { .. } => Region { exact: None, ..region },
    })
}

fn constant_target(env: &Env, value: &Expr) -> Option<Region> {
    match value {
        Expr::Function(function) => Some(Region::start(Object::Function(*function))),
        Expr::Cast(_, inner) => constant_target(env, inner),
        Expr::PointerAdd { base, .. } | Expr::Binary(_, base, _) => {
            Some(Region { exact: None, ..constant_target(env, base)? })
        }
        Expr::AddressOf(place) => {
            let host = match &place.host {
                Host::Global(global) => Region::start(Object::Global(*global)),
                Host::Deref(pointer) => constant_target(env, pointer)?,
                Host::Local(_) => return None,
            };
            Some(follow(env, host, &place.offsets))
        }
        _ => None,
    }
}
