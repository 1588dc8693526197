//! Puts a claim into English.

use durtop_core::internal::{Clock, Query, Schema, Sides, Time, group_values};

use super::candidate::Candidate;

/// Where one side of a claim's period ends.
#[derive(Clone, Copy)]
pub enum Edge {
    /// The window does not look this way.
    OwnTime,
    Beaten(Time),
    EndOfData(Time),
}

/// What is true of an answer.
pub struct Claim {
    pub rank: u64,
    /// Another record of the period has the same score.
    pub is_joint: bool,
    pub edges: Sides<Edge>,
}

/// The words that all the sentences of one query share.
pub struct Wording<'a> {
    query: &'a Query,
    schema: &'a Schema,
    /// What the score is called.
    label: String,
    /// The filter as a closing clause, or nothing.
    condition: String,
}

impl<'a> Wording<'a> {
    pub fn new(query: &'a Query, schema: &'a Schema) -> Self {
        let words: Vec<&str> = query.question.filter.split_whitespace().collect();
        let mut condition = words.join(" ");
        if !condition.is_empty() {
            condition.insert_str(0, ", where ");
        }
        Self {
            query,
            schema,
            label: query.label(schema),
            condition,
        }
    }

    /// As in "2013-09-11: temp_max 33.9, the joint highest since 2012-08-16".
    pub fn sentence(&self, answer: &Candidate, key: &[u8], claim: &Claim) -> String {
        let Self {
            query,
            label,
            condition,
            ..
        } = self;
        let time = query.window.clock.text(answer.time);
        let score = number(query.shown(answer.score));
        let joint = if claim.is_joint { "joint " } else { "" };
        let place = ordinal(claim.rank);
        let best = if query.question.lowest {
            "lowest"
        } else {
            "highest"
        };
        let group = self.group(key);
        let period = period(claim.edges, &query.window.clock);
        format!("{time}: {label} {score}, the {joint}{place}{best}{group} {period}{condition}")
    }

    /// As in " for team LAL, season 2006", or nothing for a query without groups.
    fn group(&self, key: &[u8]) -> String {
        let mut phrase = String::new();
        for (&column, value) in self.query.by.iter().zip(group_values(key)) {
            phrase += if phrase.is_empty() { " for " } else { ", " };
            phrase += &format!(
                "{} {}",
                self.schema.field(column).name,
                value.unwrap_or("missing")
            );
        }
        phrase
    }
}

fn period(edges: Sides<Edge>, clock: &Clock) -> String {
    let since = edge_phrase(edges.before, "begins", clock);
    let until = edge_phrase(edges.after, "ends", clock);
    match (since, until) {
        (Some(since), Some(until)) => format!("since {since} and until {until}"),
        (Some(since), None) => format!("since {since}"),
        (None, Some(until)) => format!("from then until {until}"),
        (None, None) => "at that time".to_owned(),
    }
}

/// `verb` says what the data does on this side.
fn edge_phrase(edge: Edge, verb: &str, clock: &Clock) -> Option<String> {
    match edge {
        Edge::OwnTime => None,
        Edge::Beaten(time) => Some(clock.text(time)),
        Edge::EndOfData(time) => Some(match clock.year(time) {
            Some(year) => format!("the data {verb} in {year}"),
            None => format!("the data {verb} at {}", clock.text(time)),
        }),
    }
}

/// Twelve significant digits: enough for any measurement, without the noise of binary arithmetic.
/// Whole numbers are exact.
fn number(value: f64) -> String {
    if value == 0.0 {
        // Also for negative zero.
        return "0".to_owned();
    }
    let mut rounded = value;
    if value.fract() != 0.0 {
        rounded = format!("{value:.11e}").parse().unwrap_or(value);
    }
    let reads_well_in_full = (1e-6..1e16).contains(&rounded.abs());
    if reads_well_in_full {
        rounded.to_string()
    } else {
        format!("{rounded:e}")
    }
}

/// The word before "highest", with its space. The first needs none.
fn ordinal(rank: u64) -> String {
    const WORDS: [&str; 9] = [
        "second", "third", "fourth", "fifth", "sixth", "seventh", "eighth", "ninth", "tenth",
    ];
    let suffix = match (rank % 100, rank % 10) {
        (11..=13, _) => "th",
        (_, 1) => "st",
        (_, 2) => "nd",
        (_, 3) => "rd",
        _ => "th",
    };
    match rank {
        0 | 1 => String::new(),
        2..=10 => format!("{} ", WORDS[rank as usize - 2]),
        _ => format!("{rank}{suffix} "),
    }
}

#[cfg(test)]
mod tests {
    use durtop_core::internal::{Kind, NANOS, Zone};

    use super::*;

    #[test]
    fn ranks_read_as_english() {
        let expected = ["", "third ", "11th ", "21st ", "112th ", "123rd "];
        assert_eq!([1, 3, 11, 21, 112, 123].map(ordinal), expected);
    }

    #[test]
    fn numbers_lose_the_noise_of_binary_arithmetic() {
        let values = [27.0, -22.900_000_000_000_002, -0.0, 1.5e-9];
        assert_eq!(values.map(number), ["27", "-22.9", "0", "1.5e-9"]);
    }

    #[test]
    fn a_period_names_the_better_record_or_the_end_of_the_data() {
        let dates = Clock::new(Kind::Date, Zone::utc());
        let day = dates.parse("2012-08-16").unwrap();
        let edges = Sides {
            before: Edge::Beaten(day),
            after: Edge::EndOfData(day),
        };
        assert_eq!(
            period(edges, &dates),
            "since 2012-08-16 and until the data ends in 2012"
        );

        let numbers = Clock::new(Kind::Integer, Zone::utc());
        let edges = Sides {
            before: Edge::OwnTime,
            after: Edge::EndOfData(7 * NANOS),
        };
        assert_eq!(
            period(edges, &numbers),
            "from then until the data ends at 7"
        );
    }
}
