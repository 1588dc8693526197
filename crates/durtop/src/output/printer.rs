//! Writing an answer in the chosen format.

use std::error::Error as _;

use arrow_array::RecordBatch;
use arrow_schema::{DataType, SchemaRef};
use durtop_core::internal::Zone;
use durtop_core::{Error, Result};
use parquet::arrow::ArrowWriter;
use parquet::basic::Compression;
use parquet::errors::ParquetError;
use parquet::file::properties::WriterProperties;
use parquet::schema::types::ColumnPath;

use super::claims::Claims;
use super::csv::Csv;
use super::jsonl::Jsonl;
use super::layout::{Layout, lay_out};
use super::table::Table;
use super::target::Target;
use crate::args::{Format, Output};
use crate::errors::cannot_write;

/// Writes an answer as it arrives: [`begin`](Self::begin) once, then any number of
/// [`rows`](Self::rows), then [`finish`](Self::finish).
pub struct Printer {
    format: Format,
    raw_text: bool,
    /// The open output, until `begin` hands it to the writer.
    target: Option<Target>,
    writer: Option<Writer>,
}

/// An output whose columns are known.
enum Writer {
    Lines {
        target: Target,
        layout: Box<dyn Layout>,
        zone: Zone,
    },
    Parquet(Box<ArrowWriter<Target>>),
}

impl Printer {
    /// Opens the output at once, so that a bad path is found before any work is done.
    pub fn new(output: &Output, format: Format) -> Result<Self> {
        Self::on(Target::new(output.file.as_deref())?, output, format)
    }

    pub fn on(target: Target, output: &Output, format: Format) -> Result<Self> {
        if format == Format::Parquet && target.is_terminal() {
            return Err(Error::invalid(
                "Parquet is not for a terminal; give --output FILE",
            ));
        }
        Ok(Self {
            format,
            raw_text: output.raw_text,
            target: Some(target),
            writer: None,
        })
    }

    /// Starts an answer whose timestamps are to be shown in `zone`. With `selected`, the user chose
    /// the source columns, so claims mention them.
    pub fn begin(&mut self, schema: SchemaRef, zone: &str, selected: bool) -> Result<()> {
        let Some(mut target) = self.target.take() else {
            return Err(Error::failed("the answer has two headers"));
        };
        let zone = zone.parse()?;
        let layout: Box<dyn Layout> = match self.format {
            Format::Table => Box::new(Table::new(&schema)),
            Format::Csv => {
                let csv = Csv::new(self.raw_text, target.is_terminal());
                target.put(&csv.header(&schema))?;
                Box::new(csv)
            }
            Format::Jsonl => Box::new(Jsonl::new(&schema)),
            Format::Claims => Box::new(Claims::new(&schema, selected)),
            Format::Parquet => {
                let writer = parquet_writer(target, schema)?;
                self.writer = Some(Writer::Parquet(Box::new(writer)));
                return Ok(());
            }
        };
        self.writer = Some(Writer::Lines {
            target,
            layout,
            zone,
        });
        Ok(())
    }

    pub fn rows(&mut self, batch: &RecordBatch) -> Result<()> {
        match self.writer.as_mut().ok_or_else(no_header)? {
            Writer::Lines {
                target,
                layout,
                zone,
            } => target.put(&lay_out(layout.as_mut(), batch, zone)?),
            Writer::Parquet(writer) => writer.write(batch).map_err(from_parquet),
        }
    }

    /// Writes out the lines so far, for an answer that goes on.
    pub fn flush(&mut self) -> Result<()> {
        if let Some(Writer::Lines { target, layout, .. }) = &mut self.writer {
            let mut text = String::new();
            layout.flush(&mut text);
            target.put(&text)?;
            std::io::Write::flush(target).map_err(|cause| cannot_write(&cause))?;
        }
        Ok(())
    }

    /// Ends the answer. Only then does an output file appear.
    pub fn finish(self) -> Result<()> {
        let target = match self.writer.ok_or_else(no_header)? {
            Writer::Lines {
                mut target,
                mut layout,
                ..
            } => {
                let mut text = String::new();
                layout.finish(&mut text);
                target.put(&text)?;
                target
            }
            Writer::Parquet(writer) => writer.into_inner().map_err(from_parquet)?,
        };
        target.commit()
    }
}

fn no_header() -> Error {
    Error::failed("the answer has no header")
}

fn parquet_writer(target: Target, schema: SchemaRef) -> Result<ArrowWriter<Target>> {
    let mut properties = WriterProperties::builder().set_compression(Compression::SNAPPY);
    // Times and scores seldom repeat, so a dictionary is worth building only for text.
    for field in schema.fields() {
        if *field.data_type() != DataType::LargeUtf8 {
            let column = ColumnPath::new(vec![field.name().clone()]);
            properties = properties.set_column_dictionary_enabled(column, false);
        }
    }
    ArrowWriter::try_new(target, schema, Some(properties.build())).map_err(from_parquet)
}

/// Unwraps a failure to write, so that a closed pipe is still known for what it is.
fn from_parquet(error: ParquetError) -> Error {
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
        assert_eq!(from_parquet(cause.into()), closed_pipe());
    }
}
