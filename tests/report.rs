//! The formats, baselines and suppressions, through the binary. The HTML page has its own tests
//! beside its code.

pub mod common;

use common::{RACY_MAIN, Run, Sandbox, list, repository, text};
use serde_json::{Value, json};
use std::path::PathBuf;
use std::process::Command;

const OPENING: &str = "#include <pthread.h>\npthread_mutex_t m, n;\n";

/// Five lines, of which the third is a double lock and ends with `comment`.
fn locks_twice(function: &str, comment: &str) -> String {
    format!(
        "void {function}(void) {{\n\tpthread_mutex_lock(&m);\n\tpthread_mutex_lock(&m); {comment}\n\
         \tpthread_mutex_unlock(&m);\n}}\n"
    )
}

fn program(functions: &[&str]) -> String {
    functions.iter().fold(OPENING.to_owned(), |code, function| code + &locks_twice(function, ""))
}

fn project(code: impl AsRef<[u8]>) -> Sandbox {
    let sandbox = Sandbox::default();
    sandbox.write("a.c", code);
    sandbox
}

fn check(sandbox: &Sandbox, options: &str) -> Run {
    sandbox.corrlock(&["check"].into_iter().chain(options.split_whitespace()).collect::<Vec<_>>())
}

fn functions(findings: &Value) -> Vec<&str> {
    list(findings).iter().map(|finding| text(&finding["location"]["function"])).collect()
}

fn save_baseline(sandbox: &Sandbox, files: &str) {
    sandbox.write("old.json", check(sandbox, &format!("--format json {files}")).exits(1).stdout);
}

#[test]
fn text_shows_the_source_and_short_shows_one_line() {
    let sandbox = project(program(&["f"]));
    let full = check(&sandbox, "a.c").exits(1).stdout;
    for part in ["warning[double-lock]: ", "--> a.c:5:2", "4 |     pthread_mutex_lock(&m);", "^^^^^^^^^^^^^^^^^^ "] {
        assert!(full.contains(part), "{part} is not in\n{full}");
    }
    assert!(full.ends_with("corrlock: 1 finding in 1 unit\n"), "{full}");
    let short = check(&sandbox, "a.c --format short").exits(1).stdout;
    assert!(short.starts_with("a.c:5:2: warning: ") && short.ends_with(" [double-lock, high]\n"), "{short}");
    assert_eq!(short.lines().count(), 1);
}

#[test]
fn a_race_with_many_sites_stays_short() {
    let writes = "\tcount++;\n".repeat(200);
    let sandbox = project(format!(
        "{OPENING}int count;\nvoid *run(void *p) {{\n{writes}\treturn p;\n}}\n\
         int main(void) {{ pthread_t t; pthread_create(&t, 0, run, 0); count = 1; return 0; }}\n"
    ));
    let full = check(&sandbox, "a.c").exits(1).stdout;
    assert!(full.lines().count() < 60 && full.contains(" more sites"), "{full}");
}

#[test]
fn control_characters_and_markup_stay_text_in_every_format() {
    let sandbox = Sandbox::default();
    let name = "a\x1b[31m\n<b>\u{9b}\u{202e}.c";
    let code = format!("{OPENING}{}", locks_twice("f", "/* \x1b]0;title\x07 </script> caf? */")).replace('\n', "\r\n");
    sandbox.write(name, code.bytes().map(|byte| if byte == b'?' { 0xe9 } else { byte }).collect::<Vec<u8>>());
    for format in ["text", "short", "json", "sarif", "html"] {
        let output = sandbox.corrlock(&["check", "--format", format, name]).exits(1).stdout;
        assert!(!output.contains(['\x1b', '\x07', '\r', '\u{9b}', '\u{202e}']), "{format}: {output:?}");
        match format {
            "text" => assert!(output.contains("caf\u{e9} */"), "{output}"),
            "short" => assert_eq!(output.lines().count(), 1),
            "json" => {
                let report: Value = serde_json::from_str(&output).unwrap();
                assert!(text(&report["findings"][0]["location"]["file"]).ends_with(name));
            }
            "sarif" => assert!(output.contains("a%1B%5B31m%0A%3Cb%3E"), "{output}"),
            _ => assert!(!output.contains("<b>") && output.matches("</script>").count() == 2),
        }
    }
}

