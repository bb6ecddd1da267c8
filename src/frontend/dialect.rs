//! What gcc accepts and clang does not, and how to bridge it.

use super::clang::Diagnostic;
use std::collections::BTreeSet;

/// By which code tells clang from gcc.
pub const CLANG_MACROS: [&str; 6] =
    ["__clang__", "__clang_major__", "__clang_minor__", "__clang_patchlevel__", "__clang_version__", "__llvm__"];

/// After these errors, clang's tree is whole.
const HARMLESS: &[&str] = &[
    "'malloc' attribute takes no arguments",
    "'__malloc__' attribute takes no arguments",
    // gcc lets a jump pass a variable that has a cleanup.
    "cannot jump from this goto statement",
    "cannot jump from switch statement",
    // These come with assembly for another CPU or compiler than clang's.
    "invalid output constraint",
    "invalid input constraint",
    "invalid % escape",
    "unknown register name",
];

/// A part of an error's message, and flags after which clang no longer raises it.
const FLAGS_FOR_ERRORS: &[(&str, &[&str])] = &[
    (" in naked function", &["-Dnaked=__noinline__", "-D__naked__=__noinline__"]),
    ("interrupt service routine cannot be called", &["-Dinterrupt(...)=", "-D__interrupt__=__deprecated__"]),
    (" parameter of 'main' ", &["-ffreestanding"]),
    ("too many parameters", &["-ffreestanding"]),
    ("'_Fract'", &["-ffixed-point"]),
    ("'_Accum'", &["-ffixed-point"]),
    ("'_Sat'", &["-ffixed-point"]),
    ("'__float80'", &["-D__float80=long double"]),
    ("(vector of ", &["-D__builtin_shuffle(vector,...)=((void)(__VA_ARGS__),(vector))"]),
];

const FLOAT_TYPES: &str = "\
#define _Float32 float
#define _Float32x double
#define _Float64 double
#define _Float64x long double
#ifdef __SIZEOF_FLOAT128__
#define _Float128 __float128
#else
#define _Float128 long double
#endif
";

#[rustfmt::skip]
const ATOMIC_BUILTINS: &[&str] = &[
    "__atomic_load", "__atomic_load_n", "__atomic_store", "__atomic_store_n", "__atomic_exchange", "__atomic_exchange_n",
    "__atomic_compare_exchange", "__atomic_compare_exchange_n", "__sync_bool_compare_and_swap",
    "__sync_val_compare_and_swap", "__sync_lock_test_and_set", "__sync_lock_release",
];

pub fn is_harmless(error: &Diagnostic) -> bool {
    HARMLESS.iter().any(|start| error.message.starts_with(start))
}

/// Whether the flag makes libclang pass for another compiler.
pub fn is_disguise(flag: &str) -> bool {
    let name = flag.strip_prefix("-U").or(flag.strip_prefix("-D")).and_then(|rest| rest.split('=').next());
    flag.starts_with("-fgnuc-version=") || name.is_some_and(|name| CLANG_MACROS.contains(&name))
}

/// What to add to a unit so that certain errors go away. Few units need any, so only errors bring them in.
#[derive(Clone, Default, PartialEq)]
pub struct Repairs {
    pub flags: BTreeSet<String>,
    /// To be read before the unit.
    pub prelude: BTreeSet<String>,
}

impl Repairs {
    pub fn add_for(&mut self, errors: &[Diagnostic]) {
        for Diagnostic { message, .. } in errors {
            let name = |before, after| message.strip_prefix(before)?.strip_suffix(after);
            // gcc only warns about calling a `void` function before it is declared,
            if let Some(function) = name("conflicting types for '", "'") {
                self.prelude.insert(format!("void {function}();\n"));
            }
            // and about a variable that has the name of a builtin.
            if let Some(variable) = name("redefinition of '", "' as different kind of symbol") {
                self.flags.insert(format!("-fno-builtin-{variable}"));
            }
            for (_, flags) in FLAGS_FOR_ERRORS.iter().filter(|(part, _)| message.contains(part)) {
                self.flags.extend(flags.iter().map(|&flag| flag.to_owned()));
            }
            if message.starts_with("address argument to atomic") && message.contains("_Atomic") {
                self.prelude.insert(builtins_on_atomic_objects());
            }
        }
        if errors.first().is_some_and(is_about_float_type) {
            self.prelude.insert(FLOAT_TYPES.to_owned());
        }
    }
}

fn is_about_float_type(error: &Diagnostic) -> bool {
    let line = error.place.as_ref().and_then(|(file, line, _)| {
        let text = std::fs::read(file).ok()?;
        Some(String::from_utf8_lossy(text.split(|&byte| byte == b'\n').nth(*line as usize - 1)?).into_owned())
    });
    error.message.contains("_Float") || line.is_some_and(|line| line.contains("_Float"))
}

/// gcc's builtins also take `_Atomic` objects. The value of a comma expression has lost that qualifier.
fn builtins_on_atomic_objects() -> String {
    let mut names: Vec<String> = ATOMIC_BUILTINS.iter().map(|&name| name.to_owned()).collect();
    for operation in ["add", "sub", "and", "or", "xor", "nand"] {
        names.extend([format!("__atomic_fetch_{operation}"), format!("__atomic_{operation}_fetch")]);
        names.extend([format!("__sync_fetch_and_{operation}"), format!("__sync_{operation}_and_fetch")]);
    }
    let define = |name| format!("#define {name}(p, ...) {name}((__typeof__((void)0, *(p)) *)(p), ##__VA_ARGS__)\n");
    names.iter().map(define).collect()
}
