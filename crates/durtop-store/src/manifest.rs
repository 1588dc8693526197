//! The stored description of one snapshot.
//!
//! The names and the order of the fields here are those of the stored JSON. Format 1 is format 2
//! without the fields that are left out when they are empty, so one reader serves both.

use std::fmt::Display;
use std::ops::RangeInclusive;
use std::time::{Duration, SystemTime};

use durtop_core::internal::{IndexColumns, Interval, Schema, Time};
use durtop_core::{Error, Result};
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use crate::paths::is_plain;

/// The newest format that this release reads, and the one that it writes.
const FORMAT: u32 = 2;

/// Takes the place of a dataset's first manifest once it is collected. A release that reads only
/// format 1 looks there first, and would otherwise take the name to be free.
pub const EXPIRED: &[u8] = b"{\"format\":2,\"expired\":true}\n";

/// Stored times and counts must be below these. They are far beyond any real data, and leave room
/// to add and subtract without overflow.
const TIME_LIMIT: u128 = 1 << 125;
const COUNT_LIMIT: u64 = 1 << 56;

/// The one field that every format has. It is read first, since it decides what the rest mean.
#[derive(Deserialize)]
struct Header {
    format: u32,
}

/// The whole file: a manifest's text with its checksum, or the mark of an expired one.
#[derive(Serialize, Deserialize)]
struct Envelope<'a> {
    format: u32,
    #[serde(default, skip_serializing)]
    expired: bool,
    /// Of the text of `manifest`.
    #[serde(default)]
    crc32: u32,
    #[serde(borrow)]
    manifest: Option<&'a RawValue>,
}

/// What one commit left under a name. The default, version 0, is what precedes the first commit.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Manifest {
    pub version: u64,
    /// Unique to the commit, so that a writer can tell its own manifest from a rival's.
    pub id: String,
    /// Milliseconds since 1970.
    pub committed: u64,
    /// Oldest first.
    pub loads: Vec<RecentLoad>,
    /// Absent once the dataset is dropped.
    pub dataset: Option<Dataset>,
    /// Where the first of its loads, cuts and segments are stored, if they are many.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub list: Option<ListUse>,
}

/// A list's file, and the places in it of the entries that a manifest no longer has.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct ListUse {
    pub file: String,
    pub crc32: u32,
    pub gone_segments: Vec<usize>,
    pub gone_cuts: Vec<usize>,
    pub gone_loads: Vec<usize>,
}

impl ListUse {
    pub fn gone(&self) -> usize {
        self.gone_segments.len() + self.gone_cuts.len() + self.gone_loads.len()
    }
}

/// A load that has been committed, so that a retry of it is recognised. Stored as `[id, rows]`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(from = "(String, u64)", into = "(String, u64)")]
pub struct RecentLoad {
    pub id: String,
    pub rows: u64,
}

/// A dataset's columns, and the files that hold its rows.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Dataset {
    pub schema: Schema,
    pub layout: Layout,
    /// Snapshots up to this one are of a dataset that was dropped, and cannot be asked for.
    #[serde(default)]
    pub dropped_at: u64,
    /// The last `_row` given out.
    pub last_row: u64,
    /// The time at which each shard but the first starts. Cuts decide speed only: a shard reads
    /// whichever segments overlap its times, so concurrent writers need not agree on them.
    pub cuts: Vec<Time>,
    pub segments: Vec<Segment>,
    /// The time at which each small shard of the newest rows starts. None is before the last cut.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub tail: Vec<Time>,
    /// It is new whenever the dataset is created or replaced, and so whenever `_row` starts again.
    #[serde(default, skip_serializing_if = "String::is_empty")]
    pub identity: String,
    /// The span of time to keep, or empty for all of it.
    #[serde(default, skip_serializing_if = "String::is_empty")]
    pub retain: String,
    /// The flags with which the command read its first files. The store only keeps them.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub reading: Vec<String>,
}

