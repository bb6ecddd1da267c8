//! In programs: which accesses can meet at one location, and what then keeps them apart.

use crate::analysis::Analysis;
use crate::analysis::alias::locks::Protection;
use crate::analysis::alias::regions::Object;
use crate::analysis::domain::term::hash_of;
use crate::analysis::race::correlation::{Guard, Ownership, Touch};
use crate::analysis::summary::{EventKind, Purpose};
use rustc_hash::{FxHashMap, FxHashSet};

/// Why two accesses that meet may still be in order, from the weakest excuse to the strongest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Excuse {
    None,
    /// Both hold a lock of one name, but one holds another element's.
    OtherElement,
    /// One has waited for a condition or at a barrier, which may be what orders them.
    Signalled,
    /// They run at once only if a library's callers, or unknown code, make them.
    AssumedThreads,
    /// A path or an access is only assumed.
    Doubtful,
    /// One frees an object of which there are many, as is done when a queue or a count hands it over.
    HandedOver,
    /// Each thread reaches it from an object of its own.
    Owned,
    /// Both hold a lock of one name, which may stand for several.
    NotLinear,
    /// Both hold the lock of the object that points to it.
    Likely,
}

/// Touches of one object that no rule can tell apart.
pub type Alike<'t> = Vec<&'t Touch>;

pub struct Sharing<'s> {
    analysis: &'s Analysis<'s>,
    /// Objects that a global leads to.
    public: FxHashSet<Object>,
    /// By thread: the objects that its argument leads to.
    handed: Vec<FxHashSet<Object>>,
}

impl<'s> Sharing<'s> {
    pub fn new(analysis: &'s Analysis<'s>) -> Sharing<'s> {
        let reach = |mut pending: Vec<Object>| {
            let mut seen = FxHashSet::default();
            while let Some(object) = pending.pop() {
                if seen.insert(object) {
                    pending.extend(
                        analysis
                            .regions
                            .cells_from(object, 0)
                            .flat_map(|(_, stored)| stored.iter())
                            .map(|region| region.object),
                    );
                }
            }
            seen
        };
        let roots = analysis.regions.cells.keys().map(|(object, _)| *object);
        let roots = roots.filter(|object| is_everywhere(*object) && !matches!(object, Object::Hidden(_)));
        let argument_objects = |fork: &crate::analysis::context::At| {
            let args = match &analysis.contexts.event(&analysis.summaries, *fork).kind {
                EventKind::Fork { argument, .. } => std::slice::from_ref(argument),
                EventKind::Register { object, .. } => object.as_slice(),
                EventKind::Unknown { args } => args,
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
    fn can_share(&self, object: Object, a: &Touch, b: &Touch) -> bool {
        let is_handed = |touch: &Touch| self.handed[touch.thread as usize].contains(&object);
        is_everywhere(object) || self.public.contains(&object) || is_handed(a) || is_handed(b)
    }

    /// Sorted by offset.
    pub fn group<'t>(&self, touches: &'t [Touch]) -> Vec<Alike<'t>> {
        let mut places = FxHashMap::default();
        let mut groups: Vec<Alike> = Vec::new();
        for touch in touches {
            let running: Vec<usize> = touch.running.ones().collect();
            let how = (
                touch.write,
                touch.atomic,
                touch.purpose == Purpose::Assumed,
                touch.purpose == Purpose::Free,
                touch.doubtful,
                touch.renamed,
                touch.signalled,
            );
            let guards: Vec<_> = touch.guards.iter().map(|guard| (guard.protection, guard.shared)).collect();
            let key = hash_of((
                touch.thread,
                touch.region,
                touch.size,
                how,
                guards,
                touch.ownership,
                touch.prepares,
                running,
            ));
            let place = *places.entry(key).or_insert(groups.len());
            groups.resize_with(groups.len().max(place + 1), Vec::new);
            groups[place].push(touch);
        }
        groups.sort_by_key(|group| group[0].region.offset);
        groups
    }

