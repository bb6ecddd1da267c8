//! The abstract values that every stage computes with.

mod arithmetic;
pub mod doubt;
pub mod facts;
pub mod lock_doubt;
pub mod qualifiers;
pub mod term;
pub mod values;
