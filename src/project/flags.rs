//! Turns the options of gcc or clang into those that libclang needs to see the same program.

use super::command::{Invocation, takes_value};
use std::path::Path;

/// Silences warnings, and with them what clang 19 makes an error of while gcc 12 only warns: implicit
/// declarations, implicit `int`, and mismatched pointers.
const LENIENCE: &str = "-Wno-everything";

const PATH_OPTIONS: &[&str] = &[
    "-include",
    "-imacros",
    "-isystem",
    "-iquote",
    "-idirafter",
    "-iprefix",
    "-iwithprefixbefore",
    "-iwithprefix",
    "-isysroot",
    "-iwithsysroot",
];
/// Other names of options, and what their value is joined to.
#[rustfmt::skip]
const SYNONYMS: &[(&str, &str)] = &[
    ("--define-macro", "-D"), ("--undefine-macro", "-U"), ("--include-directory", "-I"), ("--include", "-include"),
    ("--imacros", "-imacros"), ("--include-directory-after", "-idirafter"), ("--include-prefix", "-iprefix"),
    ("--include-with-prefix", "-iwithprefix"), ("--include-with-prefix-after", "-iwithprefix"),
    ("--include-with-prefix-before", "-iwithprefixbefore"), ("--no-standard-includes", "-nostdinc"),
    ("--ansi", "-ansi"), ("--trigraphs", "-trigraphs"), ("--optimize", "-O"), ("--machine", "-m"), ("--std", "-std="),
    ("--specs", "-specs="), ("-specs", "-specs="), ("--sysroot", "--sysroot="), ("-target", "--target="),
    ("-gcc-toolchain", "--gcc-toolchain="),
];
#[rustfmt::skip]
const KEPT: &[&str] = &[
    "-nostdinc", "-nostdlibinc", "-undef", "-ansi", "-trigraphs", "-pthread", "-m16", "-m32", "-m64", "-mx32",
    "-fsigned-char", "-funsigned-char", "-fno-signed-char", "-fno-unsigned-char", "-fshort-wchar", "-fno-short-wchar",
    "-fshort-enums", "-fno-short-enums", "-fms-extensions", "-ffreestanding", "-fhosted", "-fno-builtin",
    "-fgnu89-inline", "-fno-gnu89-inline", "-fpack-struct", "-fblocks", "-fno-asm", "-fasm",
    "-fopenmp", "-fno-openmp", "-fexceptions", "-fno-exceptions", "-fexperimental-late-parse-attributes",
    "-fdeclspec",
    "-O", "-O0", "-O1", "-O2", "-O3", "-Os", "-Oz", "-Og",
];
const KEPT_PREFIXES: &[&str] = &["-I", "-U", "--sysroot=", "-fpack-struct=", "--gcc-toolchain="];
/// Instruction sets that programs test for with `#if`.
#[rustfmt::skip]
const X86_FEATURES: &[&str] = &[
    "mmx", "sse", "sse2", "sse3", "ssse3", "sse4", "sse4.1", "sse4.2", "avx", "avx2", "avx512f", "avx512bw",
    "avx512cd", "avx512dq", "avx512vl", "fma", "f16c", "bmi", "bmi2", "aes", "pclmul", "sha", "popcnt", "lzcnt",
    "cx16", "rdrnd", "rtm",
];

/// The options of a command, each in one spelling.
pub struct Options(Vec<Vec<String>>);

impl Options {
    pub fn of(invocation: &Invocation) -> Options {
        Options(unwrap_forwarded(&invocation.options).into_iter().map(canonical).collect())
    }

    /// The options that are one word.
    pub fn words(&self) -> impl DoubleEndedIterator<Item = &str> {
        self.0.iter().filter(|option| option.len() == 1).map(|option| option[0].as_str())
    }

    pub fn has(&self, wanted: &str) -> bool {
        self.words().any(|word| word == wanted)
    }

    pub fn is_kernel(&self) -> bool {
        self.words().any(|word| word.split('=').next() == Some("-D__KERNEL__"))
    }

