//! The questions that decide whether an event or an anomaly can happen.

use super::chains::Callers;
use super::{Branch, Goal, Question, Refuter, Step, Verdict, Watched, Witness};
use crate::analysis::context::{At, ContextId};
use crate::analysis::domain::facts::Facts;
use crate::analysis::domain::qualifiers::{Qualifier, Qualifiers, Tracked};
use crate::analysis::domain::term::{Kind, Point};
use crate::analysis::summary::{Anomaly, AnomalyKind, Event};
use crate::ir::{Exit, FuncId};
use std::sync::Arc;

/// With more callers or exits than this, an anomaly's function is judged by itself, or not at all.
const MAX_ALTERNATIVES: usize = 8;

impl<'a> Refuter<'a> {
    /// Whether an event can happen at all.
    pub fn verdict(&self, at: At) -> Verdict {
        self.event(at, None).verdict
    }

    /// Whether an event can happen while a lock of its view is held.
    pub fn verdict_holding(&self, at: At, held: &Tracked) -> Verdict {
        self.event(at, Some(held)).verdict
    }

    /// Without a lock, the whole way from the entry is checked.
    pub fn event(&self, at: At, held: Option<&Tracked>) -> Witness<'a> {
        let contexts = &self.analysis.contexts;
        let watched = held.and_then(|held| self.watched(held));
        let count = |qualifiers: &Qualifiers| watched.map_or(0, |lock| self.count(qualifiers, lock));
        let view = |call: At| contexts.get(call.context).view(self.event_at(call));
        let is_inherited = |id: ContextId| watched.is_none() || count(&contexts.get(id).input.qualifiers) > 0;
        // A context may stand in for calls that hold other locks.
        let fits = |call: At| {
            Some(call) == contexts.get(at.context).caller
                || watched.is_none()
                || view(call).is_some_and(|view| count(&view.qualifiers) > 0)
        };
        let found = self.callers().chains(self.analysis, at, is_inherited, fits);
        // What an annotation or an assertion says is held, no code on the chain takes.
        let is_counted = held.is_some_and(|held| !(held.trail.on_entry && held.unsure));
        let snapshot = &self.analysis.summary(self.step(at).function).snapshots[self.event_at(at).snapshot as usize];
        let question = |chain: &Vec<At>| Question {
            steps: chain.iter().map(|call| self.step(*call)).collect(),
            goal: watched.filter(|_| is_counted).map_or(Goal::Reach, Goal::Holding),
            first_count: (0, count(&contexts.get(chain[0].context).input.qualifiers)),
            guard: snapshot.guard.clone(),
            fails: false,
        };
        let questions: Vec<Question> = found.chains.iter().map(question).collect();
        let Some((index, (verdict, branches))) = self.first_open(&questions) else {
            let verdict = self.refuted(found.is_complete.then_some(&questions));
            return Witness { verdict, chain: found.chains[0].clone(), held: None, branches: Arc::default() };
        };
        let chain = found.chains[index].clone();
        Witness { verdict, held: held.and_then(|held| self.other_holder(&chain, held)), chain, branches }
    }

    /// Whether each call of a chain can lead to the next, and the last one's event can happen.
    pub fn verdict_along(&self, chain: &[At]) -> Verdict {
        let steps = chain.iter().map(|call| self.step(*call)).collect();
        let questions =
            [Question { steps, goal: Goal::Reach, first_count: (0, 0), guard: Facts::default(), fails: false }];
        self.first_open(&questions).map_or(Verdict::Unlikely, |(_, (verdict, _))| verdict)
    }

    pub fn anomaly(&self, function: FuncId, anomaly: &Anomaly) -> Witness<'a> {
        let witness = |verdict, branches| Witness { verdict, chain: Vec::new(), held: None, branches };
        let points = self.points_of(function, anomaly);
        if points.is_empty() || points.len() > MAX_ALTERNATIVES {
            return witness(Verdict::SURE, Arc::default());
        }
        let goal = self.goal_of(function, anomaly);
        let question = |call: Option<Step>, point: Point| Question {
            steps: call.into_iter().chain([Step { function, point }]).collect(),
            goal,
            first_count: (usize::from(call.is_some()), 0),
            guard: Facts::default(),
            fails: anomaly.fails && anomaly.kind.is_leak(),
        };
        let calls = self.all_calls_of(function).map_or(vec![None], |calls| calls.into_iter().map(Some).collect());
        let questions: Vec<Question> =
            points.iter().flat_map(|point| calls.iter().map(|call| question(*call, *point))).collect();
        let Some((index, (verdict, branches))) = self.first_open(&questions) else {
            // A fault that no caller reaches today is still there.
            let alone: Vec<Question> = points.iter().map(|point| question(None, *point)).collect();
            return witness(self.refuted(Some(&alone)), Arc::default());
        };
        let own = branches.iter().filter(|branch| branch.level + 1 == questions[index].steps.len());
        witness(verdict, own.map(|branch| Branch { level: 0, ..*branch }).collect())
    }

    pub fn callers(&self) -> &Callers {
        self.callers.get_or_init(|| Callers::new(self.analysis))
    }

    fn event_at(&self, at: At) -> &'a Event {
        self.analysis.contexts.event(&self.analysis.summaries, at)
    }

    fn step(&self, at: At) -> Step {
        Step { function: self.analysis.contexts.get(at.context).function, point: self.event_at(at).point }
    }

    fn watched(&self, lock: &Tracked) -> Option<Watched> {
        let is_member = matches!(lock.subject.kind(), Kind::Field(..) | Kind::Global(_) | Kind::Named(_));
        Some(Watched { kind: lock.kind()?, class: self.analysis.env.class(&lock.subject), is_pointer: !is_member })
    }

    fn may_be(&self, other: &Tracked, lock: Watched) -> bool {
        let class = self.analysis.env.class(&other.subject);
        other.kind() == Some(lock.kind) && class.zip(lock.class).is_none_or(|(one, other)| one == other)
    }

    fn count(&self, qualifiers: &Qualifiers, lock: Watched) -> u8 {
        let depth = |held: &Tracked| if let Qualifier::Held { depth, .. } = held.qualifier { depth } else { 0 };
        qualifiers.0.iter().filter(|held| self.may_be(held, lock)).map(depth).fold(0, u8::saturating_add).min(3)
    }

    /// Callers that hold one lock share a context, which remembers the first one's acquisition only.
    fn other_holder(&self, chain: &[At], held: &Tracked) -> Option<&'a Tracked> {
        if chain.iter().any(|call| self.step(*call).function == held.trail.function) {
            return None;
        }
        let lock = self.watched(held)?;
        let views = chain.iter().filter_map(|call| self.analysis.contexts.get(call.context).view(self.event_at(*call)));
        let mut held = views.flat_map(|view| view.qualifiers.held()).map(|(other, _)| other);
        held.find(|other| self.may_be(other, lock) && self.analysis.env.class(&other.subject) == lock.class)
    }

    /// Where an anomaly shows. One that is read off an outcome may be at any exit that was joined into that.
    fn points_of(&self, function: FuncId, anomaly: &Anomaly) -> Vec<Point> {
        if !anomaly.kind.is_leak() {
            return vec![anomaly.tracked.trail.point];
        }
        let Some(body) = self.analysis.env.body(function) else { return Vec::new() };
        let start = &self.knowledge.shape(function, body).flow.start;
        let returns = body.blocks.iter().zip(start).filter(|(block, _)| matches!(block.exit, Exit::Return(_)));
        let (there, others): (Vec<_>, Vec<_>) = returns.partition(|(block, _)| block.exit_loc == anomaly.loc);
        let may_be_elsewhere = anomaly.kind == AnomalyKind::Leak && anomaly.other.is_none() && !there.is_empty();
        let exits = there.into_iter().chain(others.into_iter().filter(|_| may_be_elsewhere));
        exits.map(|(block, start)| start + block.instrs.len() as Point).collect()
    }

    /// Counting tells nothing where several locks of one class are in play.
    fn goal_of(&self, function: FuncId, anomaly: &Anomaly) -> Goal {
        let Some(lock) = self.watched(&anomaly.tracked) else { return Goal::Reach };
        let pairings = self.analysis.summary(function).pairings.iter();
        let mut others = pairings.flat_map(|it| [&it.acquire, &it.release]).chain(&anomaly.other);
        let name = &anomaly.tracked.subject;
        if others.any(|other| self.may_be(other, lock) && (other.subject != *name || name.has_unknown())) {
            return Goal::Reach;
        }
        if anomaly.kind.is_leak() { Goal::Holding(lock) } else { Goal::NotHolding(lock) }
    }

    /// `None` if there are many, or if some may be unknown.
    fn all_calls_of(&self, function: FuncId) -> Option<Vec<Step>> {
        let (contexts, graph) = (&self.analysis.contexts, &self.analysis.graph);
        if !self.analysis.env.program.function(function).is_static || graph.address_taken[function.index()] {
            return None;
        }
        let mut calls = Vec::new();
        for id in contexts.ids().filter(|id| contexts.get(*id).function == function) {
            if self.callers().of(id).is_empty() {
                return None;
            }
            for step in self.callers().of(id).iter().map(|call| self.step(*call)) {
                if !calls.contains(&step) {
                    calls.push(step);
                }
            }
        }
        (1..=MAX_ALTERNATIVES).contains(&calls.len()).then_some(calls)
    }
}
