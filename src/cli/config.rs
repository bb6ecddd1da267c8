//! corrlock.toml: a project's options, models and suppressions.

use super::args::ConfigChoice;
use crate::driver::{ModelText, SETTINGS_KEYS};
use crate::project::{Pattern, absolute, read_text};
use crate::report::{Confidence, Rule, Suppressions};
use anyhow::{Context, Result, bail};
use serde::Deserialize;
use std::path::{Path, PathBuf};

const FILE_NAME: &str = "corrlock.toml";
const VERSION: i64 = 1;
const PATH_FLAGS: [&str; 7] = ["-I", "-isystem", "-iquote", "-idirafter", "-include", "-imacros", "--sysroot="];

#[derive(Default)]
pub struct Config {
    pub options: Options,
    pub models: Vec<ModelText>,
    pub suppressions: Suppressions,
    pub excluded: Vec<Pattern>,
    /// Absent if there is none.
    pub file: Option<PathBuf>,
}

/// Defaults for the command line.
#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct Options {
    pub confidence: Option<Confidence>,
    pub rules: Vec<Rule>,
    pub strict_restrict: bool,
    exclude: Vec<String>,
    /// Added to every compile command.
    pub flags: Vec<String>,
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
        let mut written: Written = toml::from_str(&text).with_context(|| format!("cannot use {name}"))?;
        let listed = written.models.iter().map(|model| read_model(&file.with_file_name("").join(model)));
        let mut models = listed.collect::<Result<Vec<_>>>().with_context(|| format!("in `models` of {name}"))?;
        // Any other key is a model's, and the model's reader names it if it is a mistake.
        if table.keys().any(|key| key != "version" && !SETTINGS_KEYS.contains(&key.as_str())) {
            models.push(ModelText { name, text, is_settings: true });
        }
        let folder = file.canonicalize()?.with_file_name("");
        let patterns = written.options.exclude.iter().map(|glob| Pattern::new(glob, std::slice::from_ref(&folder)));
        let excluded =
            patterns.collect::<Result<_>>().with_context(|| format!("in `exclude` of {}", file.display()))?;
        anchor_paths(&mut written.options.flags, &folder);
        let (suppressions, file) = (Suppressions::load(file)?, Some(file.to_owned()));
        Ok(Config { options: written.options, models, suppressions, excluded, file })
    }
}

/// Commands run in many folders, so a path that exists from the file's own folder is taken from there.
fn anchor_paths(flags: &mut [String], folder: &Path) {
    let mut is_value = false;
    for flag in flags {
        let start = if is_value { Some("") } else { PATH_FLAGS.into_iter().find(|start| flag.starts_with(start)) };
        is_value = PATH_FLAGS.contains(&flag.as_str());
        if let Some(start) = start.filter(|_| !is_value) {
            let path = absolute(folder, &flag[start.len()..]);
            if path.exists() {
                *flag = format!("{start}{}", path.display());
            }
        }
    }
}

pub fn read_model(file: &Path) -> Result<ModelText> {
    Ok(ModelText { name: file.display().to_string(), text: read_text(file)?, is_settings: false })
}
