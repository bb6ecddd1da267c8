//! Which state of the sources a run analyses, and what it is held to.

use crate::frontend::Replaced;
use crate::locking::Specification;
use crate::report::{Baseline, ModuleSummary};
use crate::slice::Slice;
use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;

/// By default the files on disk, all of them, on their own merits.
#[derive(Default)]
pub struct Revision<'a> {
    pub replaced: Replaced,
    /// Only programs with one of these units are analysed.
    pub touched: Option<&'a BTreeSet<PathBuf>>,
    pub expects: Expectation<'a>,
    /// By name: the modules that are analysed only in part.
    pub slices: BTreeMap<&'a str, &'a Slice>,
}

#[derive(Clone, Copy, Default)]
pub enum Expectation<'a> {
    #[default]
    Nothing,
    /// The outcome is to hold each module's locking.
    Recorded,
    Specified(&'a [(&'a ModuleSummary, Specification)]),
    GuardsOf(&'a Baseline),
}

impl<'a> Revision<'a> {
    pub fn against(baseline: Option<&'a Baseline>) -> Revision<'a> {
        Revision { expects: baseline.map_or(Expectation::Nothing, Expectation::GuardsOf), ..Revision::default() }
    }
}
