//! A table's answers, a bounded page at a time.

use std::ops::Range;

use super::Engine;
use super::working::ANSWER_BYTES;
use crate::algorithms::paper;
use crate::error::Result;
use crate::filter::RowFilter;
use crate::problem::Durable;
use crate::question::Algorithm;
use crate::search::ANY_SCORE;
use crate::table::Groups;
use crate::time::{Interval, Time};

/// Where a page starts. It counts rows from the start of the times asked for, so any copy of a
/// shard can go on from it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Cursor {
    pub offset: u64,
    /// How many rows are likely to fill a page, or zero if that is not known.
    pub stride: u64,
}

/// A record that is among the k best of the part of its window that the table holds.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Hit {
    /// Its row in the table.
    pub position: u32,
    /// The number of its group in this engine. A query without groups has one, with number zero.
    pub group: u32,
    pub rank: u32,
    /// Its row as the search numbers them.
    pub(crate) row: u32,
    pub score: f64,
}

/// The hits in a run of rows: group after group, each in time order.
#[derive(Clone, Debug)]
pub struct Page {
    pub hits: Vec<Hit>,
    /// Where the next page starts, unless this is the last.
    pub next: Option<Cursor>,
    /// The row that cursors count from, and the first one of this page.
    origin: usize,
    first: usize,
}

impl Hit {
    fn new(position: u32, group: u32, answer: Durable) -> Self {
        Self {
            position,
            group,
            rank: answer.rank,
            row: answer.record.position as u32,
            score: answer.record.score,
        }
    }
}

impl Page {
    pub fn sort_by_time(&mut self) {
        self.hits.sort_unstable_by_key(|hit| hit.position);
    }

    /// Leaves all but the earliest so many hits, at least one, to the next page.
    pub fn truncate(&mut self, limit: usize) {
        if let Some(unsent) = keep_earliest(&mut self.hits, limit.max(1)) {
            self.next = Some(Cursor {
                offset: (unsent - self.origin) as u64,
                stride: (unsent - self.first) as u64,
            });
        }
    }

    /// The row at which the next page starts.
    pub fn next_position(&self) -> Option<usize> {
        self.next.map(|next| self.origin + next.offset as usize)
    }
}

/// Keeps the order of the hits. Returns the position of the earliest that was dropped.
fn keep_earliest(hits: &mut Vec<Hit>, limit: usize) -> Option<usize> {
    if hits.len() <= limit {
        return None;
    }
    let mut positions: Vec<u32> = hits.iter().map(|hit| hit.position).collect();
    let (_, &mut dropped, _) = positions.select_nth_unstable(limit);
    hits.retain(|hit| hit.position < dropped);
    Some(dropped as usize)
}

