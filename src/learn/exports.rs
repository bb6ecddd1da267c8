//! Says what a module's exported functions do, as a model that other modules are checked with.

use crate::analysis::cfg::flow::Flow;
use crate::analysis::context::entries::Source;
use crate::analysis::context::{ContextId, View};
use crate::analysis::domain::term::{Kind, Term};
use crate::analysis::env::{Class, Env};
use crate::analysis::summary::{Event, EventKind};
use crate::ir::{BinaryOp, Exit, FuncId, Type};
use crate::scope::Scope;
use rustc_hash::FxHashMap;
use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Write;

/// Beyond this depth of calls, what a function does is more often an error path than its job.
const MAX_DEPTH: u8 = 4;

#[derive(Clone, Default)]
struct Behaviour {
    sleeps: bool,
    /// Lock uses, as model text.
    takes: BTreeSet<String>,
}

pub fn describe(scope: &Scope) -> String {
    let (analysis, env) = (scope.analysis, &scope.analysis.env);
    let mut known = FxHashMap::default();
    let mut wrappers = Vec::new();
    let mut by_text: BTreeMap<String, BTreeSet<&str>> = BTreeMap::new();
    for (entry, root) in analysis.entries.iter().zip(&analysis.contexts.roots) {
        let function = entry.function;
        let is_exported = entry.source == Source::External && !env.program.function(function).is_static;
        if !(env.is_kernel() && is_exported && env.model_of(function).is_none()) {
            continue;
        }
        let summary = analysis.summary(function);
        if !summary.changes_qualifiers() {
            let text = text(scope, function, &behaviour(scope, *root, MAX_DEPTH, &mut known));
            by_text.entry(text).or_default().insert(env.name(function));
        } else {
            let changed = summary.outcomes.iter().flat_map(|outcome| &outcome.changes.0);
            wrappers.push((
                function,
                changed.map(|tracked| env.class(&tracked.subject)).collect::<Vec<_>>(),
                wrapper_text(scope, function),
            ));
        }
    }
    // Half of a pair would make every caller look unbalanced.
    let is_describable =
        |class: &Option<Class>| wrappers.iter().all(|(_, classes, text)| text.is_some() || !classes.contains(class));
    for (function, _, text) in wrappers.iter().filter(|(_, classes, _)| classes.iter().all(is_describable)) {
        by_text.entry(text.clone().unwrap_or_default()).or_default().insert(env.name(*function));
    }
    by_text.remove("");
    let mut model = String::new();
    for (text, names) in by_text {
        let _ = writeln!(model, "[[function]]\nnames = {:?}\n{text}", Vec::from_iter(names));
    }
    model
}

/// The model of a function that always takes, or always releases, one lock that callers can name.
fn wrapper_text(scope: &Scope, function: FuncId) -> Option<String> {
    let env = &scope.analysis.env;
    let [outcome] = &scope.analysis.summary(function).outcomes[..] else { return None };
    let [tracked] = &outcome.changes.0[..] else { return None };
    let kind = tracked.kind().filter(|kind| env.kind(*kind).owned && env.kind(*kind).excludes && !tracked.unsure)?;
    let global =
        || Some(format!("&{}", scope.analysis.class_name(&tracked.subject).filter(|_| tracked.subject.is_variable())?));
    let path = argument_path(env, function, &tracked.subject).or_else(global)?;
    let hold = tracked.hold();
    hold.is_none_or(|hold| hold.subclass == Some(0) && !hold.tried).then_some(())?;
    let lock = lock_use(env.kind_name(kind), &path, hold.is_some_and(|hold| hold.shared));
    Some(format!("{} = [{lock}]\n", if hold.is_some() { "acquires" } else { "releases" }))
}

