//! The commands that analyse: `check`, `scan`, `learn`, `merge` and `dump`.

use super::Environment;
use super::args::{self, Allowance, Checking, ConfigChoice, Engine, Input, Output, ScopeChoice};
use super::config::{Config, read_model};
use super::input::{self, Loaded};
use super::output::{self, Destination, say_failure};
use super::terminal::{self, say, to_stdout};
use crate::driver::{Jobs, Limits, Outcome, Revision, Scan, ScanFolder, Session, Setup, replace_together};
use crate::dump::Dump;
use crate::project::{absolute, common_directory};
use crate::report::{Baseline, Confidence, Report, Scope, printable};
use crate::review::{Narrowed, Plan, narrow, review};
use crate::{frontend, scope};
use anyhow::{Context, Result, ensure};
use std::path::{Path, PathBuf};
use std::time::Duration;

const SCAN_TIME_LIMIT: Duration = Duration::from_secs(3600);
const SCAN_MEMORY_LIMIT: u64 = 8 << 30;

pub fn check(arguments: &args::Check, environment: &Environment) -> Result<u8> {
    let destination = Destination::new(&arguments.checking.output)?;
    let loaded = environment.timings.measure("load", || input::load(&arguments.input, &arguments.checking.config))?;
    let report = match &arguments.since {
        Some(revision) => review_of(loaded, revision, arguments, environment)?,
        None => report_on(&loaded, &arguments.checking, environment)?,
    };
    environment.timings.measure("report", || destination.show(report))
}

fn review_of(loaded: Loaded, revision: &str, arguments: &args::Check, environment: &Environment) -> Result<Report> {
    let (Loaded { project, config }, Checking { scope: choice, engine, .. }) = (loaded, &arguments.checking);
    let here = super::working_directory()?;
    let mut asked: Vec<PathBuf> = arguments.input.paths.iter().map(|path| absolute(&here, path)).collect();
    if asked.is_empty() {
        asked.push(here.clone());
    }
    let plan = environment.timings.measure("diff", || Plan::new(project, revision, &here, &asked))?;
    let mut setup = setup(engine, choice, &config, environment)?;
    setup.options.confidence = Confidence::Low;
    // The two revisions share most of their units.
    let scratch =
        setup.cache.is_none().then(tempfile::tempdir).transpose().context("cannot make a temporary folder")?;
    setup.cache = setup.cache.or(scratch.as_ref().map(|folder| (folder.path().to_owned(), u64::MAX)));
    let session = Session::new(setup, &environment.timings)?;
    let narrowed = match arguments.slice {
        Allowance::Statements(allowance) => narrow(&plan, &session, allowance.into(), &environment.timings)?,
        Allowance::All => Narrowed::whole(&plan),
    };
    review(&plan, narrowed, &session, &scope(choice, &config), &config.suppressions)
}

pub fn report_on(
    Loaded { project, config }: &Loaded,
    arguments: &Checking,
    environment: &Environment,
) -> Result<Report> {
    let baseline = arguments.output.baseline.as_deref().map(Baseline::load).transpose()?;
    let setup = setup(&arguments.engine, &arguments.scope, config, environment)?;
    let outcome = Session::new(setup, &environment.timings)?.check(project, &Revision::against(baseline.as_ref()))?;
    Ok(finished(outcome, &scope(&arguments.scope, config), config, baseline.as_ref()))
}

pub fn scan(arguments: &args::Scan, environment: &Environment) -> Result<u8> {
    let Checking { scope: choice, output, engine, config } = &arguments.checking;
    let destination = Destination::new(output)?;
    let Loaded { project, config } = environment.timings.measure("load", || input::load(&arguments.input, config))?;
    let baseline = nightly_baseline(output)?;
    let mut setup = setup(engine, choice, &config, environment)?;
    let folder = ScanFolder::open(&arguments.out)?;
    setup.frontend.scratch_directory = folder.scratch()?;
    setup.cache.get_or_insert_with(|| (folder.work(), u64::MAX));
    setup.limits = Some(Limits {
        time: engine.module_timeout.or(Some(SCAN_TIME_LIMIT)),
        memory: engine.module_memory.or(Some(SCAN_MEMORY_LIMIT)),
    });
    let scan = Session::new(setup, &environment.timings)?.scan(
        &project,
        arguments.shard,
        scope(choice, &config),
        baseline.as_ref(),
    )?;

    let report = finished(scan.outcome.clone(), &scan.plan.scope, &config, baseline.as_ref());
    let status = environment.timings.measure("report", || {
        store(folder, &scan, &report, output)?;
        destination.show(report)
    })?;
    // With more shards than modules, some have nothing to do.
    Ok(if scan.outcome.modules.is_empty() && scan.outcome.failed.is_empty() { 0 } else { status })
}

