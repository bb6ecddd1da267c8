//! Which lock the code itself means to guard a location, and how consistently.

use crate::analysis::Analysis;
use crate::analysis::domain::doubt::Doubt;
use crate::analysis::domain::qualifiers::Tracked;
use crate::analysis::env::Class;
use crate::analysis::race::accesses::Access;
use crate::analysis::summary::{EventKind, Purpose, Stage, Uses};
use crate::ir::{FieldRef, FileId, FuncId, Loc};
use crate::model::Phase;
use rustc_hash::{FxHashMap, FxHashSet};
use std::cmp::Reverse;
use std::collections::BTreeMap;

/// What all accesses to a location say.
pub struct Evidence<'e> {
    pub field: Option<FieldRef>,
    /// Lines that access it beside other code, and those of them that write.
    pub lines: usize,
    pub writes: usize,
    /// The functions that have such a write.
    pub writers: FxHashSet<FuncId>,
    pub is_marked: bool,
    /// What becomes of its value anywhere, and what is stored beside other code.
    pub uses: Uses,
    pub guard: Option<GuardEvidence<'e>>,
    /// The accesses of each function.
    mentions: FxHashMap<FuncId, Vec<Mention>>,
}

/// What one function's other accesses say about an access there.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Mention {
    pub loc: Loc,
    pub write: bool,
    pub is_tested: bool,
    pub is_guarded: bool,
}

pub struct GuardEvidence<'e> {
    pub class: Class,
    pub example: &'e Tracked,
    /// Lines that always hold it, and lines that write and ever do.
    pub lines: usize,
    pub writes: usize,
    /// Functions that take it around an access. A lock that a framework holds is taken by none.
    pub sections: usize,
    /// Functions with a line that lacks it on some path.
    pub careless: usize,
    /// It does not merely happen to be held: some access is in the function that takes it, and one is tied to it.
    pub is_deliberate: bool,
    /// A function takes it and then itself writes the location.
    pub is_taken_to_write: bool,
    /// What becomes of its value under the lock.
    pub uses: Uses,
}

/// The evidence for one class of lock, as it is gathered.
#[derive(Default)]
struct Tally<'e> {
    example: Option<&'e Tracked>,
    lines: usize,
    writes: usize,
    sections: FxHashSet<FuncId>,
    /// By function: how many of its accesses hold the lock.
    holding: FxHashMap<FuncId, usize>,
    is_taken_for_it: bool,
    is_taken_to_write: bool,
    is_tied: bool,
    uses: Uses,
}

type Lines<'e> = BTreeMap<(FileId, u32), Vec<&'e Access<'e>>>;

impl<'e> Evidence<'e> {
    pub fn new(analysis: &Analysis, accesses: impl Iterator<Item = &'e Access<'e>> + Clone) -> Evidence<'e> {
        let (mut is_marked, mut uses, mut lines) = (false, Uses::empty(), Lines::new());
        for access in accesses.clone() {
            is_marked |= access.kind.marked && !access.structural;
            uses |= access.uses - Uses::STORES;
            if counts(analysis, access) {
                uses |= access.uses;
                lines.entry((access.loc.file, access.loc.line)).or_default().push(access);
            }
        }
        let guard = best_guard(&lines);
        Evidence {
            field: accesses.clone().find_map(|access| access.kind.field),
            lines: lines.len(),
            writes: lines.values().filter(|line| line.iter().any(|access| access.kind.write)).count(),
            writers: lines.values().flatten().filter(|it| it.kind.write).map(|it| it.function).collect(),
            is_marked,
            uses,
            mentions: mentions(analysis, accesses, guard.as_ref()),
            guard,
        }
    }

    pub fn mentions_in(&self, function: FuncId) -> &[Mention] {
        self.mentions.get(&function).map_or(&[], Vec::as_slice)
    }
}

