//! Input as users have it: files, databases, flags, and their mistakes.

pub mod common;

use common::{BINARY, Run, Sandbox, list, text};
use serde_json::{Value, json};
use std::path::Path;

const PLAIN: &str = "int plain(void) { return 0; }\n";
const NEEDS_FLAG: &str = "#ifndef FLAG\n#error no flag\n#endif\nint flagged(void) { return FLAG; }\n";
const DOUBLE_LOCK: &str = "#include <pthread.h>\nstatic pthread_mutex_t m = PTHREAD_MUTEX_INITIALIZER;\n\
    void twice(void) { pthread_mutex_lock(&m); pthread_mutex_lock(&m); pthread_mutex_unlock(&m); }\n";

/// A project with `files`, and a database of `commands` that run in its top folder.
fn project(files: &[(&str, &str)], commands: &[&str]) -> Sandbox {
    let sandbox = Sandbox::default();
    files.iter().for_each(|(name, content)| drop(sandbox.write(name, content)));
    let entries: Vec<Value> = commands.iter().map(|line| json!({"directory": ".", "command": line})).collect();
    sandbox.write("compile_commands.json", json!(entries).to_string());
    sandbox
}

fn check(sandbox: &Sandbox, arguments: &[&str]) -> Run {
    sandbox.corrlock(&[&["check", "--format", "json", "-p", "."], arguments].concat())
}

/// As `name=a.c+b.c`.
fn modules(run: &Run) -> Vec<String> {
    let describe = |module: &Value| {
        let files: Vec<_> = list(&module["files"]).iter().filter_map(|file| text(file).rsplit('/').next()).collect();
        format!("{}={}", text(&module["name"]), files.join("+"))
    };
    list(&run.json()["modules"]).iter().map(describe).collect()
}

#[track_caller]
fn refuses(run: Run, words: &str) {
    let run = run.exits(2);
    assert!(run.stderr.contains(words) || run.stdout.contains(words), "no {words:?} in {run:?}");
}

#[test]
fn commands_are_read_in_all_their_forms() {
    let sandbox = project(
        &[
            ("a b/one@2.c", NEEDS_FLAG),
            ("two.c", "#include <flag.h>\nint two(void) { return FLAG; }\n"),
            ("three.c", PLAIN),
            ("four.c", "int four;\n"),
            ("inc/flag.h", "#define FLAG 1\n"),
            ("flags.rsp", "-I\r\n'inc'\r\n"),
        ],
        &[
            "ccache gcc -Wp,-MMD,one.d,-DFLAG=1 -fconserve-stack -mindirect-branch=thunk -Werror -c 'a b/one@2.c'",
            "distcc cc @flags.rsp -MD -MF two.d -c ./inc/../two.c -o two.o",
            "cc -c three.c four.c",
            "cc -c start.S",
            "c++ -c other.cpp",
        ],
    );
    sandbox.write("compile_commands.json", format!("\u{feff}{}", sandbox.read("compile_commands.json")));
    let listing = || Run::of(sandbox.command("find").arg(".")).stdout;
    let before = listing();
    let run = check(&sandbox, &[]).exits(0);
    assert_eq!(run.json()["units"], json!({"analysed": 4, "failed": [], "skipped": 2}));
    assert_eq!(modules(&run), ["program=one@2.c+four.c+three.c+two.c"]);
    assert_eq!(listing(), before, "something was written into the tree");
}

#[test]
fn a_cross_compiler_sets_the_target() {
    let source = "_Static_assert((char)-1 > 0, \"\");\n#ifndef __aarch64__\n#error wrong target\n#endif\n";
    check(&project(&[("a.c", source)], &["/opt/bin/aarch64-linux-gnu-gcc-12 -mabi=lp64 -c a.c"]), &[]).exits(0);
}

#[test]
fn what_gcc_only_warns_about_is_accepted() {
    let sandbox = Sandbox::default();
    let source =
        b"/* caf\xe9 */\r\nstatic counter;\r\nvoid takes(int (*f)(int));\r\nvoid given(char *p) { return 1; }\r\n\
        old(x) { char *p = x; takes(given); undeclared(p); return; }\r\n";
    sandbox.write("old.c", source);
    sandbox.corrlock(&["check", "old.c"]).exits(0);
}

