//! The worker process: it parses and lowers what it is asked to, one request at a time.

use super::clang::{self, Ast, Purpose};
use super::limits;
use super::lower::{has_roots, lower};
use super::normalise;
use super::parse::parse;
use super::protocol::{self, Job, Reply, Request};
use super::{Failure, Parsed, Statistics};
use std::path::{Path, PathBuf};
use std::sync::mpsc;
use std::time::Duration;
use std::{io, process, thread};

/// Serves requests on standard input until it is closed.
pub fn worker_main() -> ! {
    // Started through /proc/self/exe, it would be listed as `exe`.
    let _ = std::fs::write("/proc/self/comm", env!("CARGO_PKG_NAME"));
    let (sender, requests) = mpsc::channel::<Request>();
    let server = thread::Builder::new().stack_size(limits::stack_bytes()).spawn(move || {
        let served = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| {
            requests.iter().try_for_each(|request| protocol::send(&mut io::stdout().lock(), &serve(&request)))
        }));
        process::exit(if served.is_ok() { 0 } else { protocol::PANIC_STATUS });
    });
    if let Err(error) = server {
        eprintln!("cannot start the parser's thread: {error}");
        process::exit(2);
    }
    // Input ends when the parent dies, however it does, and this thread sees that even while clang hangs.
    let mut prefix_directory = None;
    while let Ok(request) = protocol::receive::<Request>(&mut io::stdin().lock()) {
        prefix_directory = request.prefix_directory().or(prefix_directory);
        let _ = sender.send(request);
    }
    // A parent that ends in order kills its workers first, so this one could not clean up.
    if let Some(directory) = prefix_directory {
        let _ = std::fs::remove_dir_all(directory);
    }
    // SAFETY: `_exit` has no precondition. `exit` would run libclang's destructors under the other thread.
    unsafe { libc::_exit(0) }
}

fn cpu_time() -> Duration {
    let mut time = libc::timespec { tv_sec: 0, tv_nsec: 0 };
    // SAFETY: the pointer is to a live `timespec`.
    unsafe { libc::clock_gettime(libc::CLOCK_PROCESS_CPUTIME_ID, &mut time) };
    Duration::new(time.tv_sec as u64, time.tv_nsec as u32)
}

fn timed<T>(total: &mut Duration, work: impl FnOnce() -> T) -> T {
    let start = cpu_time();
    let result = work();
    *total += cpu_time().saturating_sub(start);
    result
}

fn serve(request: &Request) -> Reply {
    let mut times = Statistics::default();
    let result = match &request.job {
        Job::Lower(settings) => timed(&mut times.parse, || parse(request, Purpose::Lower)).and_then(|(ast, notes)| {
            let program = timed(&mut times.lower, || lower(&ast, &request.unit.file, settings));
            let inputs = timed(&mut times.parse, move || inputs(&ast));
            let program = crate::ir::Program { kernel: request.unit.is_kernel(), ..program.map_err(Failure::new)? };
            Ok(Parsed { program, inputs, notes })
        }),
        Job::Precompile(output) => timed(&mut times.precompile, || precompile(request, output)),
    };
    Reply { result, times }
}

fn precompile(request: &Request, output: &Path) -> Result<Parsed, Failure> {
    let (ast, notes) = parse(request, Purpose::Precompile)?;
    if has_roots(&ast, &request.unit.file) {
        return Err(Failure::new("the headers define a function or a variable for the linker"));
    }
    ast.save(output).map_err(Failure::new)?;
    Ok(Parsed { program: Default::default(), inputs: inputs(&ast), notes })
}

fn inputs(ast: &Ast) -> Vec<PathBuf> {
    let mut paths: Vec<_> = ast.inputs().iter().map(|path| normalise(path)).collect();
    paths.retain(|path| path != Path::new(clang::PRELUDE));
    paths.sort();
    paths.dedup();
    paths
}
