//! Webhook endpoints, their delivery log, replays and secret rotation.

use std::sync::Arc;

use axum::http::{HeaderName, HeaderValue, Method, StatusCode};
use axum::response::IntoResponse;
use schemars::JsonSchema;
use serde_json::value::RawValue;
use std::collections::BTreeMap;
use url::Url;

use axum::extract::State;
use serde::{Deserialize, Serialize};
use serde_with::skip_serializing_none;

use super::events::{RESENDABLE, resend, resend_to_one};
use crate::api::http::extract::{Json, Path, Submitter};
use crate::api::http::paging::{NewestCreated, Paged, Sorts};
use crate::api::http::query::Params;
use crate::api::http::query_values::{Flag, List};
use crate::api::http::route::Route;
use crate::api::{ApiError, Reply, created, ok};
use crate::delivery::{Dispatcher, Replaying};
use crate::engine::Engine;
use crate::keys::Role;
use crate::limits::{CUSTOM_HEADERS_MAX, FILTER_VALUES_MAX, NOTE_CHARS_MAX, SECRET_OVERLAP_HOURS_MAX};
use crate::store::Span;
use crate::values::clock::Timestamp;
use crate::values::refusal::Refusal;
use crate::values::refusal::within;
use crate::values::text::{Text, Token};
use crate::webhooks::delivery::{Attempt, DeliveryStatus};
use crate::webhooks::endpoint::{Algorithm, Endpoint, Secret, Webhook};
use crate::webhooks::outbox_event::Topic;

/// Marqeta's schema fixes the length of a masked value.
const MASK: &str = "************";
const NAME_CHARS: (usize, usize) = (1, 64);
const SECRET_CHARS: (usize, usize) = (20, 100);
const OVERLAP_HOURS_DEFAULT: u32 = 24;
const RESERVED_HEADERS: [&str; 9] = [
    "authorization",
    "connection",
    "content-",
    "host",
    "te",
    "transfer-encoding",
    "upgrade",
    "webhook-",
    "x-marqeta-signature",
];

#[derive(Deserialize, JsonSchema)]
struct WebhookIn {
    token: Option<Token>,
    name: Option<Text>,
    active: Option<bool>,
    events: Option<Vec<String>>,
    config: Option<TargetIn>,
}

#[derive(Default, Deserialize, JsonSchema)]
struct TargetIn {
    url: Option<Text>,
    basic_auth_username: Option<Secret>,
    basic_auth_password: Option<Secret>,
    secret: Option<Secret>,
    signature_algorithm: Option<Algorithm>,
    custom_header: Option<BTreeMap<String, String>>,
    use_mtls: Option<bool>,
}

#[derive(Deserialize, JsonSchema)]
struct HeadersIn {
    custom_header: BTreeMap<String, String>,
}

#[derive(Deserialize, JsonSchema)]
struct RotationIn {
    secret: Secret,
    overlap_hours: Option<u32>,
}

#[derive(Deserialize, JsonSchema)]
struct ReplayIn {
    start_time: Option<Timestamp>,
    end_time: Option<Timestamp>,
}

#[derive(Serialize, JsonSchema)]
struct ReplayOut {
    count: u64,
}

#[derive(Serialize, JsonSchema)]
struct WebhookOut {
    token: Token,
    name: Text,
    active: bool,
    events: Vec<String>,
    config: TargetOut,
    created_time: Timestamp,
    last_modified_time: Timestamp,
}

#[skip_serializing_none]
#[derive(Serialize, JsonSchema)]
struct TargetOut {
    url: Url,
    basic_auth_username: Option<&'static str>,
    basic_auth_password: Option<&'static str>,
    secret: Option<&'static str>,
    previous_secret_expiry_time: Option<Timestamp>,
    signature_algorithm: Algorithm,
    custom_header: BTreeMap<String, String>,
}

