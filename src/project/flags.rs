//! Turns the options of gcc or clang into those that libclang needs to see the same program.

use super::command::Invocation;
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
];
#[rustfmt::skip]
const KEPT: &[&str] = &[
    "-nostdinc", "-nostdlibinc", "-undef", "-ansi", "-trigraphs", "-pthread", "-m16", "-m32", "-m64", "-mx32",
    "-fsigned-char", "-funsigned-char", "-fno-signed-char", "-fno-unsigned-char", "-fshort-wchar", "-fno-short-wchar",
    "-fshort-enums", "-fno-short-enums", "-fms-extensions", "-ffreestanding", "-fhosted", "-fno-builtin",
    "-fgnu89-inline", "-fno-gnu89-inline", "-fpack-struct", "-fblocks", "-fno-asm", "-fasm",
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
#[rustfmt::skip]
const ARCHITECTURES: &[&str] = &[
    "x86_64", "i386", "i486", "i586", "i686", "aarch64", "arm", "thumb", "riscv", "powerpc", "ppc", "s390x", "mips",
    "loongarch", "sparc", "m68k", "hexagon", "csky", "avr", "msp430",
];

/// The flags to parse `file`, one of the sources of `invocation`.
pub fn translate(invocation: &Invocation, file: &Path) -> Vec<String> {
    let options = unwrap_forwarded(&invocation.options);
    let target = explicit_target(&options).or_else(|| target_from_name(&invocation.compiler));
    let architecture = target.unwrap_or(std::env::consts::ARCH);
    let kernel = options.iter().any(|option| option.concat() == "-D__KERNEL__");

    let mut flags: Vec<String> = target.iter().map(|target| format!("--target={target}")).collect();
    for option in &options {
        match option.as_slice() {
            [name, value] if ["-D", "-U", "-I"].contains(&name.as_str()) => {
                flags.extend(translate_word(&format!("{name}{value}"), architecture, kernel));
            }
            [name, value] if name == "--sysroot" => flags.push(format!("--sysroot={value}")),
            [name, value] if name == "--include" => flags.extend(["-include".to_owned(), value.clone()]),
            [name, _] if PATH_OPTIONS.contains(&name.as_str()) => flags.extend(option.iter().cloned()),
            [word] => flags.extend(translate_word(word, architecture, kernel)),
            _ => {}
        }
    }
    flags.push(LENIENCE.to_owned());
    if file.extension().is_none_or(|extension| extension != "c") {
        flags.push("-xc".to_owned());
    }
    flags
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
    if text.contains("__malloc__ (") {
        flags.push("-D__malloc__(...)=__malloc__".to_owned());
    }
    let floats = [("32", "float"), ("64", "double"), ("32x", "double"), ("64x", "long double"), ("128", "long double")];
    for (width, standard) in floats {
        let name = format!("_Float{width}");
        if text.contains(&name) && !text.contains(&format!(" {name};")) {
            flags.push(format!("-D{name}={standard}"));
        }
    }
    flags
}

fn translate_word(word: &str, architecture: &str, kernel: bool) -> Vec<String> {
    if let Some(value) = word.strip_prefix("--include=") {
        return vec!["-include".to_owned(), value.to_owned()];
    }
    if let Some(name) = PATH_OPTIONS.iter().find(|name| word.len() > name.len() && word.starts_with(**name)) {
        return vec![(*name).to_owned(), word[name.len()..].to_owned()];
    }
    let translated = match word {
        "-I-" | "-I" | "-D" | "-U" => None,
        "-fplan9-extensions" => Some("-fms-extensions"),
        "-Ofast" => Some("-O3"),
        _ if word.starts_with("-D") => Some(word).filter(|_| is_wanted_definition(&word[2..], kernel)),
        _ if word.starts_with("--std=") => Some(&word[1..]).filter(|_| !word.contains("++")),
        _ if word.starts_with("-std=") => Some(word).filter(|_| !word.contains("++")),
        _ if KEPT.contains(&word) || KEPT_PREFIXES.iter().any(|prefix| word.starts_with(prefix)) => Some(word),
        _ => word.strip_prefix("-m").filter(|rest| is_wanted_machine_option(rest, architecture, kernel)).map(|_| word),
    };
    translated.map(str::to_owned).into_iter().collect()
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
                    awaits_value = ["-D", "-U", "-I", "-include-pch"].contains(&word) || PATH_OPTIONS.contains(&word);
                }
            }
        }
    }
    result
}

fn explicit_target(options: &[Vec<String>]) -> Option<&str> {
    options.iter().rev().find_map(|option| match option.as_slice() {
        [name, value] if name == "-target" => Some(value.as_str()),
        [word] => word.strip_prefix("--target="),
        _ => None,
    })
}

/// `aarch64-linux-gnu` for `/usr/bin/aarch64-linux-gnu-gcc-12`, and nothing for `musl-gcc`.
fn target_from_name(compiler: &str) -> Option<&str> {
    let name = compiler.rsplit('/').next()?;
    let end = ["-gcc", "-clang", "-cc"].iter().find_map(|driver| name.rfind(driver))?;
    Some(&name[..end]).filter(|target| ARCHITECTURES.iter().any(|known| target.starts_with(known)))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::project::{Command, split};

    fn flags_of(line: &str) -> String {
        let command = Command { directory: "/build".into(), arguments: split(line).unwrap() };
        let mut flags = translate(&command.invocation().unwrap(), Path::new("a.c"));
        assert_eq!(flags.pop().as_deref(), Some(LENIENCE));
        flags.join(" ")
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
    fn finds_the_target() {
        assert_eq!(
            flags_of("/x/aarch64-linux-gnu-gcc-12 -D__KERNEL__ -mabi=lp64 -mlittle-endian a.c"),
            "--target=aarch64-linux-gnu -D__KERNEL__ -mlittle-endian"
        );
        assert_eq!(flags_of("clang -target arm-none-eabi -mthumb a.c"), "--target=arm-none-eabi -mthumb");
        assert_eq!(flags_of("musl-gcc a.c"), "");
    }
}
