//! Tells the steps of a path: its calls, its branches, and the acquisition of a lock on it.

use super::Tracer;
use crate::analysis::context::At;
use crate::analysis::domain::qualifiers::Tracked;
use crate::analysis::domain::term::Kind;
use crate::analysis::summary::{EventKind, Manner, Route, Turn, Way};
use crate::ir::{FuncId, Loc};
use crate::refute::{Branch, Witness};
use crate::report::{Site, Trace};

/// Of the branches that a path takes in one function, the last few tell it.
const MAX_TURNS: usize = 3;

impl Tracer<'_> {
    /// The steps from an entry, or from a thread's creation, to an event, by the fewest calls.
    pub fn path(&self, at: At, last: impl Into<String>) -> Vec<Site> {
        [self.start(at)].into_iter().chain(self.calls(&self.analysis.contexts.path_to(at), last)).collect()
    }

    /// The same, by a path that can run, and with its branches.
    pub fn checked_path(&self, at: At, last: impl Into<String>) -> Vec<Site> {
        self.witnessed(&self.refuter.event(at, None), None, last.into())
    }

    /// The same, with the acquisition of a lock that is held at the event put in its place.
    pub fn path_holding(&self, title: String, at: At, held: &Tracked, last: impl Into<String>) -> Trace {
        let witness = self.refuter.event(at, Some(held));
        Trace { title, steps: self.witnessed(&witness, Some(witness.held.unwrap_or(held)), last.into()) }
    }

    /// A chain of calls that ends in an event, without the steps inside headers.
    pub fn calls(&self, chain: &[At], last: impl Into<String>) -> Vec<Site> {
        self.steps_by_level(chain, last.into()).into_iter().flatten().collect()
    }

    fn witnessed(&self, witness: &Witness, held: Option<&Tracked>, last: String) -> Vec<Site> {
        let mut chain = self.analysis.contexts.path_to(witness.chain[0]);
        let above = chain.len() - 1;
        chain.extend(&witness.chain[1..]);
        let holder =
            held.map(|held| chain.iter().position(|at| self.function(*at) == held.trail.function).unwrap_or(0));
        let mut steps = vec![self.start(chain[0])];
        for (level, own) in self.steps_by_level(&chain, last).into_iter().enumerate() {
            let branches = witness.branches.iter().filter(|branch| branch.level + above == level && !own.is_empty());
            let mut before = self.branches(self.function(chain[level]), branches);
            if let Some(held) = held.filter(|_| holder == Some(level)) {
                let place = before.iter().take_while(|site| site.line < held.trail.loc.line).count();
                before.splice(place..place, self.trail(held, "taken"));
            }
            steps.extend(before.into_iter().chain(own));
        }
        steps
    }

    /// For each function of a chain, what it does: nothing is shown of a header's.
    fn steps_by_level(&self, chain: &[At], last: String) -> Vec<Vec<Site>> {
        let in_module = |at: &At| !self.analysis.env.program.function(self.function(*at)).in_header;
        let step = |at: At, message| Site {
            locks: self.locks_at(at),
            ..self.site(self.function(at), self.event(at).loc, message)
        };
        let end = chain.iter().rposition(in_module).unwrap_or(chain.len() - 1);
        let mut levels = vec![Vec::new(); chain.len()];
        for (level, pair) in chain[..=end].windows(2).enumerate().filter(|(_, pair)| in_module(&pair[0])) {
            let (event, callee) = (self.event(pair[0]), self.function(pair[1]));
            let name = self.name(callee);
            let message = match (&event.kind, event.via) {
                (EventKind::Call { manner: Manner::Callback | Manner::Release, .. }, Some(via)) => {
                    format!("`{}` calls back `{name}`", self.name(via))
                }
                (EventKind::Call { manner: Manner::Assumed, .. }, Some(via)) => {
                    format!("`{}` is given `{name}`, and may call it at once", self.name(via))
                }
                (EventKind::Call { callee: pointer, .. }, _) if !matches!(pointer.kind(), Kind::Function(_)) => {
                    format!("calls `{name}` through a pointer{}", self.where_set(pointer, callee))
                }
                _ => format!("calls `{name}`"),
            };
            levels[level].push(step(pair[0], message));
        }
        let inside = self.inside_summary(chain[chain.len() - 1]).unwrap_or_default();
        levels[end].push(step(chain[end], last + &inside));
        levels
    }

    /// The last of the branches that the solver's path takes in a function.
    fn branches<'b>(&self, function: FuncId, taken: impl Iterator<Item = &'b Branch>) -> Vec<Site> {
        // Branches inside a macro stay on their line, and tell nothing.
        let mut shown: Vec<&Branch> = Vec::new();
        for branch in taken.filter(|branch| branch.to.line != branch.from.line) {
            shown.pop_if(|earlier| earlier.from.line == branch.from.line);
            shown.push(branch);
        }
        let tell = |branch: &&Branch| self.site(function, branch.from, goes_on(branch.to));
        shown[shown.len().saturating_sub(MAX_TURNS)..].iter().map(tell).collect()
    }

    /// The way of an anomaly after `since`. The branches are the solver's where it has found some.
    pub fn route(&self, function: FuncId, route: &Route, witness: &Witness, since: Option<Loc>) -> Vec<Site> {
        let later = witness.branches.iter().filter(|branch| since.is_none_or(|since| branch.from.line >= since.line));
        let mut steps = self.branches(function, later);
        let mut turns = self.turns(function, route, since);
        if !witness.verdict.runs() || steps.is_empty() {
            return turns;
        }
        turns.retain(|turn| !turn.message.starts_with(GOES_ON));
        steps.splice(0..0, turns);
        steps.sort_by_key(|step| step.line);
        steps
    }

    /// The last branches of a path after `since`, and the last calls that could have left other locks held.
    pub fn turns(&self, function: FuncId, route: &Route, since: Option<Loc>) -> Vec<Site> {
        let goes_back = |turn: &Turn| matches!(turn.way, Way::To(to) if to.line <= turn.loc.line);
        let turns = std::iter::successors(route.as_deref(), |turn| turn.earlier.as_deref());
        let later = turns.take_while(|turn| since.is_none_or(|since| turn.loc.line >= since.line || goes_back(turn)));
        // Branches inside a macro stay on their line, and tell nothing.
        let mut shown: Vec<_> =
            later.filter(|turn| !matches!(turn.way, Way::To(to) if to.line == turn.loc.line)).collect();
        let is_branch = |turn: &Turn| matches!(turn.way, Way::To(_));
        shown.dedup_by_key(|turn| (turn.loc.line, is_branch(turn)));
        let mut counts = [0, 0];
        shown.retain(|turn| {
            let count = &mut counts[usize::from(is_branch(turn))];
            *count += 1;
            *count <= MAX_TURNS
        });
        let tell = |way: Way| match way {
            Way::To(to) => goes_on(to),
            Way::Returns(callee, exit) => format!("`{}` returns at its line {}", self.name(callee), exit.line),
            Way::Fails(callee) => format!("`{}` fails", self.name(callee)),
        };
        shown.iter().rev().map(|turn| self.site(function, turn.loc, tell(turn.way))).collect()
    }
}

const GOES_ON: &str = "the path goes on at line";

fn goes_on(to: Loc) -> String {
    format!("{GOES_ON} {}", to.line)
}
