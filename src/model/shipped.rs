//! The files of models/, embedded.

use super::schema::Environment;

/// A name and a text.
pub(super) type File = (&'static str, &'static str);

macro_rules! embed {
    ($($name:literal),* $(,)?) => {
        &[$((concat!("models/", $name, ".toml"), include_str!(concat!("../../models/", $name, ".toml")))),*]
    };
}

pub(super) fn written(environment: Environment) -> &'static [File] {
    match environment {
        Environment::User => embed![
            "annotations",
            "common",
            "pthread",
            "openmp",
            "c11",
            "libc",
            "stdio",
            "libraries/kinds",
            "libraries/apr",
            "libraries/freertos",
            "libraries/glib",
            "libraries/libevent",
            "libraries/libuv",
            "libraries/sdl",
            "libraries/zephyr"
        ],
        Environment::Kernel => embed![
            "annotations",
            "common",
            "linux/atomics",
            "linux/containers",
            "linux/conventions",
            "linux/deferred",
            "linux/devices",
            "linux/filesystems",
            "linux/graphics",
            "linux/input",
            "linux/interrupts",
            "linux/logging",
            "linux/media",
            "linux/memory",
            "linux/net-devices",
            "linux/peripherals",
            "linux/rcu",
            "linux/sleeping",
            "linux/sleeping-locks",
            "linux/sockets",
            "linux/sound",
            "linux/spinlocks",
            "linux/split-locks",
            "linux/storage",
            "linux/terminals",
            "linux/usb",
            "linux/wireless"
        ],
    }
}

/// What was learned from a kernel's source.
pub(super) const LEARNED: &[File] = embed!["linux/generated"];

/// Entries of earlier releases that are now learned, for the users' models that name them.
pub(super) const RETIRED: &[File] = embed!["retired/linux"];
