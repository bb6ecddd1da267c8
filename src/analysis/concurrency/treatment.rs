//! Decides how closely a data-flow analysis follows each context, which bounds its work.

use super::code::Code;
use crate::analysis::context::ContextId;
use crate::analysis::domain::term::Point;
use rustc_hash::FxHashMap;

/// If more blocks than this would be walked, only the contexts that matter most are.
const MAX_WALKED_BLOCKS: usize = 250_000;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Treatment {
    /// Nothing in it or below it changes the state.
    Passive,
    /// Only its callees change the state. It has one that covers them all, in any order.
    Flat,
    /// Block by block.
    Walked,
}

/// By context: its callers, each with the point of the call.
pub type Callers = Vec<Vec<(ContextId, Point)>>;

pub fn callers(code: Code) -> Callers {
    let mut callers = vec![Vec::new(); code.contexts.all.len()];
    for id in code.contexts.ids() {
        for edge in code.contexts.get(id).calls.iter().filter(|edge| !edge.spawns) {
            callers[edge.callee as usize].push((id, code.summary(id).events[edge.event as usize].point));
        }
    }
    callers.iter_mut().for_each(Vec::dedup);
    callers
}

/// By context. Those `with_steps` are always walked, as are those that start or end a thread.
pub fn choose(code: Code, callers: &Callers, with_steps: impl Iterator<Item = ContextId>) -> Vec<Treatment> {
    let mut ending = FxHashMap::default();
    let mut acts = |id: ContextId| {
        let ends = || code.flow(id).order.iter().any(|block| code.ends_thread(id, *block));
        *ending.entry(code.function(id)).or_insert_with(ends) || code.contexts.get(id).calls.iter().any(|it| it.spawns)
    };
    let mut rising: Vec<ContextId> = code.contexts.ids().filter(|id| acts(*id)).chain(with_steps).collect();
    rising.extend(code.contexts.threads.iter().map(|thread| thread.root));
    let mut treatments = vec![Treatment::Passive; callers.len()];
    rising.iter().for_each(|id| treatments[*id as usize] = Treatment::Walked);
    let mut leading = Vec::new();
    while let Some(id) = rising.pop() {
        for &(caller, _) in &callers[id as usize] {
            if std::mem::replace(&mut treatments[caller as usize], Treatment::Walked) == Treatment::Passive {
                rising.push(caller);
                leading.push(caller);
            }
        }
    }
    if leading.iter().map(|id| code.body(*id).blocks.len()).sum::<usize>() > MAX_WALKED_BLOCKS {
        // What runs once sets the program up or shuts it down, and there the order tells most.
        let repeated = leading.into_iter().filter(|id| !code.schedule.once[*id as usize]);
        repeated.for_each(|id| treatments[id as usize] = Treatment::Flat);
    }
    treatments
}
