//! Sends files to a dataset. They are read twice, in bounded memory: once to learn their columns and
//! count their rows, and once to send them.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::{Arc, Mutex};

use arrow_array::RecordBatch;
use arrow_schema::SchemaRef;
use durtop_client::{Client, Code};
use durtop_core::internal::{Field, Kind, Schema};
use durtop_core::{Error, ErrorKind, Result};
use durtop_input::{Input, Memory, Needs, Options, Proven};
use durtop_proto::{ipc, v1 as pb};
use durtop_store::{blocking, lock};
use futures::Stream;
use indicatif::ProgressBar;
use tokio::sync::mpsc;

use super::parallel::{load_in_parts, runs_of_files};
use crate::args::{LoadArgs, names};
use crate::description::schema_of;
use crate::errors::from_client;
use crate::output::{progress, set_total, tell};

/// How many batches may wait to be sent. Two keep both the reader and the network busy, and more
/// would only take memory.
const BATCHES_AHEAD: usize = 2;

/// Where rows go.
pub struct Destination {
    /// One for each coordinator, and never empty.
    clients: Vec<Client>,
    /// The most parts to send at once.
    parts: usize,
    /// All but what depends on the rows.
    pub begin: pb::LoadBegin,
    /// `--tz`, or nothing.
    pub tz: String,
    /// The dataset that the rows are appended to, if there is one.
    pub joined: Option<pb::Dataset>,
    pub shows_progress: bool,
}

/// Files that have had their first reading.
pub struct Opened {
    pub input: Input,
    bar: ProgressBar,
}

/// A load that has been committed.
pub struct Sent {
    pub loaded: pb::LoadResponse,
    pub proven: Proven,
}

impl Destination {
    pub fn new(clients: Vec<Client>, args: &LoadArgs, joined: Option<pb::Dataset>) -> Self {
        Self {
            parts: args.parallel.map_or(clients.len(), usize::from),
            clients,
            begin: begin_message(args),
            tz: args.tz.clone().unwrap_or_default(),
            joined,
            shows_progress: true,
        }
    }

    pub fn remembered_flags(&self) -> &[String] {
        self.joined.as_ref().map_or(&[], |dataset| &dataset.reading)
    }

    pub fn needs(&self) -> Result<Needs> {
        /// Before this year, a count of seconds has fewer than nine digits.
        const RECENT: &str = "1974";
        let is_recent = |dataset: &pb::Dataset| dataset.last_time.as_str() >= RECENT;
        Ok(Needs {
            joins_recent_times: self.joined.as_ref().is_some_and(is_recent),
            numeric: indexed_columns(&self.begin.indexes),
            joining: self.joined.as_ref().map(schema_of).transpose()?,
            empty_so_far: self.joined.iter().flat_map(empty_columns).collect(),
            ..Needs::of_any_question()
        })
    }

    pub async fn open(&self, files: &[String], options: Options) -> Result<Opened> {
        let needs = self.needs()?;
        let bar = if self.shows_progress {
            progress(0, "rows").with_message("reading")
        } else {
            ProgressBar::hidden()
        };
        let files = files.to_vec();
        let input =
            blocking(move || Input::open(&files, &options, &needs, Memory::Bounded)).await?;
        Ok(Opened { input, bar })
    }

