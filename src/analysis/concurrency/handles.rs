//! Which threads a join ends.

use super::code::{Code, Place, place_of};
use crate::analysis::alias::regions::{Object, Region};
use crate::analysis::cfg::rounds::Rounds;
use crate::analysis::context::{At, ContextId, ThreadId};
use crate::analysis::domain::term::{Kind, Origin, Point, Term};
use crate::analysis::summary::EventKind;
use fixedbitset::FixedBitSet;
use rustc_hash::{FxHashMap, FxHashSet};
use std::ops::Range;

/// No handle is larger.
const HANDLE_BYTES: i64 = 8;

pub struct Handles<'h> {
    code: Code<'h>,
    /// By thread: where its handle is stored, if that is one location.
    homes: Vec<Option<Region>>,
    by_home: FxHashMap<Region, Vec<usize>>,
    /// Places that a handle is copied to.
    copies: FxHashSet<Place>,
    /// Places that unknown code may write.
    exposed: FxHashSet<Place>,
}

impl<'h> Handles<'h> {
    pub fn new(code: Code<'h>) -> Handles<'h> {
        let mut handles = Handles {
            code,
            homes: Vec::new(),
            by_home: FxHashMap::default(),
            copies: FxHashSet::default(),
            exposed: FxHashSet::default(),
        };
        for thread in 0..code.contexts.threads.len() {
            let home = handles.handle_of(thread).and_then(|(fork, address)| handles.location(fork.context, address));
            handles.homes.push(home);
            home.inspect(|home| handles.by_home.entry(*home).or_default().push(thread));
        }
        for (at, event, _) in code.events() {
            let places = |address| code.reader.targets(at.context, address).iter().collect::<Vec<_>>();
            match &event.kind {
                EventKind::Store { address, value }
                    if value.parent().is_none() && handles.named(at.context, value).next().is_some() =>
                {
                    handles.copies.extend(places(address).into_iter().map(place_of));
                }
                // Unknown code that is handed a whole record is not expected to rewire it.
                EventKind::Unknown { args } => {
                    let is_const = |index| {
                        event.via.is_some_and(|it| code.env.program.function(it).const_params.get(index) == Some(&true))
                    };
                    for (_, arg) in args.iter().enumerate().filter(|(index, _)| !is_const(*index)) {
                        let is_narrow = |region: &Region| {
                            code.reader.extent(at.context, arg, *region) <= HANDLE_BYTES
                                || (arg.root().is_variable() && code.reader.record_of(region.object).is_none())
                        };
                        handles.exposed.extend(places(arg).into_iter().filter(is_narrow).map(place_of));
                    }
                }
                _ => {}
            }
        }
        handles
    }

    /// An address that is one location for as long as the context runs.
    fn location(&self, id: ContextId, address: &Term) -> Option<Region> {
        match address.root().kind() {
            Kind::Slot(_) => self.code.reader.targets(id, address).single().filter(|region| region.exact.is_some()),
            _ => self.code.linear(id, address),
        }
    }

    fn handle_of(&self, thread: usize) -> Option<(At, &'h Term)> {
        let fork = *self.code.contexts.threads[thread].forks.first()?;
        let EventKind::Fork { handle, .. } = &self.code.event(fork).kind else { return None };
        Some((fork, handle.as_ref()?))
    }

    pub fn is_exposed(&self, thread: usize) -> bool {
        let Some((fork, address)) = self.handle_of(thread) else { return false };
        self.code.reader.targets(fork.context, address).iter().any(|region| self.exposed.contains(&place_of(region)))
    }

    pub fn has_home(&self, thread: usize) -> bool {
        self.homes[thread].is_some()
    }

    /// The threads whose handle is lost when this one's is stored.
    pub fn overwritten_by(&self, thread: usize) -> &[usize] {
        self.homes[thread].map_or(&[], |home| &self.by_home[&home])
    }

    /// The threads whose handle a value may be.
    pub fn named(&self, id: ContextId, handle: &Term) -> impl Iterator<Item = usize> + use<> {
        let as_thread = |object| if let Object::Thread(thread) = object { Some(thread as usize) } else { None };
        let targets = self.code.reader.targets(id, handle);
        let mut threads: Vec<usize> = targets.iter().filter_map(|region| as_thread(region.object)).collect();
        if let Some(read) = handle.source().and_then(|address| self.location(id, address))
            && !self.copies.contains(&place_of(read))
        {
            let is_elsewhere = |home: Region| place_of(home) == place_of(read) && home != read;
            threads.retain(|thread| !self.homes[*thread].is_some_and(is_elsewhere));
            threads.extend(self.by_home.get(&read).into_iter().flatten());
            threads.sort_unstable();
            threads.dedup();
        }
        threads.into_iter()
    }

    /// The threads that a join certainly ends. A `lost` thread runs more than once, or has had its handle overwritten.
    pub fn ended_by(&self, id: ContextId, handle: &Term, running: &FixedBitSet, lost: &FixedBitSet) -> Vec<usize> {
        let mut named: Vec<usize> = self.named(id, handle).filter(|thread| running[*thread]).collect();
        if named.iter().any(|thread| self.is_exposed(*thread)) {
            return Vec::new();
        }
        // Of the threads that only their creations put in one location, it holds the last.
        let read = handle.source().and_then(|address| self.location(id, address));
        let is_home = |read: Region| {
            !self.copies.contains(&place_of(read)) && named.iter().all(|thread| self.homes[*thread] == Some(read))
        };
        if read.is_some_and(is_home) {
            named.retain(|thread| !lost[*thread]);
            return named;
        }
        // One creation with several possible start routines is still one thread.
        let creation = |thread: &usize| self.code.contexts.threads[*thread].forks.first();
        let is_one = named.iter().all(|thread| creation(thread) == creation(&named[0]) && !lost[*thread]);
        if is_one { named } else { Vec::new() }
    }

    /// The threads that a join may be of. A handle that leads to none may be any thread's.
    pub fn meant(&self, id: ContextId, handle: &Term) -> Vec<usize> {
        let threads: Vec<usize> = self.named(id, handle).collect();
        if threads.is_empty() {
            return (0..self.homes.len()).filter(|thread| self.handle_of(*thread).is_some()).collect();
        }
        threads
    }

    /// The one creation whose handle a value can be.
    pub fn only(&self, id: ContextId, handle: &Term) -> Option<ThreadId> {
        let [thread] = self.meant(id, handle)[..] else { return None };
        let targets = self.code.reader.targets(id, handle);
        let is_followed = !targets.is_empty() && targets.iter().all(|it| matches!(it.object, Object::Thread(_)));
        (is_followed && !self.is_exposed(thread)).then_some(thread as ThreadId)
    }

    /// The threads that a join may end without that being shown. Within one function handles are followed well, so
    /// there a thread is left running for a reason.
    pub fn maybe_ended_by(&self, id: ContextId, handle: &Term) -> FixedBitSet {
        let (code, count, threads) = (self.code, self.homes.len(), self.meant(id, handle));
        let is_distant = |thread: &usize| {
            code.contexts.threads[*thread].forks.iter().all(|fork| code.function(fork.context) != code.function(id))
        };
        let mut ended = FixedBitSet::with_capacity(count);
        ended.extend(threads.into_iter().filter(is_distant));
        ended
    }

    /// A loop that joins in every round is taken to join all of an array, unless its bounds say otherwise.
    pub fn ended_by_loop(&self, id: ContextId, point: Point, handle: &Term, running: &FixedBitSet) -> Vec<usize> {
        let code = self.code;
        let (function, body, flow) = (code.function(id), code.body(id), code.flow(id));
        let varies = handle.any(&mut |part| matches!(part.kind(), Kind::Made(Origin::Merge(..))));
        let Some(joining) = Rounds::around(body, flow, point).filter(|rounds| varies && rounds.is_complete) else {
            return Vec::new();
        };
        // Earlier joins of the function may have covered the rest of the array.
        let others = code.contexts.events(code.summaries, id).filter_map(|(_, event, _)| match &event.kind {
            EventKind::Join { handle: other } if event.point <= point && other.anchor() == handle.anchor() => {
                let rounds = Rounds::around(body, flow, event.point);
                rounds.as_ref().is_none_or(|rounds| rounds.is_complete).then_some(())?;
                let start = rounds.as_ref().map_or(flow.block_at(event.point), |rounds| rounds.head);
                flow.dominates(start, joining.head).then_some(())?;
                elements(rounds.as_ref(), other.source()?)
            }
            _ => None,
        });
        let joined: Vec<Range<i64>> = others.collect();
        let is_counted = handle.source().is_some_and(|address| elements(Some(&joining), address).is_some());
        let mut ended = Vec::new();
        for thread in self.named(id, handle).filter(|thread| running[*thread]) {
            let Some((fork, address)) = self.handle_of(thread) else { continue };
            let creator = code.function(fork.context);
            let (its_flow, at) = (code.flow(fork.context), code.event(fork).point);
            let creating = Rounds::around(code.body(fork.context), its_flow, at);
            let covers = |created: Range<i64>| {
                let mut edges = [created.start].into_iter().chain(joined.iter().map(|range| range.end));
                edges.all(|next| !created.contains(&next) || joined.iter().any(|range| range.contains(&next)))
            };
            let is_covered = elements(creating.as_ref(), address).filter(|_| is_counted).is_none_or(covers);
            let is_refilled = its_flow.loops_around(at).skip(1).any(|(head, _)| {
                let counts_rows = address
                    .any(&mut |part| matches!(part.kind(), Kind::Made(Origin::Merge(block, _)) if *block == head));
                let joins_each_time = creator == function && flow.loops_around(point).any(|(outer, _)| outer == head);
                !counts_rows && !joins_each_time
            });
            let is_cut_short =
                creator == function && creating.is_some_and(|creating| joining.stops_before(&creating, body, flow));
            if is_covered && !self.is_exposed(thread) && !is_refilled && !is_cut_short {
                ended.push(thread);
            }
        }
        ended
    }
}

/// The indices that an address takes, in a loop with constant bounds or outside any.
fn elements(rounds: Option<&Rounds>, address: &Term) -> Option<Range<i64>> {
    let index = address
        .ancestors()
        .find_map(|step| if let Kind::Index(_, index, _) = step.kind() { Some(index) } else { None })?;
    match index.split_constant() {
        (None, index) => Some(index..index + 1),
        (Some(_), by) => rounds?.range().map(|range| range.start + by..range.end + by),
    }
}
