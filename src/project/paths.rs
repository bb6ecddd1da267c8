//! Paths as commands spell them.

use std::path::{Component, Path, PathBuf};

/// `path` seen from `directory`, without `.` and `..`. Symbolic links stay, unless a `..` leaves one.
pub fn absolute(directory: &Path, path: impl AsRef<Path>) -> PathBuf {
    let mut result = PathBuf::new();
    for component in directory.join(path).components() {
        match component {
            Component::CurDir => {}
            Component::ParentDir => {
                if result.is_symlink() {
                    result = result.canonicalize().unwrap_or(result);
                }
                result.pop();
            }
            other => result.push(other),
        }
    }
    result
}

/// The deepest directory that holds all of `files`.
pub fn common_directory<'a>(files: impl IntoIterator<Item = &'a Path>) -> PathBuf {
    let mut directories = files.into_iter().filter_map(Path::parent);
    let mut common = directories.next().unwrap_or(Path::new("/")).to_owned();
    for directory in directories {
        while !directory.starts_with(&common) && common.pop() {}
    }
    common
}