    /// Warnings go through `reword` on their way to the user.
    pub async fn send(
        &self,
        Opened { input, bar }: Opened,
        reword: &dyn Fn(String) -> String,
    ) -> Result<Sent> {
        let schema = input.schema();
        let total_rows = input.rows();
        set_total(&bar, total_rows, "rows");
        let begin = pb::LoadBegin {
            time: schema.field(schema.time).name.clone(),
            tz: schema.zone.clone(),
            ..self.begin.clone()
        };
        let input = Arc::new(input);
        let part_of = |sources: Range<usize>| {
            Arc::new(Upload {
                rows: input.source_rows()[sources.clone()].iter().sum(),
                input: input.clone(),
                sources,
                progress: Mutex::default(),
                schema: sent_schema(&schema, begin.numbered),
                bar: bar.clone(),
            })
        };
        let parts: Vec<Arc<Upload>> = runs_of_files(input.source_rows(), self.parts)
            .into_iter()
            .map(part_of)
            .collect();
        let loaded = match (&parts[..], &self.clients[..]) {
            // The row count lets the server refuse a load whose reader died part of the way through.
            ([whole], [client]) => {
                let batches = || whole.clone().batches();
                client
                    .load_counted(
                        begin.into(),
                        whole.schema.clone(),
                        batches,
                        Some(total_rows),
                    )
                    .await
            }
            _ => load_in_parts(&self.clients, begin, &parts).await,
        };
        bar.finish_and_clear();
        let loaded = loaded.map_err(from_client)?;

        let skipped_rows = parts
            .iter()
            .map(|part| lock(&part.progress).skipped_rows)
            .sum();
        let notes = schema.fields.iter().filter_map(|field| field.note.as_ref());
        let notes = notes.map(|note| format!("a column is stored as text: {note}"));
        for warning in durtop_exec::Opened::warnings_of(&input, skipped_rows)
            .into_iter()
            .chain(notes)
        {
            tell(format_args!("warning: {}", reword(warning)));
        }
        Ok(Sent {
            loaded,
            proven: input.proven(),
        })
    }
}

/// The columns of every `--index`, without their directions.
fn indexed_columns(indexes: &[String]) -> Vec<String> {
    let columns = indexes.iter().flat_map(index_columns);
    columns
        .map(|name| name.trim_start_matches('-').to_owned())
        .collect()
}

/// The columns of one `--index`.
fn index_columns(list: &String) -> Vec<String> {
    names(std::slice::from_ref(list))
}

/// The columns that have had no value to give them a kind.
fn empty_columns(dataset: &pb::Dataset) -> impl Iterator<Item = String> {
    let columns = dataset.columns.iter();
    columns
        .filter(|column| column.numeric_text && column.missing == dataset.rows)
        .map(|column| column.name.clone())
}

fn begin_message(args: &LoadArgs) -> pb::LoadBegin {
    let mode = if args.append {
        pb::LoadMode::Append
    } else if args.replace {
        pb::LoadMode::Replace
    } else {
        pb::LoadMode::Unspecified
    };
    let indexes = args.index.iter().map(|list| index_columns(list).join(","));
    pb::LoadBegin {
        dataset: args.dataset.clone(),
        mode: mode.into(),
        shard_rows: args.shard_rows.unwrap_or_default(),
        overlap: args.overlap.clone().unwrap_or_default(),
        indexes: indexes.collect(),
        load_id: args.load_id.clone().unwrap_or_default(),
        retain: args.retain.clone().unwrap_or_default(),
        reading: args.reading.to_remember(),
        // Skipped rows leave gaps in `_row`, which the server cannot find by counting.
        numbered: args.reading.skip_bad_rows,
        ..Default::default()
    }
}

/// The columns to send: those of the source, and then `_row` if the rows are `numbered`.
fn sent_schema(schema: &Schema, numbered: bool) -> SchemaRef {
    let columns = schema.row() + usize::from(numbered);
    let fields = (0..columns).map(|column| sent_field(schema.field(column)));
    Arc::new(arrow_schema::Schema::new(fields.collect::<Vec<_>>()))
}

/// Its metadata has what Arrow's types cannot say about the column.
fn sent_field(field: &Field) -> arrow_schema::Field {
    let mut metadata = HashMap::new();
    if field.kind == Kind::Digits {
        metadata.insert(ipc::NUMERIC_TEXT.to_owned(), String::new());
    }
    if let Some(note) = &field.note {
        metadata.insert(ipc::NOTE.to_owned(), note.clone());
    }
    if let Some(notation) = &field.notation {
        metadata.insert(
            ipc::NOTATION.to_owned(),
            serde_json::json!(notation).to_string(),
        );
    }
    arrow_schema::Field::new(&field.name, field.kind.data_type(), true).with_metadata(metadata)
}

