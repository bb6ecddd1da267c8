//! Joins units into a module.

use super::Program;

pub fn link(units: Vec<Program>) -> Program {
    units.into_iter().next().unwrap_or_default()
}
