//! Keeps results between runs, under keys made of everything that they depend on.

mod disk;
mod identity;
mod inputs;
mod roots;
mod store;

pub use disk::{DISK, Snapshot};
pub use identity::{build_identity, facts_identity, frontend_identity, outline_identity};
pub use inputs::Inputs;
pub use roots::Roots;
pub use store::Store;

use serde::Serialize;

pub type Digest = [u8; 32];

pub fn digest_of(value: &impl Serialize) -> Digest {
    *blake3::hash(&encode(value)).as_bytes()
}

pub fn encode(value: &impl Serialize) -> Vec<u8> {
    postcard::to_stdvec(value).expect("paths are checked to be UTF-8 where they enter")
}

pub fn hex(digest: &Digest) -> String {
    blake3::Hash::from_bytes(*digest).to_hex().to_string()
}
