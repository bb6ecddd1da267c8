//! The headers that a unit is sure to include before its first line of code, and what they lean on.

use super::flags::SearchPath;
use super::outline::{self, Directive, Extent, Name, Outline};
use crate::project::{Unit, absolute};
use rustc_hash::{FxHashMap, FxHashSet};
use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::sync::Arc;

pub type HeaderId = usize;

/// Stands for a unit's own file, which no prefix holds.
pub const MAIN: HeaderId = 0;

/// As in clang. It also ends a cycle of headers without guards.
const MAX_INCLUDE_DEPTH: usize = 200;
/// A guess, since the system's headers are not read.
const SYSTEM_HEADER_WEIGHT: u64 = 4000;

pub struct Header {
    /// What follows `#include` in a prefix.
    pub spelling: String,
    directory: PathBuf,
    pub outline: Arc<Outline>,
    /// The guarded headers that it is sure to include.
    pub includes: Vec<HeaderId>,
    is_system: bool,
}

/// One unit's use of guarded headers. A header without a guard counts as part of its includer.
#[derive(Default)]
pub struct Usage {
    /// Each header with its includer, in the order in which they are entered.
    pub order: Vec<(u32, u32)>,
    /// `(a, b)`: `b` comes first, and that order may matter.
    pub needs: Vec<(HeaderId, HeaderId)>,
    /// The unit's own text whose macros may affect later headers: where in `order` it acts, and whose it is.
    pub influences: Vec<Influence>,
}

pub struct Influence {
    pub position: usize,
    pub owner: HeaderId,
    outline: Arc<Outline>,
    directives: std::ops::Range<usize>,
}

impl Influence {
    pub fn directives(&self) -> &[Directive] {
        &self.outline.directives[self.directives.clone()]
    }

    pub fn defines(&self) -> impl Iterator<Item = Name> {
        self.directives().iter().filter_map(Directive::defined)
    }
}

pub struct Headers {
    pub all: Vec<Header>,
    by_path: FxHashMap<PathBuf, Option<HeaderId>>,
    /// By directory, then by the name in an `#include`.
    lookups: FxHashMap<OsString, FxHashMap<String, Option<HeaderId>>>,
    system: FxHashMap<String, HeaderId>,
}

impl Headers {
    pub fn new() -> Headers {
        let mut headers = Headers {
            all: Vec::new(),
            by_path: Default::default(),
            lookups: Default::default(),
            system: Default::default(),
        };
        headers.add(String::new(), PathBuf::new(), Outline::default(), false);
        headers
    }

    fn add(&mut self, spelling: String, directory: PathBuf, outline: Outline, is_system: bool) -> HeaderId {
        self.all.push(Header { spelling, directory, outline: outline.into(), includes: Vec::new(), is_system });
        self.all.len() - 1
    }

    pub fn open(&mut self, path: &Path) -> Option<HeaderId> {
        if let Some(&id) = self.by_path.get(path) {
            return id;
        }
        let text = path.is_file().then(|| std::fs::read(path).ok()).flatten();
        let id = text.map(|text| {
            let directory = path.parent().unwrap_or(path).to_owned();
            self.add(format!("\"{}\"", path.display()), directory, Outline::read(&text, Extent::Whole), false)
        });
        self.by_path.insert(path.to_owned(), id);
        id
    }

    fn look_in(&mut self, directory: &Path, name: &str) -> Option<HeaderId> {
        if let Some(&id) = self.lookups.get(directory.as_os_str()).and_then(|names| names.get(name)) {
            return id;
        }
        let id = self.open(&absolute(directory, name));
        self.lookups.entry(directory.into()).or_default().insert(name.to_owned(), id);
        id
    }

    /// One that is found on the compiler's own search path, if at all.
    fn system_header(&mut self, name: &str) -> HeaderId {
        if let Some(&id) = self.system.get(name) {
            return id;
        }
        let outline = Outline { is_guarded: true, weight: SYSTEM_HEADER_WEIGHT, ..Outline::default() };
        let id = self.add(format!("<{name}>"), PathBuf::new(), outline, true);
        self.system.insert(name.to_owned(), id);
        id
    }

    /// The headers that the unit's flags bring in before its first line.
    pub fn forced_on(&mut self, unit: &Unit) -> FxHashSet<HeaderId> {
        let search = SearchPath::of(unit);
        let walk = Walk::start(self, &search, unit);
        walk.entered.into_iter().chain(walk.skimmed.into_iter().map(|(id, _)| id)).collect()
    }

    pub fn usage(&mut self, unit: &Unit) -> Usage {
        let search = SearchPath::of(unit);
        let mut walk = Walk::start(self, &search, unit);
        let text = unit.file.is_file().then(|| std::fs::read(&unit.file).ok()).flatten().unwrap_or_default();
        let outline = Arc::new(Outline::read(&text, Extent::UntilFirstCode));
        walk.directives(&outline, unit.file.parent().unwrap_or(&unit.directory), TOP);
        walk.usage
    }
}

#[derive(Clone, Copy)]
struct Context {
    /// The innermost guarded header that is sure to be included.
    owner: HeaderId,
    /// False in the kernel's public headers, which are taken to work in any order.
    is_own: bool,
    /// False below a conditional include, where only macros are collected.
    is_sure: bool,
    depth: usize,
}

const TOP: Context = Context { owner: MAIN, is_own: true, is_sure: true, depth: 0 };

struct Walk<'a> {
    headers: &'a mut Headers,
    search: &'a SearchPath,
    usage: Usage,
    entered: FxHashSet<HeaderId>,
    /// Files that have been read as a part of an owner.
    skimmed: FxHashSet<(HeaderId, HeaderId)>,
    earlier: Earlier,
}

