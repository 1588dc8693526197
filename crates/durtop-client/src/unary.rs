//! The calls that have one request and one reply.

use tonic::{Request, Response};

use crate::call::Call;
use crate::client::Client;
use crate::error::Result;
use crate::proto;
use crate::query::Query;

impl Client {
    /// Every dataset that can be read, in order of name. [`Self::list`] also gives the others.
    pub async fn datasets(&self) -> Result<Vec<proto::Dataset>> {
        Ok(self.list().await?.datasets)
    }

    /// Every dataset, with those that are damaged apart.
    pub async fn list(&self) -> Result<proto::ListResponse> {
        let send = |request| async { self.dataset_service().list(request).await };
        self.call_with_retries(proto::ListRequest {}, send).await
    }

    /// A dataset's columns, times and layout.
    pub async fn describe(&self, dataset: &str) -> Result<proto::Dataset> {
        let message = proto::DescribeRequest {
            dataset: dataset.to_owned(),
            snapshot: 0,
        };
        let send = |request| async { self.dataset_service().describe(request).await };
        let reply = self.call_with_retries(message, send).await?;
        Ok(reply.dataset.unwrap_or_default())
    }

    /// The state of each worker.
    pub async fn status(&self) -> Result<proto::StatusResponse> {
        let send = |request| async { self.dataset_service().status(request).await };
        self.call_with_retries(proto::StatusRequest {}, send).await
    }

    /// About `points` of a query's scores, for a plot.
    pub async fn sample(
        &self,
        dataset: &str,
        query: Query,
        points: u32,
    ) -> Result<proto::SampleResponse> {
        let Query(query) = query;
        let message = proto::SampleRequest {
            query: Some(query),
            points,
            ..Default::default()
        };
        self.sample_with(dataset, message).await
    }

    /// Like [`Self::sample`], with any of the request's fields, such as those for a scatter.
    pub async fn sample_with(
        &self,
        dataset: &str,
        mut message: proto::SampleRequest,
    ) -> Result<proto::SampleResponse> {
        message.query.get_or_insert_default().dataset = dataset.to_owned();
        let send = |request| async { self.query_service().sample(request).await };
        self.call_with_retries(message, send).await
    }

    /// Removes rows. It is never retried, since a second try could remove rows that arrived after
    /// the first.
    pub async fn delete(&self, request: proto::DeleteRequest) -> Result<proto::DeleteResponse> {
        let call = Call::new(self);
        let mut service = self.dataset_service();
        let reply = service.delete(call.request(request));
        Ok(call.within_deadline(reply).await?.into_inner())
    }

    /// Removes a dataset. It is never retried.
    pub async fn drop_dataset(&self, dataset: &str) -> Result<()> {
        let call = Call::new(self);
        let request = call.request(proto::DropRequest {
            dataset: dataset.to_owned(),
        });
        let mut service = self.dataset_service();
        call.within_deadline(service.drop(request)).await?;
        Ok(())
    }

    /// For a call that changes nothing, and so can be repeated.
    pub(crate) async fn call_with_retries<Message, Reply, Sending>(
        &self,
        message: Message,
        send: impl Fn(Request<Message>) -> Sending,
    ) -> Result<Reply>
    where
        Message: Clone,
        Sending: Future<Output = tonic::Result<Response<Reply>>>,
    {
        let mut call = Call::new(self);
        loop {
            let request = call.request(message.clone());
            match call.within_deadline(send(request)).await {
                Ok(reply) => return Ok(reply.into_inner()),
                Err(error) => call.wait_to_retry(error).await?,
            }
        }
    }
}
