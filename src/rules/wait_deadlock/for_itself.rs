//! Waits that need no second lock to last for ever: the waiter itself keeps the awaited code from ending.

use crate::analysis::domain::lock_doubt::LockDoubt;
use crate::analysis::domain::qualifiers::{Likeness, likeness};
use crate::analysis::summary::EventKind;
use crate::model::Context;
use crate::report::{Finding, Rule, Trace};
use crate::scope::Scope;

/// A wait for the readers of an SRCU, inside one of its read sections.
pub fn among_readers(scope: &Scope) -> Vec<Finding> {
    let (env, tracer) = (&scope.analysis.env, &scope.tracer);
    let mut candidates = Vec::new();
    for writer in scope.acquisitions.iter().filter(|it| !env.kind(it.hold.kind).excludes && !it.hold.shared) {
        for (reader, hold) in writer.view.qualifiers.held() {
            if hold.shared && likeness(env, &reader.subject, &writer.lock) >= Some(Likeness::Spelling) {
                let features = scope.doubts_holding(writer.at, writer.view, reader).into();
                candidates.push((scope.analysis.place_in_module(writer.at), features, (writer.at, reader)));
            }
        }
    }
    let mut findings = Vec::new();
    for (features, (at, reader)) in scope.one_per_cause(candidates) {
        let name = tracer.held_name(reader);
        let waits = format!("this call waits for the readers of `{name}`");
        let message = format!("{waits}, and is made by one of them");
        let mut found = features.finding(Rule::WaitDeadlock, name, message, tracer.site_at(at, &waits));
        found.related.push(tracer.origin(reader, "taken"));
        found.traces.push(tracer.path_holding("the waiter".to_owned(), at, reader, waits));
        findings.push(found);
    }
    findings
}

/// A hard interrupt waits for a handler that runs in a soft one, which it may have interrupted.
pub fn in_interrupt(scope: &Scope) -> Vec<Finding> {
    let (env, tracer) = (&scope.analysis.env, &scope.tracer);
    let mut candidates = Vec::new();
    for (at, event, view) in scope.events() {
        let EventKind::Wait { entry: name, .. } = &event.kind else { continue };
        let is_soft = || env.model.entries.iter().any(|it| *it.name == **name && it.context == Context::Softirq);
        // One that sleeps is `sleep-in-atomic`'s.
        let spins = || event.via.and_then(|via| env.model_of(via)).is_some_and(|model| !model.sleeps);
        if tracer.entry(at.context).context() == Context::Hardirq && is_soft() && spins() {
            // A timer may be set up to run with interrupts off.
            let features =
                (scope.doubts_from(at, view, tracer.root_function(at)) | LockDoubt::ContextByContract).into();
            candidates.push((scope.analysis.place_in_module(at), features, (at, name)));
        }
    }
    let mut findings = Vec::new();
    for (features, (at, name)) in scope.one_per_cause(candidates) {
        let waits = format!("this call waits for a {name}");
        let message = format!("{waits} in hardirq context, and may have interrupted it");
        let subject = tracer.name(tracer.root_function(at)).to_owned();
        let mut found = features.finding(Rule::WaitDeadlock, subject, message, tracer.site_at(at, &waits));
        found.related.push(tracer.entry_site(tracer.entry(at.context)));
        found.traces.push(Trace { title: "the waiter".to_owned(), steps: tracer.path(at, waits) });
        findings.push(found);
    }
    findings
}
