//! docs/rules.md is what `corrlock explain` prints. `UPDATE=1` writes it anew.

use std::process::Command;

const HEAD: &str = "\
# Rules

`corrlock explain RULE` prints each of these. Each finding has a *chance* of being a real fault, made of the reasons that
its notes give. Its confidence is a band of that chance; [results.md](results.md) says how well the bands hold.

| Confidence | Meaning |
|---|---|
| `high` | The likeliest findings |
| `medium` | Worth reading. The default shows this and `high` |
| `low` | Everything else that the engine cannot prove safe, within its [limits](limits.md) |
";
const RULES: [&str; 12] = [
    "data-race",
    "double-lock",
    "bad-unlock",
    "lock-leak",
    "lock-order",
    "sleep-in-atomic",
    "irq-unsafe",
    "wait-deadlock",
    "typestate",
    "restrict-violation",
    "undeclared-effect",
    "pack-escape",
];

#[test]
fn the_page_is_what_explain_prints() {
    let section = |rule: &str| {
        let output = Command::new(env!("CARGO_BIN_EXE_corrlock")).args(["explain", rule]).output().unwrap();
        assert!(output.status.success() && !output.stdout.is_empty(), "{rule} has no explanation");
        format!("\n## {rule}\n\n{}\n", String::from_utf8(output.stdout).unwrap().trim())
    };
    let page = RULES.into_iter().map(section).fold(HEAD.to_owned(), |page, section| page + &section);
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/docs/rules.md");
    if std::env::var_os("UPDATE").is_some() {
        std::fs::write(path, &page).unwrap();
    }
    assert!(std::fs::read_to_string(path).unwrap() == page, "run this test with UPDATE=1");
}
