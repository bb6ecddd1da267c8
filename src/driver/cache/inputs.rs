//! The state of the files that a unit was parsed from.

use super::Digest;
use crate::frontend::Replaced;
use crate::project::Unit;
use dashmap::DashMap;
use rustc_hash::FxBuildHasher;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, SystemTime};

type Known<T> = DashMap<String, T, FxBuildHasher>;

/// Reads each file once a run.
pub struct Inputs {
    started: SystemTime,
    contents: Known<Option<Digest>>,
    exists: Known<bool>,
    /// By search path, which the units of a folder share: each file's state on it.
    states: DashMap<Vec<String>, Arc<Known<Option<Digest>>>>,
}

impl Inputs {
    /// As if the `replaced` files had those contents.
    pub fn new(replaced: &Replaced) -> Inputs {
        let (contents, exists, states) = Default::default();
        let inputs = Inputs { started: SystemTime::now(), contents, exists, states };
        for (file, text) in replaced.iter() {
            inputs.contents.insert(file.display().to_string(), Some(*blake3::hash(text).as_bytes()));
            inputs.exists.insert(file.display().to_string(), true);
        }
        inputs
    }

    /// Changes when one of `files` does, or when a namesake appears on the unit's include path that
    /// may be found in its place. Nothing if a file cannot be read.
    pub fn digest(&self, unit: &Unit, files: &[String]) -> Option<Digest> {
        let search_path: Vec<String> = search_path(unit).map(|folder| format!("{}/", folder.display())).collect();
        let states = Arc::clone(&self.states.entry(search_path.clone()).or_default());
        let mut all = Vec::new();
        for file in files {
            all.extend(remember(&states, file, || self.state(file, &search_path))?);
        }
        Some(*blake3::hash(&all).as_bytes())
    }

    fn state(&self, file: &str, search_path: &[String]) -> Option<Digest> {
        let mut state = self.content(file)?.to_vec();
        let in_system_folder = file.split_once("/include/").map(|(_, name)| name);
        let mut names: Vec<&str> =
            search_path.iter().filter_map(|folder| file.strip_prefix(folder)).chain(in_system_folder).collect();
        names.dedup();
        for name in names {
            state.extend(search_path.iter().map(|folder| u8::from(self.exists(&format!("{folder}{name}")))));
        }
        Some(*blake3::hash(&state).as_bytes())
    }

    /// False if a file was written during this run: then what was hashed may not be what was parsed.
    pub fn are_settled<'f>(&self, mut files: impl Iterator<Item = &'f String>) -> bool {
        files.all(|file| {
            Path::new(file).metadata().is_ok_and(|metadata| {
                let changed = Duration::new(metadata.ctime().unsigned_abs(), metadata.ctime_nsec() as u32);
                SystemTime::UNIX_EPOCH + changed < self.started
            })
        })
    }

    pub fn content(&self, file: &str) -> Option<Digest> {
        remember(&self.contents, file, || Some(*blake3::hash(&std::fs::read(file).ok()?).as_bytes()))
    }

    /// Most candidates are ruled out by their folder, without asking the file system again.
    fn exists(&self, path: &str) -> bool {
        let folder = path.rsplit_once('/').map_or("", |(folder, _)| folder);
        let probe = |path| remember(&self.exists, path, || Path::new(path).exists());
        (folder.is_empty() || probe(folder)) && probe(path)
    }
}

fn remember<T: Copy>(known: &Known<T>, key: &str, compute: impl FnOnce() -> T) -> T {
    let found = known.get(key).map(|value| *value);
    found.unwrap_or_else(|| *known.entry(key.to_owned()).or_insert_with(compute))
}

fn search_path(unit: &Unit) -> impl Iterator<Item = PathBuf> {
    unit.file.parent().map(Path::to_owned).into_iter().chain(unit.search_path())
}
