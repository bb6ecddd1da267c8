//! From modules to findings.

use super::analyse::{ModelText, Task, load_models};
use super::cache::{Digest, Store, build_identity, digest_of, hex};
use super::isolate::{self, Limits};
use super::jobs::Jobs;
use super::outcome::{ModuleOutcome, Outcome};
use super::programs::{Linked, programs};
use super::schedule;
use super::shard::{Plan, Scan, Shard};
use super::summaries::{Exporters, Exports, Imports};
use super::timings::Timings;
use super::units::{Lowered, Units};
use super::unmatched::Rows;
use crate::check::Checked;
use crate::dump::Dump;
use crate::frontend;
use crate::model::Models;
use crate::project::{Module, Project, Unit};
use crate::report::{Failure, ModuleSummary, Scope, fingerprint};
use crate::scope;
use anyhow::{Result, bail};
use indicatif::ProgressBar;
use std::collections::{BTreeMap, BTreeSet};
use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::time::Instant;

/// All that the user chose.
pub struct Setup {
    pub options: scope::Options,
    pub models: Vec<ModelText>,
    pub frontend: frontend::Options,
    /// The directory, and its size in bytes.
    pub cache: Option<(PathBuf, u64)>,
    /// With them, each module is analysed in a process of its own.
    pub limits: Option<Limits>,
    pub jobs: Jobs,
    pub progress: ProgressBar,
}

pub struct Session<'a> {
    setup: Setup,
    timings: &'a Timings,
    models: Models,
    rows: Rows,
    store: Option<Store>,
    /// A digest of what results depend on, besides the code that is analysed.
    analyser: Digest,
}

impl<'a> Session<'a> {
    pub fn new(setup: Setup, timings: &'a Timings) -> Result<Self> {
        let models = load_models(&setup.models)?;
        let analyser = digest_of(&(build_identity()?, models.digest().as_bytes(), &setup.options));
        let store = setup.cache.as_ref().map(|(directory, size)| Store::new(directory, *size));
        Ok(Session { rows: Rows::of(&setup.models), setup, timings, models, store, analyser })
    }

    pub fn check(&self, project: &Project) -> Result<Outcome> {
        let units = self.units();
        let modules: Vec<&Module> = project.modules.iter().collect();
        let outcomes = self.each_module("checking", &units, &modules, |module, lowered, threads| {
            Ok(self.check_module(&units, project, module, lowered, &[], threads))
        })?;
        Ok(sum(unanalysed(project), outcomes))
    }

    /// Each module's name and dump, and the failures.
    pub fn dump(&self, project: &Project, what: Dump) -> Result<(Vec<(String, String)>, Outcome)> {
        let units = self.units();
        let modules: Vec<&Module> = project.modules.iter().collect();
        let results = self.each_module("reading", &units, &modules, |module, lowered, threads| {
            let mut outcome = Outcome::default();
            let mut dumps = Vec::new();
            for linked in programs(project, module, lowered, &mut outcome.failed) {
                match self.task(&units, &linked, &[], threads).and_then(|task| task.dump(&self.models, what)) {
                    Ok(text) => dumps.push((linked.name, text)),
                    Err(cause) => outcome.failed.extend(linked.failures(&cause)),
                }
            }
            Ok((dumps, outcome))
        })?;
        let (dumps, outcomes): (Vec<_>, Vec<_>) = results.into_iter().unzip();
        Ok((dumps.concat(), sum(unanalysed(project), outcomes)))
    }

