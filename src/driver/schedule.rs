//! Spreads units and modules over threads.
//!
//! Units are taken module by module, the largest first, and the thread that finishes a module's last
//! unit goes on to the module. So no more modules are in memory than there are threads.

use super::STACK_SIZE;
use super::jobs::Jobs;
use crate::frontend::address_space_hint;
use crate::project::{Module, Unit};
use anyhow::{Context, Result};
use std::cmp::Reverse;
use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// What parsing a unit's headers costs, in bytes of source.
const HEADER_WEIGHT: u64 = 20_000;

fn unit_weight(unit: &Unit) -> u64 {
    HEADER_WEIGHT + unit.file.metadata().map_or(0, |metadata| metadata.len())
}

/// An estimate of the work that a module takes.
pub fn weight(module: &Module) -> u64 {
    module.units.iter().map(unit_weight).sum()
}

/// Gives the results of `finish` in the order of `modules`. It gets the results of `prepare` in the order
/// of the module's units, and the number of threads that it may use. Its first error stops the run.
pub fn run<U: Send, M: Send>(
    jobs: &Jobs,
    modules: &[&Module],
    prepare: impl Fn(&Unit) -> U + Sync,
    finish: impl Fn(&Module, Vec<U>, usize) -> Result<M> + Sync,
) -> Result<Vec<M>> {
    let weights: Vec<u64> = modules.iter().map(|module| weight(module)).collect();
    let places = modules.iter().enumerate().flat_map(|(m, module)| (0..module.units.len()).map(move |u| (m, u)));
    let mut tasks: Vec<_> = places.map(|(m, u)| (m, u, unit_weight(&modules[m].units[u]))).collect();
    tasks.sort_by_key(|&(m, u, weight)| (Reverse(weights[m]), m, Reverse(weight), u));

    let next = AtomicUsize::new(0);
    let prepared: Vec<Mutex<Vec<(usize, U)>>> = modules.iter().map(|_| Mutex::default()).collect();
    let finished: Vec<Mutex<Option<M>>> = modules.iter().map(|_| Mutex::default()).collect();
    let work = || -> Result<()> {
        while let Some(&(m, u, _)) = tasks.get(next.fetch_add(1, Relaxed)) {
            let _permit = jobs.acquire();
            let result = prepare(&modules[m].units[u]);
            let mut so_far = prepared[m].lock().unwrap();
            so_far.push((u, result));
            if so_far.len() < modules[m].units.len() {
                continue;
            }
            so_far.sort_by_key(|&(u, _)| u);
            let results = std::mem::take(&mut *so_far).into_iter().map(|(_, result)| result).collect();
            // The other threads are better used on units, unless those will run out long before this ends.
            let mut left = tasks.iter().skip(next.load(Relaxed)).map(|&(.., weight)| weight);
            let result = if left.try_fold(weights[m] / 2, u64::checked_sub).is_some() {
                jobs.with_spare_threads(|threads| finish(modules[m], results, threads))
            } else {
                finish(modules[m], results, 1)
            };
            *finished[m].lock().unwrap() = Some(result.inspect_err(|_| next.store(tasks.len(), Relaxed))?);
        }
        Ok(())
    };
    std::thread::scope(|scope| {
        let spawn = |_| std::thread::Builder::new().stack_size(STACK_SIZE).spawn_scoped(scope, work);
        let threads: Result<Vec<_>, _> = (0..jobs.limit().min(tasks.len())).map(spawn).collect();
        let mut threads = threads
            .with_context(|| format!("cannot start a thread{}; try a lower -j", address_space_hint()))?
            .into_iter();
        threads.try_for_each(|thread| thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
    })?;
    Ok(finished.into_iter().map(|result| result.into_inner().unwrap().expect("every module has a unit")).collect())
}
