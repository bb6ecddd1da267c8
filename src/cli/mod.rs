//! Arguments and subcommands. No analysis happens here.

mod analyse;
mod args;
mod config;
mod help;
mod input;
mod output;
mod record;
mod terminal;

use crate::driver::{self, STACK_SIZE, Timings};
use crate::frontend;
use anyhow::{Context, Result, anyhow, ensure};
use args::Command;
use std::path::PathBuf;
use std::process::ExitCode;

const TROUBLE: u8 = 2;

/// What a command gets besides its own arguments.
struct Environment {
    jobserver: Option<jobserver::Client>,
    timings: Timings,
    shows_progress: bool,
}

pub fn main() -> ExitCode {
    let cli = args::parse_command_line();
    if let Command::Worker = cli.command {
        frontend::worker_main();
    }
    // Before the jobserver is joined, which would close its descriptors to the compiler.
    if let Command::Cc(arguments) = &cli.command {
        return record::cc(arguments).into();
    }
    // SAFETY: no file has been opened yet, so the descriptors that MAKEFLAGS names are make's, or closed.
    let jobserver = unsafe { jobserver::Client::from_env_ext(true) }.client.ok();
    terminal::start_logging(cli.verbose);
    let environment = Environment { jobserver, timings: Timings::default(), shows_progress: cli.verbose == 0 };

    let status = std::thread::scope(|scope| {
        let thread = std::thread::Builder::new().stack_size(STACK_SIZE);
        let running = thread.spawn_scoped(scope, || run(&cli.command, &environment));
        let running = running.with_context(|| format!("cannot start a thread{}", frontend::address_space_hint()))?;
        running.join().unwrap_or_else(|_| Err(anyhow!("corrlock has a bug; please report the message above")))
    });
    if cli.timings {
        terminal::to_stderr(&environment.timings.to_string());
    }
    ExitCode::from(status.unwrap_or_else(|error| {
        terminal::say("error", &format!("{error:#}"));
        TROUBLE
    }))
}

fn run(command: &Command, environment: &Environment) -> Result<u8> {
    match command {
        Command::Check(arguments) => analyse::check(arguments, environment),
        Command::Build(arguments) => record::build(arguments, environment),
        Command::Checker(arguments) => record::checker(arguments, environment),
        Command::Scan(arguments) => analyse::scan(arguments, environment),
        Command::Learn(arguments) => analyse::learn(arguments, environment),
        Command::Merge(arguments) => analyse::merge(arguments),
        Command::Dump { what, input, engine, config } => analyse::dump(*what, input, engine, config, environment),
        Command::Explain { rule } => help::explain(*rule).map(|()| 0),
        Command::Completions { shell } => help::completions(*shell).map(|()| 0),
        Command::Man => help::man().map(|()| 0),
        Command::Analyser => driver::analyser_main().map(|()| 0),
        Command::Worker | Command::Cc(_) => unreachable!("these start before anything else"),
    }
}

fn working_directory() -> Result<PathBuf> {
    let here = std::env::current_dir().context("cannot find the working directory")?;
    ensure!(here.to_str().is_some(), "the path {} is not UTF-8; rename it", here.display());
    Ok(here)
}
