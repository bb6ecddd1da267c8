//! Runs analyses in other processes, so that a crash or a passed limit costs only one module.
//!
//! Most modules of a kernel take less time than starting a process and reading the models, so a process serves many.

use super::analyse::{ModelText, Task, load_models};
use super::cache::encode;
use super::{OWN_BINARY, STACK_SIZE};
use crate::frontend::{address_space_hint, receive, send};
use anyhow::{Context, Result, bail};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use std::os::unix::process::{CommandExt, parent_id};
use std::process::{Child, ChildStdin, ChildStdout, Command, Stdio};
use std::sync::{Mutex, mpsc};
use std::time::{Duration, Instant};

pub const ANALYSER_COMMAND: &str = "__analyse";
const WATCH_INTERVAL: Duration = Duration::from_millis(20);
/// A process that has needed more bytes ends, so that they are free and do not count against the next module.
const MAX_REUSED_MEMORY: u64 = 256 << 20;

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

#[derive(Serialize, Deserialize)]
struct Reply {
    /// An encoded [`Answer`].
    answer: Vec<u8>,
    is_last: bool,
}

pub struct Analysers {
    models: Vec<ModelText>,
    limits: Limits,
    idle: Mutex<Vec<Analyser>>,
}

struct Analyser {
    child: Child,
    input: ChildStdin,
    output: ChildStdout,
}

impl Analysers {
    pub fn new(models: &[ModelText], limits: Limits) -> Analysers {
        Analysers { models: models.to_vec(), limits, idle: Mutex::default() }
    }

    /// `T` is what the job's method gives.
    pub fn run<T: DeserializeOwned>(&self, task: &Task, job: Job) -> Answer<T> {
        self.ask(task, job).unwrap_or_else(|error| Err(format!("{error:#}")))
    }

    fn ask<T: DeserializeOwned>(&self, task: &Task, job: Job) -> Result<Answer<T>> {
        let idle = self.idle.lock().unwrap().pop();
        let mut analyser = idle.map_or_else(|| self.start(), Ok)?;
        // If the child dies while it reads, its status says more than the failed write.
        let _ = send(&mut analyser.input, &(task, job));
        let Ok(Reply { answer, is_last }) = receive(&mut analyser.output) else {
            bail!("its process crashed ({}){}", analyser.child.wait()?, address_space_hint());
        };
        if !is_last {
            self.idle.lock().unwrap().push(analyser);
        }
        Ok(postcard::from_bytes(&answer)?)
    }

    fn start(&self) -> Result<Analyser> {
        let mut command = Command::new(OWN_BINARY);
        command.arg0("corrlock").arg(ANALYSER_COMMAND).stdin(Stdio::piped()).stdout(Stdio::piped());
        let mut child =
            command.spawn().with_context(|| format!("its process could not start{}", address_space_hint()))?;
        let (mut input, output) = child.stdin.take().zip(child.stdout.take()).expect("both are piped");
        let _ = send(&mut input, &(&self.models, self.limits, std::process::id()));
        Ok(Analyser { child, input, output })
    }
}

impl Drop for Analyser {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

/// The other side of [`Analysers`]. It ends with its input.
pub fn analyser_main() -> Result<()> {
    let (mut input, mut output) = (std::io::stdin().lock(), std::io::stdout().lock());
    let (models, limits, parent): (Vec<ModelText>, Limits, u32) = receive(&mut input)?;
    let models = load_models(&models)?;

    let (request_sender, requests) = mpsc::channel::<(Task, Job)>();
    let (answer_sender, answers) = mpsc::channel();
    let work = move |(task, job): (Task, Job)| match job {
        Job::Check => encode(&task.run(&models)),
        Job::Extract => encode(&task.extract(&models)),
        Job::Outline => encode(&task.outline(&models)),
    };
    let serve = move || requests.iter().try_for_each(|request| answer_sender.send(work(request)));
    std::thread::Builder::new().stack_size(STACK_SIZE).spawn(serve)?;
    while let Ok(request) = receive(&mut input) {
        let started = Instant::now();
        request_sender.send(request).ok().context("the analyser's thread has ended")?;
        let reply = loop {
            let received = answers.recv_timeout(WATCH_INTERVAL);
            if parent_id() != parent {
                return Ok(());
            }
            match (limits.passed(started), received) {
                (Some(cause), _) => break Reply { answer: encode(&Answer::<()>::Err(cause)), is_last: true },
                (None, Err(mpsc::RecvTimeoutError::Timeout)) => {}
                (None, answer) => break Reply { answer: answer?, is_last: peak_memory() > Some(MAX_REUSED_MEMORY) },
            }
        };
        send(&mut output, &reply)?;
        if reply.is_last {
            break;
        }
    }
    Ok(())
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
