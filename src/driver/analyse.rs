//! Links units and runs the rules on them.

use super::STACK_SIZE;
use crate::analysis::annotations;
use crate::check::{Checked, Role, check};
use crate::dump::{Dump, dump};
use crate::frontend::address_space_hint;
use crate::ir::{self, Program};
use crate::learn::{self, Facts};
use crate::model::{Environment, Model, Models, Source};
use crate::scope;
use crate::slice::{Outline, Slice};
use anyhow::{Result, anyhow};
use serde::{Deserialize, Serialize};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

/// A model file, in a form that can be handed to another process.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ModelText {
    pub name: String,
    pub text: String,
    /// It is a corrlock.toml, which also has the [`SETTINGS_KEYS`].
    pub is_settings: bool,
}

/// The top-level keys of corrlock.toml that are no part of a model.
pub const SETTINGS_KEYS: &[&str] = &["models", "options", "suppress"];

fn sources(texts: &[ModelText]) -> Vec<Source> {
    let source = |model: &ModelText| {
        Source::new(&model.name, model.text.clone()).beside(if model.is_settings { SETTINGS_KEYS } else { &[] })
    };
    texts.iter().map(source).collect()
}

pub fn load_models(texts: &[ModelText]) -> Result<Models> {
    Ok(Models::load(sources(texts))?)
}

pub fn environment(kernel: bool) -> Environment {
    if kernel { Environment::Kernel } else { Environment::User }
}

/// The analysis of one program.
#[derive(Serialize, Deserialize)]
pub struct Task {
    /// Each an encoded [`Program`].
    pub units: Vec<Arc<[u8]>>,
    /// Of the kernel that it is built for.
    pub series: Option<String>,
    /// What was learned from its tree.
    pub summaries: Vec<ModelText>,
    pub options: scope::Options,
    pub role: Role,
    /// Absent if all of the units is meant.
    pub slice: Option<Slice>,
    pub threads: usize,
}

impl Task {
    /// Whole, on its own merits, and on one thread.
    pub fn of(units: Vec<Arc<[u8]>>, options: scope::Options) -> Task {
        Task { units, series: None, summaries: Vec::new(), options, role: Role::Alone, slice: None, threads: 1 }
    }

    pub fn outline(&self, models: &Models) -> Result<Outline, String> {
        self.on_linked(models, false, Outline::of)
    }

    pub fn run(&self, models: &Models) -> Result<Checked, String> {
        self.on_linked(models, true, |program, model| check(program, model, &self.options, &self.role))
    }

    pub fn extract(&self, models: &Models) -> Result<Facts, String> {
        self.on_linked(models, false, learn::extract)
    }

    pub fn dump(&self, models: &Models, what: Dump) -> Result<String, String> {
        self.on_linked(models, what != Dump::Exports, |program, model| dump(program, model, what))
    }

    fn on_linked<T: Send>(
        &self,
        models: &Models,
        uses_learned: bool,
        work: impl FnOnce(&Program, &Model) -> T + Send,
    ) -> Result<T, String> {
        let link_and_work = || -> Result<T> {
            let units = self.units.iter().map(|bytes| postcard::from_bytes(bytes));
            let units: Vec<Program> = units.collect::<Result<_, _>>()?;
            let mut program = match &self.slice {
                Some(slice) => slice.link(units, models.get(Environment::Kernel)),
                None => ir::link(units),
            };
            let environment = environment(program.kernel);
            let extended =
                || models.with_learned(learn::imports(&program), self.series.as_deref(), &sources(&self.summaries));
            let extended = (program.kernel && uses_learned).then(extended).transpose()?;
            let model = annotations::apply(&mut program, extended.as_ref().unwrap_or_else(|| models.get(environment)))?;
            Ok(work(&program, &model))
        };
        let in_pool = || -> Result<T> {
            let pool = rayon::ThreadPoolBuilder::new().num_threads(self.threads).stack_size(STACK_SIZE).build();
            let pool = pool.map_err(|error| anyhow!("cannot start a thread: {error}{}", address_space_hint()))?;
            catch_unwind(AssertUnwindSafe(|| pool.install(link_and_work))).map_err(|panic| {
                let message = panic.downcast_ref::<String>().map(String::as_str).or(panic.downcast_ref().copied());
                anyhow!("corrlock has a bug, please report it: {}", message.unwrap_or("it panicked"))
            })?
        };
        in_pool().map_err(|error| format!("{error:#}"))
    }
}
