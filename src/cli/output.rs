//! Where the report goes, and in what form.

use super::args::Output;
use super::terminal::{say, to_stderr, to_stdout};
use crate::project::record::write_whole;
use crate::report::{Failure, Format, Report, Style, doubts, render};
use crate::rules;
use anyhow::{Context, Result, ensure};
use std::path::{Path, PathBuf};

pub struct Destination<'a> {
    choice: &'a Output,
    /// Absent for standard output.
    file: Option<PathBuf>,
    format: Format,
}

impl<'a> Destination<'a> {
    /// Call it first, so that a mistake does not cost a whole run.
    pub fn new(choice: &'a Output) -> Result<Self> {
        let file =
            choice.file.as_deref().filter(|file| *file != Path::new("-")).map(std::path::absolute).transpose()?;
        let extension = file.as_deref().and_then(Path::extension).and_then(|end| end.to_str());
        if let Some(file) = &file {
            let shown = file.display();
            ensure!(!file.is_dir(), "cannot write the report to {shown}: it is a directory");
            ensure!(!matches!(extension, Some("c" | "h")), "will not write the report to {shown}: it names a source");
            let folder = file.ancestors().skip(1).find(|folder| folder.exists()).filter(|_| !file.exists());
            folder
                .map(tempfile::tempfile_in)
                .transpose()
                .with_context(|| format!("cannot write the report to {shown}"))?;
        }
        let format = choice.format.unwrap_or(match extension {
            Some("json") => Format::Json,
            Some("sarif") => Format::Sarif,
            Some("html") => Format::Html,
            _ => Format::Text,
        });
        Ok(Destination { choice, file, format })
    }

    /// Writes the report, and gives the exit status.
    pub fn show(&self, mut report: Report) -> Result<u8> {
        trim(&mut report, self.choice);
        let style = style();
        match &self.file {
            Some(file) => {
                let mut content = Vec::new();
                render(&report, self.format, &style, &mut content)?;
                write(file, &content).with_context(|| format!("cannot write the report to {}", file.display()))?;
            }
            None => to_stdout(|out| render(&report, self.format, &style.clone().for_stdout(), out))?,
        }
        // What the user would otherwise not see.
        let is_seen = self.file.is_none();
        if !(is_seen && matches!(self.format, Format::Text | Format::Github)) {
            doubts(&report, &style).iter().for_each(|doubt| say("warning", doubt));
        }
        if !(is_seen && matches!(self.format, Format::Text | Format::Short | Format::Github)) {
            report.units.failed.iter().for_each(say_failure);
        }
        if !is_seen {
            to_stderr(&format!("corrlock: {}\ncorrlock: {}\n", report.coverage.summary(), report.summary()));
        }
        Ok(report.exit_status())
    }
}

/// A device, a pipe or a link is written through, and not replaced.
fn write(file: &Path, content: &[u8]) -> std::io::Result<()> {
    let is_special = file.symlink_metadata().is_ok_and(|metadata| !metadata.is_file());
    if is_special { std::fs::write(file, content) } else { write_whole(file, content) }
}

pub fn trim(report: &mut Report, choice: &Output) {
    if let Some(number) = choice.top {
        report.keep_top(number.get());
    }
    if choice.omit_suppressed {
        report.suppressed.clear();
    }
}

pub fn style() -> Style {
    Style::plain(rules::explanation)
}

pub fn say_failure(failure: &Failure) {
    say("error", &format!("{}: {}", failure.file, failure.reason));
}
