//! What the analysis of a module understood, and what it could not follow.

use crate::analysis::domain::term::Kind;
use crate::analysis::env::Env;
use crate::analysis::summary::{AnomalyKind, EventKind};
use crate::ir::{Expr, FuncId, InstrKind, Loc, Type};
use crate::model::{Context, Root};
use crate::report::{Coverage, Gap, GapKind, Rule};
use crate::scope::Scope;
use serde::{Deserialize, Serialize};
use std::collections::{BTreeMap, BTreeSet};

const THREAD_WORDS: [&str; 10] =
    ["thread", "pthread", "thrd", "task", "spawn", "worker", "async", "parallel", "dispatch", "threadpool"];
const LOCK_VERBS: [&str; 3] = ["lock", "rdlock", "wrlock"];
const UNLOCK_VERBS: [&str; 3] = ["unlock", "rdunlock", "wrunlock"];
/// These verbs are about a lock only beside one of the nouns.
const TAKE_VERBS: [&str; 4] = ["acquire", "enter", "take", "obtain"];
const GIVE_VERBS: [&str; 4] = ["release", "leave", "exit", "give"];
const LOCK_NOUNS: [&str; 7] = ["lock", "mutex", "mtx", "spin", "spinlock", "semaphore", "critical"];

/// What the user's models and choice of rules met in a module.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Matched {
    /// The functions and slots whose models applied.
    pub modelled: BTreeSet<String>,
    /// By function: an argument that its model names, and its prototype lacks.
    pub missing_arguments: BTreeMap<String, usize>,
    /// Chosen rules that have nothing to judge, each with what the code lacks.
    pub idle_rules: BTreeMap<Rule, String>,
}

pub fn coverage(scope: &Scope) -> Coverage {
    let analysis = scope.analysis;
    let env = &analysis.env;
    let excluding = scope.acquisitions.iter().filter(|it| it.hold.kind != Env::ONCE && env.kind(it.hold.kind).excludes);
    let unknown = unknown_calls(env);
    let mut coverage = Coverage {
        threads: analysis.contexts.threads.iter().filter(|thread| !thread.forks.is_empty() && !thread.assumed).count(),
        entries: analysis.entries.iter().map(|entry| entry.function).collect::<BTreeSet<_>>().len(),
        locks: excluding.map(|it| env.class(&it.lock)).collect::<BTreeSet<_>>().len(),
        hidden: scope.hidden(),
        unknown_calls: unknown.values().map(Vec::len).sum(),
        gaps: threads_without_body(scope),
    };
    // In the kernel, a function that is given to unknown code is an entry anyway.
    if !env.program.kernel {
        coverage.gaps.extend(unknown.iter().filter_map(|(callee, calls)| thread_api(scope, *callee, calls[0])));
    }
    coverage.gaps.extend(lock_apis(scope, &unknown));
    coverage.gaps.extend(unknown_acquisitions(scope));

    let has_main = env.program.functions.iter().any(|function| function.name == "main" && function.body.is_some());
    let is_open = env.program.kernel || (!has_main && coverage.locks > 0);
    if coverage.threads == 0 && !is_open && coverage.gaps.is_empty() {
        coverage.gaps.push(Gap {
            kind: GapKind::NoConcurrency,
            message: format!("no thread was seen, {}", if has_main { "so nothing could race" } else { "and no lock" }),
            site: None,
            model: Some(fork_row("your_thread_create", 0, Some(1))),
        });
    }
    coverage
}

/// The calls of each function that has neither a body nor a model: the caller and the place.
fn unknown_calls(env: &Env) -> BTreeMap<FuncId, Vec<(FuncId, Loc)>> {
    let mut calls: BTreeMap<FuncId, Vec<_>> = BTreeMap::new();
    for caller in env.program.function_ids().filter(|caller| env.model_of(*caller).is_none()) {
        for instr in env.body(caller).iter().flat_map(|body| &body.blocks).flat_map(|block| &block.instrs) {
            if let InstrKind::Call { callee: Expr::Function(callee), .. } = instr.kind
                && env.body(callee).is_none()
                && env.model_of(callee).is_none()
                && !env.name(callee).starts_with("__builtin")
                && !crate::slice::is_left_out(env.program.function(callee))
            {
                calls.entry(callee).or_default().push((caller, instr.loc));
            }
        }
    }
    calls
}

