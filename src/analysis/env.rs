//! A program together with its model: the look-ups that every stage shares.

use crate::analysis::concurrency::atomic_locks::AtomicLocks;
use crate::analysis::domain::term::{Kind, Term, hash_of};
use crate::analysis::domain::values::Values;
use crate::ir::Program;
use crate::ir::{Body, FieldRef, FuncId, GlobalId, RecordId, Type, TypeId};
use crate::model::{Conventions, FunctionModel, LockKind, LockUse, Model, Path, Returned, Root, Step};
use rustc_hash::{FxHashMap, FxHashSet};

/// An index into the lock kinds.
pub type KindId = u16;

/// All locks that are declared as one field or one variable, as lockdep groups them.
pub type Class = u64;

/// A user's qualifier: its protocol, and its place in that.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct UserQualifier {
    pub protocol: u16,
    pub index: u16,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum RecordRole {
    Plain,
    Opaque,
    Container,
    Owned,
}

pub struct Env<'a> {
    pub program: &'a Program,
    pub model: &'a Model,
    /// Where a closed program starts.
    pub main: Option<FuncId>,
    pub atomic_locks: AtomicLocks,
    /// It declares a function that starts a thread or registers a callback, in an environment where those are followed.
    pub has_threads: bool,
    /// Summaries are made for learning: they have every call and no access, and no helper is inlined.
    pub learns: bool,
    /// Summaries also have the calls that leave the program.
    pub shows_calls: bool,
    models: Vec<Option<&'a FunctionModel>>,
    roles: Vec<RecordRole>,
    kinds: Vec<(&'a str, LockKind)>,
    /// `None` for a name that several statics share.
    globals: FxHashMap<&'a str, Option<GlobalId>>,
}

