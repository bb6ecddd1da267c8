//! How the code uses each lock, and what each function does besides one access.

use super::libraries::optional_takers;
use super::lives::Lives;
use super::puts::Puts;
use crate::analysis::Analysis;
use crate::analysis::domain::term::{Kind, Point};
use crate::analysis::env::{Class, RecordRole};
use crate::analysis::race::accesses::Access;
use crate::analysis::summary::{EventKind, Purpose, Uses};
use crate::ir::{FieldRef, FuncId, Function, Local};
use crate::model::Phase;
use rustc_hash::{FxHashMap, FxHashSet};

#[derive(Clone, Copy, Default)]
pub struct Conduct {
    /// How many fields it writes.
    pub writes: usize,
    pub frees: bool,
    pub serves_setup: bool,
    pub has_local_list: bool,
}

/// A function that writes more fields than this is likely to set an object up.
const FEW_WRITES: usize = 6;

impl Conduct {
    pub fn fills(self) -> bool {
        self.writes > FEW_WRITES
    }

    fn of(analysis: &Analysis, function: FuncId) -> Conduct {
        let env = &analysis.env;
        let (mut written, mut frees) = (FxHashSet::default(), false);
        for event in &analysis.summary(function).events {
            let EventKind::Access(access) = &event.kind else { continue };
            // What it writes straight through a parameter is its result.
            if access.write && !matches!(access.address.kind(), Kind::Param(_)) {
                written.insert(access.address.cell());
            }
            frees |= access.purpose == Purpose::Free;
        }
        let is_list = |local: &Local| env.record_of(local.ty).is_some_and(|it| env.role(it) == RecordRole::Container);
        let has_local_list = env.body(function).is_some_and(|body| body.locals.iter().any(is_list));
        Conduct { writes: written.len(), frees, serves_setup: false, has_local_list }
    }
}

pub struct LockHabits<'h> {
    /// Which functions take each class of lock, and which are ever called with it.
    takers: FxHashSet<(FuncId, Class)>,
    callees: FxHashSet<(FuncId, Class)>,
    /// The points at which a function holds a lock that it has taken, on some path.
    sections: FxHashSet<(FuncId, Point, Class)>,
    /// The fields that are written while each is held.
    written_under: FxHashMap<Class, FxHashSet<FieldRef>>,
    /// How many the module defines.
    pub functions: usize,
    /// By function.
    conduct: Vec<Conduct>,
    pub(super) optional_takers: FxHashMap<Class, FxHashSet<FuncId>>,
    pub(super) lives: Lives,
    pub(super) puts: &'h Puts,
}

impl<'h> LockHabits<'h> {
    pub fn new(analysis: &Analysis, puts: &'h Puts, accesses: &[Access]) -> LockHabits<'h> {
        let conduct = analysis.env.program.function_ids().map(|it| Conduct::of(analysis, it)).collect();
        let is_own = |function: &&Function| function.body.is_some() && !function.in_header;
        let functions = analysis.env.program.functions.iter().filter(is_own).count();
        let mut habits = LockHabits {
            takers: FxHashSet::default(),
            callees: FxHashSet::default(),
            sections: FxHashSet::default(),
            written_under: FxHashMap::default(),
            functions,
            conduct,
            optional_takers: optional_takers(analysis),
            lives: Lives::new(analysis),
            puts,
        };
        let class_of = |lock| analysis.classes.of(&analysis.env, lock);
        for context in &analysis.contexts.all {
            let function = context.function;
            habits.conduct[function.index()].serves_setup |=
                analysis.entries[context.entry as usize].phase != Phase::Running;
            let inherited = context.input.qualifiers.held().filter_map(|(tracked, _)| class_of(&tracked.subject));
            habits.callees.extend(inherited.map(|class| (function, class)));
            for (tracked, _) in context.views.iter().flatten().flat_map(|view| view.qualifiers.held()) {
                if tracked.trail.function == function && !tracked.trail.on_entry {
                    habits.takers.extend(class_of(&tracked.subject).map(|class| (function, class)));
                }
            }
        }
        for (function, summary) in analysis.env.program.function_ids().zip(&analysis.summaries) {
            for event in &summary.events {
                let held = summary.snapshots[event.snapshot as usize].changes.held();
                let classes = held.filter_map(|(tracked, _)| class_of(&tracked.subject));
                habits.sections.extend(classes.map(|class| (function, event.point, class)));
            }
        }
        for kind in accesses.iter().map(|access| &access.kind).filter(|kind| kind.write) {
            for class in kind.lockset.0.iter().filter_map(|lock| lock.class) {
                habits.written_under.entry(class).or_default().extend(kind.field);
            }
        }
        habits
    }

    pub fn takes(&self, function: FuncId, class: Class) -> bool {
        self.takers.contains(&(function, class))
    }

    pub fn fields_written_under(&self, class: Class) -> usize {
        self.written_under.get(&class).map_or(0, FxHashSet::len)
    }

    pub fn classes_that_guard(&self) -> usize {
        self.written_under.len()
    }

    pub fn conduct(&self, function: FuncId) -> Conduct {
        self.conduct[function.index()]
    }

    /// Higher for a write that takes something away, and lower for one that may only set its object up or be its last use.
    pub fn harm_as_partner(&self, analysis: &Analysis, access: &Access) -> u8 {
        let conduct = self.conduct(access.function);
        let destroys = access.kind.write && access.uses.intersects(Uses::CLEARED | Uses::FREED);
        let is_last_use = self.puts.follows_last(analysis, access.at);
        4 * u8::from(destroys) + 2 * u8::from(!is_last_use) + u8::from(!conduct.fills())
    }

    /// Whether a function on the path to an access holds a lock at that very call, but on other paths.
    pub fn is_held_on_other_paths(&self, analysis: &Analysis, access: &Access, class: Class) -> bool {
        let mut path = std::iter::successors(Some(access.at), |at| analysis.contexts.get(at.context).caller);
        path.any(|at| {
            let point = analysis.contexts.event(&analysis.summaries, at).point;
            self.sections.contains(&(analysis.contexts.get(at.context).function, point, class))
        })
    }

    /// The function on the path to an access that should have taken the lock: the innermost that no caller takes it for.
    pub fn culprit(&self, analysis: &Analysis, access: &Access, class: Class) -> FuncId {
        let mut functions = callers(analysis, access).filter(|it| !analysis.env.program.function(*it).in_header);
        functions.find(|function| !self.callees.contains(&(*function, class))).unwrap_or(access.function)
    }
}

/// The functions on the shortest path to an access, from the inside out.
pub fn callers<'a>(analysis: &'a Analysis, access: &Access) -> impl Iterator<Item = FuncId> + 'a {
    let path = std::iter::successors(Some(access.at), |at| analysis.contexts.get(at.context).caller);
    path.map(|at| analysis.contexts.get(at.context).function)
}
