//! A load in parts, which any number of processes send through any coordinators.

use arrow_array::RecordBatch;
use arrow_schema::SchemaRef;
use futures::{Stream, StreamExt};

use crate::call::Call;
use crate::client::Client;
use crate::error::Result;
use crate::load::{Load, Upload};
use crate::proto::{self, LoadBegin};

/// A load whose parts are sent apart, and made visible by one commit.
///
/// ```no_run
/// use durtop_client::{Client, Load, ParallelLoad};
///
/// # async fn run(a: Client, b: Client, early: arrow_array::RecordBatch, late: arrow_array::RecordBatch) -> durtop_client::Result<()> {
/// let load = ParallelLoad::new(Load::new("trades").replace());
/// let schema = early.schema();
/// let parts = [[early], [late]];
/// let (first, second) = futures::future::try_join(
///     a.load_part(&load, schema.clone(), &parts[0]),
///     b.load_part(&load, schema, &parts[1]),
/// )
/// .await?;
/// a.commit_load(&load, vec![first.token, second.token]).await?;
/// # Ok(())
/// # }
/// ```
#[derive(Clone, Debug)]
pub struct ParallelLoad(LoadBegin);

impl ParallelLoad {
    /// A new upload. It calls no server.
    pub fn new(load: Load) -> Self {
        Self::join(load, uuid::Uuid::new_v4().to_string())
    }

    /// The upload that another process has made of the same `load`.
    pub fn join(Load(begin): Load, id: impl Into<String>) -> Self {
        Self(LoadBegin {
            upload_id: id.into(),
            ..begin
        })
    }

    /// What other processes need to [join](Self::join) it.
    pub fn id(&self) -> &str {
        &self.0.upload_id
    }
}

impl Client {
    /// Stores one part, and changes nothing. Every part has the same schema.
    pub async fn load_part(
        &self,
        load: &ParallelLoad,
        schema: SchemaRef,
        batches: &[RecordBatch],
    ) -> Result<proto::LoadPartResponse> {
        let rows = || futures::stream::iter(batches.iter().cloned().map(Ok));
        self.load_part_stream(load, schema, rows).await
    }

    /// The same for more than fits in memory. `rows` is called for each try, and gives all the part's rows
    /// each time.
    pub async fn load_part_stream<Rows: Stream<Item = Result<RecordBatch>>>(
        &self,
        load: &ParallelLoad,
        schema: SchemaRef,
        rows: impl FnMut() -> Rows,
    ) -> Result<proto::LoadPartResponse> {
        self.load_part_counted(load, schema, rows, None).await
    }

    /// See [`Self::load_counted`].
    #[doc(hidden)]
    pub async fn load_part_counted<Rows: Stream<Item = Result<RecordBatch>>>(
        &self,
        load: &ParallelLoad,
        schema: SchemaRef,
        mut rows: impl FnMut() -> Rows,
        numbers: Option<u64>,
    ) -> Result<proto::LoadPartResponse> {
        let of_part = |message| proto::LoadPartRequest {
            message: Some(message),
        };
        let mut call = Call::new(self);
        loop {
            let upload = Upload {
                begin: load.0.clone(),
                schema: schema.clone(),
                rows: rows(),
                numbers,
            };
            let mut service = self.dataset_service();
            let sending =
                upload.run(|messages| service.load_part(call.request(messages.map(of_part))));
            match call.within_deadline(sending).await {
                Ok(part) => return Ok(part),
                Err(error) => call.wait_to_retry(error).await?,
            }
        }
    }

    /// Makes one load of the parts with these tokens, whose order is that of `_row`. Any other part of the
    /// upload is removed. It is safe to repeat.
    pub async fn commit_load(
        &self,
        load: &ParallelLoad,
        tokens: Vec<String>,
    ) -> Result<proto::LoadResponse> {
        let message = proto::CommitLoadRequest {
            begin: Some(load.0.clone()),
            tokens,
        };
        let send = |request| async { self.dataset_service().commit_load(request).await };
        let mut loaded = self
            .call_with_retries(message, send)
            .await?
            .loaded
            .unwrap_or_default();
        // Without an id of the caller's, only a retry of this commit can have come first.
        loaded.repeated &= !load.0.load_id.is_empty();
        Ok(loaded)
    }

    /// Removes the parts. Returns false, and removes none, if a commit has begun.
    pub async fn abort_load(&self, load: &ParallelLoad) -> Result<bool> {
        let message = proto::AbortLoadRequest {
            dataset: load.0.dataset.clone(),
            upload_id: load.0.upload_id.clone(),
        };
        let send = |request| async { self.dataset_service().abort_load(request).await };
        Ok(self.call_with_retries(message, send).await?.aborted)
    }
}
