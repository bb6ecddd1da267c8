//! Writes terms and regions in the source's own names.

use crate::analysis::Analysis;
use crate::analysis::alias::regions::{Object, Region, member_path};
use crate::analysis::domain::term::{Kind, Origin, Term};
use crate::ir::{BinaryOp, FuncId, LocalId, Type};

/// Names the terms of one function.
pub struct Namer<'n> {
    analysis: &'n Analysis<'n>,
    function: FuncId,
}

impl Analysis<'_> {
    pub fn namer(&self, function: FuncId) -> Namer<'_> {
        Namer { analysis: self, function }
    }

    /// The name of a lock's class, which holds in every function.
    pub fn class_name(&self, lock: &Term) -> Option<String> {
        match self.env.whole(lock).kind() {
            Kind::Field(base, field) => Some(match base.kind() {
                Kind::Global(global) => {
                    format!("{}.{}", self.env.program.global(*global).name, self.env.program.field(*field).name)
                }
                _ => self.env.slot_name(*field),
            }),
            Kind::Global(global) => Some(self.env.program.global(*global).name.clone()),
            Kind::Named(name) => Some(name.to_string()),
            Kind::Index(base, ..) => Some(format!("{}[]", self.class_name(base)?)),
            Kind::Load(base) | Kind::Old(base, _) => self.class_name(base),
            Kind::Apply(function, _) => Some(format!("{}()", self.env.name(*function))),
            _ => None,
        }
    }

    /// The variable or member that `size` bytes at a region are.
    pub fn region_name(&self, region: Region, size: i64) -> String {
        let program = self.env.program;
        let reader = self.reader();
        let record = reader.record_of(region.object);
        let members = record.map(|record| member_path(program, record, region.offset, size)).unwrap_or_default();
        let is_array = reader.type_of(region.object).is_some_and(|ty| matches!(program.ty(ty), Type::Array { .. }));
        let brackets = if is_array { "[]" } else { "" };
        let function = |context| self.contexts.get(context).function;
        let object = match (self.regions.example(region.object), record.map(|record| &program.record(record).name)) {
            (Object::Global(global) | Object::ThreadLocal(global, _), _) => program.global(global).name.clone(),
            (Object::Slot(context, local), _) => self.namer(function(context)).local(local),
            (Object::Heap(..) | Object::Typed(_), Some(name)) if !name.is_empty() => name.clone(),
            (Object::Heap(context, point), _) => {
                let name = |origin| self.namer(function(context)).value(&Term::made(origin));
                match name(Origin::Heap(point)).or_else(|| name(Origin::Result(point))) {
                    Some(name) => format!("*{name} of {}", self.env.name(function(context))),
                    None => format!("memory allocated in {}", self.env.name(function(context))),
                }
            }
            (Object::Function(function), _) => self.env.name(function).to_owned(),
            (Object::Thread(thread), _) => {
                format!("thread {}", self.env.name(function(self.contexts.threads[thread as usize].root)))
            }
            (Object::Behind(field), _) => format!("{}[]", self.env.slot_name(field)),
            (Object::Hidden(_), _) => "a library's state".to_owned(),
            (Object::Outside | Object::Typed(_), _) => "memory from outside".to_owned(),
            (Object::Any | Object::Unified(_), _) => "any object".to_owned(),
        };
        format!("{object}{brackets}{members}")
    }

    pub fn reader(&self) -> crate::analysis::alias::regions::Reader<'_> {
        self.regions.reader(&self.env, &self.summaries, &self.contexts)
    }
}

impl Namer<'_> {
    /// What an address points to, as the code would write it. A bare pointer stands for its target.
    pub fn object(&self, address: &Term) -> String {
        self.named_object(address).unwrap_or_else(|| "an unnamed object".to_owned())
    }

    pub fn named_object(&self, address: &Term) -> Option<String> {
        let bare = || self.value(address).filter(|_| address.parent().is_none());
        self.place(address).or_else(bare).or_else(|| self.analysis.class_name(address))
    }

    /// What an address points to, with a `*` before a bare pointer.
    pub fn target(&self, address: &Term) -> String {
        let is_bare = self.place(address).is_none() && self.value(address).is_some();
        format!("{}{}", if is_bare { "*" } else { "" }, self.object(address))
    }

    fn local(&self, local: LocalId) -> String {
        self.analysis.env.body(self.function).map_or_else(String::new, |body| body.locals[local.index()].name.clone())
    }

    fn variable(&self, term: &Term) -> Option<String> {
        self.analysis.summary(self.function).names.get(&term.spelling()).map(|local| self.local(*local))
    }

    fn place(&self, address: &Term) -> Option<String> {
        let program = self.analysis.env.program;
        match address.kind() {
            Kind::Global(global) => Some(program.global(*global).name.clone()),
            Kind::Slot(local) => Some(self.local(*local)),
            Kind::Named(name) => Some(name.to_string()),
            Kind::Field(base, field) => {
                let name = &program.field(*field).name;

                let through_variable =
                    self.variable(base).filter(|_| !base.is_variable()).map(|base| format!("{base}->{name}"));
                let direct = || Some(format!("{}.{name}", self.place(base)?));
                through_variable.or_else(direct).or_else(|| Some(format!("{}->{name}", self.value(base)?)))
            }
            Kind::Index(base, index, _) => {
                let array = self.place(base).or_else(|| self.value(base))?;
                Some(format!("{array}[{}]", self.value(index).unwrap_or_default()))
            }
            _ => None,
        }
    }

    pub fn value(&self, term: &Term) -> Option<String> {
        if let Some(name) =
            self.variable(term).filter(|_| !term.is_variable() && !term.source().is_some_and(Term::is_variable))
        {
            return Some(name);
        }
        let is_written = |local: &LocalId| {
            self.analysis.env.body(self.function).is_some_and(|body| !body.locals[local.index()].temporary)
        };
        match term.kind() {
            Kind::Int(value) => Some(value.to_string()),
            Kind::Param(index) => Some(self.local(LocalId(*index))),
            Kind::Returned => Some("result".to_owned()),
            Kind::Function(function) => Some(self.analysis.env.name(*function).to_owned()),
            Kind::Made(Origin::Merge(_, local) | Origin::Uninitialised(local)) if is_written(local) => {
                Some(self.local(*local))
            }
            Kind::Load(address) | Kind::Old(address, _) => {
                self.place(address).or_else(|| Some(format!("(*{})", self.value(address)?)))
            }
            Kind::Apply(function, args) => {
                let args: Option<Vec<String>> = args.iter().map(|arg| self.value(arg)).collect();
                Some(format!("{}({})", self.analysis.env.name(*function), args?.join(", ")))
            }
            Kind::Binary(op, left, right) => Some(match (op, right.as_int()) {
                (BinaryOp::Add, Some(number @ ..0)) => format!("{} - {}", self.operand(left)?, number.unsigned_abs()),
                _ => format!("{} {} {}", self.operand(left)?, op.symbol(), self.operand(right)?),
            }),
            _ => Some(format!("&{}", self.place(term)?)),
        }
    }

    fn operand(&self, term: &Term) -> Option<String> {
        let is_compound = matches!(term.kind(), Kind::Binary(..)) && self.variable(term).is_none();
        self.value(term).map(|text| if is_compound { format!("({text})") } else { text })
    }
}
