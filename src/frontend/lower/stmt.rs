//! Statements.

use super::function::{Goto, Target, local_lval};
use super::{Lowerer, fold, syntax};
use crate::frontend::clang::{Decl, Node, NodeKind};
use crate::ir::*;

impl<'a> Lowerer<'a> {
    pub(super) fn statement(&mut self, node: &Node<'a>) {
        if !self.code.graph.is_live() && !self.enter_dead_statement(node) {
            return;
        }
        let first = syntax::first_token(node);
        self.code.loc = self.loc(first);
        if self.code.graph.is_live() && self.macro_call(node, false).is_some() {
            return;
        }
        self.nested(|this| this.statement_by_kind(node));
    }

    /// Whether a statement that control does not flow into must be lowered all the same.
    fn enter_dead_statement(&mut self, node: &Node<'a>) -> bool {
        match node.kind {
            NodeKind::Compound | NodeKind::Declarations | NodeKind::Label | NodeKind::Case => true,
            _ if syntax::holds_jump_target(node, |case| self.code.cases.contains_key(&case)) => {
                let orphan = self.code.graph.new_block();
                self.code.graph.enter(orphan);
                true
            }
            _ => false,
        }
    }

    fn statement_by_kind(&mut self, node: &Node<'a>) {
        let loc = self.code.loc;
        match node.kind {
            NodeKind::Empty => {}
            NodeKind::Compound => self.block(node),
            NodeKind::Declarations => node.decls().for_each(|decl| self.declaration(decl)),
            NodeKind::If => self.if_statement(node, loc),
            NodeKind::Loop => self.loop_statement(node, loc),
            NodeKind::DoWhile => self.do_while(node, loc),
            NodeKind::Switch => self.switch(node, loc),
            NodeKind::Case | NodeKind::Label => {
                self.label(node, loc);
                self.statement(&node.child(0));
            }
            NodeKind::Goto => self.goto(node.decl, loc),
            NodeKind::ComputedGoto => {
                self.discard(&node.child(0));
                self.code.computed_gotos.extend(self.code.graph.suspend().map(|block| (block, loc)));
            }
            NodeKind::Break | NodeKind::Continue => {
                match if node.kind == NodeKind::Break { self.code.break_target } else { self.code.continue_target } {
                    Some(target) => self.jump(target, loc),
                    None => self.unsupported("`break` or `continue` in the head of a loop", node),
                }
            }
            NodeKind::Return => self.return_statement(node, loc),
            NodeKind::Asm => self.asm(node, loc),
            NodeKind::Directive => self.directive(node, loc),
            _ => self.discard(node),
        }
    }

    pub(super) fn block(&mut self, node: &Node<'a>) {
        let end = self.loc(node.end);
        self.scoped(end, |this| node.children().for_each(|child| this.statement(&child.node())));
    }

    fn declaration(&mut self, decl: Decl<'a>) {
        let info = self.ast.decl(decl);
        if !info.is_automatic {
            // An unused table can still be registered, through its section.
            if info.is_static && info.init.is_some() && self.code.graph.is_live() {
                self.global(decl);
            }
            return;
        }
        let local = self.declare_local(&info);
        if self.code.graph.is_live() {
            let layers = std::iter::successors(info.ty.map(|ty| ty.info()), |ty| Some(ty.inner?.info()));
            for length in layers.filter_map(|ty| ty.length_expr) {
                self.discard(&length.node());
            }
            if let Some(init) = info.init {
                let Local { ty, loc, .. } = self.code.locals[local.index()];
                self.initialise(local_lval(local, ty, loc), &init.node());
            }
        }
        self.register_cleanup(decl, local);
    }

    fn if_statement(&mut self, node: &Node<'a>, loc: Loc) {
        let (then, otherwise) = self.condition(&node.child(0));
        let after = self.code.graph.new_block();
        for (block, arm) in [(then, node.optional(1)), (otherwise, node.optional(2))] {
            self.code.graph.resume(block);
            if let Some(arm) = arm {
                self.statement(&arm);
            }
            self.code.graph.goto(after, loc);
        }
        self.code.graph.resume(after);
    }

    pub(super) fn new_target(&mut self) -> Target {
        Target { block: self.code.graph.new_block(), scope: self.code.scope }
    }

    /// Lowers a loop's body, and goes on where `continue` leads.
    fn loop_body(&mut self, body: &Node<'a>, after: Target, loc: Loc) {
        let next = self.new_target();
        let outer = (self.code.break_target.replace(after), self.code.continue_target.replace(next));
        self.statement(body);
        (self.code.break_target, self.code.continue_target) = outer;
        self.code.graph.goto(next.block, loc);
        self.code.graph.resume(next.block);
        self.code.loc = loc;
    }

    fn loop_head(&mut self, loc: Loc) -> BlockId {
        let head = self.code.graph.new_block();
        self.code.graph.goto(head, loc);
        self.code.graph.enter(head);
        head
    }

    fn loop_statement(&mut self, node: &Node<'a>, loc: Loc) {
        let after = self.new_target();
        let end = self.loc(syntax::last_token(node));
        self.scoped(end, |this| {
            if let Some(init) = node.optional(0) {
                this.statement(&init);
            }
            let head = this.loop_head(loc);
            let done = node.optional(1).map(|test| {
                let (body, done) = this.condition(&test);
                this.code.graph.resume(body);
                done
            });
            this.loop_body(&node.child(3), after, loc);
            if let Some(step) = node.optional(2) {
                this.statement(&step);
            }
            this.code.graph.goto(head, loc);
            if let Some(done) = done {
                this.code.graph.resume(done);
            }
        });
        self.code.graph.goto(after.block, end);
        self.code.graph.resume(after.block);
    }

