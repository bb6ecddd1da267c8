//! Finds libclang, and compiles and binds the bridge in `c_shims/`.

use std::path::{Path, PathBuf};
use std::{env, fs, process};

const OLDEST_CLANG: u32 = 19;

/// An LLVM installation with everything that the build needs.
struct Llvm {
    include: PathBuf,
    lib: PathBuf,
    /// Holds the compiler's own headers, such as `stddef.h`.
    resources: PathBuf,
}

fn major_version(include: &Path) -> Option<u32> {
    let text = fs::read_to_string(include.join("clang/Basic/Version.inc")).ok()?;
    text.lines().find_map(|line| line.strip_prefix("#define CLANG_VERSION_MAJOR ")?.trim().parse().ok())
}

fn inspect(prefix: &Path) -> Result<Llvm, String> {
    let include = prefix.join("include");
    let major = major_version(&include).ok_or("has no clang headers")?;
    if major < OLDEST_CLANG {
        return Err(format!("is version {major}, which is too old"));
    }
    if !include.join("llvm/ADT/StringRef.h").exists() {
        return Err("has no LLVM headers".into());
    }
    let libs = [prefix.join("lib"), prefix.join("lib64")];
    let lib = libs.iter().find(|lib| lib.join("libclang.so").exists()).ok_or("has no libclang.so")?.clone();
    let resources = (libs.iter().map(|lib| lib.join(format!("clang/{major}"))))
        .find(|directory| directory.join("include/stddef.h").exists())
        .ok_or("lacks clang's own headers, such as stddef.h")?;
    Ok(Llvm { include, lib, resources })
}

/// `CORRLOCK_LLVM` alone if it is set; otherwise Debian's places, the oldest supported version first.
fn prefixes() -> Vec<PathBuf> {
    if let Some(prefix) = env::var_os("CORRLOCK_LLVM") {
        return vec![prefix.into()];
    }
    let versioned = fs::read_dir("/usr/lib").into_iter().flatten().flatten().map(|entry| entry.path());
    let mut prefixes: Vec<_> = versioned.filter(|path| path.to_string_lossy().starts_with("/usr/lib/llvm-")).collect();
    prefixes.sort();
    prefixes.extend(["/usr/local", "/usr"].map(PathBuf::from));
    prefixes
}

fn find_llvm() -> Llvm {
    let mut rejected = String::new();
    for prefix in prefixes() {
        match inspect(&prefix) {
            Ok(llvm) => return llvm,
            Err(reason) => rejected += &format!("\n  {} {reason}", prefix.display()),
        }
    }
    eprintln!(
        "corrlock needs libclang {OLDEST_CLANG} or later, with its headers and LLVM's.{rejected}\n\
         On Debian or Ubuntu: apt-get install libclang-{OLDEST_CLANG}-dev llvm-{OLDEST_CLANG}-dev g++\n\
         Elsewhere, set CORRLOCK_LLVM to the directory that `llvm-config --prefix` prints."
    );
    process::exit(1)
}

fn main() {
    let out = PathBuf::from(env::var_os("OUT_DIR").expect("cargo sets OUT_DIR"));
    compile_bridge(&out);
    compile_watcher(&out);
}

fn compile_bridge(out: &Path) {
    println!("cargo::rerun-if-changed=c_shims");
    println!("cargo::rerun-if-env-changed=CORRLOCK_LLVM");
    let llvm = find_llvm();

    // libclang is not linked, since loading it would add about 30 ms to every `corrlock cc`.
    let library = llvm.lib.join("libclang.so").canonicalize().expect("libclang.so was found");
    let major = major_version(&llvm.include).expect("the version was read");
    let mut bridge = cc::Build::new();
    if llvm.include != Path::new("/usr/include") {
        bridge.flag("-isystem").flag(&llvm.include);
    }
    link_cpp_library_statically(bridge.cpp(true));
    bridge
        .std("c++17")
        .opt_level(1)
        .debug(false)
        .flags(["-fno-rtti", "-fno-exceptions", "-fno-access-control", "-fno-strict-aliasing"])
        .define("NDEBUG", None)
        .define("LLVM_DISABLE_ABI_BREAKING_CHECKS_ENFORCING", "1")
        .files(["c_shims/bridge.cpp", "c_shims/macros.cpp"])
        .compile("bridge");

    // SAFETY: no other thread is running. This is how bindgen is told which libclang to load.
    unsafe { env::set_var("LIBCLANG_PATH", &llvm.lib) };
    bindgen::builder()
        .header("c_shims/bridge.h")
        .clang_arg(format!("-resource-dir={}", llvm.resources.display()))
        .allowlist_function("bridge_.*")
        .rustified_enum("NodeKind|Operator|TypeKind|AttributeKind")
        .parse_callbacks(Box::new(ShortVariants))
        .layout_tests(false)
        .generate_comments(false)
        .generate()
        .expect("c_shims/bridge.h is valid C")
        .write_to_file(out.join("bridge.rs"))
        .expect("OUT_DIR is writable");

    println!("cargo::rustc-env=CORRLOCK_CLANG_RESOURCES={}", llvm.resources.display());
    println!("cargo::rustc-env=CORRLOCK_CLANG_LIBRARY={}", library.display());
    println!("cargo::rustc-env=CORRLOCK_CLANG_MAJOR={major}");
}

/// Makes `NodeKind::If` of C's `Node_If`.
#[derive(Debug)]
struct ShortVariants;

impl bindgen::callbacks::ParseCallbacks for ShortVariants {
    fn enum_variant_name(
        &self,
        _: Option<&str>,
        name: &str,
        _: bindgen::callbacks::EnumVariantValue,
    ) -> Option<String> {
        name.split_once('_').map(|(_, variant)| variant.to_owned())
    }
}

/// Where it can: the bridge uses little of libstdc++, and loading all of it slows every `corrlock cc`.
fn link_cpp_library_statically(bridge: &mut cc::Build) {
    let answer = bridge.get_compiler().to_command().arg("-print-file-name=libstdc++.a").output();
    if answer.is_ok_and(|answer| answer.stdout.starts_with(b"/")) {
        bridge.cpp_link_stdlib(None);
        println!("cargo::rustc-link-arg=-l:libstdc++.a");
        println!("cargo::rustc-link-arg=-lc");
    }
}

/// The library that `corrlock build` preloads. It is embedded, so that the binary stands alone.
fn compile_watcher(out: &Path) {
    const SOURCE: &str = "src/project/record/watch.c";
    println!("cargo::rerun-if-changed={SOURCE}");
    let mut compiler = cc::Build::new().opt_level(2).debug(false).pic(true).get_compiler().to_command();
    let status = compiler.args(["-shared", SOURCE, "-o"]).arg(out.join("watch.so")).status();
    assert!(status.is_ok_and(|status| status.success()), "cannot compile {SOURCE}");
}
