//! Every way to answer a question gives the same answer, under the small and the shipped tuning.

use durtop_oracle::{Case, Data, Random, pick, seeds};
use rand::RngExt;

use super::{Setup, dataset};
use crate::engine::{Hit, Indexing};
use crate::tuning::Tuning;
use crate::{Algorithm, Answer, BestRival, Dataset, Error, Question, Ties};

const TUNINGS: [Tuning; 2] = [Tuning::SMALL, Tuning::SHIPPED];

fn question(case: &Case, algorithm: Algorithm) -> Question {
    let case = case.clone();
    Question {
        score: case.score,
        k: case.k,
        back: case.back,
        ahead: case.ahead,
        start: case.start,
        end: case.end,
        filter: case.filter,
        by: case.by,
        tz: case.tz,
        lowest: case.lowest,
        complete: case.complete,
        ties: if case.strict {
            Ties::Strict
        } else {
            Ties::Share
        },
        ties_first: case.first,
        having: case.having,
        min_history: case.min_history,
        last: case.last,
        rival: case.rival,
        per: case.per,
        per_offset: case.per_offset,
        algorithm,
    }
}

/// S-Band needs a monotone score. No other refusal is allowed.
fn assert_refusal_is_fair(algorithm: Algorithm, error: &Error) {
    let not_monotone = error.to_string().contains("monotone");
    assert!(
        algorithm == Algorithm::SBand && not_monotone,
        "{algorithm}: {error}"
    );
}

fn brute_force(case: &Case, data: &Data) -> Vec<Answer> {
    let answers = case.solve(data).into_iter().map(|expected| Answer {
        row: expected.row,
        score: expected.score,
        rank: expected.rank,
        complete: expected.complete,
        rival: expected.rival.map(|rival| BestRival {
            row: rival.row,
            score: rival.score,
            margin: rival.margin,
        }),
    });
    answers.collect()
}

/// Brute force is too slow for large data, so S-Base, which uses no bound and is itself checked
/// against brute force, stands in for it.
fn by_sorting(dataset: &Dataset, question: &Question) -> Vec<Hit> {
    let question = Question {
        algorithm: Algorithm::SBase,
        ..question.clone()
    };
    let setup = Setup {
        indexing: Indexing::Scan,
        ..Setup::PLAIN
    };
    setup.run(dataset, &question).unwrap().hits
}

#[test]
fn every_algorithm_equals_brute_force() {
    let mut answers = 0;
    let mut s_band_cases = 0;
    for (seed, mut random) in seeds(300) {
        let rows = pick(&mut random, &[0, 1, 7, 64, 65, 200, 513, 513, 900]);
        let data = Data::random(&mut random, rows);
        let dataset = Dataset::new(&data.batch(), "t").unwrap();
        for turn in 0..5 {
            let draw = if turn < 2 {
                Case::random
            } else {
                Case::random_with_more
            };
            let case = draw(&mut random, &data);
            let expected = brute_force(&case, &data);
            answers += expected.len();
            for &algorithm in Algorithm::ALL {
                for tuning in TUNINGS {
                    match dataset.query_with(&question(&case, algorithm), tuning) {
                        Err(error) => assert_refusal_is_fair(algorithm, &error),
                        Ok(found) => {
                            assert!(
                                found == expected,
                                "seed {seed}, {algorithm}: {case:?}, {tuning:?}"
                            );
                            s_band_cases += usize::from(algorithm == Algorithm::SBand);
                        }
                    }
                }
            }
        }
    }
    assert!(
        answers > 20_000 && s_band_cases > 700 * TUNINGS.len(),
        "the cases are too easy: {answers} answers, {s_band_cases} for s-band"
    );
}

