//! Macros that matter although the preprocessor erases them. They are found in the source text.

use super::{Lowerer, syntax};
use crate::frontend::clang::{AttributeKind, DeclInfo, File, Node, Token};
use crate::frontend::lexer::{Lexeme, Lexer};
use crate::ir::*;
use std::ops::Range;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Declarator {
    Function,
    /// A field, or a variable with static storage.
    Object,
    Local,
}

/// The text of each argument of a macro call, and where the call ends. `lexer` stands after the name.
fn macro_arguments(mut lexer: Lexer) -> Option<(Vec<Range<usize>>, usize)> {
    let open = lexer.next().filter(|lexeme| lexeme.text == b"(")?;
    let (mut arguments, mut start, mut depth) = (Vec::new(), open.end(), 0);
    for lexeme in lexer {
        match lexeme.text {
            b"(" => depth += 1,
            b")" if depth > 0 => depth -= 1,
            b"," | b")" if depth == 0 => {
                arguments.push(start..lexeme.offset);
                start = lexeme.end();
                if lexeme.text == b")" {
                    return Some((arguments, start));
                }
            }
            _ => {}
        }
    }
    None
}

/// Calls of the watched macros between a declarator's name and the end of its declaration.
fn trailing_macros(text: &[u8], name_offset: usize, watched: &[String]) -> Vec<String> {
    let mut found = Vec::new();
    let mut lexer = Lexer::new(text, name_offset);
    let mut depth = 0;
    while let Some(Lexeme { text: word, offset, .. }) = lexer.next() {
        match word {
            b"(" | b"[" => depth += 1,
            b")" | b"]" => depth -= 1,
            b";" | b"{" | b"}" => break,
            b"," | b"=" if depth <= 0 => break,
            _ if depth <= 0 && watched.iter().any(|name| name.as_bytes() == word) => {
                let end = macro_arguments(lexer.clone()).map_or(offset + word.len(), |(_, end)| end);
                let call = String::from_utf8_lossy(&text[offset..end]);
                found.push(call.split_whitespace().collect::<Vec<_>>().join(" ").replacen(" (", "(", 1));
            }
            _ => {}
        }
    }
    found
}

impl<'a> Lowerer<'a> {
    /// From `annotate` attributes and watched macros, each once.
    pub(super) fn annotations(&mut self, declarations: &[DeclInfo<'a>], declarator: Declarator) -> Vec<String> {
        let (mut annotations, mut seen) = (Vec::new(), Vec::new());
        for info in declarations.iter().rev() {
            let attributes = self.ast.attributes(info.id).into_iter();
            let written = attributes.filter(|attribute| attribute.kind == AttributeKind::Annotate);
            for text in written.map(|attribute| attribute.text.into_owned()).chain(self.watched(info.token, declarator))
            {
                if seen.contains(&text) {
                    continue;
                }
                seen.push(text.clone());
                if declarator == Declarator::Function && text.starts_with("corrlock_") {
                    // It names parameters as this declaration does, and the IR has only the definition's names.
                    let names: Vec<_> = info.members.iter().map(|&param| self.ast.decl(param).name).collect();
                    annotations.push(format!("{text};{}", names.join(",")));
                } else {
                    annotations.push(text);
                }
            }
        }
        annotations
    }

    fn watched(&mut self, name: Token, declarator: Declarator) -> Vec<String> {
        let watched = &self.settings.annotation_macros;
        let is_scanned = match declarator {
            // What follows a macro that defines a function belongs to the next declaration.
            Declarator::Function => !name.is_from_macro(),
            Declarator::Object => true,
            Declarator::Local => false,
        };
        if watched.is_empty() || !is_scanned {
            return Vec::new();
        }
        let Some(position) = self.ast.position(name) else { return Vec::new() };
        trailing_macros(&self.sources.text(position.file), position.offset, watched)
    }

    /// Lowers the statement if it is written as a call of a statement macro.
    pub(super) fn statement_macro(&mut self, node: &Node<'a>, first: Token) -> Option<()> {
        let names = &self.settings.statement_macros;
        if names.is_empty() || !first.is_from_macro() {
            return None;
        }
        let position = self.ast.position(first)?;
        let text = self.sources.text(position.file);
        let mut lexer = Lexer::new(&text, position.offset);
        let word = lexer.next()?.text;
        let name = names.iter().find(|name| name.as_bytes() == word)?;
        let (arguments, _) = macro_arguments(lexer)?;
        let argument = self.written_in(node, position.file, &arguments[0]);
        let args = argument.iter().map(|argument| self.value(argument)).collect();
        let loc = self.loc(first);
        let callee = Expr::Function(self.macro_function(name, loc));
        self.emit(InstrKind::Call { result: None, callee, args }, loc);
        Some(())
    }

    /// The outermost expression below `root` whose tokens are written in the range.
    fn written_in(&self, root: &Node<'a>, file: File<'a>, range: &Range<usize>) -> Option<Node<'a>> {
        let is_inside =
            |token| self.ast.position(token).is_some_and(|at| at.file == file && range.contains(&at.offset));
        syntax::descendants(self.ast, root).find(|node| {
            node.ty.is_some() && node.token.exists() && is_inside(node.token) && is_inside(syntax::first_token(node))
        })
    }

    fn macro_function(&mut self, name: &'a str, loc: Loc) -> FuncId {
        let result = self.intern(Type::Void);
        let ty = self.intern(Type::Function { result, params: Vec::new(), variadic: true });
        *self.macro_functions.entry(name).or_insert_with(|| {
            self.program.functions.push(Function {
                name: name.into(),
                ty,
                loc,
                is_static: false,
                in_header: false,
                noreturn: false,
                section: None,
                restrict_params: Vec::new(),
                const_params: Vec::new(),
                annotations: Vec::new(),
                body: None,
            });
            FuncId(self.program.functions.len() as u32 - 1)
        })
    }
}
