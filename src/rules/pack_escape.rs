use crate::analysis::annotations::Note;
use crate::analysis::context::{At, View};
use crate::analysis::domain::term::{Kind, Term};
use crate::analysis::summary::{Event, EventKind, Stage};
use crate::ir::FieldRef;
use crate::ranking::locks::LockFeatures;
use crate::report::{Finding, Rule, Trace};
use crate::scope::Scope;

pub const EXPLANATION: &str = r#"A quantified field of a pack is used outside an unpack of that pack, or outlives it.

A pack says that each object's lock guards that object's data, whichever object it is. That holds only while the code
knows which object it has open. A pointer or a held lock that outlives the unpack can meet another object's.

```c
CORRLOCK_UNPACK(entry);
int *count = entry->count;      /* CORRLOCK_QUANTIFIED */
CORRLOCK_END_UNPACK(entry);
*count += 1;
```

End the unpack later; it may end in another function. Release the pack's lock before that, and keep no pointer from it
in memory that outlives it. Before `CORRLOCK_PACK`, and while no other thread can reach the object, no unpack is needed.
"#;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Escape {
    Used,
    Kept,
    Held,
    Returned,
}

pub(super) fn check(scope: &Scope) -> Vec<Finding> {
    if !scope.analysis.env.annotates_data(|annotations| Note::find(annotations, "quantified").is_some()) {
        return Vec::new();
    }
    let candidates = scope.events().flat_map(|(at, event, view)| {
        escapes(scope, at, event, view).into_iter().map(move |(escape, pack, field)| {
            // One missing unpack spoils every use of the pack in the function.
            let cause = (scope.tracer.function(at), pack.spelling(), escape);
            (cause, scope.doubts_at(at, view).into(), (at, escape, pack, field))
        })
    });
    let report = |(features, (at, escape, pack, field)): (LockFeatures, (At, Escape, Term, FieldRef))| {
        let name = scope.analysis.namer(scope.tracer.function(at)).object(&pack.field(field));
        let what = match escape {
            Escape::Used => "is used outside an unpack",
            Escape::Kept => "is kept where it outlives the unpack",
            Escape::Held => "is still held when the unpack ends",
            Escape::Returned => "is returned after the unpack has ended",
        };
        let message = format!("the quantified `{name}` {what}");
        let mut finding = features.finding(Rule::PackEscape, name, message.clone(), scope.tracer.site_at(at, what));
        finding
            .traces
            .push(Trace { title: "the path to the escape".to_owned(), steps: scope.tracer.path(at, message) });
        finding
    };
    scope.one_per_cause(candidates).into_iter().map(report).collect()
}

fn escapes(scope: &Scope, at: At, event: &Event, view: &View) -> Vec<(Escape, Term, FieldRef)> {
    let (analysis, env) = (scope.analysis, &scope.analysis.env);
    let context = analysis.contexts.get(at.context);
    let summary = analysis.summary(context.function);
    let label = |escape, pointer: &Term| env.quantified(pointer).map(|(pack, field)| (escape, pack.clone(), field));
    let is_open = |pack: &Term| env.unpack_of(view, &context.bind(pack)).is_some();
    let is_sealed = |(_, pack, _): &(Escape, Term, FieldRef)| !is_open(pack) && !is_being_built(scope, at, event, pack);
    let used = |pointer: &Term| label(Escape::Used, pointer).filter(is_sealed);
    let kept = |pointer: &Term| label(Escape::Kept, pointer).filter(|found| is_open(&found.1) || is_sealed(found));
    if let Some(ended) = env.pack_statement(event, "end-unpack") {
        let of_pack = |pack: &Term, ended: &Term| pack.spelling() == ended.spelling();
        let held = view.qualifiers.held().filter_map(|(tracked, _)| label(Escape::Held, &tracked.subject));
        let held = held.filter(|found| of_pack(&found.1, &context.bind(ended))).map(|it| (it.0, ended.clone(), it.2));
        // A result that callers can name is judged where they use it.
        let results = summary.flows.iter().filter(|(to, from)| to.has_returned() && !from.is_portable());
        let results = results.filter_map(|(_, from)| label(Escape::Returned, from));
        return held.chain(results.filter(|found| of_pack(&found.1, ended))).collect();
    }
    match &event.kind {
        EventKind::Access(access) => Vec::from_iter(used(&access.address)),
        EventKind::Acquire { lock, .. } => Vec::from_iter(used(lock)),
        EventKind::Call { args, .. } | EventKind::Unknown { args } => args.iter().filter_map(used).collect(),
        EventKind::Fork { args, .. } => args.iter().filter_map(kept).collect(),
        EventKind::Store { address, value } if !matches!(address.root().kind(), Kind::Slot(_)) => {
            Vec::from_iter(kept(value).filter(|(_, pack, _)| !address.mentions(pack)))
        }
        _ => Vec::new(),
    }
}

/// Whether the object at an address of the summary is yet to be packed, or is out of other threads' reach.
pub(super) fn is_being_built(scope: &Scope, at: At, event: &Event, address: &Term) -> bool {
    let (analysis, env) = (scope.analysis, &scope.analysis.env);
    let context = analysis.contexts.get(at.context);
    let summary = analysis.summary(context.function);
    let snapshot = &summary.snapshots[event.snapshot as usize];
    let packs_later = |later: &Event| {
        let pack = env.pack_statement(later, "pack").filter(|_| later.point >= event.point);
        pack.is_some_and(|pack| address.any(&mut |part| part.spelling() == pack.spelling()))
    };
    context.stage(snapshot, event, 0, address) < Stage::Shared
        || analysis.is_alone(at.context, event.point)
        || summary.events.iter().any(packs_later)
}
