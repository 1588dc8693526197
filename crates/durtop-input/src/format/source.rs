//! One file of any format, as a run of pieces that can be decoded in parallel.

use std::path::Path;

use arrow_array::RecordBatch;
use arrow_schema::Schema;
use durtop_core::internal::{Field, Kind, Zone, find_column, quoted};
use durtop_core::{Error, Result};

use super::columnar::{IpcReader, Parquet, Slice, kind_of, may_overflow, normalise};
use super::detect::detect_format;
use super::limits::check_width;
use super::names::usable_names;
use super::rows::Rows;
use super::text::{Chunk, Decoding, Layout, TextFile};
use super::{json, workbook};
use crate::error::unreadable;
use crate::files::{Bytes, STANDARD_INPUT};
use crate::guard::guarded;
use crate::options::{Format, Options};

/// An open file whose columns are known.
pub struct Source {
    /// What messages call it.
    pub name: String,
    pub column_names: Vec<String>,
    /// The columns' kinds, if the format has types.
    pub kinds: Option<Vec<Kind>>,
    pub has_header: bool,
    /// Something about the file that the user should know.
    pub warning: Option<String>,
    /// What was found out on opening it, a phrase for each finding.
    detected: Vec<String>,
    is_json: bool,
    body: Body,
}

/// Where the rows come from.
enum Body {
    Text(TextFile),
    Parquet(Parquet),
    Arrow(Bytes),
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
    /// `wanted` has the column names that the command uses, in lower case. They help to find the
    /// sheet, the delimiter and the header.
    pub fn open(path: &Path, options: &Options, wanted: &[String]) -> Result<Self> {
        let name = if path == Path::new(STANDARD_INPUT) {
            "standard input".to_owned()
        } else {
            path.display().to_string()
        };
        Self::open_as(&name, path, options, wanted).map_err(|error| error.within(&name))
    }

    fn open_as(name: &str, path: &Path, options: &Options, wanted: &[String]) -> Result<Self> {
        let bytes = Bytes::open(path)?;
        let format = match options.format {
            Some(format) => format,
            None => detect_format(&bytes)?,
        };
        let mut detected = vec![format!("{format:?}").to_lowercase()];
        if let Some(compression) = bytes.compression {
            detected.push(compression.name().to_owned());
        }

        let mut source = match format {
            Format::Csv => Self::open_delimited(name, bytes, options, wanted)?,
            Format::Jsonl => Self::open_json(name, &bytes, options)?,
            Format::Xlsx => Self::open_workbook(name, bytes, options, wanted)?,
            Format::Parquet => {
                let file = Parquet::open(bytes.unpacked()?)?;
                Self::typed(name, &file.schema(), Body::Parquet(file))
            }
            Format::Arrow => {
                let bytes = bytes.unpacked()?;
                let schema = IpcReader::open(&bytes)?.schema();
                Self::typed(name, &schema, Body::Arrow(bytes))
            }
        };
        if source.column_names.is_empty() {
            return Err(unreadable("the file has no columns"));
        }
        check_width(source.column_names.len())?;
        source.column_names = usable_names(&source.column_names);
        detected.append(&mut source.detected);
        source.detected = detected;
        Ok(source)
    }

    /// A source with a header, no types and nothing to report.
    fn new(name: &str, column_names: Vec<String>, body: Body) -> Self {
        Self {
            name: name.to_owned(),
            column_names,
            kinds: None,
            has_header: true,
            warning: None,
            detected: Vec::new(),
            is_json: false,
            body,
        }
    }

    fn typed(name: &str, schema: &Schema, body: Body) -> Self {
        let fields = schema.fields();
        let column_names = fields.iter().map(|field| field.name().clone()).collect();
        let kinds = fields.iter().map(|field| kind_of(field.data_type()));
        Self {
            kinds: Some(kinds.collect()),
            ..Self::new(name, column_names, body)
        }
    }

    fn open_delimited(
        name: &str,
        bytes: Bytes,
        options: &Options,
        wanted: &[String],
    ) -> Result<Self> {
        let decoding = Decoding::detect(&bytes, options.encoding.as_deref())?;
        let start =
            Chunk::first(&bytes, &decoding, None)?.map_or_else(Vec::new, |chunk| chunk.text);
        let layout = Layout::detect(&start, options.delimiter, options.header, wanted)?;
        let detected = vec![layout.describe_delimiter(), layout.describe_header()];
        let file = TextFile::new(bytes, decoding, &layout);
        Ok(Self {
            has_header: layout.has_header,
            detected,
            ..Self::new(name, layout.names, Body::Text(file))
        })
    }

