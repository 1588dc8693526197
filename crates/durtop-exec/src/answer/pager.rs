//! Reads one shard's answers, in pages of bounded size.

use std::sync::Arc;

use durtop_core::Result;
use durtop_core::internal::{Interval, Time};
use durtop_proto::v1 as pb;
use durtop_proto::v1::task::Kind;
use durtop_proto::v1::work_response::Outcome;
use futures::{StreamExt, TryStreamExt, stream};

use super::allowance::{PAGES_AT_ONCE, PageSize};
use super::candidate::Hits;
use super::rounds::Rounds;
use super::rows::Answers;
use super::run::Run;
use super::settle::settle;
use super::sink::{Piece, Pieces};
use crate::plan::{Plan, estimate_rows};
use crate::wire::{time, unexpected_reply};

/// A slice of time is meant to fill half a page, so that most need only one even if they are denser
/// than was guessed.
const SLICES_PER_PAGE: f64 = 2.0;

#[derive(Clone)]
pub struct Pager {
    pub run: Arc<Run>,
    pub plan: Arc<Plan>,
    pub shard: usize,
    /// Lower scores are known to be no answers.
    pub floor: f64,
}

/// A settled page.
struct Page {
    pieces: Pieces,
    next: Option<NextPage>,
}

#[derive(Clone, Copy)]
struct NextPage {
    cursor: pb::PageCursor,
    /// The time of the row at the cursor.
    time: Time,
}

/// A range of times, and where in its rows to start.
#[derive(Clone, Copy, Debug, PartialEq)]
struct Slice {
    times: Interval,
    cursor: pb::PageCursor,
}

impl Pager {
    /// Fetches the first page, which is usually the only one. The rest wait until the merge reaches
    /// this shard.
    pub async fn start(self) -> Result<Pieces> {
        let shard = self.run.shards()[self.shard];
        let times = self.run.times_in(self.shard);
        let first_size = self.run.allowance().first_page();
        let whole = Slice {
            times,
            cursor: pb::PageCursor::default(),
        };
        let page = self.fetch(whole, first_size).await?;
        let first = page.pieces;
        let Some(mut next) = page.next else {
            return Ok(first);
        };
        // One page says where the next starts, so pages alone could not be made in parallel. The
        // remaining time is therefore cut into slices, sized by what the first page showed.
        let growth = (self.run.allowance().later_page().hits / first_size.hits).max(1);
        next.cursor.stride = next.cursor.stride.saturating_mul(growth as u64);
        let rows_left = estimate_rows(&shard, Interval::new(next.time, times.to));
        let slices =
            slices_from(next, times, rows_left).map(move |slice| self.clone().read_slice(slice));
        let rest = stream::iter(slices).buffered(PAGES_AT_ONCE).try_flatten();
        Ok(first.chain(rest).boxed())
    }

    /// Fetches a slice's first page now, and any others as they are read.
    async fn read_slice(self, slice: Slice) -> Result<Pieces> {
        let page = self.fetch(slice, self.run.allowance().later_page()).await?;
        let rest = stream::try_unfold((self, page.next), move |(pager, next)| async move {
            let Some(NextPage { cursor, .. }) = next else {
                return Result::Ok(None);
            };
            let size = pager.run.allowance().later_page();
            let page = pager.fetch(Slice { cursor, ..slice }, size).await?;
            Ok(Some((page.pieces, (pager, page.next))))
        });
        Ok(page.pieces.chain(rest.try_flatten()).boxed())
    }

    async fn fetch(&self, slice: Slice, size: PageSize) -> Result<Page> {
        let task = Kind::Hits(pb::PageTask {
            cursor: Some(slice.cursor),
            floor: self.floor,
            limit: size.rows as u32,
            most_hits: size.hits as u32,
            among: self.run.row_numbers(),
        });
        let Outcome::Page(page) = self.run.ask(self.shard, slice.times, task).await? else {
            return Err(unexpected_reply());
        };
        let next = page.next.map(|cursor| NextPage {
            cursor,
            time: time(page.next_time),
        });
        let pieces = self.rows_of(page, size).await?;
        Ok(Page { pieces, next })
    }

    async fn rows_of(&self, page: pb::Page, size: PageSize) -> Result<Pieces> {
        let only = |piece| stream::iter([Ok(piece)]).boxed();
        let Some(hits) = &page.hits else {
            return Ok(only(Piece::Encoded {
                bytes: page.arrow,
                rows: page.rows as usize,
            }));
        };
        let run = &self.run;
        let hits = Hits::read(hits, &run.query)?;
        let rounds = Rounds {
            run,
            plan: &self.plan,
            shard: self.shard,
            hits: &hits,
            most_probes: size.probes_at_once,
        };
        let settled = settle(rounds, size.candidates_at_once).await?;
        let answers = run.timed(|| Answers::new(run.clone(), self.shard, settled));
        if page.arrow.is_empty() {
            return Ok(answers.fetching_cells());
        }
        answers
            .with_cells(page.arrow, hits.positions.count())
            .await
            .map(only)
    }
}

/// Cuts what is left of `times`, about `rows_left` rows from `next` on, into slices of equal length.
fn slices_from(next: NextPage, times: Interval, rows_left: f64) -> impl Iterator<Item = Slice> {
    let stride = next.cursor.stride;
    let count = (SLICES_PER_PAGE * rows_left / stride.max(1) as f64).ceil() as Time;
    let length = (times.to - next.time) / count.max(1) + 1;
    let starts = std::iter::successors(Some(next.time), move |start| Some(start + length));
    starts
        .take_while(move |start| *start <= times.to)
        .map(move |start| {
            let end = times.to.min(start + length - 1);
            if start == next.time {
                // Rows at this time may have been sent, so this slice keeps the start that the cursor
                // counts from.
                Slice {
                    times: Interval::new(times.from, end),
                    cursor: next.cursor,
                }
            } else {
                Slice {
                    times: Interval::new(start, end),
                    cursor: pb::PageCursor { offset: 0, stride },
                }
            }
        })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn slices_cover_the_rest_and_only_the_first_keeps_the_cursor() {
        let next = NextPage {
            cursor: pb::PageCursor {
                offset: 7,
                stride: 100,
            },
            time: 40,
        };
        let slice = |from, to, offset| Slice {
            times: Interval::new(from, to),
            cursor: pb::PageCursor {
                offset,
                stride: 100,
            },
        };
        let slices: Vec<Slice> = slices_from(next, Interval::new(0, 99), 150.0).collect();
        assert_eq!(
            slices,
            [slice(0, 59, 7), slice(60, 79, 0), slice(80, 99, 0)]
        );
    }
}
