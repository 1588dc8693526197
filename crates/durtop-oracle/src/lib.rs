//! Seeded random data and questions, with answers from a brute-force reading of the definition.
//!
//! It shares no code with the engine: scores and filters are Rust closures beside their text, and
//! windows come from `jiff`'s zoned arithmetic.
//!
//! A seed stands for a case only as long as the random draws stay the same and in the same order.
//! An item that is repeated in a list of choices is there to be drawn more often.

mod brute;
mod data;
mod expressions;
mod language;
mod more;
mod periods;
mod questions;
mod series;
mod window;

use rand::{RngExt, SeedableRng};

pub use brute::{Expected, Rival};
pub use data::{Axis, Data, Record};
pub use questions::Case;
pub use series::exact_sum;

/// The generator behind every random choice, so that a failing seed replays.
pub type Random = rand_xoshiro::Xoshiro256PlusPlus;

/// The seeds to try: `count` of them, times `DURTOP_TEST_EFFORT` if that is set.
pub fn seeds(count: u64) -> impl Iterator<Item = (u64, Random)> {
    let effort = std::env::var("DURTOP_TEST_EFFORT")
        .ok()
        .and_then(|text| text.parse().ok())
        .unwrap_or(1);
    (0..count * effort).map(|seed| (seed, Random::seed_from_u64(seed)))
}

/// One of the items, each as likely as the others.
pub fn pick<T: Clone>(random: &mut Random, items: &[T]) -> T {
    items[random.random_range(0..items.len())].clone()
}
