//! What `dump` and `explain` print, and what a race's finding tells.

pub mod common;

use common::{Sandbox, list, repository, text};
use serde_json::json;

const PROGRAM: &str = "#include <pthread.h>
struct cell { pthread_mutex_t lock; int value; int limit; } left, right;
int early, late, own;
void fill(struct cell *cell) {
    pthread_mutex_lock(&cell->lock); cell->value = cell->limit; pthread_mutex_unlock(&cell->lock);
}
void set(int *target) { *target = 1; }
void scratch(void) { int local; set(&local); }
void *child(void *unused) { fill(&left); fill(&right); set(&own); late = early; return 0; }
int main(void) {
    pthread_t thread;
    early = 1;
    scratch();
    pthread_create(&thread, 0, child, 0);
    fill(&left);
    fill(&right);
    return late;
}
";

fn dump(what: &str) -> String {
    let sandbox = Sandbox::default();
    sandbox.write("a.c", PROGRAM);
    sandbox.corrlock(&["dump", what, "a.c"]).exits(0).stdout
}

/// The indented lines below the first heading that starts so.
#[track_caller]
fn section<'a>(dump: &'a str, heading: &str) -> Vec<&'a str> {
    let mut lines = dump.lines().skip_while(|line| !line.starts_with(heading));
    assert!(lines.next().is_some(), "no `{heading}` in:\n{dump}");
    lines.map_while(|line| line.strip_prefix("  ")).collect()
}

#[track_caller]
fn assert_holds(lines: &[&str], wanted: &[&str]) {
    for line in wanted {
        assert!(lines.contains(line), "no `{line}` in {lines:#?}");
    }
}

#[test]
fn a_shape_is_instantiated_for_each_call() {
    let shapes = dump("shapes");
    assert_holds(
        &section(&shapes, "fill:"),
        &["cell: ptr r1 {limit, lock, value}", "instance: cell -> {left}", "instance: cell -> {right}"],
    );
    assert_holds(&section(&shapes, "set:"), &["instance: target -> {local}", "instance: target -> {own}"]);
}

#[test]
fn effects_are_polymorphic_and_keep_reads_apart_from_writes() {
    let effects = dump("effects");
    assert_eq!(section(&effects, "fill:"), ["reads cell->limit", "takes cell->lock", "writes cell->value"]);
    assert_eq!(section(&effects, "set:"), ["writes *target"]);
}

#[test]
fn effects_on_a_local_are_masked() {
    assert_eq!(section(&dump("effects"), "scratch:"), ["calls set"]);
}

#[test]
fn sharing_is_where_the_child_meets_the_future() {
    let sharing = dump("sharing");
    let fork = section(&sharing, "fork of child");
    assert_holds(
        &fork,
        &[
            "child reads early, left.limit, right.limit",
            "child writes late, left.value, own, right.value",
            "future reads late, left.limit, right.limit",
            "future writes left.value, right.value",
            "shared late, left.value, right.value",
        ],
    );
    assert!(fork.iter().any(|line| line.starts_with("prior writes early")), "{sharing}");
}

#[test]
fn each_shared_location_is_listed_with_its_own_guard() {
    let guards = dump("guards");
    let pairs: Vec<&str> = guards.lines().map(|line| line.split(" (").next().unwrap()).collect();
    assert_eq!(pairs, ["late: no lock", "left.value: left.lock", "right.value: right.lock"]);
}

#[test]
fn entries_are_main_and_its_threads() {
    let entries = dump("entries");
    let lines: Vec<&str> = entries.lines().map(|line| line.rsplit('/').next().unwrap()).collect();
    assert_eq!(lines, ["a.c:10: `main` is the main thread", "a.c:14: `child` runs as a thread"]);
}

