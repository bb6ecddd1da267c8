//! The facts of all modules, linked.

use super::effects::Deed;
use super::extract::facts::{Action, Facts, Function, Lock, Pointer, Reach, TableEntry};
use super::extract::value::{Name, Root, Step, Value};
use crate::model::{EntryModel, FunctionModel, LockKind, Model};
use rustc_hash::{FxHashMap, FxHashSet};
use std::borrow::Cow;

/// A tree that itself uses so many in a hundred of its exports has their users in it.
const USED_IN_WHOLE_TREE: usize = 75;
/// With fewer exports, that share says nothing.
const MIN_EXPORTS_OF_WHOLE_TREE: usize = 1000;

/// An index into the tree's functions.
pub type FunctionId = usize;

/// A line of a function.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Place {
    pub function: FunctionId,
    pub line: u32,
}

pub struct Tree<'t> {
    pub model: &'t Model,
    /// In the order of their files and names.
    pub functions: Vec<&'t Function>,
    pub tables: Vec<&'t TableEntry>,
    /// It is a kernel with its drivers, so a function has no other callers than those in it.
    pub is_whole: bool,
    beyond: &'t Model,
    /// The keys of the rows that concern any module.
    imports: FxHashSet<&'t str>,
    names: FxHashMap<Name, Cow<'t, str>>,
    by_key: FxHashMap<Name, FunctionId>,
    /// The names of the functions in C files.
    defined: FxHashSet<Name>,
    exports_by_file: FxHashMap<Name, usize>,
    kinds: FxHashMap<Name, &'t LockKind>,
    /// An assertion does not say what kind of lock it is about.
    kind_of_class: FxHashMap<Name, Name>,
    some_lock: LockKind,
}

impl<'t> Tree<'t> {
    pub fn link(modules: &'t [Facts], model: &'t Model, beyond: &'t Model) -> Tree<'t> {
        let mut names: FxHashMap<Name, Cow<str>> = FxHashMap::default();
        let mut imports: FxHashSet<&str> = FxHashSet::default();
        for module in modules {
            names.extend(module.names.iter().map(|(name, text)| (*name, text.into())));
            imports.extend(module.imports.iter().map(String::as_str));
        }
        let written = model.lock_uses().flat_map(|lock| lock.class_name().into_iter().chain([lock.kind.clone()]));
        names.extend(written.map(|text| (Name::of(&text), text.into())));
        // Each module has its own copy of a header's functions.
        let mut distinct: FxHashMap<Name, &Function> = FxHashMap::default();
        modules.iter().flat_map(|module| &module.functions).for_each(|it| _ = distinct.entry(it.key).or_insert(it));
        let mut functions: Vec<&Function> = distinct.into_values().collect();
        functions.sort_by_cached_key(|function| (&names[&function.file], &names[&function.name]));

        let mut by_key: FxHashMap<Name, FunctionId> = functions.iter().map(|it| it.key).zip(0..).collect();
        let mut namesakes: FxHashMap<Name, Vec<FunctionId>> = FxHashMap::default();
        for (id, function) in functions.iter().enumerate() {
            if matches!(function.reach, Reach::Module | Reach::Exported) {
                namesakes.entry(function.name).or_default().push(id);
            }
        }
        for (name, mut candidates) in namesakes {
            if candidates.len() > 1 {
                candidates.retain(|id| functions[*id].reach == Reach::Exported);
            }
            if let [only] = candidates[..] {
                by_key.insert(name, only);
            }
        }
        let actions = functions.iter().flat_map(|function| &function.sites).map(|site| &site.action);
        let taken = actions.filter_map(|action| if let Action::Take(lock) = action { Some(lock) } else { None });
        let kind_of_class = taken.map(|lock| (lock.class, lock.kind)).collect();
        let exports = || functions.iter().filter(|function| function.reach == Reach::Exported);
        let used = exports().filter(|function| imports.contains(&*names[&function.name])).count();
        let is_whole = used >= MIN_EXPORTS_OF_WHOLE_TREE && 100 * used >= USED_IN_WHOLE_TREE * exports().count();
        let mut exports_by_file = FxHashMap::default();
        exports().for_each(|function| *exports_by_file.entry(function.file).or_default() += 1);
        Tree {
            exports_by_file,
            model,
            is_whole,
            beyond,
            imports,
            kind_of_class,
            defined: functions.iter().filter(|it| it.reach != Reach::Header).map(|it| it.name).collect(),
            functions,
            tables: modules.iter().flat_map(|module| &module.tables).collect(),
            names,
            by_key,
            kinds: model.lock_kinds.iter().map(|(name, kind)| (Name::of(name), kind)).collect(),
            some_lock: LockKind::default(),
        }
    }

    pub fn text(&self, name: Name) -> &str {
        self.names.get(&name).map_or("", |text| text)
    }

    /// Whether some module calls a function of this name that it lacks.
    pub fn is_imported(&self, name: Name) -> bool {
        self.imports.contains(self.text(name))
    }

    /// How deep a function's file lies, and how many functions it exports.
    pub fn depth_and_exports(&self, id: FunctionId) -> (usize, usize) {
        let file = self.functions[id].file;
        (self.text(file).matches('/').count(), self.exports_by_file.get(&file).copied().unwrap_or_default())
    }

    pub fn is_system_call(&self, id: FunctionId) -> bool {
        let name = self.text(self.functions[id].name);
        self.model.conventions.system_call_prefixes.iter().any(|prefix| name.starts_with(prefix))
    }

    pub fn find(&self, key: Name) -> Option<FunctionId> {
        self.by_key.get(&key).copied()
    }

    pub fn kind(&self, lock: &Lock) -> &LockKind {
        self.kinds.get(&self.kind_name(lock)).copied().unwrap_or(&self.some_lock)
    }

    /// Whether a lock is a field of one of these records.
    pub fn is_in_any(&self, lock: &Lock, records: &[String]) -> bool {
        self.text(lock.class).split_once('.').is_some_and(|(own, _)| records.iter().any(|record| record == own))
    }

    pub fn kind_name(&self, lock: &Lock) -> Name {
        let is_vague = self.text(lock.kind) == "lock" && !self.text(lock.class).is_empty();
        self.kind_of_class.get(&lock.class).copied().filter(|_| is_vague).unwrap_or(lock.kind)
    }

    /// The written model of a function, by its key or its name.
    pub fn model_of(&self, key: Name) -> Option<&'t FunctionModel> {
        let name = self.find(key).map_or(key, |id| self.functions[id].name);
        self.model.function(self.text(name))
    }

