//! Calls: a callee's summary is instantiated with the arguments.

use super::Interpreter;
use super::state::{Overwrite, State};
use crate::analysis::context::callgraph::Slot;
use crate::analysis::domain::qualifiers::{Hold, Qualifier, Tracked, likeness};
use crate::analysis::domain::term::{Kind, Origin, Point, Term};
use crate::analysis::env::Env;
use crate::analysis::summary::{EventKind, Manner, Outcome, Purpose, Snapshot, Summary, Uses, Way};
use crate::ir::{Expr, FuncId, LocalId, Type, TypeId};
use crate::model::{FunctionModel, Root};
use smallvec::{SmallVec, smallvec};

/// A header's helper with at most this many events gives them to its caller, where users expect them.
const MAX_INLINED_EVENTS: usize = 64;
/// Beyond this many bundles a call no longer splits them.
const MAX_SPLIT_BUNDLES: usize = 64;
const MAX_PREDICATE_BUNDLES: usize = 8;

pub type States = SmallVec<[State; 1]>;

pub struct Call<'a> {
    pub result: Option<LocalId>,
    pub callee: &'a Expr,
    pub args: &'a [Expr],
    /// The block's exit is about to test or return the result.
    pub tested: bool,
}

impl Interpreter<'_> {
    pub(super) fn call(&mut self, mut state: State, call: &Call) -> States {
        let callee = self.value(&mut state, call.callee);
        let (target, direct) = match callee.kind() {
            Kind::Function(function) => (Some(*function), true),
            _ => (self.only_target(&callee), false),
        };
        let model = target.and_then(|function| self.env.model_of(function));
        self.purpose = if model.is_some_and(|model| model.logs) { Purpose::Log } else { Purpose::Value };
        let args: Vec<Term> = call.args.iter().map(|arg| self.value(&mut state, arg)).collect();
        if self.purpose == Purpose::Log {
            args.iter().for_each(|arg| self.summary.uses.note(arg, Uses::LOGGED));
        } else {
            let known = target.filter(|_| model.is_none()).and_then(self.callees);
            self.summary.uses.note_arguments(&args, known.map(|summary| &summary.uses));
        }
        self.summary.uses.note(&callee, Uses::FOLLOWED);
        let summary = target.and_then(self.callees).filter(|summary| direct || summary.changes_qualifiers());
        if let Some(function) = target.filter(|function| model.is_none() && self.env.body(*function).is_some()) {
            self.pass_variable_arguments(&state, function, &args);
        }
        self.submit(&mut state, target.filter(|_| direct), &args);
        self.note_levels(model, summary, &args);
        if (self.env.learns || self.env.shows_calls) && target.is_some_and(|function| self.leaves_no_call(function)) {
            self.emit(&state, EventKind::Call { callee: callee.clone(), args: args.clone(), manner: Manner::Plain });
        }
        let states = match (target, model, summary) {
            (Some(function), Some(model), _) => {
                self.via = Some(function);
                let states = self.call_library(state, function, model, &args, call.result);
                self.via = None;
                states
            }
            (Some(function), None, Some(summary)) => self.call_summary(state, function, summary, &callee, args, call),
            _ => smallvec![self.call_blindly(state, target.filter(|_| direct), callee, args, call.result)],
        };
        self.purpose = Purpose::Value;
        states
    }

    /// Keeps the nesting levels that are computed at run time, of the locks that a call returns with.
    fn note_levels(&mut self, model: Option<&FunctionModel>, summary: Option<&Summary>, args: &[Term]) {
        let mut levels = Vec::new();
        for path in model.iter().flat_map(|model| &model.acquires).filter_map(|lock| lock.subclass.as_ref()) {
            if let Root::Argument(index) = path.root {
                levels.extend(args.get(index).filter(|level| level.as_int().is_none()).cloned());
            }
        }
        if let Some(summary) = summary.filter(|_| model.is_none()) {
            for (point, level) in summary.levels.iter().filter(|(_, level)| level.is_portable()) {
                levels.extend(summary.returns_with(*point).then(|| level.bind(args)));
            }
        }
        for level in levels.into_iter().map(|level| (self.point, level)) {
            if !self.summary.levels.contains(&level) {
                self.summary.levels.push(level);
            }
        }
    }

    /// Whether a call goes to code that others may learn from, although no event would show it. Primitives do not.
    fn leaves_no_call(&self, function: FuncId) -> bool {
        let declared = self.env.program.function(function);
        match self.env.model_of(function) {
            Some(model) => {
                !(declared.in_header || model.logs) && model.acquires.is_empty() && model.releases.is_empty()
            }
            None => declared.body.is_none() && !declared.name.starts_with("__builtin"),
        }
    }

    fn pass_variable_arguments(&mut self, state: &State, function: FuncId, args: &[Term]) {
        let declared = self.env.body(function).map_or(0, |body| body.param_count as usize);
        if args.len() <= declared {
            return;
        }
        let readers = self.graph.argument_readers.iter().map(|reader| self.variable_arguments(*reader));
        let is_reached = |place: &Term| *place == self.variable_arguments(function) || *place == Term::named("(...)");
        let mut places: Vec<Term> = readers.filter(is_reached).collect();
        places.dedup();
        let may_point = |arg: &&Term| !matches!(arg.kind(), Kind::Int(_) | Kind::Text(_));
        for value in args.iter().skip(declared).filter(may_point).collect::<Vec<_>>() {
            for address in places.iter().cloned() {
                self.emit(state, EventKind::Store { address, value: value.clone() });
            }
        }
    }

    fn only_target(&self, pointer: &Term) -> Option<FuncId> {
        self.graph.only_target(Slot::of_address(pointer.source()?)?)
    }

    /// The term for a call's result that has no other name.
    pub(super) fn result_of(&self, function: Option<FuncId>, args: &[Term], repeatable: bool) -> Term {
        match function.filter(|function| repeatable && self.repeats.predicates.contains(function)) {
            Some(function) => Term::new(Kind::Apply(function, args.to_vec())),
            None => Term::made(Origin::Result(self.point)),
        }
    }

    pub(super) fn set_result(&mut self, state: &mut State, result: Option<LocalId>, value: Term) {
        if let Some(local) = result {
            self.assign_local(state, local, value);
        }
    }

    /// The callee is unknown, behind a pointer, or in the same recursive component.
    fn call_blindly(
        &mut self,
        mut state: State,
        function: Option<FuncId>,
        callee: Term,
        args: Vec<Term>,
        result: Option<LocalId>,
    ) -> State {
        let declared = function.map(|function| self.env.program.function(function));
        // A hook that no function of the program fits is filled from outside, if at all.
        let is_trusted = self.env.conventions().trusted_callees;
        let is_hook = function.is_none() && !is_trusted && !self.graph.pointer_arities.contains(&args.len());
        let external = is_hook || declared.is_some_and(|declared| declared.body.is_none());
        // Unknown code is assumed to use what it is given, but not to keep it.
        args.iter().for_each(|arg| if external { state.publish_content(arg.root()) } else { state.publish(arg) });
        self.summary.recursive |= function.is_some() && !external;
        self.via = function.filter(|_| external);
        let is_function = |arg: &Term| matches!(arg.kind(), Kind::Function(_));
        if !external {
            self.emit(&state, EventKind::Call { callee, args: args.clone(), manner: Manner::Plain });
        } else if !is_trusted || args.iter().any(is_function) {
            self.emit(&state, EventKind::Unknown { args: args.clone() });
            let data = || args.iter().filter(|arg| !is_function(arg) && arg.as_int().is_none()).cloned().collect();
            for callee in args.iter().filter(|arg| is_function(arg) && !is_trusted).cloned() {
                self.emit(&state, EventKind::Call { callee, args: data(), manner: Manner::Assumed });
            }
        }
        if external && function.is_some_and(|function| self.is_told_to_block(function, &args)) {
            self.emit(&state, EventKind::Sleep { softirq_safe: false });
        }
        self.via = None;
        let is_const = |index: usize| declared.is_some_and(|declared| declared.const_params.get(index) == Some(&true));
        for (_, arg) in args.iter().enumerate().filter(|(index, _)| !is_const(*index)) {
            self.clobber(&mut state, arg);
            let followed =
                |tracked: &&mut Tracked| matches!(tracked.qualifier, Qualifier::User(_)) && tracked.subject == *arg;
            state.qualifiers.0.iter_mut().filter(followed).for_each(|tracked| tracked.unsure = true);
        }
        self.summary.lent.extend(args.iter().filter(|arg| external && self.tracks && arg.as_int().is_none()).cloned());
        // Code in another unit that is given the object may have taken its lock again.
        let is_given = |lock: &Term| external && args.iter().any(|arg| lock.ancestors().any(|outer| outer == arg));
        let releases = state.qualifiers.0.iter_mut().filter(|tracked| tracked.is_release());
        releases.filter(|tracked| is_given(&tracked.subject)).for_each(|tracked| tracked.unsure = true);
        let releases_macros = &self.env.model.conventions.releases_macros;
        if declared.is_some_and(|it| Env::macro_arguments(&it.annotations, releases_macros).next().is_some()) {
            state.qualifiers.0.iter_mut().for_each(|tracked| tracked.unsure = true);
        }
        self.clobber_aliased(&mut state);
        let value = self.result_of(function, &args, is_trusted);
        let allocates = external && declared.is_some_and(|it| it.annotations.iter().any(|text| text == "malloc"));
        let value = if allocates { self.allocate(&mut state) } else { value };
        if is_hook {
            state.add_fresh(value.clone());
        }
        self.set_result(&mut state, result, value);
        state
    }

    fn is_told_to_block(&self, function: FuncId, args: &[Term]) -> bool {
        let is_flags = |ty: &TypeId| *self.env.program.ty(*ty) == Type::Int { bytes: 4, signed: false };
        let blocks = |arg: &Term| arg.as_int().is_some_and(|it| self.env.conventions().blocking_flags.contains(&it));
        // Learning finds out what the callee really does.
        !self.env.learns && self.env.signature(function).1.iter().zip(args).any(|(ty, arg)| is_flags(ty) && blocks(arg))
    }

    pub(super) fn clobber_aliased(&mut self, state: &mut State) {
        if !self.aliased.is_clear() {
            let hits = |read: &Term| matches!(read.root().kind(), Kind::Slot(local) if self.aliased[local.index()]);
            state.overwrite(&Overwrite { cells: u64::MAX, point: self.point, certain: false, hits: &hits });
        }
    }

    /// A callee's term in the caller's frame.
    fn instantiate(&self, state: &State, term: &Term, args: &[Term], result: Option<&Term>) -> Term {
        match term.kind() {
            Kind::Param(index) => args.get(*index as usize).cloned().unwrap_or_else(Term::unknown),
            Kind::Returned => result.cloned().unwrap_or_else(Term::unknown),
            // The current task is the same in every function.
            Kind::Made(Origin::Private(0)) => term.clone(),
            Kind::Made(Origin::Private(_)) => Term::made(Origin::Private(self.point)),
            Kind::Made(_) | Kind::Slot(_) => Term::made(Origin::Inner(self.point, term.id())),
            Kind::Load(address) | Kind::Old(address, _) => {
                self.load(state, self.instantiate(state, address, args, result))
            }
            _ if term.is_closed() => term.clone(),
            _ => term.map_children(&mut |child| self.instantiate(state, child, args, result)),
        }
    }

    fn call_summary(
        &mut self,
        mut state: State,
        function: FuncId,
        summary: &Summary,
        callee: &Term,
        args: Vec<Term>,
        call: &Call,
    ) -> States {
        let direct = matches!(callee.kind(), Kind::Function(_));
        let is_helper = self.env.conventions().inline_headers && self.env.program.function(function).in_header;
        if direct && is_helper && !self.env.learns && summary.events.len() <= MAX_INLINED_EVENTS {
            self.inline_events(&state, function, summary, &args);
        } else if !summary.events.is_empty()
            || (self.env.learns && !is_helper)
            || !self.env.is_open()
            || !summary.flows.is_empty()
        {
            self.emit(&state, EventKind::Call { callee: callee.clone(), args: args.clone(), manner: Manner::Plain });
        }
        for lock in summary.needs.iter().filter(|_| is_helper && direct) {
            let subject = self.instantiate(&state, &lock.subject, &args, None);
            self.assert_held(&state, self.track(&subject, lock.qualifier, Some(lock)));
        }
        self.milestones.call(&summary.lifetimes, &args, self.point);
        self.summary.unclear_locks.extend(&summary.unclear_locks);
        args.iter().for_each(|arg| state.publish_content(arg.root()));
        self.note_sections(&state, summary);
        let joined;
        let expected = self.expected_outcomes(summary, call);
        let Some((&first, others)) = expected.split_first() else { return States::new() };
        let differ = others.iter().any(|other| other.changes.key() != first.changes.key());
        let split = if differ {
            self.bundles <= MAX_SPLIT_BUNDLES
        } else {
            call.tested && self.bundles <= MAX_PREDICATE_BUNDLES
        };
        let outcomes = if split || others.is_empty() {
            expected
        } else {
            joined = others.iter().copied().fold(Outcome { doubtful: differ, ..first.clone() }, Outcome::join);
            smallvec![&joined]
        };
        let repeatable = !differ && (self.env.conventions().trusted_callees || summary.writes.folded == 0);
        let own = self.result_of(Some(function).filter(|_| call.tested), &args, repeatable);
        let mut spare = Some(state);
        let mut states = States::new();
        let mut possible = Vec::new();
        for (index, &outcome) in outcomes.iter().enumerate() {
            let state = if index + 1 == outcomes.len() { spare.take() } else { spare.clone() };
            if let Some((mut state, value)) = state.and_then(|s| self.follow(s, summary, outcome, &args, &own, direct))
            {
                match (differ && split, is_helper) {
                    (true, false) => state.turn(self.loc, Way::Returns(function, outcome.loc)),
                    (true, true) if outcome.changes.0.is_empty() => state.turn(self.loc, Way::Fails(function)),
                    _ => {}
                }
                self.set_result(&mut state, call.result, value);
                states.push(state);
                possible.push(outcome);
            }
        }
        if differ && self.env.conventions().trusted_callees && is_undecided(&possible) {
            let changes = possible.iter().flat_map(|outcome| &outcome.changes.0);
            self.summary.unclear_locks.extend(
                changes.map(|tracked| {
                    Tracked { subject: tracked.subject.bind(&args), ..tracked.clone() }.lock_id(self.env)
                }),
            );
            let entries = states.iter_mut().flat_map(|state| &mut state.qualifiers.0);
            entries
                .filter(|tracked| self.summary.unclear_locks.contains(&tracked.lock_id(self.env)))
                .for_each(|tracked| tracked.unsure = true);
        }
        states
    }

    /// The state and the result after the callee has ended in one way, if it can end so.
    fn follow(
        &mut self,
        mut state: State,
        summary: &Summary,
        outcome: &Outcome,
        args: &[Term],
        own: &Term,
        direct: bool,
    ) -> Option<(State, Term)> {
        let value =
            outcome.value.as_ref().map_or_else(|| own.clone(), |value| self.instantiate(&state, value, args, None));
        // A fact about memory that the callee has written since was true before the call; others hold after it.
        let bound = |term: &Term| self.instantiate(&state, term, args, Some(&value));
        let guard: Vec<_> =
            outcome.guard.iter().map(|fact| (fact.term.is_outdated(), bound(&fact.term), &fact.values)).collect();
        let changes: Vec<Tracked> =
            outcome.changes.0.iter().map(|t| self.track(&bound(&t.subject), t.qualifier, Some(t))).collect();
        // A flag that the callee writes on other paths, and only tests on this one, keeps its value.
        let tested = outcome.guard.iter().filter_map(|fact| match fact.term.kind() {
            Kind::Load(address) if matches!(address.kind(), Kind::Param(_)) => {
                Some((bound(address), Term::int(fact.values.single()?)))
            }
            _ => None,
        });
        let stores: Vec<(Term, Term)> =
            tested.chain(outcome.stores.iter().map(|(address, value)| (bound(address), bound(value)))).collect();
        // The callee's partner will test the same condition.
        let relied_on = Point::from(summary.changes_qualifiers());
        let assume = |state: &mut State, before: bool| {
            guard
                .iter()
                .filter(|fact| fact.0 == before)
                .all(|(_, term, values)| state.facts.assume(term, values, relied_on))
        };
        // The callee releases under a condition, and nothing known decides it.
        let releases = |outcome: &Outcome| outcome.changes.0.iter().any(Tracked::is_release);
        let is_possible = |other: &&Outcome| {
            other
                .guard
                .iter()
                .all(|fact| fact.term.has_returned() || state.facts.values(&bound(&fact.term)).overlaps(&fact.values))
        };
        let mut rivals = summary
            .outcomes
            .iter()
            .filter(|other| releases(other) != releases(outcome) && other.returns.overlaps(&outcome.returns));
        let is_guess = rivals.any(|other| is_possible(&other));
        state.skipped_release |= outcome.skipped_release || (is_guess && state.qualifiers.held().next().is_some());
        assume(&mut state, true).then_some(())?;
        self.apply_writes(&mut state, summary, args);
        assume(&mut state, false).then_some(())?;
        let known = state.facts.assume(&value, &outcome.returns, 0);
        (known || value.reads_memory()).then_some(())?;
        for (address, value) in stores {
            if self.is_private(&state, &address) {
                state.stored.retain(|(stored, _)| *stored != address);
                state.stored.push((address, value));
            }
        }
        state.guessed_release |= is_guess;
        for change in changes {
            self.change(&mut state, Tracked { unsure: change.unsure || !direct, ..change });
        }
        state.guessed_release &= !is_guess;
        let escaped = args.iter().enumerate().filter(|(index, _)| outcome.escaped.contains(*index as u32));
        escaped.for_each(|(_, arg)| state.publish(arg));
        if outcome.fresh && value == *own {
            state.add_fresh(value.clone());
            self.milestones.allocate(&value);
        }
        state.progress = state.progress.union(outcome.progress);
        state.doubtful |= outcome.doubtful;
        Some((state, value))
    }

    fn apply_writes(&mut self, state: &mut State, summary: &Summary, args: &[Term]) {
        let writes = &summary.writes;
        if writes.folded != 0 {
            self.summary.writes.add_cells(writes);
            let out_of_reach =
                |root: &Term| matches!(root.kind(), Kind::Slot(_)) && !args.iter().any(|arg| arg.root() == root);
            let hits = |read: &Term| writes.contains(read.cell()) && !out_of_reach(read.root());
            state.overwrite(&Overwrite { cells: writes.folded, point: self.point, certain: false, hits: &hits });
            self.clobber_aliased(state);
        }
        for (_, arg) in args.iter().enumerate().filter(|(index, _)| writes.through.contains(*index as u32)) {
            self.clobber(state, arg);
        }
    }

    fn inline_events(&mut self, state: &State, function: FuncId, summary: &Summary, args: &[Term]) {
        let inside: Vec<Option<Option<State>>> =
            summary.snapshots.iter().map(|s| self.state_inside(state, s, args)).collect();
        self.via = Some(function);
        for event in &summary.events {
            let Some(inside) = &inside[event.snapshot as usize] else { continue };
            let inside = inside.as_ref().unwrap_or(state);
            match event.kind.map_terms(|term| self.instantiate(state, term, args, None)) {
                EventKind::Access(access) => {
                    if let EventKind::Access(own) = &event.kind {
                        self.summary.uses.note_content(&access.address, summary.uses.of(&own.address) - Uses::RETURNED);
                    }
                    self.access(inside, access)
                }
                EventKind::Acquire { lock, hold } => {
                    self.emit(inside, EventKind::Acquire { lock: self.env.whole(&lock).clone(), hold })
                }
                other => self.emit(inside, other),
            }
        }
        self.via = None;
    }

    /// `None` if the callee cannot get there; `Some(None)` if the caller's state is unchanged there.
    fn state_inside(&self, state: &State, snapshot: &Snapshot, args: &[Term]) -> Option<Option<State>> {
        if snapshot.changes.0.is_empty() && snapshot.guard.is_empty() && !snapshot.doubtful {
            return Some(None);
        }
        let mut inside = state.clone();
        inside.facts.assume_all(&snapshot.guard, |term| term.bind(args)).then_some(())?;
        for change in &snapshot.changes.0 {
            let subject = self.instantiate(state, &change.subject, args, None);
            inside.qualifiers.apply(self.env, self.track(&subject, change.qualifier, Some(change)));
        }
        inside.doubtful |= snapshot.doubtful;
        Some(Some(inside))
    }

    /// The code says that `lock` is held here. Unless it took the lock itself, its callers hold it.
    pub(super) fn assert_held(&mut self, state: &State, lock: Tracked) {
        // A pointer to a lock, as a sequence count has, may lead to any that the function holds.
        let is_pointer = lock.subject.source().is_some();
        let may_be_it = |(held, hold): (&Tracked, Hold)| {
            likeness(self.env, &held.subject, &lock.subject).is_some()
                || (is_pointer && self.env.kind(hold.kind).excludes)
        };
        if !state.qualifiers.held().any(may_be_it) {
            self.need(lock);
        }
    }
}

/// Whether a wrapper chooses between locks, or decides by memory that its caller has not tested. Its partner
/// chooses alike, for reasons that the analysis does not see.
fn is_undecided(possible: &[&Outcome]) -> bool {
    let pairs = possible.iter().enumerate().flat_map(|(index, a)| possible[..index].iter().map(move |b| (a, b)));
    pairs.filter(|(a, b)| a.changes.key() != b.changes.key()).any(|(a, b)| {
        // An argument or a global setting is the same for the partner, and paths keep it.
        let is_of_object = |term: &Term| term.reads_memory() && !term.is_closed();
        let deciding: Vec<&Term> = a.guard.contradictions(&b.guard).map(|fact| &fact.term).collect();
        let is_choice = !(a.changes.0.is_empty() || b.changes.0.is_empty());
        // A result that tells the two apart is handed to the partner.
        deciding.iter().all(|term| is_of_object(term))
            && a.returns.overlaps(&b.returns)
            && (is_choice || !deciding.is_empty())
    })
}
