//! The sandbox's clock. A live database has no such route.

use axum::Router;
use axum::extract::State;
use axum::routing::get;
use serde::{Deserialize, Serialize};

use super::extract::Json;
use super::{ApiError, Reply, ok};
use crate::clock::Timestamp;
use crate::engine::Engine;
use crate::keys::Caller;

#[derive(Serialize, Deserialize)]
struct Clock {
    now: Timestamp,
}

pub fn routes() -> Router<Engine> {
    Router::new().route("/sandbox/clock", get(read).post(advance))
}

async fn read(State(engine): State<Engine>) -> Reply {
    Ok(ok(&Clock { now: engine.store().now().await? }))
}

async fn advance(State(engine): State<Engine>, Json(clock): Json<Clock>) -> Reply {
    // A task of its own, so that the jump finishes even if the client hangs up.
    let jump =
        tokio::spawn(Caller::during(Caller::current(), async move { engine.advance_clock(clock.now).await }));
    jump.await.map_err(|_| ApiError::internal())??;
    Ok(ok(&clock))
}
