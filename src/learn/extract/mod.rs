//! Reduces the summaries of a module's functions to facts.

pub mod facts;
mod imports;
mod usual;
pub mod value;

pub use imports::imports;

use crate::analysis::cfg::flow::Flow;
use crate::analysis::cfg::walk;
use crate::analysis::context::callgraph::{CallGraph, Slot};
use crate::analysis::context::entries::{Entry, Source};
use crate::analysis::domain::facts::Fact;
use crate::analysis::domain::qualifiers::{Hold, Qualifiers};
use crate::analysis::domain::term::{Kind, Term};
use crate::analysis::env::Env;
use crate::analysis::summary::{Event, EventKind, Manner, Summary, summarise_all};
use crate::ir::{BinaryOp, Expr, FieldRef, FuncId, GlobalId, Program, Type};
use crate::model::{self, Model};
use facts::{Action, Exit, Facts, Function, Lock, Pointer, Reach, Site, State, TableEntry, Test};
use rustc_hash::{FxHashMap, FxHashSet};
use std::collections::BTreeMap;
use std::path::Path;
use usual::Frequency;
use value::{Name, Root, Step, Value};

/// `header.h:record.field`. Drivers use one tag for different records, but hardly in headers of one name.
fn slot_key(program: &Program, field: FieldRef) -> String {
    let record = program.record(field.record);
    let file = program.files.get(record.loc.file.index()).and_then(|file| file.rsplit('/').next());
    format!("{}:{}.{}", file.unwrap_or_default(), record.name, program.field(field).name)
}

pub fn extract(program: &Program, model: &Model) -> Facts {
    let mut env = Env::new(program, model);
    env.learns = true;
    let graph = CallGraph::new(&env);
    let summaries = summarise_all(&env, &graph);
    let is_named = |lock: &'_ model::LockUse| match &lock.lock {
        Some(model::Path { root: model::Root::Name(name), steps, .. }) if steps.is_empty() => Some(name.clone()),
        _ => None,
    };
    let mut extractor = Extractor {
        env: &env,
        graph: &graph,
        modelled_locks: model.lock_uses().filter_map(is_named).collect(),
        names: BTreeMap::new(),
        fields: FxHashMap::default(),
        keys: FxHashMap::default(),
    };
    let (tables, exported) = extractor.tables();
    let mut functions = Vec::new();
    for id in program.function_ids().filter(|id| env.body(*id).is_some()) {
        let function = extractor.function(id, &summaries[id.index()], exported.contains(&id));
        if !(program.function(id).in_header && function.sites.is_empty() && function.exits.is_empty()) {
            functions.push(function);
        }
    }
    Facts { names: extractor.names, functions, tables, imports: imports(program) }
}

struct Extractor<'e> {
    env: &'e Env<'e>,
    graph: &'e CallGraph,
    /// The variables that written models name as locks.
    modelled_locks: FxHashSet<String>,
    names: BTreeMap<Name, String>,
    fields: FxHashMap<FieldRef, Name>,
    keys: FxHashMap<FuncId, Name>,
}

