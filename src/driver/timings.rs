//! Where a run's time went.

use std::fmt;
use std::sync::Mutex;
use std::time::{Duration, Instant};

/// For each stage, how often it ran and for how long, summed over all threads.
#[derive(Default)]
pub struct Timings(Mutex<Vec<(&'static str, usize, Duration)>>);

impl Timings {
    pub fn measure<T>(&self, stage: &'static str, work: impl FnOnce() -> T) -> T {
        let start = Instant::now();
        let result = work();
        self.add(stage, 1, start.elapsed());
        result
    }

    pub fn add(&self, stage: &'static str, times: usize, elapsed: Duration) {
        let mut stages = self.0.lock().unwrap();
        match stages.iter_mut().find(|(name, ..)| *name == stage) {
            Some((_, count, total)) => (*count, *total) = (*count + times, *total + elapsed),
            None => stages.push((stage, times, elapsed)),
        }
    }
}

impl fmt::Display for Timings {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (stage, count, total) in self.0.lock().unwrap().iter() {
            writeln!(out, "timing: {stage:<14} {count:>6} x {:>9.3} s", total.as_secs_f64())?;
        }
        Ok(())
    }
}
