//! Plans a tree of prefixes. Each adds to its parent the headers that all of its units include.

use super::flags;
use super::headers::{HeaderId, Headers, Influence, MAIN, Usage};
use super::outline::Name;
use crate::project::Unit;
use fixedbitset::FixedBitSet;
use rustc_hash::{FxHashMap, FxHashSet};
use std::collections::BTreeMap;

/// A prefix must save the parsing of this many tokens, since writing and loading it take time too.
const MIN_SAVING: u64 = 30_000;
/// clang 19 crashes when it reads most chains of six.
const MAX_CHAIN: usize = 5;
/// How many promising headers may turn out to be useless before a set of units is left as it is.
const MAX_MISSES: usize = 64;

pub struct Planned {
    pub parent: Option<usize>,
    /// All headers in it, its parent's too.
    pub headers: FixedBitSet,
    /// What its text includes, in order.
    pub roots: Vec<HeaderId>,
    /// Those of its descendants too.
    pub units: Vec<usize>,
}

struct Planner<'a> {
    headers: &'a Headers,
    usages: &'a [Usage],
    /// For each unit, the headers that it includes.
    included: Vec<FixedBitSet>,
    closures: FxHashMap<HeaderId, FixedBitSet>,
    includers: Vec<Vec<HeaderId>>,
    plan: Vec<Planned>,
}

/// Parents come before their children. It also gives each unit's use of headers.
pub fn plan(units: &[Unit], headers: &mut Headers) -> (Vec<Planned>, Vec<Usage>) {
    let mut groups: BTreeMap<_, Vec<usize>> = BTreeMap::new();
    for (index, unit) in units.iter().enumerate() {
        groups.entry((&unit.directory, flags::significant(unit))).or_default().push(index);
    }
    groups.retain(|_, group| group.len() > 1);
    let mut usages: Vec<_> = units.iter().map(|_| Usage::default()).collect();
    for &index in groups.values().flatten() {
        usages[index] = headers.usage(&units[index]);
    }
    let mut closures = FxHashMap::default();
    let mentioners = mentioners(headers, &usages);
    for usage in &mut usages {
        let overtaken = overtaken(usage, &mentioners).into_iter();
        usage
            .needs
            .extend(overtaken.filter(|&(header, earlier)| !closure(&mut closures, headers, earlier).contains(header)));
        usage.needs.sort_unstable();
        usage.needs.dedup();
        // A header that includes what it needs means the same wherever it stands.
        usage.needs.retain(|&(header, needed)| !closure(&mut closures, headers, header).contains(needed));
    }
    let mut includers = vec![Vec::new(); headers.all.len()];
    for (id, header) in headers.all.iter().enumerate() {
        header.includes.iter().for_each(|&included| includers[included].push(id));
    }
    let empty = FixedBitSet::with_capacity(headers.all.len());
    let set_of = |usage: &Usage| {
        let mut set = empty.clone();
        set.extend(usage.order.iter().map(|&(id, _)| id as usize));
        set
    };
    let included = usages.iter().map(set_of).collect();
    let mut planner = Planner { headers, usages: &usages, included, closures, includers, plan: Vec::new() };
    for group in groups.into_values() {
        planner.divide(None, &empty, group, 0);
    }
    (planner.plan, usages)
}

/// For each macro of the units' own headers, the headers that mention it.
fn mentioners(headers: &Headers, usages: &[Usage]) -> FxHashMap<Name, Vec<HeaderId>> {
    let influences = usages.iter().flat_map(|usage| &usage.influences).filter(|influence| influence.owner != MAIN);
    let mut mentioners: FxHashMap<_, _> =
        influences.flat_map(Influence::defines).map(|name| (name, Vec::new())).collect();
    for (id, header) in headers.all.iter().enumerate() {
        for name in &header.outline.mentions {
            mentioners.entry(*name).and_modify(|found| found.push(id));
        }
    }
    mentioners
}

/// `(a, b)`: `b` comes first and mentions a macro of `a`, so `a` must not be moved ahead of it.
fn overtaken(usage: &Usage, mentioners: &FxHashMap<Name, Vec<HeaderId>>) -> FxHashSet<(HeaderId, HeaderId)> {
    let positions: FxHashMap<_, _> = usage.order.iter().enumerate().map(|(at, &(id, _))| (id as usize, at)).collect();
    let mut pairs = FxHashSet::default();
    for influence in usage.influences.iter().filter(|influence| influence.owner != MAIN) {
        let is_earlier =
            |id: &&HeaderId| positions.get(*id).is_some_and(|at| Some(at) < positions.get(&influence.owner));
        let earlier = influence.defines().flat_map(|name| &mentioners[&name]).filter(is_earlier);
        pairs.extend(earlier.map(|&id| (influence.owner, id)));
    }
    pairs
}

