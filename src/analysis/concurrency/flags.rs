//! Variables as signals: a flag that is set and then seen, a counter that is polled, and a mark of initialisation.

use super::code::{Code, Place, Touch, place_of};
use super::history::Step;
use super::signals::Signals;
use crate::analysis::alias::regions::{Object, Region};
use crate::analysis::cfg::walk;
use crate::analysis::context::{At, ContextId};
use crate::analysis::domain::term::{Cell, Kind, Origin, Point, Term};
use crate::analysis::domain::values::Values;
use crate::analysis::summary::{Event, EventKind, Observation};
use crate::ir::{AccessMode, BinaryOp, BlockId, Expr, FuncId, InstrKind, Offset};
use rustc_hash::{FxHashMap, FxHashSet};
use std::collections::{BTreeMap, BTreeSet};

/// An edge on which a variable has been found to have certain values.
struct Test<'t> {
    context: ContextId,
    from: BlockId,
    to: BlockId,
    address: &'t Term,
    /// All, where it is compared with another variable.
    values: Values,
    condition: &'t Term,
}

impl Signals {
    pub(super) fn add_flags(&mut self, code: Code) {
        let synchronised = synchronised_cells(code);
        let mut tests: BTreeMap<Place, Vec<Test>> = BTreeMap::new();
        let mut cells = FxHashSet::default();
        for id in code.contexts.ids() {
            for test in code.summary(id).observations.iter().flat_map(|it| tests_of(id, it)) {
                let bound = code.contexts.get(id).bind(test.address);
                let is_candidate = synchronised.contains(&bound.cell());
                if is_candidate && let Some(region) = code.reader.places(id, test.address, &bound).single() {
                    cells.insert(bound.cell());
                    tests.entry(place_of(region)).or_default().push(test);
                }
            }
        }
        let mut touches: FxHashMap<Place, Vec<Touch>> = FxHashMap::default();
        for touch in code.accesses_to(&tests.keys().copied().collect::<BTreeSet<_>>(), &cells) {
            touches.entry(touch.place).or_default().push(touch);
        }
        let unseen = unseen_stores(code, &cells);
        for (place, tests) in &tests {
            let touches = touches.get(place).map_or(&[][..], Vec::as_slice);
            self.add_polls(code, *place, tests, touches);
            if !code.env.is_open() {
                self.add_proofs(code, *place, tests, touches, &unseen);
            }
            self.add_initialisation(code, tests, touches);
        }
    }

    /// A thread that finds a value which the variable did not start with has seen one of the writes of that value.
    fn add_proofs(
        &mut self,
        code: Code,
        place: Place,
        tests: &[Test],
        touches: &[Touch],
        unseen: &FxHashMap<Cell, Values>,
    ) {
        if !is_ordering(code, touches) {
            return;
        }
        let mut signals: FxHashMap<&Values, Option<usize>> = FxHashMap::default();
        for test in tests {
            let address = code.contexts.get(test.context).bind(test.address);
            let is_linear = code.linear(test.context, test.address).is_some_and(|it| it.exact == Some(place.1));
            let is_new = initial_values(code, place, &address, unseen).is_some_and(|it| !it.overlaps(&test.values));
            if !is_linear || !is_new || !code.is_plain_variable(&address) {
                continue;
            }
            let posts = touches.iter().filter(|touch| touch.is_write && touch.values.overlaps(&test.values));
            let posts: Vec<At> = posts.map(|touch| touch.at).collect();
            if let Some(signal) = *signals.entry(&test.values).or_insert_with(|| self.add_posts(code, &posts)) {
                self.add_edge(test.context, test.from, test.to, Step::Await(signal));
            }
        }
    }