#[test]
fn series_and_periods_equal_brute_force() {
    let mut answers = 0;
    for (seed, mut random) in seeds(200) {
        let rows = pick(&mut random, &[0, 1, 7, 65, 250, 250]);
        let data = Data::random(&mut random, rows);
        let dataset = Dataset::new(&data.batch(), "t").unwrap();
        for _ in 0..5 {
            let case = Case::random_with_series(&mut random, &data);
            let expected = brute_force(&case, &data);
            answers += expected.len();
            for &algorithm in Algorithm::ALL {
                match dataset.query_with(&question(&case, algorithm), pick(&mut random, &TUNINGS)) {
                    Err(error) => assert_refusal_is_fair(algorithm, &error),
                    Ok(found) => assert!(found == expected, "seed {seed}, {algorithm}: {case:?}"),
                }
            }
        }
    }
    assert!(
        answers > 10_000,
        "the cases are too easy: {answers} answers"
    );
}

/// Few random cases are the best of a one-sided window by one column, which has an index of its own.
#[test]
fn the_index_of_durations_equals_brute_force() {
    let mut indexed = 0;
    for (seed, mut random) in seeds(120) {
        let rows = pick(&mut random, &[1, 65, 300]);
        let data = Data::random(&mut random, rows);
        let dataset = Dataset::new(&data.batch(), "t").unwrap();
        let cases = std::iter::repeat_with(|| Case::random_with_more(&mut random, &data));
        for mut case in cases
            .filter(|case| case.score == "a" && case.filter.is_empty())
            .take(5)
        {
            case.k = 1;
            let question = question(&case, Algorithm::Auto);
            assert!(
                dataset.query(&question).unwrap() == brute_force(&case, &data),
                "seed {seed}: {case:?}"
            );
            let paged = Setup {
                page: 7,
                ..Setup::PLAIN
            }
            .run(&dataset, &question)
            .unwrap();
            assert!(
                paged.hits == by_sorting(&dataset, &question),
                "seed {seed}: {case:?}"
            );
            indexed += usize::from(paged.effort.index.ends_with("durations"));
        }
    }
    assert!(indexed > 300, "only {indexed} cases used the index");
}

/// The seeds are shared between two tests, so that they run side by side.
#[test]
fn deep_indexes_scans_and_pages_agree_with_sorting() {
    check_deep_indexes_scans_and_pages(seeds(40).filter(|(seed, _)| seed % 40 < 20));
}

#[test]
fn deep_indexes_scans_and_pages_agree_with_sorting_on_more_seeds() {
    check_deep_indexes_scans_and_pages(seeds(40).filter(|(seed, _)| seed % 40 >= 20));
}

fn check_deep_indexes_scans_and_pages(seeds: impl Iterator<Item = (u64, Random)>) {
    for (seed, mut random) in seeds {
        // The largest is built in parallel, as two subtrees.
        let rows = if seed % 20 == 0 {
            270_000
        } else {
            pick(&mut random, &[4_097, 9_000, 34_000])
        };
        let data = Data::random(&mut random, rows);
        let dataset = Dataset::new(&data.batch(), "t").unwrap();
        for turn in 0..6 {
            let draw = if turn < 4 {
                Case::random
            } else {
                Case::random_with_more
            };
            let mut case = draw(&mut random, &data);
            case.k = case.k.min(40);
            let expected = by_sorting(&dataset, &question(&case, Algorithm::Auto));
            let by_score = pick(&mut random, &[Algorithm::SHop, Algorithm::SBand]);
            let page = pick(&mut random, &[50, 3_000]);
            let check = |algorithm, indexing, tuning| {
                let setup = Setup {
                    indexing,
                    page,
                    tuning,
                };
                match setup.run(&dataset, &question(&case, algorithm)) {
                    Err(error) => assert_refusal_is_fair(algorithm, &error),
                    Ok(found) => assert!(
                        found.hits == expected,
                        "seed {seed}, {algorithm}: {case:?}, {setup:?}"
                    ),
                }
            };
            for tuning in TUNINGS {
                check(Algorithm::Auto, Indexing::Build, tuning);
                check(Algorithm::Auto, Indexing::Scan, tuning);
            }
            // It makes a top-k query for every answer, which is too slow for many.
            if expected.len() < 3_000 {
                check(by_score, Indexing::Build, Tuning::SHIPPED);
            }
        }
    }
}

