//! The commands that describe corrlock: `explain`, `completions` and `man`.

use super::args::Cli;
use super::terminal::to_stdout;
use crate::report::Rule;
use crate::rules::explanation;
use anyhow::Result;
use clap::{CommandFactory, ValueEnum};
use clap_mangen::Man;

pub fn explain(rule: Option<Rule>) -> Result<()> {
    to_stdout(|out| match rule {
        Some(rule) => writeln!(out, "{}", explanation(rule).trim_end()),
        None => Rule::value_variants().iter().try_for_each(|&rule| {
            writeln!(out, "{:<20}{}", rule.to_string(), explanation(rule).lines().next().unwrap_or_default())
        }),
    })
}

/// The command line without the commands that corrlock gives to itself.
fn public_commands() -> clap::Command {
    let all = Cli::command();
    let shown = all.get_subcommands().filter(|command| !command.is_hide_set()).cloned();
    clap::Command::new("corrlock")
        .version(env!("CARGO_PKG_VERSION"))
        .about(all.get_about().cloned().unwrap_or_default())
        .after_help(all.get_after_help().cloned().unwrap_or_default())
        .args(all.get_arguments())
        .subcommands(shown)
}

pub fn completions(shell: clap_complete::Shell) -> Result<()> {
    // The generator panics when a write fails, so it writes to memory.
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut public_commands(), "corrlock", &mut script);
    to_stdout(|out| out.write_all(&script))
}

/// One page, with a section for each command.
pub fn man() -> Result<()> {
    let top = public_commands();
    let mut page = Vec::new();
    let man = Man::new(top.clone());
    man.render_title(&mut page)?;
    man.render_name_section(&mut page)?;
    man.render_synopsis_section(&mut page)?;
    man.render_options_section(&mut page)?;
    for command in top.get_subcommands() {
        let name = command.get_name();
        let man = Man::new(command.clone().bin_name(format!("corrlock {name}")));
        let mut section = Vec::new();
        man.render_synopsis_section(&mut section)?;
        man.render_description_section(&mut section)?;
        man.render_options_section(&mut section)?;
        page.extend(format!(".SH \"CORRLOCK {}\"\n", name.to_uppercase()).bytes());
        page.extend(String::from_utf8(section)?.replace("\n.SH ", "\n.SS ").bytes());
    }
    page.extend(format!(".SH \"EXIT STATUS\"\n{}\n", top.get_after_help().cloned().unwrap_or_default()).bytes());
    to_stdout(|out| out.write_all(&page))
}
