//! corrlock.toml: a project's options, models and suppressions.

use super::args::ConfigChoice;
use crate::driver::{ModelText, SETTINGS_KEYS};
use crate::project::read_text;
use crate::report::{Confidence, Rule, Suppressions};
use anyhow::{Context, Result, bail};
use serde::Deserialize;
use std::path::{Path, PathBuf};

const FILE_NAME: &str = "corrlock.toml";
const VERSION: i64 = 1;

#[derive(Default)]
pub struct Config {
    pub options: Options,
    pub models: Vec<ModelText>,
    pub suppressions: Suppressions,
}

/// Defaults for the command line.
#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct Options {
    pub confidence: Option<Confidence>,
    pub rules: Vec<Rule>,
    pub strict_restrict: bool,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Written {
    models: Vec<PathBuf>,
    options: Options,
}

impl Config {
    /// Looks in the working directory and above, then in `sources` and above.
    pub fn find(choice: &ConfigChoice, sources: Option<&Path>) -> Result<Config> {
        if choice.no_config {
            return Ok(Config::default());
        }
        let here = super::working_directory()?;
        let folders = here.ancestors().chain(sources.into_iter().flat_map(Path::ancestors));
        let nearest = || folders.map(|folder| folder.join(FILE_NAME)).find(|file| file.is_file());
        choice.config.clone().or_else(nearest).map_or_else(|| Ok(Config::default()), |file| Config::read(&file))
    }

    fn read(file: &Path) -> Result<Config> {
        tracing::info!("settings from {}", file.display());
        let text = read_text(file)?;
        let name = file.display().to_string();
        let table: toml::Table = text.parse().with_context(|| format!("cannot use {name}"))?;
        match table.get("version") {
            Some(toml::Value::Integer(VERSION)) => {}
            Some(toml::Value::Integer(other)) => {
                bail!("{name} has version {other}, and this corrlock reads version {VERSION}")
            }
            _ => bail!("{name} has no version number; make `version = {VERSION}` its first line"),
        }
        let written: Written = toml::from_str(&text).with_context(|| format!("cannot use {name}"))?;
        let listed = written.models.iter().map(|model| read_model(&file.with_file_name("").join(model)));
        let mut models = listed.collect::<Result<Vec<_>>>().with_context(|| format!("in `models` of {name}"))?;
        // Any other key is a model's, and the model's reader names it if it is a mistake.
        if table.keys().any(|key| key != "version" && !SETTINGS_KEYS.contains(&key.as_str())) {
            models.push(ModelText { name, text, is_settings: true });
        }
        Ok(Config { options: written.options, models, suppressions: Suppressions::load(file)? })
    }
}

pub fn read_model(file: &Path) -> Result<ModelText> {
    Ok(ModelText { name: file.display().to_string(), text: read_text(file)?, is_settings: false })
}
