//! The state of the files that a unit was parsed from.

use super::Digest;
use super::disk::{DISK, Listing, changed_at};
use crate::frontend::Replaced;
use crate::project::Unit;
use dashmap::DashMap;
use rustc_hash::{FxBuildHasher, FxHashMap};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::SystemTime;

pub struct Inputs {
    started: SystemTime,
    replaced: FxHashMap<String, Digest>,
    /// Those of them that are not on disk.
    restored: Vec<String>,
    /// The units of a folder share one.
    search_paths: DashMap<Vec<String>, Arc<SearchPath>>,
}

struct SearchPath {
    folders: Vec<(String, Listing)>,
    /// By file.
    states: DashMap<String, Option<Digest>, FxBuildHasher>,
}

impl Inputs {
    /// As if the `replaced` files had those contents.
    pub fn new(replaced: &Replaced) -> Inputs {
        let name = |file: &PathBuf| file.display().to_string();
        Inputs {
            started: DISK.started(),
            replaced: replaced.iter().map(|(file, text)| (name(file), *blake3::hash(text).as_bytes())).collect(),
            restored: replaced.iter().map(|(file, _)| file).filter(|file| !file.exists()).map(name).collect(),
            search_paths: DashMap::default(),
        }
    }

    /// Changes when one of `files` does, or when a namesake appears on the unit's include path that
    /// may be found in its place. Nothing if a file cannot be read.
    pub fn digest(&self, unit: &Unit, files: &[String]) -> Option<Digest> {
        let folders: Vec<String> = search_path(unit).map(|folder| format!("{}/", folder.display())).collect();
        let search_path = Arc::clone(&self.search_paths.entry(folders.clone()).or_insert_with(|| {
            let folders = folders.into_iter().map(|folder| (folder.clone(), DISK.listing(&folder)));
            Arc::new(SearchPath { folders: folders.collect(), states: DashMap::default() })
        }));
        let mut all = Vec::new();
        for file in files {
            if file.ends_with(".c") && Path::new(file) != unit.file {
                DISK.note_included(file);
            }
            let known = search_path.states.get(file).map(|state| *state);
            let compute = || self.state(file, &search_path.folders);
            all.extend(known.unwrap_or_else(|| *search_path.states.entry(file.clone()).or_insert_with(compute))?);
        }
        Some(*blake3::hash(&all).as_bytes())
    }

    fn state(&self, file: &str, folders: &[(String, Listing)]) -> Option<Digest> {
        let mut state = self.content(file)?.to_vec();
        let in_system_folder = file.split_once("/include/").map(|(_, name)| name);
        let mut names: Vec<&str> =
            folders.iter().filter_map(|(folder, _)| file.strip_prefix(folder)).chain(in_system_folder).collect();
        names.dedup();
        for name in names {
            for (folder, listing) in folders {
                let is_restored = self.restored.iter().any(|file| file.strip_prefix(folder) == Some(name));
                state.push(u8::from(is_restored || DISK.exists(folder, listing, name)));
            }
        }
        Some(*blake3::hash(&state).as_bytes())
    }

    /// False if a file was written during this run: then what was hashed may not be what was parsed.
    pub fn are_settled<'f>(&self, mut files: impl Iterator<Item = &'f String>) -> bool {
        files.all(|file| Path::new(file).metadata().is_ok_and(|metadata| changed_at(&metadata) < self.started))
    }

    pub fn content(&self, file: &str) -> Option<Digest> {
        self.replaced.get(file).copied().or_else(|| DISK.content(file))
    }
}

fn search_path(unit: &Unit) -> impl Iterator<Item = PathBuf> {
    unit.file.parent().map(Path::to_owned).into_iter().chain(unit.search_path())
}