impl Engine<'_> {
    /// For hits that come group after group, this reads memory in order where their positions would not.
    #[inline]
    pub fn time_of_hit(&self, hit: &Hit) -> Time {
        self.times.at(hit.row as usize)
    }

    /// How many hits a page can have without taking memory from the tables.
    pub fn affordable_hits(&self) -> usize {
        self.view.cache.working_lane_bytes() / ANSWER_BYTES
    }

    /// Up to `limit` of the earliest hits in `times` that score at least `floor`, and the cursor of
    /// the next page.
    pub fn page(
        &mut self,
        times: Interval,
        from: Cursor,
        floor: f64,
        limit: usize,
    ) -> Result<Page> {
        let all = self.table.within(times);
        let first = all.end.min(all.start.saturating_add(from.offset as usize));
        let floor = floor.max(ANY_SCORE);
        let limit = limit.max(1);
        // `auto` stops by itself once it has enough, but only within one group.
        let stops_early =
            self.query.question.algorithm == Algorithm::Auto && self.view.groups.is_none();
        let end = match from.stride as usize {
            stride if stride == 0 || stops_early => all.end,
            stride => all.end.min(first.saturating_add(stride)),
        };
        let rows = self.row_in_view(first)..self.row_in_view(end);

        if self.query.question.algorithm == Algorithm::SBand && !rows.is_empty() {
            // Nothing may be built once the working memory is taken.
            self.skyband()?;
        }
        let cache = self.view.cache;
        let _working = cache.working_memory(|| self.working_bytes(rows.clone(), limit))?;
        let mut hits = Vec::new();
        let mut done_until = match self.view.groups.clone() {
            Some(groups) => {
                self.find_grouped_hits(&groups, rows.clone(), floor, limit, &mut hits)?
            }
            None => self.find_hits(rows.clone(), floor, limit, &mut hits)?,
        };
        self.problem.stop.fail_if_set()?;
        done_until = keep_earliest(&mut hits, limit).unwrap_or(done_until);

        let mut next = if done_until < rows.end {
            done_until
        } else {
            end
        };
        if let Some(picked) = &self.picked {
            for hit in &mut hits {
                hit.position = picked.value(hit.position as usize);
            }
            if done_until < rows.end {
                next = picked.value(done_until) as usize;
            }
        }
        let cursor = Cursor {
            offset: (next - all.start) as u64,
            stride: rows_to_fill_page(next - first, hits.len(), limit),
        };
        Ok(Page {
            hits,
            next: (next < all.end).then_some(cursor),
            origin: all.start,
            first,
        })
    }

    /// The first of the view's rows that is not before a position of the table.
    pub(super) fn row_in_view(&self, position: usize) -> usize {
        match &self.picked {
            Some(picked) => picked
                .values()
                .partition_point(|&row| (row as usize) < position),
            None => position,
        }
    }

    /// Appends the hits among the view's `rows`, or about `limit` of the first ones. Returns the row
    /// to go on from.
    fn find_hits(
        &mut self,
        rows: Range<usize>,
        floor: f64,
        limit: usize,
        hits: &mut Vec<Hit>,
    ) -> Result<usize> {
        // Hits beyond the limit are thrown away and found again, so it stops a little short of that.
        let enough = limit - limit / 8;
        let mut answers = Vec::new();
        if rows.is_empty() {
            return Ok(rows.end);
        }
        let next = self.answer(rows, floor, enough, &mut answers)?;
        let hit = |answer: Durable| Hit::new(answer.record.position as u32, 0, answer);
        hits.extend(answers.into_iter().map(hit));
        Ok(next)
    }

    /// Appends the hits among the view's `rows`, or the earliest of them if that makes more than
    /// `limit`. Returns the row to go on from.
    fn find_grouped_hits(
        &mut self,
        groups: &Groups,
        mut rows: Range<usize>,
        floor: f64,
        limit: usize,
        hits: &mut Vec<Hit>,
    ) -> Result<usize> {
        // One beyond the limit shows where the next page starts.
        let wanted = limit.saturating_add(1);
        let mut answers = Vec::new();
        // Any group may have the earliest hit, so every one is asked.
        for (group, rearranged) in groups.among(&rows) {
            let mut own_rows = groups.narrow(rearranged, &rows);
            let first_row = own_rows.start..own_rows.start + 1;
            let fails = |filter: &mut RowFilter<'_>| filter.passing(first_row) & 1 == 0;
            if own_rows.is_empty() || self.group_filter.as_mut().is_some_and(fails) {
                continue;
            }
            if self.problem.stop.is_set() {
                break;
            }
            self.problem.focus(groups.rows(group));
            // Ties may cost a group some of the answers that it stopped at.
            while !own_rows.is_empty() && answers.len() < wanted && !self.problem.stop.is_set() {
                own_rows.start = self.answer(
                    own_rows.clone(),
                    floor,
                    answers.len().saturating_add(wanted),
                    &mut answers,
                )?;
            }
            let position = |answer: &Durable| groups.order.value(answer.record.position);
            hits.extend(
                answers
                    .drain(..)
                    .map(|answer| Hit::new(position(&answer), group as u32, answer)),
            );
            if hits.len() / 2 >= wanted {
                // The page ends before these, so they need not be held, nor their like be found.
                rows.end = keep_earliest(hits, limit).unwrap_or(rows.end);
            }
        }
        Ok(rows.end)
    }

    /// Appends the answers among `rows` of one group. Returns the row to go on from: only `auto`
    /// stops once it has `enough`.
    fn answer(
        &mut self,
        rows: Range<usize>,
        floor: f64,
        enough: usize,
        answers: &mut Vec<Durable>,
    ) -> Result<usize> {
        let known = answers.len();
        let next = self.run_algorithm(rows, floor, enough, answers)?;
        if self.query.question.ties_first {
            self.let_earlier_equals_win(answers, known);
        }
        Ok(next)
    }

    fn run_algorithm(
        &mut self,
        rows: Range<usize>,
        floor: f64,
        enough: usize,
        answers: &mut Vec<Durable>,
    ) -> Result<usize> {
        let Self {
            search,
            problem,
            auto,
            ..
        } = self;
        if let Some(by_duration) = &self.by_duration {
            return Ok(by_duration.run(search, problem, rows, floor, enough, answers));
        }
        let end = rows.end;
        let found = match self.query.question.algorithm {
            Algorithm::Auto => return Ok(auto.run(search, problem, rows, floor, enough, answers)),
            Algorithm::TBase => paper::t_base(search, problem, rows),
            Algorithm::THop => paper::t_hop(search, problem, rows),
            Algorithm::SBase => paper::s_base(search, problem, rows),
            Algorithm::SHop => paper::s_hop(search, problem, rows),
            Algorithm::SBand => {
                let candidates = self.skyband()?.candidates(&self.problem, rows);
                paper::s_band(&mut self.search, &self.problem, &candidates)
            }
        };
        let reaches_floor = |answer: &Durable| answer.record.score >= floor;
        answers.extend(found.into_iter().filter(reaches_floor));
        Ok(end)
    }
}

/// How many rows would give `limit` hits, if `rows` gave `hits`.
fn rows_to_fill_page(rows: usize, hits: usize, limit: usize) -> u64 {
    (rows as u64).saturating_mul(limit as u64) / hits.max(1) as u64
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::tests::with_engine;

    #[test]
    fn a_full_page_points_at_the_first_hit_that_it_left_out() {
        with_engine(&[1.0, 2.0, 0.0, 3.0, 4.0], "all", |engine| {
            let mut page = engine
                .page(Interval::ALL, Cursor::default(), ANY_SCORE, 2)
                .unwrap();
            assert_eq!(page.hits.len(), 2);
            assert_eq!(
                page.next,
                Some(Cursor {
                    offset: 3,
                    stride: 3
                })
            );
            page.truncate(1);
            assert_eq!(
                page.next,
                Some(Cursor {
                    offset: 1,
                    stride: 1
                })
            );
        });
    }

    #[test]
    fn the_stride_follows_the_rate_of_hits() {
        assert_eq!(rows_to_fill_page(1_000, 50, 100), 2_000);
        assert_eq!(rows_to_fill_page(1_000, 0, 100), 100_000);
    }
}
