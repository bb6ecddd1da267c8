//! What lock, thread, allocator, callback and stream APIs do.

mod path;
mod schema;

pub use path::{Path, Root, Step};
pub use schema::*;

use rustc_hash::FxHashMap;

/// All models that apply in one environment, merged. Every kind, entry name and qualifier that it
/// mentions is declared in it.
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
}
