//! The command line.

use crate::driver::{ANALYSER_COMMAND, Shard};
use crate::dump::Dump;
use crate::frontend::WORKER_COMMAND;
use crate::report::{Confidence, Format, Rule};
use clap::{ArgAction, Args, Parser, Subcommand};
use std::ffi::OsString;
use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::time::Duration;

const EXIT_STATUS: &str =
    "Exit status: 0 nothing found, 1 findings, 2 usage error, nothing analysed, or a unit that could not be analysed.";

/// Finds data races and locking bugs in Linux modules and pthread programs
#[derive(Parser)]
#[command(name = "corrlock", version, after_help = EXIT_STATUS)]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,
    /// Log each module to standard error; twice, each unit
    #[arg(short, long, global = true, action = ArgAction::Count)]
    pub verbose: u8,
    /// Print the time of each stage to standard error
    #[arg(long, global = true)]
    pub timings: bool,
}

#[derive(Subcommand)]
pub enum Command {
    /// Check C files, or the units of a compilation database
    #[command(after_help = EXIT_STATUS)]
    Check(Check),
    /// Stand in for the compiler, and record its commands: make CC="corrlock cc gcc"
    Cc(Cc),
    /// Run a build, write its compile_commands.json, and check each of its modules
    #[command(after_help = EXIT_STATUS)]
    Build(Build),
    /// Check one unit for Kbuild, as sparse does: make C=1 CHECK="corrlock checker"
    Checker(Checker),
    /// Check every module into a folder of reports; resumes where it was stopped
    #[command(after_help = EXIT_STATUS)]
    Scan(Scan),
    /// Join the shards of a scan
    #[command(after_help = EXIT_STATUS)]
    Merge(Merge),
    /// Derive from a kernel's source what its functions do and how it calls callbacks, as a file for --model
    Learn(Learn),
    /// Say what a rule finds, and how to fix it; without a rule, list them
    Explain { rule: Option<Rule> },
    /// Show what the engine inferred
    Dump {
        what: Dump,
        #[command(flatten)]
        input: Input,
        #[command(flatten)]
        engine: Engine,
        #[command(flatten)]
        config: ConfigChoice,
    },
    /// Print a completion script for a shell
    Completions { shell: clap_complete::Shell },
    /// Print the manual page
    Man,
    #[command(name = WORKER_COMMAND, hide = true)]
    Worker,
    #[command(name = ANALYSER_COMMAND, hide = true)]
    Analyser,
}

#[derive(Args)]
pub struct Check {
    /// Report only what has come in since this git revision; `REV...` is where the branch left REV
    #[arg(long, value_name = "REV", conflicts_with = "baseline")]
    pub since: Option<String>,
    /// How many statements of a kernel module to analyse around each changed function, or `all`
    #[arg(long, value_name = "N", default_value = "8000", requires = "since")]
    pub slice: Allowance,
    #[command(flatten)]
    pub input: Input,
    #[command(flatten)]
    pub checking: Checking,
}

#[derive(Clone, Copy)]
pub enum Allowance {
    Statements(u32),
    All,
}

impl std::str::FromStr for Allowance {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Allowance, &'static str> {
        match text {
            "all" => Ok(Allowance::All),
            _ => text.parse().map(Allowance::Statements).map_err(|_| "give a number of statements, or `all`"),
        }
    }
}

#[derive(Args)]
pub struct Checking {
    #[command(flatten)]
    pub scope: ScopeChoice,
    #[command(flatten)]
    pub output: Output,
    #[command(flatten)]
    pub engine: Engine,
    #[command(flatten)]
    pub config: ConfigChoice,
}

#[derive(Args)]
pub struct Scan {
    /// The folder for the results
    #[arg(long, value_name = "DIR")]
    pub out: PathBuf,
    /// Do only part K of N; `corrlock merge` joins the parts
    #[arg(long, value_name = "K/N", default_value = "1/1")]
    pub shard: Shard,
    #[command(flatten)]
    pub input: Input,
    #[command(flatten)]
    pub checking: Checking,
}

