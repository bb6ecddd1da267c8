//! Macros that matter although the preprocessor erases them. They are found in the source text.

use super::Lowerer;
use crate::frontend::clang::{AttributeKind, DeclInfo, Token};
use crate::frontend::lexer::{Lexeme, Lexer};
use std::ops::Range;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Declarator {
    Function,
    /// A field, or a variable with static storage.
    Object,
    Local,
}

/// The text of each argument of a macro call, and where the call ends. `lexer` stands after the name.
pub(super) fn macro_arguments(mut lexer: Lexer) -> Option<(Vec<Range<usize>>, usize)> {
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
    while let Some(Lexeme { text: word, .. }) = lexer.next() {
        match word {
            b"(" | b"[" => depth += 1,
            b")" | b"]" => depth -= 1,
            b";" | b"{" | b"}" => break,
            b"," | b"=" if depth <= 0 => break,
            _ if depth <= 0 && watched.iter().any(|name| name.as_bytes() == word) => {
                let name = String::from_utf8_lossy(word);
                let Some((arguments, _)) = macro_arguments(lexer.clone()) else {
                    found.push(name.into_owned());
                    continue;
                };
                // `__acquires(a, b)` says of each lock what `__acquires(a)` says of one.
                for argument in arguments {
                    let argument = String::from_utf8_lossy(&text[argument]);
                    found.push(format!("{name}({})", argument.split_whitespace().collect::<Vec<_>>().join(" ")));
                }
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
}