    /// `None` if the two cannot touch the same bytes at once.
    pub fn meet(&self, a: &Touch, b: &Touch) -> Option<Excuse> {
        let apart = |(x, m): (i64, i64), (y, n): (i64, i64)| x.saturating_add(m) <= y || y.saturating_add(n) <= x;
        let exactly_apart = a.region.exact.zip(b.region.exact).map(|(x, y)| apart((x, a.size), (y, b.size)));
        if exactly_apart.unwrap_or_else(|| apart((a.region.offset, a.reach), (b.region.offset, b.reach)))
            || !self.can_share(a.region.object, a, b)
        {
            return None;
        }
        let owned = |touch: &Touch| touch.ownership == Ownership::Direct;
        let prepared = |parent: &Touch, child: &Touch| parent.prepares == Some(child.thread) && owned(child);
        if (a.thread == b.thread && owned(a) && owned(b)) || prepared(a, b) || prepared(b, a) {
            return None;
        }
        let analysis = self.analysis;

        let is_assumed = |touch: &Touch| analysis.contexts.threads[touch.thread as usize].assumed;
        let timing = match analysis.schedule.overlap((a.thread, &a.running), (b.thread, &b.running)) {
            true if !is_assumed(a) && !is_assumed(b) => {
                if a.signalled || b.signalled {
                    Excuse::Signalled
                } else {
                    Excuse::None
                }
            }
            false if !analysis.is_library() => return None,
            _ => Excuse::AssumedThreads,
        };
        let doubtful = [a, b].iter().any(|touch| touch.doubtful || touch.purpose == Purpose::Assumed)
            || a.region.object == Object::Outside;
        let is_heap = !analysis.schedule.is_linear(&analysis.contexts, a.region.object);
        let each_own =
            is_heap && a.thread == b.thread && a.ownership != Ownership::None && b.ownership != Ownership::None;
        Some(timing.max(if each_own {
            Excuse::Owned
        } else if is_heap && [a, b].iter().any(|touch| touch.purpose == Purpose::Free) {
            Excuse::HandedOver
        } else if doubtful {
            Excuse::Doubtful
        } else {
            Excuse::None
        }))
    }

    /// `None` if the two do not race.
    pub fn race(&self, a: &Touch, b: &Touch) -> Option<Excuse> {
        if !(a.write || b.write) || (a.atomic && b.atomic) {
            return None;
        }
        let mut excuse = self.meet(a, b)?;
        let is_embedded = a
            .guards
            .iter()
            .any(|guard| matches!(guard.protection, Protection::Ambiguous(object, _) if object == a.region.object));
        // Guards are sorted by protection.
        let equals = |x: &Guard| b.guards[b.guards.partition_point(|y| y.protection < x.protection)..].iter();
        let pairs = a
            .guards
            .iter()
            .flat_map(|x| equals(x).take_while(move |y| y.protection == x.protection).map(move |y| (x, y)));
        for (x, y) in pairs.filter(|(x, y)| !(x.shared && y.shared)) {
            if excuse >= Excuse::NotLinear && matches!(x.protection, Protection::Ambiguous(..)) {
                break;
            }
            let has = |touch: &Touch, index: u8, test: fn(&Protection) -> bool| {
                touch.guards.iter().any(|guard| guard.index == index && test(&guard.protection))
            };
            let is_tied = |protection: &Protection| matches!(protection, Protection::Relative(_));
            let is_linear = |protection: &Protection| matches!(protection, Protection::Linear(_));
            excuse = excuse.max(match x.protection {
                Protection::Linear(_) | Protection::Confined(_) | Protection::Relative(_) => return None,
                Protection::Likely(_) => Excuse::Likely,
                Protection::Ambiguous(..) if has(a, x.index, is_linear) && has(b, y.index, is_linear) => Excuse::None,
                Protection::Ambiguous(..)
                    if is_embedded
                        && !a.renamed
                        && !b.renamed
                        && has(a, x.index, is_tied) != has(b, y.index, is_tied) =>
                {
                    Excuse::OtherElement
                }
                Protection::Ambiguous(..) => Excuse::NotLinear,
            });
        }
        Some(excuse)
    }
}

/// The pairs of sorted groups whose bytes may overlap, each group with itself included.
pub fn overlapping<'g>(groups: &'g [Alike]) -> impl Iterator<Item = (usize, usize)> + 'g {
    (0..groups.len()).flat_map(move |i| {
        let end = groups[i][0].region.offset.saturating_add(groups[i][0].reach);
        (i..groups.len()).take_while(move |j| groups[*j][0].region.offset < end).map(move |j| (i, j))
    })
}

fn is_everywhere(object: Object) -> bool {
    matches!(object, Object::Global(_) | Object::Typed(_) | Object::Outside | Object::Hidden(_))
}
