//! What a file includes, defines and mentions, read from its text without preprocessing it.

use crate::frontend::lexer::{Lexeme, Lexer};
use rustc_hash::{FxBuildHasher, FxHashSet};
use std::hash::BuildHasher;

/// An identifier's hash. A collision can only prevent sharing.
pub type Name = u64;

/// Macros that only put a prefix on log messages, and that most kernel units define in their own way.
const LOG_PREFIX_MACROS: [&[u8]; 2] = [b"pr_fmt", b"dev_fmt"];

pub enum Directive {
    Include {
        name: String,
        is_angled: bool,
        is_conditional: bool,
    },
    /// `#define` or `#undef`.
    Define(Name),
    /// A name in a condition.
    Test(Name),
    /// It may change anything that follows: a pragma, or an include that cannot be followed.
    Unknown,
}

impl Directive {
    pub fn defined(&self) -> Option<Name> {
        match self {
            Directive::Define(name) => Some(*name),
            _ => None,
        }
    }
}

#[derive(Default)]
pub struct Outline {
    pub directives: Vec<Directive>,
    /// Including it a second time does nothing.
    pub is_guarded: bool,
    pub mentions: Vec<Name>,
    /// An estimate of the time to parse it, in tokens.
    pub weight: u64,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Extent {
    Whole,
    UntilFirstCode,
}

pub fn name(identifier: &[u8]) -> Name {
    FxBuildHasher.hash_one(identifier)
}

fn name_of(lexeme: &Lexeme) -> Option<Name> {
    (lexeme.is_identifier() && !LOG_PREFIX_MACROS.contains(&lexeme.text)).then(|| name(lexeme.text))
}

/// The words of a directive after `#`.
fn words<'a>(line: &[Lexeme<'a>]) -> Option<Vec<&'a [u8]>> {
    let (hash, rest) = line.split_first()?;
    (hash.text == b"#").then(|| rest.iter().take(7).map(|lexeme| lexeme.text).collect())
}

/// Whether one `#ifndef X` encloses everything and defines `X`.
fn has_guard(lines: &[&[Lexeme]]) -> bool {
    let guard = match lines.first().and_then(|line| words(line)).as_deref() {
        Some([b"ifndef", name] | [b"if", b"!", b"defined", name] | [b"if", b"!", b"defined", b"(", name, b")"]) => {
            *name
        }
        _ => return false,
    };
    let (mut depth, mut is_defined) = (0, false);
    for (index, line) in lines.iter().enumerate() {
        match words(line).as_deref() {
            Some([b"if" | b"ifdef" | b"ifndef", ..]) => depth += 1,
            Some([b"endif", ..]) if depth == 1 => return is_defined && index == lines.len() - 1,
            Some([b"endif", ..]) => depth -= 1,
            Some([b"else" | b"elif" | b"elifdef" | b"elifndef", ..]) if depth == 1 => return false,
            Some([b"define", name, ..]) if *name == guard => is_defined |= depth == 1,
            Some([b"undef", name, ..]) if *name == guard => return false,
            _ => {}
        }
    }
    false
}

fn include(text: &[u8], operand: &[Lexeme], is_conditional: bool) -> Option<Directive> {
    let first = operand.first()?;
    let (name, is_angled) = match first.text {
        [b'"', name @ .., b'"'] => (name, false),
        b"<" => (&text[first.end()..operand.iter().find(|lexeme| lexeme.text == b">")?.offset], true),
        _ => return None,
    };
    Some(Directive::Include { name: std::str::from_utf8(name).ok()?.into(), is_angled, is_conditional })
}

impl Outline {
    pub fn read(text: &[u8], extent: Extent) -> Outline {
        let is_code = |lexeme: &Lexeme| lexeme.starts_line && lexeme.text != b"#";
        let lexemes: Vec<_> =
            Lexer::new(text, 0).take_while(|lexeme| extent == Extent::Whole || !is_code(lexeme)).collect();
        let lines: Vec<_> = lexemes.chunk_by(|_, next| !next.starts_line).collect();
        let mut outline = Outline { is_guarded: extent == Extent::Whole && has_guard(&lines), ..Outline::default() };
        let mut mentions = FxHashSet::default();
        let mut depth = 0;
        for line in &lines[usize::from(outline.is_guarded)..] {
            let [Lexeme { text: b"#", .. }, keyword, operand @ ..] = line else {
                outline.weight += line.len() as u64;
                mentions.extend(line.iter().filter_map(name_of));
                continue;
            };
            outline.weight += 1;
            let names = operand.iter().filter_map(name_of);
            match keyword.text {
                b"include" => {
                    outline.directives.push(include(text, operand, depth > 0).unwrap_or(Directive::Unknown));
                    continue;
                }
                b"define" | b"undef" => {
                    outline.directives.extend(operand.first().and_then(name_of).map(Directive::Define))
                }
                b"if" | b"ifdef" | b"ifndef" | b"elif" | b"elifdef" | b"elifndef" => {
                    depth += i32::from(keyword.text.starts_with(b"if"));
                    outline.directives.extend(names.clone().map(Directive::Test));
                }
                b"endif" => depth -= 1,
                b"pragma" if operand.first().is_some_and(|word| word.text == b"once") => {
                    outline.is_guarded |= depth == 0
                }
                b"pragma" | b"include_next" | b"import" => outline.directives.push(Directive::Unknown),
                _ => continue,
            }
            mentions.extend(names);
        }
        outline.mentions = mentions.into_iter().collect();
        outline
    }

    pub fn defines(&self) -> impl Iterator<Item = Name> {
        self.directives.iter().filter_map(Directive::defined)
    }
}