/// How a dataset is divided into shards, and what each shard holds besides its own rows.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Layout {
    /// Zero, in a request, picks a size.
    pub shard_rows: u64,
    /// A span, or empty for up to a tenth of each shard's own.
    pub overlap: String,
    /// The columns of each index that is built as soon as a shard is read.
    pub indexes: Vec<Vec<String>>,
}

/// A Parquet file of rows sorted by time and `_row`. Its columns are the schema's, perhaps of
/// narrower kinds.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Segment {
    pub file: String,
    pub bytes: u64,
    pub crc32: u32,
    pub rows: u64,
    /// About what its rows take in memory.
    pub memory: u64,
    pub first: Time,
    pub last: Time,
    /// Added to the file's `_row`, since a load learns its row numbers only as it commits.
    pub row_base: u64,
    /// The last entry is for `_row`, without the base.
    pub columns: Vec<ColumnStats>,
    /// Without it, the file has to be read whole before any part of it can be trusted.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub footer: Option<Footer>,
}

/// The end of a segment's file: Parquet's offset index and metadata, with a checksum for each block
/// of the bytes before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Footer {
    pub start: u64,
    pub crc32: u32,
}

/// What one column of a segment holds.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct ColumnStats {
    /// Cells that are null, or numbers that are not finite.
    pub missing: u64,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub range: Option<ValueRange>,
}

/// The least and greatest finite number of a column. Stored as `[low, high]`.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(from = "(f64, f64)", into = "(f64, f64)")]
pub struct ValueRange {
    pub low: f64,
    pub high: f64,
}

impl From<(String, u64)> for RecentLoad {
    fn from((id, rows): (String, u64)) -> Self {
        Self { id, rows }
    }
}

impl From<RecentLoad> for (String, u64) {
    fn from(load: RecentLoad) -> Self {
        (load.id, load.rows)
    }
}

impl From<(f64, f64)> for ValueRange {
    fn from((low, high): (f64, f64)) -> Self {
        Self { low, high }
    }
}

impl From<ValueRange> for (f64, f64) {
    fn from(range: ValueRange) -> Self {
        (range.low, range.high)
    }
}

impl ValueRange {
    /// The smallest range that covers both.
    pub fn union(self, other: Self) -> Self {
        Self {
            low: self.low.min(other.low),
            high: self.high.max(other.high),
        }
    }
}

impl ColumnStats {
    /// Takes in the statistics of more rows.
    pub fn merge(&mut self, more: &Self) {
        self.missing += more.missing;
        self.range = match (self.range, more.range) {
            (Some(own), Some(more)) => Some(own.union(more)),
            (own, more) => own.or(more),
        };
    }
}

impl Segment {
    pub fn times(&self) -> Interval {
        Interval::new(self.first, self.last)
    }

    /// Its least and greatest `_row`, unless they are too large for its statistics to be exact.
    pub fn row_numbers(&self) -> Option<RangeInclusive<u64>> {
        const EXACT_FLOAT_LIMIT: f64 = (1_u64 << 53) as f64;
        let ValueRange { low, high } = self.columns.last()?.range?;
        let is_exact = low <= high && high < EXACT_FLOAT_LIMIT;
        is_exact.then(|| self.row_base + low as u64..=self.row_base + high as u64)
    }

    fn is_consistent(&self, schema: &Schema) -> bool {
        let missing = self.columns.iter().map(|column| column.missing);
        let mut counts = [self.rows, self.bytes, self.memory, self.row_base]
            .into_iter()
            .chain(missing);
        is_plain(&self.file)
            && self.rows > 0
            && self.footer.is_none_or(|footer| footer.start < self.bytes)
            && self.first <= self.last
            && is_within_limit(self.first)
            && is_within_limit(self.last)
            && self.columns.len() == schema.row() + 1
            && counts.all(|count| count < COUNT_LIMIT)
    }
}

impl Layout {
    /// Checks that the overlap and the indexes make sense for these columns.
    pub fn validate(&self, schema: &Schema) -> Result<()> {
        if !self.overlap.is_empty() {
            let clock = schema.clock("")?;
            clock
                .span(&self.overlap)
                .map_err(|error| error.within("overlap"))?;
        }
        for columns in &self.indexes {
            IndexColumns::new(columns, schema)?;
        }
        Ok(())
    }
}

