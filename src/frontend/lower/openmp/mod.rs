//! OpenMP, lowered to threads, locks and atomic accesses. models/openmp.toml describes the calls that it makes up.

mod clauses;
mod elements;
mod phases;
mod region;
mod runtime;

pub use region::Outlined;

use super::Lowerer;
use super::syntax::{descendants, spelling};
use crate::frontend::clang::{Decl, Directive, Node, NodeKind, Stmt};
use crate::ir::*;
use rustc_hash::{FxHashMap, FxHashSet};

/// What the directives of one unit have set up.
#[derive(Default)]
pub struct State<'a> {
    /// Lvalues that do not race with each other: the object of `atomic`, and the elements that a thread has to itself.
    pub atomic: FxHashSet<Stmt<'a>>,
    /// Pointers to such elements that are passed to a function.
    pub own_arguments: FxHashSet<Stmt<'a>>,
    /// Of the function of the source that is being lowered.
    pub function_body: Option<Stmt<'a>>,
    functions: FxHashMap<&'static str, FuncId>,
    locks: FxHashMap<String, GlobalId>,
    /// The functions of the tasks that outlive their directive.
    deferred_tasks: FxHashSet<FuncId>,
    /// How many made-up names have each stem.
    names: FxHashMap<String, usize>,
    /// How many constructs have been given to a thread of their own.
    exclusive_count: i64,
}

impl<'a> Lowerer<'a> {
    pub fn directive(&mut self, node: &Node<'a>, loc: Loc) {
        let class = String::from_utf8_lossy(node.text);
        let kind = class.trim_start_matches("OMP").trim_end_matches("Directive");
        let directive = node.directive();
        let is_understood = self.read_clauses(node, &directive);
        let Some(body) = node.optional(0) else { return self.standalone_directive(kind, node, loc) };
        let body = &body;
        match (kind, kind.strip_prefix("Parallel")) {
            (_, Some(inner)) => self.team(&directive, body, loc, |this| this.construct(inner, node, &directive, body)),
            ("Task", _) if is_understood => self.task(&directive, body, loc),
            // Run at once, it keeps whatever order its clauses ask for.
            ("Task", _) => self.with_private_copies(&directive, |this| this.statement(body)),
            _ => {
                self.construct_with_copies(kind, node, &directive, body);
                let is_work_shared = ["For", "ForSimd", "GenericLoop", "Sections", "Single"].contains(&kind);
                if is_work_shared && directive.clause("nowait").is_none() {
                    self.barrier(loc);
                }
            }
        }
    }

    fn standalone_directive(&mut self, kind: &str, node: &Node<'a>, loc: Loc) {
        match kind {
            "Barrier" => self.barrier(loc),
            "Taskwait" => self.wait_for_tasks(0, loc),
            // These order nothing, and at most skip code.
            "Flush" | "Taskyield" | "Cancel" | "CancellationPoint" | "Error" => {}
            _ => self.unsupported(format!("the OpenMP directive {}", in_words(kind)), node),
        }
    }

    fn construct_with_copies(&mut self, kind: &str, node: &Node<'a>, directive: &Directive<'a>, body: &Node<'a>) {
        match kind {
            // Only the thread that runs the body reads and writes the originals.
            "Single" => self.on_one_thread(None, |this| this.with_private_copies(directive, |it| it.statement(body))),
            _ if kind.contains("TaskLoop") => self.construct(kind, node, directive, body),
            _ => self.with_private_copies(directive, |this| this.construct(kind, node, directive, body)),
        }
    }

