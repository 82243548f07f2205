//! The streams of brokerage journals' status changes. Version 1 has integer ids, and version 2 has ULIDs.

use std::sync::Arc;

use axum::extract::State;
use axum::http::HeaderMap;
use axum::response::sse;
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Value, json};
use ulid::Ulid;

use crate::api::http::query::Params;
use crate::api::http::query_values::{DateOrTime, Optional, span};
use crate::api::http::route::{EVENT_STREAM, Route};
use crate::api::http::stream::Streams;
use crate::api::http::stream::{self, Source};
use crate::api::{ApiError, Authenticator, Reply};
use crate::brokerage::journal::{JournalType, MARKET_ZONE, StatusChange};
use crate::delivery::isolate_damage;
use crate::engine::Engine;
use crate::limits::EVENTS_PER_READ_MAX;
use crate::store::{EventFilter, Store, StoreError};
use crate::webhooks::outbox_event::{OutboxEvent, Subject};

#[derive(Deserialize, JsonSchema)]
struct StatusesQuery {
    since: Optional<DateOrTime>,
    until: Optional<DateOrTime>,
    since_id: Optional<String>,
    until_id: Optional<String>,
    /// Another name for `since_id`.
    since_ulid: Optional<String>,
    /// Another name for `until_id`.
    until_ulid: Optional<String>,
}

struct Statuses<const VERSION: u8> {
    store: Store,
    filter: EventFilter,
    position: i64,
    until_id: Option<i64>,
}

/// An event's ULID is its time and its position, so either kind of id gives the position.
fn position(field: &str, id: &str) -> Result<i64, ApiError> {
    let of_ulid = || Ulid::from_string(id).ok()?.random().try_into().ok();
    of_ulid()
        .or_else(|| id.parse().ok())
        .filter(|position| *position >= 0)
        .ok_or_else(|| ApiError::invalid(field, "must be an event's id"))
}

pub fn routes() -> Vec<Route> {
    let routes = [
        Route::get("/v1/events/journals/status", follow::<1>, "Follow journal statuses by integer id"),
        Route::get("/v2/events/journals/status", follow::<2>, "Follow journal statuses by ULID"),
    ];
    routes.map(|route| route.gives_media(EVENT_STREAM)).into()
}

async fn follow<const VERSION: u8>(
    State(engine): State<Engine>,
    State(streams): State<Arc<Streams>>,
    State(authenticator): State<Arc<Authenticator>>,
    headers: HeaderMap,
    Params(query): Params<StatusesQuery>,
) -> Reply {
    let given = |field, id: Option<String>| id.map(|id| position(field, &id)).transpose();
    let resumed = stream::last_event_id(&headers).map(|id| position("Last-Event-ID", id)).transpose()?;
    let since_id = resumed.or(given("since_id", query.since_id.0.or(query.since_ulid.0))?);
    let until_id = given("until_id", query.until_id.0.or(query.until_ulid.0))?;
    let created = span!(query, since, until, MARKET_ZONE)?;
    let store = engine.store().clone();
    let is_live = since_id.or(until_id).is_none() && created.from.or(created.through).is_none();
    let position = if is_live { store.head().await? } else { since_id.unwrap_or(0) };
    let filter = EventFilter { only_journals: true, created, account: None };
    streams.follow(Statuses::<VERSION> { store, filter, position, until_id }, authenticator, &headers)
}

async fn journal_types(store: &Store, events: &[OutboxEvent]) -> Result<Vec<JournalType>, StoreError> {
    let journals = store.subjects(events).await?.journals;
    let journal_type = |event: &OutboxEvent| match journals.get(&event.token) {
        Some(journal) => Ok(journal.journal_type()),
        None => Err(StoreError::Corrupt(format!("the journal {} is missing", event.token))),
    };
    events.iter().map(journal_type).collect()
}

impl<const VERSION: u8> Source for Statuses<VERSION> {
    async fn read(&mut self) -> Result<Option<Vec<sse::Event>>, ApiError> {
        // The time is read before the head, so that the head covers every event committed by that time.
        let now = self.store.now().await?;
        // A sandbox's clock stands still, so its present second never ends by itself.
        let now = if self.store.is_sandbox() { now.through_whole_second() } else { now };
        let head = self.store.head().await?.min(self.until_id.unwrap_or(i64::MAX));
        if head <= self.position {
            let is_over = self.until_id.is_some_and(|last| last <= self.position)
                || self.filter.created.through.is_some_and(|last| last <= now);
            return Ok((!is_over).then(Vec::new));
        }
        let (events, reached) =
            self.store.events((self.position, head), self.filter, EVENTS_PER_READ_MAX).await?;
        self.position = reached;
        let types = isolate_damage(events.len(), |range| journal_types(&self.store, &events[range])).await?;
        let show = |(event, journal_type): (&OutboxEvent, Result<JournalType, String>)| {
            let Subject::Journal(StatusChange(from, to)) = event.subject else { return None };
            let ulid = Ulid::from_parts(
                (event.created_at.micros() / 1000).unsigned_abs(),
                event.position.unsigned_abs().into(),
            )
            .to_string();
            let (id, event_id) = if VERSION == 1 {
                (event.position.to_string(), Value::from(event.position))
            } else {
                (ulid.clone(), ulid.clone().into())
            };
            let Ok(journal_type) = journal_type.inspect_err(|cause| stream::log_set_aside(event, cause))
            else {
                return Some(stream::set_aside(&id));
            };
            let mut data = json!({
                "at": event.created_at, "entry_type": journal_type, "event_id": event_id, "journal_id": event.token,
                "status_from": from.map(|from| from.to_string()).unwrap_or_default(), "status_to": to,
            });
            if VERSION == 1 {
                data["event_ulid"] = ulid.into();
            }
            Some(sse::Event::default().data(data.to_string()).id(id))
        };
        Ok(Some(events.iter().zip(types).filter_map(show).collect()))
    }
}
