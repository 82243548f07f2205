//! The steps around a route's handler: checking the key, reading the body, naming what was ignored and applying
//! `?fields=`. They are one layer, since the router copies every layer for each request.

use std::sync::{Arc, OnceLock};

use axum::body::HttpBody;
use axum::extract::{Request, State};
use axum::http::{HeaderValue, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};

use super::bodies::{self, BodyLimits};
use super::route::Route;
use super::{fields, ignored};
use crate::api::{ApiError, Authenticator, Reply};
use crate::keys::{Caller, Role};

#[derive(Default)]
pub struct RouteGuard {
    /// Who checks the key, and the least role that it must have. `None` asks for no key.
    pub access: Option<(Arc<Authenticator>, Role)>,
    /// With `None`, a body is discarded.
    pub body: Option<BodyLimits>,
    /// What the route takes. The console's pages and the refusal of an unknown route have no description.
    pub inputs: Option<Inputs>,
}

/// What a route takes, by its description in the OpenAPI document.
pub struct Inputs {
    route: Route,
    /// Whether `?fields=` trims the reply.
    picks_fields: bool,
    /// The names of the query parameters. They come from schemas, so they are made on first use.
    parameters: OnceLock<Vec<String>>,
}

impl Inputs {
    pub fn of(route: &Route) -> Self {
        Self { route: route.clone(), picks_fields: route.picks_fields(), parameters: OnceLock::new() }
    }

    /// Several extractors may share the query, so only the route as a whole knows what none of them reads.
    fn note_unknown(&self, query: Option<&str>, body: &[u8]) {
        if let Some(query) = query {
            let names = || self.route.parameters().into_iter().map(|parameter| parameter.name).collect();
            ignored::note_parameters(query, self.parameters.get_or_init(names));
        }
        if self.route.body.is_none() {
            ignored::note_body(body);
        }
    }
}

pub async fn enter(State(guard): State<Arc<RouteGuard>>, request: Request, next: Next) -> Response {
    let mut is_body_left = !request.body().is_end_stream();
    let (reply, names) = ignored::during(guard.run(request, next, &mut is_body_left)).await;
    let mut response = reply.into_response();
    if let Some(names) = names {
        response.headers_mut().insert(ignored::HEADER, names);
    }
    // No further request can follow a body that is left unread, and the client must know before it sends one.
    if is_body_left {
        response.headers_mut().insert(header::CONNECTION, HeaderValue::from_static("close"));
    }
    response
}

impl RouteGuard {
    async fn caller(&self, request: &mut Request) -> Result<Option<Caller>, ApiError> {
        let Some((authenticator, needed)) = &self.access else { return Ok(None) };
        let key_id = authenticator.admit(request.headers(), *needed).await?;
        Ok(Some(Caller::new(key_id, request.method(), request.uri().path())))
    }

    /// Clears `is_body_left` once the body has been read to its end.
    async fn run(&self, mut request: Request, next: Next, is_body_left: &mut bool) -> Reply {
        let caller = self.caller(&mut request).await;
        let limits = self.body.as_ref().filter(|_| caller.is_ok());
        if limits.is_none() && *is_body_left {
            *is_body_left = !bodies::discard(&mut request).await;
            if caller.is_ok() && self.inputs.is_some() {
                ignored::note("body");
            }
        }
        let caller = caller?;
        let (body, _permit) = match limits {
            Some(limits) => limits.read_whole(&mut request).await.inspect(|_| *is_body_left = false)?,
            None => Default::default(),
        };
        let mut wanted = Vec::new();
        if let Some(inputs) = &self.inputs {
            inputs.note_unknown(request.uri().query(), &body);
            if inputs.picks_fields {
                wanted = fields::wanted(request.uri())?;
            }
        }
        drop(body);
        fields::pick(&wanted, Caller::during(caller, next.run(request)).await).await
    }
}
