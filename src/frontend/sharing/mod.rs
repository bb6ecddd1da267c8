//! Parses headers once for many units, as a tree of precompiled prefixes.
//!
//! A prefix holds only headers that each of its units is sure to include before its first line of code,
//! so it declares nothing that the unit would not see. `docs/frontend.md` says when one is not used.

mod flags;
mod headers;
mod outline;
mod plan;
#[cfg(test)]
mod tests;

use super::lock;
use super::protocol::{Job, Request};
use super::{Failure, Parsed, Settings};
use crate::project::Unit;
use headers::{Headers, Usage};
use outline::{Directive, Name};
use plan::Planned;
use rustc_hash::{FxHashMap, FxHashSet};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};
use tempfile::TempDir;

/// No more prefixes are built while those on disk take this many bytes.
const MAX_DISK_BYTES: u64 = 2 << 30;

/// A precompiled header. Its file is removed when it is dropped.
struct Prefix {
    path: PathBuf,
    parent: Option<Arc<Prefix>>,
    bytes: u64,
    /// What was read for it, beyond its parent's.
    inputs: Vec<PathBuf>,
    /// What those of its inputs mention and define that the plan did not foresee, being conditional.
    unforeseen_mentions: FxHashSet<Name>,
    unforeseen_defines: FxHashSet<Name>,
}

impl Prefix {
    fn chain(&self) -> impl Iterator<Item = &Prefix> {
        std::iter::successors(Some(self), |prefix| prefix.parent.as_deref())
    }

    /// Runs the job for the unit on top of this prefix.
    fn run(&self, unit: &Unit, job: Job, worker: &mut impl Worker) -> Result<Parsed, Failure> {
        let mut parsed = worker.run(&Request::new(flags::on_prefix(unit), Some(self.path.clone()), job))?;
        // The worker did not see `-D__KERNEL__`: it is part of the prefix.
        parsed.program.kernel = unit.is_kernel();
        parsed.inputs.extend(self.chain().flat_map(|prefix| prefix.inputs.iter().cloned()));
        parsed.inputs.sort_unstable_by(|a, b| a.as_os_str().cmp(b.as_os_str()));
        parsed.inputs.dedup_by(|a, b| a.as_os_str() == b.as_os_str());
        Ok(parsed)
    }
}

impl Drop for Prefix {
    fn drop(&mut self) {
        let _ = std::fs::remove_file(&self.path);
    }
}

pub trait Worker {
    fn run(&mut self, request: &Request) -> Result<Parsed, Failure>;
}

enum Stage {
    Planned,
    Building,
    Ready(Arc<Prefix>),
    /// It failed, or its units are done.
    Gone,
}

struct Progress {
    stages: Vec<Stage>,
    /// For each prefix, how many of its units have yet to be parsed.
    waiting: Vec<usize>,
    /// For each unit that has not been asked for, its index and its longest prefix.
    expected: FxHashMap<Unit, (usize, usize)>,
}

pub struct Sharing {
    units: Vec<Unit>,
    usages: Vec<Usage>,
    plan: Vec<Planned>,
    headers: Mutex<Headers>,
    progress: Mutex<Progress>,
    directory: TempDir,
}

impl Sharing {
    /// `None` if nothing is worth sharing, or there is no room for it.
    pub fn new(units: &[Unit], scratch_directory: &Path) -> Option<Sharing> {
        let mut units = units.to_vec();
        units.sort();
        units.dedup();
        let mut headers = Headers::new();
        let (plan, usages) = plan::plan(&units, &mut headers);
        if plan.is_empty() {
            return None;
        }
        let directory = std::path::absolute(scratch_directory)
            .and_then(|parent| tempfile::Builder::new().prefix("corrlock-headers-").tempdir_in(parent))
            .inspect_err(|error| tracing::warn!("headers are parsed anew for each unit: {error}"))
            .ok()?;
        let members =
            plan.iter().enumerate().flat_map(|(index, planned)| planned.units.iter().map(move |&unit| (unit, index)));
        let progress = Progress {
            stages: plan.iter().map(|_| Stage::Planned).collect(),
            waiting: plan.iter().map(|planned| planned.units.len()).collect(),
            expected: members.map(|(unit, index)| (units[unit].clone(), (unit, index))).collect(),
        };
        Some(Sharing { units, usages, plan, headers: headers.into(), progress: progress.into(), directory })
    }

    /// The prefix and its ancestors, the longest first.
    fn lineage(&self, index: usize) -> impl Iterator<Item = usize> {
        std::iter::successors(Some(index), |&index| self.plan[index].parent)
    }

    /// Lowers the unit on the longest prefix that works. `None` calls for a plain parse.
    pub fn lower(&self, unit: &Unit, settings: &Arc<Settings>, worker: &mut impl Worker) -> Option<Parsed> {
        let (number, longest) = lock(&self.progress).expected.remove(unit)?;
        let ready = self.take_ready(longest, worker).into_iter();
        let mut unreadable = Vec::new();
        for (index, prefix) in ready.filter(|(index, prefix)| self.fits(number, *index, prefix)) {
            match prefix.run(unit, Job::Lower(settings.clone()), worker) {
                Ok(parsed) => {
                    let stages = &mut lock(&self.progress).stages;
                    unreadable.into_iter().for_each(|index: usize| stages[index] = Stage::Gone);
                    return Some(parsed);
                }
                Err(failure) => {
                    tracing::debug!("{} failed on prefix {index}: {failure}", unit.file.display());
                    if !failure.is_crash {
                        break;
                    }
                    // A shorter prefix shows whether this one is to blame, or the unit.
                    unreadable.push(index);
                }
            }
        }
        None
    }

