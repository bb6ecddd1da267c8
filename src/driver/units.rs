//! Gets the IR of units: from the cache, or else from the front end.

use super::analyse::environment;
use super::cache::{Digest, Inputs, Roots, Store, digest_of, encode, frontend_identity};
use super::revision::Revision;
use super::symbols::Symbols;
use super::timings::Timings;
use crate::frontend::{self, Pool, Replaced};
use crate::ir::Program;
use crate::model::Models;
use crate::project::Unit;
use dashmap::DashMap;
use serde::{Deserialize, Serialize};
use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, OnceLock};

/// How many states of its headers a unit is remembered in, so that two revisions do not displace each other.
const RECORDS: usize = 3;

/// What the driver needs to know of a unit without its IR. The IR's own paths are portable: see [`Roots`].
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Facts {
    /// Of the encoded IR, which the cache keeps under it.
    pub digest: Digest,
    pub symbols: Symbols,
    /// The constructs that were not lowered, with their places.
    pub unsupported: Vec<String>,
    /// Where the parser departed from the unit's command.
    pub notes: Vec<String>,
}

/// Its paths are portable.
#[derive(Serialize, Deserialize)]
struct Record {
    inputs: Vec<String>,
    state: Digest,
    facts: Facts,
    /// Set if it holds in no other checkout.
    home: Option<Roots>,
}

impl Facts {
    fn with_paths(self, spell: impl Fn(&str) -> String) -> Facts {
        let all = |texts: Vec<String>| texts.iter().map(|text| spell(text)).collect();
        Facts { unsupported: all(self.unsupported), notes: all(self.notes), ..self }
    }
}

#[derive(Clone)]
pub struct Lowered {
    pub facts: Arc<Facts>,
    /// Absent while it is only in the cache.
    ir: Option<Arc<[u8]>>,
}

/// The workers live from the first unit that must be parsed to the last, and then free their memory.
#[derive(Default)]
struct Workers {
    pool: Option<Arc<Pool>>,
    expected: BTreeSet<Unit>,
}

pub struct Units<'a> {
    /// Without its settings, which come from `models`.
    options: frontend::Options,
    models: &'a Models,
    store: Option<&'a Store>,
    timings: &'a Timings,
    pub roots: Roots,
    replaced: Replaced,
    /// The units that are known to read a replaced file.
    readers: BTreeSet<PathBuf>,
    inputs: Inputs,
    /// For user and for kernel units: a digest of all that their IR depends on, besides the unit itself.
    contexts: [OnceLock<Digest>; 2],
    known: DashMap<Unit, Result<Arc<Facts>, String>>,
    workers: Mutex<Workers>,
}

impl<'a> Units<'a> {
    pub fn new(
        options: frontend::Options,
        models: &'a Models,
        store: Option<&'a Store>,
        timings: &'a Timings,
        roots: Roots,
        revision: &Revision,
    ) -> Self {
        let (contexts, known, workers) = Default::default();
        let (replaced, inputs) = (revision.replaced.clone(), Inputs::new(&revision.replaced));
        let readers = revision.touched.filter(|_| !replaced.is_empty()).cloned().unwrap_or_default();
        Units { options, models, store, timings, roots, replaced, readers, inputs, contexts, known, workers }
    }

    /// Announces a unit. Call it for all before the first [`Units::get`], so that they can share headers.
    pub fn expect(&self, unit: &Unit) {
        if self.known.contains_key(unit) {
            return;
        }
        match self.store.and_then(|store| self.timings.measure("lookup", || self.look_up(store, unit))) {
            Some(facts) => drop(self.known.insert(unit.clone(), Ok(facts))),
            None => drop(self.workers.lock().unwrap().expected.insert(unit.clone())),
        }
    }

    /// The error is the reason why the unit cannot be analysed.
    pub fn get(&self, unit: &Unit) -> Result<Lowered, String> {
        match self.known.get(unit).map(|known| known.clone()) {
            Some(known) => known.map(|facts| Lowered { facts, ir: None }),
            None => self.parse(unit),
        }
    }

    /// The encoded [`Program`].
    pub fn ir(&self, unit: &Unit, lowered: &Lowered) -> Result<Arc<[u8]>, String> {
        match lowered.ir.clone().or_else(|| self.store?.get(&lowered.facts.digest)) {
            Some(ir) => Ok(ir),
            None => self.ir(unit, &self.parse(unit)?),
        }
    }

    fn look_up(&self, store: &Store, unit: &Unit) -> Option<Arc<Facts>> {
        let is_valid = |record: &Record| {
            let inputs: Vec<String> = record.inputs.iter().map(|file| self.roots.local(file)).collect();
            record.home.as_ref().is_none_or(|home| *home == self.roots)
                && self.inputs.digest(unit, &inputs) == Some(record.state)
                && store.has(&record.facts.digest)
        };
        let record = store.get::<Vec<Record>>(&self.key(unit))?.into_iter().find(is_valid)?;
        Some(Arc::new(record.facts.with_paths(|text| self.roots.local(text))))
    }

    fn parse(&self, unit: &Unit) -> Result<Lowered, String> {
        tracing::debug!("parsing {} {}", unit.file.display(), unit.flags.join(" "));
        let parsed = self.timings.measure("parse", || self.parse_in_worker(unit));
        let lowered = parsed.map(|frontend::Parsed { mut program, inputs, notes }| {
            let unsupported = unsupported(&program);
            program.files.iter_mut().for_each(|file| *file = self.roots.portable(file));
            let ir: Arc<[u8]> = encode(&program).into();
            let digest = *blake3::hash(&ir).as_bytes();
            let facts = Arc::new(Facts { digest, symbols: Symbols::of(&program), unsupported, notes });
            if let Some(store) = self.store {
                self.timings.measure("store", || {
                    store.put(&digest, &ir);
                    self.record(store, unit, &inputs, &facts);
                });
            }
            Lowered { facts, ir: Some(ir) }
        });
        if self.store.is_some() {
            self.known.insert(unit.clone(), lowered.clone().map(|lowered| lowered.facts));
        }
        lowered
    }

