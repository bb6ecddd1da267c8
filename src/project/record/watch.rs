//! Runs a build, and learns its commands without changing them.
//!
//! A changed `CC` would make Kbuild rebuild everything, and shims on the `PATH` would miss the
//! absolute paths that CMake and Meson use. So the loader puts watch.c into each process of the build.

use super::Step;
use crate::project::{Command, split};
use anyhow::{Context, Result};
use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::process::ExitStatus;

const LIBRARY: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/watch.so"));

/// The build's output goes to standard error, since standard output is the report's.
pub fn run_watched(command: &[OsString], jobserver: Option<&jobserver::Client>) -> Result<(ExitStatus, Vec<Step>)> {
    let (program, arguments) = command.split_first().context("no build command was given")?;
    // LD_PRELOAD has no way to quote its separators.
    let usable = |folder: &std::path::PathBuf| !folder.to_string_lossy().contains([' ', ':']) && folder.is_absolute();
    let parent = Some(std::env::temp_dir()).filter(usable).unwrap_or_else(|| "/tmp".into());
    let scratch = tempfile::tempdir_in(&parent).with_context(|| format!("cannot write in {}", parent.display()))?;
    let (library, log) = (scratch.path().join("corrlock-watch.so"), scratch.path().join("commands"));
    std::fs::write(&library, LIBRARY).with_context(|| format!("cannot write {}", library.display()))?;
    std::fs::write(&log, "")?;

    let mut build = std::process::Command::new(program);
    if let Some(jobserver) = jobserver {
        jobserver.configure(&mut build);
    }
    let status = build
        .args(arguments)
        .env("LD_PRELOAD", extended("LD_PRELOAD", library.as_os_str()))
        // Or a tool that the build makes with AddressSanitizer would refuse to start after the library.
        .env("ASAN_OPTIONS", extended("ASAN_OPTIONS", OsStr::new("verify_asan_link_order=0")))
        .env("CORRLOCK_WATCH_LOG", &log)
        .stdout(std::io::stderr())
        .status()
        .with_context(|| format!("cannot run {}", program.display()))?;
    let commands = parse(&std::fs::read(&log)?)
        .with_context(|| format!("the log of the build's commands was cut short; is {} full?", parent.display()))?;
    let understood = commands.iter().flat_map(|command| {
        let warn =
            |error: &_| tracing::warn!("cannot record `{}`: {error:#}", command.arguments.join(" ").escape_debug());
        Step::all_of(command).inspect_err(warn).unwrap_or_default()
    });
    Ok((status, understood.collect()))
}

fn extended(variable: &str, addition: &OsStr) -> OsString {
    let mut value = std::env::var_os(variable).unwrap_or_default();
    if !value.is_empty() {
        value.push(":");
    }
    value.push(addition);
    value
}

/// See watch.c for the format.
fn parse(log: &[u8]) -> Option<Vec<Command>> {
    let mut commands = Vec::new();
    let mut fields = log.split(|&byte| byte == 0);
    loop {
        let count = fields.next()?;
        if count.is_empty() {
            return Some(commands);
        }
        let count: usize = std::str::from_utf8(count).ok()?.parse().ok()?;
        let directory = Path::new(OsStr::from_bytes(fields.next()?)).to_owned();
        let mut arguments = Vec::new();
        for _ in 0..count {
            let word = String::from_utf8_lossy(fields.next()?);
            let content = if word.starts_with('@') { fields.next()? } else { &[] };
            match split(&String::from_utf8_lossy(content)) {
                Ok(words) if !content.is_empty() => arguments.extend(words),
                _ => arguments.push(word.into_owned()),
            }
        }
        commands.push(Command { directory, arguments });
    }
}
