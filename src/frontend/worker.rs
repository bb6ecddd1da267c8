//! The worker process: it parses and lowers what it is asked to, one request at a time.

use super::clang::{self, Ast, Diagnostic, Purpose};
use super::lower::{has_roots, lower};
use super::normalise;
use super::protocol::{self, Job, Reply, Request};
use super::{Failure, Parsed, Statistics};
use crate::project::Unit;
use std::path::{Path, PathBuf};
use std::sync::mpsc;
use std::time::Duration;
use std::{io, process, thread};

/// Enough for clang and the lowering to reach the limit on nesting. Only what is touched takes memory.
const STACK_BYTES: usize = 1 << 30;

const COMMON_FLAGS: &[&str] = &[
    "-resource-dir",
    clang::RESOURCE_DIRECTORY,
    "-D__CORRLOCK__=1",
    "-idirafter",
    clang::BUILT_IN_DIRECTORY,
    "-Wno-everything",
    "-ferror-limit=1000",
    "-fbracket-depth=10000",
    "-fno-spell-checking",
];

/// These show that the headers of a prefix lean on something that comes before them in the units.
const PRECOMPILE_FLAGS: &[&str] =
    &["-Werror=visibility", "-Werror=implicit-function-declaration", "-Werror=implicit-int", "-xc-header"];

/// Serves requests on standard input until it is closed.
pub fn worker_main() -> ! {
    // Started through /proc/self/exe, it would be listed as `exe`.
    let _ = std::fs::write("/proc/self/comm", env!("CARGO_PKG_NAME"));
    let (sender, requests) = mpsc::channel::<Request>();
    let server = thread::Builder::new().stack_size(STACK_BYTES).spawn(move || {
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
        Job::Lower(settings) => timed(&mut times.parse, || parse(request, Purpose::Lower)).and_then(|ast| {
            let program = timed(&mut times.lower, || lower(&ast, &request.unit.file, settings));
            let inputs = timed(&mut times.parse, move || inputs(&ast));
            Ok(Parsed { program: crate::ir::Program { kernel: request.unit.is_kernel(), ..program? }, inputs })
        }),
        Job::Precompile(output) => timed(&mut times.precompile, || precompile(request, output)),
    };
    Reply { result: result.map_err(Failure::new), times }
}

fn precompile(request: &Request, output: &Path) -> Result<Parsed, String> {
    let ast = parse(request, Purpose::Precompile)?;
    if has_roots(&ast, &request.unit.file) {
        return Err("the headers define a function or a variable for the linker".into());
    }
    ast.save(output)?;
    Ok(Parsed { program: Default::default(), inputs: inputs(&ast) })
}

fn inputs(ast: &Ast) -> Vec<PathBuf> {
    let mut paths: Vec<_> = ast.inputs().iter().map(|path| normalise(path)).collect();
    paths.retain(|path| path != Path::new(clang::PRELUDE));
    paths.sort();
    paths.dedup();
    paths
}

fn parse(Request { unit, prefix, .. }: &Request, purpose: Purpose) -> Result<Ast, String> {
    let Unit { file, directory, flags } = unit;
    clang::check_version()?;
    std::env::set_current_dir(directory)
        .map_err(|error| format!("cannot enter its build directory {}: {error}", directory.display()))?;
    std::fs::File::open(file).map_err(|error| format!("cannot read {}: {error}", file.display()))?;
    let mut arguments = flags.clone();
    arguments.extend(COMMON_FLAGS.iter().map(|flag| flag.to_string()));
    if purpose == Purpose::Precompile {
        arguments.extend(PRECOMPILE_FLAGS.iter().map(|flag| flag.to_string()));
    }
    if let Some(prefix) = prefix {
        // The pool has checked that the prefix fits; clang's check would refuse a differing `-I`.
        let flags = ["-Xclang", "-fno-validate-pch", "-include-pch", &prefix.to_string_lossy()].map(str::to_owned);
        arguments.extend(flags);
    }
    let ast = Ast::parse(file, &arguments, "", purpose)?;
    let errors = ast.errors();
    let Some(failure) = describe(&errors) else { return Ok(ast) };
    if prefix.is_some() || purpose == Purpose::Precompile {
        return Err(failure);
    }
    parse_as_gcc_would(file, arguments, errors)
}

/// gcc only warns about calling a `void` function before it is declared, and about a variable that has
/// the name of a builtin. This removes those two conflicts and no other.
fn parse_as_gcc_would(file: &Path, mut arguments: Vec<String>, mut errors: Vec<Diagnostic>) -> Result<Ast, String> {
    let names =
        |before, after| errors.iter().filter_map(move |error| error.message.strip_prefix(before)?.strip_suffix(after));
    let prelude: String = names("conflicting types for '", "'").map(|name| format!("void {name}();\n")).collect();
    let count = arguments.len();
    arguments
        .extend(names("redefinition of '", "' as different kind of symbol").map(|name| format!("-fno-builtin-{name}")));
    if !prelude.is_empty() {
        arguments.extend(["-include", clang::PRELUDE].map(str::to_owned));
    }
    if arguments.len() > count {
        let ast = Ast::parse(file, &arguments, &prelude, Purpose::Lower)?;
        let remaining: Vec<_> = ast.errors().into_iter().map(|error| error.message).collect();
        if remaining.is_empty() {
            return Ok(ast);
        }
        if errors.iter().any(|error| remaining.contains(&error.message)) {
            errors.retain(|error| remaining.contains(&error.message));
        }
    }
    Err(describe(&errors).unwrap_or_default())
}

/// The first error, unless a header is missing, which explains all others.
fn describe(errors: &[Diagnostic]) -> Option<String> {
    let missing = errors.iter().find_map(|error| Some((error, error.message.split_once(" file not found")?.0)));
    let error = missing.map(|(error, _)| error).or(errors.first())?;
    let place =
        error.position.map(|at| format!("{}:{}:{}: ", normalise(&at.file.path()).display(), at.line, at.column));
    let cause = match (missing, errors.len() - 1) {
        (Some((_, header)), _) => format!(
            "the header {header} was not found; if it is generated, run the build first, \
             and otherwise install it or add its directory with -I"
        ),
        (None, 0) => error.message.clone(),
        (None, 1) => format!("{} (and 1 more error)", error.message),
        (None, more) => format!("{} (and {more} more errors)", error.message),
    };
    Some(place.unwrap_or_default() + &cause)
}
