//! Runs the examples of docs/models.md, and checks that its reference leaves out no key.

pub mod common;

use common::{Sandbox, list, marks, repository};

fn page() -> String {
    std::fs::read_to_string(repository("docs/models.md")).unwrap()
}

fn blocks<'a>(page: &'a str, language: &str) -> Vec<&'a str> {
    let fenced = page.split("```").skip(1).step_by(2);
    fenced.filter_map(|block| block.strip_prefix(language)?.strip_prefix('\n')).collect()
}

fn first_line_after<'a>(block: &'a str, start: &str) -> &'a str {
    block.lines().next().unwrap().strip_prefix(start).unwrap_or_else(|| panic!("{block} must start with `{start}`"))
}

/// A model opens with its file's name, and a program with the command that checks it.
#[test]
fn the_examples_give_the_findings_that_they_mark() {
    let (page, sandbox) = (page(), Sandbox::default());
    for model in blocks(&page, "toml") {
        sandbox.write(first_line_after(model, "# "), model);
    }
    let programs = blocks(&page, "c");
    assert!(!programs.is_empty());
    for program in programs {
        let mut arguments: Vec<&str> = first_line_after(program, "// corrlock ").split(' ').collect();
        let file = sandbox.write(arguments.last().unwrap(), program);
        arguments.extend(["--format", "json"]);
        let report = sandbox.corrlock(&arguments).exits(1).json();
        let problems = marks::mismatches(&marks::parse(&file, program), list(&report["findings"]));
        assert!(problems.is_empty(), "{}", problems.join("\n"));
    }
}

/// The refusal of a key that is like no other lists those that are allowed.
#[test]
fn the_reference_has_every_key() {
    let (page, sandbox) = (page(), Sandbox::default());
    sandbox.write("a.c", "int a;\n");
    for table in ["", "[lock.a]", "[[function]]", "[[entry]]", "[[entry.holds]]", "[[protocol]]", "[conventions]"] {
        let parent = if table == "[[entry.holds]]" { "[[entry]]" } else { "" };
        sandbox.write("m.toml", format!("{parent}\n{table}\nzzz = 1\n"));
        let run = sandbox.corrlock(&["check", "--model", "m.toml", "a.c"]).exits(2);
        assert!(run.stderr.contains("m.toml:3: unknown key `zzz`"), "{run:?}");
        let (_, allowed) = run.stderr.split_once("use one of").unwrap_or_else(|| panic!("{run:?}"));
        for key in allowed.split('`').skip(1).step_by(2) {
            assert!(page.contains(&format!("`{key}`")), "docs/models.md does not describe `{key}` of {table}");
        }
    }
}
