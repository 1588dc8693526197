//! What a table knows of each hit beyond its rank: its best rival, and the records on either side.

use super::{Engine, Hit};
use crate::error::Result;
use crate::problem::{Durable, Scored};
use crate::search::{ANY_SCORE, Count, SlidingBest};
use crate::time::{Direction, Sides};

/// A record that may be another's best rival.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Rival {
    /// Its row in the table.
    pub position: u32,
    pub score: f64,
}

impl Engine<'_> {
    /// For each hit, the best other record in the part of its window that the table holds, and the
    /// earliest of equals.
    pub fn best_rivals(&mut self, hits: &[Hit]) -> Result<Vec<Option<Rival>>> {
        let mut rivals = Vec::with_capacity(hits.len());
        for hits in hits.chunk_by(|a, b| a.group == b.group) {
            self.problem
                .focus(self.view.rows_of(hits[0].group as usize));
            let mut before = SlidingBest::new(ANY_SCORE);
            let mut after = SlidingBest::new(ANY_SCORE);
            for hit in hits {
                let row = hit.row as usize;
                let window = self.problem.window(row);
                let earlier = before.of(&mut self.search, window.start..row);
                let later = after.of(&mut self.search, row + 1..window.end);
                let later =
                    later.filter(|later| earlier.is_none_or(|earlier| later.score > earlier.score));
                rivals.push(later.or(earlier).map(|record| self.rival(record)));
            }
            if self.problem.stop.is_set() {
                break;
            }
        }
        self.problem.stop.fail_if_set().map(|()| rivals)
    }

    pub(super) fn rival(&self, record: Scored) -> Rival {
        let mut position = record.position as u32;
        if let Some(groups) = &self.view.groups {
            position = groups.order.value(position as usize);
        }
        if let Some(picked) = &self.picked {
            position = picked.value(position as usize);
        }
        Rival {
            position,
            score: record.score,
        }
    }

    /// How many scored records of its group the table has before and after a hit. It is for a query
    /// that counts rows.
    #[inline]
    pub fn records_around(&self, hit: &Hit) -> Sides<u64> {
        let group = self.view.rows_of(hit.group as usize);
        let row = hit.row as usize;
        let count = |rows| self.places.as_ref().map_or(0, |places| places.count(&rows));
        Sides {
            before: count(group.start..row),
            after: count(row + 1..group.end),
        }
    }

    /// Takes one group's answers from place `first` on, which were ranked with shared ties, and ranks
    /// them again with each earlier equal as a record that beats them. That only ever worsens a rank,
    /// so no other record can be an answer, and every algorithm serves.
    pub(super) fn let_earlier_equals_win(&mut self, answers: &mut Vec<Durable>, first: usize) {
        let found = answers.split_off(first);
        let k = self.problem.k as u64;
        if k == 1 {
            let mut before = SlidingBest::new(ANY_SCORE);
            answers.extend(found.into_iter().filter(|Durable { record, .. }| {
                let earlier = self.problem.window(record.position).start..record.position;
                before
                    .of(&mut self.search, earlier)
                    .is_none_or(|best| best.score < record.score)
            }));
            return;
        }
        let count = |rows, bar| Count {
            rows,
            bar,
            limit: k,
        };
        let sides = found.iter().map(|Durable { record, .. }| {
            let window = self.problem.window(record.position);
            let earlier = count(window.start..record.position, record.score);
            (
                earlier,
                count(record.position + 1..window.end, record.score.next_up()),
            )
        });
        let (earlier, later): (Vec<Count>, Vec<Count>) = sides.unzip();
        let mut ranks = vec![1; found.len()];
        for (counts, direction) in [(earlier, Direction::Back), (later, Direction::Ahead)] {
            let counted = self.search.count_each(&counts, direction, &self.tuning);
            ranks
                .iter_mut()
                .zip(counted)
                .for_each(|(rank, counted)| *rank += counted.count);
        }
        let ranked = found.into_iter().zip(ranks).filter(|&(_, rank)| rank <= k);
        answers.extend(ranked.map(|(answer, rank)| Durable {
            rank: rank as u32,
            ..answer
        }));
    }
}
