//! Answers lists of probes.

use durtop_core::internal::{Direction, Engine, Interval, Probe};
use durtop_core::{Error, Result};
use durtop_proto::v1 as pb;

use crate::wire::{Floats, Groups, Integers, Small, Times, pack_rivals, pack_small, pack_times};

/// A count for each probe, in order. Only records in the times `own` are counted.
pub fn answer_probes(
    engine: &mut Engine<'_>,
    list: &pb::ProbeList,
    own: Interval,
) -> Result<pb::CountList> {
    let bars = Floats::new(&list.bars);
    let length = bars.count();
    let (Some(groups), Some(from), Some(to), Some(limits)) = (
        Groups::read(&list.groups, length),
        Times::read(&list.from, length),
        Times::read(&list.to, length),
        Small::read(&list.limits, length),
    ) else {
        return Err(Error::invalid(
            "the fields of a list of probes differ in length",
        ));
    };
    let direction = if list.backwards {
        Direction::Back
    } else {
        Direction::Ahead
    };
    let anchors = Integers::read(&list.anchors, length);
    let most_rows = Small::read(&list.most_rows, length);
    let probe = |place: usize| Probe {
        times: Interval::new(from.get(place), to.get(place)).intersect(own),
        bar: bars.get(place),
        limit: limits.get(place).into(),
        anchor: anchors.map(|anchors| anchors.get(place)),
        most_rows: most_rows.map(|rows| rows.get(place)),
    };

    let mut probes = Vec::new();
    let mut counts = Vec::with_capacity(if list.wants_best { 0 } else { length });
    let mut best = Vec::new();
    for group in 0..groups.count() as u32 {
        probes.clear();
        probes.extend(groups.items(group).map(probe));
        if list.wants_best {
            engine.probe_best(groups.key(group), direction, &probes, &mut best)?;
        } else {
            engine.probe(groups.key(group), direction, &probes, &mut counts)?;
        }
    }
    let times = counts.iter().map(|found| found.last.unwrap_or(own.from));
    let rows = counts
        .iter()
        .map(|found| found.rows)
        .chain(best.iter().map(|found| found.rows));
    Ok(pb::CountList {
        counts: pack_small(counts.iter().map(|found| found.count as u32)),
        times: list.wants_times.then(|| pack_times(times, own)).flatten(),
        rows: most_rows.map(|_| pack_small(rows)).unwrap_or_default(),
        best: list
            .wants_best
            .then(|| pack_rivals(best.iter().map(|found| found.best)))
            .flatten(),
    })
}
