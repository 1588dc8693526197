//! The connection. Its calls are in `answers`, `load`, `parallel`, `unary` and `watch`.

use std::time::Duration;

use durtop_proto::MAX_MESSAGE;
use tonic::metadata::AsciiMetadataValue;
use tonic::transport::Channel;

use crate::proto::dataset_service_client::DatasetServiceClient;
use crate::proto::query_service_client::QueryServiceClient;

/// A connection to a coordinator. Clones share it.
#[derive(Clone)]
pub struct Client {
    pub(crate) channel: Channel,
    /// The header that carries the token.
    pub(crate) authorization: Option<AsciiMetadataValue>,
    /// The time allowed for each call.
    pub(crate) deadline: Option<Duration>,
    pub(crate) retries: u32,
}

impl Client {
    /// The connection, for the generated clients in [`proto`](crate::proto) or for health checks.
    pub fn channel(&self) -> Channel {
        self.channel.clone()
    }

    pub(crate) fn query_service(&self) -> QueryServiceClient<Channel> {
        QueryServiceClient::new(self.channel()).max_decoding_message_size(MAX_MESSAGE)
    }

    pub(crate) fn dataset_service(&self) -> DatasetServiceClient<Channel> {
        DatasetServiceClient::new(self.channel()).max_decoding_message_size(MAX_MESSAGE)
    }
}
