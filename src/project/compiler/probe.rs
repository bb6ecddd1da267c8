//! Asks a compiler for its target, predefined macros and system folders, by preprocessing an empty file.

use super::macros::Macros;
use std::io::{self, Read};
use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::sync::mpsc::{self, Receiver};
use std::time::Duration;

const TIME_LIMIT: Duration = Duration::from_secs(20);
const MAX_OUTPUT_BYTES: u64 = 1 << 20;
/// libclang reads the first two by itself, and the others would make the compiler write a file.
const HIDDEN_VARIABLES: [&str; 4] = ["CPATH", "C_INCLUDE_PATH", "DEPENDENCIES_OUTPUT", "SUNPRO_DEPENDENCIES"];

#[derive(Debug, PartialEq, Eq, Hash)]
pub struct Question {
    pub program: PathBuf,
    pub arguments: Vec<String>,
}

#[derive(Debug)]
pub struct Answer {
    pub triple: String,
    pub macros: Macros,
    /// Searched for `#include <...>`, in this order.
    pub folders: Vec<PathBuf>,
    /// False if it took only the options that choose folders, so that its macros may be another CPU's.
    pub is_exact: bool,
}

/// The error says why there is no answer.
pub fn ask(question: &Question) -> Result<Answer, String> {
    let answer = |arguments: &[String], is_exact| match run(&question.program, arguments) {
        Ok(output) => Ok(output.and_then(|(macros, log)| read(&macros, &log, is_exact))),
        Err(error) => Err(format!("asking it failed: {error}")),
    };
    if let Some(answer) = answer(&question.arguments, true)? {
        return Ok(answer);
    }
    // The build may have used a later release under the same name.
    let chooses_folders =
        |word: &&String| word.starts_with("--") || ["-nostdinc", "-m32", "-m64", "-mx32"].contains(&word.as_str());
    let fewer: Vec<String> = question.arguments.iter().filter(chooses_folders).cloned().collect();
    let second = if fewer == question.arguments { None } else { answer(&fewer, false)? };
    second.ok_or_else(|| "it does not answer as gcc and clang do".to_owned())
}

/// Its standard output and error, if it succeeds.
fn run(program: &std::path::Path, arguments: &[String]) -> io::Result<Option<(String, String)>> {
    tracing::debug!("asking {} {}", program.display(), arguments.join(" "));
    let mut command = Command::new(program);
    // Away from the project, none of whose files it should pick up.
    command.args(arguments).args(["-E", "-dM", "-v", "-xc", "/dev/null"]).current_dir("/").env("LC_ALL", "C");
    for name in HIDDEN_VARIABLES {
        command.env_remove(name);
    }
    let mut child = command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn()?;
    let (output, log) = child.stdout.take().zip(child.stderr.take()).expect("both are piped");
    let texts = collect(output).and_then(|output| {
        let log = collect(log)?;
        let wait = |text: Receiver<String>| text.recv_timeout(TIME_LIMIT).map_err(|_| io::ErrorKind::TimedOut);
        Ok((wait(output)?, wait(log)?))
    });
    if texts.is_err() {
        let _ = child.kill();
    }
    let status = child.wait()?;
    Ok(Some(texts?).filter(|_| status.success()))
}

fn collect(pipe: impl Read + Send + 'static) -> io::Result<Receiver<String>> {
    let (sender, text) = mpsc::channel();
    std::thread::Builder::new().spawn(move || {
        let mut bytes = Vec::new();
        let _ = pipe.take(MAX_OUTPUT_BYTES).read_to_end(&mut bytes);
        sender.send(String::from_utf8_lossy(&bytes).into_owned())
    })?;
    Ok(text)
}

fn read(macros: &str, log: &str, is_exact: bool) -> Option<Answer> {
    let triple = log.lines().find_map(|line| line.strip_prefix("Target: "))?.trim().to_owned();
    let listed = log.lines().skip_while(|line| !line.starts_with("#include <...>")).skip(1);
    let folders = listed.map_while(|line| line.strip_prefix(' ')).filter_map(|line| std::fs::canonicalize(line).ok());
    Some(Answer { triple, macros: Macros::read(macros)?, folders: folders.collect(), is_exact })
}
