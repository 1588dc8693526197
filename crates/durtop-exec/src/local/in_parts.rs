//! Files that are read only as far as one question needs.
//!
//! The parts that its windows reach make one table, which is read at once. Earlier and later parts
//! become shards of their own, which are read only if a probe goes there: for `_complete`, for
//! `_since` and `_until`, or for a claim.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use arrow_array::{ArrayRef, UInt32Array};
use arrow_select::take::take;
use durtop_core::internal::{
    Bounds, Cache, Coverage, Indexing, Interval, Part, Parts, PartsTable, Query, Schema, Shard,
    Stop, Table, Time,
};
use durtop_core::{Question, Result};
use parking_lot::Mutex;

use super::{CELL_BYTES, shards_of};
use crate::data::{Outline, Tables};
use crate::executor::cores;

/// Where the answers of each page are spread over all the parts, the shown columns are read whole
/// after this many pages for each core.
const SCATTERED_READS_PER_CORE: usize = 2;

pub struct InParts {
    source: Arc<dyn Parts>,
    query: Query,
    ranges: Ranges,
    /// It is read only for a question that counts from it.
    last_time: Option<Time>,
    shards: Vec<Shard>,
    /// It has every row of the times `held`, and serves each shard within them.
    main: PartsTable,
    held: Interval,
    scattered_reads: AtomicUsize,
    cache: Arc<Cache>,
    indexing: Indexing,
}

/// The ranges of the columns under `minmax`, which take a read of the whole column.
#[derive(Default)]
struct Ranges(Mutex<HashMap<usize, Option<Bounds>>>);

impl Ranges {
    fn of(&self, source: &(dyn Parts + 'static), column: usize) -> Result<Option<Bounds>> {
        let mut known = self.0.lock();
        if let Some(&range) = known.get(&column) {
            return Ok(range);
        }
        let range = source.range(column)?;
        known.insert(column, range);
        Ok(range)
    }
}

impl InParts {
    pub fn read(source: Arc<dyn Parts>, question: Question, indexing: Indexing) -> Result<Self> {
        let ranges = Ranges::default();
        let last_time = if question.last.trim().is_empty() {
            None
        } else {
            source.last_time()?
        };
        let range_of = |column| ranges.of(&*source, column);
        let query = Query::new(question, source.schema(), &range_of, &|| Ok(last_time))?;
        let extent = source
            .parts()
            .iter()
            .map(|part| part.times)
            .reduce(Interval::hull);
        let asked = query.interval.intersect(extent.unwrap_or(Interval::EMPTY));
        let mut reach = asked;
        if !asked.is_empty() {
            reach = query.window.reach(asked);
            // The table may have some rows of the earlier shards too, which must not count twice.
            if query.counts_rows() {
                reach.from = Time::MIN;
            }
        }
        if query.preparation.is_some() {
            // A series may reach back to the first row, and a period begins before its rows do.
            reach = Interval::ALL;
        }
        let main = source.table(&query, reach, "main".into())?;

        let Outer {
            earlier,
            held,
            later,
        } = Outer::around(source.parts(), reach);
        let shards = [earlier, shards_of(&main.table, held), later].concat();
        Ok(Self {
            source,
            query,
            ranges,
            last_time,
            shards,
            main,
            held,
            scattered_reads: AtomicUsize::new(0),
            // Nothing is evicted: all of it serves this one question.
            cache: Cache::new(u64::MAX),
            indexing,
        })
    }

