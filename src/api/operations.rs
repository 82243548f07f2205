//! Routes for those who run the server: health, ping, metrics, and the record of writes.

use axum::extract::State;
use axum::http::{StatusCode, header};
use axum::response::IntoResponse;
use chrono_tz::Tz;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_with::skip_serializing_none;

use super::http::paging::{NewestCreated, Paged};
use super::http::route::{Route, section};
use super::{ApiError, Reply, ok};
use crate::api::http::query::Params;
use crate::api::http::query_values::{DateOrTime, Optional, span};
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

#[derive(Serialize, JsonSchema)]
struct PingOut {
    success: bool,
    version: &'static str,
    /// `sandbox` or `production`.
    env: &'static str,
    /// The time on the database's clock.
    timestamp: Timestamp,
}

#[skip_serializing_none]
#[derive(Serialize, JsonSchema)]
struct WriteOut<'a> {
    key_id: &'a str,
    request: &'a str,
    token: Option<&'a str>,
    created_time: Timestamp,
}

#[derive(Deserialize, JsonSchema)]
struct WritesQuery {
    key_id: Optional<Token>,
    start_date: Optional<DateOrTime>,
    end_date: Optional<DateOrTime>,
}

pub fn routes() -> Vec<Route> {
    let of_writes =
        Route::get("/v3/writes", writes, "List writes with the keys that made them").needs(Role::Admin);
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
            Route::get("/v3/ping", ping, "Tell whether the server answers").needs(None).gives::<PingOut>(),
            Route::get("/metrics", metrics, "Read the Prometheus metrics").gives_media(OPEN_METRICS),
            of_writes.lists::<WriteOut>(),
        ],
    )
}

/// A database that can only be read still answers.
async fn health(State(engine): State<Engine>) -> Reply {
    engine.store().is_writable().await?;
    Ok(ok(&HealthOut { status: "ok" }))
}

async fn ready(State(engine): State<Engine>) -> Reply {
    if let Some(reason) = engine.trouble() {
        return Err(ApiError::new(StatusCode::SERVICE_UNAVAILABLE, reason));
    }
    engine.store().check_ready().await?;
    Ok(ok(&HealthOut { status: "ok" }))
}

async fn ping(State(engine): State<Engine>) -> Reply {
    let store = engine.store();
    store.is_writable().await?;
    Ok(ok(&PingOut {
        success: true,
        version: env!("CARGO_PKG_VERSION"),
        env: if store.is_sandbox() { "sandbox" } else { "production" },
        timestamp: store.now().await?,
    }))
}

/// While the database is down, the two gauges that are read from it keep their last values.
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

async fn writes(
    State(engine): State<Engine>,
    Paged(listing, _): Paged<NewestCreated>,
    Params(query): Params<WritesQuery>,
) -> Reply {
    let span = span!(query, start_date, end_date, Tz::UTC)?;
    let page = engine.store().writes(query.key_id.0, span, listing.paging).await?;
    Ok(listing.reply(&page, |it| WriteOut {
        key_id: &it.key_id,
        request: &it.request,
        token: it.token.as_deref(),
        created_time: it.created_at,
    }))
}
