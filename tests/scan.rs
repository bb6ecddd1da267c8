//! Nightly scans: results, resumption, limits, shards and stored formats.

pub mod common;

use common::{BINARY, Run, Sandbox, kernel, list, repository, text};
use serde_json::{Value, json};
use std::process::Stdio;
use std::time::Duration;

const DOUBLE_LOCK: &str = "#include <pthread.h>\nstatic pthread_mutex_t m = PTHREAD_MUTEX_INITIALIZER;\n\
    void twice(void) { pthread_mutex_lock(&m); pthread_mutex_lock(&m); pthread_mutex_unlock(&m); }\n";
const RESULTS: [&str; 5] = ["scan.json", "report.json", "report.sarif", "report.txt", "report.html"];

/// Modules `m0` to `m4`, each with one finding.
fn project() -> Sandbox {
    let sandbox = Sandbox::default();
    let entry = |number| {
        sandbox.write(&format!("m{number}.c"), DOUBLE_LOCK);
        json!({"directory": ".", "command": format!("cc m{number}.c -o m{number}")})
    };
    sandbox.write("compile_commands.json", Value::from_iter((0..5).map(entry)).to_string());
    sandbox
}

fn scan(sandbox: &Sandbox, out: &str, options: &[&str]) -> Run {
    sandbox.corrlock(&[&["scan", "-p", ".", "--format", "json", "--out", out], options].concat())
}

fn results(sandbox: &Sandbox, out: &str) -> [String; 5] {
    RESULTS.map(|name| sandbox.read(&format!("{out}/{name}")))
}

#[track_caller]
fn refuses(run: Run, words: &str) {
    let run = run.exits(2);
    assert!(run.stderr.contains(words), "no {words:?} in {run:?}");
}

#[test]
fn a_scan_stores_what_check_reports() {
    let sandbox = project();
    let run = scan(&sandbox, "out", &[]).exits(1);
    assert_eq!(list(&run.json()["findings"]).len(), 5);
    assert_eq!(sandbox.read("out/report.json"), run.stdout);
    assert_eq!(sandbox.corrlock(&["check", "-p", ".", "--format", "json", "--no-cache"]).stdout, run.stdout);
}

#[test]
fn a_baseline_tells_new_from_fixed_from_failed() {
    let sandbox = project();
    scan(&sandbox, "out", &[]).exits(1);
    sandbox.write("m0.c", format!("\n\n{DOUBLE_LOCK}"));
    scan(&sandbox, "out", &["--baseline", "out"]).exits(0);
    sandbox.write("m1.c", "");
    sandbox.write("m2.c", "#include \"absent.h\"\n");
    sandbox.write("m3.c", DOUBLE_LOCK.replace("twice", "renamed"));
    let comparison = &scan(&sandbox, "next", &["--baseline", "out"]).exits(2).json()["baseline"];
    let fixed: Vec<&str> = list(&comparison["fixed"]).iter().map(|finding| text(&finding["module"])).collect();
    assert_eq!((fixed, list(&comparison["new"]).len()), (vec!["m1", "m3"], 1));
    assert_eq!((&comparison["unchanged"], &comparison["not_checked"]), (&json!(2), &json!(1)));
}

#[test]
fn a_killed_scan_resumes_to_the_same_result() {
    let sandbox = project();
    scan(&sandbox, "calm", &["--no-cache"]);
    for milliseconds in (10..300).step_by(30) {
        let mut command = sandbox.command(BINARY);
        command.args(["scan", "-p", ".", "--no-cache", "--out", "out"]).stdout(Stdio::null()).stderr(Stdio::null());
        let mut child = command.spawn().unwrap();
        std::thread::sleep(Duration::from_millis(milliseconds));
        child.kill().unwrap();
        child.wait().unwrap();
    }
    scan(&sandbox, "out", &["--no-cache"]);
    assert!(results(&sandbox, "out") == results(&sandbox, "calm"));
    assert!(!sandbox.path("out/.corrlock-work").exists());
}

#[test]
fn a_module_past_a_limit_is_named_and_the_rest_go_on() {
    let sandbox = project();
    scan(&sandbox, "out", &["m0.c", "m1.c", "m2.c", "m3.c"]);
    for (option, value, cause) in
        [("--module-memory", "1M", "memory limit"), ("--module-timeout", "1e-9", "time limit")]
    {
        let units = &scan(&sandbox, "out", &[option, value]).exits(2).json()["units"];
        // The others come from the cache, so that the limit does not touch them.
        assert!(units["analysed"].as_u64() >= Some(4), "{units}");
        let reason = text(&units["failed"][0]["reason"]);
        assert!(reason.contains("module m4") && reason.contains(cause), "{reason}");
    }
}

#[test]
fn a_full_disk_leaves_the_earlier_results_whole() {
    let sandbox = project();
    scan(&sandbox, "out", &[]);
    let before = results(&sandbox, "out");
    sandbox.write("m0.c", "");
    // A limit on the size of files makes writes fail as a full disk does: of the cache, or only of the reports.
    for blocks in [0, 20] {
        let script = format!("trap '' XFSZ; ulimit -f {blocks}; exec \"$0\" scan -p . --out out");
        refuses(Run::of(sandbox.command("sh").args(["-c", &script, BINARY])), "earlier results are untouched");
        assert!(results(&sandbox, "out") == before);
    }
}

