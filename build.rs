use std::path::Path;
fn main() {
    compile_watcher(Path::new(&std::env::var("OUT_DIR").unwrap()))
}

/// The library that `corrlock build` preloads. It is embedded, so that the binary stands alone.
fn compile_watcher(out: &Path) {
    const SOURCE: &str = "src/project/record/watch.c";
    println!("cargo::rerun-if-changed={SOURCE}");
    let mut compiler = cc::Build::new().opt_level(2).debug(false).pic(true).get_compiler().to_command();
    let status = compiler.args(["-shared", SOURCE, "-o"]).arg(out.join("watch.so")).status();
    assert!(status.is_ok_and(|status| status.success()), "cannot compile {SOURCE}");
}
