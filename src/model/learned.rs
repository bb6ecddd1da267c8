//! Learned models: one line for each function and slot of a whole kernel, of which a module needs few.
//!
//! Only the wanted lines are parsed, so the size of the file costs next to nothing.

use super::source::{ModelError, Source};
use super::{Context, EntryModel, FunctionModel, LockUsage, LockUse, Model, Phase, Root};
use serde::de::DeserializeOwned;
use std::collections::BTreeSet;
use std::sync::Arc;

const ORIGIN_KEY: &str = "learned_from";

pub struct Learned {
    source: Source,
    origin: Arc<str>,
    /// Where the first table starts.
    body: usize,
}

/// A line, with its number from 1.
struct Row<'a> {
    number: usize,
    key: &'a str,
    line: &'a str,
}

/// A slot's key is `header.h:record.field`, a lock's is `&class`, and that of a function's callers is `name()`.
fn slot_of(key: &str) -> Option<&str> {
    Some(key.split_once(':')?.1)
}

const TABLES: [&str; 4] = ["functions", "callers", "slots", "locks"];

impl Row<'_> {
    fn table(&self) -> &'static str {
        match self.key {
            key if key.starts_with('&') => "locks",
            key if key.ends_with("()") => "callers",
            key if slot_of(key).is_some() => "slots",
            _ => "functions",
        }
    }
}

impl Learned {
    /// Whether a model file is one that `corrlock learn` wrote.
    pub fn is_one(text: &str) -> bool {
        text.lines().take_while(|line| !line.starts_with('[')).any(|line| line.starts_with(ORIGIN_KEY))
    }

    pub fn open(source: Source) -> Result<Learned, ModelError> {
        let body = source.text().find("\n[").unwrap_or(source.text().len());
        let head = source.first_bytes(body).beside(&[ORIGIN_KEY]);
        head.parse()?;
        let table: toml::Table = head.text().parse().unwrap_or_default();
        let Some(origin) = table.get(ORIGIN_KEY).and_then(toml::Value::as_str) else {
            return Err(source.error_on(None, format!("`{ORIGIN_KEY}` must be a string"), None));
        };
        Ok(Learned { origin: origin.into(), source, body })
    }

    /// Refuses a file that was cut short or reformatted, whose rows would be passed over in silence.
    pub fn check_layout(&self) -> Result<(), ModelError> {
        let is_known = |line: &str| {
            line.is_empty()
                || line.strip_prefix('[').and_then(|it| it.strip_suffix(']')).is_some_and(|it| TABLES.contains(&it))
                || line.starts_with('#')
                || (line.starts_with('"') && line.ends_with('}'))
        };
        let text = self.source.text();
        let mut lines = (1..).zip(text.lines()).skip(text[..self.body].lines().count());
        let help = Some("write it again with `corrlock learn`, and keep your own rows in another file".to_owned());
        match lines.find(|(_, line)| !is_known(line.trim_end())) {
            Some((number, _)) => {
                Err(self.source.error_on(Some(number), "this is no row of a learned model".into(), help))
            }
            None if !text.contains("\n[slots]") => Err(self.source.error_on(None, "it is cut short".into(), help)),
            None => Ok(()),
        }
    }

    pub fn text(&self) -> &str {
        self.source.text()
    }

    fn rows(&self) -> impl Iterator<Item = Row<'_>> {
        (1..)
            .zip(self.source.text().lines())
            .filter_map(|(number, line)| Some(Row { number, key: line.strip_prefix('"')?.split_once('"')?.0, line }))
    }

    fn parse<T: DeserializeOwned>(&self, row: &Row) -> Result<T, ModelError> {
        let parsed = toml::from_str::<std::collections::BTreeMap<String, T>>(row.line);
        let message = parsed.as_ref().err().map_or("this row is empty", toml::de::Error::message).trim().to_owned();
        parsed.ok().and_then(|rows| rows.into_values().next()).ok_or_else(|| {
            self.source.error_on(Some(row.number), message, Some("write it again with `corrlock learn`".to_owned()))
        })
    }

    /// A model of its own with the wanted rows, and with the slots and locks that those or `written` name.
    pub fn excerpt(&self, wanted: &BTreeSet<String>, written: &Model) -> String {
        let all: Vec<Row> = self.rows().collect();
        let mut named: BTreeSet<String> = written.lock_uses().filter_map(LockUse::class_name).collect();
        let mut parts = Vec::new();
        for table in TABLES {
            let rows = all.iter().filter(|row| row.table() == table);
            let is_named = |key: &str| table != "functions" && named.contains(key.trim_start_matches('&'));
            let kept = rows.filter(|row| wanted.contains(row.key) || is_named(row.key));
            let lines: String = kept.flat_map(|row| [row.line, "\n"]).collect();
            named.extend(lines.split('"').skip(1).step_by(2).map(|word| word.trim_start_matches('&').to_owned()));
            parts.push(format!("\n[{table}]\n{lines}"));
        }
        self.source.text()[..self.body].to_owned() + &parts.concat()
    }

    /// Adds the wanted rows to the model, and takes them out of `wanted`. `is_own` tells the user's slots.
    pub(super) fn add_to(
        &self,
        model: &mut Model,
        wanted: &mut BTreeSet<String>,
        series: Option<&str>,
        is_own: impl Fn(&str) -> bool,
    ) -> Result<(), ModelError> {
        // From one series to the next, a lock often moves from the callers of a function into it.
        let release = self.origin.strip_prefix("Linux ").zip(series);
        let is_foreign = release.is_some_and(|(release, series)| !release.starts_with(&format!("{series}.")));
        let (mut slots, mut locks) = (Vec::new(), Vec::new());
        for row in self.rows() {
            if row.table() == "locks" {
                locks.push(row);
            } else if row.table() != "functions" {
                slots.push(row);
            } else if wanted.remove(row.key) {
                let mut function: FunctionModel = self.parse(&row)?;
                for registration in &mut function.registers {
                    if let Some(slot) = slot_of(&registration.entry).map(str::to_owned) {
                        wanted.insert(std::mem::replace(&mut registration.entry, slot));
                    }
                }
                function.takes.iter_mut().for_each(|taken| taken.conditional |= is_foreign);
                function.learned_from = Some(self.origin.clone());
                add_function(model, row.key, function);
            }
        }
        for row in slots {
            let slot = slot_of(row.key).unwrap_or(row.key);
            if wanted.remove(row.key) && !is_own(slot) {
                add_slot(model, slot, EntryModel { learned_from: Some(self.origin.clone()), ..self.parse(&row)? });
            }
        }
        let named: BTreeSet<String> = model.lock_uses().filter_map(LockUse::class_name).collect();
        for row in locks.into_iter().filter(|_| !is_foreign) {
            let class = &row.key[1..];
            let is_new = || model.lock_usage.iter().all(|known| known.class != class);
            if (wanted.contains(row.key) || named.contains(class)) && is_new() {
                let usage =
                    LockUsage { class: class.to_owned(), learned_from: self.origin.clone(), ..self.parse(&row)? };
                model.lock_usage.push(usage);
            }
        }
        Ok(())
    }
}