    pub fn model_of_callee(&self, callee: Pointer) -> Option<&'t FunctionModel> {
        if let Pointer::Function(key) = callee { self.model_of(key) } else { None }
    }

    /// Whether a callee that the tree lacks was found elsewhere to sleep.
    pub fn sleeps_beyond(&self, key: Name) -> bool {
        let model = self.beyond.function(self.text(key)).filter(|_| self.find(key).is_none());
        model.is_some_and(|model| model.is_only_learned && model.sleeps && !model.sleep_is_conditional)
    }

    /// Whether a slot was found elsewhere to be called by code that the tree lacks, so that more is known of it there.
    pub fn is_called_beyond(&self, slot: Name) -> bool {
        let Some((_, slot)) = self.text(slot).split_once(':').filter(|_| !self.is_whole) else { return false };
        let call = self.beyond.entry_named(slot).and_then(|entry| entry.path.first());
        call.and_then(|call| call.rsplit(' ').next()).is_some_and(|caller| !self.defined.contains(&Name::of(caller)))
    }

    /// The function that a call names, if callers go by its body.
    pub fn body_of(&self, callee: Pointer) -> Option<FunctionId> {
        let Pointer::Function(key) = callee else { return None };
        self.find(key).filter(|id| self.goes_by_body(*id))
    }

    /// Whether a written model says that a function adds an object to the kernel, or removes one. Those that start or
    /// stop a handler do not sleep, or say which handler.
    pub fn registration(&self, key: Name) -> Option<Deed> {
        let model = self.model_of(key).filter(|model| model.sleeps && model.keep_body)?;
        match (model.activates, model.deactivates) {
            (true, false) => Some(Deed::Activates),
            (false, true) => Some(Deed::Deactivates),
            _ => None,
        }
    }

    /// Whether callers go by what the body does, rather than by a written model alone.
    pub fn goes_by_body(&self, id: FunctionId) -> bool {
        self.model_of(self.functions[id].key).is_none_or(|model| model.keep_body)
    }

    /// The written model of a slot, by its key.
    pub fn entry_of(&self, slot: Name) -> Option<&'t EntryModel> {
        self.model.written_entry(self.text(slot).split_once(':')?.1)
    }

    /// A callee's lock as its caller names it.
    pub fn in_caller(&self, lock: &Lock, args: &[Value]) -> Lock {
        let mut address = lock.address.in_caller(args);
        let mut class = lock.class;
        // The class of a lock that is passed is that of the argument.
        if self.text(class).is_empty() || lock.address.steps.iter().all(|step| self.is_inside_lock(step)) {
            while address.steps.pop_if(|step| self.is_inside_lock(step)).is_some() {}
            class = class_of(&address).unwrap_or(class);
        }
        Lock { class, address, ..lock.clone() }
    }

    fn is_inside_lock(&self, step: &Step) -> bool {
        let Step::Field(field) = step else { return false };
        let record = self.text(*field).split('.').next();
        self.model.conventions.opaque_types.iter().any(|name| Some(name.as_str()) == record)
    }
}

/// The field or variable at an address, or that holds the pointer to it.
pub fn class_of(address: &Value) -> Option<Name> {
    let mut steps = address.steps.iter().rev().skip_while(|step| matches!(step, Step::Load | Step::Element(_)));
    match (steps.next(), address.root) {
        (Some(&Step::Field(field)), _) => Some(field),
        (None, Root::Global(global)) => Some(global),
        _ => None,
    }
}
