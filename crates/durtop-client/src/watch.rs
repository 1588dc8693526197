//! A watch, which goes on from its last row whenever it is cut.

use arrow_array::RecordBatch;
use arrow_schema::SchemaRef;
use durtop_proto::ipc;
use futures::Stream;
use tonic::{Code, Streaming};

use crate::call::Call;
use crate::client::Client;
use crate::error::{Error, Result};
use crate::proto::watch_response::Part;
use crate::proto::{self, Encoding, WatchRequest, WatchResponse};
use crate::query::Query;

/// The answers among rows as they are appended, in order of `_row`. Dropping it ends the watch.
///
/// It outlives any number of faults, with no answer lost or repeated. The client's deadline limits
/// only how long it may be out of touch, and a client without retries does not resume.
pub struct Watch {
    client: Client,
    /// It always asks for the rows that have not been delivered.
    request: WatchRequest,
    messages: Streaming<WatchResponse>,
    header: proto::Header,
    schema: SchemaRef,
    /// From a fault until the watch is under way again.
    outage: Option<Outage>,
}

struct Outage {
    call: Call,
    cause: Error,
}

/// What happens to a watch.
#[doc(hidden)]
pub enum WatchEvent {
    Rows(RecordBatch),
    Interrupted(Error),
    Resumed,
}

/// A call whose header has come.
struct Opened {
    first: WatchResponse,
    rest: Streaming<WatchResponse>,
}

impl Client {
    /// Starts a watch with a query that looks back. It judges the rows that are appended from now on,
    /// or else all those after `after_row`, such as an earlier watch's [`Watch::last_row`].
    pub async fn watch(
        &self,
        dataset: &str,
        query: Query,
        after_row: Option<u64>,
    ) -> Result<Watch> {
        let Query(mut query) = query;
        query.dataset = dataset.to_owned();
        query.encoding = Encoding::Arrow.into();
        let request = WatchRequest {
            query: Some(query),
            after_row,
            identity: None,
        };
        let mut call = Call::new(self);
        let Opened { first, rest } = loop {
            match open(&call, &request).await {
                Ok(opened) => break opened,
                Err(error) => call.wait_to_retry(error).await?,
            }
        };
        let mut watch = Watch {
            client: self.clone(),
            request,
            messages: rest,
            header: proto::Header::default(),
            schema: arrow_schema::Schema::empty().into(),
            outage: None,
        };
        watch.take(first)?;
        Ok(watch)
    }
}

async fn open(call: &Call, request: &WatchRequest) -> Result<Opened> {
    let opening = async {
        let mut service = call.client().query_service();
        let mut rest = service
            .watch(call.endless_request(request.clone()))
            .await?
            .into_inner();
        match rest.message().await? {
            Some(first) if matches!(first.part, Some(Part::Header(_))) => {
                Ok(Opened { first, rest })
            }
            _ => Err(Error::new(Code::Unavailable, "the watch has no header")),
        }
    };
    call.within_deadline(opening).await
}

impl Watch {
    /// The columns, and the watch's id in the logs.
    pub fn header(&self) -> &proto::Header {
        &self.header
    }

    /// The schema of the latest batch. It changes if an append widens a column.
    pub fn schema(&self) -> SchemaRef {
        self.schema.clone()
    }

    /// Every answer up to this `_row` has been delivered. Keep it to resume in another process.
    pub fn last_row(&self) -> u64 {
        self.request.after_row.unwrap_or_default()
    }

    /// Waits for the next answers. It fails if the dataset is dropped or replaced. Nothing is lost if
    /// the wait is cancelled.
    pub async fn next_batch(&mut self) -> Result<RecordBatch> {
        loop {
            if let WatchEvent::Rows(batch) = self.next_event().await? {
                return Ok(batch);
            }
        }
    }

    /// The answers as a stream, which ends only with an error.
    pub fn into_stream(self) -> impl Stream<Item = Result<RecordBatch>> + Send {
        futures::stream::try_unfold(self, |mut watch| async {
            let batch = watch.next_batch().await?;
            Ok(Some((batch, watch)))
        })
    }

    #[doc(hidden)]
    pub async fn next_event(&mut self) -> Result<WatchEvent> {
        while let Some(Outage { call, cause }) = &mut self.outage {
            call.wait_to_retry(cause.clone()).await?;
            match open(call, &self.request).await {
                Ok(Opened { first, rest }) => {
                    self.messages = rest;
                    self.outage = None;
                    return self.take(first).map(|_| WatchEvent::Resumed);
                }
                Err(error) => *cause = error,
            }
        }
        let cause = loop {
            match self.messages.message().await {
                Ok(Some(message)) => {
                    if let Some(batch) = self.take(message)? {
                        return Ok(WatchEvent::Rows(batch));
                    }
                }
                Ok(None) => break Error::new(Code::Unavailable, "the server ended the watch"),
                Err(status) => break status.into(),
            }
        };
        self.outage = Some(Outage {
            call: Call::patient(&self.client),
            cause: cause.clone(),
        });
        if cause.is_transient() {
            return Ok(WatchEvent::Interrupted(cause));
        }
        Err(cause)
    }

    fn take(&mut self, message: WatchResponse) -> Result<Option<RecordBatch>> {
        let mut batch = None;
        match message.part {
            Some(Part::Header(header)) => {
                self.schema = ipc::decode(header.arrow_schema.clone())?.0;
                self.header = header;
                self.request.identity = Some(message.identity);
            }
            Some(Part::Arrow(bytes)) => batch = ipc::decode(bytes)?.1.pop(),
            Some(Part::Rows(_)) | None => {}
        }
        self.request.after_row = Some(message.last_row);
        Ok(batch)
    }
}
