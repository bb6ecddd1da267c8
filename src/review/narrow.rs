//! Narrows each large kernel module to the slice that bears on the change, and to the units that hold it.

use super::plan::{Plan, retain_units};
use crate::driver::{Revision, Session, Timings};
use crate::project::{Module, Project, Unit};
use crate::report::Report;
use crate::slice::{self, Choice, UnitOutlines};
use anyhow::Result;
use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;

/// By the name of a module.
type Choices = BTreeMap<String, Choice>;

/// The modules of both revisions that are to be analysed.
pub struct Narrowed {
    pub old: Project,
    pub new: Project,
    pub choices: Choices,
    /// By sliced module: the units to keep.
    needed: BTreeMap<String, BTreeSet<PathBuf>>,
}

impl Narrowed {
    pub fn whole(plan: &Plan) -> Narrowed {
        Narrowed::new(plan, Choices::new(), BTreeMap::new())
    }

    fn new(plan: &Plan, choices: Choices, needed: BTreeMap<String, BTreeSet<PathBuf>>) -> Narrowed {
        Narrowed { old: with_only(&plan.old, &needed), new: with_only(&plan.new, &needed), choices, needed }
    }

    /// A lock was there for a reason. Where a slice shows none, the whole module is asked. Absent if that is nowhere.
    pub fn widened(mut self, plan: &Plan, report: &Report) -> Option<Narrowed> {
        let is_answered = |module: &String| report.findings.iter().any(|it| it.module == *module && it.regression);
        let count = self.choices.len();
        self.choices.retain(|module, choice| !choice.drops_lock || is_answered(module));
        self.needed.retain(|module, _| self.choices.contains_key(module));
        (self.choices.len() < count).then(|| Narrowed::new(plan, self.choices, self.needed))
    }
}

/// `allowance` is that of [`slice::choose`].
pub fn narrow(plan: &Plan, session: &Session, allowance: u64, timings: &Timings) -> Result<Narrowed> {
    // A comment is no part of an outline.
    if plan.change.edits_suppressions() {
        return Ok(Narrowed::whole(plan));
    }
    let before: BTreeMap<&String, &Module> = plan.old.modules.iter().map(|module| (&module.name, module)).collect();
    let can_be_cut = |module: &&Module| {
        module.units.len() > 1 && module.units.iter().all(Unit::is_kernel) && before.contains_key(&module.name)
    };
    let modules: Vec<&Module> = plan.new.modules.iter().filter(can_be_cut).collect();
    let is_touched = |unit: &&Unit| plan.touched.contains(&unit.file);
    let touched = Some(&plan.touched);
    let now = session.outlines(&plan.new, &modules, &Revision { touched, ..Revision::default() })?;
    let edited: Vec<&Unit> = modules.iter().flat_map(|it| &before[&it.name].units).filter(is_touched).collect();
    let revision = Revision { replaced: plan.old_texts.clone(), touched, ..Revision::default() };
    let earlier = session.outlines_of(&plan.old, &edited, &revision)?;

    let mut choices = Choices::new();
    let mut needed: BTreeMap<String, BTreeSet<PathBuf>> = BTreeMap::new();
    for module in modules {
        let mut by_file: BTreeMap<&PathBuf, UnitOutlines> = BTreeMap::new();
        // The analysis reports those that cannot be read.
        let mut files: BTreeSet<PathBuf> = BTreeSet::new();
        for unit in &module.units {
            let outline = now.get(unit).map(|outline| &**outline);
            let before = if is_touched(&unit) { None } else { outline };
            by_file.insert(&unit.file, UnitOutlines { before, now: outline });
            if outline.is_none() || is_touched(&unit) {
                files.insert(unit.file.clone());
            }
        }
        for unit in before[&module.name].units.iter().filter(is_touched) {
            by_file.entry(&unit.file).or_default().before = earlier.get(unit).map(|outline| &**outline);
            files.insert(unit.file.clone());
        }
        let (names, outlines): (Vec<&PathBuf>, Vec<UnitOutlines>) = by_file.into_iter().unzip();
        let Some(choice) = timings.measure("slice", || slice::choose(&outlines, allowance)) else { continue };
        files.extend(choice.units.iter().map(|&place| names[place].clone()));
        // A module with no unit of the selection would not be analysed.
        if !files.iter().any(|file| plan.new.wants(file)) {
            files.extend(names.into_iter().find(|file| plan.new.wants(file)).cloned());
        }
        needed.insert(module.name.clone(), files);
        choices.insert(module.name.clone(), choice);
    }
    Ok(Narrowed::new(plan, choices, needed))
}

fn with_only(project: &Project, needed: &BTreeMap<String, BTreeSet<PathBuf>>) -> Project {
    let mut project = project.clone();
    for module in &mut project.modules {
        if let Some(files) = needed.get(&module.name) {
            retain_units(module, |unit| files.contains(&unit.file));
        }
    }
    project
}
