//! Which units may read a file, judged by their `#include` lines without parsing. Conditions are ignored, so
//! the answer errs towards more units.

use super::Unit;
use super::paths::absolute;
use rustc_hash::{FxHashMap, FxHashSet};
use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};
use std::rc::Rc;

#[derive(Clone, Copy, PartialEq)]
pub enum Follow {
    /// Only includes of `.c` files, as a unity build has them.
    Sources,
    Everything,
}

#[derive(Default)]
pub struct Readers {
    /// The units' own files.
    pub units: BTreeSet<PathBuf>,
    /// The wanted files, as those units spell them.
    pub files: BTreeSet<PathBuf>,
}

/// The units that are, or include, a wanted file.
pub fn readers<'a>(
    units: impl IntoIterator<Item = &'a Unit>,
    follow: Follow,
    is_wanted: impl Fn(&Path) -> bool,
) -> Readers {
    let mut by_search_path: BTreeMap<Vec<PathBuf>, Vec<&Unit>> = BTreeMap::new();
    for unit in units {
        by_search_path.entry(unit.search_path().collect()).or_default().push(unit);
    }
    let mut files = Files { follow, all: Vec::new(), ids: FxHashMap::default(), listings: FxHashMap::default() };
    let mut wanted: Vec<bool> = Vec::new();
    let mut found = Readers::default();
    for (search_path, units) in by_search_path {
        let includers = files.includers(&units, &search_path);
        wanted.extend(files.all[wanted.len()..].iter().map(|file| is_wanted(&file.path)));
        let mut pending: Vec<usize> = includers.keys().copied().filter(|&id| wanted[id]).collect();
        found.files.extend(pending.iter().map(|&id| files.all[id].path.clone()));
        let mut reading: FxHashSet<usize> = pending.iter().copied().collect();
        while let Some(id) = pending.pop() {
            pending.extend(includers[&id].iter().filter(|&&includer| reading.insert(includer)));
        }
        let readers = units.iter().filter(|unit| reading.contains(&files.ids[&unit.file]));
        found.units.extend(readers.map(|unit| unit.file.clone()));
    }
    found
}

/// A name that a file includes, and the file of that name beside it.
type Include = (Rc<str>, Option<usize>);

struct File {
    path: PathBuf,
    /// Read when first needed.
    includes: Option<Rc<[Include]>>,
}

struct Files {
    follow: Follow,
    all: Vec<File>,
    ids: FxHashMap<PathBuf, usize>,
    listings: FxHashMap<PathBuf, Rc<FxHashSet<String>>>,
}

impl Files {
    /// For each file that the units reach, the files that include it.
    fn includers(&mut self, units: &[&Unit], search_path: &[PathBuf]) -> FxHashMap<usize, Vec<usize>> {
        let listings: Vec<_> = search_path.iter().map(|folder| self.listing(folder)).collect();
        let mut on_path: FxHashMap<Rc<str>, Vec<usize>> = FxHashMap::default();
        // `(file, includer)`
        let mut pending: Vec<(usize, Option<usize>)> = Vec::new();
        for unit in units {
            let own = self.id(unit.file.clone());
            pending.push((own, None));
            for name in named_by_flags(unit).filter(|_| self.follow == Follow::Everything).collect::<Vec<_>>() {
                let folders = [&unit.directory].into_iter().chain(search_path);
                pending.extend(folders.filter_map(|folder| Some((self.find(folder, name)?, Some(own)))));
            }
        }
        let mut includers: FxHashMap<usize, Vec<usize>> = FxHashMap::default();
        while let Some((id, includer)) = pending.pop() {
            let is_new = !includers.contains_key(&id);
            includers.entry(id).or_default().extend(includer);
            if !is_new {
                continue;
            }
            for (name, beside) in self.includes(id).iter() {
                // Every match counts, since `#include_next` goes on to the later ones.
                let matches = on_path.entry(Rc::clone(name)).or_insert_with(|| {
                    let first = name.split('/').next().unwrap_or_default();
                    let likely = search_path.iter().zip(&listings).filter(|(_, listing)| listing.contains(first));
                    likely.filter_map(|(folder, _)| self.find(folder, name)).collect()
                });
                pending.extend(matches.iter().chain(beside).map(|&included| (included, Some(id))));
            }
        }
        includers
    }

    fn includes(&mut self, id: usize) -> Rc<[(Rc<str>, Option<usize>)]> {
        if let Some(known) = &self.all[id].includes {
            return Rc::clone(known);
        }
        let path = self.all[id].path.clone();
        let bytes = if path.is_file() { std::fs::read(&path).unwrap_or_default() } else { Vec::new() };
        let text = String::from_utf8_lossy(&bytes);
        let follow = self.follow;
        let names =
            text.lines().filter_map(named_file).filter(|name| follow == Follow::Everything || name.ends_with(".c"));
        let includes: Rc<[_]> = names.map(|name| (name.into(), self.find(&path.with_file_name(""), name))).collect();
        Rc::clone(self.all[id].includes.insert(includes))
    }

    fn find(&mut self, folder: &Path, name: &str) -> Option<usize> {
        let path = absolute(folder, name);
        (self.ids.contains_key(&path) || path.is_file()).then(|| self.id(path))
    }

    fn id(&mut self, path: PathBuf) -> usize {
        *self.ids.entry(path).or_insert_with_key(|path| {
            self.all.push(File { path: path.clone(), includes: None });
            self.all.len() - 1
        })
    }

    /// The names in a folder, which rule out most look-ups without asking the file system.
    fn listing(&mut self, folder: &Path) -> Rc<FxHashSet<String>> {
        let read = || {
            let entries = std::fs::read_dir(folder).into_iter().flatten().flatten();
            let names = entries.map(|entry| entry.file_name().to_string_lossy().into_owned());
            Rc::new(names.chain([".".to_owned(), "..".to_owned()]).collect())
        };
        Rc::clone(self.listings.entry(folder.to_owned()).or_insert_with(read))
    }
}

/// The file of an `#include`, or of a `#define` that a computed include may use.
fn named_file(line: &str) -> Option<&str> {
    let directive = line.trim_start_matches([' ', '\t', '\u{feff}']).strip_prefix('#')?.trim_start();
    if let Some(rest) = directive.strip_prefix("include") {
        return delimited(rest.trim_start_matches("_next"));
    }
    let (_, value) = directive.strip_prefix("define")?.trim_start().split_once([' ', '\t'])?;
    delimited(value).filter(|name| name.ends_with(".h") || name.ends_with(".c"))
}

fn delimited(text: &str) -> Option<&str> {
    text.trim_start().strip_prefix(['"', '<'])?.split(['"', '>']).next()
}

fn named_by_flags(unit: &Unit) -> impl Iterator<Item = &str> {
    let forced = unit.flags.windows(2).filter(|pair| matches!(&*pair[0], "-include" | "-imacros"));
    let defined = unit.flags.iter().filter_map(|flag| delimited(flag.strip_prefix("-D")?.split_once('=')?.1));
    forced.map(|pair| &*pair[1]).chain(defined.filter(|name| name.ends_with(".h")))
}

/// The `.c` files that the units include.
pub fn included_sources<'a>(units: impl IntoIterator<Item = &'a Unit>) -> BTreeSet<PathBuf> {
    readers(units, Follow::Sources, |_| true).files
}
