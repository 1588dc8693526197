//! Thins a score over time to a few points, for a plot. It needs no window and no k.

use std::ops::Range;
use std::sync::Arc;

use super::scatter::thin;
use super::{Indexing, Mark, scorer};
use crate::error::Result;
use crate::filter::Filter;
use crate::grouping::Grouping;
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

/// A question's score on the rows that it selects.
#[derive(Clone, Debug)]
pub struct Sampler {
    pub selection: Selection,
    pub preparation: Option<Arc<Preparation>>,
    score: Score,
    by: Result<Grouping>,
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
        let mut question = question.clone();
        question.quote_score_if_a_name(schema);
        let Scoring {
            selection,
            preparation,
            score,
            by,
        } = Scoring::new(&question, schema, ranges, last_time)?;
        Ok(Self {
            selection,
            preparation,
            score,
            by,
            lowest: question.lowest,
        })
    }

    /// The dataset's columns that it reads.
    pub fn columns(&self, dataset: &Schema) -> Vec<usize> {
        let mut columns = self.score.stored_columns();
        columns.extend(self.selection.filter.iter().flat_map(Filter::columns));
        columns.extend(self.by.iter().flat_map(Grouping::columns));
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

    /// For each of the named groups, or else once for all the records, enough of those in `times` to
    /// look like all of them in so many columns of a plot. `thin` chooses them.
    pub fn scatter(
        &self,
        table: &Table,
        cache: &Cache,
        times: Interval,
        groups: &[String],
        columns: usize,
    ) -> Result<Vec<Vec<Mark>>> {
        let by = match groups {
            [] => &Grouping::default(),
            _ => self.by.as_ref().map_err(Clone::clone)?,
        };
        let view = View::new(table, cache, &by.sources)?;
        let inputs = Inputs::new(&self.score, &view)?;
        let filter = self.selection.filter.as_ref();
        let mut scorer = scorer(&self.score, filter, &inputs, &view, Indexing::Scan)?;
        let all_times = view.exact(table.schema().time)?.values;
        let sign = if self.lowest { -1.0 } else { 1.0 };
        let mut scatter_of = |rows: Range<usize>| {
            cache.stop().check()?;
            let mut scores = Vec::with_capacity(rows.len());
            scorer.append_scores(rows.clone(), &mut scores);
            let scored = rows.zip(&scores).filter(|(_, score)| score.is_finite());
            let marks = scored.map(|(row, score)| Mark {
                time: all_times.at(row),
                score: sign * score,
            });
            Result::Ok(thin(marks, columns))
        };
        let wanted = table.within(times);
        let Some(all_groups) = &view.groups else {
            return Ok(vec![scatter_of(wanted)?]);
        };
        let mut scatters = vec![Vec::new(); groups.len()];
        for group in 0..all_groups.count() {
            let name = by.name_of(all_groups.key(group));
            if let Some(place) = groups.iter().position(|known| *known == name) {
                scatters[place] = scatter_of(all_groups.narrow(all_groups.rows(group), &wanted))?;
            }
        }
        Ok(scatters)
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
