//! Thins records so that a plot of them looks like a plot of all.
//!
//! A grid is laid over them, and one record is kept for each cell that has any. So nothing is drawn
//! where the data has nothing, and nothing is left out that a dot nearby does not cover.

use super::Mark;

/// The rows of the grid. A dot covers about this share of a plot's height.
pub const SCATTER_LEVELS: usize = 128;

/// At most a record for each cell, and the lowest and highest of each column. `marks` are in order of
/// time, and so is the result but for those extremes.
pub fn thin(marks: impl Iterator<Item = Mark> + Clone, columns: usize) -> Vec<Mark> {
    let Some(first) = marks.clone().next() else {
        return Vec::new();
    };
    let mut last = first;
    let mut all = Extremes::of(first);
    let mut count = 0;
    for mark in marks.clone() {
        all.add(mark);
        last = mark;
        count += 1;
    }
    if count <= columns * SCATTER_LEVELS {
        return marks.collect();
    }

    let width = (last.time - first.time) / columns.max(1) as i128 + 1;
    let mut kept = Vec::new();
    let mut marks = marks.peekable();
    while let Some(&start) = marks.peek() {
        let end = start.time - (start.time - first.time) % width + width;
        let mut own = Extremes::of(start);
        let mut occupied = 0_u128;
        let column_start = kept.len();
        while let Some(mark) = marks.next_if(|mark| mark.time < end) {
            own.add(mark);
            let cell = 1 << all.level_of(mark.score);
            if occupied & cell == 0 {
                occupied |= cell;
                kept.push(mark);
            }
        }
        for extreme in [own.lowest, own.highest] {
            if !kept[column_start..].contains(&extreme) {
                kept.push(extreme);
            }
        }
    }
    kept
}

struct Extremes {
    lowest: Mark,
    highest: Mark,
}

impl Extremes {
    fn of(mark: Mark) -> Self {
        Self {
            lowest: mark,
            highest: mark,
        }
    }

    fn add(&mut self, mark: Mark) {
        if mark.score < self.lowest.score {
            self.lowest = mark;
        } else if mark.score > self.highest.score {
            self.highest = mark;
        }
    }

    fn level_of(&self, score: f64) -> usize {
        // Halves keep the widest range from overflowing. If there is no range, NaN becomes 0.
        let low = self.lowest.score / 2.0;
        let share = (score / 2.0 - low) / (self.highest.score / 2.0 - low);
        ((share * SCATTER_LEVELS as f64) as usize).min(SCATTER_LEVELS - 1)
    }
}

#[cfg(test)]
mod tests {
    use durtop_oracle::seeds;
    use rand::RngExt;

    use super::*;

    #[test]
    fn every_record_has_a_real_one_close_by_and_the_extremes_stay() {
        for (_, mut random) in seeds(5) {
            let mark = |time| Mark {
                time,
                score: random.random::<f64>().powi(9),
            };
            let marks: Vec<Mark> = (0..4_000).map(mark).collect();
            let kept = thin(marks.iter().copied(), 4);
            assert!(kept.len() <= 4 * (SCATTER_LEVELS + 2));
            assert!(kept.iter().all(|mark| marks[mark.time as usize] == *mark));
            for mark in &marks {
                let is_close = |other: &Mark| {
                    other.time / 1_000 == mark.time / 1_000
                        && (other.score - mark.score).abs() <= 1.0 / SCATTER_LEVELS as f64
                };
                assert!(kept.iter().any(is_close));
                assert!(kept.iter().any(|other| other.score >= mark.score));
                assert!(kept.iter().any(|other| other.score <= mark.score));
            }
        }
    }
}
