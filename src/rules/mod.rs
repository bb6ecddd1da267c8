//! The rules: each reads the analysis and gives findings.

mod bad_unlock;
mod callers;
mod confidence;
mod confine;
mod data_race;
mod double_lock;
mod dumps;
mod exports;
mod guarded_by;
mod irq_unsafe;
mod lock_leak;
mod lock_order;
mod pack_escape;
mod restrict_violation;
mod sleep_in_atomic;
mod story;
mod typestate;
mod undeclared_effect;
mod wait_deadlock;

use crate::analysis::Analysis;
use crate::analysis::conditions::Conditions;
use crate::analysis::contexts::{At, View};
use crate::analysis::locks::Locks;
use crate::analysis::qualifiers::Hold;
use crate::analysis::summary::{Event, EventKind};
use crate::analysis::term::Term;
use crate::ir::Program;
use crate::model::Model;
use crate::report::{Confidence, Finding, Guard, Rule};
use clap::ValueEnum;
use rayon::prelude::*;
use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};
use std::hash::Hash;
use story::Story;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Options {
    /// Findings below this are not built.
    pub confidence: Confidence,
    /// Judge `restrict` by the papers' rule: also when the object is not modified.
    pub strict_restrict: bool,
}

/// What the analysis of one module gives.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Checked {
    /// In a fixed order, with `module` and `fingerprint` left empty.
    pub findings: Vec<Finding>,
    pub guards: Vec<Guard>,
    /// Where a budget lowered precision, a sentence each.
    pub limits: Vec<String>,
    /// A model file that says what the module's exported functions do.
    pub exports: String,
}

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

/// What every rule starts from.
struct Scope<'s> {
    analysis: &'s Analysis<'s>,
    story: Story<'s>,
    locks: Locks<'s>,
    conditions: Conditions<'s>,
    options: &'s Options,
    acquisitions: Vec<Acquisition<'s>>,
}

/// A lock being taken in a context.
struct Acquisition<'s> {
    at: At,
    /// As the function names it.
    own: &'s Term,
    /// In the context's frame.
    lock: Term,
    hold: Hold,
    view: &'s View,
}

impl<'s> Scope<'s> {
    fn new(analysis: &'s Analysis<'s>, options: &'s Options) -> Scope<'s> {
        let mut scope = Scope {
            analysis,
            story: Story { analysis },
            locks: Locks::new(analysis),
            conditions: Conditions::new(analysis),
            options,
            acquisitions: Vec::new(),
        };
        let acquisition = |(at, event, view): (At, &'s Event, &'s View)| {
            let EventKind::Acquire { lock: own, hold } = &event.kind else { return None };
            let lock = analysis.world.whole(&analysis.contexts.get(at.context).bind(own)).clone();
            Some(Acquisition { at, own, lock, hold: *hold, view })
        };
        scope.acquisitions = scope.events().filter_map(acquisition).collect();
        scope
    }

    fn events(&self) -> impl Iterator<Item = (At, &'s Event, &'s View)> + use<'s> {
        let analysis = self.analysis;
        analysis.contexts.ids().flat_map(|id| analysis.contexts.events(&analysis.summaries, id))
    }

    /// Of the candidates with one cause, keeps the surest and then the first, if it is sure enough to report.
    fn one_per_cause<K: Eq + Hash, T>(
        &self,
        candidates: impl IntoIterator<Item = (K, Confidence, T)>,
    ) -> Vec<(Confidence, T)> {
        let mut places: FxHashMap<K, usize> = FxHashMap::default();
        let mut kept: Vec<(Confidence, T)> = Vec::new();
        for (cause, confidence, candidate) in
            candidates.into_iter().filter(|(_, confidence, _)| *confidence >= self.options.confidence)
        {
            let place = *places.entry(cause).or_insert(kept.len());
            match kept.get_mut(place) {
                Some(known) if known.0 < confidence => *known = (confidence, candidate),
                Some(_) => {}
                None => kept.push((confidence, candidate)),
            }
        }
        kept
    }
}

pub fn check(program: &Program, model: &Model, options: &Options) -> Checked {
    let analysis = Analysis::new(program, model);
    let scope = Scope::new(&analysis, options);
    let ((mut findings, guards), (others, exports)) = rayon::join(
        || data_race::check(&scope),
        || rayon::join(|| check_all_but_races(&scope), || exports::describe(&scope)),
    );
    guarded_by::amend(&scope, &mut findings);
    findings.extend(others);
    findings.sort_by(|a, b| {
        (&a.location, a.rule, &a.subject, &a.related).cmp(&(&b.location, b.rule, &b.subject, &b.related))
    });
    findings.dedup_by(|a, b| {
        (&a.location, a.rule, &a.subject) == (&b.location, b.rule, &b.subject)
            && a.rule != Rule::LockOrder
            && a.confidence == b.confidence
    });
    Checked { findings, guards, limits: limits(&analysis), exports }
}

fn check_all_but_races(scope: &Scope) -> Vec<Finding> {
    fn leaks_and_double_locks(scope: &Scope) -> Vec<Finding> {
        let double_locks = double_lock::check(scope);
        [lock_leak::check(scope, &double_locks), double_locks].concat()
    }
    let rules = [
        leaks_and_double_locks,
        bad_unlock::check,
        lock_order::check,
        sleep_in_atomic::check,
        irq_unsafe::check,
        wait_deadlock::check,
        typestate::check,
        restrict_violation::check,
        undeclared_effect::check,
        pack_escape::check,
    ];
    rules.par_iter().flat_map_iter(|rule| rule(scope)).collect()
}

fn limits(analysis: &Analysis) -> Vec<String> {
    let world = &analysis.world;
    let blurred = world.program.function_ids().filter(|function| analysis.summary(*function).blurred).map(|function| {
        format!(
            "`{}` has too many paths to follow apart; its unbalanced locks are reported as low",
            world.name(function)
        )
    });
    let merged = analysis.contexts.merged.iter().map(|function| {
        format!("`{}` is reached in too many ways to judge each; some were merged", world.name(*function))
    });
    let saturated = "some pointers have too many targets to follow all; races through the others are missed";
    blurred.chain(merged).chain(analysis.regions.saturated.then(|| saturated.to_owned())).collect()
}

/// Any dump but [`Dump::Ir`], which `ir` prints.
pub fn dump(program: &Program, model: &Model, what: Dump) -> String {
    let analysis = Analysis::new(program, model);
    let options = Options { confidence: Confidence::High, strict_restrict: false };
    dumps::render(&Scope::new(&analysis, &options), what)
}

/// The rule's page, in Markdown. Its first line sums it up.
pub fn explanation(rule: Rule) -> &'static str {
    match rule {
        Rule::DataRace => data_race::EXPLANATION,
        Rule::DoubleLock => double_lock::EXPLANATION,
        Rule::BadUnlock => bad_unlock::EXPLANATION,
        Rule::LockLeak => lock_leak::EXPLANATION,
        Rule::LockOrder => lock_order::EXPLANATION,
        Rule::SleepInAtomic => sleep_in_atomic::EXPLANATION,
        Rule::IrqUnsafe => irq_unsafe::EXPLANATION,
        Rule::WaitDeadlock => wait_deadlock::EXPLANATION,
        Rule::Typestate => typestate::EXPLANATION,
        Rule::RestrictViolation => restrict_violation::EXPLANATION,
        Rule::UndeclaredEffect => undeclared_effect::EXPLANATION,
        Rule::PackEscape => pack_escape::EXPLANATION,
    }
}
