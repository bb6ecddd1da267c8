//! `corrlock cc`, `build` and `checker` in real builds.

pub mod common;

use common::{BINARY, Run, Sandbox, kernel, list, text};
use serde_json::{Value, json};
use std::fs;
use std::os::unix::fs::PermissionsExt;

const TAKE: &str = "#include <pthread.h>\npthread_mutex_t m;\nvoid take(void) { pthread_mutex_lock(&m); }\n";
/// The double lock shows only if this is analysed together with `TAKE`.
const TAKES_TWICE: &str = "void take(void);\nint main(void) { take(); take(); return 0; }\n";
const LOCKS_TWICE: &str = "#include <pthread.h>\npthread_mutex_t m;\n\
                           void f(void) { pthread_mutex_lock(&m); pthread_mutex_lock(&m); }\n";
const MAKEFILE: &str = "all: app other\napp: main.o lib/libtake.a\n\t$(CC) -o app main.o -Llib -ltake\n\
                        other: other.c\nlib/libtake.a: lib/take.c\n\t$(MAKE) -C lib\n";

/// Two programs, one of which uses a static library that a recursive make builds.
fn project() -> Sandbox {
    let sandbox = Sandbox::default();
    sandbox.write("lib/take.c", TAKE);
    sandbox.write("main.c", TAKES_TWICE);
    sandbox.write("other.c", "int main(void) { return 0; }\n");
    sandbox.write("Makefile", MAKEFILE);
    sandbox.write("lib/Makefile", "libtake.a: take.o\n\tar rc $@ $^\n");
    sandbox
}

/// Runs a shell line, with corrlock and the sandbox's `bin/` on the PATH.
fn shell(sandbox: &Sandbox, line: &str) -> Run {
    let folders = [std::path::Path::new(BINARY).with_file_name(""), sandbox.path("bin")];
    let inherited = std::env::var_os("PATH").unwrap();
    let path = std::env::join_paths(folders.into_iter().chain(std::env::split_paths(&inherited))).unwrap();
    let mut command = sandbox.command("sh");
    command.args(["-ec", line]).env("PATH", path).env("KERNEL", kernel::headers());
    Run::of(command.env("CCACHE_DIR", sandbox.path(".ccache")))
}

/// As in `app: main.c take.c`.
fn modules(report: &Value) -> Vec<String> {
    let describe = |module: &Value| {
        let mut names: Vec<_> =
            list(&module["files"]).iter().filter_map(|file| text(file).rsplit('/').next()).collect();
        names.sort_unstable();
        format!("{}: {}", text(&module["name"]), names.join(" "))
    };
    list(&report["modules"]).iter().map(describe).collect()
}

#[track_caller]
fn assert_whole_project(run: Run) -> Value {
    let report = run.exits(1).json();
    assert_eq!(modules(&report), ["app: main.c take.c", "other: other.c"]);
    assert!(list(&report["findings"]).iter().any(|finding| finding["rule"] == "double-lock"), "{report}");
    report
}

#[test]
fn the_compiler_s_streams_and_status_pass_through() {
    let sandbox = Sandbox::default();
    sandbox.write("broken.c", "int x = ;\n");
    let lines = [
        "$CC --version",
        "$CC --help",
        "$CC -v",
        "$CC -- x",
        "echo __GNUC__ | $CC -E -P -x c -",
        "$CC -Werror -fno-such-flag -c -x c /dev/null -o /dev/null",
        "echo 'int x;' | $CC -S -x c - -o -",
        "$CC -c broken.c",
    ];
    for line in lines {
        let outcome = |compiler: &str| format!("{:?}", shell(&sandbox, &line.replace("$CC", compiler)));
        assert_eq!(outcome("corrlock cc gcc"), outcome("gcc"), "{line}");
        assert_eq!(outcome("corrlock cc --check --strict gcc"), outcome("gcc"), "{line}");
    }
    assert!(shell(&sandbox, "corrlock cc no-such-gcc -c broken.c").exits(127).stderr.contains("no-such-gcc"));
}

