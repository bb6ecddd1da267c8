//! What a pointer may point to, and which locks are one.

pub mod classes;
pub mod locks;
pub mod regions;
pub mod shapes;