#[skip_serializing_none]
#[derive(Serialize, JsonSchema)]
struct DeliveryOut<'a> {
    token: &'a Token,
    status: DeliveryStatus,
    event_type: Topic,
    resource_tokens: Vec<&'a Token>,
    attempts: &'a [Attempt],
    /// Why a failed delivery was not sent: what its events name cannot be read. A replay tries it again.
    set_aside_reason: Option<&'a str>,
    next_attempt_time: Option<Timestamp>,
    created_time: Timestamp,
}

#[derive(Deserialize, JsonSchema)]
struct WebhooksQuery {
    /// When true, only active webhooks are listed. Otherwise all are.
    active: Flag,
}

#[derive(Deserialize, JsonSchema)]
struct DeliveriesQuery {
    statuses: List<DeliveryStatus>,
}

struct WebhookSorts;

impl Sorts for WebhookSorts {
    const SORT_BY: &[&str] = &["-createdTime", "lastModifiedTime", "name", "token"];
}

/// Every route needs an administrator, since an endpoint gets every event and its headers may hold secrets.
pub fn routes() -> Vec<Route> {
    let event_types = RESENDABLE.map(|(name, ..)| name);
    let routes = [
        Route::post("", create, "Create a webhook").takes::<WebhookIn>().creates::<WebhookOut>(),
        Route::get("", list, "List webhooks").lists::<WebhookOut>(),
        Route::get("/{token}", read, "Get a webhook").gives::<WebhookOut>(),
        Route::put("/{token}", update, "Change a webhook").takes::<WebhookIn>().gives::<WebhookOut>(),
        Route {
            status: StatusCode::NO_CONTENT,
            ..Route::new(Method::DELETE, "/{token}", delete, "Delete a webhook")
        },
        Route::put("/customheaders/{token}", set_headers, "Set custom headers")
            .takes::<HeadersIn>()
            .gives::<WebhookOut>(),
        Route::get("/{token}/deliveries", deliveries, "List deliveries").lists::<DeliveryOut>(),
        Route::post("/{token}/ping", ping, "Ping a webhook").gives::<Box<RawValue>>(),
        Route::post("/{token}/replay", replay, "Replay failed deliveries or a span of time")
            .takes::<ReplayIn>()
            .gives::<ReplayOut>(),
        Route::post("/{token}/rotatesecret", rotate_secret, "Rotate a secret")
            .takes::<RotationIn>()
            .gives::<WebhookOut>(),
        Route::post("/{event_type}/{resource_token}", resend, "Send an event again")
            .path_among("event_type", event_types)
            .gives::<Box<RawValue>>(),
        Route::post(
            "/{token}/{event_type}/{event_token}",
            resend_to_one,
            "Send an event again to one webhook",
        )
        .path_among("event_type", event_types)
        .gives::<Box<RawValue>>(),
    ];
    routes.map(|route| route.needs(Role::Admin)).into()
}

fn sized(field: &'static str, text: &Text, (least, most): (usize, usize)) -> Result<(), Refusal> {
    let fits = (least..=most).contains(&text.as_str().chars().count());
    fits.then_some(()).ok_or_else(|| Refusal::invalid(field, format!("must be {least} to {most} characters")))
}

/// Checks a new secret. A secret that is left out, or sent back masked, keeps its old value.
fn secret(
    field: &'static str,
    given: Option<Secret>,
    old: Option<&Secret>,
    chars: (usize, usize),
) -> Result<Option<Secret>, Refusal> {
    match given.filter(|given| old.is_none() || given.0.as_str() != MASK) {
        Some(given) => sized(field, &given.0, chars).map(|()| Some(given)),
        None => Ok(old.cloned()),
    }
}

fn checked_headers(headers: BTreeMap<String, String>) -> Result<BTreeMap<String, String>, Refusal> {
    let is_reserved = |name: &str| {
        RESERVED_HEADERS.iter().any(|it| name == *it || (it.contains('-') && name.starts_with(it)))
    };
    for (name, value) in &headers {
        let is_valid = HeaderName::try_from(name).is_ok_and(|name| !is_reserved(name.as_str()))
            && HeaderValue::try_from(value).is_ok();
        if !is_valid || name.len().max(value.len()) > NOTE_CHARS_MAX || headers.len() > CUSTOM_HEADERS_MAX {
            let rule = format!(
                "may have {CUSTOM_HEADERS_MAX} valid HTTP headers of up to {NOTE_CHARS_MAX} characters, and none that Revolve sets itself"
            );
            return Err(Refusal::invalid("custom_header", rule));
        }
    }
    Ok(headers)
}