/// What could be read is written also if some units fail, since one broken driver says little of the rest.
pub fn learn(arguments: &args::Learn, environment: &Environment) -> Result<u8> {
    let out = std::path::absolute(&arguments.out)?;
    let place = out.parent().zip(out.file_name().and_then(|name| name.to_str())).filter(|_| !out.is_dir());
    let (folder, name) = place.with_context(|| format!("--out must name a file, and {} is none", out.display()))?;
    ensure!(folder.is_dir(), "cannot write {}: there is no folder {}", out.display(), folder.display());
    let Loaded { project, config } =
        environment.timings.measure("load", || input::load(&arguments.input, &arguments.config))?;
    let setup = setup(&arguments.engine, &ScopeChoice::default(), &config, environment)?;
    let (model, outcome) = Session::new(setup, &environment.timings)?.learn(&project)?;
    replace_together(folder, &[(name, model.into_bytes())])?;
    outcome.failed.iter().for_each(say_failure);
    Ok(if outcome.failed.is_empty() { 0 } else { 2 })
}

pub fn merge(arguments: &args::Merge) -> Result<u8> {
    let destination = Destination::new(&arguments.output)?;
    let scan = Scan::merge(&arguments.shards)?;
    let files = scan.outcome.modules.iter().flat_map(|it| &it.module.files);
    let config = Config::find(&arguments.config, Some(&common_directory(files.map(Path::new))))?;
    let report =
        finished(scan.outcome.clone(), &scan.plan.scope, &config, nightly_baseline(&arguments.output)?.as_ref());
    if let Some(out) = &arguments.out {
        store(ScanFolder::open(out)?, &scan, &report, &arguments.output)?;
    }
    destination.show(report)
}

/// `--top` does not apply, since the folder is the next baseline.
fn store(folder: ScanFolder, scan: &Scan, report: &Report, output: &Output) -> Result<()> {
    let without_suppressed = output.omit_suppressed.then(|| Report { suppressed: Vec::new(), ..report.clone() });
    folder.finish(scan, without_suppressed.as_ref().unwrap_or(report), &output::style())
}

pub fn dump(
    what: Dump,
    input: &Input,
    engine: &Engine,
    config: &ConfigChoice,
    environment: &Environment,
) -> Result<u8> {
    let Loaded { project, config } = input::load(input, config)?;
    let setup = setup(engine, &ScopeChoice::default(), &config, environment)?;
    let (dumps, outcome) = Session::new(setup, &environment.timings)?.dump(&project, what)?;
    to_stdout(|out| {
        for (module, text) in &dumps {
            if dumps.len() > 1 {
                writeln!(out, "== module {}", printable(module))?;
            }
            text.lines().try_for_each(|line| writeln!(out, "{}", printable(line)))?;
        }
        Ok(())
    })?;
    outcome.failed.iter().for_each(say_failure);
    Ok(if outcome.failed.is_empty() { 0 } else { 2 })
}

fn finished(outcome: Outcome, scope: &Scope, config: &Config, baseline: Option<&Baseline>) -> Report {
    let mut report = outcome.into_report(scope);
    report.finish(&config.suppressions, baseline);
    report
}

/// On the first night there is none yet.
fn nightly_baseline(output: &Output) -> Result<Option<Baseline>> {
    let Some(path) = &output.baseline else { return Ok(None) };
    if Baseline::file(path).try_exists().is_ok_and(|exists| !exists) {
        say("warning", &format!("there is no baseline at {} yet, so every finding counts as new", path.display()));
        return Ok(None);
    }
    Baseline::load(path).map(Some)
}

fn scope(choice: &ScopeChoice, config: &Config) -> Scope {
    let confidence = choice.confidence.or(config.options.confidence).unwrap_or(Confidence::Medium);
    Report::new(confidence, if choice.rules.is_empty() { &config.options.rules } else { &choice.rules }).scope
}

fn setup(engine: &Engine, choice: &ScopeChoice, config: &Config, environment: &Environment) -> Result<Setup> {
    let jobs = Jobs::new(engine.jobs, environment.jobserver.clone());
    let models = config.models.iter().cloned().map(Ok).chain(engine.models.iter().map(|file| read_model(file)));
    let cache_directory = engine.cache_dir.clone().or_else(default_cache_directory).filter(|_| !engine.no_cache);
    let (time, memory) = (engine.module_timeout, engine.module_memory);
    Ok(Setup {
        options: scope::Options {
            rules: if choice.rules.is_empty() { config.options.rules.clone() } else { choice.rules.clone() },
            confidence: scope(choice, config).confidence,
            strict_restrict: choice.strict_restrict || config.options.strict_restrict,
        },
        models: models.collect::<Result<_>>()?,
        frontend: frontend::Options {
            jobs: jobs.limit(),
            share_headers: !engine.no_header_sharing,
            time_limit: engine.unit_timeout,
            memory_limit: engine.unit_memory,
            kernel_settings: frontend::Settings::default(),
            user_settings: frontend::Settings::default(),
            scratch_directory: std::env::temp_dir(),
        },
        cache: cache_directory.map(|directory| (directory, engine.cache_size)),
        limits: (time.is_some() || memory.is_some()).then_some(Limits { time, memory }),
        jobs,
        progress: if environment.shows_progress { terminal::progress_bar() } else { indicatif::ProgressBar::hidden() },
    })
}

fn default_cache_directory() -> Option<PathBuf> {
    let named = std::env::var_os("XDG_CACHE_HOME").map(PathBuf::from).filter(|path| path.is_absolute());
    Some(named.or_else(|| Some(std::env::home_dir()?.join(".cache")))?.join("corrlock"))
}
