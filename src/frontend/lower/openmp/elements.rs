//! Finds the array elements that a thread has to itself, since its loop counter or its number chooses them.

use super::runtime::THREAD_NUMBER;
use crate::frontend::clang::{Ast, Decl, Node, NodeKind, Operator, Stmt, TypeKind};
use crate::frontend::lower::Lowerer;
use crate::frontend::lower::syntax::{descendants, spelling, without_casts};
use rustc_hash::{FxHashMap, FxHashSet};
use std::collections::BTreeSet;

/// How deep an index or a chain of definitions is followed.
const MAX_DEPTH: usize = 16;

/// A sum of terms.
#[derive(Clone, Default)]
struct Index {
    /// Which counters it holds, by position. The thread's number counts as the first.
    owners: BTreeSet<usize>,
    /// The terms that hold them.
    owned: String,
    /// The least distance between the values of two threads; the greatest number for a row of unknown length.
    spacing: i64,
    constant: i64,
    /// The terms that are the same for all threads.
    fixed: String,
    /// It has a term that changes within one thread.
    wanders: bool,
}

/// A place or a pointer, by the variable that it is reached from.
struct Path {
    /// The variable, and the members up to the first index.
    base: String,
    /// Of the indices up to the one that makes it the thread's own.
    shape: String,
    owners: BTreeSet<usize>,
    last: Index,
    /// The first index, where it is the same for all threads: its terms and its constant.
    row: Option<(String, i64)>,
}

/// What the code assigns to a variable.
#[derive(Default)]
struct Assignments<'a> {
    values: Vec<Stmt<'a>>,
    /// By one, as the counter of an inner loop is.
    is_stepped: bool,
}

struct Scope<'b, 'a> {
    ast: &'a Ast,
    /// Empty where the thread's number tells threads apart.
    counters: &'b [Decl<'a>],
    assigned: FxHashMap<Decl<'a>, Assignments<'a>>,
}

pub fn is_pointer(node: &Node) -> bool {
    node.ty.is_some_and(|ty| ty.info().kind == TypeKind::Pointer)
}

pub fn is_write(node: &Node) -> bool {
    matches!(node.kind, NodeKind::Assign | NodeKind::CompoundAssign | NodeKind::Prefix | NodeKind::Postfix)
}

fn callee<'a>(call: &Node<'a>) -> &'a [u8] {
    call.child(0).optional(0).filter(|it| it.kind == NodeKind::Function).map_or(&[], |function| function.text)
}

impl Path {
    /// As `a[k - 1][...]` is to `a[k][...]`.
    fn is_in_other_row(&self, other: &Path) -> bool {
        self.row.as_ref().zip(other.row.as_ref()).is_some_and(|(own, other)| own.0 == other.0 && own.1 != other.1)
    }

    /// Whether no thread's element by one path is another thread's by the other.
    fn is_apart_from(&self, other: &Path) -> bool {
        let (a, b) = (&self.last, &other.last);
        self.shape == other.shape
            && a.constant.abs_diff(b.constant) < a.spacing as u64
            && (a.spacing > 1 || a.fixed == b.fixed)
    }
}