    fn add_polls(&mut self, code: Code, place: Place, tests: &[Test], touches: &[Touch]) {
        let polls: Vec<&Test> = tests.iter().filter(|test| is_poll(code, test)).collect();
        let ends_poll = |touch: &&Touch| {
            let counts_up = matches!(code.instruction(touch.at.context, code.event(touch.at).point),
                Some(InstrKind::Assign { value, .. }) if matches!(walk::without_casts(value), Expr::Binary(BinaryOp::Add, ..)));
            let is_awaited = |poll: &&Test| {
                poll.values.overlaps(&touch.values) && !(counts_up && poll.values.within(&Values::below(1, false)))
            };
            touch.is_write && is_marked(code, touch) && polls.iter().any(is_awaited)
        };
        let writes: Vec<&Touch> = touches.iter().filter(ends_poll).collect();
        if writes.is_empty() {
            return;
        }
        let hint = self.hint(place);
        writes.into_iter().for_each(|write| self.add_step(code, write.at, Step::Give(hint)));
        polls.into_iter().for_each(|poll| self.add_edge(poll.context, poll.from, poll.to, Step::Hear(hint)));
    }

    /// `if (!done) { ...; done = 1; }` does nothing for a thread that was created after its parent came by.
    fn add_initialisation(&mut self, code: Code, tests: &[Test], touches: &[Touch]) {
        let Some(first) = tests.iter().find(|test| initialises(code, test)) else { return };
        let Kind::Global(global) = first.address.kind() else { return };
        let is_pointer = code.env.is_pointer(code.env.program.global(*global).ty);
        let writes = || touches.iter().filter(|touch| touch.is_write);
        if !writes().all(|write| !write.values.contains(0) || (is_pointer && write.values.is_all())) {
            return;
        }
        let done = self.add_signal(None);
        writes().for_each(|write| self.add_step(code, write.at, Step::Await(done)));
        for test in tests {
            if test.values.single() == Some(0) {
                self.add_edge(test.context, test.from, test.to, Step::AwaitAfter(done, Signals::REDONE));
            } else if !test.values.contains(0) {
                self.add_edge(test.context, test.from, test.to, Step::Await(done));
            }
        }
    }
}

fn tests_of<'t>(context: ContextId, observation: &'t Observation) -> Vec<Test<'t>> {
    let (Some(to), from) = (observation.to, observation.from) else { return Vec::new() };
    let read: Vec<(&Term, Values)> = match (observation.term.source(), observation.term.kind()) {
        (Some(address), _) => vec![(address, observation.values.clone())],
        (None, Kind::Binary(_, left, right)) => {
            [left, right].into_iter().filter_map(|it| Some((it.source()?, Values::all()))).collect()
        }
        _ => return Vec::new(),
    };
    let condition = &observation.term;
    read.into_iter().map(|(address, values)| Test { context, from, to, address, values, condition }).collect()
}

/// Whether the edge leaves a loop that runs until another thread changes the variable.
fn is_poll(code: Code, test: &Test) -> bool {
    let flow = code.flow(test.context);
    let innermost = flow.loops_around(flow.start[test.from.index()]).next();
    let Some((head, left)) = innermost.filter(|(_, it)| !it.blocks[test.to.index()]) else { return false };
    let is_counter = &mut |part: &Term| matches!(part.kind(), Kind::Made(Origin::Merge(block, _)) if *block == head);
    let changes_it = |event: &Event| {
        matches!(&event.kind, EventKind::Access(access) if access.write && access.address.cell() == test.address.cell())
            && left.blocks[flow.block_at(event.point).index()]
    };
    !test.condition.any(is_counter) && !code.summary(test.context).events.iter().any(changes_it)
}

/// Whether a function tests a global for zero and also sets it.
fn initialises(code: Code, test: &Test) -> bool {
    let sets =
        |kind: &EventKind| matches!(kind, EventKind::Access(access) if access.write && access.address == *test.address);
    matches!(test.address.kind(), Kind::Global(_))
        && test.values.single() == Some(0)
        && code.summary(test.context).events.iter().any(|event| sets(&event.kind))
}

