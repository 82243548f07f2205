//! The sandbox's clock. A live database has no such route.

use axum::extract::State;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::http::extract::Json;
use super::http::route::{Route, section};
use super::{ApiError, Reply, ok};
use crate::engine::Engine;
use crate::keys::Caller;
use crate::values::clock::Timestamp;

#[derive(Serialize, Deserialize, JsonSchema)]
struct Clock {
    now: Timestamp,
}

pub fn routes() -> Vec<Route> {
    section(
        "Sandbox",
        "/v3/sandbox/clock",
        [
            Route::get("", read, "Read the clock").gives::<Clock>(),
            Route::post("", advance, "Move the clock forward").takes::<Clock>().gives::<Clock>(),
        ],
    )
}

async fn read(State(engine): State<Engine>) -> Reply {
    Ok(ok(&Clock { now: engine.store().now().await? }))
}

async fn advance(State(engine): State<Engine>, Json(clock): Json<Clock>) -> Reply {
    move_clock(engine, clock.now).await.map(|()| ok(&clock))
}

/// Moves the clock in a task of its own, so that the jump finishes even if the client hangs up.
pub async fn move_clock(engine: Engine, to: Timestamp) -> Result<(), ApiError> {
    let jump = tokio::spawn(Caller::during(Caller::current(), async move { engine.advance_clock(to).await }));
    Ok(jump.await.map_err(ApiError::internal)??)
}
