//! What every algorithm is given: a [`Problem`], which is everything about a query but its score,
//! and the scores behind a [`TopK`].

mod top_k;

use std::ops::Range;

pub use top_k::{Durable, Scored, TopK};

use crate::error::{Error, Result};
use crate::kind::Kind;
use crate::question::Ties;
use crate::stop::Stop;
use crate::table::ExactColumn;
use crate::time::{Clock, Direction, Interval, NANOS, Span, Time, Window, Zone};

/// Among so few rows, guessing where a time lies saves less than working out their density costs.
const TOO_FEW_TO_GUESS: usize = 64;

/// Records in time order, and what it takes for one to be durable.
pub struct Problem {
    pub(crate) times: ExactColumn,
    pub(crate) window: Window,
    pub(crate) k: usize,
    pub(crate) ties: Ties,
    pub(crate) stop: Stop,
    /// The records that are each other's rivals: one group.
    rows: Range<usize>,
    /// Their average number per unit of time, which guesses where a time is.
    density: f64,
}

impl Problem {
    /// Records at the given ascending times, each ranked over `[time - back, time + ahead]`.
    pub fn new(times: Vec<i64>, k: u32, back: u64, ahead: u64, ties: Ties) -> Result<Self> {
        if k == 0 || !times.is_sorted() {
            return Err(Error::invalid(
                "k must be at least 1, and the times must be in ascending order",
            ));
        }
        let span = |length: u64| Span::Fixed(Time::from(length) * NANOS);
        let window = Window {
            clock: Clock::new(Kind::Integer, Zone::utc()),
            back: span(back),
            ahead: span(ahead),
        };
        let rows = times.len();
        let times = ExactColumn::Scaled {
            values: times.into(),
            unit: NANOS as i64,
        };
        Ok(Self::over(times, rows, window, k, ties, Stop::never()))
    }

    /// A problem over the first `rows` of a time column, all in one group.
    pub(crate) fn over(
        times: ExactColumn,
        rows: usize,
        window: Window,
        k: u32,
        ties: Ties,
        stop: Stop,
    ) -> Self {
        debug_assert!(k > 0);
        let mut problem = Self {
            times,
            window,
            k: k as usize,
            ties,
            stop,
            rows: 0..0,
            density: 0.0,
        };
        problem.focus(0..rows);
        problem
    }

    /// Limits the rivals to one group.
    pub(crate) fn focus(&mut self, rows: Range<usize>) {
        self.density = self.density_of(&rows);
        self.rows = rows;
    }

    /// The rows that are each other's rivals.
    #[inline]
    pub(crate) fn group(&self) -> Range<usize> {
        self.rows.clone()
    }

    /// Rows per unit of time, or zero if no guess is to be made.
    fn density_of(&self, rows: &Range<usize>) -> f64 {
        if rows.len() <= TOO_FEW_TO_GUESS {
            return 0.0;
        }
        let extent = self.extent(rows);
        if extent.from >= extent.to {
            return 0.0;
        }
        (rows.len() - 1) as f64 / rough_difference(extent.to, extent.from)
    }

    pub(crate) fn contains(&self, position: usize) -> bool {
        self.rows.contains(&position)
    }

    /// Those of `rows` that exist.
    pub(crate) fn clip(&self, rows: Range<usize>) -> Range<usize> {
        let end = rows.end.clamp(self.rows.start, self.rows.end);
        rows.start.clamp(self.rows.start, end)..end
    }

    /// The first and last time of `rows`, which must not be empty.
    #[inline]
    pub(crate) fn extent(&self, rows: &Range<usize>) -> Interval {
        Interval::new(self.times.at(rows.start), self.times.at(rows.end - 1))
    }

    /// About the group's row at a time, going by its density and the time of row `near`.
    #[inline]
    pub(crate) fn guess(&self, time: Time, near: usize) -> usize {
        let guess = near as f64 + rough_difference(time, self.times.at(near)) * self.density;
        (guess as usize).max(self.rows.start)
    }

    /// The rows whose times lie in `times`, looked for from row `near`. The start may lie beyond
    /// the end.
    #[inline]
    pub(crate) fn locate(&self, times: Interval, near: usize) -> Range<usize> {
        let guess = |time| self.guess(time, near);
        let column = &self.times;
        let Interval { from, to } = times;
        let start = column.first_from(self.rows.clone(), guess(from), from);
        let end = column.first_after(self.rows.clone(), guess(to), to);
        start..end
    }

    /// The window of a record, itself included.
    pub(crate) fn window(&self, position: usize) -> Range<usize> {
        self.locate(self.window.at(self.times.at(position)), position)
    }

