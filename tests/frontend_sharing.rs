//! Precompiled prefixes must never change what a unit means.

pub mod common;

use common::{Sandbox, kernel};

/// Large enough to be worth precompiling.
fn heavy_header(name: &str, text: &str) -> String {
    let filler: String = (0..12_000).map(|index| format!("int {name}_{index}(int, int);\n")).collect();
    format!("#ifndef {name}_H\n#define {name}_H\n{filler}{text}\n#endif\n")
}

/// Checks that sharing leaves the IR as it is, and gives how many units shared how many prefixes.
#[track_caller]
fn shared(sandbox: &Sandbox, inputs: &[&str]) -> (usize, usize) {
    let dump = |option: &[&str]| {
        sandbox.corrlock(&[&["dump", "ir", "-v", "-j1", "--no-cache"], option, inputs].concat()).exits(0)
    };
    let (on, off) = (dump(&[]), dump(&["--no-header-sharing"]));
    assert_eq!(on.stdout, off.stdout);
    let line = on.stderr.lines().find(|line| line.contains("units shared")).expect("a log line on sharing");
    let numbers: Vec<_> = line.split(' ').filter_map(|word| word.parse().ok()).collect();
    (numbers[0], numbers[1])
}

#[track_caller]
fn shared_by(headers: &[(&str, String)], units: &[&str]) -> (usize, usize) {
    let sandbox = Sandbox::default();
    for (name, text) in headers {
        sandbox.write(name, text);
    }
    let names: Vec<_> = (0..units.len()).map(|index| format!("u{index}.c")).collect();
    for (name, text) in names.iter().zip(units) {
        sandbox.write(name, format!("{text}\nstatic int unit(void) {{ return value(); }}\n"));
    }
    shared(&sandbox, &names.iter().map(String::as_str).collect::<Vec<_>>())
}

const PLAIN: &str = "#include \"base.h\"";
const TESTS_DEBUG: &str = "#ifdef DEBUG\n#define LEVEL 1\n#else\n#define LEVEL 0\n#endif\n";
const VALUE: &str = "static inline int value(void) { return LEVEL; }";

#[test]
fn a_unit_whose_macro_the_header_tests_is_parsed_alone() {
    let headers =
        [("base.h", heavy_header("base", &format!("{TESTS_DEBUG}{VALUE}"))), ("debug.h", "#define DEBUG\n".into())];
    let units = [
        PLAIN,
        "#define UNRELATED\n#include \"base.h\"\n#define DEBUG",
        "#define DEBUG\n#include \"base.h\"",
        "#include \"debug.h\"\n#include \"base.h\"",
    ];
    assert_eq!(shared_by(&headers, &units), (2, 1));
}

#[test]
fn a_macro_that_a_conditional_header_tests_is_noticed() {
    let base = heavy_header("base", &format!("#if 1\n#include \"level.h\"\n#endif\n{VALUE}"));
    let headers = [("base.h", base), ("level.h", TESTS_DEBUG.into())];
    assert_eq!(shared_by(&headers, &[PLAIN, PLAIN, "#define DEBUG\n#include \"base.h\""]), (2, 1));
}

#[test]
fn a_header_is_not_moved_ahead_of_one_that_tests_its_macro() {
    let base = heavy_header("base", "#define DEBUG\n#define value() 2");
    let headers = [("base.h", base), ("early.h", format!("#pragma once\n{TESTS_DEBUG}"))];
    let late = "#include \"early.h\"\n#include \"base.h\"\nint level = LEVEL;";
    assert_eq!(shared_by(&headers, &[PLAIN, PLAIN, late]), (2, 1));
}

#[test]
fn a_unit_sees_no_header_that_it_does_not_include() {
    let headers = [("base.h", heavy_header("base", "#define value() 1"))];
    assert_eq!(shared_by(&headers, &[PLAIN, PLAIN, "#if 0\n#include \"base.h\"\n#endif"]), (2, 1));
}

#[test]
fn a_header_that_defines_a_function_is_not_precompiled() {
    let headers = [("base.h", heavy_header("base", "#define value() 1\nint unreached(void) { return 1; }"))];
    assert_eq!(shared_by(&headers, &[PLAIN, PLAIN]), (0, 0));
}

#[test]
fn a_chained_prefix_keeps_a_macro_that_it_uses_as_a_variable() {
    let top = heavy_header("top", "#include \"base.h\"\nstatic inline int same(int value) { return value; }");
    let headers = [("base.h", heavy_header("base", "#define value() 1")), ("top.h", top)];
    let on_top = "#include \"base.h\"\n#include \"top.h\"";
    assert_eq!(shared_by(&headers, &[PLAIN, PLAIN, PLAIN, PLAIN, on_top, on_top]), (6, 2));
}

#[test]
fn editing_a_precompiled_header_is_noticed_by_the_cache() {
    let sandbox = Sandbox::default();
    for name in ["a", "b"] {
        sandbox.write(&format!("{name}.c"), format!("{PLAIN}\nint {name}(void) {{ return LEVEL; }}"));
    }
    for level in ["7", "88"] {
        sandbox.write("base.h", heavy_header("base", &format!("#define LEVEL {level}")));
        let ir = sandbox.corrlock(&["dump", "ir", "-j1", "a.c", "b.c"]).exits(0).stdout;
        assert_eq!(ir.matches(&format!("return {level}")).count(), 2, "{ir}");
    }
}

#[test]
fn kernel_modules_share_headers_despite_their_names() {
    let sandbox = Sandbox::default();
    let starts = [
        ("one", "#include <linux/module.h>\n#include <linux/slab.h>"),
        ("two", "#define pr_fmt(fmt) KBUILD_MODNAME \": \" fmt\n#include <linux/slab.h>\n#include <linux/module.h>"),
    ];
    let code = "static DEFINE_MUTEX(lock);
                void *make(void) { guard(mutex)(&lock); pr_info(\"making\"); return kzalloc(8, GFP_KERNEL); }";
    let entries = starts
        .map(|(name, start)| kernel::entry(&sandbox.write(&format!("{name}.c"), format!("{start}\n{code}")), name));
    sandbox.write("db.json", serde_json::to_string(&entries).unwrap());
    assert_eq!(shared(&sandbox, &["-p", "db.json"]), (2, 1));
}