/// What a function does on its main path, its callees included.
fn behaviour(scope: &Scope, id: ContextId, depth: u8, known: &mut FxHashMap<(ContextId, u8), Behaviour>) -> Behaviour {
    if let Some(found) = known.get(&(id, depth)) {
        return found.clone();
    }
    let (analysis, env) = (scope.analysis, &scope.analysis.env);
    let context = analysis.contexts.get(id);
    let summary = analysis.summary(context.function);
    // Only the main path counts. What a branch does may be ruled out by the arguments or by the caller's state.
    let flow = env.body(context.function).map(|body| (body, Flow::new(body)));
    let main_path = flow.as_ref().and_then(|(body, flow)| {
        let returns = flow.order.iter().filter(|block| matches!(body.blocks[block.index()].exit, Exit::Return(_)));
        Some((flow, *returns.max_by_key(|block| body.blocks[block.index()].exit_loc)?))
    });
    let is_certain = |event: &Event, view: &View| {
        let mut guard = summary.snapshots[event.snapshot as usize].guard.iter();
        let depends_on_flags =
            guard.any(|fact| matches!(context.bind(&fact.term).kind(), Kind::Binary(BinaryOp::And, ..)));
        let matters =
            matches!(event.kind, EventKind::Sleep { .. } | EventKind::Acquire { .. } | EventKind::Call { .. });
        matters
            && !view.doubtful
            && !depends_on_flags
            && main_path.is_some_and(|(flow, last)| flow.dominates(flow.block_at(event.point), last))
    };
    let mut found = Behaviour::default();
    for (at, event, _) in
        analysis.contexts.events(&analysis.summaries, id).filter(|(_, event, view)| is_certain(event, view))
    {
        match &event.kind {
            EventKind::Sleep { softirq_safe } => found.sleeps |= !softirq_safe,
            EventKind::Acquire { lock, hold } if !hold.tried => {
                found.sleeps |= env.kind(hold.kind).sleeps;
                if let Kind::Global(_) | Kind::Named(_) = lock.kind()
                    && let Some(name) =
                        analysis.class_name(lock).filter(|_| env.kind(hold.kind).sleeps && is_public(env, lock))
                {
                    found.takes.insert(lock_use(env.kind_name(hold.kind), &format!("&{name}"), hold.shared));
                }
            }
            EventKind::Call { callee, .. } if depth > 0 && matches!(callee.kind(), Kind::Function(_)) => {
                for edge in context.calls.iter().filter(|edge| edge.event == at.event) {
                    let inner = behaviour(scope, edge.callee, depth - 1, known);
                    found.sleeps |= inner.sleeps;
                    found.takes.extend(inner.takes);
                }
            }
            _ => {}
        }
    }
    known.insert((id, depth), found.clone());
    found
}

/// Only a lock that other modules can name can be in conflict with theirs.
fn is_public(env: &Env, lock: &Term) -> bool {
    !matches!(lock.kind(), Kind::Global(global) if env.program.global(*global).is_static)
}

fn lock_use(kind: &str, path: &str, shared: bool) -> String {
    format!("{{ kind = {kind:?}, lock = {path:?}{} }}", if shared { ", shared = true" } else { "" })
}

/// A lock that is a member of an argument's target, as a model writes it.
fn argument_path(env: &Env, function: FuncId, lock: &Term) -> Option<String> {
    let Kind::Field(base, field) = lock.kind() else { return None };
    let name = &env.program.field(*field).name;
    match base.kind() {
        Kind::Param(index) => {
            let target = env.pointee(*env.signature(function).1.get(*index as usize)?)?;
            (*env.program.ty(target) == Type::Record(field.record)).then(|| format!("&arg{index}->{name}"))
        }
        _ => Some(format!("{}.{name}", argument_path(env, function, base)?)),
    }
}

fn text(scope: &Scope, function: FuncId, behaviour: &Behaviour) -> String {
    let env = &scope.analysis.env;
    let summary = scope.analysis.summary(function);
    let own = summary.events.iter().filter_map(|event| match &event.kind {
        // A model cannot say that interrupts are masked around a lock that is taken and released.
        EventKind::Acquire { lock, hold } if !hold.tried && hold.subclass == Some(0) && env.kind(hold.kind).sleeps => {
            let snapshot = &summary.snapshots[event.snapshot as usize];
            let path =
                argument_path(env, function, lock).filter(|_| snapshot.guard.is_empty() && !snapshot.doubtful)?;
            Some(lock_use(env.kind_name(hold.kind), &path, hold.shared))
        }
        _ => None,
    });
    let takes: BTreeSet<String> = behaviour.takes.iter().cloned().chain(own).collect();
    let needs = summary.needs.iter().filter_map(|need| {
        let global = || {
            Some(format!(
                "&{}",
                scope.analysis.class_name(&need.subject).filter(|_| need.subject.is_closed()
                    && need.subject.parent().is_none()
                    && is_public(env, &need.subject))?
            ))
        };
        Some(lock_use("lock", &argument_path(env, function, &need.subject).or_else(global)?, false))
    });
    let list = |key: &str, uses: BTreeSet<String>| {
        if uses.is_empty() { String::new() } else { format!("{key} = [{}]\n", Vec::from_iter(uses).join(", ")) }
    };
    format!(
        "{}{}{}",
        if behaviour.sleeps { "sleeps = true\n" } else { "" },
        list("takes", takes),
        list("needs", needs.collect())
    )
}
