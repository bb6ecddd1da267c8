//! Handlers belong to objects: which of them an entry has registered, and which it has waited for, at each point.

use crate::analysis::context::entries::Entry;
use crate::analysis::context::{At, ContextId, Contexts, ThreadId};
use crate::analysis::domain::term::{Kind, Point, Term};
use crate::analysis::env::{Class, Env};
use crate::analysis::summary::{EventKind, ORDERED_QUEUE, Summary};
use fixedbitset::FixedBitSet;
use rustc_hash::{FxHashMap, FxHashSet};

/// Sets of tasks.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct HandlerEffect {
    pub registered: FixedBitSet,
    pub awaited: FixedBitSet,
}

impl HandlerEffect {
    fn absorb(&mut self, other: &HandlerEffect) -> bool {
        let grows = !other.registered.is_subset(&self.registered) || !other.awaited.is_subset(&self.awaited);
        self.registered.union_with(&other.registered);
        self.awaited.union_with(&other.awaited);
        grows
    }
}

#[derive(Default)]
pub struct Handlers {
    /// By context: what each of its events and calls does to handlers. Most contexts do nothing.
    steps: FxHashMap<ContextId, Vec<(Point, HandlerEffect)>>,
    /// By context: what its callers have done to handlers before.
    inherited: FxHashMap<ContextId, HandlerEffect>,
    /// By task: the ordered queue that is the only one to run it.
    ordered_queues: FxHashMap<ThreadId, Class>,
}

/// The class of the queue that each class of object is put on. `None` for several, or one that has no name.
type Queues = FxHashMap<Class, Option<Class>>;

impl Handlers {
    pub fn new(env: &Env, summaries: &[Summary], entries: &[Entry], contexts: &Contexts) -> Handlers {
        let task_of = |entry: usize| contexts.get(contexts.roots[entry]).input.thread;
        let triggered: Vec<(usize, &Entry)> = entries.iter().enumerate().filter(|(_, it)| it.is_triggered()).collect();
        if triggered.is_empty() {
            return Handlers::default();
        }
        let queues = queues(env, summaries, contexts);
        let queue_of = |entry: &Entry| *queues.get(&entry.object_class(env)?)?;
        let mut own: FxHashMap<ContextId, Vec<(Point, HandlerEffect)>> = FxHashMap::default();
        for (at, event, _) in contexts.ids().flat_map(|id| contexts.events(summaries, id)) {
            let (context, mut effect) = (contexts.get(at.context), HandlerEffect::default());
            match &event.kind {
                EventKind::Register { function, .. } | EventKind::Store { value: function, .. } => {
                    let function = context.bind(function);
                    let Kind::Function(function) = function.kind() else { continue };
                    for (index, _) in triggered.iter().filter(|(_, entry)| entry.function == *function) {
                        effect.registered.grow_and_insert(task_of(*index) as usize);
                    }
                }
                EventKind::Wait { .. } => {
                    let wait = event.kind.map_terms(|term| context.bind(term));
                    for (index, _) in triggered.iter().filter(|(_, entry)| is_awaited(env, &queues, entry, &wait)) {
                        effect.awaited.grow_and_insert(task_of(*index) as usize);
                    }
                }
                _ => continue,
            }
            if effect != HandlerEffect::default() {
                own.entry(at.context).or_default().push((event.point, effect));
            }
        }
        let ordered = ordered_queues(env, summaries);
        let ordered_queues = triggered
            .iter()
            .filter_map(|(index, entry)| Some((task_of(*index), queue_of(entry).filter(|it| ordered.contains(it))?)))
            .collect();
        let steps = with_calls(own, summaries, contexts);
        let mut handlers = Handlers { steps, inherited: FxHashMap::default(), ordered_queues };
        // A caller's context is made before its callees'.
        for id in contexts.ids() {
            let Some(call) = contexts.get(id).caller else { continue };
            let effect = handlers.prior(summaries, contexts, call);
            if effect != HandlerEffect::default() {
                handlers.inherited.insert(id, effect);
            }
        }
        handlers
    }

    /// What an event's entry has done to handlers before it, on the shortest path there.
    pub fn prior(&self, summaries: &[Summary], contexts: &Contexts, at: At) -> HandlerEffect {
        let mut effect = self.inherited.get(&at.context).cloned().unwrap_or_default();
        let point = contexts.event(summaries, at).point;
        for (_, earlier) in self.steps.get(&at.context).into_iter().flatten().filter(|(at, _)| *at < point) {
            effect.absorb(earlier);
        }
        effect
    }