fn threads_without_body(scope: &Scope) -> Vec<Gap> {
    let (env, contexts) = (&scope.analysis.env, &scope.analysis.contexts);
    let started: BTreeSet<Loc> =
        contexts.threads.iter().flat_map(|thread| &thread.forks).map(|at| scope.tracer.event(*at).loc).collect();
    let mut gaps = BTreeMap::new();
    for (at, event, _) in scope.events() {
        let EventKind::Fork { function, .. } = &event.kind else { continue };
        let message = match contexts.get(at.context).bind(function).kind() {
            Kind::Function(start) if env.body(*start).is_none() => format!(
                "this thread runs `{}`, whose body was not given; add its file, or check the whole build with `-p`",
                env.name(*start)
            ),
            Kind::Function(_) => continue,
            _ if started.contains(&event.loc) => continue,
            _ => "the function that this thread runs is not known, so the thread was not checked".to_owned(),
        };
        let site = Some(scope.tracer.site_at(at, ""));
        gaps.entry(message.clone()).or_insert(Gap { kind: GapKind::ThreadWithoutBody, message, site, model: None });
    }
    gaps.into_values().collect()
}

fn thread_api(scope: &Scope, callee: FuncId, (caller, loc): (FuncId, Loc)) -> Option<Gap> {
    let env = &scope.analysis.env;
    let name = env.name(callee);
    if !words(name).iter().any(|word| THREAD_WORDS.contains(&word.as_str())) {
        return None;
    }
    let targets: Vec<_> =
        env.signature(callee).1.iter().map(|ty| env.pointee(*ty).map(|ty| env.program.ty(ty))).collect();
    let function = targets.iter().position(|target| matches!(target, Some(Type::Function { .. })))?;
    let argument = (function..targets.len()).chain(0..function).find(|&at| matches!(targets[at], Some(Type::Void)));
    Some(Gap {
        kind: GapKind::UnknownThreadApi,
        message: format!("`{name}` may start a thread, but has neither a body nor a model"),
        site: Some(scope.tracer.site(caller, loc, "")),
        model: Some(fork_row(name, function, argument)),
    })
}

fn fork_row(name: &str, function: usize, argument: Option<usize>) -> String {
    let argument = argument.map_or_else(String::new, |index| format!(", argument = \"arg{index}\""));
    format!("[[function]]\nnames = [\"{name}\"]\nforks = {{ function = \"arg{function}\"{argument} }}\n")
}

/// Releases that `bad-unlock` leaves out, since a model seems to be lacking.
fn unknown_acquisitions(scope: &Scope) -> Vec<Gap> {
    let (env, tracer) = (&scope.analysis.env, &scope.tracer);
    let mut gaps = BTreeMap::new();
    let releases =
        scope.anomalies(|kind| kind == AnomalyKind::NeverTaken).into_iter().chain(scope.left_by_entries(true));
    for (function, _, anomaly) in releases {
        let Some(taker) = scope.unknown_taker(function, &anomaly.tracked) else { continue };
        let (lock, name) = (tracer.held_name(&anomaly.tracked), env.name(taker));
        gaps.entry(taker).or_insert(Gap {
            kind: GapKind::UnknownLockApi,
            message: format!(
                "`{lock}` is released, but no known function takes it; `{name}` may, and has neither a body nor a model"
            ),
            site: Some(tracer.site(function, anomaly.loc, "")),
            model: None,
        });
    }
    gaps.into_values().collect()
}

/// Pairs of unknown functions whose names differ only in that one takes and the other gives back.
fn lock_apis(scope: &Scope, unknown: &BTreeMap<FuncId, Vec<(FuncId, Loc)>>) -> Vec<Gap> {
    let env = &scope.analysis.env;
    let releases: BTreeMap<_, FuncId> =
        unknown.keys().filter_map(|&id| Some((lock_family(env.name(id), &UNLOCK_VERBS, &GIVE_VERBS)?, id))).collect();
    let mut gaps = Vec::new();
    // A reserved name is the implementation's own, such as a tracepoint's trampoline.
    for (&acquire, calls) in unknown.iter().filter(|(id, _)| !env.name(**id).starts_with("__")) {
        let take = env.name(acquire);
        let release = lock_family(take, &LOCK_VERBS, &TAKE_VERBS).and_then(|family| releases.get(&family));
        let Some(give) = release.map(|&release| env.name(release)).filter(|give| *give != take) else { continue };
        let lock = if env.signature(acquire).1.is_empty() { format!("&{give}") } else { "arg0".to_owned() };
        let row = |name, key| {
            format!("[[function]]\nnames = [\"{name}\"]\n{key} = [{{ kind = \"mutex\", lock = \"{lock}\" }}]\n")
        };
        gaps.push(Gap {
            kind: GapKind::UnknownLockApi,
            message: format!("`{take}` and `{give}` look like a lock, but have neither a body nor a model"),
            site: Some(scope.tracer.site(calls[0].0, calls[0].1, "")),
            model: Some(row(take, "acquires") + &row(give, "releases")),
        });
    }
    gaps
}

