//! Seeded property tests, and what the unit tests throughout the crate share.

mod calendar;
mod exactness;
mod language;
mod probes;
mod stopping;
mod theory;
mod wide_numbers;

use std::ops::Range;
use std::sync::Arc;

use arrow_array::{ArrayRef, Float64Array, RecordBatch};

use crate::engine::{Cursor, Effort, Engine, Hit, Indexing};
use crate::filter::Filter;
use crate::problem::{Problem, Scored, TopK};
use crate::query::{Query, Scoring};
use crate::score::Score;
use crate::search::ANY_SCORE;
use crate::selection::{Selection, SelectionText};
use crate::stop::Stop;
use crate::tuning::Tuning;
use crate::{Dataset, Question, Result, Ties};

/// Columns `x1`, `x2` and so on, with the row number as time.
pub fn dataset(columns: Vec<Vec<f64>>) -> Dataset {
    let named = columns.into_iter().zip(1..).map(|(values, number)| {
        let array: ArrayRef = Arc::new(Float64Array::from(values));
        (format!("x{number}"), array)
    });
    Dataset::new(&RecordBatch::try_from_iter(named).unwrap(), "_row").unwrap()
}

pub fn compile(dataset: &Dataset, question: &Question) -> Result<Query> {
    let ranges = |column| dataset.table.range(column, &dataset.cache);
    let last_time = || Ok(dataset.table.extent().map(|extent| extent.to));
    Query::new(
        question.clone(),
        dataset.table.schema(),
        &ranges,
        &last_time,
    )
}

/// Compiles a score over the columns `x1`, `x2` and `x3`.
pub fn score_of(text: &str) -> Score {
    let table = dataset(vec![Vec::new(); 3]).table;
    Scoring::new(&Question::new(text), table.schema(), &|_| Ok(None), &|| {
        Ok(None)
    })
    .unwrap()
    .score
}

/// Compiles a condition over the columns `x1`, `x2` and `x3`.
pub fn filter_of(filter: &str) -> Filter {
    let table = dataset(vec![Vec::new(); 3]).table;
    let text = SelectionText {
        filter,
        ..SelectionText::default()
    };
    let selection = Selection::new(text, table.schema(), &|_| Ok(None));
    selection.unwrap().filter.unwrap()
}

/// Runs a check on an engine for the score `x1` with these values, at the times 1, 2, 3 and so on.
pub fn with_engine(scores: &[f64], back: &str, check: impl FnOnce(&mut Engine<'_>)) {
    let data = dataset(vec![scores.to_vec()]);
    let question = Question {
        back: back.into(),
        ..Question::new("x1")
    };
    let query = compile(&data, &question).unwrap();
    let engine = Engine::new(
        &data.table,
        &data.cache,
        &query,
        Indexing::Build,
        Stop::never(),
    );
    check(&mut engine.unwrap());
}

/// So many records at the times 0, 1, 2 and so on, with a window that looks back.
pub fn look_back(rows: usize, k: u32, back: u64, ties: Ties) -> Problem {
    Problem::new((0..rows as i64).collect(), k, back, 0, ties).unwrap()
}

pub fn scored(position: usize, score: f64) -> Scored {
    Scored { position, score }
}

/// Top-k queries by sorting. NaN means no score, and the earlier of two ties comes first.
pub struct ScoreList<'a>(pub &'a [f64]);

impl TopK for ScoreList<'_> {
    fn score(&mut self, position: usize) -> Option<f64> {
        let Self(scores) = self;
        Some(scores[position]).filter(|score| score.is_finite())
    }

    fn top_k(&mut self, rows: Range<usize>, k: usize) -> Vec<Scored> {
        let record = |position| Some(scored(position, self.score(position)?));
        let mut records: Vec<_> = rows.filter_map(record).collect();
        records.sort_by(|a, b| b.score.total_cmp(&a.score));
        records.truncate(k);
        records
    }
}

/// A way to run a question. None may change its answer.
#[derive(Clone, Copy, Debug)]
struct Setup {
    indexing: Indexing,
    /// The most hits in a page.
    page: usize,
    tuning: Tuning,
}

struct Outcome {
    hits: Vec<Hit>,
    effort: Effort,
}

impl Setup {
    /// With indexes and in one page.
    const PLAIN: Self = Self {
        indexing: Indexing::Build,
        page: usize::MAX,
        tuning: Tuning::SHIPPED,
    };

    fn run(self, dataset: &Dataset, question: &Question) -> Result<Outcome> {
        let Dataset { table, cache } = dataset;
        let query = compile(dataset, question)?;
        let stop = Stop::never();
        let mut engine =
            Engine::with_tuning(table, cache, &query, self.indexing, stop, self.tuning)?;
        let mut hits = Vec::new();
        let mut cursor = Some(Cursor::default());
        while let Some(from) = cursor {
            let mut page = engine.page(query.interval, from, ANY_SCORE, self.page)?;
            page.sort_by_time();
            assert!(page.hits.len() <= self.page);
            // The numbers of groups and of the search's rows depend on which rows were picked.
            hits.extend(page.hits.into_iter().map(|hit| Hit {
                group: 0,
                row: 0,
                ..hit
            }));
            cursor = page.next;
        }
        Ok(Outcome {
            hits,
            effort: engine.effort(),
        })
    }
}
