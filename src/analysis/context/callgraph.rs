//! Who calls whom, which functions are stored where, and the order in which to summarise them.

use crate::analysis::cfg::walk;
use crate::analysis::domain::term::{Kind, Term};
use crate::analysis::env::Env;
use crate::ir::{Expr, FieldRef, FuncId, GlobalId, Host, Instr, InstrKind, Lval, Offset, Type};
use petgraph::graph::{DiGraph, NodeIndex};
use std::collections::{BTreeMap, BTreeSet};

const MAX_ARITY: usize = 32;

/// A place that holds function pointers, whatever object it is part of.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Slot {
    Field(FieldRef),
    Global(GlobalId),
}

pub struct CallGraph {
    /// Components of mutually recursive functions. Those of one level call only into lower levels.
    pub levels: Vec<Vec<Vec<FuncId>>>,
    pub level_of: Vec<usize>,
    component_of: Vec<usize>,
    /// The functions that are stored in each slot by name.
    pub slots: BTreeMap<Slot, BTreeSet<FuncId>>,
    /// The slots that the module itself calls through.
    pub called_slots: BTreeSet<Slot>,
    pub called: Vec<bool>,
    pub address_taken: Vec<bool>,
    /// The numbers of arguments that some function whose address is taken accepts.
    pub pointer_arities: BTreeSet<usize>,
    /// Functions that may take a pointer with `va_arg`.
    pub argument_readers: BTreeSet<FuncId>,
}

impl Slot {
    pub fn at(global: Option<GlobalId>, offsets: &[Offset]) -> Option<Slot> {
        let field = offsets.iter().rev().find_map(|offset| match offset {
            Offset::Field(field) => Some(Slot::Field(*field)),
            Offset::Index { .. } => None,
        });
        field.or(global.map(Slot::Global))
    }

    pub fn of_address(address: &Term) -> Option<Slot> {
        match address.kind() {
            Kind::Field(_, field) => Some(Slot::Field(*field)),
            Kind::Global(global) => Some(Slot::Global(*global)),
            Kind::Index(base, ..) => Slot::of_address(base),
            _ => None,
        }
    }

    pub fn of(place: &Lval) -> Option<Slot> {
        Slot::at(if let Host::Global(id) = place.host { Some(id) } else { None }, &place.offsets)
    }
}

impl CallGraph {
    pub fn new(env: &Env) -> CallGraph {
        let program = env.program;
        let count = program.functions.len();
        let mut graph = CallGraph {
            levels: Vec::new(),
            level_of: vec![0; count],
            component_of: vec![0; count],
            slots: BTreeMap::new(),
            called_slots: BTreeSet::new(),
            called: vec![false; count],
            address_taken: vec![false; count],
            pointer_arities: BTreeSet::new(),
            argument_readers: program
                .function_ids()
                .filter(|function| !env.conventions().trusted_callees && reads_arguments(env, *function))
                .collect(),
        };
        for (index, global) in program.globals.iter().enumerate() {
            for (offsets, value) in &global.init {
                graph.note_store(Slot::at(Some(GlobalId(index as u32)), offsets), value);
                graph.note_mentions(value);
            }
        }
        let mut direct = Vec::new();
        let mut indirect = Vec::new();
        let mut through_locals = Vec::new();
        for caller in program.function_ids() {
            for instr in env.body(caller).into_iter().flat_map(|body| &body.blocks).flat_map(|block| &block.instrs) {
                match &instr.kind {
                    InstrKind::Assign { target, value } => {
                        graph.note_store(Slot::of(target), value);
                        if let (Some(_), Expr::Function(callee)) = (walk::as_local(target), walk::without_casts(value))
                        {
                            through_locals.push((caller, *callee));
                        }
                        graph.note_mentions(value);
                    }
                    InstrKind::Call { callee, args, .. } => {
                        args.iter().for_each(|arg| graph.note_mentions(arg));
                        match walk::without_casts(callee) {
                            Expr::Function(callee) => direct.push((caller, *callee)),
                            Expr::Load(place) => indirect.extend(Slot::of(place).map(|slot| (caller, slot))),
                            _ => {}
                        }
                    }
                    InstrKind::Asm { .. } => {}
                }
            }
        }
        direct.iter().filter(|(caller, callee)| caller != callee).for_each(|(_, f)| graph.called[f.index()] = true);
        direct.extend(through_locals);
        graph.called_slots = indirect.iter().map(|(_, slot)| *slot).collect();
        direct.extend(indirect.iter().filter_map(|(caller, slot)| Some((*caller, graph.only_target(*slot)?))));
        for function in program.function_ids().filter(|function| graph.address_taken[function.index()]) {
            let params = env.signature(function).1.len();
            // Old-style and variadic functions accept more than they declare.
            let is_open = params == 0
                || matches!(program.ty(program.function(function).ty), Type::Function { variadic: true, .. });
            graph.pointer_arities.extend(params..=if is_open { MAX_ARITY } else { params });
        }
        graph.order(env, &direct);
        graph
    }

