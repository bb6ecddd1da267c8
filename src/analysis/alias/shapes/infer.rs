//! Generalises each function's constraints, and instantiates them at its calls (Abal, section 4, rules DEF and FUN).

use super::{Constraint, Scheme, Transfer, allocation};
use crate::analysis::context::callgraph::CallGraph;
use crate::analysis::domain::term::{Kind, Origin, Term};
use crate::analysis::env::Env;
use crate::analysis::summary::{Event, EventKind, Summary};
use crate::ir::FuncId;
use rayon::prelude::*;
use rustc_hash::FxHashSet;

/// Every caller pays for a general constraint. Further ones stay with the function's contexts.
pub(super) const MAX_GENERAL: usize = 12;
const MAX_GENERAL_DEPTH: u8 = 8;

/// By function. Those of one level are inferred in parallel; a recursive call is monomorphic.
pub fn infer_all(env: &Env, graph: &CallGraph, summaries: &[Summary]) -> Vec<Scheme> {
    let mut schemes: Vec<Scheme> = summaries.iter().map(|_| Scheme::default()).collect();
    for (level, components) in graph.levels.iter().enumerate() {
        let finished = |callee: FuncId| {
            let is_analysed = env.body(callee).is_some() && env.model_of(callee).is_none();
            (is_analysed && graph.level_of[callee.index()] < level).then(|| &schemes[callee.index()])
        };
        let of_function = |id: &FuncId| (*id, infer(env, *id, &summaries[id.index()], &finished));
        let inferred: Vec<(FuncId, Scheme)> = components.par_iter().flatten().map(of_function).collect();
        for (function, scheme) in inferred {
            schemes[function.index()] = scheme;
        }
    }
    schemes
}

fn infer<'s>(
    env: &Env,
    function: FuncId,
    summary: &Summary,
    finished: &impl Fn(FuncId) -> Option<&'s Scheme>,
) -> Scheme {
    let mut scheme = Scheme::default();
    for (to, from) in &summary.flows {
        scheme.sources.entry(to.clone()).or_default().push(from.clone());
    }
    for (index, event) in (0..).zip(&summary.events) {
        let mut add = |transfer, to: &Term, from: &Term| {
            scheme.local.push((index, Constraint { transfer, to: to.clone(), from: from.clone() }));
        };
        match &event.kind {
            EventKind::Store { address, value } => add(Transfer::Store, address, value),
            EventKind::Copy { to, from } => add(Transfer::Copy, to, from),
            EventKind::Call { callee, args, .. } => {
                // Only the results of unknown code come from outside.
                if event.via.is_none() {
                    scheme.sources.entry(Term::made(Origin::Result(event.point))).or_default();
                }
                if let Kind::Function(callee) = callee.kind()
                    && event.via.is_none()
                    && let Some(callee) = finished(*callee)
                {
                    scheme.instantiate(callee, index, event, args);
                }
            }
            _ => {}
        }
    }
    scheme.local.retain(|(_, constraint)| !matches!(constraint.from.kind(), Kind::Int(_) | Kind::Text(_)));
    allocation::find_types(env, function, summary, &mut scheme);
    allocation::generalise(summary, &mut scheme);
    scheme.generalise(env, function, summary);
    scheme
}

/// Whether a caller can name the term.
pub(super) fn is_general(term: &Term) -> bool {
    !term.is_scoped() && !term.has_unknown() && term.depth() <= MAX_GENERAL_DEPTH
}

/// A term of a scheme, at a call with these arguments and this result.
fn instance(term: &Term, args: &[Term], result: &Term) -> Term {
    let bound = term.bind(args);
    if bound.has_returned() { bound.replace(&Term::new(Kind::Returned), result) } else { bound }
}

impl Scheme {
    fn instantiate(&mut self, callee: &Scheme, index: u32, event: &Event, args: &[Term]) {
        let result = Term::made(Origin::Result(event.point));
        self.instances.insert(index);
        for constraint in &callee.general {
            self.local.push((index, constraint.map(|term| instance(term, args, &result))));
        }
        if callee.is_allocator {
            self.allocations.insert(event.point, callee.allocated_type);
        }
        let values = callee.results.iter().map(|value| value.bind(args));
        self.sources.entry(result).or_default().extend(values);
    }

    fn generalise(&mut self, env: &Env, function: FuncId, summary: &Summary) {
        if let Some(returned) = self.sources.get_mut(&Term::new(Kind::Returned)) {
            self.results = returned.extract_if(.., |value| is_general(value)).collect();
        }
        // A context's constants may rule an event out, which an instance would not know. Null pointers hardly do.
        let params = env.signature(function).1;
        let is_pointer_param = |term: &Term| match term.kind() {
            Kind::Param(index) => params.get(*index as usize).is_some_and(|ty| env.is_pointer(*ty)),
            _ => false,
        };
        let is_unconditional = |event: u32| {
            let guard = &summary.snapshots[summary.events[event as usize].snapshot as usize].guard;
            guard.iter().all(|fact| is_pointer_param(&fact.term))
        };
        let mut general: FxHashSet<Constraint> = self.general.iter().cloned().collect();
        for (event, constraint) in std::mem::take(&mut self.local) {
            if general.contains(&constraint) {
                continue;
            }
            let (to, from) = (&constraint.to, &constraint.from);
            let is_polymorphic = (to.has_param() || from.has_param()) && is_general(to) && is_general(from);
            if is_polymorphic && general.len() < MAX_GENERAL && is_unconditional(event) {
                general.insert(constraint.clone());
                self.general.push(constraint);
            } else {
                self.local.push((event, constraint));
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::analysis::testing::seeded;
    use crate::ir::{FieldRef, GlobalId, RecordId};
    use proptest::prelude::*;

    fn terms(leaves: Vec<Kind>) -> impl Strategy<Value = Term> {
        prop::sample::select(leaves).prop_map(Term::new).prop_recursive(3, 8, 2, |inner| {
            let field = |index| FieldRef { record: RecordId(0), index };
            prop_oneof![
                (inner.clone(), 0u32..3).prop_map(move |(base, index)| base.field(field(index))),
                inner.prop_map(Term::load),
            ]
        })
    }

    fn arguments() -> impl Strategy<Value = [Term; 2]> {
        prop::array::uniform2(terms(vec![Kind::Param(0), Kind::Param(1), Kind::Global(GlobalId(0))]))
    }

    proptest! {
        #![proptest_config(seeded())]

        /// So it does not matter through how many wrappers a scheme reaches a caller.
        #[test]
        fn an_instance_of_a_generalised_instance_is_an_instance(
            term in terms(vec![Kind::Param(0), Kind::Param(1), Kind::Returned]),
            inner in arguments(),
            outer in arguments(),
        ) {
            let (first, second) = (Term::made(Origin::Result(1)), Term::made(Origin::Result(2)));
            let in_wrapper = instance(&term, &inner, &first).replace(&first, &Term::new(Kind::Returned));
            let composed = inner.map(|arg| arg.bind(&outer));
            let direct = instance(&term, &composed, &second);
            prop_assert!(!direct.has_returned());
            prop_assert_eq!(instance(&in_wrapper, &outer, &second), direct);
        }
    }
}
