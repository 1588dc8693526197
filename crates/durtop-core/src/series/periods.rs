//! `--per`: one record for each series and period.
//!
//! A period belongs to the last shard that it reaches into. The shards before that one pass on its
//! tallies, and never its rows.

use std::ops::Range;
use std::sync::Arc;

use arrow_array::{ArrayRef, Float64Array, Int64Array, UInt32Array};
use arrow_select::interleave::interleave;
use arrow_select::take::take;
use rayon::prelude::*;

use super::carry::{Tail, TailBuilder, malformed};
use super::members::{Members, Series};
use super::tally::{Summary, Tally, take_count};
use crate::derived::Source;
use crate::error::Result;
use crate::kind::Kind;
use crate::schema::Schema;
use crate::table::{Cache, ExactColumn, Numbers, Table, View, nan_as_null, time_array};
use crate::time::{Interval, NANOS, Period, Time};

/// How a dataset's rows become periods. Everything in it refers to the dataset's own columns.
#[derive(Clone, Debug)]
pub struct Periods {
    pub period: Period,
    /// The plain columns that make the series, in the dataset's order.
    pub by: Vec<Source>,
    /// A column of booleans.
    pub filter: Option<Source>,
    pub aggregates: Vec<(Summary, Source)>,
}

/// The periods that end in one shard, in order of time and `_row`, and those that go on.
pub struct Aggregated {
    /// The time, the series' columns, `_count`, and then each aggregate.
    pub columns: Vec<ArrayRef>,
    pub row_numbers: ArrayRef,
    pub open: Tail,
}

/// One series in one period, as far as it has been met.
struct Partial {
    least_row: u64,
    count: u64,
    tallies: Vec<Tally>,
}

/// A finished record, without its aggregates.
#[derive(Clone, Copy)]
struct Record {
    /// Its place among the shard's periods, and among its series.
    period: u32,
    series: u32,
    least_row: u64,
    count: u64,
}

/// What one run of series comes to.
#[derive(Default)]
struct Outcome {
    records: Vec<Record>,
    /// For each record, each aggregate.
    values: Vec<f64>,
    /// Each series whose last period goes on, with its state.
    open: Vec<(usize, Vec<u8>)>,
}

/// What the series of one shard share.
struct Shard<'a> {
    periods: &'a Periods,
    members: Members,
    tail: &'a Tail,
    /// The start of each period that the shard has rows of. The first is the one that was carried over.
    starts: Vec<Time>,
    /// The position of each one's first row, and then the end of the last.
    firsts: Vec<usize>,
    /// Periods that start from then on end in a later shard.
    open_from: Time,
    arguments: Vec<Arc<Numbers>>,
    row_numbers: ExactColumn,
}

impl Periods {
    pub fn tail_kinds(&self, schema: &Schema) -> Vec<Kind> {
        self.by.iter().map(|column| column.kind(schema)).collect()
    }

    /// Goes on from `tail` through a table's rows in `times`. `next` is the first time of the next shard.
    pub fn aggregate(
        &self,
        table: &Table,
        times: Interval,
        next: Option<Time>,
        tail: &Tail,
        cache: &Cache,
    ) -> Result<Aggregated> {
        let view = View::new(table, cache, &self.by)?;
        let (starts, firsts) = self.cut(table, times, cache)?;
        let arguments = self
            .aggregates
            .iter()
            .map(|(_, argument)| view.numbers_of(argument));
        let shard = Shard {
            periods: self,
            members: Members::new(&view, self.filter.as_ref())?,
            tail,
            starts,
            firsts,
            open_from: next.map_or(Time::MAX, |next| self.period.at(next).start),
            arguments: arguments.collect::<Result<_>>()?,
            row_numbers: table.column(table.schema().row())?.exact()?,
        };
        let all = shard.members.beside(tail);
        let of_run = |run: Range<usize>| {
            let mut outcome = Outcome::default();
            run.into_iter()
                .try_for_each(|number| shard.aggregate(all[number], number, &mut outcome))?;
            Ok(outcome)
        };
        // The records are joined and sorted, and then become columns.
        let bytes = |outcome: &Outcome| {
            3 * (size_of_val(&outcome.records[..]) + size_of_val(&outcome.values[..]))
        };
        let outcomes = shard.members.in_runs(&all, cache, of_run, bytes)?;
        shard.finish(&all, &outcomes, table)
    }

