//! Warns of rows of the user's models, and of chosen rules, that apply to nothing.

use super::analyse::ModelText;
use crate::coverage::Matched;
use crate::model::Learned;
use serde::{Deserialize, Serialize};
use std::collections::{BTreeMap, BTreeSet};

/// How many names one warning lists.
const LISTED: usize = 8;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Unmatched {
    /// The warning, up to the list of names.
    cause: String,
    name: String,
}

/// Each row of the user's models: its file, and the functions or slots that it names.
pub struct Rows(Vec<(String, Vec<String>)>);

impl Rows {
    /// The models have been loaded, so they are well-formed.
    pub fn of(models: &[ModelText]) -> Rows {
        let mut rows = Vec::new();
        for model in models.iter().filter(|model| !Learned::is_one(&model.text)) {
            let file: toml::Table = model.text.parse().unwrap_or_default();
            for (table, key) in [("function", "names"), ("entry", "slots")] {
                for row in file.get(table).and_then(toml::Value::as_array).into_iter().flatten() {
                    let names = row.get(key).and_then(toml::Value::as_array).into_iter().flatten();
                    rows.push((model.name.clone(), names.filter_map(|name| Some(name.as_str()?.to_owned())).collect()));
                }
            }
        }
        Rows(rows)
    }

    /// The rows and rules that one module had no use for.
    pub fn unmatched(&self, matched: &Matched) -> BTreeSet<Unmatched> {
        let mut unmatched = BTreeSet::new();
        for (file, names) in self.0.iter().filter(|(_, names)| !names.iter().any(|it| matched.modelled.contains(it))) {
            let cause = format!("{file}: the analysed code uses no function or slot of the rows for");
            unmatched.extend(names.first().map(|name| Unmatched { cause, name: name.clone() }));
        }
        for (rule, lack) in &matched.idle_rules {
            let cause = format!("the analysed code {lack}, so nothing can match the rule");
            unmatched.insert(Unmatched { cause, name: rule.to_string() });
        }
        unmatched
    }

    /// A warning for each row that names an argument which its function lacks.
    pub fn misfits(&self, matched: &Matched) -> Vec<String> {
        let mut warnings = Vec::new();
        for (function, index) in &matched.missing_arguments {
            for (file, _) in self.0.iter().filter(|(_, names)| names.contains(function)) {
                warnings.push(format!("{file}: `{function}` has no `arg{index}`; arguments count from 0"));
            }
        }
        warnings
    }
}

pub fn warnings(unmatched: BTreeSet<Unmatched>) -> Vec<String> {
    let mut by_cause: BTreeMap<String, Vec<String>> = BTreeMap::new();
    for Unmatched { cause, name } in unmatched {
        by_cause.entry(cause).or_default().push(format!("`{name}`"));
    }
    let warning = |(cause, names): (String, Vec<String>)| match names.split_at_checked(LISTED) {
        Some((listed, rest @ [_, ..])) => format!("{cause} {} and {} more", listed.join(", "), rest.len()),
        _ => format!("{cause} {}", names.join(", ")),
    };
    by_cause.into_iter().map(warning).collect()
}