impl<'a> Env<'a> {
    pub fn new(program: &'a Program, model: &'a Model) -> Env<'a> {
        let set = |names: &'a [String]| names.iter().map(String::as_str).collect::<FxHashSet<_>>();
        let conventions = &model.conventions;
        let listed = [
            (set(&conventions.opaque_types), RecordRole::Opaque),
            (set(&conventions.container_types), RecordRole::Container),
            (set(&conventions.owned_types), RecordRole::Owned),
        ];
        let role = |name: &str| listed.iter().find(|(names, _)| names.contains(name)).map(|(_, role)| *role);
        let mut globals = FxHashMap::default();
        for (index, global) in program.globals.iter().enumerate() {
            globals.entry(global.name.as_str()).and_modify(|id| *id = None).or_insert(Some(GlobalId(index as u32)));
        }
        let once = LockKind { recursive: true, owned: false, paired: false, ordered: false, ..LockKind::default() };
        let thread = LockKind { excludes: false, ..once.clone() };
        let conditional = LockKind { owned: true, ..once.clone() };
        let declared = model.lock_kinds.iter().map(|(name, kind)| (name.as_str(), kind.clone()));
        let modelled = |function: &crate::ir::Function| {
            let yields = |model: &FunctionModel| model.keep_body || (model.of_library && !function.in_header);
            model.function(&function.name).filter(|model| !(yields(model) && function.body.is_some()))
        };
        let is_main = |id: &FuncId| program.function(*id).name == "main" && program.function(*id).body.is_some();
        Env {
            program,
            model,
            main: if program.kernel { None } else { program.function_ids().find(is_main) },
            has_threads: !program.kernel
                && program
                    .functions
                    .iter()
                    .filter_map(modelled)
                    .any(|it| it.forks.is_some() || !it.registers.is_empty()),
            atomic_locks: AtomicLocks::new(program),
            learns: false,
            shows_calls: false,
            models: program.functions.iter().map(modelled).collect(),
            roles: program.records.iter().map(|record| role(&record.name).unwrap_or(RecordRole::Plain)).collect(),
            kinds: [("once", once.clone()), ("lock", LockKind::default()), ("thread", thread), ("atomic flag", once)]
                .into_iter()
                .chain([("conditional lock", conditional)])
                .chain(declared)
                .collect(),
            globals,
        }
    }

    /// Held exclusively by a run-once callback, and shared by all who have waited for it.
    pub const ONCE: KindId = 0;
    /// A lock that an annotation names without saying what it is.
    pub const SOME_LOCK: KindId = 1;

    /// Held on a handle from its thread's creation to its join, so that paths know which threads run.
    pub const THREAD: KindId = 2;
    /// A word that the program itself takes by an atomic swap.
    pub const ATOMIC: KindId = 3;
    /// A framework's lock that some calls of an entry lack. It keeps accesses apart, and no fault rests on it.
    pub const CONDITIONAL: KindId = 4;

    pub fn is_kernel(&self) -> bool {
        self.program.kernel
    }

    /// A kernel module or a library: calls and objects come from outside.
    pub fn is_open(&self) -> bool {
        self.main.is_none()
    }

    pub fn conventions(&self) -> &'a Conventions {
        &self.model.conventions
    }

    /// Whether a value of the type has a pointer in it.
    pub fn holds_pointer(&self, ty: TypeId) -> bool {
        match self.record_of(ty) {
            Some(record) => self.program.record(record).fields.iter().any(|field| self.holds_pointer(field.ty)),
            None => matches!(self.program.ty(ty), Type::Pointer { .. } | Type::Array { .. }),
        }
    }

    /// Whether the model says that nothing at an address is a race location: it is inside a lock or the like,
    /// belongs to one thread or CPU at a time, or races by design.
    pub fn is_exempt(&self, address: &Term) -> bool {
        let is_exempt_record = |record| matches!(self.role(record), RecordRole::Opaque | RecordRole::Owned);
        let is_opaque = |ty| self.record_of(ty).is_some_and(|record| self.role(record) == RecordRole::Opaque);
        address.ancestors().any(|step| match step.kind() {
            Kind::Field(_, field) => is_exempt_record(field.record) || is_opaque(self.program.field(*field).ty),
            Kind::Global(id) => {
                let (global, conventions) = (self.program.global(*id), self.conventions());
                let mut sections = conventions.per_cpu_sections.iter().chain(&conventions.warn_once_sections);
                let is_listed = global.section.as_ref().is_some_and(|own| sections.any(|known| own.starts_with(known)));
                is_listed || global.is_const || is_opaque(global.ty)
            }
            _ => false,
        })
    }

    pub fn model_of(&self, function: FuncId) -> Option<&'a FunctionModel> {
        self.models[function.index()]
    }

    /// The results with which a modelled function succeeds, if it can fail.
    pub fn success(&self, function: FuncId) -> Option<Values> {
        let class = self.model_of(function)?.when?;
        let is_true = class == Returned::TrueOrZero && self.returns_bool(function);
        Some(Values::of_class(if is_true { Returned::One } else { class }))
    }

    pub fn returns_bool(&self, function: FuncId) -> bool {
        self.signature(function).0.is_some_and(|ty| *self.program.ty(ty) == Type::Bool)
    }

    /// Whether a path starts at an argument, and goes through a record whose fields the program never looks at.
    pub fn is_unresolved(path: &Path, term: &Term) -> bool {
        let is_named = |term: &Term| matches!(term.root().kind(), Kind::Named(_));
        matches!(path.root, Root::Argument(_) | Root::Return) && !path.steps.is_empty() && is_named(term)
    }

    pub fn body(&self, function: FuncId) -> Option<&'a Body> {
        self.program.function(function).body.as_ref()
    }

    pub fn name(&self, function: FuncId) -> &'a str {
        &self.program.function(function).name
    }

    pub fn role(&self, record: RecordId) -> RecordRole {
        self.roles[record.index()]
    }

    pub fn kind(&self, id: KindId) -> &LockKind {
        &self.kinds[id as usize].1
    }

    pub fn kind_name(&self, id: KindId) -> &'a str {
        self.kinds[id as usize].0
    }

    pub fn kind_id(&self, name: &str) -> KindId {
        self.kinds.iter().position(|(known, _)| *known == name).map_or(Env::SOME_LOCK, |index| index as KindId)
    }

    pub fn qualifier(&self, name: &str) -> Option<UserQualifier> {
        let (protocol, qualifier) = name.split_once('.')?;
        let protocol = self.model.protocols.iter().position(|known| known.name == protocol)?;
        let index = self.model.protocols[protocol].qualifiers.iter().position(|known| known == qualifier)?;
        Some(UserQualifier { protocol: protocol as u16, index: index as u16 })
    }

    pub fn qualifier_name(&self, qualifier: UserQualifier) -> &'a str {
        &self.model.protocols[qualifier.protocol as usize].qualifiers[qualifier.index as usize]
    }

    pub fn signature(&self, function: FuncId) -> (Option<TypeId>, &'a [TypeId]) {
        match self.program.ty(self.program.function(function).ty) {
            Type::Function { result, params, .. } => (Some(*result), params),
            _ => (None, &[]),
        }
    }

    pub fn is_pointer(&self, ty: TypeId) -> bool {
        matches!(self.program.ty(ty), Type::Pointer { .. })
    }

    pub fn pointee(&self, ty: TypeId) -> Option<TypeId> {
        if let Type::Pointer { target, .. } = self.program.ty(ty) { Some(*target) } else { None }
    }

    /// The record that a type is, or is an array of.
    pub fn record_of(&self, ty: TypeId) -> Option<RecordId> {
        match self.program.ty(ty) {
            Type::Record(record) => Some(*record),
            Type::Array { element, .. } => self.record_of(*element),
            _ => None,
        }
    }

    /// The object that its users mean by an address inside an opaque record.
    pub fn whole<'t>(&self, address: &'t Term) -> &'t Term {
        match address.kind() {
            Kind::Field(base, field) if self.role(field.record) == RecordRole::Opaque => self.whole(base),
            _ => address,
        }
    }

    /// `record.field`, as models name it.
    pub fn slot_name(&self, field: FieldRef) -> String {
        let (record, name) = (&self.program.record(field.record).name, &self.program.field(field).name);
        if record.is_empty() { name.clone() } else { format!("{record}.{name}") }
    }

    /// The class of the object at an address. One reached through a pointer has the pointer's class.
    pub fn class(&self, address: &Term) -> Option<Class> {
        match self.whole(address).kind() {
            Kind::Field(_, field) => Some(match self.program.record(field.record).name.as_str() {
                "" => hash_of(field),
                record => hash_of((record, self.program.field(*field).name.as_str())),
            }),
            Kind::Global(id) => {
                let name = self.program.global(*id).name.as_str();
                Some(if self.globals[name].is_some() { hash_of(name) } else { hash_of(id) })
            }
            Kind::Named(name) => Some(name.split_once('.').map_or_else(|| hash_of(&**name), hash_of)),
            Kind::Index(base, ..) | Kind::Load(base) | Kind::Old(base, _) => self.class(base),
            Kind::Apply(function, _) => Some(hash_of(function)),
            _ => None,
        }
    }

    /// Whether a lock's class holds the locks of unrelated kinds of object.
    pub fn is_of_mixed_class(&self, lock: &Term) -> bool {
        match self.whole(lock).kind() {
            Kind::Field(_, field) => {
                self.model.conventions.mixed_types.contains(&self.program.record(field.record).name)
            }
            Kind::Load(base) | Kind::Old(base, _) => self.is_of_mixed_class(base),
            _ => false,
        }
    }

    /// A model's path as a term. `param` gives the parameter that a root stands for, and its type.
    pub fn resolve(&self, path: &Path, param: impl Fn(&Root) -> Option<(Term, Option<TypeId>)>) -> Term {
        let by_class = |record: Option<&str>| {
            let field = path.steps.last().map(|(Step::Arrow(name) | Step::Dot(name))| name.as_str());
            Term::named(&record.into_iter().chain(field).collect::<Vec<_>>().join("."))
        };
        // `term` is the address of the place reached so far if `is_place`, and otherwise a value.
        let (mut term, mut ty, mut is_place) = match (&path.root, param(&path.root)) {
            (_, Some((value, ty))) => (value, ty, false),
            (Root::Number(value), _) => return Term::int(*value),
            (Root::Name(name), _) => match self.globals.get(name.as_str()).copied().flatten() {
                Some(id) => (Term::new(Kind::Global(id)), Some(self.program.global(id).ty), true),
                None => return by_class(Some(name)),
            },
            _ => return Term::unknown(),
        };
        for step in &path.steps {
            let (Step::Arrow(name) | Step::Dot(name)) = step;
            if matches!(step, Step::Arrow(_)) {
                term = if is_place { term.load() } else { term };
                ty = ty.and_then(|ty| self.pointee(ty));
            }
            let Some(record) = ty.and_then(|ty| self.record_of(ty)) else { return by_class(None) };
            let Some(index) = self.program.record(record).fields.iter().position(|field| field.name == *name) else {
                return by_class(Some(&self.program.record(record).name));
            };
            let field = FieldRef { record, index: index as u32 };
            (term, ty, is_place) = (term.field(field), Some(self.program.field(field).ty), true);
        }
        let value = if is_place && !path.address { term.load() } else { term };
        if path.deref { value.load() } else { value }
    }

    /// A model's lock as a term. One that was learned from other headers goes by its class where these differ.
    pub fn resolve_lock(&self, lock: &LockUse, param: impl Fn(&Root) -> Option<(Term, Option<TypeId>)>) -> Term {
        let Some(path) = &lock.lock else { return Term::named(&lock.kind) };
        let found = self.whole(&self.resolve(path, param)).clone();
        let by_class = lock.class.as_deref().filter(|_| !path.steps.is_empty()).map(Term::named);
        by_class.filter(|class| self.class(class) != self.class(&found)).unwrap_or(found)
    }

    /// The texts inside those of `annotations` that call one of `macros`.
    pub fn macro_arguments<'t>(annotations: &'t [String], macros: &'t [String]) -> impl Iterator<Item = &'t str> {
        annotations.iter().filter_map(|text| {
            let (name, rest) = text.split_once('(')?;
            macros.iter().any(|known| known == name.trim()).then_some(rest.trim_end().strip_suffix(')')?)
        })
    }

    /// The locks that a function's annotations of one kind name, in terms of its parameters.
    pub fn annotated_locks(&self, function: FuncId, macros: &[String]) -> Vec<Term> {
        let Some(body) = self.body(function) else { return Vec::new() };
        let param = |root: &Root| {
            let params = &body.locals[..body.param_count as usize];
            let index = params.iter().position(|local| matches!(root, Root::Name(name) if *name == local.name))?;
            Some((Term::new(Kind::Param(index as u32)), Some(params[index].ty)))
        };
        let texts = Env::macro_arguments(&self.program.function(function).annotations, macros);
        // The preprocessor erases these macros, so authors leave out the `&` as often as not.
        texts.filter_map(Path::parse).map(|path| self.resolve(&Path { address: true, ..path }, param)).collect()
    }
}