/// A written model that yields to the body gains what the body was found to do.
fn add_function(model: &mut Model, name: &str, learned: FunctionModel) {
    let Some(written) = model.function(name) else {
        return model.describe(name, FunctionModel { keep_body: true, is_only_learned: true, ..learned });
    };
    if !written.keep_body {
        return;
    }
    let mut both = FunctionModel { learned_from: learned.learned_from, path: learned.path, ..written.clone() };
    if !written.sleeps && written.sleeps_if.is_none() {
        (both.sleeps, both.sleeps_if) = (learned.sleeps, learned.sleeps_if);
        both.sleep_is_conditional = learned.sleep_is_conditional;
    }
    if written.calls.is_empty() && written.registers.is_empty() {
        (both.calls, both.registers) = (learned.calls, learned.registers);
    }
    both.activates |= learned.activates;
    both.deactivates |= learned.deactivates;
    let is_new = |lock: &LockUse| written.lock_uses().all(|known| !is_like(known, lock));
    both.takes.extend(learned.takes.into_iter().filter(is_new));
    both.needs.extend(learned.needs.into_iter().filter(is_new));
    model.describe(name, both);
}

/// A written model keeps its context and its contract, and gains the locks.
fn add_slot(model: &mut Model, slot: &str, learned: EntryModel) {
    if learned.path.is_empty() && learned.holds.is_empty() && learned.context == Context::Unknown {
        return;
    }
    let slots = vec![slot.to_owned()];
    let Some(written) = model.written_entry(slot) else {
        return model.entries.push(EntryModel { name: "callback".to_owned(), slots, is_only_learned: true, ..learned });
    };
    let mut both = EntryModel { slots, path: learned.path, learned_from: learned.learned_from, ..written.clone() };
    both.serial |= learned.serial;
    // A row for all fields of a record does not know which of them are for set-up.
    if written.phase == Phase::Running && written.slots.iter().all(|own| own != slot) {
        both.phase = learned.phase;
    }
    let goes_by_flag = written.atomic_if.is_some() || written.atomic_unless.is_some();
    for lock in learned.holds {
        let kind = model.lock_kinds.iter().find(|(name, _)| *name == lock.kind).map(|(_, kind)| kind);
        let contradicts = !lock.conditional
            && kind.is_some_and(|kind| match written.context {
                Context::Unknown => goes_by_flag && kind.atomic,
                Context::Process => kind.atomic,
                _ => kind.sleeps,
            });
        let is_of_argument = |lock: &LockUse| lock.lock.as_ref().is_some_and(|it| matches!(it.root, Root::Argument(_)));
        match both.holds.iter().position(|known| known.path.is_empty() && is_like(known, &lock)) {
            Some(index) if is_of_argument(&lock) && !is_of_argument(&both.holds[index]) => {
                let LockUse { kind, conditional, nests, .. } = both.holds[index].clone();
                both.holds[index] =
                    LockUse { kind, conditional, nests: lock.nests || (nests && lock.conditional), ..lock };
            }
            None if !contradicts => both.holds.push(lock),
            _ => {}
        }
    }
    model.entries.push(both);
}

/// Whether two rows seem to mean one lock. The class of an argument's lock is not known without its type.
fn is_like(a: &LockUse, b: &LockUse) -> bool {
    match (a.class_name(), b.class_name()) {
        (Some(a), Some(b)) => a == b,
        _ => [a, b]
            .map(|it| it.lock.as_ref().and_then(|path| path.steps.last()))
            .windows(2)
            .all(|pair| pair[0].map(super::Step::name) == pair[1].map(super::Step::name)),
    }
}