/// Half of this is more than the longest staircase that the shipped tuning allows.
const LONG_WINDOW: usize = 5 * Tuning::SHIPPED.max_staircase / 2;
const MANY_ROWS: usize = 2 * LONG_WINDOW;

/// Scores that make `auto` change course, by name.
fn hard_scores(random: &mut Random) -> [(&'static str, Vec<f64>); 5] {
    let mut series = |score: fn(f64, f64) -> f64| -> Vec<f64> {
        (0..MANY_ROWS)
            .map(|row| score(row as f64, random.random()))
            .collect()
    };
    [
        // Thresholds hold.
        ("steady", series(|_, noise| noise)),
        // Thresholds go stale, both too low and too high.
        ("waves", series(|row, noise| noise + (row / 3_000.0).sin())),
        // One staircase or the other overruns.
        ("rising", series(|row, noise| row + 3.0 * noise)),
        ("falling", series(|row, noise| 3.0 * noise - row)),
        // The ties for the last place in a core overrun.
        ("plateau", series(|_, noise| f64::from(noise < 0.95))),
    ]
}

/// Random cases seldom reach the shipped thresholds, so these are shaped to lie on both sides of
/// them.
#[test]
fn auto_agrees_with_sorting_on_both_sides_of_the_shipped_thresholds() {
    let large_k = Tuning::SHIPPED.max_counted_k as u32 + 1;
    let small_window = Tuning::SHIPPED.small_window;
    let shapes = [
        // Ranked row by row.
        (2, small_window / 2, 0),
        // A threshold by scanning, and by visiting.
        (3, 300, 0),
        (1, 1_500, 0),
        // Ranked with a Fenwick tree.
        (large_k, 2_000, 500),
        // Too large a k for a threshold, and too many candidates to sort.
        (600, 0, 3_000),
        // So large a k that it sets the length of staircases.
        (5_000, LONG_WINDOW, 0),
        // Long staircases.
        (2, LONG_WINDOW, 0),
        (large_k, LONG_WINDOW / 2, LONG_WINDOW / 2),
    ];
    for (seed, mut random) in seeds(1) {
        for (name, scores) in hard_scores(&mut random) {
            let dataset = dataset(vec![scores]);
            for (k, back, ahead) in shapes {
                for ties in [Ties::Share, Ties::Strict] {
                    let question = Question {
                        k,
                        back: back.to_string(),
                        ahead: ahead.to_string(),
                        ties,
                        ..Question::new("x1")
                    };
                    let found = Setup::PLAIN.run(&dataset, &question).unwrap().hits;
                    assert!(
                        found == by_sorting(&dataset, &question),
                        "seed {seed}, {name}: {question:?}"
                    );
                }
            }
        }
    }
}

#[test]
fn only_large_groups_get_an_index_for_a_sum_over_most_rows() {
    const HULLS: &str = "skyline tree (convex hulls)";
    let rows = 3 * Tuning::SHIPPED.small_group;
    for (_, mut random) in seeds(1) {
        for (groups, start, index) in [(3, "", HULLS), (4, "", "none (scan)"), (4, "24000", HULLS)]
        {
            let scores = (0..rows).map(|_| random.random()).collect();
            let keys = (0..rows).map(|row| (row % groups) as f64).collect();
            let dataset = dataset(vec![scores, keys]);
            let question = Question {
                back: "900".into(),
                by: vec!["x2".into()],
                start: start.into(),
                ..Question::new("x1 + x2")
            };
            let found = Setup::PLAIN.run(&dataset, &question).unwrap();
            assert_eq!(found.effort.index, index);
            assert!(found.hits == by_sorting(&dataset, &question));
        }
    }
}
