//! Chooses the next run of rows to be answered together.

use std::ops::Range;

use crate::problem::Problem;
use crate::time::Interval;
use crate::tuning::Tuning;

/// More than this would take a stretch beyond the end of any table.
const MOST_DOUBLINGS: usize = 24;

/// Consecutive rows that are answered together.
#[derive(Debug, PartialEq, Eq)]
pub(super) struct Stretch {
    pub rows: Range<usize>,
    /// The rows that are in all their windows, unless the windows are too small to prune with.
    pub core: Option<Range<usize>>,
}

impl Stretch {
    /// The stretch at the start of `rows`: half a window, or less where times are so uneven that
    /// half a window of rows would have too little in common. `window` is that of the first row.
    pub fn first_of(
        rows: Range<usize>,
        window: Range<usize>,
        problem: &Problem,
        tuning: &Tuning,
    ) -> Self {
        let first = |length: usize| rows.start..rows.end.min(rows.start + length);
        let with_core = |length: usize, core: Range<usize>| Self {
            rows: first(length),
            core: Some(core),
        };

        if let Some(opening) = Self::opening(&rows, &window, problem, tuning) {
            return opening;
        }
        if window.len() < tuning.small_window.max(2 * problem.depth()) {
            return Self {
                rows: first(tuning.dense_stretch.max(window.len())),
                core: None,
            };
        }
        let mut length = (window.len() / 2).min(rows.len());
        while length > 1 {
            let core = problem.core(first(length));
            if core.start <= core.end && 2 * core.len() >= length {
                return with_core(length, core);
            }
            length /= 2;
            // Records at one time have one window, so they can always go together.
            let time = problem.times.at(rows.start);
            if problem.times.at(rows.start + length - 1) == time {
                let simultaneous = problem.locate(Interval::new(time, time), rows.start);
                return with_core(simultaneous.end - rows.start, window);
            }
        }
        with_core(1, window)
    }

    /// While windows reach back to the start of the group, each holds the one before. A single
    /// staircase then serves them all, however far they grow.
    fn opening(
        rows: &Range<usize>,
        window: &Range<usize>,
        problem: &Problem,
        tuning: &Tuning,
    ) -> Option<Self> {
        if window.start > problem.group().start {
            return None;
        }
        // The staircase gains under k steps each time that the windows double.
        let depth = problem.depth();
        let doublings = (tuning.longest_staircase(depth) / depth / 2).min(MOST_DOUBLINGS);
        let longest = window.len().max(depth) << doublings;
        let end = problem
            .first_window_end()
            .min(rows.end)
            .min(rows.start + longest);
        let rows = rows.start..end;
        if rows.len() <= window.len().max(tuning.small_window) {
            return None;
        }
        let core = problem.core(rows.clone());
        (core.start <= core.end).then_some(Self {
            rows,
            core: Some(core),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::question::Ties;
    use crate::tests::look_back;

    fn first_of(rows: Range<usize>, problem: &Problem) -> Stretch {
        Stretch::first_of(
            rows.clone(),
            problem.window(rows.start),
            problem,
            &Tuning::SHIPPED,
        )
    }

    #[test]
    fn a_stretch_is_half_a_window() {
        let problem = look_back(1_000, 1, 99, Ties::Share);
        let stretch = first_of(500..1_000, &problem);
        assert_eq!(stretch.rows, 500..550);
        assert_eq!(stretch.core, Some(450..501));
    }

    #[test]
    fn windows_that_start_with_the_group_are_one_stretch() {
        let problem = look_back(5_000, 1, 999, Ties::Share);
        let stretch = first_of(0..5_000, &problem);
        assert_eq!(stretch.rows, 0..1_000);
        assert_eq!(stretch.core, Some(0..1));
    }

    #[test]
    fn small_windows_make_a_long_stretch_without_a_core() {
        let problem = look_back(5_000, 1, 9, Ties::Share);
        let stretch = first_of(500..5_000, &problem);
        assert_eq!(stretch.rows, 500..1_524);
        assert_eq!(stretch.core, None);
    }

    #[test]
    fn a_stretch_stops_at_a_gap_in_time() {
        let times = (0..100).chain(1_000..1_100).collect();
        let problem = Problem::new(times, 1, 79, 0, Ties::Share).unwrap();
        let stretch = first_of(90..200, &problem);
        assert_eq!(stretch.rows, 90..100);
    }
}