/// The header and all that it includes.
fn closure<'a>(known: &'a mut FxHashMap<HeaderId, FixedBitSet>, headers: &Headers, id: HeaderId) -> &'a FixedBitSet {
    known.entry(id).or_insert_with(|| {
        let mut set = FixedBitSet::with_capacity(headers.all.len());
        let mut stack = vec![id];
        while let Some(next) = stack.pop() {
            if !set.put(next) {
                stack.extend(&headers.all[next].includes);
            }
        }
        set
    })
}

/// Precompiling costs about a third more than parsing.
fn saving(weight: u64, units: usize) -> u64 {
    weight * (3 * units as u64).saturating_sub(4) / 3
}

fn weight_beyond(headers: &Headers, set: &FixedBitSet, base: &FixedBitSet) -> u64 {
    set.difference(base).map(|id| headers.all[id].outline.weight).sum()
}

impl Planner<'_> {
    /// Gives prefixes on top of `base` to groups of the units, the most rewarding first.
    fn divide(&mut self, parent: Option<usize>, base: &FixedBitSet, mut units: Vec<usize>, depth: usize) {
        if depth == MAX_CHAIN {
            return;
        }
        let mut users: BTreeMap<HeaderId, usize> = BTreeMap::new();
        let mut counts = vec![0; base.len()];
        units.iter().flat_map(|&unit| self.included[unit].difference(base)).for_each(|id| counts[id] += 1);
        users.extend(counts.into_iter().enumerate().filter(|&(_, count)| count > 1));
        let weights: FxHashMap<_, _> = (users.keys())
            .map(|&id| (id, weight_beyond(self.headers, closure(&mut self.closures, self.headers, id), base)))
            .collect();
        let mut misses = 0;
        // Popular headers go first, since heavier ones can still be put on top of them.
        let promise = |&(id, &count): &(&HeaderId, &usize)| saving(weights[id], count) * count as u64;
        while let Some((&best, &count)) = users.iter().max_by_key(promise)
            && count > 1
            && misses < MAX_MISSES
        {
            let group = self.able_to_share(best, base, &units);
            if 1 < group.len() && group.len() < count {
                users.insert(best, group.len());
                continue;
            }
            users.remove(&best);
            let set = (group.len() > 1).then(|| self.common_headers(base, &group));
            let Some(set) = set.filter(|set| saving(weight_beyond(self.headers, set, base), group.len()) >= MIN_SAVING)
            else {
                misses += 1;
                continue;
            };
            for id in group.iter().flat_map(|&unit| self.included[unit].difference(base)) {
                users.entry(id).and_modify(|count| *count = count.saturating_sub(1));
            }
            units.retain(|unit| group.binary_search(unit).is_err());
            let is_root =
                |&(id, includer): &(usize, usize)| set.contains(id) && !base.contains(id) && !set.contains(includer);
            let order = self.usages[group[0]].order.iter().map(|&(id, includer)| (id as usize, includer as usize));
            let roots = order.filter(is_root).map(|(id, _)| id).collect();
            self.plan.push(Planned { parent, headers: set.clone(), roots, units: group.clone() });
            self.divide(Some(self.plan.len() - 1), &set, group, depth + 1);
        }
    }

    /// The units that include the header, and in which nothing outside it and `base` affects it.
    fn able_to_share(&mut self, header: HeaderId, base: &FixedBitSet, units: &[usize]) -> Vec<usize> {
        let inside = closure(&mut self.closures, self.headers, header);
        let is_met =
            |&(id, needed): &(usize, usize)| !inside.contains(id) || inside.contains(needed) || base.contains(needed);
        let is_able =
            |&unit: &usize| self.included[unit].contains(header) && self.usages[unit].needs.iter().all(is_met);
        units.iter().copied().filter(is_able).collect()
    }

    /// The headers that all of the units include, and that mean in each what they mean in the first.
    fn common_headers(&self, base: &FixedBitSet, units: &[usize]) -> FixedBitSet {
        let mut set = self.included[units[0]].clone();
        units.iter().for_each(|&unit| set.intersect_with(&self.included[unit]));
        let mut needs: BTreeMap<(HeaderId, HeaderId), usize> = BTreeMap::new();
        for &need in units.iter().flat_map(|&unit| &self.usages[unit].needs) {
            *needs.entry(need).or_default() += 1;
        }
        let mut excluded = FixedBitSet::with_capacity(set.len());
        loop {
            let is_unmet = |&(id, needed): &(usize, usize), count: usize| {
                set.contains(id) && !base.contains(id) && (count < units.len() || !set.contains(needed))
            };
            let mut stack: Vec<_> =
                needs.iter().filter(|&(need, &count)| is_unmet(need, count)).map(|(need, _)| need.0).collect();
            if stack.is_empty() {
                return set;
            }
            while let Some(id) = stack.pop() {
                if !base.contains(id) && !excluded.put(id) {
                    stack.extend(&self.includers[id]);
                }
            }
            set.difference_with(&excluded);
        }
    }
}
