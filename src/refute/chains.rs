//! The chains of calls by which an event is reached.

use crate::analysis::Analysis;
use crate::analysis::context::{At, ContextId};
use rustc_hash::FxHashSet;

const MAX_CHAINS: usize = 8;
const MAX_LENGTH: usize = 24;
/// A chain shorter than this is lengthened by the callers of the function at fault, if all of them fit.
const SHORT: usize = 4;
const LEVELS_ABOVE: usize = 2;

/// By context: the calls that lead to it, the one on the shortest path first. Empty for what runs without a caller.
pub struct Callers(Vec<Vec<At>>);

pub struct Chains {
    /// Each ends in the event.
    pub chains: Vec<Vec<At>>,
    /// Every path to the event ends in one of them.
    pub is_complete: bool,
}

impl Callers {
    pub fn new(analysis: &Analysis) -> Callers {
        let contexts = &analysis.contexts;
        let mut callers: Vec<Vec<At>> = contexts.all.iter().map(|context| Vec::from_iter(context.caller)).collect();
        for context in contexts.ids() {
            for edge in contexts.get(context).calls.iter().filter(|edge| !edge.spawns) {
                let call = At { context, event: edge.event };
                if contexts.get(edge.callee).caller.is_some_and(|first| first != call) {
                    callers[edge.callee as usize].push(call);
                }
            }
        }
        for root in contexts.roots.iter().chain(contexts.threads.iter().map(|thread| &thread.root)) {
            callers[*root as usize].clear();
        }
        Callers(callers)
    }

    pub fn of(&self, context: ContextId) -> &[At] {
        &self.0[context as usize]
    }

    /// Goes up from an event while `is_inherited` says that the fault begins further up, by the calls that `fit`.
    pub fn chains(
        &self,
        analysis: &Analysis,
        at: At,
        is_inherited: impl Fn(ContextId) -> bool,
        fits: impl Fn(At) -> bool,
    ) -> Chains {
        let (mut chains, mut is_complete) = (Vec::new(), true);
        let mut pending = vec![vec![at]];
        while let Some(chain) = pending.pop() {
            if chains.len() == MAX_CHAINS {
                return Chains { chains, is_complete: false };
            }
            let mut longer = Vec::new();
            if is_inherited(chain[0].context) && chain.len() < MAX_LENGTH {
                let is_new = |call: &At| chain.iter().all(|step| step.context != call.context);
                let calls = self.distinct(analysis, chain[0].context, &fits);
                is_complete &= calls.iter().all(is_new);
                longer.extend(calls.into_iter().filter(is_new).rev().map(|call| prepend(call, &chain)));
            }
            if longer.is_empty() { chains.push(chain) } else { pending.extend(longer) }
        }
        for _ in 0..LEVELS_ABOVE {
            let longer: Vec<Vec<At>> = chains.iter().flat_map(|chain| self.extensions(analysis, chain)).collect();
            if longer.len() <= MAX_CHAINS {
                chains = longer;
            }
        }
        Chains { chains, is_complete }
    }

    fn extensions(&self, analysis: &Analysis, chain: &[At]) -> Vec<Vec<At>> {
        let calls = self.distinct(analysis, chain[0].context, |_| true);
        if calls.is_empty() || chain.len() >= SHORT {
            return vec![chain.to_vec()];
        }
        calls.into_iter().take(MAX_CHAINS + 1).map(|call| prepend(call, chain)).collect()
    }

    /// One call for each context and place in it.
    fn distinct(&self, analysis: &Analysis, context: ContextId, fits: impl Fn(At) -> bool) -> Vec<At> {
        let mut seen = FxHashSet::default();
        let is_first =
            |call: &At| seen.insert((call.context, analysis.contexts.event(&analysis.summaries, *call).point));
        self.of(context).iter().copied().filter(|call| fits(*call)).filter(is_first).collect()
    }
}

fn prepend(call: At, chain: &[At]) -> Vec<At> {
    [call].into_iter().chain(chain.iter().copied()).collect()
}
