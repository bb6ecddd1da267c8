//! The commands that take part in a build: `cc`, `build` and `checker`.

use super::analyse::report_on;
use super::args::{Build, Cc, Checker};
use super::input::{self, Loaded};
use super::output::{self, Destination};
use super::terminal::{say, to_stderr};
use super::{Environment, TROUBLE, working_directory};
use crate::project::record::{self, Layout, Step, Store};
use crate::project::{self, Command, DATABASE_NAME, Project, Selection};
use crate::report::{Format, render};
use anyhow::{Context, Result, bail, ensure};
use std::collections::BTreeSet;
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::{self, Stdio};

/// Gives the exit status, unless this process has become the compiler.
pub fn cc(arguments: &Cc) -> u8 {
    let failed = |what: &str, error: anyhow::Error| {
        say(if arguments.strict { "error" } else { "warning" }, &format!("{what}: {error:#}"));
        TROUBLE
    };
    let steps = working_directory().and_then(|directory| {
        let arguments = arguments.command.iter().map(|word| word.to_string_lossy().into_owned()).collect();
        Step::all_of(&Command { directory, arguments })
    });
    let steps = match steps.and_then(|steps| Store::from_environment().save(&steps).map(|()| steps)) {
        Ok(steps) => steps,
        Err(error) => match failed("this command was not recorded", error) {
            status if arguments.strict => return status,
            _ => Vec::new(),
        },
    };

    let mut compiler = process::Command::new(&arguments.command[0]);
    compiler.args(&arguments.command[1..]);
    let checks = arguments.check && steps.iter().any(Step::is_worth_checking);
    // The shell's statuses, for a compiler that cannot be run or is killed.
    match if checks { compiler.status() } else { Err(compiler.exec()) } {
        Ok(status) if status.success() => {}
        Ok(status) => return status.code().or(status.signal().map(|signal| 128 + signal)).unwrap_or(1) as u8,
        Err(error) => {
            say("error", &format!("cannot run {}: {error}", arguments.command[0].display()));
            return if error.kind() == std::io::ErrorKind::NotFound { 127 } else { 126 };
        }
    }
    let status = check_apart(&steps).unwrap_or_else(|error| failed("this unit was not checked", error));
    if status == 0 || !arguments.strict {
        return 0;
    }
    // Or the next make would find the object up to date, and pass.
    for step in steps.iter().filter(|step| step.output.is_file()) {
        if let Err(error) = std::fs::remove_file(&step.output) {
            say("warning", &format!("cannot remove {}: {error}", step.output.display()));
        }
    }
    status
}

/// In a process of its own, so that not even a crash disturbs the build. Silent if all is well.
fn check_apart(steps: &[Step]) -> Result<u8> {
    let scratch = tempfile::tempdir()?;
    let database = scratch.path().join(DATABASE_NAME);
    record::write_database(&database, &steps.iter().flat_map(Step::entries).collect::<Vec<_>>())?;
    let mut check = process::Command::new(std::env::current_exe()?);
    check.args(["check", "--single-module", "-p"]).arg(&database);
    check.args(steps.iter().filter_map(Step::compiler_glob).map(|glob| format!("--query-driver={glob}")));
    let done = check.stdin(Stdio::null()).output()?;
    if String::from_utf8_lossy(&done.stderr).contains(&project::AllExcluded.to_string()) {
        return Ok(0);
    }
    if !done.status.success() {
        to_stderr(&String::from_utf8_lossy(&[done.stdout, done.stderr].concat()));
    }
    done.status.code().map(|code| code as u8).with_context(|| format!("corrlock ended by {}", done.status))
}

