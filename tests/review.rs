//! `check --since` reports what a change broke, and nothing else.

pub mod common;

use common::{BINARY, Run, Sandbox, list, text};
use serde_json::Value;

const LOCK: &str = "    pthread_mutex_lock(&q->lock);\n";
const UNLOCK: &str = "    pthread_mutex_unlock(&q->lock);\n";
const HEADER: &str = "#include <pthread.h>\nstruct queue { pthread_mutex_t lock, other; int length, drops; };\n\
    #define TAKE(q) pthread_mutex_lock(&(q)->lock)\n#define GIVE(q) pthread_mutex_unlock(&(q)->lock)\n";
const PUSH: &str = "    q->length++;\n";
const PEEK: &str = "    TAKE(q);\n    int length = q->length;\n    GIVE(q);\n    return length;\n";

fn function(head: &str, body: &[&str]) -> String {
    format!("{head}(struct queue *q)\n{{\n{}}}\n", body.concat())
}

fn source(functions: &[String]) -> String {
    format!("#include \"queue.h\"\n{}", functions.concat())
}

fn push() -> String {
    function("void push", &[LOCK, PUSH, UNLOCK])
}

/// A library of two files. No function is known to run beside another, so a race in it has little evidence.
fn library() -> Sandbox {
    let sandbox = Sandbox::default();
    sandbox.write("include/queue.h", HEADER);
    sandbox.write("push.c", source(&[push()]));
    sandbox.write("peek.c", source(&[function("int peek", &[PEEK])]));
    sandbox.write("tool.c", "int main(void) { return 0; }\n");
    sandbox.write(".gitignore", "compile_commands.json\n");
    build(&sandbox, "push.c peek.c");
    sandbox.shell("git init -q");
    commit(&sandbox);
    sandbox
}

fn build(sandbox: &Sandbox, files: &str) {
    sandbox.write_database(&[&format!("cc -Iinclude -shared -o libqueue.so {files}"), "cc -o tool tool.c"]);
}

fn commit(sandbox: &Sandbox) {
    sandbox.shell(
        "git add -A && git -c user.name=A -c user.email=a@example.org -c commit.gpgsign=false commit -qm change",
    );
}

fn edit(sandbox: &Sandbox, file: &str, old: &str, new: &str) {
    let content = sandbox.read(file);
    assert!(content.contains(old), "no {old:?} in {content}");
    sandbox.write(file, content.replace(old, new));
}

fn review(sandbox: &Sandbox) -> Run {
    sandbox.run("check --since HEAD --format json")
}

/// Each as `rule file:line`.
fn places(findings: &Value) -> Vec<String> {
    let place = |finding: &Value| {
        let file = text(&finding["location"]["file"]).rsplit('/').next().unwrap();
        format!("{} {file}:{}", text(&finding["rule"]), finding["location"]["line"])
    };
    list(findings).iter().map(place).collect()
}

#[track_caller]
fn regressions(sandbox: &Sandbox) -> Vec<String> {
    let report = review(sandbox).exits(1).json();
    assert!(list(&report["findings"]).iter().all(|finding| finding["regression"] == true), "{report:#}");
    places(&report["findings"])
}

#[test]
fn a_dropped_section_is_reported_where_the_lock_was_and_nothing_is_written() {
    let sandbox = library();
    sandbox.write("push.c", source(&[function("void push", &["    (void)q;\n", PUSH])]));
    let state = || sandbox.shell("find . -type f -printf '%p %T@ %s\\n' | sort");
    let before = state();
    assert_eq!(regressions(&sandbox), ["data-race push.c:4"]);
    let run = sandbox.run("check --since HEAD").exits(1).says("`queue.length` is written without `queue.lock`");
    let run = run.says("at HEAD, `push` took `queue.lock` around what is now line 5");
    run.says("the change removes `pthread_mutex_lock(&q->lock);`").says("1 new finding since HEAD in 2 units");
    assert_eq!(sandbox.run("check --since HEAD --format json --no-cache").stdout, review(&sandbox).stdout);
    assert_eq!(state(), before);
    sandbox.run("check --since HEAD push.c peek.c -- -Iinclude").exits(1).says("which guarded it at HEAD");
    sandbox.run("check --since HEAD tool.c").exits(0);
}

#[test]
fn an_access_that_leaves_its_section_or_comes_without_one_is_reported() {
    let sandbox = library();
    sandbox.write(
        "push.c",
        source(&[function("void push", &[LOCK, "    q->drops = 0;\n", UNLOCK, "    q->length += 1;\n"])]),
    );
    assert_eq!(regressions(&sandbox), ["data-race push.c:7"]);
    sandbox.write("push.c", source(&[push(), function("int is_empty", &["    return !q->length;\n"])]));
    assert_eq!(regressions(&sandbox), ["data-race push.c:10"]);
    sandbox.run("check --since HEAD").says("at HEAD, every access to `queue.length` held `queue.lock`");
}

