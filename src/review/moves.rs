//! Finds the removed lines that an added line was, where a diff only says that one went and another came.

use super::change::ChangedFile;
use crate::report::Source;
use std::collections::{BTreeMap, BTreeSet};

/// An edited line keeps at least this share of the names of both its forms.
const LEAST_LIKENESS: f64 = 0.5;
/// Of a function that loses more lines, only those that come back unchanged are followed.
const MOST_COMPARED: usize = 400;

/// A place in the list of changed files, and a line of that file.
pub type Line = (usize, u32);

struct Text {
    at: Line,
    function: String,
    /// Without white space.
    code: String,
    names: BTreeSet<String>,
    /// Each member that it names, with what stands before it: `q->length`.
    members: BTreeSet<String>,
}

/// By added line, the removed lines that are most like it.
pub fn find(files: &[ChangedFile]) -> BTreeMap<Line, Vec<Line>> {
    let (mut removed, mut added) = (Vec::new(), Vec::new());
    for (index, file) in files.iter().enumerate() {
        removed
            .extend(file.hunks.iter().flat_map(|it| it.old.clone()).filter_map(|at| text(&file.old_text, (index, at))));
        added
            .extend(file.hunks.iter().flat_map(|it| it.new.clone()).filter_map(|at| text(&file.new_text, (index, at))));
    }
    let mut by_function: BTreeMap<&str, Vec<&Text>> = BTreeMap::new();
    let mut by_code: BTreeMap<&str, Vec<&Text>> = BTreeMap::new();
    for old in &removed {
        by_function.entry(&old.function).or_default().push(old);
        by_code.entry(&old.code).or_default().push(old);
    }
    let mut moves = BTreeMap::new();
    for new in &added {
        let same = by_code.get(&*new.code).map_or(&[][..], Vec::as_slice);
        let mut best: Vec<&Text> = same.iter().copied().filter(|old| old.function == new.function).collect();
        let former = former_name(&files[new.at.0], new);
        if best.is_empty() {
            let nearby = former.and_then(|name| by_function.get(name)).filter(|all| all.len() <= MOST_COMPARED);
            best = most_alike(new, nearby.map_or(&[], Vec::as_slice));
        }
        // Code that moves into another function.
        if best.is_empty() {
            best = same.to_vec();
        }
        if !best.is_empty() {
            moves.insert(new.at, best.iter().map(|old| old.at).collect());
        }
    }
    moves
}

fn text(source: &Source, at: Line) -> Option<Text> {
    let (function, line) = (source.definition_at(at.1)?.name.clone(), source.line(at.1)?);
    let words = line.split(|c: char| !c.is_alphanumeric() && c != '_');
    let names: BTreeSet<String> =
        words.filter(|word| word.starts_with(|c: char| !c.is_numeric())).map(Into::into).collect();
    let code: String = line.split_whitespace().collect();
    let dotted = line.replace("->", ".");
    let mut members = BTreeSet::new();
    for path in dotted.split(|c: char| !c.is_alphanumeric() && c != '_' && c != '.') {
        let steps: Vec<&str> = path.split('.').collect();
        members.extend(steps.windows(2).map(|pair| pair.join(".")));
    }
    (!names.is_empty()).then_some(Text { at, function, code, names, members })
}

/// What the line's function was called, by the old place of its head.
fn former_name<'a>(file: &'a ChangedFile, new: &'a Text) -> Option<&'a str> {
    if file.old_text.definitions().iter().any(|old| old.name == new.function) {
        return Some(&new.function);
    }
    let head = *file.new_text.definition_at(new.at.1)?.lines.start();
    let replaced = &file.hunks.iter().find(|hunk| hunk.new.contains(&head))?.old;
    Some(&file.old_text.definitions().iter().find(|old| replaced.contains(old.lines.start()))?.name)
}

/// The locks of a line say nothing about a member that it did not touch.
fn most_alike<'a>(new: &Text, candidates: &[&'a Text]) -> Vec<&'a Text> {
    let candidates: Vec<&Text> = candidates.iter().copied().filter(|old| new.members.is_subset(&old.members)).collect();
    let likeness =
        |old: &Text| old.names.intersection(&new.names).count() as f64 / old.names.union(&new.names).count() as f64;
    let most = candidates.iter().map(|old| likeness(old)).fold(LEAST_LIKENESS, f64::max);
    candidates.into_iter().filter(|old| likeness(old) >= most).collect()
}
