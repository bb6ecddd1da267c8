//! Races against what annotations declare: an access without its stated lock, and a pack that is at odds with
//! the other uses of its data.

use super::pack_escape::is_being_built;
use crate::analysis::alias::regions::Region;
use crate::analysis::annotations::packs::DeclaredGuard;
use crate::analysis::context::{At, View};
use crate::analysis::domain::qualifiers::{Likeness, likeness};
use crate::analysis::domain::term::{Kind, Term};
use crate::analysis::summary::{Access, EventKind, Purpose};
use crate::ir::{AccessMode, FieldRef};
use crate::ranking::locks::LockFeatures;
use crate::report::{Confidence, Finding, Rule, Site, Trace};
use crate::scope::Scope;
use std::collections::BTreeMap;

/// A pack's statement that one lock guards one object.
struct Packed {
    at: At,
    data: Region,
    lock: Region,
}

/// Adds to the races that inference found, and withdraws the doubts that a checked pack removes.
pub(super) fn amend(scope: &Scope, races: &mut Vec<Finding>) {
    let (analysis, env) = (scope.analysis, &scope.analysis.env);
    let declares = |notes| env.own_guard(notes).or(env.pointee_guard(notes)).is_some();
    if !env.annotates_data(declares) {
        return;
    }
    let packs = packs(scope);
    let mut verified: Vec<Site> = Vec::new();
    let mut faults: BTreeMap<(String, String), Vec<(LockFeatures, At)>> = BTreeMap::new();
    for (at, event, view) in scope.events() {
        let EventKind::Access(access) = &event.kind else { continue };
        let address = analysis.contexts.get(at.context).bind(&access.address);
        let fault = match env.declared_guard(&address) {
            Some(guard) if holds(scope, at, view, access, &guard) => {
                verified.extend(env.quantified(&address).map(|_| scope.tracer.site_at(at, "")));
                None
            }
            Some(guard) => analysis
                .class_name(&guard.place)
                .map(|name| (format!("{}{name}", if guard.is_pointee { "*" } else { "" }), guard.text.to_owned())),
            None => packs.iter().find(|pack| bypasses(scope, at, view, &address, pack)).map(|it| names(scope, it)),
        };
        if let Some(names) = fault
            && access.purpose != Purpose::Free
            && !(env.conventions().volatile_marks_accesses && access.mode != AccessMode::Plain)
            && !is_being_built(scope, at, event, &access.address)
        {
            faults.entry(names).or_default().push((scope.doubts_at(at, view).into(), at));
        }
    }
    let mut found: Vec<Finding> = faults.into_iter().filter_map(|(names, at)| unguarded(scope, names, at)).collect();
    found.extend(contradictions(scope, &packs));
    let same = |a: &Site, b: &Site| (&a.file, a.line, a.column) == (&b.file, b.line, b.column);
    if found.is_empty() {
        let is_verified = |race: &Finding| race.sites().all(|site| verified.iter().any(|known| same(known, site)));
        races.retain(|race| race.confidence > Confidence::Low || !is_verified(race));
    }
    for mut finding in found {
        // Inference may have found the same race. Its report shows both sides, so that one is kept.
        match races.iter_mut().find(|race| race.sites().any(|site| same(site, &finding.location))) {
            Some(race) => {
                race.confidence = race.confidence.max(finding.confidence);
                race.chance = race.chance.max(finding.chance);
                race.reasons.push("declared-guard".to_owned());
                race.notes.push(finding.message);
                finding.related.retain(|site| !race.sites().any(|it| (&it.file, it.line) == (&site.file, site.line)));
                race.related.extend(finding.related);
            }
            None => races.push(finding),
        }
    }
}

fn holds(scope: &Scope, at: At, view: &View, access: &Access, guard: &DeclaredGuard) -> bool {
    let env = &scope.analysis.env;
    let names = [guard.lock.clone(), guard.lock.clone().load()];
    // An unpacked lock starts as released: it counts only if it is taken inside the unpack, by the pack's name for it.
    let unpack = env.quantified(&guard.lock).and_then(|(pack, _)| env.unpack_of(view, pack));
    let linear = |lock: &Term| scope.locks.linear(at.context, lock).filter(|_| unpack.is_none());
    view.qualifiers.0.iter().skip(unpack.unwrap_or(0)).any(|tracked| {
        let is_named = |name: &Term| {
            likeness(env, &tracked.subject, env.whole(name)) > Some(Likeness::Class)
                || linear(name).is_some_and(|lock| linear(&tracked.subject) == Some(lock))
        };
        tracked.hold().is_some_and(|hold| !(hold.shared && access.write)) && names.iter().any(is_named)
    })
}

