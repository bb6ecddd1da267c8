//! Finds the functions at which control enters a module, and what the model says about each.

use crate::analysis::cfg::walk;
use crate::analysis::context::callgraph::{CallGraph, Slot};
use crate::analysis::domain::term::{Kind, Origin, Term};
use crate::analysis::env::{Class, Env};
use crate::analysis::summary::{EventKind, Summary};
use crate::ir::{Expr, FieldRef, FuncId, GlobalId, Loc, Offset};
use crate::model::{Context, EntryModel, Phase};
use rustc_hash::{FxHashMap, FxHashSet};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Source {
    Main,
    Slot(FieldRef),
    /// Handed to this function.
    Passed(Option<FuncId>),
    /// Exported, or external and without a caller in the module.
    External,
    /// Module or program initialisation, or its end.
    Lifecycle,
    /// Nothing that the analysis follows leads to it.
    Unreached,
}

#[derive(Clone)]
pub struct Entry<'a> {
    pub function: FuncId,
    pub source: Source,
    pub model: Option<&'a EntryModel>,
    pub phase: Phase,
    /// Where it is registered, and in which function.
    pub loc: Loc,
    pub registrar: Option<FuncId>,
    /// The timer, work item or table entry that it is stored in.
    pub object: Option<Term>,
    /// Its interrupt's number, its thread, or the like.
    pub handle: Option<Term>,
    /// A library uses this function itself, and may have made it visible only for its other files.
    pub is_internal: bool,
}

impl Entry<'_> {
    pub fn new(env: &Env, function: FuncId, source: Source) -> Self {
        let declared = env.program.function(function);
        let conventions = &env.model.conventions;
        let is_in = |sections: &[String]| declared.section.as_ref().is_some_and(|section| sections.contains(section));
        let is = |attribute: &str| declared.annotations.iter().any(|text| text == attribute);
        let phase = if is_in(&conventions.setup_sections) || is("constructor") {
            Phase::Setup
        } else if is_in(&conventions.teardown_sections) || is("destructor") {
            Phase::Teardown
        } else {
            Phase::Running
        };
        let is_plain = matches!(source, Source::External | Source::Unreached);
        let source = if is_plain && phase != Phase::Running { Source::Lifecycle } else { source };
        let (loc, is_internal) = (declared.loc, false);
        Entry { function, source, model: None, phase, loc, registrar: None, object: None, handle: None, is_internal }
    }

    pub fn context(&self) -> Context {
        let unmodelled = if self.source == Source::Lifecycle { Context::Process } else { Context::Unknown };
        self.model.map_or(unmodelled, |model| model.context)
    }

    /// Whether a model says how it is called. A learned one may say no more than how some of its callers run.
    pub fn has_known_callers(&self) -> bool {
        self.model.is_some_and(|it| !it.is_only_learned || it.context != Context::Unknown || !it.holds.is_empty())
    }

    pub fn is_serial(&self) -> bool {
        self.model.is_some_and(|model| model.serial)
    }

    pub fn is_triggered(&self) -> bool {
        self.model.is_some_and(|model| model.triggered)
    }

    pub fn object_class(&self, env: &Env) -> Option<Class> {
        env.class(self.object.as_ref()?)
    }
}

struct Finder<'a, 'w> {
    env: &'w Env<'a>,
    graph: &'w CallGraph,
    by_slot: FxHashMap<&'a str, &'a EntryModel>,
    entries: Vec<Entry<'a>>,
    /// Objects that are registered with the function in them, which says more than their slot does.
    registered_tables: Vec<(Term, &'a EntryModel)>,
    seen: FxHashSet<(FuncId, Source, Option<Class>)>,
}

pub fn find<'a>(env: &Env<'a>, graph: &CallGraph, summaries: &[Summary]) -> Vec<Entry<'a>> {
    let slots = env.model.entries.iter().flat_map(|model| model.slots.iter().map(move |slot| (slot.as_str(), model)));
    let by_slot = slots.collect();
    let mut finder =
        Finder { env, graph, by_slot, entries: Vec::new(), registered_tables: Vec::new(), seen: FxHashSet::default() };
    let defined = || env.program.function_ids().filter(|function| env.body(*function).is_some());
    if let Some(main) = env.main {
        finder.add(Entry::new(env, main, Source::Main));
        defined()
            .map(|f| Entry::new(env, f, Source::External))
            .filter(|e| e.source == Source::Lifecycle)
            .for_each(|e| finder.add(e));
        return finder.entries;
    }
    // The kernel calls what its tables hold and what is registered, and says what it exports. Anybody may call a
    // library's visible functions. Those that it uses itself are added once those uses have been followed.
    let is_library = !env.is_kernel();
    if !is_library {
        finder.in_tables();
        defined().for_each(|function| finder.in_code(function, summaries));
        finder.refine_by_registration();
    }
    for function in defined() {
        let declared = env.program.function(function);
        let entry = Entry::new(env, function, Source::External);
        let unused = !graph.called[function.index()] && !graph.address_taken[function.index()];
        if !declared.in_header
            && ((!declared.is_static && (unused || (is_library && entry.source == Source::Lifecycle)))
                || (entry.source == Source::Lifecycle && !graph.called[function.index()]))
        {
            finder.add(entry);
        }
    }
    finder.entries
}

