//! How the lines of two revisions correspond.

use super::git::Hunk;
use super::moves::{self, Line};
use crate::report::{Finding, SUPPRESSION_MARKER, Site, Source};
use std::cell::RefCell;
use std::collections::BTreeMap;
use std::ops::Range;
use std::path::{Path, PathBuf};

/// A file that differs. Its paths have no symbolic links.
pub struct ChangedFile {
    pub old: Option<PathBuf>,
    pub new: Option<PathBuf>,
    pub old_text: Source,
    pub new_text: Source,
    pub hunks: Vec<Hunk>,
    /// The names that units have for the new file.
    pub spellings: Vec<String>,
}

pub struct Change {
    /// As the user named it.
    pub revision: String,
    files: Vec<ChangedFile>,
    /// Their places, by their paths in the old and in the new revision.
    by_old_path: BTreeMap<PathBuf, usize>,
    by_new_path: BTreeMap<PathBuf, usize>,
    moves: BTreeMap<Line, Vec<Line>>,
    real_paths: RefCell<BTreeMap<String, PathBuf>>,
}

/// The path without symbolic links, also of a file that is gone.
pub fn real(file: &Path) -> PathBuf {
    let found = file.ancestors().find_map(|above| Some((above.canonicalize().ok()?, file.strip_prefix(above).ok()?)));
    found.map_or_else(|| file.to_owned(), |(real, rest)| real.iter().chain(rest).collect())
}

impl Change {
    pub fn new(revision: &str, files: Vec<ChangedFile>) -> Change {
        let places = || files.iter().enumerate();
        Change {
            revision: revision.to_owned(),
            by_old_path: places().filter_map(|(place, file)| Some((file.old.clone()?, place))).collect(),
            by_new_path: places().filter_map(|(place, file)| Some((file.new.clone()?, place))).collect(),
            moves: moves::find(&files),
            files,
            real_paths: RefCell::default(),
        }
    }

    pub fn real(&self, file: &str) -> PathBuf {
        self.real_paths.borrow_mut().entry(file.to_owned()).or_insert_with(|| real(Path::new(file))).clone()
    }

    pub fn files(&self) -> &[ChangedFile] {
        &self.files
    }

    /// By its name in the new revision, with its place among the files.
    fn file(&self, file: &str) -> Option<(usize, &ChangedFile)> {
        let place = *self.by_new_path.get(&self.real(file))?;
        Some((place, &self.files[place]))
    }

    /// By its name in the old revision.
    pub fn former_file(&self, file: &str) -> Option<&ChangedFile> {
        Some(&self.files[*self.by_old_path.get(&self.real(file))?])
    }

    /// The lines of the old revision that a line of the new one was, or is most like. None if it is new code.
    pub fn origins(&self, file: &str, line: u32) -> Vec<(PathBuf, u32)> {
        let Some((index, changed)) = self.file(file) else { return vec![(self.real(file), line)] };
        let old = match changed.hunk_before(line) {
            Some(hunk) if hunk.new.contains(&line) => self.moves.get(&(index, line)).cloned().unwrap_or_default(),
            Some(hunk) => vec![(index, line - hunk.new.end + hunk.old.end)],
            None => vec![(index, line)],
        };
        old.into_iter().filter_map(|(index, line)| Some((self.files[index].old.clone()?, line))).collect()
    }

    /// Whether a site of the new revision is on the line of an old one, or on its replacement.
    pub fn corresponds(&self, old: &Site, new: &Site) -> bool {
        let old = (self.real(&old.file), old.line);
        let replaces = |(_, changed): (usize, &ChangedFile)| {
            let hunk = changed.hunk_before(new.line).filter(|hunk| hunk.new.contains(&new.line));
            changed.old.as_ref() == Some(&old.0) && hunk.is_some_and(|hunk| hunk.old.contains(&old.1))
        };
        self.origins(&new.file, new.line).contains(&old) || self.file(&new.file).is_some_and(replaces)
    }

