//! Makes libclang see a program as the build's own compiler does: its version, standard, target and folders.

mod macros;
mod name;
mod probe;
mod target;
mod trust;

use super::command::Invocation;
use super::flags::{self, Options};
use super::paths::absolute;
use crate::frontend::ADAPTER_DIRECTORY;
use anyhow::{Context, Result};
use globset::{Glob, GlobSet, GlobSetBuilder};
use name::Name;
use probe::{Answer, Question};
use std::collections::{BTreeSet, HashMap};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};
use trust::Trusted;

/// Each is in a folder of gcc's or clang's own headers, and in no C library.
const COMPILER_HEADERS: [&str; 3] = ["stdint-gcc.h", "syslimits.h", "__stddef_max_align_t.h"];

/// What one run has learnt about its compilers.
#[derive(Debug, Default)]
pub struct Compilers {
    /// Those that may be run although they are not on the PATH.
    allowed: GlobSet,
    known: Mutex<Known>,
}

#[derive(Debug, Default)]
struct Known {
    programs: HashMap<PathBuf, Result<Trusted, String>>,
    answers: HashMap<Question, Result<Arc<Answer>, String>>,
    notes: BTreeSet<String>,
}

impl Compilers {
    pub fn new(allowed: &[String]) -> Result<Compilers> {
        let mut globs = GlobSetBuilder::new();
        for pattern in allowed {
            globs.add(Glob::new(pattern).with_context(|| format!("--query-driver {pattern} is no glob"))?);
        }
        Ok(Compilers { allowed: globs.build()?, known: Mutex::default() })
    }

    /// Where corrlock had to guess, and what would let it know.
    pub fn notes(&self) -> Vec<String> {
        self.known.lock().unwrap().notes.iter().cloned().collect()
    }

    /// The flags to parse `file`, one of the sources of `invocation`, which runs in `directory`.
    pub fn flags(&self, invocation: &Invocation, directory: &Path, file: &Path) -> Vec<String> {
        let known = &mut *self.known.lock().unwrap();
        let options = Options::of(invocation);
        let name = Name::of(&invocation.compiler);
        // The kernel brings all its headers, has a set of them for clang, and takes features from its configuration.
        let is_self_contained = options.is_kernel() || options.has("-undef");
        let answer = match is_self_contained || options.target().is_some() && !name.is_clang() {
            true => None,
            false => known.ask(&invocation.compiler, &name, &options, directory, &self.allowed),
        };
        let macros = answer.as_ref().filter(|answer| answer.is_exact).map(|answer| &answer.macros);
        let triple = options.target().or(answer.as_ref().map_or(name.triple, |answer| answer.foreign_triple()));
        let target = triple.map(|triple| target::nearest(triple, &options, macros));

        let mut flags = Vec::new();
        if let Some(target) = &target {
            flags.extend(target.flags.iter().cloned());
            known.notes.extend(target.note.clone());
        }
        if !is_self_contained {
            flags.extend(match &answer {
                Some(answer) => answer.flags(&options),
                None => guessed_flags(&name, &options),
            });
        }
        let architecture = target.as_ref().map_or(std::env::consts::ARCH, |target| &target.architecture);
        let own = options.translate(architecture);
        match is_self_contained {
            true => flags.extend(own),
            false => flags.extend(with_folders(own, directory, answer.as_ref().map(|answer| &answer.folders[..]))),
        }
        flags.extend(flags::closing(file));
        flags
    }
}

