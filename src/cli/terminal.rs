//! Standard output, and the messages, logs and progress on standard error.

use crate::report::printable;
use anyhow::{Context, Result};
use indicatif::{ProgressBar, ProgressStyle};
use std::io::{self, BufWriter, Write};
use std::time::Duration;
use tracing::Level;

/// A reader that has seen enough, as `head` does, is no error.
pub fn to_stdout(write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<()> {
    let mut out = BufWriter::new(io::stdout().lock());
    match write(&mut out).and_then(|()| out.flush()) {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
        result => result.context("cannot write to standard output"),
    }
}

pub fn to_stderr(text: &str) {
    // There is nowhere left to report a failure.
    let _ = io::stderr().write_all(text.as_bytes());
}

pub fn say(level: &str, message: &str) {
    let lines: Vec<_> = message.lines().map(printable).collect();
    to_stderr(&format!("corrlock: {level}: {}\n", lines.join("\n")));
}

pub fn start_logging(verbosity: u8) {
    let level = [Level::WARN, Level::INFO, Level::DEBUG].get(usize::from(verbosity)).copied().unwrap_or(Level::TRACE);
    let logger = tracing_subscriber::fmt().with_writer(io::stderr).with_max_level(level).with_target(false);
    if verbosity == 0 {
        logger.without_time().init();
    } else {
        logger.with_timer(tracing_subscriber::fmt::time::uptime()).init();
    }
}

/// It draws only on a terminal.
pub fn progress_bar() -> ProgressBar {
    let style = ProgressStyle::with_template("{prefix:>11} [{bar:30}] {pos}/{len} {elapsed} {wide_msg}");
    let bar = ProgressBar::no_length().with_style(style.expect("the template is valid").progress_chars("=> "));
    if !bar.is_hidden() {
        bar.enable_steady_tick(Duration::from_millis(500));
    }
    bar
}
