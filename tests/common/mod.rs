//! Runs the real binary as a user would. A test crate declares this as `pub mod common;`, since
//! each uses only a part of it.

pub mod kernel;
pub mod marks;

use serde_json::Value;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Output};
use tempfile::TempDir;

pub const BINARY: &str = env!("CARGO_BIN_EXE_corrlock");

/// A path in the repository.
pub fn repository(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

/// A scratch folder to run in, with a cache of its own beside it.
pub struct Sandbox {
    work: PathBuf,
    scratch: TempDir,
}

impl Default for Sandbox {
    fn default() -> Self {
        let scratch = tempfile::tempdir().unwrap();
        let work = scratch.path().canonicalize().unwrap().join("work");
        fs::create_dir(&work).unwrap();
        Sandbox { work, scratch }
    }
}

impl Sandbox {
    pub fn root(&self) -> &Path {
        &self.work
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.work.join(name)
    }

    /// Makes the folders above the file too.
    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) -> PathBuf {
        let path = self.path(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(&path, content).unwrap();
        path
    }

    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap_or_else(|error| panic!("cannot read {name}: {error}"))
    }

    /// Any program, in the sandbox and with nothing of the developer's own settings.
    pub fn command(&self, program: impl AsRef<std::ffi::OsStr>) -> Command {
        let mut command = Command::new(program);
        for (name, _) in std::env::vars_os() {
            let text = name.to_string_lossy();
            if text.starts_with("CORRLOCK_") || text.starts_with("CCACHE_") || matches!(&*text, "MAKEFLAGS" | "CC") {
                command.env_remove(name);
            }
        }
        command.current_dir(&self.work).env("XDG_CACHE_HOME", self.scratch.path().join("cache"));
        command.env("XDG_STATE_HOME", self.scratch.path().join("state"));
        command
    }

    pub fn corrlock(&self, arguments: &[&str]) -> Run {
        Run::of(self.command(BINARY).args(arguments))
    }
}

/// A finished process.
#[derive(Debug)]
pub struct Run {
    /// None if a signal ended it.
    pub status: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Run {
    pub fn of(command: &mut Command) -> Self {
        let program = command.get_program().to_owned();
        command.output().unwrap_or_else(|error| panic!("cannot run {program:?} (run scripts/setup): {error}")).into()
    }

    #[track_caller]
    pub fn exits(self, status: i32) -> Self {
        assert_eq!(self.status, Some(status), "stdout:\n{}\nstderr:\n{}", self.stdout, self.stderr);
        self
    }

    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.stdout)
            .unwrap_or_else(|error| panic!("not JSON: {error}\nstdout:\n{}\nstderr:\n{}", self.stdout, self.stderr))
    }
}

impl From<Output> for Run {
    fn from(output: Output) -> Self {
        let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
        Run { status: output.status.code(), stdout: text(&output.stdout), stderr: text(&output.stderr) }
    }
}

/// The elements of a JSON array.
#[track_caller]
pub fn list(value: &Value) -> &[Value] {
    value.as_array().unwrap_or_else(|| panic!("not an array: {value}"))
}

#[track_caller]
pub fn text(value: &Value) -> &str {
    value.as_str().unwrap_or_else(|| panic!("not a string: {value}"))
}

/// The two files of a program with a race on `hits`: `main` and its thread both call `bump`.
pub const RACY_MAIN: &str = "#include <pthread.h>\nvoid bump(void);\nstatic void *work(void *p) { bump(); return p; }\n\
    int main(void) { pthread_t t; pthread_create(&t, 0, work, 0); bump(); return pthread_join(t, 0); }\n";
pub const COUNTER: &str = "int hits;\nvoid bump(void) { hits++; }\n";

impl Sandbox {
    /// Runs a shell line that must succeed, and gives its output.
    #[track_caller]
    pub fn shell(&self, line: &str) -> String {
        Run::of(self.command("sh").args(["-ec", line])).exits(0).stdout
    }

    /// Runs corrlock with arguments that have no spaces.
    pub fn run(&self, line: &str) -> Run {
        self.corrlock(&line.split_whitespace().collect::<Vec<_>>())
    }

    /// A compile_commands.json whose commands run in the top folder.
    pub fn write_database(&self, commands: &[&str]) {
        let entries = commands.iter().map(|line| serde_json::json!({"directory": self.root(), "command": line}));
        self.write("compile_commands.json", Value::from_iter(entries).to_string());
    }
}

impl Run {
    /// Fails unless standard output or standard error has the words.
    #[track_caller]
    pub fn says(self, words: &str) -> Self {
        assert!(
            self.stdout.contains(words) || self.stderr.contains(words),
            "no {words:?} in\n{}{}",
            self.stdout,
            self.stderr
        );
        self
    }

    #[track_caller]
    pub fn never_says(self, words: &str) -> Self {
        assert!(
            !self.stdout.contains(words) && !self.stderr.contains(words),
            "{words:?} in\n{}{}",
            self.stdout,
            self.stderr
        );
        self
    }
}
