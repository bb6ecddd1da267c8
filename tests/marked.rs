//! Runs every C file under tests/cases/ through the binary, and compares the findings with the
//! marks in the file (see common/marks.rs). A folder within a topic is one module.
//! Each of the twins is checked as a program, as a library and as a kernel module.
//!
//! `CASE=word cargo test --test marked` runs only the cases whose path holds the word.

pub mod common;

use common::{BINARY, Run, Sandbox, kernel, list, marks, repository, text};
use rayon::prelude::*;
use serde_json::{Value, json};
use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

macro_rules! topics {
    ($($topic:ident)*) => {
        const TOPICS: &[&str] = &[$(stringify!($topic)),*];
        $(#[test] fn $topic() { check_topic(stringify!($topic)); })*
    };
}

topics!(races threads locks order restrict typestate packs papers libraries kernel twins);

#[test]
fn no_folder_is_left_out() {
    let names: Vec<String> = entries(&repository("tests/cases")).iter().map(|path| name(path)).collect();
    let mut topics = TOPICS.to_vec();
    topics.sort_unstable();
    assert_eq!(names, topics);
}

#[test]
fn every_kind_of_mismatch_is_noticed() {
    let site = |line: u32| json!({"file": "/a.c", "line": line});
    let findings = [json!({"rule": "data-race", "confidence": "high", "subject": "m[i, j]", "message": "",
        "location": site(1), "related": [site(2)]})];
    let problems = |source| marks::mismatches(&marks::parse(Path::new("/a.c"), source), &findings).len();
    assert_eq!(problems("// expect: data-race high \"m[i, j]\"\n// related: data-race"), 0);
    assert_eq!(problems(""), 1);
    assert_eq!(problems("// expect: data-race, data-race"), 1);
    assert_eq!(problems("// expect: data-race // related: data-race"), 1);
    assert_eq!(problems("// expect: data-race low"), 2);
    assert_eq!(problems("// expect: data-race \"m\""), 2);
    assert_eq!(problems("// expect: lock-leak"), 2);
    assert_eq!(problems("\n// expect: data-race"), 2);
}

/// One module.
struct Case {
    name: String,
    /// Where it runs, so that `--model x.toml` finds the file beside it.
    folder: PathBuf,
    units: Vec<PathBuf>,
    options: Vec<String>,
    marks: Vec<marks::Mark>,
}

impl Case {
    fn read(path: &Path) -> Self {
        let (folder, files) =
            if path.is_dir() { (path, entries(path)) } else { (path.parent().unwrap(), vec![path.to_owned()]) };
        let name = path.file_stem().unwrap().to_string_lossy().into_owned();
        let mut case = Case { name, folder: folder.to_owned(), units: vec![], options: vec![], marks: vec![] };
        for file in files.into_iter().filter(|file| has_extension(file, "c") || has_extension(file, "h")) {
            let source = String::from_utf8_lossy(&fs::read(&file).unwrap()).into_owned();
            case.options.extend(marks::options(&source));
            case.marks.extend(marks::parse(&file, &source));
            case.units.extend(has_extension(&file, "c").then_some(file));
        }
        case
    }
}

fn check_topic(topic: &str) {
    let mut paths = entries(&repository("tests/cases").join(topic));
    paths.retain(|path| path.is_dir() || has_extension(path, "c"));
    match std::env::var("CASE") {
        Ok(word) => paths.retain(|path| format!("{topic}/{}", name(path)).contains(&word)),
        Err(_) => assert!(!paths.is_empty(), "tests/cases/{topic} has no cases"),
    }
    let cases: Vec<Case> = paths.iter().map(|path| Case::read(path)).collect();
    let problems = match topic {
        "kernel" => check_kernel(cases),
        "twins" => check_twins(cases),
        _ => cases.par_iter().flat_map(|case| check_program(case, &[])).collect(),
    };
    let listing = problems.join("\n").replace(&repository("").display().to_string(), "");
    assert!(problems.is_empty(), "{} mismatches:\n{listing}\n", problems.len());
}

fn check_twins(cases: Vec<Case>) -> Vec<String> {
    let with_flags = |flags: &[&str]| cases.iter().flat_map(|case| check_program(case, flags)).collect::<Vec<_>>();
    let modes =
        [("program", with_flags(&[])), ("library", with_flags(&["-DLIBRARY"])), ("module", check_kernel(cases))];
    modes.iter().flat_map(|(mode, problems)| problems.iter().map(move |it| format!("as a {mode}: {it}"))).collect()
}

fn check_program(case: &Case, flags: &[&str]) -> Vec<String> {
    let sandbox = Sandbox::default();
    let mut command = sandbox.command(BINARY);
    command.current_dir(&case.folder).args(["check", "--format", "json"]).args(&case.units).args(&case.options);
    compare(&Run::of(command.args(["--", "-I"]).arg(repository("include")).args(flags)), &case.units, &case.marks)
}

/// Cases with the same options share a run, and with it the cost of the kernel's headers.
fn check_kernel(cases: Vec<Case>) -> Vec<String> {
    let mut runs: BTreeMap<_, Vec<Case>> = BTreeMap::new();
    for case in cases {
        let folder = (!case.options.is_empty()).then(|| case.folder.clone());
        runs.entry((case.options.clone(), folder)).or_default().push(case);
    }
    let sandbox = Sandbox::default();
    let mut problems = Vec::new();
    for ((options, _), cases) in runs {
        let commands = cases.iter().flat_map(|case| case.units.iter().map(|file| kernel::entry(file, &case.name)));
        let database = sandbox.write("compile_commands.json", commands.collect::<Value>().to_string());
        let mut command = sandbox.command(BINARY);
        command.current_dir(&cases[0].folder).args(["check", "--format", "json", "-p"]).arg(database).args(options);
        let units: Vec<PathBuf> = cases.iter().flat_map(|case| case.units.clone()).collect();
        let marks: Vec<_> = cases.into_iter().flat_map(|case| case.marks).collect();
        problems.extend(compare(&Run::of(&mut command), &units, &marks));
    }
    problems
}

fn compare(run: &Run, units: &[PathBuf], marks: &[marks::Mark]) -> Vec<String> {
    let Ok(report) = serde_json::from_str::<Value>(&run.stdout) else {
        return vec![format!("{units:?}: no report, status {:?}: {}", run.status, run.stderr)];
    };
    let findings = list(&report["findings"]);
    let mut problems = marks::mismatches(marks, findings);
    let failed = list(&report["units"]["failed"]);
    problems.extend(failed.iter().map(|unit| format!("{}: failed: {}", text(&unit["file"]), text(&unit["reason"]))));
    let analysed = &report["units"]["analysed"];
    if failed.is_empty() && (*analysed != units.len() || run.status != Some(i32::from(!findings.is_empty()))) {
        problems.push(format!("{units:?}: {analysed} units analysed, status {:?}: {}", run.status, run.stderr));
    }
    problems
}

fn entries(folder: &Path) -> Vec<PathBuf> {
    let listing = fs::read_dir(folder).into_iter().flatten();
    let mut paths: Vec<PathBuf> = listing.map(|entry| entry.unwrap().path()).collect();
    paths.sort();
    paths
}

fn name(path: &Path) -> String {
    path.file_name().unwrap().to_string_lossy().into_owned()
}

fn has_extension(path: &Path, extension: &str) -> bool {
    path.extension().is_some_and(|found| found == extension)
}
