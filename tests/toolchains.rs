//! Code is parsed as the build's own compiler sees it.

pub mod common;

use common::{BINARY, Run, Sandbox};
use std::os::unix::fs::PermissionsExt;

const ARM: &str = "arm-none-eabi-gcc -mcpu=cortex-m4 -mthumb";

fn database(sandbox: &Sandbox, command: &str, files: &[&str]) {
    let entry = |file| serde_json::json!({"directory": sandbox.root(), "file": file, "command": format!("{command} -c {file}")});
    sandbox
        .write("compile_commands.json", serde_json::to_string(&files.iter().map(entry).collect::<Vec<_>>()).unwrap());
}

/// Checks one file through a database, whether or not its compiler is installed.
fn check(command: &str, source: &str) -> Run {
    let sandbox = Sandbox::default();
    sandbox.write("a.c", source);
    database(&sandbox, command, &["a.c"]);
    sandbox.corrlock(&["check", "-p", "."])
}

fn output(run: &Run) -> String {
    format!("{}{}", run.stdout, run.stderr)
}

/// The real compiler takes the file, and so does corrlock, without falling back on clang's view.
#[track_caller]
fn assert_agrees(command: &str, source: &str) {
    let sandbox = Sandbox::default();
    sandbox.write("a.c", source);
    Run::of(sandbox.command("sh").args(["-c", &format!("{command} -fsyntax-only a.c")])).exits(0);
    let run = check(command, source).exits(0);
    assert!(!output(&run).contains("code for clang"), "{run:?}");
}

fn requires(condition: &str) -> String {
    format!("#if !({condition})\n#include \"not the view of the compiler\"\n#endif\nint x;\n")
}

/// A gcc that logs each run.
fn logging_compiler(sandbox: &Sandbox, name: &str) {
    let script = format!("#!/bin/sh\necho \"$@\" >> {}\nexec gcc \"$@\"\n", sandbox.path("log").display());
    std::fs::set_permissions(sandbox.write(name, script), std::fs::Permissions::from_mode(0o755)).unwrap();
}

fn check_with_path(sandbox: &Sandbox, folder: &str) -> Run {
    let path = format!("{folder}:{}", std::env::var("PATH").unwrap());
    Run::of(sandbox.command(BINARY).args(["check", "-p", "."]).env("PATH", path))
}

#[test]
fn a_branch_for_old_compilers_is_dead() {
    let source = "#include <pthread.h>
        #if (__GNUC__ > 4 || __GNUC_MINOR__ >= 7) && !defined __clang__
        #define BUMP(x) __atomic_fetch_add(&(x), 1, __ATOMIC_RELAXED)
        #else
        #define BUMP(x) ((x)++)
        #endif
        static int hits;
        static void *work(void *unused) { BUMP(hits); return unused; }
        int main(void) { pthread_t t; pthread_create(&t, 0, work, 0); BUMP(hits); return pthread_join(t, 0); }";
    check("gcc", source).exits(0);
    check("/not/installed/gcc-9", source).exits(0);
    check("clang-19", source).exits(1);
}

#[test]
fn options_define_their_macros() {
    assert_agrees("gcc -fopenmp -fexceptions -pthread", &requires("_OPENMP && __EXCEPTIONS && _REENTRANT"));
    assert_agrees("gcc -ffast-math -fsanitize=thread", &requires("__FAST_MATH__ && __SANITIZE_THREAD__"));
    assert_agrees("c99-gcc", &requires("__STDC_VERSION__ == 199901L && __STRICT_ANSI__"));
    assert_agrees("gcc --define-macro A=2 --undefine-macro=linux -Wp,-D,B", &requires("A == 2 && B && !defined linux"));
}

#[test]
fn the_default_standard_follows_the_version() {
    check("/not/installed/gcc-15", "bool ready = true;").exits(0);
    check("/not/installed/gcc-14", "typedef int bool;").exits(0);
    check("/not/installed/gcc-15 -std=gnu17", "typedef int bool;").exits(0);
}