    /// The values of [`Shard::starts`] and [`Shard::firsts`].
    fn cut(
        &self,
        table: &Table,
        times: Interval,
        cache: &Cache,
    ) -> Result<(Vec<Time>, Vec<usize>)> {
        let mut rows = table.within(times);
        let mut starts = vec![self.period.at(times.from).start];
        let mut firsts = vec![rows.start];
        while !rows.is_empty() && !cache.stop().is_set() {
            let current = self.period.at(table.times().at(rows.start));
            if starts.last() != Some(&current.start) {
                starts.push(current.start);
                firsts.push(rows.start);
            }
            rows.start =
                table
                    .times()
                    .first_from(rows.start + 1..rows.end, rows.start, current.lasts_until);
        }
        firsts.push(rows.end);
        cache.stop().fail_if_set().map(|()| (starts, firsts))
    }
}

impl Partial {
    fn new(aggregates: &[(Summary, Source)]) -> Self {
        Self {
            least_row: u64::MAX,
            count: 0,
            tallies: aggregates
                .iter()
                .map(|&(summary, _)| Tally::new(summary))
                .collect(),
        }
    }

    fn read(aggregates: &[(Summary, Source)], mut state: &[u8]) -> Option<Self> {
        Some(Self {
            least_row: take_count(&mut state)?,
            count: take_count(&mut state)?,
            tallies: aggregates
                .iter()
                .map(|&(summary, _)| Tally::read(summary, &mut state))
                .collect::<Option<_>>()?,
        })
    }

    fn state(&self) -> Vec<u8> {
        let mut state = [self.least_row, self.count].map(u64::to_le_bytes).concat();
        self.tallies
            .iter()
            .for_each(|tally| tally.write(&mut state));
        state
    }
}

