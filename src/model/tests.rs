//! Tests of the loader and of the shipped files.

use super::source::ModelError;
use super::validate::{Declared, check_alone};
use super::*;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use std::collections::{BTreeMap, BTreeSet};

const ENVIRONMENTS: [Environment; 2] = [Environment::User, Environment::Kernel];

const SAMPLE: &str = r#"version = 1
[lock.gate]
sleeps = true
[[function]]
names = ["gate_enter"]
acquires = [{ kind = "gate", lock = "&arg0->gate" }]
when = "zero"
[[function]]
names = ["door_open"]
registers = [{ function = "arg1", entry = "bell" }]
sets = [{ object = "arg0", qualifier = "door.open" }]
[[entry]]
name = "bell"
slots = ["door_ops.ring"]
context = "process"
[[protocol]]
name = "door"
qualifiers = ["ajar", "open", "shut"]
order = [["ajar", "open"]]
must_leave = ["open"]
"#;

fn load(texts: &[&str]) -> Result<Models, ModelError> {
    Models::load(texts.iter().map(|text| Source::new("m.toml", text.to_string())).collect())
}

#[test]
fn shipped_files_are_valid_and_model_each_name_once() {
    for environment in ENVIRONMENTS {
        let parse = |&(name, text): &shipped::File| (name, Source::new(name, text).parse().unwrap());
        let written: Vec<_> = shipped::written(environment).iter().map(parse).collect();
        let mut declared = Declared::default();
        let mut homes = BTreeMap::new();
        for (name, file) in &written {
            declared.add(file);
            let functions = file.function.iter().flat_map(|model| &model.names).cloned();
            let slots = file.entry.iter().flat_map(|model| &model.slots).cloned();
            for word in functions.chain(slots).chain(file.lock.keys().map(|kind| format!("[lock.{kind}]"))) {
                assert_eq!(homes.insert(word.clone(), name), None, "{word} is also in {name}");
            }
        }
        for &(name, text) in shipped::written(environment) {
            let source = Source::new(name, text);
            let file = source.parse().unwrap();
            assert!(file.version.is_some() && file.environment.is_none_or(|own| own == environment), "{name}");
            check_alone(&source, &file).and_then(|()| declared.check(&source, &file)).unwrap();
        }
    }
}

#[test]
fn every_file_under_models_is_shipped() {
    let root = std::path::Path::new(env!("CARGO_MANIFEST_DIR"));
    let files = ["models", "models/libraries", "models/linux", "models/retired"]
        .into_iter()
        .flat_map(|folder| root.join(folder).read_dir().unwrap());
    let on_disk: BTreeSet<_> = files.map(|entry| entry.unwrap().path()).filter(|path| path.is_file()).collect();
    let embedded = ENVIRONMENTS.into_iter().flat_map(shipped::written).chain(shipped::LEARNED).chain(shipped::RETIRED);
    assert_eq!(on_disk, embedded.map(|(name, _)| root.join(name)).collect());
}

#[test]
fn every_statement_macro_has_a_model() {
    let models = load(&[]).unwrap();
    let kernel = models.get(Environment::Kernel);
    assert!(kernel.statement_macros().any(|name| name == "lockdep_assert_held"));
    assert_eq!(kernel.statement_macros().find(|name| kernel.function(name).is_none()), None);
}

#[test]
fn environments_are_apart() {
    let models = load(&["environment = 'kernel'\n[[function]]\nnames = ['mine']"]).unwrap();
    let has = |name| ENVIRONMENTS.map(|environment| models.get(environment).function(name).is_some());
    assert_eq!(has("pthread_create"), [true, false]);
    assert_eq!(has("mutex_lock"), [false, true]);
    assert_eq!(has("mine"), [false, true]);
    assert_eq!(has("memcpy"), [true, true]);
}

#[test]
fn what_needs_a_kernel_kind_is_left_out_of_user_programs() {
    let text = "[[function]]\nnames = ['a']\ntakes = [{ kind = 'rcu' }]\n[[function]]\nnames = ['b']";
    let models = load(&[text]).unwrap();
    assert!(models.get(Environment::Kernel).function("a").is_some());
    assert!(models.get(Environment::User).function("a").is_none());
    assert!(models.get(Environment::User).function("b").is_some());
    assert!(load(&[&format!("environment = 'user'\n{text}")]).is_err());
}

