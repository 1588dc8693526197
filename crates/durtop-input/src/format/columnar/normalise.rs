//! Brings Arrow's many types down to the kinds that durtop stores.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::{Date32Type, Float32Type, Float64Type, Int64Type, UInt64Type};
use arrow_array::{
    Array, ArrayRef, ArrowPrimitiveType, BooleanArray, LargeStringArray, PrimitiveArray, make_array,
};
use arrow_cast::display::{ArrayFormatter, FormatOptions};
use arrow_cast::{CastOptions, cast_with_options};
use arrow_schema::{ArrowError, DataType, Field, FieldRef, TimeUnit};
use arrow_select::nullif::nullif;
use durtop_core::Result;
use durtop_core::internal::{
    Cells, Kind, NANOS_PER_DAY, Time, Zone, date_of_day, nan_as_null, time_array,
};

use super::wide_decimal::{is_wide_decimal, without_padding};
use crate::error::unreadable;

/// The places that [`Kind::Decimal`] holds exactly.
pub(super) const DECIMAL_PLACES: i8 = 9;
/// The digits that [`Kind::Decimal`] holds before the point: 38 in all, less its places.
const DECIMAL_WHOLE_DIGITS: u8 = 29;

/// The kind that a type becomes.
pub fn kind_of(data_type: &DataType) -> Kind {
    use DataType::*;
    match data_type {
        // A column without values may be used as either text or numbers.
        Null => Kind::Digits,
        Boolean => Kind::Boolean,
        Int8 | Int16 | Int32 | Int64 | UInt8 | UInt16 | UInt32 | UInt64 => Kind::Integer,
        Float16 | Float32 | Float64 => Kind::Float,
        Decimal32(_, places)
        | Decimal64(_, places)
        | Decimal128(_, places)
        | Decimal256(_, places) => {
            if *places <= DECIMAL_PLACES {
                Kind::Decimal
            } else {
                Kind::Float
            }
        }
        Date32 | Date64 => Kind::Date,
        Timestamp(TimeUnit::Nanosecond, _) => Kind::TimestampNanos,
        Timestamp(..) => Kind::TimestampMicros,
        Dictionary(_, values) => kind_of(values),
        RunEndEncoded(_, values) => kind_of(values.data_type()),
        _ => Kind::Text,
    }
}

/// Can a column of this type turn out to need another kind than [`kind_of`] gives?
pub fn may_overflow(data_type: &DataType) -> bool {
    match data_type {
        _ if is_wide_decimal(data_type) => true,
        DataType::UInt64 | DataType::Decimal256(..) => true,
        DataType::Decimal128(digits, _) => *digits > DECIMAL_WHOLE_DIGITS,
        DataType::Dictionary(_, values) => may_overflow(values),
        _ => false,
    }
}

/// The column as [`kind_of`] its type, but as decimals or text for numbers too large or too fine
/// for that, and as text for times among which some are infinite. A timestamp with no zone is local
/// time in `zone`.
pub fn normalise(array: &ArrayRef, zone: &Zone) -> Result<ArrayRef> {
    let kind = kind_of(array.data_type());
    match array.data_type() {
        DataType::Dictionary(_, values) => normalise(&cast(array, values)?, zone),
        DataType::RunEndEncoded(_, values) => normalise(&cast(array, values.data_type())?, zone),
        DataType::UInt64 if exceeds_i64(array) => cast(array, &Kind::Decimal.data_type()),
        DataType::Float32 => {
            let floats = array.as_primitive::<Float32Type>().unary(f64::from);
            Ok(Arc::new(nan_as_null(&floats)))
        }
        DataType::Float16 | DataType::Float64 => {
            let floats = cast(array, &DataType::Float64)?;
            Ok(Arc::new(nan_as_null(floats.as_primitive::<Float64Type>())))
        }
        DataType::Timestamp(unit, own_zone) => {
            let local_zone = own_zone.is_none().then_some(zone);
            let read = |array: &ArrayRef| timestamps(array, *unit, local_zone, kind);
            read(array).or_else(|error| with_infinities(array, i64::MAX, zone, read).ok_or(error))
        }
        _ => match kind {
            Kind::Float => Ok(without_padding(&as_text(array)?)),
            Kind::Date => dates(array)
                .or_else(|error| with_infinities(array, i32::MAX.into(), zone, dates).ok_or(error)),
            Kind::Text | Kind::Decimal => {
                cast(array, &kind.data_type()).or_else(|_| as_text(array))
            }
            _ => cast(array, &kind.data_type()),
        },
    }
}

