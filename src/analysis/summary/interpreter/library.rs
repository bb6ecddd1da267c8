//! Calls of functions that a model describes.

use super::Interpreter;
use super::calls::States;
use super::state::{Incoming, State};
use crate::analysis::domain::lock_doubt::LockDoubt;
use crate::analysis::domain::qualifiers::{Hold, Qualifier, Tracked};
use crate::analysis::domain::term::{Kind, Origin, Term};
use crate::analysis::domain::values::Values;
use crate::analysis::env::Env;
use crate::analysis::summary::{
    Access, Anomaly, AnomalyKind, EventKind, Manner, ORDERED_QUEUE, Progress, Purpose, SyncStep, Uses, Way,
};
use crate::ir::{AccessMode, BinaryOp, FuncId, LocalId, TypeId};
use crate::model::{ArgumentMask, Callback, FunctionModel, LockUse, Path, QualifierUse, Returned, Root};

/// One call of a modelled function.
struct Site<'a> {
    env: &'a Env<'a>,
    function: FuncId,
    model: &'a FunctionModel,
    args: &'a [Term],
    result: Term,
}

impl Site<'_> {
    fn term(&self, path: &Path) -> Term {
        self.env.resolve(path, |root| self.operand(root))
    }

    fn operand(&self, root: &Root) -> Option<(Term, Option<TypeId>)> {
        let (result, params) = self.env.signature(self.function);
        match *root {
            Root::Argument(index) => Some((self.args.get(index)?.clone(), params.get(index).copied())),
            Root::Return => Some((self.result.clone(), result)),
            _ => None,
        }
    }

    /// Null in place of a class of objects: all calls would share that.
    fn known(&self, path: &Path) -> Term {
        let term = self.term(path);
        if Env::is_unresolved(path, &term) && !self.env.is_kernel() { Term::int(0) } else { term }
    }

    fn terms(&self, paths: &[Path]) -> Vec<Term> {
        let expand = |path: &Path| match path.root {
            Root::ArgumentsFrom(first) => self.args.get(first..).unwrap_or_default().to_vec(),
            _ => vec![self.known(path)],
        };
        paths.iter().flat_map(expand).collect()
    }

    fn optional(&self, path: &Option<Path>) -> Option<Term> {
        path.as_ref().map(|path| self.term(path))
    }

    fn lock(&self, lock: &LockUse) -> (Term, Hold) {
        let subject = self.env.resolve_lock(lock, |root| self.operand(root));
        let level = self.optional(&lock.subclass).map_or(Some(0), |level| level.as_int()?.try_into().ok());
        let kind = self.env.kind_id(&lock.kind);
        let hold = Hold { kind, shared: lock.shared, subclass: level.filter(|_| !lock.nests), tried: self.model.tries };
        (subject, hold)
    }

    fn applies(&self, rule: &QualifierUse) -> bool {
        rule.if_text.as_ref().is_none_or(|test| {
            matches!(self.args.get(test.argument).map(Term::kind), Some(Kind::Text(text)) if text.contains(&test.contains))
        })
    }
}

