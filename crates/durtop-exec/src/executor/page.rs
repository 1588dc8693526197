//! A page of a shard's answers, as far as its own rows and overlap can tell.

use arrow_array::UInt32Array;
use arrow_array::cast::AsArray;
use arrow_array::types::Int64Type;
use bytes::Bytes;
use durtop_core::Result;
use durtop_core::internal::{Cursor, Engine, Hit, Interval, Page, Time};
use durtop_proto::v1 as pb;

use super::cells::{ShardCells, encode_cells};
use crate::request::{Compiled, Standing};
use crate::wire::{
    self, pack_floats, pack_groups, pack_integers, pack_rivals, pack_small, pack_times,
};

/// Bounds the rows in a reply, and the hits without their rows, whatever a caller asks for.
const MOST_ROWS: u32 = 1 << 17;
const MOST_HITS: u32 = 1 << 21;
/// For each hit that a page may have. It is cut short if its groups have longer keys than this.
const KEY_BYTES_PER_HIT: usize = 32;

/// One query on one shard.
pub struct ShardQuery<'a> {
    pub engine: Engine<'a>,
    pub cells: ShardCells<'a>,
    pub compiled: &'a Compiled,
    /// The times for which the table has every record.
    pub held: Interval,
}

impl ShardQuery<'_> {
    /// The next hits in `times`: as finished rows if they are few and final, and otherwise as they
    /// are, for the coordinator to settle.
    pub fn page(&mut self, times: Interval, task: &pb::PageTask) -> Result<pb::Page> {
        let pb::PageCursor { offset, stride } = task.cursor.unwrap_or_default();
        let most_rows = task.limit.clamp(1, MOST_ROWS) as usize;
        let most_hits = (task.most_hits.min(MOST_HITS) as usize)
            .min(self.engine.affordable_hits())
            .max(most_rows);
        let mut page = self
            .engine
            .page(times, Cursor { offset, stride }, task.floor, most_hits)?;
        let most_key_bytes = most_hits * KEY_BYTES_PER_HIT;
        while self.engine.key_bytes() > most_key_bytes
            && page.hits.len() > 1
            && self.key_bytes(&page.hits) > most_key_bytes
        {
            page.truncate(page.hits.len() / 2);
        }

        let next_time = page
            .next_position()
            .map(|row| self.cells.table.times().at(row));
        let mut reply = pb::Page {
            next: (page.next).map(|Cursor { offset, stride }| pb::PageCursor { offset, stride }),
            next_time: next_time.and_then(wire::instant),
            ..Default::default()
        };
        if let Some(numbers) = task.among {
            self.keep_among(&mut page.hits, numbers)?;
        }
        let are_few = page.hits.len() <= most_rows;
        if are_few && let Some(answers) = self.final_answers(&page) {
            if let Some(arrow) = self.finished_rows(&answers, most_rows)? {
                reply.arrow = arrow;
                reply.rows = answers.len() as u32;
                return Ok(reply);
            }
        } else if are_few {
            // It spares the coordinator a call for the rows.
            let positions = UInt32Array::from_iter_values(page.hits.iter().map(|hit| hit.position));
            if let Some(columns) = self.cells.unless_too_large(&positions, most_rows)? {
                reply.arrow = encode_cells(columns)?;
            }
        }
        reply.hits = Some(self.pack(&page.hits)?);
        Ok(reply)
    }

    fn keep_among(&self, hits: &mut Vec<Hit>, wanted: pb::RowNumbers) -> Result<()> {
        let table = self.cells.table;
        let positions = UInt32Array::from_iter_values(hits.iter().map(|hit| hit.position));
        let numbers = table.take(table.schema().row(), &positions)?;
        let mut numbers = numbers.as_primitive::<Int64Type>().values().iter();
        hits.retain(|_| {
            numbers
                .next()
                .is_some_and(|&row| (wanted.first..=wanted.last).contains(&(row as u64)))
        });
        Ok(())
    }

    fn key_bytes(&self, hits: &[Hit]) -> usize {
        by_group(hits)
            .map(|hits| self.engine.group_key(hits[0].group).len())
            .sum()
    }

    /// The answers in time order, unless other shards could change any of them.
    fn final_answers(&mut self, page: &Page) -> Option<Vec<Standing>> {
        let query = &self.compiled.query;
        let is_plain = self.compiled.shards_finish_rows() && query.min_history.is_none();
        if !is_plain && !page.hits.is_empty() {
            return None;
        }
        let standing = |hit: &Hit, complete| Standing {
            position: hit.position,
            rank: hit.rank,
            score: query.shown(hit.score),
            complete,
        };
        let mut answers = Vec::with_capacity(page.hits.len());
        for hits in by_group(&page.hits) {
            if query.row_window.is_some() {
                for hit in hits {
                    let complete = self.final_completeness_in_rows(hit)?;
                    if complete || !query.question.complete {
                        answers.push(standing(hit, complete));
                    }
                }
                continue;
            }
            let data = self.engine.scored_times(hits[0].group);
            // Most pages of a long answer lie well inside their shard, which one look at the first
            // and the last hit shows.
            let times = Interval::new(
                self.engine.time_of_hit(&hits[0]),
                self.engine.time_of_hit(&hits[hits.len() - 1]),
            );
            if self.final_completeness(query.window.reach(times), data) == Some(true) {
                answers.extend(hits.iter().map(|hit| standing(hit, true)));
                continue;
            }
            for hit in hits {
                let complete =
                    self.final_completeness(query.window.at(self.engine.time_of_hit(hit)), data)?;
                if complete || !query.question.complete {
                    answers.push(standing(hit, complete));
                }
            }
        }
        answers.sort_unstable_by_key(|answer| answer.position);
        Some(answers)
    }

    /// Whether a window lies within its group's data, if this shard can tell and holds all of it.
    fn final_completeness(&self, window: Interval, data: Interval) -> Option<bool> {
        let held = self.held;
        let within = self.compiled.query.window.within_data(window, data);
        // Where this shard has no record beyond an end of the window, another shard may.
        let ends_are_known =
            (within.before || held.from == Time::MIN) && (within.after || held.to == Time::MAX);
        (ends_are_known && held.covers(window)).then_some(within.both())
    }

    /// The same for a window in rows.
    fn final_completeness_in_rows(&self, hit: &Hit) -> Option<bool> {
        let window = self.compiled.query.row_window?;
        let around = self.engine.records_around(hit);
        let side = |rows: Option<u64>, held_rows: u64, holds_all: bool| match rows {
            Some(rows) if rows <= held_rows => Some(true),
            _ => holds_all.then_some(rows.is_none()),
        };
        let before = side(window.back, around.before, self.held.from == Time::MIN)?;
        let after = side(window.ahead, around.after, self.held.to == Time::MAX)?;
        Some(before && after)
    }

    /// `None` if they would take too many bytes. No answers take none.
    fn finished_rows(&self, answers: &[Standing], most_rows: usize) -> Result<Option<Bytes>> {
        if answers.is_empty() {
            return Ok(Some(Bytes::new()));
        }
        let positions = UInt32Array::from_iter_values(answers.iter().map(|answer| answer.position));
        let Some(columns) = self.cells.unless_too_large(&positions, most_rows)? else {
            return Ok(None);
        };
        self.cells.encode_rows(columns, answers).map(Some)
    }

    fn pack(&mut self, hits: &[Hit]) -> Result<pb::Hits> {
        // A group with a hit has a scored record, so all these times are among the table's.
        let extent = self.cells.table.extent().unwrap_or(Interval::EMPTY);
        let scored = by_group(hits).map(|hits| self.engine.scored_times(hits[0].group));
        let scored: Vec<Interval> = scored.collect();
        let groups = by_group(hits).map(|hits| (self.engine.group_key(hits[0].group), hits.len()));
        let mut packed = pb::Hits {
            groups: pack_groups(groups),
            first_times: pack_times(scored.iter().map(|times| times.from), extent),
            last_times: pack_times(scored.iter().map(|times| times.to), extent),
            positions: pack_integers(hits.iter().map(|hit| hit.position)),
            times: pack_times(hits.iter().map(|hit| self.engine.time_of_hit(hit)), extent),
            scores: pack_floats(hits.iter().map(|hit| hit.score)),
            ranks: pack_small(hits.iter().map(|hit| hit.rank)),
            ..Default::default()
        };
        let query = &self.compiled.query;
        if query.counts_rows() {
            let around = hits.iter().map(|hit| self.engine.records_around(hit));
            packed.records_before = pack_small(around.clone().map(|around| around.before as u32));
            packed.records_after = pack_small(around.map(|around| around.after as u32));
        }
        if query.question.rival {
            packed.rivals = pack_rivals(self.engine.best_rivals(hits)?.iter().copied());
        }
        Ok(packed)
    }
}

fn by_group(hits: &[Hit]) -> impl Iterator<Item = &[Hit]> {
    hits.chunk_by(|a, b| a.group == b.group)
}
