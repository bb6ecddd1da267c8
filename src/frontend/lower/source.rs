//! Source files: their ids, their text, and places in them.

use crate::frontend::clang::{Ast, File, Position, Token};
use crate::frontend::normalise;
use crate::ir::{FileId, Loc, is_header};
use rustc_hash::FxHashMap;
use std::path::{Path, PathBuf};
use std::rc::Rc;

struct Source {
    path: PathBuf,
    is_header: bool,
    /// Given when the IR first refers to the file, so that ids do not depend on what else was looked at.
    id: Option<FileId>,
    text: Option<Rc<[u8]>>,
}

pub struct Sources<'a> {
    ast: &'a Ast,
    main_file: PathBuf,
    files: FxHashMap<File<'a>, Source>,
    paths: Vec<String>,
    /// Neighbouring nodes often start at one token.
    latest: (Token, Option<Loc>),
}

impl<'a> Sources<'a> {
    pub fn new(ast: &'a Ast, main_file: &Path) -> Self {
        let main_file = normalise(main_file);
        let paths = vec![main_file.to_string_lossy().into_owned()];
        Sources { ast, main_file, files: FxHashMap::default(), paths, latest: Default::default() }
    }

    pub fn into_paths(self) -> Vec<String> {
        self.paths
    }

    fn source(&mut self, file: File<'a>) -> &mut Source {
        self.files.entry(file).or_insert_with(|| {
            let path = normalise(&file.path());
            let is_main = path == self.main_file;
            let is_header = !is_main && is_header(&path.to_string_lossy());
            Source { path, is_header, id: is_main.then_some(FileId(0)), text: None }
        })
    }

    pub fn loc(&mut self, token: Token) -> Option<Loc> {
        if self.latest.0 != token {
            let position = self.ast.position(token);
            self.latest =
                (token, position.map(|Position { file, line, column, .. }| Loc { file: self.id(file), line, column }));
        }
        self.latest.1
    }

    fn id(&mut self, file: File<'a>) -> FileId {
        let next = FileId(self.paths.len() as u32);
        let source = self.source(file);
        if let Some(id) = source.id {
            return id;
        }
        source.id = Some(next);
        let path = source.path.to_string_lossy().into_owned();
        self.paths.push(path);
        next
    }

    /// What clang declares by itself counts as a header's.
    pub fn is_in_header(&mut self, token: Token) -> bool {
        self.ast.position(token).is_none_or(|position| self.source(position.file).is_header)
    }

    /// Read again, since asking libclang would load the whole of a precompiled header's file table.
    pub fn text(&mut self, file: File<'a>) -> Rc<[u8]> {
        let ast = self.ast;
        let source = self.source(file);
        source.text.get_or_insert_with(|| ast.read(&source.path).into()).clone()
    }
}
