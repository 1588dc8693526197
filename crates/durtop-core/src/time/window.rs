//! The window around a record, and bounds on the windows of a whole range of records.

use super::{Clock, Direction, Interval, Sides, Span, Time};
use crate::kind::Kind;

/// The times of a record's rivals, relative to its own. Both ends are included.
#[derive(Clone, Debug)]
pub struct Window {
    pub clock: Clock,
    pub back: Span,
    pub ahead: Span,
}

impl Window {
    /// The window of a record at `time`.
    #[inline]
    pub fn at(&self, time: Time) -> Interval {
        let shift = |span, direction| self.clock.shift(time, span, direction);
        Interval::new(
            shift(self.back, Direction::Back),
            shift(self.ahead, Direction::Ahead),
        )
    }

    /// Times that lie in the window of every record in `times`. It errs on the small side.
    #[inline]
    pub fn core(&self, times: Interval) -> Interval {
        if times.from == times.to {
            return self.at(times.from);
        }
        let start = self.edge(times.to, self.back, Direction::Back);
        let end = self.edge(times.from, self.ahead, Direction::Ahead);
        Interval::new(start.latest(), end.earliest())
    }

    /// Times that lie in the window of any record in `times`. It errs on the large side.
    #[inline]
    pub fn reach(&self, times: Interval) -> Interval {
        if times.from == times.to {
            return self.at(times.from);
        }
        let start = self.edge(times.from, self.back, Direction::Back);
        let end = self.edge(times.to, self.ahead, Direction::Ahead);
        Interval::new(start.earliest(), end.latest())
    }

    /// Does data that has records from the first time of `data` to the last reach each end of a
    /// record's `window`? A side without a limit always counts as within it.
    #[inline]
    pub fn within_data(&self, window: Interval, data: Interval) -> Sides<bool> {
        Sides {
            before: self.back == Span::All || data.from <= window.from,
            after: self.ahead == Span::All || window.to <= data.to,
        }
    }

    /// Do its edges never step backwards as time advances?
    pub fn is_monotone(&self) -> bool {
        let is_fixed = |span| matches!(span, Span::Fixed(_) | Span::All);
        // Dates have no time of day for a month end to put out of order.
        self.clock.kind() == Kind::Date || (is_fixed(self.back) && is_fixed(self.ahead))
    }

    /// The longer side.
    pub fn direction(&self) -> Direction {
        if self.back.rough() >= self.ahead.rough() {
            Direction::Back
        } else {
            Direction::Ahead
        }
    }

    #[inline]
    fn edge(&self, time: Time, span: Span, direction: Direction) -> Edge {
        let edge = self.clock.shift(time, span, direction);
        Edge {
            time: edge,
            margin: self.clock.margin(time, edge, span),
        }
    }
}

/// One end of a record's window, and the most by which the same end of other records' windows can
/// be out of order with it.
struct Edge {
    time: Time,
    margin: Time,
}

impl Edge {
    #[inline]
    fn earliest(&self) -> Time {
        self.time.saturating_sub(self.margin)
    }

    #[inline]
    fn latest(&self) -> Time {
        self.time.saturating_add(self.margin)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::time::NANOS;

    #[test]
    fn core_and_reach_bound_every_window_across_month_ends_and_clock_changes() {
        let places = [
            ("UTC", "2024-01-25"),
            ("America/New_York", "2024-02-25"),
            ("America/New_York", "2024-10-01"),
            ("Australia/Lord_Howe", "2024-03-01"),
            ("Pacific/Apia", "2011-11-25"),
        ];
        for (zone, start) in places {
            let clock = Clock::new(Kind::TimestampNanos, zone.parse().unwrap());
            let times: Vec<Time> = (0..5_000)
                .map(|i| clock.parse(start).unwrap() + i * 1_200 * NANOS)
                .collect();
            for span in ["1d", "1w", "1mo"].map(|text| clock.span(text).unwrap()) {
                let window = Window {
                    clock: clock.clone(),
                    back: span,
                    ahead: span,
                };
                let longer_runs = times.chunks(5).chain(times.chunks(90));
                for run in times.windows(2).chain(longer_runs) {
                    let run_times = Interval::new(run[0], run[run.len() - 1]);
                    let core = window.core(run_times);
                    let reach = window.reach(run_times);
                    for own in run.iter().map(|&time| window.at(time)) {
                        assert!(
                            own.covers(core) && reach.covers(own),
                            "{zone} {span:?} {}",
                            clock.text(run[0])
                        );
                    }
                }
            }
        }
    }
}