#[test]
fn later_files_override_earlier_ones_and_the_shipped_ones() {
    let first = "[[function]]\nnames = ['mutex_lock', 'mine']\nlogs = true";
    let second = "[lock.mutex]\nrecursive = true\n[[function]]\nnames = ['mine']\npure = true\n\
                  [[entry]]\nname = 'job'\nslots = ['work_struct.func']";
    let models = load(&[first, second]).unwrap();
    let model = models.get(Environment::Kernel);
    assert!(model.function("mutex_lock").unwrap().acquires.is_empty());
    assert!(!model.function("mutex_lock_io").unwrap().acquires.is_empty());
    assert!(model.function("mine").is_some_and(|mine| mine.pure && !mine.logs));
    assert!(model.lock_kinds.iter().any(|(name, kind)| name == "mutex" && kind.recursive));
    let owners = model.entries.iter().filter(|entry| entry.slots.iter().any(|slot| slot == "work_struct.func"));
    assert_eq!(owners.map(|entry| entry.name.as_str()).collect::<Vec<_>>(), ["job"]);
}

#[test]
fn a_retired_entry_serves_only_the_models_that_name_it() {
    let retired = Source::new("retired", shipped::RETIRED[0].1).parse().unwrap();
    let register = |entry: &EntryModel| format!("{{ function = 'arg0', entry = '{}' }},", entry.name);
    let registers: String = retired.entry.iter().map(register).collect();
    let naming = load(&[&format!("[[function]]\nnames = ['mine']\nregisters = [{registers}]")]).unwrap();
    let (naming, plain) = (naming.get(Environment::Kernel), load(&[]).unwrap());
    assert!(naming.function("mine").is_some());
    assert_eq!(naming.entry_named("sysctl handler").unwrap().context, Context::Process);
    for entry in &retired.entry {
        assert!(naming.entry_named(&entry.name).is_some(), "{}", entry.name);
        assert!(plain.get(Environment::Kernel).entry_named(&entry.name).is_none(), "{}", entry.name);
    }
}

#[test]
fn learned_rows_yield_to_written_ones_and_to_bodies() {
    let text = "learned_from = 'a tree'\n[functions]\n\"kfree\" = { sleeps = true }\n\"exported\" = { sleeps = true }\n\
                \"unwanted\" = { sleeps = true }\n[slots]\n";
    let model = load(&[text]).unwrap().with_learned(["kfree", "exported"].map(String::from).into(), None, &[]).unwrap();
    assert!(!model.function("kfree").unwrap().sleeps);
    assert!(model.function("exported").unwrap().sleeps);
    assert!(model.function("unwanted").is_none());
    assert!(model.replaced_functions().any(|name| name == "kfree"));
    assert!(model.replaced_functions().all(|name| name != "exported"));
}

#[test]
fn the_locks_inside_another_series_are_in_doubt() {
    let text =
        "learned_from = 'Linux 6.12.3'\n[functions]\n\"f\" = { takes = [{ kind = 'mutex', lock = 'arg0' }] }\n[slots]";
    let models = load(&[text]).unwrap();
    let is_in_doubt = |series| {
        let model = models.with_learned(["f".to_owned()].into(), series, &[]).unwrap();
        model.function("f").unwrap().takes[0].conditional
    };
    assert_eq!([Some("6.12"), None, Some("6.1"), Some("6.19")].map(is_in_doubt), [false, false, true, true]);
}

#[test]
fn every_shipped_learned_row_opens() {
    let text = shipped::LEARNED[0].1;
    let keys = text.lines().filter_map(|line| Some(line.strip_prefix('"')?.split_once('"')?.0.to_owned()));
    let models = load(&[text]).unwrap();
    let (written, model) = (models.get(Environment::Kernel), models.with_learned(keys.collect(), None, &[]).unwrap());
    assert!(model.functions.len() > written.functions.len() && model.entries.len() > written.entries.len());
    let is_declared = |lock: &&LockUse| model.lock_kinds.iter().any(|(name, _)| *name == lock.kind);
    assert!(model.lock_uses().all(|lock| is_declared(&lock)));
}

