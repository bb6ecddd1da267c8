//! Makes programs of a module's parsed units.

use super::symbols::{Joined, Symbols, join_targets};
use super::units::Lowered;
use crate::project::{Module, Project, Unit, common_directory};
use crate::report::{Failure, ModuleSummary};
use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

/// How many unsupported constructs a unit's failure names.
const NAMED_CONSTRUCTS: usize = 10;

/// Units that are linked into one program.
pub struct Linked<'a> {
    pub name: String,
    pub units: Vec<(&'a Unit, Lowered)>,
    /// No unit of its module failed.
    complete: bool,
    limits: Vec<String>,
}

impl Linked<'_> {
    pub fn failures(&self, cause: &str) -> impl Iterator<Item = Failure> {
        let reason = format!("the analysis of module {} failed: {cause}", self.name);
        self.units.iter().map(move |(unit, _)| failure(unit, reason.clone()))
    }

    /// What the report says of it, besides the results of its analysis.
    pub fn summary(&self, project: &Project, module: &Module) -> ModuleSummary {
        let text = |file: &Path| file.display().to_string();
        let files: BTreeSet<&Path> = self.units.iter().map(|(unit, _)| unit.file.as_path()).collect();
        let mut summary = ModuleSummary {
            name: self.name.clone(),
            files: self.units.iter().map(|(unit, _)| text(&unit.file)).collect(),
            complete: self.complete,
            limits: self.limits.clone(),
            ..ModuleSummary::default()
        };
        if let Some(selected) = &project.selected
            && !files.iter().all(|file| selected.files.contains(*file))
        {
            let is_own = |file: &&PathBuf| files.contains(file.as_path()) || !selected.units.contains(*file);
            summary.selected = selected.files.iter().filter(is_own).map(|file| text(file)).collect();
        }
        // A program had its own name before only if the run held several.
        let is_split = self.name.contains(':') && project.selected.is_none();
        for (name, known) in module.former_names.iter().filter(|(name, _)| **name != self.name && !is_split) {
            let own: Vec<String> =
                known.iter().filter(|file| files.contains(file.as_path())).map(|f| text(f)).collect();
            if !own.is_empty() {
                summary.former_names.insert(name.clone(), own);
            }
        }
        summary
    }
}

fn failure(unit: &Unit, reason: String) -> Failure {
    Failure { file: unit.file.display().to_string(), reason }
}

/// One program, unless the module has several `main`s or targets. Those that the selection does not touch are left out.
pub fn programs<'a>(
    project: &Project,
    module: &'a Module,
    lowered: Vec<Result<Lowered, String>>,
    failed: &mut BTreeSet<Failure>,
) -> Vec<Linked<'a>> {
    let mut complete = true;
    let mut limits = Vec::new();
    let mut parsed = Vec::new();
    let mut targets = Vec::new();
    for (index, (unit, lowered)) in module.units.iter().zip(lowered).enumerate() {
        let problem = match lowered {
            Ok(lowered) => {
                let problem = unsupported_reason(&lowered.facts.unsupported);
                targets.push(module.targets.get(index).unwrap_or(&module.name).as_str());
                parsed.push((unit, lowered));
                problem
            }
            Err(reason) => Some(reason),
        };
        let Some(reason) = problem else { continue };
        complete = false;
        if module.targets.is_empty() || project.wants(&unit.file) {
            failed.insert(failure(unit, reason));
        } else {
            let file = unit.file.display();
            limits.push(format!("`{file}` could not be analysed, and may be part of the selection's program"));
        }
    }

    let file = |index: usize| parsed[index].0.file.as_path();
    let symbols: Vec<&Symbols> = parsed.iter().map(|(_, lowered)| &lowered.facts.symbols).collect();
    let nearness = |a, b| file(a).iter().zip(file(b)).take_while(|(a, b)| a == b).count();
    let mut joined = join_targets(&symbols, &targets, nearness);
    let mains: Vec<usize> = joined.iter().filter_map(|joined| joined.part.main).collect();
    if project.single_module && !mains.is_empty() {
        for &main in &mains {
            let other = file(if main == mains[0] { mains[1] } else { mains[0] }).display();
            let reason = format!("it defines `main`, and so does {other}; check each program's files on their own");
            failed.insert(failure(parsed[main].0, reason));
        }
        return Vec::new();
    }
    joined.retain(|joined| joined.part.units.iter().any(|&index| project.wants(file(index))));
    let link = |Joined { target, part }| {
        let own = module.units.iter().enumerate().filter(|(at, _)| module.targets.get(*at).is_none_or(|t| t == target));
        let name = match part.main.map(file) {
            Some(main) => {
                let common = common_directory(own.map(|(_, unit)| unit.file.as_path()));
                format!("{target}:{}", main.strip_prefix(common).unwrap_or(main).display())
            }
            None => target.to_owned(),
        };
        let units = part.units.iter().map(|&index| parsed[index].clone()).collect();
        Linked { name, units, complete, limits: limits.clone() }
    };
    joined.into_iter().map(link).collect()
}

fn unsupported_reason(constructs: &[String]) -> Option<String> {
    let (named, rest) = constructs.split_at(constructs.len().min(NAMED_CONSTRUCTS));
    let more = if rest.is_empty() { String::new() } else { format!("; and {} more", rest.len()) };
    (!named.is_empty())
        .then(|| format!("analysed only in part, since this is not understood: {}{more}", named.join("; ")))
}
