//! What lock, thread, allocator, callback and stream APIs do.

mod load;
mod merge;
mod path;
mod schema;
mod shipped;
mod source;
#[cfg(test)]
mod tests;
mod validate;

pub use load::Models;
pub use path::{Path, Root, Step};
pub use schema::*;
pub use source::Source;

use rustc_hash::FxHashMap;

/// All models that apply in one environment, merged. Every kind, entry name and qualifier that it
/// mentions is declared in it, and no function name or slot occurs twice.
#[derive(Clone, Debug, Default)]
pub struct Model {
    pub lock_kinds: Vec<(String, LockKind)>,
    pub functions: Vec<FunctionModel>,
    pub entries: Vec<EntryModel>,
    pub protocols: Vec<Protocol>,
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

    /// Macros that the front end lowers as calls of their own name.
    pub fn statement_macros(&self) -> impl Iterator<Item = &str> {
        self.conventions.statement_macros.iter().map(String::as_str)
    }

    /// Macros that the front end records on declarations, although they expand to nothing.
    pub fn annotation_macros(&self) -> impl Iterator<Item = &str> {
        let Conventions { holds_macros, acquires_macros, releases_macros, guarded_by_macros, .. } = &self.conventions;
        [holds_macros, acquires_macros, releases_macros, guarded_by_macros].into_iter().flatten().map(String::as_str)
    }

    /// Functions whose bodies nothing looks at, so that they need not be lowered.
    pub fn replaced_functions(&self) -> impl Iterator<Item = &str> {
        self.functions.iter().filter(|model| !model.keep_body).flat_map(|model| &model.names).map(String::as_str)
    }
}