#[test]
fn shards_under_gnu_parallel_merge_into_the_result_of_one_run() {
    let sandbox = project();
    scan(&sandbox, "whole", &["--no-cache"]);
    let mut parallel = sandbox.command("parallel");
    parallel.args([
        "--will-cite",
        "-q",
        BINARY,
        "scan",
        "-p",
        ".",
        "--shard",
        "{}/3",
        "--out",
        "s{}",
        ":::",
        "1",
        "2",
        "3",
    ]);
    Run::of(&mut parallel);
    let sizes = ["s1", "s2", "s3"].map(|out| sandbox.read(&format!("{out}/scan.json")).matches("\"complete\"").count());
    assert_eq!(sizes, [2, 2, 1]);
    sandbox.corrlock(&["merge", "s3", "s1", "s2", "--out", "merged"]).exits(1);
    assert!(results(&sandbox, "merged") == results(&sandbox, "whole"));
    scan(&sandbox, "idle", &["--shard", "9/9"]).exits(0);
}

#[test]
fn merge_refuses_missing_and_mismatched_shards() {
    let sandbox = project();
    let merge = |second: &str| sandbox.corrlock(&["merge", "first", second]);
    scan(&sandbox, "first", &["--shard", "1/2"]);
    refuses(sandbox.corrlock(&["merge", "first"]), "missing shards: 2/2");
    refuses(merge("first"), "both shard 1/2");
    refuses(merge("absent"), "holds no finished scan");
    scan(&sandbox, "second", &["--shard", "2/3"]);
    refuses(merge("second"), "number of shards");
    scan(&sandbox, "second", &["--shard", "2/2", "--confidence", "low"]);
    refuses(merge("second"), "rules or confidence");
    sandbox.write("m0.c", DOUBLE_LOCK.replace("twice", "again"));
    scan(&sandbox, "second", &["--shard", "2/2"]);
    refuses(merge("second"), "sources");
    sandbox.write("second/scan.json", &sandbox.read("first/scan.json")[..100]);
    refuses(merge("second"), "damaged");
    sandbox.write("second/scan.json", "{\"version\": 2}");
    refuses(merge("second"), "upgrade corrlock");
}

#[test]
fn a_summary_carries_into_another_module_and_shard() {
    let sandbox = Sandbox::default();
    let core = "#include <linux/export.h>\n#include <linux/delay.h>\n\
        void core_settle(void) { msleep(1); }\nEXPORT_SYMBOL_GPL(core_settle);\n";
    let driver = "#include <linux/spinlock.h>\nvoid core_settle(void);\nstatic DEFINE_SPINLOCK(lock);\n\
        void driver_reset(void) { spin_lock(&lock); core_settle(); spin_unlock(&lock); }\n";
    let entries = [("core", core), ("driver", driver)]
        .map(|(name, source)| kernel::entry(&sandbox.write(&format!("{name}.c"), source), name));
    sandbox.write("compile_commands.json", json!(entries).to_string());

    // The driver's shard runs first, so that it must summarise the core itself.
    for shard in ["1", "2"] {
        scan(&sandbox, shard, &["--shard", &format!("{shard}/2")]);
    }
    let report = sandbox.corrlock(&["merge", "1", "2", "--format", "json"]).exits(1);
    let finding = &report.json()["findings"][0];
    assert_eq!((text(&finding["rule"]), text(&finding["module"])), ("sleep-in-atomic", "driver"));
    assert_eq!(scan(&sandbox, "whole", &[]).stdout, report.stdout);
    sandbox.write("core.c", core.replace("msleep(1)", "udelay(1)"));
    scan(&sandbox, "whole", &[]).exits(0);
}

/// These samples are never changed: every later release must open them.
#[test]
fn the_stored_formats_of_version_1_still_open() {
    let sample = |name: &str| repository("tests/scan-samples/v1").join(name).display().to_string();
    let (scan, baseline, settings) = (sample("scan.json"), sample("report.json"), sample("corrlock.toml"));
    let sandbox = Sandbox::default();
    let arguments = ["merge", &scan, "--baseline", &baseline, "--config", &settings, "--format", "json"];
    let report = sandbox.corrlock(&arguments).exits(0).json();
    assert_eq!(report["baseline"]["unchanged"], 1);
    assert_eq!(report["suppressed"][0]["finding"]["module"], "tool");

    sandbox.write("a.c", "void take(int *);\nstatic int lock;\nvoid twice(void) { take(&lock); take(&lock); }\n");
    let report = sandbox.corrlock(&["check", "a.c", "--config", &settings, "--format", "json"]).exits(1).json();
    assert_eq!(report["scope"], json!({"confidence": "high", "rules": ["double-lock"]}));
}

#[test]
fn the_first_night_needs_no_baseline() {
    let sandbox = project();
    let first = scan(&sandbox, "tonight", &["--baseline", "yesterday", "--top", "2"]).exits(1);
    assert!(first.stderr.contains("no baseline at yesterday"), "{first:?}");
    assert_eq!((list(&first.json()["findings"]).len(), &first.json()["omitted"]), (2, &json!(3)));
    scan(&sandbox, "next", &["--baseline", "tonight"]).exits(0);
    sandbox.corrlock(&["merge", "tonight", "--baseline", "yesterday"]).exits(1);
}