    pub fn target(&self) -> Option<&str> {
        self.words().rev().find_map(|word| word.strip_prefix("--target="))
    }

    pub fn sets_standard(&self) -> bool {
        self.words().any(|word| word == "-ansi" || word.starts_with("-std=") && !word.contains("++"))
    }

    /// Those that change the program's meaning, for libclang.
    pub fn translate(&self, architecture: &str) -> Vec<String> {
        let kernel = self.is_kernel();
        let mut flags = Vec::new();
        for option in &self.0 {
            match option.as_slice() {
                [name, _] if PATH_OPTIONS.contains(&name.as_str()) => flags.extend(option.iter().cloned()),
                [word] => flags.extend(translate_word(word, architecture, kernel).map(str::to_owned)),
                _ => {}
            }
        }
        flags
    }
}

/// The flags that end the command for `file`.
pub fn closing(file: &Path) -> Vec<String> {
    let mut flags = vec![LENIENCE.to_owned()];
    if file.extension().is_none_or(|extension| extension != "c") {
        flags.push("-xc".to_owned());
    }
    flags
}

/// A path option and its value are two words, and the other options that matter are one.
fn canonical(option: Vec<String>) -> Vec<String> {
    let (name, value) = match option.as_slice() {
        [name, value] => (name.as_str(), value.as_str()),
        [word] if word.starts_with("--") => word.split_once('=').unwrap_or((word, "")),
        [word] => match PATH_OPTIONS.iter().find(|name| word.starts_with(**name)) {
            Some(name) => word.split_at(name.len()),
            None => return option,
        },
        _ => return option,
    };
    let short = SYNONYMS.iter().find(|(long, _)| *long == name).map(|&(_, short)| short);
    match short.unwrap_or(name) {
        name if PATH_OPTIONS.contains(&name) && !value.is_empty() => vec![name.to_owned(), value.to_owned()],
        name if short.is_some() || ["-D", "-U", "-I"].contains(&name) => vec![format!("{name}{value}")],
        _ => option,
    }
}

/// Flags that make up for glibc's headers having been expanded for gcc, if `text` is such output.
pub fn for_preprocessed(text: &str) -> Vec<String> {
    if text
        .lines()
        .any(|line| line.trim_start().strip_prefix('#').is_some_and(|rest| rest.trim().starts_with("include")))
    {
        return Vec::new();
    }
    let mut flags = Vec::new();
    let floats = [("32", "float"), ("64", "double"), ("32x", "double"), ("64x", "long double"), ("128", "long double")];
    for (width, standard) in floats {
        let name = format!("_Float{width}");
        if text.contains(&name) && !text.contains(&format!(" {name};")) {
            flags.push(format!("-D{name}={standard}"));
        }
    }
    flags
}

fn translate_word<'a>(word: &'a str, architecture: &str, kernel: bool) -> Option<&'a str> {
    match word {
        "-I-" | "-I" | "-D" | "-U" => None,
        "-fplan9-extensions" | "-fms-anonymous-structs" => Some("-fms-extensions"),
        _ if word.starts_with("-fopenmp=") => Some("-fopenmp"),
        "-Ofast" => Some("-O3"),
        _ if word.starts_with("-D") => Some(word).filter(|_| is_wanted_definition(&word[2..], kernel)),
        _ if word.starts_with("-std=") => Some(word).filter(|_| !word.contains("++")),
        _ if KEPT.contains(&word) || KEPT_PREFIXES.iter().any(|prefix| word.starts_with(prefix)) => Some(word),
        _ => word.strip_prefix("-m").filter(|rest| is_wanted_machine_option(rest, architecture, kernel)).map(|_| word),
    }
}

fn is_wanted_definition(definition: &str, kernel: bool) -> bool {
    let name = definition.split('=').next().unwrap_or(definition);
    // Fortification only renames libc's functions. The kernel's `*_PLUGIN` macros turn on code that
    // uses what a gcc plugin declares.
    let plugin = ["LATENT_ENTROPY_PLUGIN", "RANDSTRUCT_PLUGIN", "STRUCTLEAK_PLUGIN"].contains(&name);
    !(name == "_FORTIFY_SOURCE" || kernel && plugin)
}