impl WebhookIn {
    fn endpoint(self, old: Option<&Endpoint>) -> Result<Endpoint, Refusal> {
        let config = self.config.unwrap_or_default();
        let required = |field| move || Refusal::invalid(field, "is required");
        let name = self.name.or(old.map(|old| old.name.clone())).ok_or_else(required("name"))?;
        sized("name", &name, NAME_CHARS)?;
        let events = self.events.or(old.map(|old| old.events.clone())).ok_or_else(required("events"))?;
        if !(1..=FILTER_VALUES_MAX).contains(&events.len())
            || events.iter().any(|pattern| Topic::matching(pattern).is_none())
        {
            return Err(Refusal::invalid("events", format!("must be * or among {}", Topic::names())));
        }
        if config.use_mtls == Some(true) {
            return Err(Refusal::invalid(
                "config.use_mtls",
                "must be false, since mutual TLS is not offered",
            ));
        }
        let url = config.url.map(|url| {
            url.as_str()
                .parse()
                .map_err(|error| Refusal::invalid("config.url", format!("must be a URL: {error}")))
        });
        let (old_username, old_password) =
            old.and_then(|old| old.credentials.as_ref()).map(|(name, password)| (name, password)).unzip();
        let username = secret(
            "config.basic_auth_username",
            config.basic_auth_username,
            old_username,
            (1, SECRET_CHARS.1),
        )?;
        let password =
            secret("config.basic_auth_password", config.basic_auth_password, old_password, SECRET_CHARS)?;
        if username.is_some() != password.is_some() {
            return Err(Refusal::invalid(
                "config.basic_auth_username",
                "and config.basic_auth_password go together",
            ));
        }
        Ok(Endpoint {
            name,
            active: self.active.or(old.map(|old| old.active)).unwrap_or(true),
            events,
            url: url.transpose()?.or(old.map(|old| old.url.clone())).ok_or_else(required("config.url"))?,
            credentials: username.zip(password),
            secret: secret(
                "config.secret",
                config.secret,
                old.and_then(|old| old.secret.as_ref()),
                SECRET_CHARS,
            )?,
            algorithm: config.signature_algorithm.or(old.map(|old| old.algorithm)).unwrap_or_default(),
            headers: checked_headers(
                config.custom_header.or(old.map(|old| old.headers.clone())).unwrap_or_default(),
            )?,
        })
    }
}

impl From<Webhook> for WebhookOut {
    fn from(Webhook { token, endpoint, old_secret, created_at, updated_at, .. }: Webhook) -> Self {
        let credentials = endpoint.credentials.map(|_| MASK);
        let config = TargetOut {
            url: endpoint.url,
            basic_auth_username: credentials,
            basic_auth_password: credentials,
            secret: endpoint.secret.map(|_| MASK),
            previous_secret_expiry_time: old_secret.map(|(_, until)| until),
            signature_algorithm: endpoint.algorithm,
            custom_header: endpoint.headers,
        };
        Self {
            token,
            name: endpoint.name,
            active: endpoint.active,
            events: endpoint.events,
            config,
            created_time: created_at,
            last_modified_time: updated_at,
        }
    }
}

async fn create(
    State(dispatcher): State<Arc<Dispatcher>>,
    submitter: Submitter,
    Json(body): Json<WebhookIn>,
) -> Reply {
    Ok(created(&WebhookOut::from(
        dispatcher.create(body.token.clone(), submitter.idempotency_key, body.endpoint(None)?).await?,
    )))
}

async fn read(State(dispatcher): State<Arc<Dispatcher>>, Path([token]): Path<1>) -> Reply {
    Ok(ok(&WebhookOut::from(dispatcher.webhook(&token).await?)))
}