#[test]
fn recording_does_not_pay_for_loading_libclang() {
    let loaded = shell(&project(), "LD_DEBUG=files corrlock cc true -c main.c").exits(0).stderr;
    assert!(loaded.contains("libc.so") && !loaded.contains("libclang"), "{loaded}");
}

#[test]
fn a_recorded_make_builds_the_same_files_and_is_checked_by_program() {
    let sandbox = project();
    let contents = "find . -type f ! -name '*.a' | sort | xargs sha256sum; rm app other *.o lib/*.[oa]";
    let plain = shell(&sandbox, &format!("make -s CC=gcc >&2; {contents}")).exits(0).stdout;
    shell(&sandbox, "make -j4 CC='corrlock cc gcc'").exits(0);
    assert_whole_project(shell(&sandbox, "corrlock check --format json"));
    assert_eq!(shell(&sandbox, contents).exits(0).stdout, plain);
}

#[test]
fn build_leaves_a_standard_database_and_forgets_nothing_when_little_is_rebuilt() {
    let sandbox = project();
    let first = assert_whole_project(shell(&sandbox, "corrlock build --format json -- make -j4"));
    let database: Value = serde_json::from_str(&sandbox.read("compile_commands.json")).unwrap();
    let entry = json!({"directory": sandbox.path("lib"), "arguments": ["cc", "-c", "-o", "take.o", "take.c"],
        "file": sandbox.path("lib/take.c"), "output": sandbox.path("lib/take.o")});
    assert!(list(&database).len() == 3 && list(&database).contains(&entry), "{database}");
    assert_eq!(first, shell(&sandbox, "corrlock check -p . --format json").json());
    assert_eq!(first, shell(&sandbox, "rm main.o; corrlock build --format json -- make").json());
    assert_eq!(first, shell(&sandbox, "corrlock build --format json -- make").json());

    sandbox.write("Makefile", MAKEFILE.replace("all: app other", "all: app"));
    let report = shell(&sandbox, "rm other.c; corrlock build --format json -- make").exits(1).json();
    assert_eq!(modules(&report), ["app: main.c take.c"]);
}

#[test]
fn a_build_that_failed_or_was_not_seen_is_not_called_clean() {
    let sandbox = project();
    let unseen = shell(&sandbox, "make -s; corrlock build -- make").exits(2).stderr;
    assert!(unseen.contains("clean and build again"), "{unseen}");
    let partial = shell(&sandbox, "rm app; touch other.c; corrlock build -- make").stderr;
    assert!(partial.contains("not recorded") && partial.contains("main.o"), "{partial}");
    let failed = shell(&sandbox, "corrlock build -- sh -c 'cc -c other.c; exit 3'").exits(2).stderr;
    assert!(failed.contains("the build failed"), "{failed}");
    assert!(shell(&sandbox, "corrlock build -- no-such-make").exits(2).stderr.contains("cannot run no-such-make"));
}

#[test]
fn cmake_is_recorded_both_ways() {
    let sandbox = project();
    sandbox.write(
        "CMakeLists.txt",
        "cmake_minimum_required(VERSION 3.16)\nproject(p C)\nadd_library(take STATIC lib/take.c)\n\
         add_executable(app main.c)\ntarget_link_libraries(app take)\nadd_executable(other other.c)\n",
    );
    // Ninja deletes a response file as soon as the compiler has read it.
    shell(&sandbox, "cmake -B watched -G Ninja -DCMAKE_NINJA_FORCE_RESPONSE_FILE=ON").exits(0);
    assert_whole_project(shell(&sandbox, "corrlock build --format json -- cmake --build watched"));
    assert!(sandbox.path("watched/compile_commands.json").exists());
    shell(&sandbox, "CC='corrlock cc gcc' cmake -B wrapped; cmake --build wrapped").exits(0);
    assert_whole_project(shell(&sandbox, "corrlock check -p wrapped --format json"));
}