    /// `kind` is what is left of the directive's name after `Parallel`.
    fn construct(&mut self, kind: &str, node: &Node<'a>, directive: &Directive<'a>, body: &Node<'a>) {
        let loc = self.loc(node.token);
        if let Some(inner) = kind.strip_prefix("Master").or(kind.strip_prefix("Masked")) {
            let thread = if directive.clause("filter").is_some() { None } else { Some(0) };
            return self.on_one_thread(thread, |this| this.construct(inner, node, directive, body));
        }
        match kind {
            "" | "Simd" | "Section" | "Tile" | "Unroll" => self.statement(body),
            "For" | "ForSimd" | "GenericLoop" => self.shared_loop(directive, body),
            "TaskLoop" | "TaskLoopSimd" => self.team(directive, body, loc, |this| this.shared_loop(directive, body)),
            "Sections" => {
                for section in body.children() {
                    self.on_one_thread(None, |this| this.statement(&section.node()));
                }
            }
            "Critical" if directive.name.is_empty() => self.locked("omp critical", loc, |this| this.statement(body)),
            "Critical" => self.locked(&format!("omp critical({})", directive.name), loc, |this| this.statement(body)),
            "Ordered" => self.locked("omp ordered", loc, |this| this.statement(body)),
            "Atomic" => {
                let object = directive.object.map(|object| spelling(self.ast, &object.node()));
                let uses = descendants(self.ast, body).filter(|it| Some(spelling(self.ast, it)) == object);
                self.openmp.atomic.extend(uses.map(|it| it.id));
                self.statement(body);
            }
            "Taskgroup" => {
                let earlier = self.code.tasks.len();
                self.statement(body);
                self.wait_for_tasks(earlier, loc);
            }
            _ => {
                self.unsupported(format!("the OpenMP directive {}", in_words(kind)), node);
                self.statement(body);
            }
        }
    }

    /// Each thread runs the whole loop, with counters and elements of its own.
    fn shared_loop(&mut self, directive: &Directive<'a>, body: &Node<'a>) {
        let depth = self.clause_value(directive, "collapse").unwrap_or(1) as usize;
        let loops = descendants(self.ast, body).filter(|node| node.kind == NodeKind::Loop).take(depth);
        let counters: Vec<Decl<'a>> = loops.filter_map(|it| counter(&it.optional(0)?)).collect();
        self.mark_own_elements(body, &counters);
        for variable in self.listed(directive, &["linear"]).iter().filter_map(|it| it.decl) {
            self.mark_own_elements(body, &[variable]);
        }
        self.with_private(&counters, |this| this.statement(body));
    }

    /// For the thread of that number, or else for any one.
    fn on_one_thread(&mut self, thread: Option<i64>, lower: impl FnOnce(&mut Self)) {
        let loc = self.code.loc;
        let (then, after) = (self.code.graph.new_block(), self.code.graph.new_block());
        self.openmp.exclusive_count += 1;
        // No real thread has a negative number, so this one runs beside all others.
        let thread = thread.unwrap_or(-self.openmp.exclusive_count);
        if self.is_in_team() {
            let number = self.thread_number(loc);
            let condition = Expr::Binary(BinaryOp::Eq, Box::new(number), Box::new(Expr::Int(thread)));
            self.code.graph.end(Exit::Branch { condition, then, otherwise: after }, loc);
            self.code.graph.resume(then);
            lower(self);
        } else {
            // The team is a caller's, so only a lock can keep the code from racing with itself.
            self.code.graph.end(Exit::Any(vec![then, after]), loc);
            self.code.graph.resume(then);
            let name = if thread == 0 { "omp master".to_owned() } else { self.made_up_name("single") };
            self.locked(&name, loc, lower);
        }
        self.code.graph.goto(after, loc);
        self.code.graph.resume(after);
    }
}

/// The variable that a loop's first clause sets.
fn counter<'a>(init: &Node<'a>) -> Option<Decl<'a>> {
    if init.kind == NodeKind::Assign { init.child(0).decl } else { init.decls().next() }
}

/// `target teams` for `TargetTeams`.
fn in_words(kind: &str) -> String {
    let spaced = kind.chars().flat_map(|c| c.is_uppercase().then_some(' ').into_iter().chain(c.to_lowercase()));
    format!("`{}`", spaced.collect::<String>().trim())
}
