//! `durtop describe`.

use arrow_array::Array;
use durtop_core::Result;
use durtop_core::internal::{ExactColumn, Interval, Kind, Numbers};
use durtop_input::{Input, Memory, Needs};
use durtop_proto::v1 as pb;
use serde_json::{Value, json};

use crate::args::DescribeArgs;
use crate::errors::from_client;
use crate::files::report_reading;
use crate::output::{aligned, headed, say, size};

/// Files are described as the dataset that they would make, with a snapshot of 0.
struct Description {
    dataset: pb::Dataset,
    /// For files, what the reader found out about their form.
    detected: Vec<String>,
}

pub async fn run(args: DescribeArgs) -> Result<()> {
    let connect = &args.report.connect;
    let Description { dataset, detected } = match connect.dataset(&args.source)? {
        Some(name) => describe_dataset(&connect.client()?, name).await?,
        None => describe_files(&args)?,
    };
    if args.report.json {
        let mut object = to_json(&dataset);
        object["detected"] = detected.into();
        return say(object);
    }
    let facts = facts(&dataset, detected);
    let columns = headed(
        ["column", "type", "missing", ""],
        dataset.columns.iter().map(column_row),
    );
    say(format_args!("{facts}\n\n{columns}"))
}

async fn describe_dataset(client: &durtop_client::Client, name: &str) -> Result<Description> {
    Ok(Description {
        dataset: client.describe(name).await.map_err(from_client)?,
        detected: Vec::new(),
    })
}

/// Reads the files through once, in bounded memory.
fn describe_files(args: &DescribeArgs) -> Result<Description> {
    let options = args.reading.options(args.tz.as_deref());
    let needs = Needs {
        time_optional: true,
        all_numbers: true,
        ..Needs::default()
    };
    let mut input = Input::open(&args.source, &options, &needs, Memory::Bounded)?;
    let schema = input.schema();

    let mut missing = vec![0; schema.row()];
    let mut period = None;
    let skipped_rows = input.read(|batch| {
        for (missing, column) in missing.iter_mut().zip(batch.columns()) {
            *missing += missing_cells(column) as u64;
        }
        period = widened(period, batch.column(schema.time))?;
        Ok(())
    })?;
    report_reading(&input, skipped_rows);

    let mut dataset = pb::Dataset {
        rows: input.rows() - skipped_rows,
        tz: schema.zone.clone(),
        ..Default::default()
    };
    for (field, missing) in schema.fields.iter().zip(missing) {
        let column = durtop_exec::wire::describe_column(field, missing);
        dataset.columns.push(column);
    }
    // The reader falls back on `_row` where it finds no time, but that counts only if asked for.
    let time_is_settled = schema.time < schema.row() || options.time.is_some();
    if time_is_settled {
        let clock = schema.clock("")?;
        dataset.time = schema.field(schema.time).name.clone();
        if let Some(period) = period {
            dataset.first_time = clock.text(period.from);
            dataset.last_time = clock.text(period.to);
        }
    }
    Ok(Description {
        dataset,
        detected: input.detected(),
    })
}

/// A float that is not finite cannot be scored, so it counts as missing too.
fn missing_cells(column: &dyn Array) -> usize {
    if Kind::of(column.data_type()) != Some(Kind::Float) {
        return column.null_count();
    }
    let numbers = Numbers::of(column).finite;
    numbers.iter().filter(|number| number.is_nan()).count()
}

/// The shortest period that covers `period` and every time in `column`.
fn widened(mut period: Option<Interval>, column: &dyn Array) -> Result<Option<Interval>> {
    let times = ExactColumn::of(column)?;
    for row in 0..column.len() {
        let time = times.at(row);
        let period = period.get_or_insert(Interval::new(time, time));
        period.from = period.from.min(time);
        period.to = period.to.max(time);
    }
    Ok(period)
}

