//! Runs a query again for its plot, because the printed rows need not have had the time among them.

use arrow_array::RecordBatch;
use arrow_array::cast::AsArray;
use arrow_array::types::Float64Type;
use durtop_core::internal::{ExactColumn, Kind, Time};
use durtop_core::{Error, Result};
use durtop_proto::{Event, v1 as pb};
use futures::TryStreamExt;

use crate::Source;

/// It keeps its exact time, for its window and its label.
#[derive(Clone, Copy)]
pub struct Answer {
    pub time: Time,
    pub score: f64,
}

/// Visits each answer with the name of its group, and gives the kind of their times.
pub async fn each_answer(
    source: &impl Source,
    request: &pb::QueryRequest,
    time_column: &str,
    mut visit: impl FnMut(&str, Answer),
) -> Result<Kind> {
    let mut time_kind = Kind::Integer;
    let mut place_of_time = 0;
    let mut events = source.query(with_times(request, time_column)).await?;
    while let Some(event) = events.try_next().await? {
        match event {
            Event::Header(_, schema) => {
                place_of_time = schema.index_of(time_column).unwrap_or_default();
                time_kind = Kind::of(schema.field(place_of_time).data_type()).unwrap_or(time_kind);
            }
            Event::Rows(batch) => {
                visit_rows(&batch, place_of_time, !request.by.is_empty(), &mut visit)?
            }
            Event::Encoded(_) | Event::Finished(_) | Event::Summary(_) => {}
        }
    }
    Ok(time_kind)
}

fn with_times(request: &pb::QueryRequest, time_column: &str) -> pb::QueryRequest {
    let mut request = request.clone();
    request.group_names = !request.by.is_empty();
    // With both, which answers there are depends on columns of the result.
    if request.limit.is_none() || request.sort.is_empty() {
        request.sort.clear();
        request.select = vec![time_column.to_owned()];
        request.durability = false;
        request.claims = false;
    } else if !request.select.is_empty() {
        request.select.push(time_column.to_owned());
    }
    request
}

fn visit_rows(
    batch: &RecordBatch,
    place_of_time: usize,
    has_groups: bool,
    visit: &mut impl FnMut(&str, Answer),
) -> Result<()> {
    let times = ExactColumn::of(batch.column(place_of_time))?;
    let scores = batch
        .column_by_name("_score")
        .and_then(|scores| scores.as_primitive_opt::<Float64Type>());
    let scores = scores.ok_or_else(|| Error::failed("the answer has no scores"))?;
    let groups = batch.column_by_name("_group").filter(|_| has_groups);
    let groups = groups.and_then(|groups| groups.as_string_opt::<i64>());
    for (row, &score) in scores.values().iter().enumerate() {
        let group = groups.map_or("", |groups| groups.value(row));
        visit(
            group,
            Answer {
                time: times.at(row),
                score,
            },
        );
    }
    Ok(())
}