    /// What a context does to handlers, from its start to its end.
    pub fn total(&self, context: ContextId) -> HandlerEffect {
        let mut effect = HandlerEffect::default();
        for (_, step) in self.steps.get(&context).into_iter().flatten() {
            effect.absorb(step);
        }
        effect
    }

    pub fn share_ordered_queue(&self, a: ThreadId, b: ThreadId) -> bool {
        self.ordered_queues.get(&a).is_some_and(|queue| self.ordered_queues.get(&b) == Some(queue))
    }
}

fn is_awaited(env: &Env, queues: &Queues, handler: &Entry, wait: &EventKind) -> bool {
    let EventKind::Wait { entry: kind, object, handle } = wait else { return false };
    if handler.model.is_none_or(|model| *model.name != **kind) {
        return false;
    }
    let queue = handler.object_class(env).and_then(|object| *queues.get(&object)?);
    let own_handle = queue.or_else(|| env.class(handler.handle.as_ref()?));
    if own_handle.zip(handle.as_ref().and_then(|handle| env.class(handle))).is_some_and(|(own, given)| own != given) {
        return false;
    }
    let (Some(own), Some(object)) = (&handler.object, object.as_ref().map(|object| env.whole(object))) else {
        return true;
    };
    let is_member = |term: &Term| term.parent().is_some() || term.is_variable();
    let is_other = env.class(own) != env.class(object)
        || own.is_embedded_unlike(object)
        || (own.is_closed() && own.is_distinct_from(object));
    !(is_member(own) && is_member(object) && is_other)
}

/// Adds, at each call, all that the callee does.
fn with_calls(
    own: FxHashMap<ContextId, Vec<(Point, HandlerEffect)>>,
    summaries: &[Summary],
    contexts: &Contexts,
) -> FxHashMap<ContextId, Vec<(Point, HandlerEffect)>> {
    let mut callers: Vec<Vec<At>> = vec![Vec::new(); contexts.all.len()];
    for id in contexts.ids() {
        for edge in contexts.get(id).calls.iter().filter(|edge| !edge.spawns) {
            callers[edge.callee as usize].push(At { context: id, event: edge.event });
        }
    }
    let mut totals: FxHashMap<ContextId, HandlerEffect> = FxHashMap::default();
    let mut pending: Vec<(ContextId, HandlerEffect)> =
        own.iter().flat_map(|(id, steps)| steps.iter().map(|(_, effect)| (*id, effect.clone()))).collect();
    while let Some((id, effect)) = pending.pop() {
        let total = totals.entry(id).or_default();
        if total.absorb(&effect) {
            pending.extend(callers[id as usize].iter().map(|call| (call.context, total.clone())));
        }
    }
    let mut steps = own;
    for (id, total) in totals {
        for call in &callers[id as usize] {
            steps.entry(call.context).or_default().push((contexts.event(summaries, *call).point, total.clone()));
        }
    }
    steps
}

fn queues(env: &Env, summaries: &[Summary], contexts: &Contexts) -> Queues {
    let mut queues = Queues::default();
    for (at, event, _) in contexts.ids().flat_map(|id| contexts.events(summaries, id)) {
        let EventKind::Enqueue { object, queue } = &event.kind else { continue };
        let class = |term: &Term| env.class(&contexts.get(at.context).bind(term));
        let Some(object) = class(object) else { continue };
        let queue = queue.as_ref().and_then(class);
        queues.entry(object).and_modify(|known| *known = if *known == queue { queue } else { None }).or_insert(queue);
    }
    queues
}

/// The fields and variables that an ordered queue is stored in.
fn ordered_queues(env: &Env, summaries: &[Summary]) -> FxHashSet<Class> {
    let marker = Term::named(ORDERED_QUEUE);
    let mut classes = FxHashSet::default();
    for summary in summaries {
        for (queue, _) in summary.flows.iter().filter(|(_, from)| *from == marker) {
            classes.extend(summary.events.iter().filter_map(|event| match &event.kind {
                EventKind::Store { address, value } if value == queue => env.class(address),
                _ => None,
            }));
        }
    }
    classes
}
