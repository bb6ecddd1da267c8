//! One worker process, seen from its parent, which enforces the limits on time and memory.

use super::lower::MAX_NESTING;
use super::protocol::{self, Reply, Request};
use super::{Failure, Options, WORKER_COMMAND, address_space_hint, clang};
use std::io::{self, Read, Seek};
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::{Child, ChildStdin, Command, Stdio};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::time::{Duration, Instant};

const CHECK_INTERVAL: Duration = Duration::from_millis(50);

const ENVIRONMENT: [(&str, &str); 4] = [
    // Tells clang-sys which library to load.
    ("LIBCLANG_PATH", clang::LIBRARY),
    // libclang would parse on a thread of its own, whose stack is small.
    ("LIBCLANG_NOTHREADS", "1"),
    // A crash should end the worker, not leave it in an unknown state.
    ("LIBCLANG_DISABLE_CRASH_RECOVERY", "1"),
    // Keeps one unit's memory for the next, which saves faulting it in again.
    (
        "GLIBC_TUNABLES",
        "glibc.malloc.arena_max=1:glibc.malloc.trim_threshold=268435456:glibc.malloc.mmap_threshold=33554432",
    ),
];

pub struct Process {
    child: Child,
    input: ChildStdin,
    replies: Receiver<Reply>,
    /// What it wrote to standard error.
    log: std::fs::File,
}

impl Process {
    pub fn start(options: &Options) -> io::Result<Process> {
        let log = tempfile::tempfile_in(&options.scratch_directory).or_else(|_| tempfile::tempfile());
        let log = log.map_err(|error| {
            let folder = std::env::temp_dir();
            io::Error::other(format!("cannot write to the temporary folder {}: {error}; set TMPDIR", folder.display()))
        })?;
        // Unlike the program's path, this still leads to the same program after an upgrade.
        let mut command = Command::new("/proc/self/exe");
        // In a group of its own it outlives an interrupt just long enough to remove the precompiled headers.
        command.arg0(env!("CARGO_PKG_NAME")).process_group(0);
        command.arg(WORKER_COMMAND).envs(ENVIRONMENT).stdin(Stdio::piped()).stdout(Stdio::piped());
        let mut child = command.stderr(log.try_clone()?).spawn()?;
        let (input, mut output) = child.stdin.take().zip(child.stdout.take()).expect("both are piped");
        let (sender, replies) = mpsc::channel();
        std::thread::Builder::new()
            .spawn(move || while protocol::receive(&mut output).is_ok_and(|reply| sender.send(reply).is_ok()) {})?;
        Ok(Process { child, input, replies, log })
    }

    /// After a failure the process is of no more use.
    pub fn ask(&mut self, request: &Request, options: &Options) -> Result<Reply, Failure> {
        let start = Instant::now();
        match protocol::send(&mut self.input, request) {
            Err(error) if error.kind() == io::ErrorKind::BrokenPipe => return Err(self.cause_of_death()),
            Err(error) => return Err(Failure::new(format!("cannot pass it to the parser: {error}"))),
            Ok(()) => {}
        }
        loop {
            match self.replies.recv_timeout(CHECK_INTERVAL) {
                Ok(reply) => return Ok(reply),
                Err(RecvTimeoutError::Disconnected) => return Err(self.cause_of_death()),
                Err(RecvTimeoutError::Timeout) if start.elapsed() > options.time_limit => {
                    let seconds = options.time_limit.as_secs_f64();
                    return Err(Failure::new(format!("parsing took longer than the time limit of {seconds} s")));
                }
                Err(RecvTimeoutError::Timeout) if self.resident_bytes() > Some(options.memory_limit) => {
                    let mebibytes = options.memory_limit >> 20;
                    return Err(Failure::new(format!("parsing took more than the memory limit of {mebibytes} MiB")));
                }
                Err(RecvTimeoutError::Timeout) => {}
            }
        }
    }

    fn resident_bytes(&self) -> Option<u64> {
        let status = std::fs::read_to_string(format!("/proc/{}/status", self.child.id())).ok()?;
        let line = status.lines().find_map(|line| line.strip_prefix("VmRSS:"))?;
        Some(line.split_whitespace().next()?.parse::<u64>().ok()? << 10)
    }

    fn cause_of_death(&mut self) -> Failure {
        // It has closed its output, so this changes nothing unless it is still running in a broken state.
        let _ = self.child.kill();
        let status = self.child.wait().ok();
        let mut log = Vec::new();
        let _ = self.log.rewind().and_then(|()| self.log.read_to_end(&mut log));
        let log = String::from_utf8_lossy(&log);
        let last_words = log.lines().filter(|line| !line.is_empty() && !line.starts_with("note:")).take(2);
        let detail: String = last_words.map(|line| format!(": {}", line.trim().trim_end_matches(':'))).collect();
        let hint = address_space_hint();
        let cause = match status.map(|status| (status.code(), status.signal())) {
            _ if log.contains("overflowed its stack") => {
                format!("the parser ran out of stack: code may nest to a limit of {MAX_NESTING} levels")
            }
            Some((Some(protocol::PANIC_STATUS), _)) => format!("internal error in corrlock's front end{detail}"),
            Some((_, Some(libc::SIGKILL))) => "the parser was killed, perhaps because memory ran out".into(),
            Some((_, Some(signal))) => {
                let failure = Failure::new(format!("the parser crashed with signal {signal}{detail}{hint}"));
                return Failure { is_crash: true, ..failure };
            }
            _ => format!("the parser ended without an answer{detail}"),
        };
        Failure::new(cause + &hint)
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        // Waiting also counts its CPU time as this program's.
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
