//! corrlock finds data races and locking bugs in C.

mod analysis;
mod check;
mod cli;
mod coverage;
mod driver;
mod dump;
mod frontend;
mod ir;
mod learn;
mod locking;
mod model;
mod project;
mod ranking;
mod refute;
mod report;
mod review;
mod rules;
mod scope;
mod slice;
mod trace;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    cli::main()
}