#[test]
fn explain_gives_a_rule_s_summary_and_an_example() {
    let sandbox = Sandbox::default();
    let listing = sandbox.corrlock(&["explain"]).exits(0).stdout;
    for rule in ["data-race", "double-lock", "bad-unlock", "lock-leak", "lock-order"] {
        let summary = listing.lines().find_map(|line| line.strip_prefix(rule)).expect(rule).trim();
        let page = sandbox.corrlock(&["explain", rule]).exits(0).stdout;
        assert!(!summary.is_empty() && page.starts_with(summary) && page.contains("```c"), "{rule}:\n{page}");
    }
    assert!(sandbox.corrlock(&["explain", "race"]).exits(2).stderr.contains("data-race"));
}

#[test]
fn the_running_example_s_race_has_both_accesses_with_their_locks_and_threads() {
    let file = repository("tests/cases/races/running-example.c");
    let arguments = ["check", "--format", "json", "--confidence", "low", file.to_str().unwrap()];
    let report = Sandbox::default().corrlock(&arguments).exits(1).json();
    let [race] = list(&report["findings"]) else { panic!("not one finding: {report:#}") };
    assert_eq!([text(&race["rule"]), text(&race["subject"])], ["data-race", "count2"]);
    let [other] = list(&race["related"]) else { panic!("not one other access: {race:#}") };
    let sides = [
        (&race["location"], "careless", json!([]), vec!["main", "careless"]),
        (other, "careful", json!(["lock2"]), vec!["main", "careful", "bump"]),
    ];
    assert_eq!(list(&race["traces"]).len(), sides.len());
    for ((site, thread, locks, path), trace) in sides.into_iter().zip(list(&race["traces"])) {
        assert!(text(&site["message"]).contains(&format!("thread `{thread}` writes")), "{site}");
        assert_eq!(site["locks"], locks);
        let functions: Vec<&str> = list(&trace["steps"]).iter().map(|step| text(&step["function"])).collect();
        assert_eq!(functions, path);
    }
}

#[test]
fn a_lock_that_its_holder_cannot_name_is_named_as_its_wrapper_names_it() {
    let sandbox = Sandbox::default();
    sandbox.write(
        "a.c",
        "#include <pthread.h>
pthread_mutex_t locks[8];
int power, total;
pthread_mutex_t *next_lock(void);
void *grab(void) { pthread_mutex_t *picked = next_lock(); pthread_mutex_lock(picked); return 0; }
void enter(int hash) { pthread_mutex_lock(&locks[hash & ((1 << power) - 1)]); }
void add(int key) { grab(); enter(key); total++; }
void *child(void *unused) { total = 0; return 0; }
int main(int count, char **words) { pthread_t thread; pthread_create(&thread, 0, child, 0); add(count); }
",
    );
    let report = sandbox.corrlock(&["check", "--format", "json", "a.c"]).exits(1).json();
    let race = list(&report["findings"]).iter().find(|finding| finding["subject"] == "total").unwrap();
    assert_eq!(race["related"][0]["locks"], json!(["picked", "locks[key & ((1 << power) - 1)]"]));
}

#[test]
fn a_path_says_which_call_failed_to_take_the_lock() {
    let sandbox = Sandbox::default();
    sandbox.write(
        "a.c",
        "#include <pthread.h>
pthread_mutex_t lock;
static int begin(int unit) {
    if (unit > 10)
        return -1;
    pthread_mutex_lock(&lock);
    return 0;
}
int next(void);
void wrapped(void) { begin(next()); pthread_mutex_unlock(&lock); }
void direct(void) { pthread_mutex_trylock(&lock); pthread_mutex_unlock(&lock); }
",
    );
    let report = sandbox.corrlock(&["check", "--format", "json", "a.c"]).exits(1).json();
    let first_steps =
        list(&report["findings"]).iter().map(|finding| text(&finding["traces"][0]["steps"][0]["message"]));
    assert_eq!(first_steps.collect::<Vec<_>>(), ["`begin` returns at its line 5", "`pthread_mutex_trylock` fails"]);
}
