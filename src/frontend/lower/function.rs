//! The function being lowered: its locals, its scopes and their cleanups.

use super::graph::Graph;
use super::macros::Declarator;
use super::openmp::Outlined;
use super::symbols::stable_name;
use super::{Lowerer, fold, syntax};
use crate::frontend::clang::{AttributeKind, Decl, DeclInfo, Node, NodeKind, Stmt};
use crate::ir::*;
use rustc_hash::FxHashMap;

/// The type of temporaries whose value does not matter.
pub const WORD: Type = Type::Int { bytes: 8, signed: true };

/// A local with a `cleanup` attribute. They form a tree, in which each follows the one declared before it.
pub struct Cleanup {
    previous: Scope,
    local: LocalId,
    function: FuncId,
}

/// The latest cleanup that is in force. A later one has a greater index than those it follows.
pub type Scope = Option<usize>;

#[derive(Clone, Copy)]
pub struct Target {
    pub block: BlockId,
    pub scope: Scope,
}

/// A jump that is finished last, when the scopes of all labels are known.
pub struct Goto<'a> {
    pub from: Target,
    pub label: Decl<'a>,
    pub loc: Loc,
}

#[derive(Default)]
pub struct Code<'a> {
    /// The function of the source that holds it.
    pub function: FuncId,
    pub graph: Graph,
    pub locals: Vec<Local>,
    pub local_ids: FxHashMap<Decl<'a>, LocalId>,
    cleanups: Vec<Cleanup>,
    pub scope: Scope,
    pub scope_end: Loc,
    pub labels: FxHashMap<Decl<'a>, Target>,
    pub gotos: Vec<Goto<'a>>,
    pub computed_gotos: Vec<(BlockId, Loc)>,
    /// The cases that their `switch` can jump to.
    pub cases: FxHashMap<Stmt<'a>, BlockId>,
    pub break_target: Option<Target>,
    pub continue_target: Option<Target>,
    /// The statement being lowered.
    pub loc: Loc,
    /// How many instructions have been emitted.
    pub emitted: usize,
    /// The temporary that was made for the latest call's result.
    pub unread_result: Option<LocalId>,
    /// How many expressions enclose the one being lowered.
    pub expr_depth: usize,
    /// It is the initialiser of a variable with static storage, and no function.
    pub is_static: bool,
    /// It is a parallel region or a task of OpenMP.
    pub outlined: Option<Outlined<'a>>,
    /// The handles of the tasks that may be running.
    pub tasks: Vec<Lval>,
}

impl Code<'_> {
    pub fn for_function(function: FuncId, loc: Loc, end: Loc) -> Self {
        Code { function, loc, scope_end: end, ..Code::default() }
    }

    pub fn for_initialiser(loc: Loc) -> Self {
        Code { loc, is_static: true, ..Code::default() }
    }
}

pub fn local_lval(local: LocalId, ty: TypeId, loc: Loc) -> Lval {
    Lval { host: Host::Local(local), offsets: Vec::new(), ty, mode: AccessMode::Plain, loc }
}

fn add_temporary(locals: &mut Vec<Local>, ty: TypeId, loc: Loc, scope_end: Loc) -> Lval {
    let name = "tmp".into();
    locals.push(Local { name, ty, loc, temporary: true, is_restrict: false, scope_end, annotations: Vec::new() });
    local_lval(LocalId(locals.len() as u32 - 1), ty, loc)
}

impl<'a> Lowerer<'a> {
    pub(super) fn body(&mut self, id: FuncId, decl: Decl<'a>) -> Option<Body> {
        let root = self.ast.body(decl)?.node();
        self.code = Code::for_function(id, self.program.function(id).loc, Loc::default());
        self.code.scope_end = self.loc(root.end);
        self.openmp.function_body = Some(root.id);
        let params = self.ast.decl(decl).members;
        for &param in &params {
            self.declare_local(&self.ast.decl(param));
        }
        self.block(&root);
        let mut body = self.finish_body(&root, params.len() as u32);
        self.join_tasks_on_return(&mut body);
        Some(body)
    }

    pub(super) fn finish_body(&mut self, root: &Node<'a>, param_count: u32) -> Body {
        let end = self.code.scope_end;
        self.code.graph.end(Exit::Return(None), end);
        self.finish_gotos(root);
        self.intern(WORD);
        let Code { graph, mut locals, .. } = std::mem::take(&mut self.code);
        let blocks = self.finish_graph(graph, &mut locals, end);
        let mut body = Body { locals, param_count, blocks };
        tidy_locals(&mut body);
        body
    }

    /// [`WORD`] must have been interned.
    pub(super) fn finish_graph(&self, graph: Graph, locals: &mut Vec<Local>, end: Loc) -> Vec<Block> {
        graph.finish(|value, loc| {
            let target = fold::reads_memory(&value).then(|| add_temporary(locals, self.type_ids[&WORD], loc, end))?;
            Some(Instr { kind: InstrKind::Assign { target, value }, loc })
        })
    }

    fn finish_gotos(&mut self, root: &Node<'a>) {
        for Goto { from, label, loc } in std::mem::take(&mut self.code.gotos) {
            self.code.graph.enter(from.block);
            self.code.scope = from.scope;
            match self.code.labels.get(&label) {
                Some(&target) => self.jump(target, loc),
                None => self.code.graph.end(Exit::Unreachable, loc),
            }
        }
        if self.code.computed_gotos.is_empty() {
            return;
        }
        // An asm goto's labels are among these; a few more targets do no harm.
        let taken = syntax::descendants(self.ast, root).filter(|node| node.kind == NodeKind::LabelAddress);
        let mut targets: Vec<_> = taken.filter_map(|node| Some(self.code.labels.get(&node.decl?)?.block)).collect();
        targets.sort();
        targets.dedup();
        for (block, loc) in std::mem::take(&mut self.code.computed_gotos) {
            self.code.graph.enter(block);
            self.code.graph.end(if targets.is_empty() { Exit::Unreachable } else { Exit::Any(targets.clone()) }, loc);
        }
    }

