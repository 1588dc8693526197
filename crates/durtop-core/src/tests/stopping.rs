//! Work that is stopped ends early, keeps nothing half-built, and harms no later query.

use super::{Setup, compile, dataset};
use crate::engine::{Cursor, Engine, Indexing};
use crate::index::{Dominance, Inputs, ScoreIndex, Skyband};
use crate::problem::TopK;
use crate::search::{ANY_SCORE, Scorer, Search};
use crate::stop::Stop;
use crate::table::{Groups, View};
use crate::time::{Direction, Interval};
use crate::{Algorithm, Dataset, ErrorKind, Question};

/// Enough for a tree to be built in parallel.
const ROWS: usize = 300_000;

fn scrambled() -> Dataset {
    let column = |factor: usize, distinct: usize| {
        (0..ROWS)
            .map(|row| (row * factor % distinct) as f64)
            .collect()
    };
    dataset(vec![
        column(7_919, 100_003),
        column(104_729, 99_991),
        column(1, 50),
    ])
}

fn stopped() -> Stop {
    let stop = Stop::never();
    stop.set();
    stop
}

#[test]
fn every_build_polls_the_flag_itself() {
    let data = scrambled();
    let view = View::new(&data.table, &data.cache, &[]).unwrap();
    let task = data.cache.for_task(stopped());
    assert!(Groups::new(&[view.column(2).unwrap()], &task).is_err());

    let score = super::score_of("x1 + x2");
    let inputs = Inputs::new(&score, &view).unwrap();
    let features = inputs.monotone(&score).unwrap();
    let scored = vec![true; ROWS];
    let skyband = Skyband::build(
        &features,
        &scored,
        1,
        Dominance::Weak,
        Direction::Back,
        &stopped(),
    );
    assert!(skyband.is_err());

    let kept = task.bytes();
    let stopped_view = View::new(&data.table, &task, &[]).unwrap();
    for text in ["x1 + x2", "cosine([x1, x2], [1, 2])"] {
        assert!(ScoreIndex::new(&super::score_of(text), &inputs, &stopped_view).is_err());
    }
    assert_eq!(task.bytes(), kept);
}

#[test]
fn a_stopped_search_scores_nothing_more() {
    let data = scrambled();
    let score = super::score_of("x1");
    let view = View::new(&data.table, &data.cache, &[]).unwrap();
    let scorer = Scorer::new(&score, vec![view.numbers(0).unwrap()], None, ROWS);
    let mut search = Search::new(&score, ScoreIndex::default(), scorer, ROWS, stopped());
    search.top_k(0..ROWS, ROWS);
    search.count(0..ROWS, Direction::Ahead, ANY_SCORE, u64::MAX);
    assert_eq!(search.scorer.rows_scored, 0);
}

#[test]
fn a_stopped_page_does_no_work_and_leaves_the_next_one_right() {
    let data = scrambled();
    let question = |algorithm| Question {
        back: "20000".into(),
        algorithm,
        ..Question::new("x1 + x2")
    };
    let expected = Setup::PLAIN
        .run(&data, &question(Algorithm::Auto))
        .unwrap()
        .hits;
    for algorithm in [Algorithm::SBand, Algorithm::SBase] {
        let query = compile(&data, &question(algorithm)).unwrap();
        let mut engine =
            Engine::new(&data.table, &data.cache, &query, Indexing::Build, stopped()).unwrap();
        let kept = data.cache.bytes();
        let page = engine.page(Interval::ALL, Cursor::default(), ANY_SCORE, 10);
        assert_eq!(page.unwrap_err().kind(), ErrorKind::Cancelled);
        assert_eq!((engine.effort().rows_scored, data.cache.bytes()), (0, kept));
        assert_eq!(
            Setup::PLAIN.run(&data, &question(algorithm)).unwrap().hits,
            expected
        );
    }
}
