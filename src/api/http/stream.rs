//! Server-sent events, read from the outbox by position.

use std::sync::Arc;

use axum::http::StatusCode;
use axum::response::sse::{Event, KeepAlive, Sse};
use axum::response::{IntoResponse, Response};
use futures_util::{StreamExt, stream};
use tokio::sync::{Semaphore, watch};

use crate::api::ApiError;
use crate::limits::{EVENT_POLL_INTERVAL, OPEN_STREAMS_MAX};

pub struct Streams {
    permits: Arc<Semaphore>,
    /// This channel closes when the server stops, so that an open stream does not delay the shutdown.
    running: watch::Receiver<()>,
}

/// A source of events that a client can follow.
pub trait Source: Send + 'static {
    /// Reads the next events. An empty list means that none has come yet, and `None` ends the stream.
    fn read(&mut self) -> impl Future<Output = Result<Option<Vec<Event>>, ApiError>> + Send;
}

impl Streams {
    pub fn new(running: watch::Receiver<()>) -> Self {
        Self { permits: Arc::new(Semaphore::new(OPEN_STREAMS_MAX)), running }
    }

    pub fn follow(&self, source: impl Source) -> Result<Response, ApiError> {
        let full = |_| {
            ApiError::new(
                StatusCode::TOO_MANY_REQUESTS,
                format!("at most {OPEN_STREAMS_MAX} streams may be open"),
            )
        };
        let permit = Arc::clone(&self.permits).try_acquire_owned().map_err(full)?;
        let mut running = self.running.clone();
        let batches = stream::unfold(Some((source, permit)), async |state| {
            let (mut source, permit) = state?;
            match source.read().await.transpose()? {
                Ok(events) => {
                    if events.is_empty() {
                        tokio::time::sleep(EVENT_POLL_INTERVAL).await;
                    }
                    Some((events.into_iter().map(Ok).collect(), Some((source, permit))))
                }
                // Breaking the connection tells the client that this was not the end.
                Err(error) => Some((vec![Err(error)], None)),
            }
        });
        let opening = stream::iter([Ok(Event::default().comment("open"))]);
        let events = opening
            .chain(batches.flat_map(stream::iter))
            .take_until(async move { drop(running.changed().await) });
        Ok(Sse::new(events).keep_alive(KeepAlive::default()).into_response())
    }
}

pub fn last_event_id(headers: &axum::http::HeaderMap) -> Option<&str> {
    headers.get("last-event-id")?.to_str().ok().filter(|id| !id.is_empty())
}
