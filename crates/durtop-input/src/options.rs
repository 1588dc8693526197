//! What the user says about a file, and what the command needs from it.

use durtop_core::internal::Schema;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    Csv,
    Jsonl,
    Parquet,
    Arrow,
    Xlsx,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DecimalMark {
    /// 1,234.5
    Point,
    /// 1.234,5
    Comma,
}

/// The unit of epoch numbers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TimeUnit {
    Seconds,
    Millis,
    Micros,
    Nanos,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Header {
    #[default]
    Detect,
    None,
    /// Counted from 1.
    Line(u64),
}

/// Whatever is left unset is detected.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Options {
    pub time: Option<String>,
    pub tz: String,
    /// `dmy`, `mdy` or a strftime pattern.
    pub time_format: Option<String>,
    pub time_unit: Option<TimeUnit>,
    /// More marks for a missing cell.
    pub nulls: Vec<String>,
    pub format: Option<Format>,
    pub delimiter: Option<u8>,
    pub decimal: Option<DecimalMark>,
    pub encoding: Option<String>,
    pub header: Header,
    pub sheet: Option<String>,
    pub skip_bad_rows: bool,
}

/// A cell that cannot be read is an error only in a column that is needed; any other column falls back to text.
#[derive(Clone, Debug, Default)]
pub struct Needs {
    /// Columns that must hold numbers.
    pub numeric: Vec<String>,
    /// Columns that are compared or grouped by.
    pub used: Vec<String>,
    /// The only other columns to read, or `None` for all.
    pub shown: Option<Vec<String>>,
    /// The dataset that the rows will join.
    pub joining: Option<Schema>,
    /// Later queries may need any column, so skipping bad rows extends to every column of mostly numbers.
    pub all_numbers: bool,
    /// A `numeric` column that is not numbers fails only the queries that score it, not the reading.
    pub lenient: bool,
    /// Falls back on the row number where no time column is named or found.
    pub time_optional: bool,
    /// Takes a time column without any value for timestamps rather than numbers.
    pub calendar: bool,
}
