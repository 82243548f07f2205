//! The HTTP interface: wire types and thin handlers. Writes go to the engine and reads to the store.

mod alpaca;
mod auth;
mod error;
mod extract;
mod feed;
mod fields;
mod jack_henry;
mod marqeta;
mod paging;
mod payloads;
mod query;
mod sandbox;
mod stream;
mod webull;

use std::sync::Arc;

use axum::extract::{DefaultBodyLimit, State};
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use axum::{Extension, Router, middleware};
use serde::Serialize;
use tokio::sync::watch;
use tower_http::catch_panic::CatchPanicLayer;
use tower_http::normalize_path::NormalizePath;

use self::error::ApiError;
pub use self::marqeta::{Products, opening};
pub use self::payloads::Payloads;
use self::stream::Streams;
use crate::engine::{Engine, Keyring};
use crate::events::Events;
use crate::limits::BODY_BYTES_MAX;
use crate::settings::Settings;

type Reply = Result<Response, ApiError>;

/// Open streams end when the sender of `running` is dropped.
pub fn service(
    engine: Engine,
    events: Events,
    keys: Keyring,
    settings: Settings,
    running: watch::Receiver<()>,
) -> NormalizePath<Router> {
    let mut keyed =
        marqeta::routes().layer(middleware::from_fn(fields::pick)).route("/events", get(feed::read));
    if engine.store().is_sandbox() {
        keyed = keyed.merge(sandbox::routes());
    }
    let router = with_optional_version(keyed)
        .merge(alpaca::routes())
        .merge(webull::routes())
        .merge(jack_henry::routes())
        .fallback(async || ApiError::new(StatusCode::NOT_FOUND, "there is no such route"))
        .method_not_allowed_fallback(async || {
            ApiError::new(StatusCode::METHOD_NOT_ALLOWED, "the route lacks this method")
        })
        .layer(middleware::from_fn_with_state(Arc::new(keys), auth::require_key))
        .merge(with_optional_version(
            Router::new()
                .route("/health", get(health))
                .route("/statementfiles/{token}", get(marqeta::download)),
        ))
        .layer(DefaultBodyLimit::max(BODY_BYTES_MAX))
        .layer(CatchPanicLayer::custom(|_| ApiError::internal().into_response()))
        .layer(middleware::from_fn(error::in_dialect))
        .layer(Extension(events))
        .layer(Extension(Arc::new(settings)))
        .layer(Extension(Streams::new(running)))
        .with_state(engine);
    NormalizePath::trim_trailing_slash(router)
}

fn with_optional_version(routes: Router<Engine>) -> Router<Engine> {
    routes.clone().nest("/v3", routes)
}

async fn health(State(engine): State<Engine>) -> Reply {
    engine.store().ping().await?;
    Ok(ok(&serde_json::json!({ "status": "ok" })))
}

fn json(status: StatusCode, body: &impl Serialize) -> Response {
    let body = serde_json::to_vec(body).expect("replies have text keys and no fallible fields");
    (status, [(header::CONTENT_TYPE, "application/json")], body).into_response()
}

fn ok(body: &impl Serialize) -> Response {
    json(StatusCode::OK, body)
}

fn created(body: &impl Serialize) -> Response {
    json(StatusCode::CREATED, body)
}
