//! Footprints: all the memory that a function uses, with the pointer that each use is *based on*.
//!
//! Summaries see through copies and leave out private memory, and `restrict` is about just those. So
//! this is a pass of its own. It runs on demand, only where `restrict` or an annotation asks for it.

mod calls;
mod claims;
mod overlap;
mod run;

use crate::analysis::Analysis;
use crate::analysis::annotations::Note;
use crate::analysis::cfg::walk;
use crate::analysis::context::ContextId;
use crate::analysis::domain::term::{Point, Term};
use crate::analysis::env::Env;
use crate::analysis::summary::Params;
use crate::ir::{Body, Expr, FieldRef, FuncId, InstrKind, Loc, LocalId, Lval, Offset};
use rustc_hash::FxHashMap;
use std::cell::{OnceCell, RefCell};
use std::rc::Rc;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Mode {
    /// C's rule: two names clash only if the object is modified, and a pointer may leave its scope.
    Standard,
    /// The papers' rule.
    Strict,
    /// Every pointer variable is tried as `restrict`, and what is not proved apart counts as a clash.
    Infer,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Certainty {
    Possible,
    /// Unknown code is taken to use what it is given.
    Assumed,
    Certain,
}

/// A place in a function, and the calls below it that lead to the operation itself.
pub struct Step {
    pub function: FuncId,
    pub loc: Loc,
    /// As that function names it.
    pub address: Term,
    /// The function without a body that does it.
    pub library: Option<FuncId>,
    pub inner: Option<Rc<Step>>,
}

/// A condition, and whether it holds.
type Guard = (Term, bool);

#[derive(Clone)]
pub struct Use {
    pub address: Term,
    /// In bytes.
    size: Term,
    pub write: bool,
    pub certainty: Certainty,
    pub step: Rc<Step>,
    /// A bit for each of the function's claims that the pointer is based on.
    based: u64,
    guards: Rc<[Guard]>,
    point: Point,
}

/// What promises to be the only way to an object.
pub struct Promise {
    pub function: FuncId,
    pub loc: Loc,
    pub holder: Holder,
}

#[derive(Clone, PartialEq)]
pub enum Holder {
    Local(LocalId),
    /// A parameter of a function without a body.
    Parameter(usize),
    /// By the field's address.
    Field(Term),
    /// The local that `CORRLOCK_CONFINE` declares.
    Confined(LocalId),
}

/// One use through a promise's pointer and one beside it, which break it if they overlap.
#[derive(Clone)]
pub struct Clash {
    pub promise: Rc<Promise>,
    pub through: Use,
    pub other: Use,
}

pub enum Fault {
    Clash(Clash),
    /// The pointer is kept beyond its scope.
    Escape(Rc<Step>),
    /// A confined expression reads what is written here.
    Changed(Rc<Step>),
}

pub struct Breach {
    pub promise: Rc<Promise>,
    pub fault: Fault,
    pub certainty: Certainty,
}

#[derive(Default)]
pub struct Footprint {
    /// What a caller can see. An object that it cannot name is unknown.
    pub uses: Vec<Use>,
    /// Where it calls code of which nothing is known, or has more uses than are kept.
    pub incomplete: Option<Rc<Step>>,
    pub breaches: Vec<Breach>,
    /// Its function, if that has more promises, uses or open pairs than are judged.
    pub over_budget: Option<FuncId>,
    /// The variables that are used, and shown to keep their promise.
    pub kept_promises: Vec<LocalId>,
    /// Clashes that the arguments decide.
    pending: Vec<Clash>,
    /// Parameters that it stores where they outlive the call.
    stores: Params,
}

pub struct Footprints<'a> {
    analysis: &'a Analysis<'a>,
    mode: Mode,
    /// By function, and by whether its callees' uses are included.
    known: RefCell<FxHashMap<(FuncId, bool), Rc<Footprint>>>,
    /// By function: it makes a promise of its own.
    promises: Vec<bool>,
    /// By function: it makes a promise, or leads to a function that does.
    concerned: Vec<bool>,
    contexts: OnceCell<Vec<Vec<ContextId>>>,
}

