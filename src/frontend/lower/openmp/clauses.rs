//! Clauses: their expressions, and the private copies of variables.

use crate::frontend::clang::{Decl, Directive, Node, NodeKind};
use crate::frontend::lower::{Lowerer, syntax};
use crate::ir::*;

/// Their operands are values that the thread computes before the construct.
const EVALUATED: &[&str] = &["if", "num_threads", "schedule", "final", "priority", "grainsize", "num_tasks", "filter"];
const PRIVATISING: &[&str] = &["private", "firstprivate", "lastprivate", "linear", "reduction"];
/// They change neither who accesses what nor in which order, or are read where their construct is lowered.
#[rustfmt::skip]
const OTHERS: &[&str] = &[
    "shared", "default", "nowait", "collapse", "ordered", "copyin", "copyprivate", "proc_bind", "untied", "mergeable",
    "read", "write", "update", "capture", "compare", "weak", "fail", "seq_cst", "acq_rel", "acquire", "release",
    "relaxed", "hint", "safelen", "simdlen", "aligned", "nontemporal", "order", "threads", "simd", "flush", "allocate",
    "bind", "affinity", "sizes", "partial", "full", "at", "severity", "message",
];

impl<'a> Lowerer<'a> {
    /// Lowers the expressions among the clauses, and tells whether all clauses are understood.
    pub(super) fn read_clauses(&mut self, node: &Node<'a>, directive: &Directive<'a>) -> bool {
        let mut is_understood = true;
        for clause in &directive.clauses {
            let name = &*clause.name;
            if EVALUATED.contains(&name) {
                clause.operands.iter().for_each(|operand| self.discard(&self.as_written(operand.node())));
            } else if !PRIVATISING.contains(&name) && !OTHERS.contains(&name) {
                self.unsupported(format!("the OpenMP clause `{name}`"), node);
                is_understood = false;
            }
        }
        is_understood
    }

    /// clang moves some expressions into variables of its own.
    fn as_written(&self, operand: Node<'a>) -> Node<'a> {
        let inner = syntax::without_casts(&operand);
        let moved = inner.decl.filter(|_| inner.text == b".capture_expr.").and_then(|decl| self.ast.decl(decl).init);
        moved.map_or(operand, |init| init.node())
    }

    pub(super) fn clause_value(&self, directive: &Directive<'a>, name: &str) -> Option<i64> {
        self.ast.evaluate(&self.as_written(directive.clause(name)?.operands.first()?.node()))
    }

    /// The variables that the clauses of those names list. A part of an array stands for the whole.
    pub(super) fn listed(&self, directive: &Directive<'a>, names: &[&str]) -> Vec<Node<'a>> {
        let clauses = directive.clauses.iter().filter(|clause| names.contains(&&*clause.name));
        let variable =
            |operand: Node<'a>| syntax::descendants(self.ast, &operand).find(|it| it.kind == NodeKind::Variable);
        clauses.flat_map(|clause| &clause.operands).filter_map(|operand| variable(operand.node())).collect()
    }

    /// Within `lower`, the variables are new locals without a value.
    pub(super) fn with_private<T>(&mut self, variables: &[Decl<'a>], lower: impl FnOnce(&mut Self) -> T) -> T {
        let outer: Vec<_> = variables.iter().map(|decl| self.code.local_ids.get(decl).copied()).collect();
        for &decl in variables {
            self.declare_local(&self.ast.decl(decl));
        }
        let result = lower(self);
        for (&decl, local) in variables.iter().zip(outer) {
            self.code.local_ids.remove(&decl);
            self.code.local_ids.extend(local.map(|local| (decl, local)));
        }
        result
    }

    pub(super) fn with_private_copies(&mut self, directive: &Directive<'a>, lower: impl FnOnce(&mut Self)) {
        let (copied, results) =
            (self.listed(directive, &["firstprivate", "linear"]), self.listed(directive, &["lastprivate", "linear"]));
        let sums = self.listed(directive, &["reduction"]);
        let originals: Vec<Lval> = copied.iter().map(|variable| self.original(variable, &results)).collect();
        let private: Vec<Decl<'a>> = self.listed(directive, PRIVATISING).iter().filter_map(|it| it.decl).collect();
        let copies = self.with_private(&private, |this| {
            for (variable, original) in copied.iter().zip(originals) {
                let target = this.place(variable);
                this.store(target, Expr::Load(Box::new(original.clone())), original.loc);
            }
            sums.iter().for_each(|variable| this.start_reduction(variable));
            lower(this);
            results.iter().map(|variable| this.place(variable)).collect::<Vec<_>>()
        });
        // The runtime orders these writes among themselves.
        let values = copies.into_iter().map(|copy| Expr::Load(Box::new(copy))).chain(std::iter::repeat(Expr::Opaque));
        for (index, (variable, value)) in results.iter().chain(&sums).zip(values).enumerate() {
            let mut target = self.place(variable);
            if let Some(element) = self.pointee(target.ty).filter(|_| index >= results.len()) {
                target = self.deref(Expr::Load(Box::new(target.clone())), element, target.loc);
            }
            self.store(Lval { mode: AccessMode::Atomic, ..target.clone() }, value, target.loc);
        }
    }

    /// Where a private copy takes its value from.
    fn original(&mut self, variable: &Node<'a>, written_back: &[Node<'a>]) -> Lval {
        let place = self.place(variable);
        let is_ordered = self.is_snapshot(variable.decl) || written_back.iter().any(|it| it.decl == variable.decl);
        if is_ordered { Lval { mode: AccessMode::Atomic, ..place } } else { place }
    }

    fn start_reduction(&mut self, variable: &Node<'a>) {
        let target = self.place(variable);
        let (ty, loc) = (target.ty, target.loc);
        let value = match self.pointee(ty) {
            // A section of an array: the thread has a private array.
            Some(element) => Expr::AddressOf(Box::new(self.temporary(element, loc))),
            None => Expr::Opaque,
        };
        self.store(target, value, loc);
    }
}
