//! Reads the links of a build from its `build.ninja`, as CMake, Meson and GN write it.

use super::paths::absolute;
use super::text::read_text;
use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

/// Each program and library of the build in `folder`, with what it is made of.
pub fn links(folder: &Path) -> Vec<(PathBuf, Vec<PathBuf>)> {
    let mut links = Vec::new();
    let mut variables: BTreeMap<String, String> = BTreeMap::new();
    let mut seen = BTreeSet::new();
    let mut pending = vec![folder.join("build.ninja")];
    while let Some(file) = pending.pop() {
        if !seen.insert(file.clone()) {
            continue;
        }
        let text = read_text(&file).unwrap_or_default().replace("\r\n", "\n").replace("$\n", "");
        for line in text.lines().filter(|line| line.starts_with(char::is_alphabetic)) {
            let words = words(line, &variables);
            match words.iter().map(String::as_str).collect::<Vec<_>>().as_slice() {
                ["include" | "subninja", name] => pending.push(absolute(folder, name)),
                ["build", edge @ ..] => links.extend(link(edge, folder)),
                [name, "=", value] => _ = variables.insert((*name).to_owned(), (*value).to_owned()),
                _ => {}
            }
        }
    }
    links
}

/// `OUTPUTS : RULE INPUTS | IMPLICIT || ORDER`. Libraries are implicit inputs.
fn link(edge: &[&str], folder: &Path) -> Option<(PathBuf, Vec<PathBuf>)> {
    let colon = edge.iter().position(|word| *word == ":")?;
    let (rule, inputs) = edge[colon + 1..].split_first()?;
    let is_object = |name: &&str| name.ends_with(".o") || name.ends_with(".obj");
    let has_objects = inputs.iter().take_while(|word| !word.starts_with('|')).any(is_object);
    let rule = rule.to_lowercase();
    if rule == "phony" || rule.starts_with("custom_command") || !(has_objects || rule.contains("_linker")) {
        return None;
    }
    let inputs = inputs.iter().take_while(|word| !matches!(**word, "||" | "|@"));
    let linked = inputs.filter(|name| is_object(name) || name.ends_with(".a"));
    Some((absolute(folder, edge[..colon].first()?), linked.map(|name| absolute(folder, name)).collect()))
}

/// With escapes and variables replaced. A bare `:` is a word of its own.
fn words(line: &str, variables: &BTreeMap<String, String>) -> Vec<String> {
    let mut words = vec![String::new()];
    let mut rest = line;
    while let Some(at) = rest.find([' ', ':', '$']) {
        let word = words.last_mut().expect("never empty");
        word.push_str(&rest[..at]);
        let (special, after) = rest[at..].split_at(1);
        rest = after;
        match special {
            " " => words.push(String::new()),
            ":" => words.extend([":".to_owned(), String::new()]),
            _ if after.starts_with([' ', ':', '$']) => {
                word.push_str(&after[..1]);
                rest = &after[1..];
            }
            _ => {
                let is_name = |c: char| c.is_ascii_alphanumeric() || c == '_' || c == '-';
                let plain = after.split_at(after.find(|c| !is_name(c)).unwrap_or(after.len()));
                let name;
                (name, rest) = after.strip_prefix('{').and_then(|braced| braced.split_once('}')).unwrap_or(plain);
                word.push_str(variables.get(name).map_or("", String::as_str));
            }
        }
    }
    words.last_mut().expect("never empty").push_str(rest);
    words.retain(|word| !word.is_empty());
    words
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn links_are_told_from_other_edges() {
        let folder = tempfile::tempdir().unwrap();
        let main =
            "out = o\nbuild $out/a.o: cc a.c\nbuild all: phony $out/a.o\ninclude more.ninja\ninclude build.ninja\n";
        let more = "build my$ app | map: link ${out}/a.o $\n    b$:c.o | libx.a script.ld || liby.a\n  flags = z.o\n";
        std::fs::write(folder.path().join("build.ninja"), main).unwrap();
        std::fs::write(folder.path().join("more.ninja"), more).unwrap();
        let path = |name| folder.path().join(name);
        assert_eq!(links(folder.path()), [(path("my app"), ["o/a.o", "b:c.o", "libx.a"].map(path).to_vec())]);
    }
}
