//! Where the functions of a C file lie, judged by its braces alone.

use super::Source;
use std::ops::RangeInclusive;

pub struct Definition {
    pub name: String,
    /// From the line of its name to that of its closing brace.
    pub lines: RangeInclusive<u32>,
}

impl Source {
    pub fn definition_at(&self, line: u32) -> Option<&Definition> {
        let all = self.definitions();
        all.get(all.partition_point(|it| *it.lines.end() < line)).filter(|it| it.lines.contains(&line))
    }
}

pub(super) fn definitions(source: &Source) -> Vec<Definition> {
    let mut found = Vec::new();
    let (mut braces, mut parentheses) = (0u32, 0u32);
    // The name before the declaration's parameters, with its line.
    let mut name: Option<(String, u32)> = None;
    let (mut in_comment, mut in_directive) = (false, false);
    for number in 1..=source.line_count() {
        let text = source.line(number).unwrap_or_default();
        let code = without_text(&text, &mut in_comment);
        if in_directive || code.trim_start().starts_with('#') {
            in_directive = text.ends_with('\\');
            continue;
        }
        for (at, c) in code.char_indices() {
            match c {
                '(' if braces == 0 => {
                    let word = code[..at].trim_end().rsplit(|c: char| !c.is_alphanumeric() && c != '_').next();
                    // Attributes and annotations follow the parameters.
                    if let Some(word) = word.filter(|word| parentheses == 0 && !word.is_empty())
                        && name.as_ref().is_none_or(|(known, _)| !word.starts_with("__") || is_macro(known))
                    {
                        name = Some((word.to_owned(), number));
                    }
                    parentheses += 1;
                }
                ')' if braces == 0 => parentheses = parentheses.saturating_sub(1),
                ';' | '=' if braces == 0 => (name, parentheses) = (None, 0),
                '{' => braces += 1,
                '}' => {
                    // The branches of an `#if` may each open a block.
                    let ends_all = at == 0 && code.trim_end() == "}" && !starts_flush(source, number);
                    braces = if ends_all { 0 } else { braces.saturating_sub(1) };
                    if braces == 0 {
                        found.extend(name.take().map(|(name, first)| Definition { name, lines: first..=number }));
                    }
                }
                _ => {}
            }
        }
    }
    found
}

fn is_macro(word: &str) -> bool {
    word.starts_with("__attribute") || !word.contains(char::is_lowercase)
}

/// Whether the line before is a statement without indentation, so that indentation says nothing here.
fn starts_flush(source: &Source, line: u32) -> bool {
    source.line(line - 1).is_some_and(|text| text.ends_with(';') && !text.starts_with([' ', '\t']))
}

/// The line without comments, strings and characters.
fn without_text(line: &str, in_comment: &mut bool) -> String {
    let mut code = String::new();
    let mut rest = line.chars().peekable();
    while let Some(c) = rest.next() {
        match c {
            '*' if *in_comment && rest.next_if_eq(&'/').is_some() => *in_comment = false,
            _ if *in_comment => {}
            '/' if rest.next_if_eq(&'*').is_some() => *in_comment = true,
            '/' if rest.peek() == Some(&'/') => break,
            '"' | '\'' => {
                while let Some(inner) = rest.next().filter(|inner| *inner != c) {
                    if inner == '\\' {
                        rest.next();
                    }
                }
            }
            _ => code.push(c),
        }
    }
    code
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn functions_are_found_past_comments_tables_annotations_and_conditionals() {
        let text = "struct s { int (*f)(void); };\nint t[] = { F(1) };\n#define B { \\\n {\nstatic int\none(int (*f)(int))\n\
            __must_hold(x)\n{\n\t/* } */ puts(\"}\");\n#if A\n\tif (a) {\n#else\n\tif (b) {\n#endif\n\t}\n}\n\
            void __two(void) { f('{'); }\n";
        let source = Source::new(text.into());
        let found: Vec<_> = source.definitions().iter().map(|it| (&*it.name, it.lines.clone())).collect();
        assert_eq!(found, [("one", 6..=16), ("__two", 17..=17)]);
        assert!(source.definition_at(2).is_none() && source.definition_at(9).is_some());
    }
}