/// Whether `-m{option}` changes types or predefined macros, and clang knows it for `architecture`.
fn is_wanted_machine_option(option: &str, architecture: &str, kernel: bool) -> bool {
    let is = |prefixes: &[&str]| prefixes.iter().any(|prefix| architecture.starts_with(prefix));
    let sets = |names: &[&str]| option.split_once('=').is_some_and(|(name, _)| names.contains(&name));
    if ["big-endian", "little-endian"].contains(&option) {
        is(&["aarch64", "arm", "thumb", "powerpc", "ppc", "mips"])
    } else if is(&["riscv", "mips"]) {
        sets(&["abi"]) || is(&["riscv"]) && sets(&["arch"])
    } else if kernel {
        // The kernel takes processor features from its configuration, not from the compiler.
        false
    } else if is(&["x86", "i386", "i486", "i586", "i686"]) {
        sets(&["arch"]) || X86_FEATURES.contains(&option.strip_prefix("no-").unwrap_or(option))
    } else if is(&["aarch64"]) {
        sets(&["arch", "cpu"])
    } else {
        is(&["arm", "thumb"]) && (option == "thumb" || sets(&["arch", "cpu", "fpu", "float-abi"]))
    }
}

/// Lifts what `-Wp,`, `-Xpreprocessor` and `-Xclang` pass on to the level of other options.
fn unwrap_forwarded(options: &[Vec<String>]) -> Vec<Vec<String>> {
    let mut result: Vec<Vec<String>> = Vec::new();
    let mut awaits_value = false;
    for option in options {
        let forwarded: Vec<&str> = match option.as_slice() {
            [word] if word.starts_with("-Wp,") => word.split(',').skip(1).collect(),
            [name, word] if name == "-Xpreprocessor" || name == "-Xclang" => vec![word],
            _ => {
                result.push(option.clone());
                awaits_value = false;
                continue;
            }
        };
        for word in forwarded {
            match result.last_mut() {
                Some(last) if awaits_value => {
                    last.push(word.to_owned());
                    awaits_value = false;
                }
                _ => {
                    result.push(vec![word.to_owned()]);
                    // To the preprocessor itself, these two name the file to write.
                    awaits_value = takes_value(word) || ["-MD", "-MMD"].contains(&word);
                }
            }
        }
    }
    result
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::project::{Command, split};

    fn flags_of(line: &str) -> String {
        let command = Command { directory: "/build".into(), arguments: split(line).unwrap() };
        Options::of(&command.invocation().unwrap()).translate("x86_64").join(" ")
    }

    #[test]
    fn keeps_meaning_and_drops_the_rest() {
        assert_eq!(
            flags_of(
                "ccache gcc -Wp,-MMD,a.d,-DA=1 -MF b.d -I inc -D B -isystem/s --param x=1 -fconserve-stack -c a.c"
            ),
            "-DA=1 -Iinc -DB -isystem /s"
        );
        assert_eq!(
            flags_of("clang -Xclang -include-pch -Xclang p.pch -Xclang -include -Xclang p.h a.c"),
            "-include p.h"
        );
    }

    #[test]
    fn every_spelling_means_the_same() {
        for spelling in [
            "-D A=1 -U B -I i -includef -imacrosm -idirafterd --std c99",
            "--define-macro A=1 --undefine-macro B --include-directory i --include f --imacros m -idirafter d -std=c99",
            "--define-macro=A=1 -UB --include-directory=i --include=f --imacros=m --include-directory-after=d --std=c99",
            "-Wp,-D,A=1,--undefine-macro,B,-Ii -Xpreprocessor -include -Xpreprocessor f -Wp,-imacros,m,-idirafterd,-std=c99",
        ] {
            let expected = "-DA=1 -UB -Ii -include f -imacros m -idirafter d -std=c99";
            assert_eq!(flags_of(&format!("gcc {spelling} a.c")), expected, "{spelling}");
        }
    }
}
