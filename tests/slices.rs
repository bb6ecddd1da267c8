//! `check --since` analyses a slice of a kernel module, and finds in it what the whole module shows.

pub mod common;

use common::{Run, Sandbox, list, text};
use serde_json::Value;
use std::collections::BTreeSet;

const HEADER: &str = "
struct mutex { int owner; };
typedef struct spinlock { int word; } spinlock_t;
struct work_struct { void (*func)(struct work_struct *); };
struct file { void *private_data; };
struct file_operations { long (*unlocked_ioctl)(struct file *, unsigned, unsigned long); };
void mutex_lock(struct mutex *), mutex_unlock(struct mutex *), msleep(unsigned), warn(int line);
void spin_lock(spinlock_t *), spin_unlock(spinlock_t *);
int cancel_work_sync(struct work_struct *);
struct card;
struct card_ops { void (*step)(struct card *); };
struct card {
    struct mutex outer, inner, third;
    spinlock_t spin;
    struct work_struct work;
    const struct card_ops *ops;
    int level, depth, rate, steps, misc[8];
};
void take(struct card *), give(struct card *), deepen(struct card *), pause(struct card *), peek(struct card *);
void relay(struct card *), under_spin(struct card *), under_outer(struct card *), edited(struct card *);
#define ENTRY(name) \\
    static void name(struct card *card); \\
    static long name##_ioctl(struct file *file, unsigned code, unsigned long arg) { name(file->private_data); return 0; } \\
    const struct file_operations name##_ops = { name##_ioctl }; \\
    static void name(struct card *card)
";

