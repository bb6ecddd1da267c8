//! Macros that stand for an operation. Each is lowered as a call of its own name, whatever it expands to, so that
//! `spin_lock_irqsave` means the same in every version and configuration.

use super::macros::macro_arguments;
use super::{Lowerer, syntax};
use crate::frontend::clang::{Expansion, Node, NodeKind, Token};
use crate::frontend::lexer::Lexer;
use crate::ir::*;
use rustc_hash::FxHashMap;

#[derive(Default)]
pub struct Known<'a> {
    /// By expanded body: the outermost operation that it is a part of.
    operations: FxHashMap<u32, Option<Operation<'a>>>,
    functions: FxHashMap<&'a str, FuncId>,
}

#[derive(Clone, Copy)]
struct Operation<'a> {
    name: &'a str,
    body: Expansion,
}

impl<'a> Lowerer<'a> {
    /// As [`Lowerer::macro_call`], for the kinds of expression that an operation expands to.
    pub(super) fn macro_expression(&mut self, node: &Node<'a>, is_used: bool) -> Option<Expr> {
        match node.kind {
            NodeKind::Call | NodeKind::StatementExpr | NodeKind::Comma | NodeKind::Conditional => {
                self.macro_call(node, is_used)
            }
            _ => None,
        }
    }

    /// Lowers the node if it comes of the body of an operation. The outermost such node is met first.
    pub(super) fn macro_call(&mut self, node: &Node<'a>, is_used: bool) -> Option<Expr> {
        if self.settings.statement_macros.is_empty() && self.settings.primitive_macros.is_empty() {
            return None;
        }
        let token = if node.kind == NodeKind::Call { syntax::first_token(node) } else { node.token };
        let operation = self.operation_around(token)?;
        let arguments = self.arguments_of(operation, node);
        if matches!(arguments.first(), Some(None))
            && self.settings.primitive_macros.iter().any(|it| it == operation.name)
        {
            let construct =
                format!("the primitive `{}`, whose macro in these headers hides its object,", operation.name);
            self.unsupported(construct, node);
        }
        let mut args = Vec::new();
        for argument in arguments {
            args.push(argument.map_or(Expr::Opaque, |argument| self.value(&argument)));
        }
        let loc = self.start(node);
        let ty = self.ty(node.ty);
        let callee = Expr::Function(self.macro_function(operation.name, ty, loc));
        let target = (is_used && *self.program.ty(ty) != Type::Void).then(|| self.temporary(ty, loc));
        let result = match target {
            Some(Lval { host: Host::Local(local), .. }) => Some(local),
            _ => None,
        };
        self.emit(InstrKind::Call { result, callee, args }, loc);
        self.code.unread_result = result;
        Some(target.map_or(Expr::Opaque, |target| Expr::Load(Box::new(target))))
    }

    fn operation_around(&mut self, token: Token) -> Option<Operation<'a>> {
        let mut body = self.ast.expansion(token)?;
        // An argument is a part of the code that it is written in.
        while body.is_argument {
            body = self.ast.expansion(body.spelling)?;
        }
        if let Some(known) = self.macro_calls.operations.get(&body.id) {
            return *known;
        }
        let found = self.operation_around(body.call).or_else(|| {
            let (word, settings) = (self.word_at(body.call)?, self.settings);
            let name =
                settings.primitive_macros.iter().chain(&settings.statement_macros).find(|name| **name == word)?;
            Some(Operation { name, body })
        });
        self.macro_calls.operations.insert(body.id, found);
        found
    }

    fn word_at(&mut self, token: Token) -> Option<String> {
        let (file, offset) = self.ast.spelling(token)?;
        let text = self.sources.text(file);
        Some(String::from_utf8_lossy(Lexer::new(&text, offset).next()?.text).into_owned())
    }

    /// For each parameter, the expression that is given for it, unless the expansion drops that.
    fn arguments_of(&mut self, operation: Operation, root: &Node<'a>) -> Vec<Option<Node<'a>>> {
        let Some(parameters) = self.parameters(operation) else {
            // A macro without a list of parameters is another name for a function.
            let written = root.children().skip(1).filter(|_| root.kind == NodeKind::Call);
            return written.map(|argument| Some(argument.node())).collect();
        };
        let mut arguments: Vec<Option<Node>> = parameters.iter().map(|_| None).collect();
        for node in syntax::descendants(self.ast, root).filter(|node| node.ty.is_some()) {
            let Some(parameter) = self.parameter_of(node.token, operation) else { continue };
            if self.parameter_of(syntax::first_token(&node), operation) != Some(parameter) {
                continue;
            }
            let name = self.word_at(parameter);
            if let Some(index) = parameters.iter().position(|known| Some(known) == name.as_ref()) {
                arguments[index].get_or_insert(node);
            }
        }
        arguments
    }

    /// From the `#define` that comes before the body.
    fn parameters(&mut self, operation: Operation) -> Option<Vec<String>> {
        let (file, offset) = self.ast.spelling(operation.body.spelling)?;
        let text = self.sources.text(file);
        let define = text.get(..offset)?.windows(b"define".len()).rposition(|word| word == b"define")?;
        let mut lexer = Lexer::new(&text, define);
        let name = lexer.nth(1)?;
        if text.get(name.end()) != Some(&b'(') {
            return None;
        }
        let (ranges, _) = macro_arguments(lexer)?;
        let words = ranges.into_iter().filter_map(|range| Lexer::new(&text[range], 0).next());
        Some(
            words
                .filter(|word| word.is_identifier())
                .map(|word| String::from_utf8_lossy(word.text).into_owned())
                .collect(),
        )
    }

    /// The use of a parameter, in the operation's body, that a token has been put in place of.
    fn parameter_of(&self, mut token: Token, operation: Operation) -> Option<Token> {
        loop {
            let step = self.ast.expansion(token)?;
            if !step.is_argument {
                return None;
            }
            if self.ast.expansion(step.call).is_some_and(|body| body.id == operation.body.id) {
                return Some(step.call);
            }
            token = step.spelling;
        }
    }

    fn macro_function(&mut self, name: &'a str, result: TypeId, loc: Loc) -> FuncId {
        let ty = self.intern(Type::Function { result, params: Vec::new(), variadic: true });
        *self.macro_calls.functions.entry(name).or_insert_with(|| {
            self.program.functions.push(Function::declared(name, ty, loc));
            FuncId(self.program.functions.len() as u32 - 1)
        })
    }
}
