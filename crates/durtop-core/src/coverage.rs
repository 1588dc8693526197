//! The times for which a dataset has rows: its first and last, and its longest gaps.

use std::cmp::Reverse;

use crate::table::Table;
use crate::time::{Interval, Time};

/// A gap is usual if this many are about as long, as weekends and off-seasons are.
const RECURRING: usize = 8;
/// How many times longer than the usual ones a gap must be to deserve a remark. The longest gap
/// between random arrivals stays well under this.
const FAR_LONGER: Time = 5;

/// It is the same however the rows are cut into shards.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Coverage {
    /// The first and the last time.
    pub extent: Option<Interval>,
    /// How many gaps there are: one fewer than distinct times.
    pub gaps: u64,
    /// Each from the time before it to the time after it. The longest come first.
    pub longest: Vec<Interval>,
}

fn length(gap: &Interval) -> Time {
    gap.to.saturating_sub(gap.from)
}

impl Coverage {
    /// That of a table's rows in `times`.
    pub fn of(table: &Table, times: Interval) -> Self {
        let mut times = table.within(times).map(|row| table.times().at(row));
        let mut coverage = Self::default();
        let Some(first) = times.next() else {
            return coverage;
        };
        let mut last = first;
        for time in times {
            if time != last {
                coverage.gaps += 1;
                coverage.offer(Interval::new(last, time));
                last = time;
            }
        }
        coverage.extent = Some(Interval::new(first, last));
        coverage
    }

    /// Takes in the coverage of later times.
    pub fn extend(&mut self, later: Self) {
        self.extent = match (self.extent, later.extent) {
            (Some(own), Some(later)) => {
                self.gaps += 1;
                self.offer(Interval::new(own.to, later.from));
                Some(own.hull(later))
            }
            (own, later) => own.or(later),
        };
        self.gaps = self.gaps.saturating_add(later.gaps);
        later.longest.into_iter().for_each(|gap| self.offer(gap));
    }

    #[inline]
    fn offer(&mut self, gap: Interval) {
        if self
            .longest
            .get(RECURRING - 1)
            .is_some_and(|last| length(&gap) <= length(last))
        {
            return;
        }
        self.longest.push(gap);
        self.longest.sort_by_key(|gap| Reverse(length(gap)));
        self.longest.truncate(RECURRING);
    }

    /// The gaps that are far longer than the usual ones, longest first. Where there are few, the
    /// median is the usual one.
    pub fn unusual_gaps(&self) -> &[Interval] {
        let usual = (self.gaps / 2).min(RECURRING as u64 - 1) as usize;
        let Some(usual) = self.longest.get(usual).map(length) else {
            return &[];
        };
        let count = self
            .longest
            .partition_point(|gap| length(gap) > usual.saturating_mul(FAR_LONGER));
        &self.longest[..count]
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use arrow_array::{ArrayRef, Int64Array, RecordBatch};

    use super::*;
    use crate::Dataset;
    use crate::time::NANOS;

    fn table(times: impl Iterator<Item = i64>) -> Table {
        let times: ArrayRef = Arc::new(Int64Array::from_iter_values(times));
        let batch = RecordBatch::try_from_iter([("t", times)]).unwrap();
        Dataset::new(&batch, "t").unwrap().table
    }

    /// Twenty seasons of 200 days, but for three that are missing.
    fn seasons() -> Table {
        table((0..20 * 365).filter(|day| day % 365 < 200 && !(7..10).contains(&(day / 365))))
    }

    #[test]
    fn missing_years_are_unusual_and_off_seasons_are_not() {
        let missing = Interval::new((6 * 365 + 199) * NANOS, 10 * 365 * NANOS);
        assert_eq!(
            Coverage::of(&seasons(), Interval::ALL).unusual_gaps(),
            [missing]
        );
    }

    #[test]
    fn a_few_rows_can_have_an_unusual_gap_but_two_cannot() {
        let unusual = |times: &[i64]| {
            Coverage::of(&table(times.iter().copied()), Interval::ALL)
                .unusual_gaps()
                .len()
        };
        assert_eq!(unusual(&[1, 2, 2, 3, 90]), 1);
        assert_eq!(unusual(&[1, 90]), 0);
        assert_eq!(unusual(&[]), 0);
    }

    #[test]
    fn parts_add_up_to_the_whole_wherever_they_are_cut() {
        let table = seasons();
        for cut in [0, 100, 3_000, 5_000, 9_999].map(|day| day * NANOS) {
            let mut coverage = Coverage::of(&table, Interval::before(cut));
            coverage.extend(Coverage::of(&table, Interval::after(cut - 1)));
            assert_eq!(coverage, Coverage::of(&table, Interval::ALL));
        }
    }
}