/// What each pack says of the objects that were stored in it last.
fn packs(scope: &Scope) -> Vec<Packed> {
    let (analysis, env) = (scope.analysis, &scope.analysis.env);
    let mut packs = Vec::new();
    for (at, event, _) in scope.events() {
        let Some(pack) = env.pack_statement(event, "pack") else { continue };
        let earlier = analysis.contexts.events(&analysis.summaries, at.context).filter(|it| it.1.point < event.point);
        let stores: Vec<(&Term, &Term)> = earlier
            .filter_map(|(_, store, _)| match &store.kind {
                EventKind::Store { address, value } if address.parent() == Some(pack) => Some((address, value)),
                _ => None,
            })
            .collect();
        let region = |pointer: &Term| {
            let stored = stores.iter().rfind(|(address, _)| pointer.source() == Some(address));
            scope.locks.linear(at.context, stored.map_or(pointer, |(_, value)| value))
        };
        let record = match stores.first().map(|(address, _)| address.kind()) {
            Some(Kind::Field(_, member)) => Some(member.record),
            _ => {
                let object = analysis.reader().targets(at.context, pack).single().filter(|it| it.offset == 0);
                object.and_then(|region| analysis.reader().record_of(region.object))
            }
        };
        let Some(record) = record else { continue };
        for index in 0..env.program.record(record).fields.len() as u32 {
            let data = pack.clone().field(FieldRef { record, index }).load();
            let lock = env.declared_guard(&data).and_then(|guard| region(&guard.lock));
            packs.extend(region(&data).zip(lock).map(|(data, lock)| Packed { at, data, lock }));
        }
    }
    packs
}

fn names(scope: &Scope, pack: &Packed) -> (String, String) {
    let [data, lock] = [pack.data, pack.lock].map(|region| scope.analysis.region_name(region, i64::from(i32::MAX)));
    (data, lock)
}

/// Whether an access reaches a pack's data by another name, without the pack's lock.
fn bypasses(scope: &Scope, at: At, view: &View, address: &Term, pack: &Packed) -> bool {
    let reader = scope.analysis.reader();
    let is_data = |outer: &Term| reader.targets(at.context, outer).single() == Some(pack.data);
    let is_lock = |lock: &Term| reader.targets(at.context, lock).iter().any(|region| region.may_be(pack.lock));
    address.ancestors().any(is_data) && !view.qualifiers.held().any(|(tracked, _)| is_lock(&tracked.subject))
}

fn unguarded(scope: &Scope, (name, lock): (String, String), mut accesses: Vec<(LockFeatures, At)>) -> Option<Finding> {
    accesses.retain(|(features, _)| features.confidence() >= scope.options.confidence);
    accesses.sort_by_key(|(features, at)| (features.rank(), scope.tracer.event(*at).loc));
    let (features, first) = *accesses.first()?;
    let what = format!("accesses `{name}` without `{lock}`");
    let message = format!("`{name}` is declared to be guarded by `{lock}`, but is accessed without it");
    let mut finding = features.finding(Rule::DataRace, name, message, scope.tracer.site_at(first, &what));
    for site in accesses.iter().map(|(_, at)| scope.tracer.site_at(*at, &what)) {
        if !finding.sites().any(|known| (&known.file, known.line) == (&site.file, site.line)) {
            finding.related.push(site);
        }
    }
    let title = format!("{} {what}", scope.tracer.runner(first));
    finding.traces.push(Trace { title, steps: scope.tracer.path(first, what) });
    Some(finding)
}

fn contradictions(scope: &Scope, packs: &[Packed]) -> Vec<Finding> {
    let pairs = packs.iter().enumerate().filter_map(|(index, pack)| {
        let earlier = packs[..index].iter().find(|earlier| earlier.data == pack.data && earlier.lock != pack.lock)?;
        Some((pack.data, LockFeatures::default(), (earlier, pack)))
    });
    let report = |(features, (earlier, pack)): (LockFeatures, (&Packed, &Packed))| {
        let ((name, first), (_, second)) = (names(scope, earlier), names(scope, pack));
        let site = |pack: &Packed, lock: &str| scope.tracer.site_at(pack.at, format!("packs `{name}` with `{lock}`"));
        let message = format!("`{name}` is packed with both `{first}` and `{second}`, so neither guards it");
        let mut finding = features.finding(Rule::DataRace, name.clone(), message, site(pack, &second));
        finding.related.push(site(earlier, &first));
        let steps = scope.tracer.path(pack.at, finding.location.message.clone());
        finding.traces.push(Trace { title: "the path to the second pack".to_owned(), steps });
        finding
    };
    scope.one_per_cause(pairs).into_iter().map(report).collect()
}
