//! What is to be read, and how.

use arrow_pyarrow::{PyArrowType, Table};
use durtop_core::internal::quoted;
use durtop_core::{Error, Result};
use durtop_input::{DecimalMark, Format, Header, Input, Memory, Needs, Options, TimeUnit};
use pyo3::prelude::*;

#[derive(FromPyObject)]
pub enum Data {
    /// Its buffers are shared with Python, not copied. It is tried first, since a table without columns
    /// would also pass for an empty list.
    Frame(PyArrowType<Table>),
    /// Files, folders or globs. There is at least one.
    Paths(Vec<String>),
}

impl Data {
    pub fn open(self, options: &Options, needs: &Needs) -> Result<Input> {
        match self {
            Self::Paths(paths) => Input::open(&paths, options, needs, Memory::Keep),
            Self::Frame(PyArrowType(table)) => {
                let (batches, schema) = table.into_inner();
                Input::of_frame(&schema, batches, options, needs)
            }
        }
    }
}

/// The reader's keywords, from a dict. Empty text means not given.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct Reading {
    time: String,
    tz: String,
    time_format: String,
    time_unit: String,
    null: Vec<String>,
    skip_bad_rows: bool,
    pad_rows: bool,
    decimal: String,
    delimiter: String,
    encoding: String,
    header_line: Option<u64>,
    no_header: bool,
    sheet: String,
    input_format: String,
}

const TIME_UNITS: &[(&str, TimeUnit)] = &[
    ("s", TimeUnit::Seconds),
    ("ms", TimeUnit::Millis),
    ("us", TimeUnit::Micros),
    ("ns", TimeUnit::Nanos),
];
const DECIMAL_MARKS: &[(&str, DecimalMark)] = &[
    ("point", DecimalMark::Point),
    ("comma", DecimalMark::Comma),
    (".", DecimalMark::Point),
    (",", DecimalMark::Comma),
];
const FORMATS: &[(&str, Format)] = &[
    ("csv", Format::Csv),
    ("tsv", Format::Csv),
    ("json", Format::Jsonl),
    ("jsonl", Format::Jsonl),
    ("parquet", Format::Parquet),
    ("arrow", Format::Arrow),
    ("xlsx", Format::Xlsx),
];

impl Reading {
    pub fn options(self) -> Result<Options> {
        let given = |text: String| (!text.is_empty()).then_some(text);
        if !self.time_unit.is_empty() && !self.time_format.is_empty() {
            return Err(Error::invalid(
                "give time_unit or time_format, but not both",
            ));
        }
        let header = match (self.header_line, self.no_header) {
            (None, false) => Header::Detect,
            (None, true) => Header::None,
            (Some(line), false) => Header::Line(line),
            (Some(_), true) => {
                return Err(Error::invalid(
                    "give header_line or no_header, but not both",
                ));
            }
        };
        let delimiter = given(self.delimiter).map(|text| durtop_input::parse_delimiter(&text));
        Ok(Options {
            time: given(self.time),
            tz: self.tz,
            time_format: given(self.time_format),
            time_unit: choice("time_unit", &self.time_unit, TIME_UNITS)?,
            nulls: self.null,
            format: choice("input_format", &self.input_format, FORMATS)?,
            delimiter: delimiter
                .transpose()
                .map_err(|error| error.within("delimiter"))?,
            decimal: choice("decimal", &self.decimal, DECIMAL_MARKS)?,
            encoding: given(self.encoding),
            header,
            sheet: given(self.sheet),
            skip_bad_rows: self.skip_bad_rows,
            pad_rows: self.pad_rows,
            is_excerpt: false,
        })
    }
}

fn choice<T: Copy>(keyword: &str, given: &str, choices: &[(&str, T)]) -> Result<Option<T>> {
    let chosen = choices.iter().find(|(name, _)| *name == given);
    if chosen.is_none() && !given.is_empty() {
        let names: Vec<String> = choices.iter().map(|(name, _)| quoted(name)).collect();
        return Err(Error::invalid(format!(
            "{keyword} must be one of {}, not {}",
            names.join(", "),
            quoted(given)
        )));
    }
    Ok(chosen.map(|&(_, value)| value))
}