#[test]
fn a_line_that_leaves_a_section_answers_only_for_what_it_touched_there() {
    let sandbox = library();
    let count = function("void count", &[LOCK, "    sink(q->drops);\n", UNLOCK]);
    let with =
        |body: &[&str]| source(&["void sink(int);\n".into(), push(), count.clone(), function("void reset", body)]);
    sandbox.write("push.c", with(&[LOCK, "    sink(q->length);\n", UNLOCK]));
    commit(&sandbox);
    sandbox.write("push.c", with(&[LOCK, "    q->length = 0;\n", UNLOCK, "    sink(q->drops = 0);\n"]));
    sandbox.run("check --since HEAD").never_says("`reset` took");
}

#[test]
fn a_caller_that_no_longer_locks_is_blamed_and_not_its_helper() {
    let sandbox = library();
    let (helper, call) = (function("static void add", &[PUSH]), "    add(q);\n");
    let with =
        |second: &[&str]| [helper.clone(), function("void push", &[LOCK, call, UNLOCK]), function("void put", second)];
    sandbox.write("push.c", source(&with(&[LOCK, call, UNLOCK])));
    review(&sandbox).exits(0);
    commit(&sandbox);
    sandbox.write("push.c", source(&with(&[call])));
    assert_eq!(regressions(&sandbox), ["data-race push.c:14"]);
}

#[test]
fn a_writer_that_steps_down_to_a_read_lock_is_reported() {
    let sandbox = library();
    sandbox.shell("sed -i 's/mutex_lock/rwlock_wrlock/; s/mutex_/rwlock_/' push.c include/queue.h");
    edit(&sandbox, "include/queue.h", "wrlock", "rdlock");
    commit(&sandbox);
    edit(&sandbox, "push.c", "wrlock", "rdlock");
    assert_eq!(regressions(&sandbox), ["data-race push.c:4"]);
    sandbox.run("check --since HEAD").says("held only for reading, and it was held for writing at HEAD");
}

#[test]
fn a_lock_that_both_sides_only_read_does_not_stand_in_for_a_dropped_one() {
    let sandbox = library();
    let with = |take: &str, body: &[&str]| {
        let body = [take, &body.concat(), "    pthread_rwlock_unlock(&config);\n"];
        source(&["pthread_rwlock_t config;\n".into(), function("void drop", &body)])
    };
    let (read, write) = ("    pthread_rwlock_rdlock(&config);\n", "    pthread_rwlock_wrlock(&config);\n");
    let count = "    q->drops++;\n";
    sandbox.write("push.c", with(read, &[LOCK, count, UNLOCK]));
    commit(&sandbox);
    sandbox.write("push.c", with(read, &[count]));
    assert_eq!(regressions(&sandbox), ["data-race push.c:6"]);
    sandbox.write("push.c", with(write, &[count]));
    review(&sandbox).exits(0);
}

#[test]
fn a_dropped_unlock_is_a_regression_however_far_from_an_access() {
    let sandbox = library();
    let with = |unlock: &str| {
        let early =
            ["    int is_empty = !q->length;\n", "\n", "    if (is_empty) {\n", unlock, "        return;\n    }\n"];
        source(&[function("void push", &[LOCK, &early.concat(), PUSH, UNLOCK])])
    };
    sandbox.write("push.c", with(UNLOCK));
    commit(&sandbox);
    sandbox.write("push.c", with(""));
    assert_eq!(regressions(&sandbox), ["lock-leak push.c:8"]);
}

#[test]
fn a_lock_that_is_renamed_or_gives_way_to_atomics_is_no_finding() {
    let sandbox = library();
    sandbox.shell("sed -i 's/>lock/>mutex/; s/_t lock/_t mutex/' push.c include/queue.h");
    sandbox.run("check --since HEAD").exits(0).says("no new findings since HEAD in 2 units");
    sandbox.write(
        "push.c",
        source(&[function("void push", &["    __atomic_fetch_add(&q->length, 1, __ATOMIC_SEQ_CST);\n"])]),
    );
    review(&sandbox).exits(1);
    sandbox.write(
        "peek.c",
        source(&[function("int peek", &["    return __atomic_load_n(&q->length, __ATOMIC_SEQ_CST);\n"])]),
    );
    review(&sandbox).exits(0);
}

