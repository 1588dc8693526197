//! One series function on one table: its column, and the tail that it leaves for later shards.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::Float64Type;
use arrow_array::{ArrayRef, Float64Array, UInt32Array};
use arrow_buffer::{BooleanBuffer, NullBuffer};
use arrow_select::concat::concat;
use arrow_select::interleave::interleave;
use arrow_select::take::take;

use super::carry::{Tail, TailBuilder, malformed};
use super::members::{Members, Series};
use super::rolling::{Records, roll};
use super::tally::{Summary, Tally, take_count};
use crate::derived::Source;
use crate::error::Result;
use crate::kind::Kind;
use crate::schema::Schema;
use crate::table::{ExactColumn, View, nan_as_null, time_array};
use crate::time::{Clock, Interval, Length, Span, Time, Window};

/// In place of the position of a record that does not exist.
const NO_RECORD: u32 = u32::MAX;
const WITHOUT_LIMIT: Length = Length::Time(Span::All);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Function {
    Lag(u64),
    Rolling(Summary, Length),
    Streak,
}

#[derive(Clone, Debug)]
pub struct Stage {
    pub function: Function,
    pub argument: Source,
}

/// What a stage works on.
pub struct Input<'a> {
    /// Grouped by the series' columns. It has the columns of the earlier stages.
    pub view: &'a View<'a>,
    pub members: &'a Members,
    pub tail: &'a Tail,
    pub clock: &'a Clock,
}

/// One series' history and own records, together.
#[derive(Default)]
struct Joined {
    times: Vec<Time>,
    values: Vec<f64>,
}

impl Stage {
    pub fn kind(&self, schema: &Schema) -> Kind {
        match self.function {
            Function::Lag(_) => self.argument.kind(schema),
            Function::Rolling(..) | Function::Streak => Kind::Float,
        }
    }

    /// The columns of its tail: the values of the last records, and their times if those matter.
    pub fn tail_kinds(&self, schema: &Schema) -> Vec<Kind> {
        match self.function {
            Function::Streak | Function::Rolling(_, WITHOUT_LIMIT) => Vec::new(),
            Function::Lag(_) | Function::Rolling(_, Length::Rows(_)) => vec![self.kind(schema)],
            Function::Rolling(_, Length::Time(_)) => vec![Kind::Float, schema.time_kind()],
        }
    }

    /// In the table's order. It is missing in the rows that the filter leaves out.
    pub fn column(&self, input: &Input<'_>) -> Result<ArrayRef> {
        let cells = match self.function {
            Function::Lag(steps) => self.lag(steps, input)?,
            Function::Rolling(summary, span) => Arc::new(self.rolling(summary, span, input)?),
            Function::Streak => Arc::new(self.streak(input)?),
        };
        Ok(match cells.as_primitive_opt::<Float64Type>() {
            Some(floats) => Arc::new(nan_as_null(floats)),
            None => cells,
        })
    }

    fn lag(&self, steps: u64, input: &Input<'_>) -> Result<ArrayRef> {
        let &Input {
            view,
            members,
            tail,
            ..
        } = input;
        let earlier_cells = &tail.columns[0];
        let own_start = earlier_cells.len();
        let fill = |series: Series, slots: &mut [u32], (): &mut ()| {
            let rows = members.all_rows(series);
            let history = series.earlier.map_or(0..0, |earlier| tail.rows(earlier));
            let own = members.passing(rows.clone());
            // The first records look back into the history, or to before the series began.
            let unfilled = steps
                .saturating_sub(history.len() as u64)
                .min(rows.len() as u64) as usize;
            let lagging = history
                .clone()
                .skip((history.len() as u64).saturating_sub(steps) as usize);
            let lagging = lagging.chain(own.clone().map(|row| own_start + members.position(row)));
            for (row, place) in own.skip(unfilled).zip(lagging) {
                slots[row - rows.start] = place as u32;
            }
            Ok(())
        };
        let places = members.column(tail, NO_RECORD, view.cache, fill)?;
        let exist = BooleanBuffer::collect_bool(places.len(), |row| places[row] != NO_RECORD);
        let places = UInt32Array::new(places.into(), Some(NullBuffer::new(exist)));
        let own_cells = view.in_table_order(&self.argument)?.array()?;
        view.cache
            .reserve(2 * durtop_arrow::array_bytes(&own_cells))?;
        Ok(take(&concat(&[earlier_cells, &own_cells])?, &places, None)?)
    }

