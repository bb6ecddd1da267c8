//! Reads an earlier revision through git's plumbing, which writes neither the index nor the work tree.

use anyhow::{Context, Result, bail, ensure};
use std::ffi::OsStr;
use std::ops::Range;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Output, Stdio};

/// Files by which a build folder is known that git was not told to ignore.
const BUILD_MARKS: [&str; 3] = ["CMakeCache.txt", "meson-private", "include/config/auto.conf"];

pub struct Repository {
    /// Without symbolic links.
    pub top: PathBuf,
}

/// A regular file that may differ. Paths are absolute.
pub struct Difference {
    /// Its path and its blob. Absent if it was added.
    pub old: Option<(PathBuf, String)>,
    /// Absent if it was removed.
    pub new: Option<PathBuf>,
}

/// Lines that were replaced, from 1. An empty range lies at the line that follows the gap.
#[derive(Clone, Debug, PartialEq)]
pub struct Hunk {
    pub old: Range<u32>,
    pub new: Range<u32>,
}

fn git<A: AsRef<OsStr>>(folder: &Path, arguments: impl IntoIterator<Item = A>) -> Result<Output> {
    let mut git = Command::new("git");
    // A hook is given these for the folder that it starts in.
    git.env_remove("GIT_DIR").env_remove("GIT_WORK_TREE").env_remove("GIT_INDEX_FILE").env_remove("GIT_DIFF_OPTS");
    git.env("GIT_OPTIONAL_LOCKS", "0").arg("-C").arg(folder).args(arguments).stdin(Stdio::null());
    git.output().context("--since needs git, which cannot be run")
}

fn complaint(output: &Output) -> String {
    String::from_utf8_lossy(&output.stderr).trim().to_owned()
}

impl Repository {
    pub fn holding(folder: &Path) -> Result<Repository> {
        let output = git(folder, ["rev-parse", "--show-toplevel"])?;
        ensure!(
            output.status.success(),
            "--since needs a git work tree, and for {} git says: {}",
            folder.display(),
            complaint(&output)
        );
        let top = output.stdout.strip_suffix(b"\n").unwrap_or(&output.stdout);
        Ok(Repository { top: Path::new(OsStr::from_bytes(top)).canonicalize()? })
    }

    fn ask(&self, arguments: &[&str]) -> Result<Vec<u8>> {
        let output = git(&self.top, arguments)?;
        ensure!(output.status.success(), "`git {}` failed: {}", arguments.join(" "), complaint(&output));
        Ok(output.stdout)
    }

    fn line(&self, arguments: &[&str]) -> Option<String> {
        Some(String::from_utf8_lossy(&self.ask(arguments).ok()?).trim().to_owned())
    }

    /// `REV...` is where the current branch left `REV`.
    pub fn commit(&self, revision: &str) -> Result<String> {
        let branch = revision.strip_suffix("...").or(revision.strip_suffix("...HEAD"));
        let name = format!("{}^{{commit}}", branch.unwrap_or(revision));
        let mut commit = self.line(&["rev-parse", "--verify", "--quiet", "--end-of-options", &name]);
        if branch.is_some() {
            commit = commit.and_then(|commit| self.line(&["merge-base", &commit, "HEAD"]));
        }
        match commit {
            Some(commit) => Ok(commit),
            // Before the first commit, everything is new.
            None if revision == "HEAD" => {
                self.line(&["hash-object", "-t", "tree", "--stdin"]).context("git names no empty tree")
            }
            None if self.line(&["rev-parse", "--is-shallow-repository"]).as_deref() == Some("true") => bail!(
                "`{revision}` is not in this shallow clone; run `git fetch --unshallow`, or check out with `fetch-depth: 0`"
            ),
            None => bail!("`{revision}` names no commit of the repository in {}", self.top.display()),
        }
    }

    /// Between the commit and the work tree. A file that git neither tracks nor ignores counts as added.
    pub fn differences(&self, commit: &str) -> Result<Vec<Difference>> {
        let path = |name: &[u8]| self.top.join(OsStr::from_bytes(name));
        let listing =
            self.ask(&["diff-index", "--raw", "-z", "--find-renames", "--ignore-submodules", commit, "--"])?;
        let mut fields = listing.split(|&byte| byte == 0);
        let mut differences = Vec::new();
        while let (Some(header), Some(name)) = (fields.next(), fields.next()) {
            let header = String::from_utf8_lossy(header);
            let [old_mode, _, blob, _, status] = header.split(' ').collect::<Vec<_>>()[..] else {
                bail!("git lists a change as `{header}`, which corrlock does not understand");
            };
            let new_name = if status.starts_with(['R', 'C']) { fields.next().unwrap_or(name) } else { name };
            let old = old_mode.starts_with(":100").then(|| (path(name), blob.to_owned()));
            let new = Some(path(new_name)).filter(|file| file.is_file());
            if old.is_some() || (status == "A" && new.is_some()) {
                differences.push(Difference { old, new });
            }
        }
        let untracked = self.ask(&["ls-files", "-z", "--others", "--exclude-standard"])?;
        for file in untracked.split(|&byte| byte == 0).filter(|name| !name.is_empty()).map(path) {
            let mut folders = file.ancestors().skip(1).take_while(|folder| *folder != self.top);
            let is_built = folders.any(|folder| BUILD_MARKS.iter().any(|mark| folder.join(mark).exists()));
            if !is_built && !differences.iter().any(|known| known.new.as_ref() == Some(&file)) {
                differences.push(Difference { old: None, new: Some(file) });
            }
        }
        Ok(differences)
    }

    pub fn blob(&self, id: &str) -> Result<Vec<u8>> {
        self.ask(&["cat-file", "blob", id])
    }

    /// How a file differs from its old text, but for white space.
    pub fn hunks(&self, old_text: &[u8], new: &Path) -> Result<Vec<Hunk>> {
        let old = tempfile::NamedTempFile::new().context("cannot make a temporary file")?;
        std::fs::write(&old, old_text)?;
        let options = "diff --no-index --no-ext-diff --no-textconv --no-color --text -w -U0 --inter-hunk-context=0 --";
        let output = git(&self.top, options.split(' ').map(Path::new).chain([old.path(), new]))?;
        ensure!(
            matches!(output.status.code(), Some(0 | 1)),
            "git cannot compare {}: {}",
            new.display(),
            complaint(&output)
        );
        Ok(String::from_utf8_lossy(&output.stdout).lines().filter_map(hunk).collect())
    }
}

/// `@@ -5,2 +4,0 @@`
fn hunk(line: &str) -> Option<Hunk> {
    let range = |text: &str| -> Option<Range<u32>> {
        let (start, length) = text.split_once(',').unwrap_or((text, "1"));
        let (start, length): (u32, u32) = (start.parse().ok()?, length.parse().ok()?);
        Some(if length == 0 { start + 1..start + 1 } else { start..start + length })
    };
    let (old, new) = line.strip_prefix("@@ -")?.split_once(" @@")?.0.split_once(" +")?;
    Some(Hunk { old: range(old)?, new: range(new)? })
}
