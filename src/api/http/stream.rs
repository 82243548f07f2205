//! Server-sent events, read from the outbox by position.

use std::sync::Arc;

use axum::http::{HeaderMap, StatusCode};
use axum::response::sse::{Event, KeepAlive, Sse};
use axum::response::{IntoResponse, Response};
use futures_util::{StreamExt, stream};
use tokio::sync::{Semaphore, watch};

use super::auth::{self, Authenticator};
use crate::api::ApiError;
use crate::keys::ApiKey;
use crate::limits::{EVENT_POLL_INTERVAL, OPEN_STREAMS_MAX};
use crate::webhooks::outbox_event::OutboxEvent;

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

/// A source that ends when the key that opened it is no longer in force.
struct Authorized<S> {
    source: S,
    authenticator: Arc<Authenticator>,
    key: ApiKey,
}

impl<S: Source> Source for Authorized<S> {
    async fn read(&mut self) -> Result<Option<Vec<Event>>, ApiError> {
        let events = self.source.read().await?;
        // The key is checked after the reading, so that no event from after its revocation can slip in between.
        let is_in_force = self.authenticator.keys.is_in_force(&self.key).await?;
        Ok(events.filter(|_| is_in_force))
    }
}

impl Streams {
    pub fn new(running: watch::Receiver<()>) -> Self {
        Self { permits: Arc::new(Semaphore::new(OPEN_STREAMS_MAX)), running }
    }

    /// Streams the source for as long as the key in the request's `headers` is in force.
    pub fn follow(
        &self,
        source: impl Source,
        authenticator: Arc<Authenticator>,
        headers: &HeaderMap,
    ) -> Result<Response, ApiError> {
        let key = auth::offered_key(headers)
            .ok_or_else(|| ApiError::internal("a stream's route asks for no key"))?;
        let source = Authorized { source, authenticator, key };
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

/// Stands in for an event that cannot be read. It is a comment, so that no client takes it for an event.
pub fn set_aside(id: &str) -> Event {
    Event::default().comment(format!("set aside {id}"))
}

pub fn log_set_aside(event: &OutboxEvent, cause: &str) {
    tracing::error!(event = event.position, resource = %event.token, "an event is set aside: {cause}");
}

pub fn last_event_id(headers: &HeaderMap) -> Option<&str> {
    headers.get("last-event-id")?.to_str().ok().filter(|id| !id.is_empty())
}
