//! The description of a part, and the token by which a commit names it.

use std::fmt;
use std::str::FromStr;

use durtop_core::internal::{Field, Schema, Time, quoted};
use durtop_core::{Error, Result};
use object_store::path::Path;
use serde::{Deserialize, Serialize};
use uuid::Uuid;

use crate::change::load::{add_segments, time_shift};
use crate::change::widen::widen_schema;
use crate::error::damaged;
use crate::manifest::Dataset;

/// Rows in the store, described as if they were a dataset of their own.
#[derive(Serialize, Deserialize)]
pub struct Part {
    pub dataset: Dataset,
    /// For each segment, the times of some evenly spaced rows.
    pub samples: Vec<Vec<Time>>,
}

#[derive(Clone, Copy)]
pub struct Token {
    pub part: Uuid,
    /// Of the part's description.
    crc32: u32,
}

impl fmt::Display for Token {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}-{:08x}", self.part.simple(), self.crc32)
    }
}

impl FromStr for Token {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let parse = || {
            let (part, crc32) = text.split_once('-')?;
            Some(Self {
                part: Uuid::try_parse(part).ok()?,
                crc32: u32::from_str_radix(crc32, 16).ok()?,
            })
        };
        parse()
            .ok_or_else(|| Error::invalid(format!("{} is not the token of a part", quoted(text))))
    }
}

impl Part {
    pub fn encode(&self, id: Uuid) -> Result<(Vec<u8>, Token)> {
        let contents = serde_json::to_vec(self).map_err(Error::failed)?;
        let token = Token {
            part: id,
            crc32: crc32fast::hash(&contents),
        };
        Ok((contents, token))
    }

    pub fn decode(contents: &[u8], token: Token, path: &Path) -> Result<Self> {
        if crc32fast::hash(contents) != token.crc32 {
            return Err(damaged(
                path,
                "is damaged: its checksum is not that of its token",
            ));
        }
        let part: Self = serde_json::from_slice(contents)
            .map_err(|cause| damaged(path, format_args!("is damaged: {cause}")))?;
        part.dataset.validate()?;
        Ok(part)
    }

    /// One part of all their rows, which are numbered in this order.
    pub fn join(parts: Vec<Self>) -> Result<Self> {
        let mut parts = parts.into_iter();
        let no_parts = || Error::invalid("a load needs a part, even if that has no rows");
        let mut all = parts.next().ok_or_else(no_parts)?;
        for (number, part) in (2..).zip(parts) {
            let schema = &part.dataset.schema;
            if let Some(difference) = difference(&all.dataset.schema, schema) {
                return Err(Error::invalid(format!(
                    "part {number} differs from the first: {difference}"
                )));
            }
            // They may still differ in how their cells were written.
            if all.dataset.schema != *schema {
                widen_schema(&mut all.dataset, schema)?;
            }
            let shift = time_shift(&all.dataset);
            for times in part.samples {
                all.samples
                    .push(times.into_iter().map(|time| time + shift).collect());
            }
            add_segments(&mut all.dataset, &part.dataset);
            if all.dataset.last_row >= ROW_LIMIT {
                return Err(Error::invalid("the parts use up too many row numbers"));
            }
        }
        Ok(all)
    }
}

/// As for any one load. It keeps sums of row numbers far from overflow.
const ROW_LIMIT: u64 = 1 << 48;

fn difference(first: &Schema, other: &Schema) -> Option<String> {
    let column = |schema: &Schema, place: usize| match schema.fields.get(place) {
        Some(field) => format!("{} ({:?})", quoted(&field.name), field.kind),
        None => "absent".to_owned(),
    };
    let is_alike = |place| {
        let [a, b] = [first, other].map(|schema| schema.fields.get(place));
        a.zip(b)
            .is_some_and(|(a, b): (&Field, &Field)| a.name == b.name && a.kind == b.kind)
    };
    if let Some(place) = (0..first.row().max(other.row())).find(|&place| !is_alike(place)) {
        let number = place + 1;
        return Some(format!(
            "its column {number} is {}, not {}",
            column(other, place),
            column(first, place)
        ));
    }
    (first.time != other.time || first.zone != other.zone)
        .then(|| "it has another time column or zone".to_owned())
}
