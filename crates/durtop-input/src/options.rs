//! What the user says about a file, and what the command needs from it.

pub use durtop_core::internal::written::DecimalMark;
use durtop_core::internal::{Field, ROW, Schema, quoted};
use durtop_core::{Error, Result};

/// The values of [`Options::time_format`] that give only the order of day and month.
pub const DAY_FIRST: &str = "dmy";
pub const MONTH_FIRST: &str = "mdy";

/// A file format.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    /// Delimited text, whatever its delimiter.
    Csv,
    Jsonl,
    Parquet,
    /// An Arrow IPC file or stream.
    Arrow,
    Xlsx,
}

/// The unit of epoch numbers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TimeUnit {
    Seconds,
    Millis,
    Micros,
    Nanos,
}

/// Where the column names are, in delimited text or a sheet.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Header {
    #[default]
    Detect,
    None,
    /// Counted from 1.
    Line(u64),
}

/// One byte, other than those that CSV needs for quoting and for ending lines.
pub fn parse_delimiter(text: &str) -> Result<u8> {
    match text.as_bytes() {
        b"tab" | b"\\t" => Ok(b'\t'),
        &[byte] if !b"\"\r\n".contains(&byte) => Ok(byte),
        _ => Err(Error::invalid("expected one ASCII character, or tab")),
    }
}

/// What the user says about the files. Whatever is left unset is detected.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Options {
    /// The time column, several with commas between them, or `_row` for the row number.
    pub time: Option<String>,
    /// The zone of times that have no offset. Empty for the default.
    pub tz: String,
    /// `dmy`, `mdy` or a strftime pattern.
    pub time_format: Option<String>,
    /// The time column holds epoch numbers in this unit.
    pub time_unit: Option<TimeUnit>,
    /// More marks for a missing cell.
    pub nulls: Vec<String>,
    pub format: Option<Format>,
    pub delimiter: Option<u8>,
    pub decimal: Option<DecimalMark>,
    pub encoding: Option<String>,
    pub header: Header,
    pub sheet: Option<String>,
    /// Leaves out a row that is ragged, has no time or has a needed cell that cannot be read.
    pub skip_bad_rows: bool,
    /// The cells that a short row leaves out are missing.
    pub pad_rows: bool,
    /// The rows are a piece of a feed, so a bad one at either end is no note.
    pub is_excerpt: bool,
}

impl Options {
    /// These options as they apply to a command.
    pub(crate) fn checked_for(&self, needs: &Needs) -> Result<Self> {
        let mut options = self.clone();
        if let Some(dataset) = &needs.joining {
            options.take_defaults_from(dataset);
        }
        options.check()?;
        Ok(options)
    }

    /// Rows that join a dataset have its time column and zone, unless the user names others.
    fn take_defaults_from(&mut self, dataset: &Schema) {
        if self.time.is_none() {
            self.time = Some(dataset.field(dataset.time).name.clone());
        }
        if self.tz.is_empty() {
            self.tz.clone_from(&dataset.zone);
        }
    }

    /// Fails if the options make no sense, whatever the files hold.
    fn check(&self) -> Result<()> {
        if self.time_unit.is_some() && self.time_column().is_none() {
            return Err(Error::invalid(
                "--time-unit needs --time to name the column of epoch numbers",
            ));
        }
        if let Some(format) = self.time_format.as_deref()
            && self.time_pattern().is_none()
            && ![DAY_FIRST, MONTH_FIRST].contains(&format)
        {
            return Err(Error::invalid(format!(
                "--time-format {} is neither dmy, mdy nor a pattern such as %d/%m/%Y",
                quoted(format)
            )));
        }
        Ok(())
    }

    /// Are lines under the header and below the table looked at for being notes? Where bad rows are
    /// skipped, they count among those.
    pub(crate) fn finds_notes(&self) -> bool {
        !self.skip_bad_rows && !self.is_excerpt
    }

    /// The time column, if the user names one of the file's own.
    pub(crate) fn time_column(&self) -> Option<&str> {
        self.time.as_deref().filter(|&name| name != ROW)
    }

    /// The time format, if it is a strftime pattern.
    pub(crate) fn time_pattern(&self) -> Option<&str> {
        self.time_format
            .as_deref()
            .filter(|format| format.contains('%'))
    }
}

/// What the command needs from the files. A cell that cannot be read is an error only in a column
/// that is needed; any other column falls back to text.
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
    /// Those of its columns that have no value yet, and so take the kind of the new rows.
    pub empty_so_far: Vec<String>,
    /// It has times well after 1970, so an epoch time of a few weeks after that is in another unit.
    pub joins_recent_times: bool,
    /// Later queries may need any column, so skipping bad rows extends to every column of mostly
    /// numbers.
    pub all_numbers: bool,
    /// A `numeric` column that is not numbers fails only the queries that score it, not the
    /// reading.
    pub lenient: bool,
    /// Falls back on the row number where no time column is named or found.
    pub time_optional: bool,
    /// Takes a time column without any value for timestamps rather than numbers.
    pub calendar: bool,
    /// A time column of numbers is of no use as it is, and is read as dates or epoch times if it can be.
    pub has_span_with_unit: bool,
    pub zone_use: ZoneUse,
    /// A filter may leave out the rows in which a `numeric` column has words.
    pub has_filter: bool,
    /// The whole texts of scores. One that is a column's name is that column, if it fails as an
    /// expression.
    pub scores: Vec<String>,
}

/// How far the answers depend on the zone.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum ZoneUse {
    #[default]
    None,
    /// Days or weeks are counted, so changes of its offset matter.
    Days,
    /// It matters where days begin, so any offset does.
    Calendar,
}

impl Needs {
    /// For rows that are kept for questions that are yet to come.
    pub fn of_any_question() -> Self {
        Self {
            all_numbers: true,
            calendar: true,
            zone_use: ZoneUse::Calendar,
            ..Self::default()
        }
    }

    /// The columns of the dataset that the rows will join, if there is one.
    pub(crate) fn joined_fields(&self) -> &[Field] {
        self.joining.as_ref().map_or(&[], |dataset| &dataset.fields)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_time_format_is_an_order_or_a_pattern() {
        let check = |format: &str| {
            let options = Options {
                time_format: Some(format.into()),
                ..Options::default()
            };
            options.check()
        };
        assert!(check("mdy").is_ok());
        assert!(check("%d/%m/%Y").is_ok());
        assert!(check("dd/mm/yyyy").is_err());
    }

    #[test]
    fn a_time_unit_needs_a_column_of_the_file() {
        let check = |time: &str| {
            let options = Options {
                time: Some(time.into()),
                time_unit: Some(TimeUnit::Millis),
                ..Options::default()
            };
            options.check()
        };
        assert!(check("t").is_ok());
        assert!(check("_row").is_err());
    }
}