#[test]
fn a_function_that_always_locked_a_write_is_held_to_that_although_others_do_not() {
    let sandbox = library();
    let careless = function("void reset", &["    q->drops = 0;\n"]);
    let with = |first: &str| {
        let body = [first, LOCK, "    q->drops++;\n", UNLOCK, "    sink(q->drops);\n"];
        source(&["void sink(int);\n".into(), careless.clone(), function("void drop", &body)])
    };
    sandbox.write("push.c", with(""));
    commit(&sandbox);
    sandbox.write("push.c", with("    sink(q->drops + 1);\n"));
    review(&sandbox).exits(0);
    sandbox.write("push.c", with("    q->drops = -1;\n"));
    assert_eq!(regressions(&sandbox), ["data-race push.c:9"]);
    sandbox.run("check --since HEAD").says("at HEAD, `drop` wrote `queue.drops` only under `queue.lock`");
}

#[test]
fn a_write_that_replaces_a_locked_one_has_no_excuse() {
    let sandbox = library();
    edit(
        &sandbox,
        "include/queue.h",
        "#define TAKE",
        "#define FAIL(q) TAKE(q), (q)->length = -1, GIVE(q)\n#define TAKE",
    );
    let with = |failure: &str| {
        // What a local struct points to seems not to be shared yet.
        let body = ["    struct job job = { q };\n", "    run(&job);\n"];
        let run = format!("static void run(struct job *job)\n{{\n    struct queue *q = job->queue;\n{failure}}}\n");
        source(&["struct job { struct queue *queue; };\n".into(), run, function("void push", &body)])
    };
    sandbox.write("push.c", with("    FAIL(q);\n"));
    commit(&sandbox);
    sandbox.write("push.c", with("    q->length = -1;\n"));
    assert_eq!(regressions(&sandbox), ["data-race push.c:6"]);
}

#[test]
fn atomics_that_become_plain_accesses_are_one_regression_unless_a_lock_takes_over() {
    let sandbox = library();
    let with = |take: &str, give: &str| {
        let read = [take, "    int drops = q->drops;\n", give, "    return drops;\n"];
        source(&[function("void clear", &[take, "    q->drops = 0;\n", give]), function("int dropped", &read)])
    };
    edit(&sandbox, "include/queue.h", "length, drops", "length; _Atomic int drops");
    sandbox.write("push.c", with("", ""));
    commit(&sandbox);
    edit(&sandbox, "include/queue.h", "_Atomic ", "");
    assert_eq!(regressions(&sandbox), ["data-race push.c:4"]);
    let run = sandbox.run("check --since HEAD").says("`queue.drops` is written with a plain access");
    run.says("at HEAD, `clear` wrote `queue.drops` only atomically");
    sandbox.write("push.c", with(LOCK, UNLOCK));
    review(&sandbox).exits(0);
}

#[test]
fn a_header_is_read_as_it_was_and_both_states_stay_in_the_cache() {
    let sandbox = library();
    sandbox.shell("sed -i 's/) pthread_mutex_[a-z]*(/) (void)(/' include/queue.h");
    assert_eq!(regressions(&sandbox), ["data-race peek.c:5"]);
    sandbox.run("check --since HEAD --timings").exits(1).never_says("timing: parse").never_says("timing: analyse");
    commit(&sandbox);
    sandbox.run("check --since HEAD").exits(0).says("no compiled code has changed since HEAD");
    sandbox.run("check --since HEAD~").exits(1);
}

#[test]
fn a_new_order_and_a_callee_that_now_locks_have_the_old_code_as_evidence() {
    let sandbox = library();
    let (other, release) = (LOCK.replace(">lock", ">other"), UNLOCK.replace(">lock", ">other"));
    let nested = function("void push", &[LOCK, &other, "    note(q);\n", &release, UNLOCK]);
    let with = |note: &[&str], last: &[&str]| {
        source(&[function("static void note", note), nested.clone(), function("void flush", last)])
    };
    sandbox.write("push.c", with(&[PUSH], &[]));
    commit(&sandbox);
    sandbox.write("push.c", with(&[PUSH], &[&other, LOCK, UNLOCK, &release]));
    let run = sandbox.run("check --since HEAD").exits(1).says("[lock-order]");
    run.says("`push` already took its locks in this order");
    sandbox.write("push.c", with(&[LOCK, PUSH, UNLOCK], &[]));
    assert_eq!(regressions(&sandbox), ["double-lock push.c:4", "lock-order push.c:4"]);
}

#[test]
fn old_faults_stay_quiet_through_renames_and_are_listed_when_they_go() {
    let sandbox = library();
    let (filler, twice) =
        ("/* so that git knows the file again */\n".repeat(9), function("void twice", &[LOCK, LOCK, UNLOCK]));
    sandbox.write("push.c", source(&[filler, push(), twice.clone()]));
    commit(&sandbox);
    sandbox.shell("git mv push.c add.c && sed -i 's/twice/again/; s/void push/void add/' add.c");
    for files in ["push.c peek.c", "add.c peek.c"] {
        build(&sandbox, files);
        sandbox.run("check --since HEAD").exits(0).says("0 fixed, 1 unchanged");
    }
    sandbox.shell("git reset -q --hard && git rm -q push.c");
    for files in ["push.c peek.c", "peek.c"] {
        build(&sandbox, files);
        assert_eq!(places(&review(&sandbox).exits(0).json()["baseline"]["fixed"]), ["double-lock push.c:20"]);
    }
    commit(&sandbox);
    sandbox.write("new.c", source(&[twice]));
    sandbox.run("check --since HEAD").exits(0).says("new.c has changed, but no compile command reads it");
    build(&sandbox, "new.c peek.c");
    assert_eq!(places(&review(&sandbox).exits(1).json()["findings"]), ["double-lock new.c:5"]);
}

