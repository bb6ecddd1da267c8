//! `corrlock learn` on a small core, and drivers checked with what it learned.

pub mod common;

use common::{Sandbox, kernel, list, marks, text};
use serde_json::json;

const HEADER: &str = include_str!("learn/widget.h");
const CORE: &str = include_str!("learn/core.c");
const HELPER: &str = include_str!("learn/helper.c");
const FRAMEWORK: &str = include_str!("learn/framework.c");
const LIBRARY: &str = include_str!("learn/library.c");
const DRIVER: &str = include_str!("learn/driver.c");

/// Each source is a module of its own.
fn tree(sandbox: &Sandbox, database: &str, modules: &[(&str, &str)]) {
    sandbox.write("widget.h", HEADER);
    let entry = |(name, source): &(&str, &str)| kernel::entry(&sandbox.write(&format!("{name}.c"), source), name);
    sandbox.write(database, json!(modules.iter().map(entry).collect::<Vec<_>>()).to_string());
}

fn learned() -> Sandbox {
    let sandbox = Sandbox::default();
    tree(&sandbox, "core.json", &[("core", CORE), ("helper", HELPER)]);
    tree(&sandbox, "driver.json", &[("driver", DRIVER)]);
    sandbox.corrlock(&["learn", "-p", "core.json", "--out", "learned.toml"]).exits(0);
    sandbox
}

#[test]
fn a_driver_is_judged_by_what_its_core_does() {
    let sandbox = learned();
    let report = sandbox.corrlock(&["check", "-p", "driver.json", "--model", "learned.toml", "--format", "json"]);
    let report = report.exits(1).json();
    let findings = list(&report["findings"]);
    let problems = marks::mismatches(&marks::parse(&sandbox.root().join("driver.c"), DRIVER), findings);
    assert!(problems.is_empty(), "{}", problems.join("\n"));

    let told = report["findings"].to_string();
    let line_of = |source: &str, words: &str| 1 + source.lines().position(|line| line.contains(words)).unwrap();
    for place in [format!("helper.c:{}", line_of(HELPER, "msleep")), format!("core.c:{}", line_of(CORE, "ops->start"))]
    {
        assert!(told.contains(&place), "no finding shows {place}: {told}");
    }

    sandbox.write("windows.toml", sandbox.read("learned.toml").replace('\n', "\r\n"));
    let again = sandbox.corrlock(&["check", "-p", "driver.json", "--model", "windows.toml", "--format", "json"]);
    assert_eq!(again.exits(1).json()["findings"], report["findings"]);

    // A scan learns the same by itself.
    tree(&sandbox, "all.json", &[("core", CORE), ("helper", HELPER), ("driver", DRIVER)]);
    let scanned = sandbox.corrlock(&["scan", "-p", "all.json", "--out", "scan", "--format", "json"]).exits(1).json();
    let of_driver = list(&scanned["findings"]).iter().filter(|finding| text(&finding["module"]) == "driver");
    let problems = marks::mismatches(
        &marks::parse(&sandbox.root().join("driver.c"), DRIVER),
        &of_driver.cloned().collect::<Vec<_>>(),
    );
    assert!(problems.is_empty(), "{}", problems.join("\n"));
}

