//! Writes files so that a reader, a kill or a full disk never meets half of one.

use anyhow::{Context, Result};
use std::fs::Permissions;
use std::io::{self, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use tempfile::NamedTempFile;

const UNFINISHED_PREFIX: &str = ".corrlock-unfinished-";

/// A temporary file with the permissions of an ordinary one.
pub fn temporary_in(folder: &Path, prefix: &str) -> io::Result<NamedTempFile> {
    tempfile::Builder::new().prefix(prefix).permissions(Permissions::from_mode(0o666)).tempfile_in(folder)
}

/// Replaces none of the files in `folder` until all are on disk. The caller holds the folder's lock.
pub fn replace_together(folder: &Path, files: &[(&str, Vec<u8>)]) -> Result<()> {
    for entry in std::fs::read_dir(folder)?.flatten() {
        if entry.file_name().to_string_lossy().starts_with(UNFINISHED_PREFIX) {
            std::fs::remove_file(entry.path())?;
        }
    }
    let mut written = Vec::new();
    for (name, content) in files {
        let path = folder.join(name);
        let write = || -> io::Result<NamedTempFile> {
            let mut file = temporary_in(folder, UNFINISHED_PREFIX)?;
            file.as_file_mut().write_all(content)?;
            file.as_file().sync_all()?;
            Ok(file)
        };
        let context = || format!("cannot write {} (the earlier results are untouched)", path.display());
        written.push((write().with_context(context)?, path));
    }
    for (file, path) in written {
        file.persist(&path).with_context(|| format!("cannot replace {}", path.display()))?;
    }
    Ok(())
}