    /// Like [`Session::check`] for one shard, with summaries carried between modules. It resumes through the cache.
    pub fn scan(&self, project: &Project, shard: Shard, scope: Scope) -> Result<Scan> {
        let units = self.units();
        let own = shard.select(&project.modules);
        let exporters = Exporters::find(&project.modules);
        let imports = |module: &Module, lowered: &[Result<Lowered, String>]| -> Imports {
            exporters
                .imports(module, lowered.iter().flatten().flat_map(|unit| unit.facts.symbols.needed.iter().cloned()))
        };

        let mut exports = BTreeMap::new();
        if !exporters.is_empty() {
            let used = self.each_module("parsing", &units, &own, |module, lowered, _| {
                self.stop_on_full_disk().map(|()| imports(module, &lowered).into_keys())
            })?;
            let used: BTreeSet<String> = used.into_iter().flatten().collect();
            let used: Vec<&Module> = project.modules.iter().filter(|module| used.contains(&module.name)).collect();
            let found = self.each_module("summarising", &units, &used, |module, lowered, threads| {
                self.stop_on_full_disk()?;
                // What fails here is reported by the shard that has the module.
                let linked = programs(project, module, lowered, &mut BTreeSet::new());
                let checked = linked.first().and_then(|linked| self.analyse(&units, linked, &[], threads).ok());
                checked.map(|checked| Exports::parse(&module.name, &checked.exports)).transpose()
            })?;
            exports.extend(used.iter().map(|module| &module.name).zip(found));
        }

        let outcomes = self.each_module("checking", &units, &own, |module, lowered, threads| {
            self.stop_on_full_disk()?;
            let mut summaries = Vec::new();
            let mut limits = Vec::new();
            for (exporter, names) in imports(module, &lowered) {
                match exports.get(&exporter).and_then(Option::as_ref) {
                    Some(exports) => summaries.extend(exports.restricted_to(&names)),
                    None => limits.push(format!("calls into {exporter} are not understood, since that module failed")),
                }
            }
            let mut outcome = self.check_module(&units, project, module, lowered, &summaries, threads);
            outcome.modules.iter_mut().for_each(|it| it.module.limits.extend_from_slice(&limits));
            Ok(outcome)
        })?;
        let outcome = sum(if shard.number == 1 { unanalysed(project) } else { Outcome::default() }, outcomes);
        Ok(Scan::new(shard, Plan::new(scope, &self.analyser, project), outcome))
    }

