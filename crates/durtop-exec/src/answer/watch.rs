//! One step of a watch: the answers among some of a snapshot's rows.

use std::sync::Arc;

use durtop_core::internal::ROW;
use durtop_core::{Error, Result};
use durtop_proto::{Event, v1 as pb};
use futures::StreamExt;
use tokio_stream::wrappers::ReceiverStream;

use super::merge::answer;
use super::run::{NewRows, Run};
use super::sink::Sink;
use crate::session::Session;
use crate::wire::known;

/// Fails if a query's answers could not be given once and for all, as their rows arrive.
pub fn check_watchable(request: &pb::QueryRequest) -> Result<()> {
    let is_given = |text: &str| !text.trim().is_empty();
    let refusal = if is_given(&request.ahead) {
        "ahead: a watch judges a row when it arrives, so its window can only look back"
    } else if is_given(&request.per) || is_given(&request.per_offset) {
        "per: a watch judges rows, not periods; a rolling function such as rolling_sum(x, '1d') works"
    } else if is_given(&request.sort) {
        "sort: a watch has no end, so its answers come in order of _row"
    } else if request.limit.is_some() {
        "limit: a watch has no end; stop reading it when you have enough"
    } else if request.snapshot != 0 || request.partition.is_some() {
        "a watch follows the latest snapshot, and takes no snapshot or partition"
    } else {
        return Ok(());
    };
    Err(Error::invalid(refusal))
}

/// The query's header, the answers among the new rows in order of `_row`, and its summary. They are
/// held whole, so that the snapshot is needed no longer than it takes to find them.
pub async fn judge(
    session: Arc<Session>,
    request: &pb::QueryRequest,
    rows: NewRows,
) -> Result<Vec<Event>> {
    let request = pb::QueryRequest {
        sort: ROW.into(),
        ..request.clone()
    };
    let (sink, events) = Sink::new(Some(known("encoding", request.encoding)?));
    let run = Run::among(session, request, Some(rows))?;
    let (outcome, events) = tokio::join!(answer(run, sink), ReceiverStream::new(events).collect());
    outcome.map(|_| events)
}