    /// A column for every row of the main table.
    fn whole_column(&self, column: usize, cache: &Cache) -> Result<Arc<ArrayRef>> {
        cache.get_or_build(&"main".into(), format!("shown {column}"), || {
            let row_numbers = self.main.table.array(self.schema().row())?;
            Ok((self.source.cells(&[column], &row_numbers)?.remove(0), 0))
        })
    }
}

/// The shards beyond the parts that some times reach.
#[derive(Debug, PartialEq)]
struct Outer {
    earlier: Vec<Shard>,
    /// The times between them, all of whose rows are in the parts that are reached.
    held: Interval,
    later: Vec<Shard>,
}

impl Outer {
    fn around(parts: &[Part], reach: Interval) -> Self {
        let mut outer = Self {
            earlier: Vec::new(),
            held: Interval::ALL,
            later: Vec::new(),
        };
        if reach.is_empty() {
            return outer;
        }
        let times = || parts.iter().map(|part| part.times);
        let extent = times().fold(reach, Interval::hull);
        let shard = |from: Time, to: Time| {
            let own = Interval::new(from, to);
            let meeting = parts.iter().filter(|part| part.times.meets(own));
            Shard {
                own,
                held: own,
                rows: meeting.map(|part| part.rows as u64).sum(),
            }
        };

        let mut ends: Vec<Time> = times()
            .map(|times| times.to)
            .filter(|&end| end < reach.from)
            .collect();
        ends.sort_unstable_by(|a, b| b.cmp(a));
        let mut start = extent.from;
        for end in thinned(ends).into_iter().rev() {
            outer.earlier.push(shard(start, end));
            start = end + 1;
            outer.held.from = start;
        }

        let mut starts: Vec<Time> = times()
            .map(|times| times.from)
            .filter(|&start| start > reach.to)
            .collect();
        starts.sort_unstable();
        let mut end = extent.to;
        for start in thinned(starts).into_iter().rev() {
            outer.later.insert(0, shard(start, end));
            end = start - 1;
            outer.held.to = end;
        }
        outer
    }
}

/// The first, second, fourth, eighth and so on of the distinct cuts. A shard reads each part that
/// meets its times, so with a shard for every part, parts that overlap would be read many times.
fn thinned(mut cuts: Vec<Time>) -> Vec<Time> {
    cuts.dedup();
    let numbered = cuts.into_iter().zip(1_usize..);
    numbered
        .filter(|(_, number)| number.is_power_of_two())
        .map(|(cut, _)| cut)
        .collect()
}

impl Outline for InParts {
    fn schema(&self) -> &Schema {
        self.source.schema()
    }

    fn shards(&self) -> &[Shard] {
        &self.shards
    }

    fn range(&self, column: usize) -> Result<Option<Bounds>> {
        self.ranges.of(&*self.source, column)
    }

    fn last_time(&self) -> Result<Option<Time>> {
        Ok(self.last_time)
    }

    fn version(&self) -> u64 {
        0
    }

    fn row_bytes(&self) -> u64 {
        CELL_BYTES * self.schema().fields.len() as u64
    }
}

impl Tables for InParts {
    fn outline(&self) -> &dyn Outline {
        self
    }

    fn table(&self, shard: usize, _columns: &[usize], cache: &Cache) -> Result<Table> {
        let own = self.shards[shard].own;
        if self.held.covers(own) {
            return Ok(self.main.table.clone());
        }
        let name: Arc<str> = format!("shard {shard}").into();
        let table = cache.get_or_build(&name, String::new(), || {
            Ok((self.source.table(&self.query, own, name.clone())?.table, 0))
        })?;
        Ok(Table::clone(&table))
    }

    fn cells(
        &self,
        shard: usize,
        columns: &[usize],
        positions: &UInt32Array,
        cache: &Cache,
    ) -> Result<Vec<ArrayRef>> {
        let is_scattered = self.main.is_reordered && self.held.covers(self.shards[shard].own);
        if is_scattered
            && self.scattered_reads.fetch_add(1, Ordering::Relaxed)
                >= SCATTERED_READS_PER_CORE * cores()
        {
            let cells_of =
                |&column| Ok(take(&*self.whole_column(column, cache)?, positions, None)?);
            return columns.iter().map(cells_of).collect();
        }
        let table = self.table(shard, &[], cache)?;
        self.source
            .cells(columns, &table.take(self.schema().row(), positions)?)
    }

    /// The shards have only the rows that pass the filter, so the first stands for all the times.
    fn coverage(&self, shard: usize, _cache: &Cache) -> Result<Arc<Coverage>> {
        if shard > 0 {
            return Ok(Arc::default());
        }
        Ok(Coverage::of(&self.source.times(Interval::ALL)?, Interval::ALL).into())
    }

    fn cache(&self, _stop: &Stop) -> Cache {
        self.cache.without_task()
    }

    fn indexing(&self) -> Indexing {
        self.indexing
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn outer_shards_grow_with_their_distance_and_leave_no_time_out() {
        let part = |number: Time| Part {
            first_row: 0,
            rows: 1,
            times: Interval::new(10 * number, 10 * number + 10),
        };
        let parts: Vec<Part> = (0..8).map(part).collect();
        let outer = Outer::around(&parts, Interval::new(55, 60));
        let own = |shards: &[Shard]| -> Vec<_> {
            shards
                .iter()
                .map(|shard| (shard.own.from, shard.own.to))
                .collect()
        };
        assert_eq!(own(&outer.earlier), [(0, 20), (21, 40), (41, 50)]);
        assert_eq!(outer.held, Interval::new(51, 69));
        assert_eq!(own(&outer.later), [(70, 80)]);
    }
}