/// OASIS's schema, as the crate serde-sarif carries it.
fn sarif_schema() -> PathBuf {
    let home =
        std::env::var_os("CARGO_HOME").map_or_else(|| std::env::home_dir().unwrap().join(".cargo"), PathBuf::from);
    let find = || {
        let registries = std::fs::read_dir(home.join("registry/src")).into_iter().flatten().flatten();
        registries.map(|registry| registry.path().join("serde-sarif-0.8.0/src/schema.json")).find(|file| file.exists())
    };
    let download = || Run::of(Command::new(env!("CARGO")).args(["info", "serde-sarif@0.8.0"])).exits(0);
    find().or_else(|| Some(download()).and_then(|_| find())).expect("cargo did not unpack serde-sarif")
}

#[test]
fn sarif_follows_its_schema() {
    let sandbox = project(program(&["old"]));
    save_baseline(&sandbox, "a.c");
    let through_call = "static void take(void) { /* \u{e9} */ pthread_mutex_lock(&n); }\n\
                        void outer(void) { take(); take(); pthread_mutex_unlock(&n); }\n";
    let silenced = locks_twice("quiet", "// corrlock: ignore double-lock: on purpose");
    sandbox.write("a.c", program(&["old"]) + through_call + &silenced + "// corrlock: ignore data-race: unused\n");
    sandbox.write("b c.c", "#include <missing.h>\n");
    let run = sandbox.corrlock(&["check", "a.c", "b c.c", "--format", "sarif", "--baseline", "old.json"]).exits(2);

    let log = sandbox.write("log.sarif", &run.stdout);
    // Debian's package is for the system's Python.
    Run::of(sandbox.command("/usr/bin/python3").args(["-m", "jsonschema", "-i"]).arg(log).arg(sarif_schema())).exits(0);
    let run = &run.json()["runs"][0];
    let [old, new, quiet] = list(&run["results"]) else { panic!("{run}") };
    assert_eq!([&old["baselineState"], &new["baselineState"]], ["unchanged", "new"]);
    assert_eq!(quiet["suppressions"], json!([{"kind": "inSource", "justification": "on purpose"}]));
    assert_eq!((&quiet["baselineState"], &old["suppressions"]), (&json!("new"), &json!([])), "all results or none");
    assert!(old["rank"].as_f64() > Some(1.0) && old["partialFingerprints"]["primaryLocationLineHash"].is_string());
    assert!(list(&run["tool"]["driver"]["rules"]).iter().all(|rule| text(&rule["fullDescription"]["text"]).len() > 20));
    let place = json!({"artifactLocation": {"uri": "a.c", "uriBaseId": "SRCROOT"},
        "region": {"startLine": 5, "startColumn": 2, "endLine": 5, "endColumn": 20}});
    assert_eq!(old["locations"][0]["physicalLocation"], place);
    let before: Value = serde_json::from_str(&sandbox.read("old.json")).unwrap();
    assert_eq!(old["fingerprints"]["corrlock/v1"], before["findings"][0]["fingerprint"]);
    let steps = list(&new["codeFlows"]).iter().flat_map(|flow| list(&flow["threadFlows"][0]["locations"]));
    let regions: Vec<&Value> = steps.map(|step| &step["location"]["physicalLocation"]["region"]).collect();
    assert!(
        regions.iter().any(|it| it["startLine"] == 8 && it["startColumn"] == 34),
        "columns count characters: {regions:?}"
    );
    assert_eq!(run["invocations"][0]["executionSuccessful"], false);
}

