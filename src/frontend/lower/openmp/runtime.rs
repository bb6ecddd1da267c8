//! The calls, locks and names that stand for OpenMP's runtime.

use crate::frontend::lower::Lowerer;
use crate::frontend::lower::function::WORD;
use crate::ir::*;

pub const START: &str = "__omp_start";
pub const JOIN: &str = "__omp_join";
pub const BARRIER: &str = "__omp_barrier";
/// What `single` and the like test, as if it were the thread's number.
pub const CHOSEN_THREAD: &str = "__omp_thread_number";
pub const THREAD_NUMBER: &str = "omp_get_thread_num";

pub fn address(place: &Lval) -> Expr {
    Expr::AddressOf(Box::new(place.clone()))
}

pub fn load(place: &Lval) -> Expr {
    Expr::Load(Box::new(place.clone()))
}

impl Lowerer<'_> {
    pub(super) fn word_type(&mut self) -> TypeId {
        self.intern(WORD)
    }

    pub(super) fn add_made_up_function(&mut self, name: String, body: Option<Body>, loc: Loc) -> FuncId {
        let params = body.iter().map(|body| body.locals[0].ty).collect();
        let result = if body.is_some() { self.intern(Type::Void) } else { self.word_type() };
        let ty = self.intern(Type::Function { result, params, variadic: body.is_none() });
        let qualifiers = vec![false; usize::from(body.is_some())];
        self.program.functions.push(Function {
            name,
            ty,
            loc,
            is_static: body.is_some(),
            in_header: false,
            noreturn: false,
            section: None,
            restrict_params: qualifiers.clone(),
            const_params: qualifiers,
            annotations: Vec::new(),
            body,
        });
        FuncId(self.program.functions.len() as u32 - 1)
    }

    pub(super) fn runtime_call(
        &mut self,
        name: &'static str,
        result: Option<&Lval>,
        args: Vec<Expr>,
        loc: Loc,
    ) -> Instr {
        let known = self.openmp.functions.get(name).copied();
        let function = known.unwrap_or_else(|| self.add_made_up_function(name.to_owned(), None, loc));
        self.openmp.functions.insert(name, function);
        let result = result.and_then(|place| if let Host::Local(local) = place.host { Some(local) } else { None });
        Instr { kind: InstrKind::Call { result, callee: Expr::Function(function), args }, loc }
    }

    pub(super) fn call_runtime(&mut self, name: &'static str, result: Option<&Lval>, args: Vec<Expr>, loc: Loc) {
        let call = self.runtime_call(name, result, args, loc);
        self.emit(call.kind, loc);
    }

    pub(super) fn thread_number(&mut self, loc: Loc) -> Expr {
        let word = self.word_type();
        let number = self.temporary(word, loc);
        self.call_runtime(CHOSEN_THREAD, Some(&number), Vec::new(), loc);
        load(&number)
    }

    /// A pointer that only this thread has, in place of one to an element that is its own.
    pub fn own_pointer(&mut self, pointer: Expr, ty: TypeId) -> Expr {
        let loc = self.code.loc;
        let own = self.temporary(ty, loc);
        self.call_runtime("__omp_own", Some(&own), vec![pointer], loc);
        load(&own)
    }

    pub(super) fn barrier(&mut self, loc: Loc) {
        if !self.is_in_team() {
            self.wait_for_tasks(0, loc);
        }
        self.code.tasks.clear();
        self.call_runtime(BARRIER, None, Vec::new(), loc);
    }

    /// Waits for the function's tasks, but for the first `earlier` ones.
    pub(super) fn wait_for_tasks(&mut self, earlier: usize, loc: Loc) {
        for handle in self.code.tasks.clone().iter().skip(earlier) {
            self.call_runtime(JOIN, None, vec![load(handle)], loc);
        }
    }

    /// Runs `lower` under the lock of that name, which all units share.
    pub(super) fn locked(&mut self, name: &str, loc: Loc, lower: impl FnOnce(&mut Self)) {
        let ty = self.word_type();
        let id = *self.openmp.locks.entry(name.to_owned()).or_insert_with(|| {
            let id = GlobalId(self.program.globals.len() as u32);
            self.program.linkage.weak_globals.push(id);
            self.program.globals.push(Global {
                name: name.to_owned(),
                ty,
                loc,
                is_static: false,
                is_const: false,
                thread_local: false,
                defined: true,
                section: None,
                init: Vec::new(),
                annotations: Vec::new(),
            });
            id
        });
        let lock = Lval { host: Host::Global(id), offsets: Vec::new(), ty, mode: AccessMode::Plain, loc };
        self.call_runtime("__omp_enter", None, vec![address(&lock)], loc);
        lower(self);
        self.call_runtime("__omp_leave", None, vec![address(&lock)], loc);
    }

    /// `main.parallel`, then `main.parallel.2`. It holds no line, so that baselines outlive edits.
    pub(super) fn made_up_name(&mut self, construct: &str) -> String {
        let stem = format!("{}.{construct}", self.program.function(self.code.function).name);
        let count = self.openmp.names.entry(stem.clone()).or_default();
        *count += 1;
        if *count == 1 { stem } else { format!("{stem}.{count}") }
    }
}
