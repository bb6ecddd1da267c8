//! Loads the user's models and the shipped ones. An environment is parsed when it is first asked for.

use super::merge::merge;
use super::schema::{Environment, ModelFile};
use super::source::{ModelError, Source};
use super::validate::{Declared, check_alone};
use super::{Model, shipped};
use std::sync::OnceLock;

pub struct Models {
    /// In order of priority.
    own: Vec<(Source, ModelFile)>,
    user: Lazy,
    kernel: Lazy,
}

#[derive(Default)]
struct Lazy {
    shipped: OnceLock<Vec<ModelFile>>,
    generated: OnceLock<Vec<ModelFile>>,
    merged: OnceLock<Model>,
}

impl Models {
    /// Checks the user's files. A later one overrides an earlier one, and all override the shipped models.
    pub fn load(sources: Vec<Source>) -> Result<Models, ModelError> {
        let files = sources.iter().map(parse).collect::<Result<Vec<_>, _>>()?;
        let own = sources.into_iter().zip(files).rev().collect();
        let models = Models { own, user: Lazy::default(), kernel: Lazy::default() };
        models.own.iter().rev().try_for_each(|(source, file)| models.check_mentions(source, file))?;
        Ok(models)
    }

    pub fn get(&self, environment: Environment) -> &Model {
        self.lazy(environment).merged.get_or_init(|| self.merged(environment, Vec::new()))
    }

    /// The model, and what other modules' exported functions were found to do. A summary counts only
    /// for a function that has no model and no body; it overrides the summaries that are shipped.
    pub fn with_summaries(&self, environment: Environment, summaries: &[Source]) -> Result<Model, ModelError> {
        let files = summaries.iter().map(parse).collect::<Result<Vec<_>, _>>()?;
        let mut declared = Declared::default();
        self.described(environment).chain(&files).for_each(|file| declared.add(file));
        summaries.iter().zip(&files).try_for_each(|(source, file)| declared.check(source, file))?;
        Ok(self.merged(environment, files))
    }

    /// Changes when the text of any model does.
    pub fn digest(&self) -> blake3::Hash {
        let shipped = [Environment::User, Environment::Kernel]
            .into_iter()
            .flat_map(|environment| shipped::written(environment).iter().chain(shipped::generated(environment)));
        let mut hasher = blake3::Hasher::new();
        for text in self.own.iter().map(|(source, _)| source.text()).chain(shipped.map(|&(_, text)| text)) {
            hasher.update(&(text.len() as u64).to_le_bytes()).update(text.as_bytes());
        }
        hasher.finalize()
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
            files
        });
        self.own.iter().map(|(_, file)| file).filter(move |file| applies(file, environment)).chain(shipped)
    }

    fn merged(&self, environment: Environment, mut summaries: Vec<ModelFile>) -> Model {
        let generated = self.lazy(environment).generated.get_or_init(|| parse_shipped(shipped::generated(environment)));
        summaries.retain(|file| applies(file, environment));
        summaries.extend_from_slice(generated);
        for function in summaries.iter_mut().flat_map(|file| &mut file.function) {
            function.keep_body = true;
        }
        merge(self.described(environment).cloned().chain(summaries))
    }

    fn lazy(&self, environment: Environment) -> &Lazy {
        match environment {
            Environment::User => &self.user,
            Environment::Kernel => &self.kernel,
        }
    }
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
