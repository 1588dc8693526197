//! Chooses the groups that get a panel.

use std::collections::HashMap;

/// Enough for the months of a year. More would not fit a page.
const MOST_PANELS: usize = 12;

/// The groups that have answers.
pub struct Groups {
    /// Each one's best score, signed so that higher is better.
    best: HashMap<String, f64>,
    sign: f64,
    answers: u64,
}

impl Groups {
    pub fn new(lowest: bool) -> Self {
        Self {
            best: HashMap::new(),
            sign: if lowest { -1.0 } else { 1.0 },
            answers: 0,
        }
    }

    /// Counts an answer. One whose group has no name is from a server that gives none.
    pub fn add(&mut self, group: &str, score: f64) {
        let score = self.sign * score;
        self.answers += 1;
        match self.best.get_mut(group) {
            Some(best) => *best = best.max(score),
            None if group.is_empty() => {}
            None => drop(self.best.insert(group.to_owned(), score)),
        }
    }

    pub fn count(&self) -> usize {
        self.best.len()
    }

    pub fn answers(&self) -> u64 {
        self.answers
    }

    /// Those with the strongest answers, in order of name.
    pub fn strongest(&self) -> Vec<String> {
        let mut groups: Vec<(&String, &f64)> = self.best.iter().collect();
        groups.sort_unstable_by(|(a, a_best), (b, b_best)| b_best.total_cmp(a_best).then(a.cmp(b)));
        groups.truncate(MOST_PANELS);
        groups.sort_by_cached_key(|(name, _)| with_padded_numbers(name));
        groups.into_iter().map(|(name, _)| name.clone()).collect()
    }
}

/// Text that sorts 2 before 10.
fn with_padded_numbers(name: &str) -> Vec<u8> {
    const WIDTH: usize = 20;
    let mut padded = Vec::new();
    for run in name
        .as_bytes()
        .chunk_by(|a, b| a.is_ascii_digit() == b.is_ascii_digit())
    {
        if run[0].is_ascii_digit() {
            padded.resize(padded.len() + WIDTH.saturating_sub(run.len()), b'0');
        }
        padded.extend(run);
    }
    padded
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_strongest_groups_are_chosen_and_put_in_order() {
        let mut groups = Groups::new(true);
        for month in (1..=14).rev() {
            groups.add(&format!("m = {month}"), f64::from(month));
        }
        let expected: Vec<String> = (1..=12).map(|month| format!("m = {month}")).collect();
        assert_eq!(groups.strongest(), expected);
        assert_eq!(groups.count(), 14);
    }
}
