//! Whether the path to a candidate finding can run.
//!
//! The analysis keeps apart only the conditions that steer locks. Here, the functions on a chain of calls become one
//! formula, with memory and machine integers, which is true of the paths that reach the fault. Z3 then finds such a
//! path, whose branches go into the report, or shows that there is none. This costs milliseconds, so rules ask only
//! about what they would otherwise report.

mod chains;
mod encoder;
mod formula;
mod knowledge;
mod memory;
mod questions;
mod trial;
mod z3;

use crate::analysis::Analysis;
use crate::analysis::context::At;
use crate::analysis::domain::facts::Facts;
use crate::analysis::domain::qualifiers::Tracked;
use crate::analysis::domain::term::Point;
use crate::analysis::env::{Class, KindId};
use crate::ir::{FuncId, Loc};
use chains::Callers;
use dashmap::DashMap;
use encoder::{Encoded, Trust};
use formula::{FALSE, Id, TRUE};
use knowledge::Knowledge;
use rustc_hash::FxHashSet;
use std::sync::{Arc, OnceLock};
use z3::Answer;
pub use z3::has_solver;

/// From the worst for a finding to the best.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Verdict {
    /// No path leads there. Told from `Unlikely` only where that is reported.
    Impossible,
    /// Each path needs memory to change unseen, an assertion to fail, or a caller that there is not.
    Unlikely,
    /// The solver's library is not installed.
    Unchecked,
    /// The question is beyond the solver's limit.
    Undecided,
    /// If so many branches all go one way.
    Runs { branches: usize },
}

impl Verdict {
    pub const SURE: Verdict = Verdict::Runs { branches: 0 };

    pub fn runs(self) -> bool {
        matches!(self, Verdict::Runs { .. })
    }

    /// Of a fault that needs two paths.
    pub fn and(self, other: Verdict) -> Verdict {
        match (self, other) {
            (Verdict::Runs { branches }, Verdict::Runs { branches: more }) => {
                Verdict::Runs { branches: branches + more }
            }
            _ => self.min(other),
        }
    }
}

/// The verdict on a fault, with the path that is to be shown.
pub struct Witness<'a> {
    pub verdict: Verdict,
    /// The calls to an event, from the function at fault or a little above it. Empty for an anomaly.
    pub chain: Vec<At>,
    /// The acquisition on that chain, which may be another than was asked about.
    pub held: Option<&'a Tracked>,
    pub branches: Arc<[Branch]>,
}

/// A branch that the path has to take.
#[derive(Clone, Copy, Debug)]
pub struct Branch {
    /// The function's place in the chain.
    pub level: usize,
    pub from: Loc,
    pub to: Loc,
}