#[test]
fn locks_and_phases_are_learned_where_no_single_path_shows_them() {
    let sandbox = Sandbox::default();
    tree(&sandbox, "all.json", &[("core", CORE), ("helper", HELPER), ("framework", FRAMEWORK)]);
    sandbox.corrlock(&["learn", "-p", "all.json", "--out", "learned.toml"]).exits(0);
    let model = std::fs::read_to_string(sandbox.root().join("learned.toml")).unwrap();
    let row = |key: &str| model.lines().find(|line| line.contains(&format!("{key}\" = "))).unwrap_or_default();
    for (key, words) in [
        ("gadget_register", "activates = true"),
        ("gadget_ops.prepare", "phase = \"setup\""),
        ("gadget_ops.configure", "class = \"gadget.lock\", conditional = true"),
        ("gadget_ops.if_locked", "class = \"gadget.optional_lock\", conditional = true"),
        ("gadget_ops.claimed", "class = \"widget.lock\", conditional = true"),
        ("gadget_subscribe", "function = \"arg0->notifier_call\", entry = \"chain:"),
        ("gadget_chain", "chain_lock"),
        ("gadget_wait", "sleeps = true, sleep_is_conditional = true"),
        ("gadget_send", "sleeps = true"),
        ("gadget_ops.kick", "contexts = [\"process\", \"atomic\"]"),
        ("gadget_ops.reload", "context = \"process\""),
        ("gadget_ops.recount", "contexts = [\"unknown\", \"process\"]"),
        ("&first_lock", "after_chain_lock"),
    ] {
        assert!(row(key).contains(words), "{key} lacks `{words}`: {model}");
    }
    for (key, word) in [
        ("gadget_ops.configure", "phase"),
        ("gadget_ops.peek", "holds"),
        ("gadget_ops.released", "holds"),
        ("gadget_ops.walked", "holds"),
        ("&first_lock", "after_gadget_lock"),
    ] {
        assert!(!row(key).contains(word), "{key} has `{word}`: {model}");
    }
}

#[test]
fn a_function_is_guarded_by_the_lock_of_all_its_callers() {
    let caller =
        |name: &str, lock: &str, unlock: &str| format!("void {name}(void) {{ {lock} library_use(); {unlock} }}\n");
    let locked = |name: &str| caller(name, "mutex_lock(&widget_list_lock);", "mutex_unlock(&widget_list_lock);");
    let careful =
        ["#include \"widget.h\"\nvoid library_use(void);\n", &locked("a"), &locked("b"), &locked("c")].concat();
    let careless = careful.clone() + &caller("d", "", "");
    // A kernel uses most of its thousands of exports, and then a single caller tells.
    let many = |line: fn(usize) -> String| (0..1000).map(line).collect::<String>();
    let exporter = LIBRARY.to_owned() + &many(|at| format!("void f{at}(void) {{}} EXPORT_SYMBOL(f{at});\n"));
    let single = ["#include \"widget.h\"\nvoid library_use(void);\n", &locked("a")].concat();
    let importer = single.clone() + &many(|at| format!("void f{at}(void); void g{at}(void) {{ f{at}(); }}\n"));
    let importer = importer + "void *entry = a;\n";
    let with_dead_caller = importer.clone() + &caller("dead", "", "");
    let with_hidden_caller = with_dead_caller.clone() + "void *hide(int i) { return i ? dead : 0; }\n";
    for (library, user, status) in [
        (LIBRARY, &careful, 0),
        (LIBRARY, &careless, 1),
        (LIBRARY, &single, 1),
        (&exporter, &importer, 0),
        (&exporter, &with_dead_caller, 0),
        (&exporter, &with_hidden_caller, 1),
    ] {
        let sandbox = Sandbox::default();
        tree(&sandbox, "all.json", &[("library", library), ("user", user)]);
        sandbox.corrlock(&["scan", "-p", "all.json", "--out", "scan", "--confidence", "low"]).exits(status);
    }
}

#[test]
fn a_part_of_a_kernel_does_not_overrule_what_is_known_of_the_whole() {
    let source = "#include <linux/rtc.h>\nconst struct rtc_class_ops *kept; int peek(struct device *d) { might_sleep(); return kept->read_time(d, 0); }\n\
                  static int tell(struct device *d, struct rtc_time *t) { return 0; }\n\
                  const struct rtc_class_ops own = { .read_time = tell };\n";
    for (name, has_row) in [("peek", false), ("__rtc_read_time", true)] {
        let sandbox = Sandbox::default();
        tree(&sandbox, "part.json", &[("part", &source.replace("peek", name))]);
        sandbox.corrlock(&["learn", "-p", "part.json", "--out", "learned.toml"]).exits(0);
        assert_eq!(sandbox.read("learned.toml").contains("rtc_class_ops.read_time"), has_row, "{name}");
    }
}

