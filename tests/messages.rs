//! Pins the wording of reports. `INSTA_UPDATE=always` writes tests/snapshots/ anew.

pub mod common;

use common::{BINARY, Run, Sandbox, kernel, repository};
use serde_json::json;
use std::fs;

fn report(sandbox: &Sandbox, arguments: &[&str]) -> String {
    let run = Run::of(sandbox.command(BINARY).current_dir(sandbox.root()).arg("check").args(arguments));
    assert_eq!(run.status, Some(1), "{run:?}");
    run.stdout.replace(&format!("{}/", sandbox.root().display()), "")
}

fn with_source(name: &str) -> (Sandbox, std::path::PathBuf) {
    let sandbox = Sandbox::default();
    let file = sandbox.write(name, fs::read_to_string(repository("tests/messages").join(name)).unwrap());
    (sandbox, file)
}

#[test]
fn program() {
    insta::assert_snapshot!(report(&with_source("program.c").0, &["program.c"]));
}

#[test]
fn library() {
    insta::assert_snapshot!(report(&with_source("library.c").0, &["library.c"]));
}

#[test]
fn module() {
    let (sandbox, file) = with_source("module.c");
    sandbox.write("compile_commands.json", json!([kernel::entry(&file, "module")]).to_string());
    insta::assert_snapshot!(report(&sandbox, &["-p", "."]));
}
