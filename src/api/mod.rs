//! The HTTP interface: wire types and thin handlers. Writes go to the engine and reads to the store.

mod alpaca;
mod auth;
mod bodies;
mod entrance;
mod error;
mod extract;
mod feed;
mod fields;
mod jack_henry;
mod listener;
mod marqeta;
mod openapi;
mod operations;
mod paging;
mod payloads;
mod query;
mod reference;
mod route;
mod sandbox;
mod schemas;
mod service;
mod stream;
mod webull;

use std::sync::{Arc, LazyLock};

use axum::Router;
use axum::body::{Body, Bytes};
use axum::http::{HeaderValue, Method, StatusCode, header};
use axum::middleware::from_fn_with_state;
use axum::response::{Html, IntoResponse, Response};
use axum::routing::{any, get};
use serde::Serialize;
use tokio::sync::watch;

pub use self::auth::Gate;
use self::bodies::Bounds;
use self::entrance::{Entrance, enter};
pub use self::error::ApiError;
pub use self::extract::{Owner, Path};
pub use self::listener::{HttpPolicy, Listener};
pub use self::marqeta::{Issued, Products, entry_detail, entry_filter, opening, statement_pdf};
pub use self::paging::Listing;
pub use self::payloads::Payloads;
pub use self::query::Query;
use self::route::Route;
pub use self::sandbox::move_clock;
use self::service::Service;
use self::stream::Streams;
use crate::engine::{Engine, Keyring};
use crate::events::Events;
use crate::keys::Role;
use crate::settings::Settings;

/// Of a resource as JSON.
const USUAL_BYTES: usize = 1280;

pub type Reply = Result<Response, ApiError>;

/// `pages` see to their own access. Open streams end when the sender of `running` is dropped.
pub fn service(
    engine: Engine,
    events: Events,
    settings: Settings,
    pages: Router<Engine>,
    running: watch::Receiver<()>,
) -> Arc<Service> {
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
    let to_nowhere = Entrance { access: Some((Arc::clone(&gate), Role::Read)), ..Entrance::default() };
    let to_pages =
        Entrance { body: Some(Bounds::of_forms(settings.http.client_timeout())), ..Entrance::default() };
    let router = mounted(routes, &gate, &settings)
        .merge(pages.route_layer(from_fn_with_state(Arc::new(to_pages), enter)))
        .route(
            "/openapi.json",
            get(async move || ([(header::CONTENT_TYPE, route::JSON)], documents.0.clone())),
        )
        .route("/docs", get(async move || Html(for_page.1.clone())))
        .fallback(unknown.layer(from_fn_with_state(Arc::new(to_nowhere), enter)))
        .method_not_allowed_fallback(async || {
            ApiError::new(StatusCode::METHOD_NOT_ALLOWED, "the route lacks this method")
        })
        .with_state(engine);
    Service::new(router, gate, events, settings, Streams::new(running))
}

fn mounted(routes: Vec<Route>, gate: &Arc<Gate>, settings: &Settings) -> Router<Engine> {
    let timeout = settings.http.client_timeout();
    let (usual, batches, mut router) = (Bounds::usual(timeout), Bounds::of_batches(timeout), Router::new());
    for Route { path, method, role, is_batch, replies, handler, .. } in routes {
        let gives_json = replies.iter().all(|(media_type, _)| *media_type == route::JSON);
        let entrance = Entrance {
            access: role.map(|role| (Arc::clone(gate), role)),
            body: (method != Method::GET).then(|| if is_batch { &batches } else { &usual }.clone()),
            picks_fields: method == Method::GET && path.starts_with("/v3") && gives_json,
        };
        let handler = handler.route_layer(from_fn_with_state(Arc::new(entrance), enter));
        router =
            marqeta::spellings(&path).iter().fold(router, |router, path| router.route(path, handler.clone()));
    }
    router
}

fn json(status: StatusCode, body: &impl Serialize) -> Response {
    json_in(Vec::with_capacity(USUAL_BYTES), status, body)
}

/// A reply that outgrows its buffer is copied each time that doubles.
fn json_in(mut buffer: Vec<u8>, status: StatusCode, body: &impl Serialize) -> Response {
    serde_json::to_writer(&mut buffer, body).expect("replies have text keys and no fallible fields");
    (status, [(header::CONTENT_TYPE, HeaderValue::from_static(route::JSON))], Body::from(buffer))
        .into_response()
}

fn ok(body: &impl Serialize) -> Response {
    json(StatusCode::OK, body)
}

fn created(body: &impl Serialize) -> Response {
    json(StatusCode::CREATED, body)
}