impl Dataset {
    pub(crate) fn last_time(&self) -> Option<Time> {
        self.segments.iter().map(|segment| segment.last).max()
    }

    /// The rows of the segments whose first time is among these.
    pub(crate) fn rows_starting_in(&self, times: Interval) -> u64 {
        let starting = self
            .segments
            .iter()
            .filter(|segment| times.contains(segment.first));
        starting
            .map(|segment| segment.rows)
            .fold(0, u64::saturating_add)
    }

    /// The time at which each shard but the first starts, those of the tail included.
    pub(crate) fn all_cuts(&self) -> Vec<Time> {
        let mut all = [&self.cuts[..], &self.tail[..]].concat();
        all.dedup();
        all
    }

    /// Checks what the rest of the store takes for granted. A checksum shows only that the text is
    /// as it was written, not that durtop wrote it.
    pub(crate) fn validate(&self) -> Result<()> {
        self.schema.validate()?;
        self.layout.validate(&self.schema)?;
        if !self.retain.is_empty() {
            let clock = self.schema.clock("")?;
            clock
                .span(&self.retain)
                .map_err(|error| error.within("retain"))?;
        }
        let is_consistent = self.cuts.is_sorted_by(|a, b| a < b)
            && self.tail.is_sorted_by(|a, b| a < b)
            && self
                .tail
                .first()
                .is_none_or(|first| Some(first) >= self.cuts.last())
            && self
                .cuts
                .iter()
                .chain(&self.tail)
                .copied()
                .all(is_within_limit)
            && self.layout.shard_rows > 0
            && self.last_row < COUNT_LIMIT
            && self
                .segments
                .iter()
                .all(|segment| segment.is_consistent(&self.schema));
        if !is_consistent {
            return Err(Error::invalid("its segments or shards are not consistent"));
        }
        Ok(())
    }
}

impl Manifest {
    /// The contents of the manifest's file.
    pub fn encode(&self) -> Result<Vec<u8>> {
        let text = serde_json::value::to_raw_value(self).map_err(Error::failed)?;
        let envelope = Envelope {
            format: FORMAT,
            expired: false,
            crc32: checksum(&text),
            manifest: Some(&text),
        };
        serde_json::to_vec(&envelope).map_err(Error::failed)
    }

    /// Is this a file that a later release wrote, rather than a damaged one?
    pub fn is_of_newer_format(bytes: &[u8]) -> bool {
        serde_json::from_slice(bytes).is_ok_and(|Header { format }| format > FORMAT)
    }

    /// `None` if the manifest has expired. An error completes the sentence "this file ...".
    pub fn decode(bytes: &[u8]) -> std::result::Result<Option<Self>, String> {
        let Header { format } = serde_json::from_slice(bytes).map_err(is_damaged)?;
        if !(1..=FORMAT).contains(&format) {
            return Err(format!(
                "has format {format}, and this durtop reads formats 1 to {FORMAT}; a newer release \
                 is needed"
            ));
        }
        let envelope: Envelope<'_> = serde_json::from_slice(bytes).map_err(is_damaged)?;
        if envelope.expired {
            return Ok(None);
        }
        let text = match envelope.manifest {
            Some(text) if checksum(text) == envelope.crc32 => text,
            _ => return Err(is_damaged("its checksum is wrong")),
        };
        let manifest: Self = serde_json::from_str(text.get()).map_err(is_damaged)?;
        manifest.check()?;
        Ok(Some(manifest))
    }

    /// An error completes the sentence "this file ...".
    pub(crate) fn check(&self) -> std::result::Result<(), String> {
        if self.list.as_ref().is_some_and(|list| !is_plain(&list.file)) {
            return Err(is_damaged("its list has no plain name"));
        }
        self.dataset
            .iter()
            .try_for_each(Dataset::validate)
            .map_err(is_damaged)
    }
}

fn checksum(text: &RawValue) -> u32 {
    crc32fast::hash(text.get().as_bytes())
}

