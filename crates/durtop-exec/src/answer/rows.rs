//! Puts a page's answers in time order, and gives them their source columns.
//!
//! A large page comes without them. They are fetched a piece at a time as the client reads, so a
//! shard is ranked once however many messages its answers fill, and no row is read for a hit that
//! turns out to be no answer.

use std::sync::Arc;

use arrow_array::{ArrayRef, RecordBatch, UInt32Array};
use arrow_select::take::take_arrays;
use bytes::Bytes;
use durtop_core::Result;
use durtop_core::internal::Interval;
use durtop_proto::v1 as pb;
use durtop_proto::v1::task::Kind;
use durtop_proto::v1::work_response::Outcome;
use futures::{StreamExt, TryStreamExt, stream};

use super::allowance::PAGES_AT_ONCE;
use super::finish::{Unfinished, decode_cells};
use super::run::Run;
use super::settle::Settled;
use super::sink::{Piece, Pieces};
use crate::request::Standing;
use crate::wire::{pack_integers, unexpected_reply};

/// The answers of one page of one shard.
pub struct Answers {
    run: Arc<Run>,
    shard: usize,
    settled: Settled,
    /// The answers' places in `settled`, in time order.
    order: UInt32Array,
}

impl Answers {
    pub fn new(run: Arc<Run>, shard: usize, settled: Settled) -> Self {
        // One integer sorts much faster than a place whose key has to be looked up.
        let keyed =
            |(answer, place): (&Standing, u64)| u64::from(answer.position) << u32::BITS | place;
        let mut keys: Vec<u64> = settled.answers.iter().zip(0..).map(keyed).collect();
        keys.sort_unstable();
        Self {
            run,
            shard,
            settled,
            order: keys
                .into_iter()
                .map(|key| key as u32)
                .collect::<Vec<_>>()
                .into(),
        }
    }

    /// The rows, given the source columns of all the page's `hits`.
    pub async fn with_cells(self, cells: Bytes, hits: usize) -> Result<Piece> {
        let cells = decode_cells(&self.run, cells, &self.run.fetched_columns)?;
        if cells[0].len() != hits {
            return Err(unexpected_reply());
        }
        let places = self
            .order
            .unary(|answer| self.settled.places[answer as usize]);
        let places: UInt32Array = places;
        self.rows(take_arrays(&cells, &places, None)?, self.order.clone())
            .await
    }

    /// The rows, whose source columns are fetched as they are read.
    pub fn fetching_cells(self) -> Pieces {
        let answers = Arc::new(self);
        let mut start = 0;
        let pieces = std::iter::from_fn(move || {
            let left = answers.order.len() - start;
            let length = answers.run.allowance().later_page().rows.min(left);
            start += length;
            (length > 0).then(|| {
                answers
                    .clone()
                    .fetch(answers.order.slice(start - length, length))
            })
        });
        stream::iter(pieces)
            .buffered(PAGES_AT_ONCE)
            .try_flatten()
            .boxed()
    }

    /// Fetches the first of some answers now. A worker sends fewer than it was asked for if they are
    /// very large, and the others are then fetched as they are read.
    async fn fetch(self: Arc<Self>, wanted: UInt32Array) -> Result<Pieces> {
        let (first, done) = self.fetch_first(&wanted).await?;
        let rest = stream::try_unfold((self, done), move |(answers, done)| {
            let wanted = wanted.slice(done, wanted.len() - done);
            async move {
                if wanted.is_empty() {
                    return Ok(None);
                }
                let (piece, fetched) = answers.fetch_first(&wanted).await?;
                let done = done + fetched;
                Ok(Some((piece, (answers, done))))
            }
        });
        Ok(stream::iter([Ok(first)]).chain(rest).boxed())
    }

    /// The rows, and for how many of the answers they are: `--having` may leave some out.
    async fn fetch_first(&self, wanted: &UInt32Array) -> Result<(Piece, usize)> {
        let standings = self.standings(wanted);
        // A worker finishes the rows if it can, so that they are passed on without being decoded.
        let is_unfinished = !self.run.shards_finish_rows;
        let task = if is_unfinished {
            pb::CellsTask {
                positions: pack_integers(standings.iter().map(|answer| answer.position)),
                ..Default::default()
            }
        } else {
            Standing::pack(&standings)
        };
        let Outcome::Page(page) = self
            .run
            .ask(self.shard, Interval::ALL, Kind::Cells(task))
            .await?
        else {
            return Err(unexpected_reply());
        };
        let rows = page.rows as usize;
        if !(1..=wanted.len()).contains(&rows) {
            return Err(unexpected_reply());
        }
        if !is_unfinished {
            let bytes = page.arrow;
            return Ok((Piece::Encoded { bytes, rows }, rows));
        }
        let cells = decode_cells(&self.run, page.arrow, &self.run.fetched_columns)?;
        if cells[0].len() != rows {
            return Err(unexpected_reply());
        }
        Ok((self.rows(cells, wanted.slice(0, rows)).await?, rows))
    }

    fn standings(&self, answers: &UInt32Array) -> Vec<Standing> {
        let standing = |&answer: &u32| self.settled.answers[answer as usize];
        answers.values().iter().map(standing).collect()
    }

    async fn rows(&self, cells: Vec<ArrayRef>, answers: UInt32Array) -> Result<Piece> {
        if answers.is_empty() {
            return Ok(Piece::Decoded(RecordBatch::new_empty(
                self.run.columns.schema.clone(),
            )));
        }
        let unfinished = Unfinished {
            run: &self.run,
            settled: &self.settled,
            answers,
            cells,
        };
        unfinished.rows().await.map(Piece::Decoded)
    }
}
