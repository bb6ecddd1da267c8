//! A rerun pays only for what changed, and never gives a stale result.

pub mod common;

use common::{BINARY, Run, Sandbox};
use std::fs;
use std::path::PathBuf;

const USER: &str = "#include <pthread.h>\n#include <choice.h>\nstatic pthread_mutex_t m = PTHREAD_MUTEX_INITIALIZER;\n\
    void user(void) { pthread_mutex_lock(&m); if (TWICE) pthread_mutex_lock(&m); pthread_mutex_unlock(&m); }\n";
const CHECK: &str = "check --format json --timings --cache-dir cache user.c other.c";
const FLAGS: [&str; 3] = ["--", "-Ifirst", "-Isecond"];

fn project() -> Sandbox {
    let sandbox = Sandbox::default();
    sandbox.write("user.c", USER);
    sandbox.write("other.c", "int other(void) { return 1; }\n");
    sandbox.write("second/choice.h", "#define TWICE 0\n");
    sandbox
}

fn check(sandbox: &Sandbox, options: &[&str]) -> Run {
    Run::of(sandbox.command(BINARY).args(CHECK.split(' ')).args(options).args(FLAGS))
}

/// How many units were parsed, and how many modules analysed.
fn work(run: &Run) -> (usize, usize) {
    let count = |stage: &str| {
        let line = run.stderr.lines().find_map(|line| line.strip_prefix(&format!("timing: {stage} ")));
        line.map_or(0, |line| line.split_whitespace().next().unwrap().parse().unwrap())
    };
    (count("parse"), count("analyse"))
}

fn entries(sandbox: &Sandbox) -> Vec<PathBuf> {
    Run::of(sandbox.command("find").args(["cache", "-type", "f"])).stdout.lines().map(|it| sandbox.path(it)).collect()
}

#[test]
fn only_what_changed_is_done_again() {
    let sandbox = project();
    let (cold, warm) = (check(&sandbox, &[]).exits(0), check(&sandbox, &[]));
    assert_eq!((work(&cold), work(&warm)), ((2, 1), (0, 0)));
    assert_eq!(cold.stdout, warm.stdout);
    sandbox.write("user.c", USER);
    assert_eq!(work(&check(&sandbox, &[])), (0, 0), "only the file's time changed");
    sandbox.write("user.c", format!("{USER}/* a comment */\n"));
    assert_eq!(work(&check(&sandbox, &[])), (1, 0));
    sandbox.write("other.c", "int other(void) { return 2; }\n");
    assert_eq!(work(&check(&sandbox, &[])), (1, 1));
    assert_eq!(work(&check(&sandbox, &["--confidence", "low"])), (0, 1));
    sandbox.write("model.toml", "[conventions]\nowned_types = ['mine']\n");
    assert_eq!(work(&check(&sandbox, &["--model", "model.toml"])), (0, 1));
    assert_eq!(work(&check(&sandbox, &["--no-cache"])), (2, 1));
}

#[test]
fn a_changed_header_is_noticed_even_with_its_old_time_and_size() {
    let sandbox = project();
    check(&sandbox, &[]).exits(0);
    let time = sandbox.path("second/choice.h").metadata().unwrap().modified().unwrap();
    fs::File::open(sandbox.write("second/choice.h", "#define TWICE 1\n")).unwrap().set_modified(time).unwrap();
    check(&sandbox, &[]).exits(1);
}

#[test]
fn a_header_that_now_shadows_another_is_noticed() {
    let sandbox = project();
    check(&sandbox, &[]).exits(0);
    sandbox.write("first/choice.h", "#define TWICE 1\n");
    check(&sandbox, &[]).exits(1);
    sandbox.write("first/pthread.h", "#error shadowed\n");
    assert!(check(&sandbox, &[]).exits(2).stderr.contains("shadowed"));
}

#[test]
fn any_damaged_or_foreign_entry_is_recomputed() {
    let sandbox = project();
    sandbox.write("second/choice.h", "#define TWICE 1\n");
    let expected = check(&sandbox, &[]).stdout;
    let entries = entries(&sandbox);
    assert_eq!(entries.len(), 5, "two units with their IR, and a result");
    for (index, entry) in entries.iter().enumerate() {
        let (own, foreign) = (fs::read(entry).unwrap(), fs::read(&entries[(index + 1) % entries.len()]).unwrap());
        for damaged in [&own[..own.len() / 2], &foreign] {
            fs::write(entry, damaged).unwrap();
            assert_eq!(check(&sandbox, &[]).stdout, expected);
        }
    }
    // A new option needs the IR, which is still damaged.
    assert_eq!(check(&sandbox, &["--strict-restrict"]).stdout, expected);
}

#[test]
fn runs_can_share_a_cache() {
    let sandbox = project();
    let expected = check(&sandbox, &["--no-cache", "-j1"]).exits(0).stdout;
    assert!(!sandbox.path("cache").exists());
    std::thread::scope(|scope| {
        for _ in 0..3 {
            scope.spawn(|| assert_eq!(check(&sandbox, &["-j4"]).stdout, expected));
        }
    });
    assert_eq!(work(&check(&sandbox, &[])), (0, 0));
}

#[test]
fn the_size_is_bounded_and_other_files_are_left_alone() {
    let sandbox = project();
    let own = sandbox.write("cache/00/notes.txt", "mine");
    check(&sandbox, &["--cache-size", "1K"]).exits(0);
    assert_eq!(entries(&sandbox), [own]);
}

#[test]
fn an_unusable_cache_costs_a_warning() {
    let sandbox = project();
    sandbox.write("cache", "a file");
    assert!(check(&sandbox, &[]).exits(0).stderr.contains("cannot write to the cache"));
}

#[test]
fn another_checkout_shares_the_cache_and_gets_its_own_paths() {
    let sandbox = Sandbox::default();
    let check_in = |folder: &str, options: &str| {
        let line = format!("check --format json --timings {options} src/user.c -- -Iinclude");
        Run::of(sandbox.command(BINARY).current_dir(sandbox.path(folder)).args(line.split_whitespace()))
    };
    for folder in ["one", "deep/two \"quoted\""] {
        sandbox.write(&format!("{folder}/src/user.c"), USER);
        sandbox.write(&format!("{folder}/include/choice.h"), "#define TWICE 1\n");
    }
    assert_eq!(work(&check_in("one", "").exits(1)), (1, 1));
    let shared = check_in("deep/two \"quoted\"", "").exits(1).says("/deep/two").never_says("/one/");
    assert_eq!(work(&shared), (0, 0));
    assert_eq!(shared.stdout, check_in("deep/two \"quoted\"", "--no-cache").stdout);

    // The same words lead out of each checkout to another file.
    for (folder, twice) in [("one", 1), ("deep/two \"quoted\"", 0)] {
        sandbox.write(&format!("{folder}/include/choice.h"), "#include \"../../outer.h\"\n");
        sandbox.write(&format!("{folder}/../outer.h"), format!("#define TWICE {twice}\n"));
        check_in(folder, "").exits(twice);
    }
}
