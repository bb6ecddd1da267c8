//! Prints what the engine inferred.

mod confine;
mod effects;
mod entries;
mod shapes;
mod sharing;

use crate::analysis::Analysis;
use crate::ir::{FuncId, Loc, Program};
use crate::learn;
use crate::model::Model;
use crate::report::Confidence;
use crate::rules::data_race;
use crate::scope::{Options, Scope};
use clap::ValueEnum;
use std::collections::BTreeSet;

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
        Dump::Shapes => [each(shapes::shapes), section("memory", shapes::memory(scope))].concat(),
        Dump::Effects => each(effects::effects),
        Dump::Confine => confine::lines(scope),
        Dump::Sharing => sharing::lines(scope),
        Dump::Guards => guards(scope),
        Dump::Exports => {
            let model = scope.analysis.env.model;
            return learn::learn(&[learn::extract(program, model)], model, model, "one module", &str::to_owned);
        }
        Dump::Entries => entries::entries(scope),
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

fn guards(scope: &Scope) -> Vec<String> {
    let line = |guard: crate::report::Guard| match guard.lock {
        Some(lock) => format!("{}: {lock} ({} of {} accesses)", guard.location, guard.guarded, guard.accesses),
        None => format!("{}: no lock ({} accesses)", guard.location, guard.accesses),
    };
    data_race::guards(scope).into_iter().map(line).collect()
}
