//! Of two faults that differ in one reason, the one with the doubt ranks lower.

pub mod common;

use common::{Sandbox, kernel, list, text};
use serde_json::{Value, json};

fn findings_in_module(source: &str) -> Vec<Value> {
    let sandbox = Sandbox::default();
    let file = sandbox.write("m.c", format!("#include <linux/platform_device.h>\n#include <linux/delay.h>\n{source}"));
    sandbox.write("compile_commands.json", json!([kernel::entry(&file, "m")]).to_string());
    list(&sandbox.run("check -p . --confidence low --format json").json()["findings"]).to_vec()
}

#[track_caller]
fn placed_in<'f>(findings: &'f [Value], function: &str) -> &'f Value {
    let found = findings.iter().find(|finding| finding["location"]["function"] == function);
    found.unwrap_or_else(|| panic!("nothing is placed in `{function}`: {findings:#?}"))
}

fn has(finding: &Value, reason: &str) -> bool {
    list(&finding["reasons"]).iter().any(|name| text(name) == reason)
}

#[track_caller]
fn assert_lowers(reason: &str, doubted: &Value, plain: &Value) {
    assert!(has(doubted, reason) && !has(plain, reason), "{doubted:#}\n{plain:#}");
    assert!(doubted["chance"].as_f64() < plain["chance"].as_f64(), "{doubted:#}\n{plain:#}");
}

#[test]
fn branches_lower_a_locking_fault_and_helpers_do_not() {
    let tests: String = (0..7).map(|index| format!("if (mode[{index}] != {index})\nreturn;\n")).collect();
    let findings = findings_in_module(&format!(
        "static DEFINE_SPINLOCK(lock); int mode[8];
        static void inner(void) {{ msleep(1); }}
        static void outer(void) {{ inner(); }}
        static void picky(void) {{\n{tests} msleep(2); }}
        void through_helpers(void) {{ spin_lock(&lock); outer(); spin_unlock(&lock); }}
        void through_tests(void) {{ spin_lock(&lock); picky(); spin_unlock(&lock); }}"
    ));
    let passes = |function: &str| findings.iter().find(|it| it["traces"].to_string().contains(function)).unwrap();
    assert_lowers("many-branches", passes("through_tests"), passes("through_helpers"));
    assert_eq!(passes("through_helpers")["confidence"], "high");
}

#[test]
fn a_race_ranks_by_where_in_its_life_the_object_is() {
    let findings = findings_in_module(
        "struct pump { struct mutex lock; refcount_t users; int *rate, *limit; };
        static int probe(struct platform_device *device) {
            struct pump *pump = devm_kzalloc(&device->dev, sizeof(*pump), GFP_KERNEL);
            mutex_init(&pump->lock);
            platform_set_drvdata(device, pump);
            return 0;
        }
        struct platform_driver driver = { .probe = probe };
        void pump_idle(struct pump *pump) { mutex_lock(&pump->lock); pump->rate = NULL; mutex_unlock(&pump->lock); }
        void pump_put(struct pump *pump) {
            if (!refcount_dec_and_test(&pump->users))
                return;
            mutex_lock(&pump->lock); pump->limit = NULL; mutex_unlock(&pump->lock);
        }
        int pump_rate(struct pump *pump) { return *pump->rate; }
        int pump_limit(struct pump *pump) { return *pump->limit; }
        int pump_open(struct pump *pump) { return *pump->rate; }",
    );
    let plain = placed_in(&findings, "pump_rate");
    assert!(has(plain, "lasting-object"), "{plain:#}");
    assert_lowers("other-side-after-last-reference", placed_in(&findings, "pump_limit"), plain);
    assert_lowers("in-lifecycle", placed_in(&findings, "pump_open"), plain);
}
