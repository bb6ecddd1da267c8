//! Entries on disk. Each is written whole or not at all, and carries a checksum, so that runs can
//! share a cache and be killed at any moment.

use super::{Digest, encode, hex};
use serde::Serialize;
use serde::de::DeserializeOwned;
use std::collections::BTreeSet;
use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, OnceLock};
use std::time::{Duration, SystemTime};

const MAGIC: &[u8] = b"corrlock cache 1\n";
/// Entries are spread over this many folders, each with its share of the size. A run then has to look
/// only at the folders that it wrote to.
const BUCKETS: u8 = 64;
const UNFINISHED_PREFIX: &str = "unfinished-";
const HOUR: Duration = Duration::from_secs(3600);

pub struct Store {
    folder: PathBuf,
    size_limit: u64,
    written: Mutex<BTreeSet<PathBuf>>,
    first_error: OnceLock<io::Error>,
}

impl Store {
    pub fn new(directory: &Path, size_limit: u64) -> Store {
        // A folder of our own, since eviction deletes what it finds.
        let folder = directory.join("corrlock-v1");
        Store { folder, size_limit, written: Mutex::default(), first_error: OnceLock::new() }
    }

    pub fn folder(&self) -> &Path {
        &self.folder
    }

    /// Nothing if the entry is missing, damaged or foreign.
    pub fn get<T: DeserializeOwned>(&self, key: &Digest) -> Option<T> {
        let mut file = File::open(self.path(key)).ok()?;
        let mut bytes = Vec::new();
        file.read_to_end(&mut bytes).ok()?;
        let value = postcard::from_bytes(unseal(key, &bytes)?).ok()?;
        mark_used(&file);
        Some(value)
    }

    /// Counts as a use.
    pub fn has(&self, key: &Digest) -> bool {
        File::open(self.path(key)).inspect(mark_used).is_ok()
    }

    /// A failure costs only time, so it is kept for [`Store::write_error`].
    pub fn put(&self, key: &Digest, value: &impl Serialize) {
        if let Err(error) = self.write(key, &encode(value)) {
            let _ = self.first_error.set(error);
        }
    }

    pub fn write_error(&self) -> Option<&io::Error> {
        self.first_error.get()
    }

    /// Evicts the entries used longest ago, and what killed runs left unfinished.
    pub fn trim(&self) {
        for bucket in std::mem::take(&mut *self.written.lock().unwrap()) {
            let entries = fs::read_dir(bucket).into_iter().flatten().flatten();
            let mut entries: Vec<_> = entries.filter_map(|entry| Some((entry.metadata().ok()?, entry))).collect();
            entries.sort_by_cached_key(|(metadata, _)| age(metadata));
            let mut kept = 0;
            for (metadata, entry) in entries {
                let evict = if entry.file_name().to_string_lossy().starts_with(UNFINISHED_PREFIX) {
                    age(&metadata) > HOUR
                } else {
                    kept + metadata.len() > self.size_limit / u64::from(BUCKETS)
                };
                if evict {
                    // Another run may have been first.
                    let _ = fs::remove_file(entry.path());
                } else {
                    kept += metadata.len();
                }
            }
        }
    }

    fn write(&self, key: &Digest, payload: &[u8]) -> io::Result<()> {
        let bucket = self.bucket(key);
        fs::create_dir_all(&bucket)?;
        let mut file = crate::driver::files::temporary_in(&bucket, UNFINISHED_PREFIX)?;
        file.as_file_mut().write_all(&seal(key, payload))?;
        file.persist(self.path(key))?;
        self.written.lock().unwrap().insert(bucket);
        Ok(())
    }

    fn bucket(&self, key: &Digest) -> PathBuf {
        self.folder.join(format!("{:02x}", key[0] % BUCKETS))
    }

    fn path(&self, key: &Digest) -> PathBuf {
        self.bucket(key).join(hex(key))
    }
}

fn mark_used(file: &File) {
    if file.metadata().is_ok_and(|metadata| age(&metadata) > HOUR) {
        // Eviction goes by this time. A read-only cache still serves.
        let _ = file.set_modified(SystemTime::now());
    }
}

fn age(metadata: &fs::Metadata) -> Duration {
    metadata.modified().ok().and_then(|time| time.elapsed().ok()).unwrap_or_default()
}

fn seal(key: &Digest, payload: &[u8]) -> Vec<u8> {
    [MAGIC, blake3::keyed_hash(key, payload).as_bytes(), payload].concat()
}

fn unseal<'a>(key: &Digest, bytes: &'a [u8]) -> Option<&'a [u8]> {
    let (checksum, payload) = bytes.strip_prefix(MAGIC)?.split_first_chunk::<32>()?;
    (blake3::keyed_hash(key, payload) == *checksum).then_some(payload)
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;
    use proptest::sample::Index;
    use proptest::test_runner::{Config, RngSeed};

    proptest! {
        #![proptest_config(Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

        #[test]
        fn only_a_whole_entry_under_its_own_key_is_read(key: Digest, payload: Vec<u8>, at: Index, flip in 1..=255u8) {
            let sealed = seal(&key, &payload);
            prop_assert_eq!(unseal(&key, &sealed), Some(&payload[..]));
            prop_assert_eq!(unseal(&key, &sealed[..at.index(sealed.len())]), None);
            prop_assert_eq!(unseal(&key.map(|byte| byte ^ flip), &sealed), None);
            let mut damaged = sealed;
            *at.get_mut(&mut damaged) ^= flip;
            prop_assert_eq!(unseal(&key, &damaged), None);
        }
    }

    #[test]
    fn trimming_keeps_the_newest_within_the_limit() {
        let directory = tempfile::tempdir().unwrap();
        let store = Store::new(directory.path(), 2500 * u64::from(BUCKETS));
        let keys: Vec<Digest> = (0..4).map(|number| std::array::from_fn(|at| number * u8::from(at > 0))).collect();
        for (key, minutes_ago) in keys.iter().zip([4, 1, 3, 2]) {
            store.put(key, &vec![0u8; 1000]);
            let time = SystemTime::now() - Duration::from_secs(60 * minutes_ago);
            File::open(store.path(key)).unwrap().set_modified(time).unwrap();
        }
        store.trim();
        let kept: Vec<bool> = keys.iter().map(|key| store.get::<Vec<u8>>(key).is_some()).collect();
        assert_eq!(kept, [false, true, false, true]);
    }
}