    fn do_while(&mut self, node: &Node<'a>, loc: Loc) {
        let after = self.new_target();
        let head = self.loop_head(loc);
        self.loop_body(&node.child(0), after, loc);
        self.branch(&node.child(1), head, after.block);
        self.code.graph.resume(after.block);
    }

    fn switch(&mut self, node: &Node<'a>, loc: Loc) {
        let subject = node.child(0);
        let (value, ty) = (self.value(&subject), self.type_of(&subject));
        let after = self.new_target();
        let (mut ranges, mut default) = (Vec::new(), None);
        let labels: Vec<_> = node.children().skip(2).collect();
        for label in labels.into_iter().rev() {
            let case = label.node();
            match [1, 2].map(|index| case.optional(index).map(|bound| self.ast.evaluate(&bound))) {
                [None, _] => default = Some(case.id),
                [Some(Some(low)), Some(Some(high))] => ranges.push((low, high, case.id)),
                _ => self.unsupported("a case label that is no integer constant", &case),
            }
        }
        if let Expr::Int(value) = value {
            let at_most = |a, b| fold::at_most(self.program.ty(ty), a, b);
            let chosen = ranges.iter().find(|&&(low, high, _)| at_most(low, value) && at_most(value, high));
            default = chosen.map(|&(.., label)| label).or(default);
            ranges.clear();
        }
        let mut block_of = |label| *self.code.cases.entry(label).or_insert_with(|| self.code.graph.new_block());
        let cases: Vec<_> =
            ranges.into_iter().map(|(low, high, label)| Case { low, high, target: block_of(label) }).collect();
        let default = default.map_or(after.block, block_of);
        if cases.is_empty() {
            self.keep_reads(value, ty, loc);
            self.code.graph.goto(default, loc);
        } else {
            self.code.graph.end(Exit::Switch { value, cases, default }, loc);
        }
        let outer = self.code.break_target.replace(after);
        self.statement(&node.child(1));
        self.code.break_target = outer;
        self.code.graph.goto(after.block, loc);
        self.code.graph.resume(after.block);
    }

    pub(super) fn label(&mut self, node: &Node<'a>, loc: Loc) {
        let block = match node.decl {
            Some(label) => {
                let target = self.new_target();
                self.code.labels.insert(label, target);
                Some(target.block)
            }
            None => self.code.cases.get(&node.id).copied(),
        };
        if let Some(block) = block {
            self.code.graph.goto(block, loc);
            self.code.graph.enter(block);
        }
    }

    fn goto(&mut self, label: Option<Decl<'a>>, loc: Loc) {
        if let (Some(block), Some(label)) = (self.code.graph.suspend(), label) {
            self.code.gotos.push(Goto { from: Target { block, scope: self.code.scope }, label, loc });
        }
    }

    fn return_statement(&mut self, node: &Node<'a>, loc: Loc) {
        let value = node.optional(0).and_then(|result| {
            let ty = self.type_of(&result);
            if *self.program.ty(ty) == Type::Void {
                self.discard(&result);
                return None;
            }
            let value = self.value(&result);
            Some(if self.code.scope.is_some() { self.spill(value, ty, loc) } else { value })
        });
        self.run_cleanups(None, loc);
        self.code.graph.end(Exit::Return(value), loc);
    }

    fn asm(&mut self, node: &Node<'a>, loc: Loc) {
        let (mut outputs, mut inputs, mut labels) = (Vec::new(), Vec::new(), Vec::new());
        for index in 0..node.slots().len() / 2 {
            let operand = node.child(2 * index);
            let Some(constraint) = node.optional(2 * index + 1).map(|literal| literal.text) else {
                labels.push(operand.decl);
                continue;
            };
            // The instruction itself accesses such an operand, which is how atomic operations are written.
            let in_memory = constraint.iter().any(|letter| b"moQ".contains(letter)) && !constraint.contains(&b'r');
            let marked = |lval: Lval| if in_memory { Lval { mode: AccessMode::Atomic, ..lval } } else { lval };
            if index < node.value as usize {
                let output = marked(self.place(&syntax::without_casts(&operand)));
                inputs.extend(constraint.contains(&b'+').then(|| Expr::Load(Box::new(output.clone()))));
                outputs.push(output);
            } else {
                inputs.push(match self.value(&operand) {
                    Expr::Load(lval) => Expr::Load(Box::new(marked(*lval))),
                    value => value,
                });
            }
        }
        inputs.retain(|input| !matches!(input, Expr::Int(_) | Expr::Str(_)));
        self.emit(InstrKind::Asm { outputs, inputs }, loc);
        if labels.is_empty() {
            return;
        }
        let blocks: Vec<_> = (0..=labels.len()).map(|_| self.code.graph.new_block()).collect();
        self.code.graph.end(Exit::Any(blocks.clone()), loc);
        for (&block, label) in blocks[1..].iter().zip(labels) {
            self.code.graph.resume(block);
            self.goto(label, loc);
        }
        self.code.graph.resume(blocks[0]);
    }
}
