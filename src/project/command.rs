//! One run of a compiler or linker, and what its arguments say.

use super::paths::absolute;
use super::text::read_text;
use anyhow::{Context, Result, bail};
use serde::{Deserialize, Serialize};
use std::path::{Path, PathBuf};

/// A compile or link command, as the build ran it.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Command {
    /// Absolute.
    pub directory: PathBuf,
    /// The compiler, perhaps behind a launcher such as ccache, and its arguments.
    pub arguments: Vec<String>,
}

/// How far a command takes its sources.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Stage {
    Preprocess,
    Compile,
    Link,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Language {
    C,
    /// Assembler, C++, a header, and whatever else a compiler driver takes.
    Other,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Source {
    pub file: PathBuf,
    pub language: Language,
}

/// The meaning of a [`Command`]. Paths are absolute and normalised.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Invocation {
    pub compiler: String,
    pub stage: Stage,
    /// Standard input and devices, which builds use to probe the compiler, are left out.
    pub sources: Vec<Source>,
    /// Object files and archives.
    pub objects: Vec<PathBuf>,
    pub output: Option<PathBuf>,
    /// The other options, each with its separate values.
    pub options: Vec<Vec<String>>,
}

const LAUNCHERS: &[&str] = &["ccache", "sccache", "distcc", "icecc", "buildcache", "env", "time", "nice"];
const OTHER_SOURCES: &[&str] = &[
    "s", "S", "sx", "asm", "cc", "cp", "cpp", "cxx", "c++", "C", "CPP", "ii", "m", "mm", "cu", "h", "hh", "hpp", "rs",
    "f", "F", "f90", "F90",
];
#[rustfmt::skip]
const TAKES_VALUE: &[&str] = &[
    "-D", "-U", "-I", "-L", "-l", "-T", "-u", "-z", "-e", "-B", "-A", "-G", "-MF", "-MT", "-MQ", "-MJ",
    "-include", "--include", "-imacros", "-isystem", "-iquote", "-idirafter", "-iprefix", "-iwithprefix",
    "-iwithprefixbefore", "-isysroot", "-imultilib", "-imultiarch", "-include-pch", "--sysroot", "-target", "-arch",
    "--param", "-mllvm", "-Xclang", "-Xlinker", "-Xassembler", "-Xpreprocessor", "-aux-info", "-dumpbase",
    "-dumpbase-ext", "-dumpdir", "-specs", "-wrapper", "--serialize-diagnostics", "-gcc-toolchain", "-soname",
    "--define-macro", "--undefine-macro", "--include-directory", "--include-directory-after", "--imacros",
    "--include-prefix", "--include-with-prefix", "--include-with-prefix-after", "--include-with-prefix-before",
    "-iwithsysroot", "--std", "--specs", "--machine", "--config", "-resource-dir",
];
const RESPONSE_FILE_DEPTH: usize = 32;

impl Command {
    pub fn invocation(&self) -> Result<Invocation> {
        let Some((compiler, arguments)) = without_launchers(&self.arguments) else { bail!("the command is empty") };
        let mut words = Vec::new();
        self.expand_response_files(arguments, 0, &mut words)?;

        let mut found = Invocation {
            compiler: compiler.to_owned(),
            stage: Stage::Link,
            sources: Vec::new(),
            objects: Vec::new(),
            output: None,
            options: Vec::new(),
        };
        let mut forced = None;
        let mut words = words.into_iter();
        while let Some(word) = words.next() {
            match word.as_str() {
                "-E" | "-M" | "-MM" => found.stage = Stage::Preprocess,
                "-c" | "-S" | "-fsyntax-only" => found.stage = found.stage.min(Stage::Compile),
                "-o" | "--output" => found.output = words.next().map(|name| absolute(&self.directory, name)),
                "-x" => forced = words.next().as_deref().and_then(forced_language),
                "-" | "--" | "" | "/dev/null" | "/dev/stdin" => {}
                option if takes_value(option) => {
                    found.options.push([word].into_iter().chain(words.next()).collect());
                }
                option if option.starts_with("-o") => found.output = Some(absolute(&self.directory, &option[2..])),
                option if option.starts_with("-x") => forced = forced_language(&option[2..]),
                option if option.starts_with('-') => found.options.push(vec![word]),
                name => {
                    let file = absolute(&self.directory, name);
                    match forced.or_else(|| language_by_extension(&file, compiler)) {
                        Some(language) => found.sources.push(Source { file, language }),
                        None => found.objects.push(file),
                    }
                }
            }
        }
        Ok(found)
    }

    /// The same command, with the words of its response files in their place.
    pub fn expanded(&self) -> Result<Command> {
        let mut arguments = Vec::new();
        self.expand_response_files(&self.arguments, 0, &mut arguments)?;
        Ok(Command { directory: self.directory.clone(), arguments })
    }

    fn expand_response_files(&self, arguments: &[String], depth: usize, words: &mut Vec<String>) -> Result<()> {
        for argument in arguments {
            // As for gcc, `@name` is a plain argument where a file has that very name.
            let named = argument.strip_prefix('@').map(|name| self.directory.join(name));
            let Some(file) = named.filter(|file| file.is_file() || !self.directory.join(argument).exists()) else {
                words.push(argument.clone());
                continue;
            };
            if depth == RESPONSE_FILE_DEPTH {
                bail!("response file {} includes itself", file.display());
            }
            let text = read_text(&file).context("a response file is missing; build the project to make it")?;
            let inner = split(&text).with_context(|| format!("in response file {}", file.display()))?;
            self.expand_response_files(&inner, depth + 1, words)?;
        }
        Ok(())
    }
}

/// Whether the next word belongs to the option.
pub fn takes_value(option: &str) -> bool {
    TAKES_VALUE.contains(&option)
}

/// The words of a command line, by the shell's rules.
pub fn split(line: &str) -> Result<Vec<String>> {
    shlex::split(&line.replace("\r\n", "\n")).context("a quote is not closed")
}

fn program_name(word: &str) -> &str {
    word.rsplit('/').next().unwrap_or(word)
}

fn without_launchers(mut words: &[String]) -> Option<(&str, &[String])> {
    let is_assignment = |word: &str| {
        word.split_once('=').is_some_and(|(name, _)| name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_'))
    };
    loop {
        match words {
            [] => return None,
            [own, cc, rest @ ..] if program_name(own) == "corrlock" && cc == "cc" => {
                words = &rest[rest.iter().take_while(|word| word.starts_with('-')).count()..];
            }
            [first, rest @ ..] if LAUNCHERS.contains(&program_name(first)) || is_assignment(first) => {
                // `distcc -c a.c` runs the default compiler.
                if rest.first().is_some_and(|next| next.starts_with('-') || next.ends_with(".c")) {
                    return Some(("cc", rest));
                }
                words = rest;
            }
            [compiler, rest @ ..] => return Some((compiler, rest)),
        }
    }
}

fn forced_language(name: &str) -> Option<Language> {
    match name {
        "none" => None,
        "c" | "cpp-output" => Some(Language::C),
        _ => Some(Language::Other),
    }
}

fn language_by_extension(file: &Path, compiler: &str) -> Option<Language> {
    match file.extension()?.to_str()? {
        // g++ and clang++ compile `.c` files as C++.
        "c" | "i" if program_name(compiler).contains("++") => Some(Language::Other),
        "c" | "i" => Some(Language::C),
        other => OTHER_SOURCES.contains(&other).then_some(Language::Other),
    }
}