/// Rows on their way to the server. The client asks for all of them again if it has to retry.
pub struct Upload {
    input: Arc<Input>,
    /// The files that it sends, and their rows with the bad ones.
    sources: Range<usize>,
    pub rows: u64,
    /// The lock makes a retry wait until the reader of the failed attempt has stopped.
    progress: Mutex<Progress>,
    pub schema: SchemaRef,
    bar: ProgressBar,
}

/// Of the last attempt.
#[derive(Default)]
struct Progress {
    sent_rows: u64,
    skipped_rows: u64,
}

impl Upload {
    /// Every row from the start, read on a thread of its own.
    pub fn batches(self: Arc<Self>) -> impl Stream<Item = durtop_client::Result<RecordBatch>> {
        let (sender, mut receiver) = mpsc::channel(BATCHES_AHEAD);
        tokio::task::spawn_blocking(move || self.read_into(&sender));
        futures::stream::poll_fn(move |context| receiver.poll_recv(context))
    }

    /// Stops early if the receiver is dropped.
    fn read_into(&self, sender: &mpsc::Sender<durtop_client::Result<RecordBatch>>) {
        let mut progress = lock(&self.progress);
        self.bar.dec(std::mem::take(&mut progress.sent_rows));
        self.bar.set_message("sending");
        let outcome = self.input.read_sources(self.sources.clone(), |batch| {
            progress.sent_rows += batch.num_rows() as u64;
            self.bar.inc(batch.num_rows() as u64);
            let columns = batch.columns()[..self.schema.fields().len()].to_vec();
            let batch = RecordBatch::try_new(self.schema.clone(), columns)?;
            sender.blocking_send(Ok(batch)).map_err(Error::failed)
        });
        self.bar.set_message("storing");
        match outcome {
            Ok(skipped_rows) => progress.skipped_rows = skipped_rows,
            Err(error) => {
                // Without a receiver, this attempt has already failed for a reason of its own.
                let _ = sender.blocking_send(Err(to_client(&error)));
            }
        }
    }
}

/// A reader's error, in a form that keeps its exit code on the way through the client.
fn to_client(error: &Error) -> durtop_client::Error {
    let code = match error.kind() {
        ErrorKind::Invalid => Code::InvalidArgument,
        _ => Code::Internal,
    };
    durtop_client::Error::new(code, error.to_string())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn schema() -> Schema {
        Schema {
            fields: vec![
                Field::new("zip", Kind::Digits),
                Field::new("day", Kind::Date),
            ],
            time: 1,
            zone: "Asia/Tokyo".into(),
        }
    }

    #[test]
    fn indexed_columns_lose_their_directions() {
        let indexes = ["a,-b".to_owned(), "-c".to_owned()];
        assert_eq!(indexed_columns(&indexes), ["a", "b", "c"]);
    }

    #[test]
    fn a_description_gives_back_the_schema() {
        let schema = schema();
        let describe = |field| durtop_exec::wire::describe_column(field, 0);
        let dataset = pb::Dataset {
            columns: schema.fields.iter().map(describe).collect(),
            time: "day".into(),
            tz: "Asia/Tokyo".into(),
            ..Default::default()
        };
        assert_eq!(schema_of(&dataset), Ok(schema));
    }

    #[test]
    fn row_numbers_are_sent_only_on_request_and_digits_are_marked() {
        assert_eq!(sent_schema(&schema(), false).fields().len(), 2);
        let sent = sent_schema(&schema(), true);
        assert_eq!(sent.field(2).name(), "_row");
        assert!(sent.field(0).metadata().contains_key(ipc::NUMERIC_TEXT));
        assert!(sent.field(1).metadata().is_empty());
    }
}
