//! Derives models from the code of the modules that others call.

pub mod exports;
