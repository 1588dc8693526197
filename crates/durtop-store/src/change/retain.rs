//! Retention: removes the rows that are older than a dataset is to keep.
//!
//! It waits until the oldest row is overdue by a share of the span. Removing rows at every append
//! would have workers rebuild the first shard each time.

use std::time::SystemTime;

use durtop_core::Result;
use durtop_core::internal::{Direction, ExactColumn, Interval, Selection, SelectionText, Time};

use super::delete::{Deleted, delete_chosen};
use crate::catalog::Catalog;
use crate::manifest::unix_millis;
use crate::reader::Reader;
use crate::snapshot::Snapshot;

/// Rows may outstay the span by the span divided by this.
const SLACK_DIVISOR: Time = 8;
/// Beyond so many lone times in a row, the data is taken to be that sparse.
const MOST_LONE_TIMES: usize = 8;
const NANOS_PER_MILLI: Time = 1_000_000;

/// `None` if nothing in the snapshot is overdue.
pub async fn expire(
    catalog: &Catalog,
    reader: &Reader,
    snapshot: &Snapshot,
) -> Result<Option<Deleted>> {
    let now = Time::from(unix_millis(SystemTime::now())) * NANOS_PER_MILLI;
    let Some(mut last) = last_time(snapshot, now)? else {
        return Ok(None);
    };
    if overdue_times(snapshot, last)?.is_empty() {
        return Ok(None);
    }
    // A time that stands alone, more than the span after all the others, may be mistyped too. It
    // counts once another has come near it.
    for _ in 0..MOST_LONE_TIMES {
        let horizon = horizon(snapshot, last)?;
        match previous_time(snapshot, reader, Interval::new(horizon, last)).await? {
            Some(previous) if previous < horizon => last = previous,
            _ => break,
        }
        if overdue_times(snapshot, last)?.is_empty() {
            return Ok(None);
        }
    }
    let choose = |base: &Snapshot| {
        let mut selection = Selection::new(SelectionText::default(), &base.schema, &|_| Ok(None))?;
        // The dataset may have been replaced meanwhile, by one with earlier times.
        let last = last_time(base, now)?.map_or(last, |own| own.min(last));
        selection.interval = overdue_times(base, last)?;
        Ok(selection)
    };
    delete_chosen(catalog, reader, &snapshot.name, choose)
        .await
        .map(Some)
}

/// The first and last time of each segment.
fn known_times(snapshot: &Snapshot) -> impl Iterator<Item = Time> {
    let segments = snapshot.dataset.segments.iter();
    segments.flat_map(|segment| [segment.first, segment.last])
}

/// The time that the span is counted back from, if the dataset has a span to retain. It is never in
/// the future: one row with a mistyped year must not make all the others old.
fn last_time(snapshot: &Snapshot, now: Time) -> Result<Option<Time>> {
    if snapshot.dataset.retain.is_empty() {
        return Ok(None);
    }
    let has_future = snapshot.schema.clock("")?.kind().is_temporal();
    Ok(known_times(snapshot)
        .filter(|&time| time <= now || !has_future)
        .max())
}

/// The start of the span.
fn horizon(snapshot: &Snapshot, last: Time) -> Result<Time> {
    let clock = snapshot.schema.clock("")?;
    Ok(clock.shift(last, clock.span(&snapshot.dataset.retain)?, Direction::Back))
}

/// Any time in `span` but its last, or else the latest before it. Mostly the manifest knows one.
async fn previous_time(
    snapshot: &Snapshot,
    reader: &Reader,
    span: Interval,
) -> Result<Option<Time>> {
    let mut previous = known_times(snapshot).filter(|&time| time < span.to).max();
    for segment in snapshot.segments_in(Interval::new(span.to, span.to)) {
        if segment.first < span.to && previous < Some(span.from) {
            let rows = reader.read_segment(snapshot, segment).await?;
            let times = ExactColumn::of(rows.column(snapshot.schema.time))?;
            let earlier = times.first_from(0..rows.num_rows(), rows.num_rows(), span.to);
            previous = previous.max(earlier.checked_sub(1).map(|row| times.at(row)));
        }
    }
    Ok(previous)
}

/// The times whose rows are to go, counting back from `last`.
fn overdue_times(snapshot: &Snapshot, last: Time) -> Result<Interval> {
    let dataset = &snapshot.dataset;
    let Some(extent) = snapshot.extent().filter(|_| !dataset.retain.is_empty()) else {
        return Ok(Interval::EMPTY);
    };
    let horizon = horizon(snapshot, last)?;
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
        let snapshot = Snapshot::new("d".into(), 1, String::new(), dataset).unwrap();
        overdue_times(&snapshot, last_time(&snapshot, now).unwrap().unwrap()).unwrap()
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
