//! `GET /events`: the webhooks' events, for consumers who would rather pull.

use std::sync::Arc;

use axum::http::{HeaderMap, header};
use axum::response::sse;
use schemars::JsonSchema;
use serde_json::value::RawValue;
use std::collections::BTreeSet;

use axum::extract::State;
use axum::http::StatusCode;
use serde::{Deserialize, Serialize};

use super::http::route::{EVENT_STREAM, Route, section};
use super::http::stream::Streams;
use super::http::stream::{self, Source};
use super::payloads;
use super::{ApiError, Authenticator, Reply, ok};
use crate::api::http::query::Params;
use crate::api::http::query_values::{List, Number, Optional};
use crate::credit::model::record::Kind;
use crate::delivery::isolate_damage;
use crate::engine::Engine;
use crate::limits::{EVENTS_PER_READ_MAX, PAGE_ITEMS_MAX};
use crate::store::{EventFilter, Store, StoreError};
use crate::values::clock::Timestamp;
use crate::values::refusal::Refusal;
use crate::values::text::Token;
use crate::webhooks::outbox_event::{OutboxEvent, Topic};

#[derive(Deserialize, JsonSchema)]
struct FeedQuery {
    /// An event's id, a `next_cursor`, or `now`. Without it, the feed starts at the oldest event.
    cursor: Optional<String>,
    events: List<String>,
    account_token: Optional<Token>,
}

#[derive(Deserialize, JsonSchema)]
struct FeedPageQuery {
    /// How many events to look at for one page. A stream ignores it.
    count: Optional<Number<1, EVENTS_PER_READ_MAX>>,
}

#[derive(Serialize, JsonSchema)]
struct FeedOut {
    count: usize,
    is_more: bool,
    next_cursor: String,
    data: Vec<EventOut>,
    /// The events of this page that are not in `data`, because what they name cannot be read.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schemars(default)]
    set_aside: Vec<SetAsideOut>,
}

#[derive(Serialize, JsonSchema)]
struct SetAsideOut {
    id: String,
    r#type: Topic,
    created_time: Timestamp,
    resource_token: Token,
}

#[derive(Serialize, JsonSchema)]
struct EventOut {
    id: String,
    r#type: Topic,
    created_time: Timestamp,
    data: Box<RawValue>,
}

struct Feed {
    store: Store,
    topics: BTreeSet<Topic>,
    filter: EventFilter,
    position: i64,
    /// A reader who gave no cursor misses nothing by pruning until the first page is read.
    has_begun: bool,
}

pub fn routes() -> Vec<Route> {
    let route = Route::get("/v3/events", read, "Read or follow the feed of events");
    section("Webhooks", "", [route.gives::<FeedOut>().gives_media(EVENT_STREAM)])
}

async fn read(
    State(engine): State<Engine>,
    State(streams): State<Arc<Streams>>,
    State(authenticator): State<Arc<Authenticator>>,
    headers: HeaderMap,
    Params(query): Params<FeedQuery>,
    page_query: Result<Params<FeedPageQuery>, ApiError>,
) -> Reply {
    let mut feed = Feed::new(engine.store(), query, stream::last_event_id(&headers)).await?;
    if headers
        .get(header::ACCEPT)
        .and_then(|it| it.to_str().ok())
        .is_some_and(|accept| accept.contains("text/event-stream"))
    {
        return streams.follow(feed, authenticator, &headers);
    }
    let Params(FeedPageQuery { count }) = page_query?;
    let (events, is_more) = feed.page(count.or(PAGE_ITEMS_MAX)).await?;
    let mut data = Vec::new();
    let mut set_aside = Vec::new();
    for event in events {
        match event {
            Ok(event) => data.push(event),
            Err(damaged) => set_aside.push(damaged),
        }
    }
    Ok(ok(&FeedOut { count: data.len(), is_more, next_cursor: feed.position.to_string(), data, set_aside }))
}

