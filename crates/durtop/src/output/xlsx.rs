//! A workbook with one sheet. A value that a spreadsheet would change is written as text instead.

use arrow_array::cast::AsArray;
use arrow_array::{ArrayRef, RecordBatch};
use arrow_schema::Schema;
use durtop_core::internal::{Cells, Clock, ExactColumn, Kind, NANOS_PER_DAY, Zone, floats, quoted};
use durtop_core::{Error, Result};
use rust_xlsxwriter::{Format, Workbook, Worksheet, XlsxError};

/// Of Excel's grid, without the header.
const MOST_ROWS: u32 = (1 << 20) - 1;
const MOST_COLUMNS: usize = 1 << 14;
/// A spreadsheet keeps this many digits of a number.
const MOST_DIGITS: usize = 15;
/// Its count of days at 1970, and the counts that every spreadsheet takes alike: from March 1900 to the
/// end of 9999.
const SERIAL_OF_1970: i64 = 25_569;
const SERIALS: std::ops::Range<i64> = 61..2_958_466;
const NANOS_PER_MILLI: i64 = 1_000_000;
const NANOS_PER_SECOND: i64 = 1_000_000_000;
/// In characters. A date in a column that is too narrow shows as `####`.
const WIDTH: usize = 12;
const TIMESTAMP_WIDTH: usize = 23;

pub struct Xlsx {
    /// Its rows wait in a temporary file.
    book: Workbook,
    zone: Zone,
    rows: u32,
    formats: TimeFormats,
}

struct TimeFormats {
    date: Format,
    seconds: Format,
    millis: Format,
}

enum Value<'a> {
    Text,
    Boolean(bool),
    Number(f64),
    Time(f64, &'a Format),
}

/// One column of a batch, in each form that its cells may be written in.
struct Column<'a> {
    array: &'a ArrayRef,
    cells: Cells,
    floats: arrow_array::Float64Array,
    times: Option<(ExactColumn, Clock)>,
}

fn too_large(limit: impl std::fmt::Display, what: &str) -> Error {
    Error::invalid(format!(
        "a workbook holds at most {limit} {what}; write CSV or Parquet instead"
    ))
}

fn from_xlsx(error: XlsxError) -> Error {
    match error {
        XlsxError::MaxStringLengthExceeded => too_large("32767", "characters in a cell"),
        other => Error::failed(format!("cannot write the workbook: {other}")),
    }
}

impl Xlsx {
    /// Timestamps are written as the wall clock shows them in `zone`.
    pub fn new(schema: &Schema, zone: Zone) -> Result<Self> {
        if schema.fields().len() > MOST_COLUMNS {
            return Err(too_large(MOST_COLUMNS, "columns"));
        }
        let mut book = Workbook::new();
        let sheet = book
            .add_worksheet_with_constant_memory()
            .map_err(from_xlsx)?;
        let bold = Format::new().set_bold();
        for (column, field) in (0..).zip(schema.fields()) {
            let is_timestamp = matches!(field.data_type(), arrow_schema::DataType::Timestamp(..));
            let width = if is_timestamp { TIMESTAMP_WIDTH } else { WIDTH };
            sheet
                .set_column_width(column, width as f64)
                .map_err(from_xlsx)?;
            sheet
                .write_string_with_format(0, column, field.name(), &bold)
                .map_err(from_xlsx)?;
        }
        sheet.set_freeze_panes(1, 0).map_err(from_xlsx)?;
        let format = |pattern| Format::new().set_num_format(pattern);
        Ok(Self {
            book,
            zone,
            rows: 0,
            formats: TimeFormats {
                date: format("yyyy-mm-dd"),
                seconds: format("yyyy-mm-dd hh:mm:ss"),
                millis: format("yyyy-mm-dd hh:mm:ss.000"),
            },
        })
    }

    pub fn write(&mut self, batch: &RecordBatch) -> Result<()> {
        if batch.num_rows() > (MOST_ROWS - self.rows) as usize {
            return Err(too_large(MOST_ROWS, "rows"));
        }
        let columns = batch
            .columns()
            .iter()
            .map(|array| Column::new(array, &self.zone));
        let columns = columns.collect::<Result<Vec<_>>>()?;
        let sheet = self.book.worksheet_from_index(0).map_err(from_xlsx)?;
        for row in 0..batch.num_rows() {
            self.rows += 1;
            for (place, column) in (0..)
                .zip(&columns)
                .filter(|(_, column)| !column.cells.is_null(row))
            {
                let written = column.write(row, &self.formats, sheet, self.rows, place);
                written.map_err(|error| {
                    let name = quoted(batch.schema_ref().field(place.into()).name());
                    from_xlsx(error).within(format_args!("column {name}"))
                })?;
            }
        }
        Ok(())
    }

    pub fn finish(mut self) -> Result<Vec<u8>> {
        self.book.save_to_buffer().map_err(from_xlsx)
    }
}

impl<'a> Column<'a> {
    fn new(array: &'a ArrayRef, zone: &Zone) -> Result<Self> {
        let cells = Cells::new(array.clone(), zone)?;
        let kind = cells.kind();
        let times = ExactColumn::of(array).ok().filter(|_| kind.is_temporal());
        Ok(Self {
            array,
            floats: floats(array),
            times: times.map(|times| (times, Clock::new(kind, zone.clone()))),
            cells,
        })
    }

    fn write(
        &self,
        row: usize,
        formats: &TimeFormats,
        sheet: &mut Worksheet,
        line: u32,
        place: u16,
    ) -> std::result::Result<(), XlsxError> {
        match self.value(row, formats) {
            Value::Text => sheet.write_string(line, place, self.cells.text(row)),
            Value::Boolean(value) => sheet.write_boolean(line, place, value),
            Value::Number(value) => sheet.write_number(line, place, value),
            Value::Time(serial, format) => {
                sheet.write_number_with_format(line, place, serial, format)
            }
        }
        .map(drop)
    }

    fn value<'f>(&self, row: usize, formats: &'f TimeFormats) -> Value<'f> {
        let digits = || {
            self.cells
                .text(row)
                .bytes()
                .filter(u8::is_ascii_digit)
                .count()
        };
        match self.cells.kind() {
            Kind::Boolean => Value::Boolean(self.array.as_boolean().value(row)),
            Kind::Float if self.floats.value(row).is_finite() => {
                Value::Number(self.floats.value(row))
            }
            Kind::Integer | Kind::Decimal if digits() <= MOST_DIGITS => {
                Value::Number(self.floats.value(row))
            }
            _ => self.time(row, formats).unwrap_or(Value::Text),
        }
    }

    fn time<'f>(&self, row: usize, formats: &'f TimeFormats) -> Option<Value<'f>> {
        let (times, clock) = self.times.as_ref()?;
        let (day, nanos) = clock.local_day(times.at(row))?;
        let serial = day + SERIAL_OF_1970;
        let format = match clock.kind() {
            Kind::Date => &formats.date,
            _ if nanos % NANOS_PER_SECOND == 0 => &formats.seconds,
            _ => &formats.millis,
        };
        (SERIALS.contains(&serial) && nanos % NANOS_PER_MILLI == 0)
            .then(|| Value::Time(serial as f64 + nanos as f64 / NANOS_PER_DAY as f64, format))
    }
}
