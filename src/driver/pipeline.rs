//! From modules to findings.

use super::analyse::{ModelText, Task, load_models};
use super::cache::{Digest, Roots, Store, build_identity, digest_of, facts_identity, hex};
use super::isolate::{Analysers, Job, Limits};
use super::jobs::Jobs;
use super::outcome::{ModuleOutcome, Outcome};
use super::programs::{Linked, programs};
use super::revision::{Expectation, Revision};
use super::schedule;
use super::shard::{Plan, Scan, Shard};
use super::summaries::{Knowledge, kernel_modules, series_of};
use super::timings::Timings;
use super::units::{Lowered, Units};
use super::unmatched::Rows;
use crate::check::{Checked, Role};
use crate::dump::Dump;
use crate::frontend;
use crate::learn::Facts;
use crate::locking::Specification;
use crate::model::Models;
use crate::project::{Module, Project, Unit};
use crate::report::{Baseline, Failure, ModuleSummary, Scope, fingerprint};
use crate::scope;
use anyhow::{Result, bail, ensure};
use indicatif::ProgressBar;
use std::collections::BTreeMap;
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
    /// With them, modules are analysed in other processes.
    pub limits: Option<Limits>,
    pub jobs: Jobs,
    pub progress: ProgressBar,
}

/// One pass over a project.
struct Run<'r> {
    project: &'r Project,
    revision: &'r Revision<'r>,
    units: Units<'r>,
}

pub struct Session<'a> {
    pub(super) setup: Setup,
    pub(super) timings: &'a Timings,
    pub(super) models: Models,
    rows: Rows,
    pub(super) analysers: Option<Analysers>,
    pub(super) store: Option<Store>,
    /// A digest of what results depend on, besides the code that is analysed.
    analyser: Digest,
}

impl<'a> Session<'a> {
    pub fn new(setup: Setup, timings: &'a Timings) -> Result<Self> {
        let models = load_models(&setup.models)?;
        let analyser =
            digest_of(&(build_identity()?, crate::refute::has_solver(), models.digest().as_bytes(), &setup.options));
        let store = setup.cache.as_ref().map(|(directory, size)| Store::new(directory, *size));
        let analysers = setup.limits.map(|limits| Analysers::new(&setup.models, limits));
        Ok(Session { rows: Rows::of(&setup.models), analysers, setup, timings, models, store, analyser })
    }

    pub fn check(&self, project: &Project, revision: &Revision) -> Result<Outcome> {
        let run = self.run(project, revision);
        let modules: Vec<&Module> = project.modules.iter().collect();
        let outcomes = self.each_module("checking", &run.units, &modules, |module, lowered, threads| {
            Ok(self.check_module(&run, module, lowered, &[], threads))
        })?;
        Ok(sum(unanalysed(project), outcomes))
    }

    /// Each module's name and dump, and the failures.
    pub fn dump(&self, project: &Project, what: Dump) -> Result<(Vec<(String, String)>, Outcome)> {
        let revision = Revision::default();
        let units = self.units(project, &revision);
        let modules: Vec<&Module> = project.modules.iter().collect();
        let results = self.each_module("reading", &units, &modules, |module, lowered, threads| {
            let mut outcome = Outcome::default();
            let mut dumps = Vec::new();
            for linked in programs(project, module, lowered, &mut outcome.failed) {
                let task = self.task(&units, &linked, &[], Role::Alone, threads);
                match task.and_then(|task| task.dump(&self.models, what)) {
                    Ok(text) => dumps.push((linked.name, units.roots.local(&text))),
                    Err(cause) => outcome.failed.extend(linked.failures(&units.roots.local(&cause))),
                }
            }
            Ok((dumps, outcome))
        })?;
        let (dumps, outcomes): (Vec<_>, Vec<_>) = results.into_iter().unzip();
        Ok((dumps.concat(), sum(unanalysed(project), outcomes)))
    }

    /// The text of a learned model, and the failures.
    pub fn learn(&self, project: &Project) -> Result<(String, Outcome)> {
        let modules = kernel_modules(project);
        ensure!(!modules.is_empty(), "there is no kernel code to learn from; give a kernel's build with -p");
        let revision = Revision::default();
        let units = self.units(project, &revision);
        let (facts, outcomes): (Vec<_>, Vec<_>) = self.facts(&units, project, &modules)?.into_iter().unzip();
        let knowledge =
            self.timings.measure("learn", || Knowledge::new(project, &units.roots, &self.models, &facts))?;
        Ok((knowledge.text().to_owned(), sum(unanalysed(project), outcomes)))
    }