impl Feed {
    async fn new(store: &Store, query: FeedQuery, resumed_at: Option<&str>) -> Result<Self, ApiError> {
        let List(patterns) = query.events;
        let patterns = if patterns.is_empty() { vec!["*".to_owned()] } else { patterns };
        let topics = patterns.iter().map(|it| Topic::matching(it)).collect::<Option<Vec<_>>>();
        let topics = topics
            .ok_or_else(|| ApiError::invalid("events", format!("must be * or among {}", Topic::names())))?;
        let account = match query.account_token.0 {
            Some(token) => Some(
                store
                    .owner(Kind::Account, &token)
                    .await?
                    .ok_or_else(|| Refusal::not_found("account_token", Kind::Account, &token))?
                    .account,
            ),
            None => None,
        };
        let head = store.head().await?;
        let cursor = resumed_at.or(query.cursor.0.as_deref());
        let position =
            match cursor {
                None => store.pruned_through().await?,
                Some("now") => head,
                Some(text) => text.parse().ok().filter(|it| (0..=head).contains(it)).ok_or_else(|| {
                    ApiError::invalid("cursor", "must be an event's id, a next_cursor, or now")
                })?,
            };
        let feed = Self {
            store: store.clone(),
            topics: topics.into_iter().flatten().collect(),
            filter: EventFilter { account, ..EventFilter::default() },
            position,
            has_begun: cursor.is_some(),
        };
        feed.check_nothing_was_pruned().await.map(|()| feed)
    }

    async fn check_nothing_was_pruned(&self) -> Result<(), ApiError> {
        if self.has_begun && self.position < self.store.pruned_through().await? {
            return Err(ApiError::new(
                StatusCode::GONE,
                "events after it have been pruned; leave it out to start at the oldest",
            )
            .at("cursor"));
        }
        Ok(())
    }

    /// Looks at up to `count` events, and gives those of its topics.
    async fn page(&mut self, count: u64) -> Result<(Vec<Result<EventOut, SetAsideOut>>, bool), ApiError> {
        let head = self.store.head().await?;
        if head <= self.position {
            return Ok((Vec::new(), false));
        }
        let (events, reached) = self.store.events((self.position, head), self.filter, count).await?;
        self.check_nothing_was_pruned().await?;
        self.position = reached;
        self.has_begun = true;
        // An entry is sent once. It comes as a ledger entry only if journal entries were not asked for.
        let with_topic = |event: OutboxEvent| {
            let topic = event.subject.topics().iter().find(|topic| self.topics.contains(topic))?;
            Some((event, *topic))
        };
        let (events, topics): (Vec<_>, Vec<_>) = events.into_iter().filter_map(with_topic).unzip();
        let payloads =
            isolate_damage(events.len(), |range| self.payloads(&events[range.clone()], &topics[range]))
                .await?;
        let mut shown = Vec::new();
        for ((event, r#type), payload) in events.into_iter().zip(topics).zip(payloads) {
            let id = event.position.to_string();
            let created_time = event.created_at;
            shown.push(match payload {
                Ok(data) => Ok(EventOut { id, r#type, created_time, data }),
                Err(cause) => {
                    stream::log_set_aside(&event, &cause);
                    Err(SetAsideOut { id, r#type, created_time, resource_token: event.token })
                }
            });
        }
        Ok((shown, reached < head))
    }

    async fn payloads(
        &self,
        events: &[OutboxEvent],
        topics: &[Topic],
    ) -> Result<Vec<Box<RawValue>>, StoreError> {
        let subjects = self.store.subjects(events).await?;
        events.iter().zip(topics).map(|(event, topic)| payloads::payload(&subjects, *topic, event)).collect()
    }
}

impl Source for Feed {
    async fn read(&mut self) -> Result<Option<Vec<sse::Event>>, ApiError> {
        let (events, _) = self.page(EVENTS_PER_READ_MAX).await?;
        let streamed = |event: Result<EventOut, SetAsideOut>| match event {
            Ok(event) => sse::Event::default().id(&event.id).data(payloads::raw(&event).get()),
            Err(damaged) => stream::set_aside(&damaged.id),
        };
        Ok(Some(events.into_iter().map(streamed).collect()))
    }
}