#[test]
fn the_digest_follows_the_texts_and_their_order() {
    let digest = |texts: &[&str]| load(texts).unwrap().digest();
    assert_eq!(digest(&["#a", "#b"]), digest(&["#a", "#b"]));
    for other in [&["#b", "#a"][..], &["#a#b"], &[]] {
        assert_ne!(digest(&["#a", "#b"]), digest(other));
    }
}

#[test]
fn a_wrong_model_is_refused_with_its_line_and_a_suggestion() {
    for (right, wrong, line, advice) in [
        ("version = 1", "version = 2\nnovelty = 1", 1, "upgrade corrlock"),
        ("sleeps", "sleps", 3, "did you mean `sleeps`?"),
        ("acquires", "aquires", 6, "did you mean `acquires`?"),
        ("kind = \"gate\"", "kind = \"gait\"", 6, "did you mean `gate`?"),
        ("&arg0->gate", "arg0[1]", 6, "`&arg0->lock`"),
        ("\"zero\"", "\"zeor\"", 7, "did you mean `zero`?"),
        ("when = \"zero\"", "rarely_fails = true", 7, "needs `when`"),
        ("[\"door_open\"]", "\"door_open\"", 9, "write a list"),
        ("door_open", "gate_enter", 9, "modelled twice"),
        ("door_open", "door_open()", 9, "one bare C name"),
        ("names = [\"door_open\"]", "", 8, "add `names"),
        ("entry = \"bell\"", "entry = \"bel\"", 10, "did you mean `bell`?"),
        ("door.open", "door.opne", 11, "did you mean `door.open`?"),
        ("door.open", "shut", 11, "did you mean `door.shut`?"),
        ("door_ops.ring", "door_ops->ring", 14, "`my_ops.open`"),
        ("\"process\"", "\"thread\"", 15, "`hardirq`"),
        ("\"open\"]]", "\"open\"], [\"open\", \"ajar\"]]", 19, "has a cycle"),
        ("[\"open\"]", "[\"opened\"]", 20, "did you mean `open`?"),
        ("[[entry]]", "[[entry]", 12, "`]`"),
    ] {
        for (mark, newline) in [("", "\n"), ("\u{feff}", "\r\n")] {
            let text = format!("{mark}{}", SAMPLE.replace(right, wrong).replace('\n', newline));
            let error = load(&[&text]).err().unwrap_or_else(|| panic!("{wrong} is accepted")).to_string();
            assert!(error.starts_with(&format!("m.toml:{line}: ")) && error.contains(advice), "{wrong}: {error}");
        }
    }
}

#[test]
fn a_byte_order_mark_and_crlf_change_nothing() {
    let models = load(&[&format!("\u{feff}{}", SAMPLE.replace('\n', "\r\n"))]).unwrap();
    assert_eq!(models.get(Environment::User).function("gate_enter").unwrap().when, Some(Returned::Zero));
}

#[test]
fn a_settings_file_keeps_its_own_keys() {
    let load = |text| Models::load(vec![Source::new("corrlock.toml", text).beside(&["confidence"])]);
    let models = load("confidence = 'low'\n[[function]]\nnames = ['mine']").unwrap();
    assert!(models.get(Environment::User).function("mine").is_some());
    assert_eq!(load("confidance = 'low'").err().unwrap().help.unwrap(), "did you mean `confidence`?");
}

#[test]
fn errors_hold_no_terminal_escapes() {
    let error = load(&[r#""\u001b[2J" = 1"#]).err().unwrap().to_string();
    assert!(error.contains("[2J") && !error.contains('\u{1b}'), "{error:?}");
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 300, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default()
    })]

    #[test]
    fn a_damaged_model_loads_or_is_refused_at_one_of_its_lines(
        edits in prop::collection::vec((0..SAMPLE.len(), 0..6usize, r#"[\]\[{}"=.,&*#\n\r a-z0-9é>-]{0,3}"#), 1..3)
    ) {
        let mut letters: Vec<char> = format!("environment = 'user'\n{SAMPLE}").chars().collect();
        for (start, length, replacement) in edits {
            letters.splice(start..start + length, replacement.chars());
        }
        let text: String = letters.into_iter().collect();
        match load(&[&text]) {
            Ok(models) => prop_assert!(models.get(Environment::User).function("pthread_create").is_some()),
            Err(error) => {
                prop_assert!(error.line.is_some_and(|line| line <= text.split('\n').count()), "{error}");
                prop_assert!(!error.message.is_empty());
            }
        }
    }
}
