//! Loads: where rows go, and sending them.

use arrow_array::RecordBatch;
use arrow_schema::SchemaRef;
use durtop_proto::ipc;
use futures::channel::mpsc;
use futures::{SinkExt, Stream, TryStreamExt};

use crate::call::Call;
use crate::client::Client;
use crate::error::Result;
use crate::proto::load_request::Part;
use crate::proto::{self, LoadBegin, LoadMode};

/// Messages that wait for the connection. One is encoded while another is sent; more would only
/// take memory.
const QUEUED_MESSAGES: usize = 2;
/// A batch is cut into pieces of at most this size. It is above the size that batches are made for,
/// so that those go whole, and well below the most that a server takes.
const PIECE_BYTES: usize = 2 * ipc::MESSAGE_BYTES;

/// Where rows go, and how a new dataset is laid out.
#[derive(Clone, Debug)]
#[must_use]
pub struct Load(pub(crate) LoadBegin);

impl Load {
    /// Creates a dataset, and fails if the name is taken.
    pub fn new(dataset: impl Into<String>) -> Self {
        Self(LoadBegin {
            dataset: dataset.into(),
            ..LoadBegin::default()
        })
    }

    /// Adds to the dataset if it exists.
    pub fn append(mut self) -> Self {
        self.0.mode = LoadMode::Append.into();
        self
    }

    /// Replaces the dataset if it exists.
    pub fn replace(mut self) -> Self {
        self.0.mode = LoadMode::Replace.into();
        self
    }

    /// The time column, or `_row`. The default is the only date or timestamp column.
    pub fn time(mut self, column: impl Into<String>) -> Self {
        self.0.time = column.into();
        self
    }

    /// The dataset's zone, which is also that of timestamps without one.
    pub fn tz(mut self, zone: impl Into<String>) -> Self {
        self.0.tz = zone.into();
        self
    }

    /// The rows in each shard.
    pub fn shard_rows(mut self, shard_rows: u64) -> Self {
        self.0.shard_rows = shard_rows;
        self
    }

    /// The span that each shard also holds on both sides.
    pub fn overlap(mut self, span: impl ToString) -> Self {
        self.0.overlap = span.to_string();
        self
    }

    /// Builds a tree at load, on columns such as `x1,-x2`. It may be called more than once.
    pub fn index(mut self, columns: impl Into<String>) -> Self {
        self.0.indexes.push(columns.into());
        self
    }

    /// From now on, the dataset keeps only this last span of time, such as `90d`, or else `all`.
    pub fn retain(mut self, span: impl ToString) -> Self {
        self.0.retain = span.to_string();
        self
    }

    /// An id of your own, so that running the same load again, even from another process, does not
    /// repeat it.
    pub fn id(mut self, id: impl Into<String>) -> Self {
        self.0.load_id = id.into();
        self
    }
}

impl From<LoadBegin> for Load {
    fn from(begin: LoadBegin) -> Self {
        Self(begin)
    }
}

impl Client {
    /// Loads batches in any order of time. Nothing changes unless all of them arrive.
    pub async fn load(
        &self,
        load: Load,
        schema: SchemaRef,
        batches: &[RecordBatch],
    ) -> Result<proto::LoadResponse> {
        let rows = || futures::stream::iter(batches.iter().cloned().map(Ok));
        self.load_stream(load, schema, rows).await
    }

    /// Loads more than fits in memory. `rows` is called for each try, and gives all the rows each
    /// time.
    pub async fn load_stream<Rows: Stream<Item = Result<RecordBatch>>>(
        &self,
        load: Load,
        schema: SchemaRef,
        rows: impl FnMut() -> Rows,
    ) -> Result<proto::LoadResponse> {
        self.load_counted(load, schema, rows, None).await
    }

    /// With `numbers`, the commit is for that many rows, or row numbers if the rows are numbered.
    #[doc(hidden)]
    pub async fn load_counted<Rows: Stream<Item = Result<RecordBatch>>>(
        &self,
        Load(mut begin): Load,
        schema: SchemaRef,
        mut rows: impl FnMut() -> Rows,
        numbers: Option<u64>,
    ) -> Result<proto::LoadResponse> {
        // The id is what makes a retry safe, so every load has one.
        let has_callers_id = !begin.load_id.is_empty();
        if !has_callers_id {
            begin.load_id = uuid::Uuid::new_v4().simple().to_string();
        }
        let mut call = Call::new(self);
        let mut response = loop {
            let upload = Upload {
                begin: begin.clone(),
                schema: schema.clone(),
                rows: rows(),
                numbers,
            };
            let mut service = self.dataset_service();
            let sending = upload.run(|messages| service.load(call.request(messages)));
            match call.within_deadline(sending).await {
                Ok(response) => break response,
                Err(error) => call.wait_to_retry(error).await?,
            }
        };
        // If only a retry of this call could have had the id, the caller's load was not a repeat.
        response.repeated &= has_callers_id;
        Ok(response)
    }
}

