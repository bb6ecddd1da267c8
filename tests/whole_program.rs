//! A program is analysed whole, however its build is laid out and whichever part of it is selected.

pub mod common;

use common::{BINARY, COUNTER, RACY_MAIN, Run, Sandbox, list, text};
use serde_json::json;

const RACE: &str = "race on `hits`";
const WITH_LIBRARY: &str =
    "add_library(counter STATIC counter.c)\nadd_executable(app main.c)\ntarget_link_libraries(app counter)\n";

fn sources() -> Sandbox {
    let sandbox = Sandbox::default();
    sandbox.write("main.c", RACY_MAIN);
    sandbox.write("counter.c", COUNTER);
    sandbox
}

fn configure(sandbox: &Sandbox, targets: &str, options: &str) {
    sandbox.write("CMakeLists.txt", format!("cmake_minimum_required(VERSION 3.16)\nproject(app C)\n{targets}"));
    sandbox.shell(&format!("cmake -B build -G Ninja -DCMAKE_EXPORT_COMPILE_COMMANDS=ON {options}"));
}

fn module_names(run: Run) -> Vec<String> {
    list(&run.json()["modules"]).iter().map(|module| text(&module["name"]).to_owned()).collect()
}

#[test]
fn a_static_library_is_linked_under_ninja_and_by_symbols() {
    let sandbox = sources();
    configure(&sandbox, WITH_LIBRARY, "");
    assert_eq!(module_names(sandbox.run("check -p build --format json").exits(1).says(RACE)), ["app"]);

    // Others use a library that is installed.
    configure(&sandbox, &format!("{WITH_LIBRARY}install(TARGETS counter DESTINATION lib)\n"), "");
    assert_eq!(module_names(sandbox.run("check -p build --format json")), ["app", "libcounter.a"]);

    sandbox.shell("rm build/build.ninja");
    assert_eq!(module_names(sandbox.run("check -p build --format json").exits(1).says(RACE)), ["app"]);
}

#[test]
fn a_static_library_is_linked_under_meson() {
    let sandbox = sources();
    let targets = "executable('app', 'main.c', link_with: static_library('counter', 'counter.c'))";
    sandbox.write("meson.build", format!("project('app', 'c')\n{targets}\n"));
    sandbox.shell("meson setup build");
    assert_eq!(module_names(sandbox.run("check -p build --format json").exits(1).says(RACE)), ["app"]);
}

#[test]
fn a_selection_is_analysed_with_its_module_also_in_a_unity_build() {
    for options in ["", "-DCMAKE_UNITY_BUILD=ON"] {
        let sandbox = sources();
        sandbox.write("calm/calm.c", "int calm;\n");
        configure(&sandbox, "add_executable(app main.c counter.c calm/calm.c)\n", options);
        sandbox.run("check -p build counter.c -o old.json").exits(1);
        sandbox
            .run("check -p build calm --baseline old.json")
            .exits(0)
            .says("0 fixed")
            .says("1 of the baseline not checked");
        sandbox.run("check counter.c").exits(1).says(RACE).says("taken from build/compile_commands.json");
    }
}

#[test]
fn a_header_selects_the_units_that_include_it() {
    let sandbox = sources();
    sandbox.write("include/count.h", "extern int hits;\nstatic inline void count(void) { hits++; }\n");
    sandbox.write("counter.c", "#include <count.h>\nint hits;\nvoid bump(void) { count(); }\n");
    sandbox.write("other.c", "#error never parsed\n");
    sandbox.write_database(&["cc -Iinclude main.c counter.c -o app", "cc other.c -o other"]);
    sandbox.run("check -p . include/count.h").exits(1).says(RACE);
    sandbox.run("check -p . counter.c").exits(1).says(RACE);
}

#[test]
fn a_failure_outside_the_selection_counts_if_it_is_known_to_be_linked() {
    let sandbox = sources();
    sandbox.write("main.c", "#error broken\n");
    sandbox.write_database(&["cc main.c counter.c -o app"]);
    sandbox.run("check -p . counter.c").exits(2).says("main.c was not analysed");
    sandbox.write_database(&["cc -c main.c counter.c"]);
    sandbox.run("check -p . counter.c").exits(0).says("main.c` could not be analysed");
}

