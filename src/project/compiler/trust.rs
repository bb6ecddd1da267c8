//! Which compilers may be run, and with which options. A compilation database is data, and may come from anyone.

use super::name::Name;
use super::probe::Question;
use crate::project::absolute;
use crate::project::flags::Options;
use globset::GlobSet;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

/// Options that change predefined macros or system folders, and neither run, load nor write anything.
#[rustfmt::skip]
const HARMLESS: &[&str] = &[
    "-ansi", "-pthread", "-nostdinc", "-nostdlibinc", "-EB", "-EL", "-O", "-O0", "-O1", "-O2", "-O3", "-Os", "-Oz", "-Og",
    "-Ofast",
];
/// The same for `-fNAME` and `-fno-NAME`. `-fPIC` is left out, so that a file that is built with and without it is one unit.
#[rustfmt::skip]
const HARMLESS_FEATURES: &[&str] = &[
    "openmp", "exceptions", "freestanding", "hosted", "fast-math", "finite-math-only", "short-enums", "short-wchar",
    "signed-char", "unsigned-char",
];
const HARMLESS_PREFIXES: &[&str] = &["-m", "-std=", "-fsanitize=", "--target="];

#[derive(Clone, Debug)]
pub struct Trusted {
    program: PathBuf,
    /// The user named it, and so vouches for its specs too.
    is_allowed: bool,
}

fn is_executable(file: &Path) -> bool {
    file.metadata().is_ok_and(|metadata| metadata.is_file() && metadata.permissions().mode() & 0o111 != 0)
}

/// `written` is a bare name or an absolute path. The error says why it cannot be asked.
pub fn find(written: &Path, allowed: &GlobSet) -> Result<Trusted, String> {
    let path = std::env::var_os("PATH").unwrap_or_default();
    let name = written.file_name().unwrap_or_default();
    // A relative entry would lead into the code that is checked.
    let folders = std::env::split_paths(&path).filter(|folder| folder.is_absolute());
    let on_path: Vec<PathBuf> = folders.map(|folder| folder.join(name)).filter(|file| is_executable(file)).collect();
    let program = if written.is_absolute() { Some(written) } else { on_path.first().map(PathBuf::as_path) };
    let program = program.filter(|file| is_executable(file)).ok_or("it is not installed")?;
    if allowed.is_match(program) {
        return Ok(Trusted { program: program.to_owned(), is_allowed: true });
    }
    let real = program.canonicalize().ok();
    match on_path.iter().find(|file| file.canonicalize().ok() == real) {
        Some(same) if Name::of(&name.to_string_lossy()).is_compiler() => {
            Ok(Trusted { program: same.clone(), is_allowed: false })
        }
        _ => Err(format!(
            "it is no gcc or clang on the PATH; to let corrlock ask it, add --query-driver {}",
            program.display()
        )),
    }
}

fn is_harmless(word: &str) -> bool {
    let feature = word.strip_prefix("-fno-").or(word.strip_prefix("-f"));
    let is_plain = word.chars().all(|c| c.is_ascii_alphanumeric() || "-_=+.,".contains(c));
    HARMLESS.contains(&word)
        || feature.is_some_and(|feature| HARMLESS_FEATURES.contains(&feature))
        || is_plain && !word.starts_with("-mllvm") && HARMLESS_PREFIXES.iter().any(|prefix| word.starts_with(prefix))
}

/// What to ask, and notes on the options that were withheld.
pub fn question(compiler: &Trusted, options: &Options, directory: &Path) -> (Question, Vec<String>) {
    let (mut arguments, mut notes) = (Vec::new(), Vec::new());
    let has_sysroot = options.words().any(|word| word.starts_with("--sysroot="));
    for word in options.words() {
        match word.split_once('=') {
            Some((name @ ("--sysroot" | "--gcc-toolchain"), folder)) => {
                arguments.push(format!("{name}={}", absolute(directory, folder).display()));
            }
            Some(("-specs", file)) => match compiler.specs(file, directory, has_sysroot) {
                Some(file) => arguments.push(format!("-specs={}", file.display())),
                None => notes.push(format!(
                    "the specs file {file} is not read, since specs can run programs; to allow it, add --query-driver {}",
                    compiler.program.display()
                )),
            },
            _ if is_harmless(word) => arguments.push(word.to_owned()),
            _ => {}
        }
    }
    (Question { program: compiler.program.clone(), arguments }, notes)
}

impl Trusted {
    /// Unless the user allows more, only specs that were installed with the compiler.
    fn specs(&self, file: &str, directory: &Path, has_sysroot: bool) -> Option<PathBuf> {
        let path = absolute(directory, file);
        if !file.contains('/') && !path.exists() {
            // gcc looks in its own folders, and in the sysroot.
            return (self.is_allowed || !has_sysroot).then(|| file.into());
        }
        let (real, program) = (path.canonicalize().ok()?, self.program.canonicalize().ok()?);
        let prefix = program.parent()?.parent()?;
        let is_installed = ["lib", "lib64", "share"].iter().any(|folder| real.starts_with(prefix.join(folder)));
        (self.is_allowed || is_installed).then_some(real)
    }
}
