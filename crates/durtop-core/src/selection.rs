//! A choice of rows by time and by condition. A query ranks them, and a delete removes them.

use crate::error::{Error, Result};
use crate::filter::{Filter, RowFilter};
use crate::index::{Indexing, LEAF};
use crate::kind::Kind;
use crate::question::{Question, given};
use crate::schema::Schema;
use crate::scope::{Ranges, Scope};
use crate::table::{Cache, Table, View};
use crate::time::{Clock, Direction, Interval, Length, NANOS_PER_DAY, Time, Zone};

/// Gives the dataset's last time. It is asked only for a question with `last`.
pub type LastTime<'a> = &'a dyn Fn() -> Result<Option<Time>>;

/// A [`Selection`] as its user wrote it. Empty text means not given.
#[derive(Clone, Copy, Debug, Default)]
pub struct SelectionText<'a> {
    pub start: &'a str,
    pub end: &'a str,
    pub filter: &'a str,
    /// The zone of times without an offset, in place of the dataset's.
    pub tz: &'a str,
}

impl<'a> From<&'a Question> for SelectionText<'a> {
    fn from(question: &'a Question) -> Self {
        Self {
            start: &question.start,
            end: &question.end,
            filter: &question.filter,
            tz: &question.tz,
        }
    }
}

/// The rows whose times lie in an interval, and that meet a condition.
#[derive(Clone, Debug)]
pub struct Selection {
    pub interval: Interval,
    /// The zone in which timestamps are read and shown.
    pub zone: Zone,
    pub(crate) filter: Option<Filter>,
}

impl Selection {
    pub fn new(text: SelectionText<'_>, schema: &Schema, ranges: Ranges<'_>) -> Result<Self> {
        let zone = schema.zone_or(text.tz)?;
        let clock = schema.clock(text.tz)?;
        let start = given("start", text.start, |start| clock.parse_start(start))?;
        let end = given("end", text.end, |end| clock.parse_end(end))?;
        let interval = Interval::new(start.unwrap_or(Time::MIN), end.unwrap_or(Time::MAX));
        if interval.is_empty() && !is_skipped_day(text, interval) {
            return Err(Error::invalid(format!(
                "the start, {}, is after the end, {}",
                text.start, text.end
            )));
        }
        let scope = Scope::new(schema, &zone, ranges);
        let filter = given("where", text.filter, |source| scope.filter(source))?;
        Ok(Self {
            interval,
            zone,
            filter,
        })
    }

    /// That of a question, whose `last` counts from the time that `last_time` gives.
    pub(crate) fn of(
        question: &Question,
        schema: &Schema,
        ranges: Ranges<'_>,
        last_time: LastTime<'_>,
    ) -> Result<Self> {
        let mut selection = Self::new(question.into(), schema, ranges)?;
        let clock = schema.clock(&question.tz)?;
        let span = given("last", &question.last, |text| {
            match Length::parse(text, &clock)? {
                Length::Time(span) => Ok(span),
                Length::Rows(_) => Err(Error::invalid("it takes a length of time, not of rows")),
            }
        })?;
        if let Some(span) = span
            && let Some(last) = last_time()?
        {
            let after = Interval::after(clock.shift(last, span, Direction::Back));
            selection.interval = selection.interval.intersect(after);
        }
        Ok(selection)
    }

    /// Is every row in `times` chosen, whatever its cells hold?
    pub fn covers(&self, times: Interval) -> bool {
        self.filter.is_none() && self.interval.covers(times)
    }

    /// For each row of a table, whether it is chosen.
    pub fn chosen_rows(&self, table: &Table) -> Result<Vec<bool>> {
        let rows = table.within(self.interval);
        let mut chosen = vec![false; table.rows()];
        let Some(filter) = &self.filter else {
            chosen[rows].fill(true);
            return Ok(chosen);
        };
        let cache = Cache::new(u64::MAX);
        let mut filter = RowFilter::new(filter, &View::new(table, &cache, &[])?, Indexing::Scan)?;
        for start in rows.clone().step_by(LEAF) {
            let run = start..rows.end.min(start + LEAF);
            let passing = filter.passing(run.clone());
            for row in run {
                chosen[row] = (passing >> (row - start)) & 1 == 1;
            }
        }
        Ok(chosen)
    }
}

/// Is an interval empty only because the clocks skipped its whole day, as Samoa's did in 2011? That
/// is no mistake of the caller's.
fn is_skipped_day(text: SelectionText<'_>, interval: Interval) -> bool {
    let calendar = Clock::new(Kind::Date, Zone::utc());
    let as_written = (calendar.parse(text.start), calendar.parse_end(text.end));
    interval.from - 1 == interval.to
        && matches!(as_written, (Ok(start), Ok(end)) if end - start == NANOS_PER_DAY - 1)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::tests::dataset;

    #[test]
    fn chosen_rows_meet_both_the_times_and_the_condition() {
        let table = dataset(vec![vec![5.0, 5.0, 1.0, f64::NAN, 5.0]]).table;
        let text = SelectionText {
            start: "2",
            filter: "not x1 < 2",
            ..SelectionText::default()
        };
        let selection = Selection::new(text, table.schema(), &|_| Ok(None)).unwrap();
        assert_eq!(
            selection.chosen_rows(&table).unwrap(),
            [false, true, false, false, true]
        );
    }
}