#[test]
fn the_output_of_gccs_preprocessor_needs_no_flags() {
    let sandbox = Sandbox::default();
    sandbox.write("a.c", "#define _GNU_SOURCE\n#include <math.h>\n#include <stdio.h>\n#include <stdlib.h>\nint a;\n");
    Run::of(sandbox.command("gcc").args(["-E", "a.c", "-o", "a.i"])).exits(0);
    sandbox.corrlock(&["check", "a.i"]).exits(0);
}

#[test]
fn a_file_compiled_in_two_ways_is_checked_in_both() {
    let source = format!("#if FLAG == 2\n{DOUBLE_LOCK}#endif\n");
    let commands = ["cc -DFLAG=1 -c a.c -o 1.o", "cc -DFLAG=2 -c a.c -o 2.o", "cc -DFLAG=1 -fPIC -c a.c -o 3.o"];
    let run = check(&project(&[("a.c", &source)], &commands), &[]).exits(1);
    assert_eq!(modules(&run), ["program=a.c", "program#2=a.c"]);
}

#[test]
fn kernel_units_are_grouped_by_module_or_directory() {
    let module = |name: &str, file: &str| format!("gcc -D__KERNEL__ -DMODULE -DKBUILD_MODNAME='\"{name}\"' -c {file}");
    let built_in = |file: &str| format!("gcc -D__KERNEL__ -DKBUILD_MODNAME='\"own\"' -c {file}");
    let commands = [
        module("disk", "d/a.c"),
        module("disk", "d/sub/b.c"),
        module("disk", "d/disk.mod.c"),
        module("tape", "d/c.c"),
        built_in("core/e.c"),
        built_in("core/f.c"),
        built_in("core/sub/g.c"),
    ];
    let files = ["d/a.c", "d/sub/b.c", "d/c.c", "core/e.c", "core/f.c", "core/sub/g.c"].map(|name| (name, ""));
    let sandbox = project(&files, &commands.each_ref().map(String::as_str));
    assert_eq!(modules(&check(&sandbox, &[])), ["core=e.c+f.c", "core/sub=g.c", "disk=a.c+b.c", "tape=c.c"]);
    assert_eq!(modules(&check(&sandbox, &["d", "--single-module"])), ["disk=a.c+c.c+b.c"]);
}

#[test]
fn programs_are_grouped_by_what_is_linked() {
    let files = ["a.c", "b.c", "lib.c", "c.c", "d.c"].map(|name| (name, ""));
    let commands = [
        "cc -c a.c b.c lib.c",
        "ar rcs libx.a lib.o",
        "cc -o first a.o libx.a",
        "cc -o second b.o libx.a",
        "cc -c c.c -o CMakeFiles/third.dir/c.c.o",
        "cc -c d.c -o fourth.p/d.c.o",
    ];
    let run = check(&project(&files, &commands), &[]).exits(0);
    assert_eq!(modules(&run), ["first=a.c+lib.c", "fourth=d.c", "second=b.c+lib.c", "third=c.c"]);
    assert_eq!(run.json()["units"]["analysed"], 5);
}

#[test]
fn two_mains_are_never_merged() {
    let files = [
        ("client.c", "int main(void) { return 0; }\n"),
        ("server.c", "int plain(void);\nint main(void) { return plain(); }\n"),
        ("shared.c", PLAIN),
        ("unused.c", "int unused;\n"),
    ];
    let sandbox = project(&files, &["cc -c client.c server.c shared.c unused.c"]);
    let expected = ["program=unused.c", "program:client.c=client.c", "program:server.c=server.c+shared.c"];
    assert_eq!(modules(&check(&sandbox, &[]).exits(0)), expected);
    refuses(check(&sandbox, &["--single-module"]), "defines `main`");
    refuses(sandbox.corrlock(&["check", "--no-database", "client.c", "server.c"]), "defines `main`");
}

#[test]
fn filters_work_from_anywhere() {
    let sandbox = project(&[("src/net/a.c", ""), ("src/network/b.c", "")], &["cc -c src/net/a.c src/network/b.c"]);
    std::os::unix::fs::symlink("src", sandbox.path("link")).unwrap();
    let absolute = sandbox.path("src/net").display().to_string();
    let selected = |run: &Run| (modules(run), run.json()["modules"][0]["selected"].clone());
    let expected = (vec!["program=a.c+b.c".to_owned()], json!([sandbox.path("src/net/a.c")]));
    for filter in ["src/net", "./src/net/", "src/net/a.c", "net", "link/net", &absolute] {
        assert_eq!(selected(&check(&sandbox, &[filter])), expected, "{filter}");
    }
    let mut elsewhere = sandbox.command(BINARY);
    elsewhere.current_dir("/").args(["check", "--format", "json", "src/net", "-p"]).arg(sandbox.root());
    assert_eq!(selected(&Run::of(&mut elsewhere)), expected);
    refuses(check(&sandbox, &["src/net", "src/typo"]), "src/typo selects no source");
}

