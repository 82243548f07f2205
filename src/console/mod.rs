//! The web console: pages rendered on the server, with no script. It reads and writes as the API does.

mod account;
mod books;
mod chart;
mod entries;
mod entry;
mod page;
mod sandbox;
mod search;
mod session;
mod statement;
mod webhooks;

use axum::Router;
use axum::http::{HeaderValue, StatusCode, header};
use axum::middleware::{from_fn_with_state, map_response};
use axum::response::Response;
use axum::routing::{get, post};

use crate::api::{ApiError, AppState};

const CONTENT_POLICY: &str = "default-src 'none'; style-src 'self'; img-src data:; form-action 'self'; frame-ancestors 'none'; base-uri 'none'";

pub fn routes(state: &AppState) -> Router<AppState> {
    let account_pages = Router::new()
        .route("/", get(account::show))
        .route("/journal", get(entries::show))
        .route("/journal.csv", get(entries::download))
        .route("/entries/{token}", get(entry::show))
        .route("/statements", get(statement::list))
        .route("/statements/{token}", get(statement::show))
        .route("/statements/{token}/pdf", get(statement::download));
    let signed_in = Router::new()
        .route("/", get(search::show))
        .nest("/accounts/{account_token}", account_pages)
        .route("/webhooks", get(webhooks::list))
        .route("/webhooks/{token}", get(webhooks::show).post(webhooks::resend))
        .route("/journals", get(books::pending_journals))
        .route("/journals/{token}", post(books::decide))
        .route("/ledger", get(books::trial_balance))
        .route("/signout", post(session::sign_out))
        .route("/{*rest}", get(async || ApiError::new(StatusCode::NOT_FOUND, "There is no such page.")))
        .merge(if state.engine.store().is_sandbox() { sandbox::routes() } else { Router::new() })
        .route_layer(from_fn_with_state(state.clone(), session::admit));
    let pages = signed_in
        .route("/signin", get(session::sign_in_page).post(session::sign_in))
        .route("/style.css", get(async || ([(header::CONTENT_TYPE, "text/css")], include_str!("style.css"))))
        .route_layer(map_response(async |response| {
            with_security_headers(page::with_error_shown(None, response))
        }));
    Router::new().nest("/console", pages)
}

fn with_security_headers(mut response: Response) -> Response {
    let headers = [
        (header::CONTENT_SECURITY_POLICY, CONTENT_POLICY),
        (header::CACHE_CONTROL, "no-store"),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::REFERRER_POLICY, "same-origin"),
    ];
    response.headers_mut().extend(headers.map(|(name, value)| (name, HeaderValue::from_static(value))));
    response
}
