//! Hands units to worker processes.

use super::process::Process;
use super::protocol::{Job, Request};
use super::sharing::{Sharing, Worker};
use super::{Failure, Options, Parsed, Replaced, Settings, Statistics, address_space_hint, lock};
use crate::project::Unit;
use std::sync::{Arc, Condvar, Mutex, PoisonError};

pub struct Pool {
    options: Options,
    kernel_settings: Arc<Settings>,
    user_settings: Arc<Settings>,
    /// The workers that are free. `None` is one that has yet to be started.
    idle: Mutex<Vec<Option<Process>>>,
    worker_freed: Condvar,
    statistics: Mutex<Statistics>,
    sharing: Option<Sharing>,
}

/// The use of one worker, which is replaced if it fails.
struct Lease<'a> {
    pool: &'a Pool,
    process: Option<Process>,
}

impl Pool {
    /// `units` are those that are expected to be parsed (leave out the cached ones): header sharing is
    /// planned for them. Any other unit can be parsed too.
    pub fn new(options: Options, units: &[Unit]) -> Pool {
        Pool {
            kernel_settings: Arc::new(options.kernel_settings.clone()),
            user_settings: Arc::new(options.user_settings.clone()),
            idle: Mutex::new((0..options.jobs.max(1)).map(|_| None).collect()),
            worker_freed: Condvar::new(),
            statistics: Mutex::default(),
            sharing: options.share_headers.then(|| Sharing::new(units, &options.scratch_directory)).flatten(),
            options,
        }
    }

    /// Blocks until a worker is free and has parsed the unit.
    pub fn parse(&self, unit: &Unit) -> Result<Parsed, Failure> {
        let mut worker = self.lease();
        let settings = self.settings(unit);
        if let Some(parsed) = self.sharing.as_ref().and_then(|sharing| sharing.lower(unit, settings, &mut worker)) {
            lock(&self.statistics).units_on_prefix += 1;
            return Ok(parsed);
        }
        // The order of the shared headers may be to blame, so only a plain parse can fail a unit.
        worker.run(&Request::new(unit.clone(), None, Job::Lower(settings.clone())))
    }

    /// Parses the unit as if those files had those contents, without shared headers.
    pub fn parse_replaced(&self, unit: &Unit, replaced: &Replaced) -> Result<Parsed, Failure> {
        let request = Request::new(unit.clone(), None, Job::Lower(self.settings(unit).clone()));
        self.lease().run(&Request { replaced: replaced.clone(), ..request })
    }

    fn settings(&self, unit: &Unit) -> &Arc<Settings> {
        if unit.is_kernel() { &self.kernel_settings } else { &self.user_settings }
    }

    pub fn statistics(&self) -> Statistics {
        *lock(&self.statistics)
    }

    fn lease(&self) -> Lease<'_> {
        let idle = self.worker_freed.wait_while(lock(&self.idle), |idle| idle.is_empty());
        Lease { pool: self, process: idle.unwrap_or_else(PoisonError::into_inner).pop().flatten() }
    }
}

impl Worker for Lease<'_> {
    fn run(&mut self, request: &Request) -> Result<Parsed, Failure> {
        let options = &self.pool.options;
        let mut process = match self.process.take() {
            Some(process) => process,
            None => Process::start(options)
                .map_err(|error| Failure::new(format!("cannot start a parser: {error}{}", address_space_hint())))?,
        };
        let reply = process.ask(request, options)?;
        self.process = Some(process);
        let mut statistics = lock(&self.pool.statistics);
        statistics.precompile += reply.times.precompile;
        statistics.parse += reply.times.parse;
        statistics.lower += reply.times.lower;
        statistics.prefixes_built += usize::from(matches!(request.job, Job::Precompile(_)) && reply.result.is_ok());
        reply.result
    }
}

impl Drop for Lease<'_> {
    fn drop(&mut self) {
        lock(&self.pool.idle).push(self.process.take());
        self.pool.worker_freed.notify_one();
    }
}
