//! Flags for reading files.

use clap::{Args, FromArgMatches, ValueEnum};
use durtop_input::{DecimalMark, Format, Header, Options, TimeUnit, parse_delimiter};

/// [`TimeUnit`] as the command line spells it.
#[derive(Clone, Copy, ValueEnum)]
enum Unit {
    S,
    Ms,
    Us,
    Ns,
}

impl From<Unit> for TimeUnit {
    fn from(unit: Unit) -> Self {
        match unit {
            Unit::S => Self::Seconds,
            Unit::Ms => Self::Millis,
            Unit::Us => Self::Micros,
            Unit::Ns => Self::Nanos,
        }
    }
}

/// [`DecimalMark`] as the command line spells it.
#[derive(Clone, Copy, ValueEnum)]
enum Mark {
    /// 1,234.5
    #[value(alias = ".")]
    Point,
    /// 1.234,5
    #[value(alias = ",")]
    Comma,
}

impl From<Mark> for DecimalMark {
    fn from(mark: Mark) -> Self {
        match mark {
            Mark::Point => Self::Point,
            Mark::Comma => Self::Comma,
        }
    }
}

/// [`Format`] as the command line spells it.
#[derive(Clone, Copy, ValueEnum)]
enum InputFormat {
    #[value(alias = "tsv")]
    Csv,
    #[value(alias = "json")]
    Jsonl,
    Parquet,
    Arrow,
    Xlsx,
}

impl From<InputFormat> for Format {
    fn from(format: InputFormat) -> Self {
        match format {
            InputFormat::Csv => Self::Csv,
            InputFormat::Jsonl => Self::Jsonl,
            InputFormat::Parquet => Self::Parquet,
            InputFormat::Arrow => Self::Arrow,
            InputFormat::Xlsx => Self::Xlsx,
        }
    }
}

/// Flags that overrule what the reader would detect.
#[derive(Args, Default)]
#[command(next_help_heading = "Reading files")]
pub struct Reading {
    /// The time column, several to join such as Date,Time, or _row for the row number [default: the only date or timestamp column]
    #[arg(long, value_name = "COL")]
    pub time: Option<String>,
    /// How times are spelled: dmy, mdy or a pattern such as %d/%m/%y, in which * is the rest of the cell
    #[arg(long, value_name = "FORMAT")]
    time_format: Option<String>,
    /// Read the time column as this unit since 1970
    #[arg(long, value_name = "UNIT", conflicts_with = "time_format")]
    time_unit: Option<Unit>,
    /// One more mark for a missing cell, such as -999; may be repeated
    #[arg(long, value_name = "TEXT", allow_hyphen_values = true)]
    null: Vec<String>,
    /// Leave out rows that cannot be read, and report how many
    #[arg(long)]
    pub skip_bad_rows: bool,
    /// Read the cells that a short row leaves out as missing
    #[arg(long)]
    pad_rows: bool,
    /// The decimal mark [default: detected]
    #[arg(long, value_name = "MARK")]
    decimal: Option<Mark>,
    /// The character between cells [default: detected]
    #[arg(long, value_name = "CHAR", value_parser = parse_delimiter)]
    delimiter: Option<u8>,
    /// The code page, such as windows-1252 [default: detected]
    #[arg(long, value_name = "NAME")]
    encoding: Option<String>,
    /// The line that has the column names [default: detected]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(1..))]
    header_line: Option<u64>,
    /// There is no header; the columns are column1, column2 and so on
    #[arg(long, conflicts_with = "header_line")]
    no_header: bool,
    /// The sheet of a workbook [default: the only one with data]
    #[arg(long, value_name = "NAME")]
    sheet: Option<String>,
    /// The files' format [default: detected]
    #[arg(long, value_name = "FORMAT")]
    input_format: Option<InputFormat>,
}

impl Reading {
    /// `tz` comes from the command, because each one describes `--tz` in its own words.
    pub fn options(&self, tz: Option<&str>) -> Options {
        Options {
            time: self.time.clone(),
            tz: tz.unwrap_or_default().to_owned(),
            time_format: self.time_format.clone(),
            time_unit: self.time_unit.map(TimeUnit::from),
            nulls: self.null.clone(),
            format: self.input_format.map(Format::from),
            delimiter: self.delimiter,
            decimal: self.decimal.map(DecimalMark::from),
            encoding: self.encoding.clone(),
            header: self.header(),
            sheet: self.sheet.clone(),
            skip_bad_rows: self.skip_bad_rows,
            pad_rows: self.pad_rows,
            is_excerpt: false,
        }
    }