fn is_damaged(cause: impl Display) -> String {
    format!("is damaged: {cause}")
}

fn is_within_limit(time: Time) -> bool {
    time.unsigned_abs() < TIME_LIMIT
}

/// A time as [`Manifest::committed`] counts it.
pub fn unix_millis(time: SystemTime) -> u64 {
    let since_1970 = time
        .duration_since(SystemTime::UNIX_EPOCH)
        .unwrap_or(Duration::ZERO);
    since_1970.as_millis() as u64
}

#[cfg(test)]
mod tests {
    use super::*;

    const MANIFEST: &str = concat!(
        r#"{"version":2,"id":"1a44","committed":1797633458975,"loads":[["first",3],["second",1]],"#,
        r#""dataset":{"schema":{"fields":[{"name":"v","kind":"float"}],"time":1,"zone":"UTC"},"#,
        r#""layout":{"shard_rows":2,"overlap":"","indexes":[["v"]]},"dropped_at":0,"last_row":4,"#,
        r#""cuts":[3000000000],"segments":[{"file":"9c48-1.parquet","bytes":538,"crc32":17,"#,
        r#""rows":2,"memory":32,"first":1000000000,"last":2000000000,"row_base":0,"#,
        r#""columns":[{"missing":2},{"missing":0,"range":[1.0,2.0]}]}]}}"#,
    );

    fn file(manifest: &str) -> String {
        let crc32 = crc32fast::hash(manifest.as_bytes());
        format!(r#"{{"format":1,"crc32":{crc32},"manifest":{manifest}}}"#)
    }

    fn decode(file: &str) -> Manifest {
        Manifest::decode(file.as_bytes()).unwrap().unwrap()
    }

    #[test]
    fn format_1_is_written_back_with_only_its_number_changed() {
        let dropped = concat!(
            r#"{"format":1,"crc32":3867299082,"manifest":{"version":2,"#,
            r#""id":"a8ca8d0cef644ad19b56008314ca2d2d","committed":1797633459017,"loads":[],"#,
            r#""dataset":null}}"#,
        );
        for text in [&file(MANIFEST), dropped] {
            let encoded = decode(text).encode().unwrap();
            let expected = text.replace(r#""format":1"#, r#""format":2"#);
            assert_eq!(String::from_utf8(encoded).unwrap(), expected);
        }
    }

    #[test]
    fn loads_and_ranges_are_read_from_arrays() {
        let manifest = decode(&file(MANIFEST));
        assert_eq!(
            manifest.loads[0],
            RecentLoad {
                id: "first".into(),
                rows: 3
            }
        );
        let columns = &manifest.dataset.unwrap().segments[0].columns;
        assert_eq!(columns[0].range, None);
        assert_eq!(
            columns[1].range,
            Some(ValueRange {
                low: 1.0,
                high: 2.0
            })
        );
    }

    #[test]
    fn an_expired_manifest_is_none() {
        for marker in [EXPIRED, br#"{"format":1,"expired":true}"#] {
            assert!(Manifest::decode(marker).unwrap().is_none());
        }
    }

    #[test]
    fn changed_text_fails_its_checksum() {
        let changed = file(MANIFEST).replace("second", "secund");
        let fault = Manifest::decode(changed.as_bytes()).unwrap_err();
        assert_eq!(fault, "is damaged: its checksum is wrong");
    }

    #[test]
    fn a_right_checksum_does_not_excuse_nonsense() {
        for (right, wrong) in [
            ("9c48-1.parquet", "../9c48-1.parquet"),
            ("[3000000000]", "[3,3]"),
            (r#""shard_rows":2"#, r#""shard_rows":0"#),
            (r#""first":1000000000"#, r#""first":2000000001"#),
            (r#"{"missing":2},"#, ""),
            (r#""memory":32"#, r#""memory":72057594037927936"#),
        ] {
            let text = file(&MANIFEST.replace(right, wrong));
            let fault = Manifest::decode(text.as_bytes()).unwrap_err();
            assert_eq!(
                fault,
                "is damaged: its segments or shards are not consistent"
            );
        }
    }
}
