//! `corrlock learn` on a small core, and drivers checked with what it learned.

pub mod common;

use common::{Sandbox, kernel, list, marks, text};
use serde_json::json;

const HEADER: &str = include_str!("learn/widget.h");
const CORE: &str = include_str!("learn/core.c");
const HELPER: &str = include_str!("learn/helper.c");
const DRIVER: &str = include_str!("learn/driver.c");

/// Each source is a module of its own.
fn tree(sandbox: &Sandbox, database: &str, modules: &[(&str, &str)]) {
    sandbox.write("widget.h", HEADER);
    let entry = |(name, source): &(&str, &str)| kernel::entry(&sandbox.write(&format!("{name}.c"), source), name);
    sandbox.write(database, json!(modules.iter().map(entry).collect::<Vec<_>>()).to_string());
}

fn learned() -> Sandbox {
    let sandbox = Sandbox::default();
    tree(&sandbox, "core.json", &[("core", CORE), ("helper", HELPER)]);
    tree(&sandbox, "driver.json", &[("driver", DRIVER)]);
    sandbox.corrlock(&["learn", "-p", "core.json", "--out", "learned.toml"]).exits(0);
    sandbox
}

#[test]
fn a_driver_is_judged_by_what_its_core_does() {
    let sandbox = learned();
    let report = sandbox.corrlock(&["check", "-p", "driver.json", "--model", "learned.toml", "--format", "json"]);
    let report = report.exits(1).json();
    let findings = list(&report["findings"]);
    let problems = marks::mismatches(&marks::parse(&sandbox.root().join("driver.c"), DRIVER), findings);
    assert!(problems.is_empty(), "{}", problems.join("\n"));

    let told = report["findings"].to_string();
    let line_of = |source: &str, words: &str| 1 + source.lines().position(|line| line.contains(words)).unwrap();
    for place in [format!("helper.c:{}", line_of(HELPER, "msleep")), format!("core.c:{}", line_of(CORE, "ops->start"))]
    {
        assert!(told.contains(&place), "no finding shows {place}: {told}");
    }

    // A scan learns the same by itself.
    tree(&sandbox, "all.json", &[("core", CORE), ("helper", HELPER), ("driver", DRIVER)]);
    let scanned = sandbox.corrlock(&["scan", "-p", "all.json", "--out", "scan", "--format", "json"]).exits(1).json();
    let of_driver = list(&scanned["findings"]).iter().filter(|finding| text(&finding["module"]) == "driver");
    let problems = marks::mismatches(
        &marks::parse(&sandbox.root().join("driver.c"), DRIVER),
        &of_driver.cloned().collect::<Vec<_>>(),
    );
    assert!(problems.is_empty(), "{}", problems.join("\n"));
}

#[test]
fn a_damaged_model_is_refused_with_its_line() {
    let sandbox = learned();
    let model = std::fs::read_to_string(sandbox.root().join("learned.toml")).unwrap();
    model.parse::<toml::Table>().expect("it is TOML");
    let row = 1 + model.lines().position(|line| line.starts_with("\"widget_settle\"")).unwrap();
    for (damaged, complaint) in [
        (
            model.replace("\"widget_settle\" = { sleeps", "\"widget_settle\" = { slumbers"),
            format!("learned.toml:{row}:"),
        ),
        (
            model.replace("\"widget_settle\" = {", "\"widget_settle\" = {\n"),
            format!("learned.toml:{row}: this is no row"),
        ),
        (model[..model.find("\n[slots]").unwrap()].to_owned(), "cut short".to_owned()),
        (model.replace("version = 1", "version = 9"), "upgrade corrlock".to_owned()),
    ] {
        sandbox.write("learned.toml", damaged);
        let run = sandbox.corrlock(&["check", "-p", "driver.json", "--model", "learned.toml"]).exits(2);
        assert!([&run.stdout, &run.stderr].iter().any(|it| it.contains(&complaint)), "{complaint}: {run:?}");
    }
}

#[test]
fn there_must_be_a_kernel_and_a_place_to_write() {
    let sandbox = Sandbox::default();
    sandbox.write("a.c", "int main(void) { return 0; }\n");
    for (out, complaint) in [("m.toml", "no kernel code"), (".", "must name a file"), ("gone/m.toml", "no folder")] {
        let run = sandbox.corrlock(&["learn", "a.c", "--out", out]).exits(2);
        assert!(run.stderr.contains(complaint), "{run:?}");
    }
}
