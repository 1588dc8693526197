//! A typed builder for batches of queries.

use crate::proto::BatchRequest;
use crate::query::{Query, names};

/// Many queries to run on one snapshot. Each query gives only its question; the rest is set here,
/// for all.
#[derive(Clone, Debug)]
#[must_use]
pub struct Batch(pub(crate) BatchRequest);

impl Batch {
    /// Queries that are numbered from 1 in the column `_query`.
    pub fn new(queries: impl IntoIterator<Item = Query>) -> Self {
        Self(BatchRequest {
            queries: queries.into_iter().map(Into::into).collect(),
            ..BatchRequest::default()
        })
    }

    /// See [`Query::select`].
    pub fn select(mut self, columns: impl IntoIterator<Item: Into<String>>) -> Self {
        self.0.select = names(columns);
        self
    }

    /// See [`Query::tz`].
    pub fn tz(mut self, zone: impl Into<String>) -> Self {
        self.0.tz = zone.into();
        self
    }

    /// See [`Query::durability`].
    pub fn durability(mut self) -> Self {
        self.0.durability = true;
        self
    }

    /// See [`Query::rival`].
    pub fn rival(mut self) -> Self {
        self.0.rival = true;
        self
    }

    /// See [`Query::snapshot`].
    pub fn snapshot(mut self, snapshot: u64) -> Self {
        self.0.snapshot = snapshot;
        self
    }
}

impl From<BatchRequest> for Batch {
    fn from(request: BatchRequest) -> Self {
        Self(request)
    }
}
