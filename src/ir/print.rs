//! The IR as text, for `dump ir`.

use super::*;
use std::fmt::Write;

pub fn print(program: &Program) -> String {
    let mut printer = Printer { program, locals: Vec::new(), lines: String::new() };
    for (index, record) in program.records.iter().enumerate().filter(|(_, record)| !record.fields.is_empty()) {
        printer.record(RecordId(index as u32), record);
    }
    program.globals.iter().for_each(|global| printer.global(global));
    program.functions.iter().for_each(|function| printer.function(function));
    for unsupported in &program.unsupported {
        printer.line(format!("unsupported {}  // {}", unsupported.construct, printer.place(unsupported.loc)));
    }
    printer.lines
}

struct Printer<'a> {
    program: &'a Program,
    /// Distinct names for the locals of the function being printed.
    locals: Vec<String>,
    lines: String,
}

fn flags<const N: usize>(flags: [(bool, &str); N]) -> String {
    flags.iter().filter(|(set, _)| *set).map(|(_, name)| format!("{name} ")).collect()
}

fn notes(section: &Option<String>, annotations: &[String]) -> String {
    let section = section.iter().map(|name| format!(" section({name:?})"));
    section.chain(annotations.iter().map(|text| format!(" [{}]", text.escape_debug()))).collect()
}

fn list(items: impl IntoIterator<Item = String>) -> String {
    items.into_iter().collect::<Vec<_>>().join(", ")
}