/// The cells that some write is atomic or volatile to, or under a lock, and those that mark an initialisation.
fn synchronised_cells(code: Code) -> FxHashSet<Cell> {
    let mut cells = FxHashSet::default();
    for (at, event, view) in code.events() {
        if let EventKind::Access(access) = &event.kind
            && access.write
            && (access.mode != AccessMode::Plain || view.qualifiers.held().any(|(_, it)| code.env.kind(it.kind).owned))
        {
            cells.insert(code.contexts.get(at.context).bind(&access.address).cell());
        }
    }
    for id in code.contexts.ids() {
        let tests = code.summary(id).observations.iter().filter(|it| it.term.source().is_some_and(Term::is_variable));
        let tests = tests.flat_map(|it| tests_of(id, it));
        cells.extend(tests.filter(|test| initialises(code, test)).map(|test| test.address.cell()));
    }
    cells
}

fn is_marked(code: Code, touch: &Touch) -> bool {
    let view = code.contexts.get(touch.at.context).view(code.event(touch.at));
    let is_locked = view.is_some_and(|view| view.qualifiers.held().any(|(_, hold)| code.env.kind(hold.kind).owned));
    touch.mode != AccessMode::Plain || is_locked
}

/// Whether each read of a variable synchronises with the write that it sees.
fn is_ordering(code: Code, touches: &[Touch]) -> bool {
    let shared = || touches.iter().filter(|touch| !code.is_alone(touch.at));
    if shared().all(|touch| touch.mode.orders()) {
        return true;
    }
    let mut common: Option<Vec<Region>> = None;
    shared().all(|touch| {
        let held = code.locks_at(touch.at);
        let common = common.get_or_insert_with(|| held.clone());
        common.retain(|lock| held.contains(lock));
        !common.is_empty()
    })
}

/// What a variable may hold before any of its recorded writes.
fn initial_values(code: Code, place: Place, address: &Term, unseen: &FxHashMap<Cell, Values>) -> Option<Values> {
    let zero = Values::one(0);
    let Object::Global(global) = place.0 else {
        let Kind::Field(..) = address.kind() else { return None };
        return Some(unseen.get(&address.cell()).map_or(zero.clone(), |values| values.union(&zero)));
    };
    let field = if let Kind::Field(_, field) = address.kind() { Some(Offset::Field(*field)) } else { None };
    let mut leaves = code.env.program.global(global).init.iter();
    let is_it = |offsets: &[Offset]| field.is_none() || offsets.last() == field.as_ref();
    match leaves.find(|(offsets, _)| is_it(offsets)).map(|(_, value)| walk::without_casts(value)) {
        None => Some(zero),
        Some(Expr::Int(value)) if !leaves.any(|(offsets, _)| is_it(offsets)) => Some(Values::one(*value)),
        Some(_) => None,
    }
}

/// By cell: what is stored in members while their object is private, which leaves no event.
fn unseen_stores(code: Code, cells: &FxHashSet<Cell>) -> FxHashMap<Cell, Values> {
    let mut stores: FxHashMap<Cell, Values> = FxHashMap::default();
    let mut functions: FxHashSet<FuncId> = FxHashSet::default();
    for id in code.contexts.ids().filter(|id| !cells.is_empty() && functions.insert(code.function(*id))) {
        let writes =
            code.summary(id).events.iter().filter(|it| matches!(&it.kind, EventKind::Access(access) if access.write));
        let recorded: FxHashSet<Point> = writes.map(|event| event.point).collect();
        let (body, flow) = (code.body(id), code.flow(id));
        for (block, start) in body.blocks.iter().zip(&flow.start) {
            for (point, instr) in (*start..).zip(&block.instrs).filter(|(point, _)| !recorded.contains(point)) {
                if let InstrKind::Assign { target, .. } = &instr.kind
                    && let Some(Offset::Field(field)) = target.offsets.last()
                {
                    let values = code.constant_stored(id, point).map_or_else(Values::all, Values::one);
                    let known = stores.entry(Term::unknown().field(*field).cell()).or_insert_with(Values::none);
                    *known = known.union(&values);
                }
            }
        }
    }
    stores
}
