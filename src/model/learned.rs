//! Joins what was learned of a kernel with what is written about it.

use super::learned_file::{Learned, Row, Table};
use super::source::ModelError;
use super::{Context, EntryModel, FunctionModel, LockUsage, LockUse, Model, Phase, Root};
use std::collections::BTreeSet;

/// `record.field`, or a chain's class.
fn slot_of(key: &str) -> Option<&str> {
    Some(key.split_once(':')?.1)
}

impl Learned {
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
        for (name, row) in self.take_rows(Table::Functions, wanted) {
            let mut function: FunctionModel = self.parse(&row)?;
            for registration in &mut function.registers {
                if let Some(slot) = slot_of(&registration.entry).map(str::to_owned) {
                    wanted.insert(std::mem::replace(&mut registration.entry, slot));
                }
            }
            function.takes.iter_mut().for_each(|taken| taken.conditional |= is_foreign);
            function.learned_from = Some(self.origin.clone());
            add_function(model, &name, function);
        }
        for (key, row) in [Table::Callers, Table::Slots].into_iter().flat_map(|table| self.take_rows(table, wanted)) {
            let slot = slot_of(&key).unwrap_or(&key);
            if !is_own(slot) {
                add_slot(model, slot, EntryModel { learned_from: Some(self.origin.clone()), ..self.parse(&row)? });
            }
        }
        if !is_foreign {
            wanted.extend(model.lock_uses().filter_map(LockUse::class_name).map(|class| format!("&{class}")));
            for (key, row) in self.take_rows(Table::Locks, wanted) {
                let class = key[1..].to_owned();
                if model.lock_usage.iter().all(|known| known.class != class) {
                    model.lock_usage.push(LockUsage { class, learned_from: self.origin.clone(), ..self.parse(&row)? });
                }
            }
        }
        Ok(())
    }

    fn take_rows(&self, table: Table, wanted: &mut BTreeSet<String>) -> Vec<(String, Row<'_>)> {
        let keys = wanted.iter().filter(|key| Table::of(key) == table);
        let rows: Vec<_> = keys.filter_map(|key| Some((key.clone(), self.row(key)?))).collect();
        rows.iter().for_each(|(key, _)| _ = wanted.remove(key));
        rows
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
