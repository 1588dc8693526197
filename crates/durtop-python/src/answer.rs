//! An answer's events, gathered for Python.

use std::collections::BTreeMap;

use arrow_pyarrow::{PyArrowType, Table};
use durtop_core::{Error, Result};
use durtop_exec::Events;
use durtop_proto::{Event, v1 as pb};
use futures::TryStreamExt;

pub struct Answer {
    pub header: pb::Header,
    pub table: PyArrowType<Table>,
    /// The wrong queries of a batch, by their numbers.
    pub failures: BTreeMap<u64, String>,
}

impl Answer {
    pub async fn gather(mut events: Events) -> Result<Self> {
        let mut start = None;
        let mut batches = Vec::new();
        let mut failures = BTreeMap::new();
        let mut is_whole = false;
        while let Some(event) = events.try_next().await? {
            match event {
                Event::Header(header, schema) => start = Some((header, schema)),
                Event::Rows(batch) => batches.push(batch),
                Event::Finished(finished) => {
                    failures.extend(
                        finished
                            .failures
                            .into_iter()
                            .map(|failure| (failure.number, failure.message)),
                    );
                }
                Event::Summary(_) => is_whole = true,
                // Rows are encoded only for the network.
                Event::Encoded(_) => {}
            }
        }
        let Some((header, schema)) = start.filter(|_| is_whole) else {
            return Err(Error::failed("the answer ended without its summary"));
        };
        Ok(Self {
            header,
            table: PyArrowType(Table::try_new(batches, schema)?),
            failures,
        })
    }
}