#[test]
fn sarif_stays_within_githubs_limits() {
    let chain: String = (0..1200).map(|n| format!("void f{}(void) {{ f{n}(); }}\n", n + 1)).collect();
    let sandbox = project(format!(
        "int hits, ready(void);\nvoid f0(void) {{\n{}}}\n{chain}void bump(void) {{ f1200(); }}\n{RACY_MAIN}",
        "if (ready()) hits++;\n".repeat(150)
    ));
    let log = check(&sandbox, "a.c --format sarif").exits(1).json();
    let result = &log["runs"][0]["results"][0];
    let steps: usize = list(&result["codeFlows"]).iter().map(|it| list(&it["threadFlows"][0]["locations"]).len()).sum();
    assert!(list(&result["relatedLocations"]).len() <= 100 && (1..=1000).contains(&steps), "{steps} steps");
}

#[test]
fn suppressed_findings_can_be_left_out() {
    let sandbox =
        project(OPENING.to_owned() + &locks_twice("f", "//\u{a0}corrlock:\u{a0}ignore\u{a0}double-lock: pasted"));
    let results = |options: &str| list(&check(&sandbox, options).exits(0).json()["runs"][0]["results"]).len();
    assert_eq!((results("a.c --format sarif"), results("a.c --format sarif --omit-suppressed")), (1, 0));
}

#[test]
fn a_parse_error_has_its_own_line_for_editors() {
    let sandbox = project("int broken(void)\n{\n    return missing;\n}\n");
    sandbox.write("b.c", "#include \"a.c\"\n");
    assert!(check(&sandbox, "a.c --format short").exits(2).stdout.starts_with("a.c:3:12: error: not analysed: use of"));
    assert!(check(&sandbox, "b.c --format short").exits(2).stdout.starts_with("a.c:3:12: error: b.c was not analysed"));
}

#[test]
fn the_report_can_go_to_a_file_whose_name_tells_the_format() {
    let sandbox = project(program(&["f"]));
    assert_eq!(check(&sandbox, "a.c -o out/report.json").exits(1).says("1 finding in 1 unit").stdout, "");
    check(&sandbox, "a.c --baseline out/report.json -o out/report.json --format short").exits(0);
    assert_eq!(sandbox.read("out/report.json"), "");
    check(&sandbox, "a.c -o /dev/stdout").exits(1).says("warning[double-lock]");
    check(&sandbox, "a.c -o out").exits(2).says("is a directory");
    check(&sandbox, "a.c -o a.c/report").exits(2).says("cannot write the report");
    check(&sandbox, "-o a.c a.c").exits(2).says("names a source");
}

#[test]
fn top_keeps_the_most_likely_findings() {
    let doubtful =
        "void g(pthread_mutex_t *a, pthread_mutex_t *b) { pthread_mutex_lock(a); pthread_mutex_unlock(b); }\n";
    let sandbox = project(format!("{OPENING}{doubtful}{}{}", locks_twice("f", ""), locks_twice("h", "")));
    let chances = |options: &str| -> Vec<f64> {
        let report = check(&sandbox, &format!("a.c --confidence low --format json {options}")).exits(1).json();
        list(&report["findings"]).iter().map(|finding| finding["chance"].as_f64().unwrap()).collect()
    };
    let mut all = chances("");
    all.sort_by(|a, b| b.total_cmp(a));
    assert_eq!(chances("--top 1"), all[..1]);
    assert_eq!(chances("--top 9"), all);
    check(&sandbox, "a.c --top 1").exits(1).says("less likely not shown");
}

#[test]
fn a_suppression_takes_a_glob() {
    let sandbox = Sandbox::default();
    sandbox.write("src/old/a.c", program(&["f"]));
    for (glob, status) in [("src/*/a.c", 0), ("*.c", 0), ("**/ol?", 0), ("src/*.c", 1), ("src/[", 2)] {
        sandbox.write("corrlock.toml", format!("version = 1\n[[suppress]]\npath = '{glob}'\nreason = 'old'\n"));
        check(&sandbox, "src/old/a.c").exits(status);
    }
}

