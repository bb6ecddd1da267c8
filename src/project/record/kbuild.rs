//! Reads the `.NAME.o.cmd` files in which Kbuild saves the command of each object.

use super::{Step, files_below, real};
use crate::project::{Command, absolute, split};
use anyhow::{Context, Result};
use rayon::prelude::*;
use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};

/// Whether the folder is where a kernel is built.
pub fn is_configured(folder: &Path) -> bool {
    folder.join("include/generated/autoconf.h").exists() && folder.join("include/config/auto.conf").exists()
}

/// For each object of kernel code below `folder`, how it was made. `kernel` is where make ran, if that is known.
pub(super) fn saved_steps(folder: &Path, kernel: Option<&Path>) -> Result<Vec<(PathBuf, Result<Vec<Step>>)>> {
    let read = |file: &PathBuf| {
        let mut line = Vec::new();
        std::fs::File::open(file)
            .and_then(|opened| BufReader::new(opened).read_until(b'\n', &mut line))
            .with_context(|| format!("cannot read {}", file.display()))?;
        let name = file.file_name().unwrap_or_default().to_string_lossy();
        let object = real(&file.with_file_name(&name[1..name.len() - ".cmd".len()]));
        let steps = parse(&String::from_utf8_lossy(&line)).transpose().map(|saved| {
            let saved = saved?;
            let directory = saved.directory(&object, kernel)?;
            Step::all_of(&Command { directory, arguments: saved.arguments })
        });
        Ok(steps.map(|steps| (object, steps.with_context(|| format!("cannot use {}", file.display())))))
    };
    let files = files_below(folder, |name| name.strip_prefix('.').is_some_and(|name| name.ends_with(".o.cmd")));
    files.par_iter().filter_map(|file| read(file).transpose()).collect()
}

#[derive(Debug, PartialEq)]
struct Saved {
    target: PathBuf,
    arguments: Vec<String>,
}

/// None if the line is no compile of kernel code: a link, or a part of a tool for the host.
fn parse(line: &str) -> Result<Option<Saved>> {
    // Linux 6.3 changed the variable's name.
    let Some(assignment) = line.strip_prefix("savedcmd_").or_else(|| line.strip_prefix("cmd_")) else {
        return Ok(None);
    };
    let Some((target, script)) = assignment.split_once(" := ") else { return Ok(None) };
    let script = script.split("$$").map(|part| part.replace("$(pound)", "#")).collect::<Vec<_>>().join("$");
    for command in simple_commands(&script).into_iter().filter(|command| command.contains("-D__KERNEL__")) {
        let arguments = split(command)?;
        if arguments.iter().any(|word| word == "-c") {
            return Ok(Some(Saved { target: target.into(), arguments }));
        }
    }
    Ok(None)
}

/// Cuts a shell line at each `;`, `&` and `|` outside quotes.
fn simple_commands(script: &str) -> Vec<&str> {
    let (mut quote, mut escaped) = (None, false);
    let is_separator = |c| {
        match (quote, c) {
            _ if escaped => escaped = false,
            (None | Some('"'), '\\') => escaped = true,
            (None, '"' | '\'') => quote = Some(c),
            (None, ';' | '&' | '|') => return true,
            (Some(open), _) if open == c => quote = None,
            _ => {}
        }
        false
    };
    script.split(is_separator).collect()
}

impl Saved {
    /// Where the command ran, which Kbuild does not save.
    fn directory(&self, object: &Path, kernel: Option<&Path>) -> Result<PathBuf> {
        let leads_to_object = |folder: &&Path| real(&absolute(folder, &self.target)) == object;
        if self.target.is_relative()
            && let Some(folder) = object.ancestors().skip(1).chain(kernel).find(leads_to_object)
        {
            return Ok(folder.to_owned());
        }
        // Before Linux 6.13, an external module is compiled from within the kernel's build folder.
        let sources = self.arguments.iter().find_map(|word| word.strip_suffix("include/linux/kconfig.h"));
        let sources = sources.map(Path::new).filter(|folder| folder.is_absolute());
        let named = kernel.into_iter().chain(sources).chain(object.ancestors()).find(|folder| is_configured(folder));
        let found = named.map(Path::to_owned).or_else(|| installed_headers(object));
        let found = found.and_then(|folder| folder.canonicalize().ok());
        found.context("it does not say which kernel it was built for; run `corrlock build -- make -C KERNEL M=$PWD`")
    }
}

/// The headers of the release that a module beside or above `object` names as its own.
fn installed_headers(object: &Path) -> Option<PathBuf> {
    let folders = object.ancestors().skip(1);
    let files = folders.flat_map(|folder| std::fs::read_dir(folder).into_iter().flatten().flatten());
    let module = files.map(|entry| entry.path()).find(|file| file.extension().is_some_and(|end| end == "ko"))?;
    let content = std::fs::read(module).ok()?;
    let magic = content.split(|&byte| byte == 0).find_map(|text| text.strip_prefix(b"vermagic="))?;
    let release = std::str::from_utf8(magic).ok()?.split(' ').next()?;
    Some(Path::new("/lib/modules").join(release).join("build")).filter(|folder| is_configured(folder))
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;
    use proptest::test_runner::{Config, RngSeed};

    #[test]
    fn only_compiles_of_kernel_code_are_taken() {
        assert_eq!(parse("savedcmd_m.o := ld -r -o m.o @m.mod ; objtool m.o").unwrap(), None);
        assert_eq!(parse("cmd_scripts/conf.o := gcc -c -o scripts/conf.o scripts/conf.c").unwrap(), None);
        assert_eq!(parse("# cannot find fixdep").unwrap(), None);
        assert!(parse("cmd_a.o := gcc -D__KERNEL__ -DNAME='\"cut").is_err());
    }

    proptest! {
        #![proptest_config(Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

        #[test]
        fn what_kbuild_writes_is_read_back(
            variable in "(saved)?cmd_",
            before in "(set -e; |mkdir -p d && )?",
            flags in prop::collection::vec(r#"([a-zé=#$;&|'" \\]|\$\(pound\)){0,8}"#, 0..6),
            after in "( ; objtool --module d/a.o|; true|  )?\n?",
        ) {
            let fixed = ["gcc", "-D__KERNEL__", "-c", "-o", "d/a.o", "d/a.c"].map(String::from);
            let arguments: Vec<String> = fixed.into_iter().chain(flags).collect();
            let command = shlex::try_join(arguments.iter().map(String::as_str)).unwrap();
            let command = command.replace('$', "$$").replace('#', "$(pound)");
            let saved = parse(&format!("{variable}d/a.o := {before}{command}{after}")).unwrap();
            prop_assert_eq!(saved, Some(Saved { target: "d/a.o".into(), arguments }));
        }

        #[test]
        fn any_line_gives_a_compile_or_nothing(line in r#"(savedcmd_|cmd_)?(a\.o| := | -D__KERNEL__ | -c |[$;'"\\]|\PC){0,24}"#) {
            if let Ok(Some(saved)) = parse(&line) {
                prop_assert!(saved.arguments.contains(&"-c".to_owned()) && line.contains("-D__KERNEL__"));
            }
        }
    }
}