pub fn build(arguments: &Build, environment: &Environment) -> Result<u8> {
    let here = working_directory()?;
    let destination = Destination::new(&arguments.checking.output)?;
    let store = Store::from_environment();
    let (status, steps) = record::run_watched(&arguments.command, environment.jobserver.as_ref())?;
    if let Err(error) = store.save(&steps) {
        say("warning", &format!("a later run will not know this build's links: {error:#}"));
    }
    ensure!(status.signal().is_none(), "the build was ended by {status}");

    let layout = Layout::of(&arguments.command, &here);
    let database = layout.folder.join(DATABASE_NAME);
    let mut build = record::Build::discover(&store, &layout.folder, layout.kernel.as_deref())?;
    build.add_missing_from(&database);
    let compilers_run: BTreeSet<String> = steps.iter().filter_map(Step::compiler_glob).collect();
    build.add(steps);
    let compiles = build.compiles();
    if compiles.is_empty() {
        ensure!(status.success(), "the build failed ({status}) before it compiled anything");
        bail!(
            "no compile was seen, and none is known for {}. If all was up to date, clean and build again; \
             if the compiler is linked statically or runs in a container, use `CC=\"corrlock cc gcc\"`",
            layout.folder.display()
        );
    }
    let written = record::write_database(&database, &compiles);

    let mut outcome = 0;
    if !arguments.no_check {
        let mut entries = layout.wanted(compiles);
        entries.extend(build.links());
        let mut selection = input::selection(&arguments.only, vec![here, layout.folder], &arguments.units)?;
        selection.trusted_compilers.extend(compilers_run);
        let loaded = Loaded::new(selection, &arguments.checking.config, |it| Project::from_entries(&entries, it))?;
        outcome = destination.show(report_on(&loaded, &arguments.checking, environment)?)?;
    }
    ensure!(status.success(), "the build failed ({status}), so only a part of it is known");
    written.map(|()| outcome)
}

/// Like sparse, it prints nothing for a clean file and lets the build go on. It reports to standard
/// error, because `make -s` discards a checker's standard output.
pub fn checker(arguments: &Checker, environment: &Environment) -> Result<u8> {
    let check = || {
        ensure!(
            arguments.checking.output.file.is_none(),
            "each unit would replace the last one's report; leave out -o"
        );
        // Kbuild exports the compiler, whose name tells the target.
        let compiler = std::env::var("CC").ok().filter(|name| !name.trim().is_empty());
        let mut words = project::split(compiler.as_deref().unwrap_or("cc"))?;
        words.push("-c".to_owned());
        words.extend(arguments.flags.iter().filter(|flag| !is_for_sparse(flag)).cloned());
        let steps = Step::all_of(&Command { directory: working_directory()?, arguments: words })?;
        // Kbuild also tries the checker out on a file that is no unit.
        if !steps.iter().any(Step::is_worth_checking) {
            return Ok(0);
        }
        let entries: Vec<_> = steps.iter().flat_map(Step::entries).collect();
        let load = |selection: &Selection| Project::from_entries(&entries, selection);
        let loaded = match Loaded::new(Selection::default(), &arguments.checking.config, load) {
            Err(error) if error.is::<project::AllExcluded>() => return Ok(0),
            loaded => loaded?,
        };
        let mut report = report_on(&loaded, &arguments.checking, environment)?;
        output::trim(&mut report, &arguments.checking.output);
        let (status, format) = (report.exit_status(), arguments.checking.output.format.unwrap_or(Format::Text));
        if status != 0 || format != Format::Text {
            // One write, so that parallel jobs do not mix their lines.
            let mut text = Vec::new();
            render(&report, format, &output::style(), &mut text)?;
            to_stderr(&String::from_utf8_lossy(&text));
        }
        Ok(status)
    };
    match check() {
        outcome if arguments.strict => outcome,
        Ok(_) => Ok(0),
        Err(error) => {
            say("warning", &format!("this unit was not checked: {error:#}"));
            Ok(0)
        }
    }
}

/// Macros that sparse lacks. A compiler has them, or must not.
fn is_for_sparse(flag: &str) -> bool {
    flag.starts_with("--arch=") || matches!(flag, "-D__STDC__" | "-D__CHECKER__" | "-Dlinux" | "-Dunix")
}