impl Shard<'_> {
    fn aggregate(&self, series: Series, number: usize, outcome: &mut Outcome) -> Result<()> {
        let Self {
            members, firsts, ..
        } = self;
        let aggregates = &self.periods.aggregates;
        let mut partial = match series.earlier {
            Some(earlier) => {
                Partial::read(aggregates, self.tail.state(earlier)).ok_or_else(malformed)?
            }
            None => Partial::new(aggregates),
        };
        let mut rows = members.narrow(
            members.all_rows(series),
            &(firsts[0]..firsts[self.starts.len()]),
        );
        let mut period = 0;
        loop {
            // A period mostly has few of a series' rows, so its end is found soonest by stepping.
            let is_within = |&row: &usize| members.position(row) < firsts[period + 1];
            let end = rows.start + rows.clone().take_while(is_within).count();
            self.add(&mut partial, rows.start..end);
            self.close(&mut partial, period, number, outcome);
            rows.start = end;
            if rows.is_empty() {
                return Ok(());
            }
            period += 1;
            let position = members.position(rows.start);
            if position >= firsts[period + 1] {
                period = firsts.partition_point(|&first| first <= position) - 1;
            }
        }
    }

    fn add(&self, partial: &mut Partial, rows: Range<usize>) {
        let rows = self.members.passing(rows);
        let numbers = rows
            .clone()
            .map(|row| self.row_numbers.at(self.members.position(row)));
        let least = match self.row_numbers {
            ExactColumn::Steps { step: 1.., .. } => numbers.take(1).min(),
            _ => numbers.min(),
        };
        partial.least_row = partial
            .least_row
            .min(least.map_or(u64::MAX, |least| (least / NANOS) as u64));
        partial.count += rows.clone().count() as u64;
        for (tally, argument) in partial.tallies.iter_mut().zip(&self.arguments) {
            rows.clone().for_each(|row| tally.add(argument.finite[row]));
        }
    }

    /// Makes a record of a period that has any rows, or passes it on. The partial is then empty.
    fn close(&self, partial: &mut Partial, period: usize, series: usize, outcome: &mut Outcome) {
        if partial.count == 0 {
            return;
        }
        if self.starts[period] >= self.open_from {
            outcome.open.push((series, partial.state()));
        } else {
            outcome.records.push(Record {
                period: period as u32,
                series: series as u32,
                least_row: partial.least_row,
                count: partial.count,
            });
            outcome
                .values
                .extend(partial.tallies.iter_mut().map(Tally::result));
        }
        partial.least_row = u64::MAX;
        partial.count = 0;
        for (tally, &(summary, _)) in partial.tallies.iter_mut().zip(&self.periods.aggregates) {
            *tally = Tally::new(summary);
        }
    }

    fn finish(&self, all: &[Series], outcomes: &[Outcome], table: &Table) -> Result<Aggregated> {
        let records = outcomes.iter().flat_map(|outcome| &outcome.records);
        let mut records: Vec<(Record, usize)> = records.copied().zip(0..).collect();
        records.par_sort_unstable_by_key(|(record, _)| (record.period, record.least_row));
        let values: Vec<f64> = outcomes
            .iter()
            .flat_map(|outcome| &outcome.values)
            .copied()
            .collect();
        let each = || records.iter().map(|(record, _)| record);
        let integers = |of: fn(&Record) -> u64| {
            Arc::new(Int64Array::from_iter_values(
                each().map(|record| of(record) as i64),
            ))
        };

        let labels = self.labels(all, table)?;
        let labels_of = |series: UInt32Array| -> Result<Vec<ArrayRef>> {
            labels
                .iter()
                .map(|labels| Ok(take(labels, &series, None)?))
                .collect()
        };
        let times = each().map(|record| Some(self.starts[record.period as usize]));
        let mut columns = vec![time_array(table.schema().time_kind(), times)?];
        columns.extend(labels_of(each().map(|record| record.series).collect())?);
        columns.push(integers(|record| record.count));
        let count = self.arguments.len();
        for aggregate in 0..count {
            let cells = records
                .iter()
                .map(|&(_, place)| values[place * count + aggregate]);
            columns.push(Arc::new(nan_as_null(&Float64Array::from_iter_values(
                cells,
            ))));
        }

        let open = || outcomes.iter().flat_map(|outcome| &outcome.open);
        let mut builder = TailBuilder::default();
        for ((series, state), end) in open().zip(1..) {
            builder.push(self.members.key(all[*series], self.tail), state, end);
        }
        Ok(Aggregated {
            columns,
            row_numbers: integers(|record| record.least_row),
            open: builder.finish(labels_of(
                open().map(|(series, _)| *series as u32).collect(),
            )?),
        })
    }

    /// Each series' value in each of the columns that make the series.
    fn labels(&self, all: &[Series], table: &Table) -> Result<Vec<ArrayRef>> {
        if self.periods.by.is_empty() {
            return Ok(Vec::new());
        }
        let mut examples = Vec::new();
        let mut places = Vec::with_capacity(all.len());
        for &series in all {
            match series.earlier {
                Some(earlier) => {
                    places.push((0, self.tail.rows(earlier).next().ok_or_else(malformed)?))
                }
                None => {
                    places.push((1, examples.len()));
                    examples
                        .push(self.members.position(self.members.all_rows(series).start) as u32);
                }
            }
        }
        let examples = UInt32Array::from(examples);
        let columns = self
            .periods
            .by
            .iter()
            .filter_map(Source::stored)
            .zip(&self.tail.columns);
        columns
            .map(|(column, earlier)| {
                Ok(interleave(
                    &[earlier, &table.take(column, &examples)?],
                    &places,
                )?)
            })
            .collect()
    }
}