#[derive(Args)]
pub struct Learn {
    /// The model file to write
    #[arg(long, value_name = "FILE")]
    pub out: PathBuf,
    #[command(flatten)]
    pub input: Input,
    #[command(flatten)]
    pub engine: Engine,
    #[command(flatten)]
    pub config: ConfigChoice,
}

#[derive(Args)]
pub struct Merge {
    /// The `--out` folder of each shard
    #[arg(required = true, value_name = "SHARD")]
    pub shards: Vec<PathBuf>,
    /// Write the joined results to this folder too
    #[arg(long, value_name = "DIR")]
    pub out: Option<PathBuf>,
    #[command(flatten)]
    pub output: Output,
    #[command(flatten)]
    pub config: ConfigChoice,
}

#[derive(Args)]
pub struct Input {
    /// The files and folders to report on; without a build that lists them, C files that together are one module
    #[arg(value_name = "PATH")]
    pub paths: Vec<PathBuf>,
    /// compile_commands.json, its folder, or the folder of a recorded build or a built kernel
    #[arg(short = 'p', long = "database", value_name = "DB")]
    pub database: Option<PathBuf>,
    /// Look for no build that lists the files
    #[arg(long, conflicts_with = "database")]
    pub no_database: bool,
    #[command(flatten)]
    pub units: UnitChoice,
    /// Compiler flags; with -p, they are added to each command
    #[arg(last = true, value_name = "FLAGS")]
    pub flags: Vec<String>,
}

#[derive(Args)]
pub struct UnitChoice {
    /// Leave out the files and folders that match, as in .gitignore; can be repeated
    #[arg(long = "exclude", value_name = "GLOB")]
    pub excluded: Vec<String>,
    /// Also ask the compilers whose path matches how they compile; can be repeated [default: those on the PATH]
    #[arg(long = "query-driver", value_name = "GLOB", env = "CORRLOCK_QUERY_DRIVER", value_delimiter = ',')]
    pub trusted_compilers: Vec<String>,
    /// Link all selected units into one module
    #[arg(long)]
    pub single_module: bool,
}

#[derive(Args, Default)]
pub struct ScopeChoice {
    /// The least confidence to report [default: medium]
    #[arg(long, value_name = "LEVEL")]
    pub confidence: Option<Confidence>,
    /// Report only this rule; can be repeated
    #[arg(long = "rule", value_name = "NAME", value_delimiter = ',')]
    pub rules: Vec<Rule>,
    /// Report a broken `restrict` also where the object is not modified
    #[arg(long)]
    pub strict_restrict: bool,
}

#[derive(Args)]
pub struct Output {
    /// The format of the report [default: by the name of the output file, or text]
    #[arg(long)]
    pub format: Option<Format>,
    /// Write the report to this file, not to standard output
    #[arg(short = 'o', long = "output", value_name = "FILE")]
    pub file: Option<PathBuf>,
    /// Show only the N most likely findings
    #[arg(long, value_name = "N")]
    pub top: Option<NonZeroUsize>,
    /// Leave suppressed findings out of the report; GitHub would open alerts for them
    #[arg(long)]
    pub omit_suppressed: bool,
    /// Compare with an earlier JSON report or scan folder; exit status 1 then means new findings
    #[arg(long, value_name = "PATH")]
    pub baseline: Option<PathBuf>,
}

#[derive(Args)]
pub struct ConfigChoice {
    /// The settings file [default: the nearest corrlock.toml]
    #[arg(long, value_name = "FILE")]
    pub config: Option<PathBuf>,
    /// Read no corrlock.toml
    #[arg(long, conflicts_with = "config")]
    pub no_config: bool,
}

