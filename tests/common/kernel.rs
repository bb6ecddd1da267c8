//! Compile commands for Debian's real kernel headers.

use super::{Run, Sandbox};
use serde_json::{Value, json};
use std::path::{Path, PathBuf};
use std::sync::LazyLock;

/// The folder to give to `make -C`. `KERNEL_HEADERS` names another.
pub fn headers() -> PathBuf {
    if let Some(folder) = std::env::var_os("KERNEL_HEADERS") {
        return folder.into();
    }
    let installed = std::fs::read_dir("/usr/src").into_iter().flatten().flatten().map(|entry| entry.path());
    installed
        .filter(|folder| folder.to_string_lossy().contains("linux-headers-6.12") && folder.join(".config").exists())
        .max()
        .expect("the headers of Linux 6.12 are not installed: run scripts/setup")
}

/// The entry of a compilation database for `file` as a part of `module`.
pub fn entry(file: &Path, module: &str) -> Value {
    let mut arguments = COMPILER_AND_FLAGS.clone();
    let base = file.file_stem().unwrap().to_string_lossy().replace('-', "_");
    let module = module.replace('-', "_");
    arguments.extend([
        format!("-I{}", super::repository("include").display()),
        format!("-DKBUILD_BASENAME=\"{base}\""),
        format!("-DKBUILD_MODNAME=\"{module}\""),
        format!("-D__KBUILD_MODNAME=kmod_{module}"),
        "-c".to_owned(),
        "-o".to_owned(),
        file.with_extension("o").display().to_string(),
        file.display().to_string(),
    ]);
    json!({"directory": headers(), "file": file, "arguments": arguments})
}

/// What Kbuild would run for any file of an out-of-tree module.
static COMPILER_AND_FLAGS: LazyLock<Vec<String>> = LazyLock::new(|| {
    let sandbox = Sandbox::default();
    sandbox.write("Kbuild", "obj-m := probe.o\n");
    sandbox.write("probe.c", "");
    let module = format!("M={}", sandbox.root().display());
    let run = Run::of(sandbox.command("make").arg("-C").arg(headers()).args(["-n", "V=1", &module, "probe.o"]));
    let is_compile = |command: &&str| {
        command.contains(" -c -o ") && command.trim_end().ends_with("probe.c") && shlex::split(command).is_some()
    };
    let command = run.stdout.split([';', '\n']).find(is_compile).unwrap_or_else(|| panic!("no compile in {run:?}"));
    let words = shlex::split(command).unwrap().into_iter().take_while(|word| word != "-c");
    words.filter(|word| !word.contains("KBUILD_") && !word.starts_with("-Wp,-MMD,")).collect()
});
