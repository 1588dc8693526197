//! The best k records seen so far.

use std::hint::select_unpredictable;

use crate::problem::Scored;

/// Up to this k, the records are kept sorted.
const MAX_SORTED_K: usize = 24;
/// For a larger k, records pile up until there is one extra for so many, and the worst are then
/// dropped together. That costs a few steps a record where a heap would mispredict a dozen.
const K_PER_EXTRA_RECORD: usize = 4;

/// The `k` best records, and for a large k perhaps some more.
#[derive(Clone, Default)]
pub struct Best {
    records: Vec<Scored>,
    k: usize,
    kth: f64,
}

impl Best {
    /// Empties it, and sets how many records it keeps.
    pub fn reset(&mut self, k: usize) {
        self.records.clear();
        self.k = k;
        self.kth = f64::NEG_INFINITY;
    }

    /// Becomes a copy of `other`, in the memory that it already has.
    pub fn copy_from(&mut self, other: &Self) {
        self.records.clone_from(&other.records);
        self.k = other.k;
        self.kth = other.kth;
    }

    pub fn k(&self) -> usize {
        self.k
    }

    /// In no particular order.
    pub fn records(&self) -> &[Scored] {
        &self.records
    }

    /// A score that k of the records reach, or minus infinity while there are fewer. It is the k-th
    /// best after [`Self::trim`], and may lag behind otherwise.
    #[inline]
    pub fn kth(&self) -> f64 {
        self.kth
    }

    /// Takes in a record that scores above [`Self::kth`].
    #[inline]
    pub fn admit(&mut self, record: Scored) {
        if self.k <= MAX_SORTED_K {
            self.insert_sorted(record);
            if self.records.len() == self.k {
                self.kth = self.records[0].score;
            }
            return;
        }
        self.records.push(record);
        if self.records.len() == self.k || self.records.len() > self.k + self.k / K_PER_EXTRA_RECORD
        {
            self.trim();
        }
    }

    /// Drops all but the k best.
    pub fn trim(&mut self) {
        if self.k > MAX_SORTED_K && self.records.len() >= self.k {
            let by_falling_score = |a: &Scored, b: &Scored| b.score.total_cmp(&a.score);
            self.kth = self
                .records
                .select_nth_unstable_by(self.k - 1, by_falling_score)
                .1
                .score;
            self.records.truncate(self.k);
        }
    }

    /// Keeps the records in rising order. If there are k already, the first is dropped.
    #[inline]
    fn insert_sorted(&mut self, record: Scored) {
        let records = &mut self.records;
        let mut place = records.len();
        if place < self.k {
            records.push(record);
            while place > 0 && records[place - 1].score > record.score {
                records[place] = records[place - 1];
                place -= 1;
            }
            records[place] = record;
            return;
        }
        // Each place takes the next record, this one, or its own. Choosing without a branch is
        // faster than stopping early at a place that cannot be predicted.
        let mut own = record;
        for place in 0..records.len() - 1 {
            let next = records[place + 1];
            let moves_down = next.score < record.score;
            records[place] = select_unpredictable(moves_down, next, own);
            own = select_unpredictable(moves_down, record, next);
        }
        records[place - 1] = own;
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::tests::scored;

    /// Offers the scores 0 to 99, shuffled.
    fn best_of_a_hundred(k: usize) -> Best {
        let mut best = Best::default();
        best.reset(k);
        for position in 0..100 {
            let score = (position * 37 % 100) as f64;
            if score > best.kth() {
                best.admit(scored(position, score));
            }
        }
        best.trim();
        best
    }

    #[test]
    fn the_kth_is_the_same_for_a_sorted_list_and_for_a_pile() {
        assert_eq!(best_of_a_hundred(3).kth(), 97.0);
        assert_eq!(best_of_a_hundred(40).kth(), 60.0);
    }

    #[test]
    fn there_is_no_kth_among_fewer_than_k() {
        assert_eq!(best_of_a_hundred(101).kth(), f64::NEG_INFINITY);
    }
}