    /// Each module's facts, as far as it could be read.
    fn facts(&self, units: &Units, project: &Project, modules: &[&Module]) -> Result<Vec<(Facts, Outcome)>> {
        let extractor = facts_identity(&self.models);
        self.each_module("learning", units, modules, |module, lowered, threads| {
            self.stop_on_full_disk()?;
            let mut outcome = Outcome::default();
            let Some(linked) = programs(project, module, lowered, &mut outcome.failed).into_iter().next() else {
                return Ok((Facts::default(), outcome));
            };
            let key = |irs: Vec<Digest>| digest_of(&(extractor, irs));
            let expected = key(linked.units.iter().map(|(_, lowered)| lowered.facts.digest).collect());
            if let Some(facts) = self.store.as_ref().and_then(|store| store.get(&expected)) {
                return Ok((facts, outcome));
            }
            let facts = self.task(units, &linked, &[], Role::Alone, threads).and_then(|task| {
                let facts = self.timings.measure("extract", || match &self.analysers {
                    Some(analysers) => analysers.run(&task, Job::Extract),
                    None => task.extract(&self.models),
                })?;
                if let Some(store) = &self.store {
                    store.put(&key(task.units.iter().map(|ir| *blake3::hash(ir).as_bytes()).collect()), &facts);
                }
                Ok(facts)
            });
            if let Err(cause) = &facts {
                outcome.failed.extend(linked.failures(&units.roots.local(cause)));
            }
            Ok((facts.unwrap_or_default(), outcome))
        })
    }

    /// Like [`Session::check`] for one shard, with what the whole tree teaches. It resumes through the cache.
    pub fn scan(&self, project: &Project, shard: Shard, scope: Scope, baseline: Option<&Baseline>) -> Result<Scan> {
        let revision = Revision::against(baseline);
        let run = self.run(project, &revision);
        let units = &run.units;
        let own = shard.select(&project.modules);
        let mut teachers = kernel_modules(project);
        // Each shard starts at another place, so that a shared cache spares each most of the reading.
        let start = teachers.len() * (shard.number - 1) / shard.count;
        let later = self.facts(units, project, &teachers.split_off(start))?;
        let (facts, failures): (Vec<_>, Vec<_>) =
            self.facts(units, project, &teachers)?.into_iter().chain(later).unzip();
        let knowledge =
            self.timings.measure("learn", || Knowledge::new(project, &units.roots, &self.models, &facts))?;
        let names = kernel_modules(project).into_iter().map(|module| &module.name);
        let imports: BTreeMap<_, _> = names.zip(facts.into_iter().map(|facts| facts.imports)).collect();
        // What fails here is reported by the shard that has the module.
        let unread = failures.iter().filter(|outcome| !outcome.failed.is_empty()).count();

        let outcomes = self.each_module("checking", &run.units, &own, |module, lowered, threads| {
            self.stop_on_full_disk()?;
            let summaries = imports.get(&module.name).map(|imports| knowledge.for_module(imports, &self.models));
            Ok(self.check_module(&run, module, lowered, summaries.as_slice(), threads))
        })?;
        let mut outcome = sum(if shard.number == 1 { unanalysed(project) } else { Outcome::default() }, outcomes);
        if unread > 0 && imports.len() > 1 {
            outcome
                .warnings
                .insert(format!("calls into the modules that failed ({unread}) are understood only in part"));
        }
        Ok(Scan::new(shard, Plan::new(scope, &self.analyser, project), outcome))
    }

