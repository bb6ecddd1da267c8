//! What lock, thread, allocator, callback and stream APIs do.

mod callbacks;
mod learned;
mod learned_file;
mod load;
mod merge;
mod path;
mod schema;
mod shipped;
mod source;
#[cfg(test)]
mod tests;
mod validate;

pub use callbacks::*;
pub use learned_file::Learned;
pub use load::Models;
pub use path::{Path, Root, Step};
pub use schema::*;
pub use source::Source;

use rustc_hash::FxHashMap;

/// All models that apply in one environment, merged. Every kind, entry name and qualifier that it
/// mentions is declared in it. Of two entries for a slot, the later is the written one with what was learned.
#[derive(Clone, Debug, Default)]
pub struct Model {
    pub lock_kinds: Vec<(String, LockKind)>,
    pub functions: Vec<FunctionModel>,
    pub entries: Vec<EntryModel>,
    pub protocols: Vec<Protocol>,
    pub lock_usage: Vec<LockUsage>,
    pub conventions: Conventions,
    by_name: FxHashMap<String, usize>,
}

impl Model {
    pub fn function(&self, name: &str) -> Option<&FunctionModel> {
        self.by_name.get(name).map(|&index| &self.functions[index])
    }

    /// Gives a function this model, in place of any other.
    pub fn describe(&mut self, name: &str, model: FunctionModel) {
        self.by_name.insert(name.to_owned(), self.functions.len());
        self.functions.push(FunctionModel { names: vec![name.to_owned()], ..model });
    }

    /// The written model of `record.field`.
    pub fn written_entry(&self, slot: &str) -> Option<&EntryModel> {
        let rest = format!("{}.*", slot.split_once('.')?.0);
        let naming = |slot: &str| self.entries.iter().find(|entry| entry.slots.iter().any(|own| own == slot));
        naming(slot).filter(|entry| entry.learned_from.is_none()).or_else(|| naming(&rest))
    }

    /// The model of a callback that is registered under an entry's name, or as what a slot holds.
    pub fn entry_named(&self, name: &str) -> Option<&EntryModel> {
        let named = || self.entries.iter().filter(|entry| entry.name == name);
        let of_slot = || self.entries.iter().rfind(|entry| entry.slots.iter().any(|slot| slot == name));
        named()
            .find(|entry| entry.slots.is_empty())
            .or(named().next())
            .or_else(of_slot)
            .or_else(|| self.written_entry(name))
    }

    pub fn lock_uses(&self) -> impl Iterator<Item = &LockUse> {
        let of_functions = self.functions.iter().flat_map(FunctionModel::lock_uses);
        of_functions.chain(self.entries.iter().flat_map(|entry| &entry.holds))
    }

    /// Macros that the front end lowers as calls of their own name.
    pub fn statement_macros(&self) -> impl Iterator<Item = &str> {
        self.conventions.statement_macros.iter().map(String::as_str)
    }

    /// Macros that the front end records on declarations, although they expand to nothing.
    pub fn annotation_macros(&self) -> impl Iterator<Item = &str> {
        let it = &self.conventions;
        let of_functions = [&it.holds_macros, &it.excludes_macros, &it.acquires_macros, &it.releases_macros];
        let of_data = [&it.guarded_by_macros, &it.pointee_guarded_by_macros];
        of_functions.into_iter().chain(of_data).flatten().map(String::as_str)
    }

    /// Functions whose bodies nothing looks at, so that they need not be lowered.
    pub fn replaced_functions(&self) -> impl Iterator<Item = &str> {
        self.functions.iter().filter(|model| !model.keep_body).flat_map(|model| &model.names).map(String::as_str)
    }
}
