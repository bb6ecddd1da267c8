//! Decides which units are linked together.

use super::command::{Command, Invocation, Stage, split};
use super::paths::{absolute, common_directory};
use super::{Module, Unit, ninja, read_text};
use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

/// The module of all units whose link target is unknown.
pub const UNLINKED: &str = "program";

/// A unit, and the file that its command makes of it.
#[derive(Clone, Debug)]
pub struct Compiled {
    pub unit: Unit,
    pub output: PathBuf,
    /// The output is a program or a library, not an object file.
    pub linked: bool,
}

/// What each program, library or partial link is made of.
#[derive(Default)]
pub struct Links {
    inputs: BTreeMap<PathBuf, BTreeSet<PathBuf>>,
}

impl Links {
    pub fn add(&mut self, invocation: &Invocation, directory: &Path) {
        if invocation.stage != Stage::Link {
            return;
        }
        let mut inputs = invocation.objects.clone();
        let tool = invocation.compiler.rsplit('/').next().unwrap_or_default();
        let output = if tool.split('-').any(|part| part == "ar") {
            let Some(archive) = inputs.iter().position(|file| has_extension(file, "a")) else { return };
            inputs.drain(..=archive).next_back()
        } else if invocation.output.is_none() && invocation.sources.is_empty() && inputs.len() < 2 {
            // Not a link: `ranlib libx.a`, or a probe such as `cc --version`.
            None
        } else {
            Some(invocation.output.clone().unwrap_or_else(|| directory.join("a.out")))
        };
        if let Some(output) = output {
            self.inputs.entry(output).or_default().extend(inputs);
        }
    }

    /// CMake's Makefiles keep a target's link commands beside its objects.
    fn add_from_cmake(&mut self, target_directory: &Path) {
        let Some(directory) = target_directory.parent().and_then(Path::parent) else { return };
        for line in read_text(&target_directory.join("link.txt")).unwrap_or_default().lines() {
            let command = split(line).map(|arguments| Command { directory: directory.to_owned(), arguments });
            if let Ok(invocation) = command.and_then(|command| command.invocation()) {
                self.add(&invocation, directory);
            }
        }
    }

    fn add_from_ninja(&mut self, folder: &Path) {
        for (output, inputs) in ninja::links(folder) {
            self.inputs.entry(output).or_default().extend(inputs);
        }
    }

    /// For each file, the final products that it ends up in.
    fn products(&self) -> BTreeMap<&Path, BTreeSet<&Path>> {
        let consumed: BTreeSet<&PathBuf> = self.inputs.values().flatten().collect();
        let mut products: BTreeMap<&Path, BTreeSet<&Path>> = BTreeMap::new();
        let is_product = |file: &&PathBuf| !consumed.contains(file) || is_shared(file) || is_installed(file);
        for product in self.inputs.keys().filter(is_product) {
            let mut pending = vec![product];
            while let Some(file) = pending.pop() {
                if products.entry(file).or_default().insert(product) {
                    pending.extend(self.inputs.get(file).into_iter().flatten().filter(|input| !is_shared(input)));
                }
            }
        }
        products
    }
}

fn is_shared(file: &Path) -> bool {
    file.file_name().is_some_and(|name| name.to_string_lossy().contains(".so"))
}

