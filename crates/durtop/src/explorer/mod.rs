//! The explorer: a page, and the routes that answer it. None of them changes anything or opens a file.
//!
//! | Route | Module |
//! |---|---|
//! | `GET /`, and the page's files | [`assets`] |
//! | `POST /v1/query`, which is a stable interface | [`query`] |
//! | `/page/...`, which serve only the page | [`views`] |
//!
//! A [`listener`] takes connections, and the [`guard`] sees each request first. When a caller goes away,
//! its request's future is dropped, and that cancels the query.

mod assets;
mod failure;
mod guard;
mod listener;
mod query;
mod views;

use std::sync::Arc;

use axum::Router;
use axum::http::StatusCode;
use axum::routing::{get, post};
use durtop_client::Client;
use durtop_core::{Error, ErrorKind, Result};
use durtop_proto::v1 as pb;
use serde_json::Value;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

pub use self::listener::Listener;

use self::failure::Failure;
use crate::errors::from_client;
use crate::request_json::parse_request;
use crate::source::{Remote, Source};

/// Requests at work at once. Each may hold a few megabytes of its reply.
const MOST_REQUESTS: usize = 128;

pub enum Data {
    Files {
        source: Arc<Source>,
        description: Box<pb::Dataset>,
    },
    Cluster {
        client: Client,
        /// For a request that names none. It may be empty.
        default_dataset: String,
    },
}

pub struct Explorer {
    data: Data,
    /// How the command named the data, so that the page can spell a question as another command.
    origin: Value,
    /// For a request that names no zone.
    tz: String,
    places: Arc<Semaphore>,
}

/// A request that has been let in, and what is to answer it.
struct Asked {
    request: pb::QueryRequest,
    source: Arc<Source>,
    place: OwnedSemaphorePermit,
}

impl Explorer {
    pub fn new(data: Data, origin: Value, tz: String) -> Self {
        Self {
            data,
            origin,
            tz,
            places: Arc::new(Semaphore::new(MOST_REQUESTS)),
        }
    }

    fn router(self) -> Router {
        Router::new()
            .route("/v1/query", post(query::answer))
            .route("/page/datasets", get(views::datasets))
            .route("/page/sample", post(views::sample))
            .route("/page/groups", post(views::groups))
            .route("/page/window", post(views::window))
            .route("/page/watch", post(views::watch))
            .merge(assets::router())
            .fallback(async || Failure::new(StatusCode::NOT_FOUND, "there is no such route"))
            .method_not_allowed_fallback(async || {
                Failure::new(
                    StatusCode::METHOD_NOT_ALLOWED,
                    "this route takes another method",
                )
            })
            .with_state(Arc::new(self))
    }

    fn admit(&self, query: &Value) -> Result<Asked> {
        let mut request = parse_request(query)?;
        if request.tz.is_empty() {
            request.tz.clone_from(&self.tz);
        }
        let source = match &self.data {
            Data::Files { source, .. } if request.dataset.is_empty() && request.snapshot == 0 => {
                source.clone()
            }
            Data::Files { .. } => {
                return Err(Error::invalid(
                    "dataset and snapshot are for an explorer with --server; this one has its own files",
                ));
            }
            Data::Cluster {
                client,
                default_dataset,
            } => {
                if request.dataset.is_empty() {
                    request.dataset.clone_from(default_dataset);
                }
                if request.dataset.is_empty() {
                    return Err(Error::invalid("name the dataset"));
                }
                Arc::new(Source::Dataset(Remote::on(
                    client.clone(),
                    &request.dataset,
                )))
            }
        };
        let busy = |_| {
            Error::new(
                ErrorKind::Exhausted,
                format!("{MOST_REQUESTS} requests are under way; try again shortly"),
            )
        };
        let place = self.places.clone().try_acquire_owned().map_err(busy)?;
        Ok(Asked {
            request,
            source,
            place,
        })
    }

    async fn describe(&self, dataset: &str) -> Result<pb::Dataset> {
        match &self.data {
            Data::Files { description, .. } => Ok(pb::Dataset::clone(description)),
            Data::Cluster { client, .. } => client.describe(dataset).await.map_err(from_client),
        }
    }
}
