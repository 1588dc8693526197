//! An answer's events as gRPC messages.

use arrow_array::cast::AsArray;
use arrow_array::types::{Float64Type, Int64Type};
use arrow_array::{ArrayRef, RecordBatch};
use arrow_schema::DataType;
use durtop_core::Result;
use durtop_core::internal::{Cells, Kind, Zone};
use durtop_proto::v1::batch_response::Part;
use durtop_proto::v1::value::Kind as Value;
use durtop_proto::{Event, ipc, v1 as pb};

/// Typed rows are built off the async threads once there are more cells than this. For fewer, the
/// hop to another thread costs more than the work.
const INLINE_CELLS: usize = 4_096;

/// A batch's messages are a query's and one more, so this makes both.
pub async fn part(event: Event, encoding: pb::Encoding) -> Result<Part> {
    let arrow = encoding == pb::Encoding::Arrow;
    Ok(match event {
        Event::Header(mut header, schema) => {
            if arrow {
                header.arrow_schema = ipc::encode(&RecordBatch::new_empty(schema))?;
            }
            Part::Header(header)
        }
        Event::Rows(batch) if arrow => Part::Arrow(ipc::encode(&batch)?),
        Event::Rows(batch) if batch.num_rows() * batch.num_columns() <= INLINE_CELLS => {
            Part::Rows(typed_rows(&batch)?)
        }
        Event::Rows(batch) => Part::Rows(durtop_store::blocking(move || typed_rows(&batch)).await?),
        Event::Encoded(bytes) => Part::Arrow(bytes),
        Event::Finished(finished) => Part::Finished(finished),
        Event::Summary(summary) => Part::Summary(summary),
    })
}

/// A batch's message as a single query's.
pub fn query_response(part: Part) -> pb::QueryResponse {
    use pb::query_response::Part as Own;
    let part = match part {
        Part::Header(header) => Some(Own::Header(header)),
        Part::Rows(rows) => Some(Own::Rows(rows)),
        Part::Arrow(bytes) => Some(Own::Arrow(bytes)),
        Part::Summary(summary) => Some(Own::Summary(summary)),
        Part::Finished(_) => None,
    };
    pb::QueryResponse { part }
}

/// A batch's message as a watch's.
pub fn watch_part(part: Part) -> Option<pb::watch_response::Part> {
    use pb::watch_response::Part as Own;
    match part {
        Part::Header(header) => Some(Own::Header(header)),
        Part::Rows(rows) => Some(Own::Rows(rows)),
        Part::Arrow(bytes) => Some(Own::Arrow(bytes)),
        Part::Summary(_) | Part::Finished(_) => None,
    }
}

fn typed_rows(batch: &RecordBatch) -> Result<pb::Rows> {
    let empty_row = |_| pb::Row {
        values: Vec::with_capacity(batch.num_columns()),
    };
    let mut rows: Vec<pb::Row> = (0..batch.num_rows()).map(empty_row).collect();
    for column in batch.columns() {
        let zone = match column.data_type() {
            DataType::Timestamp(_, Some(zone)) => zone.parse()?,
            _ => Zone::utc(),
        };
        let cells = Cells::new(column.clone(), &zone)?;
        for (index, row) in rows.iter_mut().enumerate() {
            row.values.push(pb::Value {
                kind: typed_value(column, &cells, index),
            });
        }
    }
    Ok(pb::Rows { rows })
}

/// `cells` writes the same column as text, for the types that protobuf lacks.
fn typed_value(column: &ArrayRef, cells: &Cells, row: usize) -> Option<Value> {
    if cells.is_null(row) {
        return None;
    }
    Some(match cells.kind() {
        Kind::Boolean => Value::Boolean(column.as_boolean().value(row)),
        Kind::Integer => Value::Integer(column.as_primitive::<Int64Type>().value(row)),
        Kind::Float => Value::Float(column.as_primitive::<Float64Type>().value(row)),
        Kind::Decimal => Value::Decimal(cells.text(row)),
        Kind::Text | Kind::Digits => Value::Text(cells.text(row)),
        Kind::Date => Value::Date(cells.text(row)),
        Kind::TimestampMicros | Kind::TimestampNanos => Value::Timestamp(cells.text(row)),
    })
}