    fn open_json(name: &str, bytes: &Bytes, options: &Options) -> Result<Self> {
        let decoding = Decoding::detect(bytes, options.encoding.as_deref())?;
        let table = json::transcode(bytes, &decoding)?;
        let file = TextFile::numbered(table.rows, 0);
        Ok(Self {
            is_json: true,
            ..Self::new(name, table.names, Body::Text(file))
        })
    }

    /// A key that an object leaves out is a missing cell. That holds even if the few objects of an
    /// append all leave out one of their dataset's.
    pub fn expect_keys(&mut self, fields: &[Field]) {
        for field in fields.iter().filter(|_| self.is_json) {
            if find_column(self.column_names.iter().map(String::as_str), &field.name).is_err() {
                self.column_names.push(field.name.clone());
            }
        }
    }

    fn open_workbook(
        name: &str,
        bytes: Bytes,
        options: &Options,
        wanted: &[String],
    ) -> Result<Self> {
        let sheet_name = options.sheet.as_deref();
        let sheet = guarded(|| workbook::transcode(&bytes.unpacked()?, sheet_name, wanted))?;
        let warning = sheet.merges_rows.then(|| {
            format!("{name} has cells merged across rows; only the top row has their value")
        });
        let layout = workbook::detect_layout(&sheet.rows, options.header, wanted)?;
        let file = TextFile::numbered(sheet.rows, layout.skip_lines);
        Ok(Self {
            has_header: layout.has_header,
            warning,
            detected: vec![format!("sheet {}", quoted(&sheet.name))],
            ..Self::new(name, layout.names, Body::Text(file))
        })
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

    /// The user's file, if it is delimited text.
    fn delimited(&self) -> Option<&TextFile> {
        match &self.body {
            Body::Text(file) if !file.numbered => Some(file),
            _ => None,
        }
    }

    /// The delimiter, if the user's file is delimited text.
    pub fn delimiter(&self) -> Option<u8> {
        self.delimited().map(|file| file.delimiter)
    }

    /// The name of the encoding, if the file is delimited text whose encoding had to be guessed.
    pub fn guessed_encoding(&self) -> Option<&'static str> {
        self.delimited()?.decoding.guessed_name()
    }

    /// The number of rows, if that and the columns' kinds are known without reading them.
    pub fn known_rows(&self) -> Option<u64> {
        let Body::Parquet(file) = &self.body else {
            return None;
        };
        let schema = file.schema();
        let mut types = schema.fields().iter().map(|field| field.data_type());
        if types.any(may_overflow) {
            return None;
        }
        Some(file.rows())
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
        })
    }

    /// Decodes a piece. Of a format with types, only the given columns are read.
    pub fn decode(&self, piece: Piece, columns: &[usize], zone: &Zone) -> Result<Rows<'_>> {
        // Parquet gives its columns in the file's order, whatever the order asked for.
        let mut columns = columns.to_vec();
        columns.sort_unstable();
        match (piece, &self.body) {
            (Piece::Text(chunk), Body::Text(file)) => {
                let grid = file.split(chunk, self.column_names.len())?;
                Ok(Rows::of_grid(&self.name, grid, file.numbered))
            }
            (Piece::Parquet { slice, rows_before }, Body::Parquet(file)) => {
                self.typed_rows(&file.read(slice, &columns)?, &columns, rows_before, zone)
            }
            (Piece::Arrow { batch, rows_before }, _) => {
                self.typed_rows(&batch.project(&columns)?, &columns, rows_before, zone)
            }
            _ => Err(Error::failed("a piece was given to another file")),
        }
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
            let array = guarded(|| normalise(array, zone))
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

#[cfg(test)]
mod tests {
    use super::*;

    fn open(text: &str) -> Source {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, text).unwrap();
        Source::open(file.path(), &Options::default(), &[]).unwrap()
    }

    #[test]
    fn delimited_text_reports_its_layout() {
        let source = open("Title\nt;v\n1;2\n3;4\n");
        assert_eq!(source.column_names, ["t", "v"]);
        assert_eq!(
            source.detected(),
            "csv, delimiter ';', header on line 2, UTF-8"
        );
    }

    #[test]
    fn json_lines_do_not_pass_for_delimited_text() {
        let source = open("{\"t\": 1}\n");
        assert_eq!(source.delimiter(), None);
        assert_eq!(source.detected(), "jsonl");
    }
}
