//! What every request gets: an id, a line in the log, a place in the metrics, and its error in its API's dialect.

use std::convert::Infallible;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;

use axum::Router;
use axum::http::{HeaderName, HeaderValue, Request};
use axum::response::{IntoResponse, Response};
use futures_util::FutureExt;
use hyper::body::Incoming;
use hyper::service::Service as _;
use hyper_util::service::TowerToHyperService;
use tokio::time::Instant;
use tower_http::normalize_path::NormalizePath;
use tracing::Instrument;

use super::error::Dialect;
use crate::api::ApiError;
use crate::metrics::METRICS;

const REQUEST_ID: HeaderName = HeaderName::from_static("x-request-id");
const REQUEST_ID_CHARS_MAX: usize = 64;

pub struct Service {
    router: TowerToHyperService<NormalizePath<Router>>,
}

impl Service {
    pub fn new(router: Router) -> Arc<Self> {
        Arc::new(Self { router: TowerToHyperService::new(NormalizePath::trim_trailing_slash(router)) })
    }

    async fn route(&self, request: Request<Incoming>) -> Response {
        match AssertUnwindSafe(self.router.call(request)).catch_unwind().await {
            Ok(Ok(response)) => response,
            Err(_panic) => ApiError::internal("the handler panicked").into_response(),
        }
    }

    pub async fn answer(self: Arc<Self>, request: Request<Incoming>) -> Result<Response, Infallible> {
        let is_plain = |id: &&str| {
            (1..=REQUEST_ID_CHARS_MAX).contains(&id.len())
                && id.bytes().all(|it| it.is_ascii_alphanumeric() || b"-_.".contains(&it))
        };
        let given = request.headers().get(REQUEST_ID).and_then(|id| id.to_str().ok()).filter(is_plain);
        let request_id = given.map_or_else(|| format!("{:032x}", fastrand::u128(..)), str::to_owned);
        let (start, method, uri) = (Instant::now(), request.method().clone(), request.uri().clone());
        let span = tracing::error_span!("request", request_id);
        let mut response = Dialect::of(uri.path()).write_error(self.route(request).instrument(span).await);

        // Never the query or a header, which can hold a signature or a key.
        let (path, status, elapsed) = (uri.path(), response.status().as_u16(), start.elapsed());
        if response.status().is_server_error() {
            tracing::warn!(target: "requests", request_id, %method, path, status, ?elapsed);
        } else {
            tracing::info!(target: "requests", request_id, %method, path, status, ?elapsed);
        }
        METRICS.requests.get_or_create(&[("status", status)]).inc();
        METRICS.request_seconds.observe(elapsed.as_secs_f64());
        response.headers_mut().extend(HeaderValue::try_from(request_id).map(|id| (REQUEST_ID, id)).ok());
        Ok(response)
    }
}
