//! What the pool and a worker say to each other. A message is its length, then its postcard encoding.

use super::{Failure, Parsed, Replaced, Settings, Statistics};
use crate::project::Unit;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use std::io::{self, Read, Write};
use std::path::PathBuf;
use std::sync::Arc;

/// A worker's exit status after a panic.
pub const PANIC_STATUS: i32 = 101;

#[derive(Serialize, Deserialize)]
pub struct Request {
    pub unit: Unit,
    /// A precompiled header to start from.
    pub prefix: Option<PathBuf>,
    pub replaced: Replaced,
    pub job: Job,
}

impl Request {
    pub fn new(unit: Unit, prefix: Option<PathBuf>, job: Job) -> Request {
        Request { unit, prefix, replaced: Replaced::default(), job }
    }

    /// The pool's own temporary directory, if the request uses it.
    pub fn prefix_directory(&self) -> Option<PathBuf> {
        let file = match &self.job {
            Job::Precompile(output) => output,
            Job::Lower(_) => self.prefix.as_ref()?,
        };
        Some(file.parent()?.to_owned())
    }
}

#[derive(Serialize, Deserialize)]
pub enum Job {
    Lower(Arc<Settings>),
    /// Writes a precompiled header to this path. The reply's program is empty.
    Precompile(PathBuf),
}

#[derive(Serialize, Deserialize)]
pub struct Reply {
    pub result: Result<Parsed, Failure>,
    pub times: Statistics,
}

pub fn send(output: &mut impl Write, message: &impl Serialize) -> io::Result<()> {
    let bytes = postcard::to_stdvec(message).map_err(io::Error::other)?;
    output.write_all(&(bytes.len() as u64).to_le_bytes())?;
    output.write_all(&bytes)?;
    output.flush()
}

pub fn receive<T: DeserializeOwned>(input: &mut impl Read) -> io::Result<T> {
    let mut length = [0; 8];
    input.read_exact(&mut length)?;
    let mut bytes = Vec::new();
    input.take(u64::from_le_bytes(length)).read_to_end(&mut bytes)?;
    postcard::from_bytes(&bytes).map_err(io::Error::other)
}
