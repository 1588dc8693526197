//! Series functions and periods: scores that are made from several rows.
//!
//! They are worked out before the search, which then runs on a prepared table: the shard's own with
//! a column for each series function, or else one with a record for each series and period. Either
//! is cached and indexed like any other table.
//!
//! A shard is prepared from its own rows and a [`Carry`], which an earlier shard makes from its own
//! rows and carry. So no node needs more than a shard, however far back a series reaches.

mod bind;
mod calls;
mod carry;
mod exact_sum;
mod members;
mod periods;
mod rolling;
mod stage;
mod tally;

use std::cell::Cell;
use std::sync::Arc;

pub use calls::{function_names, misplaced, rolling_spans};
pub use carry::Carry;

use self::carry::Tail;
use self::members::Members;
use self::periods::Periods;
use self::stage::{Input, Stage};
use crate::derived::Source;
use crate::error::{Error, Result};
use crate::expr::Expr;
use crate::filter::Filter;
use crate::schema::Schema;
use crate::shard::Shard;
use crate::table::{Cache, Column, Table, View};
use crate::time::{Clock, Interval, Period, Time};

/// How a dataset's rows become the records that a query ranks.
#[derive(Clone, Debug)]
pub struct Preparation {
    /// That of the records: the columns that a result can show, and then one for each call.
    pub schema: Arc<Schema>,
    /// How many columns a result can show.
    pub shown: usize,
    /// The number of the dataset's `_row`.
    source_row: usize,
    clock: Clock,
    periods: Option<Periods>,
    /// The records' columns that make the series.
    by: Vec<Source>,
    /// Whether each record is in its series. Every period is.
    filter: Option<Source>,
    /// `--where`, on the dataset's own columns.
    pub(crate) source_filter: Option<Filter>,
    /// Their columns are the schema's last.
    stages: Vec<Stage>,
    /// The entries of `--by`, under the names that the records have for them.
    pub(crate) by_entries: Vec<String>,
    /// The question's expressions, with columns in place of the calls.
    replaced: Vec<(String, Expr)>,
    /// Preparations with one name make the same records.
    name: String,
}

/// One shard among those of its dataset.
#[derive(Clone, Copy)]
pub struct Placed<'a> {
    pub shards: &'a [Shard],
    pub number: usize,
    /// It changes whenever the rows of an earlier shard do.
    pub lineage: &'a str,
}

/// What is kept of a prepared shard.
struct Kept {
    /// Those that are not the shard's own, each with its number.
    columns: Vec<(usize, Column)>,
    /// One for each stage, as it was carried in.
    tails: Vec<Tail>,
    /// The periods that go on into the next shard.
    open: Option<Tail>,
}

/// The records of one shard.
pub struct Prepared {
    pub table: Table,
    kept: Arc<Kept>,
}

impl Preparation {
    pub fn period(&self) -> Option<&Period> {
        self.periods.as_ref().map(|periods| &periods.period)
    }

    /// The dataset's column that one of the records' columns is, unless it is worked out.
    fn source_column(&self, column: usize) -> Option<usize> {
        let own = if column == self.schema.row() {
            Some(self.source_row)
        } else {
            (column < self.shown).then_some(column)
        };
        own.filter(|_| self.periods.is_none())
    }

    /// The dataset's columns that it takes for the records to have these.
    pub(crate) fn source_columns(&self, wanted: &[usize], dataset: &Schema) -> Vec<usize> {
        let own = self
            .stages
            .iter()
            .map(|stage| &stage.argument)
            .chain(&self.by)
            .chain(&self.filter);
        let read = own.flat_map(Source::columns).chain(wanted);
        let mut columns: Vec<usize> = read
            .filter_map(|&column| self.source_column(column))
            .collect();
        if let Some(periods) = &self.periods {
            let arguments = periods.aggregates.iter().map(|(_, argument)| argument);
            columns.extend(
                arguments
                    .chain(&periods.by)
                    .chain(&periods.filter)
                    .flat_map(Source::columns),
            );
        }
        columns.push(dataset.time);
        columns.sort_unstable();
        columns.dedup();
        columns
    }

    /// The times of one shard's records. With periods, a shard in which none ends has none.
    pub fn shard(&self, shards: &[Shard], number: usize) -> Shard {
        let source = shards[number];
        let Some(period) = self.period() else {
            return source;
        };
        let from = period.at(source.own.from).start;
        let next = shards
            .get(number + 1)
            .map(|next| period.at(next.own.from).start);
        let own = Interval::new(
            from,
            next.map_or_else(|| period.at(source.own.to).start, |next| next - 1),
        );
        let is_first = from == period.at(shards[0].own.from).start;
        let held = Interval::new(
            if is_first { Time::MIN } else { from },
            next.map_or(Time::MAX, |_| own.to),
        );
        Shard {
            own,
            held,
            ..source
        }
    }

    /// The shard that makes a shard's carry, and the time up to which it does. There is none at the
    /// start of the data.
    pub fn carried_from(&self, shards: &[Shard], number: usize) -> Option<(usize, Time)> {
        let Shard { own, held, .. } = shards[number];
        let start = if self.periods.is_some() {
            own.from
        } else {
            held.from
        };
        let earlier = shards
            .partition_point(|shard| shard.own.from < start)
            .checked_sub(1)?;
        Some((earlier, start))
    }

