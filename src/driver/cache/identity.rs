//! Tells one build of corrlock from another, so that none uses what another computed.

use super::{Digest, digest_of};
use crate::model::Models;
use anyhow::{Context, Result};
use include_dir::{Dir, include_dir};
use std::io::Read;
use std::sync::LazyLock;

/// Changes with any change to the binary.
pub fn build_identity() -> Result<Digest> {
    const HEAD: u64 = 8192;
    let read = || -> std::io::Result<Digest> {
        let mut binary = std::fs::File::open(crate::driver::OWN_BINARY)?;
        let mut head = Vec::new();
        binary.by_ref().take(HEAD).read_to_end(&mut head)?;
        match linker_build_id(&head) {
            Some(id) => Ok(digest_of(&id)),
            None => Ok(*blake3::Hasher::new().update(&head).update_reader(binary)?.finalize().as_bytes()),
        }
    };
    read().context("cannot read corrlock's own binary")
}

/// The linker's hash of the binary, from the `NT_GNU_BUILD_ID` note. It saves hashing megabytes at each start.
fn linker_build_id(head: &[u8]) -> Option<&[u8]> {
    let marker = [&3u32.to_ne_bytes()[..], b"GNU\0"].concat();
    let at = head.windows(marker.len()).position(|window| window == marker)?;
    let length = u32::from_ne_bytes(head.get(at.checked_sub(4)?..at)?.try_into().ok()?);
    head.get(at + marker.len()..)?.get(..length as usize).filter(|id| id.len() >= 8)
}

/// Changes only with the code that makes and stores a unit's IR, so that parsed units outlive a change of the analysis.
pub fn frontend_identity() -> Digest {
    static SOURCES: [Dir; 2] =
        [include_dir!("$CARGO_MANIFEST_DIR/src/frontend"), include_dir!("$CARGO_MANIFEST_DIR/c_shims")];
    let mut texts = vec![
        &include_bytes!("../../ir/mod.rs")[..],
        include_bytes!("../../ir/code.rs"),
        include_bytes!("../../ir/types.rs"),
        include_bytes!("../units.rs"),
        include_bytes!("roots.rs"),
    ];
    texts.extend(contents(&SOURCES));
    digest_of(&(hashes(texts), libclang_identity()))
}

static ENGINE: [Dir; 2] =
    [include_dir!("$CARGO_MANIFEST_DIR/src/ir"), include_dir!("$CARGO_MANIFEST_DIR/src/analysis")];

/// Changes only with what makes a module's facts, so that they outlive a change of what is learned from them.
pub fn facts_identity(models: &Models) -> Digest {
    static SOURCES: [Dir; 1] = [include_dir!("$CARGO_MANIFEST_DIR/src/learn/extract")];
    digest_of(&(hashes([contents(&SOURCES), contents(&ENGINE)].concat()), models.written_digest().as_bytes()))
}

/// Changes only with the code that makes a unit's outline.
pub fn outline_identity() -> Digest {
    static SOURCES: [Dir; 1] = [include_dir!("$CARGO_MANIFEST_DIR/src/slice/outline")];
    static IDENTITY: LazyLock<Digest> =
        LazyLock::new(|| digest_of(&hashes([contents(&SOURCES), contents(&ENGINE)].concat())));
    *IDENTITY
}

fn contents(folders: &'static [Dir]) -> Vec<&'static [u8]> {
    let mut texts = Vec::new();
    let mut pending: Vec<&Dir> = folders.iter().collect();
    while let Some(folder) = pending.pop() {
        texts.extend(folder.files().map(|file| file.contents()));
        pending.extend(folder.dirs());
    }
    texts
}

fn hashes(texts: Vec<&[u8]>) -> Vec<Digest> {
    texts.into_iter().map(|text| *blake3::hash(text).as_bytes()).collect()
}

/// The place of clang's own headers, which names its version, and the size of the library two folders above.
fn libclang_identity() -> (&'static str, Option<u64>) {
    let resources = env!("CORRLOCK_CLANG_RESOURCES");
    let library = std::path::Path::new(resources).join("../../libclang.so");
    (resources, library.metadata().ok().map(|metadata| metadata.len()))
}
