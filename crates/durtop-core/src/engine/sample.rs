//! Thins a score over time to a few points, for a plot. It needs no window and no k.

use super::{Indexing, Mark, scorer};
use crate::error::Result;
use crate::filter::Filter;
use crate::index::{Inputs, ScoreIndex};
use crate::problem::{Scored, TopK};
use crate::query::{Scoring, source_columns};
use crate::question::Question;
use crate::schema::Schema;
use crate::scope::Ranges;
use crate::score::Score;
use crate::search::Search;
use crate::selection::{LastTime, Selection};
use crate::series::Preparation;
use crate::table::{Cache, Table, View};
use crate::time::{Direction, Interval};
use std::sync::Arc;

/// A question's score on the rows that it selects.
#[derive(Clone, Debug)]
pub struct Sampler {
    pub selection: Selection,
    pub preparation: Option<Arc<Preparation>>,
    score: Score,
    lowest: bool,
}

impl Sampler {
    /// Uses the question's score, `lowest`, filter, start, end, last and zone, and what makes its series.
    pub fn new(
        question: &Question,
        schema: &Schema,
        ranges: Ranges<'_>,
        last_time: LastTime<'_>,
    ) -> Result<Self> {
        question.check_score()?;
        let Scoring {
            selection,
            preparation,
            score,
        } = Scoring::new(question, schema, ranges, last_time)?;
        Ok(Self {
            selection,
            preparation,
            score,
            lowest: question.lowest,
        })
    }

    /// The dataset's columns that it reads.
    pub fn columns(&self, dataset: &Schema) -> Vec<usize> {
        let mut columns = self.score.stored_columns();
        columns.extend(self.selection.filter.iter().flat_map(Filter::columns));
        source_columns(columns, self.preparation.as_deref(), dataset)
    }

    /// Cuts a table's rows in `times` into so many equal runs, and gives the first and the best
    /// record of each. Their scores are as users see them.
    pub fn sample(
        &self,
        table: &Table,
        cache: &Cache,
        indexing: Indexing,
        times: Interval,
        runs: usize,
    ) -> Result<Vec<Mark>> {
        let view = View::new(table, cache, &[])?;
        let mut search = self.search(&view, indexing)?;
        let mark = |record: Scored| Mark {
            time: table.times().at(record.position),
            score: if self.lowest {
                -record.score
            } else {
                record.score
            },
        };
        let rows = table.within(times);
        let run_length = rows.len().div_ceil(runs.max(1)).max(1);
        let mut marks = Vec::new();
        for start in rows.clone().step_by(run_length) {
            let run = start..rows.end.min(start + run_length);
            let first = search.first_scored(run.clone(), Direction::Ahead);
            let best = search.top_k(run, 1).pop();
            marks.extend(first.map(mark));
            if best != first {
                marks.extend(best.map(mark));
            }
        }
        cache.stop().fail_if_set().map(|()| marks)
    }

    fn search(&self, view: &View<'_>, indexing: Indexing) -> Result<Search<'_>> {
        let inputs = Inputs::new(&self.score, view)?;
        let index = match indexing {
            Indexing::Build => ScoreIndex::new(&self.score, &inputs, view)?,
            Indexing::Scan => ScoreIndex::default(),
        };
        let scorer = scorer(
            &self.score,
            self.selection.filter.as_ref(),
            &inputs,
            view,
            indexing,
        )?;
        Ok(Search::new(
            &self.score,
            index,
            scorer,
            view.table.rows(),
            view.cache.stop().clone(),
        ))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::tests::dataset;

    #[test]
    fn each_run_gives_its_first_record_and_its_best() {
        let data = dataset(vec![vec![5.0, 1.0, 3.0, 2.0, 8.0, 9.0]]);
        let question = Question {
            lowest: true,
            ..Question::new("x1")
        };
        let sampler =
            Sampler::new(&question, data.table.schema(), &|_| Ok(None), &|| Ok(None)).unwrap();
        let marks = sampler.sample(&data.table, &data.cache, Indexing::Scan, Interval::ALL, 2);
        let scores: Vec<f64> = marks.unwrap().iter().map(|mark| mark.score).collect();
        assert_eq!(scores, [5.0, 1.0, 2.0]);
    }
}