#[test]
fn a_suppression_counts_when_it_comes_and_when_it_goes() {
    let sandbox = library();
    let comment = "    // corrlock: ignore double-lock: it is recursive\n";
    sandbox.write("push.c", source(&[push(), function("void twice", &[LOCK, comment, LOCK, UNLOCK])]));
    sandbox.run("check --since HEAD").exits(0).says("1 suppressed");
    commit(&sandbox);
    edit(&sandbox, "push.c", comment, "");
    assert_eq!(places(&review(&sandbox).exits(1).json()["findings"]), ["double-lock push.c:11"]);
}

#[test]
fn what_git_cannot_give_is_named() {
    let sandbox = library();
    sandbox.run("check --since nowhere").exits(2).says("`nowhere` names no commit");
    sandbox.run("check --since=--output=x").exits(2).says("names no commit");
    sandbox.shell("git branch start");
    edit(&sandbox, "push.c", UNLOCK, &UNLOCK.repeat(2));
    commit(&sandbox);
    sandbox.run("check --since start...").exits(1).says("[bad-unlock]");
    sandbox.shell("git clone -q --depth 1 \"file://$PWD\" shallow && mv .git ../hidden");
    let run = sandbox.run("check --since HEAD~ shallow/push.c -- -Ishallow/include");
    run.exits(2).says("not in this shallow clone").says("fetch-depth: 0");
    sandbox.shell("rm -rf shallow");
    sandbox.run("check --since HEAD").exits(2).says("--since needs a git work tree");
    sandbox.shell("git init -q");
    sandbox.run("check --since HEAD").exits(1).says("[bad-unlock]");
}

#[test]
fn code_that_does_not_parse_is_an_error_now_and_a_warning_before() {
    let sandbox = library();
    edit(&sandbox, "push.c", PUSH, "    q->length+;\n");
    sandbox.run("check --since HEAD").exits(2).says("push.c was not analysed");
    commit(&sandbox);
    sandbox.write("push.c", source(&[push()]));
    sandbox.run("check --since HEAD").exits(0).says("push.c could not be analysed as it was at HEAD");
}

#[test]
fn the_shipped_hook_stops_a_commit_and_github_gets_annotations() {
    let sandbox = library();
    let hooks = std::fs::read_to_string(common::repository(".pre-commit-hooks.yaml")).unwrap();
    let entry = hooks.lines().find_map(|line| line.trim().strip_prefix("entry: corrlock")).unwrap();
    sandbox.write(".git/hooks/pre-commit", format!("#!/bin/sh\nexec '{BINARY}' {entry}\n"));
    sandbox.shell("chmod +x .git/hooks/pre-commit && git mv push.c 'a,%.c'");
    build(&sandbox, "a,%.c peek.c");
    commit(&sandbox);
    sandbox.write("a,%.c", source(&[function("void push", &[PUSH])]));
    let mut git = sandbox.command("git");
    git.args("-c core.hooksPath=.git/hooks -c user.name=A -c user.email=a@example.org commit -am drop".split(' '));
    Run::of(&mut git).exits(1).says("which guarded it at HEAD");
    let run = sandbox.run("check --since HEAD --format github").exits(1);
    let lines: Vec<&str> = run.stdout.lines().collect();
    assert!(lines[0].contains(" file=a%2C%25.c,line=4,col=5,title=corrlock%3A data-race::`queue.length`"), "{lines:?}");
    assert!(lines.len() == 2 && lines[0].contains("%0Apeek.c:5:"), "{lines:?}");
}

#[test]
fn a_scan_holds_the_code_to_its_baselines_guards_until_it_is_mended() {
    let sandbox = library();
    let night = |number: u32| sandbox.run(&format!("scan --out n{number} --baseline n{}", number - 1));
    night(1).exits(0);
    sandbox.write("push.c", source(&[function("void push", &[PUSH])]));
    night(2).exits(1).says("in the baseline, every access to `queue.length` held `queue.lock`");
    night(3).exits(0).says("0 new, 0 fixed, 1 unchanged");
    sandbox.write("push.c", source(&[push()]));
    night(4).exits(0).says("0 new, 1 fixed");
}
