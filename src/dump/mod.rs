//! Prints what the engine inferred.

mod confine;

use crate::analysis::Analysis;
use crate::analysis::alias::regions::{Object, Region, Targets};
use crate::analysis::context::ContextId;
use crate::analysis::domain::qualifiers::{Qualifier, Tracked};
use crate::analysis::domain::term::{Kind, Point, Term};
use crate::analysis::env::Env;
use crate::analysis::summary::{EventKind, Outcome};
use crate::ir::Program;
use crate::ir::{FuncId, Loc};
use crate::learn::exports;
use crate::model::Model;
use crate::report::Confidence;
use crate::rules::data_race;
use crate::scope::{Options, Scope};
use crate::trace::context_name;
use clap::ValueEnum;
use std::collections::{BTreeMap, BTreeSet};

/// A callee's effects are shown for this many of its calls.
const MAX_INSTANCES: usize = 8;

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Dump {
    Ir,
    Shapes,
    Effects,
    Sharing,
    Guards,
    Confine,
    Entries,
    Exports,
}

pub fn dump(program: &Program, model: &Model, what: Dump) -> String {
    if what == Dump::Ir {
        return crate::ir::print(program);
    }
    let analysis = Analysis::new(program, model);
    let options = Options { confidence: Confidence::High, strict_restrict: false, rules: Vec::new() };
    render(&Scope::new(&analysis, &options), what)
}

fn render(scope: &Scope, what: Dump) -> String {
    let program = scope.analysis.env.program;
    let functions =
        program.function_ids().filter(|id| program.function(*id).body.is_some() && !program.function(*id).in_header);
    let each = |lines: fn(&Scope, FuncId) -> Vec<String>| {
        functions.flat_map(|function| section(scope.tracer.name(function), lines(scope, function))).collect()
    };
    let lines: Vec<String> = match what {
        Dump::Ir => return crate::ir::print(program),
        Dump::Shapes => [each(shapes), section("memory", memory(scope))].concat(),
        Dump::Effects => each(effects),
        Dump::Confine => confine::lines(scope),
        Dump::Sharing => sharing(scope),
        Dump::Guards => guards(scope),
        Dump::Exports => return exports::describe(scope),
        Dump::Entries => entries(scope),
    };
    lines.into_iter().map(|line| line + "\n").collect()
}

fn section(title: &str, lines: Vec<String>) -> Vec<String> {
    let title = (!lines.is_empty()).then(|| format!("{title}:"));
    title.into_iter().chain(lines.into_iter().map(|line| format!("  {line}"))).collect()
}

fn place(scope: &Scope, loc: Loc) -> String {
    format!("{}:{}", scope.analysis.env.program.files[loc.file.index()], loc.line)
}

fn list(label: &str, items: BTreeSet<String>) -> Option<String> {
    (!items.is_empty()).then(|| format!("{label} {}", Vec::from_iter(items).join(", ")))
}

fn contexts_of<'s>(scope: &'s Scope, function: FuncId) -> impl Iterator<Item = ContextId> + 's {
    scope.analysis.contexts.ids().filter(move |id| scope.analysis.contexts.get(*id).function == function)
}

fn targets_text(scope: &Scope, targets: &Targets) -> String {
    let name =
        |region: Region| scope.analysis.region_name(region, if region.offset == 0 { i64::from(i32::MAX) } else { 1 });
    format!("{{{}}}", Vec::from_iter(targets.iter().map(name).collect::<BTreeSet<_>>()).join(", "))
}

/// A function's scheme: the parts of each parameter that it uses, its result, and the instances of these.
fn shapes(scope: &Scope, function: FuncId) -> Vec<String> {
    let analysis = scope.analysis;
    let (summary, namer) = (analysis.summary(function), analysis.namer(function));
    let mut used: BTreeMap<u32, BTreeSet<String>> = BTreeMap::new();
    for event in &summary.events {
        if let EventKind::Access(crate::analysis::summary::Access { address, .. })
        | EventKind::Acquire { lock: address, .. } = &event.kind
            && let Kind::Param(index) = address.anchor().kind()
        {
            used.entry(*index).or_default().insert(namer.target(address));
        }
    }
    let param = |index: u32| Term::new(Kind::Param(index));
    let mut lines: Vec<String> = used
        .iter()
        .filter_map(|(index, parts)| list(&format!("{}:", namer.object(&param(*index))), parts.clone()))
        .collect();
    let result = |outcome: &Outcome| {
        if outcome.fresh {
            Some("a new object".to_owned())
        } else {
            namer.value(outcome.value.as_ref().filter(|value| value.as_int().is_none())?)
        }
    };
    lines.extend(list("returns", summary.outcomes.iter().filter_map(result).collect()));
    let instance = |id: ContextId| {
        let bound = |index: &u32| {
            let targets = analysis.reader().targets(id, &param(*index));
            let shape = if analysis.env.is_kernel() {
                analysis.class_name(&analysis.contexts.get(id).bind(&param(*index)))
            } else {
                (!targets.is_empty()).then(|| targets_text(scope, &targets))
            };
            Some(format!("{} -> {}", namer.object(&param(*index)), shape?))
        };
        list("instance:", used.keys().filter_map(bound).collect())
    };
    lines.extend(contexts_of(scope, function).filter_map(instance).collect::<BTreeSet<_>>());
    lines
}

