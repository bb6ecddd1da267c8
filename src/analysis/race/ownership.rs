//! Whose object an access is to, by where its pointer and its index come from.
//!
//! Only `Direct` is shown. The rest is how correct code looks, so it is a doubt and rules nothing out.

use crate::analysis::Analysis;
use crate::analysis::context::{At, ContextId};
use crate::analysis::domain::term::{Cell, Kind, Origin, Point, Term};
use crate::analysis::summary::{Event, EventKind};
use crate::ir::BinaryOp;
use rustc_hash::{FxHashMap, FxHashSet};

/// A value is followed back through this many steps.
const MAX_STEPS: usize = 12;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Ownership {
    /// The object was made by or for this run of the thread.
    Direct,
    /// The same, as it seems or by way of a call's result, or it was allocated for such an object and hangs off it.
    Through,
    /// An element that a number of the thread's own chooses.
    Chosen(Choice),
    /// The thread has taken it out of a list or a queue, under a lock.
    Taken,
    /// The function is yet to put it where other threads find it.
    Giving,
    None,
}

/// Where the number is read from, unless it is the thread's argument, and what is added to it.
pub type Choice = (Option<Cell>, i64);

/// Members that are given a pointer which something else holds too.
pub fn borrowing_cells(analysis: &Analysis) -> FxHashSet<Cell> {
    let mut cells = FxHashSet::default();
    let mut functions = FxHashSet::default();
    for context in
        analysis.contexts.all.iter().filter(|it| analysis.schedule.is_known() && functions.insert(it.function))
    {
        let mut homes: FxHashMap<&Term, Cell> = FxHashMap::default();
        for event in &analysis.summary(context.function).events {
            let EventKind::Store { address, value } = &event.kind else { continue };
            let innermost = |point| analysis.schedule.loops_around(context.function, point).next();
            let is_new = match value.root().kind() {
                Kind::Made(Origin::Heap(made) | Origin::Result(made)) => innermost(*made) == innermost(event.point),
                _ => false,
            };
            let home = *homes.entry(value.root()).or_insert(address.cell());
            if !is_new || home != address.cell() {
                cells.extend([home, address.cell()]);
            }
        }
    }
    cells
}

pub struct Owners<'o> {
    analysis: &'o Analysis<'o>,
    borrowing: &'o FxHashSet<Cell>,
    /// `None` while a pointer is being followed, and where it leads back to itself.
    pointers: FxHashMap<(ContextId, Term), Option<Ownership>>,
    numbers: FxHashMap<(ContextId, Term), Option<Choice>>,
    transfers: FxHashMap<ContextId, Vec<(&'o Term, Point, Transfer)>>,
}

#[derive(Clone, Copy, PartialEq)]
enum Transfer {
    /// Its neighbour is linked past it, under a lock.
    Unlink,
    HandOver,
}

