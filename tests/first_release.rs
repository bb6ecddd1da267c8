//! Baselines and suppressions of the first release keep their meaning. It wrote `samples/first-release/report.json`
//! for `check locks.c main.c`, and that file is never changed.

pub mod common;

use common::{Sandbox, list, repository, text};
use serde_json::{Value, json};

/// The same files, now with a build that calls their module `app`.
fn project() -> (Sandbox, Value) {
    let sandbox = Sandbox::default();
    for name in ["locks.c", "main.c", "report.json"] {
        std::fs::copy(repository("tests/samples/first-release").join(name), sandbox.path(name)).unwrap();
    }
    sandbox.write_database(&["cc locks.c main.c -o app"]);
    let old = serde_json::from_str(&sandbox.read("report.json")).unwrap();
    (sandbox, old)
}

fn check(sandbox: &Sandbox, options: &str, status: i32) -> Value {
    let report = sandbox.run(&format!("check locks.c main.c --format json {options}")).exits(status).json();
    assert_eq!(report["modules"][0]["name"], "app");
    assert_eq!(report["unused_suppressions"], json!([]));
    report
}

#[test]
fn its_findings_are_unchanged_and_a_new_one_is_still_new() {
    let (sandbox, _) = project();
    let comparison = &check(&sandbox, "--baseline report.json", 0)["baseline"];
    assert_eq!((&comparison["fixed"], &comparison["not_checked"]), (&json!([]), &json!(0)));

    let added = "table.counts.hits = 0;\n\tpthread_mutex_lock(&table.lock);\n\tpthread_mutex_lock(&table.lock);";
    sandbox.write("locks.c", sandbox.read("locks.c").replace("table.counts.hits = 0;", added));
    check(&sandbox, "--baseline report.json", 1);
}

#[test]
fn its_entries_still_silence_by_each_key() {
    let (sandbox, old) = project();
    for key in ["/fingerprint", "/subject", "/module", "/location/function"] {
        let name = key.rsplit('/').next().unwrap();
        let entry = |finding: &Value| {
            format!(
                "[[suppress]]\nrule = {}\n{name} = {}\nreason = 'known'\n",
                finding["rule"],
                finding.pointer(key).unwrap()
            )
        };
        let entries: String = list(&old["findings"]).iter().map(entry).collect();
        sandbox.write("corrlock.toml", format!("version = 1\n{entries}"));
        check(&sandbox, "", 0);
    }
}

#[test]
fn its_comments_still_silence() {
    let (sandbox, old) = project();
    let mut lines: Vec<String> = sandbox.read("locks.c").lines().map(str::to_owned).collect();
    for finding in list(&old["findings"]) {
        let line = finding["location"]["line"].as_u64().unwrap() as usize;
        lines[line - 1] += &format!(" // corrlock: ignore {}: known", text(&finding["rule"]));
    }
    sandbox.write("locks.c", lines.join("\n"));
    check(&sandbox, "", 0);
}

#[test]
fn an_entry_or_a_baseline_follows_a_race_whose_headline_has_moved() {
    let (sandbox, mut old) = project();
    let subjects = |report: &Value, key: &str, pointer: &str| -> Vec<String> {
        list(&report[key]).iter().map(|it| text(it.pointer(pointer).unwrap()).to_owned()).collect()
    };
    // Both functions write `hits` with no lock, so either may lead that race. Only `record` writes `misses`.
    for (function, silenced) in [("reset", 1), ("record", 2)] {
        let entry =
            format!("version = 1\n[[suppress]]\nrule = 'data-race'\nfunction = '{function}'\nreason = 'known'\n");
        sandbox.write("corrlock.toml", entry);
        let silenced_now = subjects(&check(&sandbox, "", 1), "suppressed", "/finding/subject");
        assert_eq!(silenced_now, ["table.counts.hits", "table.counts.misses"][..silenced]);
    }

    // A function that has taken the lock since does not hide those that have not.
    let original = sandbox.read("locks.c");
    let locked = "take(&table.lock); table.counts.hits = 0; pthread_mutex_unlock(&table.lock);";
    sandbox.write("locks.c", original.replace("table.counts.hits = 0;", locked));
    sandbox.write("corrlock.toml", "version = 1\n[[suppress]]\nfunction = 'reset'\nreason = 'known'\n");
    assert_eq!(sandbox.run("check locks.c main.c --format json").exits(1).json()["suppressed"], json!([]));

    // The baseline knows the race by one of its sides alone.
    sandbox.write("locks.c", original);
    sandbox.write("corrlock.toml", "version = 1\n");
    let sides = [old["findings"][1]["location"].clone(), old["findings"][1]["related"][1].clone()];
    for side in sides {
        let race = &mut old["findings"][1];
        (race["location"], race["related"], race["fingerprint"]) = (side.clone(), json!([side]), json!("moved"));
        sandbox.write("report.json", old.to_string());
        assert_eq!(check(&sandbox, "--baseline report.json", 0)["baseline"]["fixed"], json!([]));
    }
}