impl Extractor<'_> {
    fn name(&mut self, text: &str) -> Name {
        let name = Name::of(text);
        self.names.entry(name).or_insert_with(|| text.to_owned());
        name
    }

    fn key(&mut self, id: FuncId) -> Name {
        if let Some(key) = self.keys.get(&id) {
            return *key;
        }
        let function = self.env.program.function(id);
        let key = match function.body {
            Some(_) => Name::of(&format!("{}:{}", self.env.program.files[function.loc.file.index()], function.name)),
            None => self.name(&function.name),
        };
        *self.keys.entry(id).or_insert(key)
    }

    fn field(&mut self, field: FieldRef) -> Name {
        if let Some(name) = self.fields.get(&field) {
            return *name;
        }
        let program = self.env.program;
        let name = self.name(&format!("{}.{}", program.record(field.record).name, program.field(field).name));
        *self.fields.entry(field).or_insert(name)
    }

    /// A static is named after its folder and file, since any module may have one of the same name.
    fn global(&mut self, id: GlobalId) -> Name {
        let global = self.env.program.global(id);
        if !global.is_static || self.modelled_locks.contains(&global.name) {
            return self.name(&global.name);
        }
        let file = Path::new(&self.env.program.files[global.loc.file.index()]);
        let parts = [file.parent().and_then(Path::file_name), file.file_stem()];
        let [folder, stem] = parts.map(|part| part.unwrap_or_default().to_string_lossy());
        let owner = if stem.starts_with(&*folder) { stem.into_owned() } else { format!("{folder}_{stem}") };
        let owner = owner.replace(|c: char| !c.is_ascii_alphanumeric(), "_");
        let lead = if owner.starts_with(|c: char| c.is_ascii_digit()) { "_" } else { "" };
        self.name(&format!("{lead}{owner}_c.{}", global.name))
    }

    fn slot(&mut self, slot: Slot) -> Name {
        match slot {
            Slot::Field(field) => self.name(&slot_key(self.env.program, field)),
            Slot::Global(global) => self.global(global),
        }
    }

    /// The functions in initialisers, and those that are exported.
    fn tables(&mut self) -> (Vec<TableEntry>, FxHashSet<FuncId>) {
        let (mut tables, mut exported) = (Vec::new(), FxHashSet::default());
        for (id, global) in (0..).map(GlobalId).zip(&self.env.program.globals) {
            let exports = global.section.as_ref().is_some_and(|it| self.env.conventions().export_sections.contains(it));
            for (offsets, value) in &global.init {
                let Expr::Function(function) = walk::without_casts(value) else { continue };
                if exports {
                    exported.insert(*function);
                } else if let Some(slot) = Slot::at(Some(id), offsets) {
                    let (table, slot, function) = (self.global(id), self.slot(slot), self.key(*function));
                    tables.push(TableEntry { table, slot, function });
                }
            }
        }
        (tables, exported)
    }

    fn function(&mut self, id: FuncId, summary: &Summary, is_exported: bool) -> Function {
        let (env, declared) = (self.env, self.env.program.function(id));
        let file = &env.program.files[declared.loc.file.index()];
        let reach = match declared.is_static {
            false if is_exported => Reach::Exported,
            _ if declared.in_header && file.contains("/include/") => Reach::Header,
            false => Reach::Module,
            true => Reach::Unit,
        };
        let is_system_call = env.conventions().system_call_prefixes.iter().any(|it| declared.name.starts_with(it));
        let params = (0..).zip(env.signature(id).1);
        let mut function = Function {
            needs: Vec::new(),
            key: self.key(id),
            name: self.name(&declared.name),
            file: self.name(file),
            reach,
            starts_task: is_system_call || Entry::new(env, id, Source::External).source == Source::Lifecycle,
            is_address_taken: self.graph.address_taken[id.index()],
            callbacks: params.filter(|(_, ty)| env.is_function_pointer(**ty)).map(|(index, _)| index).collect(),
            states: Vec::new(),
            sites: Vec::new(),
            exits: Vec::new(),
        };
        self.add_sites(&mut function, id, summary);
        if summary.changes_qualifiers() && matches!(reach, Reach::Exported | Reach::Header) {
            for outcome in &summary.outcomes {
                let change = self.state(&outcome.changes);
                let is_complete = change.held.len() + change.released.len() == outcome.changes.0.len();
                let sure = is_complete && outcome.changes.0.iter().all(|it| !it.unsure) && summary.anomalies.is_empty();
                function.exits.push(Exit { change, returns: outcome.returns.intervals().to_vec(), sure });
            }
        }
        function
    }

    fn add_sites(&mut self, function: &mut Function, id: FuncId, summary: &Summary) {
        let is_idle = summary.events.is_empty() && summary.needs.is_empty();
        let Some(body) = self.env.body(id).filter(|_| !is_idle) else { return };
        let (flow, frequencies) = (Flow::new(body), usual::frequencies(self.env, body));
        // An assertion in a branch speaks only for what follows it.
        let mut asserted = Vec::new();
        for need in &summary.needs {
            let lock = need.hold().and_then(|hold| self.lock(&need.subject, hold, need.trail.loc.line));
            match flow.block_at(need.trail.point) {
                block if frequencies[block.index()] == Frequency::Always => function.needs.extend(lock),
                block => asserted.extend(lock.map(|lock| (block, lock))),
            }
        }
        let env = self.env;
        let is_null_check = |test: &Test| env.is_pointer(body.locals[test.param as usize].ty) && !test.passes(0);
        let mut states: FxHashMap<u32, State> = FxHashMap::default();
        let mut seen = FxHashSet::default();
        for event in &summary.events {
            let Some(action) = self.action(function, event) else { continue };
            let (snapshot, block) = (&summary.snapshots[event.snapshot as usize], flow.block_at(event.point));
            let of_snapshot = || State {
                guard: snapshot.guard.iter().filter_map(test_of).filter(|test| !is_null_check(test)).collect(),
                ..self.state(&snapshot.changes)
            };
            let mut state = states.entry(event.snapshot).or_insert_with(of_snapshot).clone();
            if state.released.is_empty() {
                state.held.extend(asserted.iter().filter(|it| flow.dominates(it.0, block)).map(|it| it.1.clone()));
            }
            let least = if state.guard.is_empty() { Frequency::Always } else { Frequency::ByArguments };
            let usual = !snapshot.doubtful && frequencies[block.index()] >= least && !self.depends_on_object(event);
            let index = function.states.iter().position(|known| *known == state).unwrap_or(function.states.len());
            if index == function.states.len() {
                function.states.push(state);
            }
            let fits_context = event.known.iter().any(|fact| fact.term.any(&mut |term| self.tells_context(term)));
            let site = Site { action, state: index as u32, line: event.loc.line, usual, fits_context };
            if seen.insert(site.clone()) {
                function.sites.push(site);
            }
        }
    }

    /// It happens only for the last reference, or only for objects that are not marked as exempt.
    fn depends_on_object(&self, event: &Event) -> bool {
        let model = event.via.and_then(|via| self.env.model_of(via));
        match event.kind {
            EventKind::Call { manner, .. } => manner == Manner::Release,
            EventKind::Sleep { .. } => model.is_some_and(|model| !model.sleeps_unless_used.is_empty()),
            _ => false,
        }
    }

    fn tells_context(&self, term: &Term) -> bool {
        let Kind::Apply(callee, _) = term.kind() else { return false };
        self.env.model_of(*callee).is_some_and(|model| model.tells_context)
    }

    fn action(&mut self, function: &Function, event: &Event) -> Option<Action> {
        Some(match &event.kind {
            EventKind::Call { callee, args, .. } => Action::Call {
                callee: self.pointer(function, callee)?,
                pointers: (0..).zip(args).filter_map(|(at, arg)| Some((at, self.pointer(function, arg)?))).collect(),
                args: args.iter().map(|arg| self.value(arg)).collect(),
            },
            EventKind::Sleep { softirq_safe: false } => Action::Sleep,
            EventKind::Acquire { lock, hold } if !hold.tried => Action::Take(self.lock(lock, *hold, event.loc.line)?),
            EventKind::Wait { entry, object, handle: None } => {
                Action::Wait { entry: self.name(entry), object: object.as_ref().map(|it| self.value(it)) }
            }
            EventKind::Register { function: pointer, entry, .. } => {
                let table = match pointer.source().map(|address| address.root().kind()) {
                    Some(Kind::Global(table)) => Some(self.global(*table)),
                    _ => None,
                };
                Action::Register { function: self.pointer(function, pointer)?, entry: self.name(entry), table }
            }
            EventKind::Store { address, value } => {
                let function = self.pointer(function, value)?;
                Action::Store { slot: Slot::of_address(address).map_or(Name::of(""), |it| self.slot(it)), function }
            }
            _ => return None,
        })
    }

    fn pointer(&mut self, function: &Function, term: &Term) -> Option<Pointer> {
        match term.kind() {
            Kind::Function(id) => Some(Pointer::Function(self.key(*id))),
            Kind::Param(index) => function.callbacks.contains(index).then_some(Pointer::Param(*index)),
            _ => {
                let (program, slot) = (self.env.program, Slot::of_address(term.source()?)?);
                let mut ty = match slot {
                    Slot::Field(field) => program.field(field).ty,
                    Slot::Global(global) => program.global(global).ty,
                };
                while let Type::Array { element, .. } = program.ty(ty) {
                    ty = *element;
                }
                self.env.is_function_pointer(ty).then(|| Pointer::Slot(self.slot(slot)))
            }
        }
    }

    fn state(&mut self, changes: &Qualifiers) -> State {
        let mut state = State::default();
        for tracked in &changes.0 {
            let Some(kind) = tracked.kind() else { continue };
            let lock =
                self.lock(&tracked.subject, tracked.hold().unwrap_or(Hold::exclusive(kind)), tracked.trail.loc.line);
            if tracked.is_release() {
                state.released.extend(lock);
            } else if !tracked.unsure {
                state.held.extend(lock);
            }
        }
        state
    }

    fn lock(&mut self, lock: &Term, hold: Hold, line: u32) -> Option<Lock> {
        let is_modelled = self.env.model.lock_kinds.iter().any(|(name, _)| name == self.env.kind_name(hold.kind));
        if !is_modelled || self.env.kind(hold.kind).marks_accesses {
            return None;
        }
        let lock = self.env.whole(lock);
        Some(Lock {
            kind: self.name(self.env.kind_name(hold.kind)),
            class: self.class(lock),
            address: self.value(lock),
            shared: hold.shared,
            nests: hold.subclass != Some(0),
            line,
        })
    }

    fn class(&mut self, lock: &Term) -> Name {
        match self.env.whole(lock).kind() {
            Kind::Field(_, field) => self.field(*field),
            Kind::Global(global) => self.global(*global),
            Kind::Named(name) => self.name(name),
            Kind::Index(base, ..) | Kind::Load(base) | Kind::Old(base, _) => self.class(base),
            _ => self.name(""),
        }
    }

    fn value(&mut self, term: &Term) -> Value {
        match term.kind() {
            Kind::Int(value) => Root::Int(*value).into(),
            Kind::Param(index) => Root::Param(*index).into(),
            Kind::Global(global) => Root::Global(self.global(*global)).into(),
            Kind::Named(name) if !name.contains('.') => Root::Global(self.name(name)).into(),
            Kind::Function(id) => Root::Function(self.key(*id)).into(),
            Kind::Field(base, field) => self.value(base).then(&[Step::Field(self.field(*field))]),
            Kind::Container(base, field) => self.value(base).then(&[Step::Container(self.field(*field))]),
            Kind::Index(base, index, _) => self.value(base).then(&[Step::Element(index.spelling() as u32)]),
            Kind::Load(address) | Kind::Old(address, _) => self.value(address).then(&[Step::Load]),
            Kind::Binary(..) => {
                bits_of(term).map_or(Root::Unknown, |(param, keep, set)| Root::Bits { param, keep, set }).into()
            }
            Kind::Made(_) | Kind::Slot(_) | Kind::Apply(..) => Root::Local(term.spelling() as u32).into(),
            _ => Value::UNKNOWN,
        }
    }
}

/// A term as `param & keep | set`.
fn bits_of(term: &Term) -> Option<(u32, i64, i64)> {
    match term.kind() {
        Kind::Param(index) => Some((*index, -1, 0)),
        Kind::Binary(op, left, right) => {
            let (operand, bits) =
                right.as_int().map(|bits| (left, bits)).or(left.as_int().map(|bits| (right, bits)))?;
            let (param, keep, set) = bits_of(operand)?;
            match op {
                BinaryOp::And => Some((param, keep & bits, set & bits)),
                BinaryOp::Or => Some((param, keep, set | bits)),
                _ => None,
            }
        }
        _ => None,
    }
}

fn test_of(fact: &Fact) -> Option<Test> {
    let (param, mask, 0) = bits_of(&fact.term)? else { return None };
    Some(Test { param, mask, intervals: fact.values.intervals().to_vec() })
}
