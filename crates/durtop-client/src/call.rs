//! One call's credentials, deadline and retries.

use std::time::Duration;

use tokio::time::Instant;
use tonic::{Code, Request};

use crate::client::Client;
use crate::error::{Error, Result};

/// gRPC spells a timeout in at most eight digits.
const MAX_TIMEOUT: Duration = Duration::from_secs(99_999_999);
/// The server and the transport keep the deadline too, and may end the call just before this side
/// does. An error as near to the deadline as this is put down to it.
const DEADLINE_SLACK: Duration = Duration::from_millis(1);
/// The pause before a retry starts short, for a brief fault, and doubles up to 3.2 seconds, to
/// spare a busy cluster.
const FIRST_PAUSE: Duration = Duration::from_millis(50);
const MAX_DOUBLINGS: u32 = 6;
/// The share by which a pause may be longer or shorter, so that clients do not all return at once.
const JITTER: f64 = 0.25;

/// One call's deadline and its retries so far.
#[derive(Clone)]
pub(crate) struct Call {
    client: Client,
    deadline: Option<Instant>,
    /// Since the call last made progress.
    failures: u32,
}

impl Call {
    /// Starts the clock. A deadline too far off to represent is none.
    pub fn new(client: &Client) -> Self {
        let deadline = client
            .deadline
            .and_then(|limit| Instant::now().checked_add(limit));
        Self {
            client: client.clone(),
            deadline,
            failures: 0,
        }
    }

    /// One that is tried again until its deadline, if the client retries at all.
    pub fn patient(client: &Client) -> Self {
        let mut call = Self::new(client);
        if client.retries > 0 {
            call.client.retries = u32::MAX;
        }
        call
    }

    pub fn client(&self) -> &Client {
        &self.client
    }

    /// A message with the token, for a call that is to outlast the deadline.
    pub fn endless_request<T>(&self, message: T) -> Request<T> {
        let mut request = Request::new(message);
        if let Some(header) = &self.client.authorization {
            request
                .metadata_mut()
                .insert("authorization", header.clone());
        }
        request
    }

    /// A message with the token, and the time that is left.
    pub fn request<T>(&self, message: T) -> Request<T> {
        let mut request = self.endless_request(message);
        if let Some(deadline) = self.deadline {
            let left = deadline.saturating_duration_since(Instant::now());
            request.set_timeout(left.min(MAX_TIMEOUT));
        }
        request
    }

    /// Ends `work` at the deadline, even if the server is silent.
    pub async fn within_deadline<T>(
        &self,
        work: impl Future<Output = std::result::Result<T, impl Into<Error>>>,
    ) -> Result<T> {
        let Some(deadline) = self.deadline else {
            return work.await.map_err(Into::into);
        };
        match tokio::time::timeout_at(deadline, work).await {
            Ok(Ok(done)) => Ok(done),
            Ok(Err(error)) if Instant::now() + DEADLINE_SLACK < deadline => Err(error.into()),
            _ => Err(Error::new(
                Code::DeadlineExceeded,
                "the deadline passed before the call was done",
            )),
        }
    }

    /// Waits before another try, or gives the error back if there is to be none.
    pub async fn wait_to_retry(&mut self, error: Error) -> Result<()> {
        let [random, ..] = uuid::Uuid::new_v4().into_bytes();
        let pause = backoff(self.failures, random);
        self.failures = self.failures.saturating_add(1);
        let is_too_late = self
            .deadline
            .is_some_and(|deadline| Instant::now() + pause >= deadline);
        if !error.is_transient() || self.failures > self.client.retries || is_too_late {
            return Err(error);
        }
        tokio::time::sleep(pause).await;
        Ok(())
    }

    /// Gives a call that has made progress all its retries again, so that a long answer can outlive
    /// any number of faults.
    pub fn reset_retries(&mut self) {
        self.failures = 0;
    }
}

/// The pause before a retry, after so many earlier failures.
fn backoff(failures: u32, random: u8) -> Duration {
    let pause = FIRST_PAUSE * (1 << failures.min(MAX_DOUBLINGS));
    let from_minus_one_to_one = f64::from(random) / 128.0 - 1.0;
    pause.mul_f64(1.0 + JITTER * from_minus_one_to_one)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Builder;

    /// These tests send nothing, so the client never connects.
    fn call(settings: impl FnOnce(Builder) -> Builder) -> Call {
        Call::new(&settings(Client::builder("127.0.0.1:0")).build().unwrap())
    }

    fn busy() -> Error {
        Error::new(Code::ResourceExhausted, "busy")
    }

    #[test]
    fn the_pause_doubles_up_to_a_limit_give_or_take_a_quarter() {
        let pauses = [0, 1, 6, 99].map(|failures| backoff(failures, 128).as_millis());
        assert_eq!(pauses, [50, 100, 3_200, 3_200]);
        assert_eq!(backoff(1, 0).as_millis(), 75);
        assert_eq!(backoff(1, 255).as_millis(), 124);
    }

    #[tokio::test]
    async fn retries_run_out_unless_there_is_progress() {
        let mut call = call(|settings| settings.retries(1));
        assert_eq!(call.wait_to_retry(busy()).await, Ok(()));
        call.reset_retries();
        assert_eq!(call.wait_to_retry(busy()).await, Ok(()));
        assert_eq!(call.wait_to_retry(busy()).await, Err(busy()));
    }

    #[tokio::test]
    async fn no_retry_or_silence_outlasts_the_deadline() {
        let mut call = call(|settings| settings.deadline(Duration::from_millis(10)));
        assert_eq!(call.wait_to_retry(busy()).await, Err(busy()));
        let silence = std::future::pending::<Result<()>>();
        let error = call.within_deadline(silence).await.unwrap_err();
        assert_eq!(error.code(), Code::DeadlineExceeded);
    }

    #[tokio::test]
    async fn a_distant_deadline_fits_the_header() {
        let call = call(|settings| settings.deadline(10 * MAX_TIMEOUT));
        let request = call.request(());
        assert_eq!(request.metadata().get("grpc-timeout").unwrap(), "99999999S");
    }
}