    fn rolling(&self, summary: Summary, span: Length, input: &Input<'_>) -> Result<Float64Array> {
        let &Input {
            view,
            members,
            tail,
            clock,
        } = input;
        let numbers = view.numbers_of(&self.argument)?;
        let times = match span {
            Length::Time(_) => Some(view.exact(view.table.schema().time)?.values),
            Length::Rows(_) => None,
        };
        let earlier_values = tail
            .columns
            .first()
            .map(|values| values.as_primitive::<Float64Type>().values());
        let earlier_times = tail
            .columns
            .get(1)
            .map(|times| ExactColumn::of(times))
            .transpose()?;
        let fill = |series: Series, slots: &mut [f64], joined: &mut Joined| {
            let rows = members.all_rows(series);
            let history = series.earlier.map_or(0..0, |earlier| tail.rows(earlier));
            let mut own = members.passing(rows.clone());
            joined.values.clear();
            joined.values.extend(
                earlier_values
                    .iter()
                    .flat_map(|values| &values[history.clone()]),
            );
            let history_length = joined.values.len();
            joined
                .values
                .extend(own.clone().map(|row| numbers.finite[row]));
            joined.times.clear();
            if let Some(earlier_times) = &earlier_times {
                joined
                    .times
                    .extend(history.map(|row| earlier_times.at(row)));
            }
            if let Some(times) = &times {
                joined.times.extend(own.clone().map(|row| times.at(row)));
            }
            let records = Records {
                times: &joined.times,
                values: &joined.values,
                history: history_length,
            };
            let earlier = match span {
                WITHOUT_LIMIT => earlier_tally(summary, series, tail)?,
                _ => Tally::new(summary),
            };
            roll(records, summary, span, clock, earlier, |result| {
                if let Some(row) = own.next() {
                    slots[row - rows.start] = result;
                }
            });
            Ok(())
        };
        members
            .column(tail, f64::NAN, view.cache, fill)
            .map(Float64Array::from)
    }

    fn streak(&self, input: &Input<'_>) -> Result<Float64Array> {
        let &Input {
            view,
            members,
            tail,
            ..
        } = input;
        let holds = view.numbers_of(&self.argument)?;
        let fill = |series: Series, slots: &mut [f64], (): &mut ()| {
            let rows = members.all_rows(series);
            let mut length = earlier_streak(series, tail)?;
            for row in members.passing(rows.clone()) {
                length = if holds.values[row] == 1.0 {
                    length + 1
                } else {
                    0
                };
                slots[row - rows.start] = length as f64;
            }
            Ok(())
        };
        members
            .column(tail, f64::NAN, view.cache, fill)
            .map(Float64Array::from)
    }

    /// What a table that starts at the time `until` needs of this one, and of those before it.
    pub fn tail_before(&self, until: Time, input: &Input<'_>) -> Result<Tail> {
        let positions = input.view.table.within(Interval::before(until));
        match self.function {
            Function::Streak | Function::Rolling(_, WITHOUT_LIMIT) => {
                self.states_before(positions.end, input)
            }
            Function::Lag(steps) => self.rows_before(positions.end, steps, Time::MIN, input),
            Function::Rolling(_, Length::Rows(count)) => {
                self.rows_before(positions.end, count - 1, Time::MIN, input)
            }
            Function::Rolling(_, Length::Time(back)) => {
                let window = Window {
                    clock: input.clock.clone(),
                    back,
                    ahead: Span::ZERO,
                };
                let reach = window.reach(Interval::new(until, until.saturating_add(1)));
                self.rows_before(positions.end, u64::MAX, reach.from, input)
            }
        }
    }

