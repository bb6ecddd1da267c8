//! Reads `compile_commands.json`.

use super::command::{Command, split};
use super::paths::absolute;
use super::text::read_text;
use anyhow::{Context, Result, bail};
use serde::Deserialize;
use std::path::{Path, PathBuf};

pub const DATABASE_NAME: &str = "compile_commands.json";
const REMEDY: &str = "make one with `corrlock build -- make`, `cmake -DCMAKE_EXPORT_COMPILE_COMMANDS=ON`, \
                      or the kernel's `make compile_commands.json`";

/// A command, with what a database says about it besides.
#[derive(Clone, Debug)]
pub struct Entry {
    pub command: Command,
    pub file: Option<PathBuf>,
    pub output: Option<PathBuf>,
}

impl From<Command> for Entry {
    fn from(command: Command) -> Self {
        Entry { command, file: None, output: None }
    }
}

#[derive(Deserialize)]
#[serde(expecting = "an object with \"directory\", \"file\", and \"arguments\" or \"command\"")]
struct Written {
    directory: Option<PathBuf>,
    file: Option<PathBuf>,
    output: Option<PathBuf>,
    arguments: Option<Vec<String>>,
    command: Option<String>,
}

/// The entries of the database `file`, which is absolute.
pub fn read_database(file: &Path) -> Result<Vec<Entry>> {
    if !file.exists() {
        bail!("there is no compilation database at {}; {REMEDY}", file.display());
    }
    parse(&read_text(file)?, file.parent().unwrap_or(file))
        .map_err(|error| anyhow::anyhow!("{} is no compilation database: {error:#}; {REMEDY}", file.display()))
}

fn parse(text: &str, home: &Path) -> Result<Vec<Entry>> {
    let written: Vec<Written> = serde_json::from_str(text)?;
    let entries = written.into_iter().zip(1..);
    entries.map(|(written, number)| entry(written, home).with_context(|| format!("entry {number}"))).collect()
}

fn entry(written: Written, home: &Path) -> Result<Entry> {
    let arguments = match (written.arguments, written.command) {
        (Some(arguments), _) if !arguments.is_empty() => arguments,
        (_, Some(line)) => first_simple_command(split(&line)?),
        _ => bail!("it has neither \"arguments\" nor \"command\""),
    };
    let directory = absolute(home, written.directory.unwrap_or_default());
    Ok(Entry {
        file: written.file.map(|file| absolute(&directory, file)),
        output: written.output.map(|output| absolute(&directory, output)),
        command: Command { directory, arguments },
    })
}

/// Kbuild's saved commands go on after the compiler, as in `gcc ... ; objtool ...`.
fn first_simple_command(mut words: Vec<String>) -> Vec<String> {
    let end = words.iter().position(|word| [";", "&&", "||", "|", ">", "2>", "2>&1"].contains(&word.as_str()));
    words.truncate(end.unwrap_or(words.len()));
    words
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::project::{Project, Selection};
    use proptest::prelude::*;
    use proptest::test_runner::{Config, RngSeed};

    fn word() -> impl Strategy<Value = String> {
        let known = "(gcc|ccache|ar|-c|-o|-x|-I|-D|-include|-Wp,|-Xclang|-m|-target|@|-D__KERNEL__|-DMODULE|-DKBUILD_MODNAME=)?";
        (known, r#"([a-zé/.,=:"' ]{0,6}(\.c|\.o|\.a|\.dir/|\.p/)?)?"#).prop_map(|(start, rest)| start + &rest)
    }

    proptest! {
        #![proptest_config(Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

        #[test]
        fn both_spellings_of_a_command_agree(arguments in prop::collection::vec(word(), 1..12)) {
            let line = shlex::try_join(arguments.iter().map(String::as_str)).unwrap();
            let text = serde_json::json!([{"arguments": arguments}, {"command": line}]).to_string();
            let entries = parse(&text, Path::new("/nowhere")).unwrap();
            prop_assert_eq!(&entries[0].command, &entries[1].command);
        }

        #[test]
        fn any_commands_give_distinct_modules_in_any_order(
            commands in prop::collection::vec(prop::collection::vec(word(), 0..10), 0..8)
        ) {
            let mut entries: Vec<Entry> =
                commands.into_iter().map(|arguments| Command { directory: "/nowhere".into(), arguments }.into()).collect();
            let modules = |entries: &[Entry]| {
                Project::from_entries(entries, &Selection::default()).map(|project| project.modules).unwrap_or_default()
            };
            let forward = modules(&entries);
            prop_assert!(forward.windows(2).all(|pair| pair[0].name < pair[1].name));
            let mut linked = forward.iter().filter(|module| module.targets.windows(2).all(|pair| pair[0] == pair[1]));
            prop_assert!(linked.all(|module| module.units.windows(2).all(|pair| pair[0].file < pair[1].file)));
            entries.reverse();
            prop_assert_eq!(forward, modules(&entries));
        }

        #[test]
        fn a_cut_database_is_refused(length in 0usize..62) {
            let whole = r#"[{"directory": "/b", "file": "a.c", "command": "cc -c a.c -DX"}]"#;
            prop_assert!(parse(&whole[..length], Path::new("/")).is_err());
        }
    }
}
