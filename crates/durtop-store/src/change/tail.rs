//! Keeps a feed's newest rows in small shards of their own, the **tail**.
//!
//! Workers rebuild a shard whenever its rows change. So small appends go to a **tip** of a few
//! thousand rows, and leave the large shards, with their groups and indexes, as they are. A full tip
//! is closed, and joins the piece before it once it is a fair share of that piece. Each row is thus
//! rebuilt a bounded number of times on its way into a large shard. Joining only removes a cut.
//!
//! ```text
//! | last large shard                         | piece      | closed tip | tip |
//! ```
//!
//! A late row goes to the shard of its time, as always. The last closed tip waits its turn for that
//! reason: rows that are a little late then rebuild only a small shard.

use durtop_core::internal::{Interval, Time};

use crate::manifest::Dataset;

/// A larger tip takes longer to rebuild after each append. A smaller one makes more pieces.
pub const TIP_ROWS: u64 = 1 << 14;
/// A piece joins one that has up to this many times its rows. A larger ratio means fewer shards for
/// a query to visit, and more rebuilding.
const JOINING_RATIO: u64 = 16;
/// The tip, and the one that was closed last.
const YOUNG_PIECES: usize = 2;

/// The rules for one dataset's tail.
#[derive(Clone, Copy)]
pub struct Tail {
    pub tip_rows: u64,
}

impl Tail {
    /// Do so many more rows belong in the tail? Otherwise they are worth rebuilding the last shard for.
    pub fn takes(self, dataset: &Dataset, rows: u64) -> bool {
        let last_shard_rows = rows_from(dataset, last_cut(dataset));
        dataset.layout.shard_rows > self.tip_rows
            && !dataset.segments.is_empty()
            && (rows < self.tip_rows || rows.saturating_mul(JOINING_RATIO) < last_shard_rows)
    }

    /// Makes room for rows up to the time `last`, before they are added.
    pub fn prepare_for(self, dataset: &mut Dataset, last: Time) {
        let tip = dataset.tail.last().copied().unwrap_or(last_cut(dataset));
        let end = dataset.last_time().unwrap_or(Time::MIN);
        if rows_from(dataset, tip) < self.tip_rows {
            // The last shard will do as the tip, once the overlap of the one before leaves it alone.
            if dataset.tail.is_empty() {
                dataset.tail.extend(dataset.cuts.last());
            }
        } else if last > end {
            dataset.tail.push(end + 1);
            join_pieces(dataset);
        }
    }
}

fn join_pieces(dataset: &mut Dataset) {
    loop {
        // What would join a full shard starts the next one instead.
        if let Some(&first) = dataset.tail.first()
            && rows_between(dataset, last_cut(dataset), first) >= dataset.layout.shard_rows
        {
            dataset.cuts.push(first);
        }
        let mut settled = (0..dataset.tail.len().saturating_sub(YOUNG_PIECES)).rev();
        match settled.find(|&piece| is_due(dataset, piece)) {
            Some(piece) => dataset.tail.remove(piece),
            None => return,
        };
    }
}

/// Is a piece large enough to join what comes before it?
fn is_due(dataset: &Dataset, piece: usize) -> bool {
    let start = dataset.tail[piece];
    let rows_before = match piece.checked_sub(1) {
        Some(previous) => rows_between(dataset, dataset.tail[previous], start),
        // Once it leaves the tail, the full shard before it is rebuilt for its overlap.
        None if start == last_cut(dataset) => dataset.layout.shard_rows,
        None => rows_between(dataset, last_cut(dataset), start),
    };
    rows_between(dataset, start, dataset.tail[piece + 1]).saturating_mul(JOINING_RATIO)
        >= rows_before
}

fn last_cut(dataset: &Dataset) -> Time {
    dataset.cuts.last().copied().unwrap_or(Time::MIN)
}

fn rows_from(dataset: &Dataset, start: Time) -> u64 {
    dataset.rows_starting_in(Interval::new(start, Time::MAX))
}

fn rows_between(dataset: &Dataset, start: Time, next: Time) -> u64 {
    dataset.rows_starting_in(Interval::new(start, next - 1))
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::*;
    use crate::snapshot::Snapshot;
    use crate::testing::{dataset, segment};

    #[test]
    fn a_feed_rebuilds_each_row_a_bounded_number_of_times_and_leaves_few_pieces() {
        const APPENDS: u64 = 1_500;
        let tail = Tail { tip_rows: 20 };
        let mut fed = dataset(&[], vec![segment("first", -10, -1)]);
        fed.layout.shard_rows = 5_000;
        let mut built = HashSet::new();
        let mut rebuilt_rows = 0;
        for number in 0..APPENDS as i64 {
            let new = segment(&format!("s{number}"), 10 * number, 10 * number + 9);
            assert!(tail.takes(&fed, new.rows));
            tail.prepare_for(&mut fed, new.last);
            fed.segments.push(new);
            fed.validate().unwrap();
            assert!(fed.tail.len() <= 4, "{:?}", fed.tail);

            let snapshot = Snapshot::new("d".into(), 1, String::new(), fed.clone()).unwrap();
            for (shard, table) in snapshot.shards.iter().zip(&snapshot.tables) {
                assert!(shard.rows < 5_500);
                if built.insert(table.clone()) {
                    rebuilt_rows += shard.rows;
                }
            }
        }
        assert_eq!(fed.cuts.len(), 2);
        assert!(rebuilt_rows < 25 * 10 * APPENDS, "{rebuilt_rows}");
    }

    #[test]
    fn a_large_append_or_a_layout_of_small_shards_has_no_use_for_a_tail() {
        let mut loaded = dataset(&[], vec![segment("a", 0, 9); 100]);
        let tail = Tail { tip_rows: 20 };
        assert!(!tail.takes(&loaded, 1));
        loaded.layout.shard_rows = 5_000;
        assert!(tail.takes(&loaded, 62));
        assert!(!tail.takes(&loaded, 63));
    }
}
