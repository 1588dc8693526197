//! What an aggregate or a rolling function knows of the values that it has met.

use super::exact_sum::ExactSum;

/// What is made of several values. Missing ones are skipped.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Summary {
    Sum,
    Avg,
    Min,
    Max,
    Count,
    First,
    Last,
}

/// Values are added in order. NaN stands for a missing one, and none is infinite.
#[derive(Clone, Debug)]
pub struct Tally {
    summary: Summary,
    count: u64,
    sum: ExactSum,
    /// The least, greatest, first or last value so far.
    picked: f64,
}

impl Tally {
    pub fn new(summary: Summary) -> Self {
        Self {
            summary,
            count: 0,
            sum: ExactSum::default(),
            picked: f64::NAN,
        }
    }

    #[inline]
    pub fn add(&mut self, value: f64) {
        if value.is_nan() {
            return;
        }
        self.count += 1;
        match self.summary {
            Summary::Sum | Summary::Avg => self.sum.add(value),
            Summary::Min => self.picked = self.picked.min(value),
            Summary::Max => self.picked = self.picked.max(value),
            Summary::First if self.count > 1 => {}
            Summary::First | Summary::Last => self.picked = value,
            Summary::Count => {}
        }
    }

    /// Takes back a value. That works only for sums, averages and counts.
    #[inline]
    pub fn remove(&mut self, value: f64) {
        if value.is_nan() {
            return;
        }
        self.count -= 1;
        if self.summary != Summary::Count {
            self.sum.add(-value);
        }
    }

    /// NaN if it is missing.
    #[inline]
    pub fn result(&mut self) -> f64 {
        match self.summary {
            Summary::Count => self.count as f64,
            _ if self.count == 0 => f64::NAN,
            Summary::Sum => self.sum.rounded(),
            Summary::Avg => self.sum.rounded() / self.count as f64,
            _ => self.picked,
        }
    }

    pub fn write(&self, bytes: &mut Vec<u8>) {
        let sum = self.sum.to_bytes();
        bytes.extend(self.count.to_le_bytes());
        bytes.extend(self.picked.to_le_bytes());
        bytes.extend((sum.len() as u16).to_le_bytes());
        bytes.extend(sum);
    }

    /// Takes what [`Self::write`] wrote off the start of `bytes`.
    pub fn read(summary: Summary, bytes: &mut &[u8]) -> Option<Self> {
        let count = take_count(bytes)?;
        let picked = f64::from_le_bytes(take(bytes)?);
        let length = u16::from_le_bytes(take(bytes)?);
        let sum = ExactSum::from_bytes(bytes.split_off(..usize::from(length))?)?;
        Some(Self {
            summary,
            count,
            sum,
            picked,
        })
    }
}

fn take<const N: usize>(bytes: &mut &[u8]) -> Option<[u8; N]> {
    bytes.split_off(..N)?.try_into().ok()
}

/// A number of rows. One that no dataset could have is refused, so adding to it cannot overflow.
pub fn take_count(bytes: &mut &[u8]) -> Option<u64> {
    take(bytes)
        .map(u64::from_le_bytes)
        .filter(|&count| count < 1 << 62)
}

#[cfg(test)]
mod tests {
    use super::*;
    use Summary::{Avg, Count, First, Last, Max, Min, Sum};

    const ALL: [Summary; 7] = [Sum, Avg, Min, Max, Count, First, Last];

    #[test]
    fn a_tally_goes_on_where_it_was_written_and_skips_missing_values() {
        let results = ALL.map(|summary| {
            let mut tally = Tally::new(summary);
            [f64::NAN, 2.0, 7.0]
                .into_iter()
                .for_each(|value| tally.add(value));
            let mut bytes = Vec::new();
            tally.write(&mut bytes);
            let mut tally = Tally::read(summary, &mut &bytes[..]).unwrap();
            [-3.0, f64::NAN]
                .into_iter()
                .for_each(|value| tally.add(value));
            tally.result()
        });
        assert_eq!(results, [6.0, 2.0, -3.0, 7.0, 3.0, 2.0, -3.0]);
    }

    #[test]
    fn with_no_values_only_a_count_is_not_missing() {
        for summary in ALL {
            assert_eq!(Tally::new(summary).result().is_nan(), summary != Count);
        }
    }
}
