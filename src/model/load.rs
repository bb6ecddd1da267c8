//! Loads the user's models and the shipped ones. An environment is parsed when it is first asked for.

use super::merge::merge;
use super::schema::{Environment, ModelFile};
use super::source::{ModelError, Source};
use super::validate::{Declared, Sort, check_alone, function_mentions};
use super::{Learned, Model, shipped};
use std::collections::BTreeSet;
use std::sync::{LazyLock, OnceLock};

static SHIPPED_LEARNED: LazyLock<Vec<Learned>> = LazyLock::new(|| {
    let open = |&(name, text): &shipped::File| Learned::open(Source::new(name, text));
    let opened: Result<_, _> = shipped::LEARNED.iter().map(open).collect();
    opened.unwrap_or_else(|error| panic!("a shipped model is wrong: {error}"))
});

pub struct Models {
    /// In order of priority.
    own: Vec<(Source, ModelFile)>,
    /// The same.
    learned: Vec<Learned>,
    user: Lazy,
    kernel: Lazy,
}

#[derive(Default)]
struct Lazy {
    shipped: OnceLock<Vec<ModelFile>>,
    merged: OnceLock<Model>,
}

impl Models {
    /// Checks the user's files. A later one overrides an earlier one, and all override the shipped models.
    pub fn load(sources: Vec<Source>) -> Result<Models, ModelError> {
        let (learned, sources): (Vec<_>, Vec<_>) = sources.into_iter().partition(|it| Learned::is_one(it.text()));
        let learned = learned.into_iter().rev().map(Learned::open).collect::<Result<Vec<_>, _>>()?;
        learned.iter().try_for_each(Learned::check_layout)?;
        let files = sources.iter().map(parse).collect::<Result<Vec<_>, _>>()?;
        let own = sources.into_iter().zip(files).rev().collect();
        let models = Models { own, learned, user: Lazy::default(), kernel: Lazy::default() };
        models.own.iter().rev().try_for_each(|(source, file)| models.check_mentions(source, file))?;
        Ok(models)
    }

    /// The written models.
    pub fn get(&self, environment: Environment) -> &Model {
        self.lazy(environment).merged.get_or_init(|| merge(self.described(environment).cloned()))
    }

    /// The kernel's written models, and what was learned of the wanted functions and slots. Of each, the first row
    /// counts: that of the user's files, of `of_tree`, or the shipped one. `series` is that of the module's kernel.
    pub fn with_learned(
        &self,
        mut wanted: BTreeSet<String>,
        series: Option<&str>,
        of_tree: &[Source],
    ) -> Result<Model, ModelError> {
        let of_tree = of_tree.iter().cloned().map(Learned::open).collect::<Result<Vec<_>, _>>()?;
        let is_own = |slot: &str| {
            let rest = format!("{}.*", slot.split('.').next().unwrap_or_default());
            let mut own = self.own.iter().flat_map(|(_, file)| &file.entry).flat_map(|entry| &entry.slots);
            own.any(|own| own == slot || *own == rest)
        };
        let mut model = self.get(Environment::Kernel).clone();
        for function in &mut model.functions {
            function.sleeps |= function.sleeps_if_used.iter().any(|name| wanted.contains(name));
        }
        for learned in self.learned.iter().chain(&of_tree).chain(&*SHIPPED_LEARNED) {
            learned.add_to(&mut model, &mut wanted, series, is_own)?;
        }
        Ok(model)
    }

    /// Changes when the text of a written model does.
    pub fn written_digest(&self) -> blake3::Hash {
        let shipped = [Environment::User, Environment::Kernel].into_iter().flat_map(shipped::written);
        digest(self.own.iter().map(|(source, _)| source.text()).chain(shipped.map(|&(_, text)| text)))
    }

    /// Changes when the text of any model does, but for the learned one that is part of the binary.
    pub fn digest(&self) -> blake3::Hash {
        digest(self.learned.iter().map(Learned::text).chain([self.written_digest().to_hex().as_str()]))
    }

    /// A file for every environment may use the names of either.
    fn check_mentions(&self, source: &Source, file: &ModelFile) -> Result<(), ModelError> {
        let mut declared = Declared::default();
        let mut verdict = Ok(());
        // The small environment first: the kernel's files are parsed only if it is not enough.
        for environment in [Environment::User, Environment::Kernel].into_iter().filter(|&it| applies(file, it)) {
            self.described(environment).for_each(|file| declared.add(file));
            verdict = declared.check(source, file);
            if verdict.is_ok() {
                break;
            }
        }
        verdict
    }

    fn described(&self, environment: Environment) -> impl Iterator<Item = &ModelFile> {
        let shipped = self.lazy(environment).shipped.get_or_init(|| {
            let mut files = parse_shipped(shipped::written(environment));
            let functions = files.iter_mut().filter(|file| !file.built_in).flat_map(|file| &mut file.function);
            functions.for_each(|function| function.of_library = environment == Environment::User);
            files.extend(self.retired_but_named(environment));
            files
        });
        self.own_files(environment).chain(shipped)
    }

    fn own_files(&self, environment: Environment) -> impl Iterator<Item = &ModelFile> {
        self.own.iter().map(|(_, file)| file).filter(move |file| applies(file, environment))
    }

    /// The retired entries that the user's functions register or wait for.
    fn retired_but_named(&self, environment: Environment) -> Vec<ModelFile> {
        let mentions = self.own_files(environment).flat_map(|file| &file.function).flat_map(function_mentions);
        let named: Vec<&str> = mentions.filter(|(sort, _)| *sort == Sort::Entry).map(|(_, name)| name).collect();
        if named.is_empty() || environment != Environment::Kernel {
            return Vec::new();
        }
        let mut files = parse_shipped(shipped::RETIRED);
        files.iter_mut().for_each(|file| file.entry.retain(|entry| named.contains(&entry.name.as_str())));
        files
    }

    fn lazy(&self, environment: Environment) -> &Lazy {
        match environment {
            Environment::User => &self.user,
            Environment::Kernel => &self.kernel,
        }
    }
}

fn digest<'a>(texts: impl Iterator<Item = &'a str>) -> blake3::Hash {
    let mut hasher = blake3::Hasher::new();
    for text in texts {
        hasher.update(&(text.len() as u64).to_le_bytes()).update(text.as_bytes());
    }
    hasher.finalize()
}

fn applies(file: &ModelFile, environment: Environment) -> bool {
    file.environment.is_none_or(|own| own == environment)
}

fn parse(source: &Source) -> Result<ModelFile, ModelError> {
    let file = source.parse()?;
    check_alone(source, &file)?;
    Ok(file)
}

fn parse_shipped(files: &[shipped::File]) -> Vec<ModelFile> {
    let parse = |&(name, text): &shipped::File| Source::new(name, text).parse();
    files
        .iter()
        .map(parse)
        .collect::<Result<_, _>>()
        .unwrap_or_else(|error| panic!("a shipped model is wrong: {error}"))
}
