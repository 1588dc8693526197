//! Conversions between the engine's types and the API's messages.

mod lists;

use arrow_array::{ArrayRef, RecordBatch};
use arrow_select::concat::concat_batches;
use durtop_core::internal::{Carry, Coverage, Field, Interval, Kind, Mark, Time};
use durtop_core::{Error, ErrorKind, Result};
use durtop_proto::{ipc, v1 as pb};

pub(crate) use lists::{
    Floats, Groups, Integers, Rivals, Small, Times, pack_floats, pack_groups, pack_integers,
    pack_rivals, pack_small, pack_times,
};

/// The gRPC status code of each kind of error. They are plain numbers here, since a task's failure
/// carries one whether or not it crosses a network.
const STATUS_CODES: [(ErrorKind, i32); 8] = [
    (ErrorKind::Cancelled, 1),
    (ErrorKind::Invalid, 3),
    (ErrorKind::Deadline, 4),
    (ErrorKind::NotFound, 5),
    (ErrorKind::AlreadyExists, 6),
    (ErrorKind::Exhausted, 8),
    (ErrorKind::Unavailable, 14),
    (ErrorKind::Damaged, 15),
];
/// The code of every other kind.
const INTERNAL: i32 = 13;

/// The most that one shard hands on to the next: 16M rows of a rolling span.
const MOST_CARRY_BYTES: usize = 256 << 20;

/// A status travels in headers, of which clients take only a few kilobytes.
const MESSAGE_BYTES: usize = 2_000;

/// An error as a status code and a message of bounded length.
pub fn failure(error: &Error) -> pb::TaskFailure {
    let known = STATUS_CODES.iter().find(|(kind, _)| *kind == error.kind());
    let mut message = error.to_string();
    message.truncate(message.floor_char_boundary(MESSAGE_BYTES));
    pb::TaskFailure {
        code: known.map_or(INTERNAL, |(_, code)| *code),
        message,
    }
}

/// The inverse of [`failure`].
pub fn error(code: i32, message: &str) -> Error {
    let known = STATUS_CODES.iter().find(|(_, known)| *known == code);
    Error::new(known.map_or(ErrorKind::Failed, |(kind, _)| *kind), message)
}

/// A reply that is not of the kind, or not of the size, that its task asked for.
pub(crate) fn unexpected_reply() -> Error {
    Error::failed("a worker's reply does not match its task")
}

/// Protobuf has no 128-bit integer, so a time travels in two halves.
pub(crate) fn instant(time: Time) -> Option<pb::Instant> {
    Some(pb::Instant {
        high: (time >> 64) as i64,
        low: time as u64,
    })
}

/// The inverse of [`instant`].
pub(crate) fn time(instant: Option<pb::Instant>) -> Time {
    let pb::Instant { high, low } = instant.unwrap_or_default();
    Time::from(high) << 64 | Time::from(low)
}

pub(crate) fn interval(from: Option<pb::Instant>, to: Option<pb::Instant>) -> Interval {
    Interval::new(time(from), time(to))
}

pub(crate) fn encode_marks(marks: Vec<Mark>) -> pb::Marks {
    let encode = |mark: Mark| pb::Mark {
        time: instant(mark.time),
        score: mark.score,
        ..Default::default()
    };
    pb::Marks {
        marks: marks.into_iter().map(encode).collect(),
        groups: Vec::new(),
    }
}

pub(crate) fn decode_mark(mark: pb::Mark) -> Mark {
    Mark {
        time: time(mark.time),
        score: mark.score,
    }
}

pub(crate) fn encode_carry(carry: Carry) -> Result<pb::Carry> {
    if carry.bytes() > MOST_CARRY_BYTES {
        return Err(Error::invalid(format!(
            "the series need over {} MiB of the rows before a shard; shorten the span of lag or of a rolling \
             function, or roll over periods with per",
            MOST_CARRY_BYTES >> 20
        )));
    }
    let encode = |array: ArrayRef| {
        Ok(ipc::encode(&RecordBatch::try_from_iter_with_nullable([
            ("", array, true),
        ])?)?)
    };
    let arrays = carry
        .arrays
        .into_iter()
        .map(encode)
        .collect::<Result<_>>()?;
    Ok(pb::Carry { arrays })
}

pub(crate) fn decode_carry(carry: &pb::Carry) -> Result<Carry> {
    let mut arrays = Vec::new();
    for bytes in &carry.arrays {
        let (schema, batches) = ipc::decode(bytes.clone())?;
        arrays.extend_from_slice(concat_batches(&schema, &batches)?.columns());
    }
    Ok(Carry { arrays })
}

pub(crate) fn encode_coverage(coverage: &Coverage) -> pb::Coverage {
    let ranges = coverage.extent.iter().chain(&coverage.longest);
    pb::Coverage {
        times: ranges
            .flat_map(|range| [range.from, range.to])
            .filter_map(instant)
            .collect(),
        gaps: coverage.gaps,
    }
}

pub(crate) fn decode_coverage(coverage: &pb::Coverage) -> Coverage {
    let pairs = coverage.times.as_chunks().0.iter();
    let mut ranges = pairs.map(|&[from, to]| interval(Some(from), Some(to)));
    Coverage {
        extent: ranges.next(),
        gaps: coverage.gaps,
        longest: ranges.collect(),
    }
}

pub(crate) fn column_type(kind: Kind) -> pb::ColumnType {
    match kind {
        Kind::Boolean => pb::ColumnType::Boolean,
        Kind::Integer => pb::ColumnType::Integer,
        Kind::Float => pb::ColumnType::Float,
        Kind::Decimal => pb::ColumnType::Decimal,
        Kind::Text | Kind::Digits => pb::ColumnType::Text,
        Kind::Date => pb::ColumnType::Date,
        Kind::TimestampMicros | Kind::TimestampNanos => pb::ColumnType::Timestamp,
    }
}

/// A source column, with the number of its cells that are missing.
pub fn describe_column(field: &Field, missing: u64) -> pb::DatasetColumn {
    pb::DatasetColumn {
        name: field.name.clone(),
        r#type: column_type(field.kind).into(),
        missing,
        numeric_text: field.kind == Kind::Digits,
        note: field.note.clone().unwrap_or_default(),
    }
}

/// Reads an enum field, refusing a value that this release does not know.
pub fn known<T: TryFrom<i32>>(field: &str, value: i32) -> Result<T> {
    T::try_from(value).map_err(|_| Error::invalid(format!("{field} has the unknown value {value}")))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_time_survives_the_trip() {
        for original in [Time::MIN, -(1 << 64), -1, 0, 1, u64::MAX.into(), Time::MAX] {
            assert_eq!(time(instant(original)), original);
        }
    }

    #[test]
    fn an_error_keeps_its_kind() {
        let kinds = STATUS_CODES.map(|(kind, _)| kind);
        for kind in kinds.into_iter().chain([ErrorKind::Failed]) {
            let original = Error::new(kind, "why");
            let sent = failure(&original);
            assert_eq!(error(sent.code, &sent.message), original);
        }
    }

    #[test]
    fn a_long_message_is_cut_between_characters() {
        let sent = failure(&Error::invalid("€".repeat(1_000)));
        assert_eq!(sent.message, "€".repeat(666));
    }
}
