//! Follows links into the build's own static libraries. No compiler wrapper sees `ar`, and an
//! incremental `ar` names only some members, so the archive itself is asked.

use super::Step;
use crate::project::{Command, Stage, absolute};
use std::collections::{BTreeMap, BTreeSet};
use std::ffi::OsStr;
use std::path::{Path, PathBuf};

/// The links among `steps`, with `-l` resolved, and an `ar` command for each archive that they use.
pub(super) fn link_commands(steps: &[&Step]) -> Vec<Command> {
    let mut objects: BTreeMap<&OsStr, Vec<&Path>> = BTreeMap::new();
    for step in steps {
        objects.entry(step.output.file_name().unwrap_or_default()).or_default().push(&step.output);
    }
    let word = |path: &Path| path.display().to_string();
    let mut commands = Vec::new();
    let mut archives = BTreeSet::new();
    for step in steps.iter().filter(|step| step.invocation.stage == Stage::Link) {
        let inputs: Vec<PathBuf> = step.invocation.objects.iter().cloned().chain(static_libraries(step)).collect();
        let start = ["cc".to_owned(), "-o".to_owned(), word(&step.output)];
        let arguments = start.into_iter().chain(inputs.iter().map(|input| word(input))).collect();
        commands.push(Command { directory: step.command.directory.clone(), arguments });
        archives.extend(inputs.into_iter().filter(|input| input.extension().is_some_and(|end| end == "a")));
    }
    for archive in archives {
        let mut arguments = vec!["ar".to_owned(), "rc".to_owned(), word(&archive)];
        for member in members(&archive).lines() {
            // An archive keeps no folders. Of several objects with one name, take the nearest.
            let namesakes = Path::new(member).file_name().and_then(|name| objects.get(name)).into_iter().flatten();
            let nearness = |object: &Path| object.iter().zip(&archive).take_while(|(a, b)| a == b).count();
            let nearest = namesakes.clone().map(|object| nearness(object)).max();
            arguments.extend(namesakes.filter(|object| Some(nearness(object)) == nearest).map(|object| word(object)));
        }
        commands.push(Command { directory: archive.with_file_name(""), arguments });
    }
    commands
}

/// The archives that the linker takes for the step's `-l` options from its `-L` folders.
fn static_libraries(step: &Step) -> Vec<PathBuf> {
    let values = |flag: &'static str| {
        step.invocation.options.iter().filter_map(move |option| option.concat().strip_prefix(flag).map(str::to_owned))
    };
    let folders: Vec<PathBuf> = values("-L").map(|folder| absolute(&step.command.directory, folder)).collect();
    let find = |name: String| {
        let names = match name.strip_prefix(':') {
            Some(exact) => vec![exact.to_owned()],
            None => vec![format!("lib{name}.so"), format!("lib{name}.a")],
        };
        folders.iter().flat_map(|folder| names.iter().map(|name| folder.join(name))).find(|file| file.is_file())
    };
    values("-l").filter_map(find).filter(|file| file.extension().is_some_and(|end| end == "a")).collect()
}

fn members(archive: &Path) -> String {
    match std::process::Command::new("ar").arg("t").arg(archive).output() {
        Ok(listing) => String::from_utf8_lossy(&listing.stdout).into_owned(),
        Err(error) => {
            tracing::warn!("cannot run `ar` to list {}, so its units are checked apart: {error}", archive.display());
            String::new()
        }
    }
}
