//! A quick run of eval/tsan-truth: each race that ThreadSanitizer sees must be reported.

pub mod common;

use common::{BINARY, Run, Sandbox, repository};

fn tsan_truth(sandbox: &Sandbox, binary: &str, programs: &str) -> Run {
    let mut command = sandbox.command(repository("eval/tsan-truth"));
    Run::of(command.args(["--programs", programs]).env("CORRLOCK", binary).env("PYTHONDONTWRITEBYTECODE", "1"))
}

#[track_caller]
fn figure(run: &Run, name: &str) -> u32 {
    let value = run.stdout.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(": ")?.parse().ok());
    value.unwrap_or_else(|| panic!("no `{name}` in:\n{}", run.stdout))
}

#[test]
fn no_observed_race_is_missed() {
    let run = tsan_truth(&Sandbox::default(), BINARY, "40").exits(0);
    assert_eq!(figure(&run, "programs"), 40);
    assert_eq!(figure(&run, "races missed"), 0);
    // Neither a silent sanitizer nor an analysis that reports everything may pass.
    assert!(figure(&run, "programs with observed races") >= 5, "{}", run.stdout);
    assert!(2 * figure(&run, "race-free programs with no finding") > figure(&run, "race-free programs"));
}

#[test]
fn an_analyser_that_finds_nothing_fails() {
    use std::os::unix::fs::PermissionsExt;

    let sandbox = Sandbox::default();
    let silent = sandbox.write("silent", "#!/bin/sh\necho '{\"findings\": []}'\n");
    std::fs::set_permissions(&silent, std::fs::Permissions::from_mode(0o755)).unwrap();
    let run = tsan_truth(&sandbox, silent.to_str().unwrap(), "40").exits(1);
    assert!(figure(&run, "races missed") > 0);
    assert_eq!(figure(&run, "races missed"), figure(&run, "races observed"));
}
