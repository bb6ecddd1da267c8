//! Where recorded commands are kept: outside the user's tree, in folders that mirror it.
//!
//! Each output of a build has a file of its own, so parallel jobs need no lock, a rebuild replaces
//! what it outdates, and every level of a recursive make finds the place without being told.

use super::{Step, files_below, real, write_whole};
use crate::project::Command;
use anyhow::{Context, Result};
use std::path::{Path, PathBuf};
use std::time::SystemTime;

/// The format's version is this folder's name.
const VERSION: &str = "v1";
const SUFFIX: &str = ".command.json";

/// None if the environment names no home: then nothing was recorded, and nothing can be.
pub struct Store(Option<PathBuf>);

impl Store {
    pub fn from_environment() -> Self {
        let folder = |name| std::env::var_os(name).map(PathBuf::from).filter(|path| path.is_absolute());
        let state = || folder("XDG_STATE_HOME").or_else(|| Some(folder("HOME")?.join(".local/state")));
        let root = folder("CORRLOCK_RECORD_DIR").or_else(|| Some(state()?.join("corrlock/commands")));
        Store(root.map(|root| root.join(VERSION)))
    }

    fn mirror(&self, path: &Path) -> Option<PathBuf> {
        Some(self.0.as_ref()?.join(path.strip_prefix("/").unwrap_or(path)))
    }

    pub fn save(&self, steps: &[Step]) -> Result<()> {
        for step in steps {
            let file = self.mirror(&real(&step.output));
            let mut file = file.context("there is no home folder; set CORRLOCK_RECORD_DIR to an absolute path")?;
            file.as_mut_os_string().push(SUFFIX);
            write_whole(&file, &serde_json::to_vec(&step.command)?).with_context(|| {
                format!("cannot write {}; CORRLOCK_RECORD_DIR chooses another folder", file.display())
            })?;
        }
        Ok(())
    }

    /// The steps whose output is below `folder`, each with the time of its recording.
    pub(super) fn below(&self, folder: &Path) -> Result<Vec<(SystemTime, Step)>> {
        let Some(mirror) = folder.canonicalize().ok().and_then(|folder| self.mirror(&folder)) else {
            return Ok(Vec::new());
        };
        let mut steps = Vec::new();
        for file in files_below(&mirror, |name| name.ends_with(SUFFIX)) {
            let read = || -> Result<_> {
                let command: Command = serde_json::from_slice(&std::fs::read(&file)?)?;
                Ok((file.metadata()?.modified()?, Step::all_of(&command)?))
            };
            let (time, found) = read().with_context(|| {
                format!("the recorded command {} is damaged; delete it, and build its file again", file.display())
            })?;
            steps.extend(found.into_iter().map(|step| (time, step)));
        }
        Ok(steps)
    }
}