    /// Every flag that was given but `--time`, each as one word.
    pub fn as_given(&self) -> Vec<String> {
        let format = self
            .input_format
            .and_then(|format| format.to_possible_value());
        let mut flags = self.to_remember();
        flags.extend(format.map(|format| format!("--input-format={}", format.get_name())));
        flags.extend(self.skip_bad_rows.then(|| "--skip-bad-rows".to_owned()));
        flags
    }

    /// The flags that a dataset remembers for its appends, each as one word. `--skip-bad-rows` is not
    /// among them, since no row should be left out unasked.
    pub fn to_remember(&self) -> Vec<String> {
        fn spelled(value: impl ValueEnum) -> Option<String> {
            Some(value.to_possible_value()?.get_name().to_owned())
        }
        let delimiter = self.delimiter.map(|byte| match byte {
            b'\t' => "tab".to_owned(),
            _ => char::from(byte).to_string(),
        });
        let valued = [
            ("time-format", self.time_format.clone()),
            ("time-unit", self.time_unit.and_then(spelled)),
            ("decimal", self.decimal.and_then(spelled)),
            ("delimiter", delimiter),
            ("encoding", self.encoding.clone()),
            ("header-line", self.header_line.map(|line| line.to_string())),
            ("sheet", self.sheet.clone()),
        ];
        let nulls = self.null.iter().map(|mark| ("null", Some(mark.clone())));
        let flags = valued
            .into_iter()
            .chain(nulls)
            .filter_map(|(flag, value)| Some(format!("--{flag}={}", value?)));
        flags
            .chain(self.no_header.then(|| "--no-header".to_owned()))
            .chain(self.pad_rows.then(|| "--pad-rows".to_owned()))
            .collect()
    }

    /// Undoes [`Self::to_remember`]. Any client can store such words, so one that this release does not
    /// know is passed over.
    pub fn remembered(flags: &[String]) -> Self {
        let parse = |flags: &[&String]| {
            let command = Self::augment_args(clap::Command::new("durtop")).no_binary_name(true);
            Self::from_arg_matches(&command.try_get_matches_from(flags).ok()?).ok()
        };
        let known: Vec<&String> = flags
            .iter()
            .filter(|&flag| parse(&[flag]).is_some())
            .collect();
        parse(&known).unwrap_or_default()
    }

    fn header(&self) -> Header {
        if self.no_header {
            Header::None
        } else {
            self.header_line.map_or(Header::Detect, Header::Line)
        }
    }

    pub fn refuse_for_a_dataset(&self) -> durtop_core::Result<()> {
        if self.is_for_files() {
            return Err(durtop_core::Error::invalid(
                "flags for reading files apply when a dataset is loaded, not when it is queried",
            ));
        }
        Ok(())
    }

    /// Is any flag set that can only apply to a file? That is all of them but `--time`.
    pub fn is_for_files(&self) -> bool {
        let mut options = self.options(None);
        options.time = None;
        options != Options::default()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::args::tests::parse;

    #[test]
    fn a_delimiter_is_one_byte_or_a_word_for_tab() {
        assert_eq!(parse_delimiter(";"), Ok(b';'));
        assert_eq!(parse_delimiter("tab"), Ok(b'\t'));
        assert_eq!(parse_delimiter(r"\t"), Ok(b'\t'));
        for text in ["", ";;", "\"", "\n", "§"] {
            assert!(parse_delimiter(text).is_err(), "{text}");
        }
    }

    #[test]
    fn remembered_flags_come_back_as_they_were_given() {
        let given: Reading = parse(
            "--null -999 --null x=y --time-unit ms --decimal , --delimiter tab --no-header --sheet a --encoding latin1",
        );
        let mut flags = given.to_remember();
        flags.push("--from-a-later-release".into());
        assert_eq!(
            Reading::remembered(&flags).options(None),
            given.options(None)
        );
    }

    #[test]
    fn only_the_time_column_may_be_given_for_a_dataset() {
        assert!(!parse::<Reading>("--time day").is_for_files());
        assert!(parse::<Reading>("--no-header").is_for_files());
        assert!(parse::<Reading>("--null -999").is_for_files());
    }
}
