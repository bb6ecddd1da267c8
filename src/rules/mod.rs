//! The rules: each reads the analysis and gives findings.

mod bad_unlock;
pub mod data_race;
mod double_lock;
mod guarded_by;
mod irq_unsafe;
mod lock_leak;
mod lock_order;
mod pack_escape;
mod restrict_violation;
mod sleep_in_atomic;
mod typestate;
mod undeclared_effect;
mod wait_deadlock;

use crate::analysis::Analysis;
use crate::analysis::alias::regions::{Object, Region};
use crate::analysis::context::Limit;
use crate::report::{Finding, Guard, Rule};
use crate::scope::Scope;
use clap::ValueEnum;
use rayon::prelude::*;

type Check = fn(&Scope) -> Vec<Finding>;

/// The registry: each rule's page and its check.
fn definition(rule: Rule) -> (&'static str, Check) {
    match rule {
        Rule::DataRace => (data_race::EXPLANATION, data_race::check),
        Rule::DoubleLock => (double_lock::EXPLANATION, double_lock::check),
        Rule::BadUnlock => (bad_unlock::EXPLANATION, bad_unlock::check),
        Rule::LockLeak => (lock_leak::EXPLANATION, |scope| lock_leak::check(scope, &double_lock::check(scope))),
        Rule::LockOrder => (lock_order::EXPLANATION, lock_order::check),
        Rule::SleepInAtomic => (sleep_in_atomic::EXPLANATION, sleep_in_atomic::check),
        Rule::IrqUnsafe => (irq_unsafe::EXPLANATION, irq_unsafe::check),
        Rule::WaitDeadlock => (wait_deadlock::EXPLANATION, wait_deadlock::check),
        Rule::Typestate => (typestate::EXPLANATION, typestate::check),
        Rule::RestrictViolation => (restrict_violation::EXPLANATION, restrict_violation::check),
        Rule::UndeclaredEffect => (undeclared_effect::EXPLANATION, undeclared_effect::check),
        Rule::PackEscape => (pack_escape::EXPLANATION, pack_escape::check),
    }
}

/// The rule's page, in Markdown. Its first line sums it up.
pub fn explanation(rule: Rule) -> &'static str {
    definition(rule).0
}

/// The findings of the wanted rules, in a fixed order, and which lock guards what.
pub fn run(scope: &Scope) -> (Vec<Finding>, Vec<Guard>) {
    let wanted = Rule::value_variants().par_iter().filter(|rule| scope.options.wants(**rule));
    let mut findings: Vec<Finding> = wanted.flat_map_iter(|rule| definition(*rule).1(scope)).collect();
    findings.sort_by(|a, b| {
        (&a.location, a.rule, &a.subject, &a.related).cmp(&(&b.location, b.rule, &b.subject, &b.related))
    });
    findings.dedup_by(|a, b| {
        (&a.location, a.rule, &a.subject) == (&b.location, b.rule, &b.subject)
            && a.rule != Rule::LockOrder
            && a.confidence == b.confidence
    });
    let guards = if scope.options.wants(Rule::DataRace) { data_race::guards(scope) } else { Vec::new() };
    (findings, guards)
}

pub fn limits(analysis: &Analysis) -> Vec<String> {
    let env = &analysis.env;
    let over_budget =
        env.program.function_ids().filter(|function| analysis.summary(*function).over_budget).map(|function| {
            format!(
                "`{}` has too many paths to follow apart; its unbalanced locks are reported as low",
                env.name(function)
            )
        });
    let merged = analysis.contexts.limits.iter().map(|limit| match limit {
        Limit::Merged(function) => {
            format!("`{}` is reached in too many ways to judge each; some were merged", env.name(*function))
        }
        Limit::Crowded => "the program has too many chains of calls; those on unlikely paths forget their locks".into(),
        Limit::Full => {
            "the program is too large to judge each call apart; later calls keep only global locks, threads \
                        share their locals, and only the likeliest races have their paths checked"
                .into()
        }
        Limit::SharedThread => "there are too many callbacks that may run at any time; some are one thread".into(),
    });
    let unordered = analysis.has_coarse_order().then(|| {
        "too much code leads to a fork, a join or a wait; in functions that only lead there and run more than once, \
         joins and waits order nothing, and flags are forgotten"
            .to_owned()
    });
    let regions = &analysis.regions;
    let first = regions.coarsened.or_else(|| regions.holders().find(|object| matches!(object, Object::Unified(_))));
    let coarsened = first.map(|object| {
        let name = analysis.region_name(Region::start(object), i64::from(i32::MAX));
        format!("a pointer to `{name}` has too many targets to tell apart; such objects go by their type")
    });
    over_budget.chain(merged).chain(unordered).chain(coarsened).collect()
}
