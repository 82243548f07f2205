//! The HTTP interface: wire types and thin handlers. Writes go to the engine and reads to the store.

mod alpaca;
mod feed;
mod gateway;
mod http;
mod jack_henry;
mod marqeta;
mod operations;
mod payloads;
mod sandbox;
mod webull;

use std::sync::{Arc, LazyLock};

use axum::Router;
use axum::body::{Body, Bytes};
use axum::handler::Handler;
use axum::http::{HeaderValue, Method, StatusCode, header};
use axum::middleware::from_fn_with_state;
use axum::response::{Html, IntoResponse, Response};
use axum::routing::{any, get};
use serde::Serialize;
use tokio::sync::watch;

pub use self::http::auth::Authenticator;
use self::http::bodies::BodyLimits;
pub use self::http::error::ApiError;
pub use self::http::extract::{Owner, Path};
use self::http::guard::{Inputs, RouteGuard, enter};
pub use self::http::listener::Listener;
pub use self::http::paging::Listing;
pub use self::http::query::Query;
pub use self::http::query_values::Optional;
use self::http::route::{self, Route};
use self::http::service::Service;
pub use self::http::state::AppState;
use self::http::stream::Streams;
use self::http::{openapi, reference};
pub use self::marqeta::{Issued, entry_detail, entry_filter, opening, statement_pdf};
pub use self::payloads::Payloads;
pub use self::sandbox::move_clock;
use crate::delivery::Dispatcher;
use crate::engine::{Engine, Keyring};
use crate::keys::Role;
use crate::settings::Settings;

/// About how many bytes one resource takes as JSON. A reply's buffer starts at this size.
const USUAL_BYTES: usize = 1280;

pub type Reply = Result<Response, ApiError>;

/// Builds the whole HTTP service. `pages` gives the console's routes, which check their own sessions in
/// place of API keys. Open streams end when the sender of `running` is dropped.
pub fn service(
    engine: Engine,
    dispatcher: Dispatcher,
    settings: Settings,
    pages: impl FnOnce(&AppState) -> Router<AppState>,
    running: watch::Receiver<()>,
) -> Arc<Service> {
    let keys = Keyring::new(engine.store().clone(), settings.api_key.as_ref());
    let authenticator = Arc::new(Authenticator::new(keys, settings.http.requests_per_second));
    let routes = routes(engine.store().is_sandbox());
    // The OpenAPI document and its page are built on first use, since most servers are never asked for them.
    let described = routes.clone();
    let documents = Arc::new(LazyLock::new(move || {
        let document = openapi::document(&described);
        (Bytes::from(document.to_string()), Bytes::from(reference::page(&document).0))
    }));
    let for_page = Arc::clone(&documents);
    let unknown = any(async || ApiError::new(StatusCode::NOT_FOUND, "there is no such route"));
    let unknown_guard =
        RouteGuard { access: Some((Arc::clone(&authenticator), Role::Read)), ..RouteGuard::default() };
    let pages_guard = RouteGuard {
        body: Some(BodyLimits::of_forms(settings.http.client_timeout())),
        ..RouteGuard::default()
    };
    let open_guard = from_fn_with_state(Arc::new(RouteGuard::default()), enter);
    let wrong_method = async || ApiError::new(StatusCode::METHOD_NOT_ALLOWED, "the route lacks this method");
    let state = AppState {
        engine,
        authenticator,
        dispatcher: dispatcher.into(),
        settings: settings.into(),
        streams: Streams::new(running).into(),
    };
    let router = mounted(routes, &state.authenticator, &state.settings)
        .merge(pages(&state).route_layer(from_fn_with_state(Arc::new(pages_guard), enter)))
        .route(
            "/openapi.json",
            get(async move || ([(header::CONTENT_TYPE, route::JSON)], documents.0.clone()))
                .route_layer(open_guard.clone()),
        )
        .route("/docs", get(async move || Html(for_page.1.clone())).route_layer(open_guard.clone()))
        .fallback(unknown.layer(from_fn_with_state(Arc::new(unknown_guard), enter)))
        .method_not_allowed_fallback(wrong_method.layer(open_guard))
        .with_state(state);
    Service::new(router)
}

fn routes(is_sandbox: bool) -> Vec<Route> {
    let sandbox_routes = if is_sandbox { sandbox::routes() } else { Vec::new() };
    [
        marqeta::routes(),
        gateway::routes(),
        feed::routes(),
        sandbox_routes,
        alpaca::routes(),
        webull::routes(),
        jack_henry::routes(),
        operations::routes(),
    ]
    .concat()
}

/// Puts each route behind its guard, under every spelling of its path.
fn mounted(routes: Vec<Route>, authenticator: &Arc<Authenticator>, settings: &Settings) -> Router<AppState> {
    let timeout = settings.http.client_timeout();
    let usual = BodyLimits::usual(timeout);
    let batches = BodyLimits::of_batches(timeout);
    let mut router = Router::new();
    for route in routes {
        let inputs = Some(Inputs::of(&route));
        let Route { path, method, role, is_batch, handler, .. } = route;
        let guard = RouteGuard {
            access: role.map(|role| (Arc::clone(authenticator), role)),
            body: (method != Method::GET).then(|| if is_batch { &batches } else { &usual }.clone()),
            inputs,
        };
        let handler = handler.route_layer(from_fn_with_state(Arc::new(guard), enter));
        router =
            marqeta::spellings(&path).iter().fold(router, |router, path| router.route(path, handler.clone()));
    }
    router
}

fn json(status: StatusCode, body: &impl Serialize) -> Response {
    json_in(Vec::with_capacity(USUAL_BYTES), status, body)
}

/// Writes a JSON reply into a buffer that the caller has sized, which saves copying a long reply as it grows.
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