impl<'b, 'a> Scope<'b, 'a> {
    fn new(ast: &'a Ast, body: &Node<'a>, counters: &'b [Decl<'a>]) -> Self {
        let mut assigned: FxHashMap<Decl<'a>, Assignments<'a>> = FxHashMap::default();
        for node in descendants(ast, body) {
            if node.kind == NodeKind::Declarations {
                node.decls().for_each(|decl| assigned.entry(decl).or_default().values.extend(ast.decl(decl).init));
            } else if is_write(&node)
                && let Node { kind: NodeKind::Variable, decl: Some(decl), .. } = node.child(0)
            {
                let entry = assigned.entry(decl).or_default();
                match node.optional(1) {
                    Some(value) if node.kind == NodeKind::Assign => entry.values.push(value.id),
                    // A step that is no constant deals the elements out in turn, as in `i += threads`.
                    Some(step) if node.op == Operator::Add && ast.evaluate(&step).is_none() => {}
                    _ => entry.is_stepped = true,
                }
            }
        }
        Scope { ast, counters, assigned }
    }

    /// The one value that the code gives the variable.
    fn definition(&self, variable: &Node<'a>) -> Option<(Node<'a>, bool)> {
        let Assignments { values, is_stepped } = self.assigned.get(&variable.decl?)?;
        let (first, rest) = values.split_first()?;
        let is_same = |other: &Stmt<'a>| spelling(self.ast, &other.node()) == spelling(self.ast, &first.node());
        rest.iter().all(is_same).then(|| (first.node(), *is_stepped))
    }

    fn index(&self, node: &Node<'a>, depth: usize) -> Index {
        let node = without_casts(node);
        let counter = self.counters.iter().position(|&it| node.kind == NodeKind::Variable && node.decl == Some(it));
        let is_number =
            self.counters.is_empty() && node.kind == NodeKind::Call && callee(&node) == THREAD_NUMBER.as_bytes();
        if let Some(owner) = counter.or(is_number.then_some(0)) {
            return Index { owners: [owner].into(), owned: format!("#{owner}"), spacing: 1, ..Index::default() };
        }
        let operand = |position| self.index(&node.child(position), depth + 1);
        match (node.kind, node.op) {
            _ if depth == MAX_DEPTH => return Index { wanders: true, ..Index::default() },
            (NodeKind::Binary, Operator::Add) => return sum(operand(0), operand(1), 1),
            (NodeKind::Binary, Operator::Sub) => return sum(operand(0), operand(1), -1),
            (NodeKind::Binary, Operator::Mul) => match (operand(0), operand(1)) {
                (index, factor) | (factor, index) if !index.owners.is_empty() => return product(index, factor),
                _ => {}
            },
            (NodeKind::Variable, _) => {
                if let Some((value, is_stepped)) = self.definition(&node) {
                    let index = self.index(&value, depth + 1);
                    return Index { wanders: index.wanders || is_stepped, ..index };
                }
            }
            _ => {}
        }
        let changes =
            |it: Node<'a>| it.kind == NodeKind::Call || it.decl.is_some_and(|decl| self.assigned.contains_key(&decl));
        match (descendants(self.ast, &node).any(changes), self.ast.evaluate(&node)) {
            (true, _) => Index { wanders: true, ..Index::default() },
            (false, Some(constant)) => Index { constant, ..Index::default() },
            (false, None) => Index { fixed: spelling(self.ast, &node), ..Index::default() },
        }
    }

    fn is_own(&self, path: &Path) -> bool {
        path.owners.len() == self.counters.len().max(1)
    }

    fn path(&self, node: &Node<'a>, depth: usize) -> Option<Path> {
        let inner = |position| self.path(&node.child(position), depth + 1);
        match node.kind {
            _ if depth == MAX_DEPTH => None,
            NodeKind::Variable => match self.definition(node).filter(|_| is_pointer(node)) {
                Some((value, _)) if !self.counters.contains(&node.decl?) => self.path(&value, depth + 1),
                _ => {
                    // A pointer may be the counter itself.
                    let last = if is_pointer(node) { self.index(node, MAX_DEPTH) } else { Index::default() };
                    let base = String::from_utf8_lossy(node.text).into_owned();
                    Some(Path { base, shape: String::new(), owners: last.owners.clone(), last, row: None })
                }
            },
            NodeKind::Member | NodeKind::Arrow => inner(0).map(|mut path| {
                if path.shape.is_empty() && !self.is_own(&path) {
                    path.base += &format!(".{}", String::from_utf8_lossy(node.text));
                }
                path
            }),
            NodeKind::Cast | NodeKind::Decay | NodeKind::AddressOf | NodeKind::Deref => inner(0),
            NodeKind::Subscript => Some(self.step(inner(0)?, &node.child(1))),
            NodeKind::Binary if node.op == Operator::Add && is_pointer(node) => {
                let pointer = usize::from(is_pointer(&node.child(1)));
                Some(self.step(inner(pointer)?, &node.child(1 - pointer)))
            }
            _ => None,
        }
    }

    fn step(&self, mut path: Path, index: &Node<'a>) -> Path {
        if !self.is_own(&path) {
            let index = self.index(index, 0);
            let is_distinct = !index.wanders || index.spacing > 1;
            path.owners.extend(index.owners.iter().filter(|_| is_distinct));
            if path.shape.is_empty() && index.owners.is_empty() && !index.wanders {
                path.row = Some((index.fixed.clone(), index.constant));
            }
            // Only the last index may differ between two paths.
            if !path.last.owners.is_empty() {
                path.shape += &format!("{:+}{}", path.last.constant, path.last.fixed);
            }
            path.shape += &format!("[{}]", index.owned);
            path.last = index;
        }
        path
    }
}

