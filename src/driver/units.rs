//! Gets the IR of units: from the cache, or else from the front end.

use super::analyse::environment;
use super::cache::{Digest, Inputs, Store, digest_of, encode, frontend_identity};
use super::symbols::Symbols;
use super::timings::Timings;
use crate::frontend::{self, Pool};
use crate::ir::Program;
use crate::model::Models;
use crate::project::Unit;
use dashmap::DashMap;
use serde::{Deserialize, Serialize};
use std::collections::BTreeSet;
use std::sync::{Arc, Mutex, OnceLock};

/// Environment variables that add to the include path.
const INCLUDE_VARIABLES: [&str; 2] = ["CPATH", "C_INCLUDE_PATH"];

/// What the driver needs to know of a unit without its IR.
#[derive(Debug, Serialize, Deserialize)]
pub struct Facts {
    /// Of the encoded IR, which the cache keeps under it.
    pub digest: Digest,
    pub symbols: Symbols,
    /// The constructs that were not lowered, with their places.
    pub unsupported: Vec<String>,
    /// Where the parser departed from the unit's command.
    pub notes: Vec<String>,
}

#[derive(Serialize, Deserialize)]
struct Record {
    inputs: Vec<String>,
    state: Digest,
    facts: Arc<Facts>,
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
    inputs: Inputs,
    /// For user and for kernel units: a digest of all that their IR depends on, besides the unit itself.
    contexts: [OnceLock<Digest>; 2],
    known: DashMap<Unit, Result<Arc<Facts>, String>>,
    workers: Mutex<Workers>,
}

impl<'a> Units<'a> {
    pub fn new(options: frontend::Options, models: &'a Models, store: Option<&'a Store>, timings: &'a Timings) -> Self {
        let (contexts, known, workers) = Default::default();
        Units { options, models, store, timings, inputs: Inputs::new(), contexts, known, workers }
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
        let record: Record = store.get(&self.key(unit))?;
        let valid = store.has(&record.facts.digest) && self.inputs.digest(unit, &record.inputs)? == record.state;
        valid.then_some(record.facts)
    }

    fn parse(&self, unit: &Unit) -> Result<Lowered, String> {
        tracing::debug!("parsing {} {}", unit.file.display(), unit.flags.join(" "));
        let parsed = self.timings.measure("parse", || self.parse_in_worker(unit));
        let lowered = parsed.map(|frontend::Parsed { program, inputs, notes }| {
            let ir: Arc<[u8]> = encode(&program).into();
            let digest = *blake3::hash(&ir).as_bytes();
            let facts =
                Arc::new(Facts { digest, symbols: Symbols::of(&program), unsupported: unsupported(&program), notes });
            if let Some(store) = self.store {
                self.timings.measure("store", || {
                    store.put(&digest, &ir);
                    let inputs: Vec<String> = inputs.iter().map(|file| file.to_string_lossy().into_owned()).collect();
                    if let Some(state) = self.inputs.digest(unit, &inputs).filter(|_| self.inputs.are_settled(&inputs))
                    {
                        store.put(&self.key(unit), &Record { inputs, state, facts: Arc::clone(&facts) });
                    }
                });
            }
            Lowered { facts, ir: Some(ir) }
        });
        if self.store.is_some() {
            self.known.insert(unit.clone(), lowered.clone().map(|lowered| lowered.facts));
        }
        lowered
    }

    fn parse_in_worker(&self, unit: &Unit) -> Result<frontend::Parsed, String> {
        let pool = {
            let Workers { pool, expected } = &mut *self.workers.lock().unwrap();
            expected.insert(unit.clone());
            Arc::clone(pool.get_or_insert_with(|| Arc::new(self.start_pool(expected.iter().cloned().collect()))))
        };
        let parsed = match unit.file.metadata() {
            Ok(_) => pool.parse(unit).map_err(|failure| failure.reason),
            Err(error) => {
                Err(format!("cannot read it: {error}; check the path, or build the project if it is generated"))
            }
        };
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

    fn start_pool(&self, units: Vec<Unit>) -> Pool {
        let mut options = self.options.clone();
        // Reading the kernel's models takes time that a small program should not pay.
        if self.is_needed(true, &units) {
            options.kernel_settings = self.settings(true);
        }
        if self.is_needed(false, &units) {
            options.user_settings = self.settings(false);
        }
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
            let variables = INCLUDE_VARIABLES.map(|name| std::env::var(name).ok());
            // Sharing must not change the IR. With it in the key, that can be checked without clearing the cache.
            digest_of(&(frontend_identity(), self.settings(unit.is_kernel()), variables, self.options.share_headers))
        });
        digest_of(&(context, unit))
    }
}

fn unsupported(program: &Program) -> Vec<String> {
    let describe = |it: &crate::ir::Unsupported| {
        let file = program.files.get(it.loc.file.index()).map_or("", String::as_str);
        format!("{} at {file}:{}:{}", it.construct, it.loc.line, it.loc.column)
    };
    program.unsupported.iter().map(describe).collect()
}
