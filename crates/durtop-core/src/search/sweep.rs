//! Answers many counts in one pass over the records that any of them needs.
//!
//! A count that may go up to k visits k records, so one search for each costs counts times k. But
//! neighbouring counts visit much the same records. Here each record is visited once, and is added
//! to every count that it belongs to in one step of a tree over their bars.

use std::ops::Range;

use super::{Counted, END_VISIT, Search};
use crate::time::Direction;
use crate::tuning::Tuning;

/// Asks how many records in some rows reach a bar, nearest first, up to a limit.
#[derive(Clone, Debug)]
pub struct Count {
    pub rows: Range<usize>,
    pub bar: f64,
    pub limit: u64,
}

/// Where the pass comes to the first or beyond the last of a count's rows.
#[derive(Clone, Copy)]
struct Event {
    /// The boundary before this row.
    row: usize,
    /// The count's place in order of bars.
    slot: u32,
    opens: bool,
}

/// The counts in order of their bars, lowest first, and what the pass has found of each.
struct Slots {
    bars: Vec<f64>,
    limits: Vec<u64>,
    tallies: Tallies,
    /// For an open count, the tally at which it reaches its limit.
    goals: Vec<Option<i64>>,
    found: Vec<Counted>,
    /// The lowest bar of the open counts.
    bar: f64,
}

impl Search<'_> {
    /// The same as [`Self::count`] for each: by a search of its own or in one sweep, whichever is
    /// cheaper. `last` is given at least at the limit.
    pub fn count_each(
        &mut self,
        counts: &[Count],
        direction: Direction,
        tuning: &Tuning,
    ) -> Vec<Counted> {
        let most_visits = |count: &Count| count.limit.min(count.rows.len() as u64);
        let visits: u64 = counts.iter().map(most_visits).sum();
        if tuning.sweep_pays(visits, counts.len()) {
            return self.count_all(counts, direction);
        }
        let search =
            |count: &Count| self.count(count.rows.clone(), direction, count.bar, count.limit);
        counts.iter().map(search).collect()
    }

    /// The same as [`Self::count`] for each, except that `last` is given only at the limit.
    pub fn count_all(&mut self, counts: &[Count], direction: Direction) -> Vec<Counted> {
        let mut by_bar: Vec<usize> = (0..counts.len()).collect();
        by_bar.sort_unstable_by(|&a, &b| counts[a].bar.total_cmp(&counts[b].bar));
        let mut slots = Slots::new(by_bar.iter().map(|&place| &counts[place]));
        let events = events_in_order(by_bar.iter().map(|&place| &counts[place]), direction);

        let mut reached = events.first().map_or(0, |event| event.row);
        for event in events {
            if slots.bar < END_VISIT {
                let rows = reached.min(event.row)..reached.max(event.row);
                self.visit_reaching(rows, direction, slots.bar, |record| {
                    slots.add(record.score);
                    while let Some(slot) = slots.tallies.at_goal() {
                        slots.close(slot);
                        slots.found[slot].last = Some(record);
                    }
                    slots.bar
                });
            }
            reached = event.row;
            if event.opens {
                slots.open(event.slot as usize);
            } else {
                slots.close(event.slot as usize);
            }
        }

        let mut found = vec![Counted::default(); counts.len()];
        for (place, counted) in by_bar.into_iter().zip(slots.found) {
            found[place] = counted;
        }
        found
    }
}

/// A count that can find nothing has no events.
fn events_in_order<'a>(
    counts: impl Iterator<Item = &'a Count>,
    direction: Direction,
) -> Vec<Event> {
    let mut events = Vec::new();
    for (count, slot) in counts.zip(0..) {
        if count.limit > 0 && !count.rows.is_empty() {
            let event = |row, opening_way| Event {
                row,
                slot,
                opens: direction == opening_way,
            };
            events.push(event(count.rows.start, Direction::Ahead));
            events.push(event(count.rows.end, Direction::Back));
        }
    }
    events.sort_unstable_by_key(|event| event.row);
    if direction == Direction::Back {
        events.reverse();
    }
    events
}