fn sum(left: Index, right: Index, sign: i64) -> Index {
    let signed = |terms: &str| if sign < 0 && !terms.is_empty() { format!("-({terms})") } else { terms.to_owned() };
    // `i - i` is the same in every thread.
    if sign < 0 && !left.owners.is_disjoint(&right.owners) {
        return Index { wanders: true, ..Index::default() };
    }
    Index {
        owners: &left.owners | &right.owners,
        owned: left.owned + &signed(&right.owned),
        spacing: [left.spacing, right.spacing].into_iter().filter(|&it| it > 0).min().unwrap_or(0),
        constant: left.constant.wrapping_add(right.constant.wrapping_mul(sign)),
        fixed: left.fixed + &signed(&right.fixed),
        wanders: left.wanders || right.wanders,
    }
}

fn product(index: Index, factor: Index) -> Index {
    let is_constant = factor.fixed.is_empty();
    if factor.wanders
        || !factor.owners.is_empty()
        || is_constant && factor.constant == 0
        || index.wanders && index.spacing == 1
    {
        return Index { wanders: true, ..Index::default() };
    }
    // What is added before multiplying chooses another row, so it is part of the term.
    let owned = format!("({}{:+}{})*({}{:+})", index.owned, index.constant, index.fixed, factor.fixed, factor.constant);
    let spacing = if is_constant { index.spacing.saturating_mul(factor.constant.saturating_abs()) } else { i64::MAX };
    Index { owners: index.owners, owned, spacing, wanders: index.wanders, ..Index::default() }
}

impl<'a> Lowerer<'a> {
    /// Of each array, only one way to choose an element counts: `a[i]` and `a[i + 1]` meet.
    pub(super) fn mark_own_elements(&mut self, body: &Node<'a>, counters: &[Decl<'a>]) {
        let scope = Scope::new(self.ast, body, counters);
        let own_path = |node: &Node<'a>| scope.path(node, 0).filter(|path| scope.is_own(path));
        let is_access = |node: &Node| {
            matches!(node.kind, NodeKind::Subscript | NodeKind::Member | NodeKind::Arrow | NodeKind::Deref)
        };
        let written = || descendants(self.ast, body).filter(is_write).map(|node| node.child(0)).filter(is_access);
        let mut chosen: FxHashMap<String, Path> = FxHashMap::default();
        for path in written().chain(descendants(self.ast, body)).filter_map(|node| own_path(&node)) {
            chosen.entry(path.base.clone()).or_insert(path);
        }
        let is_own = |node: &Node<'a>| own_path(node).is_some_and(|path| path.is_apart_from(&chosen[&path.base]));
        let writes: Vec<Path> = written().filter_map(|node| scope.path(&node, 0)).collect();
        let is_unwritten = |node: &Node<'a>| {
            let Some(path) = scope.path(node, 0).filter(|path| chosen.contains_key(&path.base)) else { return false };
            let mut rivals = writes.iter().filter(|write| write.base == path.base).peekable();
            rivals.peek().is_some() && rivals.all(|write| write.is_in_other_row(&path))
        };
        let mut arguments = FxHashSet::default();
        for node in descendants(self.ast, body) {
            if is_access(&node) && (is_own(&node) || is_unwritten(&node)) {
                self.openmp.atomic.insert(node.id);
            } else if node.kind == NodeKind::Call && !callee(&node).starts_with(b"__") {
                // A model may take a struct for a lock, which must keep its identity.
                let is_modelled = self.settings.opaque_functions.contains(&*String::from_utf8_lossy(callee(&node)));
                let is_record =
                    |it: &Node| it.ty.and_then(|ty| ty.info().inner).is_some_and(|ty| ty.info().decl.is_some());
                let pointers = node.children().skip(1).map(Stmt::node).filter(is_pointer);
                arguments.extend(pointers.filter(|it| is_own(it) && !(is_modelled && is_record(it))).map(|it| it.id));
            }
        }
        self.openmp.own_arguments.extend(arguments);
    }
}
