//! Chooses shards for segments that were written without knowledge of each other.

use durtop_core::internal::Time;

use crate::change::cutter::CutRules;
use crate::manifest::Segment;

/// Segments whose times overlap, directly or through each other.
struct Overlapping {
    first: Time,
    last: Time,
    rows: u64,
    segments: usize,
    samples: Vec<Sample>,
}

/// A row's time, and how many rows it stands for.
struct Sample {
    time: Time,
    rows: u64,
}

/// The cuts so far, and the rows since the last.
struct Shards<'a> {
    rules: &'a CutRules,
    cuts: Vec<Time>,
    rows: u64,
}

impl Shards<'_> {
    fn start_at(&mut self, time: Time) {
        if self.rows > 0 && time > self.cuts.last().copied().unwrap_or(self.rules.after) {
            self.cuts.push(time);
            self.rows = 0;
        }
    }
}

/// Cuts fall between segments where they can, since nothing then has to be written again. `samples` has
/// evenly spaced times of each segment.
pub fn choose_cuts(segments: &[Segment], samples: &[Vec<Time>], rules: &CutRules) -> Vec<Time> {
    let mut shards = Shards {
        rules,
        cuts: Vec::new(),
        rows: rules.last_shard_rows,
    };
    for mut run in overlapping(segments, samples) {
        if shards.rows + run.rows / 2 > rules.shard_rows {
            shards.start_at(run.first);
        }
        // A shard may be half as large again, if that keeps its segments whole.
        if run.segments == 1 || run.rows - run.rows / 3 <= rules.shard_rows {
            shards.rows += run.rows;
            continue;
        }
        run.samples.sort_unstable_by_key(|sample| sample.time);
        for sample in run.samples {
            if shards.rows >= rules.shard_rows {
                shards.start_at(sample.time);
            }
            shards.rows += sample.rows;
        }
    }
    shards.cuts
}

/// In order of time. Segments that only touch do not overlap.
fn overlapping(segments: &[Segment], samples: &[Vec<Time>]) -> Vec<Overlapping> {
    let mut in_order: Vec<(&Segment, &Vec<Time>)> = segments.iter().zip(samples).collect();
    in_order.sort_by_key(|(segment, _)| (segment.first, segment.last));
    let mut runs: Vec<Overlapping> = Vec::new();
    for (segment, times) in in_order {
        let overlapped = runs.pop_if(|run| segment.first < run.last);
        let mut run = overlapped.unwrap_or(Overlapping {
            first: segment.first,
            last: segment.last,
            rows: 0,
            segments: 0,
            samples: Vec::new(),
        });
        run.last = run.last.max(segment.last);
        run.rows += segment.rows;
        run.segments += 1;
        let rows = segment.rows.div_ceil(times.len().max(1) as u64);
        run.samples
            .extend(times.iter().map(|&time| Sample { time, rows }));
        runs.push(run);
    }
    runs
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{segment, time};

    /// For segments of ten evenly spaced rows, each from a first time in steps.
    fn cuts(firsts: &[i64], step: i64, shard_rows: u64) -> Vec<Time> {
        let segments: Vec<Segment> = firsts
            .iter()
            .map(|&first| segment("a", first, first + 9 * step))
            .collect();
        let times = |&first: &i64| (0..10).map(|row| time(first + row * step)).collect();
        let samples: Vec<Vec<Time>> = firsts.iter().map(times).collect();
        choose_cuts(&segments, &samples, &CutRules::every(shard_rows))
    }

    #[test]
    fn parts_with_their_own_times_are_cut_only_between_segments() {
        assert_eq!(cuts(&[30, 0, 20, 10, 40], 1, 22), [time(20), time(40)]);
    }

    #[test]
    fn parts_that_each_have_all_the_times_are_cut_into_equal_shards() {
        assert_eq!(cuts(&[0, 1, 2], 3, 10), [time(10), time(20)]);
    }
}
