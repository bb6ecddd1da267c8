//! Questions about the shape of clang's tree. None of them recurses.

use crate::frontend::clang::{Ast, Node, NodeKind, Stmt, Token};

/// The child in which the node's text begins, if it does not begin with a token of its own.
fn leading_child<'a>(node: &Node<'a>) -> Option<Node<'a>> {
    use NodeKind::*;
    match node.kind {
        Member | Arrow | Subscript | Call | Conditional | Elvis | Postfix | Binary | LogicalAnd | LogicalOr | Comma
        | Assign | CompoundAssign | Decay => node.optional(0),
        Cast if !node.token.exists() => node.optional(0),
        _ => None,
    }
}

pub fn first_token(node: &Node) -> Token {
    first_token_given(node, None)
}

/// `known` is some node with its first token.
pub fn first_token_given<'a>(node: &Node<'a>, known: Option<(Stmt<'a>, Token)>) -> Token {
    let mut token = node.token;
    for child in std::iter::successors(leading_child(node), leading_child) {
        match known {
            Some((id, first)) if id == child.id => return first,
            _ => token = child.token,
        }
    }
    token
}

/// The closing brace of a statement, or else a token of the last statement in it.
pub fn last_token(node: &Node) -> Token {
    let last = |node: &Node<'_>| match node.kind {
        NodeKind::Compound => node.end,
        _ => node.token,
    };
    let inner = std::iter::successors(Some(node.id.node()), |node| match node.kind {
        NodeKind::If | NodeKind::Loop => node.children().next_back().map(Stmt::node),
        NodeKind::Switch => node.optional(1),
        NodeKind::Label | NodeKind::Case => node.optional(0),
        _ => None,
    });
    inner.last().map_or(node.token, |node| last(&node))
}

pub fn without_casts<'a>(node: &Node<'a>) -> Node<'a> {
    let mut node = node.id.node();
    while node.kind == NodeKind::Cast {
        node = node.child(0);
    }
    node
}

/// The node and all below it, parents first and in source order.
pub fn descendants<'a>(ast: &'a Ast, root: &Node<'a>) -> impl Iterator<Item = Node<'a>> + use<'a> {
    let mut stack = vec![root.id];
    std::iter::from_fn(move || {
        let node = stack.pop()?.node();
        match node.kind {
            NodeKind::Declarations => stack.extend(node.decls().rev().filter_map(|decl| ast.decl(decl).init)),
            NodeKind::Switch => stack.extend([node.child(1).id, node.child(0).id]),
            _ => stack.extend(node.children().rev()),
        }
        Some(node)
    })
}

/// Whether a jump from outside can land inside the statement. No jump may enter an expression.
pub fn holds_jump_target<'a>(root: &Node<'a>, is_live_case: impl Fn(Stmt<'a>) -> bool) -> bool {
    let mut stack = vec![root.id];
    while let Some(statement) = stack.pop() {
        let node = statement.node();
        match node.kind {
            NodeKind::Label => return true,
            NodeKind::Case if is_live_case(node.id) => return true,
            NodeKind::Switch => stack.push(node.child(1).id),
            _ if node.ty.is_none() => stack.extend(node.children()),
            _ => {}
        }
    }
    false
}

/// A text that is the same for two expressions that are written alike.
pub fn spelling<'a>(ast: &'a Ast, root: &Node<'a>) -> String {
    let word = |it: Node| format!("{:?} {:?} {} {};", it.kind, it.op, it.value, String::from_utf8_lossy(it.text));
    descendants(ast, root).map(word).collect()
}