/// Times as text, if all those that `read` refuses are infinite. PostgreSQL and DuckDB write the
/// `largest` count of each sign for that.
fn with_infinities(
    array: &ArrayRef,
    largest: i64,
    zone: &Zone,
    read: impl Fn(&ArrayRef) -> Result<ArrayRef>,
) -> Option<ArrayRef> {
    let counts = cast(array, &DataType::Int64).ok()?;
    let counts = counts.as_primitive::<Int64Type>();
    let is_infinite = |count: i64| count.saturating_abs() >= largest;
    let infinite = BooleanArray::from_unary(counts, is_infinite);
    let finite = Cells::new(read(&nullif(array, &infinite).ok()?).ok()?, zone).ok()?;
    let text = |(row, count): (usize, Option<i64>)| match count? {
        count if !is_infinite(count) => Some(finite.text(row)),
        ..0 => Some("-infinity".to_owned()),
        _ => Some("infinity".to_owned()),
    };
    let texts: LargeStringArray = counts.iter().enumerate().map(text).collect();
    Some(Arc::new(texts))
}

/// A cast that fails on a value that does not fit, where Arrow's default would make it null.
fn cast(array: &dyn Array, to: &DataType) -> Result<ArrayRef> {
    let options = CastOptions {
        safe: false,
        ..CastOptions::default()
    };
    cast_with_options(array, to, &options).map_err(unreadable)
}

fn exceeds_i64(unsigned: &ArrayRef) -> bool {
    let mut values = unsigned.as_primitive::<UInt64Type>().iter().flatten();
    values.any(|value| value > i64::MAX as u64)
}

/// Any column as text, for types that durtop does not compute with.
fn as_text(array: &ArrayRef) -> Result<ArrayRef> {
    let array = cast(array, &with_utc_offsets(array.data_type()))?;
    let options = FormatOptions::default();
    let formatter = ArrayFormatter::try_new(&array, &options).map_err(unreadable)?;
    let cell = |row| {
        if array.is_valid(row) {
            formatter.value(row).try_to_string().map(Some)
        } else {
            Ok(None)
        }
    };
    let texts: std::result::Result<LargeStringArray, ArrowError> =
        (0..array.len()).map(cell).collect();
    Ok(Arc::new(texts.map_err(unreadable)?))
}

/// The same type with nested timestamps in UTC, since Arrow is built without zone names.
fn with_utc_offsets(data_type: &DataType) -> DataType {
    let inner = |field: &FieldRef| {
        let data_type = with_utc_offsets(field.data_type());
        Arc::new(Field::clone(field).with_data_type(data_type))
    };
    match data_type {
        DataType::Timestamp(unit, Some(_)) => DataType::Timestamp(*unit, Some("+00:00".into())),
        DataType::List(item) => DataType::List(inner(item)),
        DataType::LargeList(item) => DataType::LargeList(inner(item)),
        DataType::FixedSizeList(item, length) => DataType::FixedSizeList(inner(item), *length),
        DataType::Map(entries, sorted) => DataType::Map(inner(entries), *sorted),
        DataType::Struct(fields) => DataType::Struct(fields.iter().map(inner).collect()),
        other => other.clone(),
    }
}

fn dates(array: &ArrayRef) -> Result<ArrayRef> {
    let dates = cast(array, &DataType::Date32)?;
    let days = extremes(dates.as_primitive::<Date32Type>());
    check_calendar(days.map(|day| Time::from(day) * NANOS_PER_DAY))?;
    Ok(dates)
}