impl Known {
    fn ask(
        &mut self,
        compiler: &str,
        name: &Name,
        options: &Options,
        directory: &Path,
        allowed: &GlobSet,
    ) -> Option<Arc<Answer>> {
        let written = if compiler.contains('/') { absolute(directory, compiler) } else { compiler.into() };
        let program = self.programs.entry(written).or_insert_with_key(|written| trust::find(written, allowed));
        let answer = program.clone().and_then(|program| {
            let (question, withheld) = trust::question(&program, options, directory);
            self.notes.extend(withheld);
            self.answers.entry(question).or_insert_with_key(|question| probe::ask(question).map(Arc::new)).clone()
        });
        match &answer {
            // `cc` also stands for no compiler at all.
            Err(_) if compiler == "cc" => {}
            Err(cause) => {
                let guess = name.gcc_version().map_or("clang".to_owned(), |major| format!("gcc {major}"));
                self.notes.insert(format!("the compiler {compiler} is taken for {guess}, since {cause}"));
            }
            Ok(answer) if !answer.is_exact => {
                self.notes.insert(format!("{compiler} refuses some of the flags, so it was asked without them"));
            }
            Ok(_) => {}
        }
        answer.ok()
    }
}

/// What the name of a compiler that cannot be asked says about it.
fn guessed_flags(name: &Name, options: &Options) -> Vec<String> {
    let Some(major) = name.gcc_version() else { return Vec::new() };
    let mut flags = macros::gcc_identity(&format!("{major}.1.0"));
    if !options.sets_standard() {
        flags.extend(macros::standard_of_gcc(major));
    }
    if name.triple.is_some_and(|triple| triple.starts_with("arm") && triple.ends_with("-eabi")) {
        flags.extend(macros::BARE_ARM_TYPES.map(str::to_owned));
    }
    flags
}

/// Adds the compiler's `system` folders. Its own headers lean on its builtins, so they go last, where they supply
/// only what libclang's lack, such as omp.h.
fn with_folders(flags: Vec<String>, directory: &Path, system: Option<&[PathBuf]>) -> Vec<String> {
    let holds_own_headers = |folder: &Path| COMPILER_HEADERS.iter().any(|header| folder.join(header).exists());
    let (mut own, libraries): (Vec<_>, Vec<_>) =
        system.unwrap_or_default().iter().cloned().partition(|folder| holds_own_headers(folder));
    let (mut result, mut after) = (Vec::new(), Vec::new());
    let mut flags = flags.into_iter();
    while let Some(flag) = flags.next() {
        let is_separate = flag == "-isystem" || flag == "-idirafter";
        let folder = if is_separate { flags.next() } else { flag.strip_prefix("-I").map(str::to_owned) };
        match folder {
            Some(folder) if holds_own_headers(&absolute(directory, &folder)) => own.push(absolute(directory, folder)),
            Some(folder) if flag == "-idirafter" => after.push(PathBuf::from(folder)),
            Some(folder) if is_separate => result.extend([flag, folder]),
            _ => result.push(flag),
        }
    }
    let is_bare = result.iter().any(|flag| flag == "-nostdinc");
    if !own.is_empty() {
        result.retain(|flag| flag != "-nostdinc");
    }
    if !is_bare || !own.is_empty() {
        result.extend(["-isystem", ADAPTER_DIRECTORY].map(str::to_owned));
    }
    if system.is_some() || is_bare && !own.is_empty() {
        result.push("-nostdlibinc".to_owned());
    }
    for folder in libraries.into_iter().chain(after).chain(own) {
        result.extend(["-idirafter".to_owned(), folder.to_string_lossy().into_owned()]);
    }
    result
}

impl Answer {
    /// Nothing if it compiles for this machine, as libclang does by default.
    fn foreign_triple(&self) -> Option<&str> {
        let is_native = self.triple.starts_with(std::env::consts::ARCH) && self.triple.contains("linux");
        (!is_native).then_some(&self.triple)
    }

    fn flags(&self, options: &Options) -> Vec<String> {
        let macros = &self.macros;
        let mut flags = macros.identity();
        if !options.sets_standard() {
            flags.extend(macros.standard());
        }
        if self.is_exact && self.foreign_triple().is_some() {
            flags.extend(macros.types());
        }
        if self.is_exact {
            flags.extend(macros.of_target_and_options());
        }
        flags
    }
}
