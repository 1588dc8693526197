//! Names a group in a sentence: "for team LAL", or "for a 14 July".

use durtop_core::internal::{
    DatePart, Kind, NANOS_PER_DAY, PeriodUnit, Query, Schema, group_values, printed,
};

pub const MONTHS: [&str; 12] = [
    "January",
    "February",
    "March",
    "April",
    "May",
    "June",
    "July",
    "August",
    "September",
    "October",
    "November",
    "December",
];
const WEEKDAYS: [&str; 7] = [
    "Monday",
    "Tuesday",
    "Wednesday",
    "Thursday",
    "Friday",
    "Saturday",
    "Sunday",
];

/// The values that a group has for the parts of one date.
#[derive(Default)]
struct Calendar {
    year: Option<i64>,
    month: Option<i64>,
    day: Option<i64>,
    weekday: Option<i64>,
    hour: Option<i64>,
}

/// It starts with a space, and is empty for a query without groups.
pub fn group_phrase(query: &Query, schema: &Schema, key: &[u8]) -> String {
    let mut named = Vec::new();
    let mut calendar = Calendar::default();
    let period = query
        .preparation
        .as_ref()
        .and_then(|preparation| preparation.period());
    let mut is_only_of_start = false;
    let entries = query.by.sources.iter().zip(&query.by.labels);
    for ((source, label), value) in entries.zip(group_values(key)) {
        // "A July" can only be understood of the record's own time.
        let part = source
            .date_part()
            .filter(|_| source.columns() == [schema.time]);
        let number = value.and_then(|value| value.parse().ok());
        if let (Some(part), Some(number)) = (part, number) {
            *calendar.of(part) = Some(number);
            is_only_of_start |= period.is_some_and(|period| !lies_within(period.unit, part));
            continue;
        }
        let is_column = source.stored().is_some();
        let float = value
            .filter(|_| source.kind(schema) == Kind::Float)
            .and_then(|value| value.parse().ok());
        let value = match float {
            Some(float) if !is_column || printed::narrowed(float).is_some() => {
                exact_but_short(float)
            }
            _ => value.unwrap_or("missing").to_owned(),
        };
        named.push(match is_column {
            true => format!("{label} {value}"),
            false => format!("{label} = {value}"),
        });
    }
    let mut date = calendar.phrase();
    if is_only_of_start {
        let is_a_day = calendar.hour.is_none() && calendar.day.or(calendar.weekday).is_some();
        date = format!(
            "a period that starts {} {date}",
            if is_a_day { "on" } else { "in" }
        );
    }
    let phrases = [named.join(", "), date];
    let phrases = phrases.iter().filter(|phrase| !phrase.is_empty());
    phrases
        .map(|phrase| format!(" for {phrase}"))
        .collect::<Vec<_>>()
        .join(" and")
}

/// Is this part of a date the same all through a period? A quarter's total is not "for an October".
fn lies_within(unit: PeriodUnit, part: DatePart) -> bool {
    match (unit, part) {
        (PeriodUnit::Fixed(length), DatePart::Hour) => (NANOS_PER_DAY / 24) % length == 0,
        (PeriodUnit::Fixed(length), _) => NANOS_PER_DAY % length == 0,
        (PeriodUnit::Day, _) => part != DatePart::Hour,
        (PeriodUnit::Week, _) => false,
        (PeriodUnit::Month, _) => matches!(part, DatePart::Month | DatePart::Year),
        (PeriodUnit::Quarter | PeriodUnit::Year, _) => part == DatePart::Year,
    }
}

/// Groups that differ must not read the same, so nothing is rounded but the tail of 32 bits.
fn exact_but_short(value: f64) -> String {
    printed::narrowed(value).unwrap_or(value).to_string()
}

impl Calendar {
    fn of(&mut self, part: DatePart) -> &mut Option<i64> {
        match part {
            DatePart::Year => &mut self.year,
            DatePart::Month => &mut self.month,
            DatePart::Day => &mut self.day,
            DatePart::Weekday => &mut self.weekday,
            DatePart::Hour => &mut self.hour,
        }
    }

    fn phrase(&self) -> String {
        let name = |names: &[&'static str], number: Option<i64>| {
            names.get(usize::try_from(number? - 1).ok()?).copied()
        };
        let weekday = name(&WEEKDAYS, self.weekday);
        let month = name(&MONTHS, self.month);
        let mut phrase = match (weekday, self.day, month, self.year) {
            (None, None, Some(month), Some(year)) => format!("{month} {year}"),
            (None, Some(day), Some(month), Some(year)) => format!("{day} {month} {year}"),
            (None, None, None, year) => year.map_or(String::new(), |year| year.to_string()),
            (weekday, day, month, year) => {
                let kind_of_day = match (weekday, day, month) {
                    (None, Some(day), None) => format!("day {day} of a month"),
                    (Some(weekday), Some(day), None) => {
                        format!("a {weekday} on day {day} of a month")
                    }
                    (Some(weekday), None, Some(month)) => format!("a {weekday} in {month}"),
                    _ => {
                        let day = day.map(|day| day.to_string());
                        let words = [weekday, day.as_deref(), month];
                        with_article(&words.into_iter().flatten().collect::<Vec<_>>().join(" "))
                    }
                };
                year.map_or(kind_of_day.clone(), |year| {
                    format!("{kind_of_day} in {year}")
                })
            }
        };
        if let Some(hour) = self.hour {
            let of = if phrase.is_empty() { "" } else { " of " };
            phrase = format!("the hour from {hour:02}:00{of}{phrase}");
        }
        phrase
    }
}

/// The article goes by the sound: "an April", "an 8 July".
fn with_article(words: &str) -> String {
    let starts_with_vowel = ["A", "O", "8 ", "11 ", "18 "]
        .iter()
        .any(|start| words.starts_with(start));
    format!("{} {words}", if starts_with_vowel { "an" } else { "a" })
}

#[cfg(test)]
mod tests {
    use super::*;
    use DatePart::{Day, Hour, Month, Weekday, Year};

    #[test]
    fn parts_of_a_date_read_as_english() {
        let cases: [(&[(DatePart, i64)], &str); 10] = [
            (&[(Month, 7), (Day, 14)], "a 14 July"),
            (&[(Day, 11), (Month, 7)], "an 11 July"),
            (&[(Month, 2)], "a February"),
            (&[(Month, 10)], "an October"),
            (&[(Year, 2010)], "2010"),
            (&[(Year, 2010), (Month, 6)], "June 2010"),
            (&[(Day, 3)], "day 3 of a month"),
            (
                &[(Weekday, 7), (Month, 5), (Year, 1999)],
                "a Sunday in May in 1999",
            ),
            (&[(Hour, 9)], "the hour from 09:00"),
            (
                &[(Hour, 17), (Weekday, 1)],
                "the hour from 17:00 of a Monday",
            ),
        ];
        for (parts, expected) in cases {
            let mut calendar = Calendar::default();
            for &(part, number) in parts {
                *calendar.of(part) = Some(number);
            }
            assert_eq!(calendar.phrase(), expected);
        }
    }
}
