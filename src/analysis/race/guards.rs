//! In the kernel: which lock guards which field, judged by what the code itself does.
//!
//! Objects come from outside, so a location is a field of a type, and a lock is a class.

use crate::analysis::Analysis;
use crate::analysis::context::entries::Source;
use crate::analysis::context::{At, ContextId, View};
use crate::analysis::domain::qualifiers::Tracked;
use crate::analysis::domain::term::{Kind, Origin, Term};
use crate::analysis::env::{Class, RecordRole};
use crate::analysis::summary::{Access, Event, EventKind, Purpose};
use crate::ir::{AccessMode, FieldRef, FuncId, GlobalId, Loc, RecordId};
use crate::model::Phase;
use rayon::prelude::*;
use rustc_hash::FxHashMap;
use smallvec::SmallVec;
use std::collections::BTreeMap;

/// More ways of reaching one access than this say nothing new.
const MAX_VARIANTS: usize = 24;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Holder {
    Global(GlobalId),
    /// A field whose type the module embeds in several places.
    Field(FieldRef),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Location {
    pub holder: Option<Holder>,
    pub field: Option<FieldRef>,
    /// The array that the field or variable points to.
    pub elements: bool,
}

/// Whether other code can run beside an access.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Exposure {
    Concurrent,
    /// Its callers are outside the module, and may hold any lock.
    Exported,
    /// A write of setup code after it has registered a handler.
    Late,
    /// In setup code after a registration, in code that nothing is seen to call, or on a doubtful path.
    Unlikely,
    /// The object is being built or torn down.
    Unshared,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct HeldClass {
    pub class: Class,
    pub shared: bool,
    /// The function that takes or asserts it. None for a framework's lock.
    pub holder: Option<FuncId>,
    /// Its path and the access's start from one object.
    pub related: bool,
    /// Its place among the qualifiers of the view.
    pub index: u8,
}

/// One way in which an access is reached.
#[derive(Clone, Debug)]
pub struct Variant {
    pub at: At,
    pub locks: SmallVec<[HeldClass; 2]>,
    pub exposure: Exposure,
    /// The entry that never runs beside itself, if it comes from one.
    pub serial: Option<FuncId>,
    /// Inside a read section, such as RCU's, that excludes nobody.
    pub lockless: bool,
    /// The object is some element of a list, or is reached from a local, so its type says little about which it is.
    pub anonymous: bool,
}

/// The accesses to a location on one line.
#[derive(Clone, Debug)]
pub struct Use {
    pub function: FuncId,
    pub loc: Loc,
    pub write: bool,
    /// With `WRITE_ONCE` or the like: meant to race.
    pub marked: bool,
    /// An operation on a list or another container.
    pub structural: bool,
    pub purpose: Purpose,
    pub variants: Vec<Variant>,
}

impl Variant {
    pub fn holds(&self, class: Class) -> Option<&HeldClass> {
        self.locks.iter().find(|lock| lock.class == class)
    }

    pub fn excludes(&self, other: &Variant) -> bool {
        let common = self.locks.iter().any(|a| other.holds(a.class).is_some_and(|b| !(a.shared && b.shared)));
        common || (self.serial.is_some() && self.serial == other.serial)
    }
}

type Uses = FxHashMap<(Location, FuncId, crate::ir::FileId, u32), Use>;

impl Analysis<'_> {
    /// Each location's uses, in the order of the source.
    pub fn uses(&self) -> BTreeMap<Location, Vec<Use>> {
        let mut embeddings: FxHashMap<RecordId, u32> = FxHashMap::default();
        let program = self.env.program;
        let types = program
            .records
            .iter()
            .flat_map(|record| &record.fields)
            .map(|field| field.ty)
            .chain(program.globals.iter().map(|g| g.ty));
        types.filter_map(|ty| self.env.record_of(ty)).for_each(|record| *embeddings.entry(record).or_default() += 1);
        let mut by_function: Vec<Vec<ContextId>> = vec![Vec::new(); self.summaries.len()];
        self.contexts.ids().for_each(|id| by_function[self.contexts.get(id).function.index()].push(id));
        let collect = |contexts: &Vec<ContextId>| {
            let mut uses = Uses::default();
            for (at, event, view) in contexts.iter().flat_map(|id| self.contexts.events(&self.summaries, *id)) {
                if let EventKind::Access(access) = &event.kind {
                    self.add_use(&mut uses, &embeddings, (at, event, view), access);
                }
            }
            uses
        };
        let parts: Vec<Uses> = by_function.par_iter().map(collect).collect();
        let mut all: BTreeMap<Location, Vec<Use>> = BTreeMap::new();
        parts.into_iter().flatten().for_each(|((location, ..), found)| all.entry(location).or_default().push(found));
        all.values_mut().for_each(|uses| {
            uses.sort_by_key(|found| {
                (&program.files[found.loc.file.index()], found.loc, found.function, found.variants[0].at)
            })
        });
        all
    }

    fn add_use(
        &self,
        uses: &mut Uses,
        embeddings: &FxHashMap<RecordId, u32>,
        (at, event, view): (At, &Event, &View),
        access: &Access,
    ) {
        let context = self.contexts.get(at.context);
        let address = context.bind(&access.address);
        let Some((location, structural)) = self.locate(&address, embeddings) else { return };
        let marked = access.mode != AccessMode::Plain;
        let (function, loc) = self.place_in_module(at);
        let found = uses.entry((location, function, loc.file, loc.line)).or_insert_with(|| Use {
            function,
            loc,
            write: false,
            marked,
            structural,
            purpose: access.purpose,
            variants: Vec::new(),
        });
        found.marked &= marked;
        found.purpose = found.purpose.max(access.purpose);
        let held = |(index, tracked): (usize, &Tracked)| {
            let hold = tracked.hold().filter(|hold| self.env.kind(hold.kind).excludes)?;
            let related = tracked
                .subject
                .ancestors()
                .skip(1)
                .any(|base| address.any(&mut |part| part.spelling() == base.spelling()));
            let class = self.classes.of(&self.env, &tracked.subject).unwrap_or(0);
            Some(HeldClass {
                class,
                shared: hold.shared,
                holder: (!tracked.is_inherited()).then_some(tracked.trail.function),
                related,
                index: index as u8,
            })
        };
        let entry = &self.entries[context.entry as usize];
        let variant = Variant {
            at,
            locks: view.qualifiers.0.iter().enumerate().filter_map(held).collect(),
            exposure: self.exposure(at, event, view, access, structural),
            anonymous: matches!(address.anchor().kind(), Kind::Made(Origin::Merge(..)) | Kind::Slot(_)),
            serial: entry.is_serial().then_some(entry.function),
            lockless: view
                .qualifiers
                .held()
                .any(|(_, hold)| !self.env.kind(hold.kind).excludes && self.env.kind(hold.kind).paired),
        };
        // A write stands for the line, so its event is the one to show.
        let becomes_write = access.write && !std::mem::replace(&mut found.write, true);
        let same = |known: &&mut Variant| {
            (&known.locks, known.exposure, known.serial, known.lockless)
                == (&variant.locks, variant.exposure, variant.serial, variant.lockless)
        };
        let is_full = found.variants.len() >= MAX_VARIANTS && variant.locks.len() > 1;
        match found.variants.iter_mut().find(same) {
            Some(known) if becomes_write => known.at = at,
            None if !is_full => found.variants.push(variant),
            _ => {}
        }
    }

    fn exposure(&self, at: At, event: &Event, view: &View, access: &Access, structural: bool) -> Exposure {
        let context = self.contexts.get(at.context);
        let summary = self.summary(context.function);
        let snapshot = &summary.snapshots[event.snapshot as usize];
        let entry = &self.entries[context.entry as usize];
        // Unlinking a dying object still writes its neighbours.
        let unlinks = structural && access.write && entry.phase != Phase::Setup;
        let alone = match entry.phase {
            Phase::Setup => !view.progress.activated,
            Phase::Teardown => view.progress.deactivated,
            Phase::Alone => true,
            Phase::Running => false,
        };
        // The handler that this very function has just registered sees what it writes from here on.
        let is_registered =
            |earlier: &Event| matches!(earlier.kind, EventKind::Register { .. }) && earlier.point < event.point;
        if entry.phase == Phase::Setup
            && access.write
            && view.progress.activated
            && summary.events.iter().any(is_registered)
        {
            return Exposure::Late;
        }
        let is_global = matches!(access.address.root().kind(), Kind::Global(_));
        if context.is_private(snapshot, &access.address)
            || context.is_unfinished(summary, snapshot, &access.address)
            || (alone && !(unlinks && is_global))
        {
            Exposure::Unshared
        } else if entry.phase == Phase::Setup
            || entry.source == Source::Unreached
            || view.doubtful
            || context.guesses > 1
        {
            Exposure::Unlikely
        } else if entry.source == Source::External {
            Exposure::Exported
        } else {
            Exposure::Concurrent
        }
    }

    /// The location at an address, and whether it is a container's link.
    fn locate(&self, address: &Term, embeddings: &FxHashMap<RecordId, u32>) -> Option<(Location, bool)> {
        let env = &self.env;
        let program = env.program;
        let mut steps = address.ancestors().filter(|step| !matches!(step.kind(), Kind::Index(..))).peekable();
        let role = |step: &Term| {
            if let Kind::Field(_, field) = step.kind() { env.role(field.record) } else { RecordRole::Plain }
        };
        let mut structural = false;
        while steps.next_if(|step| role(step) == RecordRole::Container).is_some() {
            structural = true;
        }
        let is_exempt = |global: &GlobalId| {
            program.global(*global).section.as_ref().is_some_and(|section| {
                let conventions = &env.model.conventions;
                conventions
                    .per_cpu_sections
                    .iter()
                    .chain(&conventions.warn_once_sections)
                    .any(|known| section.starts_with(known))
            })
        };
        if steps.clone().any(|step| {
            role(step) != RecordRole::Plain
                || matches!(step.kind(), Kind::Global(id) if is_exempt(id) || program.global(*id).is_const)
        }) {
            return None;
        }
        let first = steps.next()?;
        let type_role = |ty| env.record_of(ty).map_or(RecordRole::Plain, |record| env.role(record));
        let (holder, field, ty) = match first.kind() {
            Kind::Global(global) => (Some(Holder::Global(*global)), None, program.global(*global).ty),
            Kind::Field(_, field) => {
                let holder = steps.next().filter(|_| embeddings.get(&field.record).is_some_and(|count| *count > 1));
                let holder = holder.and_then(|outer| match outer.kind() {
                    Kind::Field(_, outer) => Some(Holder::Field(*outer)),
                    Kind::Global(global) => Some(Holder::Global(*global)),
                    _ => None,
                });
                (holder, Some(*field), program.field(*field).ty)
            }
            Kind::Load(pointer) | Kind::Old(pointer, _) if matches!(address.kind(), Kind::Index(..)) && !structural => {
                let (location, _) =
                    self.locate(pointer, embeddings).filter(|(location, link)| !location.elements && !link)?;
                return Some((Location { elements: true, ..location }, false));
            }
            _ => return None,
        };
        let structural = structural || type_role(ty) == RecordRole::Container;
        (type_role(ty) != RecordRole::Opaque).then_some((Location { holder, field, elements: false }, structural))
    }

    pub fn location_name(&self, location: Location) -> String {
        let program = self.env.program;
        let mut name = match (location.holder, location.field) {
            (None, Some(field)) => return self.env.slot_name(field) + if location.elements { "[]" } else { "" },
            (Some(Holder::Field(outer)), _) => self.env.slot_name(outer),
            (Some(Holder::Global(global)), _) => program.global(global).name.clone(),
            (None, None) => String::new(),
        };
        name.extend(location.field.map(|field| format!(".{}", program.field(field).name)));
        name + if location.elements { "[]" } else { "" }
    }

    /// Where an event happens as the user sees it: a header's helper counts as its call.
    pub fn place_in_module(&self, at: At) -> (FuncId, Loc) {
        let at = self.outside_headers(at);
        (self.contexts.get(at.context).function, self.contexts.event(&self.summaries, at).loc)
    }

    pub fn outside_headers(&self, at: At) -> At {
        let outward = std::iter::successors(Some(at), |at| self.contexts.get(at.context).caller);
        outward
            .into_iter()
            .find(|at| !self.env.program.function(self.contexts.get(at.context).function).in_header)
            .unwrap_or(at)
    }
}
