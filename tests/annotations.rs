//! corrlock.h under ordinary compilers, annotations that are refused, and `dump confine`.

pub mod common;

use common::{Run, Sandbox, repository};
use std::fs;

#[test]
fn the_header_is_empty_for_a_compiler() {
    let sandbox = Sandbox::default();
    for case in ["typestate/declared", "typestate/statements", "restrict/affects", "restrict/confine", "packs/correct"]
    {
        let mut compiler = sandbox.command("cc");
        compiler.args(["-std=gnu99", "-pedantic-errors", "-Werror", "-S", "-o", "-", "-I"]).arg(repository("include"));
        let assembly = Run::of(compiler.arg(repository(&format!("tests/cases/{case}.c")))).exits(0).stdout;
        assert!(!assembly.to_lowercase().contains("corrlock_"), "{case} leaves a trace:\n{assembly}");
    }
}

#[test]
fn the_manuals_examples_give_what_it_says() {
    let manual = fs::read_to_string(repository("docs/annotations.md")).unwrap();
    let examples: Vec<&str> = manual.split("```c\n").skip(1).filter_map(|rest| rest.split("```").next()).collect();
    assert!(examples.len() >= 5);
    for example in examples {
        // Without -I: the header is built in.
        let sandbox = Sandbox::default();
        let file = sandbox.write("example.c", format!("#include <corrlock.h>\n#include <pthread.h>\n{example}"));
        let marks = common::marks::parse(&file, &sandbox.read("example.c"));
        let report = sandbox.corrlock(&["check", "--format", "json", "example.c"]).exits(1).json();
        let problems = common::marks::mismatches(&marks, common::list(&report["findings"]));
        assert!(problems.is_empty(), "{example}\n{problems:#?}");
    }
}

#[test]
fn a_wrong_annotation_is_refused_with_its_place() {
    let cases = [
        ("void f(int *p) { CORRLOCK_CHECK(p, door.ajar); }", "`door` has no qualifier `ajar`; it has open, shut"),
        ("void f(int *p) { CORRLOCK_CHECK(p, open); }", "write `open` as `protocol.qualifier`"),
        ("void f(int *p) CORRLOCK_SETS(p, gate.open) {}", "there is no protocol `gate`"),
        ("int f(void) CORRLOCK_WHEN(lucky) { return 0; }", "a result is one of"),
        ("int f(int *p) CORRLOCK_OTHERWISE(p, door.shut) { return 0; }", "it needs CORRLOCK_WHEN"),
        ("void f(int *p) CORRLOCK_AFFECTS(p) {}", "write `*p`"),
        ("void f(int *p) CORRLOCK_AFFECTS(p[1]) {}", "`p[1]` is not a place"),
        ("CORRLOCK_PROTOCOL(gate, up) CORRLOCK_ORDER(up, down);", "`gate` has no qualifier `down`"),
        ("CORRLOCK_PROTOCOL(stream, wet);", "a model has a protocol of this name"),
        ("int n CORRLOCK_GUARDED_BY(locks[0]);", "name a field or a global"),
    ];
    let sandbox = Sandbox::default();
    for (code, complaint) in cases {
        sandbox.write("wrong.c", format!("#include <corrlock.h>\nCORRLOCK_PROTOCOL(door, open, shut);\n{code}\n"));
        let run = sandbox.corrlock(&["check", "wrong.c"]).exits(2);
        let output = run.stdout + &run.stderr;
        assert!(output.contains("wrong.c:3: in CORRLOCK_") && output.contains(complaint), "{code}\n{output}");
    }
}

const HUB: &str = "#include <pthread.h>
struct port { pthread_mutex_t lock; };
static struct hub { struct port *active, *spare; } hub;
static pthread_mutex_t locks[8], big;
static void fail_over(void) { hub.active = hub.spare; }
void element(int i) {
    i %= 8;
    pthread_mutex_lock(&locks[i]);
    pthread_mutex_unlock(&locks[i]);
    i++;
}
void until_a_callee(void) {
    pthread_mutex_lock(&hub.active->lock);
    pthread_mutex_unlock(&hub.active->lock);
    fail_over();
}
void across_a_callee(void) {
    pthread_mutex_lock(&hub.active->lock);
    fail_over();
    pthread_mutex_unlock(&hub.active->lock);
}
void leaks(int early) {
    pthread_mutex_lock(&big);
    if (early > 3) return;
    pthread_mutex_unlock(&big);
}
";

#[test]
fn confined_names_get_their_largest_scope() {
    let sandbox = Sandbox::default();
    sandbox.write("hub.c", HUB);
    let dump = sandbox.corrlock(&["dump", "confine", "hub.c"]).exits(0).stdout;
    for line in [
        "locks[i], held from line 8 to 9: confined from line 7 (sets i) to line 10 (sets i)",
        "from line 13 to 14: confined from the function's start to line 15 (fail_over writes hub.active)",
        "from line 18 to 20: not confined: line 19 (fail_over writes hub.active) may change it",
        "big, held from line 23 to 25: linear",
        "lock operations: 8\n",
        "with no confine: 7\n",
        "with inferred confine: 3\n",
        "with every update strong: 1\n",
    ] {
        assert!(dump.contains(line), "`{line}` is missing from:\n{dump}");
    }
}

#[test]
fn restrict_is_inferred_where_it_holds() {
    let source = "static int x, y, *kept;
        static void apart(int *to, int *from) { *to = *from; }
        static void aliased(int *a, int *b) { *a = *b; }
        static void escaping(int *p) { *p = 1; kept = p; }
        static void copied(int *outer) { int *inner = outer; *inner = 1; *outer = 2; }
        int main(void) { apart(&x, &y); aliased(&x, &y); aliased(&x, &x); escaping(&x); copied(&x); }";
    let sandbox = Sandbox::default();
    sandbox.write("infer.c", source);
    let dump = sandbox.corrlock(&["dump", "confine", "infer.c"]).exits(0).stdout;
    let expected =
        "apart:\n  restrict could be added to to, from\ncopied:\n  restrict could be added to outer\nall functions:";
    assert!(dump.contains(expected) && dump.matches("restrict").count() == 2, "{dump}");
}
