//! JSON in and out, and errors as `{"error": "..."}`.

use axum::body::Body;
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use durtop_core::{Error, ErrorKind};
use serde_json::{Value, json};

/// Far more than the longest score and filter take.
const MOST_BODY_BYTES: usize = 1 << 20;

pub type Reply = Result<Response, Failure>;

pub struct Failure {
    status: StatusCode,
    cause: String,
}

impl Failure {
    pub fn new(status: StatusCode, cause: impl Into<String>) -> Self {
        Self {
            status,
            cause: cause.into(),
        }
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        let status = match error.kind() {
            ErrorKind::Invalid => StatusCode::BAD_REQUEST,
            ErrorKind::NotFound => StatusCode::NOT_FOUND,
            ErrorKind::Exhausted => StatusCode::TOO_MANY_REQUESTS,
            ErrorKind::Unavailable => StatusCode::SERVICE_UNAVAILABLE,
            _ => StatusCode::INTERNAL_SERVER_ERROR,
        };
        Self::new(status, error.to_string())
    }
}

impl IntoResponse for Failure {
    fn into_response(self) -> Response {
        (self.status, json_reply(&json!({"error": self.cause}))).into_response()
    }
}

pub fn json_reply(value: &Value) -> Response {
    (
        [(header::CONTENT_TYPE, "application/json")],
        value.to_string(),
    )
        .into_response()
}

/// It is read as JSON whatever its `Content-Type`, which `curl -d` gets wrong.
pub async fn json_body(body: Body) -> Result<Value, Failure> {
    let too_large = |_| {
        Failure::new(
            StatusCode::PAYLOAD_TOO_LARGE,
            "the request is over 1 MiB, or was cut short",
        )
    };
    let bytes = axum::body::to_bytes(body, MOST_BODY_BYTES)
        .await
        .map_err(too_large)?;
    serde_json::from_slice(&bytes)
        .map_err(|cause| Error::invalid(format!("the request is not JSON: {cause}")).into())
}