fn memory(scope: &Scope) -> Vec<String> {
    let cell = |((object, offset), targets): (&(Object, i64), &Targets)| {
        format!(
            "{} -> {}",
            scope.analysis.region_name(Region::start(*object).moved(*offset), 1),
            targets_text(scope, targets)
        )
    };
    Vec::from_iter(scope.analysis.regions.cells.iter().map(cell).collect::<BTreeSet<_>>())
}

fn effects(scope: &Scope, function: FuncId) -> Vec<String> {
    let (summary, namer) = (scope.analysis.summary(function), scope.analysis.namer(function));
    let mut by_verb: BTreeMap<&str, BTreeSet<String>> = BTreeMap::new();
    let mut pending = vec![(function, None::<Vec<Term>>)];
    let mut seen = BTreeMap::from([(function, MAX_INSTANCES)]);
    while let Some((inner, args)) = pending.pop() {
        for event in &scope.analysis.summary(inner).events {
            let kind = event.kind.map_terms(|term| {
                args.as_ref().map_or_else(
                    || term.clone(),
                    |args| if term.is_scoped() { Term::unknown() } else { term.bind(args) },
                )
            });
            let via = || event.via.map_or_else(String::new, |via| scope.tracer.name(via).to_owned());
            let (verb, object) = match &kind {
                // A caller cannot see what happens to the function's own locals.
                EventKind::Access(access) if matches!(access.address.root().kind(), Kind::Slot(_) | Kind::Unknown) => {
                    continue;
                }
                EventKind::Access(access) => {
                    (if access.write { "writes" } else { "reads" }, namer.target(&access.address))
                }
                EventKind::Acquire { lock, .. } => ("takes", namer.object(lock)),
                EventKind::Sleep { .. } => ("may sleep in", via()),
                EventKind::Unknown { .. } => ("calls unknown", via()),
                EventKind::Fork { function, .. } => ("starts", namer.object(function)),
                EventKind::Call { callee, args, .. } => {
                    if let Kind::Function(callee) = callee.kind() {
                        let instances = seen.entry(*callee).or_default();
                        *instances += 1;
                        pending.extend((*instances <= MAX_INSTANCES).then(|| (*callee, Some(args.clone()))));
                    }
                    ("calls", namer.object(callee))
                }
                _ => continue,
            };
            by_verb.entry(verb).or_default().insert(object);
        }
    }
    let mut lines: Vec<String> = by_verb.into_iter().filter_map(|(verb, objects)| list(verb, objects)).collect();
    lines.extend(list("needs", summary.needs.iter().map(|need| namer.object(&need.subject)).collect()));
    let change = |tracked: &Tracked| match tracked.qualifier {
        Qualifier::Held { .. } => format!("{} held", namer.object(&tracked.subject)),
        Qualifier::Released(_) => format!("{} released", namer.object(&tracked.subject)),
        Qualifier::User(qualifier) => {
            format!("{} {}", namer.object(&tracked.subject), scope.analysis.env.qualifier_name(qualifier))
        }
    };
    let ending = |outcome: &Outcome| {
        list(
            &format!("returns {} with", outcome.returns),
            outcome.changes.0.iter().filter(|tracked| tracked.kind() != Some(Env::THREAD)).map(change).collect(),
        )
    };
    lines.extend(summary.outcomes.iter().filter_map(ending).collect::<BTreeSet<_>>());
    lines
}

