//! The folder that holds a scan's results.

use super::files::replace_together;
use super::shard::{SCAN_FILE, Scan};
use crate::report::{Format, Report, Style, render};
use anyhow::{Context, Result, bail};
use std::fs::{self, File};
use std::os::fd::AsRawFd;
use std::path::{Path, PathBuf};

const REPORTS: [(&str, Format); 4] = [
    ("report.html", Format::Html),
    ("report.sarif", Format::Sarif),
    ("report.txt", Format::Text),
    ("report.json", Format::Json),
];

/// Held by one run at a time.
pub struct ScanFolder {
    path: PathBuf,
    _lock: File,
}

impl ScanFolder {
    pub fn open(path: &Path) -> Result<ScanFolder> {
        let create = || fs::create_dir_all(path).and_then(|()| File::create(path.join(".corrlock-lock")));
        let lock = create().with_context(|| format!("cannot write to {}", path.display()))?;
        // SAFETY: the descriptor is open. The kernel drops the lock when the process ends, however it does.
        let refused = unsafe { libc::flock(lock.as_raw_fd(), libc::LOCK_EX | libc::LOCK_NB) } != 0;
        // Other errors mean a file system without locks.
        if refused && std::io::Error::last_os_error().kind() == std::io::ErrorKind::WouldBlock {
            bail!("another run of corrlock is writing to {}; give each shard its own --out", path.display());
        }
        Ok(ScanFolder { path: std::path::absolute(path)?, _lock: lock })
    }

    /// An empty folder for temporary files. A killed run's are removed.
    pub fn scratch(&self) -> Result<PathBuf> {
        let folder = self.work().join("scratch");
        let _ = fs::remove_dir_all(&folder);
        fs::create_dir_all(&folder).with_context(|| format!("cannot create {}", folder.display()))?;
        Ok(folder)
    }

    /// Lasts until the scan is finished. It stands in for the cache where that is turned off.
    pub fn work(&self) -> PathBuf {
        self.path.join(".corrlock-work")
    }

    pub fn finish(self, scan: &Scan, report: &Report, style: &Style) -> Result<()> {
        let mut files = vec![(SCAN_FILE, serde_json::to_vec(scan)?)];
        for (name, format) in REPORTS {
            let mut content = Vec::new();
            render(report, format, style, &mut content)?;
            files.push((name, content));
        }
        replace_together(&self.path, &files)?;
        // Leftovers do no harm.
        let _ = fs::remove_dir_all(self.work());
        Ok(())
    }
}
