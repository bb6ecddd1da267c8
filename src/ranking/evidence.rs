//! Which lock the code itself means to guard a location, and how consistently.

use crate::analysis::Analysis;
use crate::analysis::domain::doubt::Doubt;
use crate::analysis::domain::qualifiers::Tracked;
use crate::analysis::env::Class;
use crate::analysis::race::accesses::Access;
use crate::analysis::summary::{Stage, Uses};
use crate::ir::{FileId, FuncId};
use crate::model::Phase;
use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

/// What all accesses to a location say.
pub struct Evidence<'e> {
    /// Lines that access it beside other code, and those of them that write.
    pub lines: usize,
    pub writes: usize,
    pub is_marked: bool,
    /// What becomes of its value anywhere.
    pub uses: Uses,
    pub guard: Option<GuardEvidence<'e>>,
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
    /// What becomes of its value under the lock.
    pub uses: Uses,
}

type Lines<'e> = BTreeMap<(FileId, u32), Vec<&'e Access<'e>>>;

impl<'e> Evidence<'e> {
    pub fn new(analysis: &Analysis, accesses: impl Iterator<Item = &'e Access<'e>>) -> Evidence<'e> {
        let mut evidence = Evidence { lines: 0, writes: 0, is_marked: false, uses: Uses::empty(), guard: None };
        let mut lines = Lines::new();
        for access in accesses {
            evidence.is_marked |= access.kind.marked && !access.structural;
            evidence.uses |= access.uses;
            if counts(analysis, access) {
                lines.entry((access.loc.file, access.loc.line)).or_default().push(access);
            }
        }
        evidence.lines = lines.len();
        evidence.writes = lines.values().filter(|line| line.iter().any(|access| access.kind.write)).count();
        let locks = lines.values().flatten().flat_map(|access| &access.kind.lockset.0);
        let classes: BTreeSet<Class> = locks.filter(|lock| !lock.is_once).filter_map(|lock| lock.class).collect();
        let guards = classes.into_iter().filter_map(|class| weigh(&lines, class));
        evidence.guard = guards.min_by_key(|it| Reverse((it.is_deliberate, it.lines + it.sections)));
        evidence
    }
}

/// Set-up and tear-down need no lock, and marked reads want none, so they say nothing against one.
fn counts(analysis: &Analysis, access: &Access) -> bool {
    let kind = &access.kind;
    let is_running =
        analysis.entry_of(kind.moment.task).phase == Phase::Running || analysis.is_forked(kind.moment.task);
    let is_sure = ![Doubt::UnlikelyPath, Doubt::AssumedAccess].iter().any(|doubt| kind.doubts.contains(*doubt));
    let takes_a_lock = access.held.iter().any(|lock| !lock.is_inherited());
    is_sure && (kind.write || !kind.marked) && (takes_a_lock || (is_running && kind.stage == Stage::Shared))
}

fn weigh<'e>(lines: &Lines<'e>, class: Class) -> Option<GuardEvidence<'e>> {
    let mut example: Option<&Tracked> = None;
    let (mut guarded, mut writes, mut uses) = (0, 0, Uses::empty());
    let (mut is_taken_for_it, mut is_tied) = (false, false);
    let mut sections: BTreeSet<FuncId> = BTreeSet::new();
    let mut careless: BTreeSet<FuncId> = BTreeSet::new();
    for line in lines.values() {
        let (mut always, mut writes_holding) = (true, false);
        for access in line {
            let Some(index) = access.kind.lockset.position(class) else {
                careless.insert(access.function);
                always = false;
                continue;
            };
            let (tracked, lock) = (access.held[index], &access.kind.lockset.0[index]);
            if example.is_none_or(|known| known.is_inherited()) {
                example = Some(tracked);
            }
            if !tracked.is_inherited() {
                sections.insert(tracked.trail.function);
                is_taken_for_it |=
                    tracked.trail.function == access.function || (lock.is_tied() && !tracked.subject.is_closed());
            }
            is_tied |= lock.is_tied();
            writes_holding |= access.kind.write;
            uses |= access.uses;
        }
        guarded += usize::from(always);
        writes += usize::from(writes_holding);
    }
    Some(GuardEvidence {
        class,
        example: example?,
        lines: guarded,
        writes,
        sections: sections.len(),
        careless: careless.len(),
        is_deliberate: is_taken_for_it && is_tied,
        uses,
    })
}
