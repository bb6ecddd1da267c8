//! One module's analysis, with the look-ups that rules and dumps share.

use crate::analysis::Analysis;
use crate::analysis::alias::locks::Locks;
use crate::analysis::context::{At, View};
use crate::analysis::domain::qualifiers::Hold;
use crate::analysis::domain::term::Term;
use crate::analysis::summary::{Event, EventKind};
use crate::locking::{Customs, Specification};
use crate::ranking::conditions::Conditions;
use crate::ranking::puts::Puts;
use crate::refute::Refuter;
use crate::report::{Confidence, Finding, Guard, Rule};
use crate::trace::Tracer;
use serde::{Deserialize, Serialize};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, OnceLock};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Options {
    /// Findings below this are not built.
    pub confidence: Confidence,
    /// Judge `restrict` by the papers' rule: also when the object is not modified.
    pub strict_restrict: bool,
    /// The rules to run; all if empty.
    pub rules: Vec<Rule>,
}

impl Options {
    pub fn wants(&self, rule: Rule) -> bool {
        self.rules.is_empty() || self.rules.contains(&rule)
    }
}

/// What every rule starts from.
pub struct Scope<'s> {
    pub analysis: &'s Analysis<'s>,
    pub tracer: Tracer<'s>,
    pub locks: Locks<'s>,
    pub conditions: Conditions<'s>,
    pub puts: Puts,
    pub refuter: Arc<Refuter<'s>>,
    pub options: &'s Options,
    /// The locking of an earlier revision.
    pub specification: Option<&'s Specification>,
    /// Its own locking will specify a later revision.
    pub is_earlier: bool,
    pub acquisitions: Vec<Acquisition<'s>>,
    pub races: OnceLock<Races>,
    hidden: AtomicUsize,
    limits: Mutex<Vec<String>>,
}

/// What one pass over the shared locations finds.
pub struct Races {
    pub findings: Vec<Finding>,
    pub guards: Vec<Guard>,
    pub customs: Customs,
}

/// A lock being taken in a context.
pub struct Acquisition<'s> {
    pub at: At,
    /// As the function names it.
    pub own: &'s Term,
    /// In the context's frame.
    pub lock: Term,
    pub hold: Hold,
    pub view: &'s View,
}

impl<'s> Scope<'s> {
    pub fn new(analysis: &'s Analysis<'s>, options: &'s Options) -> Scope<'s> {
        let refuter = Arc::new(Refuter::new(analysis, options.confidence == Confidence::Low));
        let mut scope = Scope {
            analysis,
            tracer: Tracer::new(analysis, refuter.clone()),
            refuter,
            locks: Locks::new(analysis),
            conditions: Conditions::new(analysis),
            puts: Puts::new(analysis),
            options,
            specification: None,
            is_earlier: false,
            acquisitions: Vec::new(),
            races: OnceLock::new(),
            hidden: AtomicUsize::new(0),
            limits: Mutex::default(),
        };
        let acquisition = |(at, event, view): (At, &'s Event, &'s View)| {
            let EventKind::Acquire { lock: own, hold } = &event.kind else { return None };
            let lock = analysis.env.whole(&analysis.contexts.get(at.context).bind(own)).clone();
            Some(Acquisition { at, own, lock, hold: *hold, view })
        };
        scope.acquisitions = scope.events().filter_map(acquisition).collect();
        scope
    }

    pub fn events(&self) -> impl Iterator<Item = (At, &'s Event, &'s View)> + use<'s> {
        let analysis = self.analysis;
        analysis.contexts.ids().flat_map(|id| analysis.contexts.events(&analysis.summaries, id))
    }

    /// Whether a finding is sure enough to report. It is counted if not.
    pub fn shows(&self, confidence: Confidence) -> bool {
        let is_shown = confidence >= self.options.confidence;
        self.hidden.fetch_add(usize::from(!is_shown), Ordering::Relaxed);
        is_shown
    }

    /// For the report: a rule has passed a budget, and goes on with less precision.
    pub fn note_limit(&self, limit: String) {
        self.limits.lock().unwrap().push(limit);
    }

    /// Those of the rules and of refuting.
    pub fn limits(&self) -> Vec<String> {
        self.limits.lock().unwrap().iter().cloned().chain(self.refuter.limit()).collect()
    }

    /// How many findings the rules have left out for their confidence.
    pub fn hidden(&self) -> usize {
        self.hidden.load(Ordering::Relaxed)
    }
}
