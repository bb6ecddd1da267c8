//! Globs that name files and folders, read as in `.gitignore`.

use super::paths::absolute;
use anyhow::{Context, Result};
use globset::{GlobBuilder, GlobSet, GlobSetBuilder};
use std::path::{Path, PathBuf};

#[derive(Clone, Debug)]
pub struct Pattern {
    pub text: String,
    /// Given for this run alone, so that it is a mistake if it matches nothing.
    pub is_typed: bool,
    globs: GlobSet,
}

impl Pattern {
    /// A relative pattern starts at each of `bases`. One without an inner `/` matches at any depth below them.
    pub fn new(text: &str, bases: &[PathBuf]) -> Result<Pattern> {
        let any_depth = !text.trim_end_matches('/').contains('/') && !text.starts_with('/') && text != "..";
        let mut globs = GlobSetBuilder::new();
        for base in bases {
            let base = PathBuf::from(globset::escape(&base.to_string_lossy()));
            let whole = absolute(&if any_depth { base.join("**") } else { base }, text);
            let glob = GlobBuilder::new(&whole.to_string_lossy()).literal_separator(true).build();
            globs.add(
                glob.map_err(|error| error.kind().to_string())
                    .map_err(anyhow::Error::msg)
                    .with_context(|| format!("`{text}` is no valid glob"))?,
            );
        }
        Ok(Pattern { text: text.to_owned(), is_typed: false, globs: globs.build()? })
    }

    /// Whether it names the file or a folder above it.
    pub fn matches(&self, file: &Path) -> bool {
        let names = |file: &Path| file.ancestors().any(|path| self.globs.is_match(path));
        names(file) || file.canonicalize().is_ok_and(|real| real != file && names(&real))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn patterns_are_read_as_in_gitignore() {
        let matches = |text: &str, file: &str| {
            Pattern::new(text, &["/test/p[1]".into()]).unwrap().matches(&Path::new("/test/p[1]").join(file))
        };
        for text in ["vendor", "vendor/", "*.c", "src/vendor", "./src/*/z", "src/**/a.c", "../*/src", "/test/*/src"] {
            assert!(matches(text, "src/vendor/z/a.c"), "{text}");
        }
        for text in ["test", "vend", "./vendor", "src/*.c", "vendor/z", "*.h"] {
            assert!(!matches(text, "src/vendor/z/a.c"), "{text}");
        }
    }
}