#[test]
fn a_hard_interrupt_among_the_learned_callers_counts_if_the_callback_expects_one() {
    let model = "learned_from = 'a tree'\n[slots]\n\
                 \"widget.h:widget_ops.poke\" = { context = \"atomic\", contexts = [\"softirq\", \"hardirq\"] }\n\
                 \"widget.h:widget_ops.show\" = { context = \"process\" }\n";
    for (guard, status) in [("spinlock", 0), ("spinlock_irqsave", 1)] {
        let source = format!(
            "#include \"widget.h\"\nstatic void poke(struct widget *w) {{ guard({guard})(&w->event_lock); }}\n\
             static void show(struct widget *w) {{ spin_lock_bh(&w->event_lock); spin_unlock_bh(&w->event_lock); }}\n\
             const struct widget_ops ops = {{ .poke = poke, .show = show }};\n"
        );
        let sandbox = Sandbox::default();
        tree(&sandbox, "driver.json", &[("driver", &source)]);
        sandbox.write("learned.toml", model);
        sandbox.corrlock(&["check", "-p", "driver.json", "--model", "learned.toml"]).exits(status);
    }
}

#[test]
fn of_two_opposite_orders_only_the_rarer_is_reported() {
    let nest = |outer: &str, inner: &str, name: &str| {
        format!(
            "#include \"widget.h\"\nextern struct mutex a, b;\n\
             static int __init {name}(void) {{ guard(mutex)(&{outer}); guard(mutex)(&{inner}); return 0; }}\nmodule_init({name});\n"
        )
    };
    let sources = [nest("a", "b", "one"), nest("a", "b", "two"), nest("b", "a", "odd")];
    let sandbox = Sandbox::default();
    tree(&sandbox, "all.json", &[("one", &sources[0]), ("two", &sources[1]), ("odd", &sources[2])]);
    let report = sandbox.corrlock(&["scan", "-p", "all.json", "--out", "scan", "--format", "json"]).exits(1).json();
    let modules: Vec<&str> = list(&report["findings"]).iter().map(|finding| text(&finding["module"])).collect();
    assert_eq!(modules, ["odd"]);
}

#[test]
fn a_damaged_model_is_refused_with_its_line() {
    let sandbox = learned();
    let model = std::fs::read_to_string(sandbox.root().join("learned.toml")).unwrap();
    model.parse::<toml::Table>().expect("it is TOML");
    let row = 1 + model.lines().position(|line| line.starts_with("\"widget_settle\"")).unwrap();
    for (damaged, complaint) in [
        (
            model.replace("\"widget_settle\" = { sleeps", "\"widget_settle\" = { slumbers"),
            format!("learned.toml:{row}:"),
        ),
        (
            model.replace("\"widget_settle\" = {", "\"widget_settle\" = {\n"),
            format!("learned.toml:{row}: this is no row"),
        ),
        (model[..model.find("\n[slots]").unwrap()].to_owned(), "cut short".to_owned()),
        (model.replace("version = 1", "version = 9"), "upgrade corrlock".to_owned()),
    ] {
        sandbox.write("learned.toml", damaged);
        let run = sandbox.corrlock(&["check", "-p", "driver.json", "--model", "learned.toml"]).exits(2);
        assert!([&run.stdout, &run.stderr].iter().any(|it| it.contains(&complaint)), "{complaint}: {run:?}");
    }
}

#[test]
fn there_must_be_a_kernel_and_a_place_to_write() {
    let sandbox = Sandbox::default();
    sandbox.write("a.c", "int main(void) { return 0; }\n");
    for (out, complaint) in [("m.toml", "no kernel code"), (".", "must name a file"), ("gone/m.toml", "no folder")] {
        let run = sandbox.corrlock(&["learn", "a.c", "--out", out]).exits(2);
        assert!(run.stderr.contains(complaint), "{run:?}");
    }
}