/// The words of a name without its verb.
fn lock_family(name: &str, sure_verbs: &[&str], other_verbs: &[&str]) -> Option<Vec<String>> {
    let mut words = words(name);
    let find = |verbs: &[&str]| words.iter().rposition(|word| verbs.contains(&word.as_str()));
    let verb = find(&LOCK_NOUNS).and(find(other_verbs)).or(find(sure_verbs))?;
    words.remove(verb);
    Some(words)
}

/// In lower case, of `snake_case` and `CamelCase`.
fn words(name: &str) -> Vec<String> {
    let mut spaced = String::new();
    let mut after_lower = false;
    for c in name.chars() {
        if after_lower && c.is_ascii_uppercase() {
            spaced.push('_');
        }
        spaced.push(c.to_ascii_lowercase());
        after_lower = c.is_ascii_lowercase();
    }
    spaced.split('_').filter(|word| !word.is_empty()).map(str::to_owned).collect()
}

pub fn matched(scope: &Scope) -> Matched {
    let env = &scope.analysis.env;
    let mut matched = Matched::default();
    for function in &env.program.functions {
        let Some(model) = env.model.function(&function.name) else { continue };
        matched.modelled.insert(function.name.clone());
        let locks = model.acquires.iter().chain(&model.releases).filter_map(|used| used.lock.as_ref());
        let paths = locks.chain(model.forks.iter().map(|fork| &fork.function));
        let last =
            paths.filter_map(|path| if let Root::Argument(index) = path.root { Some(index) } else { None }).max();
        if let (Some(last), Type::Function { params, variadic: false, .. }) = (last, env.program.ty(function.ty))
            && last >= params.len()
        {
            matched.missing_arguments.insert(function.name.clone(), last);
        }
    }
    let entry_models = scope.analysis.entries.iter().filter_map(|entry| entry.model);
    matched.modelled.extend(entry_models.filter_map(|model| model.slots.first().cloned()));
    for &rule in &scope.options.rules {
        matched.idle_rules.extend(lack(scope, rule).map(|what| (rule, what.to_owned())));
    }
    matched
}

/// What the module would need for the rule to find anything.
fn lack(scope: &Scope, rule: Rule) -> Option<&'static str> {
    let env = &scope.analysis.env;
    let program = env.program;
    let is_atomic = || {
        let mut kinds = scope.acquisitions.iter().map(|it| env.kind(it.hold.kind));
        kinds.any(|kind| kind.atomic || kind.masks.is_some())
            || scope.analysis.entries.iter().any(|entry| entry.context() > Context::Process)
    };
    let waits = || program.function_ids().filter_map(|id| env.model_of(id)).any(|model| !model.waits.is_empty());
    let is_annotated = || {
        let fields = program.records.iter().flat_map(|record| &record.fields).flat_map(|field| &field.annotations);
        let globals = program.globals.iter().flat_map(|global| &global.annotations);
        let functions = program.functions.iter().flat_map(|function| &function.annotations);
        fields.chain(globals).chain(functions).any(|text| text.starts_with("corrlock_"))
    };
    match rule {
        Rule::DoubleLock | Rule::LockLeak | Rule::LockOrder if scope.acquisitions.is_empty() => Some("takes no lock"),
        Rule::SleepInAtomic | Rule::IrqUnsafe if !is_atomic() => Some("has no atomic or interrupt context"),
        Rule::WaitDeadlock if !waits() => Some("waits for no callback"),
        Rule::UndeclaredEffect | Rule::PackEscape if !is_annotated() => Some("has no annotation of corrlock.h"),
        _ => None,
    }
}
