//! Restates the locking of the old revision in the lines of the new one.

use super::change::Change;
use crate::locking::{Held, Locking, Specification};
use crate::report::{Guard, promises};
use std::collections::BTreeMap;
use std::path::PathBuf;

pub fn specification(change: &Change, old: &Locking, guards: &[Guard]) -> Specification {
    let when = format!("at {}", change.revision);
    let mut locking = Locking { lines: BTreeMap::new(), held: old.held.clone(), customs: old.customs.clone() };
    let mut changed: BTreeMap<PathBuf, &BTreeMap<u32, usize>> = BTreeMap::new();
    for (file, lines) in &old.lines {
        if change.former_file(file).is_some() {
            changed.insert(change.real(file), lines);
        } else {
            locking.lines.insert(file.clone(), lines.clone());
        }
    }
    let place_of = |(file, line): &(PathBuf, u32)| changed.get(file)?.get(line).copied();
    for file in change.files() {
        let Some(name) = file.spellings.first() else { continue };
        let mut lines = BTreeMap::new();
        // Into any other file, a locked line of this module can only have been moved.
        let candidates: Vec<u32> = match file.old.as_ref().is_some_and(|old| changed.contains_key(old)) {
            true => (1..=file.new_text.line_count()).collect(),
            false => file.hunks.iter().flat_map(|hunk| hunk.new.clone()).collect(),
        };
        for line in candidates {
            let places: Option<Vec<usize>> = change.origins(name, line).iter().map(place_of).collect();
            match places.as_deref().unwrap_or_default() {
                [] => {}
                [place] => _ = lines.insert(line, *place),
                [first, others @ ..] => {
                    let common = |held: Held, other: &usize| held.common(&old.held[*other]);
                    lines.insert(line, locking.held.len());
                    locking.held.push(others.iter().fold(old.held[*first].clone(), common));
                }
            }
        }
        if !lines.is_empty() {
            locking.lines.extend(file.spellings.iter().map(|name| (name.clone(), lines.clone())));
        }
    }
    Specification { promises: promises(guards, &when), when, locking }
}
