//! A model replaces a function's body. Where both must count, each call gets a modelled call before
//! it, for what the function requires, and one after it, for what it sets.

use super::protocols::argument;
use crate::analysis::cfg::walk;
use crate::ir::*;
use crate::model::{FunctionModel, Model};
use rustc_hash::FxHashMap;
use std::borrow::Cow;

struct Hooks {
    before: Option<FuncId>,
    /// Takes the result as one more argument, if there is one.
    after: Option<FuncId>,
    params: Vec<TypeId>,
    result: Option<TypeId>,
}

pub fn around_calls(program: &mut Program, model: &mut Cow<Model>, annotated: Vec<(FuncId, FunctionModel)>) {
    let mut hooks = FxHashMap::default();
    for (id, FunctionModel { requires, sets, when, .. }) in annotated {
        let Type::Function { result, params, .. } = program.ty(program.function(id).ty).clone() else { continue };
        let result = Some(result).filter(|ty| *program.ty(*ty) != Type::Void);
        let returns = result.map(|_| argument(params.len()));
        let before = (!requires.is_empty()).then(|| FunctionModel { requires, ..Default::default() });
        let after = (!sets.is_empty()).then(|| FunctionModel { sets, when, returns, ..Default::default() });
        let [before, after] = [before, after].map(|it| Some(stand_in(program, model.to_mut(), id, it?)));
        if before.or(after).is_some() {
            hooks.insert(id, Hooks { before, after, params, result });
        }
    }
    if hooks.is_empty() {
        return;
    }
    for Body { locals, blocks, .. } in program.functions.iter_mut().filter_map(|function| function.body.as_mut()) {
        for block in blocks {
            for instr in std::mem::take(&mut block.instrs) {
                surround(instr, &hooks, locals, &mut block.instrs);
            }
        }
    }
}

fn stand_in(program: &mut Program, model: &mut Model, id: FuncId, described: FunctionModel) -> FuncId {
    let original = program.function(id);
    // Reports show this name, and no C function has it. Statics of several files may share theirs.
    let mut name = format!("{}()", original.name);
    while model.function(&name).is_some() {
        name.push('\'');
    }
    model.describe(&name, described);
    program.functions.push(Function {
        name,
        noreturn: false,
        section: None,
        restrict_params: Vec::new(),
        const_params: vec![true; original.const_params.len() + 1],
        annotations: Vec::new(),
        body: None,
        ..*original
    });
    FuncId(program.functions.len() as u32 - 1)
}

fn surround(mut instr: Instr, hooks: &FxHashMap<FuncId, Hooks>, locals: &mut Vec<Local>, out: &mut Vec<Instr>) {
    let loc = instr.loc;
    let InstrKind::Call { result, callee, args } = &mut instr.kind else { return out.push(instr) };
    let found = if let Expr::Function(id) = walk::without_casts(callee) { hooks.get(id) } else { None };
    let Some(hooks) = found.filter(|hooks| hooks.params.len() <= args.len()) else { return out.push(instr) };
    let mut temporary = |ty: TypeId| {
        let name = format!("_{}", locals.len());
        locals.push(Local { name, ty, loc, temporary: true, is_restrict: false, scope_end: loc, annotations: vec![] });
        LocalId(locals.len() as u32 - 1)
    };
    let place = |local, ty| Lval { host: Host::Local(local), offsets: Vec::new(), ty, mode: AccessMode::Plain, loc };
    // The arguments are computed once, since the call may change what they read.
    for (arg, &ty) in args.iter_mut().zip(&hooks.params) {
        let target = place(temporary(ty), ty);
        let value = std::mem::replace(arg, Expr::Load(Box::new(target.clone())));
        out.push(Instr { kind: InstrKind::Assign { target, value }, loc });
    }
    let mut values = args[..hooks.params.len()].to_vec();
    let call =
        |function, args| Instr { kind: InstrKind::Call { result: None, callee: Expr::Function(function), args }, loc };
    out.extend(hooks.before.map(|function| call(function, values.clone())));
    if let Some(ty) = hooks.result {
        values.push(Expr::Load(Box::new(place(*result.get_or_insert_with(|| temporary(ty)), ty))));
    }
    out.push(instr);
    out.extend(hooks.after.map(|function| call(function, values)));
}
