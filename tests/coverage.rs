//! A run says what it understood, so that no result is clean by accident.

pub mod common;

use common::{COUNTER, RACY_MAIN, Sandbox, list, text};

const OWN_THREADS: &str = "int PoolSpawnTask(long *id, void (*run)(void *), void *data);\nstatic int hits;\n\
    static void work(void *p) { hits++; }\nint main(void) { long id; PoolSpawnTask(&id, work, 0); return hits++; }\n";
const OWN_LOCK: &str = "void os_mutex_take(int *), os_mutex_give(int *), file_take(int *), file_give(int *);\nint m, hits;\n\
    void bump(void) { file_take(0); os_mutex_take(&m); hits++; os_mutex_give(&m); file_give(0); }\n";

fn project(code: &str) -> Sandbox {
    let sandbox = Sandbox::default();
    sandbox.write("a.c", code);
    sandbox
}

/// Writes the model that the run's only gap suggests.
fn learn(sandbox: &Sandbox, kind: &str) {
    let report = sandbox.run("check a.c --format json").json();
    let [gap] = list(&report["coverage"]["gaps"]) else { panic!("{}", report["coverage"]) };
    assert_eq!(gap["kind"], kind);
    sandbox.write("corrlock.toml", format!("version = 1\n{}", text(&gap["model"])));
}

#[test]
fn threads_entries_and_locks_are_counted() {
    let locked = "#include <pthread.h>\npthread_mutex_t m;\nint hits, other(void);\n\
        void bump(void) { pthread_mutex_lock(&m); hits += other(); pthread_mutex_unlock(&m); }\n";
    let run = project(&format!("{locked}{RACY_MAIN}")).run("check a.c").exits(0).never_says("warning");
    run.says("corrlock: saw 1 thread, 1 entry point and 1 lock; could not follow 1 call into unknown code");
}

#[test]
fn a_run_without_threads_says_so_unless_another_module_has_some() {
    let sandbox = project("int main(void) { return 0; }\n");
    sandbox.run("check a.c").exits(0).says("no thread was seen").says("forks = ");
    assert_eq!(sandbox.run("check a.c --format short").says("no thread was seen").stdout, "");
    sandbox.write("b.c", format!("{COUNTER}{RACY_MAIN}"));
    sandbox.write_database(&["cc a.c -o a", "cc b.c -o b"]);
    sandbox.run("check").never_says("no thread was seen");
}

#[test]
fn a_thread_without_a_body_is_named() {
    let code = "#include <pthread.h>\nvoid *work(void *);\nint main(void) { pthread_t t; return pthread_create(&t, 0, work, 0); }\n";
    project(code).run("check a.c").exits(0).says("a.c:3:").says("`work`, whose body was not given");
}

#[test]
fn the_suggested_model_teaches_an_unknown_thread_api() {
    let sandbox = project(OWN_THREADS);
    sandbox.run("check a.c").says("`PoolSpawnTask` may start a thread");
    learn(&sandbox, "unknown-thread-api");
    sandbox.run("check a.c").exits(1).says("race on `hits`").never_says("may start");
}

#[test]
fn the_suggested_model_teaches_an_unknown_lock_api() {
    let sandbox = project(&format!("{OWN_LOCK}{RACY_MAIN}"));
    learn(&sandbox, "unknown-lock-api");
    sandbox.run("check a.c --confidence low").exits(0).says("and 1 lock").never_says("warning");
}

#[test]
fn a_row_or_a_rule_that_can_match_nothing_gets_a_warning() {
    let sandbox = project(&format!("{OWN_LOCK}{RACY_MAIN}"));
    let rows = "[[function]]\nnames = ['os_mutex_taek']\n[[function]]\nnames = ['absent', 'file_take']\n\
        acquires = [{ kind = 'mutex', lock = 'arg1' }]\n";
    sandbox.write("m.toml", rows);
    let run = sandbox.run("check a.c --model m.toml --rule data-race,irq-unsafe").never_says("`absent`");
    run.says("rows for `os_mutex_taek`").says("`file_take` has no `arg1`").says("match the rule `irq-unsafe`");
    sandbox.run("check a.c").never_says("match the rule");
}

#[test]
fn a_run_without_the_solver_says_so_and_keeps_what_it_cannot_refute() {
    let sandbox = Sandbox::default();
    let case = common::repository("tests/cases/locks/refuted-paths.c");
    let check = |library: Option<&str>| {
        let mut command = sandbox.command(common::BINARY);
        common::Run::of(command.arg("check").arg(&case).envs(library.map(|file| ("CORRLOCK_Z3", file)))).exits(1)
    };
    check(None).never_says("libz3");
    check(Some("no-such-library.so")).says("libz3 could not be loaded").says("the path was not checked");
}
