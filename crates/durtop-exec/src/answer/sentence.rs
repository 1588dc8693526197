//! Puts a claim into English.

use std::sync::Arc;

use arrow_array::ArrayRef;
use arrow_array::builder::LargeStringBuilder;
use durtop_core::internal::{
    Clock, Coverage, Interval, Query, Schema, Sides, Time, printed::Precision, tidied,
};

use super::candidate::Candidate;
use super::group_phrase::group_phrase;
use super::period_names::TimeNames;

/// A sentence is made in so many clauses: the record, what it achieved, and any remark on the data.
/// What is said of a rival goes between them.
pub const CLAUSES: usize = 3;

/// Where one side of a claim's period ends.
#[derive(Clone, Copy)]
pub enum Edge {
    /// The window does not look this way.
    OwnTime,
    Beaten(Time),
    /// The outermost of the records that the answer is ranked against.
    EndOfData(Time),
}

/// What is true of an answer.
pub struct Claim {
    pub rank: u64,
    /// Another record of the period has the same score.
    pub is_joint: bool,
    pub edges: Sides<Edge>,
}

/// Writes the sentences of one query.
pub struct Wording<'a> {
    query: &'a Query,
    schema: &'a Schema,
    coverage: &'a Coverage,
    times: TimeNames<'a>,
    /// What the score is called.
    label: String,
    /// The filter as a closing clause, or nothing.
    condition: String,
    clauses: [LargeStringBuilder; CLAUSES],
}

impl<'a> Wording<'a> {
    pub fn new(query: &'a Query, schema: &'a Schema, coverage: &'a Coverage) -> Self {
        let mut condition = tidied(&query.question.filter);
        if !condition.is_empty() {
            condition.insert_str(0, ", where ");
        }
        Self {
            query,
            schema,
            coverage,
            times: TimeNames::new(query, schema),
            label: query.label(schema),
            condition,
            clauses: Default::default(),
        }
    }

    /// Adds a sentence such as "2013-09-11: temp_max 33.9, the joint highest since 2012-08-16".
    pub fn add(&mut self, answer: &Candidate, key: &[u8], claim: &Claim) {
        let Self {
            query,
            label,
            condition,
            ..
        } = &*self;
        let clock = &query.window.clock;
        let time = self.times.of(answer.time);
        let score = query.precision.text(query.shown(answer.score));
        let joint = if claim.is_joint { "joint " } else { "" };
        let place = ordinal(claim.rank);
        let best = if query.question.lowest {
            "lowest"
        } else {
            "highest"
        };
        let group = group_phrase(query, self.schema, key);
        let period = period(claim.edges, self.coverage.extent, clock, |time| {
            self.times.of_rival(time)
        });
        let clauses = [
            format!("{time}: {label} {score}"),
            format!(", the {joint}{place}{best}{group} {period}{condition}"),
            remark(claim.edges, answer.time, self.coverage, clock),
        ];
        for (column, clause) in self.clauses.iter_mut().zip(clauses) {
            column.append_value(clause);
        }
    }

    /// A column for each clause.
    pub fn finish(self) -> [ArrayRef; CLAUSES] {
        self.clauses
            .map(|mut column| Arc::new(column.finish()) as ArrayRef)
    }
}

/// A rival as a sentence names it.
pub struct NamedRival<'a> {
    pub score: f64,
    pub time: Time,
    /// Its selected cells in brackets, or nothing.
    pub details: &'a str,
}

/// As in "; it beat 37 (player Ann) on 1983-10-28 by 3". Scores are as users see them.
pub fn rival_clause(
    query: &Query,
    times: &TimeNames<'_>,
    score: f64,
    rival: &NamedRival<'_>,
) -> String {
    let rival_score = query.precision.text(rival.score);
    let record = format!(
        "{rival_score}{} {} {}",
        rival.details,
        times.preposition(),
        times.of(rival.time)
    );
    let margin = query.precision.distance(score, rival.score);
    if margin == 0.0 {
        return format!("; it equalled {record}");
    }
    let is_better = (score > rival.score) != query.question.lowest;
    let verb = if is_better { "beat" } else { "trailed" };
    format!("; it {verb} {record} by {}", Precision::Double.text(margin))
}

