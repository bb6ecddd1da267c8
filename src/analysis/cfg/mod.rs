//! The shape of one function's code: order, loops and liveness.

pub mod flow;
pub mod rounds;
pub mod walk;
