//! Finds the builds that may know a file.

use super::DATABASE_NAME;
use std::path::{Path, PathBuf};

/// How the names of build folders start.
const BUILD_FOLDERS: [&str; 4] = ["build", "_build", "cmake-build", "out"];

/// The places that `-p` could name for sources in `folder`, the nearest first.
pub fn builds_near(folder: &Path) -> Vec<PathBuf> {
    let mut places = Vec::new();
    for above in folder.ancestors() {
        // Kbuild writes this file at the top of a kernel's build folder, and of an external module's.
        let is_kbuild = above.join("Module.symvers").exists() || super::record::is_configured(above);
        if above.join(DATABASE_NAME).is_file() || is_kbuild {
            places.push(above.to_owned());
        }
        let entries = std::fs::read_dir(above).into_iter().flatten().flatten();
        let named = entries.filter(|entry| {
            BUILD_FOLDERS.iter().any(|start| entry.file_name().as_encoded_bytes().starts_with(start.as_bytes()))
        });
        let has_build = |place: &PathBuf| place.join(DATABASE_NAME).is_file() || super::record::is_configured(place);
        let mut below: Vec<PathBuf> = named.map(|entry| entry.path()).filter(has_build).collect();
        below.sort();
        places.extend(below);
    }
    places
}
