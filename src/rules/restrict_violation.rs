use crate::analysis::annotations::Note;
use crate::analysis::domain::lock_doubt::LockDoubt;
use crate::analysis::restrict::{Breach, Certainty, Clash, Fault, Footprints, Holder, Mode, Promise, Step};
use crate::ranking::locks::LockFeatures;
use crate::report::{Finding, Rule, Site, Trace};
use crate::scope::Scope;

pub const EXPLANATION: &str = r#"An object that a `restrict` pointer or a confined expression has to itself is reached in another way.

The compiler reorders and drops accesses on the strength of `restrict`, so the code may work until it is optimised.

```c
void scale(int *restrict out, const int *restrict in) { out[0] = 2 * in[0]; out[1] = in[0]; }
scale(values, values);      /* one object under both names */
```

Use one pointer throughout the scope, copy the data first, or drop `restrict`. For `memcpy`, use `memmove`.

Parameters, locals and struct fields are checked, through callees too. As in C, two names clash only if the object is
modified. `--strict-restrict` also forbids reads through another name, and keeping the pointer beyond its scope.

`CORRLOCK_CONFINE` is checked by the strict rule, and nothing that its expression reads may be written in its scope.

`high`: the same bytes of one object. `medium`: a function without a body or a model is taken to write through a pointer
that is not `const`. `low`: the two may overlap, as two parts of one array may.
"#;

pub(super) fn features_of(certainty: Certainty) -> LockFeatures {
    match certainty {
        Certainty::Certain => LockFeatures::default(),
        Certainty::Assumed => LockDoubt::AssumedWrite.into(),
        Certainty::Possible => LockDoubt::MayOverlap.into(),
    }
}

pub(super) fn check(scope: &Scope) -> Vec<Finding> {
    let mode = if scope.options.strict_restrict { Mode::Strict } else { Mode::Standard };
    let footprints: Vec<_> = Footprints::new(scope.analysis, mode).of_concerned().collect();
    for function in footprints.iter().filter_map(|footprint| footprint.over_budget) {
        let name = scope.tracer.name(function);
        scope.note_limit(format!("`{name}` has too many accesses to pair; `restrict` is checked on the surest"));
    }
    let candidates = footprints.iter().flat_map(|footprint| &footprint.breaches).map(|breach| {
        // Two `restrict` pointers to one object break each other's promise, which is one fault.
        let cause = match &breach.fault {
            Fault::Clash(Clash { through, other, .. }) => {
                (through.step.loc.min(other.step.loc), through.step.loc.max(other.step.loc))
            }
            Fault::Escape(step) => (step.loc, step.loc),
            Fault::Changed(_) => (breach.promise.loc, breach.promise.loc),
        };
        (cause, features_of(breach.certainty), breach)
    });
    scope.one_per_cause(candidates).into_iter().map(|(features, breach)| report(scope, features, breach)).collect()
}

/// The subject, and the promise in a few words.
fn names(scope: &Scope, promise: &Promise) -> (String, String) {
    let (analysis, function) = (scope.analysis, scope.tracer.name(promise.function));
    let locals = analysis.env.body(promise.function).map_or(&[][..], |body| &body.locals);
    let name = match &promise.holder {
        Holder::Local(local) => locals[local.index()].name.clone(),
        Holder::Field(address) => analysis.namer(promise.function).object(address),
        Holder::Parameter(index) => {
            return (function.to_owned(), format!("`restrict` parameter {} of `{function}`", index + 1));
        }
        Holder::Confined(local) => {
            let text = Note::find(&locals[local.index()].annotations, "confine").unwrap_or_default();
            return (text.to_owned(), format!("the confined `{text}`"));
        }
    };
    (name.clone(), format!("the `restrict` pointer `{name}` of `{function}`"))
}

/// The calls that lead to an operation, and the operation, without the steps inside headers.
pub(super) fn steps(scope: &Scope, first: &Step, verb: &str) -> Vec<Site> {
    let (tracer, program) = (&scope.tracer, scope.analysis.env.program);
    let mut all: Vec<&Step> = std::iter::successors(Some(first), |step| step.inner.as_deref()).collect();
    all.truncate(all.iter().rposition(|step| !program.function(step.function).in_header).unwrap_or(0) + 1);
    let site = |(index, step): (usize, &&Step)| {
        let object = || scope.analysis.namer(step.function).target(&step.address);
        let message = match (all.get(index + 1), step.library) {
            (Some(inner), _) => format!("calls `{}`", tracer.name(inner.function)),
            (None, Some(library)) => format!("`{}` {verb} `{}`", tracer.name(library), object()),
            (None, None) => format!("{verb} `{}`", object()),
        };
        tracer.site(step.function, step.loc, message)
    };
    all.iter().enumerate().map(site).collect()
}

pub(super) fn verb(write: bool) -> &'static str {
    if write { "writes" } else { "reads" }
}

fn report(scope: &Scope, features: LockFeatures, breach: &Breach) -> Finding {
    let (subject, promise) = names(scope, &breach.promise);
    let object = |step: &Step| scope.analysis.namer(step.function).target(&step.address);
    let is = if breach.certainty == Certainty::Possible { "may be" } else { "is" };
    let trace =
        |title: &str, step: &Step, verb: &str| Trace { title: title.to_owned(), steps: steps(scope, step, verb) };
    let (message, traces) = match &breach.fault {
        Fault::Clash(Clash { through, other, .. }) => (
            format!("`{}` {is} accessed both through {promise} and by another name", object(&other.step)),
            vec![
                trace("the access by another name", &other.step, verb(other.write)),
                trace(&format!("the access through {promise}"), &through.step, verb(through.write)),
            ],
        ),
        Fault::Escape(step) => {
            let site = scope.tracer.site(step.function, step.loc, "the pointer escapes here");
            (
                format!("{promise} is kept beyond its scope"),
                vec![Trace { title: "the escape".into(), steps: vec![site] }],
            )
        }
        Fault::Changed(step) => (
            format!("{promise} {is} changed in its scope, by a write to `{}`", object(step)),
            vec![trace("the write", step, "writes")],
        ),
    };
    let mut finding = features.finding(Rule::RestrictViolation, subject, message, traces[0].steps[0].clone());
    let Promise { function, loc, holder } = &*breach.promise;
    let declared = matches!(holder, Holder::Local(_) | Holder::Confined(_));
    let declaration = declared.then(|| scope.tracer.site(*function, *loc, format!("{promise} is declared here")));
    for site in traces.iter().filter_map(|trace| trace.steps.last().cloned()).chain(declaration) {
        if !finding.sites().any(|known| (&known.file, known.line, known.column) == (&site.file, site.line, site.column))
        {
            finding.related.push(site);
        }
    }
    finding.traces = traces;
    finding
}
