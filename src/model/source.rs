//! The text of a model file, and errors that point into it.

use super::schema::ModelFile;
use serde::Deserialize;
use std::borrow::Cow;
use std::fmt;
use toml::de::{DeTable, DeValue, Deserializer};

/// The newest version of the model format that this build reads.
const FORMAT_VERSION: u32 = 1;

#[derive(Clone, Debug)]
pub struct Source {
    name: String,
    text: Cow<'static, str>,
    foreign_keys: &'static [&'static str],
}

#[derive(Debug, thiserror::Error)]
pub struct ModelError {
    pub file: String,
    pub line: Option<usize>,
    pub message: String,
    pub help: Option<String>,
}

impl fmt::Display for ModelError {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let line = self.line.map(|line| format!(":{line}")).unwrap_or_default();
        write!(out, "{}{line}: {}", self.file, printable(&self.message))?;
        self.help.iter().try_for_each(|help| write!(out, "\n  help: {}", printable(help)))
    }
}

/// Messages quote the file, whose strings may hold terminal escapes.
fn printable(text: &str) -> String {
    text.chars().map(|c| if c.is_control() { char::REPLACEMENT_CHARACTER } else { c }).collect()
}

/// Where in a file something is wrong: an element of a top-level array, and a key or string inside it.
#[derive(Clone, Copy)]
pub(super) struct Place<'a> {
    pub table: &'static str,
    pub index: usize,
    pub word: Option<&'a str>,
}

impl Source {
    /// `name` is shown in errors.
    pub fn new(name: impl Into<String>, text: impl Into<Cow<'static, str>>) -> Source {
        Source { name: name.into(), text: text.into(), foreign_keys: &[] }
    }

    /// For a model inside a settings file: these top-level keys are not the model's.
    pub fn beside(self, foreign_keys: &'static [&'static str]) -> Source {
        Source { foreign_keys, ..self }
    }

    pub fn text(&self) -> &str {
        self.text.strip_prefix('\u{feff}').unwrap_or(&self.text)
    }

    pub(super) fn first_bytes(&self, length: usize) -> Source {
        Source::new(&self.name, self.text()[..length].to_owned())
    }

    pub(super) fn parse(&self) -> Result<ModelFile, ModelError> {
        let mut table = DeTable::parse(self.text()).map_err(|error| self.explain(&error))?;
        // Before anything else, since a newer format has keys that this one refuses.
        if let Some(value) = table.get_ref().get("version")
            && let Some(number) = value.get_ref().as_integer()
            && !u32::from_str_radix(number.as_str(), number.radix()).is_ok_and(|v| (1..=FORMAT_VERSION).contains(&v))
        {
            let message = format!("this corrlock does not read version {number} of the model format");
            let help = format!("upgrade corrlock, or write the model for `version = {FORMAT_VERSION}`");
            return Err(self.error_at(Some(value.span().start), message, Some(help)));
        }
        for key in self.foreign_keys {
            table.get_mut().remove(*key);
        }
        ModelFile::deserialize(Deserializer::from(table)).map_err(|error| self.explain(&error))
    }

    pub(super) fn error(&self, place: Place, message: String, help: Option<String>) -> ModelError {
        let offset = DeTable::parse(self.text()).ok().and_then(|table| {
            let item = table.get_ref().get(place.table)?.get_ref().get(place.index)?;
            Some(place.word.and_then(|word| find(item, word)).unwrap_or(item.span().start))
        });
        self.error_at(offset, message, help)
    }

    pub(super) fn error_at(&self, offset: Option<usize>, message: String, help: Option<String>) -> ModelError {
        let line = offset.map(|offset| 1 + self.text().bytes().take(offset).filter(|&byte| byte == b'\n').count());
        self.error_on(line, message, help)
    }

    pub(super) fn error_on(&self, line: Option<usize>, message: String, help: Option<String>) -> ModelError {
        ModelError { file: self.name.clone(), line, message, help }
    }

    /// Rewords serde's "unknown field `a`, expected one of `b`, `c`" as a suggestion.
    fn explain(&self, error: &toml::de::Error) -> ModelError {
        let offset = error.span().map(|span| span.start);
        let unknown =
            [("unknown field `", "key"), ("unknown variant `", "value")].into_iter().find_map(|(start, what)| {
                let (word, expected) = error.message().strip_prefix(start)?.rsplit_once("`, expected")?;
                let mut known: Vec<&str> = expected.split('`').skip(1).step_by(2).collect();
                if known.contains(&"environment") {
                    known.extend(self.foreign_keys);
                }
                Some((format!("unknown {what} `{word}`"), suggest(word, known)))
            });
        match unknown {
            Some((message, help)) => self.error_at(offset, message, help),
            None => {
                let message = error.message().trim().replace('\n', "; ");
                let help = message.ends_with("expected a sequence").then(|| {
                    "write a list: `key = [...]` for a value, or `[[function]]` with two brackets for a table"
                        .to_owned()
                });
                self.error_at(offset, message, help)
            }
        }
    }
}

/// The nearest known word, or else all of them.
pub(super) fn suggest<'a>(word: &str, known: impl IntoIterator<Item = &'a str>) -> Option<String> {
    let mut known: Vec<&str> = known.into_iter().collect();
    known.sort_unstable();
    known.dedup();
    let lower = word.to_lowercase();
    let scored = known.iter().map(|candidate| (strsim::jaro_winkler(&lower, &candidate.to_lowercase()), candidate));
    match scored.max_by(|a, b| a.0.total_cmp(&b.0))? {
        (score, nearest) if score > 0.8 => Some(format!("did you mean `{nearest}`?")),
        _ => Some(format!("use one of `{}`", known.join("`, `"))),
    }
}

/// The offset of the first key or string that is `word`.
fn find(value: &toml::Spanned<DeValue>, word: &str) -> Option<usize> {
    match value.get_ref() {
        DeValue::String(text) => (text == word).then(|| value.span().start),
        DeValue::Array(items) => items.iter().find_map(|item| find(item, word)),
        DeValue::Table(table) => table
            .iter()
            .filter_map(|(key, item)| if key.get_ref() == word { Some(key.span().start) } else { find(item, word) })
            .min(),
        _ => None,
    }
}