    /// Rows that lie in the window of every one of `rows`. Each of those windows starts at or
    /// before the result's start and ends at or after its end, even where that start lies beyond
    /// that end.
    pub(crate) fn core(&self, rows: Range<usize>) -> Range<usize> {
        self.locate(self.window.core(self.extent(&rows)), rows.start)
    }

    /// Rows that include the window of every one of `rows`.
    pub(crate) fn reach(&self, rows: Range<usize>) -> Range<usize> {
        self.locate(self.window.reach(self.extent(&rows)), rows.start)
    }

    /// The end of the run of rows that starts at `position` and lasts as long as the window's
    /// longer side.
    pub(crate) fn window_length_from(&self, position: usize) -> usize {
        let span = match self.window.direction() {
            Direction::Back => self.window.back,
            Direction::Ahead => self.window.ahead,
        };
        let from = self.times.at(position);
        let to = self.window.clock.shift(from, span, Direction::Ahead);
        self.locate(Interval::new(from, to), position).end
    }

    /// About the end of the rows whose windows reach back to the group's first row.
    pub(crate) fn first_window_end(&self) -> usize {
        let from = self.times.at(self.rows.start);
        let to = self
            .window
            .clock
            .shift(from, self.window.back, Direction::Ahead);
        self.locate(Interval::new(from, to), self.rows.start).end
    }

    /// How many of a window's best records decide every rank in it: under strict ties a record
    /// meets itself there.
    pub(crate) fn depth(&self) -> usize {
        self.k + usize::from(self.ties == Ties::Strict)
    }

    /// The rank of a record, given how many in its window reach the [`Ties::bar`] of its score.
    /// Under strict ties the record is one of those itself.
    #[inline]
    pub(crate) fn rank(&self, reaching_bar: u32) -> u32 {
        reaching_bar + u32::from(self.ties == Ties::Share)
    }

    /// Ranks a record against the [`Self::depth`] best of its window, best first.
    pub(crate) fn judge(&self, record: Scored, top: &[Scored]) -> Option<Durable> {
        let bar = self.ties.bar(record.score);
        let rank = self.rank(top.partition_point(|rival| rival.score >= bar) as u32);
        (rank as usize <= self.k).then_some(Durable { record, rank })
    }
}

/// `a - b`, near enough for a guess. It goes through 64-bit halves, because converting a 128-bit
/// integer to a float is a library call.
#[inline]
pub(crate) fn rough_difference(a: Time, b: Time) -> f64 {
    const TWO_TO_THE_64: f64 = 18_446_744_073_709_551_616.0;
    let difference = a.saturating_sub(b);
    if let Ok(small) = i64::try_from(difference) {
        return small as f64;
    }
    let high_half = (difference >> 64) as i64 as f64;
    let low_half = difference as u64 as f64;
    (high_half + low_half / TWO_TO_THE_64) * TWO_TO_THE_64
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::tests::{look_back, scored};

    #[test]
    fn a_window_takes_in_every_record_at_its_edges() {
        let problem = Problem::new(vec![1, 2, 2, 4, 4, 9], 1, 2, 0, Ties::Share).unwrap();
        assert_eq!(problem.window(3), 1..5);
        assert_eq!(problem.window(5), 5..6);
    }

    #[test]
    fn the_core_is_in_every_window_and_the_reach_holds_them_all() {
        let problem = look_back(100, 1, 10, Ties::Share);
        assert_eq!(problem.core(50..55), 44..51);
        assert_eq!(problem.reach(50..55), 40..55);
    }

    #[test]
    fn windows_stop_at_the_edge_of_the_group() {
        let mut problem = look_back(100, 1, 10, Ties::Share);
        problem.focus(20..30);
        assert_eq!(problem.window(22), 20..23);
        assert_eq!(problem.clip(25..99), 25..30);
    }

    #[test]
    fn a_tie_costs_a_place_only_under_strict_ties() {
        let top = [scored(0, 9.0), scored(1, 5.0), scored(2, 5.0)];
        let rank = |k, ties| Some(look_back(3, k, 2, ties).judge(top[2], &top)?.rank);
        assert_eq!(rank(3, Ties::Share), Some(2));
        assert_eq!(rank(3, Ties::Strict), Some(3));
        assert_eq!(rank(2, Ties::Strict), None);
    }

    #[test]
    fn rough_differences_go_beyond_64_bits() {
        assert_eq!(rough_difference(3, 10), -7.0);
        assert_eq!(rough_difference(0, 1 << 80), -(2.0_f64.powi(80)));
    }

    #[test]
    fn unsorted_times_and_a_k_of_zero_are_refused() {
        assert!(Problem::new(vec![2, 1], 1, 1, 0, Ties::Share).is_err());
        assert!(Problem::new(vec![1, 2], 0, 1, 0, Ties::Share).is_err());
    }
}