    pub fn is_recursive_call(&self, caller: FuncId, callee: FuncId) -> bool {
        self.component_of[caller.index()] == self.component_of[callee.index()]
    }

    pub fn only_target(&self, slot: Slot) -> Option<FuncId> {
        self.slots.get(&slot).filter(|targets| targets.len() == 1)?.first().copied()
    }

    fn note_store(&mut self, slot: Option<Slot>, value: &Expr) {
        if let (Some(slot), Expr::Function(function)) = (slot, walk::without_casts(value)) {
            self.slots.entry(slot).or_default().insert(*function);
        }
    }

    fn note_mentions(&mut self, value: &Expr) {
        walk::each_expr(value, &mut |expr| {
            if let Expr::Function(function) = expr {
                self.address_taken[function.index()] = true;
            }
        });
    }

    fn order(&mut self, env: &Env, calls: &[(FuncId, FuncId)]) {
        let mut graph = DiGraph::<(), ()>::new();
        self.level_of.iter().for_each(|_| _ = graph.add_node(()));
        let analysed = |callee: FuncId| env.body(callee).is_some() && env.model_of(callee).is_none();
        graph.extend_with_edges(calls.iter().filter(|(_, callee)| analysed(*callee)).map(|(from, to)| (from.0, to.0)));
        // Kosaraju's algorithm does not recurse, and gives callees first.
        for mut component in petgraph::algo::kosaraju_scc(&graph) {
            component.sort();
            let outside = |callee: &NodeIndex| component.binary_search(callee).is_err();
            let callees = component.iter().flat_map(|&node| graph.neighbors(node)).filter(outside);
            let level = callees.map(|callee| self.level_of[callee.index()] + 1).max().unwrap_or(0);
            component.iter().for_each(|node| self.level_of[node.index()] = level);
            component.iter().for_each(|node| self.component_of[node.index()] = component[0].index());
            let members: Vec<FuncId> = component.iter().map(|node| FuncId(node.index() as u32)).collect();
            if env.body(members[0]).is_some() {
                self.levels.resize_with(self.levels.len().max(level + 1), Vec::new);
                self.levels[level].push(members);
            }
        }
    }
}

/// The IR does not follow `va_arg`, so any pointer that it does not follow may be one.
fn reads_arguments(env: &Env, function: FuncId) -> bool {
    let Some(body) = env.body(function) else { return false };
    let is_opaque_pointer = |instr: &Instr| match &instr.kind {
        InstrKind::Assign { target, value } => env.is_pointer(target.ty) && *walk::without_casts(value) == Expr::Opaque,
        _ => false,
    };
    let mut found = false;
    for instr in body.blocks.iter().flat_map(|block| &block.instrs) {
        found |= is_opaque_pointer(instr);
        walk::each_expr_of_instr(instr, &mut |expr| {
            let is_target = |place: &Lval| matches!(&place.host, Host::Deref(pointer) if *walk::without_casts(pointer) == Expr::Opaque);
            found |= matches!(expr, Expr::Load(place) | Expr::AddressOf(place) if is_target(place))
                || walk::targets(instr).iter().any(is_target);
        });
    }
    found
}