/// The three contextual effects at each fork.
fn sharing(scope: &Scope) -> Vec<String> {
    let analysis = scope.analysis;
    if analysis.env.is_kernel() {
        return section("in the kernel, every registration is a fork", entries(scope));
    }
    let mut lines = Vec::new();
    for (child, thread) in analysis.contexts.threads.iter().enumerate() {
        let Some(fork) = thread.forks.first() else { continue };
        let parent = analysis.contexts.get(fork.context).input.thread;
        let later = |context: ContextId, point: Point| analysis.schedule.running(context, point).contains(child);
        let fork_path = analysis.contexts.path_to(*fork);
        let mut effects: [[BTreeSet<String>; 2]; 3] = Default::default();
        for (at, event, _) in scope.events() {
            let EventKind::Access(access) = &event.kind else { continue };
            let context = analysis.contexts.get(at.context);
            if context
                .is_private(&analysis.summary(context.function).snapshots[event.snapshot as usize], &access.address)
                && matches!(access.address.root().kind(), Kind::Slot(_))
            {
                continue;
            }
            let thread = context.input.thread;
            let points = |path: &[crate::analysis::context::At]| {
                path.iter().map(|at| scope.tracer.event(*at).point).collect::<Vec<_>>()
            };
            let is_earlier = || points(&analysis.contexts.path_to(at)) <= points(&fork_path);
            let beside = analysis.schedule.overlap(
                (thread, analysis.schedule.running(at.context, event.point)),
                (child as u32, &Default::default()),
            );
            let which =
                [thread == parent && is_earlier(), thread as usize == child, beside || later(at.context, event.point)];
            for region in analysis.reader().targets(at.context, &access.address).iter() {
                let name = analysis.region_name(region, access.size.unwrap_or(1) as i64);
                effects
                    .iter_mut()
                    .zip(which)
                    .filter(|(_, applies)| *applies)
                    .for_each(|(effect, _)| _ = effect[usize::from(access.write)].insert(name.clone()));
            }
        }
        let [_, [reads, writes], [later_reads, later_writes]] = &effects;
        let shared = (writes & &(later_reads | later_writes)).into_iter().chain(reads & later_writes).collect();
        let labels = ["prior", "child", "future"]
            .into_iter()
            .flat_map(|effect| [format!("{effect} reads"), format!("{effect} writes")]);
        let rows = labels
            .zip(effects.iter().flatten())
            .filter_map(|(label, names)| list(&label, names.clone()))
            .chain(list("shared", shared));
        let start = scope.tracer.name(analysis.contexts.get(thread.root).function);
        lines.extend(section(
            &format!("fork of {start} at {}", place(scope, scope.tracer.event(*fork).loc)),
            rows.collect(),
        ));
    }
    lines
}

fn guards(scope: &Scope) -> Vec<String> {
    let line = |guard: crate::report::Guard| match guard.lock {
        Some(lock) => format!("{}: {lock} ({} of {} accesses)", guard.location, guard.guarded, guard.accesses),
        None => format!("{}: no lock ({} accesses)", guard.location, guard.accesses),
    };
    data_race::guards(scope).into_iter().map(line).collect()
}

fn entries(scope: &Scope) -> Vec<String> {
    let analysis = scope.analysis;
    let entry_line = |(entry, root): (&crate::analysis::context::entries::Entry, &ContextId)| {
        let held =
            analysis.contexts.get(*root).input.qualifiers.0.iter().map(|tracked| scope.tracer.held_name(tracked));
        let traits = [
            (analysis.env.is_kernel() && entry.context() == crate::model::Context::Unknown)
                .then(|| format!("in {}", context_name(entry.context()))),
            list("holding", held.collect()),
            entry.is_serial().then(|| "never twice at once".to_owned()),
            (entry.phase != crate::model::Phase::Running).then(|| format!("phase {:?}", entry.phase).to_lowercase()),
        ];
        let parts: Vec<String> =
            [scope.tracer.describe(entry)].into_iter().chain(traits.into_iter().flatten()).collect();
        format!("{}: {}", place(scope, entry.loc), parts.join("; "))
    };
    let thread_line = |thread: &crate::analysis::context::Thread| {
        let start = scope.tracer.name(analysis.contexts.get(thread.root).function);
        Some(format!("{}: `{start}` runs as a thread", place(scope, scope.tracer.event(*thread.forks.first()?).loc)))
    };
    let threads: BTreeSet<String> = analysis.contexts.threads.iter().filter_map(thread_line).collect();
    analysis.entries.iter().zip(&analysis.contexts.roots).map(entry_line).chain(threads).collect()
}
