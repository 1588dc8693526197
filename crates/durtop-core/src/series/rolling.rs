//! A rolling function along one series. Each value enters and leaves once, however long the span is.

use std::ops::Range;

use super::tally::{Summary, Tally};
use crate::time::{Clock, Direction, Length, Span, Time};

/// The records of one series, in order.
#[derive(Clone, Copy)]
pub struct Records<'a> {
    /// Empty for a span in rows.
    pub times: &'a [Time],
    /// NaN for a missing one.
    pub values: &'a [f64],
    /// So many at the start are history, which gets no results.
    pub history: usize,
}

/// Gives the result for each record after the history. `earlier` has all that came before the
/// history, for a span without a limit, and is otherwise empty.
pub fn roll(
    records: Records<'_>,
    summary: Summary,
    span: Length,
    clock: &Clock,
    earlier: Tally,
    mut give: impl FnMut(f64),
) {
    let Records {
        times,
        values,
        history,
    } = records;
    let mut window = Sliding {
        values,
        places: 0..0,
        tally: earlier,
        extremes: Extremes::new(summary).filter(|_| span != Length::Time(Span::All)),
    };
    match span {
        Length::Rows(count) => {
            for end in history + 1..=values.len() {
                give(match (end as u64).checked_sub(count) {
                    Some(start) => window.moved_to(start as usize..end),
                    None => f64::NAN,
                });
            }
        }
        Length::Time(span) => {
            let mut start = 0;
            let mut end = history;
            // Records at one time are in each other's windows, and so share their result.
            for simultaneous in times[history..].chunk_by(|a, b| a == b) {
                end += simultaneous.len();
                let edge = clock.shift(simultaneous[0], span, Direction::Back);
                while start < end && times[start] <= edge {
                    start += 1;
                }
                // A calendar span's edge can step backwards.
                while start > 0 && times[start - 1] > edge {
                    start -= 1;
                }
                let result = window.moved_to(start..end);
                simultaneous.iter().for_each(|_| give(result));
            }
        }
    }
}

/// A window whose end only moves forwards.
struct Sliding<'a> {
    values: &'a [f64],
    places: Range<usize>,
    tally: Tally,
    /// It takes the tally's place for a least or greatest value, which cannot be taken back.
    extremes: Option<Extremes>,
}

impl Sliding<'_> {
    #[inline]
    fn moved_to(&mut self, places: Range<usize>) -> f64 {
        let Range { start, end } = std::mem::replace(&mut self.places, places.clone());
        if let Some(extremes) = &mut self.extremes {
            (end..places.end).for_each(|place| extremes.push(place, self.values));
            return extremes.from(places.start, self.values);
        }
        for place in (end..places.end).chain(places.start..start) {
            self.tally.add(self.values[place]);
        }
        for place in start..places.start {
            self.tally.remove(self.values[place]);
        }
        self.tally.result()
    }
}

/// The places of the values that no later one has reached.
struct Extremes {
    /// 1 for the greatest value, and -1 for the least.
    sign: f64,
    unreached: Vec<usize>,
    /// The first of them that was in the last window. Those before it are kept, in case the window's
    /// start steps back.
    front: usize,
}

impl Extremes {
    fn new(summary: Summary) -> Option<Self> {
        let sign = match summary {
            Summary::Max => 1.0,
            Summary::Min => -1.0,
            _ => return None,
        };
        Some(Self {
            sign,
            unreached: Vec::new(),
            front: 0,
        })
    }

    #[inline]
    fn push(&mut self, place: usize, values: &[f64]) {
        let value = self.sign * values[place];
        if value.is_nan() {
            return;
        }
        while self
            .unreached
            .pop_if(|other| self.sign * values[*other] <= value)
            .is_some()
        {}
        self.front = self.front.min(self.unreached.len());
        self.unreached.push(place);
    }

    #[inline]
    fn from(&mut self, start: usize, values: &[f64]) -> f64 {
        while self
            .unreached
            .get(self.front)
            .is_some_and(|&place| place < start)
        {
            self.front += 1;
        }
        while self.front > 0 && self.unreached[self.front - 1] >= start {
            self.front -= 1;
        }
        self.unreached
            .get(self.front)
            .map_or(f64::NAN, |&place| values[place])
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::kind::Kind;
    use crate::time::Zone;

    #[test]
    fn a_value_comes_back_into_a_window_whose_edge_steps_back() {
        let clock = Clock::new(Kind::TimestampMicros, Zone::utc());
        let times = ["2023-02-28T12:00", "2023-03-30T23:00", "2023-03-31T01:00"]
            .map(|text| clock.parse(text).unwrap());
        let results = |summary| {
            let records = Records {
                times: &times,
                values: &[9.0, 1.0, 2.0],
                history: 1,
            };
            let mut results = Vec::new();
            let month = Length::Time(Span::Months(1));
            roll(
                records,
                summary,
                month,
                &clock,
                Tally::new(summary),
                |result| results.push(result),
            );
            results
        };
        assert_eq!(results(Summary::Sum), [1.0, 12.0]);
        assert_eq!(results(Summary::Max), [1.0, 9.0]);
    }
}
