//! Probes give the same counts one by one, in a sweep, and by looking at every record.

use durtop_oracle::{pick, seeds};
use rand::RngExt;

use super::{compile, dataset};
use crate::Question;
use crate::engine::{Engine, Indexing, Probe, ProbeCount};
use crate::stop::Stop;
use crate::time::{Direction, Interval, NANOS, Time};
use crate::tuning::Tuning;

/// The times are 1, 2, 3 and so on.
fn brute_force(scores: &[f64], probe: &Probe, direction: Direction) -> ProbeCount {
    let records = scores.iter().zip((1..).map(|number: Time| number * NANOS));
    let reaching =
        records.filter(|&(&score, time)| score >= probe.bar && probe.times.contains(time));
    let mut times: Vec<Time> = reaching.map(|(_, time)| time).collect();
    if direction == Direction::Back {
        times.reverse();
    }
    times.truncate(probe.limit as usize);
    ProbeCount {
        count: times.len() as u64,
        last: times
            .last()
            .copied()
            .filter(|_| times.len() as u64 == probe.limit),
        rows: 0,
    }
}

#[test]
fn every_way_of_probing_equals_brute_force() {
    let never_sweeping = Tuning {
        least_swept_limit: 1 << 40,
        ..Tuning::SHIPPED
    };
    for (seed, mut random) in seeds(60) {
        let rows = pick(&mut random, &[1, 50, 700, 5_000]);
        let slope = pick(&mut random, &[0.0, 0.05, -0.05]);
        let score = |row: usize| match random.random_range(0..30) {
            0 => f64::NAN,
            noise => (slope * row as f64).round() + f64::from(noise),
        };
        let scores: Vec<f64> = (0..rows).map(score).collect();
        let data = dataset(vec![scores.clone()]);
        let question = Question {
            back: "all".into(),
            ..Question::new("x1")
        };
        let query = compile(&data, &question).unwrap();

        let count = pick(&mut random, &[2, 9, 150]);
        let mut probe = || {
            let mut time = || random.random_range(-2..rows as Time + 3) * NANOS;
            let times = Interval::new(time(), time() + 20 * NANOS);
            let bar = pick(&mut random, &scores).max(-300.0);
            Probe::new(times, bar, pick(&mut random, &[0, 1, 3, 40, 1 << 32]))
        };
        let probes: Vec<Probe> = (0..count).map(|_| probe()).collect();
        for direction in [Direction::Back, Direction::Ahead] {
            let expected = probes
                .iter()
                .map(|probe| brute_force(&scores, probe, direction));
            for (tuning, indexing) in [
                (Tuning::SMALL, Indexing::Build),
                (Tuning::SMALL, Indexing::Scan),
                (never_sweeping, Indexing::Build),
            ] {
                let engine = Engine::with_tuning(
                    &data.table,
                    &data.cache,
                    &query,
                    indexing,
                    Stop::never(),
                    tuning,
                );
                let mut found = Vec::new();
                engine
                    .unwrap()
                    .probe(&[], direction, &probes, &mut found)
                    .unwrap();
                assert!(
                    found.into_iter().eq(expected.clone()),
                    "seed {seed}, {direction:?}, {indexing:?}"
                );
            }
        }
    }
}
