//! Carries what exported functions do from the module that has them to those that call them.
//!
//! A summary comes from analysing its module with the models alone. So it does not depend on the order
//! of modules, and every shard that needs it computes the same one.

use super::analyse::ModelText;
use crate::project::Module;
use anyhow::{Context, Result};
use std::collections::{BTreeMap, BTreeSet};

/// Which module exports a name. It is read from the sources' text, so that a shard need not parse the others' modules.
pub struct Exporters<'a>(BTreeMap<String, &'a Module>);

impl<'a> Exporters<'a> {
    pub fn find(modules: &'a [Module]) -> Exporters<'a> {
        let mut exporters = BTreeMap::new();
        for module in modules {
            for unit in module.units.iter().filter(|unit| unit.is_kernel()) {
                // A file that cannot be read fails when it is parsed.
                let source = std::fs::read(&unit.file).unwrap_or_default();
                for name in exported_names(&String::from_utf8_lossy(&source)) {
                    exporters.entry(name.to_owned()).or_insert(module);
                }
            }
        }
        Exporters(exporters)
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The names that `user` takes from other modules, by the name of the exporter.
    pub fn imports(&self, user: &Module, needed: impl IntoIterator<Item = String>) -> Imports {
        let mut imports = Imports::new();
        for name in needed {
            if let Some(exporter) = self.0.get(&name).filter(|exporter| exporter.name != user.name) {
                imports.entry(exporter.name.clone()).or_default().insert(name);
            }
        }
        imports
    }
}

pub type Imports = BTreeMap<String, BTreeSet<String>>;

/// The first arguments of Kbuild's `EXPORT_SYMBOL` and its relatives.
fn exported_names(source: &str) -> impl Iterator<Item = &str> {
    source.lines().filter_map(|line| {
        let (macro_name, arguments) = line.trim_start().strip_prefix("EXPORT_")?.split_once('(')?;
        let name = arguments.split([',', ')']).next()?.trim();
        (macro_name.contains("SYMBOL") || macro_name.contains("MOD")).then_some(name)
    })
}

/// A module's summaries, parsed.
pub struct Exports {
    module: String,
    file: toml::Table,
}

impl Exports {
    pub fn parse(module: &str, text: &str) -> Result<Exports> {
        let file =
            text.parse().with_context(|| format!("corrlock has a bug: the summaries of {module} are no model"))?;
        Ok(Exports { module: module.to_owned(), file })
    }

    /// Only what is said of `wanted`, so that the user's cached result outlives changes to the rest.
    pub fn restricted_to(&self, wanted: &BTreeSet<String>) -> Option<ModelText> {
        let keep_wanted = |function: &toml::Value| {
            let names = function.get("names")?.as_array()?.iter();
            let names: Vec<_> = names.filter(|name| name.as_str().is_some_and(|name| wanted.contains(name))).collect();
            let mut function = (!names.is_empty()).then(|| function.clone())?;
            function["names"] = toml::Value::Array(names.into_iter().cloned().collect());
            Some(function)
        };
        let functions: Vec<_> = self.file.get("function")?.as_array()?.iter().filter_map(keep_wanted).collect();
        if functions.is_empty() {
            return None;
        }
        let others = self.file.iter().filter(|(key, _)| *key != "function");
        let mut file: toml::Table = others.map(|(key, value)| (key.clone(), value.clone())).collect();
        file.insert("function".to_owned(), functions.into());
        Some(ModelText { name: format!("summaries of {}", self.module), text: file.to_string(), is_settings: false })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_every_spelling_of_an_export() {
        let source =
            "EXPORT_SYMBOL(a);\nEXPORT_SYMBOL_NS_GPL( b , NS);\r\n/* EXPORT_SYMBOL(c) */\nEXPORT_GPL_DEV_PM_OPS(d)";
        assert_eq!(exported_names(source).collect::<Vec<_>>(), ["a", "b"]);
    }

    #[test]
    fn keeps_only_the_wanted_summaries() {
        let text = "version = 1\n[[function]]\nnames = ['a', 'b']\n[[function]]\nnames = ['c']";
        let exports = Exports::parse("core", text).unwrap();
        let kept = exports.restricted_to(&["b".to_owned()].into()).unwrap().text;
        assert_eq!(kept.parse::<toml::Table>(), "version = 1\n[[function]]\nnames = ['b']".parse());
        assert!(exports.restricted_to(&["d".to_owned()].into()).is_none());
    }
}