#[test]
fn one_bad_unit_does_not_stop_the_others() {
    let sandbox = project(
        &[("good.c", DOUBLE_LOCK), ("bad.c", "#include \"absent.h\"\n"), ("odd.c", PLAIN)],
        &["cc -c good.c bad.c gone.c"],
    );
    let mut entries: Vec<Value> = serde_json::from_str(&sandbox.read("compile_commands.json")).unwrap();
    entries.push(json!({"directory": ".", "file": "odd.c", "arguments": ["cc", "@absent.rsp", "-c", "odd.c"]}));
    sandbox.write("compile_commands.json", json!(entries).to_string());
    let report = check(&sandbox, &[]).exits(2).json();
    let reasons: Vec<&str> = list(&report["units"]["failed"]).iter().map(|it| text(&it["reason"])).collect();
    let causes = ["absent.h", "No such file", "absent.rsp"];
    assert!(
        reasons.len() == 3 && reasons.iter().zip(causes).all(|(reason, cause)| reason.contains(cause)),
        "{reasons:?}"
    );
    assert_eq!(report["findings"][0]["rule"], "double-lock");
    assert_eq!(Path::new(text(&report["findings"][0]["location"]["file"])), sandbox.path("good.c"));
}

#[test]
fn mistakes_are_named() {
    let sandbox = Sandbox::default();
    refuses(sandbox.corrlock(&["check"]), "give C files");
    refuses(check(&sandbox, &[]), "there is no compilation database");
    refuses(sandbox.corrlock(&["check", "."]), "is a directory");
    refuses(sandbox.corrlock(&["check", "db.json"]), "-p db.json");
    let databases = [
        ("[{\"directory\": ", "line 1"),
        ("{}", "expected a sequence"),
        ("[]", "nothing to analyse"),
        ("[{\"file\": \"a.c\"}]", "entry 1"),
        ("[{\"command\": \"cc -c a.cpp\"}]", "other languages"),
    ];
    for (content, cause) in databases {
        sandbox.write("compile_commands.json", content);
        refuses(check(&sandbox, &[]), cause);
    }
}

#[test]
fn settings_give_options_models_and_suppressions() {
    let sandbox = Sandbox::default();
    sandbox.write("src/a.c", DOUBLE_LOCK);
    let run = |settings: &str, arguments: &[&str]| {
        sandbox.write("src/corrlock.toml", settings);
        sandbox.corrlock(&[&["check", "src/a.c"], arguments].concat())
    };
    let only_races = "version = 1\n[options]\nrules = ['data-race']";
    run(only_races, &[]).exits(0);
    run(only_races, &["--rule", "double-lock"]).exits(1);
    run(only_races, &["--no-config"]).exits(1);
    run("version = 1\n[[suppress]]\nfunction = 'twice'\nreason = 'known'", &[]).exits(0);
    refuses(run("[options]", &[]), "version = 1");
    refuses(run("version = 2", &[]), "reads version 1");
    refuses(run("version = 1\n[option]", &[]), "`option`");
    refuses(run("version = 1\n[options]\nrule = []", &[]), "`rule`");
    refuses(run("version = 1\nmodels = ['absent.toml']", &[]), "src/absent.toml");
}

#[test]
fn a_closed_pipe_is_no_error() {
    let sandbox = Sandbox::default();
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    assert_eq!(Run::of(sandbox.command(BINARY).args(["completions", "bash"]).stdout(writer)).exits(0).stderr, "");
}

#[test]
fn the_manual_and_completions_cover_the_public_commands() {
    let sandbox = Sandbox::default();
    for arguments in [&["man"][..], &["completions", "zsh"]] {
        let text = sandbox.corrlock(arguments).exits(0).stdout;
        assert!(text.contains("shard") && !text.contains("__worker"), "{arguments:?}");
    }
}
