//! Writing an answer in the chosen format.

use std::io::Write;

use arrow_array::RecordBatch;
use arrow_ipc::writer::FileWriter;
use arrow_schema::{DataType, SchemaRef};
use durtop_core::internal::Zone;
use durtop_core::{Error, Result};
use parquet::arrow::ArrowWriter;
use parquet::basic::Compression;
use parquet::file::properties::WriterProperties;
use parquet::schema::types::ColumnPath;

use super::claims::Claims;
use super::compressed::Sink;
use super::csv::Csv;
use super::jsonl::{JsonArray, Jsonl};
use super::layout::{Layout, lay_out};
use super::table::Table;
use super::target::Target;
use super::xlsx::Xlsx;
use crate::args::{Format, Output};
use crate::errors::cannot_write;

/// Writes an answer as it arrives: [`begin`](Self::begin) once, then any number of
/// [`rows`](Self::rows), then [`finish`](Self::finish).
pub struct Printer {
    format: Format,
    raw_text: bool,
    to_terminal: bool,
    to_pipe: bool,
    cuts_table: bool,
    /// The open output, until `begin` hands it to the writer.
    sink: Option<Sink>,
    writer: Option<Writer>,
}

/// An output whose columns are known.
enum Writer {
    Lines {
        sink: Sink,
        layout: Box<dyn Layout>,
        zone: Zone,
    },
    Parquet(Box<ArrowWriter<Sink>>),
    Arrow(Box<FileWriter<Sink>>),
    Xlsx {
        sink: Sink,
        book: Box<Xlsx>,
    },
}

impl Printer {
    /// Opens the output at once, so that a bad path is found before any work is done.
    pub fn new(output: &Output, format: Format) -> Result<Self> {
        Self::on(Target::new(output.file.as_deref())?, output, format)
    }

    pub fn on(target: Target, output: &Output, format: Format) -> Result<Self> {
        let to_terminal = target.is_terminal();
        if let Some(name) = format.binary_name().filter(|_| to_terminal) {
            return Err(Error::invalid(format!(
                "{name} is not for a terminal; give --output FILE"
            )));
        }
        if let Some(extension) = output.unwritten_extension() {
            super::tell(format_args!(
                "warning: .{extension} is no format that is written, so the file will not be one; \
                 give it an extension such as .csv, .xlsx, .parquet or .csv.gz"
            ));
        }
        Ok(Self {
            format,
            raw_text: output.raw_text,
            to_terminal,
            to_pipe: matches!(target, Target::Stdout) && !to_terminal,
            cuts_table: false,
            sink: Some(Sink::new(target, output.compression())?),
            writer: None,
        })
    }

    /// Has a long table show only its first rows, if a person is reading it.
    pub fn cut_on_a_terminal(&mut self) {
        self.cuts_table = self.to_terminal;
    }

    pub fn writes_to_a_pipe(&self) -> bool {
        self.to_pipe
    }

    /// Starts an answer whose timestamps are to be shown in `zone`. With `selected`, the user chose
    /// the source columns, so claims mention them.
    pub fn begin(&mut self, schema: SchemaRef, zone: &str, selected: bool) -> Result<()> {
        let Some(mut sink) = self.sink.take() else {
            return Err(Error::failed("the answer has two headers"));
        };
        let zone: Zone = zone.parse()?;
        let lines = |sink, layout: Box<dyn Layout>| Writer::Lines {
            sink,
            layout,
            zone: zone.clone(),
        };
        self.writer = Some(match self.format {
            Format::Table => {
                let mut table = Table::new(&schema);
                table.is_cut = self.cuts_table;
                lines(sink, Box::new(table))
            }
            Format::Csv | Format::Tsv => {
                let delimiter = if self.format == Format::Tsv {
                    '\t'
                } else {
                    ','
                };
                let csv = Csv::new(delimiter, self.raw_text, self.to_terminal);
                sink.put(&csv.header(&schema))?;
                lines(sink, Box::new(csv))
            }
            Format::Json => lines(sink, Box::new(JsonArray::new(&schema))),
            Format::Jsonl => lines(sink, Box::new(Jsonl::new(&schema))),
            Format::Claims => lines(sink, Box::new(Claims::new(&schema, selected))),
            Format::Parquet => Writer::Parquet(parquet_writer(sink, schema)?.into()),
            Format::Arrow => Writer::Arrow(
                FileWriter::try_new(sink, &schema)
                    .map_err(from_library)?
                    .into(),
            ),
            Format::Xlsx => Writer::Xlsx {
                sink,
                book: Xlsx::new(&schema, zone)?.into(),
            },
        });
        Ok(())
    }