#[test]
fn the_headers_and_builtins_of_gcc_are_accepted() {
    let own = Run::of(Sandbox::default().command("gcc").arg("-print-file-name=include")).stdout;
    let atomics = "#include <stdatomic.h>\natomic_int n; int next(void) { return atomic_fetch_add(&n, 1); }";
    assert_agrees(
        &format!("gcc -isystem {}", own.trim()),
        &format!("#include <limits.h>\nint p[PATH_MAX];\n{atomics}"),
    );
    assert_agrees(&format!("gcc -ffreestanding -nostdinc -I{}", own.trim()), atomics);
    assert_agrees("gcc -fopenmp", "#include <omp.h>\nint who(void) { return omp_get_thread_num(); }");
    assert_agrees("gcc", "_Atomic int n; int f(void) { return __atomic_load_n(&n, 2) + __sync_fetch_and_add(&n, 1); }");
    assert_agrees("gcc", "void put(void *); __attribute__((malloc, malloc(put, 1))) void *get(void);");
    assert_agrees("gcc", "_Float128 wide; _Complex _Float64 z;");
    let library = ["stdio", "stdlib", "math", "complex", "tgmath", "error", "fcntl", "wchar", "stdatomic", "pthread"];
    let includes: String = library.iter().map(|name| format!("#include <{name}.h>\n")).collect();
    let uses = "_Float128 f(_Float32 x) { error(0, 0, \"\"); return issignaling(x) + M_PIf32 + sqrt(x); }";
    assert_agrees("gcc -O2 -D_GNU_SOURCE", &(includes + uses));
}

#[test]
#[cfg(target_arch = "x86_64")]
fn x86_has_its_own_headers_and_cpus() {
    assert_agrees("gcc", "#include <quadmath.h>\n#include <immintrin.h>\nint digits = FLT128_DIG;");
    check("gcc -march=diamondrapids", &requires("__AVX2__")).exits(0);
}

