//! The unit tests of eval/: folds, the matching of labels, and verdicts on bugs.

pub mod common;

use common::{Run, Sandbox, repository};

#[test]
fn the_harness_passes_its_tests() {
    let sandbox = Sandbox::default();
    let mut command = sandbox.command("python3");
    let run = Run::of(command.args(["-B", "-m", "unittest", "discover", "-s"]).arg(repository("eval"))).exits(0);
    assert!(!run.stderr.contains("Ran 0 tests"), "{}", run.stderr);
}