impl<'a> Footprints<'a> {
    pub fn new(analysis: &'a Analysis<'a>, mode: Mode) -> Footprints<'a> {
        let env = &analysis.env;
        let has_fields = env.program.records.iter().flat_map(|record| &record.fields).any(|field| field.is_restrict);
        let promises = |function| {
            env.body(function).filter(|_| env.model_of(function).is_none()).is_some_and(|body| {
                let is_confined = |annotations| Note::find(annotations, "confine").is_some();
                body.locals.iter().any(|local| local.is_restrict || is_confined(&local.annotations))
                    || (has_fields && mentions_restrict_field(env, body))
            })
        };
        let promises: Vec<bool> = env.program.function_ids().map(promises).collect();
        let concerned = concerned(env, &promises, mode);
        Footprints { analysis, mode, known: RefCell::default(), promises, concerned, contexts: OnceCell::new() }
    }

    /// The footprints of the functions in which a promise can be broken.
    pub fn of_concerned(&self) -> impl Iterator<Item = Rc<Footprint>> {
        let functions = self.analysis.env.program.function_ids();
        functions.filter(|function| self.concerned[function.index()]).map(|function| self.get(function, false))
    }

    pub fn with_callees(&self, function: FuncId) -> Rc<Footprint> {
        self.get(function, true)
    }

    fn get(&self, function: FuncId, deep: bool) -> Rc<Footprint> {
        let key = (function, deep || self.promises[function.index()]);
        if let Some(known) = self.known.borrow().get(&key) {
            return known.clone();
        }
        // A recursive call adds no use that its first activation lacks, short of other arguments.
        self.known.borrow_mut().insert(key, Rc::default());
        let footprint = Rc::new(run::run(self, function, key.1));
        self.known.borrow_mut().insert(key, footprint.clone());
        footprint
    }

    fn contexts_of(&self, function: FuncId) -> &[ContextId] {
        let contexts = &self.analysis.contexts;
        let by_function = self.contexts.get_or_init(|| {
            let mut by_function = vec![Vec::new(); self.promises.len()];
            contexts.ids().for_each(|id| by_function[contexts.get(id).function.index()].push(id));
            by_function
        });
        &by_function[function.index()]
    }
}

impl Step {
    pub fn innermost(&self) -> &Step {
        self.inner.as_deref().map_or(self, Step::innermost)
    }
}

/// The link of a recursive type names many objects at once, so that `restrict` on it promises nothing.
fn is_restrict_field(env: &Env, field: FieldRef) -> bool {
    let declared = env.program.field(field);
    declared.is_restrict && env.pointee(declared.ty).and_then(|ty| env.record_of(ty)) != Some(field.record)
}

fn mentions_restrict_field(env: &Env, body: &Body) -> bool {
    let is_restrict =
        |place: &Lval| matches!(place.offsets.last(), Some(Offset::Field(field)) if is_restrict_field(env, *field));
    let mut found = false;
    let mut visit = |expr: &Expr| found |= matches!(expr, Expr::Load(place) if is_restrict(place));
    for block in &body.blocks {
        block.instrs.iter().for_each(|instr| walk::each_expr_of_instr(instr, &mut visit));
        walk::operand(&block.exit).inspect(|value| walk::each_expr(value, &mut visit));
    }
    found || body.blocks.iter().flat_map(|block| &block.instrs).flat_map(walk::targets).any(is_restrict)
}

fn concerned(env: &Env, promises: &[bool], mode: Mode) -> Vec<bool> {
    let program = env.program;
    let can_clash = |function: FuncId| {
        let model = env.model_of(function);
        program.function(function).restrict_params.contains(&true)
            && model.map_or(env.body(function).is_none(), |model| mode != Mode::Standard || !model.writes.is_empty())
    };
    let libraries: Vec<bool> = program.function_ids().map(can_clash).collect();
    let mut concerned = vec![false; promises.len()];
    let has_promises = promises.contains(&true);
    if !has_promises && !libraries.contains(&true) {
        return concerned;
    }
    let mut callers = vec![Vec::new(); promises.len()];
    let mut pending: Vec<FuncId> = program.function_ids().filter(|function| promises[function.index()]).collect();
    let is_literal = |arg: &&Expr| matches!(walk::without_casts(arg), Expr::Int(_) | Expr::Str(_));
    for caller in program.function_ids().filter(|function| env.model_of(*function).is_none()) {
        for instr in env.body(caller).into_iter().flat_map(|body| &body.blocks).flat_map(|block| &block.instrs) {
            let InstrKind::Call { callee, args, .. } = &instr.kind else { continue };
            match walk::without_casts(callee) {
                Expr::Function(callee) if !libraries[callee.index()] => callers[callee.index()].push(caller),
                Expr::Function(_) if args.iter().filter(|arg| !is_literal(arg)).count() < 2 => {}
                Expr::Function(_) => pending.push(caller),
                _ => pending.extend(has_promises.then_some(caller)),
            }
        }
    }
    while let Some(function) = pending.pop() {
        if !std::mem::replace(&mut concerned[function.index()], true) {
            pending.extend(&callers[function.index()]);
        }
    }
    concerned
}
