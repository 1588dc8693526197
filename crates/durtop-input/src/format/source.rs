//! One file of any format, as a run of pieces that can be decoded in parallel.

use arrow_array::RecordBatch;
use durtop_core::internal::{Cells, Field, Kind, Zone, find_column, quoted};
use durtop_core::{Error, Result};

use super::added::Added;
use super::columnar::{Declared, IpcReader, Parquet, Slice, may_overflow};
use super::frame::{Frame, PART_ROWS};
use super::rows::{RawColumn, Rows};
use super::text::{Chunk, TextFile};
use crate::cell::is_missing_mark;
use crate::files::Bytes;

/// The rows that a look at a file takes in: enough to show what its columns are like.
const GLIMPSED_ROWS: usize = 200;

/// An open file whose columns are known.
pub struct Source {
    /// What messages call it.
    pub name: String,
    /// Its own, and then those that were added.
    pub column_names: Vec<String>,
    /// One for each of its own columns, if the format has types.
    pub(super) declared: Vec<Declared>,
    added: Vec<Added>,
    /// What the user should know of how it was opened.
    pub(super) warnings: Vec<String>,
    /// What was found out on opening it, a phrase for each finding.
    pub(super) detected: Vec<String>,
    pub is_json: bool,
    /// It is JSON, and no string in it is a number with a mark. Its numbers can then be read in one way only.
    pub has_only_json_numbers: bool,
    body: Body,
}

/// Where the rows come from.
pub(super) enum Body {
    Text(TextFile),
    Parquet(Parquet),
    Arrow(Bytes),
    Frame(Frame),
}

/// A run of rows that can be decoded apart from the rest of its file.
pub enum Piece {
    Text(Chunk),
    Parquet {
        slice: Slice,
        rows_before: u64,
    },
    Arrow {
        batch: RecordBatch,
        rows_before: u64,
    },
}

/// A file's pieces, in order.
pub type Pieces<'a> = Box<dyn Iterator<Item = Result<Piece>> + Send + 'a>;

impl Source {
    /// A source with no types and nothing to report.
    pub(super) fn new(name: &str, column_names: Vec<String>, body: Body) -> Self {
        Self {
            name: name.to_owned(),
            column_names,
            declared: Vec::new(),
            added: Vec::new(),
            warnings: Vec::new(),
            detected: Vec::new(),
            is_json: false,
            has_only_json_numbers: false,
            body,
        }
    }

    /// How many columns the file has itself.
    pub fn own_columns(&self) -> usize {
        self.column_names.len() - self.added.len()
    }

    pub fn position(&self, name: &str) -> Result<usize> {
        let names = self.column_names.iter().map(String::as_str);
        find_column(names, name).map_err(|error| error.within(&self.name))
    }

    /// What the file says of a column, unless its cells are text without a type.
    pub fn declared(&self, position: usize) -> Option<&Declared> {
        self.declared.get(position)
    }

    pub fn add_column(&mut self, name: &str, column: Added) {
        self.column_names.push(name.to_owned());
        self.added.push(column);
    }

    /// Undoes the joining of a time, if that was the last column to be added.
    pub fn remove_joined_time(&mut self) {
        if self.added.pop_if(|last| !last.parts().is_empty()).is_some() {
            self.column_names.pop();
        }
    }

    /// A key that an object leaves out is a missing cell. That holds even if the few objects of an
    /// append all leave out one of their dataset's.
    pub fn expect_keys(&mut self, fields: &[Field]) {
        for field in fields {
            if self.is_json && self.position(&field.name).is_err() {
                self.add_column(&field.name, Added::Constant(String::new()));
            }
        }
    }

    /// What was found out about the file. The encoding is known only once it has been read.
    pub fn detected(&self) -> String {
        let mut findings = self.detected.clone();
        if let Some(file) = self.delimited() {
            findings.push(file.decoding.name().to_owned());
        }
        findings.join(", ")
    }

    pub fn parquet(&self) -> Option<&Parquet> {
        match &self.body {
            Body::Parquet(file) => Some(file),
            _ => None,
        }
    }

    pub fn frame(&self) -> Option<&Frame> {
        match &self.body {
            Body::Frame(frame) => Some(frame),
            _ => None,
        }
    }

    /// The user's file, if it is delimited text.
    fn delimited(&self) -> Option<&TextFile> {
        match &self.body {
            Body::Text(file) if !file.rules.numbered => Some(file),
            _ => None,
        }
    }

    /// The delimiter, if the user's file is delimited text.
    pub fn delimiter(&self) -> Option<u8> {
        self.delimited().map(|file| file.delimiter)
    }

    /// The guesses that the user should know of. Some are made only once it is read.
    pub fn warnings(&self) -> Vec<String> {
        let mut warnings = self.warnings.clone();
        if let Body::Text(file) = &self.body {
            warnings.extend(file.decoding.warning(&self.name));
            warnings.extend(file.footer_line.get().map(|line| {
                format!(
                    "{}: from line {line} on it has notes or a total, which are left out",
                    self.name
                )
            }));
        }
        warnings
    }

