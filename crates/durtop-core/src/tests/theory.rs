//! The paper's analysis, and the claims made for the indexes, as counts on seeded data.

use std::f64::consts::FRAC_PI_2;

use durtop_oracle::{Random, seeds};
use rand::RngExt;

use super::{Outcome, Setup, dataset};
use crate::tuning::Tuning;
use crate::{Algorithm, Dataset, Question};

const ROWS: usize = 200_000;

fn independent(random: &mut Random, columns: usize) -> Dataset {
    let column = |_| (0..ROWS).map(|_| random.random()).collect();
    dataset((0..columns).map(column).collect())
}

/// Points spread evenly over a quarter of a ring, as in the paper.
fn anticorrelated(random: &mut Random) -> Dataset {
    let point = |_| {
        let radius = random.random_range(0.64..1.0_f64).sqrt();
        let angle = random.random_range(0.0..FRAC_PI_2);
        (radius * angle.cos(), radius * angle.sin())
    };
    let (x, y) = (0..ROWS).map(point).unzip();
    dataset(vec![x, y])
}

fn random_walk(random: &mut Random) -> Dataset {
    let walk = (0..ROWS).scan(0.0, |sum, _| {
        *sum += random.random::<f64>() - 0.5;
        Some(*sum)
    });
    dataset(vec![walk.collect(), vec![0.0; ROWS]])
}

fn falling(random: &mut Random) -> Dataset {
    let scores = (0..ROWS).map(|row| 9.0 * random.random::<f64>() - row as f64);
    dataset(vec![scores.collect(), vec![0.0; ROWS]])
}

/// On the newest half of the rows.
fn question(score: &str, k: u32, window: usize, algorithm: Algorithm) -> Question {
    Question {
        k,
        back: window.to_string(),
        start: (ROWS / 2 + 1).to_string(),
        algorithm,
        ..Question::new(score)
    }
}

#[test]
fn the_expected_answer_size_is_k_times_the_interval_over_the_window() {
    let datasets: Vec<_> = seeds(8)
        .take(8)
        .map(|(_, mut random)| independent(&mut random, 2))
        .collect();
    for (k, window) in [(1, 99), (10, 1_000), (50, 5_000)] {
        let question = question("0.4*x1 + 0.6*x2", k, window, Algorithm::Auto);
        let sizes = datasets
            .iter()
            .map(|data| data.query(&question).unwrap().len());
        let mean = sizes.sum::<usize>() as f64 / datasets.len() as f64;
        let expected = f64::from(k) * (ROWS / 2) as f64 / (window + 1) as f64;
        assert!(
            (mean / expected - 1.0).abs() < 0.03,
            "k {k}, window {window}: {mean} for {expected}"
        );
    }
}

#[test]
fn hops_make_at_most_a_constant_times_the_papers_bound_in_top_k_calls() {
    for (_, mut random) in seeds(2) {
        let walk = random_walk(&mut random);
        let falling = falling(&mut random);
        for data in [
            independent(&mut random, 2),
            anticorrelated(&mut random),
            walk,
            falling,
        ] {
            for (k, window) in [(1, 500), (10, 2_000), (10, 40_000), (40, 20_000)] {
                for (algorithm, constant) in [(Algorithm::THop, 2), (Algorithm::SHop, 4)] {
                    let question = question("x1 + 2*x2", k, window, algorithm);
                    let Outcome { hits, effort } = Setup::PLAIN.run(&data, &question).unwrap();
                    let bound = hits.len() + k as usize * (ROWS / 2).div_ceil(window);
                    let calls = effort.top_k_calls as usize;
                    assert!(
                        calls <= constant * bound,
                        "{algorithm}, k {k}, window {window}: {calls} calls, bound {bound}"
                    );
                }
            }
        }
    }
}

#[test]
fn indexes_prune_most_rows_and_take_at_most_a_quarter_of_their_columns() {
    let (_, mut random) = seeds(1).next().unwrap();
    let sum = |columns: usize| {
        let names: Vec<_> = (1..=columns).map(|number| format!("x{number}")).collect();
        names.join(" + ")
    };
    let plane = independent(&mut random, 2);
    let anti = anticorrelated(&mut random);
    let wide = independent(&mut random, 37);
    for (data, score, columns) in [
        (&plane, sum(2), 2),
        (&plane, "ln(x1) + 2*ln(x2)".into(), 2),
        (&plane, "cosine([x1, x2], [3, 1])".into(), 2),
        (&anti, sum(2), 2),
        (&wide, "cosine([x1, x2, x3], [3, 1, 2])".into(), 3),
        (&wide, "x1 * x2 * x3".into(), 3),
        (&wide, sum(5), 5),
        (&wide, sum(37), 37),
    ] {
        for tuning in [Tuning::SMALL, Tuning::SHIPPED] {
            let question = question(&score, 3, ROWS / 5, Algorithm::Auto);
            let setup = Setup {
                tuning,
                ..Setup::PLAIN
            };
            let effort = setup.run(data, &question).unwrap().effort;
            assert!(effort.rows_scored < ROWS as u64 / 10, "{score}: {effort:?}");
            let column_bytes = ROWS * columns * size_of::<f64>();
            assert!(
                0 < effort.index_bytes && effort.index_bytes <= column_bytes / 4,
                "{score}: {effort:?}"
            );
        }
    }
}

#[test]
fn cached_indexes_do_not_keep_a_dropped_table_in_memory() {
    let (_, mut random) = seeds(1).next().unwrap();
    let data = independent(&mut random, 2);
    data.query(&question("x1 + x2", 1, 100, Algorithm::Auto))
        .unwrap();
    let Dataset { table, cache } = data;
    let values = table.array(0).unwrap().to_data().buffers()[0].clone();
    drop(table);
    assert!(cache.bytes() > 0 && values.strong_count() == 1);
}
