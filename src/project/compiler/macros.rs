//! A compiler's predefined macros, and the flags that give them to libclang.

use crate::frontend::{CLANG_MACROS, CLANG_MAJOR};
use std::collections::BTreeMap;

/// Where gcc for ARM without an operating system differs from clang.
pub const BARE_ARM_TYPES: [&str; 3] =
    ["-fshort-enums", "-D__INT32_TYPE__=long int", "-D__UINT32_TYPE__=long unsigned int"];

/// These describe the language and its types, which libclang must speak for, or are set by other flags.
#[rustfmt::skip]
const LEFT_TO_LIBCLANG: &[&str] = &[
    "__STDC", "_STDC", "__GNUC", "__GCC_", "__GXX", "__clang", "__CLANG", "__llvm", "__VERSION__", "__ATOMIC_", "__FLT",
    "__DBL", "__LDBL", "__DEC", "__BFLT", "__SIZEOF_", "__ORDER_", "__BYTE_ORDER__", "__FLOAT_WORD_ORDER__", "__INT",
    "__UINT", "__CHAR", "__WCHAR", "__WINT", "__SIG_ATOMIC", "__PRAGMA", "__OPENCL", "__FPCLASS", "__MEMORY_SCOPE",
    "__SEG_", "__seg_", "__HAVE_SPECULATION_SAFE_VALUE", "_FORTIFY_SOURCE", "__USER_LABEL_PREFIX__",
];
const LEFT_TO_LIBCLANG_ENDINGS: &[&str] =
    &["_MAX__", "_MIN__", "_WIDTH__", "_TYPE__", "_FBIT__", "_IBIT__", "_EPSILON__"];

#[derive(Debug)]
pub struct Macros(BTreeMap<String, String>);

/// Makes libclang pass for that release of gcc.
pub fn gcc_identity(version: &str) -> Vec<String> {
    let mut flags = vec![format!("-fgnuc-version={version}")];
    flags.extend(CLANG_MACROS.map(|name| format!("-U{name}")));
    // The C library uses these once it sees a recent gcc.
    flags.extend(["-D__malloc__(...)=", "-D__builtin_va_arg_pack()=0"].map(str::to_owned));
    flags
}

/// Nothing where it is libclang's default too.
pub fn standard_of_gcc(major: u32) -> Option<String> {
    match major {
        ..5 => Some("-std=gnu89".to_owned()),
        5..8 => Some("-std=gnu11".to_owned()),
        8..15 => None,
        15.. => Some("-std=gnu23".to_owned()),
    }
}

fn define((name, value): (&String, &String)) -> String {
    format!("-D{name}={value}")
}

impl Macros {
    /// From the output of `-E -dM`.
    pub fn read(text: &str) -> Option<Macros> {
        let definitions = text.lines().filter_map(|line| line.strip_prefix("#define "));
        let pairs = definitions.map(|line| line.split_once(' ').unwrap_or((line, "")));
        let macros = Macros(pairs.map(|(name, value)| (name.to_owned(), value.to_owned())).collect());
        macros.has("__SIZEOF_POINTER__").then_some(macros)
    }

    pub fn has(&self, name: &str) -> bool {
        self.0.contains_key(name)
    }

    pub fn number(&self, name: &str) -> Option<u32> {
        self.0.get(name)?.trim_end_matches('L').parse().ok()
    }

    pub fn is_big_endian(&self) -> bool {
        self.0.get("__BYTE_ORDER__").is_some_and(|order| order.contains("BIG"))
    }

    pub fn identity(&self) -> Vec<String> {
        match self.number("__clang_major__") {
            Some(major) if major.to_string() == CLANG_MAJOR => Vec::new(),
            Some(_) => CLANG_MACROS.iter().filter_map(|&name| self.0.get_key_value(name)).map(define).collect(),
            None => {
                let parts = ["__GNUC__", "__GNUC_MINOR__", "__GNUC_PATCHLEVEL__"];
                gcc_identity(&parts.map(|name| self.number(name).unwrap_or(0).to_string()).join("."))
            }
        }
    }

    /// Nothing where it is libclang's default too.
    pub fn standard(&self) -> Option<String> {
        let year = match self.number("__STDC_VERSION__").unwrap_or(0) {
            ..199901 => 89,
            199901..201112 => 99,
            201112..201710 => 11,
            201710 => 17,
            _ => 23,
        };
        let flag = format!("-std={}{year}", if self.has("__STRICT_ANSI__") { "c" } else { "gnu" });
        (flag != "-std=gnu17").then_some(flag)
    }

    /// What `int32_t`, `size_t`, `char` and enums are. On one target, compilers differ in these.
    pub fn types(&self) -> Vec<String> {
        let is_integer = |name: &str| ["__INT", "__UINT", "__SIZE", "__PTRDIFF"].iter().any(|it| name.starts_with(it));
        let named = self.0.iter().filter(|(name, _)| name.ends_with("_TYPE__") && is_integer(name));
        let mut flags: Vec<String> = named.map(define).collect();
        flags.push(if self.has("__CHAR_UNSIGNED__") { "-funsigned-char" } else { "-fsigned-char" }.to_owned());
        if self.number("__ARM_SIZEOF_MINIMAL_ENUM") == Some(1) {
            flags.push("-fshort-enums".to_owned());
        }
        if self.number("__SIZEOF_WCHAR_T__") == Some(2) && self.number("__SIZEOF_INT__") != Some(2) {
            flags.push("-fshort-wchar".to_owned());
        }
        flags
    }

    /// Those that name the CPU and the system, or that options and specs add.
    pub fn of_target_and_options(&self) -> Vec<String> {
        let is_left = |name: &str| {
            LEFT_TO_LIBCLANG.iter().any(|start| name.starts_with(start))
                || LEFT_TO_LIBCLANG_ENDINGS.iter().any(|end| name.ends_with(end))
        };
        self.0.iter().filter(|(name, _)| !is_left(name)).map(define).collect()
    }
}
