//! Reading a request's body within its bounds of size and time.

use std::sync::Arc;
use std::time::Duration;

use axum::body::{Body, Bytes, HttpBody};
use axum::extract::{DefaultBodyLimit, Request};
use axum::http::{StatusCode, header};
use http_body_util::{BodyExt, LengthLimitError, Limited};
use tokio::sync::{Semaphore, SemaphorePermit};

use crate::api::ApiError;
use crate::limits::{BATCH_BYTES_MAX, BATCHES_AT_ONCE_MAX, BODY_BYTES_MAX, DISCARD_TIMEOUT, FORM_BYTES_MAX};

#[derive(Clone)]
pub struct BodyLimits {
    bytes_max: usize,
    timeout: Duration,
    /// A large body is left unread until it has a permit, so that only a few are in memory at once.
    permits: Option<Arc<Semaphore>>,
}

impl BodyLimits {
    pub fn usual(timeout: Duration) -> Self {
        Self { bytes_max: BODY_BYTES_MAX, timeout, permits: None }
    }

    /// The console's forms are read before anyone has signed in, so their limit is small.
    pub fn of_forms(timeout: Duration) -> Self {
        Self { bytes_max: FORM_BYTES_MAX, timeout, permits: None }
    }

    pub fn of_batches(timeout: Duration) -> Self {
        Self {
            bytes_max: BATCH_BYTES_MAX,
            timeout,
            permits: Some(Arc::new(Semaphore::new(BATCHES_AT_ONCE_MAX))),
        }
    }

    async fn read(&self, body: Body) -> Result<Bytes, ApiError> {
        match Limited::new(body, self.bytes_max).collect().await {
            Ok(collected) => Ok(collected.to_bytes()),
            Err(error) if error.is::<LengthLimitError>() => {
                let rule = format!("must be at most {} bytes", self.bytes_max);
                Err(ApiError::new(StatusCode::PAYLOAD_TOO_LARGE, rule).at("body"))
            }
            Err(_) => Err(ApiError::invalid("body", "did not arrive whole")),
        }
    }

    /// Reads the body into memory, so that a handler gets all of it or is not called. The caller keeps the
    /// permit until it has replied.
    pub async fn read_whole(
        &self,
        request: &mut Request,
    ) -> Result<(Bytes, Option<SemaphorePermit<'_>>), ApiError> {
        let permit = match &self.permits {
            Some(permits) => permits.acquire().await.ok(),
            None => None,
        };
        let late = |_| {
            ApiError::new(StatusCode::REQUEST_TIMEOUT, format!("must arrive within {:?}", self.timeout))
                .at("body")
        };
        let reading = self.read(std::mem::take(request.body_mut()));
        let body = tokio::time::timeout(self.timeout, reading).await.map_err(late)??;
        *request.body_mut() = body.clone().into();
        // The body is within this route's limit, which may be higher than the one in axum's extractors.
        DefaultBodyLimit::disable().apply(request);
        Ok((body, permit))
    }
}

/// Reads past a body that no handler will get, keeping none of it, and tells whether its end was reached. It
/// gives up on one that is large or slow, and does not ask for one that the client is holding back.
pub async fn discard(request: &mut Request) -> bool {
    let body = std::mem::take(request.body_mut());
    if request.headers().contains_key(header::EXPECT) || body.size_hint().lower() > BODY_BYTES_MAX as u64 {
        return false;
    }
    let mut body = Limited::new(body, BODY_BYTES_MAX);
    let reading = async {
        while let Some(frame) = body.frame().await {
            if frame.is_err() {
                return false;
            }
        }
        true
    };
    tokio::time::timeout(DISCARD_TIMEOUT, reading).await.unwrap_or(false)
}