/// Timestamps in UTC and in the unit of `kind`. With `local_zone`, they are local times there.
fn timestamps(
    array: &ArrayRef,
    unit: TimeUnit,
    local_zone: Option<&Zone>,
    kind: Kind,
) -> Result<ArrayRef> {
    let nanos_per_unit: Time = match unit {
        TimeUnit::Second => 1_000_000_000,
        TimeUnit::Millisecond => 1_000_000,
        TimeUnit::Microsecond => 1_000,
        TimeUnit::Nanosecond => 1,
    };
    let counts = cast(array, &DataType::Int64)?;
    let counts = counts.as_primitive::<Int64Type>();
    let times = || {
        counts
            .iter()
            .map(|count| Some(Time::from(count?) * nanos_per_unit))
    };
    // 64 bits of nanoseconds cannot leave the calendar.
    if unit != TimeUnit::Nanosecond {
        // The last hours of 9999 in New York are in the year 10000 in UTC.
        let leeway = if local_zone.is_some() {
            0
        } else {
            NANOS_PER_DAY
        };
        let extremes = extremes(counts).map(|count| Time::from(count) * nanos_per_unit);
        check_calendar(extremes.map(|time| time - time.signum() * leeway))?;
    }
    if let Some(zone) = local_zone
        && !zone.is_utc()
    {
        return time_array(kind, times().map(|time| Some(zone.resolve(time?))));
    }
    if kind.unit() != Some(nanos_per_unit) {
        return time_array(kind, times());
    }
    // The counts are right as they are, so only the type changes and nothing is copied.
    let retyped = counts.to_data().into_builder().data_type(kind.data_type());
    Ok(make_array(retyped.build()?))
}

/// The least and the greatest of the cells and zero.
fn extremes<T: ArrowPrimitiveType<Native: Ord>>(array: &PrimitiveArray<T>) -> [T::Native; 2] {
    let widen =
        |[least, greatest]: [T::Native; 2], cell: T::Native| [least.min(cell), greatest.max(cell)];
    let zeros = Default::default();
    match array.nulls() {
        Some(_) => array.iter().flatten().fold(zeros, widen),
        None => array.values().iter().copied().fold(zeros, widen),
    }
}

/// Fails if either time has no date.
fn check_calendar([earliest, latest]: [Time; 2]) -> Result<()> {
    let has_date = |time: Time| {
        let day = i64::try_from(time.div_euclid(NANOS_PER_DAY));
        day.is_ok_and(|day| date_of_day(day).is_some())
    };
    if !has_date(earliest) || !has_date(latest) {
        return Err(unreadable("a date lies outside the years -9999 to 9999"));
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use arrow_array::types::TimestampMicrosecondType;
    use arrow_array::{Date32Array, Float32Array, TimestampSecondArray, UInt64Array};

    use super::*;

    fn normalised(array: impl Array + 'static) -> Result<ArrayRef> {
        normalise(&(Arc::new(array) as ArrayRef), &"+01:00".parse().unwrap())
    }

    #[test]
    fn decimals_are_exact_up_to_nine_places() {
        assert_eq!(kind_of(&DataType::Decimal128(20, 9)), Kind::Decimal);
        assert_eq!(kind_of(&DataType::Decimal128(20, 10)), Kind::Float);
    }

    #[test]
    fn unsigned_integers_become_decimals_only_if_they_must() {
        let kind = |value| {
            let array = normalised(UInt64Array::from(vec![value])).unwrap();
            Kind::of(array.data_type())
        };
        assert_eq!(kind(7_u64), Some(Kind::Integer));
        assert_eq!(kind(u64::MAX), Some(Kind::Decimal));
    }

    #[test]
    fn nan_is_missing() {
        let array = normalised(Float32Array::from(vec![1.5, f32::NAN])).unwrap();
        let floats: Vec<_> = array.as_primitive::<Float64Type>().iter().collect();
        assert_eq!(floats, [Some(1.5), None]);
    }

    #[test]
    fn only_a_timestamp_without_a_zone_is_local() {
        let micros = |array| {
            let array = normalised(array).unwrap();
            array.as_primitive::<TimestampMicrosecondType>().value(0)
        };
        let seconds = TimestampSecondArray::from(vec![3601]);
        assert_eq!(micros(seconds.clone()), 1_000_000);
        assert_eq!(micros(seconds.with_timezone_utc()), 3_601_000_000);
    }

    #[test]
    fn a_date_beyond_the_calendar_is_refused() {
        assert!(normalised(Date32Array::from(vec![20_000])).is_ok());
        assert!(normalised(Date32Array::from(vec![i32::MAX - 1])).is_err());
    }
}