#[test]
fn a_file_takes_its_flags_from_the_nearest_database_that_lists_it() {
    let sandbox = Sandbox::default();
    sandbox.write("src/race.c", format!("#ifdef THREADS\n{COUNTER}{RACY_MAIN}#endif\n"));
    sandbox.write("src/loose.c", COUNTER);
    sandbox.write("src/compile_commands.json", json!([{"directory": ".", "command": "cc -c else.c"}]).to_string());
    sandbox.write_database(&["gcc -DTHREADS -c src/race.c"]);
    sandbox.run("check src/race.c").exits(1).says("taken from compile_commands.json");
    sandbox.run("check src/race.c --no-database").exits(0);
    sandbox.run("check src/race.c -- -DOTHER").exits(0);
    sandbox.run("check src/loose.c").exits(0).says("is not used");
}

#[test]
fn a_module_has_the_name_of_its_target() {
    let sandbox = sources();
    assert_eq!(module_names(sandbox.run("check counter.c main.c --format json -- -o server")), ["server"]);
    sandbox.write_database(&["cc main.c counter.c -o app"]);
    assert_eq!(module_names(sandbox.run("check -p . --single-module --format json")), ["app"]);
}

#[test]
fn units_can_be_excluded_and_flags_added() {
    let sandbox = Sandbox::default();
    sandbox.write("main.c", "#include <extra.h>\nint main(void) { return EXTRA; }\n");
    sandbox.write("more/extra.h", "");
    sandbox.write("third/vendor/nested.c", "#error refused\n");
    let in_build = |file: &str| json!({"directory": ".", "command": format!("gcc -c ../{file}")});
    sandbox.write("build/compile_commands.json", json!(["main.c", "third/vendor/nested.c"].map(in_build)).to_string());
    let settings = "version = 1\n[options]\nflags = ['-DEXTRA=0', '-I', 'more']\n";
    sandbox.write("corrlock.toml", settings);
    sandbox.run("check -p build").exits(2);
    for glob in ["vendor", "third/*/", "**/nest*.c"] {
        sandbox.run(&format!("check -p build --exclude {glob}")).exits(0).never_says("matches no");
    }
    sandbox.run("check -p build --exclude vendro").exits(2).says("`--exclude vendro` matches no");
    sandbox.run("check -p build --exclude *.c").exits(2).says("every source is excluded");
    sandbox.write("corrlock.toml", format!("{settings}exclude = ['third']\n"));
    sandbox.run("check -p build").exits(0);
    Run::of(sandbox.command(BINARY).current_dir("/").args(["check", "-p"]).arg(sandbox.path("build"))).exits(0);
}

#[test]
fn programs_whose_own_sources_are_excluded_do_not_repeat_their_library() {
    let sandbox = sources();
    sandbox.write("examples/one.c", RACY_MAIN);
    sandbox.write("examples/two.c", RACY_MAIN);
    let example = |name| format!("add_executable({name} examples/{name}.c)\ntarget_link_libraries({name} counter)\n");
    configure(&sandbox, &format!("{WITH_LIBRARY}{}{}", example("one"), example("two")), "");
    assert_eq!(module_names(sandbox.run("check -p build --exclude examples --format json").says(RACE)), ["app"]);
    assert_eq!(module_names(sandbox.run("check -p build --exclude examples --exclude main.c --format json")).len(), 1);
}

#[test]
fn an_archive_of_the_objects_of_a_shared_library_is_no_module() {
    let sandbox = sources();
    let part = "part = static_library('part', 'counter.c', pic: true)";
    let whole = "shared_library('whole', objects: part.extract_all_objects(recursive: false))";
    sandbox.write("meson.build", format!("project('whole', 'c')\n{part}\n{whole}\n"));
    sandbox.shell("meson setup build");
    assert_eq!(module_names(sandbox.run("check -p build --format json")), ["libwhole.so"]);
}

#[test]
fn paths_stay_inside_a_project_that_is_reached_through_a_link() {
    let sandbox = sources();
    let link = sandbox.root().with_file_name("link");
    std::os::unix::fs::symlink(sandbox.root(), &link).unwrap();
    sandbox.write("compile_commands.json", json!([{"directory": link, "command": "cc main.c counter.c"}]).to_string());
    assert!(sandbox.run("check -p . --format short").exits(1).stdout.starts_with("counter.c:2:"));
    sandbox.run("check -p . --format sarif").says("\"uri\": \"counter.c\"");
}
