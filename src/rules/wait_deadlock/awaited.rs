//! Which handlers a wait is for. Timers, queues, threads and devices are told apart by the fields and variables
//! that hold them.

use crate::analysis::cfg::walk;
use crate::analysis::context::At;
use crate::analysis::context::entries::Entry;
use crate::analysis::domain::lock_doubt::{LockDoubt, LockDoubts};
use crate::analysis::domain::term::{Kind, Term};
use crate::analysis::env::{Class, Env};
use crate::analysis::usage::DirectCall;
use crate::ir::{Expr, FuncId, GlobalId, Host, InstrKind, LocalId, Lval, Offset};
use crate::model::{Path, Root};
use crate::scope::Scope;
use rustc_hash::FxHashSet;

/// The fields and variables that a value is read from, is stored in, or is the address of.
type Homes = Vec<Class>;

pub struct Awaited<'s> {
    scope: &'s Scope<'s>,
    /// By entry: the queues that it is put on, and the handle of its registration.
    handles: Vec<Homes>,
    /// Tables that are hung on an object, as attribute groups are on a device.
    tables: Vec<(Homes, GlobalId)>,
}

impl<'s> Awaited<'s> {
    pub fn new(scope: &'s Scope<'s>) -> Awaited<'s> {
        let env = &scope.analysis.env;
        let (mut queued, mut tables) = (Vec::new(), Vec::new());
        for function in env.program.function_ids() {
            for call in env.direct_calls(function) {
                if let Some(enqueue) = env.model_of(call.callee).and_then(|model| model.enqueues.as_ref()) {
                    let system = || Vec::from_iter(env.class(&Term::named("a queue of the system's")));
                    let queue =
                        enqueue.queue.as_ref().map_or_else(system, |queue| homes_at(env, function, call, queue));
                    queued.push((homes_at(env, function, call, &enqueue.object), queue));
                }
            }
            for instr in env.instructions(function) {
                if let InstrKind::Assign { target, value } = &instr.kind
                    && let Expr::AddressOf(table) = walk::without_casts(value)
                    && let (Host::Global(table), Some((_, outer))) = (&table.host, target.offsets.split_last())
                {
                    let owners = match (&target.host, outer) {
                        (Host::Deref(pointer), []) => homes(env, function, pointer),
                        _ => Vec::from_iter(class_of(env, &target.host, outer)),
                    };
                    tables.push((owners, *table));
                }
            }
        }
        let handles = |entry: &Entry| {
            let class = entry.object.as_ref().and_then(|object| env.class(object));
            let queues = queued.iter().filter(|(objects, _)| class.is_some_and(|class| objects.contains(&class)));
            queues.flat_map(|(_, queue)| queue.clone()).chain(registered_handle(env, entry)).collect()
        };
        Awaited { scope, handles: scope.analysis.entries.iter().map(handles).collect(), tables }
    }

    /// The entries that a wait for handlers of this name may be for, each with how sure that is.
    pub fn by(&self, wait: At, name: &str, object: Option<&Term>) -> Vec<(usize, LockDoubts)> {
        let entries = self.scope.analysis.entries.iter().enumerate();
        let named = entries.filter(|(_, entry)| entry.model.is_some_and(|model| model.name == name));
        let handle = self.handle_of(wait);
        let shares_handle = |index: usize| self.handles[index].iter().any(|class| handle.contains(class));
        let is_matched = (0..self.handles.len()).any(shares_handle);
        let judge = |(index, handler): (usize, &Entry)| {
            let is_known_to_differ = !handle.is_empty() && !self.handles[index].is_empty();
            let sureness = if shares_handle(index) {
                LockDoubts::NONE
            } else if is_matched && is_known_to_differ {
                return None;
            } else if is_matched || (is_known_to_differ && object.is_none()) {
                self.by_object(handler, object)? | LockDoubt::OtherHandler
            } else {
                self.by_object(handler, object)?
            };
            Some((index, sureness))
        };
        named.filter_map(judge).collect()
    }

    fn handle_of(&self, wait: At) -> Homes {
        let (env, tracer) = (&self.scope.analysis.env, &self.scope.tracer);
        let (function, loc) = (tracer.function(wait), tracer.event(wait).loc);
        let mut found = Homes::new();
        for call in env.direct_calls(function).filter(|call| call.loc == loc) {
            let waits = env.model_of(call.callee).into_iter().flat_map(|model| &model.waits);
            found
                .extend(waits.filter_map(|it| it.handle.as_ref()).flat_map(|path| homes_at(env, function, call, path)));
        }
        found
    }

    /// How sure it is that a wait for `object` waits for this handler.
    fn by_object(&self, handler: &Entry, object: Option<&Term>) -> Option<LockDoubts> {
        let env = &self.scope.analysis.env;
        let own = handler.object.as_ref();
        let table = |term: &Term| if let Kind::Global(global) = term.root().kind() { Some(*global) } else { None };
        // A queue or a device stands for handlers that the analysis cannot tell from others of their kind.
        let is_member = |term: &Term| term.parent().is_some() || term.is_variable();
        let is_sibling = |other: &Entry| {
            other.function != handler.function
                && other.model.map(|model| &model.name) == handler.model.map(|model| &model.name)
        };
        let is_one_of_many = own.is_some_and(is_member) || self.scope.analysis.entries.iter().any(is_sibling);
        let unmatched = if handler.is_serial() && is_one_of_many {
            LockDoubt::OtherHandler.into()
        } else {
            LockDoubt::HandlerByKind.into()
        };
        let Some(object) = object else { return Some(unmatched) };
        let within = |inner: &Term, outer: &Term| {
            env.class(outer).is_some_and(|class| {
                inner
                    .ancestors()
                    .any(|step| env.class(step) == Some(class) && !env.whole(step).is_embedded_unlike(env.whole(outer)))
            })
        };
        match own {
            Some(own) if table(own).is_some_and(|own| self.hangs_on(own, object)) => {
                Some(LockDoubt::HandlerByKind.into())
            }
            Some(own) if table(object).is_some() && table(own).is_some() => {
                leads_to(env, table(object)?, table(own)?).then_some(LockDoubt::HandlerByKind.into())
            }
            Some(own) if within(own, object) || within(object, own) => {
                Some(if handler.is_serial() { LockDoubts::NONE } else { LockDoubt::HandlerByKind.into() })
            }
            Some(own)
                if is_member(own)
                    && env.class(object).is_some()
                    && (handler.is_serial() || object.parent().is_some()) =>
            {
                None
            }
            // A table that comes from elsewhere is no likelier to be this handler's than any other.
            Some(own) if table(own).is_some() && object.source().is_some() => Some(LockDoubt::OtherHandler.into()),
            _ => Some(unmatched),
        }
    }

    fn hangs_on(&self, entry: GlobalId, object: &Term) -> bool {
        let env = &self.scope.analysis.env;
        let Some(class) = env.class(object) else { return false };
        self.tables.iter().any(|(owners, table)| owners.contains(&class) && leads_to(env, *table, entry))
    }
}