    /// The number of rows, if that and the kinds of these columns are known without reading them.
    pub fn known_rows(&self, columns: &[usize]) -> Option<u64> {
        if let Some(frame) = self.frame() {
            let is_settled = |&column: &usize| {
                self.declared(column)
                    .is_some_and(|declared| !may_overflow(&declared.values))
            };
            return columns.iter().all(is_settled).then(|| frame.rows());
        }
        let file = self.parquet()?;
        let schema = file.schema();
        let needs_reading = |&column: &usize| {
            let Some(declared) = self.declared(column) else {
                return true;
            };
            let is_infinite = |extremes| {
                let times = declared.normalise(&extremes, &Zone::utc());
                times.is_ok_and(|times| Kind::of(times.data_type()) == Some(Kind::Text))
            };
            may_overflow(schema.field(column).data_type())
                || (declared.kind.is_temporal() && file.all_extremes(column).any(is_infinite))
        };
        (!columns.iter().any(needs_reading)).then(|| file.rows())
    }

    /// For each of some columns, its first cells that are not missing, as text. There are none if they
    /// cannot be read, which the passes then report.
    pub fn glimpse(&self, columns: &[usize], zone: &Zone) -> Vec<Vec<String>> {
        let first_piece = || match self.pieces().ok()?.next()?.ok()? {
            Piece::Parquet { slice, rows_before } => Some(Piece::Parquet {
                slice: slice.first(GLIMPSED_ROWS),
                rows_before,
            }),
            Piece::Arrow { batch, rows_before } => Some(Piece::Arrow {
                batch: batch.slice(0, GLIMPSED_ROWS.min(batch.num_rows())),
                rows_before,
            }),
            piece => Some(piece),
        };
        let piece = if columns.is_empty() {
            None
        } else {
            first_piece()
        };
        let rows = piece.and_then(|piece| self.decode(piece, columns, zone).ok());
        let cells_of = |&column: &usize| {
            let rows = rows.as_ref()?;
            let first_rows = 0..rows.count.min(GLIMPSED_ROWS);
            let mut cells: Vec<String> = match rows.column(column) {
                RawColumn::Text(cells) => first_rows.map(|row| cells.at(row).to_owned()).collect(),
                RawColumn::Typed(array) => {
                    let cells = Cells::new(array, zone).ok()?;
                    first_rows
                        .map(|row| cells.text(row).trim().to_owned())
                        .collect()
                }
            };
            cells.retain(|cell| !is_missing_mark(cell));
            Some(cells)
        };
        columns
            .iter()
            .map(|column| cells_of(column).unwrap_or_default())
            .collect()
    }

    /// Starts a pass over the file.
    pub fn pieces(&self) -> Result<Pieces<'_>> {
        let mut rows_so_far = 0;
        Ok(match &self.body {
            Body::Text(file) => Box::new(file.chunks()?.map(|chunk| chunk.map(Piece::Text))),
            Body::Parquet(file) => Box::new(file.slices().map(move |slice| {
                let rows_before = rows_so_far;
                rows_so_far += slice.rows as u64;
                Ok(Piece::Parquet { slice, rows_before })
            })),
            Body::Arrow(bytes) => Box::new(IpcReader::open(bytes)?.map(move |batch| {
                let batch = batch?;
                let rows_before = rows_so_far;
                rows_so_far += batch.num_rows() as u64;
                Ok(Piece::Arrow { batch, rows_before })
            })),
            Body::Frame(frame) => Box::new(frame.slices(PART_ROWS).into_iter().map(|slice| {
                Ok(Piece::Arrow {
                    batch: frame.batches[slice.batch].slice(slice.start, slice.rows),
                    rows_before: slice.rows_before,
                })
            })),
        })
    }

    /// Decodes a piece. Of a format with types, only the given columns are read.
    pub fn decode(&self, piece: Piece, columns: &[usize], zone: &Zone) -> Result<Rows<'_>> {
        let own = self.own_columns();
        let mut columns = columns.to_vec();
        for (position, added) in (own..).zip(&self.added) {
            if columns.contains(&position) {
                columns.extend(added.parts());
            }
        }
        // Parquet gives its columns in the file's order, whatever the order asked for.
        columns.sort_unstable();
        columns.dedup();
        let (columns, added) = columns.split_at(columns.partition_point(|&column| column < own));
        let mut rows = match (piece, &self.body) {
            (Piece::Text(chunk), Body::Text(file)) => {
                Rows::of_grid(&self.name, file.split(chunk, own)?, file.rules.numbered)
            }
            (Piece::Parquet { slice, rows_before }, Body::Parquet(file)) => {
                self.typed_rows(&file.read(slice, columns)?, columns, rows_before, zone)?
            }
            (Piece::Arrow { batch, rows_before }, _) => {
                self.typed_rows(&batch.project(columns)?, columns, rows_before, zone)?
            }
            _ => return Err(Error::failed("a piece was given to another file")),
        };
        for &position in added {
            let cells = self.added[position - own].cells(&rows, zone)?;
            rows.added.push((position, cells));
        }
        Ok(rows)
    }

    /// Normalises a batch that has the given columns of the file.
    fn typed_rows(
        &self,
        batch: &RecordBatch,
        columns: &[usize],
        rows_before: u64,
        zone: &Zone,
    ) -> Result<Rows<'_>> {
        let mut arrays = vec![None; self.column_names.len()];
        for (&column, array) in columns.iter().zip(batch.columns()) {
            let name = &self.column_names[column];
            let array = self.declared[column]
                .normalise(array, zone)
                .map_err(|error| error.within(format_args!("column {}", quoted(name))))?;
            arrays[column] = Some(array);
        }
        Ok(Rows::of_arrays(
            &self.name,
            arrays,
            batch.num_rows(),
            rows_before,
        ))
    }
}
