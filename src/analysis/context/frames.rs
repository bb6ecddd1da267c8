//! Renames a caller's terms for a callee's context.
//!
//! Only the shape of an argument matters to the callee, and which arguments and locks share an object.
//! Everything else becomes a numbered variable, so that like calls from different places share a context.

use crate::analysis::domain::term::{Kind, Term};

/// Paths through memory are kept up to this depth.
const MAX_KEPT_DEPTH: u8 = 6;

#[derive(Default)]
pub struct Frame {
    /// By variable: the caller's term that it stands for.
    pub bindings: Vec<Term>,
}

impl Frame {
    pub fn variable(&mut self, term: &Term) -> Term {
        let known = self.bindings.iter().position(|bound| bound == term && !term.has_unknown());
        known.map_or_else(|| self.new_variable(term), |index| Term::new(Kind::Var(index as u32)))
    }

    pub fn new_variable(&mut self, term: &Term) -> Term {
        self.bindings.push(term.clone());
        Term::new(Kind::Var(self.bindings.len() as u32 - 1))
    }

    /// Each variable with what it stands for.
    pub fn into_pairs(self) -> Vec<(Term, Term)> {
        (0..).map(|index| Term::new(Kind::Var(index))).zip(self.bindings).collect()
    }

    /// With `keep_source`, a pointer read from memory keeps the place that it is read from.
    pub fn rename(&mut self, term: &Term, keep_source: bool) -> Term {
        if self.bindings.contains(term) {
            return self.variable(term);
        }
        match term.kind() {
            Kind::Int(_) | Kind::Text(_) | Kind::Function(_) | Kind::Global(_) | Kind::Named(_) | Kind::Unknown => {
                term.clone()
            }
            _ if term.depth() > 2 * MAX_KEPT_DEPTH => self.variable(term),
            Kind::Field(..) | Kind::Container(..) | Kind::Index(..) => {
                term.map_children(&mut |child| self.rename(child, false))
            }
            Kind::Load(address) | Kind::Old(address, _) if keep_source => self.rename(address, false).load(),
            Kind::Load(_) | Kind::Apply(..) | Kind::Binary(..)
                if term.depth() <= MAX_KEPT_DEPTH && self.can_express(term) =>
            {
                term.map_children(&mut |child| self.rename(child, false))
            }
            _ => self.variable(term),
        }
    }

    /// Whether the term is made of constants and of what has a variable already.
    fn can_express(&self, term: &Term) -> bool {
        if term.is_closed() || self.bindings.contains(term) {
            return true;
        }
        let mut parts = Vec::new();
        term.each_child(|child| parts.push(child.clone()));
        !parts.is_empty() && !matches!(term.kind(), Kind::Old(..)) && parts.iter().all(|part| self.can_express(part))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::analysis::domain::term::Origin;
    use crate::analysis::testing::seeded;
    use crate::ir::{FieldRef, GlobalId, RecordId};
    use proptest::prelude::*;

    fn terms() -> impl Strategy<Value = Term> {
        let leaf = prop_oneof![
            (0u32..3).prop_map(|index| Term::new(Kind::Param(index))),
            (0u32..2).prop_map(|index| Term::new(Kind::Global(GlobalId(index)))),
            (0u32..2).prop_map(|point| Term::made(Origin::Result(point))),
        ];
        leaf.prop_recursive(3, 8, 2, |inner| {
            let field = |index| FieldRef { record: RecordId(0), index };
            prop_oneof![
                (inner.clone(), 0u32..3).prop_map(move |(base, index)| base.field(field(index))),
                inner.clone().prop_map(Term::load),
                (inner, 0i64..3).prop_map(|(base, index)| base.index(Term::int(index), 8)),
            ]
        })
    }

    proptest! {
        #![proptest_config(seeded())]

        #[test]
        fn renaming_loses_nothing(terms in prop::collection::vec(terms(), 1..5), keep_source: bool) {
            let mut frame = Frame::default();
            let renamed: Vec<Term> = terms.iter().map(|term| frame.rename(term, keep_source)).collect();
            for (term, renamed) in terms.iter().zip(renamed) {
                prop_assert!(!renamed.has_param() && !renamed.is_scoped());
                let restore = &mut |part: &Term| match part.kind() {
                    Kind::Var(index) => Some(frame.bindings[*index as usize].clone()),
                    _ => None,
                };
                prop_assert_eq!(&renamed.rewrite(restore), term);
            }
        }

        #[test]
        fn instantiation_composes(term in terms(), inner in prop::array::uniform3(terms()), outer in prop::array::uniform3(terms())) {
            let composed: Vec<Term> = inner.iter().map(|arg| arg.bind(&outer)).collect();
            prop_assert_eq!(term.bind(&inner).bind(&outer), term.bind(&composed));
        }

        #[test]
        fn instantiation_with_the_parameters_changes_nothing(term in terms()) {
            let params: Vec<Term> = (0..3).map(|index| Term::new(Kind::Param(index))).collect();
            prop_assert_eq!(&term.bind(&params), &term);
        }
    }
}
