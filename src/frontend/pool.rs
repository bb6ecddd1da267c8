//! Hands units to worker processes.

use super::{Failure, Options, Parsed, Statistics};
use crate::project::Unit;

pub struct Pool {}

impl Pool {
    /// `units` are those that are expected to be parsed (leave out the cached ones): header sharing is
    /// planned for them. Any other unit can be parsed too.
    pub fn new(_options: Options, _units: &[Unit]) -> Pool {
        Pool {}
    }

    /// Blocks until a worker is free and has parsed the unit.
    pub fn parse(&self, _unit: &Unit) -> Result<Parsed, Failure> {
        Err(Failure::new("the front end is not built yet"))
    }

    pub fn statistics(&self) -> Statistics {
        Statistics::default()
    }
}