    pub fn is_added(&self, file: &str, line: u32) -> bool {
        self.file(file).and_then(|(_, changed)| changed.hunk_before(line)).is_some_and(|hunk| hunk.new.contains(&line))
    }

    /// Whether a site of the old revision is on a line that is gone or edited.
    pub fn is_removed(&self, old: &Site) -> bool {
        self.former_file(&old.file).is_some_and(|it| it.hunks.iter().any(|hunk| hunk.old.contains(&old.line)))
    }

    /// The hunks in the function of a site of the new revision.
    pub fn hunks_around(&self, site: &Site) -> Vec<(&ChangedFile, &Hunk)> {
        let Some((_, changed)) = self.file(&site.file) else { return Vec::new() };
        let function = changed.new_text.definition_at(site.line).map_or(site.line..=site.line, |it| it.lines.clone());
        let is_inside = |hunk: &&Hunk| hunk.new.start <= *function.end() && hunk.new.end > *function.start();
        changed.hunks.iter().filter(is_inside).map(|hunk| (changed, hunk)).collect()
    }

    /// Whether it changes a function that the finding passes through.
    pub fn touches(&self, finding: &Finding) -> bool {
        finding.places().any(|site| !self.hunks_around(site).is_empty())
    }

    /// Whether it adds or removes a suppression comment anywhere.
    pub fn edits_suppressions(&self) -> bool {
        let has_marker = |text: &Source, lines: &Range<u32>| {
            lines.clone().filter_map(|line| text.line(line)).any(|line| line.contains(SUPPRESSION_MARKER))
        };
        self.files.iter().any(|file| {
            file.hunks.iter().any(|hunk| has_marker(&file.old_text, &hunk.old) || has_marker(&file.new_text, &hunk.new))
        })
    }

    /// Whether it removes a suppression comment from one of the finding's sites.
    pub fn unsilences(&self, finding: &Finding) -> bool {
        finding.anchors().any(|site| {
            let Some((_, changed)) = self.file(&site.file) else { return false };
            let hunk = changed.hunk_before(site.line).filter(|hunk| site.line <= hunk.new.end);
            let mut removed =
                hunk.into_iter().flat_map(|hunk| hunk.old.clone()).filter_map(|line| changed.old_text.line(line));
            removed.any(|line| line.contains(SUPPRESSION_MARKER) && line.contains(&finding.rule.to_string()))
        })
    }

    /// Whether it changes the function that the finding is placed in, or a step of its paths.
    pub fn edits(&self, finding: &Finding) -> bool {
        let mut steps = finding.traces.iter().flat_map(|trace| &trace.steps);
        !self.hunks_around(&finding.location).is_empty() || steps.any(|step| self.is_added(&step.file, step.line))
    }
}

impl ChangedFile {
    /// The last that starts at or before a new line.
    fn hunk_before(&self, line: u32) -> Option<&Hunk> {
        self.hunks[..self.hunks.partition_point(|hunk| hunk.new.start <= line)].last()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lines_are_followed_past_removals_moves_and_edits() {
        let old_text = Source::new("void f(void) {\nlock();\np->a = 1;\nunlock();\ng(p->b, x);\n}\n".into());
        let new_text = Source::new("void f(void) {\nlock();\nunlock();\np->a = 1;\nh();\ng(p->b, y);\n}\n".into());
        let hunks = [(3..4, 3..3), (5..6, 4..7)].map(|(old, new)| Hunk { old, new }).into();
        let (old, new) = (Some("/nowhere/old.c".into()), Some("/nowhere/new.c".into()));
        let change =
            Change::new("HEAD", vec![ChangedFile { old, new, old_text, new_text, hunks, spellings: Vec::new() }]);
        let origin = |line| change.origins("/nowhere/new.c", line).first().map(|(_, line)| *line);
        assert_eq!(
            (1..=7).map(origin).collect::<Vec<_>>(),
            [Some(1), Some(2), Some(4), Some(3), None, Some(5), Some(6)]
        );
        assert_eq!(change.origins("/nowhere/new.c", 1)[0].0, Path::new("/nowhere/old.c"));
    }
}
