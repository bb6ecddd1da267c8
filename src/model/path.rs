//! Access paths as models and annotations write them: `arg0`, `&arg0->lock`, `&rtnl_mutex`, `*arg1`.

use serde::Deserialize;

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(try_from = "String")]
pub struct Path {
    /// Starts with `&`.
    pub address: bool,
    /// Starts with `*`.
    pub deref: bool,
    pub root: Root,
    pub steps: Vec<Step>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Root {
    Argument(usize),
    /// `args2..`
    ArgumentsFrom(usize),
    Return,
    Number(i64),
    /// `_`: a value that the caller has no name for.
    Unknown,
    /// A parameter or a global. Where there is none of the name, the whole path names a class of
    /// objects: `&device.mutex`.
    Name(String),
}

#[derive(Clone, Debug, PartialEq)]
pub enum Step {
    Arrow(String),
    Dot(String),
}

impl Step {
    pub fn name(&self) -> &str {
        let (Step::Arrow(name) | Step::Dot(name)) = self;
        name
    }
}

impl TryFrom<String> for Path {
    type Error = String;

    fn try_from(text: String) -> Result<Path, String> {
        Path::parse(&text).ok_or_else(|| {
            format!("`{text}` is not a path; write one like `arg0`, `&arg0->lock`, `&global_lock` or `return`")
        })
    }
}

impl Path {
    pub fn parse(text: &str) -> Option<Path> {
        let text = text.trim();
        let (address, deref) = (text.starts_with('&'), text.starts_with('*'));
        let (word, mut rest) = split_word(&text[usize::from(address || deref)..])?;
        let numbered = |prefix: &str| word.strip_prefix(prefix)?.parse::<usize>().ok();
        let root = if let (Some(first), "..") = (numbered("args"), rest) {
            rest = "";
            Root::ArgumentsFrom(first)
        } else if let Some(index) = numbered("arg") {
            Root::Argument(index)
        } else if word == "_" {
            Root::Unknown
        } else if word == "return" {
            Root::Return
        } else if word.starts_with(|first: char| first.is_ascii_digit()) {
            Root::Number(word.parse().ok()?)
        } else {
            Root::Name(word.to_owned())
        };
        let mut steps = Vec::new();
        while !rest.is_empty() {
            let arrow = rest.strip_prefix("->");
            let (field, after) = split_word(arrow.or_else(|| rest.strip_prefix('.'))?)?;
            steps.push(if arrow.is_some() { Step::Arrow(field.to_owned()) } else { Step::Dot(field.to_owned()) });
            rest = after;
        }
        Some(Path { address, deref, root, steps })
    }
}

fn split_word(text: &str) -> Option<(&str, &str)> {
    let text = text.trim_start();
    let end = text.find(|c: char| !c.is_alphanumeric() && c != '_').unwrap_or(text.len());
    (end > 0).then(|| (&text[..end], text[end..].trim_start()))
}
