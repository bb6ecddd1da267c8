//! What holds on every path of a module: its constant tables, and what each lock lets other threads change.

use super::memory::Object;
use crate::analysis::Analysis;
use crate::analysis::cfg::flow::{Flow, Variables};
use crate::analysis::cfg::walk;
use crate::analysis::domain::term::{Cell, Kind, Term};
use crate::analysis::env::Class;
use crate::analysis::summary::EventKind;
use crate::ir::{Body, Expr, FieldRef, FuncId, GlobalId, Host, Lval, Offset, Program, Type};
use rustc_hash::{FxHashMap, FxHashSet};
use std::sync::OnceLock;

/// Each part is worked out when it is first needed.
pub struct Knowledge<'a> {
    pub analysis: &'a Analysis<'a>,
    shapes: Vec<OnceLock<Box<Shape>>>,
    tables: Vec<OnceLock<Vec<Leaf>>>,
    changed: OnceLock<FxHashSet<Cell>>,
    /// By class, and under `None` for all locks.
    guarded: OnceLock<FxHashMap<Option<Class>, FxHashSet<Cell>>>,
}

pub struct Shape {
    pub flow: Flow,
    pub variables: Variables,
    /// Each loop is entered at its head only.
    pub is_reducible: bool,
}

/// A scalar in an initialiser.
pub struct Leaf {
    pub address: i64,
    pub first_bit: u32,
    pub cell: Cell,
    /// `None` for a value that is not followed.
    pub value: Option<i64>,
}

/// The field or variable that some offsets end in, as a term whose cell and class can be asked for.
pub fn name_of(global: Option<GlobalId>, offsets: &[Offset]) -> Option<Term> {
    let mut name = global.map(|global| Term::new(Kind::Global(global)));
    for offset in offsets {
        if let Offset::Field(field) = offset {
            name = Some(name.unwrap_or_else(Term::unknown).field(*field));
        }
    }
    name
}

pub fn name_of_place(place: &Lval) -> Option<Term> {
    name_of(if let Host::Global(global) = place.host { Some(global) } else { None }, &place.offsets)
}

impl<'a> Knowledge<'a> {
    pub fn new(analysis: &'a Analysis<'a>) -> Knowledge<'a> {
        let program = analysis.env.program;
        Knowledge {
            analysis,
            shapes: program.functions.iter().map(|_| OnceLock::new()).collect(),
            tables: program.globals.iter().map(|_| OnceLock::new()).collect(),
            changed: OnceLock::new(),
            guarded: OnceLock::new(),
        }
    }

    pub fn shape(&self, function: FuncId, body: &Body) -> &Shape {
        self.shapes[function.index()].get_or_init(|| {
            let flow = Flow::new(body);
            let variables = Variables::new(self.analysis.env.program, body, &flow);
            let mut loops = flow.loops.iter().enumerate().filter_map(|(head, it)| Some((head, &it.as_ref()?.blocks)));
            let is_reducible = loops.all(|(head, inside)| {
                let mut entered = inside.zeroes().flat_map(|outside| &flow.successors[outside]);
                entered.all(|block| block.index() == head || !inside[block.index()])
            });
            Box::new(Shape { flow, variables, is_reducible })
        })
    }

    /// The initialiser of a global whose `cell` never changes: a constant, or a static table that nothing writes.
    pub fn table(&self, id: GlobalId, cell: Option<Cell>) -> Option<&[Leaf]> {
        let program = self.analysis.env.program;
        let global = program.global(id);
        let is_table = global.is_static && matches!(program.ty(global.ty), Type::Array { .. });
        let is_unchanged = |cell: Cell| !self.changed.get_or_init(|| changed_cells(program)).contains(&cell);
        if !global.defined || !(global.is_const || (is_table && cell.is_some_and(is_unchanged))) {
            return None;
        }
        let leaf = |(offsets, value): &(Vec<Offset>, Expr)| {
            let bits = bit_offset(program, offsets)?;
            Some(Leaf {
                address: Object::Global(id).address() + bits / 8,
                first_bit: (bits % 8) as u32,
                cell: name_of(Some(id), offsets)?.cell(),
                value: constant(program, value),
            })
        };
        Some(self.tables[id.index()].get_or_init(|| global.init.iter().filter_map(leaf).collect()))
    }

    /// What is written under a lock of a class, or under any lock. Whoever takes it may find that changed.
    pub fn guarded_by(&self, class: Option<Class>) -> impl Iterator<Item = Cell> {
        let Analysis { env, contexts, summaries, .. } = self.analysis;
        let guarded = self.guarded.get_or_init(|| {
            let mut guarded: FxHashMap<Option<Class>, FxHashSet<Cell>> = FxHashMap::default();
            for (_, event, view) in contexts.ids().flat_map(|id| contexts.events(summaries, id)) {
                let EventKind::Access(access) = &event.kind else { continue };
                for (held, _) in view.qualifiers.held().filter(|(_, hold)| access.write && env.kind(hold.kind).excludes)
                {
                    for class in [env.class(&held.subject), None] {
                        guarded.entry(class).or_default().insert(access.address.cell());
                    }
                }
            }
            guarded
        });
        guarded.get(&class).into_iter().flatten().copied()
    }
}

/// The fields and variables that are assigned, alone or with their record, or whose address is taken.
fn changed_cells(program: &Program) -> FxHashSet<Cell> {
    let mut changed = FxHashSet::default();
    let instrs = program.functions.iter().flat_map(|it| &it.body).flat_map(|it| &it.blocks).flat_map(|it| &it.instrs);
    for instr in instrs {
        for target in walk::targets(instr) {
            changed.extend(cells_in(program, target));
        }
        walk::each_expr_of_instr(instr, &mut |expr| {
            if let Expr::AddressOf(place) = expr {
                changed.extend(name_of_place(place).map(|name| name.cell()));
            }
        });
    }
    changed
}

/// The cell of a place, and those of its members.
pub fn cells_in(program: &Program, place: &Lval) -> Vec<Cell> {
    let mut cells: Vec<Cell> = name_of_place(place).iter().map(Term::cell).collect();
    let mut pending = vec![place.ty];
    while let Some(ty) = pending.pop() {
        match *program.ty(ty) {
            Type::Array { element, .. } => pending.push(element),
            Type::Record(record) => {
                for (index, field) in (0..).zip(&program.record(record).fields) {
                    cells.push(Term::unknown().field(FieldRef { record, index }).cell());
                    pending.push(field.ty);
                }
            }
            _ => {}
        }
    }
    cells
}

fn bit_offset(program: &Program, offsets: &[Offset]) -> Option<i64> {
    let bits = |offset: &Offset| match offset {
        Offset::Field(field) => Some(program.field(*field).offset_bits as i64),
        Offset::Index { index: Expr::Int(index), stride } => index.checked_mul(8 * *stride as i64),
        Offset::Index { .. } => None,
    };
    offsets.iter().map(bits).sum()
}

fn constant(program: &Program, value: &Expr) -> Option<i64> {
    match walk::without_casts(value) {
        Expr::Int(value) => Some(*value),
        Expr::Function(function) => Some(Object::Function(*function).address()),
        Expr::AddressOf(place) => {
            let Host::Global(global) = place.host else { return None };
            Some(Object::Global(global).address() + bit_offset(program, &place.offsets)? / 8)
        }
        _ => None,
    }
}
