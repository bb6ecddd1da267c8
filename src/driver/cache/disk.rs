//! The files and folders as this process first saw them. All passes of a run share them, so each is read once.

use super::{Digest, digest_of};
use dashmap::{DashMap, DashSet};
use rustc_hash::{FxBuildHasher, FxHashSet};
use serde::{Deserialize, Serialize};
use std::fs::Metadata;
use std::os::unix::fs::MetadataExt;
use std::sync::{Arc, LazyLock};
use std::time::{Duration, SystemTime};

/// A file system may round times this much, so a younger file can change again and keep its stamp.
const COARSEST_CLOCK: Duration = Duration::from_secs(2);

pub static DISK: LazyLock<Disk> = LazyLock::new(Disk::new);

/// The names in a folder.
pub type Listing = Arc<FxHashSet<String>>;

pub struct Disk {
    started: SystemTime,
    contents: DashMap<String, Option<Digest>, FxBuildHasher>,
    /// By the folder's path, which ends in a slash.
    listings: DashMap<String, Listing, FxBuildHasher>,
    /// The `.c` files that another includes.
    included: DashSet<String, FxBuildHasher>,
}

/// All that a process has seen, in a form that a later one can check without reading it.
#[derive(Serialize, Deserialize)]
pub struct Snapshot {
    files: Vec<SeenFile>,
    /// Each with a digest of those of its names that are part of a file's path.
    folders: Vec<(String, Digest)>,
}

#[derive(Serialize, Deserialize)]
struct SeenFile {
    path: String,
    content: Option<Digest>,
    stamp: Option<Stamp>,
    /// No unit reads it but its own.
    is_private: bool,
}

/// It changes whenever its file does.
#[derive(PartialEq, Serialize, Deserialize)]
struct Stamp {
    device: u64,
    inode: u64,
    size: u64,
    changed: SystemTime,
}

pub fn changed_at(metadata: &Metadata) -> SystemTime {
    SystemTime::UNIX_EPOCH + Duration::new(metadata.ctime().unsigned_abs(), metadata.ctime_nsec() as u32)
}

fn stamp(file: &str) -> Option<Stamp> {
    let metadata = std::fs::metadata(file).ok()?;
    Some(Stamp { device: metadata.dev(), inode: metadata.ino(), size: metadata.len(), changed: changed_at(&metadata) })
}

impl Disk {
    fn new() -> Disk {
        let (contents, listings, included) = Default::default();
        Disk { started: SystemTime::now(), contents, listings, included }
    }

    pub fn started(&self) -> SystemTime {
        self.started
    }

    /// Nothing if the file cannot be read.
    pub fn content(&self, file: &str) -> Option<Digest> {
        let known = self.contents.get(file).map(|content| *content);
        let read = || Some(*blake3::hash(&std::fs::read(file).ok()?).as_bytes());
        known.unwrap_or_else(|| *self.contents.entry(file.to_owned()).or_insert_with(read))
    }

    pub fn listing(&self, folder: &str) -> Listing {
        let known = self.listings.get(folder).map(|listing| Arc::clone(&listing));
        let read = || {
            let entries = std::fs::read_dir(folder).into_iter().flatten().flatten();
            Arc::new(entries.map(|entry| entry.file_name().to_string_lossy().into_owned()).collect())
        };
        known.unwrap_or_else(|| Arc::clone(&self.listings.entry(folder.to_owned()).or_insert_with(read)))
    }

    /// Whether there is something at a relative path in a folder with this listing.
    pub fn exists(&self, folder: &str, listing: &Listing, path: &str) -> bool {
        let Some((first, rest)) = path.split_once('/') else { return listing.contains(path) };
        if !listing.contains(first) {
            return false;
        }
        let inner = format!("{folder}{first}/");
        self.exists(&inner, &self.listing(&inner), rest)
    }

    pub fn note_included(&self, source: &str) {
        self.included.insert(source.to_owned());
    }

    /// Nothing if a file was written during this run.
    pub fn snapshot(&self) -> Option<Snapshot> {
        let mut files = Vec::new();
        for entry in &self.contents {
            let (path, content) = (entry.key().clone(), *entry.value());
            let stamp = stamp(&path);
            if stamp.as_ref().is_some_and(|stamp| stamp.changed >= self.started) {
                return None;
            }
            let stamp = stamp.filter(|stamp| stamp.changed + COARSEST_CLOCK < self.started);
            let is_private = path.ends_with(".c") && !self.included.contains(&path);
            files.push(SeenFile { path, content, stamp, is_private });
        }
        let names = names_in(&files);
        let folders = self.listings.iter().map(|entry| (entry.key().clone(), digest_among(entry.value(), &names)));
        Some(Snapshot { folders: folders.collect(), files })
    }

    /// The private files that differ from the snapshot. Nothing if anything else does.
    pub fn edited_since<'s>(&self, snapshot: &'s Snapshot) -> Option<FxHashSet<&'s str>> {
        let mut edited = FxHashSet::default();
        let mut is_rest_alike = true;
        for file in &snapshot.files {
            if file.stamp.is_some() && file.stamp == stamp(&file.path) {
                self.contents.entry(file.path.clone()).or_insert(file.content);
            }
            if !file.is_private && file.path.ends_with(".c") {
                self.note_included(&file.path);
            }
            if self.content(&file.path) != file.content {
                edited.insert(file.path.as_str());
                is_rest_alike &= file.is_private;
            }
        }
        let names = names_in(&snapshot.files);
        let is_alike = |(folder, digest): &(String, Digest)| digest_among(&self.listing(folder), &names) == *digest;
        (is_rest_alike && snapshot.folders.iter().all(is_alike)).then_some(edited)
    }
}

/// Only an entry of one of these names can come to be found in a file's place.
fn names_in(files: &[SeenFile]) -> FxHashSet<&str> {
    files.iter().flat_map(|file| file.path.split('/')).collect()
}

fn digest_among(listing: &Listing, names: &FxHashSet<&str>) -> Digest {
    let mut present: Vec<&String> = listing.iter().filter(|name| names.contains(name.as_str())).collect();
    present.sort_unstable();
    digest_of(&present)
}
