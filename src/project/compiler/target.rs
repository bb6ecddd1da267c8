//! The target that libclang parses for: the compiler's own, or else one whose types have the same sizes.

use super::macros::Macros;
use crate::project::flags::Options;

/// How the names of the architectures that libclang knows begin.
#[rustfmt::skip]
const KNOWN: &[&str] = &[
    "x86_64", "amd64", "i386", "i486", "i586", "i686", "aarch64", "arm", "thumb", "riscv", "powerpc", "ppc", "s390x",
    "mips", "loongarch", "sparc", "m68k", "hexagon", "csky", "avr", "msp430", "bpf", "wasm",
];

/// Architectures of gcc that libclang lacks: how the name begins, the size of a pointer, whether it is big-endian,
/// and the macros that name it.
#[rustfmt::skip]
const LACKING: &[(&str, u32, bool, &[&str])] = &[
    ("xtensa", 4, false, &["__xtensa__", "__XTENSA__", "__XTENSA_EL__"]),
    ("arc64", 8, false, &["__ARC64__"]), ("arceb", 4, true, &["__arc__"]), ("arc", 4, false, &["__arc__"]),
    ("microblazeel", 4, false, &["__MICROBLAZE__", "__MICROBLAZEEL__"]), ("microblaze", 4, true, &["__MICROBLAZE__"]),
    ("nios2", 4, false, &["__nios2__"]), ("or1k", 4, true, &["__or1k__"]), ("sh", 4, false, &["__sh__"]),
    ("rx", 4, false, &["__RX__"]), ("tricore", 4, false, &["__tricore__"]), ("v850", 4, false, &["__v850__"]),
    ("bfin", 4, false, &["__bfin__"]), ("nds32le", 4, false, &["__nds32__"]), ("s390", 4, true, &["__s390__"]),
    ("hppa64", 8, true, &["__hppa__"]), ("hppa", 4, true, &["__hppa__"]), ("alpha", 8, false, &["__alpha__"]),
    ("ia64", 8, false, &["__ia64__"]), ("rl78", 2, false, &["__RL78__"]),
];

/// By which code would take the stand-ins for real.
#[rustfmt::skip]
const STAND_IN_MACROS: &[&str] = &[
    "mips", "_mips", "__mips", "__mips__", "__mips64", "__mips64__", "MIPSEL", "_MIPSEL", "__MIPSEL", "__MIPSEL__",
    "MIPSEB", "_MIPSEB", "__MIPSEB", "__MIPSEB__", "MSP430", "__MSP430__",
];

#[derive(Default)]
pub struct Target {
    /// Whose `-m` options apply. Empty for a stand-in.
    pub architecture: String,
    pub flags: Vec<String>,
    pub note: Option<String>,
}

/// `aarch64-linux-gnu` and `avr` are, and the `musl` of `musl-gcc` is not.
pub fn is_triple(text: &str) -> bool {
    KNOWN.iter().any(|known| text.starts_with(known))
        || text.split('-').skip(1).any(|part| ["elf", "linux", "eabi", "none", "unknown"].contains(&part))
}

/// `macros` are the compiler's, if it could be asked.
pub fn nearest(triple: &str, options: &Options, macros: Option<&Macros>) -> Target {
    let (architecture, system) = triple.split_at(triple.find('-').unwrap_or(triple.len()));
    let measured = macros.and_then(|macros| Some((macros.number("__SIZEOF_POINTER__")?, macros.is_big_endian())));
    let known = |architecture: &str| Target {
        architecture: architecture.to_owned(),
        flags: vec![format!("--target={architecture}{system}")],
        note: None,
    };
    if architecture == "riscv" {
        let is_wide = options.words().any(|word| word.starts_with("-march=rv64") || word.starts_with("-mabi=lp64"));
        return known(if measured.map_or(is_wide, |(pointer, _)| pointer == 8) { "riscv64" } else { "riscv32" });
    }
    if KNOWN.iter().any(|name| architecture.starts_with(name)) {
        return known(architecture);
    }
    let listed = LACKING.iter().find(|(name, ..)| architecture.starts_with(name));
    let Some((pointer, is_big_endian)) = measured.or(listed.map(|&(_, pointer, is_big, _)| (pointer, is_big))) else {
        if options.target().is_some() {
            return known(architecture);
        }
        let note = format!("the target {triple} is unknown, so its code is parsed with this machine's type sizes");
        return Target { note: Some(note), ..Target::default() };
    };
    // MIPS comes in both widths and both byte orders.
    let stand_in = match (pointer, is_big_endian) {
        (..4, _) => "msp430",
        (4, false) => "mipsel",
        (4, true) => "mips",
        (_, false) => "mips64el",
        (_, true) => "mips64",
    };
    let system = if system.contains("linux") { "linux-gnu" } else { "none-elf" };
    let mut flags = vec![format!("--target={stand_in}-{system}")];
    flags.extend(STAND_IN_MACROS.iter().map(|name| format!("-U{name}")));
    if let (None, Some((.., names))) = (macros, listed) {
        flags.extend(names.iter().map(|name| format!("-D{name}=1")));
    }
    let note = format!(
        "libclang lacks the target {triple}, so its code is parsed with the types of {stand_in}, \
         whose pointers have {pointer} bytes too"
    );
    Target { architecture: String::new(), flags, note: Some(note) }
}
