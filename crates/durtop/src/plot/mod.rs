//! `--plot`: the scores thinned to a few thousand marks, and each answer with its window as a line.
//!
//! This module fetches what is to be drawn, and [`figure`] draws it.

mod axis;
mod figure;
mod labels;
mod ticks;
mod titles;

use arrow_array::RecordBatch;
use arrow_array::cast::AsArray;
use arrow_array::types::Float64Type;
use durtop_core::internal::{Clock, ExactColumn, Kind, Length, Span, Window, Zone};
use durtop_core::{Error, Result};
use durtop_proto::{Event, v1 as pb};
use futures::TryStreamExt;

use self::figure::{Answer, Figure, Point};
use crate::output::Target;
use crate::source::Source;

/// About how many records are drawn behind the answers. It is a few to each pixel of width, so
/// more would add to the file and not to the picture.
const SERIES_POINTS: u32 = 3_000;
/// Only the best so many answers are drawn, which bounds both memory and the size of the file.
const MAX_ANSWERS: usize = 1_000;

/// Draws the answer to `request`, which has just been given under `header`.
pub async fn draw(
    source: &Source,
    request: &pb::QueryRequest,
    header: &pb::Header,
    mut target: Target,
) -> Result<()> {
    // The plot must agree with the printed rows, even if the dataset has changed since.
    let request = pb::QueryRequest {
        snapshot: header.snapshot,
        ..request.clone()
    };
    let answers = Answers::fetch(source, &request, &header.time).await?;
    let sample = source.sample(request.clone(), SERIES_POINTS).await?;
    let series = sample.times.into_iter().zip(sample.scores);
    // A date is the same day in every zone, and is plotted at its midnight in UTC.
    let zone = match answers.time_kind {
        Kind::Date => Zone::utc(),
        _ => header.tz.parse()?,
    };
    let figure = Figure {
        title: titles::title(&request),
        caption: titles::caption(answers.total, answers.best.len(), !is_in_rows(&request)),
        window: window_of(&request, Clock::new(answers.time_kind, zone.clone()))?,
        zone,
        lowest: request.lowest,
        series: series.map(|(time, score)| Point { time, score }).collect(),
        answers: answers.best,
    };
    let svg = figure
        .render()
        .map_err(|cause| Error::failed(format!("cannot draw the plot: {cause}")))?;
    target.put(&svg)?;
    target.commit()
}

/// The best answers to a query, and how many it has in all.
struct Answers {
    /// Best first, and earliest first among equals.
    best: Vec<Answer>,
    total: u64,
    time_kind: Kind,
    /// Its place among the result's columns.
    time_column: usize,
}

impl Answers {
    fn new() -> Self {
        Self {
            best: Vec::new(),
            total: 0,
            time_kind: Kind::Integer,
            time_column: 0,
        }
    }

    /// Runs the query again, because the printed rows need not have had the time among them.
    async fn fetch(source: &Source, request: &pb::QueryRequest, time_column: &str) -> Result<Self> {
        let mut with_times = pb::QueryRequest {
            select: vec![time_column.to_owned()],
            durability: false,
            claims: false,
            ..request.clone()
        };
        if request.limit.is_none() {
            with_times.sort.clear();
        } else if !request.sort.is_empty() {
            // Which answers there are then depends on columns of the result.
            with_times = request.clone();
            if !request.select.is_empty() {
                with_times.select.push(time_column.to_owned());
            }
        }
        let mut answers = Self::new();
        let mut events = source.query(with_times).await?;
        while let Some(event) = events.try_next().await? {
            match event {
                Event::Header(_, schema) => {
                    answers.time_column = schema.index_of(time_column).unwrap_or_default();
                    if let Some(kind) = Kind::of(schema.field(answers.time_column).data_type()) {
                        answers.time_kind = kind;
                    }
                }
                Event::Rows(batch) => answers.add(&batch, request.lowest)?,
                Event::Encoded(_) | Event::Finished(_) | Event::Summary(_) => {}
            }
        }
        Ok(answers)
    }

    fn add(&mut self, batch: &RecordBatch, lowest: bool) -> Result<()> {
        let times = ExactColumn::of(batch.column(self.time_column))?;
        let scores = batch
            .column_by_name("_score")
            .and_then(|scores| scores.as_primitive_opt::<Float64Type>())
            .ok_or_else(|| Error::failed("the answer has no scores"))?;
        for (row, &score) in scores.values().iter().enumerate() {
            let time = times.at(row);
            self.best.push(Answer { time, score });
        }
        if lowest {
            self.best.sort_by(|a, b| a.score.total_cmp(&b.score));
        } else {
            self.best.sort_by(|a, b| b.score.total_cmp(&a.score));
        }
        self.best.truncate(MAX_ANSWERS);
        self.total += batch.num_rows() as u64;
        Ok(())
    }
}

/// Such a window has no length in time, so it is not drawn.
fn is_in_rows(request: &pb::QueryRequest) -> bool {
    [&request.back, &request.ahead]
        .iter()
        .any(|span| Length::count_of_rows(span).is_some())
}

fn window_of(request: &pb::QueryRequest, clock: Clock) -> Result<Window> {
    let span = |text: &str| {
        if text.trim().is_empty() || is_in_rows(request) {
            Ok(Span::ZERO)
        } else {
            clock.span(text)
        }
    };
    Ok(Window {
        back: span(&request.back)?,
        ahead: span(&request.ahead)?,
        clock,
    })
}

#[cfg(test)]
mod tests {
    use std::ops::Range;
    use std::sync::Arc;

    use arrow_array::{ArrayRef, Float64Array, Int64Array};

    use super::*;

    /// Answers whose scores are their times.
    fn rising(times: Range<i64>) -> RecordBatch {
        let scores = times.clone().map(|time| time as f64);
        let scores: ArrayRef = Arc::new(Float64Array::from_iter_values(scores));
        let times: ArrayRef = Arc::new(Int64Array::from_iter_values(times));
        RecordBatch::try_from_iter([("t", times), ("_score", scores)]).unwrap()
    }

    #[test]
    fn the_best_answers_of_all_batches_are_kept_and_all_are_counted() {
        for (lowest, best, worst_kept) in [(false, 1_499.0, 500.0), (true, 0.0, 999.0)] {
            let mut answers = Answers::new();
            answers.add(&rising(0..1_200), lowest).unwrap();
            answers.add(&rising(1_200..1_500), lowest).unwrap();
            assert_eq!(answers.total, 1_500);
            assert_eq!(answers.best.first().unwrap().score, best);
            assert_eq!(answers.best.last().unwrap().score, worst_kept);
        }
    }
}
