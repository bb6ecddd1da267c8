//! Locks that a library's user installs, as a pair of function pointers, and locks that are left out by being null.
//!
//! Calls through such a pair become calls of modelled functions, before the analysis.

use crate::analysis::cfg::walk;
use crate::analysis::context::callgraph::Slot;
use crate::ir::*;
use crate::model::{FunctionModel, LockUse, Model, Path, Returned, Root};
use std::borrow::Cow;
use std::collections::{BTreeMap, BTreeSet};

/// The model's kind of lock for these.
const KIND: &str = "installed";
/// What a hook's target does to locks is looked for this many calls deep.
const MAX_DEPTH: usize = 3;

pub fn describe(program: &mut Program, model: &mut Cow<Model>) {
    if model.conventions.lock_hook_words.is_empty() {
        return;
    }
    let uses = SlotUses::new(program);
    let mut stand_ins = BTreeMap::new();
    for [lock, unlock] in uses.pairs(program, model) {
        for (slot, acquires) in [(lock, true), (unlock, false)] {
            let described = hook_model(program, uses.called[&slot], &full_name(program, lock), acquires);
            // No C function has such a name.
            let name = format!("*{}", full_name(program, slot));
            model.to_mut().describe(&name, described);
            stand_ins.insert(slot, declare(program, name, uses.called[&slot]));
        }
    }
    let is_locking = |function: &Function| {
        model.function(&function.name).is_some_and(|it| it.acquires.len() + it.releases.len() == 1 && !it.tries)
    };
    let locking: Vec<bool> = program.functions.iter().map(is_locking).collect();
    for body in program.functions.iter_mut().filter_map(|function| function.body.as_mut()) {
        let hook = |callee: &Expr| match walk::without_casts(callee) {
            Expr::Function(function) => Some(*function).filter(|it| locking[it.index()]),
            pointer => stand_ins.get(&slot_read(pointer)?).copied(),
        };
        drop_null_tests(body, |callee| hook(callee).is_some());
        for instr in body.blocks.iter_mut().flat_map(|block| &mut block.instrs) {
            if let InstrKind::Call { callee, .. } = &mut instr.kind
                && let Some(function) = hook(callee)
            {
                *callee = Expr::Function(function);
            }
        }
    }
}

#[derive(Default)]
struct SlotUses {
    /// Each with the type of its function.
    called: BTreeMap<Slot, TypeId>,
    stored: BTreeMap<Slot, BTreeSet<FuncId>>,
}

impl SlotUses {
    fn new(program: &Program) -> SlotUses {
        let mut uses = SlotUses::default();
        for (index, global) in program.globals.iter().enumerate() {
            for (offsets, value) in &global.init {
                uses.note_store(Slot::at(Some(GlobalId(index as u32)), offsets), value);
            }
        }
        for instr in program.function_ids().flat_map(|function| instructions(program, function)) {
            match &instr.kind {
                InstrKind::Assign { target, value } => uses.note_store(Slot::of(target), value),
                InstrKind::Call { callee, .. } => {
                    if let Expr::Load(place) = walk::without_casts(callee)
                        && let Some(slot) = Slot::of(place)
                        && let Type::Pointer { target, .. } = program.ty(place.ty)
                    {
                        uses.called.insert(slot, *target);
                    }
                }
                InstrKind::Asm { .. } => {}
            }
        }
        uses
    }

    /// The slots that take a lock, each with the one that releases it.
    fn pairs(&self, program: &Program, model: &Model) -> Vec<[Slot; 2]> {
        let plain_name = |slot: Slot| own_name(program, slot).to_lowercase().replace('_', "");
        let record = |slot: Slot| if let Slot::Field(field) = slot { Some(field.record) } else { None };
        let by_name: BTreeMap<_, _> =
            self.called.keys().map(|slot| ((record(*slot), plain_name(*slot)), *slot)).collect();
        let mut pairs = Vec::new();
        for ((record, name), &lock) in &by_name {
            for [taking, giving] in model.conventions.lock_hook_words.iter().filter(|[it, _]| name.contains(it)) {
                if let Some(&unlock) = by_name.get(&(*record, name.replacen(taking, giving, 1)))
                    && self.may_take_lock(program, model, lock)
                {
                    pairs.push([lock, unlock]);
                }
            }
        }
        pairs
    }

    fn note_store(&mut self, slot: Option<Slot>, value: &Expr) {
        if let (Some(slot), Expr::Function(function)) = (slot, walk::without_casts(value)) {
            self.stored.entry(slot).or_default().insert(*function);
        }
    }

    /// The code has no function for it, or only one that does nothing, or several of which one takes a lock. A single
    /// one that does something is followed as it is.
    fn may_take_lock(&self, program: &Program, model: &Model, slot: Slot) -> bool {
        let targets = self.stored.get(&slot).cloned().unwrap_or_default();
        let is_idle = |target: &FuncId| {
            program.function(*target).body.is_some()
                && !instructions(program, *target).any(|instr| matches!(instr.kind, InstrKind::Call { .. }))
        };
        let takes_lock = |target: &FuncId| {
            let models = models_below(program, model, *target);
            models.iter().any(|it| !it.acquires.is_empty()) && models.iter().all(|it| it.releases.is_empty())
        };
        targets.iter().all(is_idle) || (targets.len() > 1 && targets.iter().any(takes_lock))
    }
}