/// One try of a load, or of a part.
pub(crate) struct Upload<Rows> {
    pub begin: LoadBegin,
    pub schema: SchemaRef,
    pub rows: Rows,
    /// What to commit, in place of the count of the rows.
    pub numbers: Option<u64>,
}

impl<Rows: Stream<Item = Result<RecordBatch>>> Upload<Rows> {
    /// Gives its messages to a call. Ends when the server answers or the rows fail, whichever comes first.
    pub async fn run<Reply, Calling>(
        self,
        call: impl FnOnce(mpsc::Receiver<proto::LoadRequest>) -> Calling,
    ) -> Result<Reply>
    where
        Calling: Future<Output = std::result::Result<tonic::Response<Reply>, tonic::Status>>,
    {
        let (mut sender, messages) = mpsc::channel(QUEUED_MESSAGES);
        let sending = async move {
            self.send_all(&mut sender).await?;
            std::future::pending().await
        };
        tokio::select! {
            failed = sending => failed,
            reply = call(messages) => Ok(reply?.into_inner()),
        }
    }

    /// Sends the beginning, the schema, the rows and the commit. A send fails only once the server
    /// has answered, and that answer is what counts, so stopping there is no error.
    async fn send_all(self, sender: &mut mpsc::Sender<proto::LoadRequest>) -> Result<()> {
        if !send(sender, Part::Begin(self.begin)).await {
            return Ok(());
        }
        // The schema goes on its own, because there may be no rows.
        let schema = ipc::encode(&RecordBatch::new_empty(self.schema))?;
        if !send(sender, Part::Arrow(schema)).await {
            return Ok(());
        }
        let mut rows = std::pin::pin!(self.rows);
        let mut count = 0;
        while let Some(batch) = rows.try_next().await? {
            count += batch.num_rows() as u64;
            for piece in ipc::encode_in_pieces(&batch, PIECE_BYTES) {
                if !send(sender, Part::Arrow(piece?)).await {
                    return Ok(());
                }
            }
        }
        let rows = self.numbers.unwrap_or(count);
        send(sender, Part::Commit(proto::LoadCommit { rows })).await;
        Ok(())
    }
}

/// Says whether the call is still open.
async fn send(sender: &mut mpsc::Sender<proto::LoadRequest>, part: Part) -> bool {
    let message = proto::LoadRequest { part: Some(part) };
    sender.send(message).await.is_ok()
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use arrow_array::{ArrayRef, Int64Array};
    use futures::StreamExt;
    use tonic::Code;

    use super::*;
    use crate::error::Error;

    fn three_rows() -> RecordBatch {
        let times: ArrayRef = Arc::new(Int64Array::from(vec![1, 2, 3]));
        RecordBatch::try_from_iter([("t", times)]).unwrap()
    }

    /// A word or two on each message that is sent, and then the error if there is one.
    async fn transcript(rows: Vec<Result<RecordBatch>>, numbers: Option<u64>) -> Vec<String> {
        let upload = Upload {
            begin: LoadBegin::default(),
            schema: three_rows().schema(),
            rows: futures::stream::iter(rows),
            numbers,
        };
        let (mut sender, messages) = mpsc::channel(10);
        let outcome = upload.send_all(&mut sender).await;
        drop(sender);
        let describe = |message: proto::LoadRequest| match message.part.unwrap() {
            Part::Begin(_) => "begin".to_owned(),
            Part::Arrow(_) => "arrow".to_owned(),
            Part::Commit(commit) => format!("commit {}", commit.rows),
        };
        let mut lines: Vec<String> = messages.map(describe).collect().await;
        if let Err(error) = outcome {
            lines.push(error.to_string());
        }
        lines
    }

    #[tokio::test]
    async fn the_commit_counts_the_rows() {
        let lines = transcript(vec![Ok(three_rows()), Ok(three_rows())], None).await;
        assert_eq!(lines, ["begin", "arrow", "arrow", "arrow", "commit 6"]);
    }

    #[tokio::test]
    async fn a_load_without_rows_still_has_a_schema_and_its_own_count() {
        let lines = transcript(Vec::new(), Some(9)).await;
        assert_eq!(lines, ["begin", "arrow", "commit 9"]);
    }

    #[tokio::test]
    async fn rows_that_fail_are_never_committed() {
        let rows = vec![Ok(three_rows()), Err(Error::new(Code::Internal, "bad row"))];
        assert_eq!(
            transcript(rows, None).await,
            ["begin", "arrow", "arrow", "bad row"]
        );
    }
}