impl Slots {
    fn new<'a>(counts: impl ExactSizeIterator<Item = &'a Count> + Clone) -> Self {
        Self {
            bars: counts.clone().map(|count| count.bar).collect(),
            limits: counts
                .clone()
                .map(|count| count.limit.min(u32::MAX.into()))
                .collect(),
            tallies: Tallies::new(counts.len()),
            goals: vec![None; counts.len()],
            found: vec![Counted::default(); counts.len()],
            bar: END_VISIT,
        }
    }

    fn open(&mut self, slot: usize) {
        let goal = self.tallies.of(slot) + self.limits[slot] as i64;
        self.goals[slot] = Some(goal);
        self.tallies.set_goal(slot, goal);
        self.bar = self.bar.min(self.bars[slot]);
    }

    /// Does nothing to a count that has closed already.
    fn close(&mut self, slot: usize) {
        let Some(goal) = self.goals[slot].take() else {
            return;
        };
        let missing = goal - self.tallies.of(slot);
        self.found[slot].count = self.limits[slot] - missing as u64;
        self.tallies.set_goal(slot, NO_GOAL);
        if self.bars[slot] == self.bar {
            self.bar = self
                .tallies
                .first_with_goal()
                .map_or(END_VISIT, |slot| self.bars[slot]);
        }
    }

    /// The score must reach [`Self::bar`].
    fn add(&mut self, score: f64) {
        let reached = self.bars.partition_point(|&bar| bar <= score);
        self.tallies.add_up_to(reached - 1);
    }
}

/// So far off that no number of records brings it near, and far from overflowing.
const NO_GOAL: i64 = i64::MAX / 2;

/// For each slot, how many records have reached its bar, and how far that is from a goal.
///
/// A record is noted only at the last slot whose bar it reaches, so a slot's tally is the sum from
/// there to the end. Node `i` has the children `2i` and `2i + 1`, and the leaves come last.
struct Tallies {
    nodes: Vec<TallyNode>,
}

#[derive(Clone, Copy)]
struct TallyNode {
    /// The records noted under it.
    records: i64,
    /// The least by which a slot under it is short of its goal, counting only those records.
    shortfall: i64,
}

impl Tallies {
    const ROOT: usize = 1;

    fn new(slots: usize) -> Self {
        let empty = TallyNode {
            records: 0,
            shortfall: NO_GOAL,
        };
        Self {
            nodes: vec![empty; 2 * slots.next_power_of_two()],
        }
    }

    fn leaf(&self, slot: usize) -> usize {
        self.nodes.len() / 2 + slot
    }

    fn of(&self, slot: usize) -> i64 {
        let mut node = self.leaf(slot);
        let mut tally = self.nodes[node].records;
        while node > Self::ROOT {
            let is_left_child = node.is_multiple_of(2);
            tally += i64::from(is_left_child) * self.nodes[node | 1].records;
            node /= 2;
        }
        tally
    }

    /// Counts a record in this slot and in all before it.
    fn add_up_to(&mut self, slot: usize) {
        let leaf = self.leaf(slot);
        self.nodes[leaf].records += 1;
        self.nodes[leaf].shortfall -= 1;
        self.update_above(leaf);
    }

    fn set_goal(&mut self, slot: usize, goal: i64) {
        let leaf = self.leaf(slot);
        self.nodes[leaf].shortfall = goal - self.nodes[leaf].records;
        self.update_above(leaf);
    }

    fn update_above(&mut self, mut node: usize) {
        while node > Self::ROOT {
            node /= 2;
            let left = self.nodes[2 * node];
            let right = self.nodes[2 * node + 1];
            self.nodes[node] = TallyNode {
                records: left.records + right.records,
                shortfall: right.shortfall.min(left.shortfall - right.records),
            };
        }
    }

    /// A slot whose tally has reached its goal.
    fn at_goal(&self) -> Option<usize> {
        self.first_short_by(0)
    }

    fn first_with_goal(&self) -> Option<usize> {
        self.first_short_by(NO_GOAL / 2)
    }

    /// The first slot that is short of its goal by `most` or less.
    #[inline]
    fn first_short_by(&self, mut most: i64) -> Option<usize> {
        if self.nodes[Self::ROOT].shortfall > most {
            return None;
        }
        let mut node = Self::ROOT;
        while node < self.leaf(0) {
            let later_records = self.nodes[2 * node + 1].records;
            let is_left = self.nodes[2 * node].shortfall - later_records <= most;
            most += i64::from(is_left) * later_records;
            node = 2 * node + usize::from(!is_left);
        }
        Some(node - self.leaf(0))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_record_counts_for_its_slot_and_those_before_it() {
        let mut tallies = Tallies::new(5);
        tallies.set_goal(1, 2);
        tallies.set_goal(3, 2);
        tallies.add_up_to(4);
        tallies.add_up_to(0);
        assert_eq!(tallies.at_goal(), None);
        tallies.add_up_to(2);
        assert_eq!(
            [0, 1, 2, 3, 4].map(|slot| tallies.of(slot)),
            [3, 2, 2, 1, 1]
        );
        assert_eq!(tallies.at_goal(), Some(1));
        tallies.set_goal(1, NO_GOAL);
        assert_eq!(tallies.first_with_goal(), Some(3));
    }
}
