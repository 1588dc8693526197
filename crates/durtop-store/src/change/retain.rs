//! Retention: removes the rows that are older than a dataset is to keep.
//!
//! It waits until the oldest row is overdue by a share of the span. Removing rows at every append
//! would have workers rebuild the first shard each time.

use std::time::SystemTime;

use durtop_core::Result;
use durtop_core::internal::{Direction, Interval, Selection, SelectionText, Time};

use super::delete::{Deleted, delete_chosen};
use crate::catalog::Catalog;
use crate::manifest::unix_millis;
use crate::reader::Reader;
use crate::snapshot::Snapshot;

/// Rows may outstay the span by the span divided by this.
const SLACK_DIVISOR: Time = 8;
const NANOS_PER_MILLI: Time = 1_000_000;

/// `None` if nothing in the snapshot is overdue.
pub async fn expire(
    catalog: &Catalog,
    reader: &Reader,
    snapshot: &Snapshot,
) -> Result<Option<Deleted>> {
    let now = Time::from(unix_millis(SystemTime::now())) * NANOS_PER_MILLI;
    if overdue_times(snapshot, now)?.is_empty() {
        return Ok(None);
    }
    let choose = |base: &Snapshot| {
        let mut selection = Selection::new(SelectionText::default(), &base.schema, &|_| Ok(None))?;
        selection.interval = overdue_times(base, now)?;
        Ok(selection)
    };
    delete_chosen(catalog, reader, &snapshot.name, choose)
        .await
        .map(Some)
}

/// The times whose rows are to go.
fn overdue_times(snapshot: &Snapshot, now: Time) -> Result<Interval> {
    let dataset = &snapshot.dataset;
    let Some(extent) = snapshot.extent().filter(|_| !dataset.retain.is_empty()) else {
        return Ok(Interval::EMPTY);
    };
    let clock = snapshot.schema.clock("")?;
    // One row with a mistyped year must not make all the others old.
    let known_times = dataset
        .segments
        .iter()
        .flat_map(|segment| [segment.first, segment.last]);
    let Some(last) = known_times
        .filter(|&time| time <= now || !clock.kind().is_temporal())
        .max()
    else {
        return Ok(Interval::EMPTY);
    };
    let horizon = clock.shift(last, clock.span(&dataset.retain)?, Direction::Back);
    let limit = horizon.saturating_sub(last.saturating_sub(horizon) / SLACK_DIVISOR);
    if extent.from >= limit {
        return Ok(Interval::EMPTY);
    }
    // Where it does enough, stop at a time that no segment spans, so that none is rewritten.
    let mut boundary = horizon;
    while boundary >= limit {
        let spanning = dataset
            .segments
            .iter()
            .filter(|segment| segment.last >= boundary);
        match spanning.map(|segment| segment.first).min() {
            Some(first) if first < boundary => boundary = first,
            _ => return Ok(Interval::before(boundary)),
        }
    }
    Ok(Interval::before(horizon))
}

#[cfg(test)]
mod tests {
    use durtop_core::internal::{Kind, NANOS_PER_DAY};

    use super::*;
    use crate::manifest::Segment;
    use crate::testing::{TIME, dataset, segment, time};

    fn overdue(segments: Vec<Segment>, kind: Kind, span: &str, now: Time) -> Interval {
        let mut dataset = dataset(&[], segments);
        dataset.schema.fields[TIME].kind = kind;
        dataset.retain = span.into();
        overdue_times(
            &Snapshot::new("d".into(), 1, String::new(), dataset).unwrap(),
            now,
        )
        .unwrap()
    }

    #[test]
    fn whole_segments_go_if_that_is_enough_and_otherwise_the_oldest_is_cut() {
        let keeping_80 = |times: &[(i64, i64)]| {
            let segments = times.iter().map(|&(first, last)| segment("s", first, last));
            overdue(segments.collect(), Kind::Integer, "80", 0)
        };
        assert!(keeping_80(&[(10, 100)]).is_empty());
        assert_eq!(
            keeping_80(&[(0, 14), (15, 100)]),
            Interval::before(time(15))
        );
        assert_eq!(keeping_80(&[(0, 5), (6, 100)]), Interval::before(time(20)));
        assert_eq!(
            keeping_80(&[(0, 16), (15, 100)]),
            Interval::before(time(20))
        );
    }

    #[test]
    fn a_time_in_the_future_does_not_age_the_other_rows() {
        let stray = Segment {
            last: 30_000 * NANOS_PER_DAY,
            ..segment("s", 0, 0)
        };
        // The feed has long stalled, so counting from now would remove every row.
        assert!(overdue(vec![stray], Kind::Date, "30d", 1_000 * NANOS_PER_DAY).is_empty());
    }
}