impl<'a> Finder<'a, '_> {
    fn add(&mut self, mut entry: Entry<'a>) {
        if entry.source == Source::External {
            entry.model = self.by_slot.get(format!("{}()", self.env.name(entry.function)).as_str()).copied();
        }
        if entry.phase == Phase::Running {
            entry.phase = entry.model.map_or(Phase::Running, |model| model.phase);
        }
        if self.env.body(entry.function).is_some()
            && self.seen.insert((entry.function, entry.source, entry.object_class(self.env)))
        {
            self.entries.push(entry);
        }
    }

    fn refine_by_registration(&mut self) {
        for (table, model) in &self.registered_tables {
            let is_it = |own: &Term| match table.is_closed() {
                true => own == table,
                false => self.env.class(own).is_some() && self.env.class(own) == self.env.class(table),
            };
            for entry in self.entries.iter_mut().filter(|entry| entry.object.as_ref().is_some_and(is_it)) {
                entry.model = Some(model);
            }
        }
    }

    fn in_tables(&mut self) {
        let env = self.env;
        for (index, global) in env.program.globals.iter().enumerate() {
            let exports = global.section.as_ref().is_some_and(|s| env.model.conventions.export_sections.contains(s));
            for (offsets, value) in &global.init {
                let Expr::Function(function) = walk::without_casts(value) else { continue };
                if exports {
                    self.add(Entry::new(env, *function, Source::External));
                    continue;
                }
                let address =
                    offsets.iter().fold(Term::new(Kind::Global(GlobalId(index as u32))), |base, offset| match offset {
                        Offset::Field(field) => base.field(*field),
                        Offset::Index { stride, .. } => base.index(Term::int(0), *stride),
                    });
                self.stored(*function, &address, global.loc, None);
            }
        }
    }

    fn stored(&mut self, function: FuncId, address: &Term, loc: Loc, registrar: Option<FuncId>) {
        let Kind::Field(object, field) = address.kind() else { return };
        let record = &self.env.program.record(field.record).name;
        let names = [self.env.slot_name(*field), format!("{record}.*")];
        let model = names.iter().find_map(|name| self.by_slot.get(name.as_str())).copied();
        // A table that the module itself calls through is its own business, and those calls are followed.
        let is_called_from_outside =
            model.is_some_and(|model| !model.is_only_learned || !self.env.defines_any(&model.path));
        if is_called_from_outside || !self.graph.called_slots.contains(&Slot::Field(*field)) {
            let object = Some(self.env.whole(object).clone());
            self.add(Entry { model, loc, registrar, object, ..Entry::new(self.env, function, Source::Slot(*field)) });
        }
    }

    fn in_code(&mut self, registrar: FuncId, summaries: &[Summary]) {
        for event in &summaries[registrar.index()].events {
            self.in_event(&event.kind, event.via, event.loc, registrar);
            // A helper of the module may do the registering for its caller.
            if let EventKind::Call { callee, args, .. } = &event.kind
                && let Kind::Function(callee) = callee.kind()
                && args.iter().any(|arg| matches!(arg.kind(), Kind::Function(_)))
            {
                let registers = |kind: &EventKind| matches!(kind, EventKind::Store { value: f, .. } | EventKind::Register { function: f, .. } if f.has_param());
                for inner in summaries[callee.index()].events.iter().filter(|inner| registers(&inner.kind)) {
                    // The helper's own values mean nothing in the registrar.
                    let mut own = |part: &Term| {
                        matches!(part.kind(), Kind::Slot(_) | Kind::Made(_))
                            .then(|| Term::made(Origin::Inner(event.point, part.id())))
                    };
                    self.in_event(
                        &inner.kind.map_terms(|term| term.rewrite(&mut own).bind(args)),
                        inner.via,
                        event.loc,
                        registrar,
                    );
                }
            }
        }
    }

    fn in_event(&mut self, kind: &EventKind, via: Option<FuncId>, loc: Loc, registrar: FuncId) {
        let env = self.env;
        let function_of = |term: &Term| if let Kind::Function(function) = term.kind() { Some(*function) } else { None };
        let passed =
            |function| Entry { loc, registrar: Some(registrar), ..Entry::new(env, function, Source::Passed(via)) };
        match kind {
            EventKind::Store { address, value } => {
                function_of(value).inspect(|function| self.stored(*function, address, loc, Some(registrar)));
            }
            EventKind::Register { function, entry, object, handle, .. } => {
                let model = env.model.entry_named(entry);
                let object = object.as_ref().map(|object| env.whole(object).clone());
                match (function_of(function), function.source().and_then(Term::parent)) {
                    (Some(function), _) => {
                        self.add(Entry { model, object, handle: handle.clone(), ..passed(function) })
                    }
                    (None, Some(table)) => self.registered_tables.extend(model.map(|model| (table.clone(), model))),
                    (None, None) => {}
                }
            }
            EventKind::Unknown { args } => {
                args.iter().filter_map(function_of).for_each(|function| self.add(passed(function)))
            }
            _ => {}
        }
    }
}
