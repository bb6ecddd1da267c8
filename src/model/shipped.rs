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
        Environment::User => embed!["common"],
        Environment::Kernel => embed!["common"],
    }
}

/// Summaries of exported functions, found by analysis.
pub(super) fn generated(environment: Environment) -> &'static [File] {
    match environment {
        Environment::User => &[],
        Environment::Kernel => embed!["linux/generated"],
    }
}
