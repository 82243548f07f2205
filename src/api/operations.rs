//! Routes for those who run the server: health, metrics, and the record of writes.

use axum::extract::State;
use axum::http::{StatusCode, header};
use axum::response::IntoResponse;
use chrono_tz::Tz;
use schemars::JsonSchema;
use serde::Serialize;
use serde_with::skip_serializing_none;

use super::http::paging::{Listing, NEWEST_CREATED};
use super::http::query::Query;
use super::http::route::{Parameter, Route, section};
use super::{ApiError, Reply, ok};
use crate::engine::Engine;
use crate::keys::Role;
use crate::metrics::METRICS;
use crate::values::clock::Timestamp;
use crate::values::text::Token;

const OPEN_METRICS: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

#[derive(Serialize, JsonSchema)]
struct HealthOut {
    status: &'static str,
}

#[skip_serializing_none]
#[derive(Serialize, JsonSchema)]
struct WriteOut<'a> {
    key_id: &'a str,
    request: &'a str,
    token: Option<&'a str>,
    created_time: Timestamp,
}

pub fn routes() -> Vec<Route> {
    let of_writes = Route::get("/v3/writes", writes, "List writes with the keys that made them")
        .needs(Role::Admin)
        .with([Parameter::of::<Token>("key_id")])
        .dated(["start_date", "end_date"]);
    section(
        "Operations",
        "",
        [
            Route::get("/v3/health", health, "Tell whether the database answers")
                .needs(None)
                .gives::<HealthOut>(),
            Route::get("/v3/ready", ready, "Tell whether writes can be taken")
                .needs(None)
                .gives::<HealthOut>(),
            Route::get("/metrics", metrics, "Read the Prometheus metrics").gives_media(OPEN_METRICS),
            of_writes.lists::<WriteOut>(NEWEST_CREATED),
        ],
    )
}

async fn health(State(engine): State<Engine>) -> Reply {
    engine.store().ping().await?;
    Ok(ok(&HealthOut { status: "ok" }))
}

async fn ready(State(engine): State<Engine>) -> Reply {
    match engine.trouble() {
        Some(reason) => Err(ApiError::new(StatusCode::SERVICE_UNAVAILABLE, reason)),
        None => health(State(engine)).await,
    }
}

/// With the database down, the two gauges that it gives keep their last values.
async fn metrics(State(engine): State<Engine>) -> Reply {
    METRICS.queue_depth.set(engine.queue_depth().try_into().unwrap_or(i64::MAX));
    if let (Ok(lag), Ok(backlog)) =
        tokio::join!(engine.store().close_lag_seconds(), engine.store().delivery_backlog())
    {
        METRICS.close_lag_seconds.set(lag);
        METRICS.delivery_backlog.set(backlog);
    }
    Ok(([(header::CONTENT_TYPE, OPEN_METRICS)], METRICS.text()).into_response())
}

async fn writes(State(engine): State<Engine>, query: Query) -> Reply {
    let (listing, span) =
        (Listing::read(&query, NEWEST_CREATED)?, query.span("start_date", "end_date", Tz::UTC)?);
    let page = engine.store().writes(query.one("key_id")?, span, listing.paging).await?;
    Ok(listing.reply(&page, |it| WriteOut {
        key_id: &it.key_id,
        request: &it.request,
        token: it.token.as_deref(),
        created_time: it.created_at,
    }))
}
