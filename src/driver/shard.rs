//! Splits a scan into parts for several machines, and joins their results.

use super::cache::{Digest, digest_of, hex};
use super::outcome::Outcome;
use super::schedule::weight;
use crate::project::{Module, Project, read_text};
use crate::report::{Finding, Scope};
use anyhow::{Context, Result, bail, ensure};
use serde::{Deserialize, Serialize};
use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::fmt;
use std::path::{Path, PathBuf};
use std::str::FromStr;

pub const SCAN_FILE: &str = "scan.json";
const SCAN_VERSION: u32 = 1;

/// Part `number` of `count`, from 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Shard {
    pub number: usize,
    pub count: usize,
}

impl FromStr for Shard {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Shard, Self::Err> {
        let numbers = text.split_once('/').and_then(|(k, n)| Some((k.parse().ok()?, n.parse().ok()?)));
        let shard = numbers.map(|(number, count)| Shard { number, count });
        shard.filter(|shard| shard.is_valid()).ok_or("write K/N with K from 1 to N, as in 2/8")
    }
}

impl fmt::Display for Shard {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}/{}", self.number, self.count)
    }
}

impl Shard {
    fn is_valid(self) -> bool {
        (1..=self.count).contains(&self.number)
    }

    /// Deals the modules out, the largest first, each to the shard that has least so far.
    pub fn select(self, modules: &[Module]) -> Vec<&Module> {
        let mut by_size: Vec<(u64, &Module)> = modules.iter().map(|module| (weight(module), module)).collect();
        by_size.sort_by_key(|&(weight, module)| (Reverse(weight), &module.name));
        let mut loads = vec![0; self.count.min(modules.len())];
        let mut own = Vec::new();
        for (weight, module) in by_size {
            let lightest = (0..loads.len()).min_by_key(|&shard| loads[shard]).unwrap_or_default();
            loads[lightest] += weight;
            if lightest + 1 == self.number {
                own.push(module);
            }
        }
        own
    }
}

/// What the shards of one scan have in common.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Plan {
    pub scope: Scope,
    /// A digest of corrlock's binary, the models and the options.
    analyser: String,
    /// A digest of the modules, their flags and their C files.
    sources: String,
}

impl Plan {
    pub fn new(scope: Scope, analyser: &Digest, project: &Project) -> Plan {
        let modules: Vec<Digest> = project.modules.iter().map(module_digest).collect();
        Plan { scope, analyser: hex(analyser), sources: hex(&digest_of(&modules)) }
    }

    fn difference(&self, other: &Plan) -> Option<&'static str> {
        let differences = [
            (self.scope != other.scope, "rules or confidence"),
            (self.analyser != other.analyser, "build of corrlock, models or options"),
            (self.sources != other.sources, "sources, their paths, or their compile commands"),
        ];
        differences.into_iter().find_map(|(differs, what)| differs.then_some(what))
    }
}

fn module_digest(module: &Module) -> Digest {
    let contents = module.units.iter().map(|unit| std::fs::read(&unit.file).unwrap_or_default());
    digest_of(&(module, contents.map(|text| *blake3::hash(&text).as_bytes()).collect::<Vec<_>>()))
}

/// The content of [`SCAN_FILE`].
#[derive(Debug, Serialize, Deserialize)]
pub struct Scan {
    version: u32,
    pub shard: Shard,
    pub plan: Plan,
    pub outcome: Outcome,
}

impl Scan {
    pub fn new(shard: Shard, plan: Plan, outcome: Outcome) -> Scan {
        Scan { version: SCAN_VERSION, shard, plan, outcome }
    }

    fn read(place: &Path) -> Result<Scan> {
        #[derive(Deserialize)]
        struct Header {
            version: u32,
        }
        let file = if place.is_file() { place.to_owned() } else { place.join(SCAN_FILE) };
        ensure!(file.exists(), "{} holds no finished scan; run or resume `corrlock scan` for it", place.display());
        let text = read_text(&file)?;
        let damaged = || format!("{} is damaged, or is no result of `corrlock scan`", file.display());
        let Header { version } = serde_json::from_str(&text).with_context(damaged)?;
        ensure!(
            version == SCAN_VERSION,
            "{} has format version {version}, and this corrlock reads version {SCAN_VERSION}; upgrade corrlock",
            file.display()
        );
        serde_json::from_str(&text).with_context(damaged).and_then(|mut scan: Scan| {
            ensure!(scan.shard.is_valid(), damaged());
            scan.outcome.modules.iter_mut().flat_map(|it| &mut it.findings).for_each(Finding::migrate);
            Ok(scan)
        })
    }

    /// The whole scan, if `places` hold each of its shards once.
    pub fn merge(places: &[PathBuf]) -> Result<Scan> {
        let scans = places.iter().map(|place| Scan::read(place)).collect::<Result<Vec<_>>>()?;
        let first = scans.first().context("give the folders of the shards")?;
        let (plan, count) = (first.plan.clone(), first.shard.count);
        let mut seen: BTreeMap<usize, &PathBuf> = BTreeMap::new();
        let mut outcome = Outcome::default();
        for (scan, place) in scans.into_iter().zip(places) {
            let difference = plan.difference(&scan.plan).or((scan.shard.count != count).then_some("number of shards"));
            if let Some(what) = difference {
                bail!("{} and {} are not of one scan: they differ in the {what}", places[0].display(), place.display());
            }
            if let Some(earlier) = seen.insert(scan.shard.number, place) {
                bail!("{} and {} are both shard {}", earlier.display(), place.display(), scan.shard);
            }
            outcome.absorb(scan.outcome);
        }
        let missing = (1..=count).filter(|number| !seen.contains_key(number));
        let missing: Vec<String> = missing.take(20).map(|number| Shard { number, count }.to_string()).collect();
        ensure!(missing.is_empty(), "missing shards: {}; run them, and give their folders too", missing.join(", "));
        outcome.modules.sort_by(|a, b| a.module.name.cmp(&b.module.name));
        Ok(Scan::new(Shard { number: 1, count: 1 }, plan, outcome))
    }
}