impl<'o> Owners<'o> {
    pub fn new(analysis: &'o Analysis<'o>, borrowing: &'o FxHashSet<Cell>) -> Owners<'o> {
        Owners {
            analysis,
            borrowing,
            pointers: Default::default(),
            numbers: Default::default(),
            transfers: Default::default(),
        }
    }

    /// For an address that is not `Direct`.
    pub fn of(&mut self, id: ContextId, point: Point, address: &Term) -> Ownership {
        if !self.analysis.schedule.is_known() {
            return Ownership::None;
        }
        let origin = self.address(id, address, MAX_STEPS);
        let transfers = self.transfers(id).iter().filter(|(object, ..)| object.spelling() == address.root().spelling());
        let (earlier, later): (Vec<&(&Term, Point, Transfer)>, Vec<_>) = transfers.partition(|(_, at, _)| *at < point);
        match (origin, earlier.last().map(|(.., transfer)| *transfer)) {
            (Some(Ownership::Direct | Ownership::Through), _) => Ownership::Through,
            (Some(chosen @ Ownership::Chosen(_)), _) => chosen,
            (_, Some(Transfer::HandOver)) => Ownership::None,
            (Some(Ownership::Taken), _) | (_, Some(Transfer::Unlink)) => Ownership::Taken,
            _ if later.iter().any(|(.., transfer)| *transfer == Transfer::HandOver) => Ownership::Giving,
            _ => Ownership::None,
        }
    }

    fn address(&mut self, id: ContextId, address: &Term, steps: usize) -> Option<Ownership> {
        for step in address.ancestors() {
            if let Kind::Index(_, index, _) = step.kind()
                && let Some(choice) = self.number(id, index, steps)
            {
                return Some(Ownership::Chosen(choice));
            }
        }
        let key = (id, address.root().clone());
        if let Some(known) = self.pointers.get(&key) {
            return *known;
        }
        self.pointers.insert(key.clone(), None);
        let found = if steps == 0 { Some(Ownership::None) } else { self.pointer(id, address.root(), steps - 1) };
        self.pointers.insert(key, found);
        found
    }

    fn pointer(&mut self, id: ContextId, pointer: &Term, steps: usize) -> Option<Ownership> {
        let context = self.analysis.contexts.get(id);
        if context.is_own(&self.analysis.env, pointer) {
            return Some(Ownership::Direct);
        }
        let thread = context.input.thread;
        let is_argument = matches!(pointer.kind(), Kind::Param(0)) && context.caller.is_none();
        if is_argument && self.analysis.has_own_argument(thread) {
            return Some(Ownership::Through);
        }
        if let Some(place) = pointer.source() {
            let is_advanced = |step: &Term| match step.kind() {
                Kind::Index(_, index, _) => index.any(&mut |part| self.is_replaced_under_lock(id, part)),
                _ => false,
            };
            if self.is_replaced_under_lock(id, pointer) || place.ancestors().any(is_advanced) {
                return Some(Ownership::Taken);
            }
            return Some(match self.address(id, place, steps)? {
                Ownership::Chosen(_) if matches!(place.kind(), Kind::Index(..)) => Ownership::Taken,
                _ if self.borrowing.contains(&context.bind(place).cell()) => Ownership::None,
                Ownership::Direct | Ownership::Through | Ownership::Chosen(_) => Ownership::Through,
                other => other,
            });
        }
        let sources = self.sources(id, pointer);
        if sources.is_empty() {
            return Some(Ownership::None);
        }
        let mut found = None;
        for (context, source) in sources {
            let unlinks =
                |(object, _, it): &(&Term, Point, Transfer)| *it == Transfer::Unlink && *object == source.root();
            let is_unlinked = context != id && self.transfers(context).iter().any(unlinks);
            match if is_unlinked { Some(Ownership::Taken) } else { self.address(context, source, steps) } {
                // The other paths are those on which there was nothing to take.
                Some(Ownership::Taken) => return Some(Ownership::Taken),
                Some(Ownership::None) => found = Some(Ownership::None),
                other => found = found.or(other),
            }
        }
        found
    }

    /// Whether no two runs of a thread are meant to have the same value of a number.
    fn number(&mut self, id: ContextId, number: &Term, steps: usize) -> Option<Choice> {
        let (base, offset) = number.split_constant();
        let key = (id, base.filter(|_| steps > 0)?.clone());
        if !self.numbers.contains_key(&key) {
            self.numbers.insert(key.clone(), None);
            let found = self.variable(id, &key.1, steps - 1);
            self.numbers.insert(key.clone(), found);
        }
        self.numbers[&key].map(|(cell, earlier)| (cell, earlier.wrapping_add(offset)))
    }

    fn variable(&mut self, id: ContextId, number: &Term, steps: usize) -> Option<Choice> {
        let contexts = &self.analysis.contexts;
        let thread = &contexts.threads[contexts.get(id).input.thread as usize];
        match number.kind() {
            Kind::Binary(BinaryOp::Add | BinaryOp::Mul | BinaryOp::Shl, left, right) => {
                self.number(id, left, steps).or_else(|| self.number(id, right, steps))
            }
            Kind::Param(index) if thread.root == id => {
                let EventKind::Fork { args, .. } = &self.event(*thread.forks.first()?).kind else { return None };
                let argument = args.get(*index as usize)?;
                matches!(argument.split_constant().0?.kind(), Kind::Made(Origin::Merge(..))).then_some((None, 0))
            }
            Kind::Old(place, _) if self.is_ticket(id, number) => Some((Some(place.cell()), 0)),
            Kind::Load(place) | Kind::Old(place, _) => {
                let is_member = place.ancestors().all(|step| !matches!(step.kind(), Kind::Index(..)));
                let is_given =
                    matches!(place.root().kind(), Kind::Param(_)) && contexts.get(id).is_own(&self.analysis.env, place);
                (is_member && is_given && !thread.forks.is_empty()).then(|| (Some(place.cell()), 0))
            }
            _ => self.sources(id, number).into_iter().find_map(|(context, source)| self.number(context, source, steps)),
        }
    }

    /// What flows into a parameter, a merged value or a call's result.
    fn sources(&self, id: ContextId, value: &Term) -> Vec<(ContextId, &'o Term)> {
        let contexts = &self.analysis.contexts;
        let into = |id: ContextId, value: Term| {
            let flows = self.analysis.summary(contexts.get(id).function).flows.iter();
            flows.filter(move |(to, _)| *to == value).map(move |(_, from)| (id, from))
        };
        match value.kind() {
            Kind::Param(index) => {
                let argument = contexts.get(id).caller.and_then(|call| match &self.event(call).kind {
                    EventKind::Call { args, .. } => Some((call.context, args.get(*index as usize)?)),
                    _ => None,
                });
                argument.into_iter().collect()
            }
            Kind::Made(Origin::Result(point)) => {
                let calls = contexts.get(id).calls.iter();
                let calls = calls
                    .filter(|edge| !edge.spawns && self.event(At { context: id, event: edge.event }).point == *point);
                calls.flat_map(|edge| into(edge.callee, Term::new(Kind::Returned))).collect()
            }
            Kind::Made(_) => into(id, value.clone()).collect(),
            _ => Vec::new(),
        }
    }

    fn event(&self, at: At) -> &'o Event {
        self.analysis.contexts.event(&self.analysis.summaries, at)
    }

