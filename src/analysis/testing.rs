//! Shared by the engine's property tests.

use proptest::test_runner::{Config, RngSeed};

pub fn seeded() -> Config {
    Config { cases: 256, rng_seed: RngSeed::Fixed(0x10c5), failure_persistence: None, ..Config::default() }
}
