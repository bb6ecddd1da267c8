//! In the kernel: how well the code supports the belief that a lock guards a location.

use crate::analysis::env::{Class, Env};
use crate::analysis::race::guards::{Exposure, Holder, Location, Use, Variant};
use crate::ir::FuncId;
use crate::scope::Scope;
use rustc_hash::FxHashMap;
use std::cmp::Reverse;
use std::collections::BTreeSet;

/// What the uses of a location say about one lock.
pub struct Evidence {
    pub class: Class,
    pub name: String,
    /// Lines that hold it whenever they run beside other code, and all such lines.
    pub guarded: usize,
    pub total: usize,
    /// Of the lines that write, how many ever hold it, and all of them.
    pub guarded_writes: usize,
    pub writes: usize,
    /// Functions that take it around an access, those that take it around a write, and those that
    /// access without it. A lock that a framework holds is taken by none.
    pub sections: usize,
    pub writing_sections: usize,
    pub open: usize,
    /// The fewest locations that one of those functions covers with it. The fewer, the surer that it is meant for this one.
    pub narrowest: usize,
    /// It does not merely happen to be held: some access is in the function that takes it, or names it
    /// from its own object; and it is a global, or belongs to an object on the way to the location.
    pub deliberate: bool,
    pub sleeps: bool,
    /// An annotation names it.
    pub declared: bool,
}

/// The ways of reaching a use that count for or against a lock.
pub fn counted(found: &Use) -> impl Iterator<Item = &Variant> {
    found.variants.iter().filter(|variant| {
        variant.exposure <= Exposure::Exported || variant.locks.iter().any(|lock| lock.holder.is_some())
    })
}

/// How many locations each function covers with each lock that it takes.
pub type SectionSizes = FxHashMap<(FuncId, Class), usize>;

pub fn section_sizes<'u>(locations: impl Iterator<Item = &'u [Use]>) -> SectionSizes {
    let mut sizes = SectionSizes::default();
    for uses in locations {
        let locks = uses.iter().flat_map(|found| &found.variants).flat_map(|variant| &variant.locks);
        let sections: BTreeSet<_> = locks.filter_map(|lock| Some((lock.holder?, lock.class))).collect();
        sections.into_iter().for_each(|section| *sizes.entry(section).or_default() += 1);
    }
    sizes
}

/// The best supported lock of a location.
pub fn best(scope: &Scope, location: Location, uses: &[Use], sizes: &SectionSizes) -> Option<Evidence> {
    let classes: BTreeSet<Class> = uses
        .iter()
        .flat_map(|found| &found.variants)
        .flat_map(|variant| &variant.locks)
        .map(|lock| lock.class)
        .collect();
    let all =
        classes.into_iter().filter(|class| *class != 0).filter_map(|class| weigh(scope, location, uses, class, sizes));
    all.min_by_key(|evidence| {
        (Reverse((evidence.declared, evidence.deliberate, evidence.guarded + evidence.sections)), evidence.name.clone())
    })
}

fn weigh(scope: &Scope, location: Location, uses: &[Use], class: Class, sizes: &SectionSizes) -> Option<Evidence> {
    let relevant: Vec<&Use> =
        uses.iter().filter(|found| counted(found).next().is_some() && (found.write || !found.marked)).collect();
    let holds = |variant: &Variant| variant.holds(class).is_some();
    let holders: Vec<&Use> = relevant.iter().copied().filter(|found| counted(found).any(holds)).collect();
    let held = || {
        holders.iter().flat_map(|found| {
            found.variants.iter().filter_map(move |variant| Some((*found, variant, variant.holds(class)?)))
        })
    };
    let sections = |writing: bool| {
        held()
            .filter(|(found, ..)| found.write || !writing)
            .filter_map(|(.., lock)| lock.holder)
            .collect::<BTreeSet<_>>()
            .len()
    };
    let (_, variant, lock) = held().max_by_key(|(.., lock)| (lock.holder.is_some(), lock.related))?;
    let view = scope.analysis.contexts.get(variant.at.context).view(scope.tracer.event(variant.at))?;
    let tracked = &view.qualifiers.0[lock.index as usize];
    let open: Vec<&&Use> = relevant.iter().filter(|found| !counted(found).all(holds)).collect();
    let on_purpose =
        held().any(|(found, _, lock)| lock.holder == Some(found.function) || (lock.related && lock.holder.is_some()));
    let is_own = held().any(|(.., lock)| lock.related) || tracked.subject.is_closed();
    Some(Evidence {
        class,
        name: scope.tracer.held_name(tracked),
        guarded: relevant.len() - open.len(),
        total: relevant.len(),
        guarded_writes: holders.iter().filter(|found| found.write).count(),
        writes: relevant.iter().filter(|found| found.write).count(),
        sections: sections(false),
        writing_sections: sections(true),
        open: open.iter().map(|found| found.function).collect::<BTreeSet<_>>().len(),
        narrowest: held().filter_map(|(.., lock)| Some(sizes[&(lock.holder?, class)])).min().unwrap_or(usize::MAX),
        deliberate: on_purpose && is_own,
        sleeps: tracked.kind().is_some_and(|kind| scope.analysis.env.kind(kind).sleeps),
        declared: is_declared(scope, location, &scope.analysis.class_name(&tracked.subject).unwrap_or_default()),
    })
}

/// Whether a `__guarded_by` on the location names a lock with this last name.
fn is_declared(scope: &Scope, location: Location, lock: &str) -> bool {
    let env = &scope.analysis.env;
    let annotations = match (location.field, location.holder) {
        (Some(field), _) => &env.program.field(field).annotations,
        (None, Some(Holder::Global(global))) => &env.program.global(global).annotations,
        _ => return false,
    };
    let last_name = |text: &str| text.rsplit(['.', '>', '&']).next().map(|name| name.trim().to_owned());
    Env::macro_arguments(annotations, &env.model.conventions.guarded_by_macros)
        .any(|text| last_name(text) == last_name(lock))
}