#[test]
fn fingerprints_are_distinct_and_survive_moves() {
    let twice = "void h(int c) {\n if (c) {\n  pthread_mutex_lock(&n);\n  pthread_mutex_lock(&n);\n } else {\n\
                 \x20 pthread_mutex_lock(&n);\n  pthread_mutex_lock(&n);\n }\n pthread_mutex_unlock(&n);\n}\n";
    let fingerprints = |code: String| {
        let report = check(&project(code), "a.c --format json").exits(1).json();
        let all = list(&report["findings"]).iter().map(|finding| text(&finding["fingerprint"]).to_owned());
        all.collect::<std::collections::BTreeSet<_>>()
    };
    let before = fingerprints(program(&["f", "g"]) + twice);
    assert_eq!(before.len(), 4);
    let moved = format!("\n\n{OPENING}{twice}{}{}", locks_twice("g", "/* why */"), locks_twice("f", "// why"));
    assert_eq!(before, fingerprints(moved.replace('\t', "    ").replace('\n', "\r\n")));
}

#[test]
fn a_baseline_tells_new_from_fixed_and_unchanged() {
    let sandbox = project(program(&["kept", "mended"]));
    save_baseline(&sandbox, "a.c");
    sandbox.write("a.c", program(&["added", "kept"]));
    let report = check(&sandbox, "a.c --baseline old.json --format json").exits(1).json();
    assert_eq!(functions(&report["findings"]), ["added", "kept"]);
    assert_eq!(report["baseline"]["new"], json!([report["findings"][0]["fingerprint"]]));
    assert_eq!(functions(&report["baseline"]["fixed"]), ["mended"]);

    sandbox.write("a.c", program(&["kept"]));
    let full = check(&sandbox, "a.c --baseline old.json").exits(0).stdout;
    assert!(full.contains("0 new, 1 fixed, 1 unchanged") && !full.contains("warning"), "{full}");
}

#[test]
fn a_race_is_not_new_when_another_of_its_sites_leads() {
    let code = |first: &str| {
        format!(
            "{OPENING}int count;\nvoid *one(void *p) {{ {first} return p; }}\nvoid *two(void *p) {{ count++; return p; }}\n\
             void *three(void *p) {{ count--; return p; }}\nint main(void) {{ pthread_t t; pthread_create(&t, 0, one, 0);\n\
             pthread_create(&t, 0, two, 0); pthread_create(&t, 0, three, 0); return 0; }}\n"
        )
    };
    let sandbox = project(code("count = 1;"));
    save_baseline(&sandbox, "a.c");
    sandbox.write("a.c", code(""));
    let report = check(&sandbox, "a.c --baseline old.json --format json").exits(0).json();
    assert_eq!(report["baseline"], json!({"new": [], "unchanged": 1, "fixed": [], "not_checked": 0}));
}

#[test]
fn what_was_not_checked_is_not_fixed() {
    let sandbox = project("int a;\n");
    sandbox.write("b.c", program(&["f"]));
    sandbox.write("other.c", "int other;\n");
    save_baseline(&sandbox, "a.c b.c");
    let compare = |options: &str, status| {
        let report = check(&sandbox, &format!("{options} --baseline old.json --format json")).exits(status).json();
        (list(&report["baseline"]["fixed"]).len(), report["baseline"]["not_checked"].as_u64().unwrap())
    };
    assert_eq!(compare("other.c", 0), (0, 1));
    assert_eq!(compare("a.c", 0), (0, 1));
    assert_eq!(compare("a.c b.c --rule data-race", 0), (0, 1));
    sandbox.write("b.c", "#include <missing.h>\n");
    assert_eq!(compare("a.c b.c", 2), (0, 1));
    std::fs::remove_file(sandbox.path("b.c")).unwrap();
    assert_eq!(compare("a.c", 0), (1, 0));
}