    /// The prefixes up to `longest` that one of its units can use now, the longest first, after building what is
    /// missing. It never waits for another worker: it builds some other prefix meanwhile, or settles for shorter ones.
    fn take_ready(&self, longest: usize, worker: &mut impl Worker) -> Vec<(usize, Arc<Prefix>)> {
        while let Some((index, parent)) = self.claim_work(longest) {
            let built = self.build(index, parent, worker);
            if let Err(failure) = &built {
                tracing::debug!("cannot precompile the headers of {} units: {failure}", self.plan[index].units.len());
            }
            let mut progress = lock(&self.progress);
            let prefix = built.ok().filter(|_| progress.waiting[index] > 0);
            progress.stages[index] = prefix.map_or(Stage::Gone, |prefix| Stage::Ready(prefix.into()));
        }
        let mut ready = Vec::new();
        let mut progress = lock(&self.progress);
        for index in self.lineage(longest) {
            progress.waiting[index] -= 1;
            if let Stage::Ready(prefix) = &progress.stages[index] {
                ready.push((index, prefix.clone()));
                if progress.waiting[index] == 0 {
                    progress.stages[index] = Stage::Gone;
                }
            }
        }
        ready
    }

    /// A prefix to build on the way to `wanted`, with its parent.
    fn claim_work(&self, wanted: usize) -> Option<(usize, Option<Arc<Prefix>>)> {
        let mut progress = lock(&self.progress);
        let ready = |index: usize| match &progress.stages[index] {
            Stage::Ready(prefix) => Some(prefix),
            _ => None,
        };
        let is_buildable = |&index: &usize| {
            matches!(progress.stages[index], Stage::Planned)
                && progress.waiting[index] > 1
                && self.plan[index].parent.is_none_or(|parent| ready(parent).is_some())
        };
        let is_held_up = self.lineage(wanted).any(|index| matches!(progress.stages[index], Stage::Building));
        let others = if is_held_up { 0..self.plan.len() } else { 0..0 };
        let index = self.lineage(wanted).chain(others).find(is_buildable)?;
        if (0..self.plan.len()).filter_map(ready).map(|prefix| prefix.bytes).sum::<u64>() > MAX_DISK_BYTES {
            return None;
        }
        let parent = self.plan[index].parent.and_then(ready).cloned();
        progress.stages[index] = Stage::Building;
        Some((index, parent))
    }

    fn text_of(&self, planned: &Planned) -> String {
        let headers = lock(&self.headers);
        let includes = planned.roots.iter().map(|&id| format!("#include {}\n", headers.all[id].spelling));
        let names = if self.units[planned.units[0]].is_kernel() { &flags::NAMING_MACROS[..] } else { &[] };
        let value = |name: &str| if name.starts_with("__") { "kmod_shared" } else { "\"shared\"" };
        let defines = names.iter().map(|name| format!("#define {name} {}\n", value(name)));
        defines.chain(includes).chain(names.iter().map(|name| format!("#undef {name}\n"))).collect()
    }

    fn build(&self, index: usize, parent: Option<Arc<Prefix>>, worker: &mut impl Worker) -> Result<Prefix, Failure> {
        let planned = &self.plan[index];
        let (file, path) =
            (self.directory.path().join(format!("{index}.h")), self.directory.path().join(format!("{index}.pch")));
        std::fs::write(&file, self.text_of(planned)).map_err(|error| Failure::new(error.to_string()))?;
        let first = &self.units[planned.units[0]];
        let flags = flags::common(first, planned.units.iter().map(|&unit| &self.units[unit]));
        let unit = Unit { file, directory: first.directory.clone(), flags };
        let unit = if parent.is_some() { flags::on_prefix(&unit) } else { unit };
        let prefix = parent.as_ref().map(|parent| parent.path.clone());
        let mut inputs = worker.run(&Request::new(unit, prefix, Job::Precompile(path.clone())))?.inputs;
        inputs.retain(|input| !input.starts_with(self.directory.path()));

        let (mut unforeseen_mentions, mut unforeseen_defines) = (FxHashSet::default(), FxHashSet::default());
        let mut headers = lock(&self.headers);
        let forced = headers.forced_on(first);
        for input in &inputs {
            if let Some(id) = headers.open(input).filter(|id| !planned.headers.contains(*id) && !forced.contains(id)) {
                unforeseen_mentions.extend(&headers.all[id].outline.mentions);
                unforeseen_defines.extend(headers.all[id].outline.defines());
            }
        }
        let bytes = path.metadata().map_or(0, |metadata| metadata.len());
        tracing::debug!(
            "prefix {index} on {:?}: {} files, {bytes} bytes, {} units",
            planned.parent,
            inputs.len(),
            planned.units.len()
        );
        Ok(Prefix { path, parent, bytes, inputs, unforeseen_mentions, unforeseen_defines })
    }

    /// Whether the unit's macros leave alone those headers of the prefix that the plan did not foresee.
    fn fits(&self, unit: usize, index: usize, prefix: &Prefix) -> bool {
        let (usage, shared) = (&self.usages[unit], &self.plan[index].headers);
        let last = usage.order.iter().rposition(|&(id, _)| shared.contains(id as usize));
        let early = usage
            .influences
            .iter()
            .filter(|influence| Some(influence.position) <= last && !shared.contains(influence.owner));
        let clashes = |directive: &Directive| match directive {
            Directive::Define(name) => prefix.chain().any(|link| link.unforeseen_mentions.contains(name)),
            Directive::Test(name) => prefix.chain().any(|link| link.unforeseen_defines.contains(name)),
            Directive::Include { .. } | Directive::Unknown => false,
        };
        let fits = !early.flat_map(|influence| influence.directives()).any(clashes);
        if !fits {
            tracing::debug!("a macro of {} may affect prefix {index}", self.units[unit].file.display());
        }
        fits
    }
}