fn registered_handle(env: &Env, entry: &Entry) -> Homes {
    let (Some(registrar), Some(model)) = (entry.registrar, entry.model) else { return Homes::new() };
    let mut found = Homes::new();
    for call in env.direct_calls(registrar).filter(|call| call.loc == entry.loc) {
        let registrations = env.model_of(call.callee).into_iter().flat_map(|model| &model.registers);
        let handles = registrations.filter(|it| it.entry == model.name).filter_map(|it| it.handle.as_ref());
        found.extend(handles.flat_map(|path| homes_at(env, registrar, call, path)));
    }
    found
}

/// Of a call's argument or result.
fn homes_at(env: &Env, function: FuncId, call: DirectCall, path: &Path) -> Homes {
    match (&path.root, call.result) {
        (Root::Argument(index), _) => call.args.get(*index).map(|arg| homes(env, function, arg)).unwrap_or_default(),
        (Root::Return, Some(result)) => homes_of_local(env, function, result),
        _ => Homes::new(),
    }
}

fn homes(env: &Env, function: FuncId, value: &Expr) -> Homes {
    let (Expr::Load(place) | Expr::AddressOf(place)) = walk::without_casts(value) else { return Homes::new() };
    match walk::as_local(place) {
        Some(local) => homes_of_local(env, function, local),
        None => Vec::from_iter(class_of(env, &place.host, &place.offsets)),
    }
}

/// Follows copies, in both directions.
fn homes_of_local(env: &Env, function: FuncId, local: LocalId) -> Homes {
    let mut copies: Vec<[&Lval; 2]> = Vec::new();
    for instr in env.instructions(function) {
        if let InstrKind::Assign { target, value } = &instr.kind
            && let Expr::Load(source) | Expr::AddressOf(source) = walk::without_casts(value)
        {
            copies.extend([[target, &**source], [&**source, target]]);
        }
    }
    let (mut locals, mut found, mut next) = (vec![local], Homes::new(), 0);
    while let Some(&local) = locals.get(next) {
        next += 1;
        for [_, other] in copies.iter().filter(|[one, _]| walk::as_local(one) == Some(local)) {
            match walk::as_local(other) {
                Some(other) if locals.contains(&other) => {}
                Some(other) => locals.push(other),
                None => found.extend(class_of(env, &other.host, &other.offsets)),
            }
        }
    }
    found
}

fn class_of(env: &Env, host: &Host, offsets: &[Offset]) -> Option<Class> {
    let mut address = if let Host::Global(global) = host { Term::new(Kind::Global(*global)) } else { Term::unknown() };
    for offset in offsets {
        if let Offset::Field(field) = offset {
            address = address.field(*field);
        }
    }
    env.class(&address)
}

/// Whether the initialiser of one table points to another, at any depth.
fn leads_to(env: &Env, from: GlobalId, to: GlobalId) -> bool {
    let mut seen = FxHashSet::default();
    let mut pending = vec![from];
    while let Some(global) = pending.pop() {
        if !seen.insert(global) {
            continue;
        }
        for (_, value) in &env.program.global(global).init {
            walk::each_expr(value, &mut |expr| {
                if let Expr::AddressOf(place) = expr
                    && let Host::Global(next) = place.host
                {
                    pending.push(next);
                }
            });
        }
    }
    seen.contains(&to)
}