    /// The write that has replaced a value since it was read, and whether a lock is held there.
    fn replacement(&self, id: ContextId, value: &Term) -> Option<(At, bool, bool)> {
        let Kind::Old(place, point) = value.kind() else { return None };
        let mut events = self.analysis.contexts.events(&self.analysis.summaries, id);
        events.find_map(|(at, event, view)| match &event.kind {
            EventKind::Access(write)
                if event.point == *point && write.write && write.address.spelling() == place.spelling() =>
            {
                Some((
                    at,
                    view.qualifiers.held().any(|(_, hold)| self.analysis.env.kind(hold.kind).excludes),
                    write.mode.is_atomic(),
                ))
            }
            _ => None,
        })
    }

    fn is_replaced_under_lock(&self, id: ContextId, value: &Term) -> bool {
        self.replacement(id, value).is_some_and(|(_, is_locked, _)| is_locked)
    }

    /// A counter's value from before the thread itself advanced it, in one step.
    fn is_ticket(&self, id: ContextId, value: &Term) -> bool {
        self.replacement(id, value)
            .is_some_and(|(at, is_locked, is_atomic)| self.analysis.advances(at, is_locked) && (is_locked || is_atomic))
    }

    /// Where a function unlinks objects and hands them over, in order.
    fn transfers(&mut self, id: ContextId) -> &[(&'o Term, Point, Transfer)] {
        let (analysis, env) = (self.analysis, &self.analysis.env);
        self.transfers.entry(id).or_insert_with(|| {
            let mut found = Vec::new();
            for (_, event, view) in analysis.contexts.events(&analysis.summaries, id) {
                let is_locked = || view.qualifiers.held().any(|(_, hold)| env.kind(hold.kind).excludes);
                match &event.kind {
                    EventKind::Store { address, value } if is_locked() && address.root() != value.root() => {
                        found.push((value.root(), event.point, Transfer::HandOver));
                        if let Some(Kind::Field(node, link)) = value.source().map(Term::kind)
                            && env.pointee(env.program.field(*link).ty).and_then(|ty| env.record_of(ty))
                                == Some(link.record)
                            && node.root() != address.root()
                        {
                            found.push((node.root(), event.point, Transfer::Unlink));
                        }
                    }
                    EventKind::Call { callee, args, .. } => {
                        let Kind::Function(callee) = callee.kind() else { continue };
                        let keeps =
                            |index| analysis.summary(*callee).outcomes.iter().any(|it| it.escaped.contains(index));
                        let kept = (0..).zip(args).filter(|(index, _)| keeps(*index));
                        found.extend(kept.map(|(_, arg)| (arg.root(), event.point, Transfer::HandOver)));
                    }
                    _ => {}
                }
            }
            found.sort_by_key(|(_, point, _)| *point);
            found
        })
    }
}
