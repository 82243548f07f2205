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
    room: Arc<Semaphore>,
    /// Closed when the server stops, which a stream would otherwise hold up for ever.
    running: watch::Receiver<()>,
}

/// Something that can be followed.
pub trait Source: Send + 'static {
    /// The next events, which may be none for now. `None` ends the stream.
    fn read(&mut self) -> impl Future<Output = Result<Option<Vec<Event>>, ApiError>> + Send;
}

impl Streams {
    pub fn new(running: watch::Receiver<()>) -> Self {
        Self { room: Arc::new(Semaphore::new(OPEN_STREAMS_MAX)), running }
    }

    pub fn follow(&self, source: impl Source) -> Result<Response, ApiError> {
        let full = |_| {
            ApiError::new(
                StatusCode::TOO_MANY_REQUESTS,
                format!("at most {OPEN_STREAMS_MAX} streams may be open"),
            )
        };
        let (place, mut running) =
            (Arc::clone(&self.room).try_acquire_owned().map_err(full)?, self.running.clone());
        let batches = stream::unfold(Some((source, place)), async |state| {
            let (mut source, place) = state?;
            match source.read().await.transpose()? {
                Ok(events) => {
                    if events.is_empty() {
                        tokio::time::sleep(EVENT_POLL_INTERVAL).await;
                    }
                    Some((events.into_iter().map(Ok).collect(), Some((source, place))))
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
