//! Parallel regions and tasks. Each becomes a function that threads run, and reaches the enclosing function's
//! variables through a record of pointers.

use super::elements::{is_pointer, is_write};
use super::phases::{self, Phase};
use super::runtime::{JOIN, START, address, load};
use crate::frontend::clang::{Decl, Directive, Node, NodeKind, TypeKind};
use crate::frontend::lower::function::{Code, local_lval};
use crate::frontend::lower::{Lowerer, syntax};
use crate::ir::*;
use rustc_hash::FxHashSet;

/// Two threads that run the same code show every race that more would.
const ALIKE_THREADS: i64 = 2;
const POINTER_BYTES: u8 = 8;
const FIELD_BYTES: u64 = 8;

#[derive(Clone, Copy, PartialEq)]
enum Capture<'a> {
    Address(Decl<'a>),
    /// Keeps the variable a plain local, which the analysis follows exactly.
    Value(Decl<'a>),
}

impl<'a> Capture<'a> {
    fn variable(self) -> Decl<'a> {
        let (Capture::Address(decl) | Capture::Value(decl)) = self;
        decl
    }
}

/// The region or task being lowered.
pub struct Outlined<'a> {
    record: RecordId,
    /// What each field holds.
    captures: Vec<Capture<'a>>,
    /// For a task, the variables whose values it takes when it is created.
    snapshots: Option<Vec<Decl<'a>>>,
}

impl Outlined<'_> {
    /// A loop fills the record again while its earlier tasks run, which the real program does not.
    fn mode(&self) -> AccessMode {
        if self.snapshots.is_some() { AccessMode::Atomic } else { AccessMode::Plain }
    }
}

impl<'a> Lowerer<'a> {
    pub(super) fn is_in_team(&self) -> bool {
        self.code.outlined.as_ref().is_some_and(|outlined| outlined.snapshots.is_none())
    }

    pub(super) fn is_snapshot(&self, variable: Option<Decl<'a>>) -> bool {
        let snapshots = self.code.outlined.as_ref().and_then(|outlined| outlined.snapshots.as_ref());
        snapshots.zip(variable).is_some_and(|(snapshots, variable)| snapshots.contains(&variable))
    }

    /// A local of the enclosing function, if this is a region or a task.
    pub fn captured(&mut self, decl: Decl<'a>) -> Option<Host> {
        self.code.outlined.as_ref()?;
        Some(Host::Deref(Box::new(self.capture(Capture::Address(decl)))))
    }

    /// Reads the field of the record that holds it.
    fn capture(&mut self, capture: Capture<'a>) -> Expr {
        let outlined = self.code.outlined.as_mut().expect("only regions and tasks capture");
        let (record, mode) = (outlined.record, outlined.mode());
        let index = outlined.captures.iter().position(|&known| known == capture).unwrap_or(outlined.captures.len());
        if index == outlined.captures.len() {
            outlined.captures.push(capture);
            let info = self.ast.decl(capture.variable());
            let target = self.held_type(info.ty);
            let field = Field {
                name: info.name.into(),
                ty: match capture {
                    Capture::Address(_) => self.intern(Type::Pointer { target, bytes: POINTER_BYTES }),
                    Capture::Value(_) => target,
                },
                offset_bits: index as u64 * FIELD_BYTES * 8,
                bit_width: None,
                is_restrict: false,
                annotations: Vec::new(),
            };
            let record = &mut self.program.records[record.index()];
            record.size = Some(field.offset_bits / 8 + FIELD_BYTES);
            record.fields.push(field);
        }
        let context = local_lval(LocalId(0), self.code.locals[0].ty, self.code.loc);
        let whole = Lval { host: Host::Deref(Box::new(load(&context))), mode, ..context };
        load(&self.field_of(whole, FieldRef { record, index: index as u32 }))
    }