/// `extent` has the first and last time of the whole dataset.
fn period(
    edges: Sides<Edge>,
    extent: Option<Interval>,
    clock: &Clock,
    name: impl Fn(Time) -> String,
) -> String {
    let phrase = |edge, end_of_all, words| match edge {
        Edge::OwnTime => None,
        Edge::Beaten(time) => Some(name(time)),
        Edge::EndOfData(time) => {
            // The first period may start before the data does.
            let time = extent.map_or(time, |extent| time.max(extent.from));
            Some(end_phrase(time, end_of_all, words, clock))
        }
    };
    let since = phrase(
        edges.before,
        extent.map(|extent| extent.from),
        ["begins", "first"],
    );
    let until = phrase(
        edges.after,
        extent.map(|extent| extent.to),
        ["ends", "last"],
    );
    match (since, until) {
        (Some(since), Some(until)) => format!("since {since} and until {until}"),
        (Some(since), None) => format!("since {since}"),
        (None, Some(until)) => format!("from then until {until}"),
        (None, None) => "at that time".to_owned(),
    }
}

/// The words say what the data does on this side, and which record of a group lies there.
fn end_phrase(
    time: Time,
    end_of_all: Option<Time>,
    [verb, which]: [&str; 2],
    clock: &Clock,
) -> String {
    let when = |time| match clock.year(time) {
        Some(year) => format!("in {year}"),
        None => format!("at {}", clock.text(time)),
    };
    // A group, a filter or a column may start later than the data does.
    if end_of_all.map(when) == Some(when(time)) {
        format!("the data {verb} {}", when(time))
    } else {
        format!("its {which} record {}", when(time))
    }
}

/// Names the longest of the unusual gaps that a claim's period spans, if there is one.
fn remark(edges: Sides<Edge>, own_time: Time, coverage: &Coverage, clock: &Clock) -> String {
    let time_of = |edge| match edge {
        Edge::OwnTime => own_time,
        Edge::Beaten(time) | Edge::EndOfData(time) => time,
    };
    let period = Interval::new(time_of(edges.before), time_of(edges.after));
    let mut gaps = coverage
        .unusual_gaps()
        .iter()
        .filter(|&&gap| period.covers(gap));
    let Some(longest) = gaps.next() else {
        return String::new();
    };
    let others = match gaps.count() {
        0 => String::new(),
        1 => ", and one other long gap".to_owned(),
        count => format!(", and {count} other long gaps"),
    };
    let [from, to] = [longest.from, longest.to].map(|time| clock.text(time));
    format!("; the data has a gap from {from} to {to}{others}")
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
    fn a_period_names_the_better_record_or_the_end_of_the_data() {
        let dates = Clock::new(Kind::Date, Zone::utc());
        let day = |text| dates.parse(text).unwrap();
        let extent = Some(Interval::new(day("1990-01-01"), day("2012-12-31")));
        let edges = Sides {
            before: Edge::Beaten(day("2012-08-16")),
            after: Edge::EndOfData(day("2012-09-01")),
        };
        assert_eq!(
            period(edges, extent, &dates, |time| dates.text(time)),
            "since 2012-08-16 and until the data ends in 2012"
        );

        let edges = Sides {
            before: Edge::EndOfData(day("2004-05-05")),
            after: Edge::OwnTime,
        };
        assert_eq!(
            period(edges, extent, &dates, |time| dates.text(time)),
            "since its first record in 2004"
        );
    }

    #[test]
    fn numeric_time_has_no_years() {
        let numbers = Clock::new(Kind::Integer, Zone::utc());
        let edges = Sides {
            before: Edge::OwnTime,
            after: Edge::EndOfData(7 * NANOS),
        };
        let until = |last| {
            period(
                edges,
                Some(Interval::new(0, last * NANOS)),
                &numbers,
                |time| numbers.text(time),
            )
        };
        assert_eq!(until(7), "from then until the data ends at 7");
        assert_eq!(until(8), "from then until its last record at 7");
    }
}