    /// Each series' open streak, or its tally of all time.
    fn states_before(&self, end: usize, input: &Input<'_>) -> Result<Tail> {
        let &Input {
            view,
            members,
            tail,
            ..
        } = input;
        let numbers = view.numbers_of(&self.argument)?;
        let mut builder = TailBuilder::default();
        let mut state = Vec::new();
        for series in members.beside(tail) {
            let rows = members.passing(members.narrow(members.all_rows(series), &(0..end)));
            let values = rows.map(|row| numbers.finite[row]);
            state.clear();
            if let Function::Rolling(summary, _) = self.function {
                let mut tally = earlier_tally(summary, series, tail)?;
                values.for_each(|value| tally.add(value));
                tally.write(&mut state);
            } else {
                let extend = |length, holds| if holds == 1.0 { length + 1 } else { 0 };
                match values.fold(earlier_streak(series, tail)?, extend) {
                    0 => continue,
                    length => state.extend(u64::to_le_bytes(length)),
                }
            }
            builder.push(members.key(series, tail), &state, 0);
        }
        Ok(builder.finish(Vec::new()))
    }

    /// Each series' last records: up to `most` of them, and none before the time `earliest`.
    fn rows_before(
        &self,
        end: usize,
        most: u64,
        earliest: Time,
        input: &Input<'_>,
    ) -> Result<Tail> {
        const EARLIER: usize = 0;
        const OWN: usize = 1;
        let &Input {
            view,
            members,
            tail,
            ..
        } = input;
        let table = &view.table;
        let recent = table.within(Interval::new(earliest, Time::MAX));
        let start = recent.start.min(end);
        let earlier_times = tail
            .columns
            .get(1)
            .map(|times| ExactColumn::of(times))
            .transpose()?;
        let is_recent = |row: &usize| {
            earlier_times
                .as_ref()
                .is_none_or(|times| times.at(*row) >= earliest)
        };

        let mut builder = TailBuilder::default();
        let mut kept: Vec<(usize, usize)> = Vec::new();
        for series in members.beside(tail) {
            let history = series
                .earlier
                .map_or(0..0, |earlier| tail.rows(earlier))
                .filter(is_recent);
            let own = members.passing(members.narrow(members.all_rows(series), &(start..end)));
            let all = history
                .map(|row| (EARLIER, row))
                .chain(own.map(|row| (OWN, row)));
            let known = kept.len();
            kept.extend(all.rev().take(most.try_into().unwrap_or(usize::MAX)));
            kept[known..].reverse();
            if kept.len() > known {
                builder.push(members.key(series, tail), &[], kept.len());
            }
        }

        let mut columns = Vec::new();
        if let Some(earlier_times) = &earlier_times {
            let time = |&(side, row): &(usize, usize)| match side {
                EARLIER => Some(earlier_times.at(row)),
                _ => Some(table.times().at(members.position(row))),
            };
            columns.push(time_array(input.clock.kind(), kept.iter().map(time))?);
        }
        let own_values: ArrayRef = match self.function {
            Function::Lag(_) => {
                let own_rows = kept.iter_mut().filter(|(side, _)| *side == OWN);
                own_rows.for_each(|(_, row)| *row = members.position(*row));
                view.in_table_order(&self.argument)?.array()?
            }
            _ => Arc::new(Float64Array::new(
                view.numbers_of(&self.argument)?.finite.clone(),
                None,
            )),
        };
        columns.insert(0, interleave(&[&tail.columns[0], &own_values], &kept)?);
        Ok(builder.finish(columns))
    }
}

fn earlier_tally(summary: Summary, series: Series, tail: &Tail) -> Result<Tally> {
    match series.earlier {
        Some(earlier) => Tally::read(summary, &mut tail.state(earlier)).ok_or_else(malformed),
        None => Ok(Tally::new(summary)),
    }
}

fn earlier_streak(series: Series, tail: &Tail) -> Result<u64> {
    match series.earlier {
        Some(earlier) => take_count(&mut tail.state(earlier)).ok_or_else(malformed),
        None => Ok(0),
    }
}