async fn list(
    State(engine): State<Engine>,
    Paged(listing, _): Paged<WebhookSorts>,
    Params(query): Params<WebhooksQuery>,
) -> Reply {
    let Flag(only_active) = query.active;
    let mut webhooks = engine.store().webhooks().await?;
    webhooks.retain(|webhook| webhook.endpoint.active || !only_active);
    webhooks.sort_by_key(|it| match () {
        () if listing.sorts_by("lastModifiedTime") => it.updated_at.to_string(),
        () if listing.sorts_by("name") => it.endpoint.name.as_str().to_owned(),
        () if listing.sorts_by("token") => it.token.to_string(),
        () => String::new(),
    });
    Ok(listing.reply_from_all(webhooks.into_iter().map(WebhookOut::from).collect()))
}

async fn update(
    State(dispatcher): State<Arc<Dispatcher>>,
    Path([token]): Path<1>,
    Json(body): Json<WebhookIn>,
) -> Reply {
    Ok(ok(&WebhookOut::from(dispatcher.update(&token, |old| body.endpoint(Some(old))).await?)))
}

async fn delete(State(dispatcher): State<Arc<Dispatcher>>, Path([token]): Path<1>) -> Reply {
    dispatcher.delete(&token).await?;
    Ok(StatusCode::NO_CONTENT.into_response())
}

async fn set_headers(
    State(dispatcher): State<Arc<Dispatcher>>,
    Path([token]): Path<1>,
    Json(body): Json<HeadersIn>,
) -> Reply {
    let headers = checked_headers(body.custom_header)?;
    Ok(ok(&WebhookOut::from(dispatcher.update(&token, |old| Ok(Endpoint { headers, ..old.clone() })).await?)))
}

async fn rotate_secret(
    State(dispatcher): State<Arc<Dispatcher>>,
    Path([token]): Path<1>,
    Json(body): Json<RotationIn>,
) -> Reply {
    sized("secret", &body.secret.0, SECRET_CHARS)?;
    let hours = within(
        "overlap_hours",
        body.overlap_hours.unwrap_or(OVERLAP_HOURS_DEFAULT),
        0,
        SECRET_OVERLAP_HOURS_MAX,
    )?;
    Ok(ok(&WebhookOut::from(dispatcher.rotate_secret(&token, body.secret, hours).await?)))
}

async fn ping(State(dispatcher): State<Arc<Dispatcher>>, Path([token]): Path<1>) -> Reply {
    Ok(ok(&serde_json::from_str::<&RawValue>(dispatcher.ping(&token).await?).map_err(ApiError::internal)?))
}

async fn replay(
    State(dispatcher): State<Arc<Dispatcher>>,
    Path([token]): Path<1>,
    Json(body): Json<ReplayIn>,
) -> Reply {
    let replaying = match (body.start_time, body.end_time) {
        (None, None) => Replaying::Failed,
        (from, through) => {
            Replaying::Between(Span { from, through: through.map(Timestamp::through_whole_second) })
        }
    };
    Ok(ok(&ReplayOut { count: dispatcher.replay(&token, replaying).await? }))
}

async fn deliveries(
    State(engine): State<Engine>,
    State(dispatcher): State<Arc<Dispatcher>>,
    Path([token]): Path<1>,
    Paged(listing, _): Paged<NewestCreated>,
    Params(query): Params<DeliveriesQuery>,
) -> Reply {
    let webhook = dispatcher.webhook(&token).await?;
    let page = engine.store().deliveries(&webhook, &query.statuses.0, listing.paging).await?;
    Ok(listing.reply(&page, |delivery| DeliveryOut {
        token: &delivery.token,
        status: delivery.status,
        event_type: delivery.topic,
        resource_tokens: delivery.events.iter().map(|event| &event.token).collect(),
        attempts: &delivery.attempts,
        set_aside_reason: delivery.set_aside_reason.as_deref(),
        next_attempt_time: delivery.next_try_at,
        created_time: delivery.created_at,
    }))
}
