//! Which objects tasks share, and which accesses can meet at each.

use super::accesses::{Access, AccessKind};
use crate::analysis::Analysis;
use crate::analysis::alias::regions::{Object, Region, records_within};
use crate::analysis::context::At;
use crate::analysis::domain::doubt::Doubt;
use crate::analysis::summary::EventKind;
use rayon::prelude::*;
use rustc_hash::{FxHashMap, FxHashSet};
use std::collections::{BTreeMap, BTreeSet};

/// Accesses that are alike for [`Sharing::may_race`]. Pairing groups keeps the cost from being quadratic in the code.
#[derive(Clone)]
pub struct Group<'g> {
    pub kind: AccessKind,
    pub accesses: Vec<&'g Access<'g>>,
    /// It is to an object from outside that may be, or be part of, the one that it is listed under.
    pub is_guest: bool,
}

pub struct Sharing<'s> {
    pub(super) analysis: &'s Analysis<'s>,
    /// Objects that a global leads to.
    public: FxHashSet<Object>,
    /// By thread: the objects that its argument leads to.
    handed: Vec<FxHashSet<Object>>,
}

impl<'s> Sharing<'s> {
    pub fn new(analysis: &'s Analysis<'s>) -> Sharing<'s> {
        let reach = |roots: Vec<Object>| analysis.regions.reachable(roots);
        let roots = analysis.regions.holders();
        let roots = roots.filter(|object| {
            *object == Object::Any || (is_everywhere(*object) && !matches!(object, Object::Hidden(_)))
        });
        let argument_objects = |fork: &At| {
            let args = match &analysis.contexts.event(&analysis.summaries, *fork).kind {
                EventKind::Fork { args, .. } | EventKind::Register { args, .. } | EventKind::Unknown { args } => {
                    &args[..]
                }
                _ => &[],
            };
            let objects = |arg| {
                analysis.reader().targets(fork.context, arg).iter().map(|region| region.object).collect::<Vec<_>>()
            };
            args.iter().flat_map(objects).collect::<Vec<_>>()
        };
        let handed = analysis
            .contexts
            .threads
            .iter()
            .map(|thread| reach(thread.forks.iter().flat_map(argument_objects).collect()));
        Sharing { analysis, public: reach(roots.collect()), handed: handed.collect() }
    }

    /// The scoping refinement: a thread shares only what a global or its argument leads to.
    pub(super) fn can_share(&self, object: Object, a: &AccessKind, b: &AccessKind) -> bool {
        let is_handed = |access: &AccessKind| self.handed[access.moment.task as usize].contains(&object);
        is_everywhere(object) || self.public.contains(&object) || is_handed(a) || is_handed(b)
    }

    /// Whether any two tasks can share the object.
    pub(super) fn is_shared(&self, object: Object) -> bool {
        is_everywhere(object) || self.public.contains(&object) || self.handed.iter().any(|it| it.contains(&object))
    }

    /// The groups of each object that is written, sorted by offset.
    pub fn groups<'g>(&self, accesses: &'g [Access<'g>]) -> Vec<Vec<Group<'g>>> {
        let mut by_object: BTreeMap<Object, Vec<&Access>> = BTreeMap::new();
        accesses.iter().for_each(|access| by_object.entry(access.kind.region.object).or_default().push(access));
        let mut groups: BTreeMap<Object, Vec<Group>> =
            by_object.into_par_iter().map(|(object, accesses)| (object, group(accesses))).collect();
        self.invite_typed(&mut groups);
        self.invite_untyped(&mut groups);
        let mut all: Vec<Vec<Group>> = groups
            .into_values()
            .filter(|it| it.iter().any(|group| group.kind.write) && self.is_shared(it[0].kind.region.object))
            .collect();
        all.iter_mut().for_each(|groups| groups.sort_by_key(|group| group.kind.region.offset));
        all
    }

    fn is_visible(&self, object: Object) -> bool {
        let env = &self.analysis.env;
        match object {
            Object::Global(global) if env.is_open() || !env.program.global(global).is_static => true,
            Object::Global(_) | Object::ThreadLocal(..) => self.analysis.regions.is_coarsened(object),
            other => matches!(other, Object::Typed(_)),
        }
    }

    /// An object from outside may be, or be part of, any other that outside code can reach. If the bytes are used
    /// in just one such host, the two are taken for one location.
    fn invite_typed<'g>(&self, groups: &mut BTreeMap<Object, Vec<Group<'g>>>) {
        let (program, reader) = (self.analysis.env.program, self.analysis.reader());
        // By guest, as its object and its place there: its hosts, each with the distance.
        let mut hosts_of: BTreeMap<(Object, usize), Vec<(Object, i64)>> = BTreeMap::new();
        for (&host, own) in groups.iter().filter(|(object, _)| self.is_visible(**object)) {
            let Some(outer) = reader.record_of(host) else { continue };
            let used: BTreeSet<i64> = own.iter().map(|group| group.kind.region.offset).collect();
            let bulks: Vec<&AccessKind> = own.iter().map(|group| &group.kind).filter(|kind| kind.is_bulk).collect();
            for (record, distance) in records_within(program, outer) {
                let guest = Object::Typed(record);
                for (index, group) in groups.get(&guest).into_iter().flatten().enumerate().filter(|_| guest != host) {
                    let start = group.kind.region.offset + distance;
                    let covers = |bulk: &&AccessKind| {
                        (bulk.region.offset..bulk.region.offset.saturating_add(bulk.reach)).contains(&start)
                    };
                    if used.range(start..start.saturating_add(group.kind.reach.max(1))).next().is_some()
                        || bulks.iter().any(covers)
                    {
                        hosts_of.entry((guest, index)).or_default().push((host, distance));
                    }
                }
            }
        }
        let mut moved: FxHashSet<(Object, usize)> = FxHashSet::default();
        let mut guests: Vec<Group> = Vec::new();
        for (&(guest, index), hosts) in &hosts_of {
            let is_only = hosts.len() == 1 && self.analysis.env.is_open();
            moved.extend(is_only.then_some((guest, index)));
            for &(object, distance) in hosts {
                let mut group = groups[&guest][index].clone();
                let Region { offset, exact, .. } = group.kind.region;
                // A variable is only one of the objects that the guest may be.
                let exact = exact.filter(|_| matches!(object, Object::Typed(_))).map(|exact| exact + distance);
                group.kind.region = Region { object, offset: offset + distance, exact };
                group.kind.doubts.insert_if(!is_only, Doubt::OtherObject);
                group.is_guest = !is_only;
                guests.push(group);
            }
        }
        for (object, own) in groups.iter_mut() {
            let mut index = 0..;
            own.retain(|_| index.next().is_some_and(|index| !moved.contains(&(*object, index))));
        }
        guests.into_iter().for_each(|group| groups.entry(group.kind.region.object).or_default().push(group));
    }

    /// A pointer from outside that has no type may point to any visible variable of its size.
    fn invite_untyped<'g>(&self, groups: &mut BTreeMap<Object, Vec<Group<'g>>>) {
        let mut guests = groups.get(&Object::Outside).cloned().unwrap_or_default();
        guests.retain(|group| !group.kind.doubts.contains(Doubt::AssumedAccess) && group.kind.size > 1);
        let is_external = |object| match object {
            Object::Global(id) if !self.analysis.env.program.global(id).is_static => true,
            Object::Global(_) => self.analysis.regions.is_coarsened(object),
            _ => false,
        };
        for (_, own) in groups.iter_mut().filter(|(object, _)| is_external(**object)) {
            let places: BTreeSet<(Region, i64)> =
                own.iter().map(|group| (group.kind.region, group.kind.size)).collect();
            for (region, size) in places {
                for guest in guests.iter().filter(|guest| guest.kind.size == size) {
                    let kind =
                        AccessKind { region, doubts: guest.kind.doubts | Doubt::OtherObject, ..guest.kind.clone() };
                    own.push(Group { kind, accesses: guest.accesses.clone(), is_guest: true });
                }
            }
        }
    }
}

fn group<'g>(accesses: Vec<&'g Access<'g>>) -> Vec<Group<'g>> {
    let mut places: FxHashMap<&AccessKind, usize> = FxHashMap::default();
    let mut groups: Vec<Group> = Vec::new();
    for access in accesses {
        let place = *places.entry(&access.kind).or_insert(groups.len());
        match groups.get_mut(place) {
            Some(group) => group.accesses.push(access),
            None => groups.push(Group { kind: access.kind.clone(), accesses: vec![access], is_guest: false }),
        }
    }
    groups
}

fn is_everywhere(object: Object) -> bool {
    matches!(object, Object::Global(_) | Object::Typed(_) | Object::Behind(_) | Object::Outside | Object::Hidden(_))
}