#[test]
fn meson_is_recorded_both_ways() {
    let sandbox = project();
    sandbox.write(
        "meson.build",
        "project('p', 'c')\ntake = static_library('take', 'lib/take.c')\n\
         executable('app', 'main.c', link_with: take)\nexecutable('other', 'other.c')\n",
    );
    shell(&sandbox, "CC=$(command -v gcc) meson setup watched").exits(0);
    assert_whole_project(shell(&sandbox, "corrlock build --format json -- meson compile -C watched"));
    shell(&sandbox, "CC='corrlock cc gcc' meson setup wrapped; ninja -C wrapped").exits(0);
    assert_whole_project(shell(&sandbox, "corrlock check -p wrapped --format json"));
}

#[test]
fn ccache_is_seen_through_even_when_it_runs_no_compiler() {
    let sandbox = project();
    shell(&sandbox, "make CC='corrlock cc ccache clang-19'").exits(0);
    assert_whole_project(shell(&sandbox, "corrlock check --format json"));
    let forgetful =
        "export CORRLOCK_RECORD_DIR=$PWD/.fresh; corrlock build --format json -- make -B CC='ccache clang-19'";
    assert_whole_project(shell(&sandbox, forgetful));
    assert!(shell(&sandbox, "ccache --print-stats").stdout.contains("direct_cache_hit\t2"));
}

#[test]
fn a_cross_compiler_s_name_gives_the_target() {
    let sandbox = Sandbox::default();
    sandbox.write("a.c", "#ifndef __riscv\n#error wrong target\n#endif\nint a;\n");
    fs::create_dir(sandbox.path("bin")).unwrap();
    let clang = shell(&sandbox, "command -v clang-19").exits(0).stdout;
    std::os::unix::fs::symlink(clang.trim(), sandbox.path("bin/riscv64-linux-gnu-clang")).unwrap();
    let wrapped = shell(&sandbox, "corrlock cc riscv64-linux-gnu-clang -c a.c; corrlock check --format json");
    assert_eq!(wrapped.exits(0).json()["units"]["analysed"], 1);
    let line = "CORRLOCK_RECORD_DIR=$PWD/.fresh corrlock build --format json -- riscv64-linux-gnu-clang -c a.c";
    assert_eq!(shell(&sandbox, line).exits(0).json()["units"]["analysed"], 1);
}

#[test]
fn parallel_jobs_and_several_sources_lose_no_command() {
    let sandbox = Sandbox::default();
    // The compiler's work is beside the point here.
    let compiler = sandbox.write("bin/cc", "#!/bin/sh\n");
    fs::set_permissions(compiler, fs::Permissions::from_mode(0o755)).unwrap();
    let line = "for i in $(seq 40); do touch \"a $i.c\" b$i.c; corrlock cc cc -c \"a $i.c\" b$i.c & done; wait
                corrlock cc cc -c -DAGAIN 'a 1.c'; corrlock build --no-check -- true";
    shell(&sandbox, line).exits(0);
    let database: Value = serde_json::from_str(&sandbox.read("compile_commands.json")).unwrap();
    assert_eq!(list(&database).len(), 80);
    assert_eq!(database[0]["arguments"], json!(["cc", "-c", "-DAGAIN", "a 1.c"]));
    assert_eq!(database[40]["arguments"], json!(["cc", "-c", "b1.c"]));
}

#[test]
fn only_strict_lets_corrlock_fail_a_compile() {
    let sandbox = Sandbox::default();
    sandbox.write("a.c", LOCKS_TWICE);
    let lenient = shell(&sandbox, "corrlock cc --check gcc -c a.c; test -e a.o").exits(0);
    assert!(lenient.stdout.is_empty() && lenient.stderr.contains("[double-lock]"), "{lenient:?}");
    shell(&sandbox, "corrlock cc --check --strict gcc -c a.c").exits(1);
    assert!(!sandbox.path("a.o").exists(), "the next make must fail again");

    let unwritable = "CORRLOCK_RECORD_DIR=$PWD/a.c/x corrlock cc";
    let warning = shell(&sandbox, &format!("{unwritable} gcc -c a.c; test -e a.o")).exits(0).stderr;
    assert!(warning.contains("not recorded") && warning.contains("CORRLOCK_RECORD_DIR"), "{warning}");
    shell(&sandbox, &format!("{unwritable} --strict gcc -c a.c")).exits(2);
}