#[derive(Args)]
#[command(next_help_heading = "Engine")]
pub struct Engine {
    /// A model of your own locks, threads or callbacks; can be repeated
    #[arg(long = "model", value_name = "FILE")]
    pub models: Vec<PathBuf>,
    /// How many processors to use [default: all, or what make's jobserver allows]
    #[arg(short, long, value_name = "N")]
    pub jobs: Option<NonZeroUsize>,
    /// Where to keep results between runs [default: ~/.cache/corrlock]
    #[arg(long, value_name = "DIR", env = "CORRLOCK_CACHE_DIR")]
    pub cache_dir: Option<PathBuf>,
    /// The size that the cache is trimmed to
    #[arg(long, value_name = "SIZE", env = "CORRLOCK_CACHE_SIZE", default_value = "10G", value_parser = size)]
    pub cache_size: u64,
    /// Neither read nor write the cache
    #[arg(long)]
    pub no_cache: bool,
    /// Parse the headers anew for each unit
    #[arg(long)]
    pub no_header_sharing: bool,
    /// Give up parsing a unit after this time
    #[arg(long, value_name = "SECONDS", default_value = "300", value_parser = seconds)]
    pub unit_timeout: Duration,
    /// Give up parsing a unit at this much memory
    #[arg(long, value_name = "SIZE", default_value = "4G", value_parser = size)]
    pub unit_memory: u64,
    /// Give up analysing a module after this time [default for scan: 3600]
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    pub module_timeout: Option<Duration>,
    /// Give up analysing a module at this much memory [default for scan: 8G]
    #[arg(long, value_name = "SIZE", value_parser = size)]
    pub module_memory: Option<u64>,
}

#[derive(Args)]
pub struct Cc {
    /// Also check each unit as it is compiled, and report to standard error
    #[arg(long)]
    pub check: bool,
    /// Fail the compile on a finding, or if corrlock itself fails
    #[arg(long)]
    pub strict: bool,
    /// The compiler, and its arguments
    #[arg(required = true, trailing_var_arg = true, value_name = "COMPILER")]
    pub command: Vec<OsString>,
}

#[derive(Args)]
pub struct Build {
    /// Check only this file or folder; can be repeated
    #[arg(long, value_name = "PATH")]
    pub only: Vec<PathBuf>,
    #[command(flatten)]
    pub units: UnitChoice,
    /// Record the build and write compile_commands.json, but check nothing
    #[arg(long)]
    pub no_check: bool,
    #[command(flatten)]
    pub checking: Checking,
    /// The build command, such as `make -j8`
    #[arg(required = true, trailing_var_arg = true, value_name = "COMMAND", help_heading = "Arguments")]
    pub command: Vec<OsString>,
}

#[derive(Args)]
pub struct Checker {
    /// Fail the build on a finding, or if corrlock itself fails
    #[arg(long)]
    pub strict: bool,
    #[command(flatten)]
    pub checking: Checking,
    /// What Kbuild adds: sparse's flags, the compiler's flags, and the file
    #[arg(required = true, trailing_var_arg = true, allow_hyphen_values = true, help_heading = "Arguments")]
    pub flags: Vec<String>,
}

pub fn parse_command_line() -> Cli {
    let mut words: Vec<OsString> = std::env::args_os().collect();
    match words.get(1..).unwrap_or_default() {
        // Every compile of a build comes this way, and is spared the setting up of the parser.
        [name, compiler, ..] if name == "cc" && !compiler.as_encoded_bytes().starts_with(b"-") => {
            let arguments = Cc { check: false, strict: false, command: words.split_off(2) };
            return Cli { command: Command::Cc(arguments), verbose: 0, timings: false };
        }
        // `make C=1 CHECK=corrlock` names no subcommand.
        [first, ..] if first == "-D__linux__" => words.insert(1, "checker".into()),
        _ => {}
    }
    Cli::parse_from(words)
}

fn size(text: &str) -> Result<u64, &'static str> {
    const FORM: &str = "write a number with K, M, G or T, as in 500M";
    let upper = text.to_ascii_uppercase();
    let digits = upper.trim_end_matches(char::is_alphabetic);
    let unit = upper[digits.len()..].trim_end_matches('B').trim_end_matches('I');
    let power = ["K", "M", "G", "T"].iter().position(|known| *known == unit).ok_or(FORM)?;
    let number = digits.trim().parse::<f64>().ok().filter(|number| *number > 0.0).ok_or(FORM)?;
    Ok((number * 1024f64.powi(power as i32 + 1)) as u64)
}

fn seconds(text: &str) -> Result<Duration, &'static str> {
    let time = text.trim_end_matches('s').parse().ok().and_then(|number| Duration::try_from_secs_f64(number).ok());
    time.filter(|time| !time.is_zero()).ok_or("write a number of seconds above 0")
}
