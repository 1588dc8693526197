//! Times the engine on one warm table and one thread. A query's time includes compiling its text.

use std::sync::Arc;
use std::time::Instant;

use durtop_core::internal::{
    ANY_SCORE, Cache, Cursor, Effort, Engine, Hit, Indexing, Numbers, Query, Stop, Table,
};
use durtop_core::{Algorithm, Question};
use durtop_input::synthetic::{Generator, Shape};

use crate::Outcome;
use crate::case::{Case, Family, weighted_sum, weights};
use crate::report::{median, millis_since};
use crate::scan::scan;

/// A method stops after this many weight vectors, or once it has used its time. More of either
/// steadies the median, and makes a run longer.
const VECTORS: u64 = 101;
const BUDGET_MILLIS: f64 = 300.0;
/// A method that takes this long even without building an index is not run again.
const SINGLE_RUN_MILLIS: f64 = 2.0 * BUDGET_MILLIS;
/// The scan's time does not depend on its weights, so a few runs are enough.
const SCANS: u64 = 11;
/// Every run generates the same rows.
pub const DATA_SEED: u64 = 1;

/// What is done to each column before it is weighted.
#[derive(Clone, Copy, PartialEq)]
pub enum Scaling {
    None,
    /// As the paper does with KDD.
    MinMax,
}

/// A table to measure on, with a cache that keeps every index.
pub struct Subject {
    table: Table,
    cache: Arc<Cache>,
    /// The columns to score, of which a case takes the first few.
    columns: Vec<String>,
    scaling: Scaling,
}

/// How one algorithm did on one case.
pub struct Timing {
    pub algorithm: Algorithm,
    /// Medians over the weight vectors.
    pub millis: f64,
    pub top_k_calls: f64,
    /// The first query, which builds the indexes.
    pub cold: Run,
}

/// One query.
pub struct Run {
    pub millis: f64,
    pub hits: Vec<Hit>,
    pub effort: Effort,
}

impl Subject {
    pub fn new(table: Table, columns: Vec<String>, scaling: Scaling) -> Self {
        Self {
            table,
            cache: Cache::new(u64::MAX),
            columns,
            scaling,
        }
    }

    pub fn generate(shape: Shape, rows: u64, dimensions: usize) -> Outcome<Self> {
        let generator = Generator::new(shape, rows, dimensions, None, DATA_SEED);
        let schema = Arc::new(generator.schema());
        let batches = generator.collect::<Result<_, _>>()?;
        let table = Table::new("synthetic".into(), schema, batches)?;
        let columns = (1..=dimensions).map(|i| format!("x{i}")).collect();
        Ok(Self::new(table, columns, Scaling::None))
    }

    pub fn rows(&self) -> usize {
        self.table.rows()
    }

    fn share_of_rows(&self, share: f64) -> usize {
        (share * self.rows() as f64).round() as usize
    }

