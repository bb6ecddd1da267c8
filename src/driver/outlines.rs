//! Gets the outlines of a module's units without reading their IR, or even looking each unit up.

use super::analyse::Task;
use super::cache::{DISK, Digest, Snapshot, digest_of, frontend_identity, outline_identity};
use super::isolate::Job;
use super::pipeline::Session;
use super::revision::Revision;
use super::schedule;
use super::units::{Units, include_variables};
use crate::project::{Module, Project, Unit};
use crate::slice::Outline;
use anyhow::Result;
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use std::sync::Arc;

/// Up to so many units, looking them up costs less than checking an index.
const FEW_UNITS: usize = 16;

/// A unit that cannot be read has none.
pub type Outlines<'p> = BTreeMap<&'p Unit, Arc<Outline>>;

/// A module's outlines in one checkout, by the state of the files that they come of.
#[derive(Serialize, Deserialize)]
struct Index {
    snapshot: Snapshot,
    /// By unit: the key of its outline.
    keys: Vec<Option<Digest>>,
}

/// An outline with its key in the cache.
#[derive(Clone)]
struct Stored {
    key: Digest,
    outline: Arc<Outline>,
}

impl Session<'_> {
    /// Those of the modules' units, as they are on disk.
    pub fn outlines<'p>(&self, project: &Project, modules: &[&'p Module], revision: &Revision) -> Result<Outlines<'p>> {
        let mut known: BTreeMap<&Unit, Stored> = BTreeMap::new();
        let indexed: Vec<(&Module, Digest)> =
            modules.iter().filter(|it| it.units.len() > FEW_UNITS).map(|it| (*it, self.index_key(it))).collect();
        for (module, key) in &indexed {
            known.extend(self.timings.measure("index", || self.still_valid(module, key)).unwrap_or_default());
        }
        let stale: Vec<&Unit> = modules.iter().flat_map(|it| &it.units).filter(|it| !known.contains_key(it)).collect();
        let made = self.outline_each(project, &stale, revision)?;
        // The files that are being edited will differ again at the next run.
        let is_touched = |unit: &Unit| revision.touched.is_some_and(|touched| touched.contains(&unit.file));
        let is_worth_storing = !indexed.is_empty() && made.keys().any(|unit| !is_touched(unit));
        known.extend(made);
        if is_worth_storing && let Some(store) = &self.store {
            for (module, key) in &indexed {
                let Some(snapshot) = DISK.snapshot() else { break };
                let keys = module.units.iter().map(|unit| Some(known.get(unit)?.key)).collect();
                store.put(key, &Index { snapshot, keys });
            }
        }
        Ok(known.into_iter().map(|(unit, stored)| (unit, stored.outline)).collect())
    }

    /// Those of some units, as a revision has them.
    pub fn outlines_of<'p>(&self, project: &Project, units: &[&'p Unit], revision: &Revision) -> Result<Outlines<'p>> {
        let made = self.outline_each(project, units, revision)?;
        Ok(made.into_iter().map(|(unit, stored)| (unit, stored.outline)).collect())
    }

    fn outliner(&self) -> Digest {
        digest_of(&(outline_identity(), self.models.written_digest().as_bytes()))
    }

    fn index_key(&self, module: &Module) -> Digest {
        let variables = include_variables();
        digest_of(&(self.outliner(), frontend_identity(), variables, &module.units))
    }

    fn still_valid<'p>(&self, module: &'p Module, key: &Digest) -> Option<Vec<(&'p Unit, Stored)>> {
        let store = self.store.as_ref()?;
        let Index { snapshot, keys } = store.get(key)?;
        let edited = DISK.edited_since(&snapshot)?;
        let unedited = module.units.iter().zip(keys).filter(|(it, _)| !edited.contains(&*it.file.to_string_lossy()));
        Some(
            unedited.filter_map(|(unit, key)| Some((unit, Stored { key: key?, outline: store.get(&key?)? }))).collect(),
        )
    }

    fn outline_each<'p>(
        &self,
        project: &Project,
        wanted: &[&'p Unit],
        revision: &Revision,
    ) -> Result<BTreeMap<&'p Unit, Stored>> {
        if wanted.is_empty() {
            return Ok(BTreeMap::new());
        }
        let (units, outliner) = (self.units(project, revision), self.outliner());
        let all = Module { units: wanted.iter().map(|unit| (*unit).clone()).collect(), ..Module::default() };
        let progress = &self.setup.progress;
        progress.reset();
        progress.set_prefix("reading");
        progress.set_length(wanted.len() as u64);
        schedule::run(&self.setup.jobs, &[&all], |unit| units.expect(unit), |_, _, _| Ok(()))?;
        let outline = |unit: &Unit| {
            let outline = self.outline(&units, unit, outliner);
            progress.inc(1);
            outline
        };
        let made = schedule::run(&self.setup.jobs, &[&all], outline, |_, made, _| Ok(made))?.concat();
        Ok(wanted.iter().zip(made).filter_map(|(unit, made)| Some((*unit, made?))).collect())
    }

    /// A failure is left for the analysis to meet again and report.
    fn outline(&self, units: &Units, unit: &Unit, outliner: Digest) -> Option<Stored> {
        let lowered = units.get(unit).ok().filter(|lowered| lowered.facts.unsupported.is_empty())?;
        let expected = digest_of(&(outliner, lowered.facts.digest));
        if let Some(outline) = self.store.as_ref().and_then(|store| store.get(&expected)) {
            return Some(Stored { key: expected, outline });
        }
        let ir = units.ir(unit, &lowered).ok()?;
        // Not `expected`: a unit whose IR was lost has been parsed again, and may have changed.
        let key = digest_of(&(outliner, blake3::hash(&ir).as_bytes()));
        let task = Task::of(vec![ir], self.setup.options.clone());
        let outline = self.timings.measure("outline", || match &self.analysers {
            Some(analysers) => analysers.run(&task, Job::Outline),
            None => task.outline(&self.models),
        });
        let outline = Arc::new(outline.ok()?);
        if let Some(store) = &self.store {
            store.put(&key, &outline);
        }
        Some(Stored { key, outline })
    }
}