#[test]
fn firmware_has_the_library_and_types_of_its_compiler() {
    assert_agrees(ARM, "#include <string.h>\n#include <stdatomic.h>\nunsigned f(const char *s) { return strlen(s); }");
    assert_agrees(
        &format!("{ARM} --specs=nano.specs"),
        &format!("#include <newlib.h>\n{}", requires("_NANO_FORMATTED_IO")),
    );
    let types = "#include <stdint.h>\nuint32_t ticks(void); unsigned long ticks(void) { return 0; }
        enum mode { OFF, ON }; _Static_assert(sizeof(enum mode) == 1, \"\");";
    assert_agrees(ARM, types);
    assert_agrees(&format!("{ARM} -ffreestanding"), types);
    check(&format!("/not/installed/{ARM} -ffreestanding"), types).exits(0);
}

#[test]
fn what_only_gcc_allows_in_firmware_is_accepted() {
    for source in [
        "void tick(void); __attribute__((naked)) void handler(int a) { tick(); __asm__(\"mov r0, %0\" :: \"r\"(a)); }",
        "__attribute__((interrupt(\"IRQ\"))) void handler(void) {} void poll(void) { handler(); }",
        "int main(unsigned machine, unsigned flags, void *tags) { return 0; }",
        "_Fract gain; _Accum sum; int level(void) { return sum += gain; }",
        "int copy(int x) { __asm__(\"mov%? %0, %1\" : \"=r\"(x) : \"r\"(x)); return x; }",
        "typedef int v __attribute__((vector_size(16))); v mix(v a, v order) { return __builtin_shuffle(a, order); }",
    ] {
        assert_agrees(ARM, source);
    }
}

#[test]
fn a_jump_past_a_variable_with_a_cleanup_still_runs_it() {
    let source = "#include <pthread.h>
        static pthread_mutex_t lock;
        static void drop(int *unused) { pthread_mutex_unlock(&lock); }
        int main(int n, char **v) { if (n > 1) goto out; pthread_mutex_lock(&lock);
            __attribute__((cleanup(drop))) int held; out:; }";
    check("gcc", source).exits(1).says("bad-unlock");
}

#[test]
fn a_target_that_libclang_lacks_keeps_its_sizes() {
    for (command, pointer, name) in [
        ("xtensa-esp32-elf-gcc -mlongcalls", 4, "__XTENSA__"),
        ("arc-zephyr-elf-gcc", 4, "__arc__"),
        ("alpha-linux-gnu-gcc", 8, "__alpha__"),
        ("riscv-none-elf-gcc -march=rv32imac_xunheard -mabi=ilp32", 4, "__riscv_atomic"),
        ("aarch64-poky-linux-gcc -mcpu=cortex-a72.cortex-a53+crc", 8, "__aarch64__"),
    ] {
        let size = format!("_Static_assert(sizeof(void *) == {pointer}, \"\");\n");
        let assembly = "void f(void) { __asm__(\"\" : \"=a\"(x) :: \"a2\"); }";
        check(command, &(size + &requires(&format!("{name} && !__mips__")) + assembly)).exits(0);
    }
}

#[test]
fn openmp_is_analysed_or_named() {
    let sum = "int total; int main(void) {\n#pragma omp parallel for\nfor (int i = 0; i < 9; i++) total += i; }";
    check("gcc -fopenmp", sum).exits(1);
    check("gcc", sum).exits(0);
    for (directive, name) in [("target teams", "`target teams`"), ("task depend(out: x)", "`depend`")] {
        let run = check("gcc -fopenmp", &format!("int x; void f(void) {{\n#pragma omp {directive}\nx++; }}")).exits(2);
        assert!(output(&run).contains(name), "{run:?}");
    }
}

#[test]
fn newer_kernel_flags_are_understood() {
    let source = "struct a { int x; }; struct b { struct a; }; int f(struct b *b) { return b->x; }";
    check("clang -D__KERNEL__ -fms-anonymous-structs", source).exits(0);
    let late = "struct s { int *p __attribute__((counted_by(n))); int n; };";
    check("clang -D__KERNEL__ -fexperimental-late-parse-attributes", late).exits(0);
}

#[test]
fn a_compiler_on_the_path_is_asked_once_and_with_harmless_options() {
    let sandbox = Sandbox::default();
    logging_compiler(&sandbox, "bin/own-gcc");
    sandbox.write("a.c", "int a;");
    sandbox.write("b.c", "int b;");
    sandbox.write("own.specs", "");
    database(&sandbox, "own-gcc -O2 -B. -fplugin=./p.so -wrapper ./w -specs=own.specs -MD", &["a.c", "b.c"]);
    check_with_path(&sandbox, &sandbox.path("bin").to_string_lossy()).exits(0);
    assert_eq!(sandbox.read("log"), "-O2 -E -dM -v -xc /dev/null\n");
}

#[test]
fn nothing_else_is_run() {
    let sandbox = Sandbox::default();
    sandbox.write("a.c", "int a;");
    let bin = sandbox.path("bin").to_string_lossy().into_owned();
    for name in ["bin/own-gcc", "bin/tool", "other/gcc"] {
        logging_compiler(&sandbox, name);
    }
    for (command, folder) in [("other/gcc", &*bin), ("tool", &bin), ("own-gcc", "bin"), ("own-gcc -D__KERNEL__", &bin)]
    {
        database(&sandbox, command, &["a.c"]);
        check_with_path(&sandbox, folder).exits(0);
        assert!(!sandbox.path("log").exists(), "{command}");
    }
}

#[test]
fn a_small_file_is_checked_in_a_small_address_space() {
    let sandbox = Sandbox::default();
    let script =
        format!("ulimit -v 2000000; exec {BINARY} check -j1 {}", common::repository("examples/bank.c").display());
    Run::of(sandbox.command("sh").args(["-c", &script])).exits(1);
}

#[test]
fn a_missing_temporary_folder_is_named() {
    let sandbox = Sandbox::default();
    sandbox.write("a.c", "int a;");
    let run =
        Run::of(sandbox.command(BINARY).args(["check", "--no-cache", "a.c"]).env("TMPDIR", "/not/there")).exits(2);
    assert!(output(&run).contains("temporary folder /not/there"), "{run:?}");
}
