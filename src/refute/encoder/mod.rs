//! Turns all paths through a chain of functions into one formula.
//!
//! Each function runs once, block by block, and paths that meet are merged. At a loop's head, whatever the loop
//! changes becomes unknown, so one pass stands for any round.

mod calls;
mod count;
mod expressions;
mod loops;

use super::formula::{FALSE, Formula, Id, TRUE, ZERO};
use super::knowledge::{Knowledge, Shape};
use super::memory::{Memory, Object, Version};
use super::{Branch, Goal, Question, Step};
use crate::analysis::domain::term::{Point, Term};
use crate::analysis::env::Env;
use crate::ir::{BlockId, Body, Exit, FuncId, LocalId};
use fixedbitset::FixedBitSet;
use rustc_hash::FxHashMap;

/// Instructions of callees that are followed, for each function of the chain.
const CALLEE_BUDGET: usize = 500;

/// What a path may be refuted by.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Trust {
    /// Locals, arguments and constants.
    Nothing,
    /// Also that memory changes only where the code or a lock says so, and that assertions hold.
    Author,
}

pub struct Encoded {
    pub formula: Formula,
    /// True on the paths that come to the fault.
    pub goal: Id,
    pub forks: Vec<Fork>,
}

/// A way out of a branch in a function of the chain.
pub struct Fork {
    pub branch: Branch,
    pub test: Id,
    pub is_taken: Id,
}

#[derive(Clone)]
struct State {
    /// What the path has passed, in order.
    tests: Vec<Id>,
    /// `None` before the first assignment.
    locals: Vec<Option<Id>>,
    memory: Version,
    /// How many of the watched locks are held.
    count: Id,
}

/// One activation of a function.
#[derive(Clone, Copy)]
struct Frame<'a> {
    function: FuncId,
    body: &'a Body,
    shape: &'a Shape,
    first_local: u32,
    /// Its place in the chain, or `None` for a callee that returns.
    level: Option<usize>,
    /// Calls between the chain and it.
    depth: usize,
}

struct Encoder<'a> {
    knowledge: &'a Knowledge<'a>,
    env: &'a Env<'a>,
    question: &'a Question,
    trust: Trust,
    formula: Formula,
    memory: Memory<'a>,
    forks: Vec<Fork>,
    /// The field or variable that a pointer was last seen to lead to, or to come from.
    names: FxHashMap<Id, Term>,
    locals: u32,
    budget: usize,
    /// An operation on the watched lock has been met.
    has_counted: bool,
}

/// `None` if a function of the chain cannot be encoded.
pub fn encode<'a>(knowledge: &'a Knowledge<'a>, question: &'a Question, trust: Trust) -> Option<Encoded> {
    let mut encoder = Encoder {
        knowledge,
        env: &knowledge.analysis.env,
        question,
        trust,
        formula: Formula::new(),
        memory: Memory::new(),
        forks: Vec::new(),
        names: FxHashMap::default(),
        locals: 0,
        budget: 0,
        has_counted: false,
    };
    let goal = encoder.chain()?;
    Some(Encoded { formula: encoder.formula, goal, forks: encoder.forks })
}

impl Frame<'_> {
    fn object(&self, local: LocalId) -> Object {
        Object::Local(self.first_local + local.0)
    }
}

impl<'a> Encoder<'a> {
    fn chain(&mut self) -> Option<Id> {
        let Question { steps, goal, first_count, .. } = self.question;
        let mut state = State { tests: Vec::new(), locals: Vec::new(), memory: Version::default(), count: ZERO };
        let mut args = Vec::new();
        for (level, Step { function, point }) in steps.iter().enumerate() {
            let frame = self.frame(*function, Some(level), 0)?;
            self.budget = CALLEE_BUDGET;
            if level == first_count.0 {
                (state.count, self.has_counted) = (self.formula.int(first_count.1.into()), false);
            }
            self.enter(frame, &mut state, &args);
            let Some(reached) = self.run_to(frame, state, *point) else { return Some(FALSE) };
            state = reached;
            match steps.get(level + 1) {
                Some(next) => args = self.descend(frame, &mut state, *point, next.function),
                None => {
                    self.assume_guard(&mut state, &args);
                    self.assume_failure(frame, &mut state, *point);
                }
            }
        }
        let is_held = self.formula.less(ZERO, state.count, true);
        state.tests.push(match goal {
            Goal::Holding(_) if self.has_counted => is_held,
            Goal::NotHolding(_) if self.has_counted => self.formula.not(is_held),
            _ => TRUE,
        });
        Some(self.formula.all(&state.tests))
    }