/// What the unit's own text has done so far.
#[derive(Default)]
struct Earlier {
    /// For each name, the owners that have defined it, or tested it.
    defined: FxHashMap<Name, smallvec::SmallVec<[HeaderId; 2]>>,
    tested: FxHashMap<Name, smallvec::SmallVec<[HeaderId; 2]>>,
    /// The owners of directives that may change anything.
    unknown: Vec<HeaderId>,
    /// The owners of any macro, and the system headers so far. What system headers mention is not known.
    definers: Vec<HeaderId>,
    system: Vec<HeaderId>,
}

impl<'a> Walk<'a> {
    /// Stands after the forced headers.
    fn start(headers: &'a mut Headers, search: &'a SearchPath, unit: &Unit) -> Self {
        let mut walk = Walk {
            headers,
            search,
            usage: Usage::default(),
            entered: Default::default(),
            skimmed: Default::default(),
            earlier: Earlier::default(),
        };
        for name in &search.forced {
            walk.include(&unit.directory, name, false, Context { is_own: false, ..TOP });
        }
        // They come first in every prefix, so they are nothing to share or to lean on.
        (walk.usage, walk.earlier) = Default::default();
        // It starts at zero again after a prefix. The kernel only makes names and labels of it.
        if !unit.is_kernel() {
            walk.earlier.defined.insert(outline::name(b"__COUNTER__"), [MAIN][..].into());
        }
        walk
    }

    fn directives(&mut self, outline: &Arc<Outline>, directory: &Path, context: Context) {
        let owner = context.owner;
        for (index, directive) in outline.directives.iter().enumerate() {
            let names = match directive {
                Directive::Include { name, is_angled, is_conditional } => {
                    let is_sure = context.is_sure && !is_conditional;
                    if is_sure || context.is_own {
                        self.include(
                            directory,
                            name,
                            *is_angled,
                            Context { is_sure, depth: context.depth + 1, ..context },
                        );
                    }
                    continue;
                }
                _ if !context.is_own => continue,
                Directive::Unknown => {
                    self.earlier.unknown.push(owner);
                    continue;
                }
                Directive::Define(name) => {
                    let is_guard = index == 0 && outline.is_guarded;
                    if !is_guard && self.earlier.definers.last() != Some(&owner) {
                        self.earlier.definers.push(owner);
                    }
                    self.earlier.defined.entry(*name).or_default()
                }
                Directive::Test(name) => self.earlier.tested.entry(*name).or_default(),
            };
            if names.last() != Some(&owner) {
                names.push(owner);
            }
            let position = self.usage.order.len();
            match self.usage.influences.last_mut() {
                Some(run)
                    if Arc::ptr_eq(&run.outline, outline)
                        && (run.position, run.directives.end) == (position, index) =>
                {
                    run.directives.end += 1
                }
                _ => self.usage.influences.push(Influence {
                    position,
                    owner,
                    outline: outline.clone(),
                    directives: index..index + 1,
                }),
            }
        }
    }

    /// The header, and whether it is the unit's own.
    fn resolve(&mut self, directory: &Path, name: &str, is_angled: bool, from_own: bool) -> (HeaderId, bool) {
        if let Some(id) = (!is_angled).then(|| self.headers.look_in(directory, name)).flatten() {
            return (id, from_own);
        }
        let directories = self.search.directories.iter().filter(|entry| !(is_angled && entry.quotes_only));
        let mut found =
            directories.filter_map(|entry| Some((self.headers.look_in(&entry.path, name)?, !entry.is_public)));
        found.next().unwrap_or_else(|| (self.headers.system_header(name), true))
    }

    fn include(&mut self, directory: &Path, name: &str, is_angled: bool, context: Context) {
        let (id, is_own) = self.resolve(directory, name, is_angled, context.is_own);
        let Header { outline, is_system, .. } = &self.headers.all[id];
        let (outline, is_system) = (outline.clone(), *is_system);
        let mut inner = Context { is_own, ..context };
        if outline.is_guarded && context.is_sure {
            let includes = &mut self.headers.all[context.owner].includes;
            if context.owner != MAIN && !includes.contains(&id) {
                includes.push(id);
            }
            if !self.entered.insert(id) {
                return;
            }
            self.usage.order.push((id as u32, context.owner as u32));
            inner.owner = id;
        } else if self.entered.contains(&id)
            || context.depth > MAX_INCLUDE_DEPTH
            || !self.skimmed.insert((id, context.owner))
        {
            return;
        }
        if inner.owner != MAIN {
            self.note_needs(&outline, is_system, inner.owner);
        }
        if is_system {
            self.earlier.system.push(inner.owner);
        } else if is_own || context.is_sure {
            let directory = self.headers.all[id].directory.clone();
            self.directives(&outline, &directory, inner);
        }
    }

    fn note_needs(&mut self, outline: &Outline, is_system: bool, owner: HeaderId) {
        let mut needed =
            [&self.earlier.unknown[..], if is_system { &self.earlier.definers } else { &self.earlier.system }].concat();
        if !self.earlier.defined.is_empty() {
            needed.extend(outline.mentions.iter().filter_map(|name| self.earlier.defined.get(name)).flatten());
        }
        if !self.earlier.tested.is_empty() {
            needed.extend(outline.defines().filter_map(|name| self.earlier.tested.get(&name)).flatten());
        }
        needed.sort_unstable();
        needed.dedup();
        self.usage.needs.extend(needed.into_iter().filter(|&other| other != owner).map(|other| (owner, other)));
    }
}