    pub(super) fn emit(&mut self, kind: InstrKind, loc: Loc) {
        self.code.emitted += 1;
        self.code.graph.push(Instr { kind, loc });
    }

    pub(super) fn temporary(&mut self, ty: TypeId, loc: Loc) -> Lval {
        self.hold(ty);
        add_temporary(&mut self.code.locals, ty, loc, self.code.scope_end)
    }

    /// Fixes a value, so that later instructions cannot change it.
    pub(super) fn spill(&mut self, value: Expr, ty: TypeId, loc: Loc) -> Expr {
        if !fold::has_load(&value) {
            return value;
        }
        let target = self.temporary(ty, loc);
        self.emit(InstrKind::Assign { target: target.clone(), value }, loc);
        Expr::Load(Box::new(target))
    }

    pub(super) fn declare_local(&mut self, info: &DeclInfo<'a>) -> LocalId {
        let local = Local {
            name: stable_name(&info.name),
            ty: self.held_type(info.ty),
            loc: self.loc(info.token),
            temporary: self.ast.is_in_macro_body(info.token),
            is_restrict: info.ty.is_some_and(|ty| ty.info().is_restrict),
            scope_end: self.code.scope_end,
            annotations: self.annotations(std::slice::from_ref(info), Declarator::Local),
        };
        let id = LocalId(self.code.locals.len() as u32);
        self.code.locals.push(local);
        self.code.local_ids.insert(info.id, id);
        id
    }

    pub(super) fn register_cleanup(&mut self, decl: Decl<'a>, local: LocalId) {
        let cleanup = self.ast.attributes(decl).into_iter().find(|attribute| attribute.kind == AttributeKind::Cleanup);
        if let Some(function) = cleanup.and_then(|attribute| attribute.function) {
            let function = self.function(function);
            self.code.cleanups.push(Cleanup { previous: self.code.scope, local, function });
            self.code.scope = Some(self.code.cleanups.len() - 1);
        }
    }

    /// Calls the cleanups that are in force here but not in `target`.
    pub(super) fn run_cleanups(&mut self, mut target: Scope, loc: Loc) {
        let mut scope = self.code.scope;
        while let Some(index) = scope.filter(|_| scope != target) {
            if let Some(later) = target.filter(|&other| other > index) {
                target = self.code.cleanups[later].previous;
                continue;
            }
            let Cleanup { previous, local, function } = self.code.cleanups[index];
            let address = Expr::AddressOf(Box::new(local_lval(local, self.code.locals[local.index()].ty, loc)));
            self.emit(InstrKind::Call { result: None, callee: Expr::Function(function), args: vec![address] }, loc);
            scope = previous;
        }
    }

    pub(super) fn jump(&mut self, target: Target, loc: Loc) {
        self.run_cleanups(target.scope, loc);
        self.code.graph.goto(target.block, loc);
    }

    /// Runs `lower` in a scope that ends at `end`.
    pub(super) fn scoped<T>(&mut self, end: Loc, lower: impl FnOnce(&mut Self) -> T) -> T {
        let (outer, outer_end) = (self.code.scope, std::mem::replace(&mut self.code.scope_end, end));
        let result = lower(self);
        self.run_cleanups(outer, end);
        (self.code.scope, self.code.scope_end) = (outer, outer_end);
        result
    }
}

struct LocalUses {
    used: Vec<bool>,
    address_taken: Vec<bool>,
}

impl Visitor for LocalUses {
    fn local(&mut self, local: &mut LocalId) {
        self.used[local.index()] = true;
    }

    fn address_taken(&mut self, lval: &Lval) {
        if let Host::Local(local) = lval.host {
            self.address_taken[local.index()] = true;
        }
    }
}

struct Renumber(Vec<LocalId>);

impl Visitor for Renumber {
    fn local(&mut self, local: &mut LocalId) {
        *local = self.0[local.index()];
    }
}

/// Keeps call results out of locals whose address is taken, and drops unused locals.
pub fn tidy_locals(body: &mut Body) {
    let count = body.locals.len();
    let mut uses = LocalUses { used: vec![false; count], address_taken: vec![false; count] };
    uses.body(body);
    uses.used[..body.param_count as usize].fill(true);
    for block in &mut body.blocks {
        for mut instr in std::mem::take(&mut block.instrs) {
            let mut copy = None;
            if let InstrKind::Call { result: Some(result), .. } = &mut instr.kind
                && uses.address_taken[result.index()]
            {
                let Local { ty, scope_end, .. } = body.locals[result.index()];
                let target = local_lval(*result, ty, instr.loc);
                *result = LocalId(body.locals.len() as u32);
                let value = Expr::Load(Box::new(add_temporary(&mut body.locals, ty, instr.loc, scope_end)));
                copy = Some(Instr { kind: InstrKind::Assign { target, value }, loc: instr.loc });
            }
            block.instrs.push(instr);
            block.instrs.extend(copy);
        }
    }
    uses.used.resize(body.locals.len(), true);
    let mut renumber = Renumber(Vec::new());
    for (local, used) in std::mem::take(&mut body.locals).into_iter().zip(uses.used) {
        renumber.0.push(LocalId(body.locals.len() as u32));
        body.locals.extend(used.then_some(local));
    }
    renumber.body(body);
}
