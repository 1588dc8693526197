//! `durtop describe`.

use durtop_core::Result;
use durtop_core::internal::ROW;
use durtop_exec::Opened;
use durtop_input::{Input, Memory, Needs};
use durtop_proto::v1 as pb;

use crate::args::DescribeArgs;
use crate::description::{Tally, to_json, type_name};
use crate::errors::from_client;
use crate::files::warn_of;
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
    let mut tally = Tally::new(input.schema());
    let skipped_rows = input.read(|batch| tally.add(&batch))?;
    warn_of(Opened::warnings_of(&input, skipped_rows));

    let mut dataset = tally.finish()?;
    // The reader falls back on `_row` where it finds no time, but that counts only if asked for.
    if dataset.time == ROW && options.time.is_none() {
        dataset.time.clear();
        dataset.first_time.clear();
        dataset.last_time.clear();
    }
    Ok(Description {
        dataset,
        detected: input.detected(),
    })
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

#[cfg(test)]
mod tests {
    use super::*;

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