impl Interpreter<'_> {
    pub(super) fn call_library(
        &mut self,
        mut state: State,
        function: FuncId,
        model: &FunctionModel,
        args: &[Term],
        result: Option<LocalId>,
    ) -> States {
        let mut site = Site { env: self.env, function, model, args, result: Term::unknown() };
        site.result = self.library_result(&mut state, &site);
        self.use_memory(&mut state, &site);
        self.check_qualifiers(&state, &site);
        if !model.conditional_release {
            model.releases.iter().for_each(|lock| self.release(&mut state, &site, lock));
        }
        self.sleep_if_told(&state, &site);
        for taken in &model.takes {
            let (lock, hold) = site.lock(taken);
            let kind = EventKind::Acquire { lock, hold: Hold { tried: hold.tried && taken.path.is_empty(), ..hold } };
            self.emit_if(&state, taken.conditional, kind);
        }
        model.calls.iter().for_each(|callback| self.call_back(&mut state, &site, callback));
        self.start_and_stop(&mut state, &site);
        self.synchronise(&state, &site);
        if model.exits_thread {
            self.exit_thread(&state);
        }
        let status = model.exits_unless_zero.and_then(|index| args.get(index));
        let exits = status.is_some_and(|status| !state.facts.assume(status, &Values::one(0), 0));
        if exits || model.noreturn || model.exits_thread {
            return States::new();
        }
        let mut states = States::new();
        // Whether a thread has started or ended is followed later, from the tests of the result.
        let is_of_threads = model.forks.is_some() || model.joins.is_some();
        if !is_of_threads && let Some(success) = self.env.success(function) {
            let mut failed = state.clone();
            let is_unshared = |lock: &LockUse| self.is_private(&state, &site.lock(lock).0);
            let is_uncontended = self.env.is_open() && model.tries && model.acquires.iter().any(is_unshared);
            let may_fail = !is_uncontended && (result.is_some() || !model.rarely_fails);
            // In the kernel, a wait that fails gives an error code.
            let gives_code = self.env.conventions().error_codes
                && model.when == Some(Returned::Zero)
                && (!model.tries || model.sleeps);
            let failure = if gives_code { Values::negative() } else { success.complement() };
            let failure =
                if self.env.returns_bool(function) { failure.intersect(&Values::range(0, 1)) } else { failure };
            let failure = model.fails_with.map_or(failure, Values::one);
            if may_fail && failed.facts.assume(&site.result, &failure, 0) {
                failed.doubtful |= model.rarely_fails;
                if !model.acquires.is_empty() {
                    failed.turn(self.loc, Way::Fails(function));
                }
                if !model.conditional_release {
                    // A wait that times out has still taken its lock back.
                    let retaken = |lock: &&LockUse| {
                        model.releases.iter().any(|released| released.lock == lock.lock && released.kind == lock.kind)
                    };
                    model.acquires.iter().filter(retaken).for_each(|lock| self.acquire(&mut failed, site.lock(lock)));
                }
                self.set_qualifiers(&mut failed, &site, |rule| rule.otherwise.as_deref());
                states.push(failed);
            }
            if !state.facts.assume(&site.result, &success, 0) {
                return self.with_result(states, result, &site);
            }
        }
        if model.conditional_release {
            model.releases.iter().for_each(|lock| self.release(&mut state, &site, lock));
        }
        // Interrupts are masked before a spinlock is waited for.
        let mut acquired: Vec<(Term, Hold)> = model.acquires.iter().map(|lock| site.lock(lock)).collect();
        acquired.sort_by_key(|(_, hold)| (!self.env.kind(hold.kind).sleeps, self.env.kind(hold.kind).masks.is_none()));
        let was_doubtful = state.doubtful;
        state.doubtful |= model.on_last_reference;
        acquired.into_iter().for_each(|lock| self.acquire(&mut state, lock));
        if model.on_last_reference {
            // Only the acquisition is in doubt, and not what follows it.
            state.doubtful = was_doubtful;
        }
        self.set_qualifiers(&mut state, &site, |rule| Some(&rule.qualifier));
        self.with_result(std::iter::once(state).chain(states).collect(), result, &site)
    }

    fn with_result(&mut self, mut states: States, result: Option<LocalId>, site: &Site) -> States {
        states.iter_mut().for_each(|state| self.set_result(state, result, site.result.clone()));
        states
    }

    fn library_result(&mut self, state: &mut State, site: &Site) -> Term {
        let (model, declared) = (site.model, self.env.program.function(site.function));
        if let Some(value) = site.optional(&model.returns).filter(|_| !model.allocates) {
            value
        } else if model.allocates || (model.is_only_learned && declared.annotations.iter().any(|it| it == "malloc")) {
            self.allocate(state)
        } else if let Some(stored) = model.may_return.as_ref().or(model.hands_out.as_ref()) {
            let result = self.result_of(Some(site.function), site.args, false);
            self.flows.push(Incoming { merged: result.clone(), value: site.known(stored) });
            if model.hands_out.is_some() {
                state.add_fresh(result.clone());
            }
            result
        } else if model.returns_private {
            Term::made(Origin::Private(if model.pure { 0 } else { self.point }))
        } else if model.tells_context {
            // Facts about it are kept for the rules, and each call may answer differently.
            Term::new(Kind::Apply(site.function, vec![Term::int(self.point.into())]))
        } else if model.pure {
            Term::new(Kind::Apply(site.function, site.args.to_vec()))
        } else {
            let only_looks = model.when.is_none() && model.writes.is_empty() && model.writes_atomically.is_empty();
            let result =
                self.result_of(Some(site.function), site.args, only_looks && self.env.conventions().trusted_callees);
            let is_set =
                |test: ArgumentMask| site.args.get(test.argument)?.as_int().map(|flags| flags & test.mask != 0);
            if model.ordered_queue_if.and_then(is_set) == Some(true) {
                self.flows.push(Incoming { merged: result.clone(), value: Term::named(ORDERED_QUEUE) });
                return result;
            }
            // What trusted code returns comes from outside, and is no state of its own.
            if self.env.conventions().trusted_callees && model.points_into.is_none() {
                return result;
            }
            let is_pointer = self.env.signature(site.function).0.is_some_and(|ty| self.env.is_pointer(ty));
            let inside = site.optional(&model.points_into).map(|object| object.index(Term::unknown(), 1));
            inside.iter().for_each(|inside| state.publish_content(inside.root()));
            let own_memory = || if is_pointer { Term::named(self.env.name(site.function)) } else { Term::unknown() };
            self.flows.push(Incoming { merged: result.clone(), value: inside.unwrap_or_else(own_memory) });
            result
        }
    }

    fn use_memory(&mut self, state: &mut State, site: &Site) {
        let model = site.model;
        let length = model.length.and_then(|index| site.args.get(index)?.as_int()?.try_into().ok());
        let uses = [
            (&model.reads, false, AccessMode::Plain),
            (&model.reads_atomically, false, AccessMode::Atomic),
            (&model.writes, true, AccessMode::Plain),
            (&model.writes_atomically, true, AccessMode::Atomic),
        ];
        for (paths, write, mode) in uses {
            for address in site.terms(paths) {
                // A length that is not constant may cover all of the object.
                let address = if model.length.is_some() && length.is_none() { any_element(address) } else { address };
                self.access(
                    state,
                    Access { address: address.clone(), size: length, write, mode, purpose: self.purpose },
                );
                if write {
                    self.clobber(state, &address);
                }
            }
        }
        let write = |address, purpose| Access { address, size: None, write: true, mode: AccessMode::Plain, purpose };
        if let Some(name) = &model.unsafe_state {
            self.access(state, write(Term::named(name), Purpose::Value));
        }
        if let Some([to, from]) = &model.copies {
            self.copy(state, site.term(to), site.term(from));
        }
        if let Some(length) = model.length.and_then(|index| site.args.get(index)) {
            self.summary.uses.note(length, Uses::INDEXES);
        }
        if let Some(object) = site.optional(&model.frees) {
            self.summary.uses.note(&object, Uses::FREED);
            self.milestones.destroy(&object, self.point);
            self.access(state, write(object, Purpose::Free));
        }
        if let Some(lock) = site.optional(&model.destroys) {
            self.milestones.destroy(&lock, self.point);
        }
        for [address, value] in &model.stores {
            self.store(state, site.known(address), site.term(value));
        }
        if let Some(address) = site.optional(&model.allocates_into) {
            let object = self.allocate(state);
            self.store(state, address, object);
        }
        for object in site.terms(&model.publishes) {
            state.publish(&object);
            self.milestones.publish(&object, self.point);
        }
        if model.learned_from.is_some() {
            self.hand_over_to_summary(state, site);
        }
        if self.env.conventions().private_stacks {
            // A model lists the accesses that can race, not every local that the function fills in.
            let declared = &self.env.program.function(site.function).const_params;
            let is_output = |(index, arg): &(usize, &Term)| {
                matches!(arg.root().kind(), Kind::Slot(_)) && declared.get(*index) != Some(&true)
            };
            site.args.iter().enumerate().filter(is_output).for_each(|(_, arg)| self.clobber(state, arg));
        }
    }

    /// A learned summary says nothing of memory, nor of a callback that it could not follow.
    fn hand_over_to_summary(&mut self, state: &mut State, site: &Site) {
        let model = site.model;
        let followed = model.calls.iter().filter_map(|it| it.function.as_ref());
        let followed: Vec<Term> =
            followed.chain(model.registers.iter().map(|it| &it.function)).map(|it| site.term(it)).collect();
        let is_lost = |arg: &&Term| matches!(arg.kind(), Kind::Function(_)) && !followed.contains(arg);
        let lost: Vec<Term> = site.args.iter().filter(is_lost).cloned().collect();
        if !lost.is_empty() {
            self.emit(state, EventKind::Unknown { args: lost });
        }
        if !model.is_only_learned {
            return;
        }
        let declared = &self.env.program.function(site.function).const_params;
        for (index, arg) in site.args.iter().enumerate() {
            state.publish_content(arg.root());
            if declared.get(index) != Some(&true) {
                self.clobber(state, arg);
            }
        }
        self.summary.lent.extend(site.args.iter().filter(|arg| self.tracks && arg.as_int().is_none()).cloned());
        // It may have taken again a lock of an object that it is given.
        let is_given = |lock: &Term| site.args.iter().any(|arg| lock.ancestors().any(|outer| outer == arg));
        let releases =
            state.qualifiers.0.iter_mut().filter(|tracked| tracked.is_release() && model.acquires.is_empty());
        releases.filter(|tracked| is_given(&tracked.subject)).for_each(|tracked| tracked.unsure = true);
        self.clobber_aliased(state);
    }

    fn check_qualifiers(&mut self, state: &State, site: &Site) {
        for (lock, hold) in site.model.needs.iter().map(|lock| site.lock(lock)) {
            self.assert_held(state, self.track(&lock, Qualifier::Held { hold, depth: 1 }, None));
        }
        for rule in site.model.requires.iter().filter(|rule| site.applies(rule)) {
            if let Some(qualifier) = self.env.qualifier(&rule.qualifier) {
                self.emit(state, EventKind::Require { subject: site.term(&rule.object), qualifier });
            }
        }
    }

    fn set_qualifiers(&mut self, state: &mut State, site: &Site, name: impl Fn(&QualifierUse) -> Option<&str>) {
        let mut done = Vec::new();
        for rule in site.model.sets.iter().filter(|rule| site.applies(rule)) {
            if !done.contains(&&rule.object) {
                done.push(&rule.object);
                if let Some(qualifier) = name(rule).and_then(|name| self.env.qualifier(name)) {
                    self.change(state, self.track(&site.term(&rule.object), Qualifier::User(qualifier), None));
                }
            }
        }
    }

    fn acquire(&mut self, state: &mut State, (lock, hold): (Term, Hold)) {
        let kind = self.env.kind(hold.kind);
        if kind.excludes || kind.ordered || kind.sleeps {
            self.emit(state, EventKind::Acquire { lock: lock.clone(), hold });
        }
        self.change(state, self.track(&lock, Qualifier::Held { hold, depth: 1 }, None));
    }

    fn release(&mut self, state: &mut State, site: &Site, used: &LockUse) {
        let (lock, hold) = site.lock(used);
        for tracked in state.qualifiers.0.iter_mut().filter(|tracked| used.wholly && tracked.subject == lock) {
            if let Qualifier::Held { depth, .. } = &mut tracked.qualifier {
                *depth = 1;
            }
        }
        if !self.env.conventions().trusted_callees && !state.qualifiers.held().any(|(held, _)| held.subject == lock) {
            self.emit(state, EventKind::Release { lock: lock.clone(), kind: hold.kind });
        }
        self.change(state, self.track(&lock, Qualifier::Released(hold.kind), None));
    }

    fn sleep_if_told(&mut self, state: &State, site: &Site) {
        let sleep = EventKind::Sleep { softirq_safe: site.model.softirq_safe };
        if site.model.sleeps {
            return self.emit_if(state, site.model.sleep_is_conditional, sleep);
        }
        let Some((flags, mask)) =
            site.model.sleeps_if.and_then(|test| Some((site.args.get(test.argument)?, test.mask)))
        else {
            return;
        };
        let bits = Term::binary(BinaryOp::And, flags.clone(), Term::int(mask));
        let mut asleep = state.clone();
        // Flags that come neither from a constant nor from the caller are taken to fit the context.
        asleep.doubtful |= state.facts.values(&bits).contains(0) && !bits.is_of_params();
        if asleep.facts.assume(&bits, &Values::nonzero(), 0) {
            self.emit_if(&asleep, site.model.sleep_is_conditional, sleep);
        }
    }

    /// An event that is in doubt if it is `conditional`.
    fn emit_if(&mut self, state: &State, conditional: bool, kind: EventKind) {
        if conditional { self.emit(&State { doubtful: true, ..state.clone() }, kind) } else { self.emit(state, kind) }
    }

    fn call_back(&mut self, state: &mut State, site: &Site, callback: &Callback) {
        let Some(callee) = site.optional(&callback.function).or_else(|| callback.slot.as_deref().map(Term::named))
        else {
            return;
        };
        let mut inside = state.clone();
        let held = |(lock, hold): (Term, Hold)| self.track(&lock, Qualifier::Held { hold, depth: 1 }, None);
        let once = site.optional(&callback.once);
        if state.qualifiers.held().any(|(tracked, _)| Some(&tracked.subject) == once.as_ref()) {
            return;
        }
        let locks = callback.holds.iter().map(|lock| site.lock(lock));
        let locks: Vec<Tracked> =
            locks.chain(once.clone().map(|control| (control, Hold::exclusive(Env::ONCE)))).map(held).collect();
        let afterwards = once.map(|control| held((control, Hold { shared: true, ..Hold::exclusive(Env::ONCE) })));
        for lock in locks {
            inside.qualifiers.0.retain(|tracked| tracked.subject != lock.subject);
            inside.qualifiers.0.push(lock);
        }
        let manner = if callback.last_reference { Manner::Release } else { Manner::Callback };
        let args = site.terms(&callback.args);
        self.emit(&inside, EventKind::Call { callee, args: args.clone(), manner });
        args.iter().for_each(|arg| self.clobber(state, arg));
        self.clobber_aliased(state);
        if let Some(afterwards) = afterwards {
            state.qualifiers.apply(self.env, afterwards);
        }
    }

    /// What starts other threads of control, waits for them, or prepares for them.
    fn start_and_stop(&mut self, state: &mut State, site: &Site) {
        let model = site.model;
        if let Some(init) = &model.initialises {
            let lock = self.env.whole(&site.term(&init.lock)).clone();
            self.milestones.construct(&lock);
            let (mut attributes, count) = (site.optional(&init.attributes), site.optional(&init.count));
            if init.recursive {
                self.emit(state, EventKind::MakeRecursive { attributes: attributes.insert(lock.clone()).clone() });
            }
            self.emit(state, EventKind::Initialise { lock, attributes, count });
        }
        if let Some(rule) = &model.makes_recursive
            && site
                .args
                .get(rule.argument)
                .and_then(Term::as_int)
                .is_none_or(|it| it & rule.mask.unwrap_or(-1) == rule.value)
        {
            self.emit(state, EventKind::MakeRecursive { attributes: site.term(&rule.object) });
        }
        if let Some(fork) = &model.forks {
            let args = site.terms(if fork.args.is_empty() { fork.argument.as_slice() } else { &fork.args });
            let handle = site.optional(&fork.handle);
            self.emit(
                state,
                EventKind::Fork { function: site.term(&fork.function), args: args.clone(), handle: handle.clone() },
            );
            args.iter().for_each(|arg| state.publish(arg));
            if let Some(address) = site.optional(&fork.result) {
                self.emit(state, EventKind::Store { address, value: Term::made(Origin::ThreadResult(self.point)) });
            }
            if let Some(handle) = handle {
                self.clobber(state, &handle);
                self.note_thread(state, &handle);
            }
        }
        if let Some(handle) = site.optional(&model.joins) {
            self.emit(state, EventKind::Join { handle: handle.clone() });
            if let Kind::Load(place) = handle.kind()
                && place.is_variable()
                && !model.tries
            {
                self.change(state, self.track(place, Qualifier::Released(Env::THREAD), None));
            }
        }
        for registration in &model.registers {
            let (function, object) = (site.term(&registration.function), site.optional(&registration.object));
            let args = if registration.args.is_empty() {
                Vec::from_iter(object.clone())
            } else {
                site.terms(&registration.args)
            };
            self.emit(
                state,
                EventKind::Register {
                    function,
                    args,
                    entry: registration.entry.as_str().into(),
                    object,
                    handle: site.optional(&registration.handle),
                },
            );
        }
        model.registers.iter().flat_map(|it| site.terms(&it.args)).for_each(|arg| state.publish(&arg));
        if let Some(enqueue) = &model.enqueues {
            let (object, queue) = (site.term(&enqueue.object), site.optional(&enqueue.queue));
            self.emit(state, EventKind::Enqueue { object, queue });
        }
        if model.activates || model.forks.is_some() {
            self.milestones.activate(self.point);
        }
        for wait in &model.waits {
            self.emit(
                state,
                EventKind::Wait {
                    entry: wait.entry.as_str().into(),
                    object: site.optional(&wait.object),
                    handle: site.optional(&wait.handle),
                },
            );
        }
        state.progress = state.progress.union(Progress {
            activated: model.activates,
            deactivated: model.deactivates,
            signalled: model.awaits_signal,
            pinned: model.takes_reference,
        });
    }

    /// The steps by which threads wait for one another.
    fn synchronise(&mut self, state: &State, site: &Site) {
        let (env, model) = (self.env, site.model);
        if !env.has_threads {
            return;
        }
        let named =
            [(SyncStep::Await, &model.awaits), (SyncStep::Signal, &model.signals), (SyncStep::Arrive, &model.barrier)];
        for (step, path) in named {
            if let Some(object) = site.optional(path) {
                self.emit(state, EventKind::Synchronise { step, object });
            }
        }
        for (step, locks) in [(SyncStep::Post, &model.releases), (SyncStep::Take, &model.acquires)] {
            for (object, hold) in locks.iter().map(|lock| site.lock(lock)) {
                if env.kind(hold.kind).excludes && !env.kind(hold.kind).owned {
                    self.emit(state, EventKind::Synchronise { step, object });
                }
            }
        }
        if let Some(entry) = &model.dispatches {
            self.emit(state, EventKind::Dispatch { entry: entry.as_str().into() });
        }
    }

    fn note_thread(&mut self, state: &mut State, handle: &Term) {
        if handle.is_variable() {
            let hold = Hold { shared: true, ..Hold::exclusive(Env::THREAD) };
            self.change(state, self.track(handle, Qualifier::Held { hold, depth: 1 }, None));
        }
    }

    /// The thread ends here, so nobody is left to release what it holds.
    fn exit_thread(&mut self, state: &State) {
        for (tracked, _) in state.qualifiers.held().filter(|(_, hold)| self.env.kind(hold.kind).owned) {
            let (loc, route) = (self.loc, state.route.clone());
            self.found.anomalies.push(Anomaly {
                kind: AnomalyKind::Leak,
                tracked: tracked.clone(),
                other: None,
                loc,
                route,
                guard: Default::default(),
                fails: false,
                doubts: LockDoubt::CleanupHandler.into(),
            });
        }
    }
}

fn any_element(address: Term) -> Term {
    match address.kind() {
        Kind::Index(base, _, stride) => base.clone().index(Term::unknown(), *stride),
        _ => address,
    }
}
