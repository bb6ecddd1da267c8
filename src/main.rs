//! corrlock finds data races and locking bugs in C.

mod analysis;
mod cli;
mod driver;
mod frontend;
mod ir;
mod model;
mod project;
mod report;
mod rules;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    cli::main()
}