/// Whether a path passes some calls and then comes to a point in a given state.
#[derive(Clone, PartialEq, Eq, Hash)]
struct Question {
    steps: Vec<Step>,
    goal: Goal,
    /// The level at whose start the watched locks are counted, and how many are held there.
    first_count: (usize, u8),
    /// What the last function's arguments must be like.
    guard: Facts,
    /// The last point is a return of something other than zero.
    fails: bool,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Step {
    function: FuncId,
    point: Point,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Goal {
    Reach,
    Holding(Watched),
    NotHolding(Watched),
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Watched {
    kind: KindId,
    class: Option<Class>,
    /// Its class is that of a pointer, so it may be taken under any other.
    is_pointer: bool,
}

impl Goal {
    fn lock(self) -> Option<Watched> {
        match self {
            Goal::Reach => None,
            Goal::Holding(lock) | Goal::NotHolding(lock) => Some(lock),
        }
    }
}

/// `Impossible` here means that no path is left under the trust that was given.
type Reply = (Verdict, Arc<[Branch]>);

pub struct Refuter<'a> {
    analysis: &'a Analysis<'a>,
    knowledge: Knowledge<'a>,
    callers: OnceLock<Callers>,
    replies: DashMap<(Question, Trust), Reply>,
    /// Unlikely findings are reported, so it pays to ask whether they are impossible.
    wants_proof: bool,
}

impl<'a> Refuter<'a> {
    pub fn new(analysis: &'a Analysis<'a>, wants_proof: bool) -> Refuter<'a> {
        let (callers, replies) = Default::default();
        Refuter { analysis, knowledge: Knowledge::new(analysis), callers, replies, wants_proof }
    }

    /// Says so, if a question went unanswered for want of the solver.
    pub fn limit(&self) -> Option<String> {
        const MISSING: &str = "libz3 could not be loaded, so findings on paths that cannot run are not removed; \
            install it (libz3-4 in Debian), or name its file in CORRLOCK_Z3";
        self.replies.iter().any(|reply| reply.0 == Verdict::Unchecked).then(|| MISSING.to_owned())
    }

    /// The first of the questions that is not refuted.
    fn first_open(&self, questions: &[Question]) -> Option<(usize, Reply)> {
        let mut replies = questions.iter().map(|question| self.ask(question, Trust::Author)).enumerate();
        replies.find(|(_, (verdict, _))| *verdict != Verdict::Impossible)
    }

    /// The verdict once `first_open` has found nothing. `all` must cover every path.
    fn refuted(&self, all: Option<&[Question]>) -> Verdict {
        let is_impossible = |question| self.ask(question, Trust::Nothing).0 == Verdict::Impossible;
        if self.wants_proof && all.is_some_and(|all| all.iter().all(is_impossible)) {
            Verdict::Impossible
        } else {
            Verdict::Unlikely
        }
    }

    fn ask(&self, question: &Question, trust: Trust) -> Reply {
        let key = (question.clone(), trust);
        if let Some(reply) = self.replies.get(&key) {
            return reply.clone();
        }
        let encoded = encoder::encode(&self.knowledge, question, trust);
        let reply = encoded.map_or_else(|| (Verdict::Undecided, Arc::default()), |encoded| decide(&encoded));
        let names = || question.steps.iter().map(|step| self.analysis.env.name(step.function)).collect::<Vec<_>>();
        tracing::debug!(chain = ?names(), ?trust, verdict = ?reply.0, "asked");
        self.replies.insert(key, reply.clone());
        reply
    }
}

fn decide(Encoded { formula, goal, forks }: &Encoded) -> Reply {
    match *goal {
        TRUE => return (Verdict::SURE, Arc::default()),
        FALSE => return (Verdict::Impossible, Arc::default()),
        _ => {}
    }
    // A branch that the goal does not depend on may go either way, and tells the reader nothing.
    let parts = formula.parts(&[*goal]);
    let matters = |test: Id| parts.binary_search(&formula.without_not(test)).is_ok();
    let forks: Vec<_> = forks.iter().filter(|fork| matters(fork.test)).collect();
    let tests: Vec<Id> = forks.iter().map(|fork| fork.is_taken).collect();
    let answer = match trial::satisfy(formula, *goal, &tests) {
        Some(taken) => Answer::Satisfiable(taken),
        None => z3::solve(formula, *goal, &tests),
    };
    match answer {
        Answer::Satisfiable(taken) => {
            let taken = forks.iter().zip(taken).filter(|(_, is_taken)| *is_taken);
            let branches: Arc<[Branch]> = taken.map(|(fork, _)| fork.branch).collect();
            (Verdict::Runs { branches: written_tests(&branches) }, branches)
        }
        Answer::Unsatisfiable => (Verdict::Impossible, Arc::default()),
        Answer::OverLimit => (Verdict::Undecided, Arc::default()),
        Answer::NoSolver => (Verdict::Unchecked, Arc::default()),
    }
}

/// A macro's own branches stay on its line, and the parts of one condition are one test.
fn written_tests(branches: &[Branch]) -> usize {
    let written = branches.iter().filter(|branch| branch.from.line != branch.to.line);
    written.map(|branch| (branch.level, branch.from.line)).collect::<FxHashSet<_>>().len()
}
