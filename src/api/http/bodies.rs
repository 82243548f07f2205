//! Reading a request's body within its bounds of size and time.

use std::sync::Arc;
use std::time::Duration;

use axum::body::Body;
use axum::extract::{DefaultBodyLimit, Request};
use axum::http::StatusCode;
use futures_util::StreamExt;
use tokio::sync::{Semaphore, SemaphorePermit};

use crate::api::ApiError;
use crate::limits::{BATCH_BYTES_MAX, BATCHES_AT_ONCE_MAX, BODY_BYTES_MAX, FORM_BYTES_MAX};

#[derive(Clone)]
pub struct Bounds {
    bytes_max: usize,
    timeout: Duration,
    /// Large bodies wait their turn unread, so that only a few are in memory.
    turns: Option<Arc<Semaphore>>,
}

impl Bounds {
    pub fn usual(timeout: Duration) -> Self {
        Self { bytes_max: BODY_BYTES_MAX, timeout, turns: None }
    }

    /// These are read before anyone has signed in.
    pub fn of_forms(timeout: Duration) -> Self {
        Self { bytes_max: FORM_BYTES_MAX, timeout, turns: None }
    }

    pub fn of_batches(timeout: Duration) -> Self {
        Self {
            bytes_max: BATCH_BYTES_MAX,
            timeout,
            turns: Some(Arc::new(Semaphore::new(BATCHES_AT_ONCE_MAX))),
        }
    }

    async fn read(&self, body: Body) -> Result<Vec<u8>, ApiError> {
        let (mut chunks, mut bytes) = (body.into_data_stream(), Vec::new());
        while let Some(chunk) = chunks.next().await {
            bytes.extend_from_slice(&chunk.map_err(|_| ApiError::invalid("body", "did not arrive whole"))?);
            if bytes.len() > self.bytes_max {
                let rule = format!("body: must be at most {} bytes", self.bytes_max);
                return Err(ApiError::new(StatusCode::PAYLOAD_TOO_LARGE, rule));
            }
        }
        Ok(bytes)
    }

    /// Handlers get the body whole, or are not called. Gives the turn, which is to be kept until the reply.
    pub async fn read_whole(&self, request: &mut Request) -> Result<Option<SemaphorePermit<'_>>, ApiError> {
        let turn = match &self.turns {
            Some(turns) => turns.acquire().await.ok(),
            None => None,
        };
        let late = |_| {
            ApiError::new(StatusCode::REQUEST_TIMEOUT, format!("body: must arrive within {:?}", self.timeout))
        };
        let reading = self.read(std::mem::take(request.body_mut()));
        *request.body_mut() = tokio::time::timeout(self.timeout, reading).await.map_err(late)??.into();
        DefaultBodyLimit::disable().apply(request);
        Ok(turn)
    }
}
