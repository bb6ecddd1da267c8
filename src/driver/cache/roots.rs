//! Keeps a checkout's own path out of the cache, so that another checkout can use its entries.

use crate::project::{Project, Unit, common_directory};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use std::path::{Path, PathBuf};

/// Folders whose files are the same for every checkout on a machine.
const SYSTEM_FOLDERS: [&str; 3] = ["/usr/include", "/usr/lib", "/usr/local/include"];

/// The tops of the sources and of the build, each with the mark that stands for it. The longest comes first.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Roots(Vec<(String, String)>);

impl Roots {
    /// They depend as little as can be on which of a project's files are selected.
    pub fn of(project: &Project) -> Roots {
        let units = || project.modules.iter().flat_map(|module| &module.units);
        let directories: std::collections::BTreeSet<PathBuf> = units().map(|unit| unit.directory.join("_")).collect();
        let (sources, build) = (project.root(), common_directory(directories.iter().map(PathBuf::as_path)));
        let checkout = sources.ancestors().find(|folder| folder.join(".git").exists());
        let mut near_build = build.ancestors().take(if units().any(Unit::is_kernel) { 0 } else { 2 });
        let top = checkout.or_else(|| near_build.find(|folder| sources.starts_with(folder))).unwrap_or(&sources);
        let outside = (!build.starts_with(top)).then(|| build.clone());
        Roots::new(&[top.to_owned()].into_iter().chain(outside).collect::<Vec<_>>())
    }

    fn new(folders: &[PathBuf]) -> Roots {
        let named = folders.iter().enumerate().filter(|(_, folder)| folder.parent().is_some());
        let mut roots: Vec<_> =
            named.map(|(at, folder)| (folder.display().to_string(), format!("/<root{at}>"))).collect();
        roots.sort_by_key(|(folder, _)| std::cmp::Reverse(folder.len()));
        Roots(roots)
    }

    /// A path, a flag or a sentence, with a mark for each root that starts a path in it.
    pub fn portable(&self, text: &str) -> String {
        let is_in_name = |c: char| c.is_alphanumeric() || "._-+>".contains(c);
        let mut text = text.to_owned();
        for (folder, mark) in &self.0 {
            let starts: Vec<usize> = text.rmatch_indices(folder.as_str()).map(|(at, _)| at).collect();
            for at in starts {
                let (before, after) = (&text[..at], &text[at + folder.len()..]);
                if (before == "-I" || !before.ends_with(is_in_name))
                    && (after.is_empty() || after.starts_with(['/', '"']))
                {
                    text.replace_range(at..at + folder.len(), mark);
                }
            }
        }
        text
    }

    pub fn local(&self, text: &str) -> String {
        self.0.iter().fold(text.to_owned(), |text, (folder, mark)| text.replace(mark, folder))
    }

    /// Any value, with the roots put back into all of its strings.
    pub fn local_value<T: Serialize + DeserializeOwned>(&self, value: &T) -> T {
        let mut json = serde_json::to_string(value).expect("the value has a JSON form");
        for (folder, mark) in &self.0 {
            let quoted = serde_json::Value::from(folder.as_str()).to_string();
            json = json.replace(mark, &quoted[1..quoted.len() - 1]);
        }
        serde_json::from_str(&json).expect("only the insides of strings have changed")
    }

    /// All that a unit's twin in another checkout has in common with it.
    pub fn portable_unit(&self, unit: &Unit) -> (Unit, Vec<PathBuf>) {
        let path = |path: &Path| PathBuf::from(self.portable(&path.to_string_lossy()));
        let flags = unit.flags.iter().map(|flag| self.portable(flag)).collect();
        let search_path = unit.search_path().map(|folder| path(&folder)).collect();
        (Unit { file: path(&unit.file), directory: path(&unit.directory), flags }, search_path)
    }

    /// Whether the unit's twin in another checkout reads the twins of these files. It does not if a relative path
    /// leads out of a root, as `../common/a.h` may.
    pub fn carry(&self, unit: &Unit, inputs: &[String]) -> bool {
        let is_inside = |path: &Path| self.0.iter().any(|(folder, _)| path.starts_with(folder));
        let named = unit.flags.iter().map(|flag| Path::new(flag.strip_prefix("-I").unwrap_or(flag)));
        let fixed = named.filter(|path| path.is_absolute()).chain(SYSTEM_FOLDERS.map(Path::new));
        let fixed: Vec<&Path> =
            fixed.filter(|path| !self.0.iter().any(|(folder, _)| Path::new(folder).starts_with(path))).collect();
        inputs.iter().map(Path::new).all(|file| is_inside(file) || fixed.iter().any(|folder| file.starts_with(folder)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_whole_root_at_the_start_of_a_path_is_marked() {
        let roots = Roots::new(&["/src".into(), "/src/out".into(), "/".into()]);
        let cases = [
            ("/src/a.c", "/<root0>/a.c"),
            ("-I/src/out", "-I/<root1>"),
            ("-DTOP=\"/src\"", "-DTOP=\"/<root0>\""),
            ("at /src/src/a.c:1", "at /<root0>/src/a.c:1"),
            ("/src/out/src/a.c", "/<root1>/src/a.c"),
            ("/usr/src/a.h", "/usr/src/a.h"),
            ("/src2/a.h", "/src2/a.h"),
        ];
        for (local, portable) in cases {
            assert_eq!((&*roots.portable(local), &*roots.local(portable)), (portable, local));
        }
    }
}
