//! What a sentence calls a record's time: an instant, or else its period, such as "July 2012".

use durtop_core::internal::{Clock, DatePart, Kind, Period, PeriodUnit, Query, Schema, Time};

use super::group_phrase::MONTHS;

pub struct TimeNames<'a> {
    clock: &'a Clock,
    /// Periods that start later than usual have no names.
    unit: Option<PeriodUnit>,
    /// The rivals are all of one month, so that the year alone tells one from another.
    is_one_month: bool,
}

impl<'a> TimeNames<'a> {
    pub fn new(query: &'a Query, schema: &Schema) -> Self {
        let usual = |period: &Period| (period.offset == 0).then_some(period.unit);
        let mut parts = query
            .by
            .sources
            .iter()
            .filter(|source| source.columns() == [schema.time]);
        Self {
            clock: &query.window.clock,
            unit: query
                .preparation
                .as_ref()
                .and_then(|preparation| preparation.period())
                .and_then(usual),
            is_one_month: parts.any(|source| source.date_part() == Some(DatePart::Month)),
        }
    }

    /// The year, the month from 1, and the date as ISO 8601 writes it.
    fn calendar(&self, time: Time) -> (i64, usize, String) {
        let (day, _) = self.clock.local_day(time).unwrap_or_default();
        let (year, date) = Clock::calendar_date(day);
        (
            year,
            date.month() as usize,
            format!("{year:04}-{:02}-{:02}", date.month(), date.day()),
        )
    }

    pub fn of(&self, time: Time) -> String {
        let Some(unit) = self.unit else {
            return self.clock.text(time);
        };
        let (year, month, date) = self.calendar(time);
        match unit {
            PeriodUnit::Fixed(_) => self.clock.text(time),
            PeriodUnit::Day => date,
            PeriodUnit::Week => format!("the week of {date}"),
            PeriodUnit::Month => format!("{} {year}", MONTHS[month - 1]),
            PeriodUnit::Quarter => format!("Q{} {year}", month.div_ceil(3)),
            PeriodUnit::Year => year.to_string(),
        }
    }

    /// For another record of the same group.
    pub fn of_rival(&self, time: Time) -> String {
        if self.is_one_month && self.unit == Some(PeriodUnit::Month) {
            return self.calendar(time).0.to_string();
        }
        self.of(time)
    }

    /// The word that goes before a name: "on 2012-07-04", but "in July 2012".
    pub fn preposition(&self) -> &'static str {
        match self.unit {
            Some(PeriodUnit::Day) => "on",
            Some(PeriodUnit::Fixed(_)) | None if self.clock.kind() == Kind::Date => "on",
            Some(PeriodUnit::Fixed(_)) | None => "at",
            Some(_) => "in",
        }
    }
}
