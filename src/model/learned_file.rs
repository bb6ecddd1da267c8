//! The file of a learned model: one line for each function and slot of a whole kernel, of which a module needs few.
//!
//! Only the keys are read at first, and a row is parsed when it is wanted.

use super::source::{ModelError, Source};
use super::{LockUse, Model};
use serde::de::DeserializeOwned;
use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::sync::Arc;

const ORIGIN_KEY: &str = "learned_from";

pub struct Learned {
    source: Source,
    pub(super) origin: Arc<str>,
    /// Where the first table starts.
    body: usize,
    /// Where each row's key is, in the order of the keys.
    keys: Vec<Range<usize>>,
}

/// In the order of the file.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Table {
    Functions,
    Callers,
    Locks,
    Slots,
}

const HEADINGS: [(Table, &str); 4] = [
    (Table::Functions, "[functions]"),
    (Table::Callers, "[callers]"),
    (Table::Locks, "[locks]"),
    (Table::Slots, "[slots]"),
];

impl Table {
    /// A slot's key is `header.h:record.field`, a lock's is `&class`, and that of a function's callers is `name()`.
    pub(super) fn of(key: &str) -> Table {
        match key {
            _ if key.starts_with('&') => Table::Locks,
            _ if key.ends_with("()") => Table::Callers,
            _ if key.contains(':') => Table::Slots,
            _ => Table::Functions,
        }
    }
}

pub(super) struct Row<'a> {
    offset: usize,
    line: &'a str,
}

fn key_of(line: &str) -> Option<&str> {
    Some(line.strip_prefix('"')?.split_once('"')?.0)
}

impl Learned {
    /// Whether a model file is one that `corrlock learn` wrote.
    pub fn is_one(text: &str) -> bool {
        text.lines().take_while(|line| !line.starts_with('[')).any(|line| line.starts_with(ORIGIN_KEY))
    }

    pub fn open(source: Source) -> Result<Learned, ModelError> {
        let body = source.text().find("\n[").map_or(source.text().len(), |newline| newline + 1);
        let head = source.first_bytes(body).beside(&[ORIGIN_KEY]);
        head.parse()?;
        let table: toml::Table = head.text().parse().unwrap_or_default();
        let Some(origin) = table.get(ORIGIN_KEY).and_then(toml::Value::as_str) else {
            return Err(source.error_on(None, format!("`{ORIGIN_KEY}` must be a string"), None));
        };
        let text = source.text();
        let (mut keys, mut offset) = (Vec::new(), 0);
        for line in text.split_inclusive('\n') {
            keys.extend(key_of(line).map(|key| offset + 1..offset + 1 + key.len()));
            offset += line.len();
        }
        keys.sort_by_key(|key| &text[key.clone()]);
        Ok(Learned { origin: origin.into(), source, body, keys })
    }

    /// Refuses a file that was cut short or reformatted, whose rows would be passed over in silence.
    pub fn check_layout(&self) -> Result<(), ModelError> {
        let refuse = |line, message: &str| {
            let help = "write it again with `corrlock learn`, and keep your own rows in another file";
            Err(self.source.error_on(line, message.to_owned(), Some(help.to_owned())))
        };
        let text = self.text();
        let is_known = |line: &str| {
            let is_row = key_of(line).is_some() && line.ends_with('}');
            is_row || line.is_empty() || line.starts_with('#') || HEADINGS.iter().any(|(_, heading)| *heading == line)
        };
        let mut lines = (1..).zip(text.lines()).skip(text[..self.body].lines().count());
        match lines.find(|(_, line)| !is_known(line.trim_end())) {
            Some((number, _)) => refuse(Some(number), "this is no row of a learned model"),
            None if !text.contains("\n[slots]") => refuse(None, "it is cut short"),
            None => Ok(()),
        }
    }

    pub fn text(&self) -> &str {
        self.source.text()
    }

    pub(super) fn row(&self, wanted: &str) -> Option<Row<'_>> {
        let text = self.text();
        let key = &self.keys[self.keys.binary_search_by_key(&wanted, |key| &text[key.clone()]).ok()?];
        Some(Row { offset: key.start, line: text[key.start - 1..].lines().next()? })
    }

    pub(super) fn parse<T: DeserializeOwned>(&self, row: &Row) -> Result<T, ModelError> {
        let parsed = toml::from_str::<BTreeMap<String, T>>(row.line);
        let message = parsed.as_ref().err().map_or("this row is empty", toml::de::Error::message).trim().to_owned();
        parsed.ok().and_then(|rows| rows.into_values().next()).ok_or_else(|| {
            self.source.error_at(Some(row.offset), message, Some("write it again with `corrlock learn`".to_owned()))
        })
    }

    /// A model of its own with the wanted rows, and with the slots and locks that those or `written` name.
    pub fn excerpt(&self, wanted: &BTreeSet<String>, written: &Model) -> String {
        let mut keys = wanted.clone();
        keys.extend(written.lock_uses().filter_map(LockUse::class_name).map(|class| format!("&{class}")));
        let mut parts = BTreeMap::new();
        for table in [Table::Functions, Table::Callers, Table::Slots, Table::Locks] {
            let rows = keys.iter().filter(|key| Table::of(key) == table).filter_map(|key| self.row(key));
            let lines: String = rows.flat_map(|row| [row.line, "\n"]).collect();
            let mut pieces = lines.split('"');
            while let (Some(before), Some(text)) = (pieces.next(), pieces.next()) {
                if before.ends_with("entry = ") {
                    keys.insert(text.to_owned());
                } else if before.ends_with("lock = ") || before.ends_with("class = ") {
                    keys.insert(format!("&{}", text.trim_start_matches('&')));
                }
            }
            parts.insert(table, lines);
        }
        let tables = HEADINGS.map(|(table, heading)| format!("\n{heading}\n{}", parts[&table]));
        self.text()[..self.body].to_owned() + &tables.concat()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;
    use proptest::test_runner::{Config, RngSeed};

    proptest! {
        #![proptest_config(Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

        #[test]
        fn just_the_rows_of_a_file_are_found(keys in prop::collection::btree_map("&?[abé]{1,3}(:a|\\(\\))?", any::<bool>(), 0..40)) {
            let mut text = "version = 1\nlearned_from = \"a tree\"\n".to_owned();
            for (table, heading) in HEADINGS {
                text += &format!("\n{heading}\n");
                let present = keys.iter().filter(|(key, is_present)| **is_present && Table::of(key) == table);
                text.extend(present.map(|(key, _)| format!("\"{key}\" = {{}}\n")));
            }
            let learned = Learned::open(Source::new("m.toml", text)).unwrap();
            prop_assert!(learned.check_layout().is_ok());
            for (key, is_present) in &keys {
                prop_assert_eq!(learned.row(key).and_then(|row| key_of(row.line)), is_present.then_some(key.as_str()));
            }
        }
    }
}