    /// The text of the case's score, with the weights of a seed.
    fn score(&self, case: Case, seed: u64) -> String {
        let columns = &self.columns[..case.dimensions];
        let weights = weights(seed, case.dimensions);
        let each_in = |function: &'static str| {
            columns
                .iter()
                .map(move |column| format!("{function}({column})"))
        };
        match (case.family, self.scaling) {
            (Family::Cosine, _) => format!("cosine([{}], {weights:?})", columns.join(", ")),
            (Family::Logarithmic, _) => weighted_sum(&weights, each_in("ln")),
            (Family::Linear, Scaling::MinMax) => weighted_sum(&weights, each_in("minmax")),
            (Family::Linear, Scaling::None) => weighted_sum(&weights, columns),
        }
    }

    /// Times are row numbers, and the interval is the newest rows.
    fn question(&self, case: Case, algorithm: Algorithm, seed: u64) -> Question {
        let window = self.share_of_rows(case.window);
        let interval = self.share_of_rows(case.interval);
        let mut question = Question::new(self.score(case, seed));
        question.k = case.k;
        question.algorithm = algorithm;
        // Look-ahead is the mirror image: the oldest half, looking into the rest.
        if case.ahead {
            question.ahead = window.to_string();
            question.end = interval.to_string();
        } else {
            question.back = window.to_string();
            question.start = (self.rows() - interval + 1).to_string();
        }
        question
    }

    fn run(&self, question: Question) -> Outcome<Run> {
        let Self { table, cache, .. } = self;
        let start = Instant::now();
        let ranges = |column| table.range(column, cache);
        let query = Query::new(question, table.schema(), &ranges, &|| Ok(None))?;
        let mut engine = Engine::new(table, cache, &query, Indexing::Build, Stop::never())?;
        let page = engine.page(query.interval, Cursor::default(), ANY_SCORE, usize::MAX)?;
        Ok(Run {
            millis: millis_since(start),
            hits: page.hits,
            effort: engine.effort(),
        })
    }

    /// Medians over new weight vectors, after one query to warm up.
    pub fn time(&self, case: Case, algorithm: Algorithm) -> Outcome<Timing> {
        let cold = self.run(self.question(case, algorithm, 0))?;
        let compute_millis = cold.effort.compute.as_secs_f64() * 1e3;
        if compute_millis > SINGLE_RUN_MILLIS {
            return Ok(Timing {
                algorithm,
                millis: compute_millis,
                top_k_calls: cold.effort.top_k_calls as f64,
                cold,
            });
        }

        let mut times = Vec::new();
        let mut top_k_calls = Vec::new();
        for seed in 1..=VECTORS {
            let run = self.run(self.question(case, algorithm, seed))?;
            times.push(run.millis);
            top_k_calls.push(run.effort.top_k_calls as f64);
            if times.iter().sum::<f64>() > BUDGET_MILLIS {
                break;
            }
        }
        Ok(Timing {
            algorithm,
            millis: median(times),
            top_k_calls: median(top_k_calls),
            cold,
        })
    }

    /// Times each of the paper's algorithms, and checks that it finds what `auto` found.
    pub fn time_fixed(&self, case: Case, auto: &Timing) -> Outcome<Vec<Timing>> {
        let mut timings = Vec::new();
        for &algorithm in Algorithm::ALL {
            // A skyband needs a monotone score.
            let is_unfit = algorithm == Algorithm::SBand && case.family == Family::Cosine;
            if algorithm == Algorithm::Auto || is_unfit {
                continue;
            }
            let timing = self.time(case, algorithm)?;
            if timing.cold.hits != auto.cold.hits {
                return Err(format!("{algorithm} and auto disagree").into());
            }
            timings.push(timing);
        }
        Ok(timings)
    }

    /// The median milliseconds of the baseline.
    pub fn time_scan(&self, case: Case) -> Outcome<f64> {
        let mut whole_columns = Vec::new();
        for name in &self.columns[..case.dimensions] {
            let array = self.table.array(self.table.schema().find(name)?)?;
            whole_columns.push(Numbers::of(&array));
        }
        let scanned_rows = self.share_of_rows(case.window) + self.share_of_rows(case.interval);
        let first_row = self.rows().saturating_sub(scanned_rows);
        let columns: Vec<&[f64]> = whole_columns
            .iter()
            .map(|numbers| &numbers.values[first_row..])
            .collect();

        let mut times = Vec::new();
        for seed in 0..SCANS {
            let weights = weights(seed, case.dimensions);
            let start = Instant::now();
            std::hint::black_box(scan(&columns, &weights, case.family));
            times.push(millis_since(start));
        }
        Ok(median(times))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn looking_ahead_mirrors_looking_back() {
        let subject = Subject::generate(Shape::Independent, 100, 2).unwrap();
        let back = subject.question(Case::DEFAULT, Algorithm::Auto, 0);
        assert_eq!(
            [back.back, back.ahead, back.start, back.end],
            ["20", "", "51", ""]
        );
        let ahead = subject.question(Case::DEFAULT.looking_ahead(), Algorithm::Auto, 0);
        assert_eq!(
            [ahead.back, ahead.ahead, ahead.start, ahead.end],
            ["", "20", "", "50"]
        );
    }
}
