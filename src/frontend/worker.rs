//! The worker process.

/// Serves requests on standard input until it is closed.
pub fn worker_main() -> ! {
    std::process::exit(2)
}
