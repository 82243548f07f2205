//! The HTTP interface: wire types and thin handlers. Writes go to the engine and reads to the store.

mod alpaca;
mod auth;
mod bodies;
mod error;
mod extract;
mod feed;
mod fields;
mod jack_henry;
mod listener;
mod marqeta;
mod observe;
mod openapi;
mod operations;
mod paging;
mod payloads;
mod query;
mod reference;
mod route;
mod sandbox;
mod schemas;
mod stream;
mod webull;

use std::sync::{Arc, LazyLock};

use axum::body::Bytes;
use axum::extract::DefaultBodyLimit;
use axum::http::{Method, StatusCode, header};
use axum::middleware::{from_fn, from_fn_with_state};
use axum::response::{Html, IntoResponse, Response};
use axum::routing::{any, get};
use axum::{Extension, Router};
use serde::Serialize;
use tokio::sync::watch;
use tower_http::catch_panic::CatchPanicLayer;
use tower_http::normalize_path::NormalizePath;

pub use self::auth::Gate;
use self::bodies::Bounds;
pub use self::error::ApiError;
pub use self::extract::{Owner, Path};
use self::listener::Service;
pub use self::listener::{HttpPolicy, Listener};
pub use self::marqeta::{Issued, Products, entry_detail, entry_filter, opening, statement_pdf};
pub use self::paging::Listing;
pub use self::payloads::Payloads;
pub use self::query::Query;
use self::route::Route;
pub use self::sandbox::move_clock;
use self::stream::Streams;
use crate::engine::{Engine, Keyring};
use crate::events::Events;
use crate::keys::Role;
use crate::settings::Settings;

pub type Reply = Result<Response, ApiError>;

/// `pages` see to their own access. Open streams end when the sender of `running` is dropped.
pub fn service(
    engine: Engine,
    events: Events,
    settings: Settings,
    pages: Router<Engine>,
    running: watch::Receiver<()>,
) -> Service {
    let keys = Keyring::new(engine.store().clone(), settings.api_key.as_ref());
    let gate = Arc::new(Gate::new(keys, settings.http.requests_per_second));
    let of_sandbox = if engine.store().is_sandbox() { sandbox::routes() } else { Vec::new() };
    let routes = [
        marqeta::routes(),
        feed::routes(),
        of_sandbox,
        alpaca::routes(),
        webull::routes(),
        jack_henry::routes(),
        operations::routes(),
    ]
    .concat();
    // Made when first asked for, since most servers never are.
    let described = routes.clone();
    let documents = Arc::new(LazyLock::new(move || {
        let document = openapi::document(&described);
        (Bytes::from(document.to_string()), Bytes::from(reference::page(&document).0))
    }));
    let for_page = Arc::clone(&documents);
    let unknown = any(async || ApiError::new(StatusCode::NOT_FOUND, "there is no such route"));
    let router = mounted(routes, &gate, &settings)
        .merge(pages.route_layer(from_fn_with_state(
            Bounds::of_forms(settings.http.client_timeout()),
            bodies::read_whole,
        )))
        .route(
            "/openapi.json",
            get(async move || ([(header::CONTENT_TYPE, route::JSON)], documents.0.clone())),
        )
        .route("/docs", get(async move || Html(for_page.1.clone())))
        .fallback(unknown.layer(from_fn_with_state((Arc::clone(&gate), Role::Read), auth::admit)))
        .method_not_allowed_fallback(async || {
            ApiError::new(StatusCode::METHOD_NOT_ALLOWED, "the route lacks this method")
        })
        .layer((
            from_fn(observe::observe),
            CatchPanicLayer::custom(|_| ApiError::internal().into_response()),
            // `bodies` bounds them.
            DefaultBodyLimit::disable(),
            Extension(gate),
            Extension(events),
            Extension(Arc::new(settings)),
            Extension(Streams::new(running)),
        ))
        .with_state(engine);
    NormalizePath::trim_trailing_slash(router)
}

fn mounted(routes: Vec<Route>, gate: &Arc<Gate>, settings: &Settings) -> Router<Engine> {
    let timeout = settings.http.client_timeout();
    let (usual, batches, mut router) = (Bounds::usual(timeout), Bounds::of_batches(timeout), Router::new());
    for Route { path, method, role, is_batch, replies, mut handler, .. } in routes {
        if method != Method::GET {
            let bounds = if is_batch { &batches } else { &usual };
            handler = handler.route_layer(from_fn_with_state(bounds.clone(), bodies::read_whole));
        } else if path.starts_with("/v3") && replies.iter().all(|(media_type, _)| *media_type == route::JSON)
        {
            handler = handler.route_layer(from_fn(fields::pick));
        }
        if let Some(role) = role {
            handler = handler.route_layer(from_fn_with_state((Arc::clone(gate), role), auth::admit));
        }
        router =
            marqeta::spellings(&path).iter().fold(router, |router, path| router.route(path, handler.clone()));
    }
    router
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