    fn run<'r>(&'r self, project: &'r Project, revision: &'r Revision) -> Run<'r> {
        Run { project, revision, units: self.units(project, revision) }
    }

    pub(super) fn units(&self, project: &Project, revision: &Revision) -> Units<'_> {
        let (options, store) = (self.setup.frontend.clone(), self.store.as_ref());
        Units::new(options, &self.models, store, self.timings, Roots::of(project), revision)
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
        run: &Run,
        module: &Module,
        lowered: Vec<Result<Lowered, String>>,
        summaries: &[ModelText],
        threads: usize,
    ) -> Outcome {
        let mut outcome = Outcome::default();
        let mut all = programs(run.project, module, lowered, &mut outcome.failed);
        if let Some(touched) = run.revision.touched {
            all.retain(|linked| linked.units.iter().any(|(unit, _)| touched.contains(&unit.file)));
        }
        for linked in all {
            let summary = linked.summary(run.project, module);
            match self.judge(run, &linked, &summary, summaries, threads) {
                Ok(checked) => self.add(&mut outcome, run, summary, &linked, checked),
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

    /// Analyses a program against what is expected of it.
    fn judge(
        &self,
        run: &Run,
        linked: &Linked,
        summary: &ModuleSummary,
        summaries: &[ModelText],
        threads: usize,
    ) -> Result<Checked, String> {
        let analyse = |role| self.analyse(run, linked, summaries, role, threads);
        match run.revision.expects {
            Expectation::Nothing => analyse(Role::Alone),
            Expectation::Recorded => analyse(Role::Earlier),
            Expectation::Specified(all) => {
                analyse(summary.counterpart_in(all).cloned().map_or(Role::Alone, Role::Later))
            }
            // Few modules break a guard, and the others' results stay valid from one baseline to the next.
            Expectation::GuardsOf(baseline) => {
                let checked = analyse(Role::Alone)?;
                baseline
                    .broken_guards(&summary.name, &checked.guards)
                    .map_or(Ok(checked), |it| analyse(Role::Later(it)))
            }
        }
    }

    fn add(&self, outcome: &mut Outcome, run: &Run, summary: ModuleSummary, linked: &Linked, checked: Checked) {
        let Checked { mut findings, guards, limits, coverage, matched, locking, .. } = checked;
        let (project, mut module) = (run.project, ModuleSummary { guards, coverage: Some(coverage), ..summary });
        module.limits.extend(limits);
        fingerprint(&module.name, &mut findings, &run.revision.replaced);
        findings.retain(|it| module.selects(it) && !it.sites().all(|site| project.excludes(Path::new(&site.file))));
        outcome.analysed.extend(linked.units.iter().map(|(unit, _)| hex(&digest_of(unit))[..16].to_owned()));
        outcome.warnings.extend(linked.units.iter().flat_map(|(_, lowered)| lowered.facts.notes.iter().cloned()));
        outcome.warnings.extend(self.rows.misfits(&matched));
        let is_whole = !run.revision.slices.contains_key(&*module.name);
        outcome.narrow_unmatched(if is_whole { self.rows.unmatched(&matched) } else { Default::default() });
        outcome.modules.push(ModuleOutcome { module, findings, locking });
    }

    fn analyse(
        &self,
        run: &Run,
        linked: &Linked,
        summaries: &[ModelText],
        mut role: Role,
        threads: usize,
    ) -> Result<Checked, String> {
        let (units, slice) = (&run.units, run.revision.slices.get(&*linked.name).copied());
        // The analysis sees only portable paths, so its result is that of any checkout.
        if let Role::Later(Specification { locking, .. }) = &mut role {
            let lines = std::mem::take(&mut locking.lines).into_iter();
            locking.lines = lines.map(|(file, lines)| (units.roots.portable(&file), lines)).collect();
        }
        let context = digest_of(&(self.analyser, summaries, &role, slice, series_of(linked)));
        let key = |irs: Vec<Digest>| digest_of(&(context, irs));
        let expected = key(linked.units.iter().map(|(_, lowered)| lowered.facts.digest).collect());
        if let Some(checked) = self.store.as_ref().and_then(|store| store.get::<Checked>(&expected)) {
            tracing::info!("{}: unchanged", linked.name);
            return Ok(units.roots.local_value(&checked));
        }
        let started = Instant::now();
        let task = Task { slice: slice.cloned(), ..self.task(units, linked, summaries, role, threads)? };
        let checked = self.timings.measure("analyse", || match &self.analysers {
            Some(analysers) => analysers.run(&task, Job::Check),
            None => task.run(&self.models),
        });
        let checked = checked.map_err(|cause| units.roots.local(&cause))?;
        tracing::info!("{}: analysed {} units in {:.2?}", linked.name, linked.units.len(), started.elapsed());
        if let Some(store) = &self.store {
            // Not `expected`: a unit whose IR was lost has been parsed again, and may have changed.
            store.put(&key(task.units.iter().map(|ir| *blake3::hash(ir).as_bytes()).collect()), &checked);
        }
        Ok(units.roots.local_value(&checked))
    }

    fn task(
        &self,
        units: &Units,
        linked: &Linked,
        summaries: &[ModelText],
        role: Role,
        threads: usize,
    ) -> Result<Task, String> {
        let units = linked.units.iter().map(|(unit, lowered)| units.ir(unit, lowered)).collect::<Result<_, _>>()?;
        let task = Task::of(units, self.setup.options.clone());
        Ok(Task { series: series_of(linked), summaries: summaries.to_vec(), role, threads, ..task })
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
