//! Some systems act on static objects before `main`, as when one describes a thread. A constructor is made that tells
//! the model of each.

use crate::ir::*;
use crate::model::{FunctionModel, Model, StaticObjects};

pub fn add_constructor(program: &mut Program, model: &Model) {
    let mut instrs = Vec::new();
    for described in &model.functions {
        if let Some(objects) = &described.for_each_static {
            instrs.extend(calls(program, described, objects));
        }
    }
    let Some(loc) = instrs.first().map(|instr| instr.loc) else { return };
    let block = Block { instrs, exit: Exit::Return(None), exit_loc: loc };
    let id = declare(program, "static definitions", loc);
    let constructor = &mut program.functions[id.index()];
    constructor.annotations.push("constructor".to_owned());
    constructor.body = Some(Body { locals: Vec::new(), param_count: 0, blocks: vec![block] });
}

fn calls(program: &mut Program, described: &FunctionModel, objects: &StaticObjects) -> Vec<Instr> {
    let mut found = Vec::new();
    for (index, global) in program.globals.iter().enumerate() {
        // An object without an initialiser is set up by code.
        if matches!(*program.ty(global.ty), Type::Record(id) if program.record(id).name == objects.record)
            && !global.init.is_empty()
        {
            let host = Host::Global(GlobalId(index as u32));
            let whole = Lval { host, offsets: Vec::new(), ty: global.ty, mode: AccessMode::Plain, loc: global.loc };
            let mut args = vec![Expr::AddressOf(Box::new(whole))];
            args.extend(objects.fields.iter().map(|name| first_value(program, global, name)));
            found.push((global.loc, args));
        }
    }
    let Some(&(loc, _)) = found.first() else { return Vec::new() };
    let callee = Expr::Function(declare(program, &described.names[0], loc));
    let call = |(loc, args)| Instr { kind: InstrKind::Call { result: None, callee: callee.clone(), args }, loc };
    found.into_iter().map(call).collect()
}

fn first_value(program: &Program, global: &Global, name: &str) -> Expr {
    let is_field = |offsets: &[Offset]| matches!(offsets, [Offset::Field(field)] if program.field(*field).name == name);
    global.init.iter().find(|(offsets, _)| is_field(offsets)).map_or(Expr::Int(0), |(_, value)| value.clone())
}

fn declare(program: &mut Program, name: &str, loc: Loc) -> FuncId {
    let result = TypeId(program.types.len() as u32);
    program.types.extend([Type::Void, Type::Function { result, params: Vec::new(), variadic: true }]);
    program.functions.push(Function { is_static: true, ..Function::declared(name, TypeId(result.0 + 1), loc) });
    FuncId(program.functions.len() as u32 - 1)
}
