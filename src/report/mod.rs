//! Findings, and the formats that show them.
//!
//! A run gives each module's findings to [`fingerprint`], adds the module to a [`Report`], calls
//! [`Report::finish`] once, and hands the result to [`render`].

mod baseline;
mod coverage;
mod finding;
mod fingerprint;
mod github;
mod html;
mod ignore_comments;
pub mod kinship;
mod outline;
mod sarif;
mod source;
mod stored_guards;
mod summary;
mod suppress;
mod text;

pub use baseline::Baseline;
pub use coverage::{Coverage, Gap, GapKind};
pub use finding::*;
pub use fingerprint::fingerprint;
pub use ignore_comments::MARKER as SUPPRESSION_MARKER;
pub use source::{Source, printable};
pub use stored_guards::promises;
pub use summary::*;
pub use suppress::Suppressions;
pub use text::doubts;

use clap::ValueEnum;
use rustc_hash::FxHashMap;
use std::cell::RefCell;
use std::collections::BTreeMap;
use std::io::{self, IsTerminal, Write};
use std::path::{Path, PathBuf};

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Format {
    /// Source excerpts, notes and call paths
    Text,
    /// One `file:line:column:` line a finding, for editors
    Short,
    /// Everything, for scripts; also serves as a baseline
    Json,
    /// SARIF 2.1.0, for code scanning services
    Sarif,
    /// One self-contained page
    Html,
    /// Annotations, for a job of GitHub Actions
    Github,
}

#[derive(Clone, Debug, Default)]
pub struct Style {
    color: bool,
    /// Paths below this folder are shown relative to it. JSON keeps them whole.
    root: Option<PathBuf>,
    /// Each rule's page, in Markdown.
    pages: BTreeMap<Rule, &'static str>,
    /// By folder: whether it is `root`, perhaps by way of a symbolic link.
    is_root: RefCell<FxHashMap<PathBuf, bool>>,
}

impl Style {
    /// No colour, and paths relative to the working directory.
    pub fn plain(page: impl Fn(Rule) -> &'static str) -> Self {
        let pages = Rule::value_variants().iter().map(|&rule| (rule, page(rule))).collect();
        Style { root: std::env::current_dir().ok(), pages, ..Style::default() }
    }

    /// Colour if standard output is a terminal and `NO_COLOR` does not forbid it.
    pub fn for_stdout(self) -> Self {
        let forbidden = std::env::var_os("NO_COLOR").is_some_and(|value| !value.is_empty())
            || std::env::var_os("TERM").is_some_and(|term| term == "dumb");
        Style { color: !forbidden && io::stdout().is_terminal(), ..self }
    }

    fn shorten<'a>(&self, file: &'a str) -> &'a str {
        let Some(root) = self.root.as_ref().filter(|root| root.parent().is_some()) else { return file };
        let path = Path::new(file);
        let mut known = self.is_root.borrow_mut();
        let is_root = |folder: &&Path| {
            *known.entry(folder.to_path_buf()).or_insert_with(|| folder.canonicalize().is_ok_and(|real| real == *root))
        };
        let top = if path.starts_with(root) { Some(root.as_path()) } else { path.ancestors().skip(1).find(is_root) };
        top.and_then(|top| path.strip_prefix(top).ok()?.to_str()).unwrap_or(file)
    }
}

/// Writes a finished report. The text formats end with the failed units and a summary.
pub fn render(report: &Report, format: Format, style: &Style, out: &mut dyn Write) -> io::Result<()> {
    let mut out = io::BufWriter::new(out);
    match format {
        Format::Text => text::write_full(report, style, &mut out)?,
        Format::Short => text::write_short(report, style, &mut out)?,
        Format::Json => write_json(report, &mut out)?,
        Format::Sarif => write_json(&sarif::log(report, style), &mut out)?,
        Format::Github => github::write(report, style, &mut out)?,
        Format::Html => html::write(report, style, &mut out)?,
    }
    out.flush()
}

fn write_json(value: &impl serde::Serialize, out: &mut dyn Write) -> io::Result<()> {
    // JSON lets DEL, C1 controls and direction overrides through, and a terminal would obey them.
    let json = serde_json::to_string_pretty(value)?;
    let mut written = 0;
    for (at, found) in json.char_indices().filter(|&(_, c)| c != '\n' && source::is_control(c)) {
        write!(out, "{}\\u{:04x}", &json[written..at], u32::from(found))?;
        written = at + found.len_utf8();
    }
    writeln!(out, "{}", &json[written..])
}
