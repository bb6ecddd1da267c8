//! Runs one module's analysis in a process of its own, so that a crash or a passed limit costs only that module.

use super::analyse::{ModelText, Task, load_models};
use super::cache::encode;
use super::{OWN_BINARY, STACK_SIZE};
use crate::frontend::address_space_hint;
use anyhow::{Context, Result, anyhow};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use std::io::{Read, Write};
use std::os::unix::process::{CommandExt, parent_id};
use std::process::{Command, Stdio};
use std::sync::mpsc;
use std::time::{Duration, Instant};

pub const ANALYSER_COMMAND: &str = "__analyse";
const WATCH_INTERVAL: Duration = Duration::from_millis(20);

/// On the analysis of one module.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Limits {
    pub time: Option<Duration>,
    /// Resident bytes.
    pub memory: Option<u64>,
}

/// Which of a task's methods to run.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub enum Job {
    Check,
    Extract,
    Outline,
}

/// The result, or the cause of its absence.
type Answer<T> = Result<T, String>;

/// `T` is what the job's method gives.
pub fn run<T: DeserializeOwned>(task: &Task, job: Job, models: &[ModelText], limits: Limits) -> Answer<T> {
    let talk = || -> Result<Answer<T>> {
        let mut command = Command::new(OWN_BINARY);
        command.arg0("corrlock").arg(ANALYSER_COMMAND).stdin(Stdio::piped()).stdout(Stdio::piped());
        let mut child =
            command.spawn().with_context(|| format!("its process could not start{}", address_space_hint()))?;
        // If the child dies while it reads, its status says more than the failed write.
        let _ = child.stdin.take().expect("piped").write_all(&encode(&(task, job, models, limits, std::process::id())));
        let output = child.wait_with_output()?;
        postcard::from_bytes(&output.stdout)
            .map_err(|_| anyhow!("its process crashed ({}){}", output.status, address_space_hint()))
    };
    talk().unwrap_or_else(|error| Err(format!("{error:#}")))
}

/// The other side of [`run`].
pub fn analyser_main() -> Result<()> {
    let started = Instant::now();
    let mut request = Vec::new();
    std::io::stdin().read_to_end(&mut request)?;
    let (task, job, models, limits, parent): (Task, Job, Vec<ModelText>, Limits, u32) = postcard::from_bytes(&request)?;
    drop(request);
    let models = load_models(&models)?;

    let (sender, receiver) = mpsc::channel();
    let work = move || match job {
        Job::Check => encode(&task.run(&models)),
        Job::Extract => encode(&task.extract(&models)),
        Job::Outline => encode(&task.outline(&models)),
    };
    std::thread::Builder::new().stack_size(STACK_SIZE).spawn(move || sender.send(work()))?;
    let answer = loop {
        let received = receiver.recv_timeout(WATCH_INTERVAL);
        if parent_id() != parent {
            return Ok(());
        }
        match (limits.passed(started), received) {
            (Some(cause), _) => break encode(&Answer::<()>::Err(cause)),
            (None, Err(mpsc::RecvTimeoutError::Timeout)) => {}
            (None, answer) => break answer?,
        }
    };
    let mut out = std::io::stdout().lock();
    out.write_all(&answer)?;
    Ok(out.flush()?)
}

impl Limits {
    fn passed(self, started: Instant) -> Option<String> {
        if let Some(time) = self.time.filter(|&time| started.elapsed() > time) {
            return Some(format!("it passed the time limit of {} s; raise --module-timeout", time.as_secs_f64()));
        }
        let memory = self.memory.filter(|&memory| peak_memory().is_some_and(|peak| peak > memory))?;
        Some(format!("it passed the memory limit of {} MB; raise --module-memory", memory >> 20))
    }
}

fn peak_memory() -> Option<u64> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let kilobytes = status.lines().find_map(|line| line.strip_prefix("VmHWM:"))?.trim().strip_suffix("kB")?;
    Some(kilobytes.trim().parse::<u64>().ok()? * 1024)
}