    /// The enclosing function's pointers that nothing can change while `body` runs.
    fn unchanged_pointers(&self, body: &Node<'a>) -> Vec<Decl<'a>> {
        let operand = |node: &Node<'a>| node.optional(0).filter(|it| it.kind == NodeKind::Variable)?.decl;
        let function = self.openmp.function_body.iter().flat_map(|root| syntax::descendants(self.ast, &root.node()));
        let mut excluded: FxHashSet<Decl> =
            function.filter(|node| node.kind == NodeKind::AddressOf).filter_map(|node| operand(&node)).collect();
        let mut used = Vec::new();
        for node in syntax::descendants(self.ast, body) {
            match node.kind {
                NodeKind::Declarations => excluded.extend(node.decls()),
                NodeKind::Asm => return Vec::new(),
                NodeKind::Variable if is_pointer(&node) => used.extend(node.decl),
                _ if is_write(&node) => excluded.extend(operand(&node)),
                _ => {}
            }
        }
        used.retain(|&decl| self.ast.decl(decl).is_automatic && excluded.insert(decl));
        used
    }

    fn field_of(&self, whole: Lval, field: FieldRef) -> Lval {
        Lval { offsets: vec![Offset::Field(field)], ty: self.program.field(field).ty, ..whole }
    }

    /// The body of the new function, and the argument to call it with.
    fn outline(
        &mut self,
        body: &Node<'a>,
        snapshots: Option<Vec<Decl<'a>>>,
        loc: Loc,
        lower: impl FnOnce(&mut Self),
    ) -> (Body, Expr) {
        let record = RecordId(self.program.records.len() as u32);
        let name = self.program.function(self.code.function).name.clone();
        self.program.records.push(Record { name, is_union: false, loc, size: Some(0), fields: Vec::new() });
        self.fieldless.push(None);
        let record_type = self.intern(Type::Record(record));
        let pointer = self.intern(Type::Pointer { target: record_type, bytes: POINTER_BYTES });

        let end = self.loc(syntax::last_token(body));
        // A task's creator goes on, and may change anything.
        let unchanged = if snapshots.is_none() { self.unchanged_pointers(body) } else { Vec::new() };
        let mut inner = Code::for_function(self.code.function, loc, end);
        inner.outlined = Some(Outlined { record, captures: Vec::new(), snapshots });
        let outer = std::mem::replace(&mut self.code, inner);
        self.temporary(pointer, loc);
        for decl in unchanged {
            let (value, local) = (self.capture(Capture::Value(decl)), self.declare_local(&self.ast.decl(decl)));
            self.store(local_lval(local, self.code.locals[local.index()].ty, loc), value, loc);
        }
        lower(self);
        let outlined = self.code.outlined.take().expect("set above");
        let function = self.finish_body(body, 1);
        self.code = outer;

        let context = Lval { mode: outlined.mode(), ..self.temporary(record_type, loc) };
        for (index, &capture) in outlined.captures.iter().enumerate() {
            let decl = capture.variable();
            let ty = self.held_type(self.ast.decl(decl).ty);
            let mut variable = Lval { host: self.variable(decl), ..local_lval(LocalId(0), ty, loc) };
            if outlined.snapshots.as_ref().is_some_and(|snapshots| snapshots.contains(&decl)) {
                let snapshot = Lval { mode: AccessMode::Atomic, ..self.temporary(ty, loc) };
                self.store(snapshot.clone(), load(&variable), loc);
                variable = snapshot;
            }
            let field = self.field_of(context.clone(), FieldRef { record, index: index as u32 });
            variable.mode = AccessMode::Plain;
            self.store(field, if capture == Capture::Value(decl) { load(&variable) } else { address(&variable) }, loc);
        }
        (function, address(&Lval { mode: AccessMode::Plain, ..context }))
    }

    fn add_outlined(&mut self, construct: &str, mut body: Body, loc: Loc) -> FuncId {
        self.join_tasks_on_return(&mut body);
        let name = self.made_up_name(construct);
        self.add_made_up_function(name, Some(body), loc)
    }

    /// Starts `count` threads, and gives their handles.
    fn start_threads(&mut self, function: FuncId, count: i64, context: &Expr, loc: Loc) -> Vec<Lval> {
        let word = self.word_type();
        let handles: Vec<Lval> = (0..count).map(|_| self.temporary(word, loc)).collect();
        for handle in &handles {
            self.call_runtime(START, None, vec![address(handle), Expr::Function(function), context.clone()], loc);
        }
        handles
    }

    /// A parallel region. What lies between its barriers runs on threads of its own, one phase after the other.
    pub(super) fn team(&mut self, directive: &Directive<'a>, body: &Node<'a>, loc: Loc, lower: impl FnOnce(&mut Self)) {
        self.mark_own_elements(body, &[]);
        let (whole, context) = self.outline(body, None, loc, |this| this.with_private_copies(directive, lower));
        let size = self.clause_value(directive, "num_threads").unwrap_or(i64::MAX);
        let size = if self.clause_value(directive, "if") == Some(0) { 1 } else { size };
        for Phase { singled_out, others } in phases::split(&whole, self) {
            let alike = (size - singled_out.len() as i64).min(ALIKE_THREADS);
            let threads = singled_out.into_iter().map(|body| (body, 1)).chain((alike > 0).then_some((others, alike)));
            let mut handles = Vec::new();
            for (body, count) in threads {
                let function = self.add_outlined("parallel", body, loc);
                handles.extend(self.start_threads(function, count, &context, loc));
                if size == 1 {
                    self.join(handles.drain(..), loc);
                }
            }
            self.join(handles, loc);
        }
    }

    fn join(&mut self, handles: impl IntoIterator<Item = Lval>, loc: Loc) {
        for handle in handles {
            self.call_runtime(JOIN, None, vec![load(&handle)], loc);
        }
    }

    pub(super) fn task(&mut self, directive: &Directive<'a>, body: &Node<'a>, loc: Loc) {
        let copied = self.listed(directive, &["firstprivate"]);
        let is_repeated = self.code.continue_target.is_some();
        if is_repeated {
            // A number that each task takes along is what tells them apart.
            let is_number =
                |it: &&Node| it.ty.is_some_and(|ty| matches!(ty.info().kind, TypeKind::Signed | TypeKind::Unsigned));
            for variable in copied.iter().filter(is_number).filter_map(|it| it.decl) {
                self.mark_own_elements(body, &[variable]);
            }
        }
        let snapshots = Some(copied.iter().filter_map(|it| it.decl).collect());
        let lower = |this: &mut Self| this.with_private_copies(directive, |this| this.statement(body));
        let (function, context) = self.outline(body, snapshots, loc, lower);
        let is_undeferred = self.clause_value(directive, "if") == Some(0);
        let count = if is_repeated && !is_undeferred { ALIKE_THREADS } else { 1 };
        let function = self.add_outlined("task", function, loc);
        let handles = self.start_threads(function, count, &context, loc);
        // A handle holds one thread, so those of a loop cannot be left for a later `taskwait`.
        if is_repeated || is_undeferred {
            return self.join(handles, loc);
        }
        self.openmp.deferred_tasks.insert(function);
        self.code.tasks.extend(handles);
    }

    /// Tasks end by the next barrier. That may be in a caller, where their handles are out of reach.
    pub fn join_tasks_on_return(&mut self, body: &mut Body) {
        if self.openmp.deferred_tasks.is_empty() {
            return;
        }
        let mut handles = Vec::new();
        for instr in body.blocks.iter().flat_map(|block| &block.instrs) {
            if let InstrKind::Call { args, .. } = &instr.kind
                && let [Expr::AddressOf(handle), Expr::Function(task), _] = &args[..]
                && self.openmp.deferred_tasks.contains(task)
            {
                handles.push(load(handle));
            }
        }
        for block in body.blocks.iter_mut().filter(|block| matches!(block.exit, Exit::Return(_))) {
            for handle in &handles {
                block.instrs.push(self.runtime_call(JOIN, None, vec![handle.clone()], block.exit_loc));
            }
        }
    }
}
