//! Lowers clang's AST to the IR: the unit's own definitions, and whatever they reach.

mod builtins;
mod condition;
mod container_of;
mod expr;
mod fold;
mod function;
mod graph;
mod init;
mod macro_calls;
mod macros;
mod openmp;
mod place;
mod source;
mod stmt;
mod symbols;
mod syntax;
mod types;

pub use symbols::has_roots;

use super::Settings;
use super::clang::{Ast, CType, Decl, Node, Stmt, Token};
use crate::ir::*;
use function::Code;
use rustc_hash::FxHashMap;
use source::Sources;
use std::borrow::Cow;
use std::collections::VecDeque;
use std::path::Path;

/// How deep statements and expressions may nest. The worker's stack is sized for it.
pub const MAX_NESTING: usize = 50_000;

struct Lowerer<'a> {
    ast: &'a Ast,
    settings: &'a Settings,
    program: Program,
    sources: Sources<'a>,
    c_types: FxHashMap<CType<'a>, TypeId>,
    type_ids: FxHashMap<Type, TypeId>,
    record_ids: FxHashMap<Decl<'a>, RecordId>,
    /// For each record, its declaration until its fields are lowered.
    fieldless: Vec<Option<Decl<'a>>>,
    field_indices: FxHashMap<(RecordId, Decl<'a>), u32>,
    /// By first declaration.
    function_ids: FxHashMap<Decl<'a>, FuncId>,
    global_ids: FxHashMap<Decl<'a>, GlobalId>,
    macro_calls: macro_calls::Known<'a>,
    /// The roots by name, for `alias` attributes.
    roots: FxHashMap<Cow<'a, str>, Decl<'a>>,
    pending: VecDeque<symbols::Pending<'a>>,
    code: Code<'a>,
    openmp: openmp::State<'a>,
    /// Saves walking down a chain such as `a->b->c` again for each link.
    latest_start: Option<(Stmt<'a>, Token)>,
    nesting: usize,
    too_deep: Option<Loc>,
}

/// Relative paths start from the working directory.
pub fn lower(ast: &Ast, main_file: &Path, settings: &Settings) -> Result<Program, String> {
    let mut lowerer = Lowerer {
        ast,
        settings,
        program: Program::default(),
        sources: Sources::new(ast, main_file),
        c_types: FxHashMap::default(),
        type_ids: FxHashMap::default(),
        record_ids: FxHashMap::default(),
        fieldless: Vec::new(),
        field_indices: FxHashMap::default(),
        function_ids: FxHashMap::default(),
        global_ids: FxHashMap::default(),
        macro_calls: macro_calls::Known::default(),
        roots: FxHashMap::default(),
        pending: VecDeque::new(),
        code: Code::default(),
        openmp: openmp::State::default(),
        latest_start: None,
        nesting: 0,
        too_deep: None,
    };
    lowerer.lower_roots();
    lowerer.program.files = lowerer.sources.into_paths();
    match lowerer.too_deep {
        None => Ok(lowerer.program),
        Some(Loc { file, line, .. }) => Err(format!(
            "{}:{line}: statements and expressions nest deeper than the limit of {MAX_NESTING} levels",
            lowerer.program.files[file.index()]
        )),
    }
}

impl<'a> Lowerer<'a> {
    /// A token that clang made up is placed at the statement being lowered.
    fn loc(&mut self, token: Token) -> Loc {
        self.sources.loc(token).unwrap_or(self.code.loc)
    }

    fn start(&mut self, node: &Node<'a>) -> Loc {
        let token = syntax::first_token_given(node, self.latest_start);
        self.latest_start = Some((node.id, token));
        self.loc(token)
    }

    fn unsupported(&mut self, construct: impl Into<String>, node: &Node<'a>) {
        let loc = self.start(node);
        self.program.unsupported.push(Unsupported { construct: construct.into(), loc });
    }

    /// Runs `lower` one level deeper, unless that passes the limit.
    fn nested<T>(&mut self, lower: impl FnOnce(&mut Self) -> T) -> Option<T> {
        if self.nesting >= MAX_NESTING {
            self.too_deep.get_or_insert(self.code.loc);
            return None;
        }
        self.nesting += 1;
        let result = lower(self);
        self.nesting -= 1;
        Some(result)
    }
}