/// Each witness of a fault lies in another unit than the edit.
const UNITS: [(&str, &str); 9] = [
    ("wrappers", "void take(struct card *c) { mutex_lock(&c->outer); }\nvoid give(struct card *c) { mutex_unlock(&c->outer); }"),
    ("leaves", "void deepen(struct card *c) { c->depth++; }\nvoid pause(struct card *c) { msleep(1); }
        void peek(struct card *c) { mutex_lock(&c->outer); c->level = c->depth; mutex_unlock(&c->outer); }"),
    ("relay", "void relay(struct card *c) { peek(c); }"),
    ("readers", "ENTRY(show) { relay(card); }\nENTRY(tune) { mutex_lock(&card->inner); card->rate = 1; mutex_unlock(&card->inner); }"),
    ("nested", "ENTRY(nest) { mutex_lock(&card->third); relay(card); mutex_unlock(&card->third); }"),
    ("callers", "ENTRY(quick) { spin_lock(&card->spin); under_spin(card); spin_unlock(&card->spin); }
        ENTRY(slow) { take(card); under_outer(card); give(card); }\nENTRY(plain) { edited(card); }"),
    ("work", "static void run(struct work_struct *w) { relay((struct card *)((char *)w - __builtin_offsetof(struct card, work))); }
        ENTRY(arm) { card->work.func = run; }"),
    ("stepper", "ENTRY(walk) { mutex_lock(&card->inner); card->ops->step(card); mutex_unlock(&card->inner); }"),
    ("edit", "void under_spin(struct card *c)\n{\n    /* spin */\n}\nvoid under_outer(struct card *c)\n{\n    /* outer */\n}
void edited(struct card *c)\n{\n    take(c);\n    deepen(c);\n    give(c);
    mutex_lock(&c->inner);\n    if (c->rate) {\n        mutex_unlock(&c->inner); /* early */\n        return;\n    }
    mutex_unlock(&c->inner);\n    /* last */\n}
static void step(struct card *c)\n{\n    /* step */\n}\nconst struct card_ops ops = { step };
ENTRY(late)\n{\n    warn(__LINE__);\n}"),
];
const BYSTANDERS: usize = 12;

fn module() -> Sandbox {
    let sandbox = Sandbox::default();
    sandbox.write("include/card.h", HEADER);
    let mut units: Vec<(String, String)> = UNITS.map(|(name, code)| (name.to_owned(), code.to_owned())).into();
    for unit in 0..BYSTANDERS {
        let function = |number| format!("ENTRY(idle_{unit}_{number}) {{ warn(card->misc[{}]); }}\n", number % 8);
        units.push((format!("idle{unit}"), (0..40).map(function).collect()));
    }
    let mut commands = Vec::new();
    for (name, code) in units {
        sandbox.write(&format!("{name}.c"), format!("#include \"card.h\"\n{code}\n"));
        commands.push(format!("cc -D__KERNEL__ -DMODULE -DKBUILD_MODNAME=card -Iinclude -c {name}.c"));
    }
    sandbox.write_database(&commands.iter().map(String::as_str).collect::<Vec<_>>());
    sandbox.shell("git init -q && git add -A");
    commit(&sandbox, ".");
    sandbox
}

fn commit(sandbox: &Sandbox, path: &str) {
    let identity = "-c user.name=A -c user.email=a@example.org -c commit.gpgsign=false";
    sandbox.shell(&format!("git {identity} commit -qm change -- {path}"));
}

fn edit(sandbox: &Sandbox, file: &str, old: &str, new: &str) {
    let content = sandbox.read(file);
    assert!(content.contains(old), "no {old:?} in {content}");
    sandbox.write(file, content.replace(old, new));
}

fn review(sandbox: &Sandbox, options: &str) -> Run {
    sandbox.run(&format!("check --since HEAD --format json {options}"))
}

/// Each as `rule function`.
fn faults(report: &Value) -> BTreeSet<String> {
    let fault = |it: &Value| format!("{} {}", text(&it["rule"]), text(&it["location"]["function"]));
    list(&report["findings"]).iter().map(fault).collect()
}

fn files(report: &Value) -> Vec<&str> {
    list(&report["modules"][0]["files"]).iter().filter_map(|file| text(file).rsplit('/').next()).collect()
}

#[test]
fn a_slice_has_the_findings_of_its_module_and_none_of_the_bystanders() {
    let sandbox = module();
    let cases = [
        ("    take(c);\n    deepen(c);\n    give(c);", "    deepen(c);", Some("data-race edited")),
        ("/* last */", "c->level = 0;", Some("data-race edited")),
        ("mutex_unlock(&c->inner); /* early */", ";", Some("lock-leak edited")),
        ("/* spin */", "pause(c);", Some("sleep-in-atomic under_spin")),
        ("/* outer */", "relay(c);", Some("double-lock under_outer")),
        ("/* outer */", "mutex_lock(&c->third); mutex_unlock(&c->third);", Some("lock-order under_outer")),
        ("/* outer */", "cancel_work_sync(&c->work);", Some("wait-deadlock under_outer")),
        // The callers hold the locks: through wrappers, and around a call through a slot.
        ("/* outer */", "c->level++; deepen(c);", None),
        ("/* step */", "c->rate = 0;", None),
    ];
    for (old, new, expected) in cases {
        edit(&sandbox, "edit.c", old, new);
        let [part, whole] = ["--slice 400", "--slice all"].map(|options| review(&sandbox, options).json());
        assert_eq!(faults(&part), faults(&whole), "{new}");
        match expected {
            Some(fault) => assert!(faults(&part).contains(fault), "{new}: {:?}", faults(&part)),
            None => assert_eq!(faults(&part), BTreeSet::new(), "{new}"),
        }
        assert!(files(&part).iter().all(|file| !file.starts_with("idle")), "{new}: {:?}", files(&part));
        assert_eq!(files(&whole).len(), UNITS.len() + BYSTANDERS);
        assert_eq!(part["baseline"]["fixed"], whole["baseline"]["fixed"], "{new}");
        sandbox.shell("git checkout -q edit.c");
    }
}

#[test]
fn a_dropped_lock_is_cleared_only_by_the_whole_module() {
    let sandbox = module();
    edit(&sandbox, "edit.c", "/* spin */", "mutex_lock(&c->third);\n    warn(c->steps);\n    mutex_unlock(&c->third);");
    commit(&sandbox, "edit.c");
    edit(&sandbox, "edit.c", "mutex_lock(&c->third);", "");
    edit(&sandbox, "edit.c", "mutex_unlock(&c->third);", "");
    assert_eq!(files(&review(&sandbox, "--slice 400").exits(0).json()).len(), UNITS.len() + BYSTANDERS);
}

#[test]
fn code_that_only_moves_is_not_analysed_and_the_report_says_how_much_was() {
    let sandbox = module();
    edit(&sandbox, "edit.c", "/* spin */", "/* spin,\n at length */");
    sandbox.run("check --since HEAD --slice 400").exits(0).says("only the 0 of its").says("`--slice all` analyses all");
    sandbox.run("check --since HEAD").exits(0).never_says("only the");
    sandbox.run("check --since HEAD --slice some").exits(2).says("a number of statements, or `all`");
}

#[test]
fn a_save_reads_only_its_unit_and_gives_the_bytes_of_a_cold_run() {
    let sandbox = module();
    let same_as_cold = || {
        let warm = review(&sandbox, "--slice 400 --timings");
        assert_eq!(warm.stdout, review(&sandbox, "--slice 400 --no-cache -j1").stdout);
        warm
    };
    let times = |run: &Run, stage: &str| -> usize {
        let line = run.stderr.lines().find_map(|line| line.strip_prefix(&format!("timing: {stage} ")));
        line.and_then(|line| line.split_whitespace().next()?.parse().ok()).unwrap_or(0)
    };
    edit(&sandbox, "edit.c", "/* spin */", "warn(0);");
    review(&sandbox, "--slice 400").exits(0);
    edit(&sandbox, "edit.c", "warn(0);", "deepen(c); pause(c);");
    let run = same_as_cold().exits(1);
    assert_eq!((times(&run, "parse"), times(&run, "outline")), (1, 1));
    assert!(times(&run, "lookup") <= 2 * UNITS.len() + 2, "{}", run.stderr);

    // What git does not list as changed must not be taken from the index either: a commit, and a header's namesake.
    let sleeps = |run: Run| faults(&run.json()).contains("sleep-in-atomic under_spin");
    assert!(sleeps(run));
    edit(&sandbox, "leaves.c", "msleep(1);", "nap();");
    edit(&sandbox, "leaves.c", "void deepen", "void nap(void);\nvoid deepen");
    commit(&sandbox, "leaves.c");
    assert!(!sleeps(same_as_cold()));
    edit(&sandbox, "idle0.c", "\"card.h\"\n", "\"card.h\"\nvoid nap(void) { msleep(1); }\n");
    commit(&sandbox, "idle0.c");
    assert!(sleeps(same_as_cold()));
    sandbox.write(".git/info/exclude", "/card.h\n");
    sandbox.write("card.h", format!("{HEADER}#define msleep warn\n"));
    assert!(!sleeps(same_as_cold()));
}