fn instructions(program: &Program, function: FuncId) -> impl Iterator<Item = &Instr> {
    program.function(function).body.iter().flat_map(|body| &body.blocks).flat_map(|block| &block.instrs)
}

fn models_below<'m>(program: &Program, model: &'m Model, function: FuncId) -> Vec<&'m FunctionModel> {
    let mut reached = BTreeSet::from([function]);
    for _ in 0..MAX_DEPTH {
        for instr in reached.clone().into_iter().flat_map(|caller| instructions(program, caller)) {
            if let InstrKind::Call { callee: Expr::Function(callee), .. } = &instr.kind {
                reached.insert(*callee);
            }
        }
    }
    reached.into_iter().filter_map(|it| model.function(&program.function(it).name)).collect()
}

fn slot_read(pointer: &Expr) -> Option<Slot> {
    if let Expr::Load(place) = pointer { Slot::of(place) } else { None }
}

fn own_name(program: &Program, slot: Slot) -> &str {
    match slot {
        Slot::Field(field) => &program.field(field).name,
        Slot::Global(global) => &program.global(global).name,
    }
}

fn full_name(program: &Program, slot: Slot) -> String {
    match slot {
        Slot::Field(field) => format!("{}.{}", program.record(field.record).name, own_name(program, slot)),
        Slot::Global(_) => own_name(program, slot).to_owned(),
    }
}

/// The lock is the last pointer that the hook is given. Without one, the pair stands for one lock.
fn hook_model(program: &Program, ty: TypeId, pair: &str, acquires: bool) -> FunctionModel {
    let params = if let Type::Function { params, .. } = program.ty(ty) { params.as_slice() } else { &[] };
    // Text is a file's name, for debugging.
    let is_object = |param: &TypeId| match program.ty(*param) {
        Type::Pointer { target, .. } => !matches!(program.ty(*target), Type::Int { bytes: 1, .. }),
        _ => false,
    };
    let root = params.iter().rposition(is_object).map_or_else(|| Root::Name(format!("*{pair}")), Root::Argument);
    let lock = LockUse {
        kind: KIND.to_owned(),
        lock: Some(Path { address: false, deref: false, root, steps: Vec::new() }),
        class: None,
        shared: false,
        subclass: None,
        nests: false,
        wholly: false,
        masking: None,
        conditional: false,
        path: Vec::new(),
    };
    if !acquires {
        return FunctionModel { releases: vec![lock], ..FunctionModel::default() };
    }
    FunctionModel { acquires: vec![lock], when: Some(Returned::TrueOrZero), rarely_fails: true, ..Default::default() }
}

fn declare(program: &mut Program, name: String, ty: TypeId) -> FuncId {
    program.functions.push(Function { is_static: true, ..Function::declared(&name, ty, Loc::default()) });
    FuncId(program.functions.len() as u32 - 1)
}

/// In `if (lock) take(lock)`, a null lock or hook says that there are no threads, so only the other path matters.
fn drop_null_tests(body: &mut Body, is_locking: impl Fn(&Expr) -> bool) {
    let mut changed = true;
    while std::mem::take(&mut changed) {
        for index in 0..body.blocks.len() {
            let Exit::Branch { condition, then, otherwise } = &body.blocks[index].exit else { continue };
            let guarded = &body.blocks[first_with_work(body, *then).index()];
            let ([Instr { kind: InstrKind::Call { result: None, callee, args }, .. }], Exit::Goto(next)) =
                (&guarded.instrs[..], &guarded.exit)
            else {
                continue;
            };
            let tested = match walk::without_casts(condition) {
                Expr::Binary(BinaryOp::Ne, pointer, null) if *walk::without_casts(null) == Expr::Int(0) => pointer,
                pointer => pointer,
            };
            let only_skips = otherwise == next;
            if only_skips && is_locking(callee) && args.iter().chain([callee]).any(|it| is_same_read(it, tested)) {
                body.blocks[index].exit = Exit::Goto(*then);
                changed = true;
            }
        }
    }
}

/// The block that some empty ones lead forwards to.
fn first_with_work(body: &Body, mut id: BlockId) -> BlockId {
    while let Block { instrs, exit: Exit::Goto(next), .. } = &body.blocks[id.index()]
        && instrs.is_empty()
        && *next > id
    {
        id = *next;
    }
    id
}

fn is_same_read(first: &Expr, second: &Expr) -> bool {
    let (Expr::Load(first), Expr::Load(second)) = (walk::without_casts(first), walk::without_casts(second)) else {
        return false;
    };
    let has_same_host = match (&first.host, &second.host) {
        (Host::Deref(first), Host::Deref(second)) => is_same_read(first, second),
        (first, second) => first == second,
    };
    has_same_host && first.offsets == second.offsets
}