    fn assume_failure(&mut self, frame: Frame<'a>, state: &mut State, point: Point) {
        let exit = &frame.body.blocks[frame.shape.flow.block_at(point).index()].exit;
        if let (true, Exit::Return(Some(result))) = (self.question.fails, exit) {
            let result = self.value(frame, state, result);
            assume(state, self.formula.is_nonzero(result));
        }
    }

    fn frame(&mut self, function: FuncId, level: Option<usize>, depth: usize) -> Option<Frame<'a>> {
        let body = self.env.body(function)?;
        let shape = self.knowledge.shape(function, body);
        let first_local = self.locals;
        self.locals += body.locals.len() as u32;
        shape.is_reducible.then_some(Frame { function, body, shape, first_local, level, depth })
    }

    fn enter(&mut self, frame: Frame<'a>, state: &mut State, args: &[Id]) {
        state.locals = vec![None; frame.body.locals.len()];
        for index in 0..frame.body.param_count {
            let value = args.get(index as usize).copied().unwrap_or_else(|| self.formula.free());
            self.assign_local(frame, state, LocalId(index), value);
        }
    }

    /// The state just before a point, if a path leads there.
    fn run_to(&mut self, frame: Frame<'a>, start: State, point: Point) -> Option<State> {
        let flow = &frame.shape.flow;
        let last = flow.block_at(point);
        let mut leads_there = FixedBitSet::with_capacity(frame.body.blocks.len());
        leads_there.insert(last.index());
        for &block in flow.order.iter().rev() {
            let mut onward = flow.successors[block.index()].iter().filter(|next| !flow.is_back_edge(block, **next));
            if onward.any(|next| leads_there[next.index()]) {
                leads_there.insert(block.index());
            }
        }
        let mut arriving: Vec<Vec<State>> = vec![Vec::new(); frame.body.blocks.len()];
        arriving[0].push(start);
        for &block in flow.order.iter().filter(|block| leads_there[block.index()] && **block != last) {
            let states = std::mem::take(&mut arriving[block.index()]);
            if let Some(state) = self.run_block(frame, block, states, Point::MAX) {
                self.leave(frame, block, state, &mut arriving);
            }
        }
        self.run_block(frame, last, std::mem::take(&mut arriving[last.index()]), point)
    }

    /// The state after a callee has returned, with the result as its only local.
    fn run_to_return(&mut self, frame: Frame<'a>, start: State) -> Option<State> {
        let mut arriving: Vec<Vec<State>> = vec![Vec::new(); frame.body.blocks.len()];
        arriving[0].push(start);
        let mut returning = Vec::new();
        for &block in &frame.shape.flow.order {
            let states = std::mem::take(&mut arriving[block.index()]);
            let Some(mut state) = self.run_block(frame, block, states, Point::MAX) else { continue };
            if let Exit::Return(value) = &frame.body.blocks[block.index()].exit {
                state.locals = vec![value.as_ref().map(|value| self.value(frame, &mut state, value))];
                returning.push(state);
            } else {
                self.leave(frame, block, state, &mut arriving);
            }
        }
        self.merge_all(returning, |_| true)
    }

    fn run_block(&mut self, frame: Frame<'a>, block: BlockId, arriving: Vec<State>, end: Point) -> Option<State> {
        let Shape { flow, variables, .. } = frame.shape;
        let mut state = self.merge_all(arriving, |local| variables.live[block.index()][local])?;
        if let Some(body) = &flow.loops[block.index()] {
            self.enter_any_round(frame, &mut state, body);
        }
        let count = end.saturating_sub(flow.start[block.index()]) as usize;
        for instr in frame.body.blocks[block.index()].instrs.iter().take(count) {
            self.execute(frame, &mut state, instr);
        }
        (!state.tests.contains(&FALSE)).then_some(state)
    }

    fn leave(&mut self, frame: Frame<'a>, block: BlockId, mut state: State, arriving: &mut [Vec<State>]) {
        let blocks = &frame.body.blocks;
        let mut rest = TRUE;
        let mut arms: Vec<(BlockId, Id)> = Vec::new();
        match &blocks[block.index()].exit {
            Exit::Return(_) | Exit::Unreachable => {}
            Exit::Goto(next) => arms.push((*next, TRUE)),
            Exit::Branch { condition, then, otherwise } => {
                let value = self.value(frame, &mut state, condition);
                let test = self.formula.is_nonzero(value);
                arms.extend([(*then, test), (*otherwise, self.formula.not(test))]);
            }
            Exit::Switch { value, cases, default } => {
                let value = self.value(frame, &mut state, value);
                for case in cases {
                    let matches = self.formula.within(value, case.low, case.high);
                    let differs = self.formula.not(matches);
                    rest = self.formula.and(rest, differs);
                    arms.push((case.target, matches));
                }
                arms.push((*default, rest));
            }
            Exit::Any(targets) => {
                for (index, next) in targets.iter().enumerate() {
                    let is_chosen = if index + 1 == targets.len() { TRUE } else { self.formula.choice() };
                    arms.push((*next, self.formula.and(rest, is_chosen)));
                    let is_passed = self.formula.not(is_chosen);
                    rest = self.formula.and(rest, is_passed);
                }
            }
        }
        for (next, test) in arms {
            if test == FALSE || frame.shape.flow.is_back_edge(block, next) {
                continue;
            }
            let mut state = state.clone();
            assume(&mut state, test);
            if let Some(level) = frame.level.filter(|_| test != TRUE) {
                let target = &blocks[next.index()];
                let to = target.instrs.first().map_or(target.exit_loc, |instr| instr.loc);
                let branch = Branch { level, from: blocks[block.index()].exit_loc, to };
                self.forks.push(Fork { branch, test, is_taken: self.formula.all(&state.tests) });
            }
            arriving[next.index()].push(state);
        }
    }

    /// The paths that parted last are merged first, so that the test at which they parted drops out.
    fn merge_all(&mut self, mut states: Vec<State>, is_live: impl Fn(usize) -> bool) -> Option<State> {
        states.sort_by(|a, b| a.tests.cmp(&b.tests));
        while let Some(index) = (1..states.len()).max_by_key(|&i| common_tests(&states[i - 1], &states[i])) {
            let other = states.remove(index);
            let state = &mut states[index - 1];
            let common = common_tests(state, &other);
            let (mine, theirs) = (self.formula.all(&state.tests[common..]), self.formula.all(&other.tests[common..]));
            state.tests.truncate(common);
            let either = self.formula.or(mine, theirs);
            assume(state, either);
            for (local, (value, twin)) in state.locals.iter_mut().zip(other.locals).enumerate() {
                *value = match (*value, twin) {
                    (Some(a), Some(b)) if is_live(local) => Some(self.formula.choose(mine, a, b)),
                    (a, b) => a.or(b),
                };
            }
            state.memory = self.memory.merge(mine, state.memory, other.memory);
            state.count = self.formula.choose(mine, state.count, other.count);
        }
        states.pop()
    }
}

fn assume(state: &mut State, test: Id) {
    if test != TRUE && !state.tests.contains(&test) {
        state.tests.push(test);
    }
}

fn common_tests(a: &State, b: &State) -> usize {
    a.tests.iter().zip(&b.tests).take_while(|(a, b)| a == b).count()
}