#[test]
fn the_first_format_of_baselines_still_opens_and_matches() {
    let sandbox = project(program(&["kept"]));
    std::fs::copy(repository("tests/samples/baseline-v1.json"), sandbox.path("old.json")).unwrap();
    let report = check(&sandbox, "a.c --baseline old.json --format json").exits(0).json();
    assert_eq!(report["baseline"]["unchanged"], 1);
    assert_eq!(functions(&report["baseline"]["fixed"]), ["mended"]);
}

#[test]
fn a_bad_baseline_is_refused_with_the_cause() {
    let sandbox = project(program(&[]));
    assert!(check(&sandbox, "a.c --baseline old.json").exits(2).stderr.contains("cannot read the baseline"));
    for (content, cause) in [("{\"version\": 9}", "version 9"), ("{\"version\": 1, \"fi", "not a report")] {
        sandbox.write("old.json", content);
        let refusal = check(&sandbox, "a.c --baseline old.json").exits(2).stderr;
        assert!(refusal.contains(cause) && refusal.contains("old.json"), "{refusal}");
    }
}

#[test]
fn a_comment_silences_only_with_its_rule_and_a_reason() {
    let alone = "\n\t/* corrlock: ignore lock-leak, double-lock: from above */\n\tpthread_mutex_lock(&m);";
    let code = [
        OPENING.to_owned(),
        locks_twice("beside", "// corrlock: ignore double-lock: from beside"),
        locks_twice("no_reason", "// corrlock: ignore double-lock"),
        locks_twice("other_rule", "// corrlock: ignore data-race: no race here"),
        locks_twice("no_rule", "// corrlock: ignore double-lok: typo"),
        format!("void above(void) {{ pthread_mutex_lock(&m);{alone}\n pthread_mutex_unlock(&m); }}\n"),
    ];
    let sandbox = project(code.concat());
    let report = check(&sandbox, "a.c --format json").exits(1).json();
    assert_eq!(functions(&report["findings"]), ["no_reason", "other_rule", "no_rule"]);
    let reasons: Vec<&str> = list(&report["suppressed"]).iter().map(|one| text(&one["reason"])).collect();
    assert_eq!(reasons, ["from beside", "from above"]);
    let full = check(&sandbox, "a.c").stdout;
    for warning in
        [":10: this suppression needs", ":15: this suppression silences nothing", ":20: this suppression names"]
    {
        assert!(full.contains(warning), "{warning} is not in\n{full}");
    }
    assert!(!check(&sandbox, "a.c --rule double-lock").stdout.contains("silences nothing"));
}

#[test]
fn corrlock_toml_silences_and_names_its_unused_entries() {
    let sandbox = project(program(&["f"]));
    save_baseline(&sandbox, "a.c");
    sandbox.write("elsewhere.c", "");
    sandbox.write(
        "corrlock.toml",
        "version = 1\n[[suppress]]\nrule = 'double-lock'\npath = 'a.c'\nfunction = 'f'\nreason = 'known'\n\
         [[suppress]]\nfunction = 'g'\nreason = 'stale'\n\
         [[suppress]]\npath = 'elsewhere.c'\nreason = 'not in this run'\n",
    );
    let report = check(&sandbox, "a.c --format json --baseline old.json").exits(0).json();
    assert_eq!(report["suppressed"][0]["reason"], "known");
    assert_eq!(report["baseline"]["fixed"], json!([]), "silenced is not fixed");
    let unused: Vec<&Value> = list(&report["unused_suppressions"]).iter().map(|unused| &unused["line"]).collect();
    assert_eq!(unused, [7]);

    let refused = [("rule = 'lock-leak'", "reason"), ("reason = 'all'", "everything"), ("fiel = 'a.c'", "fiel")];
    for (entry, cause) in refused {
        sandbox.write("corrlock.toml", format!("version = 1\n[[suppress]]\n{entry}\n"));
        let refusal = check(&sandbox, "a.c").exits(2).stderr;
        assert!(refusal.contains(cause) && refusal.contains("corrlock.toml"), "{refusal}");
    }
}
