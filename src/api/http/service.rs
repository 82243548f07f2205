//! What every request gets, from the outside in: an id, a tracing span, a line in the log, a place in the
//! metrics, its error in the shape of the API that it called, and a reply even if its handler panics.

use std::any::Any;
use std::convert::Infallible;
use std::sync::Arc;

use axum::Router;
use axum::body::{Body, HttpBody};
use axum::extract::State;
use axum::http::{HeaderName, HeaderValue, Request, header};
use axum::response::{IntoResponse, Response};
use axum::routing::{MethodRouter, any};
use futures_util::{StreamExt, stream};
use hyper::body::Incoming;
use hyper::service::Service as _;
use hyper_util::service::TowerToHyperService;
use tokio::time::Instant;
use tower_http::catch_panic::{CatchPanic, ResponseForPanic};
use tower_http::normalize_path::NormalizePath;
use tower_http::request_id::{MakeRequestId, PropagateRequestId, RequestId, SetRequestId};
use tracing::{Instrument, Span};

use super::error::Dialect;
use super::ignored;
use crate::api::ApiError;
use crate::limits::REQUEST_ID_CHARS_MAX;
use crate::metrics::METRICS;

const REQUEST_ID: HeaderName = HeaderName::from_static("x-request-id");

type Routes = TowerToHyperService<CatchPanic<NormalizePath<Router>, PanicHandler>>;

pub struct Service {
    stack: TowerToHyperService<SetRequestId<PropagateRequestId<MethodRouter>, RandomRequestId>>,
}

impl Service {
    /// The layers wrap the router as a whole, so that they run before routing and not once for each route.
    pub fn new(router: Router) -> Arc<Self> {
        let normalized = NormalizePath::trim_trailing_slash(router);
        let routes = Routes::new(CatchPanic::custom(normalized, PanicHandler));
        let observed = any(observe).with_state(routes);
        let identified =
            SetRequestId::x_request_id(PropagateRequestId::x_request_id(observed), RandomRequestId);
        Arc::new(Self { stack: TowerToHyperService::new(identified) })
    }

    pub async fn answer(self: Arc<Self>, mut request: Request<Incoming>) -> Result<Response, Infallible> {
        // A client's id goes into the log, so one that could disturb a line is replaced.
        if request.headers().get(REQUEST_ID).is_some_and(|id| !is_plain(id.as_bytes())) {
            request.headers_mut().remove(REQUEST_ID);
        }
        self.stack.call(request).await
    }
}

fn is_plain(id: &[u8]) -> bool {
    (1..=REQUEST_ID_CHARS_MAX).contains(&id.len())
        && id.iter().all(|byte| byte.is_ascii_alphanumeric() || b"-_.".contains(byte))
}

/// Makes ids of 32 hexadecimal digits. They are no secret, so a fast generator is enough.
#[derive(Clone)]
struct RandomRequestId;

impl MakeRequestId for RandomRequestId {
    fn make_request_id<B>(&mut self, _: &Request<B>) -> Option<RequestId> {
        HeaderValue::try_from(format!("{:032x}", fastrand::u128(..))).ok().map(RequestId::new)
    }
}

/// Runs the request inside its span, writes its error if it has one, and records how it went.
async fn observe(State(routes): State<Routes>, request: Request<Body>) -> Response {
    let start = Instant::now();
    let id_header = request.headers().get(REQUEST_ID).cloned();
    let request_id = id_header.as_ref().and_then(|id| id.to_str().ok());
    let method = request.method().clone();
    let uri = request.uri().clone();
    // The query and the other headers stay out of the log, since they can hold a signature or a key.
    let path = uri.path();
    // At this level the span is on whenever errors are logged, so that each of them has the request's id.
    let span = tracing::error_span!("request", request_id, %method, path);

    let Ok(response) = routes.call(request).instrument(span.clone()).await;
    let response = with_error_written(path, response.map(|body| in_span(Body::new(body), span)));

    let status = response.status().as_u16();
    let elapsed = start.elapsed();
    if response.status().is_server_error() {
        tracing::warn!(target: "requests", request_id, %method, path, status, ?elapsed);
    } else {
        tracing::info!(target: "requests", request_id, %method, path, status, ?elapsed);
    }
    METRICS.requests.get_or_create(&[("status", status)]).inc();
    METRICS.request_seconds.observe(elapsed.as_secs_f64());
    response
}

/// An error's reply is made anew, so the headers that the guard set are carried over to it.
fn with_error_written(path: &str, response: Response) -> Response {
    if response.status().is_success() {
        return response;
    }
    let of_guard = [header::CONNECTION, ignored::HEADER]
        .map(|name| response.headers().get(&name).cloned().map(|value| (name, value)));
    let mut written = Dialect::of(path).write_error(response);
    written.headers_mut().extend(of_guard.into_iter().flatten());
    written
}

/// A streamed body does its work after the handler has returned, so it has to enter the span again.
fn in_span(body: Body, span: Span) -> Body {
    if body.size_hint().exact().is_some() {
        return body;
    }
    let mut chunks = body.into_data_stream();
    Body::from_stream(stream::poll_fn(move |context| span.in_scope(|| chunks.poll_next_unpin(context))))
}

/// Answers a panic as an internal error, with the panic's message as its cause.
#[derive(Clone)]
struct PanicHandler;

impl ResponseForPanic for PanicHandler {
    type ResponseBody = Body;

    fn response_for_panic(&mut self, payload: Box<dyn Any + Send>) -> Response {
        let formatted = payload.downcast_ref::<String>().map(String::as_str);
        let message = formatted.or_else(|| payload.downcast_ref::<&str>().copied()).unwrap_or("no message");
        ApiError::internal(format_args!("the handler panicked: {message}")).into_response()
    }
}
