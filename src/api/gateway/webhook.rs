//! Marqeta's transaction webhooks, which report what became of each transaction.

use std::sync::Arc;

use axum::body::Bytes;
use axum::extract::State;
use axum::http::{HeaderMap, StatusCode};
use schemars::JsonSchema;
use serde::Serialize;
use serde_json::Value;

use crate::api::http::extract::parse;
use crate::api::http::route::Route;
use crate::api::marqeta::CardEventIn;
use crate::api::{ApiError, Reply, ok};
use crate::engine::{Engine, Taken};
use crate::limits::EVENTS_PER_ENVELOPE_MAX;
use crate::processor::Message;
use crate::settings::Settings;
use crate::webhooks::signing;

const SIGNATURE: &str = "X-Marqeta-Signature";

/// Any other key, such as `pings`, is ignored.
#[derive(JsonSchema)]
#[expect(dead_code, reason = "it only describes the body, which the one reader reads")]
struct EnvelopeIn {
    transactions: Option<Vec<CardEventIn>>,
}

/// How many of the events met each end.
#[derive(Default, Serialize, JsonSchema)]
struct ReceiptOut {
    /// Those that were news: posted, remembered as declines, or taken back.
    posted: u32,
    known: u32,
    /// Those of types that move no money.
    ignored: u32,
    exceptions: u32,
}

pub fn route() -> Route {
    Route::post("/marqeta/webhook", receive, "Take a transaction webhook")
        .takes::<EnvelopeIn>()
        .gives::<ReceiptOut>()
}

async fn receive(
    State(engine): State<Engine>,
    State(settings): State<Arc<Settings>>,
    headers: HeaderMap,
    body: Bytes,
) -> Reply {
    if settings.gateway.webhook_secret.as_ref().is_some_and(|secret| !is_signed(secret, &headers, &body)) {
        let message = "must be the hex HMAC of the body, made with the gateway's webhook secret";
        return Err(ApiError::new(StatusCode::UNAUTHORIZED, message).at(SIGNATURE));
    }
    let message: Message = parse(&body)?;
    let not_objects = || {
        ApiError::invalid(
            "transactions",
            format!("must be a list of at most {EVENTS_PER_ENVELOPE_MAX} objects"),
        )
    };
    let events = match message.contents() {
        Some(events) if events.len() > EVENTS_PER_ENVELOPE_MAX => return Err(not_objects()),
        Some(events) => events.iter().map(Value::as_object).collect::<Option<_>>().ok_or_else(not_objects)?,
        None if message.0.get("transactions").is_some_and(|it| !it.is_null()) => return Err(not_objects()),
        None if message.0.contains_key("type") => vec![&message.0],
        None => Vec::new(),
    };
    let mut receipt = ReceiptOut::default();
    for taken in engine.take_reports(&events).await? {
        *match taken {
            Taken::Posted => &mut receipt.posted,
            Taken::Known => &mut receipt.known,
            Taken::Ignored => &mut receipt.ignored,
            Taken::Refused(_) => &mut receipt.exceptions,
        } += 1;
    }
    Ok(ok(&receipt))
}

fn is_signed(secret: &str, headers: &HeaderMap, body: &[u8]) -> bool {
    headers.get(SIGNATURE).is_some_and(|offered| signing::is_marqetas(offered.as_bytes(), secret, body))
}
