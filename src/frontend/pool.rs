//! Hands units to worker processes.

use super::process::Process;
use super::protocol::{Job, Request};
use super::{Failure, Options, Parsed, Settings, Statistics};
use crate::project::Unit;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};

pub struct Pool {
    options: Options,
    kernel_settings: Arc<Settings>,
    user_settings: Arc<Settings>,
    /// The workers that are free. `None` is one that has yet to be started.
    idle: Mutex<Vec<Option<Process>>>,
    worker_freed: Condvar,
    statistics: Mutex<Statistics>,
}

pub(super) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// The use of one worker, which is replaced if it fails.
struct Lease<'a> {
    pool: &'a Pool,
    process: Option<Process>,
}

impl Pool {
    /// `units` are those that are expected to be parsed (leave out the cached ones): header sharing is
    /// planned for them. Any other unit can be parsed too.
    pub fn new(options: Options, _units: &[Unit]) -> Pool {
        Pool {
            kernel_settings: Arc::new(options.kernel_settings.clone()),
            user_settings: Arc::new(options.user_settings.clone()),
            idle: Mutex::new((0..options.jobs.max(1)).map(|_| None).collect()),
            worker_freed: Condvar::new(),
            statistics: Mutex::default(),
            options,
        }
    }

    /// Blocks until a worker is free and has parsed the unit.
    pub fn parse(&self, unit: &Unit) -> Result<Parsed, Failure> {
        let mut worker = self.lease();
        let settings = if unit.is_kernel() { &self.kernel_settings } else { &self.user_settings };
        worker.run(&Request { unit: unit.clone(), prefix: None, job: Job::Lower(settings.clone()) })
    }

    pub fn statistics(&self) -> Statistics {
        *lock(&self.statistics)
    }

    fn lease(&self) -> Lease<'_> {
        let idle = self.worker_freed.wait_while(lock(&self.idle), |idle| idle.is_empty());
        Lease { pool: self, process: idle.unwrap_or_else(PoisonError::into_inner).pop().flatten() }
    }
}

impl Lease<'_> {
    fn run(&mut self, request: &Request) -> Result<Parsed, Failure> {
        let options = &self.pool.options;
        let mut process = match self.process.take() {
            Some(process) => process,
            None => Process::start(options).map_err(|error| Failure::new(format!("cannot start a parser: {error}")))?,
        };
        let reply = process.ask(request, options)?;
        self.process = Some(process);
        let mut statistics = lock(&self.pool.statistics);
        statistics.precompile += reply.times.precompile;
        statistics.parse += reply.times.parse;
        statistics.lower += reply.times.lower;
        reply.result
    }
}

impl Drop for Lease<'_> {
    fn drop(&mut self) {
        lock(&self.pool.idle).push(self.process.take());
        self.pool.worker_freed.notify_one();
    }
}