fn mentions<'e>(
    analysis: &Analysis,
    accesses: impl Iterator<Item = &'e Access<'e>>,
    guard: Option<&GuardEvidence>,
) -> FxHashMap<FuncId, Vec<Mention>> {
    let mut mentions: FxHashMap<FuncId, Vec<Mention>> = FxHashMap::default();
    for access in accesses {
        let event = analysis.contexts.event(&analysis.summaries, access.at);
        let mention = Mention {
            loc: access.loc,
            write: access.kind.write,
            is_tested: matches!(&event.kind, EventKind::Access(it) if it.purpose == Purpose::Condition),
            is_guarded: guard.is_some_and(|guard| access.kind.lockset.position(guard.class).is_some()),
        };
        let known = mentions.entry(access.function).or_default();
        if !known.contains(&mention) {
            known.push(mention);
        }
    }
    mentions
}

/// Set-up and tear-down need no lock, and marked reads want none, so they say nothing against one.
pub fn counts(analysis: &Analysis, access: &Access) -> bool {
    let kind = &access.kind;
    let is_running =
        analysis.entry_of(kind.moment.task).phase == Phase::Running || analysis.is_forked(kind.moment.task);
    let unsure = [Doubt::UnlikelyPath, Doubt::AssumedAccess, Doubt::InternalEntry, Doubt::Unpublished];
    let is_sure = !unsure.iter().any(|doubt| kind.doubts.contains(*doubt));
    let takes_a_lock = access.held.iter().any(|lock| !lock.is_inherited());
    is_sure && (kind.write || !kind.marked) && (takes_a_lock || (is_running && kind.stage == Stage::Shared))
}

fn best_guard<'e>(lines: &Lines<'e>) -> Option<GuardEvidence<'e>> {
    let mut tallies: FxHashMap<Class, Tally> = FxHashMap::default();
    let mut by_function: FxHashMap<FuncId, usize> = FxHashMap::default();
    for line in lines.values() {
        // By class: how many of the line's accesses hold it, and whether a write does.
        let mut on_line: FxHashMap<Class, (usize, bool)> = FxHashMap::default();
        for access in line {
            *by_function.entry(access.function).or_default() += 1;
            for (index, lock) in access.kind.lockset.0.iter().enumerate().filter(|(_, lock)| !lock.is_once) {
                let Some(class) = lock.class.filter(|it| access.kind.lockset.position(*it) == Some(index)) else {
                    continue;
                };
                tallies.entry(class).or_default().count(access, index);
                let (holding, writes) = on_line.entry(class).or_default();
                *holding += 1;
                *writes |= access.kind.write;
            }
        }
        for (class, (holding, writes)) in on_line {
            let tally = tallies.entry(class).or_default();
            tally.lines += usize::from(holding == line.len());
            tally.writes += usize::from(writes);
        }
    }
    let guard = |(class, tally): (Class, Tally<'e>)| {
        let careful = tally.holding.iter().filter(|(function, holding)| by_function[*function] == **holding).count();
        Some(GuardEvidence {
            class,
            example: tally.example?,
            lines: tally.lines,
            writes: tally.writes,
            sections: tally.sections.len(),
            careless: by_function.len() - careful,
            is_deliberate: tally.is_taken_for_it && tally.is_tied,
            is_taken_to_write: tally.is_taken_to_write,
            uses: tally.uses,
        })
    };
    // A lock that no write holds guards nothing, and one that many callers happen to hold is no better for it.
    let strength = |it: &GuardEvidence| (it.writes > 0, it.is_deliberate, it.lines + it.sections.min(it.lines + 1));
    tallies.into_iter().filter_map(guard).min_by_key(|it| (Reverse(strength(it)), it.class))
}

impl<'e> Tally<'e> {
    fn count(&mut self, access: &'e Access<'e>, index: usize) {
        let (tracked, lock) = (access.held[index], &access.kind.lockset.0[index]);
        if self.example.is_none_or(|known| known.is_inherited()) {
            self.example = Some(tracked);
        }
        if !tracked.is_inherited() {
            self.sections.insert(tracked.trail.function);
            self.is_taken_to_write |= access.kind.write && tracked.trail.function == access.function;
            self.is_taken_for_it |=
                tracked.trail.function == access.function || (lock.is_tied() && !tracked.subject.is_closed());
        }
        *self.holding.entry(access.function).or_default() += 1;
        self.is_tied |= lock.is_tied();
        self.uses |= access.uses;
    }
}