/// Whether CMake or Meson installs a static library. Then it has other users than the build's own programs.
fn is_installed(archive: &Path) -> bool {
    let quoted = format!("\"{}\"", archive.display());
    let mut lists = archive
        .ancestors()
        .skip(1)
        .flat_map(|folder| ["cmake_install.cmake", "meson-info/intro-installed.json"].map(|name| folder.join(name)));
    has_extension(archive, "a") && lists.any(|list| read_text(&list).is_ok_and(|text| text.contains(&quoted)))
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Group {
    Kernel(String),
    /// No target is known.
    Rest,
    Linked(PathBuf),
    /// A target whose link is not known.
    Unlinked(PathBuf),
}

/// Modules in the order of their names, which are distinct.
pub fn group(compiled: &[Compiled], excluded: &[Compiled], mut links: Links) -> Vec<Module> {
    let programs = || compiled.iter().filter(|one| !one.unit.is_kernel());
    let generated: BTreeSet<&Path> = programs().filter_map(|one| target_directory(&one.output)).collect();
    for directory in generated {
        links.add_from_cmake(directory);
    }
    for folder in programs().map(|one| &one.unit.directory).collect::<BTreeSet<_>>() {
        links.add_from_ninja(folder);
    }
    let products = links.products();

    let mut groups: BTreeMap<Group, Vec<&Compiled>> = BTreeMap::new();
    for one in compiled {
        let homes: Vec<Group> = if one.unit.is_kernel() {
            kernel_modules(one).into_iter().map(Group::Kernel).collect()
        } else if let Some(products) = products.get(one.output.as_path()) {
            products.iter().map(|product| Group::Linked(product.to_path_buf())).collect()
        } else if one.linked {
            vec![Group::Linked(one.output.clone())]
        } else if let Some(directory) = target_directory(&one.output) {
            vec![Group::Unlinked(directory.with_extension(""))]
        } else {
            vec![Group::Rest]
        };
        for home in homes {
            groups.entry(home).or_default().push(one);
        }
    }
    // With its own sources excluded, an example or a test is only the library once more.
    let reduced = excluded.iter().filter_map(|one| products.get(one.output.as_path())).flatten();
    for product in reduced.collect::<BTreeSet<_>>() {
        drop_if_covered(&mut groups, product, |_| true);
    }
    // So is an archive whose objects all go into a shared library.
    for archive in links.inputs.keys().filter(|file| has_extension(file, "a")) {
        drop_if_covered(&mut groups, archive, is_shared);
    }
    pool_unlinked(name_groups(&groups))
}

/// Drops a product if one of the `rivals` has all of its units.
fn drop_if_covered(groups: &mut BTreeMap<Group, Vec<&Compiled>>, product: &Path, rivals: fn(&Path) -> bool) {
    let Some((group, members)) = groups.remove_entry(&Group::Linked(product.to_owned())) else { return };
    let covers = |(other, theirs): (&Group, &Vec<&Compiled>)| {
        let outputs = || theirs.iter().map(|one| &one.output);
        matches!(other, Group::Linked(file) if rivals(file))
            && members.iter().all(|one| outputs().any(|output| *output == one.output))
    };
    if !groups.iter().any(covers) {
        groups.insert(group, members);
    }
}

fn name_groups(groups: &BTreeMap<Group, Vec<&Compiled>>) -> Vec<Module> {
    let mut namesakes: BTreeMap<String, Vec<&Path>> = BTreeMap::new();
    for group in groups.keys() {
        if let Group::Linked(target) | Group::Unlinked(target) = group {
            namesakes.entry(file_name(target)).or_default().push(target);
        }
    }
    let mut modules: BTreeMap<String, Module> = BTreeMap::new();
    for (group, members) in groups {
        let name = match group {
            Group::Kernel(name) => name.clone(),
            Group::Rest => UNLINKED.to_owned(),
            Group::Linked(target) | Group::Unlinked(target) => {
                let common = common_directory(namesakes[&file_name(target)].iter().copied());
                target.strip_prefix(common).unwrap_or(target).display().to_string()
            }
        };
        for mut module in variants(&name, members.iter().map(|one| one.unit.clone())) {
            while modules.contains_key(&module.name) {
                module.name.push('\'');
            }
            if matches!(group, Group::Rest | Group::Unlinked(_)) {
                module.targets = vec![module.name.clone(); module.units.len()];
            }
            // Where the first release did not know the link, it went by the folder of each object.
            for one in members.iter().filter(|one| !one.unit.is_kernel() && !one.linked) {
                let folder = target_directory(&one.output).map(|folder| file_name(&folder.with_extension("")));
                let former = folder.unwrap_or_else(|| UNLINKED.to_owned());
                module.former_names.entry(former).or_default().insert(one.unit.file.clone());
            }
            modules.insert(module.name.clone(), module);
        }
    }
    modules.into_values().collect()
}

/// Targets whose links are not known may use each other, so they are parsed together.
fn pool_unlinked(modules: Vec<Module>) -> Vec<Module> {
    let mut kept: Vec<Module> = Vec::new();
    for module in modules {
        match kept.iter_mut().find(|pool| !module.targets.is_empty() && !pool.targets.is_empty()) {
            Some(pool) => {
                pool.units.extend(module.units);
                pool.targets.extend(module.targets);
                for (name, files) in module.former_names {
                    pool.former_names.entry(name).or_default().extend(files);
                }
            }
            None => kept.push(module),
        }
    }
    kept
}

fn file_name(file: &Path) -> String {
    file.file_name().unwrap_or_default().to_string_lossy().into_owned()
}

/// One module, or `name`, `name#2` and so on if a file is compiled in several ways: it cannot be linked with itself.
pub fn variants(name: &str, units: impl IntoIterator<Item = Unit>) -> Vec<Module> {
    let mut by_file: BTreeMap<PathBuf, Vec<Unit>> = BTreeMap::new();
    for unit in units.into_iter().collect::<BTreeSet<_>>() {
        by_file.entry(unit.file.clone()).or_default().push(unit);
    }
    let count = by_file.values().map(Vec::len).max().unwrap_or(0);
    let variant = |index: usize| Module {
        name: if index == 0 { name.to_owned() } else { format!("{name}#{}", index + 1) },
        units: by_file.values().map(|ways| ways.get(index).unwrap_or(&ways[0]).clone()).collect(),
        ..Module::default()
    };
    (0..count).map(variant).collect()
}

/// Kbuild's module name (`a:b` for an object that two modules share), or the directory of built-in code.
pub fn kernel_modules(compiled: &Compiled) -> Vec<String> {
    let unit = &compiled.unit;
    if let Some(names) = unit.definition("MODULE").and(unit.definition("KBUILD_MODNAME")) {
        return names.trim_matches('"').split(':').map(str::to_owned).collect();
    }
    let roots = [unit.kernel_source_root(), Some(unit.directory.clone())];
    let folder = unit.file.parent().unwrap_or(&unit.file);
    // The deepest root wins, since the build directory may lie in the source tree.
    let relative = roots.iter().flatten().filter_map(|root| folder.strip_prefix(root).ok());
    let name = relative.min_by_key(|path| path.as_os_str().len()).unwrap_or(folder).display().to_string();
    vec![if name.is_empty() { "built-in".to_owned() } else { name }]
}

/// Where CMake (`CMakeFiles/NAME.dir`) or Meson (`NAME.p`) keeps the objects of one target.
fn target_directory(object: &Path) -> Option<&Path> {
    object.ancestors().skip(1).find(|folder| {
        has_extension(folder, "p")
            || has_extension(folder, "dir") && folder.parent().is_some_and(|parent| parent.ends_with("CMakeFiles"))
    })
}

fn has_extension(file: &Path, extension: &str) -> bool {
    file.extension().is_some_and(|own| own == extension)
}

/// What `invocation` makes of `source` when it names no output.
pub fn default_output(invocation: &Invocation, directory: &Path, source: &Path) -> PathBuf {
    match invocation.stage {
        Stage::Link => directory.join("a.out"),
        _ => absolute(directory, source.file_name().unwrap_or_default()).with_extension("o"),
    }
}