    fn record(&self, store: &Store, unit: &Unit, inputs: &[PathBuf], facts: &Facts) {
        let inputs: Vec<String> = inputs.iter().map(|file| file.to_string_lossy().into_owned()).collect();
        let Some(state) = self.inputs.digest(unit, &inputs) else { return };
        if !self.inputs.are_settled(inputs.iter().filter(|file| !self.is_replaced(file.as_ref()))) {
            return;
        }
        let record = Record {
            state,
            facts: facts.clone().with_paths(|text| self.roots.portable(text)),
            home: (!self.roots.carry(unit, &inputs)).then(|| self.roots.clone()),
            inputs: inputs.iter().map(|file| self.roots.portable(file)).collect(),
        };
        let key = self.key(unit);
        let mut records: Vec<Record> = store.get(&key).unwrap_or_default();
        records.retain(|known| known.state != state);
        records.insert(0, record);
        records.truncate(RECORDS);
        store.put(&key, &records);
    }

    fn is_replaced(&self, file: &Path) -> bool {
        self.replaced.iter().any(|(replaced, _)| replaced == file)
    }

    /// Shared headers are read from disk, so a unit that reads a replaced file does without them.
    fn parse_with(&self, pool: &Pool, unit: &Unit) -> Result<frontend::Parsed, String> {
        if !self.is_replaced(&unit.file) {
            unit.file.metadata().map_err(|error| {
                format!("cannot read it: {error}; check the path, or build the project if it is generated")
            })?;
        }
        if !self.readers.contains(&unit.file) {
            match pool.parse(unit) {
                Ok(parsed) if !parsed.inputs.iter().any(|file| self.is_replaced(file)) => return Ok(parsed),
                Err(failure) if self.replaced.is_empty() => return Err(failure.reason),
                _ => {}
            }
        }
        pool.parse_replaced(unit, &self.replaced).map_err(|failure| failure.reason)
    }

    fn parse_in_worker(&self, unit: &Unit) -> Result<frontend::Parsed, String> {
        let pool = {
            let Workers { pool, expected } = &mut *self.workers.lock().unwrap();
            expected.insert(unit.clone());
            Arc::clone(pool.get_or_insert_with(|| Arc::new(self.start_pool(expected.iter().cloned().collect()))))
        };
        let parsed = self.parse_with(&pool, unit);
        let mut workers = self.workers.lock().unwrap();
        workers.expected.remove(unit);
        if workers.expected.is_empty() && workers.pool.take().is_some() {
            let statistics = pool.statistics();
            tracing::info!("{} units shared {} header prefixes", statistics.units_on_prefix, statistics.prefixes_built);
            self.timings.add("parse/headers", statistics.prefixes_built, statistics.precompile);
            self.timings.add("parse/clang", 1, statistics.parse);
            self.timings.add("parse/lower", 1, statistics.lower);
        }
        parsed
    }

    fn start_pool(&self, mut units: Vec<Unit>) -> Pool {
        let mut options = self.options.clone();
        // Reading the kernel's models takes time that a small program should not pay.
        if self.is_needed(true, &units) {
            options.kernel_settings = self.settings(true);
        }
        if self.is_needed(false, &units) {
            options.user_settings = self.settings(false);
        }
        units.retain(|unit| !self.readers.contains(&unit.file));
        Pool::new(options, &units)
    }

    /// Whether a unit of this kind may come to be parsed: one that is expected, or one whose cached IR proves damaged.
    fn is_needed(&self, kernel: bool, expected: &[Unit]) -> bool {
        self.contexts[usize::from(kernel)].get().is_some() || expected.iter().any(|unit| unit.is_kernel() == kernel)
    }

    fn settings(&self, kernel: bool) -> frontend::Settings {
        let model = self.models.get(environment(kernel));
        frontend::Settings {
            statement_macros: model.statement_macros().map(str::to_owned).collect(),
            primitive_macros: model.conventions.primitive_macros.clone(),
            annotation_macros: model.annotation_macros().map(str::to_owned).collect(),
            opaque_functions: model.replaced_functions().map(str::to_owned).collect(),
        }
    }

    fn key(&self, unit: &Unit) -> Digest {
        let context = self.contexts[usize::from(unit.is_kernel())].get_or_init(|| {
            let variables = include_variables();
            // Sharing must not change the IR. With it in the key, that can be checked without clearing the cache.
            digest_of(&(frontend_identity(), self.settings(unit.is_kernel()), variables, self.options.share_headers))
        });
        digest_of(&(context, self.roots.portable_unit(unit), self.inputs.content(&unit.file.to_string_lossy())))
    }
}

/// The values of the environment variables that add to the include path.
pub fn include_variables() -> [Option<String>; 2] {
    ["CPATH", "C_INCLUDE_PATH"].map(|name| std::env::var(name).ok())
}

fn unsupported(program: &Program) -> Vec<String> {
    let describe = |it: &crate::ir::Unsupported| {
        let file = program.files.get(it.loc.file.index()).map_or("", String::as_str);
        format!("{} at {file}:{}:{}", it.construct, it.loc.line, it.loc.column)
    };
    program.unsupported.iter().map(describe).collect()
}