    /// The records of a shard whose rows are in `table`. It gives `None` if they are not cached and
    /// take a carry, but there is none.
    pub fn prepare(
        &self,
        table: &Table,
        place: Placed<'_>,
        carry: &dyn Fn() -> Result<Option<Carry>>,
        cache: &Cache,
    ) -> Result<Option<Prepared>> {
        let Placed {
            shards,
            number,
            lineage,
        } = place;
        let own = shards[number].own;
        let next = shards.get(number + 1).map(|next| next.own.from);
        // Shards that share a table share its series too, but not its periods.
        let times = self.periods.as_ref().map(|_| (own, next));
        let variant: Arc<str> = format!("prepared {} {times:?} {lineage}", self.name).into();
        let lacks_carry = Cell::new(false);
        let build = || {
            let carry = match self.carried_from(shards, number) {
                Some(_) => carry()?,
                None => Some(Carry::default()),
            };
            let Some(carry) = carry else {
                // This much can be done while the earlier shards are prepared.
                self.make_groups(table, &variant, cache)?;
                lacks_carry.set(true);
                return Err(Error::failed("there is no carry"));
            };
            let kept = self.build(table, own, next, &carry, &variant, cache)?;
            let bytes = carry.bytes() + kept.bytes();
            Ok((kept, bytes))
        };
        let kept = match cache.get_or_build(table.name(), variant.to_string(), build) {
            Err(_) if lacks_carry.get() => return Ok(None),
            kept => kept?,
        };
        Ok(Some(Prepared {
            table: self.records(table, &kept.columns, &variant)?,
            kept,
        }))
    }

    /// A table of the records that has these of their worked-out columns.
    fn records(
        &self,
        source: &Table,
        columns: &[(usize, Column)],
        variant: &Arc<str>,
    ) -> Result<Table> {
        match self.periods {
            Some(_) => source.replaced_by(self.schema.clone(), columns, variant.clone()),
            None => Ok(source.extended_by(self.schema.clone(), columns, variant.clone())),
        }
    }

    fn make_groups(&self, table: &Table, variant: &Arc<str>, cache: &Cache) -> Result<()> {
        match &self.periods {
            Some(periods) => View::new(table, cache, &periods.by).map(drop),
            None => View::new(&self.records(table, &[], variant)?, cache, &self.by).map(drop),
        }
    }

    fn build(
        &self,
        source: &Table,
        own: Interval,
        next: Option<Time>,
        carry: &Carry,
        variant: &Arc<str>,
        cache: &Cache,
    ) -> Result<Kept> {
        let mut arrays = &carry.arrays[..];
        let mut take_tail = |kinds: &[_]| Tail::take(&mut arrays, carry.arrays.is_empty(), kinds);
        let mut kept = Kept {
            columns: Vec::new(),
            tails: Vec::new(),
            open: None,
        };
        if let Some(periods) = &self.periods {
            let tail = take_tail(&periods.tail_kinds(source.schema()))?;
            let aggregated = periods.aggregate(source, own, next, &tail, cache)?;
            kept.columns.extend(
                aggregated
                    .columns
                    .into_iter()
                    .map(Column::Array)
                    .enumerate(),
            );
            kept.columns
                .push((self.schema.row(), Column::Array(aggregated.row_numbers)));
            kept.open = Some(aggregated.open);
        }
        for (column, stage) in (self.schema.row() - self.stages.len()..).zip(&self.stages) {
            let tail = take_tail(&stage.tail_kinds(&self.schema))?;
            let table = self.records(source, &kept.columns, variant)?;
            let cells = self.with_input(&table, &tail, cache, |input| stage.column(input))?;
            kept.columns.push((column, Column::Array(cells)));
            kept.tails.push(tail);
        }
        Ok(kept)
    }

    fn with_input<T>(
        &self,
        table: &Table,
        tail: &Tail,
        cache: &Cache,
        step: impl FnOnce(&Input<'_>) -> Result<T>,
    ) -> Result<T> {
        let view = View::new(table, cache, &self.by)?;
        step(&Input {
            members: &Members::new(&view, self.filter.as_ref())?,
            view: &view,
            tail,
            clock: &self.clock,
        })
    }

    /// The carry of the shard that [`Self::carried_from`] leads here from, at the time `until`.
    pub fn carry(&self, prepared: &Prepared, until: Time, cache: &Cache) -> Result<Carry> {
        let Prepared { table, kept } = prepared;
        let mut carry = Carry::default();
        if let Some(open) = &kept.open {
            open.clone().append_to(&mut carry);
        }
        let until = self.period().map_or(until, |period| period.at(until).start);
        for (stage, tail) in self.stages.iter().zip(&kept.tails) {
            cache.stop().check()?;
            self.with_input(table, tail, cache, |input| stage.tail_before(until, input))?
                .append_to(&mut carry);
        }
        Ok(carry)
    }
}

impl Kept {
    fn bytes(&self) -> usize {
        let mut open = Carry::default();
        self.open
            .iter()
            .for_each(|tail| tail.clone().append_to(&mut open));
        open.bytes()
            + self
                .columns
                .iter()
                .map(|(_, column)| column.bytes())
                .sum::<usize>()
    }
}
