use crate::analysis::context::At;
use crate::analysis::domain::lock_doubt::LockDoubt;
use crate::analysis::domain::qualifiers::{Likeness, Qualifier, Tracked, likeness};
use crate::analysis::domain::term::{Kind, Term};
use crate::analysis::env::{Env, UserQualifier};
use crate::analysis::summary::{Anomaly, AnomalyKind, EventKind};
use crate::ir::FuncId;
use crate::model::{Returned, Root};
use crate::ranking::locks::LockFeatures;
use crate::report::{Finding, Rule, Trace};
use crate::scope::Scope;

pub const EXPLANATION: &str = r#"An object is used in a state that its protocol does not allow.

A model declares the protocol: its qualifiers, their order, and what each function requires and sets. The one for C
streams is built in. It finds a use without the check for NULL, a use in the wrong mode, a use after `fclose`, a second
`fclose`, and a stream that is never closed.

```c
FILE *f = fopen(path, "r");
if (!f)
    return -1;
fputs("x", f);      /* f is open for reading */
```

Bring the object into the required state first. docs/models.md shows how to declare a protocol of your own.

A change is certain (a strong update) only for an object with a confined name. If the change may have hit another
object of the same kind, findings about that one are `low`.
"#;

pub(super) fn check(scope: &Scope) -> Vec<Finding> {
    let env = &scope.analysis.env;
    let misuses = scope.events().filter_map(|(at, event, view)| {
        let EventKind::Require { subject: own, qualifier: required } = &event.kind else { return None };
        let subject = env.whole(&scope.analysis.contexts.get(at.context).bind(own)).clone();
        let known = view.qualifiers.0.iter().filter_map(|tracked| match tracked.qualifier {
            Qualifier::User(actual) if actual.protocol == required.protocol => Some((
                likeness(env, &tracked.subject, &subject).filter(|likeness| *likeness > Likeness::Class)?,
                actual,
                tracked,
            )),
            _ => None,
        });
        let (features, actual, tracked): (LockFeatures, _, _) = match known.max_by_key(|(likeness, ..)| *likeness) {
            Some((_, actual, tracked)) if tracked.unsure => (LockDoubt::WeakUpdate.into(), actual, Some(tracked)),
            Some((Likeness::Same, actual, tracked)) => (LockFeatures::default(), actual, Some(tracked)),
            Some((_, actual, tracked)) => (LockDoubt::ChangedName.into(), actual, Some(tracked)),
            None => (LockDoubt::InitialState.into(), initial(scope, at, &subject, *required)?, None),
        };
        if !event.known.values(own).contains(0) && means_null(env, actual) {
            return None;
        }
        // One missing check spoils every later use.
        let cause = (tracked.map_or(event.loc, |tracked| tracked.trail.loc), actual);
        (!serves(env, actual, *required))
            .then(|| (cause, features | scope.doubts_at(at, view), (at, own, actual, *required, tracked)))
    });
    let misuses = scope.one_per_cause(misuses).into_iter();
    let mut findings: Vec<Finding> = misuses
        .map(|(features, (at, own, actual, required, tracked))| {
            misuse(scope, features, (at, own), [actual, required], tracked)
        })
        .collect();
    let lost = scope
        .anomalies(|kind| kind == AnomalyKind::Lost)
        .into_iter()
        .map(|(function, features, anomaly)| (anomaly.tracked.trail.loc, features, (function, anomaly)));
    findings.extend(
        scope
            .one_per_cause(lost)
            .into_iter()
            .map(|(features, (function, anomaly))| loss(scope, features, function, &anomaly)),
    );
    findings
}

/// The state of a global that nothing has set since `main` began.
fn initial(scope: &Scope, at: At, subject: &Term, required: UserQualifier) -> Option<UserQualifier> {
    let (analysis, env) = (scope.analysis, &scope.analysis.env);
    let protocol = &env.model.protocols[required.protocol as usize];
    let from_start = !env.is_open() && analysis.contexts.get(at.context).input.thread == 0;
    let is_global = matches!(subject.root().kind(), Kind::Global(_) | Kind::Named(_)) && subject.is_closed();
    env.qualifier(&format!("{}.{}", protocol.name, protocol.initial.as_ref().filter(|_| from_start && is_global)?))
}

/// Whether a qualifier is that of a call's null result. A path that has ruled out null does not have it.
fn means_null(env: &Env, qualifier: UserQualifier) -> bool {
    let models = env.program.function_ids().filter_map(|function| env.model_of(function));
    let rules = models.filter(|model| model.when == Some(Returned::Nonzero)).flat_map(|model| &model.sets);
    let mut failures = rules.filter(|rule| rule.object.root == Root::Return).filter_map(|rule| rule.otherwise.as_ref());
    failures.any(|name| env.qualifier(name) == Some(qualifier))
}

/// Whether `actual` is at or below `required` in the protocol's order.
fn serves(env: &Env, actual: UserQualifier, required: UserQualifier) -> bool {
    let order = &env.model.protocols[actual.protocol as usize].order;
    let mut reached = vec![env.qualifier_name(actual)];
    while let Some([_, above]) =
        order.iter().find(|[below, above]| reached.contains(&below.as_str()) && !reached.contains(&above.as_str()))
    {
        reached.push(above);
    }
    reached.contains(&env.qualifier_name(required))
}

fn misuse(
    scope: &Scope,
    features: LockFeatures,
    (at, own): (At, &Term),
    qualifiers: [UserQualifier; 2],
    tracked: Option<&Tracked>,
) -> Finding {
    let tracer = &scope.tracer;
    let [actual, required] = qualifiers.map(|qualifier| scope.analysis.env.qualifier_name(qualifier));
    let name = scope.analysis.namer(tracer.function(at)).object(own);
    let user = tracer.event(at).via.map_or_else(|| "the code".to_owned(), |via| format!("`{}`", tracer.name(via)));
    let last = format!("{user} needs it to be {required}");
    let mut finding = features.finding(
        Rule::Typestate,
        name.clone(),
        format!("`{name}` is {actual}, but {last}"),
        tracer.site_at(at, &last),
    );
    let mut steps = tracer.path(at, last);
    if let Some(tracked) = tracked {
        let trail = tracer.trail(tracked, &format!("left {actual}"));
        let setter =
            steps.iter().skip(1).position(|step| step.function == trail[0].function).map_or(1, |index| index + 1);
        finding.related.push(trail[0].clone());
        steps.splice(..setter, trail);
    }
    finding.traces.push(Trace { title: "the path from where the state was set".to_owned(), steps });
    finding
}

fn loss(scope: &Scope, features: LockFeatures, function: FuncId, anomaly: &Anomaly) -> Finding {
    let tracer = &scope.tracer;
    let name = tracer.held_name(&anomaly.tracked);
    let state = if let Qualifier::User(qualifier) = anomaly.tracked.qualifier {
        scope.analysis.env.qualifier_name(qualifier)
    } else {
        ""
    };
    let exit = tracer.site(function, anomaly.loc, format!("`{name}` is lost here"));
    let mut finding = features.finding(
        Rule::Typestate,
        name.clone(),
        format!("`{name}` is lost while it is still {state}"),
        exit.clone(),
    );
    let mut steps = tracer.trail(&anomaly.tracked, &format!("left {state}"));
    finding.related.push(steps[0].clone());
    steps.extend(tracer.turns(function, &anomaly.route, Some(anomaly.tracked.trail.loc)));
    steps.push(exit);
    finding.traces.push(Trace { title: "the path from where the state was set".to_owned(), steps });
    finding
}