#[test]
fn the_first_format_of_recordings_still_opens_and_a_damaged_one_is_named() {
    let sandbox = Sandbox::default();
    sandbox.write("a.c", "int a = VALUE;\n");
    let root = sandbox.root().display();
    let record = format!("store/v1{root}/a.o.command.json");
    sandbox.write(&record, format!(r#"{{"directory":"{root}","arguments":["gcc","-DVALUE=1","-c","a.c"]}}"#));
    let check = "CORRLOCK_RECORD_DIR=$PWD/store corrlock check --format json";
    assert_eq!(shell(&sandbox, check).exits(0).json()["units"]["analysed"], 1);
    sandbox.write(&record, "{");
    assert!(shell(&sandbox, check).exits(2).stderr.contains("a.o.command.json is damaged"));
}

#[test]
fn an_out_of_tree_module_gives_the_same_findings_every_way() {
    let sandbox = Sandbox::default();
    sandbox.write("Kbuild", "obj-m := pair.o\npair-y := take.o entry.o\nccflags-y := -DODD='\"a; \\#b\"'\n");
    let opening = "#include <linux/module.h>\n#include <linux/mutex.h>\nvoid take(void);\nvoid drop(void);\n";
    let take =
        "static DEFINE_MUTEX(big);\nvoid take(void) { mutex_lock(&big); }\nvoid drop(void) { mutex_unlock(&big); }\n";
    let entry = "static DEFINE_MUTEX(own);\nstatic int start(void)\n{\n\ttake();\n\ttake();\n\tdrop();\n\treturn 0;\n}\n\
                 static void stop(void)\n{\n\tmutex_lock(&own);\n\tmutex_lock(&own);\n\tmutex_unlock(&own);\n}\n\
                 module_init(start);\nmodule_exit(stop);\nMODULE_LICENSE(\"GPL\");\n";
    sandbox.write("take.c", [opening, take].concat());
    sandbox.write("entry.c", [opening, entry].concat());
    // Without BTF, which pahole does not always write in the same order.
    let make = "make -C $KERNEL M=$PWD CONFIG_DEBUG_INFO_BTF_MODULES=";
    let objects = || shell(&sandbox, "sha256sum take.o entry.o pair.ko").exits(0).stdout;

    // The way of sparse sees one unit at a time, and so only the second double lock.
    let checked = shell(&sandbox, &format!("{make} -s C=1 CHECK=corrlock")).exits(0).stderr;
    assert!(checked.matches("[double-lock]").count() == 1 && checked.contains("--> /"), "{checked}");
    let plain = objects();

    let saved = shell(&sandbox, "corrlock check --format json").exits(1).json();
    assert_eq!(modules(&saved), ["pair: entry.c take.c"]);
    assert_eq!(list(&saved["findings"]).iter().filter(|finding| finding["rule"] == "double-lock").count(), 2);
    let built = shell(&sandbox, &format!("corrlock build --format json -- {make}")).exits(1);
    assert!(!built.stderr.contains("CC [M]"), "nothing is rebuilt: {}", built.stderr);
    assert_eq!(built.json(), saved);
    assert_eq!(shell(&sandbox, "corrlock check -p compile_commands.json --format json").json(), saved);

    let compiler = text(&kernel::entry(&sandbox.path("take.c"), "pair")["arguments"][0]).to_owned();
    shell(&sandbox, &format!("{make} CC='corrlock cc {compiler}'; rm -f compile_commands.json .*.cmd")).exits(0);
    assert_eq!(objects(), plain);
    assert_eq!(shell(&sandbox, "corrlock check --format json").json(), saved);
}