impl Printer<'_> {
    fn line(&mut self, text: String) {
        let _ = writeln!(self.lines, "{text}");
    }

    fn place(&self, loc: Loc) -> String {
        let file = self.program.files.get(loc.file.index()).map_or("", String::as_str);
        format!("{}:{}", file.escape_debug(), loc.line)
    }

    fn ty(&self, id: TypeId) -> String {
        match self.program.ty(id) {
            Type::Void => "void".into(),
            Type::Bool => "bool".into(),
            Type::Int { bytes, signed } => format!("{}{}", if *signed { 'i' } else { 'u' }, u32::from(*bytes) * 8),
            Type::Float { bytes } => format!("f{}", u32::from(*bytes) * 8),
            Type::Pointer { target, .. } => format!("*{}", self.ty(*target)),
            Type::Array { element, length: Some(length) } => format!("[{}; {length}]", self.ty(*element)),
            Type::Array { element, length: None } => format!("[{}]", self.ty(*element)),
            Type::Record(record) => self.record_name(*record),
            Type::Function { result, params, variadic } => {
                let params = params.iter().map(|param| self.ty(*param)).chain(variadic.then(|| "...".into()));
                format!("fn({}) -> {}", list(params), self.ty(*result))
            }
        }
    }

    fn record_name(&self, id: RecordId) -> String {
        let record = self.program.record(id);
        let keyword = if record.is_union { "union" } else { "struct" };
        if record.name.is_empty() { format!("{keyword} #{}", id.0) } else { format!("{keyword} {}", record.name) }
    }

    fn record(&mut self, id: RecordId, record: &Record) {
        let size = record.size.unwrap_or(0);
        self.line(format!("{} {{  // {size} bytes, {}", self.record_name(id), self.place(record.loc)));
        for field in &record.fields {
            let position = match field.bit_width {
                Some(width) => format!("bit {}, {width} wide", field.offset_bits),
                None => (field.offset_bits / 8).to_string(),
            };
            let (restrict, notes) = (flags([(field.is_restrict, "restrict")]), notes(&None, &field.annotations));
            self.line(format!("    {}: {restrict}{} at {position}{notes}", field.name, self.ty(field.ty)));
        }
        self.line("}".into());
    }

    fn global(&mut self, global: &Global) {
        let flags = flags([
            (!global.defined, "extern"),
            (global.is_static, "static"),
            (global.is_const, "const"),
            (global.thread_local, "thread_local"),
        ]);
        let (notes, place) = (notes(&global.section, &global.annotations), self.place(global.loc));
        self.line(format!("{flags}var {}: {}{notes}  // {place}", global.name, self.ty(global.ty)));
        for (offsets, value) in &global.init {
            self.line(format!("    {}{} = {}", global.name, self.offsets(offsets), self.expr(value)));
        }
    }

    fn function(&mut self, function: &Function) {
        let flags = flags([(function.is_static, "static"), (function.noreturn, "noreturn")]);
        let (notes, place) = (notes(&function.section, &function.annotations), self.place(function.loc));
        let Some(body) = &function.body else {
            return self.line(format!("{flags}declare {}: {}{notes}", function.name, self.ty(function.ty)));
        };
        let mut seen = rustc_hash::FxHashSet::default();
        self.locals = (body.locals.iter().enumerate())
            .map(|(index, local)| match !local.temporary && seen.insert(&local.name) {
                true => local.name.clone(),
                false => format!("{}%{index}", local.name),
            })
            .collect();
        let declare = |(local, name): (&Local, &String)| {
            let restrict = if local.is_restrict { "restrict " } else { "" };
            format!("{name}: {restrict}{}{}", self.ty(local.ty), self::notes(&None, &local.annotations))
        };
        let mut params: Vec<_> = body.locals.iter().zip(&self.locals).map(declare).collect();
        let locals = params.split_off(body.param_count as usize);
        let result = match self.program.ty(function.ty) {
            Type::Function { result, .. } => self.ty(*result),
            _ => self.ty(function.ty),
        };
        self.line(format!("\n{flags}fn {}({}) -> {result}{notes} {{  // {place}", function.name, list(params)));
        for local in locals {
            self.line(format!("    let {local}"));
        }
        for (index, block) in body.blocks.iter().enumerate() {
            self.line(format!("  b{index}:"));
            for instr in &block.instrs {
                self.line(format!("    {}  // {}:{}", self.instr(&instr.kind), instr.loc.line, instr.loc.column));
            }
            self.line(format!("    {}  // {}:{}", self.exit(&block.exit), block.exit_loc.line, block.exit_loc.column));
        }
        self.line("}".into());
    }

    fn instr(&self, instr: &InstrKind) -> String {
        let exprs = |exprs: &[Expr]| list(exprs.iter().map(|expr| self.expr(expr)));
        match instr {
            InstrKind::Assign { target, value } => format!("{} = {}", self.access(target), self.expr(value)),
            InstrKind::Call { result, callee, args } => {
                let result = result.map(|local| format!("{} = ", self.locals[local.index()])).unwrap_or_default();
                format!("{result}call {}({})", self.operand(callee), exprs(args))
            }
            InstrKind::Asm { outputs, inputs } => {
                format!("asm out({}) in({})", list(outputs.iter().map(|output| self.access(output))), exprs(inputs))
            }
        }
    }

    fn exit(&self, exit: &Exit) -> String {
        match exit {
            Exit::Goto(target) => format!("goto b{}", target.0),
            Exit::Branch { condition, then, otherwise } => {
                format!("if {} then b{} else b{}", self.expr(condition), then.0, otherwise.0)
            }
            Exit::Switch { value, cases, default } => {
                let cases = cases.iter().map(|case| match case.low == case.high {
                    true => format!("{}: b{}", case.low, case.target.0),
                    false => format!("{}..={}: b{}", case.low, case.high, case.target.0),
                });
                format!("switch {} [{}] else b{}", self.expr(value), list(cases), default.0)
            }
            Exit::Any(targets) => format!("goto any of {}", list(targets.iter().map(|block| format!("b{}", block.0)))),
            Exit::Return(Some(value)) => format!("return {}", self.expr(value)),
            Exit::Return(None) => "return".into(),
            Exit::Unreachable => "unreachable".into(),
        }
    }

    fn offsets(&self, offsets: &[Offset]) -> String {
        let print = |offset: &Offset| match offset {
            Offset::Field(field) => format!(".{}", self.program.field(*field).name),
            Offset::Index { index, .. } => format!("[{}]", self.expr(index)),
        };
        offsets.iter().map(print).collect()
    }

    fn lval(&self, lval: &Lval) -> String {
        let offsets = self.offsets(&lval.offsets);
        match (&lval.host, lval.offsets.first()) {
            (Host::Local(local), _) => format!("{}{offsets}", self.locals[local.index()]),
            (Host::Global(global), _) => format!("{}{offsets}", self.program.global(*global).name),
            (Host::Deref(pointer), None) => format!("*{}", self.operand(pointer)),
            (Host::Deref(pointer), Some(Offset::Field(_))) => format!("{}->{}", self.operand(pointer), &offsets[1..]),
            (Host::Deref(pointer), Some(Offset::Index { .. })) => format!("(*{}){offsets}", self.operand(pointer)),
        }
    }

    fn access(&self, lval: &Lval) -> String {
        match lval.mode {
            AccessMode::Plain => self.lval(lval),
            AccessMode::Volatile => format!("volatile({})", self.lval(lval)),
            AccessMode::Atomic | AccessMode::Swap | AccessMode::Relaxed => format!("atomic({})", self.lval(lval)),
        }
    }

    /// In parentheses where it could be misread as part of a larger expression.
    fn operand(&self, expr: &Expr) -> String {
        let text = self.expr(expr);
        let compound = matches!(expr, Expr::Binary(..) | Expr::PointerAdd { .. } | Expr::Cast(..));
        if compound || text.starts_with(['*', '&']) { format!("({text})") } else { text }
    }

    fn expr(&self, expr: &Expr) -> String {
        match expr {
            Expr::Int(value) => value.to_string(),
            Expr::Str(text) => format!("{text:?}"),
            Expr::Zero => "{0}".into(),
            Expr::Opaque => "?".into(),
            Expr::Load(lval) => self.access(lval),
            Expr::AddressOf(lval) => format!("&{}", self.lval(lval)),
            Expr::Function(function) => self.program.function(*function).name.clone(),
            Expr::Unary(UnaryOp::Negate, operand) => format!("-{}", self.operand(operand)),
            Expr::Unary(UnaryOp::Complement, operand) => format!("~{}", self.operand(operand)),
            Expr::Unary(UnaryOp::Not, operand) => format!("!{}", self.operand(operand)),
            Expr::Binary(op, left, right) => {
                let unsigned = if matches!(op, BinaryOp::UnsignedLt | BinaryOp::UnsignedLe) { "u" } else { "" };
                format!("{} {}{unsigned} {}", self.operand(left), op.symbol(), self.operand(right))
            }
            Expr::PointerAdd { base, index, stride } => {
                format!("{} +[{stride}] {}", self.operand(base), self.operand(index))
            }
            Expr::ContainerOf { member, field } => {
                let (record, name) = (self.record_name(field.record), &self.program.field(*field).name);
                format!("container_of({}, {record}, {name})", self.expr(member))
            }
            Expr::Cast(ty, operand) => format!("{} as {}", self.operand(operand), self.ty(*ty)),
        }
    }
}

impl BinaryOp {
    /// As C writes it.
    pub fn symbol(self) -> &'static str {
        match self {
            BinaryOp::Add => "+",
            BinaryOp::Sub => "-",
            BinaryOp::Mul => "*",
            BinaryOp::Div => "/",
            BinaryOp::Rem => "%",
            BinaryOp::Shl => "<<",
            BinaryOp::Shr => ">>",
            BinaryOp::And => "&",
            BinaryOp::Or => "|",
            BinaryOp::Xor => "^",
            BinaryOp::Eq => "==",
            BinaryOp::Ne => "!=",
            BinaryOp::Lt | BinaryOp::UnsignedLt => "<",
            BinaryOp::Le | BinaryOp::UnsignedLe => "<=",
        }
    }
}