    fn units(&self) -> Units<'_> {
        Units::new(self.setup.frontend.clone(), &self.models, self.store.as_ref(), self.timings)
    }

    fn each_module<T: Send>(
        &self,
        activity: &'static str,
        units: &Units,
        modules: &[&Module],
        work: impl Fn(&Module, Vec<Result<Lowered, String>>, usize) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        let Setup { jobs, progress, .. } = &self.setup;
        progress.reset();
        progress.set_prefix(activity);
        progress.set_length(modules.iter().map(|module| module.units.len() as u64).sum());
        schedule::run(jobs, modules, |unit| units.expect(unit), |_, _, _| Ok(()))?;
        let get = |unit: &Unit| {
            let lowered = units.get(unit);
            progress.inc(1);
            lowered
        };
        schedule::run(jobs, modules, get, |module, lowered, threads| {
            progress.set_message(crate::report::printable(&module.name).into_owned());
            work(module, lowered, threads)
        })
    }

    fn check_module(
        &self,
        units: &Units,
        project: &Project,
        module: &Module,
        lowered: Vec<Result<Lowered, String>>,
        summaries: &[ModelText],
        threads: usize,
    ) -> Outcome {
        let mut outcome = Outcome::default();
        for linked in programs(project, module, lowered, &mut outcome.failed) {
            match self.analyse(units, &linked, summaries, threads) {
                Ok(checked) => self.add(&mut outcome, project, module, &linked, checked),
                Err(cause) => {
                    outcome.failed.extend(linked.failures(&cause));
                    outcome.modules.push(ModuleOutcome::failed(linked.name));
                }
            }
        }
        if outcome.modules.is_empty() {
            outcome.modules.push(ModuleOutcome::failed(module.name.clone()));
        }
        outcome
    }

    fn add(&self, outcome: &mut Outcome, project: &Project, module: &Module, linked: &Linked, checked: Checked) {
        let Checked { mut findings, guards, limits, coverage, matched, .. } = checked;
        let mut module = ModuleSummary { guards, coverage: Some(coverage), ..linked.summary(project, module) };
        module.limits.extend(limits);
        fingerprint(&module.name, &mut findings);
        findings.retain(|it| module.selects(it) && !it.sites().all(|site| project.excludes(Path::new(&site.file))));
        outcome.analysed.extend(linked.units.iter().map(|(unit, _)| hex(&digest_of(unit))[..16].to_owned()));
        outcome.warnings.extend(linked.units.iter().flat_map(|(_, lowered)| lowered.facts.notes.iter().cloned()));
        outcome.warnings.extend(self.rows.misfits(&matched));
        outcome.narrow_unmatched(self.rows.unmatched(&matched));
        outcome.modules.push(ModuleOutcome { module, findings });
    }

    fn analyse(
        &self,
        units: &Units,
        linked: &Linked,
        summaries: &[ModelText],
        threads: usize,
    ) -> Result<Checked, String> {
        let key = |irs: Vec<Digest>| digest_of(&(self.analyser, irs, summaries));
        let expected = key(linked.units.iter().map(|(_, lowered)| lowered.facts.digest).collect());
        if let Some(checked) = self.store.as_ref().and_then(|store| store.get(&expected)) {
            tracing::info!("{}: unchanged", linked.name);
            return Ok(checked);
        }
        let started = Instant::now();
        let task = self.task(units, linked, summaries, threads)?;
        let checked = self.timings.measure("analyse", || match self.setup.limits {
            Some(limits) => isolate::run(&task, &self.setup.models, limits),
            None => task.run(&self.models),
        })?;
        tracing::info!("{}: analysed {} units in {:.2?}", linked.name, linked.units.len(), started.elapsed());
        if let Some(store) = &self.store {
            // Not `expected`: a unit whose IR was lost has been parsed again, and may have changed.
            store.put(&key(task.units.iter().map(|ir| *blake3::hash(ir).as_bytes()).collect()), &checked);
        }
        Ok(checked)
    }

    fn task(&self, units: &Units, linked: &Linked, summaries: &[ModelText], threads: usize) -> Result<Task, String> {
        let units = linked.units.iter().map(|(unit, lowered)| units.ir(unit, lowered)).collect::<Result<_, _>>()?;
        Ok(Task { units, summaries: summaries.to_vec(), options: self.setup.options.clone(), threads })
    }

    fn stop_on_full_disk(&self) -> Result<()> {
        let Some(store) = &self.store else { return Ok(()) };
        let full = [ErrorKind::StorageFull, ErrorKind::QuotaExceeded, ErrorKind::FileTooLarge];
        if let Some(error) = store.write_error().filter(|error| full.contains(&error.kind())) {
            let folder = store.folder().display();
            bail!(
                "cannot write to {folder}: {error}; earlier results are untouched; free some space and run again to resume"
            );
        }
        Ok(())
    }
}

impl Drop for Session<'_> {
    fn drop(&mut self) {
        self.setup.progress.finish_and_clear();
        if let Some(store) = &self.store {
            store.trim();
            if let Some(error) = store.write_error() {
                tracing::warn!("cannot write to the cache in {}: {error}; see --cache-dir", store.folder().display());
            }
        }
    }
}

fn unanalysed(project: &Project) -> Outcome {
    let failure =
        |(file, reason): (&PathBuf, &String)| Failure { file: file.display().to_string(), reason: reason.clone() };
    Outcome {
        failed: project.unreadable.iter().map(failure).collect(),
        skipped: project.skipped,
        warnings: project.warnings.clone(),
        ..Outcome::default()
    }
}

fn sum(mut total: Outcome, outcomes: Vec<Outcome>) -> Outcome {
    outcomes.into_iter().for_each(|outcome| total.absorb(outcome));
    total.modules.sort_by(|a, b| a.module.name.cmp(&b.module.name));
    total
}