    pub fn rows(&mut self, batch: &RecordBatch) -> Result<()> {
        match self.writer.as_mut().ok_or_else(no_header)? {
            Writer::Lines { sink, layout, zone } => {
                sink.put(&lay_out(layout.as_mut(), batch, zone)?)
            }
            Writer::Parquet(writer) => writer.write(batch).map_err(from_library),
            Writer::Arrow(writer) => writer.write(batch).map_err(from_library),
            Writer::Xlsx { book, .. } => book.write(batch),
        }
    }

    /// Writes out the lines so far, for an answer that goes on.
    pub fn flush(&mut self) -> Result<()> {
        if let Some(Writer::Lines { sink, layout, .. }) = &mut self.writer {
            let mut text = String::new();
            layout.flush(&mut text);
            sink.put(&text)?;
            sink.flush().map_err(|cause| cannot_write(&cause))?;
        }
        Ok(())
    }

    /// Ends the answer. Only then does an output file appear.
    pub fn finish(self) -> Result<()> {
        let sink = match self.writer.ok_or_else(no_header)? {
            Writer::Lines {
                mut sink,
                mut layout,
                ..
            } => {
                let mut text = String::new();
                layout.finish(&mut text);
                sink.put(&text)?;
                sink
            }
            Writer::Parquet(writer) => writer.into_inner().map_err(from_library)?,
            Writer::Arrow(writer) => writer.into_inner().map_err(from_library)?,
            Writer::Xlsx { mut sink, book } => {
                sink.write_all(&book.finish()?)
                    .map_err(|cause| cannot_write(&cause))?;
                sink
            }
        };
        sink.commit()
    }
}

fn no_header() -> Error {
    Error::failed("the answer has no header")
}

fn parquet_writer(sink: Sink, schema: SchemaRef) -> Result<ArrowWriter<Sink>> {
    let mut properties = WriterProperties::builder().set_compression(Compression::SNAPPY);
    // Times and scores seldom repeat, so a dictionary is worth building only for text.
    for field in schema.fields() {
        if *field.data_type() != DataType::LargeUtf8 {
            let column = ColumnPath::new(vec![field.name().clone()]);
            properties = properties.set_column_dictionary_enabled(column, false);
        }
    }
    ArrowWriter::try_new(sink, schema, Some(properties.build())).map_err(from_library)
}

/// Unwraps a failure to write, so that a closed pipe is still known for what it is.
fn from_library(error: impl std::error::Error) -> Error {
    match error.source().and_then(|cause| cause.downcast_ref()) {
        Some(cause) => cannot_write(cause),
        None => Error::failed(&error),
    }
}

#[cfg(test)]
mod tests {
    use std::io;

    use super::*;
    use crate::args::tests::parse;
    use crate::errors::closed_pipe;
    use crate::output::layout::tests::{batch, floats};

    #[test]
    fn an_answer_has_exactly_one_header() {
        let rows = batch([("v", floats(&[Some(1.0)]))]);
        let mut printer = Printer::new(&parse("-o /dev/null"), Format::Csv).unwrap();
        assert_eq!(printer.rows(&rows), Err(no_header()));
        assert_eq!(printer.begin(rows.schema(), "UTC", false), Ok(()));
        assert_eq!(
            printer.begin(rows.schema(), "UTC", false),
            Err(Error::failed("the answer has two headers"))
        );
    }

    #[test]
    fn a_closed_pipe_shows_through_a_parquet_error() {
        let cause = io::Error::from(io::ErrorKind::BrokenPipe);
        let error = parquet::errors::ParquetError::from(cause);
        assert_eq!(from_library(error), closed_pipe());
    }
}