/// The lines above the table of columns.
fn facts(dataset: &pb::Dataset, detected: Vec<String>) -> String {
    let mut lines = Vec::new();
    let mut add = |name: &str, fact: String| lines.push([name.to_owned(), fact]);
    let is_stored = dataset.snapshot > 0;
    if is_stored {
        let pb::Dataset { name, snapshot, .. } = dataset;
        add("dataset", format!("{name}, snapshot {snapshot}"));
    }
    add("rows", dataset.rows.to_string());
    add("time", time_fact(dataset));
    add("zone", dataset.tz.clone());
    if is_stored {
        add("shards", shards_fact(dataset));
        let stored = size(dataset.bytes);
        add("segments", format!("{}, {stored}", dataset.segments));
        for columns in &dataset.indexes {
            add("index", columns.clone());
        }
        if !dataset.retain.is_empty() {
            add("retains", dataset.retain.clone());
        }
        if !dataset.reading.is_empty() {
            add("read with", dataset.reading.join(" "));
        }
    }
    for fact in detected {
        add("detected", fact);
    }
    aligned(lines)
}

fn time_fact(dataset: &pb::Dataset) -> String {
    let column = &dataset.time;
    if column.is_empty() {
        "not settled; name it with --time".to_owned()
    } else if dataset.first_time.is_empty() {
        column.clone()
    } else {
        format!(
            "{column}, from {} to {}",
            dataset.first_time, dataset.last_time
        )
    }
}

fn shards_fact(dataset: &pb::Dataset) -> String {
    let shards = dataset.shards;
    let rows = dataset.shard_rows.min(dataset.rows);
    let overlap = if dataset.overlap.is_empty() {
        "a tenth of each shard"
    } else {
        &dataset.overlap
    };
    format!("{shards} of about {rows} rows, with an overlap of {overlap}")
}

fn column_row(column: &pb::DatasetColumn) -> [String; 4] {
    let note = if column.numeric_text {
        "keeps its spelling, and can be scored"
    } else {
        &column.note
    };
    [
        column.name.clone(),
        type_name(column),
        column.missing.to_string(),
        note.to_owned(),
    ]
}

fn type_name(column: &pb::DatasetColumn) -> String {
    let name = column.r#type().as_str_name();
    name.trim_start_matches("COLUMN_TYPE_").to_lowercase()
}

/// A dataset as `describe --json` and `datasets --json` show it.
pub fn to_json(dataset: &pb::Dataset) -> Value {
    json!({
        "name": dataset.name,
        "snapshot": dataset.snapshot,
        "rows": dataset.rows,
        "columns": dataset.columns.iter().map(column_to_json).collect::<Value>(),
        "time": dataset.time,
        "tz": dataset.tz,
        "first_time": dataset.first_time,
        "last_time": dataset.last_time,
        "shards": dataset.shards,
        "segments": dataset.segments,
        "bytes": dataset.bytes,
        "shard_rows": dataset.shard_rows,
        "overlap": dataset.overlap,
        "indexes": dataset.indexes,
        "retain": dataset.retain,
        "reading": dataset.reading,
    })
}

fn column_to_json(column: &pb::DatasetColumn) -> Value {
    json!({
        "name": column.name,
        "type": type_name(column),
        "missing": column.missing,
        "note": column.note,
    })
}

#[cfg(test)]
mod tests {
    use arrow_array::{Float64Array, Int64Array};
    use durtop_core::internal::NANOS;

    use super::*;

    #[test]
    fn nan_and_infinity_count_as_missing() {
        let cells = vec![Some(1.0), None, Some(f64::NAN), Some(f64::INFINITY)];
        assert_eq!(missing_cells(&Float64Array::from(cells)), 3);
        assert_eq!(missing_cells(&Int64Array::from(vec![Some(1), None])), 1);
    }

    #[test]
    fn the_period_covers_batches_in_any_order() {
        let period = widened(None, &Int64Array::from(vec![5, 9, 7])).unwrap();
        let period = widened(period, &Int64Array::from(vec![2])).unwrap();
        assert_eq!(period, Some(Interval::new(2 * NANOS, 9 * NANOS)));
    }

    #[test]
    fn a_stored_dataset_shows_its_layout() {
        let dataset = pb::Dataset {
            name: "d".into(),
            snapshot: 2,
            rows: 10,
            time: "t".into(),
            first_time: "1".into(),
            last_time: "10".into(),
            tz: "UTC".into(),
            shards: 1,
            shard_rows: 500,
            segments: 2,
            bytes: 1_536,
            indexes: vec!["a,-b".into()],
            ..Default::default()
        };
        let expected = "\
dataset   d, snapshot 2
rows      10
time      t, from 1 to 10
zone      UTC
shards    1 of about 10 rows, with an overlap of a tenth of each shard
segments  2, 1.50 KiB
index     a,-b";
        assert_eq!(facts(&dataset, Vec::new()), expected);
    }
}
